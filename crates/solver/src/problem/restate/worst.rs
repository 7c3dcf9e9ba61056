//! The least of the largest of some values fᵢ, as the least t with t − fᵢ ≥ 0. That has no kinks.

use std::rc::Rc;

use faer::{Mat, MatRef, Scale};
use symparam_core::Random;
use symparam_core::linalg::{largest, product};
use symparam_losses::Function;

use super::{Restated, first_entry};
use crate::iterate::Iterate;
use crate::loss::{Counter, Task};
use crate::problem::differentiated::{Differentiated, Fault, Usage};
use crate::problem::goals::Value;
use crate::scales::equilibrate;
use crate::space::Position;

/// The loss t, which is one of the solver's variables times `unit`.
#[derive(Clone, Copy)]
pub(crate) struct Level {
    place: usize,
    unit: f64,
    /// The largest value at the start.
    pub first: f64,
}

impl Level {
    /// For the variable at this place, and the values at the start.
    pub fn new(place: usize, values: &[f64]) -> Self {
        let unit =
            Some(largest(values.iter().copied())).filter(|unit| unit.is_normal()).unwrap_or(1.0);
        let first = values.iter().copied().reduce(|a, b| if b > a || b.is_nan() { b } else { a });
        Self { place, unit, first: first.unwrap_or(f64::NAN) }
    }

    pub fn start(&self) -> Mat<f64> {
        Mat::full(1, 1, self.first / self.unit)
    }
}

impl Function for Level {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        vec![self.unit * x[self.place][(0, 0)]]
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        let mut gradient = Mat::zeros(first_entry(x, x.len()), 1);
        gradient[(first_entry(x, self.place), 0)] = self.unit;
        Some((self.values(x), gradient))
    }
}

/// The values t − fᵢ.
pub(super) struct Gaps<'a> {
    pub level: Level,
    pub function: Restated<'a>,
}

impl Gaps<'_> {
    fn below(&self, x: &[MatRef<'_, f64>], values: Vec<f64>) -> Vec<f64> {
        let level = self.level.values(x)[0];
        values.into_iter().map(|value| level - value).collect()
    }
}

impl Function for Gaps<'_> {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        self.below(x, self.function.values(x))
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        let ((values, gradients), level) =
            (self.function.gradients(x)?, first_entry(x, self.level.place));
        let entry =
            |i: usize, j: usize| if i == level { self.level.unit } else { -gradients[(i, j)] };
        Some((self.below(x, values), Mat::from_fn(gradients.nrows(), gradients.ncols(), entry)))
    }
}

/// The scales are measured against the size of a loss. This keeps that of a `Blend` away from zero.
const OFFSET: f64 = 5.0;

/// A loss that depends on the user's numbers as the values do: asinh(Σwᵢ·(fᵢ − t)), for the first level t.
/// The weights are random, so that no slopes cancel. Without the asinh, a probe that is far too long would
/// find steep values, and give a scale that is far too short.
struct Blend<'a> {
    function: Restated<'a>,
    level: Level,
}

impl Blend<'_> {
    /// The weights of this many values.
    fn weights(&self, count: usize) -> Mat<f64> {
        let (mut random, size) = (Random::new(0), self.level.unit * (count as f64).sqrt());
        Mat::from_fn(count, 1, |_, _| random.normal() / size)
    }

    fn sum(&self, values: &[f64]) -> f64 {
        let weights = self.weights(values.len());
        values.iter().zip(weights.col_as_slice(0)).map(|(f, w)| w * (f - self.level.first)).sum()
    }
}

impl Function for Blend<'_> {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        vec![OFFSET + self.sum(&self.function.values(x)).asinh()]
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        let (values, gradients) = self.function.gradients(x)?;
        let sum = self.sum(&values);
        let weights = self.weights(gradients.ncols()) * Scale(sum.hypot(1.0).recip());
        Some((vec![OFFSET + sum.asinh()], product(gradients.as_ref(), weights.as_ref())))
    }
}

/// The scales that the values give the free numbers of the start, and the calls that this has taken. The
/// solver measures scales on the loss, and so would learn nothing of the unit of a number that starts at zero.
pub(super) fn scales(
    function: Restated<'_>,
    level: Level,
    start: &Position,
    fault: &Fault,
) -> (Option<Vec<f64>>, Usage) {
    if start.numbers().all(|(_, free, place)| free.number(place) != 0.0) {
        return (None, Usage::default());
    }
    let function = Rc::new(Differentiated::new(
        Rc::new(Blend { function, level }),
        "the function",
        true,
        Counter::default(),
        fault.clone(),
    ));
    let loss = Value {
        function: function.clone(),
        lower_bound: None,
        metrics: vec![None; start.points.len()],
    };
    let task = Task::new(loss, Counter::default());
    let here = Iterate::start(&task, start.clone(), 0).ok();
    (
        here.map(|here| equilibrate(&task, &here, 0.0, &mut Random::new(0)).scales()),
        function.usage.get(),
    )
}
