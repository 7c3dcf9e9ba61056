//! The least of the largest of some values fᵢ, as the least t with t − fᵢ ≥ 0. That has no kinks.

use faer::{Mat, MatRef};
use symparam_core::linalg::largest;
use symparam_losses::Function;

use super::{Restated, first_entry};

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
