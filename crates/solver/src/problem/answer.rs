//! The result of a problem.

use std::sync::Arc;

use faer::{Mat, MatRef};
use symparam_core::field::Real;
use symparam_core::linalg::dot;
use symparam_core::{Params, columns};
use symparam_losses::Robust;

use super::differentiated::Usage;
use super::variable::Kind;
use super::{Uncertainty, Variable};
use crate::metric::Memory;
use crate::{Report, Stop};

/// The best values of a [`Problem`](crate::Problem)'s variables.
#[derive(Debug, Clone)]
pub struct Answer {
    pub(super) report: Report,
    pub(super) values: Vec<Mat<f64>>,
    /// The solver's own, with the result as their start.
    pub(super) variables: Vec<Variable>,
    pub(super) multipliers: Vec<f64>,
    pub(super) violation: f64,
    pub(super) residuals: Vec<f64>,
    pub(super) jacobians: usize,
    pub(super) constraints: Vec<Usage>,
    pub(super) robust: Option<Robust>,
    pub(super) uncertainty: Option<Uncertainty>,
    /// The user's variables, with the result as their start.
    pub(super) ends: Vec<Variable>,
    pub(super) memory: Arc<Memory>,
    pub(super) minima: Vec<Answer>,
}

impl Answer {
    /// How the run went. The loss of a least-squares fit is ½‖r‖², or half the sum of the robust costs.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The values, in the order of the variables and as the functions get them.
    pub fn values(&self) -> Vec<MatRef<'_, f64>> {
        self.values.iter().map(Mat::as_ref).collect()
    }

    /// The variables, with these values as their starts: those of the next problem of a sweep.
    pub fn variables(&self) -> Vec<Variable> {
        self.ends.clone()
    }

    /// With restarts, an answer for each distinct converged loss, ascending. The report of each is that
    /// of its own start, and has the [count](Report::count) of those that ended there.
    pub fn minima(&self) -> &[Self] {
        &self.minima
    }

    #[doc(hidden)]
    pub fn memory(&self) -> Arc<Memory> {
        self.memory.clone()
    }

    /// What a user should hear of it.
    #[doc(hidden)]
    pub fn warnings(&self) -> Vec<String> {
        let has_converged = self.report.stop() == Stop::Converged;
        self.uncertainty.iter().flat_map(|errors| errors.warnings(has_converged)).collect()
    }

    /// For each variable that has bounds: −1 for a number at its lower one, 1 at its upper one, and else 0.
    pub fn active_bounds(&self) -> Vec<Option<Mat<i8>>> {
        self.ends.iter().map(Variable::active_bounds).collect()
    }

    /// The largest defect of a symplectic or passive matrix.
    pub fn defect(&self) -> f64 {
        let matrices = self.variables.iter().filter(|variable| variable.kind != Kind::Free);
        matrices.map(|variable| columns::defect(variable.start.as_ref())).fold(0.0, f64::max)
    }

    /// The 2d² + 3d parameters of the square matrix with this name, by Algorithm 1. Those of a stack
    /// have the names `name[0]`, `name[1]`, and so on.
    ///
    /// # Errors
    /// There is no such matrix, or Algorithm 1 found no accurate factors.
    pub fn params(&self, name: &str) -> symparam_core::Result<Params> {
        let found = self
            .variables
            .iter()
            .find(|variable| variable.name == name && variable.kind != Kind::Free);
        let found = found.ok_or_else(|| {
            symparam_core::Error::Invalid(format!("no matrix has the name {name}"))
        })?;
        Params::from_factors(&symparam_core::Factorizer::new(Real).five(found.start.as_ref())?)
    }

    /// One for each value of each constraint, in their order, with ∇f = Σ multiplierᵢ·∇cᵢ along the set.
    pub fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    /// The most by which a constraint is not met.
    pub fn violation(&self) -> f64 {
        self.violation
    }

    /// The residuals of a least-squares fit.
    pub fn residuals(&self) -> &[f64] {
        &self.residuals
    }

    /// The sum of their squares, whatever the loss.
    pub fn chi2(&self) -> f64 {
        dot(&self.residuals, &self.residuals)
    }

    /// Their number, less that of the directions which they determine. A good fit has a χ² near it.
    pub fn degrees_of_freedom(&self) -> Option<usize> {
        Some(self.residuals.len() - self.uncertainty.as_ref()?.determined())
    }

    /// The places of those that a robust loss has played down: see [`Robust::is_outlier`].
    pub fn outliers(&self) -> Vec<usize> {
        let is_outlier =
            |at: &usize| self.robust.is_some_and(|own| own.is_outlier(self.residuals[*at]));
        (0..self.residuals.len()).filter(is_outlier).collect()
    }

    /// The Jacobians that such a fit has taken, or the gradients of a loss.
    pub fn jacobians(&self) -> usize {
        self.jacobians
    }

    /// For each constraint: its calls, those for differences included, and its Jacobians.
    pub fn constraint_calls(&self) -> Vec<(usize, usize)> {
        self.constraints.iter().map(|usage| (usage.calls, usage.jacobians)).collect()
    }

    /// The errors of a least-squares fit, if each residual is in units of its own standard deviation.
    pub fn uncertainty(&self) -> Option<&Uncertainty> {
        self.uncertainty.as_ref()
    }
}
