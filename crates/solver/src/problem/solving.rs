//! A problem's run.

use std::rc::Rc;
use std::sync::Arc;

use faer::Mat;

use super::constraints::Rows;
use super::differentiated::{Differentiated, Fault, Usage};
use super::goals::{SumOfSquares, Value, without_loss};
use super::restate::{Posed, views};
use super::{Answer, Goal, Problem, Scatter, Uncertainty, Variable, check_size, position};
use crate::check::{gradient_error, not_finite};
use crate::driver::Driver;
use crate::loss::{Counter, Evaluation, Fit, Task};
use crate::method::Opening;
use crate::run::Run;
use crate::space::Position;
use crate::{Chart, Error, Observer, Result, Settings};

/// A [`Problem`] that is being solved, and can be paused after any step.
pub struct Solving<'a> {
    given: Vec<Variable>,
    posed: Posed<'a>,
    /// The loss, or the residuals.
    function: Rc<Differentiated<'a>>,
    /// What a fit makes of those.
    squares: Option<SumOfSquares<'a>>,
    rows: Option<Rc<Rows<'a>>>,
    fault: Fault,
    driver: Driver,
    run: Run<'a>,
}

impl<'a> Solving<'a> {
    /// Checks the problem, and poses it at the start with this number: 0 is the user's, and the others
    /// are those of the restarts.
    pub fn start(problem: &Problem<'a>, settings: &Settings, number: usize) -> Result<Self> {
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
        if !is_fit && problem.robust.is_some() {
            return Err(Error::setting("a robust loss", "is for least squares"));
        }
        let (fault, evaluations) = (Fault::default(), Counter::default());
        let posed = Posed::of(problem, &plan, number, &fault)?;
        evaluations.set(posed.spent.calls);
        let start = position(&posed.variables)?;
        let function = Differentiated::new(
            posed.function.clone(),
            if is_fit { "the residuals" } else { "the loss" },
            problem.is_central,
            evaluations.clone(),
            fault.clone(),
        );
        let function = Rc::new(if is_fit { function } else { function.expecting(1) });
        let squares =
            || SumOfSquares { function: function.clone(), factor: 1.0, robust: problem.robust };
        let mut task = if is_fit {
            evaluations.tick();
            check_size(&function, &start)?;
            Task::new(squares(), evaluations)
        } else {
            let metrics = posed.variables.iter().map(|variable| variable.metric.clone()).collect();
            let lower_bound = problem.lower_bound.filter(|bound| bound.is_finite());
            Task::new(Value { function: function.clone(), lower_bound, metrics }, evaluations)
        };
        let rows =
            (!posed.constraints.is_empty()).then(|| Rows::new(&posed.constraints, &start, &fault));
        let rows = rows.transpose()?.map(Rc::new);
        task.constraints = rows.clone().map(|rows| rows as _);
        let mut run = Run::new(task, start, Opening::Unknown, plan, None);
        run.memory = problem.memory.clone().filter(|_| number == 0);
        let solving = Self {
            given: problem.variables.clone(),
            posed,
            squares: is_fit.then(squares),
            function,
            rows,
            fault,
            driver: Driver::of_start(plan, 0),
            run,
        };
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
        Some(self.run.current_evaluation()?.fit.as_ref()?.users_residuals().to_vec())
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
        for (usage, spent) in answer.constraints.iter_mut().zip(&self.posed.spent_on_constraints) {
            *usage = *usage + *spent;
        }
        // The user's function is called for the gaps of a level, and not for the loss.
        if let Some(usage) = answer.constraints.pop_if(|_| self.posed.level.is_some()) {
            let Usage { calls, jacobians } = usage + self.posed.spent;
            (answer.report.evaluations, answer.jacobians) = (calls, jacobians);
        }
    }

    /// The best values so far. Fails where a function has returned the wrong number of values.
    pub fn answer(self) -> Result<Answer> {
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
        let robust = self.squares.as_ref().and_then(|squares| squares.robust);
        let residuals = fit
            .map(Fit::users_residuals)
            .or(first.filter(|_| self.squares.is_some()).map(|(_, values)| values.as_slice()));
        let uncertainty = fit.and_then(|fit| {
            let plain = without_loss(fit);
            let fit = plain.as_ref().unwrap_or(fit);
            let scatter = Scatter::ErrorBars(robust);
            Uncertainty::of(&variables, restatement.clone(), fit, &self.function, &scatter).ok()
        });
        let mut report = self.driver.report(&self.run);
        if let Some(level) = level {
            report.loss = evaluation.and_then(|own| self.largest_of(own)).unwrap_or(level.first);
        } else if let Some((_, values)) = first {
            report.loss =
                self.squares.as_ref().map_or_else(|| values[0], |squares| squares.of(values));
        }
        let mut answer = Answer {
            report,
            values: restatement.values(&best.values()),
            variables,
            multipliers: Vec::new(),
            violation: 0.0,
            residuals: residuals.unwrap_or_default().to_vec(),
            robust,
            jacobians: (self.function.usage.get() + self.posed.spent).jacobians,
            constraints: Vec::new(),
            uncertainty,
            ends: restatement.ends(&self.given, &best.values()),
            memory: Arc::new(self.run.learned()),
            minima: Vec::new(),
        };
        self.describe_constraints(&best, &mut answer);
        self.check().map(|()| answer)
    }
}
