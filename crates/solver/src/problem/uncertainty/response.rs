//! Which directions the data determine.
//!
//! A Jacobian has an error: that of its rounding, of f32, or of differences. Each step here is made so
//! long that its change of the residuals is known to 1. A singular value below 1 may then be zero, and
//! its direction is *open*.

use faer::Mat;
use symparam_core::Random;
use symparam_core::linalg::{axpy, norm, product, scale_columns};

use super::ladder::{GOOD, Ladder, MARGIN, Slope, multiple_within};
use crate::loss::Fit;
use crate::noise::{Values, deviations};
use crate::problem::differences::Spacing;
use crate::space::{Point, Tangents, times};

/// The relative error of a column of any Jacobian. A fit finds its minimum no more exactly.
const COLUMN_ERROR: f64 = 1e-8;
/// The columns of a matrix variable are also uncertain by this share of their longest.
const SHARED_ERROR: f64 = 1e-12;
/// Both, for a function that is computed in f32.
const SINGLE_ERROR: f64 = 1e-6;
/// Residuals whose noise is above this share of their terms are not computed in f64.
const SINGLE_NOISE: f64 = 1e-10;
/// A singular value above this has all the digits that an error bar needs.
const RESOLVED: f64 = 1e2;
/// The most times that one direction is differenced.
const PASSES: usize = 3;

/// Steps, and the changes that they cause in the residuals.
pub(super) struct Response {
    /// Each column has the weights of the basis vectors.
    pub steps: Mat<f64>,
    /// The changes are these orthonormal columns, each times its value. The values descend.
    pub changes: Mat<f64>,
    pub values: Vec<f64>,
}

/// For each basis vector, the step that is as long as what it moves. It is 0 for a number that its bounds fix.
pub(super) fn sizes(tangents: &Tangents) -> Vec<f64> {
    let own = |(point, vectors, _): (&Point, std::ops::Range<usize>, _)| match point {
        Point::Free(free) => {
            let size = |place: usize| {
                let (low, high) = free.limits(place);
                free.number(place).abs().max(free.typical[place]).min(high - low)
            };
            (0..vectors.len()).map(size).collect()
        }
        _ => vec![1.0; vectors.len()],
    };
    tangents.parts().flat_map(own).collect()
}

/// The error of each column of the Jacobian, from its shares of that column and of a matrix's longest.
fn column_errors(fit: &Fit, own: f64, shared: f64) -> Vec<f64> {
    let of_variable = |(point, vectors, _): (&Point, std::ops::Range<usize>, _)| {
        let norms: Vec<f64> = vectors.map(|j| fit.jacobian.col(j).norm_l2()).collect();
        let longest = norms.iter().copied().fold(0.0, f64::max);
        let least = if matches!(point, Point::Free(_)) { 0.0 } else { shared * longest };
        norms.into_iter().map(move |norm| least.max(own * norm))
    };
    fit.tangents.parts().flat_map(of_variable).collect()
}

impl Response {
    /// The same steps, mixed so that their changes are orthogonal.
    fn of(steps: &Mat<f64>, mut changes: Mat<f64>) -> Option<Self> {
        let (rows, count) = changes.shape();
        if count == 0 {
            return Some(Self { steps: steps.clone(), changes, values: Vec::new() });
        }
        // Zero rows make V square, so that it holds the open directions too.
        changes.resize_with(rows.max(count), count, |_, _| 0.0);
        let svd = changes.is_all_finite().then(|| changes.thin_svd().ok())??;
        Some(Self {
            steps: product(steps.as_ref(), svd.V()),
            changes: svd.U().subrows(0, rows).to_owned(),
            values: svd.S().column_vector().iter().copied().collect(),
        })
    }

    /// From steps of these lengths along the basis vectors. Those of fixed numbers are left out.
    fn along_basis(fit: &Fit, length: impl Fn(usize) -> f64) -> Option<Self> {
        let sizes = sizes(&fit.tangents);
        let moving: Vec<usize> = (0..sizes.len()).filter(|&j| sizes[j] > 0.0).collect();
        let lengths: Vec<f64> = moving.iter().map(|&j| length(j)).collect();
        let steps =
            Mat::from_fn(sizes.len(), moving.len(), |i, j| f64::from(i == moving[j]) * lengths[j]);
        let changes = |i: usize, j: usize| fit.jacobian[(i, moving[j])] * lengths[j];
        Self::of(&steps, Mat::from_fn(fit.residuals.len(), moving.len(), changes))
    }

    /// From a Jacobian whose columns have these errors. One of zeros gets any long step.
    fn within(fit: &Fit, errors: &[f64]) -> Option<Self> {
        let sizes = sizes(&fit.tangents);
        Self::along_basis(fit, |j| {
            if errors[j].is_normal() { errors[j].recip() } else { sizes[j] / COLUMN_ERROR }
        })
    }

    /// The number of directions that the data determine.
    pub fn rank(&self) -> usize {
        self.values.iter().take_while(|&&value| value > 1.0).count()
    }

    /// From the function's own Jacobian. Where the rounding of f32 could pass for a determined direction,
    /// the noise of the residuals tells whether they have it.
    pub fn of_jacobian(fit: &Fit, residuals: Values<'_>) -> Option<Self> {
        let double = column_errors(fit, COLUMN_ERROR, SHARED_ERROR);
        let single = column_errors(fit, SINGLE_ERROR, SINGLE_ERROR);
        let found = Self::within(fit, &double)?;
        let ratio =
            single.iter().zip(&double).map(|(single, double)| single / double).fold(1.0, f64::max);
        let is_single = || {
            let noise = norm(&deviations(residuals, &fit.tangents.position, &fit.residuals));
            let sizes = fit.tangents.sizes();
            let terms = scale_columns(fit.jacobian.as_ref(), |j| sizes[j]).norm_l2();
            noise > SINGLE_NOISE * (terms + norm(&fit.residuals))
        };
        let is_doubtful = found.values.last().is_some_and(|&least| least <= ratio);
        if is_doubtful && is_single() { Self::within(fit, &single) } else { Some(found) }
    }

    /// Whether a fresh difference agrees with these changes, along a random sum of steps that each change the
    /// residuals equally much. An error in any direction shows in that sum, as a share of its own change.
    fn is_confirmed(&self, noise: f64, slope_along: impl Fn(&[f64]) -> Option<Slope>) -> bool {
        let Some(least) = self.values.last().filter(|&&least| GOOD * least > noise) else {
            return false;
        };
        let mut random = Random::new(0);
        let draw: Vec<f64> = self.values.iter().map(|_| least * random.normal()).collect();
        let shares: Vec<f64> = draw.iter().zip(&self.values).map(|(a, b)| a / b).collect();
        slope_along(&times(self.steps.as_ref(), &shares)).is_some_and(|mut slope| {
            axpy(&mut slope.values, -1.0, &times(self.changes.as_ref(), &draw));
            norm(&slope.values).max(slope.error) <= GOOD * norm(&draw)
        })
    }

    /// From differences, and whether all of them could be taken. No step goes beyond `reach`.
    ///
    /// The small singular values of a differenced Jacobian may drown in the errors of the large ones. Then the
    /// residuals are differenced again along its singular vectors, and once more along those that stay small.
    pub fn of_differences(
        fit: &Fit,
        residuals: Values<'_>,
        spacing: &Spacing,
        reach: &[f64],
    ) -> Option<(Self, bool)> {
        let errors = column_errors(fit, COLUMN_ERROR, SHARED_ERROR);
        let (mut found, mut is_whole) = (Self::along_basis(fit, |j| spacing.intervals[j])?, true);
        let slope_along = |weights: &[f64], enough: f64| {
            let [first, longest] =
                [&spacing.intervals, reach].map(|limits| multiple_within(weights, limits));
            let mut ladder = Ladder::new(residuals, &fit.tangents, weights, first, longest);
            ladder.slope(0..fit.residuals.len(), spacing.noise, enough)
        };
        if found.is_confirmed(spacing.noise, |weights| slope_along(weights, 0.0)) {
            return Some((Self::within(fit, &errors)?, true));
        }
        for pass in 0..PASSES {
            let Self { mut steps, changes, values } = found;
            let (mut changes, mut has_gained) =
                (scale_columns(changes.as_ref(), |j| values[j]), false);
            for j in (0..values.len()).filter(|&j| pass == 0 || values[j] < RESOLVED) {
                let weights = steps.col_as_slice(j).to_vec();
                let longest = multiple_within(&weights, reach);
                let least =
                    norm(&weights.iter().zip(&errors).map(|(a, b)| a * b).collect::<Vec<_>>());
                let slope = slope_along(&weights, least / MARGIN);
                is_whole &= slope.is_some();
                let error = least.max(slope.as_ref().map_or(0.0, |slope| MARGIN * slope.error));
                if pass > 0 && (slope.is_none() || error >= 1.0) {
                    continue;
                }
                if let Some(slope) = slope {
                    changes.col_as_slice_mut(j).copy_from_slice(&slope.values);
                }
                let by = if error.is_normal() { error.recip() } else { longest / COLUMN_ERROR };
                for own in [&mut steps, &mut changes] {
                    own.col_as_slice_mut(j).iter_mut().for_each(|entry| *entry *= by);
                }
                has_gained |= pass == 0 || by > MARGIN;
            }
            found = Self::of(&steps, changes)?;
            if !has_gained || found.values.last().is_some_and(|&least| least >= RESOLVED) {
                break;
            }
        }
        Some((found, is_whole))
    }
}
