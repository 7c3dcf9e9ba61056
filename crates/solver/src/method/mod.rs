//! The two methods. Each works on any [`Position`], and knows nothing of restarts, charts or endings.
//!
//! | method | optimizers | step |
//! |---|---|---|
//! | [`Descent`] | `auto`, `lbfgs`, `newton` | from a model of the loss, with a line search |
//! | [`Flow`] | Adam, SGD | by the learning rate |
//!
//! In the five-factor chart, [`Rounds`] starts one of them anew every few steps.

mod descent;
mod flow;
mod rate;
mod rounds;
mod stopping;
mod walk;

use std::rc::Rc;

use faer::Mat;
use symparam_core::Random;

use descent::Descent;
use flow::Flow;
use rounds::Rounds;
pub use stopping::GradientTest;
use walk::{InShears, OnSets};

use crate::archive::Archive;
use crate::driver::Reading;
use crate::ending::Halt;
use crate::iterate::Iterate;
use crate::loss::{Evaluation, Task};
use crate::metric::Memory;
use crate::scales::{equilibrate, pool};
use crate::settings::{Plan, Settings};
use crate::shears::Shears;
use crate::space::{Position, Relative};

/// The random share of a first step. A loss with a symmetry keeps a symmetric start symmetric, and
/// may lead it into a saddle.
const JITTER: f64 = 1e-3;
/// The relative error at which a frame is renewed. That costs L-BFGS its memory, so it is late,
/// unless the loss falls so quickly that the frame would cap the rate.
const STALE: f64 = 0.9;

/// The random stream with which the scales of a start are measured.
const STREAM: u64 = 6 << 32;

/// Evaluates a start, and measures the scales of its free numbers. It is in relative coordinates.
/// A lower point of the check keeps the typical sizes of the position `before`, in which growth is measured.
fn start(
    task: &Task<'_>,
    before: &Position,
    mut position: Position,
    opening: Opening,
    seed: u64,
) -> Result<Iterate, Halt> {
    if let Opening::Lower { .. } = opening {
        position = before.at(position.to_values()).ok_or(Halt::UndefinedStart)?;
    }
    let here = Iterate::start(task, position, seed)?;
    if here.position.numbers().next().is_none() {
        return Ok(here);
    }
    let rescaled =
        |at| Iterate::new(task, &Relative, at, here.evaluation.clone()).ok_or(Halt::UndefinedStart);
    let mut random = Random::stream(seed, STREAM);
    match opening {
        Opening::Lower { gained, .. } => rescaled(equilibrate(task, &here, gained, &mut random)),
        _ => rescaled(equilibrate(task, &rescaled(pool(&here))?, 0.0, &mut random)),
    }
}

fn normals(count: usize, random: &mut Random) -> Vec<f64> {
    (0..count).map(|_| random.normal()).collect()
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
    /// The check has found it, has measured this noise, and the run has gained this much.
    Lower { noise: f64, gained: f64 },
}

/// An iterate that is kept.
#[derive(Clone)]
pub(crate) struct Kept {
    pub values: Vec<Mat<f64>>,
    pub evaluation: Option<Rc<Evaluation>>,
    /// Those of the constraints' rows.
    pub multipliers: Vec<f64>,
}

impl Kept {
    fn copy_from(&mut self, iterate: &Iterate) {
        for (kept, point) in self.values.iter_mut().zip(&iterate.position.points) {
            kept.copy_from(point.value());
        }
        self.evaluation = Some(iterate.evaluation.clone());
        self.multipliers.clone_from(&iterate.face.multipliers);
    }
}

pub(crate) trait Method {
    fn begin(&mut self, position: Position, opening: Opening) -> Result<Reading, Halt>;
    fn step(&mut self, rate: f64) -> Result<Reading, Halt>;
    /// Copies the current iterate.
    fn keep(&self, kept: &mut Kept);
    /// Its largest entry.
    fn size(&self) -> f64;
    fn exchange(&mut self, archive: &mut Archive<'_>);
    /// What it has learned of the loss, if it learns.
    fn memory(&self) -> Option<Memory> {
        None
    }
    /// Offers it that of an earlier run, before its first step.
    fn recall(&mut self, _memory: &Memory) {}
}

/// Where the default method leads in at most this many steps, if it stops at this loss; and the loss there.
pub(crate) fn descend(
    task: Task<'_>,
    start: &Position,
    goal: f64,
    steps: usize,
) -> Option<(Position, f64)> {
    let mut method = Descent::new(task, start, Settings::default().plan().ok()?);
    let mut reading = method.begin(start.clone(), Opening::Exact).ok()?;
    for _ in 0..steps {
        match (reading.loss > goal).then(|| method.step(0.0)) {
            Some(Ok(next)) => reading = next,
            _ => break,
        }
    }
    let mut kept = Kept { values: start.to_values(), evaluation: None, multipliers: Vec::new() };
    method.keep(&mut kept);
    Some((start.beside(kept.values)?, reading.loss))
}

/// The method that the settings ask for. `shears` are given where they are the task's variable.
pub(crate) fn choose<'a>(
    task: Task<'a>,
    start: &Position,
    plan: Plan,
    shears: Option<Rc<Shears<'a>>>,
) -> Box<dyn Method + 'a> {
    match shears {
        Some(shears) if plan.refactor_every > 0 => Box::new(Rounds::new(shears, start, plan)),
        _ if !plan.optimizer.is_first_order() => Box::new(Descent::new(task, start, plan)),
        Some(shears) => Box::new(Flow::new(InShears::new(shears, start), plan)),
        None => Box::new(Flow::new(OnSets::new(task, start), plan)),
    }
}
