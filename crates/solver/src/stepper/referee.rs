//! The examination of a point that Adam or SGD has reached, or any method in the five-factor chart.
//!
//! Those have no model of the loss on the set, and a chart's gradient can vanish where the loss could
//! still fall. So the default method is started at the point. If it gains, the point was no minimum.
//! What it finds is evidence only, and is not handed back.

use super::{Minimizer, Opening};
use crate::Settings;
use crate::archive::Archive;
use crate::descent::Descent;
use crate::driver::{Driver, Stepper};
use crate::loss::{Counter, Loss, Task};
use crate::settings::Plan;
use crate::space::Position;
use crate::verdict::{Evidence, Halt, Verdict, verdict};

/// The referee's budget. It stops at its first gain, so only a minimum costs all of it.
const STEPS: usize = 200;
/// A method without a model rounds more than one with, and is at rest this many times as far away.
const MARGIN: f64 = 100.0;
/// Such a method is looked at each time that its gradient has fallen to this share.
const LOOK: f64 = 0.09;

fn referee_plan(plan: &Plan) -> Plan {
    let settings = Settings::default().with_steps(STEPS).with_seed(plan.seed);
    Plan { tolerance: plan.tolerance, ..settings.plan().expect("the defaults are in range") }
}

pub(super) fn second_opinion(task: Task<'_>, at: Position, plan: &Plan, halt: Halt) -> Evidence {
    let plan = referee_plan(plan);
    let mut referee = Minimizer::new(task, at, plan, Opening::Unknown);
    let Ok(start) = referee.begin(0) else { return Evidence::none(halt) };
    referee.keep();
    let first = referee.examine(halt);
    if matches!(verdict(&first), Verdict::Converged | Verdict::WrongGradient(_)) {
        return first;
    }
    let lower = start.loss - first.negligible;
    let mut driver = Driver::new(Plan { target_loss: Some(lower.next_down()), ..plan });
    driver.advance(&mut referee, &mut ());
    let gain = start.loss - driver.report(&referee).loss();
    let mut evidence = Evidence { negligible: first.negligible, ..Evidence::none(halt) };
    match driver.verdict() {
        _ if gain > first.negligible => {
            evidence.fall = gain;
            evidence.may_be_saddle = first.may_be_saddle && referee.rounds() > 0;
        }
        Some(Verdict::WrongGradient(error)) => evidence.gradient_error = Some(error),
        Some(Verdict::Wall) => evidence.halt = Halt::Wall,
        _ => evidence.fall = gain,
    }
    evidence
}

/// The evidence on the weights of a module, for a loss of one column of them, and the evaluations
/// that it has cost.
pub fn second_opinion_on_weights(
    loss: impl Loss,
    weights: &[f64],
    plan: &Plan,
    halt: Halt,
) -> (Evidence, usize) {
    let count = Counter::default();
    let evidence =
        second_opinion(Task::new(loss, count.clone()), Position::free(weights), plan, halt);
    (evidence, count.get())
}

/// Tells when a method without a model has come to rest.
#[derive(Debug)]
pub(super) struct Lookout {
    /// The gradient norm at the last look.
    mark: f64,
}

impl Lookout {
    pub fn new() -> Self {
        Self { mark: f64::INFINITY }
    }

    /// A look costs a few evaluations and a decomposition, so `point` is asked for only now and then.
    pub fn sees_rest<'a>(
        &mut self,
        gradient_norm: f64,
        plan: &Plan,
        point: impl FnOnce() -> Option<(Task<'a>, Position)>,
    ) -> bool {
        if gradient_norm >= LOOK * self.mark {
            return false;
        }
        self.mark = gradient_norm;
        let descent =
            point().and_then(|(task, at)| Descent::start(task, at, referee_plan(plan), false).ok());
        let estimate = descent.map(|mut descent| descent.estimate());
        estimate.is_some_and(|estimate| estimate.is_at_floor(MARGIN) || estimate.is_invisible())
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("lookout.mark", &mut self.mark);
    }
}
