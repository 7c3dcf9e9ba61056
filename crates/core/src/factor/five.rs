//! Algorithm 1 and Lemma 1: five and four shears.

use faer::{Mat, MatRef};

use super::{Factor, Factorization, Factorizer, Input, blocks};
use crate::field::{Attempt, Field, Method, Shift};
use crate::{Error, Random, Result};

/// The factors of an inexact input cannot come closer than about this multiple of its defect.
const DEFECT_FLOOR: f64 = 3.0;

impl<F: Field> Factorizer<F> {
    /// Algorithm 1: H = U(diag v)·L(S4)·U(S3)·L(S2)·U(S1), for every symplectic H.
    ///
    /// v is the paper's δ, of zeros and ones in the units that were worked in, unless another real diagonal is much more accurate.
    ///
    /// # Errors
    /// H is not symplectic, no accurate factors were found, or H is conjugate symplectic and
    /// outside the case of Remark 1.
    pub fn five(&self, h: MatRef<'_, F::Scalar>) -> Result<Factorization<F::Scalar>> {
        self.balanced(h, |input| self.accept_shears(input, self.search(input, true)))
    }

    /// Lemma 1: H = L(S4)·U(S3)·L(S2)·U(S1), where the upper-left block is nonsingular or d = 1.
    ///
    /// # Errors
    /// Those of [`Self::five`], and a singular upper-left block.
    pub fn four(&self, h: MatRef<'_, F::Scalar>) -> Result<Factorization<F::Scalar>> {
        self.balanced(h, |input| self.four_as_given(input))
    }

    fn four_as_given(&self, input: &Input<'_, F::Scalar>) -> Result<Factorization<F::Scalar>> {
        let candidates = [self.search(input, false), self.planar(input)];
        let best =
            candidates.into_iter().flatten().min_by(|a, b| a.residual.total_cmp(&b.residual));
        self.accept_shears(input, best).map_err(|error| match error {
            Error::Inaccurate { .. } if self.field.is_singular(blocks(input.h)[0]) => {
                Error::SingularBlock
            }
            other => other,
        })
    }

    /// Algorithm 1 on a matrix that is only nearly symplectic: the factors of an exactly
    /// symplectic neighbour. The residual says how near it is, and has no limit.
    ///
    /// # Errors
    /// The matrix is not 2d×2d, or so far from symplectic that the steps break down.
    pub fn neighbor(&self, a: MatRef<'_, F::Scalar>) -> Result<Factorization<F::Scalar>> {
        let input = self.measure(a)?;
        let broken = Error::NotSymplectic { defect: input.defect, limit: self.tolerance };
        let search = |input: &Input<'_, F::Scalar>| {
            self.search(input, true)
                .filter(|found| found.residual.is_finite())
                .ok_or(broken.clone())
        };
        Ok(self.in_frame(&input, &input.frames()[0], search)?.0)
    }

    fn accept_shears(
        &self,
        input: &Input<'_, F::Scalar>,
        best: Option<Factorization<F::Scalar>>,
    ) -> Result<Factorization<F::Scalar>> {
        let a = blocks(input.h)[0];
        match input.accept(best.as_ref().map_or(f64::INFINITY, |found| found.residual)) {
            Ok(()) => Ok(best.expect("a finite residual has factors")),
            Err(_) if F::CONJUGATES && (!self.field.may_split(a) || self.field.is_singular(a)) => {
                Err(Error::NotSimilarToReal)
            }
            Err(error) => Err(error),
        }
    }

    /// Runs the field's attempts until one is accurate enough, and returns the best.
    fn search(
        &self,
        input: &Input<'_, F::Scalar>,
        shifted: bool,
    ) -> Option<Factorization<F::Scalar>> {
        let (field, mut random) = (self.field, self.random());
        let mut best: Option<Factorization<F::Scalar>> = None;
        let mut pivoted = None;
        let mut attempts = field.attempts(input.d);
        if attempts.first().is_some_and(|first| DEFECT_FLOOR * input.defect > first.unless) {
            // Without a shift, the errors of an inexact input stay in its lower-right block.
            attempts.sort_by_key(|attempt| {
                (attempt.shift, attempt.method) != (Shift::Zero, Method::Direct)
            });
        }
        for Attempt { shift, method, unless } in attempts.into_iter().take(self.attempts) {
            let enough = unless.max(DEFECT_FLOOR * input.defect);
            if best.as_ref().is_some_and(|best| best.residual <= enough) {
                continue;
            }
            let v = match if shifted { shift } else { Shift::Zero } {
                Shift::Pivoted => {
                    pivoted.get_or_insert_with(|| self.shift(input.h, shift, &mut random)).clone()
                }
                shift => self.shift(input.h, shift, &mut random),
            };
            let Some(mut factors) = self.unshift(input.h, &v, method, &mut random) else {
                continue;
            };
            if shifted {
                factors.insert(0, Factor::upper(field.diagonal(&v)));
            }
            let found = Factorization::of(field, factors, input.h);
            if best.as_ref().is_none_or(|best| found.residual < best.residual) {
                best = Some(found);
            }
        }
        best
    }

    /// The diagonal v. A constant position needs none, and without it its row comes back exactly.
    pub(super) fn shift(
        &self,
        h: MatRef<'_, F::Scalar>,
        how: Shift,
        random: &mut Random,
    ) -> Vec<F::Scalar> {
        let (field, [a, _, c, _]) = (self.field, blocks(h));
        let mut c = c.cloned();
        for i in 0..a.nrows() {
            if h.row(i).iter().enumerate().all(|(j, entry)| *entry == field.bit(i == j)) {
                c.row_mut(i).iter_mut().for_each(|entry| *entry = field.bit(false));
            }
        }
        field.shift(a, c.as_ref(), how, random)
    }

    /// U(−diag v)·H.
    pub(super) fn subtract_diagonal(
        &self,
        h: MatRef<'_, F::Scalar>,
        v: &[F::Scalar],
    ) -> Mat<F::Scalar> {
        let (field, d) = (self.field, v.len());
        Mat::from_fn(2 * d, 2 * d, |i, j| match v.get(i) {
            Some(&v) => field.subtract(h[(i, j)], field.multiply(v, h[(d + i, j)])),
            None => h[(i, j)],
        })
    }

    /// Steps 4 to 9: the four shears of U(−diag v)·H = [A, B; C, D].
    ///
    /// With T·U = A − I they are L((C − U)A⁻¹)·U(T)·L(U)·U(A⁻¹(B − T)). These are the paper's
    /// formulas for T = P₁ and U = P₂ − P₁⁻¹, in a form that never inverts P₁ or P₂.
    fn unshift(
        &self,
        h: MatRef<'_, F::Scalar>,
        v: &[F::Scalar],
        method: Method,
        random: &mut Random,
    ) -> Option<Vec<Factor<F::Scalar>>> {
        let field = self.field;
        let rest = self.subtract_diagonal(h, v);
        let [a, b, c, _] = blocks(rest.as_ref());
        if !field.may_split(a) {
            return None;
        }
        let [t, u] = field.split(rest.as_ref(), method, random)?;
        let left = field.right_quotient(field.difference(c, u.as_ref()).as_ref(), a)?;
        let right = field.left_quotient(a, field.difference(b, t.as_ref()).as_ref())?;
        Some(vec![Factor::lower(left), Factor::upper(t), Factor::lower(u), Factor::upper(right)])
    }

    /// At d = 1 with b ≠ 0, which covers a = 0: [a, b; c, d] = L((d − 1)/b)·U(b)·L((a − 1)/b).
    fn planar(&self, input: &Input<'_, F::Scalar>) -> Option<Factorization<F::Scalar>> {
        if input.d > 1 {
            return None;
        }
        let field = self.field;
        let [a, b, _, d] = blocks(input.h);
        let over_b = |x| field.left_quotient(b, field.minus_identity(x).as_ref());
        let factors = vec![
            Factor::lower(over_b(d)?),
            Factor::upper(field.symmetrize(b)),
            Factor::lower(over_b(a)?),
            Factor::upper(field.diagonal(&[field.bit(false)])),
        ];
        Some(Factorization::of(field, factors, input.h))
    }
}
