//! Step 5 in a prime field, exactly.
//!
//! Let the columns of K be v, Nv, N²v, ... and the rows of L be uᵀ, uᵀN, ..., both spanning
//! invariant spaces of one dimension. If the Hankel matrix LK is nonsingular, K(LK)⁻¹Kᵀ
//! symmetrizes N on the span of K, and the kernel of L is an invariant complement to go on in.

use faer::{Mat, MatRef};

use crate::Random;
use crate::field::{Algebra, Echelon, Prime, rows};

/// Failures in a row before giving up. Even over GF(2), a few draws in a hundred succeed.
const DRAWS: usize = 10_000;

/// A nonsingular symmetric W with N·W symmetric.
pub(crate) fn symmetrizer(
    field: Prime,
    n: MatRef<'_, u64>,
    random: &mut Random,
) -> Option<Mat<u64>> {
    let d = n.nrows();
    let mut w = field.diagonal(&vec![0; d]);
    // The projector onto the part of the space that is not yet dealt with.
    let mut rest = field.identity(d);
    let mut left = d;
    while left > 0 {
        let (k, l, dual) = (0..DRAWS).find_map(|_| {
            let k = krylov(field, n, rest.as_ref(), random)?;
            let l = krylov(field, n.transpose(), rest.transpose(), random)?;
            (k.ncols() == l.ncols()).then_some(())?;
            let hankel = field.product(l.transpose(), k.as_ref());
            let dual = field.solve(hankel.as_ref(), k.transpose())?;
            Some((k, l, dual))
        })?;
        w = field.sum(w.as_ref(), field.product(k.as_ref(), dual.as_ref()).as_ref());
        rest = field
            .difference(rest.as_ref(), field.product(dual.transpose(), l.transpose()).as_ref());
        left -= k.ncols();
    }
    Some(w)
}

/// The independent columns v, Nv, N²v, ... for a random v in the range of `projector`.
fn krylov(
    field: Prime,
    n: MatRef<'_, u64>,
    projector: MatRef<'_, u64>,
    random: &mut Random,
) -> Option<Mat<u64>> {
    let d = n.nrows();
    let rows = rows(n);
    let seed = Mat::from_fn(d, 1, |_, _| random.below(field.modulus()));
    let mut vector = field.product(projector, seed.as_ref()).col_as_slice(0).to_vec();
    let (mut echelon, mut columns) = (Echelon::default(), Vec::new());
    while echelon.insert(field, vector.clone(), d) {
        let next = rows.iter().map(|row| field.dot(row, &vector)).collect();
        columns.push(std::mem::replace(&mut vector, next));
    }
    (!columns.is_empty()).then(|| Mat::from_fn(d, columns.len(), |i, j| columns[j][i]))
}
