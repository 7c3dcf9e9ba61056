//! The solver's methods as steppers of the loop.
//!
//! | | with a search | Adam and SGD |
//! |---|---|---|
//! | on the set | [`Minimizer`] | [`Flow`] |
//! | in shear parameters | [`ShearMinimizer`] | [`ShearFlow`] |

mod escape;
mod flow;
mod minimizer;
mod referee;
mod shear_flow;
mod shear_minimizer;
mod shears;

use faer::Mat;
use symparam_core::{Params, Random};

pub(crate) use flow::Flow;
pub(crate) use minimizer::Minimizer;
pub use referee::second_opinion_on_weights;
pub(crate) use shear_flow::ShearFlow;
pub(crate) use shear_minimizer::ShearMinimizer;
pub(crate) use shears::Shears;

use crate::archive::Archive;
use crate::driver::Stepper;
use crate::loss::Task;
use crate::settings::Plan;
use crate::space::Position;

/// In a method that may crawl, a fall by less than this share of the loss is no progress. One that
/// keeps the root of this share over half of the budget will not arrive.
const LEAST_GAIN: f64 = 1e-2;
/// The random stream of the first attempt's start. Data drawn from the same seed uses stream 0, and a
/// start must not repeat it.
const START_STREAM: u64 = 1 << 32;

/// The generator of this attempt's random start.
pub(crate) fn start_random(seed: u64, attempt: usize) -> Random {
    Random::stream(seed, START_STREAM + attempt as u64)
}

/// What is known of a start.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Opening {
    /// Nothing: it may be symmetric, or a saddle.
    Unknown,
    /// It is to be left exactly as the method would leave it, as given parameters are.
    Exact,
    /// It lies by the least value.
    Trusted,
}

/// A stepper with values to hand back.
pub(crate) trait Method: Stepper {
    /// The value of each variable at the current iterate, and at the best.
    fn current(&self) -> Vec<Mat<f64>>;
    fn best(&self) -> Vec<Mat<f64>>;
    /// The five-factor parameters of the best iterate, where the method has its own.
    fn params(&self) -> Option<Params> {
        None
    }
    /// Those of the constraints' rows at the best iterate.
    fn multipliers(&self) -> &[f64] {
        &[]
    }
    /// A `finished` run needs its best point alone.
    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool);
}

/// The method that the settings ask for, on the variables' own sets.
pub(crate) fn on_set<'a>(
    task: Task<'a>,
    start: Position,
    plan: Plan,
    opening: Opening,
) -> Box<dyn Method + 'a> {
    if plan.optimizer.is_first_order() {
        Box::new(Flow::new(task, start, plan, opening))
    } else {
        Box::new(Minimizer::new(task, start, plan, opening))
    }
}

/// State may be stored as the values of an iterate alone, without the optimizer's memory. Returns
/// those values where it was, given some of their shapes.
fn stored_without_memory(archive: &mut Archive<'_>, shapes: &[Mat<f64>]) -> Option<Vec<Mat<f64>>> {
    let mut has_memory = true;
    archive.flag("has_memory", &mut has_memory);
    (!has_memory).then(|| {
        let mut values = shapes.to_vec();
        archive.matrices("iterate", &mut values);
        values
    })
}
