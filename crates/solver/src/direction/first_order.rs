//! Adam and SGD on flat coordinates, with the formulas of burn's own.

use symparam_core::linalg::vectorized;

use crate::Optimizer;
use crate::archive::Archive;
use crate::settings::Plan;

pub(crate) struct FirstOrder {
    /// Adam's first moment, or SGD's velocity.
    first: Vec<f64>,
    /// Adam's second moment; SGD has none.
    second: Vec<f64>,
    /// β₁ and β₂ to the power of the steps taken.
    decayed: (f64, f64),
}

impl FirstOrder {
    pub fn new(optimizer: Optimizer, dimension: usize) -> Self {
        let second = vec![0.0; if optimizer == Optimizer::Adam { dimension } else { 0 }];
        Self { first: vec![0.0; dimension], second, decayed: (1.0, 1.0) }
    }

    /// Takes in `clipping` times the gradient, and writes the step for a learning rate of 1.
    pub fn direct(&mut self, plan: &Plan, clipping: f64, gradient: &[f64], direction: &mut [f64]) {
        let entries = direction.iter_mut().zip(gradient).zip(&mut self.first);
        if plan.optimizer == Optimizer::Sgd {
            return entries.for_each(|((direction, gradient), velocity)| {
                *velocity = flush(plan.momentum * *velocity + clipping * gradient);
                *direction = -*velocity;
            });
        }
        let (beta1, beta2) = plan.betas;
        self.decayed = (flush(self.decayed.0 * beta1), flush(self.decayed.1 * beta2));
        let root = (1.0 - self.decayed.1).sqrt();
        let (correction, epsilon) = (-root / (1.0 - self.decayed.0), plan.epsilon * root);
        vectorized(
            #[inline(always)]
            || {
                for (((direction, gradient), first), second) in entries.zip(&mut self.second) {
                    let gradient = clipping * gradient;
                    *first = flush(beta1 * *first + (1.0 - beta1) * gradient);
                    *second = flush(beta2 * *second + (1.0 - beta2) * gradient * gradient);
                    *direction = correction * *first / (second.sqrt() + epsilon);
                }
            },
        );
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.fixed("moment.first", &mut self.first);
        archive.fixed("moment.second", &mut self.second);
        archive.number("decayed.first", &mut self.decayed.0);
        archive.number("decayed.second", &mut self.decayed.1);
    }
}

/// A decaying value would stick among the subnormal numbers, on which arithmetic is slow.
#[inline(always)]
fn flush(value: f64) -> f64 {
    if value.abs() < f64::MIN_POSITIVE { 0.0 } else { value }
}
