//! The files of a config, as they were read.

use std::path::{Path, PathBuf};

use faer::{Mat, MatRef, c64};
use symparam::{Convention, Params, Role};
use symparam_matrix_io::{Expect, MatrixFile, Reader, read_text};

use super::objective::{Kind, Samples};
use super::{Config, StartChoice};
use crate::{Error, Observer, OrderChoice, Result, Start};

/// Up to this share, an imaginary part is taken for the noise of a measurement in the basis a, a†.
const NOISY_SHARE: f64 = 0.1;

/// A matrix in the user's convention.
pub(crate) enum Numbers {
    Real(Mat<f64>),
    Complex(Mat<c64>),
}

/// One matrix of a file; vectors stand in its columns.
pub(crate) struct Item {
    pub path: PathBuf,
    pub numbers: Numbers,
}

impl Item {
    /// It in canonical coordinates and xxpp order.
    pub fn import(
        &self,
        convention: &Convention,
        role: Role,
        observer: &mut dyn Observer,
    ) -> Result<Mat<f64>> {
        let found = match &self.numbers {
            Numbers::Real(a) => convention.import(role, a.as_ref()),
            Numbers::Complex(a) => convention.import(role, a.as_ref()).or_else(|error| {
                let (real, share) = convention.project(role, a.as_ref())?;
                (share <= NOISY_SHARE && convention.is_ladder()).then_some(()).ok_or(error)?;
                let name = self.path.display();
                observer.warn(&format!(
                    "{name}: a share of {share:.1e} is imaginary in q and p, and was left out"
                ));
                Ok(real)
            }),
        };
        found.map_err(|error| Error::file(&self.path, error))
    }
}

/// A start, as it was read.
pub(crate) enum StartInput {
    Known(Start),
    Matrix(Item),
}

/// All that was read for a config.
pub(crate) struct Inputs {
    /// With every default filled in that does not depend on the data.
    pub config: Config,
    /// The matrices of the objective.
    pub items: Vec<Item>,
    pub start: StartInput,
    /// A checksum of the numbers in each file.
    pub checksums: Vec<(PathBuf, u32)>,
    /// What came from standard input, which a run folder must keep.
    pub piped: Option<Mat<c64>>,
}

fn checksum<'a>(matrices: impl IntoIterator<Item = MatRef<'a, f64>>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for column in matrices.into_iter().flat_map(MatRef::col_iter) {
        hasher.update(&column.iter().flat_map(|entry| entry.to_le_bytes()).collect::<Vec<u8>>());
        hasher.update(b"\n");
    }
    hasher.finalize()
}

impl Inputs {
    /// Without `with_start`, the start's file is left unread.
    pub fn read(config: &Config, with_start: bool, observer: &mut dyn Observer) -> Result<Self> {
        config.validate()?;
        for key in config.unused_keys()? {
            let optimizer = config.settings().plan()?.optimizer;
            observer.warn(&format!("{key} has no effect on the optimizer {optimizer}"));
        }
        let mut table = config.objective.clone();
        let (items, checksums, piped) = Default::default();
        let start = StartInput::Known(Start::Auto);
        let mut inputs = Self { config: config.filled_in()?, items, start, checksums, piped };
        let (kind, samples) = (table.kind, table.samples);
        for path in table.paths_mut() {
            let items = match kind {
                Kind::Mean => inputs.matrices(path, Expect::Stack, observer)?,
                Kind::Psd | Kind::Regression => vec![inputs.vectors(path, samples, observer)?],
                _ => inputs.matrices(path, Expect::Square, observer)?,
            };
            inputs.items.extend(items);
        }
        if with_start {
            inputs.start = inputs.start(&config.start, observer)?;
        }
        Ok(inputs)
    }

    /// Whether complex entries are in the basis a, a†, by the user's word or by their pattern.
    fn takes_complex(&self, file: &MatrixFile, expect: Expect) -> bool {
        let role = if expect == Expect::Vectors { Role::Vectors } else { Role::Map };
        let fits = |a: MatRef<'_, c64>| Convention::ladder().import(role, a).is_ok();
        match self.config.objective.order.unwrap_or(OrderChoice::Auto) {
            OrderChoice::Aadag => true,
            OrderChoice::Auto => fits(file.complex().as_ref()) || fits(file.complex().transpose()),
            _ => false,
        }
    }

    fn matrices(
        &mut self,
        path: &Path,
        expect: Expect,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Item>> {
        let file = Reader::new(expect).with_max_d(self.config.max_d()).read(path)?;
        file.notes().iter().for_each(|note| observer.warn(&format!("{}: {note}", path.display())));
        if path == Path::new("-") {
            let stack = file.complex_stack();
            let (n, columns) = stack[0].shape();
            self.piped =
                Some(Mat::from_fn(n * stack.len(), columns, |i, j| stack[i / n][(i % n, j)]));
        }
        let (sum, numbers): (u32, Vec<Numbers>) =
            if file.is_complex() && self.takes_complex(&file, expect) {
                let stack = file.complex_stack();
                let parts = |z: &Mat<c64>| {
                    Mat::from_fn(2 * z.nrows(), z.ncols(), |i, j| {
                        [z[(i / 2, j)].re, z[(i / 2, j)].im][i % 2]
                    })
                };
                let parts: Vec<Mat<f64>> = stack.iter().map(parts).collect();
                (
                    checksum(parts.iter().map(Mat::as_ref)),
                    stack.into_iter().map(Numbers::Complex).collect(),
                )
            } else {
                let stack = file.stack()?;
                (
                    checksum(stack.iter().map(Mat::as_ref)),
                    stack.into_iter().map(Numbers::Real).collect(),
                )
            };
        self.checksums.push((path.to_owned(), sum));
        Ok(numbers.into_iter().map(|numbers| Item { path: path.to_owned(), numbers }).collect())
    }

    fn vectors(
        &mut self,
        path: &Path,
        samples: Option<Samples>,
        observer: &mut dyn Observer,
    ) -> Result<Item> {
        let mut item = self.matrices(path, Expect::Vectors, observer)?.swap_remove(0);
        if samples == Some(Samples::Rows) {
            item.numbers = match &item.numbers {
                Numbers::Real(a) => Numbers::Real(a.transpose().to_owned()),
                Numbers::Complex(a) => Numbers::Complex(a.transpose().to_owned()),
            };
        }
        let (rows, columns) = match &item.numbers {
            Numbers::Real(a) => a.shape(),
            Numbers::Complex(a) => a.shape(),
        };
        if samples.is_none() && rows > columns {
            observer.warn(&format!(
                "{}: read as {columns} samples of length {rows}; if each row is a sample, set samples = \"rows\"",
                path.display()
            ));
        }
        let (d, limit) = (rows / 2, self.config.max_d());
        if rows % 2 == 1 {
            let problem = format!(
                "the samples have length {rows}; expected an even number of rows, 2d, and a column for each sample, or samples = \"rows\""
            );
            return Err(Error::file(path, problem));
        }
        if d > limit {
            let problem =
                format!("d = {d} is too large for the limit d ≤ {limit}; raise it with --max-d");
            return Err(Error::file(path, problem));
        }
        Ok(item)
    }

    fn start(&mut self, choice: &StartChoice, observer: &mut dyn Observer) -> Result<StartInput> {
        let path = match choice {
            StartChoice::Auto => return Ok(StartInput::Known(Start::Auto)),
            StartChoice::Identity => return Ok(StartInput::Known(Start::Identity)),
            StartChoice::Random => return Ok(StartInput::Known(Start::Random)),
            StartChoice::File(path) => path,
        };
        if path != Path::new("-") && !path.exists() {
            return Err(Error::file(
                path,
                "no such file; expected auto, identity, random or a file as the start",
            ));
        }
        let stored = path.is_file().then(|| read_text(path).ok()).flatten();
        let Some(text) = stored.filter(|text| text.trim_start().starts_with('{')) else {
            return Ok(StartInput::Matrix(
                self.matrices(path, Expect::Square, observer)?.swap_remove(0),
            ));
        };
        let params = Params::from_json(&text).map_err(|error| Error::file(path, error))?;
        self.checksums.push((
            path.to_owned(),
            checksum([faer::ColRef::from_slice(params.values()).as_mat()]),
        ));
        Ok(StartInput::Known(Start::Params(params)))
    }
}
