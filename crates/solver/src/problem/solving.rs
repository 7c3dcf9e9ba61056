//! A problem's run.

use std::rc::Rc;

use faer::Mat;
use symparam_core::Set;

use super::constraints::Rows;
use super::differentiated::{Differentiated, Fault};
use super::goals::{SumOfSquares, Value};
use super::variable::Kind;
use super::{Answer, Problem, Uncertainty, Variable, check_size, position};
use crate::check::{gradient_error, not_finite};
use crate::driver::Driver;
use crate::loss::{Counter, Task};
use crate::method::Opening;
use crate::run::Run;
use crate::{Chart, Error, Observer, Result, Settings};

/// A [`Problem`] that is being solved, and can be paused after any step.
pub struct Solving<'a> {
    variables: Vec<Variable>,
    /// Those of a least-squares fit.
    residuals: Option<Rc<Differentiated<'a>>>,
    jacobians: Counter,
    rows: Option<Rc<Rows<'a>>>,
    fault: Fault,
    driver: Driver,
    run: Run<'a>,
}

impl<'a> Solving<'a> {
    /// Checks the problem, and evaluates nothing but what tells its size.
    pub fn start(problem: &Problem<'a>, settings: &Settings) -> Result<Self> {
        let (plan, mut variables) = (settings.plan()?, problem.variables.clone());
        if plan.chart != Chart::Anchored {
            let problem = "and the positive and singular sets are for a loss of one matrix, with a gradient and without constraints";
            return Err(Error::setting("the five-factor chart", problem));
        }
        if problem.is_least_squares && !problem.constraints.is_empty() {
            return Err(Error::setting(
                "least squares",
                "take no constraints but bounds; minimize the sum of squares instead",
            ));
        }
        for variable in variables
            .iter_mut()
            .filter(|variable| variable.kind == Kind::Symplectic && plan.set == Set::Passive)
        {
            variable.kind = Kind::Passive;
        }
        let (start, fault) = (position(&variables)?, Fault::default());
        let (evaluations, jacobians) = (Counter::default(), Counter::default());
        let function = |name| {
            Differentiated::new(
                problem.function,
                name,
                problem.is_central,
                evaluations.clone(),
                fault.clone(),
            )
        };

        let residuals = problem.is_least_squares.then(|| Rc::new(function("the residuals")));
        let mut task = match residuals.clone() {
            Some(function) => {
                evaluations.tick();
                check_size(&function, &start)?;
                Task::new(
                    SumOfSquares { function, factor: 1.0, jacobians: jacobians.clone() },
                    evaluations,
                )
            }
            None => {
                let metrics = variables.iter().map(|variable| variable.metric.clone()).collect();
                let function = Rc::new(function("the loss").expecting(1));
                Task::new(
                    Value {
                        function,
                        lower_bound: problem.lower_bound.filter(|bound| bound.is_finite()),
                        metrics,
                    },
                    evaluations,
                )
            }
        };
        let rows = (!problem.constraints.is_empty())
            .then(|| Rows::new(&problem.constraints, &start, &fault));
        let rows = rows.transpose()?.map(Rc::new);
        task.constraints = rows.clone().map(|rows| rows as _);
        let run = Run::new(task, start, Opening::Unknown, plan, None);
        let solving =
            Self { variables, residuals, jacobians, rows, fault, driver: Driver::new(plan), run };
        solving.check().map(|()| solving)
    }

    fn check(&self) -> Result<()> {
        self.fault.take().map_or(Ok(()), Err)
    }

    pub(super) fn check_gradient(&self) -> Result<f64> {
        let error = gradient_error(&self.run.task, &self.run.start);
        self.check().and(error.ok_or_else(not_finite))
    }

    /// Runs to the end, or until the observer interrupts.
    pub fn advance(&mut self, observer: &mut dyn Observer) {
        self.driver.advance(&mut self.run, observer);
    }

    /// Whether no step is left.
    pub fn finished(&self) -> bool {
        self.driver.finished()
    }

    /// The values of the current iterate.
    pub fn current(&self) -> Vec<Mat<f64>> {
        self.run.current()
    }

    /// The best values so far. Fails where a function has returned the wrong number of values.
    pub fn answer(self, observer: &mut dyn Observer) -> Result<Answer> {
        self.check()?;
        let best = self.run.start.at(self.run.best()).unwrap_or_else(|| self.run.start.clone());
        let variables =
            self.variables.iter().zip(best.to_values()).map(|(variable, x)| variable.at(x));
        let mut answer = Answer {
            report: self.driver.report(&self.run),
            variables: variables.collect(),
            multipliers: Vec::new(),
            violation: 0.0,
            residuals: Vec::new(),
            jacobians: self.jacobians.get(),
            uncertainty: None,
        };
        if let Some(rows) = &self.rows {
            answer.violation = rows.violation(&best);
            answer.multipliers = rows.multipliers(self.run.multipliers());
        }
        if let Some(residuals) = &self.residuals {
            residuals.refine();
            answer.residuals = residuals.values(&best);
            answer.uncertainty = Uncertainty::of(answer.variables.clone(), residuals, None).ok();
            answer.jacobians += 1;
            answer
                .uncertainty
                .iter()
                .filter_map(undetermined)
                .for_each(|warning| observer.warn(&warning));
            answer.report.evaluations = self.run.task.evaluations.get() + 2;
        }
        self.check().map(|()| answer)
    }
}

/// The warning for a fit that the data leave open.
fn undetermined(errors: &Uncertainty) -> Option<String> {
    let open = errors
        .names()
        .zip(errors.deviations())
        .filter(|(_, deviations)| !deviations.is_all_finite());
    let names: Vec<&str> = open.map(|(name, _)| name).collect();
    (errors.undetermined() > 0).then(|| {
        format!(
            "the data do not determine {} direction(s) of {}; the entries that move along them have infinite errors",
            errors.undetermined(),
            names.join(" and ")
        )
    })
}
