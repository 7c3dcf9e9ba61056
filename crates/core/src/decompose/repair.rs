//! The repair that keeps the tunes.

use faer::{Mat, MatRef};

use crate::columns::{self, DRIFT};
use crate::field::{Algebra, Defect, Real};
use crate::{Error, Result, Units};

/// A map whose HᵀJH is off by more than this is no symplectic one with an error.
const FARTHEST: f64 = 0.4;

/// The defect of a map and its balanced units, unless it is too far from the group.
pub(super) fn require_near(m: MatRef<'_, f64>) -> Result<(f64, Units)> {
    Real.validate(m)?;
    let units = Real.units(m);
    match Real.balanced_defect(units.apply(m).as_ref()) {
        Defect { relative, absolute }
            if absolute <= FARTHEST || (relative <= DRIFT && absolute < 1.0 - FARTHEST) =>
        {
            Ok((relative, units))
        }
        Defect { absolute, .. } => Err(Error::TooFar { defect: absolute, limit: FARTHEST }),
    }
}

/// The symplectic factor M·(M⁺M)^(−1/2) of a nearly symplectic map, with M⁺ = JᵀMᵀJ.
///
/// It commutes with every symplectic change of coordinates, so with units, and undoes a uniform
/// damping exactly. That is why it keeps the tunes, at a half-integer too, where the nearest matrix
/// in a norm does not.
///
/// ```
/// # use symparam_core as symparam;
/// use symparam::{decompose::Repair, faer::mat};
///
/// let repaired = Repair::of(mat![[0.0, 19.8], [-0.0495, 0.0]].as_ref())?;
/// assert!((repaired.matrix() - mat![[0.0, 20.0], [-0.05, 0.0]]).norm_max() < 1e-14);
/// # Ok::<(), symparam::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Repair {
    matrix: Mat<f64>,
    defects: [f64; 2],
}

impl Repair {
    /// The repair of M.
    ///
    /// # Errors
    /// M is not 2d×2d and finite, or too far from symplectic.
    pub fn of(m: MatRef<'_, f64>) -> Result<Self> {
        let (before, _) = require_near(m)?;
        // A step on mere rounding would only add its own.
        let goal = if before <= 0.5 * DRIFT { before } else { f64::EPSILON };
        match columns::restore(m, goal) {
            (matrix, after) if after <= crate::DEFAULT_TOLERANCE.min(before.max(DRIFT)) => {
                Ok(Self { matrix, defects: [before, after] })
            }
            (_, after) => Err(Error::Invalid(format!(
                "the matrix is too far from symplectic: its repair does not converge, and leaves the defect {after:.2e}"
            ))),
        }
    }

    /// The symplectic matrix.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.matrix.as_ref()
    }

    /// The [`defect`](crate::defect) of M.
    pub fn defect_before(&self) -> f64 {
        self.defects[0]
    }

    /// That of the result, which is its residual.
    pub fn defect(&self) -> f64 {
        self.defects[1]
    }
}
