//! A semidefinite M has no Cholesky factor, and its trace may have no least value. M + σD has both,
//! for M's diagonal D, and nearly M's eigenvectors. The eigenvalues are then read from M itself.

use faer::{Mat, MatRef};
use symparam_core::Random;
use symparam_core::linalg::inner;

use crate::Operator;

/// σ. It is far enough above rounding for a factor to exist, and no unit changes it.
const SHARE: f64 = 1e-11;
/// Where xᵀMx is less than this share of xᵀ(M + σD)x, it is rounding.
pub(crate) const NULL: f64 = 1e-3;

/// The diagonal σD.
#[derive(Debug, Clone)]
pub(crate) struct Shift(Vec<f64>);

impl Shift {
    /// From M's diagonal. A zero there counts as the least other entry among the positions, or among
    /// the momenta.
    pub fn new(diagonal: &[f64]) -> Self {
        let of_half = |half: &[f64]| {
            let least = half.iter().copied().filter(|&entry| entry > 0.0).reduce(f64::min);
            half.iter().map(|entry| SHARE * entry.max(least.unwrap_or(1.0))).collect::<Vec<_>>()
        };
        let (positions, momenta) = diagonal.split_at(diagonal.len() / 2);
        Self([of_half(positions), of_half(momenta)].concat())
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.0.iter().enumerate().map(|(i, &entry)| (i, i, entry))
    }

    pub fn apply(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        Mat::from_fn(x.nrows(), x.ncols(), |i, j| self.0[i] * x[(i, j)])
    }

    /// tr(XᵀDX), which is the size of the terms of tr(XᵀMX).
    pub fn terms(&self, x: MatRef<'_, f64>) -> f64 {
        inner(&x.to_owned(), &self.apply(x)) / SHARE
    }

    /// Whether M owes its factor to rounding. One step of inverse iteration then finds a null vector.
    pub fn is_needed_by(&self, m: &dyn Operator) -> bool {
        let noise = Random::new(0).gaussian(m.size(), 1);
        let x =
            m.solve(Mat::from_fn(m.size(), 1, |i, _| self.0[i].sqrt() * noise[(i, 0)]).as_ref());
        inner(&x, &m.apply(x.as_ref())) <= NULL * inner(&x, &self.apply(x.as_ref()))
    }
}
