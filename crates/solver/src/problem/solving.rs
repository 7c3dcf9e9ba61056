//! A problem's run.

use std::rc::Rc;

use faer::Mat;
use symparam_core::Set;

use super::differentiated::{Differentiated, Fault};
use super::goals::{Row, Rows, SumOfSquares, Value};
use super::variable::Kind;
use super::{Answer, Constraint, Problem, Uncertainty, Variable, check_size, position};
use crate::check::{gradient_error, not_finite};
use crate::driver::Driver;
use crate::loss::{Counter, Task};
use crate::space::Position;
use crate::stepper::{Method, Opening, on_set};
use crate::verdict::Verdict;
use crate::{Chart, Error, Observer, Result, Settings};

/// A [`Problem`] that is being solved, and can be paused after any step.
pub struct Solving<'a> {
    variables: Vec<Variable>,
    start: Position,
    task: Task<'a>,
    /// Those of a least-squares fit.
    residuals: Option<Rc<Differentiated<'a>>>,
    jacobians: Counter,
    rows: Option<Rc<Rows<'a>>>,
    fault: Fault,
    driver: Driver,
    method: Box<dyn Method + 'a>,
}

/// The rows of the constraints. Each is called once, for the number of its values.
fn rows<'a>(constraints: &[Constraint<'a>], start: &Position, fault: &Fault) -> Result<Rows<'a>> {
    let mut all = Rows { functions: Vec::new(), rows: Vec::new(), names: Vec::new() };
    for Constraint { name, function, low, high } in constraints {
        let function =
            Differentiated::new(*function, name, true, Counter::default(), fault.clone());
        let (count, refuse) =
            (function.values(start).len(), |problem| Error::Input { name: name.clone(), problem });
        if let Some(limits) = [low, high].iter().find(|limits| ![1, count].contains(&limits.len()))
        {
            return Err(refuse(format!("it has {count} values, and {} limits", limits.len())));
        }
        for at in 0..count {
            let (value, low, high) = (all.names.len(), low[at % low.len()], high[at % high.len()]);
            if low.is_nan() || high.is_nan() || low > high {
                return Err(refuse(format!("no value lies between its limits {low} and {high}")));
            }
            let sides =
                [(1.0, low), (-1.0, high)].into_iter().take(if low == high { 1 } else { 2 });
            let sides = sides.filter(|(_, limit)| limit.is_finite());
            all.rows.extend(sides.map(|(sign, limit)| Row {
                value,
                sign,
                limit,
                is_equality: low == high,
            }));
            all.names.push(if count == 1 { name.clone() } else { format!("value {at} of {name}") });
        }
        all.functions.push(function);
    }
    Ok(all)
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
                    Value { function, lower_bound: problem.lower_bound, metrics },
                    evaluations,
                )
            }
        };
        let rows =
            (!problem.constraints.is_empty()).then(|| rows(&problem.constraints, &start, &fault));
        let rows = rows.transpose()?.map(Rc::new);
        task.constraints = rows.clone().map(|rows| rows as _);
        let method = on_set(task.clone(), start.clone(), plan, Opening::Unknown);
        let solving = Self {
            variables,
            start,
            task,
            residuals,
            jacobians,
            rows,
            fault,
            driver: Driver::new(plan),
            method,
        };
        solving.check().map(|()| solving)
    }

    fn check(&self) -> Result<()> {
        self.fault.take().map_or(Ok(()), Err)
    }

    pub(super) fn check_gradient(&self) -> Result<f64> {
        let error = gradient_error(&self.task, &self.start);
        self.check().and(error.ok_or_else(not_finite))
    }

    /// Runs to the end, or until the observer interrupts.
    pub fn advance(&mut self, observer: &mut dyn Observer) {
        self.driver.advance(self.method.as_mut(), observer);
    }

    /// Whether no step is left.
    pub fn finished(&self) -> bool {
        self.driver.finished()
    }

    /// The values of the current iterate.
    pub fn current(&self) -> Vec<Mat<f64>> {
        self.method.current()
    }

    /// The best values so far. Fails where a function has returned the wrong number of values.
    pub fn answer(self, observer: &mut dyn Observer) -> Result<Answer> {
        self.check()?;
        let best = self.start.at(self.method.best()).unwrap_or_else(|| self.start.clone());
        let variables =
            self.variables.iter().zip(best.to_values()).map(|(variable, x)| variable.at(x));
        let mut answer = Answer {
            report: self.driver.report(self.method.as_ref()),
            variables: variables.collect(),
            multipliers: Vec::new(),
            violation: 0.0,
            residuals: Vec::new(),
            jacobians: self.jacobians.get(),
            uncertainty: None,
        };
        if let Some(rows) = &self.rows {
            answer.violation = rows.violation(&best);
            answer.multipliers = rows.multipliers(self.method.multipliers());
            if let Some(Verdict::Infeasible(row)) = self.driver.verdict() {
                answer.report.advice = Some(format!(
                    "no point near the start meets the constraints: {} fails; check that they can hold together, or try another start",
                    rows.names[rows.rows[row].value]
                ));
            }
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
            answer.report.evaluations = self.task.evaluations.get() + 2;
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
