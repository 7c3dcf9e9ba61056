//! The learning rate of Adam and SGD, from one round to the next.

use crate::Optimizer;
use crate::archive::Archive;
use crate::settings::Plan;

/// Adam's rate grows by this factor after a round in which some parameter has moved straight on by the
/// whole rate at each step. It falls as the parameters come to rest.
const ADAM_GROWTH: f64 = 2.5;
/// SGD's steps shrink with the gradient by themselves, so its rate grows by this after any round that is kept.
const SGD_GROWTH: f64 = 1.25;
/// A round that is taken back leaves this share of the rate.
const RETREAT: f64 = 0.25;
/// The share of the largest rate that suits a gradient is this times its share of the largest gradient.
const REACH: f64 = 10.0;
/// A rate of this share of the largest moves nothing.
const NEGLIGIBLE: f64 = 1e-14;

/// What a round has done.
#[derive(Debug, Clone, Copy)]
pub(super) enum Outcome {
    /// The largest change of a parameter, over the sum of the schedule's factors.
    Kept {
        pace: f64,
    },
    TakenBack,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Rate {
    value: f64,
    /// The largest norm of a gradient at the start of a round.
    steepest: f64,
}

impl Rate {
    pub fn new(plan: &Plan) -> Self {
        Self { value: plan.learning_rate, steepest: f64::MIN_POSITIVE }
    }

    pub fn get(self) -> f64 {
        self.value
    }

    pub fn is_negligible(self, plan: &Plan) -> bool {
        self.value <= NEGLIGIBLE * plan.learning_rate
    }

    pub fn observe(&mut self, gradient_norm: f64) {
        self.steepest = self.steepest.max(gradient_norm);
    }

    fn share(self, gradient_norm: f64) -> f64 {
        (REACH * gradient_norm / self.steepest).min(1.0)
    }

    /// Raises the rate to the one that suits a gradient of this norm.
    pub fn revive(&mut self, plan: &Plan, gradient_norm: f64) {
        self.value = self.value.max(plan.learning_rate * self.share(gradient_norm));
    }

    /// `noise` is the norm by which two gradients at one point differ. It would make every round seem
    /// to rest or to fail, so the rate stays at what suits it. To average it out, that floor falls
    /// to zero with the share of the budget that is `spent`.
    pub fn adapt(&mut self, plan: &Plan, outcome: Outcome, noise: f64, spent: f64) {
        let wanted = match outcome {
            Outcome::Kept { pace } if plan.optimizer == Optimizer::Adam => ADAM_GROWTH * pace,
            Outcome::Kept { .. } => SGD_GROWTH * self.value,
            Outcome::TakenBack => RETREAT * self.value,
        };
        let share = self.share(noise);
        let ceiling = plan.learning_rate * (1.0 - share * spent).powi(2);
        self.value = wanted.max(plan.learning_rate * share * (1.0 - spent).powi(2)).min(ceiling);
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("rate", &mut self.value);
        archive.number("steepest", &mut self.steepest);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;

    #[test]
    fn failed_rounds_shrink_the_rate_only_to_what_suits_the_noise() {
        let plan = Settings::adam().plan().unwrap();
        let after_failures = |noise: f64, spent: f64| {
            let mut rate = Rate::new(&plan);
            rate.observe(1.0);
            (0..30).for_each(|_| rate.adapt(&plan, Outcome::TakenBack, noise, spent));
            rate
        };
        assert!(after_failures(0.0, 0.0).is_negligible(&plan));
        assert_eq!(after_failures(1.0, 0.0).get(), plan.learning_rate);
        let [early, late, faint] = [(1e-2, 0.1), (1e-2, 0.9), (1e-6, 0.1)]
            .map(|(noise, spent)| after_failures(noise, spent));
        assert!(
            late.get() < early.get() && faint.get() < late.get() && !faint.is_negligible(&plan)
        );
    }

    #[test]
    fn the_given_rate_is_the_largest() {
        for settings in [Settings::adam(), Settings::sgd()] {
            let plan = settings.plan().unwrap();
            let mut rate = Rate::new(&plan);
            rate.adapt(&plan, Outcome::Kept { pace: 1.0 }, 0.0, 0.5);
            rate.revive(&plan, 1e9);
            assert_eq!(rate.get(), plan.learning_rate);
        }
    }
}
