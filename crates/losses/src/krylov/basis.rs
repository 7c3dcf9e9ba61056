//! Lanczos' vectors, which are orthogonalized anew only where that is needed.

use faer::{Accum, Mat};
use symparam_core::Random;
use symparam_core::linalg::{axpy, gemm, inner, product};

use super::EQUAL;
use crate::Operator;

/// Overlaps of the basis vectors up to this are left, since they cannot show in an exact mode.
const ORTHOGONAL: f64 = 1e-2 * EQUAL;

/// Vectors that are orthonormal in M's inner product.
pub(super) struct Basis {
    pub vectors: Mat<f64>,
    /// Their sum with random weights. One product with it shows whether a new vector overlaps any of them.
    sketch: Mat<f64>,
    /// Whether the last vector did. The recurrence hands that on to the next.
    overlapped: bool,
}

impl Basis {
    pub fn with_room(n: usize, most: usize) -> Self {
        let mut vectors = Mat::with_capacity(n, most);
        vectors.resize_with(n, 0, |_, _| 0.0);
        Self { vectors, sketch: Mat::zeros(n, 1), overlapped: false }
    }

    pub fn push(&mut self, vector: &Mat<f64>, random: &mut Random) {
        let entries = vector.col_as_slice(0);
        self.vectors.resize_with(entries.len(), self.vectors.ncols() + 1, |i, _| entries[i]);
        axpy(self.sketch.col_as_slice_mut(0), random.normal(), entries);
    }

    /// Removes what rounding has left of the basis in a vector, and returns the vector's length.
    pub fn orthogonalize(&mut self, m: &dyn Operator, vector: &mut Mat<f64>) -> f64 {
        let image = m.apply(vector.as_ref());
        let length = |vector: &Mat<f64>| inner(vector, &image).max(0.0).sqrt();
        let whole = length(vector);
        let overlaps = inner(&self.sketch, &image).abs() > ORTHOGONAL * whole;
        if !(std::mem::replace(&mut self.overlapped, overlaps) || overlaps) {
            return whole;
        }
        let parts = product(self.vectors.transpose(), image.as_ref());
        gemm(vector.as_mut(), Accum::Add, self.vectors.as_ref(), parts.as_ref(), -1.0);
        length(vector)
    }
}
