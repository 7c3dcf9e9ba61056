//! A problem's run.

use std::rc::Rc;

use faer::Mat;
use symparam_core::Set;
use symparam_core::linalg::dot;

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
use crate::{Chart, Error, Observer, Result, Settings, Stop};

/// A [`Problem`] that is being solved, and can be paused after any step.
pub struct Solving<'a> {
    variables: Vec<Variable>,
    /// The loss, or the residuals.
    function: Rc<Differentiated<'a>>,
    is_fit: bool,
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
        let (evaluations, is_fit) = (Counter::default(), problem.is_least_squares);
        let name = if is_fit { "the residuals" } else { "the loss" };
        let function = Differentiated::new(
            problem.function,
            name,
            problem.is_central,
            evaluations.clone(),
            fault.clone(),
        );
        let function = Rc::new(if is_fit { function } else { function.expecting(1) });
        let mut task = if is_fit {
            evaluations.tick();
            check_size(&function, &start)?;
            Task::new(SumOfSquares { function: function.clone(), factor: 1.0 }, evaluations)
        } else {
            let metrics = variables.iter().map(|variable| variable.metric.clone()).collect();
            let lower_bound = problem.lower_bound.filter(|bound| bound.is_finite());
            Task::new(Value { function: function.clone(), lower_bound, metrics }, evaluations)
        };
        let rows = (!problem.constraints.is_empty())
            .then(|| Rows::new(&problem.constraints, &start, &fault));
        let rows = rows.transpose()?.map(Rc::new);
        task.constraints = rows.clone().map(|rows| rows as _);
        let run = Run::new(task, start, Opening::Unknown, plan, None);
        let solving =
            Self { variables, function, is_fit, rows, fault, driver: Driver::new(plan), run };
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

    /// Its residuals, in a least-squares fit.
    pub fn residuals(&self) -> Option<Vec<f64>> {
        Some(self.run.current_evaluation()?.fit.as_ref()?.residuals.clone())
    }

    /// The best values so far. Fails where a function has returned the wrong number of values.
    pub fn answer(self, observer: &mut dyn Observer) -> Result<Answer> {
        self.check()?;
        let evaluation = self.run.best_evaluation();
        // A run may end before its first gradient is whole. Its first call is then all that it knows.
        let first = self.function.first.get().filter(|_| evaluation.is_none());
        let best = first.map(|(at, _)| at.clone()).or_else(|| self.run.start.at(self.run.best()));
        let best = best.unwrap_or_else(|| self.run.start.clone());
        let variables: Vec<Variable> = self
            .variables
            .iter()
            .zip(best.to_values())
            .map(|(variable, x)| variable.at(x))
            .collect();
        let fit = evaluation.and_then(|evaluation| evaluation.fit.as_ref());
        let residuals = fit
            .map(|fit| &fit.residuals)
            .or(first.filter(|_| self.is_fit).map(|(_, values)| values));
        let uncertainty =
            fit.and_then(|fit| Uncertainty::of(&variables, fit, &self.function, None).ok());
        let mut report = self.driver.report(&self.run);
        if let Some((_, values)) = first {
            report.loss = if self.is_fit { 0.5 * dot(values, values) } else { values[0] };
        }
        for warning in
            uncertainty.iter().flat_map(|errors| errors.warnings(report.stop() == Stop::Converged))
        {
            observer.warn(&warning);
        }
        let rows = self.rows.as_deref();
        let answer = Answer {
            report,
            variables,
            multipliers: rows.map_or(Vec::new(), |rows| rows.multipliers(self.run.multipliers())),
            violation: rows.map_or(0.0, |rows| rows.violation(&best)),
            residuals: residuals.cloned().unwrap_or_default(),
            jacobians: self.function.usage.get().jacobians,
            constraints: rows.map_or(Vec::new(), Rows::usage),
            uncertainty,
        };
        self.check().map(|()| answer)
    }
}
