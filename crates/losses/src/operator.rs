//! Positive definite matrices, known by what they do.

use std::fmt::Debug;

use faer::{Mat, MatRef};
use symparam_core::linalg::{axpy, dot, product, solve_triangular};

use crate::Pencil;

/// Conjugate gradients stop at this share of the residual. A metric needs few digits, but its solve
/// must be nearly linear.
const RESIDUAL: f64 = 1e-10;
/// Rounding delays them beyond the size of the matrix, by up to about this factor.
const DELAY: usize = 4;

/// A symmetric positive definite matrix M.
///
/// ```
/// # use symparam_losses as symparam_objectives;
/// use faer::{Mat, MatRef};
/// use symparam_objectives::Operator;
///
/// /// diag(1, 2, ..., 100)
/// #[derive(Debug)]
/// struct Ramp;
///
/// impl Operator for Ramp {
///     fn size(&self) -> usize {
///         100
///     }
///
///     fn apply(&self, x: MatRef<'_, f64>) -> Mat<f64> {
///         Mat::from_fn(100, x.ncols(), |i, j| (i + 1) as f64 * x[(i, j)])
///     }
/// }
///
/// assert!((Ramp.solve(Mat::ones(100, 1).as_ref())[(49, 0)] - 0.02).abs() < 1e-9);
/// ```
pub trait Operator: Debug + Send + Sync {
    /// Its rows, and its columns.
    fn size(&self) -> usize;

    /// M·X.
    fn apply(&self, x: MatRef<'_, f64>) -> Mat<f64>;

    /// M⁻¹·B. The default is conjugate gradients; a factorization, or any symmetric positive
    /// definite approximation of the inverse, is usually much quicker.
    fn solve(&self, b: MatRef<'_, f64>) -> Mat<f64> {
        let (mut x, mut residual, mut direction) =
            (Mat::zeros(b.nrows(), b.ncols()), b.to_owned(), b.to_owned());
        let square = |a: &Mat<f64>, j: usize| dot(a.col_as_slice(j), a.col_as_slice(j));
        let goals: Vec<f64> =
            (0..b.ncols()).map(|j| RESIDUAL * RESIDUAL * square(&residual, j)).collect();
        for _ in 0..DELAY * self.size() {
            let open: Vec<usize> =
                (0..b.ncols()).filter(|&j| square(&residual, j) > goals[j]).collect();
            if open.is_empty() {
                break;
            }
            let image = self.apply(direction.as_ref());
            for j in open {
                let before = square(&residual, j);
                let length = before / dot(direction.col_as_slice(j), image.col_as_slice(j));
                axpy(x.col_as_slice_mut(j), length, direction.col_as_slice(j));
                axpy(residual.col_as_slice_mut(j), -length, image.col_as_slice(j));
                let kept = square(&residual, j) / before;
                let entries =
                    direction.col_as_slice_mut(j).iter_mut().zip(residual.col_as_slice(j));
                entries.for_each(|(entry, residual)| *entry = residual + kept * *entry);
            }
        }
        x
    }

    /// The lower triangular L with M = L·Lᵀ, or a column with the entries of a diagonal M, if it has either.
    #[doc(hidden)]
    fn root(&self) -> Option<Mat<f64>> {
        None
    }

    /// A factor of M − σ·iJ for this σ, if it can make one.
    #[doc(hidden)]
    fn pencil(&self, _shift: f64) -> Option<Pencil> {
        None
    }
}

/// A diagonal matrix.
#[derive(Debug)]
pub(crate) struct Diagonal(pub Vec<f64>);

impl Diagonal {
    fn rescaled(&self, x: MatRef<'_, f64>, by: impl Fn(f64, f64) -> f64) -> Mat<f64> {
        let mut out = x.to_owned();
        for j in 0..x.ncols() {
            let column = out.col_as_slice_mut(j).iter_mut();
            column.zip(&self.0).for_each(|(entry, &own)| *entry = by(*entry, own));
        }
        out
    }
}

impl Operator for Diagonal {
    fn size(&self) -> usize {
        self.0.len()
    }

    fn apply(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        self.rescaled(x, |entry, own| entry * own)
    }

    fn solve(&self, b: MatRef<'_, f64>) -> Mat<f64> {
        self.rescaled(b, |entry, own| entry / own)
    }

    fn root(&self) -> Option<Mat<f64>> {
        Some(Mat::from_fn(self.0.len(), 1, |i, _| self.0[i]))
    }
}

/// A dense matrix L·Lᵀ.
#[derive(Debug)]
pub(crate) struct Dense {
    /// The lower triangular L.
    pub root: Mat<f64>,
    /// The product, where it is known more exactly than by multiplying.
    pub whole: Option<Mat<f64>>,
}

impl Operator for Dense {
    fn size(&self) -> usize {
        self.root.nrows()
    }

    fn apply(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        match &self.whole {
            Some(whole) => product(whole.as_ref(), x),
            None => product(self.root.as_ref(), product(self.root.transpose(), x).as_ref()),
        }
    }

    fn solve(&self, b: MatRef<'_, f64>) -> Mat<f64> {
        let mut x = b.to_owned();
        solve_triangular(self.root.as_ref(), x.as_mut(), false);
        // With X by rows, the way back also runs along L's columns, and need not copy them.
        let mut rows = x.transpose().to_owned();
        solve_triangular(self.root.as_ref(), rows.transpose_mut(), true);
        x.copy_from(rows.transpose());
        x
    }

    fn root(&self) -> Option<Mat<f64>> {
        Some(self.root.clone())
    }

    fn pencil(&self, shift: f64) -> Option<Pencil> {
        Pencil::dense(self.whole.as_ref()?, shift)
    }
}
