//! The units of free numbers that start at zero, where they are needed before the run.
//!
//! The run itself measures them on its loss. That is too late for the random starts of restarts, and the
//! loss of minimax is a level that does not depend on them.

use std::rc::Rc;

use faer::{Mat, MatRef, Scale};
use symparam_core::Random;
use symparam_core::linalg::{dot, product};
use symparam_losses::Function;

use super::{Level, Restated};
use crate::iterate::Iterate;
use crate::loss::{Counter, Task};
use crate::problem::Variable;
use crate::problem::differentiated::{Differentiated, Fault, Usage};
use crate::problem::goals::Value;
use crate::scales::equilibrate;
use crate::space::Position;

/// The scales are measured against the size of a loss. This keeps that of a `Blend` away from zero.
const OFFSET: f64 = 5.0;

/// A loss that depends on the user's numbers as a function's values do: asinh(Σwᵢ·(fᵢ − t)), for their
/// largest t at the start. The weights are random, so that no slopes cancel. Without the asinh, a probe that
/// is far too long would find steep values, and give a scale that is far too short.
struct Blend<'a> {
    function: Restated<'a>,
    weights: Mat<f64>,
    level: f64,
}

impl<'a> Blend<'a> {
    /// For the function's values at the start.
    fn new(function: Restated<'a>, values: &[f64]) -> Self {
        let (level, count) = (Level::new(0, values), values.len());
        let weights =
            Random::new(0).gaussian(count, 1) * Scale((level.unit * (count as f64).sqrt()).recip());
        Self { function, weights, level: level.first }
    }

    /// It is undefined for another number of values, which the run then refuses by name.
    fn sum(&self, values: &[f64]) -> f64 {
        let gaps: Vec<f64> = values.iter().map(|value| value - self.level).collect();
        let weights = self.weights.col_as_slice(0);
        if gaps.len() == weights.len() { dot(&gaps, weights) } else { f64::NAN }
    }
}

impl Function for Blend<'_> {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        vec![OFFSET + self.sum(&self.function.values(x)).asinh()]
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        let (values, gradients) = self.function.gradients(x)?;
        let sum = self.sum(&values);
        let gradient = (gradients.ncols() == self.weights.nrows())
            .then(|| product(gradients.as_ref(), self.weights.as_ref()))?;
        Some((vec![OFFSET + sum.asinh()], gradient * Scale(sum.hypot(1.0).recip())))
    }
}

/// Gives the variables the sizes that the function shows, unless all are known. Returns its calls.
pub(super) fn measure(
    function: Restated<'_>,
    variables: &mut [Variable],
    start: &Position,
    fault: &Fault,
) -> Usage {
    let is_known = variables.iter().any(|variable| variable.typical.is_some());
    if is_known || start.numbers().all(|(_, free, place)| free.number(place) != 0.0) {
        return Usage::default();
    }
    let values = function.values(&start.values());
    let blend = Rc::new(Blend::new(function, &values));
    let function = Rc::new(Differentiated::new(
        blend,
        "the function",
        true,
        Counter::default(),
        fault.clone(),
    ));
    let metrics = vec![None; start.points.len()];
    let loss = Value { function: function.clone(), lower_bound: None, metrics };
    let task = Task::new(loss, Counter::default());
    if let Ok(here) = Iterate::start(&task, start.clone(), 0) {
        let scales = equilibrate(&task, &here, 0.0, &mut Random::new(0)).scales();
        for (variable, (_, coordinates)) in variables.iter_mut().zip(start.parts()) {
            variable.typical = Some(scales[coordinates].to_vec());
        }
    }
    function.usage.get() + Usage { calls: 1, jacobians: 0 }
}
