//! A function of several variables: a loss, the residuals of a fit, or constraints.

use faer::{Mat, MatRef};

/// Some numbers as a function of a list of matrices, one for each variable. A loss has one number.
///
/// Only [`Self::values`] is required, and any closure of that signature is a function. A solver then
/// takes differences. For derivatives by burn, see `TensorFunction`.
///
/// Derivatives count the *entries* of all variables in one list: those of each variable in turn, by columns.
pub trait Function {
    /// The values. They may be NaN where the function is undefined.
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64>;

    /// The values, and for each a column with its derivatives in the entries, as if those were free.
    fn gradients(&self, _x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        None
    }

    /// The derivatives along some steps, each of which is a column of entries. The result has a row for
    /// each value and a column for each step. For many values this is cheaper than their gradients.
    fn derivatives(&self, _x: &[MatRef<'_, f64>], _steps: MatRef<'_, f64>) -> Option<Mat<f64>> {
        None
    }
}

impl<F: Fn(&[MatRef<'_, f64>]) -> Vec<f64>> Function for F {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        self(x)
    }
}

/// The entries of a matrix, by columns.
#[doc(hidden)]
pub fn entries(a: MatRef<'_, f64>) -> impl Iterator<Item = f64> {
    a.col_iter().flat_map(|column| column.iter().copied())
}
