//! Writing matrices.

use std::io::{self, Write};
use std::path::Path;

use faer::{Mat, MatRef, c64};
use npyz::{AutoSerialize, WriterBuilder};

use crate::{Batch, Result, mat, npz, replace_file};

/// The name of the matrix in a format that has names.
const VARIABLE: &str = "matrix";

/// An entry that every format can hold.
trait Entry: AutoSerialize + Copy + Into<c64> {
    /// Its name in Matrix Market.
    const FIELD: &str;

    /// It with all its digits, as one word.
    fn word(self) -> String;

    fn in_json(self) -> String {
        self.word()
    }

    fn in_market(self) -> String {
        self.word()
    }
}

impl Entry for f64 {
    const FIELD: &str = "real";

    fn word(self) -> String {
        format!("{self:?}")
    }
}

impl Entry for c64 {
    const FIELD: &str = "complex";

    fn word(self) -> String {
        format!("{:?}{:+?}j", self.re, self.im)
    }

    fn in_json(self) -> String {
        format!("\"{}\"", self.word())
    }

    fn in_market(self) -> String {
        format!("{:?} {:?}", self.re, self.im)
    }
}

/// Each row's entries, joined by the separator.
fn rows<T: Entry>(
    matrix: MatRef<'_, T>,
    show: fn(T) -> String,
    separator: &str,
) -> impl Iterator<Item = String> {
    matrix
        .row_iter()
        .map(move |row| row.iter().copied().map(show).collect::<Vec<_>>().join(separator))
}

/// The matrix as lines of numbers parted by spaces, which read back exactly.
pub fn format_text(matrix: MatRef<'_, f64>) -> String {
    rows(matrix, Entry::word, " ").map(|row| row + "\n").collect()
}

/// The same for complex entries, each as `1.0+2.0j`.
pub fn format_complex_text(matrix: MatRef<'_, c64>) -> String {
    rows(matrix, Entry::word, " ").map(|row| row + "\n").collect()
}

/// Writes a matrix with all its digits. The extension, in any letter case, picks the format:
/// .npy, .npz, .mat, .csv, .tsv, .json or .mtx, and text with spaces for any other. In .npz and .mat
/// it is the variable `matrix`.
///
/// # Errors
/// The file cannot be written. An earlier one is then left whole.
pub fn write_matrix(path: &Path, matrix: MatRef<'_, f64>) -> Result<()> {
    replace_file(path, |out| write(out, path, matrix))
}

/// [`write_matrix`] for complex entries. In JSON each is a string such as `"1.0+2.0j"`.
///
/// # Errors
/// Those of [`write_matrix`].
pub fn write_complex_matrix(path: &Path, matrix: MatRef<'_, c64>) -> Result<()> {
    replace_file(path, |out| write(out, path, matrix))
}

impl Batch {
    /// Writes the next contents of a matrix file: the complex matrix if there is one, and else the real.
    pub fn matrix(
        &mut self,
        path: &Path,
        real: &Mat<f64>,
        complex: Option<&Mat<c64>>,
    ) -> Result<()> {
        self.file(path, |out| match complex {
            Some(complex) => write(out, path, complex.as_ref()),
            None => write(out, path, real.as_ref()),
        })
    }
}

fn write_npy<T: Entry>(out: &mut dyn Write, matrix: MatRef<'_, T>) -> io::Result<()> {
    let options = npyz::WriteOptions::new()
        .default_dtype()
        .shape(&[matrix.nrows() as u64, matrix.ncols() as u64]);
    let mut writer = options.writer(out).begin_nd()?;
    writer.extend(matrix.row_iter().flat_map(|row| row.iter().copied()))?;
    writer.finish()
}

/// In the format that the path's extension names.
fn write<T: Entry>(out: &mut dyn Write, path: &Path, matrix: MatRef<'_, T>) -> io::Result<()> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let (height, width) = matrix.shape();
    let mut lines =
        |separator| rows(matrix, T::word, separator).try_for_each(|row| writeln!(out, "{row}"));
    match extension.as_str() {
        "npy" => write_npy(out, matrix),
        "npz" => npz::write(out, VARIABLE, |out| write_npy(out, matrix)),
        "mat" => mat::write(out, VARIABLE, matrix, T::FIELD == c64::FIELD),
        "csv" => lines(","),
        "tsv" => lines("\t"),
        "json" => {
            writeln!(
                out,
                "[[{}]]",
                rows(matrix, T::in_json, ", ").collect::<Vec<_>>().join("],\n [")
            )
        }
        "mtx" => {
            writeln!(out, "%%MatrixMarket matrix array {} general\n{height} {width}", T::FIELD)?;
            rows(matrix.transpose(), T::in_market, "\n")
                .try_for_each(|column| writeln!(out, "{column}"))
        }
        _ => lines(" "),
    }
}
