//! Every decomposition tests its result before it returns it.
//!
//! Multiplying XᴴBX out would cost a small matrix as much as its decomposition. Its product with one
//! vector costs O(d²), and a wrong entry shows in that too (Freivalds, 1977).

use faer::Mat;
use faer::traits::ComplexField;
use faer::traits::math_utils::{abs1, add, conj, from_f64, mul, mul_real, sub, zero};

use crate::{Error, Result};

/// The largest error of a result, unless that of its input explains more.
pub(super) const LIMIT: f64 = 1e-6;
/// The rounding of a decomposition, as a share of the terms of a sum.
pub(super) const ROUNDING: f64 = 64.0 * f64::EPSILON;
/// A map within a tolerance of the group may miss its factors by this many times as much.
const TOLERANCE_GAIN: f64 = 1e2;

/// Refuses a result whose error is above the limit, or NaN.
pub(super) fn require(form: &str, error: f64, limit: f64) -> Result<()> {
    if error <= limit {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "no accurate {form} was found: the error is {error:.2e}, the limit {limit:.0e}; the matrix is too ill-conditioned for its digits"
    )))
}

/// The same for the factors of a map whose defect is within this tolerance.
pub(super) fn require_factors(form: &str, residual: f64, tolerance: f64) -> Result<()> {
    require(form, residual, LIMIT.max(TOLERANCE_GAIN * tolerance))
}

/// The claim XᴴBX = W, for a W with one entry in each row.
pub(super) struct Congruence<Times, Bound, Wanted> {
    /// Entry i of B·y.
    pub times: Times,
    /// For the sizes of the entries of y, the most that the terms of that entry can add up to.
    pub bound: Bound,
    /// The column and the value of the entry in row j of W.
    pub wanted: Wanted,
    /// The share of the terms that may be error.
    pub rounding: f64,
}

impl<Times, Bound, Wanted> Congruence<Times, Bound, Wanted>
where
    Bound: Fn(&[f64], usize) -> f64,
    Wanted: Fn(usize) -> (usize, f64),
{
    /// The largest error beyond that share, with each column of X scaled to a unit entry of W.
    pub fn error<T: ComplexField<Real = f64> + Copy>(&self, x: &Mat<T>) -> f64
    where
        Times: Fn(&[T], usize) -> T,
    {
        let (n, count) = x.shape();
        let largest = (0..count).map(|j| (self.wanted)(j).1.abs()).fold(0.0, f64::max);
        let least = if largest > 0.0 { self.rounding * largest } else { 1.0 };
        let (mut numbers, mut reals) = (vec![zero::<T>(); 2 * n], vec![0.0; 2 * n + count]);
        let ((y, image), (sizes, scales)) = (numbers.split_at_mut(n), reals.split_at_mut(2 * n));
        let (y_sizes, terms) = sizes.split_at_mut(n);
        for (j, scale) in scales.iter_mut().enumerate() {
            *scale = (self.wanted)(j).1.abs().max(least).sqrt().recip();
        }
        // Multiples of the golden ratio have no pattern that a symmetric matrix could share.
        let weight = |j: usize| scales[j] * (1.0 + f64::from((j * 40_503) as u16) / 65_536.0);
        for j in 0..count {
            let weight = weight(j);
            for ((entry, y), size) in x.col_as_slice(j).iter().zip(&mut *y).zip(&mut *y_sizes) {
                (*y, *size) = (add(y, &mul_real(entry, &weight)), *size + weight * abs1(entry));
            }
        }
        for i in 0..n {
            (image[i], terms[i]) = ((self.times)(y, i), (self.bound)(y_sizes, i));
        }
        let row = |j: usize| {
            let (column, value) = (self.wanted)(j);
            let (mut miss, mut size) = (from_f64::<T>(value * weight(column)), 0.0);
            for ((entry, image), term) in x.col_as_slice(j).iter().zip(&*image).zip(&*terms) {
                (miss, size) = (sub(&miss, &mul(&conj(entry), image)), size + abs1(entry) * term);
            }
            scales[j] * (abs1(&miss) - self.rounding * size)
        };
        (0..count)
            .map(row)
            .fold(0.0, |worst, own| if own > worst || own.is_nan() { own } else { worst })
    }
}

/// The error of XᵀJX = J beyond rounding, for 2d×2k columns.
pub(super) fn form_error(x: &Mat<f64>) -> f64 {
    let (d, k) = (x.nrows() / 2, x.ncols() / 2);
    let claim = Congruence {
        times: |y: &[f64], i: usize| if i < d { y[d + i] } else { -y[i - d] },
        bound: |sizes: &[f64], i: usize| sizes[if i < d { d + i } else { i - d }],
        wanted: |j: usize| if j < k { (k + j, 1.0) } else { (j - k, -1.0) },
        rounding: ROUNDING,
    };
    claim.error(x)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn an_error_in_any_entry_shows_in_any_units() {
        let h = Random::new(0).symplectic(3, 2.0);
        let unit = |i: usize| [1e-9, 1.0, 1e7, 1e9, 1.0, 1e-7][i];
        let h = Mat::from_fn(6, 6, |i, j| unit(i) * h[(i, j)]);
        assert_eq!(form_error(&h), 0.0);
        for (i, j) in (0..36).map(|at| (at / 6, at % 6)) {
            for change in [1e-4, f64::NAN] {
                let mut wrong = h.clone();
                wrong[(i, j)] += change * unit(i);
                assert!(require("form", form_error(&wrong), LIMIT).is_err(), "{i} {j} {change}");
            }
        }
    }
}
