//! The 2d×2k matrix X of a symplectic matrix's first k column pairs, i and d + i.

use faer::{Mat, MatMut, MatRef};

use crate::{Error, Result};

pub(crate) fn check_count(k: usize, d: usize) -> Result<()> {
    if (1..=d).contains(&k) {
        return Ok(());
    }
    Err(Error::Invalid(format!("k is {k}; expected 1 to d = {d} column pairs")))
}

pub(crate) fn take(h: MatRef<'_, f64>, k: usize) -> Mat<f64> {
    let (mut x, d) = (Mat::zeros(h.nrows(), 2 * k), h.ncols() / 2);
    x.subcols_mut(0, k).copy_from(h.subcols(0, k));
    x.subcols_mut(k, k).copy_from(h.subcols(d, k));
    x
}

/// The pullback of [`take`]: X in its columns, and zeros elsewhere.
pub(crate) fn put(x: MatRef<'_, f64>, h: MatMut<'_, f64>) {
    let (k, d) = (x.ncols() / 2, h.ncols() / 2);
    for (half, columns) in <[_; 2]>::from(h.split_at_col_mut(d)).into_iter().zip([0, k]) {
        let (mut taken, mut rest) = half.split_at_col_mut(k);
        taken.copy_from(x.subcols(columns, k));
        rest.fill(0.0);
    }
}
