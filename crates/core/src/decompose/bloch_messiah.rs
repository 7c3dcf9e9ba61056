//! The Bloch-Messiah (Euler) and polar decompositions.

use faer::{Mat, MatRef, c64};

use super::verify::require_factors;
use super::{LEVEL, no_convergence, unitary};
use crate::field::{Algebra, Real};
use crate::linalg::{product, realify, scale_columns, symmetric_eigen};
use crate::{Factorizer, Result};

/// H = left·diag(eʳ, e⁻ʳ)·right, with both sides orthogonal and symplectic: two interferometers
/// around single-mode squeezers.
///
/// The sides are orthogonal and symplectic to rounding, for equal and zero squeezings too. What is
/// orthogonal depends on the units, so this is for matrices in natural ones.
#[derive(Debug, Clone)]
pub struct BlochMessiah {
    left: Mat<f64>,
    squeezings: Vec<f64>,
    right: Mat<f64>,
    residual: f64,
}

/// H = orthogonal·positive, with both symplectic.
#[derive(Debug, Clone)]
pub struct Polar {
    orthogonal: Mat<f64>,
    positive: Mat<f64>,
    residual: f64,
}

/// The descending σ and the unitary W with W·diag(σ)·Wᵀ the symmetric part of z (Takagi).
///
/// The columns of W are the eigenvectors of u ↦ z·ū with the eigenvalues σ. Rounding mixes those
/// with the ones for −σ only where σ is rounding too, and there any unitary completion serves.
fn takagi(z: &Mat<c64>) -> Result<(Vec<f64>, Mat<c64>)> {
    let d = z.nrows();
    let mut real = Mat::zeros(2 * d, 2 * d);
    for (i, j) in (0..d).flat_map(|j| (0..d).map(move |i| (i, j))) {
        let entry = 0.5 * (z[(i, j)] + z[(j, i)]);
        (real[(i, j)], real[(d + i, j)], real[(d + i, d + j)]) = (entry.re, entry.im, -entry.re);
    }
    let (values, vectors) = symmetric_eigen(real.as_ref()).ok_or_else(no_convergence)?;
    let top = Mat::from_fn(d, d, |i, j| {
        c64::new(vectors[(i, 2 * d - 1 - j)], vectors[(d + i, 2 * d - 1 - j)])
    });
    Ok((values.iter().rev().take(d).map(|value| value.max(0.0)).collect(), unitary(top.as_ref())))
}

impl BlochMessiah {
    /// The decomposition of a symplectic H.
    ///
    /// # Errors
    /// H is not 2d×2d, finite and symplectic, or the factors do not reproduce it.
    pub fn of(h: MatRef<'_, f64>) -> Result<Self> {
        Self::within(h, crate::DEFAULT_TOLERANCE)
    }

    /// The same for an H whose defect is within this tolerance.
    ///
    /// # Errors
    /// Those of [`Self::of`].
    pub fn within(h: MatRef<'_, f64>, tolerance: f64) -> Result<Self> {
        Factorizer::new(Real).with_tolerance(tolerance).hidden_defect(h)?;
        // On z = q + ip, H is α·z + β·z̄ with α = W·cosh r·V, and α·βᵀ = W·(sinh 2r)/2·Wᵀ.
        let d = h.nrows() / 2;
        let [mut alpha, mut beta] = [1.0, -1.0].map(|sign| {
            Mat::from_fn(d, d, |i, j| {
                0.5 * c64::new(
                    h[(i, j)] + sign * h[(d + i, d + j)],
                    h[(d + i, j)] - sign * h[(i, d + j)],
                )
            })
        });
        let (mut left, mut squeezings) = (Mat::<c64>::identity(d, d), Vec::new());
        while squeezings.len() < d {
            let (done, rest) = (squeezings.len(), d - squeezings.len());
            let (values, w) =
                takagi(&product(alpha.subrows(done, rest), beta.subrows(done, rest).transpose()))?;
            let adjoint = w.adjoint().to_owned();
            let resolved = values.iter().take_while(|&&value| 1.0 + value >= LEVEL * values[0]);
            squeezings.extend(resolved.map(|value| 0.5 * (2.0 * value).asinh()));
            // Of β, only the rows of a later pass are needed.
            for (rows, from) in [(&mut alpha, done), (&mut beta, squeezings.len())] {
                let turned =
                    product(adjoint.subrows(from - done, d - from), rows.subrows(done, rest));
                rows.subrows_mut(from, d - from).copy_from(turned);
            }
            let turned = if done == 0 { w } else { product(left.subcols(done, rest), w.as_ref()) };
            left.subcols_mut(done, rest).copy_from(turned);
        }
        (1..d).for_each(|i| squeezings[i] = squeezings[i].min(squeezings[i - 1]));
        let (left, right) =
            (realify(left.as_ref()), realify(unitary(alpha.transpose()).transpose()));
        let found = Self { left, squeezings, right, residual: 0.0 };
        let residual = Real.residual(
            product(found.squeezed(found.left.as_ref()).as_ref(), found.right.as_ref()).as_ref(),
            h,
        );
        require_factors("Bloch-Messiah decomposition", residual, tolerance)?;
        Ok(Self { residual, ..found })
    }

    /// a·diag(eʳ, e⁻ʳ).
    fn squeezed(&self, a: MatRef<'_, f64>) -> Mat<f64> {
        let d = self.squeezings.len();
        scale_columns(a, |j| {
            (if j < d { self.squeezings[j] } else { -self.squeezings[j - d] }).exp()
        })
    }

    /// The side that acts last.
    pub fn left(&self) -> MatRef<'_, f64> {
        self.left.as_ref()
    }

    /// The r ≥ 0, descending.
    pub fn squeezings(&self) -> &[f64] {
        &self.squeezings
    }

    /// The side that acts first.
    pub fn right(&self) -> MatRef<'_, f64> {
        self.right.as_ref()
    }

    /// ‖product − H‖ / ‖H‖.
    pub fn residual(&self) -> f64 {
        self.residual
    }
}

impl Polar {
    /// The decomposition of a symplectic H.
    ///
    /// # Errors
    /// Those of [`BlochMessiah::of`].
    pub fn of(h: MatRef<'_, f64>) -> Result<Self> {
        Self::within(h, crate::DEFAULT_TOLERANCE)
    }

    /// The same for an H whose defect is within this tolerance.
    ///
    /// # Errors
    /// Those of [`Self::of`].
    pub fn within(h: MatRef<'_, f64>, tolerance: f64) -> Result<Self> {
        let euler = BlochMessiah::within(h, tolerance)?;
        let orthogonal = product(euler.left(), euler.right());
        let positive = product(euler.squeezed(euler.right.transpose()).as_ref(), euler.right());
        let positive = Real.symmetrize(positive.as_ref());
        let residual = Real.residual(product(orthogonal.as_ref(), positive.as_ref()).as_ref(), h);
        require_factors("polar decomposition", residual, tolerance)?;
        Ok(Self { orthogonal, positive, residual })
    }

    /// The factor on the left.
    pub fn orthogonal(&self) -> MatRef<'_, f64> {
        self.orthogonal.as_ref()
    }

    /// The symmetric positive definite factor on the right, √(HᵀH).
    pub fn positive(&self) -> MatRef<'_, f64> {
        self.positive.as_ref()
    }

    /// ‖product − H‖ / ‖H‖.
    pub fn residual(&self) -> f64 {
        self.residual
    }
}
