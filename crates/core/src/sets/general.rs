//! All symplectic matrices: H = U(diag v)·L(S4)·U(S3)·L(S2)·U(S1).

use faer::MatRef;

use crate::field::Real;
use crate::linalg::{product, scale_columns};
use crate::{Factorizer, Params, Random, Result, packed};

/// `count` full shears with the product I: U(W)·L(0)·U(−W), then zeros.
///
/// All zeros would be a saddle for every block-diagonal target, and W = I one for every rotation.
/// W is therefore a generic reflection, with eigenvalues of both signs.
pub(crate) fn identity_shears(d: usize, count: usize, random: &mut Random) -> Vec<f64> {
    let len = packed::len(d);
    let mut values = vec![0.0; count * len];
    if count >= 3 {
        let q = random.orthogonal(d);
        let signed = scale_columns(q.as_ref(), |j| if j % 2 == 0 { 1.0 } else { -1.0 });
        let w = product(signed.as_ref(), q.transpose());
        for (at, entry) in packed::pack(w.as_ref()).enumerate() {
            (values[at], values[2 * len + at]) = (-entry, entry);
        }
    }
    values
}

pub(super) fn identity(d: usize, random: &mut Random) -> Vec<f64> {
    [vec![0.0; d], identity_shears(d, 4, random)].concat()
}

pub(super) fn coordinates(factorizer: &Factorizer<Real>, h: MatRef<'_, f64>) -> Result<Vec<f64>> {
    Ok(Params::from_factors(&factorizer.five(h)?)?.values().to_vec())
}
