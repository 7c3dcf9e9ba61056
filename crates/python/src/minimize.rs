//! A Python function as the solver's objective.

use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;

use faer::{Mat, MatMut, MatRef, unzip, zip};
use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use symparam::{Convention, Role, columns};
use symparam_matrix_io::Precision;
use symparam_objectives::Objective;
use symparam_solver::{Observer, Progress, Solver, Start, Stop};

use crate::convert::{Dict, Object, argument, array, put, reader};
use crate::matrices::{Reading, question};
use crate::messages::{Watcher, bad, objection, watched};
use crate::params::Params;
use crate::runs::{Options, fields};

/// The defect that rounding to f32 may leave in a start, and that is taken out of it.
pub const SINGLE_TOLERANCE: f64 = 1e-4;

/// The loss, in the user's convention. Once it has raised or spent its budget it is undefined
/// everywhere, so that the step ends without another call.
struct Loss<'a, 'py> {
    evaluate: &'a Object<'py>,
    convention: &'a Convention,
    /// The squares of the factors that take each entry into canonical coordinates.
    squares: Mat<f64>,
    lower_bound: Option<f64>,
    budget: usize,
    /// The calls that were asked for, which may be beyond the budget.
    calls: Cell<usize>,
    error: RefCell<Option<PyErr>>,
}

impl<'py> Loss<'_, 'py> {
    fn export(&self, x: MatRef<'_, f64>) -> PyResult<Object<'py>> {
        Ok(array(self.evaluate.py(), self.convention.export(Role::Map, x).map_err(bad)?.as_ref()))
    }

    fn call(&self, x: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> PyResult<f64> {
        let (value, found): (f64, PyReadonlyArray2<'_, f64>) =
            self.evaluate.call1((self.export(x)?,))?.extract()?;
        let found =
            MatRef::from_row_major_slice(found.as_slice()?, found.shape()[0], found.shape()[1]);
        // A gradient is divided by the factors that a matrix is multiplied by.
        let found = self.convention.import(Role::Map, found).map_err(bad)?;
        zip!(gradient, &found, &self.squares)
            .for_each(|unzip!(gradient, found, square)| *gradient = found / square);
        Ok(value)
    }
}

impl Objective for Loss<'_, '_> {
    fn d(&self) -> usize {
        self.squares.nrows() / 2
    }

    fn pairs(&self) -> usize {
        self.squares.ncols() / 2
    }

    fn evaluate(&self, x: MatRef<'_, f64>, mut gradient: MatMut<'_, f64>) -> f64 {
        self.calls.set(self.calls.get() + 1);
        if self.calls.get() <= self.budget && self.error.borrow().is_none() {
            match self.call(x, gradient.as_mut()) {
                Ok(value) => return value,
                Err(error) => *self.error.borrow_mut() = Some(error),
            }
        }
        gradient.fill(f64::NAN);
        f64::NAN
    }

    fn lower_bound(&self) -> Option<f64> {
        self.lower_bound
    }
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

/// What the package passes beside the function and the start.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Task<'py> {
    options: Options<'py>,
    lower_bound: Option<f64>,
    maxfev: Option<usize>,
    /// Takes x, the loss and the steps, and says whether to stop.
    callback: Option<Object<'py>>,
    bar: Option<Py<PyAny>>,
}

/// Steps to the end. Returns the reason for it, where that is not the solver's own.
fn solve(
    solver: &mut Solver<'_>,
    loss: &Loss<'_, '_>,
    callback: Option<&Object<'_>>,
    watcher: &mut Watcher,
) -> PyResult<Option<(Stop, &'static str)>> {
    while !solver.finished() && !watcher.has_failed() {
        let mut pause = Pause(watcher, None);
        solver.advance(&mut pause);
        loss.error.take().map_or_else(|| loss.evaluate.py().check_signals(), Err)?;
        if loss.calls.get() > loss.budget {
            return Ok(Some((Stop::OutOfSteps, "the evaluations have reached maxfev")));
        }
        if let Some((callback, progress)) =
            callback.zip(pause.1.filter(|progress| progress.step > 0))
        {
            let x = loss.export(columns::take(solver.current().as_ref(), loss.pairs()).as_ref())?;
            if callback.call1((x, progress.loss, progress.step))?.is_truthy()? {
                return Ok(Some((Stop::Interrupted, "the callback raised StopIteration")));
            }
        }
    }
    Ok(None)
}

/// Reads x0, and does some work on the loss in its convention and on x0 in canonical coordinates.
fn with_loss<'py, T>(
    evaluate: &Object<'py>,
    x0: &Object<'py>,
    mut reading: Reading,
    watcher: &mut Watcher,
    work: impl FnOnce(Loss<'_, 'py>, Mat<f64>, &mut Watcher) -> PyResult<T>,
) -> PyResult<T> {
    let file = argument(reader().with_columns(), "x0", x0)?;
    if file.precision() == Some(Precision::Single) {
        reading.2 = SINGLE_TOLERANCE;
    }
    let start = question(&file, &reading)?.admit(watcher).map_err(objection)?;
    let (convention, (n, m)) = (start.convention(), file.shape());
    if convention.is_ladder() {
        return Err(bad("a loss takes real matrices, in the order xxpp or xpxp"));
    }
    let factors = convention.import(Role::Map, Mat::<f64>::ones(n, m).as_ref()).map_err(bad)?;
    let loss = Loss {
        evaluate,
        convention,
        squares: zip!(&factors).map(|unzip!(factor)| factor * factor),
        lower_bound: None,
        budget: usize::MAX,
        calls: Cell::new(0),
        error: RefCell::new(None),
    };
    work(loss, start.found.clone(), watcher)
}

#[pyfunction]
pub fn check_gradient<'py>(
    evaluate: &Object<'py>,
    x0: &Object<'py>,
    reading: Reading,
) -> PyResult<f64> {
    watched(x0.py(), None, |watcher| {
        with_loss(evaluate, x0, reading, watcher, |loss, x, _| {
            let found = symparam_solver::check_gradient(&loss, x.as_ref());
            loss.error.take().map_or_else(|| found.map_err(bad), Err)
        })
    })
}

/// `evaluate` takes a matrix like x0, and returns a float and a gradient of that shape in C's order.
#[pyfunction]
pub fn minimize<'py>(
    evaluate: &Object<'py>,
    x0: &Object<'py>,
    reading: Reading,
    task: Task<'py>,
) -> PyResult<Dict<'py>> {
    let (py, settings) = (x0.py(), task.options.settings()?);
    watched(py, task.bar, |watcher| {
        with_loss(evaluate, x0, reading, watcher, |loss, x0, watcher| {
            let (budget, (n, m), convention) =
                (task.maxfev.unwrap_or(usize::MAX), x0.shape(), loss.convention);
            let loss = Loss { lower_bound: task.lower_bound, budget, ..loss };
            let mut solver = Solver::new(&loss, &settings, Start::Matrix(x0)).map_err(bad)?;
            let ended = solve(&mut solver, &loss, task.callback.as_ref(), watcher)?;
            let solution = solver.solution();
            let (report, x) = (solution.report(), solution.columns());
            let (stop, advice) =
                ended.map_or((report.stop(), report.advice()), |(stop, why)| (stop, Some(why)));
            let found = fields(py, report, stop, advice)?;
            let params = (n == m && !watcher.has_failed())
                .then(|| py.detach(|| solution.params()))
                .and_then(|params| params.ok()?.with_convention(convention.clone()).ok());
            put(&found, "nfev", loss.calls.get().min(budget))?;
            put(&found, "x", loss.export(x)?)?;
            put(&found, "order", convention.name())?;
            put(&found, "defect", columns::defect(x))?;
            put(&found, "params", params.map(Params))?;
            Ok(found)
        })
    })
}
