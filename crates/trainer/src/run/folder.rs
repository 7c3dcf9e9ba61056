//! The files of a run folder.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use symparam_matrix_io::{replace_file, write_matrix};

use super::Outcome;
use crate::config::Problem;
use crate::{Error, Result, plot};

pub(super) const CHECKPOINT: &str = "checkpoint.bin";
const CONFIG: &str = "config.toml";
const PIPED: &str = "input.npy";
const MATRIX: &str = "matrix.npy";
const PARAMS: &str = "params.json";
const SUMMARY: &str = "summary.json";
const HISTORY: &str = "history.csv";
const PLOT: &str = "loss.svg";

/// What to do with a folder that already holds a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Existing {
    /// Leave it alone, and return an error.
    #[default]
    Refuse,
    /// Go on from its checkpoint.
    Resume,
    /// Replace its files.
    Overwrite,
}

pub(super) struct Folder {
    path: PathBuf,
    /// Keeps a second run out, where the system can lock a folder.
    _lock: Option<File>,
}

impl Folder {
    pub fn open(path: &Path, existing: Existing, problem: &Problem) -> Result<Self> {
        let mut own = vec![CHECKPOINT, SUMMARY, MATRIX, PARAMS, HISTORY, PLOT, CONFIG];
        own.extend(problem.piped.as_ref().map(|_| PIPED));
        let same = |input: &Path, name: &str| {
            fs::canonicalize(input).is_ok_and(|input| {
                fs::canonicalize(path.join(name)).is_ok_and(|output| input == output)
            })
        };
        if let Some(input) =
            problem.data_files.iter().find(|input| own.iter().any(|name| same(input, name)))
        {
            return Err(Error::file(
                input,
                "the run's results would replace this input; choose another --out",
            ));
        }
        match (existing, own.iter().copied().find(|name| path.join(name).exists())) {
            (Existing::Refuse, Some(name)) => {
                let ways =
                    "choose another --out, go on with --resume, or replace it with --overwrite";
                return Err(Error::file(
                    path,
                    format!("the folder already holds a run ({name}); {ways}"),
                ));
            }
            (Existing::Resume, found) if found != Some(CHECKPOINT) => {
                return Err(Error::file(
                    path,
                    "cannot resume: the folder has no checkpoint; run without --resume",
                ));
            }
            _ => {}
        }
        fs::create_dir_all(path)
            .map_err(|error| Error::file(path, format!("the folder cannot be created: {error}")))?;
        let lock = File::open(path).ok();
        if let Some(Err(TryLockError::WouldBlock)) = lock.as_ref().map(File::try_lock) {
            return Err(Error::file(path, "another run is using this folder"));
        }
        if let Some(name) = own.into_iter().find(|name| path.join(name).is_dir()) {
            return Err(Error::file(&path.join(name), "cannot be written: it is a folder"));
        }
        Ok(Self { path: path.to_owned(), _lock: lock })
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        Ok(replace_file(&self.file(name), |out| out.write_all(text.as_bytes()))?)
    }

    fn remove(&self, name: &str) -> Result<()> {
        match fs::remove_file(self.file(name)) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                Err(Error::file(&self.file(name), error))
            }
            _ => Ok(()),
        }
    }

    /// Stores the config so that it runs from here. An earlier summary goes, since a summary
    /// vouches for the other files.
    pub fn write_config(&self, problem: &Problem) -> Result<()> {
        if let Some(piped) = &problem.piped {
            write_matrix(&self.file(PIPED), piped.as_ref())?;
        }
        let mut config = problem.config.clone();
        for path in config.paths_mut() {
            *path = if path == Path::new("-") {
                PIPED.into()
            } else {
                std::path::absolute(&path).unwrap_or(path.clone())
            };
        }
        self.write(CONFIG, &config.to_toml()?)?;
        self.remove(SUMMARY)
    }

    pub fn write_results(&self, problem: &Problem, outcome: &Outcome) -> Result<()> {
        write_matrix(&self.file(MATRIX), outcome.matrix())?;
        match outcome.params() {
            Some(params) => self.write(PARAMS, &params.to_json())?,
            None => self.remove(PARAMS)?,
        }
        let history = outcome.report().history();
        replace_file(&self.file(HISTORY), |out| {
            writeln!(out, "step,loss,gradient_norm,evaluations")?;
            history.iter().try_for_each(|row| {
                writeln!(
                    out,
                    "{},{:e},{:e},{}",
                    row.step, row.loss, row.gradient_norm, row.evaluations
                )
            })
        })?;
        let name = problem.config.source().file_name().unwrap_or_default().to_string_lossy();
        let title = format!("{name}: {}, {}", problem.kind, outcome.report().stop());
        let svg = plot::history(&title, history)
            .map_err(|problem| Error::file(&self.file(PLOT), problem))?;
        self.write(PLOT, &svg)?;
        self.write(SUMMARY, &outcome.to_json())
    }
}
