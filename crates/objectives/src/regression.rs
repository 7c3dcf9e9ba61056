//! A transfer map from measured pairs.

use faer::linalg::solvers::SolveLstsq;
use faer::{Accum, Mat, MatMut, MatRef};
use symparam::linalg::{gemm, product};

use crate::error::check_vectors;
use crate::{Error, Nearest, Objective, Result};

/// Inputs whose pivots differ by more than this do not determine an unconstrained map.
const RANK_TOLERANCE: f64 = 1e-12;

/// ‖H·X − Y‖²: the symplectic map that takes the inputs X nearest to the outputs Y.
#[derive(Debug, Clone)]
pub struct Regression {
    /// X·Q and Y·Q, for an orthonormal basis Q of X's rows: at most 2d columns, whatever N is.
    inputs: Mat<f64>,
    outputs: Mat<f64>,
    /// The part of ‖Y‖² that no linear map explains.
    unexplained: f64,
}

impl Regression {
    /// For 2d×N inputs and outputs, one pair in each column.
    ///
    /// # Errors
    /// They differ in shape, have an odd number of rows, or are not finite.
    pub fn new(inputs: MatRef<'_, f64>, outputs: MatRef<'_, f64>) -> Result<Self> {
        check_vectors("the input matrix", inputs)?;
        check_vectors("the output matrix", outputs)?;
        if inputs.shape() != outputs.shape() {
            let ((a, b), (c, d)) = (inputs.shape(), outputs.shape());
            return Err(Error::Invalid(format!("the inputs are {a}×{b}, but the outputs {c}×{d}")));
        }
        let qr = inputs.transpose().qr();
        let q = qr.compute_thin_Q();
        let projected = product(outputs, q.as_ref());
        let unexplained = (outputs - product(projected.as_ref(), q.transpose())).squared_norm_l2();
        Ok(Self { inputs: qr.thin_R().transpose().to_owned(), outputs: projected, unexplained })
    }

    /// The least-squares map without the symplectic constraint, where the inputs determine it.
    pub fn unconstrained(&self) -> Option<Mat<f64>> {
        let n = self.inputs.nrows();
        let independent =
            |i: usize| self.inputs[(i, i)].abs() > RANK_TOLERANCE * self.inputs.row(i).norm_l2();
        (self.inputs.ncols() == n && (0..n).all(independent)).then(|| {
            self.inputs
                .transpose()
                .qr()
                .solve_lstsq(self.outputs.transpose())
                .transpose()
                .to_owned()
        })
    }
}

impl Objective for Regression {
    fn d(&self) -> usize {
        self.inputs.nrows() / 2
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        let mut error = -&self.outputs;
        gemm(error.as_mut(), Accum::Add, h, self.inputs.as_ref(), 1.0);
        gemm(gradient, Accum::Replace, error.as_ref(), self.inputs.transpose(), 2.0);
        error.squared_norm_l2() + self.unexplained
    }

    /// A symplectic matrix near the unconstrained map.
    fn start(&self) -> Option<Mat<f64>> {
        Nearest::new(self.unconstrained()?.as_ref()).ok()?.start()
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(self.unexplained)
    }
}
