//! The real symplectic group: its form, membership and inverse.

use faer::{Mat, MatRef};

use crate::field::{Algebra, Real};
use crate::{Error, Result, Units};

/// The default limit on the [`defect`]: half the digits of f64. It accepts maps from tracking
/// codes (about 1e-11) and refuses those with physical damping (1e-5 and more).
pub const DEFAULT_TOLERANCE: f64 = 1e-8;

/// The d of a 2d×2d matrix.
///
/// # Errors
/// The matrix is empty, not square or of odd size.
pub fn half_size<T>(h: MatRef<'_, T>) -> Result<usize> {
    let (rows, columns) = h.shape();
    if rows == 0 || rows != columns || rows % 2 == 1 {
        return Err(Error::Shape { rows, columns });
    }
    Ok(rows / 2)
}

/// J = \[0, I; −I, 0\], of size 2d×2d.
pub fn j(d: usize) -> Mat<f64> {
    let mut j = Mat::zeros(2 * d, 2 * d);
    (0..d).for_each(|i| (j[(i, d + i)], j[(d + i, i)]) = (1.0, -1.0));
    j
}

/// How far H (in xxpp order) is from symplectic:
/// max over i, j of |(HᵀJH − J)ᵢⱼ| / max(1, ‖hᵢ‖‖hⱼ‖), the hᵢ being its columns.
/// H is first balanced, on each side, by canonical units diag(s, 1/s).
///
/// An absolute measure would reject valid strongly squeezed matrices. One scaled by ‖H‖², or one
/// in the given units, would let one large entry hide real errors.
///
/// # Errors
/// The matrix is not 2d×2d, or not finite.
pub fn defect(h: MatRef<'_, f64>) -> Result<f64> {
    Real.validate(h)?;
    Ok(Real.defect(h))
}

/// The units in which a finite 2d×2d map is balanced.
#[doc(hidden)]
pub fn balancing_units(h: MatRef<'_, f64>) -> Units {
    Real.units(h)
}

/// H⁻¹ = JᵀHᵀJ of a symplectic H: moves and signs, so it is exact. The same formula gives the
/// symplectic left inverse of 2d×2k columns.
///
/// # Errors
/// A size is odd.
pub fn inverse(h: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let (rows, columns) = h.shape();
    if rows % 2 == 1 || columns % 2 == 1 {
        return Err(Error::Shape { rows, columns });
    }
    let (d, k) = (rows / 2, columns / 2);
    Ok(Mat::from_fn(columns, rows, |row, column| {
        let entry = h[((column + d) % rows, (row + k) % columns)];
        if (row < k) == (column < d) { entry } else { -entry }
    }))
}
