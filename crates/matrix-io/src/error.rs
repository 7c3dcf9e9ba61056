//! What is wrong with a file, and where.

use std::fmt;
use std::path::{Path, PathBuf};

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A file that could not be read or written. Its message has the file, the line and column where
/// there is one, and what was expected.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{}: {fault}", if path == Path::new("-") { Path::new("standard input") } else { path }.display())]
pub struct Error {
    path: PathBuf,
    fault: Fault,
}

impl Error {
    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line, from 1.
    pub fn line(&self) -> Option<usize> {
        self.fault.line
    }

    /// The column, from 1: the place of the entry in its line.
    pub fn column(&self) -> Option<usize> {
        self.fault.column
    }
}

/// An error that does not yet know its file.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Fault {
    line: Option<usize>,
    column: Option<usize>,
    problem: String,
}

pub(crate) type Parsed<T> = Result<T, Fault>;

impl Fault {
    pub fn new(problem: impl ToString) -> Self {
        Self { line: None, column: None, problem: problem.to_string() }
    }

    pub fn on_line(line: usize, problem: impl ToString) -> Self {
        Self { line: Some(line), ..Self::new(problem) }
    }

    pub fn at(line: usize, column: usize, problem: impl ToString) -> Self {
        Self { column: Some(column), ..Self::on_line(line, problem) }
    }

    /// The same, on this line unless it has one.
    pub fn or_on_line(self, line: usize) -> Self {
        Self { line: self.line.or(Some(line)), ..self }
    }

    pub fn in_file(self, path: &Path) -> Error {
        Error { path: path.to_owned(), fault: self }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.line, self.column) {
            (Some(line), Some(column)) => write!(f, "line {line}, column {column}: ")?,
            (Some(line), None) => write!(f, "line {line}: ")?,
            _ => {}
        }
        f.write_str(&self.problem)
    }
}

/// A piece of a file, short and harmless enough to print.
pub(crate) fn quote(text: &str) -> String {
    const LONGEST: usize = 40;
    let shown: String =
        text.chars().take(LONGEST).map(|c| if c.is_control() { '?' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(LONGEST).is_some() { "…" } else { "" })
}
