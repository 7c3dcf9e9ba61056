//! The chart of a set's shear parameters: for the whole group, the paper's five factors.

use faer::{Mat, MatMut, MatRef};

use crate::shears::{Shears, Workspace};
use crate::{Result, Set};

/// θ ↦ H(θ) with its pullback, on buffers that are allocated once.
#[derive(Debug)]
pub struct ShearChart {
    set: Set,
    shears: Shears,
    workspace: Workspace<f64>,
    matrix: Vec<f64>,
    cotangent: Vec<f64>,
}

impl ShearChart {
    /// The chart of this set's 2d×2d members.
    pub fn new(set: Set, d: usize) -> Self {
        let (matrix, cotangent) = (vec![0.0; 4 * d * d], vec![0.0; 4 * d * d]);
        Self { set, shears: set.shears(d), workspace: Workspace::default(), matrix, cotangent }
    }

    /// The number of parameters.
    pub fn dimension(&self) -> usize {
        self.shears.len
    }

    /// Parameters of the member h, picked by the seed.
    ///
    /// # Errors
    /// h is no member, or has no accurate factors.
    pub fn coordinates(&self, h: MatRef<'_, f64>, seed: u64) -> Result<Vec<f64>> {
        let n = 2 * self.shears.d;
        if h == Mat::<f64>::identity(n, n) {
            return Ok(self.set.identity(self.shears.d, &mut crate::Random::new(seed)));
        }
        self.set.coordinates(h, seed)
    }

    /// H(θ).
    pub fn matrix(&self, params: &[f64]) -> Mat<f64> {
        self.shears.matrix(params)
    }

    /// f(H(θ)) and its gradient in θ. `f` returns its value and writes its gradient in H.
    pub fn evaluate(
        &mut self,
        params: &[f64],
        gradient: &mut [f64],
        f: impl FnOnce(MatRef<'_, f64>, MatMut<'_, f64>) -> f64,
    ) -> f64 {
        let n = 2 * self.shears.d;
        self.workspace.matrix(&self.shears, params, &mut self.matrix);
        let cotangent = MatMut::from_column_major_slice_mut(&mut self.cotangent, n, n);
        let value = f(MatRef::from_row_major_slice(&self.matrix, n, n), cotangent.transpose_mut());
        self.workspace.matrix_pullback(&self.shears, params, &mut self.cotangent, gradient);
        value
    }
}
