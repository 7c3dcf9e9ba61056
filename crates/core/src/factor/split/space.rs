//! What the search asks of a way to make symmetrizers.

use faer::{Mat, MatRef};

use crate::linalg::product;

/// A linear space of symmetrizers.
pub(super) trait Symmetrizers {
    /// The random members from which the search starts.
    const STARTS: usize;

    /// The member near a symmetric w, or nothing once the time allowed is spent.
    fn project(&mut self, w: MatRef<'_, f64>) -> Option<Mat<f64>>;
}

/// q·a·qᵀ.
pub(super) fn congruence(q: MatRef<'_, f64>, a: MatRef<'_, f64>) -> Mat<f64> {
    product(product(q, a).as_ref(), q.transpose())
}
