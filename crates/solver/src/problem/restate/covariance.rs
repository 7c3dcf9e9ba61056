//! A covariance matrix as V = vacuum·(XXᵀ + LLᵀ), with X symplectic and L free.
//!
//! Those are just the V with V + i·vacuum·J ⪰ 0. Williamson's form X·diag(ν, ν)·Xᵀ with ν ≥ 1 has fewer
//! unknowns, but false minima: from a pure mode it can add noise only to both quadratures at once.

use faer::{Mat, MatRef, Scale};
use symparam_core::decompose::Williamson;
use symparam_core::linalg::{product, turn, turn_columns};

/// A start whose least symplectic eigenvalue is below the vacuum's by this share is a pure one, rounded.
const ROUNDING: f64 = 1e-6;
/// No mode starts with less noise than this, in vacua. The slope in L is zero at a pure state.
const LEAST_NOISE: f64 = 1e-4;

/// In the frame of the start's modes nothing has a unit. There the solver moves X from the identity, and
/// Z from zero, with L = root + Z.
#[derive(Debug, Clone)]
pub(super) struct Covariance {
    /// The modes, times the root of the vacuum.
    frame: Mat<f64>,
    root: Mat<f64>,
}

/// A·Bᵀ + B·Aᵀ.
fn symmetric_product(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
    let half = product(a, b.transpose());
    &half + half.transpose()
}

impl Covariance {
    /// For this start, or what is wrong with it.
    pub fn new(start: MatRef<'_, f64>, vacuum: f64) -> Result<Self, String> {
        if !(vacuum.is_normal() && vacuum > 0.0) {
            return Err(format!("the vacuum's variance is {vacuum}; expected a positive number"));
        }
        let form = Williamson::of(start).map_err(|error| error.to_string())?;
        let (values, n) = (form.eigenvalues(), start.nrows());
        if values[0] < vacuum * (1.0 - ROUNDING) {
            return Err(format!(
                "the state is not physical: its least symplectic eigenvalue is {:.6e}, and the vacuum's is {vacuum}; check the order and the vacuum",
                values[0]
            ));
        }
        // SᵀVS is diagonal, so the modes are the columns of S⁻ᵀ = J·S·Jᵀ.
        let s = form.s().map_err(|error| error.to_string())?;
        let frame = turn_columns(turn(s).as_ref()) * Scale(-vacuum.sqrt());
        let noise = |i: usize| (values[i % (n / 2)] / vacuum - 1.0).max(LEAST_NOISE);
        let root = Mat::from_fn(n, n, |i, j| if i == j { noise(i).sqrt() } else { 0.0 });
        Ok(Self { frame, root })
    }

    /// The starts of X and of Z.
    pub fn starts(&self) -> [Mat<f64>; 2] {
        let n = self.root.nrows();
        [Mat::identity(n, n), Mat::zeros(n, n)]
    }

    /// The number of directions of X and Z that leave V as it is: as many as Z has entries.
    pub fn redundant(&self) -> usize {
        self.root.nrows() * self.root.ncols()
    }

    /// The F with V = FFᵀ.
    fn factor(&self, [x, z]: [MatRef<'_, f64>; 2]) -> Mat<f64> {
        product(self.frame.as_ref(), faer::concat![[x, &self.root + z]].as_ref())
    }

    pub fn value(&self, at: [MatRef<'_, f64>; 2]) -> Mat<f64> {
        let factor = self.factor(at);
        symmetric_product(factor.as_ref(), factor.as_ref()) * Scale(0.5)
    }

    /// The change of V for these changes of X and Z.
    pub fn push(&self, at: [MatRef<'_, f64>; 2], [x, z]: [MatRef<'_, f64>; 2]) -> Mat<f64> {
        let change = product(self.frame.as_ref(), faer::concat![[x, z]].as_ref());
        symmetric_product(change.as_ref(), self.factor(at).as_ref())
    }

    /// The gradients in X and in Z, side by side, from that in the entries of V.
    pub fn pull(&self, at: [MatRef<'_, f64>; 2], gradient: MatRef<'_, f64>) -> Mat<f64> {
        let in_factor =
            product((gradient + gradient.transpose()).as_ref(), self.factor(at).as_ref());
        product(self.frame.transpose(), in_factor.as_ref())
    }
}
