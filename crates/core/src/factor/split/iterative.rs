//! Projection onto the symmetrizers by conjugate gradients, in O(d³) an iteration.
//!
//! It converges quickly where N has few distinct eigenvalues and short Jordan chains. Those are
//! the blocks with more than d symmetrizers, of which the staircase finds only a part.

use faer::{Mat, MatRef, Scale};

use super::space::Symmetrizers;
use crate::linalg::product;

/// Multiplications allowed for all projections together: a second or two.
const WORK: usize = 15_000_000_000;
/// The range of that allowance in iterations: short chains need the first at any size.
const ITERATIONS: (usize, usize) = (40, 8_000);
/// ‖N·W − W·Nᵀ‖ / ‖W‖ at which W is a symmetrizer, for N of unit scale.
const TOLERANCE: f64 = 4.0 * f64::EPSILON;
/// A residual that the adjoint shrinks by more than this is the rounding of N itself.
const STAGNATION: f64 = 1e-7;

pub(super) struct Iterative {
    n: Mat<f64>,
    iterations_left: usize,
}

impl Iterative {
    pub fn of(n: Mat<f64>) -> Self {
        let iterations_left = (WORK / (2 * n.nrows().pow(3))).clamp(ITERATIONS.0, ITERATIONS.1);
        Self { n, iterations_left }
    }

    /// N·W − W·Nᵀ of a symmetric W.
    fn apply(&self, w: MatRef<'_, f64>) -> Mat<f64> {
        let half = product(self.n.as_ref(), w);
        &half - half.transpose()
    }

    /// The adjoint, of a skew R.
    fn adjoint(&self, r: MatRef<'_, f64>) -> Mat<f64> {
        let half = product(self.n.transpose(), r);
        &half + half.transpose()
    }

    /// Conjugate gradients on the normal equations, from w.
    fn descend(&mut self, mut w: Mat<f64>) -> Option<Mat<f64>> {
        let mut residual = -self.apply(w.as_ref());
        let mut direction = self.adjoint(residual.as_ref());
        let mut square = direction.squared_norm_l2();
        while residual.norm_l2() > TOLERANCE * w.norm_l2()
            && square.sqrt() > STAGNATION * residual.norm_l2()
        {
            self.iterations_left = self.iterations_left.checked_sub(1)?;
            let image = self.apply(direction.as_ref());
            let length = Scale(square / image.squared_norm_l2());
            w += &direction * length;
            residual -= image * length;
            let gradient = self.adjoint(residual.as_ref());
            let previous = std::mem::replace(&mut square, gradient.squared_norm_l2());
            direction = gradient + direction * Scale(square / previous);
        }
        Some(w)
    }
}

impl Symmetrizers for Iterative {
    const STARTS: usize = 2;

    fn project(&mut self, w: MatRef<'_, f64>) -> Option<Mat<f64>> {
        // Where most of w is removed, what is left carries its rounding: a second pass cleans that.
        let rough = self.descend(w.to_owned())?;
        self.descend(rough)
    }
}
