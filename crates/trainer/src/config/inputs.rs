//! The files of a config, as they were read.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use burn::tensor::DType;
use faer::{Mat, MatRef, c64};
use symparam::Params;
use symparam_answers::problem::{Data, Kind, Numbers, Problem, StartInput, dense};
use symparam_matrix_io::{Expect, MatrixFile, Reader, read_text};

use super::{Config, StartChoice};
use crate::{Error, Interpretation, Observer, Result, Start};

/// All that was read for a config.
pub(crate) struct Inputs {
    /// With every default filled in that does not depend on the data.
    pub config: Config,
    pub data: Data,
    /// A checksum of the numbers in each file.
    pub checksums: Vec<(PathBuf, u32)>,
    /// What came from standard input, which a run folder must keep.
    pub piped: Option<Mat<c64>>,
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

/// The checksum of a file whose matrices were taken as these numbers are.
fn checksum_of(file: &MatrixFile, taken: &Numbers) -> Result<u32> {
    let matrices = match taken {
        Numbers::Real(_) => file.stack()?,
        Numbers::Complex(_) => {
            let parts = |z: &Mat<c64>| {
                Mat::from_fn(2 * z.nrows(), z.ncols(), |i, j| {
                    [z[(i / 2, j)].re, z[(i / 2, j)].im][i % 2]
                })
            };
            file.complex_stack().iter().map(parts).collect()
        }
        Numbers::Sparse(_, entries) => {
            let mut hasher = crc32fast::Hasher::new();
            for &(i, j, value) in entries {
                let words = [i as u64, j as u64, value.to_bits()];
                hasher.update(words.map(u64::to_le_bytes).as_flattened());
            }
            return Ok(hasher.finalize());
        }
    };
    Ok(checksum(matrices.iter().map(Mat::as_ref)))
}

impl Inputs {
    /// Without `with_start`, the start's file is left unread.
    pub fn read(config: &Config, with_start: bool, observer: &mut dyn Observer) -> Result<Self> {
        config.validate()?;
        config.settings().warnings()?.iter().for_each(|warning| observer.warn(warning));
        if config.device().open()?.1 != DType::F64 {
            observer.warn(
                "on this device the network trains in f32; its units and its results stay in f64",
            );
        }
        let mut inputs = Self {
            config: config.filled_in()?,
            data: Data::default(),
            checksums: Vec::new(),
            piped: None,
        };
        let request = inputs.config.request();
        for (at, path) in config.data_files().iter().enumerate() {
            let reader = match request.kind {
                // A run folder keeps standard input as a dense matrix.
                Kind::Trace | Kind::Brockett if path == Path::new("-") => {
                    Reader::new(Expect::Square)
                }
                kind => kind.reader(),
            };
            let variable = config.objective.variable(at);
            let (file, first) = (
                inputs.file(reader, path, variable.as_deref(), observer)?,
                inputs.data.items.len(),
            );
            inputs.data.push(&request, &file, observer)?;
            inputs
                .checksums
                .push((path.clone(), checksum_of(&file, &inputs.data.items[first].numbers)?));
        }
        if with_start {
            inputs.data.start = inputs.start(&config.start, observer)?;
        }
        Ok(inputs)
    }

    /// The problem, in the convention that the data shows.
    pub fn pose(&self, observer: &mut dyn Observer) -> Result<Problem> {
        self.pose_as(self.data.interpret(&self.config.request(), observer)?, observer)
    }

    pub fn pose_as(&self, read: Interpretation, observer: &mut dyn Observer) -> Result<Problem> {
        Ok(Problem::new(
            &self.config.request(),
            &self.data,
            read,
            &self.config.settings(),
            observer,
        )?)
    }

    fn file(
        &mut self,
        reader: Reader,
        path: &Path,
        variable: Option<&str>,
        observer: &mut dyn Observer,
    ) -> Result<MatrixFile> {
        announce_reading(path, observer);
        let file = reader.with_max_d(self.config.max_d()).read_variable(path, variable)?;
        file.notes().iter().for_each(|note| observer.warn(&format!("{}: {note}", path.display())));
        if path == Path::new("-") {
            let stack = file.complex_stack();
            let (n, columns) = stack[0].shape();
            self.piped =
                Some(Mat::from_fn(n * stack.len(), columns, |i, j| stack[i / n][(i % n, j)]));
        }
        Ok(file)
    }

    /// The checksum that a sparse first input has as a dense one, which is how format 1 took it.
    pub fn dense_checksum(&self) -> Option<u32> {
        let Numbers::Sparse(n, entries) = &self.data.items[0].numbers else { return None };
        (n / 2 <= self.config.max_d()).then(|| checksum([dense(*n, entries).as_ref()]))
    }

    fn start(&mut self, choice: &StartChoice, observer: &mut dyn Observer) -> Result<StartInput> {
        let path = match choice {
            StartChoice::Auto => return Ok(StartInput::Known(Start::Auto, None)),
            StartChoice::Identity => return Ok(StartInput::Known(Start::Identity, None)),
            StartChoice::Random => return Ok(StartInput::Known(Start::Random, None)),
            StartChoice::File(path) => path,
        };
        if path != Path::new("-") && !path.exists() {
            return Err(Error::file(
                path,
                "no such file; expected auto, identity, random or a file as the start",
            ));
        }
        let stored = path.is_file().then(|| read_text(path).ok()).flatten();
        // Mathematica's matrices start with two braces.
        let is_object = |text: &String| {
            text.trim_start()
                .strip_prefix('{')
                .is_some_and(|rest| !rest.trim_start().starts_with('{'))
        };
        let Some(text) = stored.filter(is_object) else {
            let file = self.file(Kind::Nearest.reader(), path, None, observer)?;
            let item = self.config.request().start(&file)?;
            self.checksums.push((path.clone(), checksum_of(&file, &item.numbers)?));
            return Ok(StartInput::Matrix(item));
        };
        let params = Params::from_json(&text).map_err(|error| Error::file(path, error))?;
        self.checksums.push((
            path.to_owned(),
            checksum([faer::ColRef::from_slice(params.values()).as_mat()]),
        ));
        Ok(StartInput::Known(Start::Params(params), Some(path.clone())))
    }
}
