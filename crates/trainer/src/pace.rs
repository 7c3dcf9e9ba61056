//! When a long run stores its state.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use crate::{Observer, Progress, Result};

/// The default time between two checkpoints.
pub(crate) const CHECKPOINT_SECONDS: f64 = 5.0;
/// At least this many times a checkpoint's own duration passes before the next.
const SPACING: u32 = 20;

/// Work that can pause after any step.
pub(crate) trait Pausable {
    /// Runs to the end, or until the observer breaks.
    fn advance(&mut self, observer: &mut dyn Observer);
    fn finished(&self) -> bool;
}

/// Passes all on to the user's observer, and also breaks when a checkpoint is due.
struct Timed<'a> {
    inner: &'a mut dyn Observer,
    due: Option<Instant>,
    interrupted: bool,
}

impl Observer for Timed<'_> {
    fn begin(&mut self, budget: usize) {
        self.inner.begin(budget);
    }

    fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        self.interrupted = self.inner.observe(progress).is_break();
        let pause = self.interrupted || self.due.is_some_and(|due| Instant::now() >= due);
        if pause { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// Works for this long, and for at least a step. Says whether the user's observer interrupted.
pub(crate) fn advance_for(
    work: &mut impl Pausable,
    time: Duration,
    observer: &mut dyn Observer,
) -> bool {
    let mut timed =
        Timed { inner: observer, due: Instant::now().checked_add(time), interrupted: false };
    work.advance(&mut timed);
    timed.interrupted
}

/// Works to the end or to an interrupt, and saves on the way, though not at the end.
pub(crate) fn advance_saving<W: Pausable>(
    work: &mut W,
    seconds: f64,
    observer: &mut dyn Observer,
    mut save: impl FnMut(&mut W) -> Result<()>,
) {
    let interval = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
    let mut time = interval;
    while !advance_for(work, time, observer) && !work.finished() {
        let clock = Instant::now();
        if let Err(error) = save(work) {
            observer.warn(&format!("{error}; the previous checkpoint stands, and the run goes on"));
        }
        time = interval.max(clock.elapsed() * SPACING);
    }
}

/// Refuses a time between checkpoints that is none.
pub(crate) fn check_seconds(seconds: f64) -> Result<()> {
    match seconds {
        0.0.. => Ok(()),
        _ => Err(crate::Error::setting(
            "checkpoint_seconds",
            format!("is {seconds}; expected 0 or more"),
        )),
    }
}
