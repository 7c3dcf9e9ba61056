//! Positive definite symplectic matrices: H = LᵀL with L = U(S)·L(T)·U(V), stored as V, T, S.

use faer::{Mat, MatRef};

use crate::field::{Algebra, Real};
use crate::linalg::product;
use crate::shears::{Shears, Side};
use crate::{Factorizer, Random, Result, packed};

pub(super) fn shears(d: usize) -> Shears {
    let mut shears = Shears::new(d).then_full(Side::Upper, 3);
    shears.list.extend(shears.transpose().list);
    shears
}

/// Algorithm 2's answer for the identity: S = I, T = 0, V = −I.
pub(super) fn identity(d: usize) -> Vec<f64> {
    let identity: Vec<f64> = packed::pack(Mat::identity(d, d).as_ref()).collect();
    [-1.0, 0.0, 1.0].iter().flat_map(|scale| identity.iter().map(move |one| scale * one)).collect()
}

pub(super) fn coordinates(factorizer: &Factorizer<Real>, h: MatRef<'_, f64>) -> Result<Vec<f64>> {
    let found = factorizer.positive(h)?;
    Ok(found.factors().iter().rev().flat_map(|factor| packed::pack(factor.block())).collect())
}

pub(super) fn sample(d: usize, random: &mut Random) -> Mat<f64> {
    let root = random.symplectic(d, 0.5);
    Real.symmetrize(product(root.transpose(), root.as_ref()).as_ref())
}
