//! A problem's run.

use std::rc::Rc;

use faer::Mat;
use symparam_core::linalg::dot;

use super::constraints::Rows;
use super::differentiated::{Differentiated, Fault};
use super::goals::{SumOfSquares, Value};
use super::restate::{Posed, views};
use super::{Answer, Goal, Problem, Uncertainty, check_size, position};
use crate::check::{gradient_error, not_finite};
use crate::driver::Driver;
use crate::loss::{Counter, Evaluation, Task};
use crate::method::Opening;
use crate::run::Run;
use crate::space::Position;
use crate::{Chart, Error, Observer, Result, Settings, Stop};

/// A [`Problem`] that is being solved, and can be paused after any step.
pub struct Solving<'a> {
    posed: Posed<'a>,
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
        let (plan, is_fit) = (settings.plan()?, problem.goal == Goal::Squares);
        if plan.chart != Chart::Anchored {
            let problem = "and the positive and singular sets are for a loss of one matrix in q and p, with a gradient and without constraints";
            return Err(Error::setting("the five-factor chart", problem));
        }
        if is_fit && !problem.constraints.is_empty() {
            return Err(Error::setting(
                "least squares",
                "take no constraints but bounds; minimize the sum of squares instead",
            ));
        }
        let (fault, evaluations) = (Fault::default(), Counter::default());
        let posed = Posed::of(problem, plan.set, &fault)?;
        let start = position(&posed.variables)?;
        let function = Differentiated::new(
            posed.function.clone(),
            if is_fit { "the residuals" } else { "the loss" },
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
            let metrics = posed.variables.iter().map(|variable| variable.metric.clone()).collect();
            let lower_bound = problem.lower_bound.filter(|bound| bound.is_finite());
            Task::new(Value { function: function.clone(), lower_bound, metrics }, evaluations)
        };
        let rows =
            (!posed.constraints.is_empty()).then(|| Rows::new(&posed.constraints, &start, &fault));
        let rows = rows.transpose()?.map(Rc::new);
        task.constraints = rows.clone().map(|rows| rows as _);
        let run = Run::new(task, start, Opening::Unknown, plan, None);
        let solving = Self { posed, function, is_fit, rows, fault, driver: Driver::new(plan), run };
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
        self.posed.restatement.values(&views(&self.run.current()))
    }

    /// Its residuals, in a least-squares fit.
    pub fn residuals(&self) -> Option<Vec<f64>> {
        Some(self.run.current_evaluation()?.fit.as_ref()?.residuals.clone())
    }

    /// Its largest value, in a minimax problem.
    pub fn largest(&self) -> Option<f64> {
        self.largest_of(self.run.current_evaluation()?.as_ref())
    }

    /// That is the level less the least of its gaps, which are the last rows.
    fn largest_of(&self, evaluation: &Evaluation) -> Option<f64> {
        let rows = self.rows.as_ref().filter(|_| self.posed.level.is_some())?;
        let gaps = evaluation
            .constraints
            .as_ref()?
            .values
            .iter()
            .rev()
            .take(rows.places(self.posed.matrices.len()).len());
        Some(evaluation.loss - gaps.copied().fold(f64::INFINITY, f64::min))
    }

    /// The multipliers, the violation and the calls of the user's constraints.
    fn describe_constraints(&self, best: &Position, answer: &mut Answer) {
        let Some(rows) = &self.rows else { return };
        let all = rows.multipliers(self.run.multipliers());
        for (index, matrix) in self.posed.matrices.iter().enumerate() {
            let own = &all[rows.places(index)];
            let (multipliers, violation) = match matrix {
                Some(matrix) => (matrix.multipliers(own), matrix.violation(&best.values())),
                None => (own.to_vec(), rows.violation(index, best)),
            };
            answer.multipliers.extend(multipliers);
            answer.violation = answer.violation.max(violation);
        }
        answer.constraints = rows.usage();
        // The user's function is called for the gaps of a level, and not for the loss.
        if let Some(usage) = answer.constraints.pop_if(|_| self.posed.level.is_some()) {
            (answer.report.evaluations, answer.jacobians) = (
                usage.calls + self.posed.spent.calls,
                usage.jacobians + self.posed.spent.jacobians,
            );
        }
    }

    /// The best values so far. Fails where a function has returned the wrong number of values.
    pub fn answer(self, observer: &mut dyn Observer) -> Result<Answer> {
        self.check()?;
        let (evaluation, Posed { restatement, level, .. }) =
            (self.run.best_evaluation(), &self.posed);
        // A run may end before its first gradient is whole. Its first call is then all that it knows.
        let first = self.function.first.get().filter(|_| evaluation.is_none());
        let best = first.map(|(at, _)| at.clone()).or_else(|| self.run.start.at(self.run.best()));
        let best = best.unwrap_or_else(|| self.run.start.clone());
        let placed = self.posed.variables.iter().zip(best.to_values());
        let variables: Vec<_> = placed.map(|(variable, x)| variable.at(x)).collect();
        let fit = evaluation.and_then(|evaluation| evaluation.fit.as_ref());
        let residuals = fit
            .map(|fit| &fit.residuals)
            .or(first.filter(|_| self.is_fit).map(|(_, values)| values));
        let uncertainty = fit.and_then(|fit| {
            Uncertainty::of(&variables, restatement.clone(), fit, &self.function, None).ok()
        });
        let mut report = self.driver.report(&self.run);
        if let Some(level) = level {
            report.loss = evaluation.and_then(|own| self.largest_of(own)).unwrap_or(level.first);
        } else if let Some((_, values)) = first {
            report.loss = if self.is_fit { 0.5 * dot(values, values) } else { values[0] };
        }
        for warning in
            uncertainty.iter().flat_map(|errors| errors.warnings(report.stop() == Stop::Converged))
        {
            observer.warn(&warning);
        }
        let mut answer = Answer {
            report,
            values: restatement.values(&best.values()),
            variables,
            multipliers: Vec::new(),
            violation: 0.0,
            residuals: residuals.cloned().unwrap_or_default(),
            jacobians: self.function.usage.get().jacobians,
            constraints: Vec::new(),
            uncertainty,
        };
        self.describe_constraints(&best, &mut answer);
        self.check().map(|()| answer)
    }
}
