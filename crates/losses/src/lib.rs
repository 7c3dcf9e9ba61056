//! The trait [`Objective`], and the losses that need no burn.
//!
//! The crate `symparam-objectives` has all of this under the same paths, and losses written in burn.
//! All matrices are in xxpp order.

mod check;
mod error;
mod function;
mod krylov;
mod metric;
mod nearest;
mod operator;
mod pencil;
pub mod problems;
mod psd;
mod reduction;
mod regression;
mod robust;
mod shift;
mod sparse;
mod substitution;
mod trace;
mod weighted;

use faer::{Mat, MatMut, MatRef};
use symparam_core::columns;

pub use check::gradient_error;
pub use error::{Error, Result};
pub use function::Function;
#[doc(hidden)]
pub use function::entries;
pub use metric::Metric;
pub use nearest::{Mean, Nearest};
pub use operator::Operator;
#[doc(hidden)]
pub use pencil::Pencil;
pub use psd::Psd;
#[doc(hidden)]
pub use reduction::Reduction;
pub use regression::Regression;
pub use robust::{Robust, RobustLoss, RobustNearest, RobustRegression};
pub use trace::Trace;
pub use weighted::WeightedNearest;

/// A smooth function of a 2d×2d matrix, to be minimized over symplectic ones.
pub trait Objective {
    /// Half the size of the matrix.
    fn d(&self) -> usize;

    /// The column pairs that f depends on: columns i and d + i, for i < k. Where k < d, a solver
    /// passes the 2d×2k matrix X of those columns in place of H, and a step costs O(dk²).
    fn pairs(&self) -> usize {
        self.d()
    }

    /// Returns f(H), and overwrites `gradient` with ∂f/∂H. Either may be stored by rows.
    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64;

    /// f(H) alone.
    fn value(&self, h: MatRef<'_, f64>) -> f64 {
        self.evaluate(h, Mat::zeros(h.nrows(), h.ncols()).as_mut())
    }

    /// A good symplectic start, where the objective knows a better one than the identity.
    fn start(&self) -> Option<Mat<f64>> {
        None
    }

    /// The first [`Self::pairs`] column pairs of a good start.
    fn start_columns(&self) -> Option<Mat<f64>> {
        let n = 2 * self.d();
        self.start()
            .filter(|h| h.shape() == (n, n))
            .map(|h| columns::take(h.as_ref(), self.pairs()))
    }

    /// Whether that start is known to lie by the least value, so that it is no saddle.
    fn starts_near_least(&self) -> bool {
        false
    }

    /// A value that f is never below. Without one, a run whose matrix grows without end is
    /// reported as diverged.
    fn lower_bound(&self) -> Option<f64> {
        None
    }

    /// What the solver may assume of f's second derivative. It bears on speed alone.
    fn curvature(&self) -> Curvature<'_> {
        Curvature::Unknown
    }

    /// A two-sided model of f's second derivative at x; by default that of [`Self::curvature`].
    /// Where there is none, the solver learns one from a few gradients.
    fn metric(&self, _x: MatRef<'_, f64>) -> Option<Metric> {
        match self.curvature() {
            Curvature::Unknown => None,
            Curvature::Frobenius => Some(Metric::default()),
            Curvature::Weighted(root) => Some(Metric::default().with_left_factor(root.transpose())),
        }
    }

    /// The derivative of the gradient at x along a step. Where there is none, second-order steps
    /// take differences, each of which counts as an evaluation.
    fn hessian(&self, _x: MatRef<'_, f64>, _step: MatRef<'_, f64>) -> Option<Mat<f64>> {
        None
    }

    /// Residuals r of its columns with f = ‖r‖², where Gauss-Newton steps suit it better than its metric.
    #[doc(hidden)]
    fn residuals(&self) -> Option<&dyn Function> {
        None
    }

    /// The loss under which those residuals count, if f is no sum of their squares.
    #[doc(hidden)]
    fn robust(&self) -> Option<Robust> {
        None
    }

    /// A smaller problem with the same minima, where it has one.
    #[doc(hidden)]
    fn reduction(&self) -> Option<Box<dyn Reduction>> {
        None
    }

    /// The size of terms that cancel in the loss and in its gradient alike. Their rounding is its noise.
    #[doc(hidden)]
    fn cancelled(&self, _x: MatRef<'_, f64>) -> f64 {
        0.0
    }
}

/// Evaluates a loss of k column pairs on those alone, or on a whole H.
#[doc(hidden)]
pub fn on_columns(
    h: MatRef<'_, f64>,
    gradient: MatMut<'_, f64>,
    k: usize,
    loss: impl FnOnce(&Mat<f64>) -> (f64, Mat<f64>),
) -> f64 {
    let (value, found) = loss(&columns::take(h, k));
    columns::put(found.as_ref(), gradient);
    value
}

/// The candidate with the least loss.
fn least(
    objective: &dyn Objective,
    candidates: impl IntoIterator<Item = Mat<f64>>,
) -> Option<Mat<f64>> {
    let valued = candidates.into_iter().map(|x| (objective.value(x.as_ref()), x));
    valued.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, x)| x)
}

/// A model of the quadratic term in f(H + Δ), for the solver's preconditioner.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Curvature<'a> {
    /// Some multiple of ‖Δ‖², which the solver estimates.
    Unknown,
    /// ‖Δ‖².
    Frobenius,
    /// ‖R·Δ‖² for this nonsingular 2d×2d R.
    Weighted(MatRef<'a, f64>),
}
