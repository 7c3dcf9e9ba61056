//! The constraints' values near a point, from a Jacobian and the values that steps have met since.
//!
//! Broyden's update corrects the Jacobian along each step. Where two steps are parallel, as they are for one
//! constraint, that correction also shows the curvature along them, as in Muller's method.

use symparam_core::linalg::{axpy, dot};

use super::normal::{Normal, Vector};
use super::projection::{Limits, project};

/// Steps are parallel if their squared cosine is above this.
const PARALLEL: f64 = 0.9;
/// The times that a step is found anew, with the curvature over the last one.
const PASSES: usize = 2;

pub(super) struct Secant {
    /// The whitened gradient of each row.
    normals: Vec<Normal>,
    /// The last step s. It is zero at the Jacobian's own point, and nothing if that lies elsewhere.
    last: Option<Vec<f64>>,
    /// A step p changes each row by this times τ·(τ + 1) more than its gradient says, for τ = sᵀp/sᵀs.
    curvatures: Option<Vec<f64>>,
}

impl Secant {
    /// From the Jacobian of another point.
    pub fn new(normals: Vec<Normal>) -> Self {
        Self { normals, last: None, curvatures: None }
    }

    /// The same where it is that of this very point.
    pub fn exact(self, dimension: usize) -> Self {
        Self { last: Some(vec![0.0; dimension]), ..self }
    }

    /// The shortest step within the limits that meets the rows with these values.
    pub fn step(&self, values: &[f64], limits: &Limits) -> Vec<f64> {
        let zero = vec![0.0; limits.0.len()];
        let shortest = |wanted: &[f64]| project(&zero, &self.normals, wanted, limits).1;
        let wanted: Vec<f64> = values.iter().map(|value| -value).collect();
        let Some((last, curvatures)) = self.last.as_ref().zip(self.curvatures.as_ref()) else {
            return shortest(&wanted);
        };
        (0..PASSES).fold(shortest(&wanted), |step, _| {
            let (along, mut wanted) = (dot(last, &step) / dot(last, last), wanted.clone());
            axpy(&mut wanted, -along * (along + 1.0), curvatures);
            shortest(&wanted)
        })
    }

    /// Takes in the values before and after a step.
    pub fn update(&mut self, step: Vec<f64>, [before, after]: [&[f64]; 2]) {
        let (square, mut misses) = (dot(&step, &step), Vec::new());
        for (normal, (before, after)) in self.normals.iter_mut().zip(before.iter().zip(after)) {
            let miss = after - before - normal.vector.dot(&step);
            let miss = if (miss / square).is_finite() { miss } else { 0.0 };
            if let Vector::Dense(entries) = &mut normal.vector {
                axpy(entries, miss / square, &step);
            }
            misses.push(miss);
        }
        let share = self.last.as_ref().and_then(|last| {
            let overlap = dot(last, &step);
            let is_parallel = overlap * overlap >= PARALLEL * square * dot(last, last);
            Some(square / (square + overlap)).filter(|share| is_parallel && share.abs() <= 1.0)
        });
        self.curvatures = share.map(|share| misses.iter().map(|miss| share * miss).collect());
        self.last = Some(step);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_is_found_to_rounding_in_a_few_values_from_a_slope_that_is_wrong() {
        let value = |x: f64| [x.exp() - 2.0];
        for slope in [1.6, 2.0, 2.5] {
            let normal = Normal { vector: Vector::Dense(vec![slope]), is_equality: true };
            let (mut secant, mut x) = (Secant::new(vec![normal]), 0.6);
            for _ in 0..5 {
                let step = secant.step(&value(x), &Limits::none(1));
                secant.update(step.clone(), [&value(x), &value(x + step[0])]);
                x += step[0];
            }
            assert!((x - 2.0_f64.ln()).abs() < 1e-15, "{slope}");
        }
    }
}
