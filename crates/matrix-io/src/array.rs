//! The numbers of a file.

use std::ffi::OsString;
use std::fmt::{self, Write};
use std::path::PathBuf;

use faer::{Mat, c64};

use crate::Result;
use crate::error::Fault;

/// Text with more significant digits than this has all that a check can use.
const FULL_DIGITS: u32 = 12;
/// An f32 that is exact in few digits, as 0.375 is, does not show that a file was in f32.
const SHORT_MANTISSA: u32 = 8;

/// How exactly a file stores its numbers, where that is less than f64.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// They are f32 values.
    Single,
    /// None has more than this many significant digits.
    Digits(u32),
}

impl Precision {
    /// The rounding error of a number near 1.
    pub fn rounding(self) -> f64 {
        match self {
            Self::Single => f64::from(f32::EPSILON),
            Self::Digits(digits) => 10.0_f64.powi(1 - digits as i32),
        }
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Single => f.write_str("f32"),
            Self::Digits(digits) => write!(f, "{digits} digits"),
        }
    }
}

/// Matrices of one shape, row by row.
#[derive(Debug, Clone, Default)]
pub(crate) struct Array {
    /// The number of matrices, their rows and their columns.
    pub shape: [usize; 3],
    pub real: Vec<f64>,
    /// Empty while every entry so far is real.
    pub imaginary: Vec<f64>,
    /// The most significant digits of a number that was written with a fraction.
    pub digits: u32,
    pub notes: Vec<String>,
    /// In place of all entries: those (row, column, value) that a sparse file lists.
    pub sparse: Option<Vec<(usize, usize, f64)>>,
    /// Whether the matrices stood one below the other.
    pub is_folded: bool,
    /// Whether the program that wrote it keeps each position beside its momentum.
    pub is_interleaved: bool,
    /// Whether it came from a format in which matrices have names.
    pub is_chosen: bool,
}

impl Array {
    pub fn push(&mut self, value: c64) {
        if value.im != 0.0 || !self.imaginary.is_empty() {
            self.imaginary.resize(self.real.len(), 0.0);
            self.imaginary.push(value.im);
        }
        self.real.push(value.re);
    }

    /// The entry at this flat index.
    pub fn at(&self, at: usize) -> c64 {
        c64::new(self.real[at], self.imaginary.get(at).copied().unwrap_or(0.0))
    }

    fn entry(&self, matrix: usize, i: usize, j: usize) -> c64 {
        self.at((matrix * self.shape[1] + i) * self.shape[2] + j)
    }

    /// Marks it as one of a file's named matrices, with a note of the choice.
    pub fn chosen(mut self, note: Option<String>) -> Self {
        self.notes.extend(note);
        Self { is_chosen: true, ..self }
    }

    /// A fault with the entry at this flat index.
    pub fn fault_at(&self, at: usize, problem: impl fmt::Display) -> Fault {
        let [count, rows, columns] = self.shape;
        let matrix = if count > 1 {
            format!("matrix {}, ", at / (rows * columns) + 1)
        } else {
            String::new()
        };
        Fault::new(format!(
            "{matrix}row {}, column {}: {problem}",
            at / columns % rows + 1,
            at % columns + 1
        ))
    }
}

/// The contents of a matrix file: finite numbers, in the shape that was expected.
#[derive(Debug, Clone)]
pub struct MatrixFile {
    pub(crate) path: PathBuf,
    pub(crate) array: Array,
}

impl MatrixFile {
    fn matrix<T>(&self, index: usize, convert: impl Fn(c64) -> T) -> Mat<T> {
        let [_, rows, columns] = self.array.shape;
        if let Some(entries) = &self.array.sparse {
            let mut sums = Mat::<f64>::zeros(rows, columns);
            entries.iter().for_each(|&(i, j, value)| sums[(i, j)] += value);
            return Mat::from_fn(rows, columns, |i, j| convert(sums[(i, j)].into()));
        }
        Mat::from_fn(rows, columns, |i, j| convert(self.array.entry(index, i, j)))
    }

    fn require_real(&self) -> Result<()> {
        let Some(at) = self.array.imaginary.iter().position(|&part| part != 0.0) else {
            return Ok(());
        };
        let problem = "the entry is complex; expected a real one (the basis a, a† is \
                       --order aadag; `check` and `factor` take --field complex or conjugate)";
        Err(self.array.fault_at(at, problem).in_file(&self.path))
    }

    /// The matrix; of a stack, the first.
    ///
    /// # Errors
    /// An entry has an imaginary part.
    pub fn real(&self) -> Result<Mat<f64>> {
        self.require_real().map(|()| self.matrix(0, |entry| entry.re))
    }

    /// Every matrix of a stack.
    ///
    /// # Errors
    /// An entry has an imaginary part.
    pub fn stack(&self) -> Result<Vec<Mat<f64>>> {
        self.require_real()?;
        Ok((0..self.array.shape[0]).map(|index| self.matrix(index, |entry| entry.re)).collect())
    }

    /// The matrix with complex entries.
    pub fn complex(&self) -> Mat<c64> {
        self.matrix(0, |entry| entry)
    }

    /// Every matrix of a stack, with complex entries.
    pub fn complex_stack(&self) -> Vec<Mat<c64>> {
        (0..self.array.shape[0]).map(|index| self.matrix(index, |entry| entry)).collect()
    }

    /// The number of matrices.
    #[doc(hidden)]
    pub fn count(&self) -> usize {
        self.array.shape[0]
    }

    /// One matrix of a dense stack as a file of its own, whose name ends in its index.
    #[doc(hidden)]
    pub fn member(&self, index: usize) -> Self {
        let [_, rows, columns] = self.array.shape;
        let part = |numbers: &[f64]| {
            numbers.chunks(rows * columns).nth(index).unwrap_or_default().to_vec()
        };
        let array = Array {
            shape: [1, rows, columns],
            real: part(&self.array.real),
            imaginary: part(&self.array.imaginary),
            digits: self.array.digits,
            is_interleaved: self.array.is_interleaved,
            ..Array::default()
        };
        let mut path = OsString::with_capacity(self.path.as_os_str().len() + "[1000000]".len());
        path.push(&self.path);
        _ = write!(path, "[{index}]");
        Self { path: path.into(), array }
    }

    /// The rows and the columns of each matrix.
    pub fn shape(&self) -> (usize, usize) {
        (self.array.shape[1], self.array.shape[2])
    }

    /// The entries (row, column, value) of a matrix that was [kept sparse](crate::Reader::with_sparse),
    /// from 0 and of both triangles. Repeated ones add up.
    pub fn sparse_entries(&self) -> Option<&[(usize, usize, f64)]> {
        self.array.sparse.as_deref()
    }

    /// Whether the matrices of a stack stood one below the other, and so may as well be one.
    pub fn is_folded(&self) -> bool {
        self.array.is_folded
    }

    /// Whether the format implies the order xpxp, as those of accelerator codes do.
    pub fn is_interleaved(&self) -> bool {
        self.array.is_interleaved
    }

    /// Whether an entry has an imaginary part.
    pub fn is_complex(&self) -> bool {
        self.array.imaginary.iter().any(|&part| part != 0.0)
    }

    /// The name that it was read under.
    pub fn path(&self) -> &std::path::Path {
        &self.path
    }

    /// The matrix with integer entries.
    ///
    /// # Errors
    /// An entry is no integer, or too large to have been read exactly.
    pub fn integers(&self) -> Result<Mat<i64>> {
        self.require_real()?;
        let inexact = |value: &f64| value.fract() != 0.0 || value.abs() >= 2.0_f64.powi(53);
        match self.array.real.iter().position(inexact) {
            None => Ok(self.matrix(0, |entry| entry.re as i64)),
            Some(at) => {
                let problem =
                    format!("found {}; expected an integer below 2^53", self.array.real[at]);
                Err(self.array.fault_at(at, problem).in_file(&self.path))
            }
        }
    }

    /// The file's precision, where it is visibly less than that of f64.
    pub fn precision(&self) -> Option<Precision> {
        let values = || self.array.real.iter().chain(&self.array.imaginary);
        let single = values().all(|&value| f64::from(value as f32) == value)
            && values().any(|&value| (value as f32).to_bits().trailing_zeros() < SHORT_MANTISSA);
        let digits = (1..=FULL_DIGITS)
            .contains(&self.array.digits)
            .then_some(Precision::Digits(self.array.digits));
        single.then_some(Precision::Single).or(digits)
    }

    /// The rounding of that precision, or 0.
    #[doc(hidden)]
    pub fn rounding(&self) -> f64 {
        self.precision().map_or(0.0, Precision::rounding)
    }

    /// What was inferred in reading, such as an index column, for the user to confirm.
    pub fn notes(&self) -> &[String] {
        &self.array.notes
    }
}
