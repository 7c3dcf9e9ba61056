//! The two orders in which people list phase-space coordinates.

use std::fmt;
use std::str::FromStr;

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use crate::field::Field;
use crate::{Error, Result};

/// A matrix with a larger defect than this is not nearly symplectic, and tells no order.
const NEARLY_SYMPLECTIC: f64 = 0.1;
/// One order is clearly the right one when its defect is smaller by this factor.
const CLEAR_MARGIN: f64 = 5.0;
/// Defects below this are rounding, and their ratio means nothing.
const ROUNDING: f64 = 1e-13;
/// Balanced units that are this much further from the given ones have scaled up tiny entries.
const LIFTED: f64 = 1e4;

/// The order of the 2d coordinates. Functions that take no `Order` work in xxpp.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Order {
    /// All positions, then all momenta: the paper, quantum optics.
    #[default]
    Xxpp,
    /// Each position beside its momentum: accelerator physics.
    Xpxp,
}

impl Order {
    /// Where coordinate `index` of an xxpp vector of length `len` stands in this order.
    pub(crate) fn position(self, index: usize, len: usize) -> usize {
        match self {
            Self::Xxpp => index,
            Self::Xpxp if index < len.div_ceil(2) => 2 * index,
            Self::Xpxp => 2 * (index - len.div_ceil(2)) + 1,
        }
    }

    /// The inverse of [`Self::position`].
    #[inline]
    pub(crate) fn index(self, position: usize, len: usize) -> usize {
        match self {
            Self::Xxpp => position,
            Self::Xpxp => position / 2 + (position % 2) * len.div_ceil(2),
        }
    }

    /// Rewrites a matrix from this order into xxpp.
    pub fn to_xxpp<T: Copy>(self, a: MatRef<'_, T>) -> Mat<T> {
        let (rows, columns) = a.shape();
        Mat::from_fn(rows, columns, |i, j| a[(self.position(i, rows), self.position(j, columns))])
    }

    /// Rewrites an xxpp matrix into this order.
    pub fn from_xxpp<T: Copy>(self, a: MatRef<'_, T>) -> Mat<T> {
        let (rows, columns) = a.shape();
        Mat::from_fn(rows, columns, |i, j| a[(self.index(i, rows), self.index(j, columns))])
    }

    /// Rewrites vectors, one in each column, from this order into xxpp.
    pub fn vectors_to_xxpp<T: Copy>(self, a: MatRef<'_, T>) -> Mat<T> {
        let (rows, columns) = a.shape();
        Mat::from_fn(rows, columns, |i, j| a[(self.position(i, rows), j)])
    }

    /// The only order in which the matrix is (nearly) symplectic over `field`, or nothing where
    /// the data does not tell. At d = 1 the orders coincide, and the answer is xxpp.
    ///
    /// # Errors
    /// The matrix is not 2d×2d, or has an entry outside the field.
    pub fn detect<F: Field>(field: F, a: MatRef<'_, F::Scalar>) -> Result<Option<Self>> {
        field.validate(a)?;
        Ok(Self::detect_by(field, |order| Some(order.to_xxpp(a))))
    }

    /// [`Self::detect`] for a matrix, or finite column pairs, that `read` gives in xxpp form, from either order.
    #[doc(hidden)]
    pub fn detect_by<F: Field>(
        field: F,
        read: impl Fn(Self) -> Option<Mat<F::Scalar>>,
    ) -> Option<Self> {
        let readings = [read(Self::Xxpp)?, read(Self::Xpxp)?];
        let is_square = readings[0].nrows() == readings[0].ncols();
        if is_square && readings.iter().any(|h| field.validate(h.as_ref()).is_err()) {
            return None;
        }
        if readings[0].nrows() == 2 {
            return Some(Self::Xxpp);
        }
        let [(xxpp, xxpp_spread), (xpxp, xpxp_spread)] = readings.map(|h| {
            if !is_square {
                return (field.balanced_defect(h.as_ref()).relative, 1.0);
            }
            let units = field.units(h.as_ref());
            (
                field.balanced_defect(field.in_units(h.as_ref(), &units).as_ref()).relative,
                units.spread(),
            )
        });
        if xxpp.max(xpxp) <= ROUNDING {
            // Entries so small that they pass for noise in one order may be exact in the other.
            let lifted = |this: f64, other: f64| this > LIFTED * other;
            let as_xpxp = lifted(xpxp_spread, xxpp_spread).then_some(Self::Xpxp);
            return as_xpxp.or(lifted(xxpp_spread, xpxp_spread).then_some(Self::Xxpp));
        }
        let clearly =
            |this: f64, other: f64| this <= NEARLY_SYMPLECTIC && other > CLEAR_MARGIN * this;
        let as_xpxp = clearly(xpxp, xxpp).then_some(Self::Xpxp);
        as_xpxp.or(clearly(xxpp, xpxp).then_some(Self::Xxpp))
    }
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Xxpp => "xxpp",
            Self::Xpxp => "xpxp",
        })
    }
}

impl FromStr for Order {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        [Self::Xxpp, Self::Xpxp]
            .into_iter()
            .find(|order| name.eq_ignore_ascii_case(&order.to_string()))
            .ok_or_else(|| Error::Invalid(format!("unknown order `{name}`; expected xxpp or xpxp")))
    }
}
