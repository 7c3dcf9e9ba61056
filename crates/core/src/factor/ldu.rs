//! The forms with a block-diagonal factor, and the shears that make them exist.

use faer::{Mat, MatRef};

use super::result::left_multiply;
use super::{Factor, Factorization, Factorizer, Input, blocks};
use crate::field::{Field, Shift};
use crate::{Error, Result};

/// Where the factor D = diag(P, P⁻ᵀ) stands in an LDU form (Property 3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Ldu {
    /// H = D·L·U.
    Left,
    /// H = L·D·U.
    #[default]
    Center,
    /// H = L·U·D.
    Right,
}

/// H = U(S)·R, with R symplectic and its upper-left block nonsingular.
#[derive(Debug, Clone)]
pub struct Regularization<T> {
    shear: Factor<T>,
    remainder: Mat<T>,
    residual: f64,
}

impl<T> Regularization<T> {
    /// The symmetric block S.
    pub fn shear(&self) -> MatRef<'_, T> {
        self.shear.block()
    }

    /// The 2d×2d matrix R.
    pub fn remainder(&self) -> MatRef<'_, T> {
        self.remainder.as_ref()
    }

    /// ‖U(S)·R − H‖ / ‖H‖.
    pub fn residual(&self) -> f64 {
        self.residual
    }
}

impl<F: Field> Factorizer<F> {
    /// Property 3: H as a lower shear, an upper shear and diag(P, P⁻ᵀ), P being H's upper-left
    /// block.
    ///
    /// # Errors
    /// H is not symplectic, or that block is singular or too nearly so.
    pub fn ldu(&self, h: MatRef<'_, F::Scalar>, form: Ldu) -> Result<Factorization<F::Scalar>> {
        self.balanced(h, |input| {
            let factors = self.ldu_factors(input.h, form).ok_or(Error::SingularBlock)?;
            let found = Factorization::of(self.field, factors, input.h);
            match input.accept(found.residual) {
                Err(_) if self.field.is_singular(blocks(input.h)[0]) => Err(Error::SingularBlock),
                verdict => verdict.map(|()| found),
            }
        })
    }

    /// Theorem 3, the unit ULU form: H = U(S)·L(T)·U(V)·diag(P, P⁻ᵀ), for every symplectic H.
    /// S is the diagonal of [`Self::regularize_diagonal`].
    ///
    /// # Errors
    /// H is not symplectic, or the factors are not accurate.
    pub fn ulu(&self, h: MatRef<'_, F::Scalar>) -> Result<Factorization<F::Scalar>> {
        self.balanced(h, |input| {
            let (shear, remainder) = self.pivot(input.h);
            let rest =
                self.ldu_factors(remainder.as_ref(), Ldu::Right).ok_or(Error::SingularBlock)?;
            let factors = [shear].into_iter().chain(rest).collect();
            let found = Factorization::of(self.field, factors, input.h);
            input.accept(found.residual).map(|()| found)
        })
    }

    /// Theorem 2: H = U(λS)·R for any λ ≠ 0, with S = P·diag(0, I)·Pᵀ from the rank decomposition
    /// A = P·diag(I, 0)·Q of the upper-left block. Floats take P from the SVD of A, and singular
    /// values below 1e-8 of the largest entry as zero; in balanced units where H is badly scaled.
    ///
    /// # Errors
    /// H is not symplectic, or λ is zero or (for conjugate symplectic H) not real.
    pub fn regularize(
        &self,
        h: MatRef<'_, F::Scalar>,
        lambda: F::Scalar,
    ) -> Result<Regularization<F::Scalar>> {
        let (field, input) = (self.field, self.admit(h)?);
        field.validate(field.diagonal(&[lambda; 2]).as_ref())?;
        if lambda == field.bit(false) || lambda != field.mirror(lambda) {
            let reason = "it must not be zero, and must be real for conjugate symplectic matrices";
            return Err(Error::Invalid(format!("λ is {lambda:?}; {reason}")));
        }
        self.regularized(&input, |h| {
            let [a, _, c, _] = blocks(h);
            let (s, d) = (field.null_projector(a, c), input.d);
            let times =
                |scale| Factor::upper(Mat::from_fn(d, d, |i, j| field.multiply(scale, s[(i, j)])));
            let undo = times(field.subtract(field.bit(false), lambda));
            Some((times(lambda), left_multiply(field, &undo, h.cloned())?))
        })
    }

    /// Theorem 4: H = U(diag δ)·R with δ of zeros and ones. Floats choose δ to make the
    /// determinant of R's upper-left block large. Where H is badly scaled, δ has its ones in
    /// balanced units.
    ///
    /// # Errors
    /// H is not symplectic.
    pub fn regularize_diagonal(
        &self,
        h: MatRef<'_, F::Scalar>,
    ) -> Result<Regularization<F::Scalar>> {
        self.regularized(&self.admit(h)?, |h| Some(self.pivot(h)))
    }

    fn pivot(&self, h: MatRef<'_, F::Scalar>) -> (Factor<F::Scalar>, Mat<F::Scalar>) {
        let delta = self.shift(h, Shift::Pivoted, &mut self.random());
        (Factor::upper(self.field.diagonal(&delta)), self.subtract_diagonal(h, &delta))
    }

    /// The shear and the remainder that `split` makes of the input, in the units to work in.
    fn regularized(
        &self,
        input: &Input<'_, F::Scalar>,
        split: impl FnOnce(MatRef<'_, F::Scalar>) -> Option<(Factor<F::Scalar>, Mat<F::Scalar>)>,
    ) -> Result<Regularization<F::Scalar>> {
        let (field, [frame, _]) = (self.field, input.frames());
        let found = split(field.in_units(input.h, &frame).as_ref()).and_then(|(shear, rest)| {
            let [a, _, c, _] = blocks(rest.as_ref());
            field.right_quotient(c, a)?;
            let back = frame.inverse();
            let (shear, remainder) =
                (shear.in_units(field, &back), field.in_units(rest.as_ref(), &back));
            let product = left_multiply(field, &shear, remainder.clone())?;
            let [residual, _] = self.residuals(input, product.as_ref(), true);
            Some(Regularization { shear, remainder, residual })
        });
        let found = found.ok_or(Error::SingularBlock)?;
        input.accept(found.residual).map(|()| found)
    }

    fn ldu_factors(&self, h: MatRef<'_, F::Scalar>, form: Ldu) -> Option<Vec<Factor<F::Scalar>>> {
        let field = self.field;
        let [a, b, c, _] = blocks(h);
        let (a_t, middle) = (field.transpose(a), Factor::diagonal(a.cloned()));
        let times = |x, y| field.symmetrize(field.product(x, y).as_ref());
        let lower = || field.right_quotient(c, a).map(Factor::lower);
        let upper = || field.left_quotient(a, b).map(Factor::upper);
        Some(match form {
            Ldu::Left => vec![middle, Factor::lower(times(a_t.as_ref(), c)), upper()?],
            Ldu::Center => vec![lower()?, middle, upper()?],
            Ldu::Right => vec![lower()?, Factor::upper(times(b, a_t.as_ref())), middle],
        })
    }
}
