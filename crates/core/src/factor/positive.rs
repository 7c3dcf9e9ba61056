//! Algorithm 2: positive definite symplectic matrices.

use faer::MatRef;

use super::result::multiply;
use super::{Factor, Factorization, Factorizer, blocks};
use crate::field::Field;
use crate::{Error, Result};

/// An eigenvalue of S = √(P + P⁻¹ − I), from one of P.
fn outer(p: f64) -> f64 {
    (p + p.recip() - 1.0).sqrt()
}

/// An eigenvalue of T = (P − S)(P + P⁻¹)⁻¹, from one of P.
fn middle(p: f64) -> f64 {
    (p - outer(p)) / (p + p.recip())
}

impl<F: Field> Factorizer<F> {
    /// Algorithm 2: H = LᵀL with L = U(S)·L(T)·U(V), for positive definite H. The factors are
    /// those of L, and the residual is that of LᵀL.
    ///
    /// # Errors
    /// H is not symplectic or not positive definite, or the factors are not accurate.
    pub fn positive(&self, h: MatRef<'_, F::Scalar>) -> Result<Factorization<F::Scalar>> {
        // A symmetric matrix is balanced as it is.
        let (field, input) = (self.field, self.admit(h)?);
        self.check_positive(&input)?;
        let [p, b, ..] = blocks(h);
        let found = (|| {
            let [s, t] = field.spectral(p, &[outer, middle])?.try_into().ok()?;
            let v = field.minus_identity(field.left_quotient(p, b)?.as_ref());
            let factors = vec![Factor::upper(s), Factor::lower(t), Factor::upper(v)];
            let l = multiply(field, &factors)?;
            let product = field.product(field.transpose(l.as_ref()).as_ref(), l.as_ref());
            Some(Factorization {
                factors,
                residual: field.residual(product.as_ref(), h),
                hidden_defect: self.hidden(&input),
            })
        })();
        let found = found.ok_or(Error::SingularBlock)?;
        input.accept(found.residual).map(|()| found)
    }
}
