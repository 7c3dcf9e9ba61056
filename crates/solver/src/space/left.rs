//! A symplectic matrix that is moved from the left: X ↦ cay(JS)·X, with the symmetric S as coordinates.
//!
//! These are the same steps as those from the right, but of other lengths. Once X is large, a small
//! rotation from the left is an enormous step from the right.

use std::rc::Rc;

use faer::{Mat, Scale};
use symparam_core::linalg::{from_symmetric, product, solve, symmetric_len, to_symmetric, turn};

use super::Balance;

/// S is in the balanced units of the rows.
#[derive(Debug, Clone)]
pub(crate) struct Left {
    pub x: Rc<Mat<f64>>,
    pub units: Rc<Balance>,
}

impl Left {
    pub fn dimension(&self) -> usize {
        symmetric_len(self.x.nrows())
    }

    /// Takes the rows into balanced units (power 1), or back (power −1).
    fn in_units(&self, a: &Mat<f64>, power: i32) -> Mat<f64> {
        Mat::from_fn(a.nrows(), a.ncols(), |i, j| self.units.rows[i].powi(power) * a[(i, j)])
    }

    fn generator(&self, step: &[f64]) -> Mat<f64> {
        turn(to_symmetric(step, self.x.nrows()).as_ref())
    }

    /// c·X, for a c in balanced units.
    fn times(&self, c: &Mat<f64>) -> Mat<f64> {
        self.in_units(&product(c.as_ref(), self.in_units(&self.x, 1).as_ref()), -1)
    }

    pub fn push(&self, step: &[f64]) -> Mat<f64> {
        self.times(&self.generator(step))
    }

    pub fn pull(&self, ambient: &Mat<f64>, gradient: &mut [f64]) {
        let turned = -turn(self.in_units(ambient, -1).as_ref());
        from_symmetric(&product(turned.as_ref(), self.in_units(&self.x, 1).transpose()), gradient);
    }

    /// X + (I − c/2)⁻¹·c·X, with c = JS.
    pub fn retract(&self, step: &[f64], length: f64) -> Option<Self> {
        let (c, n) = (self.generator(step) * Scale(length), self.x.nrows());
        let denominator = Mat::<f64>::identity(n, n) - &c * Scale(0.5);
        let x = &*self.x + self.times(&solve(denominator.as_ref(), c.as_ref())?);
        x.is_all_finite().then(|| Self { x: Rc::new(x), units: self.units.clone() })
    }
}
