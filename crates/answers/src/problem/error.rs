//! Why a problem could not be posed.

use std::path::{Path, PathBuf};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The array of this name cannot serve.
    #[error("{}: {problem}", name.display())]
    Input { name: PathBuf, problem: String },
    /// An entry of an array is of the wrong kind.
    #[error(transparent)]
    Array(#[from] symparam_matrix_io::Error),
    /// A setting is out of range, or the start cannot be used.
    #[error(transparent)]
    Solver(#[from] symparam_solver::Error),
}

impl Error {
    pub(crate) fn input(name: &Path, problem: impl ToString) -> Self {
        Self::Input { name: name.to_owned(), problem: problem.to_string() }
    }

    pub(crate) fn setting(key: &'static str, problem: impl ToString) -> Self {
        symparam_solver::Error::setting(key, problem).into()
    }
}
