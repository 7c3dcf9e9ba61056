//! A user's problem, restated in the terms that the solver has: a smooth loss of symplectic, passive and
//! free variables, and limits on smooth values.
//!
//! | the user has | the solver gets |
//! |---|---|
//! | a stack | a variable for each matrix |
//! | the basis a, a† | the same matrices in q and p |
//! | a covariance matrix | its pure part and its noise |
//! | the largest of some values | a level that is above them all |
//! | a matrix inequality | equalities, and a root of the matrix |
//!
//! No step and no check knows of these, and the user sees none of the variables that they add.

mod covariance;
mod semidefinite;
mod units;
mod variables;
mod worst;

use std::rc::Rc;
use std::sync::Arc;

use faer::MatRef;
use symparam_core::Random;
use symparam_losses::Function;

use super::constraints::Limited;
use super::differentiated::{Fault, Usage};
use super::draw::draw;
use super::{Goal, Problem, Variable, position};
use crate::run::start_random;
use crate::settings::Plan;
use crate::space::{Point, Way};
use crate::{Error, Result};
pub(super) use semidefinite::Semidefinite;
pub(super) use variables::{Restated, Restatement, split, views};
use worst::Gaps;
pub(super) use worst::Level;

/// The relative length of the step from the start that shows the sizes of a matrix's entries.
const ASIDE: f64 = 0.3;

/// The number of entries of the variables before this place.
fn first_entry(x: &[MatRef<'_, f64>], place: usize) -> usize {
    x[..place].iter().map(|own| own.nrows() * own.ncols()).sum()
}

/// What the solver gets.
pub(super) struct Posed<'a> {
    pub restatement: Arc<Restatement>,
    pub variables: Vec<Variable>,
    /// The loss, or the residuals.
    pub function: Rc<dyn Function + 'a>,
    /// The user's constraints, and then those of a level.
    pub constraints: Vec<Limited<'a>>,
    /// For each of the user's constraints, its restatement if it is a matrix inequality.
    pub matrices: Vec<Option<Rc<Semidefinite<'a>>>>,
    pub level: Option<Level>,
    /// The calls of the user's function that posing has taken, and those of each constraint.
    pub spent: Usage,
    pub spent_on_constraints: Vec<Usage>,
}

impl<'a> Posed<'a> {
    /// At the start with this number: 0 is the user's, and the others are random.
    pub fn of(problem: &Problem<'a>, plan: &Plan, number: usize, fault: &Fault) -> Result<Self> {
        let (restatement, mut variables) = Restatement::of(&problem.variables, plan.set)?;
        for (index, variable) in variables.iter_mut().enumerate() {
            let memory = problem.memory.as_ref();
            variable.typical = memory.and_then(|own| own.sizes(index, variable.start.as_ref()));
        }
        let (restatement, mut start) = (Arc::new(restatement), position(&variables)?);
        let restated = |function| Restated { function, restatement: Some(restatement.clone()) };
        let mut measure = |function, is_needed: bool| match is_needed && problem.memory.is_none() {
            true => units::measure(restated(function), &mut start, fault),
            false => Usage::default(),
        };
        let spent_on_constraints =
            problem.constraints.iter().map(|given| measure(given.function, true)).collect();
        let spent = measure(problem.function, number > 0 || problem.goal == Goal::Largest);
        for (variable, point) in variables.iter_mut().zip(&start.points) {
            if let Point::Free(free) = point {
                variable.typical = Some(free.scales.to_vec());
            }
        }
        if number > 0 {
            draw(&mut variables, &start, &mut start_random(plan.seed, number));
            start = position(&variables)?;
        }

        let (mut constraints, mut matrices) = (Vec::new(), Vec::new());
        for given in &problem.constraints {
            let (name, function) = (given.name.clone(), restated(given.function));
            let Some(limits) = given.limits.clone() else {
                let aside = start.retract(&start.scatter(&mut Random::new(0)), ASIDE, Way::PLAIN);
                let at = [&start, aside.as_ref().unwrap_or(&start)].map(|at| at.values());
                let matrix = Rc::new(Semidefinite::new(
                    &name,
                    function,
                    variables.len(),
                    [&at[0], &at[1]],
                    fault,
                )?);
                variables.push(Variable::free(&name, matrix.start()));
                let limits = [vec![0.0], vec![0.0]];
                constraints.push(Limited { name, function: matrix.clone(), limits, is_one: true });
                matrices.push(Some(matrix));
                continue;
            };
            constraints.push(Limited { name, function: Rc::new(function), limits, is_one: false });
            matrices.push(None);
        }

        let function = restated(problem.function);
        if problem.goal != Goal::Largest {
            return Ok(Self {
                restatement,
                variables,
                function: Rc::new(function),
                constraints,
                matrices,
                level: None,
                spent,
                spent_on_constraints,
            });
        }
        let (name, level) = (
            "the function".to_owned(),
            Level::new(variables.len(), &function.values(&start.values())),
        );
        if !level.first.is_finite() {
            return Err(Error::Undefined { name });
        }
        variables.push(Variable::free(&name, level.start()));
        let limits = [vec![0.0], vec![f64::INFINITY]];
        constraints.push(Limited {
            name,
            function: Rc::new(Gaps { level, function }),
            limits,
            is_one: false,
        });
        Ok(Self {
            restatement,
            variables,
            function: Rc::new(level),
            constraints,
            matrices,
            level: Some(level),
            spent: Usage { calls: spent.calls + 1, ..spent },
            spent_on_constraints,
        })
    }
}
