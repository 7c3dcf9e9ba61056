//! Dense 2d×2d references.

use proptest::test_runner::{Config, RngSeed};
use symparam::faer::linalg::solvers::DenseSolveCore;
use symparam::faer::traits::ComplexField;
use symparam::faer::traits::math_utils as scalar;
use symparam::faer::{Mat, MatRef};
use symparam::{FactorKind, Factorization};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() }
}

pub fn transpose<T: ComplexField>(a: MatRef<'_, T>, conjugate: bool) -> Mat<T> {
    if conjugate { a.adjoint().to_owned() } else { a.transpose().cloned() }
}

pub fn factor<T: ComplexField>(kind: FactorKind, x: MatRef<'_, T>, conjugate: bool) -> Mat<T> {
    let d = x.nrows();
    let mut dense = Mat::identity(2 * d, 2 * d);
    match kind {
        FactorKind::Upper => dense.submatrix_mut(0, d, d, d).copy_from(x),
        FactorKind::Lower => dense.submatrix_mut(d, 0, d, d).copy_from(x),
        _ => {
            dense.submatrix_mut(0, 0, d, d).copy_from(x);
            let inverse = transpose(x, conjugate).partial_piv_lu().inverse();
            dense.submatrix_mut(d, d, d, d).copy_from(inverse);
        }
    }
    dense
}

/// The product, after checking that each shear's block is exactly symmetric.
pub fn product<T: ComplexField + Copy>(found: &Factorization<T>, conjugate: bool) -> Mat<T> {
    let dense = found.factors().iter().map(|f| {
        assert!(f.kind() == FactorKind::Diagonal || transpose(f.block(), conjugate) == f.block());
        factor(f.kind(), f.block(), conjugate)
    });
    dense.rev().reduce(|right, left| left * right).unwrap()
}

pub fn error<T: ComplexField<Real = f64>>(found: &Mat<T>, wanted: &Mat<T>) -> f64 {
    assert!(found.col_iter().all(|column| column.iter().all(scalar::is_finite)));
    (found - wanted).norm_l2() / wanted.norm_l2()
}

pub fn kinds<T: Copy>(found: &Factorization<T>) -> String {
    found.factors().iter().map(|f| format!("{:?}", f.kind()).remove(0)).collect()
}

pub fn block_diagonal(a: &Mat<f64>) -> Mat<f64> {
    factor(FactorKind::Diagonal, a.as_ref(), false)
}
