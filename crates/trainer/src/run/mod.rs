//! A config run to its end, with checkpoints and results in a run folder.

mod checkpoint;
mod engine;
mod folder;
mod outcome;
mod stored;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use folder::Existing;
pub use outcome::Outcome;

use crate::config::{Inputs, Problem};
use crate::{Config, Observer, OrderSource, Progress, Result};
use engine::Engine;
use folder::Folder;

/// At least this many times a checkpoint's own duration passes before the next.
const CHECKPOINT_SPACING: u32 = 20;
/// A loss that is computed anew from a stored matrix agrees with the stored one to this share.
const SAME_LOSS: f64 = 1e-6;

/// Runs a [`Config`].
#[derive(Debug, Clone)]
pub struct Run {
    config: Config,
    folder: Option<(PathBuf, Existing)>,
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

/// The run of the folder's checkpoint.
fn resume<'a>(folder: &Folder, inputs: &Inputs, problem: &'a Problem) -> Result<Engine<'a>> {
    let mut engine = Engine::new(problem, true)?;
    checkpoint::load(folder, inputs, problem, &mut engine).map(|()| engine)
}

/// The problem that the folder's checkpoint belongs to. A checkpoint does not record an order that
/// was told from the data, and the version that wrote it may have told the other; its loss shows.
fn as_stored(folder: &Folder, inputs: &Inputs, problem: Problem) -> Result<Problem> {
    let fits = |problem: &Problem| -> Result<bool> {
        let Engine::Solver(solver) = resume(folder, inputs, problem)? else { return Ok(true) };
        let solution = solver.solution();
        let (stored, found) =
            (solution.report().loss(), problem.objective.value(solution.columns()));
        Ok(stored.is_nan() || (found - stored).abs() <= SAME_LOSS * stored.abs())
    };
    let read = &problem.interpretation;
    if read.source() == OrderSource::Given || read.convention().is_ladder() || fits(&problem)? {
        return Ok(problem);
    }
    let other = Problem::new(inputs, read.in_other_order(), &mut ());
    Ok(other.ok().filter(|other| fits(other).unwrap_or(false)).unwrap_or(problem))
}

impl Run {
    /// A run that stores nothing.
    pub fn new(config: Config) -> Self {
        Self { config, folder: None }
    }

    /// Stores checkpoints and results in this folder, which is created if need be.
    #[must_use]
    pub fn with_folder(self, folder: impl Into<PathBuf>, existing: Existing) -> Self {
        Self { folder: Some((folder.into(), existing)), ..self }
    }

    /// Reads the files and solves. If the observer interrupts, the state and the results so far
    /// are stored, and [`Existing::Resume`] later reaches the same result as an unbroken run.
    /// An earlier run is not replaced by one that is interrupted at its start.
    ///
    /// # Errors
    /// An input is bad, the folder cannot be used, or its checkpoint is damaged or belongs to
    /// another run: all of which is found before the first step. Or the results cannot be written.
    pub fn execute(&self, observer: &mut dyn Observer) -> Result<Outcome> {
        let resumed = self.folder.as_ref().filter(|(_, existing)| *existing == Existing::Resume);
        let (config, with_start) = match resumed {
            Some((path, _)) => folder::with_kept_start(path, &self.config),
            None => (self.config.clone(), true),
        };
        let inputs = Inputs::read(&config, with_start, observer)?;
        let mut problem = Problem::new(&inputs, inputs.interpret(observer)?, observer)?;
        let Some((path, existing)) = &self.folder else {
            let mut engine = Engine::new(&problem, false)?;
            engine.advance(observer);
            return Ok(engine.conclude(&problem, observer));
        };

        let (folder, mut engine) = if resumed.is_some() {
            let folder = Folder::open(path, *existing, &inputs)?;
            problem = as_stored(&folder, &inputs, problem)?;
            let engine = resume(&folder, &inputs, &problem)?;
            (folder, engine)
        } else {
            let engine = Engine::new(&problem, false)?;
            (Folder::open(path, *existing, &inputs)?, engine)
        };
        // The first pause comes after the start was evaluated, and before any file is touched.
        let mut timed = Timed { inner: observer, due: Some(Instant::now()), interrupted: false };
        engine.advance(&mut timed);
        if timed.interrupted && folder.holds_run && resumed.is_none() {
            observer.warn(&format!("{}: the earlier run is left as it was", path.display()));
            return Ok(engine.conclude(&problem, observer));
        }
        folder.write_config(&inputs, &problem, resumed.is_some())?;
        checkpoint::save(&folder, &inputs, &problem, &mut engine)?;

        let interval = Duration::try_from_secs_f64(problem.config.checkpoint_seconds())
            .unwrap_or(Duration::MAX);
        timed.due = Instant::now().checked_add(interval);
        while !timed.interrupted {
            engine.advance(&mut timed);
            if engine.finished() || timed.interrupted {
                break;
            }
            let clock = Instant::now();
            if let Err(error) = checkpoint::save(&folder, &inputs, &problem, &mut engine) {
                timed
                    .inner
                    .warn(&format!("{error}; the previous checkpoint stands, and the run goes on"));
            }
            timed.due =
                Instant::now().checked_add(interval.max(clock.elapsed() * CHECKPOINT_SPACING));
        }
        // The results are worth trying even where the larger checkpoint does not fit.
        let saved = checkpoint::save(&folder, &inputs, &problem, &mut engine);
        let outcome = engine.conclude(&problem, observer);
        folder.write_results(&problem, &outcome).and(saved).map(|()| outcome)
    }
}
