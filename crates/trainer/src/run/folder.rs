//! The files of a run folder.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use symparam_answers::as_real;
use symparam_answers::problem::Problem;
use symparam_answers::question::Exported;
use symparam_matrix_io::{Batch, replace_file, write_complex_matrix, write_matrix};

use super::{Outcome, stored};
use crate::config::Inputs;
use crate::{Config, Error, Model, Result, StartChoice, model, plot};

pub(super) const CHECKPOINT: &str = "checkpoint.bin";
pub(super) const CONFIG: &str = "config.toml";
const PIPED: &str = "input.npy";
const MATRIX: &str = "matrix.npy";
const COLUMNS: &str = "columns.npy";
const PARAMS: &str = "params.json";
const SUMMARY: &str = "summary.json";
const HISTORY: &str = "history.csv";
pub(super) const PLOT: &str = "loss.svg";

/// What to do with a folder that already holds a run, or with a file of checkpoints.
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
    /// Whether it held a finished or interrupted run when it was opened.
    pub holds_run: bool,
    /// Keeps a second run out, where the system can lock a folder.
    _lock: Option<File>,
}

/// The files that a run writes.
const OWN: [&str; 8] = [CHECKPOINT, SUMMARY, MATRIX, COLUMNS, PARAMS, HISTORY, PLOT, CONFIG];

fn same(a: &Path, b: &Path) -> bool {
    fs::canonicalize(a).is_ok_and(|a| fs::canonicalize(b).is_ok_and(|b| a == b))
}

/// Whether a run in this folder would replace the file.
fn replaces(folder: &Path, file: &Path) -> bool {
    OWN.iter().any(|name| same(file, &folder.join(name)))
}

/// The name under which the folder keeps a copy of input number `index`: one that a stored config
/// could not name, or that the results replace.
fn copy_name(folder: &Path, index: usize, file: &Path) -> Option<String> {
    let unnameable = file != Path::new("-")
        && std::path::absolute(file).is_ok_and(|path| path.to_str().is_none());
    let extension = file.extension().and_then(|extension| extension.to_str()).unwrap_or("txt");
    (unnameable || replaces(folder, file)).then(|| format!("input-{}.{extension}", index + 1))
}

/// The config for resuming in this folder, and whether its start can still be read. Where the
/// results have replaced that file, the folder's copy stands for it, if there is one.
pub(super) fn with_kept_start(folder: &Path, config: &Config) -> (Config, bool) {
    let replaced = config.start_file().filter(|start| replaces(folder, start));
    let copy = replaced.and_then(|start| copy_name(folder, config.data_files().len(), start));
    match copy.map(|name| folder.join(name)) {
        Some(copy) if copy.exists() => (config.clone().with_start(StartChoice::File(copy)), true),
        copy => (config.clone(), copy.is_none()),
    }
}

/// Refuses what `existing` does not allow in a folder, of whose own files `taken` is the first that is
/// there. Each refusal names only the ways that would be accepted.
fn admit(path: &Path, existing: Existing, taken: Option<&str>, holds_run: bool) -> Result<()> {
    let is_foreign = !holds_run && stored::is_foreign(&path.join(CONFIG));
    let (file, problem) = match (existing, taken) {
        (Existing::Resume, Some(CHECKPOINT)) => return Ok(()),
        (Existing::Resume, _) => {
            let way = match taken {
                _ if is_foreign => "start anew with another --out, and without --resume",
                Some(_) => "start anew with --overwrite in place of --resume",
                None => "run without --resume",
            };
            (path.to_owned(), format!("cannot resume: the folder has no checkpoint; {way}"))
        }
        _ if is_foreign => (
            path.join(CONFIG),
            "this config belongs to no run, and a run here would replace it; choose another --out".into(),
        ),
        (Existing::Refuse, Some(name)) if holds_run => {
            let resume = if name == CHECKPOINT { " go on with --resume," } else { "" };
            let ways = format!("choose another --out,{resume} or replace it with --overwrite");
            (path.to_owned(), format!("the folder already holds a run ({name}); {ways}"))
        }
        (Existing::Refuse, Some(name)) => (
            path.join(name),
            "a run here would replace this file; choose another --out, or allow it with --overwrite".into(),
        ),
        _ => return Ok(()),
    };
    Err(Error::file(&file, problem))
}

impl Folder {
    pub fn open(path: &Path, existing: Existing, inputs: &Inputs) -> Result<Self> {
        let config: &Config = &inputs.config;
        let copies = (config.clone().paths_mut().enumerate())
            .filter_map(|(index, file)| copy_name(path, index, file))
            .collect::<Vec<_>>();
        let mut own = OWN.to_vec();
        own.extend(config.has_model().then_some(model::FILE));
        own.extend(
            inputs
                .piped
                .as_ref()
                .map(|_| PIPED)
                .into_iter()
                .chain(copies.iter().map(String::as_str)),
        );
        let holds_run = [CHECKPOINT, SUMMARY].iter().any(|name| path.join(name).exists());
        // A run's own stored config may be run again in its place, and is then left as it is.
        let mut files = config.data_files();
        files.extend((!holds_run).then(|| config.source().to_owned()));
        if let Some(input) =
            files.iter().find(|input| own.iter().any(|name| same(input, &path.join(name))))
        {
            return Err(Error::file(
                input,
                "the run's results would replace this input; choose another --out",
            ));
        }
        let taken = own.iter().copied().find(|name| fs::symlink_metadata(path.join(name)).is_ok());
        admit(path, existing, taken, holds_run)?;
        fs::create_dir_all(path)
            .map_err(|error| Error::file(path, format!("the folder cannot be created: {error}")))?;
        let lock = File::open(path).ok();
        if let Some(Err(TryLockError::WouldBlock)) = lock.as_ref().map(File::try_lock) {
            return Err(Error::file(path, "another run is using this folder"));
        }
        if let Some(name) = own.into_iter().find(|name| path.join(name).is_dir()) {
            return Err(Error::file(&path.join(name), "cannot be written: it is a folder"));
        }
        Ok(Self { path: path.to_owned(), holds_run, _lock: lock })
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    fn remove(&self, name: &str) -> Result<()> {
        match fs::remove_file(self.file(name)) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                Err(Error::file(&self.file(name), error))
            }
            _ => Ok(()),
        }
    }

    /// Removes the files of the run that this one replaces, and first the summary that vouches for them.
    /// A start stays, since a config may name it.
    fn clear(&self, start: Option<&Path>) -> Result<()> {
        self.remove(SUMMARY)?;
        let model = Model::is_stored_in(&self.file(model::FILE)).then_some(model::FILE);
        OWN.into_iter()
            .chain(model)
            .filter(|&name| {
                name != CONFIG && !start.is_some_and(|start| same(start, &self.file(name)))
            })
            .try_for_each(|name| self.remove(name))
    }

    /// Stores the config so that it runs from here. The results of another run go first. Those of
    /// a resumed one stay until new ones are written.
    pub fn write_config(&self, inputs: &Inputs, problem: &Problem, resumed: bool) -> Result<()> {
        if let Some(piped) = &inputs.piped {
            match as_real(piped.as_ref()) {
                Some(real) => write_matrix(&self.file(PIPED), real.as_ref())?,
                None => write_complex_matrix(&self.file(PIPED), piped.as_ref())?,
            }
        }
        let mut config = inputs.config.as_posed(&problem.request);
        for (index, path) in config.paths_mut().enumerate() {
            *path = match copy_name(&self.path, index, path) {
                Some(name) if !(resumed && replaces(&self.path, path)) => {
                    replace_file(&self.file(&name), |out| {
                        std::io::copy(&mut File::open(&path)?, out).map(drop)
                    })?;
                    name.into()
                }
                _ if path == Path::new("-") => PIPED.into(),
                _ => std::path::absolute(&path).unwrap_or(path.clone()),
            };
        }
        if self.holds_run && !resumed {
            self.clear(inputs.config.start_file())?;
        }
        if !same(config.source(), &self.file(CONFIG)) {
            let text = stored::header(config.source(), &self.path) + &config.to_toml()?;
            replace_file(&self.file(CONFIG), |out| out.write_all(text.as_bytes()))?;
        }
        Ok(())
    }

    /// Earlier results are replaced only once all new ones are written. Without any, as many are kept
    /// as fit on the disk.
    pub fn write_results(
        &self,
        inputs: &Inputs,
        problem: &Problem,
        outcome: &Outcome,
    ) -> Result<()> {
        let mut batch = Batch::default();
        let written = self.prepare_results(&mut batch, inputs, problem, outcome);
        if written.is_err() && self.file(SUMMARY).exists() {
            return written;
        }
        let stale = [
            (SUMMARY, true),
            (MATRIX, self.holds_run && outcome.fit.whole.is_none()),
            (COLUMNS, self.holds_run && outcome.fit.columns.is_none()),
            (PARAMS, outcome.params().is_none()),
        ];
        stale
            .iter()
            .filter(|(_, is_stale)| *is_stale)
            .try_for_each(|(name, _)| self.remove(name))?;
        written.and(batch.commit().map_err(Error::from))
    }

    /// The summary comes last, since it vouches for the other files.
    fn prepare_results(
        &self,
        batch: &mut Batch,
        inputs: &Inputs,
        problem: &Problem,
        outcome: &Outcome,
    ) -> Result<()> {
        let write = |batch: &mut Batch, name: &str, text: &str| {
            batch.file(&self.file(name), |out| out.write_all(text.as_bytes()))
        };
        for (name, matrix) in [(MATRIX, &outcome.fit.whole), (COLUMNS, &outcome.fit.columns)] {
            if let Some(Exported { real, ladder }) = matrix {
                batch.matrix(&self.file(name), real, ladder.as_ref())?;
            }
        }
        if let Some(params) = outcome.params() {
            write(batch, PARAMS, &params.to_json())?;
        }
        if let Some(learned) = outcome.learned() {
            learned.model().save(&self.file(model::FILE), batch)?;
        }
        let history = outcome.report().history();
        let held_out = outcome.learned().map_or(&[][..], |learned| &learned.held_out);
        batch.file(&self.file(HISTORY), |out| {
            writeln!(
                out,
                "step,loss,gradient_norm,evaluations{}",
                if held_out.is_empty() { "" } else { ",held_out_loss" }
            )?;
            history.iter().enumerate().try_for_each(|(at, row)| {
                let more = held_out.get(at).map_or(String::new(), |row| format!(",{:e}", row.loss));
                writeln!(
                    out,
                    "{},{:e},{:e},{}{more}",
                    row.step, row.loss, row.gradient_norm, row.evaluations
                )
            })
        })?;
        let name = inputs.config.source().file_name().unwrap_or_default().to_string_lossy();
        let title = format!("{name}: {}, {}", problem.request.kind, outcome.report().stop());
        let svg = plot::history(&title, history, held_out)
            .map_err(|problem| Error::file(&self.file(PLOT), problem))?;
        write(batch, PLOT, &svg)?;
        Ok(write(batch, SUMMARY, &outcome.to_json())?)
    }
}
