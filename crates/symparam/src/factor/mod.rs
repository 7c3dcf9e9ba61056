//! The factorizations of the paper, written once for every field.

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
use crate::{DEFAULT_TOLERANCE, Error, Random, Result};

/// Factors of an exact input with a larger residual than this are an error.
const RESIDUAL_LIMIT: f64 = 1e-9;
/// The factors of an inexact input are exactly symplectic, so they must miss it: by up to this
/// multiple of its defect.
const DEFECT_ALLOWANCE: f64 = 100.0;
/// No allowance makes a residual as large as this a factorization.
const RESIDUAL_CEILING: f64 = 0.1;
/// A stream of its own keeps the choices here independent of matrices drawn from the same seed.
const STREAM: u64 = u64::MAX;

/// Checks and factors symplectic matrices (in xxpp order) over a [`Field`].
///
/// Every factorization refuses a matrix that is not symplectic, multiplies its factors back, and
/// returns [`Error::Inaccurate`] where the residual exceeds both 1e-9 and 100 times the defect.
///
/// ```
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
}

/// What [`Factorizer::check`] found.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Check {
    /// Half the size.
    pub d: usize,
    /// The [`defect`](crate::defect).
    pub defect: f64,
    /// Whether the defect is within the tolerance.
    pub symplectic: bool,
    /// Whether the matrix is symmetric (Hermitian) positive definite.
    pub positive_definite: bool,
    /// Whether det(H − I) = 0, the paper's meaning of singular.
    pub singular: bool,
}

/// A matrix that passed the checks on input.
#[derive(Clone, Copy)]
struct Input<'a, T> {
    h: MatRef<'a, T>,
    d: usize,
    defect: f64,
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
        Self { field, tolerance: DEFAULT_TOLERANCE, seed: 0 }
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

    /// Says whether a matrix is symplectic, positive definite and singular.
    ///
    /// # Errors
    /// The matrix is not 2d×2d, or has an entry outside the field.
    pub fn check(&self, h: MatRef<'_, F::Scalar>) -> Result<Check> {
        let Input { d, defect, .. } = self.measure(h)?;
        Ok(Check {
            d,
            defect,
            symplectic: defect <= self.tolerance,
            positive_definite: self.field.check_positive(h, self.tolerance).is_ok(),
            singular: self.field.has_fixed_vector(h, self.tolerance),
        })
    }

    fn measure<'a>(&self, h: MatRef<'a, F::Scalar>) -> Result<Input<'a, F::Scalar>> {
        if self.tolerance.is_nan() || self.tolerance < 0.0 {
            let tolerance = self.tolerance;
            return Err(Error::Invalid(format!(
                "the tolerance is {tolerance}; expected 0 or more"
            )));
        }
        Ok(Input { h, d: self.field.validate(h)?, defect: self.field.defect(h) })
    }

    fn admit<'a>(&self, h: MatRef<'a, F::Scalar>) -> Result<Input<'a, F::Scalar>> {
        let input = self.measure(h)?;
        if input.defect > self.tolerance {
            return Err(Error::NotSymplectic { defect: input.defect, limit: self.tolerance });
        }
        Ok(input)
    }

    /// Checks that a matrix is symplectic, and returns its d.
    pub(crate) fn require_symplectic(&self, h: MatRef<'_, F::Scalar>) -> Result<usize> {
        Ok(self.admit(h)?.d)
    }

    fn random(&self) -> Random {
        Random::stream(self.seed, STREAM)
    }
}

/// The blocks A, B, C, D of [A, B; C, D].
fn blocks<T>(h: MatRef<'_, T>) -> [MatRef<'_, T>; 4] {
    h.split_at(h.nrows() / 2, h.ncols() / 2).into()
}
