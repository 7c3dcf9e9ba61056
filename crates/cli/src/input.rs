//! The matrix that a command looks at.

use std::path::Path;

use anyhow::Result;
use symparam_matrix_io::{DEFAULT_MAX_D, Expect, MatrixFile, Reader};
use symparam_trainer::announce_reading;
use symparam_trainer::question::{FieldChoice, Question};

use crate::arguments;
use crate::terminal::{Terminal, stage, warn};

/// The reader of one square matrix.
pub fn reader(common: &arguments::Common) -> Reader {
    Reader::new(Expect::Square).with_max_d(common.max_d.unwrap_or(DEFAULT_MAX_D))
}

pub fn read(reader: Reader, input: &arguments::Input) -> Result<MatrixFile> {
    read_by(reader, &input.file, input.variable.as_deref())
}

/// Reads a file, and tells what the reader noted.
pub fn read_by(reader: Reader, path: &Path, variable: Option<&str>) -> Result<MatrixFile> {
    announce_reading(path, &mut Terminal);
    let file = reader.read_variable(path, variable)?;
    file.notes().iter().for_each(|note| warn(&format!("{}: {note}", path.display())));
    stage("checking");
    Ok(file)
}

/// The question about a real matrix.
pub fn question<'a>(
    file: &'a MatrixFile,
    input: &'a arguments::Input,
    tolerance: f64,
) -> Question<'a> {
    Question {
        file,
        order: input.order,
        planes: &input.planes,
        tolerance,
        field: FieldChoice::Real,
    }
}
