//! The floating-point fields.

use faer::traits::ComplexField;
use faer::traits::math_utils as scalar;
use faer::{Mat, MatRef, Side, c64};

use super::{Algebra, Attempt, Field, Method, Shift};
use crate::factor::{pivot, split};
use crate::linalg::{product, scale_columns, solve, symmetric_eigen};
use crate::{Error, Random, Result, half_size};

/// A singular value below this fraction of the largest is lost in rounding.
const ROUNDING: f64 = 100.0 * f64::EPSILON;
/// However large H is, a singular value of H − I above this is no rounding of zero.
const NEVER_ZERO: f64 = 1e-2;
/// Theorem 2 takes singular values below this fraction as zero: half the digits.
const RANK_TOLERANCE: f64 = 1e-8;

/// Real matrices with HᵀJH = J.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Real;

/// Complex matrices with HᵀJH = J. Their shears have complex symmetric blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Complex;

/// Complex matrices with H\*JH = J. Their shears have Hermitian blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Conjugate;

impl Field for Real {
    type Scalar = f64;
}
impl Field for Complex {
    type Scalar = c64;
}
impl Field for Conjugate {
    type Scalar = c64;
}

/// What tells the floating-point fields apart.
pub trait FloatField: Copy + std::fmt::Debug {
    type Entry: ComplexField<Real = f64> + Copy + Into<c64>;
    const HERMITIAN: bool = false;

    /// The nearest entry.
    fn narrow(z: c64) -> Self::Entry;
}

impl FloatField for Real {
    type Entry = f64;

    fn narrow(z: c64) -> f64 {
        z.re
    }
}

impl FloatField for Complex {
    type Entry = c64;

    fn narrow(z: c64) -> c64 {
        z
    }
}

impl FloatField for Conjugate {
    type Entry = c64;
    const HERMITIAN: bool = true;

    fn narrow(z: c64) -> c64 {
        z
    }
}

/// Checks that the least of the descending singular values of H − I is zero.
fn check_least(values: &[f64], tolerance: f64) -> Result<()> {
    let (distance, limit) =
        (values[values.len() - 1], tolerance.max((ROUNDING * values[0]).min(NEVER_ZERO)));
    if distance <= limit { Ok(()) } else { Err(Error::NotSingular { distance, limit }) }
}

/// A unit vector that a real H fixes.
pub(crate) fn fixed_vector(h: MatRef<'_, f64>, tolerance: f64) -> Result<Vec<f64>> {
    let no_answer = |_| Error::Invalid("the singular values of H − I did not converge".into());
    let svd = Real.minus_identity(h).svd().map_err(no_answer)?;
    check_least(&svd.S().column_vector().iter().copied().collect::<Vec<_>>(), tolerance)?;
    Ok(svd.V().col(h.nrows() - 1).iter().copied().collect())
}

impl<T, F> Algebra<T> for F
where
    T: ComplexField<Real = f64> + Copy + Into<c64>,
    F: FloatField<Entry = T>,
{
    const CONJUGATES: bool = F::HERMITIAN;

    fn bit(self, one: bool) -> T {
        scalar::from_f64(f64::from(one))
    }

    fn add(self, a: T, b: T) -> T {
        scalar::add(&a, &b)
    }

    fn subtract(self, a: T, b: T) -> T {
        scalar::sub(&a, &b)
    }

    fn multiply(self, a: T, b: T) -> T {
        scalar::mul(&a, &b)
    }

    fn mirror(self, a: T) -> T {
        if F::HERMITIAN { scalar::conj(&a) } else { a }
    }

    fn reconcile(self, a: T, b: T) -> T {
        scalar::add(&scalar::mul_real(&a, &0.5), &scalar::mul_real(&b, &0.5))
    }

    fn product(self, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Mat<T> {
        product(a, b)
    }

    fn solve(self, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Option<Mat<T>> {
        solve(a, b)
    }

    fn validate(self, h: MatRef<'_, T>) -> Result<usize> {
        let d = half_size(h)?;
        for (column, entries) in h.col_iter().enumerate() {
            if let Some(row) = entries.iter().position(|entry| !scalar::is_finite(entry)) {
                return Err(Error::NotFinite { row: row + 1, column: column + 1 });
            }
        }
        Ok(d)
    }

    fn defect(self, h: MatRef<'_, T>) -> f64 {
        let (n, d) = (h.nrows(), h.nrows() / 2);
        // Unit columns keep the products from overflowing.
        let norms: Vec<f64> = h
            .col_iter()
            .map(|column| column.norm_l2().clamp(f64::MIN_POSITIVE, f64::MAX))
            .collect();
        let unit = scale_columns(h, |j| scalar::from_f64(norms[j].recip()));
        let (q, p) = unit.split_at_row(d);
        let half = product(self.transpose(q).as_ref(), p);
        let mut worst = 0.0_f64;
        for j in 0..n {
            for i in 0..=j {
                let scale = norms[i] * norms[j];
                let form = self.subtract(half[(i, j)], self.mirror(half[(j, i)]));
                let wanted = scalar::from_f64(f64::from(j == i + d) / scale.max(1.0));
                let error = self.subtract(scalar::mul_real(&form, &scale.min(1.0)), wanted);
                worst = worst.max(scalar::abs(&error));
            }
        }
        worst
    }

    fn residual(self, product: MatRef<'_, T>, h: MatRef<'_, T>) -> f64 {
        let error = self.difference(product, h);
        if error.is_all_finite() { error.norm_l2() / h.norm_l2() } else { f64::INFINITY }
    }

    fn is_singular(self, a: MatRef<'_, T>) -> bool {
        let values = a.singular_values().unwrap_or_default();
        values.last().is_none_or(|&least| least <= RANK_TOLERANCE * values[0].max(1.0))
    }

    fn has_fixed_vector(self, h: MatRef<'_, T>, tolerance: f64) -> bool {
        self.minus_identity(h)
            .singular_values()
            .is_ok_and(|values| check_least(&values, tolerance).is_ok())
    }

    fn shift(self, a: MatRef<'_, T>, c: MatRef<'_, T>, how: Shift, random: &mut Random) -> Vec<T> {
        let v = match how {
            Shift::Zero => vec![0.0; a.nrows()],
            Shift::Pivoted => pivot::large_determinant(a, c, random),
            Shift::Random => pivot::scattered(a, c, random),
        };
        v.into_iter().map(scalar::from_f64).collect()
    }

    fn null_projector(self, a: MatRef<'_, T>, c: MatRef<'_, T>) -> Mat<T> {
        let d = a.nrows();
        let Ok(svd) = a.svd() else { return self.identity(d) };
        let limit = RANK_TOLERANCE * a.norm_max().max(c.norm_max().min(1.0));
        let rank = (0..d).filter(|&i| scalar::real(&svd.S()[i]) > limit).count();
        let null = svd.U().subcols(rank, d - rank);
        self.symmetrize(product(null, self.transpose(null).as_ref()).as_ref())
    }

    fn attempts(self, d: usize) -> Vec<Attempt> {
        split::attempts(d, T::IS_REAL)
    }

    fn split(self, h: MatRef<'_, T>, method: Method, random: &mut Random) -> Option<[Mat<T>; 2]> {
        split::floating(self, h, method, random)
    }

    fn may_split(self, a: MatRef<'_, T>) -> bool {
        !F::HERMITIAN || split::has_real_traces(a)
    }

    fn check_positive(self, h: MatRef<'_, T>, tolerance: f64) -> Result<()> {
        let refuse = |reason: String| Err(Error::NotPositive(reason));
        let root = |i: usize| scalar::abs(&h[(i, i)]).sqrt();
        for j in 0..h.ncols() {
            for i in 0..=j {
                if !F::HERMITIAN && scalar::imag(&h[(i, j)]) != 0.0 {
                    return refuse(
                        "it is not real; a Hermitian one is conjugate symplectic".into(),
                    );
                }
                let gap = scalar::abs(&self.subtract(h[(i, j)], scalar::conj(&h[(j, i)])));
                if gap > tolerance.max(ROUNDING) * root(i) * root(j) {
                    let (i, j) = (i + 1, j + 1);
                    return refuse(format!(
                        "it is not symmetric, entries ({i}, {j}) and ({j}, {i}) differ by {gap:.2e}"
                    ));
                }
            }
        }
        match h.llt(Side::Lower) {
            Ok(_) => Ok(()),
            Err(_) => refuse("it has an eigenvalue that is not positive".into()),
        }
    }

    fn spectral(self, p: MatRef<'_, T>, functions: &[fn(f64) -> f64]) -> Option<Vec<Mat<T>>> {
        let (values, vectors) = symmetric_eigen(p)?;
        let adjoint = vectors.adjoint().to_owned();
        let apply = |function: &fn(f64) -> f64| {
            let scaled = scale_columns(vectors.as_ref(), |j| scalar::from_f64(function(values[j])));
            self.symmetrize(product(scaled.as_ref(), adjoint.as_ref()).as_ref())
        };
        Some(functions.iter().map(apply).collect())
    }
}
