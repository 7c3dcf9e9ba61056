//! A user's own problem.

use std::cell::RefCell;
use std::ops::ControlFlow;

use faer::Mat;
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;
use symparam_core::columns;
use symparam_losses::entries;
use symparam_solver::{
    Chart, Error, Observer, Problem, Progress, Reason, Report, Settings, Solver, Solving, Start,
    Stop, Uncertainty, names,
};

use crate::convert::{Dict, Object, put};
use crate::errors::{Errors, Source};
use crate::function::{Calls, OneMatrix, PythonFunction};
use crate::matrices::Reading;
use crate::messages::{Watcher, bad, undefined, watched};
use crate::params::Params;
use crate::runs::{Options, fields};
use crate::study::Memory;
use crate::variables::{Described, Read, read};

/// Its name, its function and its limits. A matrix inequality has no limits.
type Constraint<'py> = (String, Calls<'py>, Option<[Vec<f64>; 2]>);

/// A problem as the package describes it.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Posed<'py> {
    variables: Vec<Described<'py>>,
    reading: Reading,
    function: Calls<'py>,
    /// "minimize", "least_squares" or "minimax".
    goal: String,
    is_forward: bool,
    constraints: Vec<Constraint<'py>>,
    lower_bound: Option<f64>,
    /// The name of a fit's loss, and its scale.
    loss: (String, f64),
    /// That of the result which is the start.
    memory: Option<Bound<'py, Memory>>,
}

/// How it is to be solved.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Task<'py> {
    options: Options<'py>,
    maxfev: Option<usize>,
    /// Takes the flat x, the loss or the residuals, and the steps, and says whether to stop.
    callback: Option<Object<'py>>,
    bar: Option<Py<PyAny>>,
}

/// Pauses the solver after each step.
struct Pause<'a>(&'a mut Watcher, Option<Progress>);

impl Observer for Pause<'_> {
    fn begin(&mut self, budget: usize) {
        self.0.begin(budget);
    }

    fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        self.1 = Some(*progress);
        self.0.observe(progress)?;
        ControlFlow::Break(())
    }
}

/// A run that can be paused.
trait Run {
    /// Takes a step, and says whether any is left.
    fn step(&mut self, pause: &mut Pause<'_>) -> bool;
    fn values(&self, pairs: usize) -> Vec<Mat<f64>>;
    fn residuals(&self) -> Option<Vec<f64>> {
        None
    }
    fn largest(&self) -> Option<f64> {
        None
    }
}

impl Run for Solver<'_> {
    fn step(&mut self, pause: &mut Pause<'_>) -> bool {
        self.advance(pause);
        !self.finished()
    }

    fn values(&self, pairs: usize) -> Vec<Mat<f64>> {
        vec![columns::take(self.current().as_ref(), pairs)]
    }
}

impl Run for Solving<'_> {
    fn step(&mut self, pause: &mut Pause<'_>) -> bool {
        self.advance(pause);
        !self.finished()
    }

    fn values(&self, _: usize) -> Vec<Mat<f64>> {
        self.current()
    }

    fn residuals(&self) -> Option<Vec<f64>> {
        Solving::residuals(self)
    }

    fn largest(&self) -> Option<f64> {
        Solving::largest(self)
    }
}

/// A problem's variables and functions, for the time of one call.
struct Call<'a, 'py> {
    py: Python<'py>,
    posed: &'a Posed<'py>,
    read: &'a Read,
    function: PythonFunction<'a, 'py>,
    constraints: Vec<PythonFunction<'a, 'py>>,
    /// The first exception of any of the functions.
    error: &'a RefCell<Option<PyErr>>,
}

/// Why a run has ended, where that is not the solver's own reason.
type Ended = Option<((Reason, Stop), &'static str)>;

impl<'a, 'py> Call<'a, 'py> {
    fn new(
        py: Python<'py>,
        posed: &'a Posed<'py>,
        read: &'a Read,
        error: &'a RefCell<Option<PyErr>>,
        budget: Option<usize>,
    ) -> Self {
        let function = |calls, budget: Option<usize>| {
            PythonFunction::new(calls, &read.layout, error, budget.unwrap_or(usize::MAX))
        };
        let constraints =
            posed.constraints.iter().map(|(_, calls, ..)| function(calls, None)).collect();
        Self { py, posed, read, function: function(&posed.function, budget), constraints, error }
    }

    fn problem(&self) -> PyResult<Problem<'_>> {
        let pose = match self.posed.goal.as_str() {
            "least_squares" => Problem::least_squares,
            "minimax" => Problem::minimax,
            _ => Problem::minimize,
        };
        let mut problem = pose(self.read.variables.clone(), &self.function);
        for ((name, _, limits), function) in self.posed.constraints.iter().zip(&self.constraints) {
            problem = match limits {
                Some([low, high]) => problem.with_limits(name, function, low, high),
                None => problem.with_semidefinite(name, function),
            };
        }
        if let Some(bound) = self.posed.lower_bound {
            problem = problem.with_lower_bound(bound);
        }
        let (loss, scale) = &self.posed.loss;
        if let Some(robust) = names::robust(Some(loss), Some(*scale)).map_err(bad)? {
            problem = problem.with_loss(robust);
        }
        if let Some(memory) = &self.posed.memory {
            problem = problem.with_memory(memory.get().0.clone());
        }
        Ok(if self.posed.is_forward { problem.with_forward_differences() } else { problem })
    }

    /// A user's exception comes before whatever the solver has made of it.
    fn raising<T>(&self, result: symparam_solver::Result<T>) -> PyResult<T> {
        let raised = |error| match error {
            Error::Undefined { .. } => undefined(error, self.function.calls()),
            _ => bad(error),
        };
        self.error.take().map_or_else(|| result.map_err(raised), Err)
    }

    fn flat(&self, values: &[Mat<f64>]) -> Object<'py> {
        let entries = values.iter().flat_map(|x| entries(x.as_ref()));
        self.read.layout.export(entries).into_pyarray(self.py).into_any()
    }

    fn finish(
        &self,
        run: &mut impl Run,
        task: &Task<'py>,
        watcher: &mut Watcher,
    ) -> PyResult<Ended> {
        let mut goes_on = true;
        while goes_on && !watcher.has_failed() {
            let mut pause = Pause(watcher, None);
            goes_on = run.step(&mut pause);
            self.error.take().map_or_else(|| self.py.check_signals(), Err)?;
            if self.function.is_spent() {
                return Ok(Some((
                    (Reason::Budget, Stop::OutOfSteps),
                    "the evaluations have reached maxfev",
                )));
            }
            if let Some((callback, progress)) =
                task.callback.as_ref().zip(pause.1.filter(|progress| progress.step > 0))
            {
                let x =
                    self.flat(&run.values(self.read.only.as_ref().map_or(0, |x| x.ncols() / 2)));
                let stops = match run.residuals() {
                    Some(residuals) => {
                        callback.call1((x, residuals.into_pyarray(self.py), progress.step))
                    }
                    None => {
                        callback.call1((x, run.largest().unwrap_or(progress.loss), progress.step))
                    }
                };
                if stops?.is_truthy()? {
                    return Ok(Some((
                        (Reason::Interrupted, Stop::Interrupted),
                        "the callback raised StopIteration",
                    )));
                }
            }
        }
        Ok(None)
    }

    fn result(
        &self,
        report: &Report,
        ended: Ended,
        values: &[Mat<f64>],
        defect: f64,
    ) -> PyResult<Dict<'py>> {
        let own = ((report.reason(), report.stop()), report.advice());
        let (ending, advice) = ended.map_or(own, |(ending, why)| (ending, Some(why)));
        let found = fields(self.py, report, ending, advice)?;
        put(&found, "nfev", self.function.calls())?;
        put(&found, "x", self.flat(values))?;
        put(&found, "order", self.read.layout.convention.name())?;
        put(&found, "defect", defect)?;
        Ok(found)
    }

    /// The start, if it is a plain loss of one symplectic matrix, which any chart and set can take.
    fn objective_start(&self) -> Option<&Mat<f64>> {
        let is_plain = self.constraints.is_empty() && self.posed.goal == "minimize";
        self.read.only.as_ref().filter(|_| is_plain && self.function.has_gradients())
    }

    fn solve_in_shears(
        &self,
        start: &Mat<f64>,
        settings: &Settings,
        task: &Task<'py>,
        watcher: &mut Watcher,
    ) -> PyResult<Dict<'py>> {
        let objective = OneMatrix {
            loss: &self.function,
            shape: start.shape(),
            lower_bound: self.posed.lower_bound,
        };
        let mut solver =
            self.raising(Solver::new(&objective, settings, Start::Matrix(start.clone())))?;
        solver.keep_to(task.options.start);
        let ended = self.finish(&mut solver, task, watcher)?;
        let solution = solver.solution();
        let x = solution.columns();
        let found = self.result(solution.report(), ended, &[x.to_owned()], columns::defect(x))?;
        if solution.has_own_params() && start.nrows() == start.ncols() {
            let params = solution
                .params()
                .and_then(|params| params.with_convention(self.read.layout.convention.clone()));
            put(&found, "params", params.ok().map(Params))?;
        }
        Ok(found)
    }

    fn solve(
        &self,
        settings: &Settings,
        task: &Task<'py>,
        watcher: &mut Watcher,
    ) -> PyResult<Dict<'py>> {
        let mut solving =
            self.raising(Solving::start(&self.problem()?, settings, task.options.start))?;
        let ended = self.finish(&mut solving, task, watcher)?;
        let answer = self.raising(solving.answer())?;
        answer.warnings().iter().for_each(|warning| watcher.warn(warning));
        let values: Vec<Mat<f64>> = answer.values().iter().map(|x| x.to_owned()).collect();
        let found = self.result(answer.report(), ended, &values, answer.defect())?;
        put(&found, "njev", self.function.jacobians().unwrap_or(answer.jacobians()))?;
        put(&found, "_memory", Memory(answer.memory()))?;
        if !self.constraints.is_empty() {
            let jacobians = answer.constraint_calls().into_iter().map(|(_, jacobians)| jacobians);
            put(
                &found,
                "constr_nfev",
                self.constraints.iter().map(PythonFunction::calls).collect::<Vec<_>>(),
            )?;
            put(&found, "constr_njev", jacobians.collect::<Vec<_>>())?;
            put(&found, "multipliers", answer.multipliers().to_pyarray(self.py))?;
            put(&found, "maxcv", answer.violation())?;
        }
        if self.posed.goal == "least_squares" {
            let errors = |uncertainty: &Uncertainty| Errors {
                source: Source::Found(uncertainty.clone()),
                layout: self.read.layout.clone(),
            };
            put(&found, "residuals", answer.residuals().to_pyarray(self.py))?;
            put(&found, "chi2", answer.chi2())?;
            put(&found, "dof", answer.degrees_of_freedom())?;
            let has_loss =
                names::robust(Some(&self.posed.loss.0), None).is_ok_and(|own| own.is_some());
            put(&found, "outliers", has_loss.then(|| answer.outliers()))?;
            put(&found, "errors", answer.uncertainty().map(errors))?;
        }
        Ok(found)
    }
}

#[pyfunction]
pub fn check_gradient(py: Python<'_>, posed: Posed<'_>) -> PyResult<f64> {
    watched(py, None, |watcher| {
        let (read, error) = (read(&posed.variables, &posed.reading, watcher)?, RefCell::new(None));
        let call = Call::new(py, &posed, &read, &error, None);
        call.raising(call.problem()?.check_gradient())
    })
}

#[pyfunction]
pub fn minimize<'py>(
    py: Python<'py>,
    posed: Posed<'py>,
    mut task: Task<'py>,
) -> PyResult<Dict<'py>> {
    let settings = task.options.settings()?;
    watched(py, task.bar.take(), |watcher| {
        let (read, error) = (read(&posed.variables, &posed.reading, watcher)?, RefCell::new(None));
        let call = Call::new(py, &posed, &read, &error, task.maxfev);
        settings.warnings().map_err(bad)?.iter().for_each(|warning| watcher.warn(warning));
        let is_five_factor = settings.plan().map_err(bad)?.chart == Chart::FiveFactor;
        match call.objective_start().filter(|_| is_five_factor) {
            Some(start) => call.solve_in_shears(start, &settings, &task, watcher),
            None => call.solve(&settings, &task, watcher),
        }
    })
}
