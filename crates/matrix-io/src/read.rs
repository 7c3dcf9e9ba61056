//! The reader: it picks the format, and checks size, shape and finiteness.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::array::Array;
use crate::choose::Query;
use crate::decode::decode;
use crate::error::{Fault, Parsed, quote};
use crate::{MatrixFile, Result, hint, market, mat, npy, npz, text};

/// The default limit on d, for 2d×2d matrices. One of that size takes 512 MiB.
pub const DEFAULT_MAX_D: usize = 4096;
/// The most nonzeros, and the most rows, of a matrix that is kept sparse. They take 1.5 GiB.
pub const MOST_NONZEROS: usize = 1 << 26;
/// A stack or a set of vectors may have as many entries as this many of the largest matrices.
const MOST_MATRICES: usize = 4;
/// No format needs more bytes than this for an entry.
const BYTES_PER_ENTRY: u64 = 32;
/// The bytes that are read before a header is looked at. Titles and headers always fit in them.
const HEAD: u64 = 1 << 16;

/// What a file should hold. It also settles whether a row or column that counts is an index.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Expect {
    /// One 2d×2d matrix.
    Square,
    /// One or more 2d×2d matrices: an array of three dimensions, or one below the other.
    Stack,
    /// One matrix of any shape.
    Vectors,
}

/// Reads matrix files.
#[derive(Debug, Clone, Copy)]
pub struct Reader {
    pub(crate) expect: Expect,
    max_d: usize,
    columns: bool,
    stacks: bool,
    pub(crate) covariance: bool,
    pub(crate) sparse: bool,
}

/// The file, or standard input for `-`.
fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    Ok(if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
}

fn unreadable(error: io::Error) -> Fault {
    Fault::new(format!("cannot be read: {error}"))
}

/// Reads a text file in any encoding that matrices may have, with "\n" for every line end.
/// `-` is standard input.
///
/// # Errors
/// The file cannot be read or is binary.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = Reader::new(Expect::Vectors).bytes(path);
    bytes.and_then(|bytes| decode(&bytes)).map_err(|fault| fault.in_file(path))
}

impl Reader {
    /// A reader with the size limit [`DEFAULT_MAX_D`].
    pub fn new(expect: Expect) -> Self {
        Self {
            expect,
            max_d: DEFAULT_MAX_D,
            columns: false,
            stacks: false,
            covariance: false,
            sparse: false,
        }
    }

    /// Sets the largest d that is read.
    #[must_use]
    pub fn with_max_d(self, max_d: usize) -> Self {
        Self { max_d, ..self }
    }

    /// Also takes 2d×2k matrices with k < d, where square ones are expected.
    #[must_use]
    pub fn with_columns(self) -> Self {
        Self { columns: true, ..self }
    }

    /// Also takes an array with three axes, where one matrix is expected. Unlike [`Expect::Stack`], it
    /// does not take a tall table for matrices one below the other.
    #[must_use]
    pub fn with_stacks(self) -> Self {
        Self { stacks: true, ..self }
    }

    /// Takes the beam's covariance matrix from a table that has both that and a map.
    #[must_use]
    pub fn with_covariance(self) -> Self {
        Self { covariance: true, ..self }
    }

    /// Keeps a real square matrix sparse, where its file lists its entries. The limit on its size is
    /// then [`MOST_NONZEROS`], so take it by [`MatrixFile::sparse_entries`].
    #[must_use]
    pub fn with_sparse(self) -> Self {
        Self { sparse: true, ..self }
    }

    /// Reads a file, or standard input for `-`.
    ///
    /// # Errors
    /// The file cannot be read, is malformed, ambiguous or too large, has another shape than
    /// expected, or has an entry that is not finite.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<MatrixFile> {
        self.read_variable(path, None)
    }

    /// Reads the matrix of this name: a variable of a MAT-file, an .npz archive or Octave's text, or a
    /// row of an accelerator code's output, which may also go by its number. Without a name it is
    /// [`Self::read`], which takes the only matrix among variables, and the last of rows.
    ///
    /// # Errors
    /// Those of [`Self::read`], and a name that the file does not have.
    pub fn read_variable(&self, path: impl AsRef<Path>, name: Option<&str>) -> Result<MatrixFile> {
        let path = path.as_ref();
        self.admit(path, self.bytes(path).and_then(|bytes| self.array(&bytes, name)))
    }

    /// Reads the contents of a file; the path only names it in messages.
    ///
    /// # Errors
    /// Those of [`Self::read`].
    pub fn parse(&self, path: impl AsRef<Path>, bytes: &[u8]) -> Result<MatrixFile> {
        self.admit(path.as_ref(), self.array(bytes, None))
    }

    pub(crate) fn admit(&self, path: &Path, array: Parsed<Array>) -> Result<MatrixFile> {
        let array = array.and_then(|array| self.check(array));
        Ok(MatrixFile { path: path.to_owned(), array: array.map_err(|fault| fault.in_file(path))? })
    }

    fn bytes(&self, path: &Path) -> Parsed<Vec<u8>> {
        let (mut source, mut bytes) = (open(path).map_err(unreadable)?, Vec::new());
        source.by_ref().take(HEAD).read_to_end(&mut bytes).map_err(unreadable)?;
        if npy::is_npy(&bytes) {
            npy::Header::parse(&bytes)?.shape(self)?;
        } else if !npz::is_zip(&bytes) && !mat::is_mat(&bytes) {
            market::check_head(&decode(&bytes)?, self)?;
        }
        let most = (self.most_entries().max(MOST_NONZEROS * usize::from(self.sparse)) as u64)
            .saturating_mul(BYTES_PER_ENTRY);
        if source.take(most).read_to_end(&mut bytes).map_err(unreadable)? as u64 == most && most > 0
        {
            return Err(self.too_large("the file", ""));
        }
        Ok(bytes)
    }

    fn array(&self, bytes: &[u8], name: Option<&str>) -> Parsed<Array> {
        let query = Query { reader: self, name };
        let array = match bytes {
            _ if npy::is_npy(bytes) => npy::parse(bytes, self),
            _ if npz::is_zip(bytes) => npz::parse(bytes, query),
            _ if mat::is_mat(bytes) => mat::parse(bytes, query),
            _ => text::parse(decode(bytes)?, query),
        }?;
        match name.filter(|_| !array.is_chosen) {
            Some(name) => Err(Fault::new(format!(
                "the variable {} was asked for, but this format has no names",
                quote(name)
            ))),
            None => Ok(array),
        }
    }

    pub(crate) fn most_entries(&self) -> usize {
        self.max_d.saturating_mul(2).saturating_pow(2).saturating_mul(MOST_MATRICES)
    }

    fn too_large(&self, what: &str, hint: &str) -> Fault {
        let limit = self.max_d;
        Fault::new(format!(
            "{what} is too large for the limit d ≤ {limit}; raise it with --max-d{hint}"
        ))
    }

    /// Checks a claimed shape against the limit, before anything is allocated for it.
    pub(crate) fn check_size(&self, shape: [usize; 3]) -> Parsed<()> {
        let [count, rows, columns] = shape;
        let size =
            if self.expect == Expect::Square { rows.max(columns) } else { rows.min(columns) };
        let entries = count.saturating_mul(rows).saturating_mul(columns);
        if size.div_ceil(2) > self.max_d || entries > self.most_entries().min(usize::MAX >> 5) {
            let stack = if count == 1 { String::new() } else { format!("{count}×") };
            let hint = if rows.min(columns) == 1 { hint::flat(entries) } else { String::new() };
            return Err(self.too_large(&format!("the size {stack}{rows}×{columns}"), &hint));
        }
        Ok(())
    }

    /// The same, before the entries are allocated. The work on a matrix holds a few copies of it.
    pub(crate) fn check_room(&self, shape: [usize; 3]) -> Parsed<()> {
        const COPIES: usize = 4;
        self.check_size(shape)?;
        let entries: usize = shape.iter().product();
        let mut room = Vec::<f64>::new();
        let granted = room.try_reserve_exact(COPIES * entries);
        std::hint::black_box(&room);
        match granted {
            Ok(()) => Ok(()),
            Err(_) => {
                Err(Fault::new(format!("the work on {entries} numbers does not fit in memory")))
            }
        }
    }

    fn check(&self, mut array: Array) -> Parsed<Array> {
        let [count, rows, columns] = array.shape;
        if array.sparse.is_some() {
            return Ok(array);
        }
        if array.real.is_empty() {
            return Err(Fault::new("the file has no numbers; expected a matrix"));
        }
        self.check_size(array.shape)?;
        if count > 1 && self.expect != Expect::Stack && !self.stacks {
            return Err(Fault::new(format!(
                "the file is a stack of {count} matrices; expected one"
            )));
        }
        if self.expect == Expect::Stack && count == 1 && rows.is_multiple_of(columns) {
            array.shape = [rows / columns, columns, columns];
            array.is_folded = rows > columns;
        }
        let is_tall = self.columns && rows > columns && rows % 2 == 0;
        if self.expect != Expect::Vectors
            && ((array.shape[1] != columns && !is_tall) || columns % 2 == 1)
        {
            if self.columns && rows != columns {
                let hint = match rows < columns && rows % 2 == 0 && columns % 2 == 0 {
                    true => "; the modes are its columns, so give the transpose".to_owned(),
                    false => hint::near_miss(&array, rows, columns),
                };
                return Err(Fault::new(format!(
                    "the matrix is {rows}×{columns}; expected 2d×2d, or 2d×2k with k < d{hint}"
                )));
            }
            let fault = if rows == columns { "of odd size" } else { "not square" };
            let hint = hint::near_miss(&array, rows, columns);
            return Err(Fault::new(format!(
                "the matrix is {rows}×{columns}, which is {fault}; expected a square matrix of even size, 2d×2d{hint}"
            )));
        }
        for part in [&array.real, &array.imaginary] {
            if let Some(at) = part.iter().position(|value| !value.is_finite()) {
                return Err(
                    array.fault_at(at, format!("found {}; expected a finite number", part[at]))
                );
            }
        }
        Ok(array)
    }
}
