//! How the noise of the data reaches a fit.
//!
//! A fit ends where Uᵀψ(r) = 0, for the orthonormal changes U of its residuals, and ψ(r) = r unless the
//! loss is robust. Noise then moves it by (Uᵀ·ψ′·U)⁻¹·Uᵀψ, whose covariance is Huber's sandwich (1967).

use faer::{Mat, MatRef};
use symparam_core::linalg::{largest, product, scale_columns, symmetric_eigen};
use symparam_losses::Robust;

/// Noise below this share of the largest is not resolved by the eigenvalues of its covariance.
const FAINT: f64 = 1e-6;
/// A residual within this many error bars is noise of that size.
const CREDIBLE: f64 = 4.0;
/// Means over normal noise are sums of this many terms, up to this many standard deviations.
const QUADRATURE: (usize, f64) = (4000, 8.0);

/// What is known of the residuals' noise.
#[derive(Debug, Clone)]
pub enum Scatter {
    /// Each is in units of its own error bar, and they are fitted under this loss or as plain squares.
    ErrorBars(Option<Robust>),
    /// They come in independent groups.
    Groups {
        /// That of ψ in one group.
        covariance: Mat<f64>,
        /// The mean ψ′ of each member, unless the loss is plain squares.
        slopes: Option<Vec<f64>>,
    },
}

/// The mean of an even function over the standard normal distribution.
fn normal_mean(function: impl Fn(f64) -> f64) -> f64 {
    let (count, reach) = QUADRATURE;
    let width = reach / count as f64;
    let term = |x: f64| function(x) * (-0.5 * x * x).exp();
    let sum: f64 = (0..count).map(|at| term((at as f64 + 0.5) * width)).sum();
    sum * width * (2.0 / std::f64::consts::PI).sqrt()
}

/// For each residual in error bars, ψ′ and ψ². A credible one has their means over its noise, which
/// few residuals would give poorly; an outlier has its own.
fn moments(robust: Robust, residuals: &[f64]) -> (Vec<f64>, Vec<f64>) {
    // By parts, the mean of ψ′ is that of x·ψ, which is smooth at any scale of the loss.
    let usual =
        (normal_mean(|x| x * robust.influence(x)), normal_mean(|x| robust.influence(x).powi(2)));
    let own = |&residual: &f64| match residual.abs() <= CREDIBLE {
        true => usual,
        false => (robust.curvature(residual).max(0.0), robust.influence(residual).powi(2)),
    };
    residuals.iter().map(own).unzip()
}

/// The rows, each times its factor. The factors repeat if they are fewer.
fn scale_rows(a: MatRef<'_, f64>, factors: &[f64]) -> Mat<f64> {
    Mat::from_fn(a.nrows(), a.ncols(), |i, j| factors[i % factors.len()] * a[(i, j)])
}

/// (Uᵀ·ψ′·U)⁻¹. A direction that only outliers see has hardly any curvature, and so a large error.
fn gain(changes: MatRef<'_, f64>, sloped: &Mat<f64>) -> Option<Mat<f64>> {
    let (values, vectors) =
        symmetric_eigen(product(changes.transpose(), sloped.as_ref()).as_ref())?;
    let inverse = scale_columns(vectors.as_ref(), |j| values[j].max(f64::EPSILON).recip());
    Some(product(inverse.as_ref(), vectors.transpose()))
}

impl Scatter {
    /// For the changes U of these residuals: a root R of the covariance of the fit's move along them,
    /// unless that is the identity; and the map from a change of the residuals to R⁻¹ times its move.
    pub(super) fn whiten(
        &self,
        residuals: &[f64],
        changes: MatRef<'_, f64>,
    ) -> Option<(Option<Mat<f64>>, Mat<f64>)> {
        let (slopes, image) = match self {
            _ if changes.ncols() == 0 => return Some((None, changes.transpose().to_owned())),
            Self::ErrorBars(None) => return Some((None, changes.transpose().to_owned())),
            Self::ErrorBars(Some(robust)) => {
                let (slopes, variances) = moments(*robust, residuals);
                (Some(slopes), scale_rows(changes, &variances))
            }
            Self::Groups { covariance, slopes } => {
                let (n, mut image) = (covariance.nrows(), changes.to_owned());
                for first in (0..changes.nrows()).step_by(n) {
                    let own = product(covariance.as_ref(), changes.subrows(first, n));
                    image.subrows_mut(first, n).copy_from(own);
                }
                (slopes.clone(), image)
            }
        };
        let mut covariance = product(changes.transpose(), image.as_ref());
        let mut moves = changes.transpose().to_owned();
        if let Some(slopes) = slopes {
            let sloped = scale_rows(changes, &slopes);
            let gain = gain(changes, &sloped)?;
            covariance =
                product(product(gain.as_ref(), covariance.as_ref()).as_ref(), gain.as_ref());
            moves = product(gain.as_ref(), sloped.transpose());
        }
        let (variances, vectors) = symmetric_eigen(covariance.as_ref())?;
        let deviation = |j: usize| variances[j].max(0.0).sqrt();
        let least = FAINT * largest((0..variances.len()).map(deviation));
        let inverse = scale_columns(vectors.as_ref(), |j| deviation(j).max(least).recip());
        let root = scale_columns(vectors.as_ref(), deviation);
        Some((Some(root), product(inverse.transpose(), moves.as_ref())))
    }
}

#[cfg(test)]
mod tests {
    use symparam_losses::RobustLoss;

    use super::*;

    /// The variance of a robust mean of normal noise, over that of the plain mean.
    fn variance(loss: RobustLoss, scale: f64) -> f64 {
        let scatter = Scatter::ErrorBars(Some(Robust::new(loss, scale).unwrap()));
        let (root, _) = scatter.whiten(&[0.0; 4], Mat::full(4, 1, 0.5).as_ref()).unwrap();
        root.unwrap()[(0, 0)].powi(2)
    }

    #[test]
    fn the_efficiencies_are_those_of_the_tables() {
        assert!((variance(RobustLoss::Huber, 1.345) * 0.95 - 1.0).abs() < 1e-3);
        assert!((variance(RobustLoss::Cauchy, 2.385) * 0.95 - 1.0).abs() < 1e-3);
        // The mean and the median.
        assert!((variance(RobustLoss::Arctan, 1e6) - 1.0).abs() < 1e-9);
        assert!((variance(RobustLoss::SoftL1, 1e-9) - std::f64::consts::FRAC_PI_2).abs() < 1e-3);
    }
}
