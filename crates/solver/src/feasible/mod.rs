//! Bounds and constraints. Every iterate is feasible, since a loss may fall without end outside.
//!
//! The method is gradient projection with restoration. The constraints that hold an iterate back form
//! its [`Face`]. Gradients and directions are projected onto that, so that BFGS learns the Hessian of the
//! Lagrangian there, and a quadratic program keeps a step within the others. After each step, a
//! restoration leads back to the feasible set, and only then is the loss evaluated.

mod cholesky;
mod face;
mod normal;
mod projection;
mod quadratic;
mod restore;
mod secant;
mod start;

use faer::Mat;

pub(crate) use face::Face;
pub(crate) use normal::{Normal, Vector, combination};
pub(crate) use quadratic::Program;
pub(crate) use restore::{admit, restore};
pub(crate) use start::make_feasible;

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
