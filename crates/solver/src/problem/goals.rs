//! A user's functions as the solver's loss and constraints.

use std::rc::Rc;

use faer::{Mat, MatRef, Scale};
use symparam_core::linalg::{dot, norm};
use symparam_losses::Metric;

use super::differentiated::Differentiated;
use crate::feasible::{Constraints, Linearized};
use crate::loss::{Counter, Evaluation, Fit, Loss};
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

    fn measure_noise(&self, at: &Position, here: &Evaluation) -> Option<f64> {
        self.function.measure_noise(at, &[here.loss])
    }

    fn has_whole_gradients(&self) -> bool {
        !self.function.is_differenced()
    }
}

/// The loss ½‖r‖², with r a function's values times `factor`.
pub(super) struct SumOfSquares<'a> {
    pub function: Rc<Differentiated<'a>>,
    pub factor: f64,
    pub jacobians: Counter,
}

impl Loss for SumOfSquares<'_> {
    fn evaluate(&self, at: &Position) -> Evaluation {
        let Some(tangents) = Tangents::at(at) else {
            return Evaluation::new(f64::NAN, at.to_values());
        };
        self.jacobians.tick();
        let (mut residuals, mut jacobian) = self.function.jacobian(&tangents);
        residuals.iter_mut().for_each(|residual| *residual *= self.factor);
        jacobian *= Scale(self.factor);
        let gradients = tangents.gradient(&times(jacobian.transpose(), &residuals));
        // A residual is a difference of terms that are about as large as its change over a long step.
        let terms = jacobian.row_iter().map(|row| row.norm_l2());
        let inner_sensitivity = residuals
            .iter()
            .zip(terms)
            .map(|(residual, term)| (residual * term).powi(2))
            .sum::<f64>()
            .sqrt();
        let is_of_matrices =
            !at.points.iter().any(|point| matches!(point, crate::space::Point::Free(_)));
        Evaluation {
            inner_sensitivity: if is_of_matrices { inner_sensitivity } else { 0.0 },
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

    fn measure_noise(&self, at: &Position, here: &Evaluation) -> Option<f64> {
        let residuals = &here.fit.as_ref()?.residuals;
        let noise = self.function.measure_noise(at, residuals)?;
        Some(noise * (norm(residuals) + noise) / (residuals.len() as f64).sqrt())
    }

    fn has_whole_gradients(&self) -> bool {
        false
    }
}

/// One side of one value of a constraint: sign·(value − limit) is 0, or at least 0.
pub(super) struct Row {
    /// The place of the value among those of all constraints.
    pub value: usize,
    pub sign: f64,
    pub limit: f64,
    pub is_equality: bool,
}

pub(super) struct Rows<'a> {
    pub functions: Vec<Differentiated<'a>>,
    pub rows: Vec<Row>,
    /// The name of each value.
    pub names: Vec<String>,
}

impl Rows<'_> {
    fn of_values(&self, values: &[f64]) -> Vec<f64> {
        self.rows.iter().map(|row| row.sign * (values[row.value] - row.limit)).collect()
    }

    /// The most by which a constraint is not met.
    pub fn violation(&self, at: &Position) -> f64 {
        let violations = self.values(at).into_iter().zip(&self.rows);
        violations
            .map(|(value, row)| if row.is_equality { value.abs() } else { -value })
            .fold(0.0, f64::max)
    }

    /// One multiplier for each value, from those of the rows.
    pub fn multipliers(&self, of_rows: &[f64]) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.names.len()];
        self.rows
            .iter()
            .zip(of_rows)
            .for_each(|(row, multiplier)| multipliers[row.value] += row.sign * multiplier);
        multipliers
    }
}

impl Constraints for Rows<'_> {
    fn is_equality(&self, row: usize) -> bool {
        self.rows[row].is_equality
    }

    fn values(&self, at: &Position) -> Vec<f64> {
        self.of_values(
            &self.functions.iter().flat_map(|function| function.values(at)).collect::<Vec<_>>(),
        )
    }

    fn linearize(&self, at: &Position) -> Linearized {
        let (mut values, mut gradients) = (Vec::new(), Vec::new());
        for (own_values, own_gradients) in
            self.functions.iter().map(|function| function.gradients(at))
        {
            values.extend(own_values);
            gradients.extend(own_gradients);
        }
        let signed = |row: &Row| {
            gradients[row.value]
                .iter()
                .map(|gradient: &Mat<f64>| gradient * Scale(row.sign))
                .collect()
        };
        Linearized {
            values: self.of_values(&values),
            gradients: self.rows.iter().map(signed).collect(),
        }
    }
}
