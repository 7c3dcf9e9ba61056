//! The units in which a symplectic matrix has no needlessly large entry.

use faer::Mat;
use symparam_core::columns;
use symparam_core::linalg::frobenius;
use symparam_losses::Metric;

/// Units serve until the matrix is this many times as large in them as an orthogonal one.
const OUTGROWN: f64 = 4.0;

/// A factor for each row and one for each column. Those of a plane's q and p are reciprocal.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Balance {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

impl Balance {
    pub fn of(x: &Mat<f64>) -> Self {
        let unchanged = Self { rows: vec![1.0; x.nrows()], columns: vec![1.0; x.ncols()] };
        unchanged.renewed(x).unwrap_or(unchanged)
    }

    /// Other units, if x has outgrown these.
    pub fn renewed(&self, x: &Mat<f64>) -> Option<Self> {
        if self.norm(x) <= OUTGROWN * (x.ncols() as f64).sqrt() {
            return None;
        }
        let [rows, columns] = columns::units(x.as_ref());
        Some(Self {
            rows: (0..x.nrows()).map(|i| rows.factor(i)).collect(),
            columns: (0..x.ncols()).map(|j| columns.factor(j)).collect(),
        })
    }

    pub fn is_trivial(&self) -> bool {
        self.rows.iter().chain(&self.columns).all(|&unit| unit == 1.0)
    }

    /// A matrix or a step in these units (power 1), or a gradient (power −1).
    pub fn apply(&self, a: &Mat<f64>, power: i32) -> Mat<f64> {
        let mut scaled = a.clone();
        for (j, column) in self.columns.iter().enumerate() {
            for (entry, row) in scaled.col_as_slice_mut(j).iter_mut().zip(&self.rows) {
                *entry *= if power > 0 { row * column } else { (row * column).recip() };
            }
        }
        scaled
    }

    /// The Frobenius norm in these units.
    pub fn norm(&self, a: &Mat<f64>) -> f64 {
        if self.is_trivial() { frobenius(a) } else { frobenius(&self.apply(a, 1)) }
    }

    /// The metric of that norm.
    pub fn metric(&self) -> Metric {
        if self.is_trivial() {
            return Metric::default();
        }
        let squares = |side: &[f64]| side.iter().map(|unit| unit * unit).collect::<Vec<_>>();
        Metric::default()
            .with_left_diagonal(&squares(&self.rows))
            .with_right_diagonal(&squares(&self.columns))
    }
}
