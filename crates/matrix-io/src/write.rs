//! Writing matrices, and replacing files whole.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use faer::MatRef;
use npyz::WriterBuilder;

use crate::Result;
use crate::error::Fault;

/// Each row's entries with all their digits, joined by the separator.
fn rows(matrix: MatRef<'_, f64>, separator: &str) -> impl Iterator<Item = String> {
    matrix.row_iter().map(move |row| {
        row.iter().map(|entry| format!("{entry:?}")).collect::<Vec<_>>().join(separator)
    })
}

/// The matrix as lines of numbers parted by spaces, which read back exactly.
pub fn format_text(matrix: MatRef<'_, f64>) -> String {
    rows(matrix, " ").map(|row| row + "\n").collect()
}

/// Writes a matrix with all its digits. The extension, in any letter case, picks the format:
/// .npy, .csv, .tsv, .json or .mtx, and text with spaces for any other.
///
/// # Errors
/// The file cannot be written. An earlier one is then left whole.
pub fn write_matrix(path: &Path, matrix: MatRef<'_, f64>) -> Result<()> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let (height, width) = matrix.shape();
    replace_file(path, |out| {
        let mut lines =
            |separator| rows(matrix, separator).try_for_each(|row| writeln!(out, "{row}"));
        match extension.as_str() {
            "npy" => {
                let options =
                    npyz::WriteOptions::new().default_dtype().shape(&[height as u64, width as u64]);
                let mut writer = options.writer(out).begin_nd()?;
                writer.extend(matrix.row_iter().flat_map(|row| row.iter().copied()))?;
                writer.finish()
            }
            "csv" => lines(","),
            "tsv" => lines("\t"),
            "json" => {
                writeln!(out, "[[{}]]", rows(matrix, ", ").collect::<Vec<_>>().join("],\n ["))
            }
            "mtx" => {
                writeln!(out, "%%MatrixMarket matrix array real general\n{height} {width}")?;
                rows(matrix.transpose(), "\n").try_for_each(|column| writeln!(out, "{column}"))
            }
            _ => lines(" "),
        }
    })
}

/// Writes a file beside `path` and renames it there, so that a kill or a full disk leaves either
/// the old contents or the new. A link is followed, and a device or a pipe is written directly.
///
/// # Errors
/// The file cannot be written.
pub fn replace_file(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::new(file);
        write(&mut out).and_then(|()| out.flush())
    };
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let result = if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        File::create(path).and_then(|file| fill(&file))
    } else {
        let mut name = OsString::from(".");
        name.extend([target.file_name().unwrap_or_default(), ".partial".as_ref()]);
        let partial = target.with_file_name(name);
        let written =
            File::create(&partial).and_then(|file| fill(&file).and_then(|()| file.sync_all()));
        written
            .and_then(|()| fs::rename(&partial, &target))
            .inspect_err(|_| drop(fs::remove_file(&partial)))
    };
    result.map_err(|error| Fault::new(format!("cannot be written: {error}")).in_file(path))
}
