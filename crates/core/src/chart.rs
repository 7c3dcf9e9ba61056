//! The chart of a set's shear parameters: for the whole group, the paper's five factors. It
//! serves `symparam-trainer`, and is not a public interface.

use faer::{Mat, MatMut, MatRef};

use crate::field::{Algebra, Real};
use crate::linalg::{invert, symmetric_eigen, turn, turn_columns};
use crate::shears::{Shears, Workspace};
use crate::{Factorizer, Params, Result, Set, packed};

/// Five-factor parameters of the identity from which a loss with this gradient falls at once.
///
/// All parameters of the identity are U(W)·L(0)·U(−W), and they can move the upper-left block only
/// by matrices that W symmetrizes. So W is taken from Algorithm 1 on a step down the gradient,
/// with its eigenvalues set to ±1 for the condition of the chart.
pub fn identity_facing(gradient: MatRef<'_, f64>, seed: u64) -> Option<Params> {
    /// The step's norm. Below 1, it keeps the block nonsingular.
    const STEP: f64 = 0.5;
    let d = gradient.nrows() / 2;
    let descent = gradient.submatrix(d, d, d, d).transpose() - gradient.submatrix(0, 0, d, d);
    let block = Real.identity(d) + &descent * faer::Scale(STEP / descent.norm_l2());
    let mut h = Mat::zeros(2 * d, 2 * d);
    h.submatrix_mut(d, d, d, d).copy_from(invert(block.transpose())?);
    h.submatrix_mut(0, 0, d, d).copy_from(block);
    let four = Factorizer::new(Real).with_seed(seed).four(h.as_ref()).ok()?;
    let [w] = Real.spectral(four.factors()[1].block(), &[f64::signum])?.try_into().ok()?;
    let blocks = [-1.0, 0.0, 1.0, 0.0]
        .into_iter()
        .flat_map(|by| packed::pack(w.as_ref()).map(move |entry| by * entry));
    Params::new(d, std::iter::repeat_n(0.0, d).chain(blocks).collect()).ok()
}

/// The singular matrix that the shortest shear I + s·J·w·wᵀ makes of a symplectic H.
///
/// That shear multiplies det(H − I) by 1 + s·wᵀKw, with K = (H − I)⁻¹·H·J. So w is the eigenvector
/// of the largest eigenvalue of K's symmetric part, in balanced units.
pub fn made_singular(h: MatRef<'_, f64>) -> Option<Mat<f64>> {
    let units = Real.units(h);
    let h = units.apply(h);
    let k = Real.left_quotient(
        Real.minus_identity(h.as_ref()).as_ref(),
        turn_columns(h.as_ref()).as_ref(),
    )?;
    let (values, vectors) = symmetric_eigen(k.as_ref())?;
    let at = if -values[0] > values[values.len() - 1] { 0 } else { values.len() - 1 };
    let w = vectors.subcols(at, 1);
    let moved = &h - &h * turn(w) * w.transpose() * faer::Scale(values[at].recip());
    Some(units.inverse().apply(moved.as_ref()))
}

/// θ ↦ H(θ) with its pullback, on buffers that are allocated once.
#[derive(Debug)]
pub struct ShearChart {
    set: Set,
    shears: Shears,
    workspace: Workspace<f64>,
    matrix: Vec<f64>,
    cotangent: Vec<f64>,
}

impl ShearChart {
    /// The chart of this set's 2d×2d members.
    pub fn new(set: Set, d: usize) -> Self {
        let (matrix, cotangent) = (vec![0.0; 4 * d * d], vec![0.0; 4 * d * d]);
        Self { set, shears: set.shears(d), workspace: Workspace::default(), matrix, cotangent }
    }

    /// The number of parameters.
    pub fn dimension(&self) -> usize {
        self.shears.len
    }

    /// Parameters of the member h, picked by the seed.
    ///
    /// # Errors
    /// h is no member, or has no accurate factors.
    pub fn coordinates(&self, h: MatRef<'_, f64>, seed: u64) -> Result<Vec<f64>> {
        let n = 2 * self.shears.d;
        if h == Mat::<f64>::identity(n, n) {
            return Ok(self.set.identity(self.shears.d, &mut crate::Random::new(seed)));
        }
        self.set.coordinates(h, seed)
    }

    /// H(θ).
    pub fn matrix(&self, params: &[f64]) -> Mat<f64> {
        self.shears.matrix(params)
    }

    /// f(H(θ)) and its gradient in θ. `f` returns its value and writes its gradient in H.
    pub fn evaluate(
        &mut self,
        params: &[f64],
        gradient: &mut [f64],
        f: impl FnOnce(MatRef<'_, f64>, MatMut<'_, f64>) -> f64,
    ) -> f64 {
        let n = 2 * self.shears.d;
        self.workspace.matrix(&self.shears, params, &mut self.matrix);
        let cotangent = MatMut::from_column_major_slice_mut(&mut self.cotangent, n, n);
        let value = f(MatRef::from_row_major_slice(&self.matrix, n, n), cotangent.transpose_mut());
        self.workspace.matrix_pullback(&self.shears, params, &mut self.cotangent, gradient);
        value
    }
}
