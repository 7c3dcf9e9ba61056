//! A config run to its end, with checkpoints and results in a run folder.

mod checkpoint;
mod engine;
mod folder;
mod outcome;
mod stored;

use std::path::PathBuf;
use std::time::Duration;

use symparam_answers::problem::Problem;

pub use folder::Existing;
pub use outcome::Outcome;

use crate::config::Inputs;
use crate::pace::{self, Pausable};
use crate::{Config, Observer, OrderSource, Result};
use engine::Engine;
use folder::Folder;

/// A loss that is computed anew from a stored matrix agrees with the stored one to this share.
const SAME_LOSS: f64 = 1e-6;

/// Runs a [`Config`].
#[derive(Debug, Clone)]
pub struct Run {
    config: Config,
    folder: Option<(PathBuf, Existing)>,
}

/// The run of the folder's checkpoint.
fn resume<'a>(folder: &Folder, inputs: &Inputs, problem: &'a Problem) -> Result<Engine<'a>> {
    let mut engine = Engine::new(inputs, problem, true)?;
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
    let other = inputs.pose_as(read.in_other_order(), &mut ());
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
        observer.stage("checking");
        let mut problem = inputs.pose(observer)?;
        observer.stage("finding a start");
        let Some((path, existing)) = &self.folder else {
            let mut engine = Engine::new(&inputs, &problem, false)?;
            engine.advance(observer);
            return Ok(engine.conclude(&problem, observer));
        };

        let (folder, mut engine) = if resumed.is_some() {
            let folder = Folder::open(path, *existing, &inputs)?;
            problem = as_stored(&folder, &inputs, problem)?;
            let engine = resume(&folder, &inputs, &problem)?;
            (folder, engine)
        } else {
            let engine = Engine::new(&inputs, &problem, false)?;
            (Folder::open(path, *existing, &inputs)?, engine)
        };
        // The first pause comes after the start was evaluated, and before any file is touched.
        let interrupted = pace::advance_for(&mut engine, Duration::ZERO, observer);
        if interrupted && folder.holds_run && resumed.is_none() {
            observer.warn(&format!("{}: the earlier run is left as it was", path.display()));
            return Ok(engine.conclude(&problem, observer));
        }
        folder.write_config(&inputs, &problem, resumed.is_some())?;
        checkpoint::save(&folder, &inputs, &problem, &mut engine)?;

        if !interrupted {
            pace::advance_saving(
                &mut engine,
                inputs.config.checkpoint_seconds(),
                observer,
                |engine| checkpoint::save(&folder, &inputs, &problem, engine),
            );
        }
        // The results are worth trying even where the larger checkpoint does not fit.
        observer.stage("writing the checkpoint");
        let saved = checkpoint::save(&folder, &inputs, &problem, &mut engine);
        let mut outcome = engine.conclude(&problem, observer);
        outcome.is_stored = true;
        observer.stage("writing the results");
        folder.write_results(&inputs, &problem, &outcome).and(saved).map(|()| outcome)
    }
}
