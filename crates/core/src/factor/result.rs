//! Factors, and their product.

use faer::{Mat, MatRef};
use serde::Serialize;

use crate::field::Field;

/// The shape of a [`Factor`] with block X.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FactorKind {
    /// \[I, X; 0, I\], with X symmetric.
    Upper,
    /// \[I, 0; X, I\], with X symmetric.
    Lower,
    /// diag(X, X⁻ᵀ).
    Diagonal,
}

/// A symplectic factor, given by one d×d block.
#[derive(Debug, Clone)]
pub struct Factor<T> {
    kind: FactorKind,
    block: Mat<T>,
}

impl<T> Factor<T> {
    pub(super) fn upper(block: Mat<T>) -> Self {
        Self { kind: FactorKind::Upper, block }
    }

    pub(super) fn lower(block: Mat<T>) -> Self {
        Self { kind: FactorKind::Lower, block }
    }

    pub(super) fn diagonal(block: Mat<T>) -> Self {
        Self { kind: FactorKind::Diagonal, block }
    }

    pub(super) fn with_block(&self, block: Mat<T>) -> Self {
        Self { kind: self.kind, block }
    }

    /// Where the block stands.
    pub fn kind(&self) -> FactorKind {
        self.kind
    }

    /// The d×d block.
    pub fn block(&self) -> MatRef<'_, T> {
        self.block.as_ref()
    }
}

/// Factors of a matrix, with the residual of their product.
#[derive(Debug, Clone)]
pub struct Factorization<T> {
    pub(super) factors: Vec<Factor<T>>,
    pub(super) residual: f64,
    pub(super) hidden_defect: Option<f64>,
}

impl<T: Copy> Factor<T> {
    /// The 2d×2d matrix, or nothing for a singular diagonal one.
    #[doc(hidden)]
    pub fn matrix<F: Field<Scalar = T>>(&self, field: F) -> Option<Mat<T>> {
        multiply(field, std::slice::from_ref(self))
    }
}

impl<T: Copy> Factorization<T> {
    /// Multiplies the factors back and compares them with h.
    pub(super) fn of<F: Field<Scalar = T>>(
        field: F,
        factors: Vec<Factor<T>>,
        h: MatRef<'_, T>,
    ) -> Self {
        let residual = multiply(field, &factors)
            .map_or(f64::INFINITY, |product| field.residual(product.as_ref(), h));
        Self { factors, residual, hidden_defect: None }
    }

    /// The factors, from left to right.
    pub fn factors(&self) -> &[Factor<T>] {
        &self.factors
    }

    /// ‖product − H‖ / ‖H‖ in the Frobenius norm: the larger of that in balanced units and that in
    /// H's own. An entry that is zero in H counts in one of the two alone.
    pub fn residual(&self) -> f64 {
        self.residual
    }

    /// What [`Factorizer::hidden_defect`](crate::Factorizer::hidden_defect) says of the matrix.
    #[doc(hidden)]
    pub fn hidden_defect(&self) -> Option<f64> {
        self.hidden_defect
    }
}

/// The product of the factors, or nothing where a diagonal one is singular.
pub(super) fn multiply<F: Field>(
    field: F,
    factors: &[Factor<F::Scalar>],
) -> Option<Mat<F::Scalar>> {
    let (last, rest) = factors.split_last()?;
    let d = last.block.nrows();
    let shear = |corner: (usize, usize)| {
        Mat::from_fn(2 * d, 2 * d, |i, j| {
            match (usize::from(i >= d), usize::from(j >= d)) == corner {
                true => last.block[(i - corner.0 * d, j - corner.1 * d)],
                false => field.bit(i == j),
            }
        })
    };
    let start = match last.kind {
        FactorKind::Upper => shear((0, 1)),
        FactorKind::Lower => shear((1, 0)),
        FactorKind::Diagonal => left_multiply(field, last, field.identity(2 * d))?,
    };
    rest.iter().rev().try_fold(start, |h, factor| left_multiply(field, factor, h))
}

/// factor·h.
pub(super) fn left_multiply<F: Field>(
    field: F,
    factor: &Factor<F::Scalar>,
    mut h: Mat<F::Scalar>,
) -> Option<Mat<F::Scalar>> {
    let (x, d) = (factor.block(), factor.block.nrows());
    let (q, p) = h.split_at_row(d);
    let (q, p) = match factor.kind {
        FactorKind::Upper => (Some(field.sum(q, field.product(x, p).as_ref())), None),
        FactorKind::Lower => (None, Some(field.sum(p, field.product(x, q).as_ref()))),
        FactorKind::Diagonal => {
            (Some(field.product(x, q)), Some(field.solve(field.transpose(x).as_ref(), p)?))
        }
    };
    for (first_row, half) in [(0, q), (d, p)] {
        if let Some(half) = half {
            let target = h.as_mut().subrows_mut(first_row, d);
            faer::zip!(target, half.as_ref()).for_each(|faer::unzip!(old, new)| *old = *new);
        }
    }
    Some(h)
}
