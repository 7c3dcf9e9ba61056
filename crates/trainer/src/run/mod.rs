//! A config run to its end, with checkpoints and results in a run folder.

mod checkpoint;
mod folder;
mod outcome;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use folder::Existing;
pub use outcome::Outcome;

use crate::config::Problem;
use crate::{Config, Observer, Progress, Result, Solver};
use folder::Folder;

/// At least this many times a checkpoint's own duration passes before the next.
const CHECKPOINT_SPACING: u32 = 20;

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
    ///
    /// # Errors
    /// An input is bad, the folder cannot be used, or its checkpoint is damaged or belongs to
    /// another run: all of which is found before the first step. Or the results cannot be written.
    pub fn execute(&self, observer: &mut dyn Observer) -> Result<Outcome> {
        let problem = Problem::load(&self.config, observer)?;
        let solver = Solver::new(
            problem.objective.as_ref(),
            &problem.config.settings(),
            problem.start.clone(),
        );
        let mut solver = solver.map_err(|error| problem.blame_start(error))?;
        let Some((path, existing)) = &self.folder else {
            let solution = solver.run(observer);
            drop(solver);
            return Ok(Outcome::new(&problem, solution, observer));
        };

        let folder = Folder::open(path, *existing, &problem)?;
        if *existing == Existing::Resume {
            checkpoint::load(&folder, &problem, &mut solver)?;
        }
        checkpoint::save(&folder, &problem, &mut solver)?;
        folder.write_config(&problem)?;

        let interval = Duration::try_from_secs_f64(problem.config.checkpoint_seconds())
            .unwrap_or(Duration::MAX);
        let mut timed = Timed {
            inner: observer,
            due: Instant::now().checked_add(interval),
            interrupted: false,
        };
        loop {
            solver.advance(&mut timed);
            if solver.finished() || timed.interrupted {
                break;
            }
            let clock = Instant::now();
            if let Err(error) = checkpoint::save(&folder, &problem, &mut solver) {
                timed
                    .inner
                    .warn(&format!("{error}; the previous checkpoint stands, and the run goes on"));
            }
            timed.due =
                Instant::now().checked_add(interval.max(clock.elapsed() * CHECKPOINT_SPACING));
        }
        // The results are worth trying even where the larger checkpoint does not fit.
        let saved = checkpoint::save(&folder, &problem, &mut solver);
        let solution = solver.solution();
        drop(solver);
        let outcome = Outcome::new(&problem, solution, observer);
        folder.write_results(&problem, &outcome).and(saved).map(|()| outcome)
    }
}
