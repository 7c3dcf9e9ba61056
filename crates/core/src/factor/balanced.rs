//! Factoring in balanced units, and the way back.

use faer::{Mat, MatRef};

use super::{Factor, FactorKind, Factorization, Factorizer, Input};
use crate::field::Field;
use crate::{Error, Result, Units};

/// Units within this factor of the balanced ones cost at most its square in accuracy. They are
/// tried first, so that δ stays zeros and ones.
const MILD: f64 = 4.0;
/// Factors that lose no more than this factor in other units are good in those too.
const SAME_ACCURACY: f64 = 4.0;
/// So are those with a residual below this.
const GOOD: f64 = 1e-13;

impl<T: Copy> Factor<T> {
    /// D·F·D⁻¹.
    pub(super) fn in_units<F: Field<Scalar = T>>(&self, field: F, units: &Units) -> Self {
        let (block, d) = (self.block(), self.block().nrows());
        let (top, left) = match self.kind() {
            FactorKind::Upper => (0, d),
            FactorKind::Lower => (d, 0),
            FactorKind::Diagonal => (0, 0),
        };
        self.with_block(Mat::from_fn(d, d, |i, j| {
            field.rescale(block[(i, j)], units.factor(top + i) / units.factor(left + j))
        }))
    }
}

impl<T> Input<'_, T> {
    /// The units to work in, and the others.
    pub(super) fn frames(&self) -> [Units; 2] {
        let (given, balanced) = (Units::unchanged(self.d), self.units.clone());
        if balanced.spread() <= MILD { [given, balanced] } else { [balanced, given] }
    }
}

impl<F: Field> Factorizer<F> {
    /// The residuals of a product of factors of the input, in balanced and in the given units.
    /// Without `zeros`, they pass over the entries that are zero in the input.
    pub(super) fn residuals(
        &self,
        input: &Input<'_, F::Scalar>,
        product: MatRef<'_, F::Scalar>,
        zeros: bool,
    ) -> [f64; 2] {
        let (field, h, zero) = (self.field, input.h, self.field.bit(false));
        let product = Mat::from_fn(h.nrows(), h.ncols(), |i, j| {
            if zeros || h[(i, j)] != zero { product[(i, j)] } else { zero }
        });
        let balanced = [product.as_ref(), h].map(|a| field.in_units(a, &input.units));
        [
            field.residual(balanced[0].as_ref(), balanced[1].as_ref()),
            field.residual(product.as_ref(), h),
        ]
    }

    /// Runs `factor` on the input in other units, and brings its factors back. Also returns their
    /// whole residuals in balanced and in the given units.
    pub(super) fn in_frame(
        &self,
        input: &Input<'_, F::Scalar>,
        frame: &Units,
        factor: impl Fn(&Input<'_, F::Scalar>) -> Result<Factorization<F::Scalar>>,
    ) -> Result<(Factorization<F::Scalar>, [f64; 2])> {
        if input.units.spread() == 1.0 {
            return factor(input).map(|found| {
                let residuals = [found.residual; 2];
                (found, residuals)
            });
        }
        let (field, back) = (self.field, frame.inverse());
        let h = field.in_units(input.h, frame);
        let found = factor(&Input { h: h.as_ref(), units: Units::unchanged(input.d), ..*input })?;
        let product = super::result::multiply(field, &found.factors).ok_or(Error::SingularBlock)?;
        let product = field.in_units(product.as_ref(), &back);
        // A zero has no size of its own, so its error counts in the units that were worked in.
        let [balanced, given] = self.residuals(input, product.as_ref(), false);
        let factors = found.factors.iter().map(|factor| factor.in_units(field, &back)).collect();
        let residual = found.residual.max(balanced).max(given);
        Ok((
            Factorization { factors, residual, ..found },
            self.residuals(input, product.as_ref(), true),
        ))
    }

    /// Factors of a symplectic h that are accurate in balanced units and in its own.
    ///
    /// Balancing a long triangular chain takes units so far apart that rounding, scaled back,
    /// swamps the matrix. So where factors are not good in both units, the others are tried too.
    pub(super) fn balanced(
        &self,
        h: MatRef<'_, F::Scalar>,
        factor: impl Fn(&Input<'_, F::Scalar>) -> Result<Factorization<F::Scalar>>,
    ) -> Result<Factorization<F::Scalar>> {
        let input = self.admit(h)?;
        let hidden_defect = self.hidden(&input);
        let attempt = |frame: &Units| {
            let (found, residuals) = self.in_frame(&input, frame, &factor)?;
            input
                .accept(found.residual)
                .map(|()| (Factorization { hidden_defect, ..found }, residuals))
        };
        let [first, second] = input.frames();
        let found = attempt(&first);
        let is_even = |[a, b]: [f64; 2]| a.max(b) <= GOOD.max(SAME_ACCURACY * a.min(b));
        if first == second || found.as_ref().is_ok_and(|(_, residuals)| is_even(*residuals)) {
            return found.map(|(found, _)| found);
        }
        let worst =
            |(found, [_, given]): &(Factorization<F::Scalar>, [f64; 2])| found.residual.max(*given);
        match (found, attempt(&second)) {
            (Ok(first), Ok(second)) if SAME_ACCURACY * worst(&second) < worst(&first) => {
                Ok(second.0)
            }
            (Ok((found, _)), _) | (_, Ok((found, _))) => Ok(found),
            (Err(error), _) => Err(error),
        }
    }
}
