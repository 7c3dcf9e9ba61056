//! The floating-point fields.

use faer::traits::ComplexField;
use faer::traits::math_utils as scalar;
use faer::{Mat, MatRef, c64};

use super::{Algebra, Attempt, Defect, Field, Method, Shift, measure};
use crate::factor::{pivot, split};
use crate::linalg::{product, scale_columns, solve, symmetric_eigen};
use crate::{Error, Random, Result, Units, half_size};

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

    fn rescale(self, a: T, by: f64) -> T {
        scalar::mul_real(&a, &by)
    }

    fn units(self, h: MatRef<'_, T>) -> Units {
        measure::units(self, h)
    }

    fn balanced_defect(self, h: MatRef<'_, T>) -> Defect {
        measure::defect(self, h)
    }

    fn residual(self, product: MatRef<'_, T>, h: MatRef<'_, T>) -> f64 {
        let error = self.difference(product, h);
        if error.is_all_finite() { error.norm_l2() / h.norm_l2() } else { f64::INFINITY }
    }

    fn is_singular(self, a: MatRef<'_, T>) -> bool {
        let values = a.singular_values().unwrap_or_default();
        values.last().is_none_or(|&least| least <= RANK_TOLERANCE * values[0].max(1.0))
    }

    fn check_singular(self, h: MatRef<'_, T>, defect: f64, tolerance: f64) -> Result<()> {
        measure::check_singular(self, h, defect, tolerance)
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
        measure::check_positive(self, h, tolerance)
    }

    fn in_symmetric_units(self, h: MatRef<'_, T>) -> Mat<T> {
        measure::in_symmetric_units(h)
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
