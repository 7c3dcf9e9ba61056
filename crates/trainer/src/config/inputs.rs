//! The files of a config, as they were read.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use burn::tensor::DType;
use faer::{Mat, MatRef, c64};
use symparam::{Convention, Order, Params, Role, columns};
use symparam_matrix_io::{Expect, InMemory, MatrixFile, Reader, read_text};

use super::objective::{Kind, Samples};
use super::{Config, StartChoice};
use crate::{Error, Observer, OrderChoice, Result, Start};

/// Up to this share, an imaginary part is taken for the noise of a measurement in the basis a, a†.
const NOISY_SHARE: f64 = 0.1;
/// A sparse matrix with up to this many rows costs nothing as a dense one, whose order can be told.
const SMALL: usize = 256;

/// A matrix in the user's convention.
pub(crate) enum Numbers {
    Real(Mat<f64>),
    Complex(Mat<c64>),
    /// Its rows, and its entries (row, column, value).
    Sparse(usize, Vec<(usize, usize, f64)>),
}

impl Numbers {
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Real(a) => a.shape(),
            Self::Complex(a) => a.shape(),
            Self::Sparse(n, _) => (*n, *n),
        }
    }
}

fn dense(n: usize, entries: &[(usize, usize, f64)]) -> Mat<f64> {
    let mut sums = Mat::zeros(n, n);
    entries.iter().for_each(|&(i, j, value)| sums[(i, j)] += value);
    sums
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
            Numbers::Sparse(n, entries) => convention.import(role, dense(*n, entries).as_ref()),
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
    /// Whether the format of a file implies the order xpxp.
    pub is_interleaved: bool,
    /// The arrays that stand in for files, until they are taken.
    given: Vec<(PathBuf, InMemory)>,
}

/// Tells the observer that a file is being read, unless a person is about to type it.
#[doc(hidden)]
pub fn announce_reading(path: &Path, observer: &mut dyn Observer) {
    if path != Path::new("-") {
        observer.stage(&format!("reading {}", path.display()));
    } else if !std::io::stdin().is_terminal() {
        observer.stage("reading standard input");
    }
}

fn checksum<'a>(matrices: impl IntoIterator<Item = MatRef<'a, f64>>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for column in matrices.into_iter().flat_map(MatRef::col_iter) {
        hasher.update(&column.iter().flat_map(|entry| entry.to_le_bytes()).collect::<Vec<u8>>());
        hasher.update(b"\n");
    }
    hasher.finalize()
}

/// The reader for a file of this objective.
fn reader(kind: Kind, path: &Path) -> Reader {
    match kind {
        Kind::Nearest => Reader::new(Expect::Square).with_columns(),
        Kind::Mean => Reader::new(Expect::Stack).with_columns(),
        Kind::Psd | Kind::Regression => Reader::new(Expect::Vectors),
        // A run folder keeps standard input as a dense matrix.
        _ if path == Path::new("-") => Reader::new(Expect::Square),
        Kind::Trace | Kind::Brockett => Reader::new(Expect::Square).with_sparse(),
    }
}

impl Inputs {
    /// Without `with_start`, the start's file is left unread.
    pub fn read(
        config: &Config,
        given: Vec<(PathBuf, InMemory)>,
        with_start: bool,
        observer: &mut dyn Observer,
    ) -> Result<Self> {
        config.validate()?;
        config.settings().warnings()?.iter().for_each(|warning| observer.warn(warning));
        if config.device().open()?.1 != DType::F64 {
            observer.warn(
                "on this device the network trains in f32; its units and its results stay in f64",
            );
        }
        let mut table = config.objective.clone();
        let (items, checksums, piped, is_interleaved) = Default::default();
        let start = StartInput::Known(Start::Auto);
        let mut inputs = Self {
            config: config.filled_in()?,
            items,
            start,
            checksums,
            piped,
            is_interleaved,
            given,
        };
        let (kind, samples) = (table.kind, table.samples);
        for (at, path) in table.paths_mut().enumerate() {
            let file = inputs.file(
                reader(kind, path),
                path,
                config.objective.variable(at).as_deref(),
                observer,
            )?;
            inputs.is_interleaved |= file.is_interleaved();
            let items = match kind {
                Kind::Mean => inputs.stack(&file)?,
                Kind::Trace | Kind::Brockett => inputs.covariance(&file)?,
                Kind::Psd | Kind::Regression => vec![inputs.vectors(&file, samples, observer)?],
                Kind::Nearest => inputs.items(&file, Expect::Square)?,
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

    fn file(
        &mut self,
        reader: Reader,
        path: &Path,
        variable: Option<&str>,
        observer: &mut dyn Observer,
    ) -> Result<MatrixFile> {
        let reader = reader.with_max_d(self.config.max_d());
        if let Some(at) = self.given.iter().position(|(name, _)| name == path) {
            return Ok(reader.take(path, self.given.swap_remove(at).1)?);
        }
        crate::announce_reading(path, observer);
        let file = reader.read_variable(path, variable)?;
        file.notes().iter().for_each(|note| observer.warn(&format!("{}: {note}", path.display())));
        Ok(file)
    }

    /// Square matrices one below the other may as well be one of 2d×2k. They are where `k` says so,
    /// or where they are nearly symplectic that way alone.
    fn stack(&mut self, file: &MatrixFile) -> Result<Vec<Item>> {
        let (path, items) = (file.path(), self.items(file, Expect::Stack)?);
        let (true, Ok(blocks)) = (file.is_folded(), file.stack()) else { return Ok(items) };
        let m = blocks[0].ncols();
        let tall = Mat::from_fn(m * blocks.len(), m, |i, j| blocks[i / m][(i % m, j)]);
        let defect = |a: &Mat<f64>| {
            [Order::Xxpp, Order::Xpxp]
                .map(|order| columns::defect(order.to_xxpp(a.as_ref()).as_ref()))
                .into_iter()
                .fold(f64::INFINITY, f64::min)
        };
        let is_tall =
            self.config.objective.k.is_some() || 2.0 * defect(&tall) < defect(&blocks[0]).min(1.0);
        Ok(if is_tall {
            vec![Item { path: path.to_owned(), numbers: Numbers::Real(tall) }]
        } else {
            items
        })
    }

    fn covariance(&mut self, file: &MatrixFile) -> Result<Vec<Item>> {
        let (path, (n, _)) = (file.path(), file.shape());
        let Some(entries) = file.sparse_entries().filter(|_| n > SMALL) else {
            return self.items(file, Expect::Square);
        };
        let mut hasher = crc32fast::Hasher::new();
        for &(i, j, value) in entries {
            hasher
                .update([i as u64, j as u64, value.to_bits()].map(u64::to_le_bytes).as_flattened());
        }
        self.checksums.push((path.to_owned(), hasher.finalize()));
        Ok(vec![Item { path: path.to_owned(), numbers: Numbers::Sparse(n, entries.to_vec()) }])
    }

    /// The checksum that a sparse first input has as a dense one, which is how format 1 took it.
    pub fn dense_checksum(&self) -> Option<u32> {
        let Numbers::Sparse(n, entries) = &self.items[0].numbers else { return None };
        (n / 2 <= self.config.max_d()).then(|| checksum([dense(*n, entries).as_ref()]))
    }

    fn items(&mut self, file: &MatrixFile, expect: Expect) -> Result<Vec<Item>> {
        let path = file.path();
        if path == Path::new("-") {
            let stack = file.complex_stack();
            let (n, columns) = stack[0].shape();
            self.piped =
                Some(Mat::from_fn(n * stack.len(), columns, |i, j| stack[i / n][(i % n, j)]));
        }
        let (sum, numbers): (u32, Vec<Numbers>) =
            if file.is_complex() && self.takes_complex(file, expect) {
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
        file: &MatrixFile,
        samples: Option<Samples>,
        observer: &mut dyn Observer,
    ) -> Result<Item> {
        let (path, mut item) = (file.path(), self.items(file, Expect::Vectors)?.swap_remove(0));
        if samples == Some(Samples::Rows) {
            item.numbers = match item.numbers {
                Numbers::Real(a) => Numbers::Real(a.transpose().to_owned()),
                Numbers::Complex(a) => Numbers::Complex(a.transpose().to_owned()),
                sparse => sparse,
            };
        }
        let (rows, columns) = item.numbers.shape();
        if samples.is_none() && rows > columns {
            observer.warn(&format!(
                "{}: read as {columns} samples of length {rows}; if each row is a sample, set samples = \"rows\"",
                path.display()
            ));
        }
        if rows % 2 == 1 {
            let problem = format!(
                "the samples have length {rows}; expected an even number of rows, 2d, and a column for each sample, or samples = \"rows\""
            );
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
        let is_given = self.given.iter().any(|(name, _)| name == path);
        if path != Path::new("-") && !is_given && !path.exists() {
            return Err(Error::file(
                path,
                "no such file; expected auto, identity, random or a file as the start",
            ));
        }
        let stored = (!is_given && path.is_file()).then(|| read_text(path).ok()).flatten();
        // Mathematica's matrices start with two braces.
        let is_object = |text: &String| {
            text.trim_start()
                .strip_prefix('{')
                .is_some_and(|rest| !rest.trim_start().starts_with('{'))
        };
        let Some(text) = stored.filter(is_object) else {
            let file = self.file(reader(Kind::Nearest, path), path, None, observer)?;
            return Ok(StartInput::Matrix(self.items(&file, Expect::Square)?.swap_remove(0)));
        };
        let params = Params::from_json(&text).map_err(|error| Error::file(path, error))?;
        self.checksums.push((
            path.to_owned(),
            checksum([faer::ColRef::from_slice(params.values()).as_mat()]),
        ));
        Ok(StartInput::Known(Start::Params(params)))
    }
}
