//! A user's functions as the solver's loss.

use std::rc::Rc;

use faer::{MatRef, Scale};
use symparam_core::linalg::{dot, norm, scale_columns};
use symparam_losses::Metric;

use super::differentiated::Differentiated;
use crate::loss::{Evaluation, Fit, Loss};
use crate::space::{Position, Tangents, times};

/// A loss that is a function's one value.
pub(super) struct Value<'a> {
    pub function: Rc<Differentiated<'a>>,
    pub lower_bound: Option<f64>,
    pub metrics: Vec<Option<Metric>>,
}

impl Loss for Value<'_> {
    fn evaluate(&self, at: &Position) -> Evaluation {
        let (values, mut gradients) = self.function.gradients(at);
        Evaluation::new(values[0], gradients.swap_remove(0))
    }

    fn lower_bound(&self) -> Option<f64> {
        self.lower_bound
    }

    fn metric(&self, index: usize, _: MatRef<'_, f64>) -> Option<Metric> {
        self.metrics[index].clone()
    }

    fn value(&self, at: &Position) -> f64 {
        self.function.values(at)[0]
    }

    fn is_differenced(&self) -> bool {
        self.function.is_differenced()
    }

    fn refresh(&self, at: &Position) {
        self.function.refresh(at);
    }

    fn intervals(&self, at: &Position) -> Option<Vec<f64>> {
        self.function.intervals(at)
    }

    fn has_whole_gradients(&self) -> bool {
        !self.function.is_differenced()
    }
}

/// The loss ½‖r‖², with r a function's values times `factor`.
pub(super) struct SumOfSquares<'a> {
    pub function: Rc<Differentiated<'a>>,
    pub factor: f64,
}

impl Loss for SumOfSquares<'_> {
    fn evaluate(&self, at: &Position) -> Evaluation {
        let Some(tangents) = Tangents::at(at) else {
            return Evaluation::new(f64::NAN, at.to_values());
        };
        let (mut residuals, mut jacobian) = self.function.jacobian(&tangents);
        residuals.iter_mut().for_each(|residual| *residual *= self.factor);
        jacobian *= Scale(self.factor);
        let gradients = tangents.gradient(&times(jacobian.transpose(), &residuals));
        // A residual is a difference of terms that are about as large as its change over a long step.
        let sizes = tangents.sizes();
        let terms = scale_columns(jacobian.as_ref(), |j| sizes[j]);
        let roundings: Vec<f64> = residuals
            .iter()
            .zip(terms.row_iter())
            .map(|(residual, row)| residual * row.norm_l2())
            .collect();
        Evaluation {
            inner_sensitivity: norm(&roundings),
            ..Evaluation::new(0.5 * dot(&residuals, &residuals), gradients)
        }
        .with_fit(Fit { residuals, jacobian, tangents })
    }

    fn residuals(&self, at: &Position) -> Option<Vec<f64>> {
        Some(self.function.values(at).iter().map(|residual| self.factor * residual).collect())
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    fn value(&self, at: &Position) -> f64 {
        0.5 * (self.factor * norm(&self.function.values(at))).powi(2)
    }

    fn is_differenced(&self) -> bool {
        self.function.is_differenced()
    }

    fn refresh(&self, at: &Position) {
        self.function.refresh(at);
    }

    fn intervals(&self, at: &Position) -> Option<Vec<f64>> {
        self.function.intervals(at)
    }

    fn has_whole_gradients(&self) -> bool {
        false
    }
}
