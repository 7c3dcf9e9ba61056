//! Whether a fit is linear over the range of its errors.
//!
//! A draw steps along a straight line, where the fits of repeated experiments lie in a curved valley.
//! The second difference of the residuals over a step of one standard deviation tells by how much
//! the two part: the parameter-effects curvature of Bates and Watts (1980).

use faer::Mat;
use symparam_core::Random;
use symparam_core::linalg::largest;

use super::ladder::{multiple_within, points};
use crate::noise::Values;
use crate::space::{Point, Tangents, times};

/// A bend by this many standard deviations widens the spread of the draws by about a tenth.
const BENT: f64 = 0.3;
/// The number of random steps that are tried.
const PROBES: usize = 2;
/// Each is shortened to this share of the reach, so that the function is not called far from the fit.
const NEAR: f64 = 0.1;
/// A step below this share of the reach is straight to rounding.
const STRAIGHT: f64 = 1e-9;
/// A bound within this many standard deviations cuts the draws off.
const CUT: f64 = 2.0;

/// Whether a step of one standard deviation along each of `count` axes bends the residuals.
/// `weights` gives those of the basis vectors for such a step, and `moves` takes a change of the
/// residuals to the standard deviations by which it moves the fit.
pub(super) fn is_bent(
    residuals: Values<'_>,
    (tangents, reach): (&Tangents, &[f64]),
    count: usize,
    weights: impl Fn(&[f64]) -> Vec<f64>,
    moves: &Mat<f64>,
) -> bool {
    let mut random = Random::new(0);
    let mut bend = || {
        let weights = weights(&(0..count).map(|_| random.normal().signum()).collect::<Vec<_>>());
        let longest =
            Some(multiple_within(&weights, reach)).filter(|longest| STRAIGHT * longest < 1.0)?;
        let length = (NEAR * longest).min(1.0);
        let [back, middle, ahead] =
            points(tangents, &weights, length).map(|at| Some(residuals(&at?)));
        let sides = back?.into_iter().zip(ahead?).map(|(back, ahead)| 0.5 * (back + ahead));
        let second: Vec<f64> = sides.zip(middle?).map(|(mean, middle)| mean - middle).collect();
        Some(largest(times(moves.as_ref(), &second).into_iter()) / (length * length))
    };
    (0..PROBES).any(|_| bend().is_some_and(|bend| bend > BENT))
}

/// Whether a number has a bound within the range of its error.
pub(super) fn is_cut(tangents: &Tangents, deviations: &[Mat<f64>]) -> bool {
    tangents.position.points.iter().zip(deviations).any(|(point, deviations)| {
        let Point::Free(free) = point else { return false };
        let deviation = |at: usize| deviations[(at % deviations.nrows(), at / deviations.nrows())];
        free.gaps()
            .into_iter()
            .any(|(at, _, gap)| deviation(at).is_finite() && gap < CUT * deviation(at))
    })
}
