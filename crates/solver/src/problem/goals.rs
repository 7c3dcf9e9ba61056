//! A user's functions as the solver's loss.

use std::rc::Rc;

use faer::MatRef;
use symparam_core::linalg::{dot, norm, scale_columns};
use symparam_losses::{Metric, Robust};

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

/// The loss ½‖r‖², with r a function's values times `factor`, or the roots of their robust costs.
pub(super) struct SumOfSquares<'a> {
    pub function: Rc<Differentiated<'a>>,
    pub factor: f64,
    pub robust: Option<Robust>,
}

impl SumOfSquares<'_> {
    /// The r of one of the function's values, and its derivative in that.
    fn residual(&self, value: f64) -> (f64, f64) {
        let (root, slope) = self.robust.map_or((value, 1.0), |robust| robust.root(value));
        (self.factor * root, self.factor * slope)
    }

    /// The loss of these values.
    pub fn of(&self, values: &[f64]) -> f64 {
        let residuals: Vec<f64> = values.iter().map(|&value| self.residual(value).0).collect();
        0.5 * norm(&residuals).powi(2)
    }
}

/// The user's own residuals and their Jacobian, if the fit is under a robust loss.
pub(super) fn without_loss(fit: &Fit) -> Option<Fit> {
    let (residuals, robust) = fit.plain.clone()?;
    let slopes: Vec<f64> = residuals.iter().map(|&residual| robust.root(residual).1).collect();
    let jacobian = scale_columns(fit.jacobian.transpose(), |i| slopes[i].recip());
    let tangents = Tangents::at(&fit.tangents.position)?;
    Some(Fit { residuals, jacobian: jacobian.transpose().to_owned(), tangents, plain: None })
}

impl Loss for SumOfSquares<'_> {
    fn evaluate(&self, at: &Position) -> Evaluation {
        let Some(tangents) = Tangents::at(at) else {
            return Evaluation::new(f64::NAN, at.to_values());
        };
        let (values, mut jacobian) = self.function.jacobian(&tangents);
        let (residuals, slopes): (Vec<f64>, Vec<f64>) =
            values.iter().map(|&value| self.residual(value)).unzip();
        for j in 0..jacobian.ncols() {
            let column = jacobian.col_as_slice_mut(j).iter_mut();
            column.zip(&slopes).for_each(|(entry, slope)| *entry *= slope);
        }
        let gradients = tangents.gradient(&times(jacobian.transpose(), &residuals));
        // A residual is a difference of terms that are about as large as its change over a long step.
        let rounding = |(j, size): (usize, &f64)| {
            let column = jacobian.col_as_slice(j).iter().zip(&residuals);
            norm(&column.map(|(slope, residual)| residual * (slope * size)).collect::<Vec<_>>())
        };
        let roundings: Vec<f64> = tangents.sizes().iter().enumerate().map(rounding).collect();
        Evaluation {
            inner_sensitivity: norm(&roundings),
            ..Evaluation::new(0.5 * dot(&residuals, &residuals), gradients)
        }
        .with_fit(Fit {
            residuals,
            jacobian,
            tangents,
            plain: self.robust.map(|robust| (values, robust)),
        })
    }

    fn residuals(&self, at: &Position) -> Option<Vec<f64>> {
        Some(self.function.values(at).into_iter().map(|value| self.residual(value).0).collect())
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    fn value(&self, at: &Position) -> f64 {
        self.of(&self.function.values(at))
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
