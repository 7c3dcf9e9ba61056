//! The gradient check.

use faer::{Mat, MatRef, Scale};
use symparam_core::Random;

use crate::Objective;

/// Random directions tried. One already catches a wrong gradient with probability 1.
const DIRECTIONS: usize = 4;
/// Steps, relative to ‖H‖. The best of them balances truncation against rounding.
const STEPS: [f64; 5] = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6];

/// Compares an objective's gradient at h with central differences along seeded directions.
///
/// Returns the largest error, relative to the typical slope. A right gradient gives 1e-7 or less;
/// a wrong one, about the share of it that is wrong. Choose an h that is not stationary.
pub fn gradient_error(objective: &dyn Objective, h: MatRef<'_, f64>, seed: u64) -> f64 {
    let ((n, m), mut random) = (h.shape(), Random::new(seed));
    // NaN shows any entry that the objective fails to write.
    let mut gradient = Mat::full(n, m, f64::NAN);
    objective.evaluate(h, gradient.as_mut());
    let size = h.norm_l2().max(1.0) / ((n * m) as f64).sqrt();
    let errors = (0..DIRECTIONS).map(|_| {
        let direction = random.gaussian(n, m) * Scale(size);
        let claimed: f64 = (0..m).map(|j| gradient.col(j).transpose() * direction.col(j)).sum();
        let error = |step: f64| {
            let at = |t: f64| objective.value((h + &direction * Scale(t)).as_ref());
            let measured = (at(step) - at(-step)) / (2.0 * step);
            let scale = (gradient.norm_l2() * size).max(measured.abs()).max(f64::MIN_POSITIVE);
            (measured - claimed).abs() / scale
        };
        STEPS.map(error).into_iter().fold(f64::INFINITY, f64::min)
    });
    errors.fold(0.0, f64::max)
}
