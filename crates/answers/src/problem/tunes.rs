//! The tunes of the maps near a given one, to first order.
//!
//! Differences of the tunes themselves would jump where two coupled modes trade planes, and at an integer.

use std::f64::consts::TAU;

use faer::{Mat, MatRef};
use symparam_core::decompose::NormalForm;
use symparam_core::linalg::{dot, invert};
use symparam_losses::{Function, entries};

/// For each plane, a linear function of H with the gradient of its tune.
///
/// The plane's block of A⁻¹HA is the rotation R(μ) = \[cos μ, sin μ; −sin μ, cos μ\]. A change δ of that
/// block turns it by ⟨R′(μ), δ⟩ / 2.
pub(super) struct LinearTunes {
    /// A column of entries for each plane.
    gradients: Mat<f64>,
}

impl LinearTunes {
    pub fn of(form: &NormalForm) -> Option<Self> {
        let (a, d) = (form.a(), form.planes().len());
        let inverse = invert(a)?;
        let gradient = |entry: usize, plane: usize| {
            let (sin, cos) = (TAU * form.planes()[plane].tune.unwrap_or(0.0)).sin_cos();
            let (i, j) = (entry % (2 * d), entry / (2 * d));
            let [q, p] = [a[(j, plane)], a[(j, d + plane)]];
            (inverse[(plane, i)] * (cos * p - sin * q)
                - inverse[(d + plane, i)] * (cos * q + sin * p))
                / (2.0 * TAU)
        };
        Some(Self { gradients: Mat::from_fn(4 * d * d, d, gradient) })
    }
}

impl Function for LinearTunes {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        let h: Vec<f64> = entries(x[0]).collect();
        (0..self.gradients.ncols())
            .map(|plane| dot(self.gradients.col_as_slice(plane), &h))
            .collect()
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        Some((self.values(x), self.gradients.clone()))
    }
}
