//! Bounds and constraints. Every iterate is feasible, since a loss may fall without end outside.
//!
//! The method is gradient projection with restoration. The constraints that hold an iterate back form
//! its [`Face`]. Gradients and directions are projected onto that, so that BFGS learns the Hessian of the
//! Lagrangian there, and a small quadratic program keeps a step within the others. After each step, Newton steps along the constraints' gradients lead back to the
//! feasible set, and only then is the loss evaluated.

mod face;
mod quadratic;
mod restore;

use faer::Mat;

pub(crate) use face::Face;
pub(crate) use quadratic::{Normal, weights_from};
pub(crate) use restore::{admit, make_feasible, restore};

use crate::space::Position;

/// The constraints c(x) = 0 and c(x) ≥ 0, as one list of rows.
pub(crate) trait Constraints {
    fn len(&self) -> usize;
    fn is_equality(&self, row: usize) -> bool;
    /// What a message calls this row.
    fn name(&self, row: usize) -> &str;
    /// Whether the gradient of this row is made of differences.
    fn is_differenced(&self, row: usize) -> bool;
    /// Fits any differences to this position.
    fn refresh(&self, at: &Position);
    fn values(&self, at: &Position) -> Vec<f64>;
    fn linearize(&self, at: &Position) -> Linearized;
}

/// The rows at a point.
#[derive(Debug, Clone)]
pub(crate) struct Linearized {
    pub values: Vec<f64>,
    /// The gradient of each in the entries of the variables.
    pub gradients: Vec<Vec<Mat<f64>>>,
}
