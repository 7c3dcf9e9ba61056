//! Losses f(H) over symplectic matrices.
//!
//! | objective | f(H), with X the first k column pairs of H |
//! |---|---|
//! | [`Nearest`] | ‖H − A‖² |
//! | [`Mean`] | Σ‖H − Aᵢ‖² / N |
//! | [`Trace`] | tr(XᵀMX), or Brockett's weighted form |
//! | [`Psd`] | ‖S − XX⁺S‖² |
//! | [`Regression`] | ‖H·inputs − outputs‖² |
//! | [`Closure`] | any burn closure |
//!
//! All matrices are in xxpp order. [`gradient_error`] checks a hand-written gradient, and
//! [`problems`] makes cases with known answers.

mod check;
mod closure;
mod columns;
mod error;
mod nearest;
pub mod problems;
mod psd;
mod regression;
mod trace;

use faer::{Mat, MatMut, MatRef};

pub use check::gradient_error;
pub use closure::Closure;
pub use error::{Error, Result};
pub use nearest::{Mean, Nearest};
pub use psd::Psd;
pub use regression::Regression;
pub use trace::Trace;

/// A smooth function of a 2d×2d matrix, to be minimized over symplectic ones.
pub trait Objective {
    /// Half the size of the matrix.
    fn d(&self) -> usize;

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

    /// A value that f is never below. Without one, a run whose matrix grows without end is
    /// reported as diverged.
    fn lower_bound(&self) -> Option<f64> {
        None
    }

    /// What the solver may assume of f's second derivative. It bears on speed alone.
    fn curvature(&self) -> Curvature<'_> {
        Curvature::Unknown
    }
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
