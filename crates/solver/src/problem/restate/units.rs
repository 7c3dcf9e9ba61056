//! The units of free numbers that start at zero, where they are needed before the run.
//!
//! The run itself measures them on its loss. That is too late for the random starts of restarts, and it
//! misses the numbers that only constraints depend on, as all do in minimax.

use std::rc::Rc;

use faer::{Mat, MatRef, Scale};
use symparam_core::Random;
use symparam_core::linalg::{dot, product};
use symparam_losses::Function;

use super::{ASIDE, Restated};
use crate::iterate::Iterate;
use crate::loss::{Counter, Task};
use crate::problem::differentiated::{Differentiated, Fault, Usage};
use crate::problem::goals::Value;
use crate::scales::equilibrate;
use crate::space::{Position, Way};

/// The scales are measured against the size of a loss. This keeps that of a `Blend` away from zero.
const OFFSET: f64 = 5.0;

/// A loss that depends on the user's numbers as a function's values do: asinh(Σwᵢ·Δfᵢ), for their changes
/// from the start. The weights are random, so that no slopes cancel. Without the asinh, a probe that is far
/// too long would find steep values, and give a scale that is far too short.
struct Blend<'a> {
    function: Restated<'a>,
    first: Vec<f64>,
    weights: Mat<f64>,
}

impl<'a> Blend<'a> {
    /// Each value counts in units of its size: at the start, and where all but the zeros have moved. One
    /// that is zero at both has no say.
    fn new(function: Restated<'a>, start: &Position) -> Self {
        let (mut random, mut step) = (Random::new(0), start.scatter(&mut Random::new(0)));
        zeros(start).for_each(|at| step[at] = 0.0);
        let aside = start.retract(&step, ASIDE, Way::PLAIN);
        let [first, aside] =
            [start, aside.as_ref().unwrap_or(start)].map(|at| function.values(&at.values()));
        let weight = |i: usize, _| {
            let size = first[i].abs().max(aside.get(i).map_or(0.0, |value| value.abs()));
            if size.is_normal() {
                random.normal() / size / (first.len() as f64).sqrt()
            } else {
                0.0
            }
        };
        Self { weights: Mat::from_fn(first.len(), 1, weight), function, first }
    }

    /// It is undefined for another number of values, which the run then refuses by name.
    fn sum(&self, values: &[f64]) -> f64 {
        let changes: Vec<f64> =
            values.iter().zip(&self.first).map(|(now, first)| now - first).collect();
        if values.len() == self.first.len() {
            dot(&changes, self.weights.col_as_slice(0))
        } else {
            f64::NAN
        }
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

/// The coordinates of the free numbers that are zero.
fn zeros(start: &Position) -> impl Iterator<Item = usize> {
    start.numbers().filter(|(_, free, place)| free.number(*place) == 0.0).map(|(at, ..)| at)
}

/// Gives the zeros of the start the sizes that the function shows. Returns its calls.
pub(super) fn measure(function: Restated<'_>, start: &mut Position, fault: &Fault) -> Usage {
    if zeros(start).next().is_none() {
        return Usage::default();
    }
    let blend = Rc::new(Blend::new(function, start));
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
        let found = equilibrate(&task, &here, 0.0, &mut Random::new(0)).scales();
        let mut scales = start.scales();
        zeros(start).for_each(|at| scales[at] = found[at]);
        *start = start.with_scales(&scales);
    }
    function.usage.get() + Usage { calls: 2, jacobians: 0 }
}
