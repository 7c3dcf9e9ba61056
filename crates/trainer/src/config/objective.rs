//! The `[objective]` table, and the reading of its files.

use std::path::{Path, PathBuf};

use faer::Mat;
use serde::{Deserialize, Serialize};
use symparam::field::Real;
use symparam::{Order, Params};
use symparam_matrix_io::{Expect, Reader, read_text};
use symparam_objectives::{Mean, Nearest, Objective, Psd, Regression, Trace};

use super::{Config, OrderChoice, OrderSource, StartChoice, whole_number};
use crate::names::named_enum;
use crate::{Error, Observer, Result, Start};

named_enum! {
    pub(crate) enum Kind as "objective" {
        Nearest = "nearest",
        Mean = "mean",
        Trace = "trace",
        Brockett = "brockett",
        Psd = "psd",
        Regression = "regression",
    }
}

named_enum! {
    /// Where a file of vectors has its samples.
    enum Samples as "layout" {
        Columns = "columns",
        Rows = "rows",
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ObjectiveConfig {
    kind: Kind,
    matrix: Option<PathBuf>,
    matrices: Option<Vec<PathBuf>>,
    inputs: Option<PathBuf>,
    outputs: Option<PathBuf>,
    samples: Option<Samples>,
    order: Option<OrderChoice>,
    #[serde(default, deserialize_with = "whole_number")]
    k: Option<usize>,
    weights: Option<Vec<f64>>,
}

impl ObjectiveConfig {
    pub const KEYS: &[&str] =
        &["kind", "matrix", "matrices", "inputs", "outputs", "samples", "order", "k", "weights"];

    pub fn nearest(matrix: PathBuf, order: OrderChoice) -> Self {
        let (matrices, inputs, outputs, samples, k, weights) = Default::default();
        Self {
            kind: Kind::Nearest,
            matrix: Some(matrix),
            order: Some(order),
            matrices,
            inputs,
            outputs,
            samples,
            k,
            weights,
        }
    }

    pub fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let single = [&mut self.matrix, &mut self.inputs, &mut self.outputs].into_iter().flatten();
        single.chain(self.matrices.iter_mut().flatten())
    }

    pub fn validate(&self) -> Result<()> {
        let (required, optional): (&[&str], &[&str]) = match self.kind {
            Kind::Mean if self.matrices.is_some() => (&["matrices"], &["matrix"]),
            Kind::Nearest | Kind::Mean => (&["matrix"], &[]),
            Kind::Trace => (&["matrix"], &["k"]),
            Kind::Brockett => (&["matrix"], &["k", "weights"]),
            Kind::Psd => (&["matrix"], &["k", "samples"]),
            Kind::Regression => (&["inputs", "outputs"], &["samples"]),
        };
        let given = [
            ("inputs", self.inputs.is_some()),
            ("outputs", self.outputs.is_some()),
            ("matrix", self.matrix.is_some()),
            ("matrices", self.matrices.as_ref().is_some_and(|list| !list.is_empty())),
            ("samples", self.samples.is_some()),
            ("k", self.k.is_some()),
            ("weights", self.weights.is_some()),
        ];
        for (key, is_given) in given {
            if is_given != required.contains(&key) && !optional.contains(&key) {
                let fault =
                    if is_given { "has no meaning for" } else { "is missing; it is needed by" };
                return Err(Error::setting(key, format!("{fault} the objective {}", self.kind)));
            }
        }
        match (self.k, &self.weights) {
            (Some(k), Some(weights)) if k != weights.len() => Err(Error::setting(
                "weights",
                format!("has {} numbers; expected k = {k}", weights.len()),
            )),
            _ => Ok(()),
        }
    }
}

/// A config with its files read.
pub(crate) struct Problem {
    /// With every default filled in.
    pub config: Config,
    pub objective: Box<dyn Objective>,
    /// The objective again, where it has symplectic eigenvalues to report.
    pub trace: Option<Trace>,
    pub kind: Kind,
    pub order: (Order, OrderSource),
    pub start: Start,
    /// The files of the objective.
    pub data_files: Vec<PathBuf>,
    /// A checksum of the numbers in each file.
    pub checksums: Vec<(PathBuf, u32)>,
    /// The matrix that came from standard input, which a run folder must keep.
    pub piped: Option<Mat<f64>>,
}

/// Reads files, and keeps track of what it read.
struct Loader<'a> {
    max_d: usize,
    observer: &'a mut dyn Observer,
    checksums: Vec<(PathBuf, u32)>,
    piped: Option<Mat<f64>>,
}

impl Loader<'_> {
    fn record(&mut self, path: &Path, matrices: &[Mat<f64>]) {
        let mut hasher = crc32fast::Hasher::new();
        for column in matrices.iter().flat_map(Mat::col_iter) {
            hasher
                .update(&column.iter().flat_map(|entry| entry.to_le_bytes()).collect::<Vec<u8>>());
            hasher.update(b"\n");
        }
        self.checksums.push((path.to_owned(), hasher.finalize()));
        if path == Path::new("-") {
            let n = matrices[0].nrows();
            self.piped = Some(Mat::from_fn(n * matrices.len(), matrices[0].ncols(), |i, j| {
                matrices[i / n][(i % n, j)]
            }));
        }
    }

    fn read(&mut self, path: &Path, expect: Expect) -> Result<Vec<Mat<f64>>> {
        let file = Reader::new(expect).with_max_d(self.max_d).read(path)?;
        file.notes()
            .iter()
            .for_each(|note| self.observer.warn(&format!("{}: {note}", path.display())));
        file.stack().inspect(|matrices| self.record(path, matrices)).map_err(Error::from)
    }

    /// Vectors, one in each column.
    fn vectors(&mut self, path: &Path, samples: Option<Samples>) -> Result<Mat<f64>> {
        let read = self.read(path, Expect::Vectors)?.swap_remove(0);
        let (rows, columns) = read.shape();
        if samples.is_none() && rows > columns {
            self.observer.warn(&format!(
                "{}: read as {columns} samples of length {rows}; if each row is a sample, set samples = \"rows\"",
                path.display()
            ));
        }
        let vectors =
            if samples == Some(Samples::Rows) { read.transpose().to_owned() } else { read };
        self.check_size(path, vectors.nrows()).map(|()| vectors)
    }

    fn check_size(&self, path: &Path, rows: usize) -> Result<()> {
        match rows / 2 {
            d if d <= self.max_d => Ok(()),
            d => Err(Error::file(
                path,
                format!(
                    "d = {d} is too large for the limit d ≤ {}; raise it with --max-d",
                    self.max_d
                ),
            )),
        }
    }

    fn start(&mut self, choice: &StartChoice, order: Order) -> Result<Start> {
        let path = match choice {
            StartChoice::Auto => return Ok(Start::Auto),
            StartChoice::Identity => return Ok(Start::Identity),
            StartChoice::Random => return Ok(Start::Random),
            StartChoice::File(path) => path,
        };
        if path != Path::new("-") && !path.exists() {
            return Err(Error::file(
                path,
                "no such file; expected auto, identity, random or a file as the start",
            ));
        }
        let stored = path
            .is_file()
            .then(|| read_text(path).ok())
            .flatten()
            .filter(|text| text.trim_start().starts_with('{'));
        let Some(text) = stored else {
            return Ok(Start::Matrix(order.to_xxpp(self.read(path, Expect::Square)?[0].as_ref())));
        };
        let params = Params::from_json(&text).map_err(|error| Error::file(path, error))?;
        self.record(path, &[faer::ColRef::from_slice(params.values()).as_mat().to_owned()]);
        Ok(Start::Params(params))
    }
}

fn detect(matrix: &Mat<f64>) -> Option<Order> {
    Order::detect(Real, matrix.as_ref()).ok().flatten()
}

impl Problem {
    pub fn load(config: &Config, observer: &mut dyn Observer) -> Result<Self> {
        config.validate()?;
        for key in config.unused_keys()? {
            let optimizer = config.settings().plan()?.optimizer;
            observer.warn(&format!("{key} has no effect on the optimizer {optimizer}"));
        }
        let mut config = config.filled_in()?;
        let mut loader =
            Loader { max_d: config.max_d(), observer, checksums: Vec::new(), piped: None };
        let table = &mut config.objective;
        let (kind, choice) = (table.kind, *table.order.get_or_insert(OrderChoice::Auto));
        let files: Vec<PathBuf> = table.paths_mut().map(|path| path.clone()).collect();
        let refuse = |error: symparam_objectives::Error| Error::file(&files[0], error);

        let mut data = Vec::new();
        for path in &files {
            match kind {
                Kind::Mean => data.extend(loader.read(path, Expect::Stack)?),
                Kind::Psd | Kind::Regression => data.push(loader.vectors(path, table.samples)?),
                _ => data.extend(loader.read(path, Expect::Square)?),
            }
        }
        let order = choice.resolve(|| match kind {
            _ if data[0].nrows() == 2 => Some(Order::Xxpp),
            Kind::Psd => None,
            Kind::Regression => {
                detect(&Regression::new(data[0].as_ref(), data[1].as_ref()).ok()?.unconstrained()?)
            }
            _ => data.iter().find_map(detect),
        });
        if matches!(kind, Kind::Trace | Kind::Brockett) {
            // Before the rows are moved, so that a fault is named at its place in the file.
            Trace::new(data[0].as_ref(), 1).map_err(refuse)?;
        }
        for matrix in &mut data {
            *matrix = match kind {
                Kind::Psd | Kind::Regression => order.0.vectors_to_xxpp(matrix.as_ref()),
                _ => order.0.to_xxpp(matrix.as_ref()),
            };
        }

        let (first, d) = (data[0].as_ref(), data[0].nrows() / 2);
        let k = table.k.or(table.weights.as_ref().map(Vec::len)).unwrap_or(d);
        if matches!(kind, Kind::Trace | Kind::Brockett | Kind::Psd) {
            table.k = Some(k);
        }
        if matches!(kind, Kind::Psd | Kind::Regression) {
            table.samples.get_or_insert(Samples::Columns);
        }
        let mut trace = None;
        let objective: Box<dyn Objective> = match kind {
            Kind::Nearest => Box::new(Nearest::new(first).map_err(refuse)?),
            Kind::Mean => Box::new(Mean::new(&data).map_err(refuse)?),
            Kind::Psd => Box::new(Psd::new(first, k).map_err(refuse)?),
            Kind::Regression => Box::new(Regression::new(first, data[1].as_ref()).map_err(refuse)?),
            Kind::Trace | Kind::Brockett => {
                let mut built = Trace::new(first, k);
                if kind == Kind::Brockett && built.is_ok() {
                    let falling = || (1..=k).rev().map(|weight| weight as f64).collect();
                    built = Trace::brockett(first, table.weights.get_or_insert_with(falling));
                }
                Box::new(trace.insert(built.map_err(refuse)?).clone())
            }
        };
        let start = loader.start(&config.start, order.0)?;
        let Loader { checksums, piped, .. } = loader;
        Ok(Self {
            config,
            objective,
            trace,
            kind,
            order,
            start,
            data_files: files,
            checksums,
            piped,
        })
    }

    /// An error of the solver's start, with the file that it came from.
    pub fn blame_start(&self, error: Error) -> Error {
        match (&self.config.start, &error) {
            (StartChoice::File(path), Error::Start(symparam::Error::NotSymplectic { .. })) => {
                let order = self.order.0;
                Error::file(
                    path,
                    format!(
                        "{error}, in the order {order}; make it symplectic with `symparam fit` first"
                    ),
                )
            }
            (StartChoice::File(path), _) => Error::file(path, error),
            _ => error,
        }
    }
}
