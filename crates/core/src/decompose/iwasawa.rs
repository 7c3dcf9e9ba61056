//! The Iwasawa decomposition.

use faer::{Mat, MatRef, c64};

use super::unitary;
use super::verify::require_factors;
use crate::field::{Algebra, Real};
use crate::linalg::{product, realify, scale_columns, solve_triangular};
use crate::{Error, Factorizer, Result};

/// H = K·A·N with all three symplectic: K orthogonal, A = diag(a, 1/a) positive, and
/// N = \[U, U·S; 0, U⁻ᵀ\] with U unit upper triangular and S symmetric.
#[derive(Debug, Clone)]
pub struct Iwasawa {
    factors: [Mat<f64>; 3],
    residual: f64,
}

impl Iwasawa {
    /// The decomposition of a symplectic H.
    ///
    /// # Errors
    /// H is not 2d×2d, finite and symplectic, or so large that its small part is lost.
    pub fn of(h: MatRef<'_, f64>) -> Result<Self> {
        Self::within(h, crate::DEFAULT_TOLERANCE)
    }

    /// The same for an H whose defect is within this tolerance.
    ///
    /// # Errors
    /// Those of [`Self::of`].
    pub fn within(h: MatRef<'_, f64>, tolerance: f64) -> Result<Self> {
        Factorizer::new(Real).with_tolerance(tolerance).hidden_defect(h)?;
        // As complex vectors q + ip, the first d columns are a unitary matrix times a real triangle.
        let d = h.nrows() / 2;
        let k = realify(
            unitary(Mat::from_fn(d, d, |i, j| c64::new(h[(i, j)], h[(d + i, j)])).as_ref())
                .as_ref(),
        );
        let top = product(k.subcols(0, d).transpose(), h);
        let a: Vec<f64> = (0..d).map(|i| top[(i, i)]).collect();
        if !a.iter().all(|entry| entry.is_normal() && *entry > 0.0) {
            return Err(Error::Invalid(
                "the first d columns are dependent to working precision".into(),
            ));
        }
        let u =
            Mat::from_fn(d, d, |i, j| if i < j { top[(i, j)] / a[i] } else { f64::from(i == j) });
        let mut dual = Mat::identity(d, d);
        solve_triangular(u.transpose(), dual.as_mut(), false);
        // U·S·Uᵀ is symmetric, and each pair of its entries is better known in the row with the larger a.
        let rows = product(top.subcols(d, d), u.transpose());
        let symmetric = Mat::from_fn(d, d, |i, j| {
            if (a[i], j) >= (a[j], i) { rows[(i, j)] / a[i] } else { rows[(j, i)] / a[j] }
        });
        let n = faer::concat![
            [u, product(symmetric.as_ref(), dual.as_ref())],
            [Mat::<f64>::zeros(d, d), dual]
        ];
        let scale = |j: usize| if j < d { a[j] } else { a[j - d].recip() };
        let residual = Real
            .residual(product(scale_columns(k.as_ref(), scale).as_ref(), n.as_ref()).as_ref(), h);
        require_factors("Iwasawa decomposition", residual, tolerance)?;
        Ok(Self {
            factors: [k, Mat::from_fn(2 * d, 2 * d, |i, j| if i == j { scale(j) } else { 0.0 }), n],
            residual,
        })
    }

    /// The orthogonal factor.
    pub fn k(&self) -> MatRef<'_, f64> {
        self.factors[0].as_ref()
    }

    /// The diagonal factor.
    pub fn a(&self) -> MatRef<'_, f64> {
        self.factors[1].as_ref()
    }

    /// The triangular factor.
    pub fn n(&self) -> MatRef<'_, f64> {
        self.factors[2].as_ref()
    }

    /// ‖product − H‖ / ‖H‖.
    pub fn residual(&self) -> f64 {
        self.residual
    }
}
