//! Trace minimization, which finds symplectic eigenvalues.

use faer::{Mat, MatMut, MatRef, Scale, Side};
use symparam::linalg::{dot, product};

use crate::error::check_square;
use crate::{Curvature, Error, Objective, Result, columns};

/// The largest |Mᵢⱼ − Mⱼᵢ| / √(MᵢᵢMⱼⱼ) taken as rounding: enough for data that passed through f32.
const SYMMETRY_TOLERANCE: f64 = 1e-6;

/// tr(N·XᵀMX) over the first k column pairs X of H, with M positive definite and N = diag(w, w).
///
/// With all weights 1 the least value is twice the sum of M's k smallest symplectic eigenvalues.
/// With distinct weights (Brockett's form) the columns become the symplectic eigenvectors too,
/// the largest weight going to the smallest eigenvalue.
#[derive(Debug, Clone)]
pub struct Trace {
    m: Mat<f64>,
    /// R with M = RᵀR.
    root: Mat<f64>,
    /// The multiple of R that models the curvature. On the group a squeeze meets M twice: through
    /// the loss, and through the constraint.
    metric: Mat<f64>,
    weights: Vec<f64>,
}

impl Trace {
    /// tr(XᵀMX) over k column pairs.
    ///
    /// # Errors
    /// M is not 2d×2d, symmetric and positive definite, or k is not 1 to d.
    pub fn new(m: MatRef<'_, f64>, k: usize) -> Result<Self> {
        columns::check_count(k, check_square("M", m)?)?;
        Self::brockett(m, &vec![1.0; k])
    }

    /// Brockett's form, with one weight for each column pair.
    ///
    /// # Errors
    /// Those of [`Self::new`], and a weight that is not positive.
    pub fn brockett(m: MatRef<'_, f64>, weights: &[f64]) -> Result<Self> {
        let d = check_square("M", m)?;
        columns::check_count(weights.len(), d)?;
        if let Some(weight) = weights.iter().find(|weight| !weight.is_finite() || **weight <= 0.0) {
            return Err(Error::Invalid(format!("a weight is {weight}; expected positive numbers")));
        }
        for (i, j) in (0..2 * d).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let (lower, upper) = (m[(i, j)], m[(j, i)]);
            if (lower - upper).abs() > SYMMETRY_TOLERANCE * (m[(i, i)] * m[(j, j)]).abs().sqrt() {
                return Err(Error::Asymmetric {
                    row: i + 1,
                    column: j + 1,
                    entry: lower,
                    mirror: upper,
                });
            }
        }
        let m = Mat::from_fn(2 * d, 2 * d, |i, j| 0.5 * (m[(i, j)] + m[(j, i)]));
        let Ok(cholesky) = m.llt(Side::Lower) else {
            let least =
                m.self_adjoint_eigenvalues(Side::Lower).map_or(f64::NAN, |values| values[0]);
            return Err(Error::Invalid(format!(
                "M has the eigenvalue {least:.3e}; expected a positive definite matrix, \
                 since the trace has no least value otherwise"
            )));
        };
        let root = cholesky.L().transpose().to_owned();
        let metric = &root * Scale((2.0 * weights.iter().copied().fold(0.0, f64::max)).sqrt());
        Ok(Self { root, metric, m, weights: weights.to_vec() })
    }

    /// The k symplectic eigenvalues of XᵀMX, ascending. At a minimizer they are M's smallest.
    ///
    /// # Errors
    /// H has another size or is not finite.
    pub fn symplectic_eigenvalues(&self, h: MatRef<'_, f64>) -> Result<Vec<f64>> {
        if check_square("H", h)? != self.d() {
            return Err(Error::Invalid(format!(
                "H has {} rows, but M has {}",
                h.nrows(),
                self.m.nrows()
            )));
        }
        // With XᵀMX = CᵀC they are the singular values of C·J·Cᵀ, each twice.
        let k = self.weights.len();
        let qr = product(self.root.as_ref(), columns::take(h, k).as_ref()).qr();
        let (left, right) = qr.thin_R().split_at_col(k);
        let half = product(left, right.transpose());
        let values = (&half - half.transpose())
            .singular_values()
            .map_err(|_| Error::Invalid("the symplectic eigenvalues did not converge".into()))?;
        Ok(values.into_iter().rev().step_by(2).collect())
    }
}

impl Objective for Trace {
    fn d(&self) -> usize {
        self.m.nrows() / 2
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        let x = columns::take(h, self.weights.len());
        let mut image = product(self.m.as_ref(), x.as_ref());
        let mut sum = 0.0;
        for (j, weight) in self.weights.iter().chain(&self.weights).enumerate() {
            sum += weight * dot(x.col_as_slice(j), image.col_as_slice(j));
            image.col_as_slice_mut(j).iter_mut().for_each(|entry| *entry *= 2.0 * weight);
        }
        columns::put(image.as_ref(), gradient);
        sum
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    fn curvature(&self) -> Curvature<'_> {
        Curvature::Weighted(self.metric.as_ref())
    }
}
