//! What a run tells: to its observer while it goes, and in its report at the end.

use std::fmt;
use std::ops::ControlFlow;

use serde::Serialize;

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// The optimality check found nothing lower nearby, beyond the loss's noise or the tolerance.
    Minimum,
    /// The loss has reached `target_loss`.
    Target,
    /// The budget ended the run.
    Budget,
    /// The constraints could not be met.
    Infeasible,
    /// The derivative of the loss, of the residuals or of a constraint disagrees with its values.
    WrongGradient,
    /// The loss is not finite at the start, or where the steps lead.
    Undefined,
    /// The loss nears its infimum only as the point grows without end.
    InfimumAtInfinity,
    /// The loss falls without end.
    Unbounded,
    /// The method got no further, and the point could not be shown to be a minimum.
    NoProgress,
    /// The observer asked the run to stop.
    Interrupted,
}

/// The name that summary.json and Python have for it.
impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// How a run ended, more coarsely than its [`Reason`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stop {
    /// Nothing near the result is lower by more than the loss's own noise, or the tolerance or the
    /// target loss is met.
    Converged,
    /// It could get no further, short of that. [`Report::advice`] names the cause.
    Stalled,
    /// The budget ended it.
    OutOfSteps,
    /// The loss was not finite, or fell without end.
    Diverged,
    /// Its observer asked it to stop.
    Interrupted,
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Converged => "converged",
            Self::Stalled => "stalled",
            Self::OutOfSteps => "out of steps",
            Self::Diverged => "diverged",
            Self::Interrupted => "interrupted",
        })
    }
}

/// The state of a run after a step.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The steps taken, over all restarts; 0 at the start.
    pub step: usize,
    /// The evaluations of the loss so far.
    pub evaluations: usize,
    /// The loss of the current iterate.
    pub loss: f64,
    /// The norm of its gradient, in the coordinates of the chart or the module.
    pub gradient_norm: f64,
}

impl Progress {
    #[doc(hidden)]
    pub fn new(step: usize, evaluations: usize, loss: f64, gradient_norm: f64) -> Self {
        Self { step, evaluations, loss, gradient_norm }
    }
}

/// Watches a run. `()` is the silent observer, and a closure of `&Progress` is one too.
pub trait Observer {
    /// Called when work outside the loop begins, with a name for it such as "reading map.csv".
    fn stage(&mut self, _name: &str) {}

    /// Called before the first step, with the most steps that the run may take.
    fn begin(&mut self, _budget: usize) {}

    /// Called at the start and after each step. A break ends the run as [`Stop::Interrupted`].
    fn observe(&mut self, progress: &Progress) -> ControlFlow<()>;

    /// Called with something that the user should know, such as a guess about an input file.
    fn warn(&mut self, _message: &str) {}
}

impl Observer for () {
    fn observe(&mut self, _: &Progress) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl<F: FnMut(&Progress) -> ControlFlow<()>> Observer for F {
    fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        self(progress)
    }
}

/// How a run went.
#[derive(Debug, Clone)]
pub struct Report {
    pub(crate) reason: Reason,
    pub(crate) stop: Stop,
    pub(crate) loss: f64,
    pub(crate) gradient_norm: f64,
    pub(crate) steps: usize,
    pub(crate) evaluations: usize,
    pub(crate) seconds: f64,
    pub(crate) history: Vec<Progress>,
    pub(crate) advice: Option<String>,
    /// Another run to the same minimum may end this far from `loss`.
    pub(crate) resolution: f64,
    pub(crate) count: usize,
}

impl Report {
    /// Why it ended; with restarts, why the best of them did.
    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// The same, more coarsely.
    pub fn stop(&self) -> Stop {
        self.stop
    }

    /// The loss of the best iterate. Where it differs between calls at one point, this is their mean.
    pub fn loss(&self) -> f64 {
        self.loss
    }

    /// The starts that have ended in a minimum with this loss; 1 for a run that has not converged.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The gradient norm of the best iterate.
    pub fn gradient_norm(&self) -> f64 {
        self.gradient_norm
    }

    /// The steps taken, over all restarts.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The evaluations of the loss, line searches and convergence checks included.
    pub fn evaluations(&self) -> usize {
        self.evaluations
    }

    /// The time spent in the loop.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// Every step up to 20,000; of a longer run, evenly spaced steps and the last.
    pub fn history(&self) -> &[Progress] {
        &self.history
    }

    /// The cause and what to try next, where the run did not converge.
    pub fn advice(&self) -> Option<&str> {
        self.advice.as_deref()
    }
}
