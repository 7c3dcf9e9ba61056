//! Passive matrices: orthogonal and symplectic. They are the real forms of unitary matrices.

use faer::{Mat, MatRef};

use crate::linalg::{complexify, polar_factor, product, realify};
use crate::{DEFAULT_TOLERANCE, Error, Result, columns};

/// The passive columns nearest to any 2d×2k matrix: the polar factor of its complex-linear part.
pub fn nearest_passive(a: MatRef<'_, f64>) -> Option<Mat<f64>> {
    Some(realify(polar_factor(complexify(a).as_ref())?.as_ref()))
}

/// Passive columns without their drift, if they are within the tolerance of that set.
///
/// # Errors
/// They are not symplectic, or not orthonormal.
pub fn admit_passive(x: MatRef<'_, f64>, tolerance: f64) -> Result<Mat<f64>> {
    columns::admit(x, tolerance)?;
    let error = (product(x.transpose(), x) - Mat::<f64>::identity(x.ncols(), x.ncols())).norm_max();
    let admitted = match error {
        ..=columns::DRIFT => Some(x.to_owned()),
        _ if error <= tolerance => nearest_passive(x),
        _ => None,
    };
    admitted.ok_or_else(|| {
        Error::Invalid(format!(
            "the matrix is not passive: XᵀX − I has an entry of {error:.2e}; the limit is {tolerance:e}"
        ))
    })
}

pub(super) fn check(h: MatRef<'_, f64>) -> Result<()> {
    crate::half_size(h)?;
    admit_passive(h, DEFAULT_TOLERANCE).map(drop)
}
