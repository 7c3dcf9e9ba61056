//! A run described in TOML.

mod choice;
mod inputs;
mod model;
mod objective;
mod parse;

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use symparam::Set;
use symparam_answers::problem::{Kind, Request, Samples};
use symparam_matrix_io::DEFAULT_MAX_D;

pub use choice::StartChoice;
pub(crate) use inputs::Inputs;
pub use inputs::announce_reading;
pub(crate) use model::ModelConfig;
use symparam_solver::names::whole_number;

use crate::model::Hardware;
use crate::{Error, OrderChoice, Result, Settings, pace};
use objective::ObjectiveConfig;

/// An objective with its files, a start, and the [`Settings`] of a solver.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Config {
    /// The file that this came from, for messages.
    #[serde(skip)]
    source: PathBuf,
    #[serde(default, with = "choice::seed")]
    seed: u64,
    #[serde(default)]
    start: StartChoice,
    #[serde(default, deserialize_with = "choice::set")]
    set: Set,
    #[serde(default, deserialize_with = "whole_number")]
    max_d: Option<usize>,
    checkpoint_seconds: Option<f64>,
    complete: Option<bool>,
    device: Option<Hardware>,
    model: Option<ModelConfig>,
    objective: ObjectiveConfig,
    #[serde(default)]
    optimizer: Settings,
}

impl Config {
    const KEYS: &[&str] = &[
        "seed",
        "start",
        "set",
        "max_d",
        "checkpoint_seconds",
        "complete",
        "device",
        "model",
        "objective",
        "optimizer",
    ];

    /// Reads a config. Paths in it are relative to its folder.
    ///
    /// # Errors
    /// The file cannot be read, is no TOML, or has an unknown key or a value out of range.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = symparam_matrix_io::read_text(path)?;
        let mut config = parse::parse(&text).map_err(|problem| Error::file(path, problem))?;
        let folder = path.parent().unwrap_or(Path::new(""));
        config.paths_mut().for_each(|file| *file = parse::resolve(folder, file));
        config.source = path.to_owned();
        Ok(config)
    }

    /// The config that finds the symplectic matrix nearest to the one in this file.
    pub fn nearest(matrix: impl Into<PathBuf>, order: OrderChoice) -> Self {
        let source = matrix.into();
        Self {
            objective: ObjectiveConfig::nearest(source.clone(), order),
            source,
            seed: 0,
            start: StartChoice::Auto,
            set: Set::General,
            max_d: None,
            checkpoint_seconds: None,
            complete: None,
            device: None,
            model: None,
            optimizer: Settings::default(),
        }
    }

    /// Sets the start.
    #[must_use]
    pub fn with_start(self, start: StartChoice) -> Self {
        Self { start, ..self }
    }

    /// Sets the order of the objective's files.
    #[must_use]
    pub fn with_order(mut self, order: OrderChoice) -> Self {
        self.objective.order = Some(order);
        self
    }

    /// Sets the weight of each plane; see [`Convention`](symparam::Convention).
    #[must_use]
    pub fn with_planes(mut self, planes: &[f64]) -> Self {
        self.objective.planes = (!planes.is_empty()).then(|| planes.to_vec());
        self
    }

    /// Sets the name of the matrix within its file; see
    /// [`Reader::read_variable`](symparam_matrix_io::Reader::read_variable).
    #[must_use]
    pub fn with_variable(mut self, name: &str) -> Self {
        self.objective.set_variable(Some(name));
        self
    }

    /// Sets the largest d that is read. The default is 4096.
    #[must_use]
    pub fn with_max_d(self, max_d: usize) -> Self {
        Self { max_d: Some(max_d), ..self }
    }

    /// Replaces the settings, the seed and the set among them.
    #[must_use]
    pub fn with_settings(self, settings: Settings) -> Self {
        let (seed, set) = settings.seed_and_set();
        Self { seed, set, optimizer: settings, ..self }
    }

    /// The settings, with the config's seed and set.
    pub fn settings(&self) -> Settings {
        let settings = self.optimizer.clone().with_seed(self.seed).with_set(self.set);
        if self.has_model() { settings.for_model() } else { settings }
    }

    /// The objective, less its files.
    fn request(&self) -> Request {
        let table = &self.objective;
        Request {
            kind: table.kind,
            order: table.order.unwrap_or(OrderChoice::Auto),
            planes: table.planes.clone().unwrap_or_default(),
            k: table.k,
            weights: table.weights.clone(),
            offset: table.offset == Some(true),
            samples: table.samples,
            loss: table.loss.clone(),
            f_scale: table.f_scale,
            complete: self.complete,
            defers_params: false,
            is_nonlinear: self.has_model(),
            max_d: self.max_d(),
        }
    }

    /// With the defaults that a problem took from its data.
    pub(crate) fn as_posed(&self, request: &Request) -> Self {
        let mut posed = self.clone().with_order(request.order);
        posed.objective.k = request.k;
        posed.objective.weights.clone_from(&request.weights);
        posed.objective.samples = request.samples;
        posed
    }

    pub(crate) fn model(&self) -> Option<&ModelConfig> {
        self.model.as_ref()
    }

    pub(crate) fn has_model(&self) -> bool {
        self.model.is_some()
    }

    pub(crate) fn device(&self) -> Hardware {
        self.device.unwrap_or(Hardware::Cpu)
    }

    pub(crate) fn has_samples_in_rows(&self) -> bool {
        self.objective.samples == Some(Samples::Rows)
    }

    pub(crate) fn source(&self) -> &Path {
        &self.source
    }

    pub(crate) fn checkpoint_seconds(&self) -> f64 {
        self.checkpoint_seconds.unwrap_or(pace::CHECKPOINT_SECONDS)
    }

    fn max_d(&self) -> usize {
        self.max_d.unwrap_or(DEFAULT_MAX_D)
    }

    /// The files of the objective.
    pub(crate) fn data_files(&self) -> Vec<PathBuf> {
        self.objective.clone().paths_mut().map(|path| path.clone()).collect()
    }

    pub(crate) fn start_file(&self) -> Option<&Path> {
        match &self.start {
            StartChoice::File(path) => Some(path),
            _ => None,
        }
    }

    pub(crate) fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let start = match &mut self.start {
            StartChoice::File(path) => Some(path),
            _ => None,
        };
        self.objective.paths_mut().chain(start)
    }

    fn validate(&self) -> Result<()> {
        pace::check_seconds(self.checkpoint_seconds())?;
        self.objective.validate()?;
        self.request().validate()?;
        let optimizer = self.settings().plan()?.optimizer;
        if self.model.is_none() && self.device() == Hardware::Wgpu {
            return Err(Error::setting(
                "device",
                "is wgpu, which needs a [model]; the solver runs on the CPU",
            ));
        }
        let Some(model) = &self.model else { return Ok(()) };
        let faults = [
            (
                "model",
                self.objective.kind != Kind::Regression,
                "learns from pairs, and needs the objective regression",
            ),
            ("model", !optimizer.is_first_order(), "trains with the optimizer adam or sgd"),
            (
                "start",
                !matches!(self.start, StartChoice::Auto),
                "must be auto for a model, which starts from the linear fit",
            ),
            ("loss", self.request().robust()?.is_some(), "must be linear for a model"),
            ("set", self.set != Set::General, "must be general for a model"),
            (
                "offset",
                self.objective.offset == Some(false),
                "is false, but a model always has one",
            ),
        ];
        match faults.into_iter().find(|&(_, is_there, _)| is_there) {
            Some((key, _, problem)) => Err(Error::setting(key, problem)),
            None => model.validate(),
        }
    }

    /// The config with every default that does not depend on the data filled in.
    fn filled_in(&self) -> Result<Self> {
        let mut objective = self.objective.clone();
        objective.offset = objective.offset.or(self.model.map(|_| true));
        Ok(Self {
            objective,
            model: self.model.map(ModelConfig::filled_in),
            max_d: Some(self.max_d()),
            checkpoint_seconds: Some(self.checkpoint_seconds()),
            optimizer: self.settings().filled_in()?,
            ..self.clone()
        })
    }

    pub(crate) fn to_toml(&self) -> Result<String> {
        toml::to_string(self).map_err(|error| {
            Error::file(&self.source, format!("the config cannot be stored: {error}"))
        })
    }

    /// The config less all that does not bear on the result. Files count by their contents, so a
    /// project can be moved between a kill and a resume.
    pub(crate) fn essence(&self) -> Result<String> {
        let mut essence =
            Self { max_d: None, checkpoint_seconds: None, complete: None, ..self.clone() };
        essence.device.take_if(|device| *device != Hardware::Wgpu);
        essence.objective.offset.take_if(|offset| !*offset);
        essence.objective.set_variable(None);
        essence.paths_mut().for_each(|path| *path = "file".into());
        essence.to_toml()
    }
}
