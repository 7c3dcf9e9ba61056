//! Why a run could not start or be stored.

use std::path::{Path, PathBuf};

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a run could not start or be stored. How a run ended is a [`Stop`](crate::Stop), no error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is outside its range.
    #[error("{key} {problem}")]
    #[non_exhaustive]
    Setting {
        /// Its key in a config.
        key: &'static str,
        /// What is wrong with it.
        problem: String,
    },
    /// The start is not a member of the set, or has no accurate factors.
    #[error("the start cannot be used: {0}")]
    Start(symparam::Error),
    /// A matrix file could not be read or written.
    #[error(transparent)]
    Matrix(#[from] symparam_matrix_io::Error),
    /// Something is wrong with a config, an input, a checkpoint or a run folder.
    #[error("{}: {problem}", path.display())]
    #[non_exhaustive]
    File {
        /// The file or folder.
        path: PathBuf,
        /// What is wrong with it, and where.
        problem: String,
    },
}

impl From<symparam_solver::Error> for Error {
    fn from(error: symparam_solver::Error) -> Self {
        match error {
            symparam_solver::Error::Setting { key, problem, .. } => Self::Setting { key, problem },
            symparam_solver::Error::Start(error) => Self::Start(error),
            other => Self::Start(symparam::Error::Invalid(other.to_string())),
        }
    }
}

impl From<symparam_answers::problem::Error> for Error {
    fn from(error: symparam_answers::problem::Error) -> Self {
        use symparam_answers::problem::Error::{Array, Input, Solver};
        match error {
            Input { name, problem } => Self::File { path: name, problem },
            Array(error) => error.into(),
            Solver(error) => error.into(),
        }
    }
}

impl Error {
    pub(crate) fn file(path: &Path, problem: impl ToString) -> Self {
        Self::File { path: path.to_owned(), problem: problem.to_string() }
    }

    pub(crate) fn setting(key: &'static str, problem: impl ToString) -> Self {
        Self::Setting { key, problem: problem.to_string() }
    }
}
