//! Why a run could not start.

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a run could not start. How a run ended is a [`Stop`](crate::Stop), no error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is outside its range.
    #[error("{key} {problem}")]
    #[non_exhaustive]
    Setting {
        /// Its name.
        key: &'static str,
        /// What is wrong with it.
        problem: String,
    },
    /// The start is not a member of the set, or has no accurate factors.
    #[error("the start cannot be used: {0}")]
    Start(symparam_core::Error),
    /// Something is wrong with a variable or a function of a [`Problem`](crate::Problem).
    #[error("{name}: {problem}")]
    #[non_exhaustive]
    Input {
        /// Its name.
        name: String,
        /// What is wrong with it.
        problem: String,
    },
    /// A function of a [`Problem`](crate::Problem) has no values at the start, which it needs to be posed.
    #[error("{name}: its values at the start are not finite")]
    #[non_exhaustive]
    Undefined {
        /// Its name.
        name: String,
    },
}

impl Error {
    #[doc(hidden)]
    pub fn setting(key: &'static str, problem: impl ToString) -> Self {
        Self::Setting { key, problem: problem.to_string() }
    }
}
