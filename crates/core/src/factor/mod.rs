//! The factorizations of the paper, written once for every field.

mod balanced;
mod five;
mod ldu;
pub(crate) mod pivot;
mod positive;
mod result;
pub(crate) mod split;

use faer::MatRef;

pub use ldu::{Ldu, Regularization};
pub use result::{Factor, FactorKind, Factorization};

use crate::field::Field;
use crate::{DEFAULT_TOLERANCE, Error, Random, Result, Units};

/// Factors of an exact input with a larger residual than this are an error.
const RESIDUAL_LIMIT: f64 = 1e-9;
/// The factors of an inexact input are exactly symplectic, so they must miss it: by up to this
/// multiple of its defect.
const DEFECT_ALLOWANCE: f64 = 100.0;
/// No allowance makes a residual as large as this a factorization.
const RESIDUAL_CEILING: f64 = 0.1;
/// Columns whose lengths multiply to more than this are long enough to hide an error.
const LONG: f64 = 100.0;
/// A defect up to this is explained by the rounding of the entries.
const ROUNDING: f64 = 1e-13;
/// An absolute defect above this is worth knowing, even where rounding explains it.
const GROSS: f64 = 1e-3;
/// A stream of its own keeps the choices here independent of matrices drawn from the same seed.
const STREAM: u64 = u64::MAX;

/// Checks and factors symplectic matrices (in xxpp order) over a [`Field`].
///
/// It works in balanced units, so that no verdict depends on those of the matrix.
/// Every factorization refuses a matrix that is not symplectic, multiplies its factors back, and
/// returns [`Error::Inaccurate`] where the residual exceeds both 1e-9 and 100 times the defect.
///
/// ```
/// # use symparam_core as symparam;
/// use symparam::{Factorizer, field::Real};
///
/// let five = Factorizer::new(Real).five(symparam::j(2).as_ref())?;
/// assert_eq!(five.factors().len(), 5);
/// assert!(five.residual() < 1e-14);
/// # Ok::<(), symparam::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Factorizer<F> {
    field: F,
    tolerance: f64,
    seed: u64,
    /// The most tries of Algorithm 1's search.
    attempts: usize,
}

/// What [`Factorizer::check`] found.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Check {
    /// Half the size.
    pub d: usize,
    /// The [`defect`](crate::defect).
    pub defect: f64,
    /// The largest entry of |HᵀJH − J|, in balanced units.
    pub absolute_defect: f64,
    /// Whether the defect is within the tolerance.
    pub symplectic: bool,
    /// Whether it is so only because large entries cancel: the absolute defect is far outside.
    pub cancels: bool,
    /// Whether the matrix is symmetric (Hermitian) positive definite, in some canonical units.
    pub positive_definite: bool,
    /// Whether det(H − I) = 0, the paper's meaning of singular.
    pub singular: bool,
}

/// A matrix that passed the checks on input.
struct Input<'a, T> {
    h: MatRef<'a, T>,
    d: usize,
    defect: f64,
    absolute_defect: f64,
    /// Those that balance it.
    units: Units,
}

impl<T> Input<'_, T> {
    fn accept(&self, residual: f64) -> Result<()> {
        let limit = (DEFECT_ALLOWANCE * self.defect).clamp(RESIDUAL_LIMIT, RESIDUAL_CEILING);
        if residual <= limit { Ok(()) } else { Err(Error::Inaccurate { residual, limit }) }
    }
}

impl<F: Field> Factorizer<F> {
    /// A factorizer with the tolerance [`DEFAULT_TOLERANCE`] and seed 0.
    pub fn new(field: F) -> Self {
        Self { field, tolerance: DEFAULT_TOLERANCE, seed: 0, attempts: usize::MAX }
    }

    /// Sets the largest defect that counts as symplectic.
    #[must_use]
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Sets the seed. Four and five factors are not unique, and the seed picks among them.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    pub(crate) fn with_attempts(self, attempts: usize) -> Self {
        Self { attempts, ..self }
    }

    /// Says whether a matrix is symplectic, positive definite and singular.
    ///
    /// # Errors
    /// The matrix is not 2d×2d, or has an entry outside the field.
    pub fn check(&self, h: MatRef<'_, F::Scalar>) -> Result<Check> {
        let (field, input) = (self.field, self.measure(h)?);
        let (defect, balanced) = (input.defect, field.in_units(h, &input.units));
        let symmetric = field.in_symmetric_units(balanced.as_ref());
        Ok(Check {
            d: input.d,
            defect,
            absolute_defect: input.absolute_defect,
            symplectic: defect <= self.tolerance,
            cancels: self.hidden(&input).is_some(),
            positive_definite: field.check_positive(symmetric.as_ref(), self.tolerance).is_ok(),
            singular: field.check_singular(balanced.as_ref(), defect, self.tolerance).is_ok(),
        })
    }

    /// The absolute defect of a matrix that passes only because large entries cancel, and nothing
    /// for any other. It costs far less than [`Self::check`].
    ///
    /// # Errors
    /// Those of [`Self::check`], and a matrix that is not symplectic.
    pub fn hidden_defect(&self, h: MatRef<'_, F::Scalar>) -> Result<Option<f64>> {
        Ok(self.hidden(&self.admit(h)?))
    }

    fn hidden(&self, &Input { defect, absolute_defect, .. }: &Input<'_, F::Scalar>) -> Option<f64> {
        let hidden = absolute_defect > self.tolerance.max(LONG * defect);
        (defect <= self.tolerance && hidden && (defect > ROUNDING || absolute_defect > GROSS))
            .then_some(absolute_defect)
    }

    fn measure<'a>(&self, h: MatRef<'a, F::Scalar>) -> Result<Input<'a, F::Scalar>> {
        if self.tolerance.is_nan() || self.tolerance < 0.0 {
            let tolerance = self.tolerance;
            return Err(Error::Invalid(format!(
                "the tolerance is {tolerance}; expected 0 or more"
            )));
        }
        let (d, field) = (self.field.validate(h)?, self.field);
        let units = field.units(h);
        let found = field.balanced_defect(field.in_units(h, &units).as_ref());
        Ok(Input { h, d, defect: found.relative, absolute_defect: found.absolute, units })
    }

    fn admit<'a>(&self, h: MatRef<'a, F::Scalar>) -> Result<Input<'a, F::Scalar>> {
        let input = self.measure(h)?;
        if input.defect > self.tolerance {
            return Err(Error::NotSymplectic { defect: input.defect, limit: self.tolerance });
        }
        Ok(input)
    }

    /// Checks that a matrix is symplectic and has the eigenvalue 1. Returns its balancing units.
    pub(crate) fn require_singular(&self, h: MatRef<'_, F::Scalar>) -> Result<Units> {
        let Input { defect, units, .. } = self.admit(h)?;
        let balanced = self.field.in_units(h, &units);
        self.field.check_singular(balanced.as_ref(), defect, self.tolerance).map(|()| units)
    }

    /// Checks that a matrix is symplectic, and symmetric positive definite as it stands.
    pub(crate) fn require_positive(&self, h: MatRef<'_, F::Scalar>) -> Result<()> {
        self.check_positive(&self.admit(h)?)
    }

    fn check_positive(&self, input: &Input<'_, F::Scalar>) -> Result<()> {
        let (field, h) = (self.field, input.h);
        let balanced = field.in_units(h, &input.units);
        let symmetric = field.in_symmetric_units(balanced.as_ref());
        field.check_positive(symmetric.as_ref(), self.tolerance)?;
        field.check_positive(h, self.tolerance).map_err(|_| {
            Error::NotPositive(
                "it is not symmetric in its own units, though it is in others".into(),
            )
        })
    }

    fn random(&self) -> Random {
        Random::stream(self.seed, STREAM)
    }
}

/// The blocks A, B, C, D of [A, B; C, D].
fn blocks<T>(h: MatRef<'_, T>) -> [MatRef<'_, T>; 4] {
    h.split_at(h.nrows() / 2, h.ncols() / 2).into()
}
