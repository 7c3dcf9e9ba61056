//! Training that can be broken off and resumed.

use std::io;
use std::path::PathBuf;

use burn::module::Module;
use burn::tensor::Tensor;
use symparam_matrix_io::replace_file;
use symparam_solver::archive::Archive;
use symparam_solver::driver::Driver;

use super::{Training, weights};
use crate::checkpoint::{self, Stored, changed_key};
use crate::pace::{self, Pausable};
use crate::{Error, Existing, Observer, Report, Result, Settings};

/// [`train`](crate::train) and [`train_batches`](crate::train_batches) with a checkpoint file.
///
/// It is written at the start, every five seconds, at an interrupt and at the end. A resumed run
/// reaches the result of an unbroken one, bit for bit, if the loss is the same and draws no random
/// numbers, as dropout does. The module that is passed in then gives only its structure.
#[derive(Debug, Clone)]
pub struct Checkpoints {
    file: PathBuf,
    existing: Existing,
    seconds: f64,
}

/// The name of the entry that says which training a checkpoint is of.
const LABEL: &str = "training";

struct Work<M, F> {
    driver: Driver,
    training: Training<M, F>,
    /// All that must be the same for it to go on, as TOML.
    identity: String,
}

impl<M: Module, F: FnMut(&M, &[usize]) -> Tensor<1>> Pausable for Work<M, F> {
    fn advance(&mut self, observer: &mut dyn Observer) {
        self.driver.advance(&mut self.training, observer);
    }

    fn finished(&self) -> bool {
        self.driver.finished()
    }
}

impl<M: Module, F: FnMut(&M, &[usize]) -> Tensor<1>> Work<M, F> {
    fn exchange(&mut self, archive: &mut Archive<'_>) {
        self.driver.exchange(archive);
        self.training.exchange_start(archive);
        self.training.exchange(archive);
    }

    fn save(&mut self, sink: &mut dyn io::Write) -> io::Result<()> {
        checkpoint::write(sink, LABEL, &self.identity.clone(), |archive| self.exchange(archive))
    }

    /// Fails where the file is that of other work.
    fn load(&mut self, file: &[u8]) -> io::Result<()> {
        let stored = Stored::read(file, LABEL)?;
        let identities = stored.identity.parse().ok().zip(self.identity.parse().ok());
        if let Some(change) = identities.and_then(|(then, now)| changed_key(&then, &now)) {
            return Err(io::Error::other(change));
        }
        stored.load(checkpoint::Work::Module, |archive| self.exchange(archive))
    }
}

impl Checkpoints {
    /// Checkpoints in this file. `existing` says what to do where it is there already; where it is
    /// not, the training starts anew, so that one program serves the first run and the later ones.
    pub fn new(file: impl Into<PathBuf>, existing: Existing) -> Self {
        Self { file: file.into(), existing, seconds: pace::CHECKPOINT_SECONDS }
    }

    /// Sets the time between two checkpoints.
    #[must_use]
    pub fn with_seconds(self, seconds: f64) -> Self {
        Self { seconds, ..self }
    }

    /// [`train`](crate::train), with these checkpoints.
    ///
    /// # Errors
    /// Those of [`Self::train_batches`].
    pub fn train<M: Module>(
        &self,
        module: M,
        mut loss: impl FnMut(&M) -> Tensor<1>,
        settings: &Settings,
        observer: &mut dyn Observer,
    ) -> Result<(M, Report)> {
        self.train_batches(module, 1, 1, |module, _| loss(module), settings, observer)
    }

    /// [`train_batches`](crate::train_batches), with these checkpoints. One that cannot be written
    /// once the training is under way is a warning to the observer.
    ///
    /// # Errors
    /// Those of that function. The file cannot be written, is there against `existing`, is damaged,
    /// or belongs to other settings, batches or weights.
    pub fn train_batches<M: Module>(
        &self,
        module: M,
        samples: usize,
        batch_size: usize,
        loss: impl FnMut(&M, &[usize]) -> Tensor<1>,
        settings: &Settings,
        observer: &mut dyn Observer,
    ) -> Result<(M, Report)> {
        pace::check_seconds(self.seconds)?;
        let (plan, file) = (settings.plan()?, &self.file);
        let optimizer =
            toml::to_string(&settings.filled_in()?).map_err(|error| Error::file(file, error))?;
        let identity = format!(
            "seed = '{}'\nsamples = '{samples}'\nbatch_size = '{batch_size}'\nweights = '{}'\n{optimizer}",
            plan.seed,
            weights::layout(&module)
        );
        let training = Training::new(&module, samples, batch_size, loss, plan)?;
        let mut work = Work { driver: Driver::new(plan), training, identity };
        match (file.exists(), self.existing) {
            (true, Existing::Refuse) => {
                return Err(Error::file(
                    file,
                    "the file is there already; resume it, overwrite it, or choose another",
                ));
            }
            (true, Existing::Resume) => {
                let loaded = std::fs::read(file).and_then(|bytes| work.load(&bytes));
                loaded.map_err(|error| Error::file(file, format!("cannot resume: {error}")))?;
            }
            _ => {}
        }
        let save = |work: &mut Work<M, _>| Ok(replace_file(file, |out| work.save(out))?);
        // The first pause comes after the start was evaluated, which a checkpoint takes for granted.
        let interrupted = pace::advance_for(&mut work, std::time::Duration::ZERO, observer);
        save(&mut work)?;
        if !interrupted {
            pace::advance_saving(&mut work, self.seconds, observer, save);
            save(&mut work).unwrap_or_else(|error| observer.warn(&error.to_string()));
        }
        Ok((weights::revive(work.training.best().clone()), work.driver.report(&work.training)))
    }
}
