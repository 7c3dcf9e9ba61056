//! The crate's errors. Each carries the figure that failed and its limit.

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an input was refused or a computation gave no answer.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The matrix is not 2d×2d with d ≥ 1.
    #[error("the matrix is {rows}×{columns}; expected a square matrix of even size, 2d×2d")]
    #[non_exhaustive]
    Shape {
        /// Its rows.
        rows: usize,
        /// Its columns.
        columns: usize,
    },
    /// An entry is NaN or infinite.
    #[error("the entry in row {row}, column {column} is not finite")]
    #[non_exhaustive]
    NotFinite {
        /// Its row, from 1.
        row: usize,
        /// Its column, from 1.
        column: usize,
    },
    /// The matrix is not symplectic.
    #[error("the matrix is not symplectic: its defect is {defect:.2e}, the limit {limit:e}")]
    #[non_exhaustive]
    NotSymplectic {
        /// Its [`defect`](crate::defect).
        defect: f64,
        /// The tolerance in force.
        limit: f64,
    },
    /// The form needs a nonsingular upper-left block.
    #[error(
        "the upper-left block is singular or nearly so, and this form needs its inverse; \
         the five-factor and ULU forms do not"
    )]
    SingularBlock,
    /// The matrix is not symmetric (Hermitian) positive definite.
    #[error("the matrix is not positive definite: {0}")]
    NotPositive(String),
    /// The matrix has no eigenvalue 1.
    #[error(
        "the matrix has no fixed vector: the least singular value of H − I is {distance:.2e}, \
         the limit {limit:.1e}"
    )]
    #[non_exhaustive]
    NotSingular {
        /// The least singular value of H − I.
        distance: f64,
        /// The largest value that counts as zero.
        limit: f64,
    },
    /// A conjugate symplectic matrix lies outside the case of the paper's Remark 1.
    #[error(
        "the upper-left block is not nonsingular and similar to a real matrix, and the paper \
         gives no such factorization of a conjugate symplectic matrix; the ULU form always exists"
    )]
    NotSimilarToReal,
    /// The best factors found do not reproduce the matrix.
    #[error(
        "no accurate factorization: the best residual is {residual:.2e}, the limit {limit:.1e}; \
         the upper-left block is too ill-conditioned or too far from normal for this form, \
         try the ULU form"
    )]
    #[non_exhaustive]
    Inaccurate {
        /// The least ‖product − H‖ / ‖H‖ reached.
        residual: f64,
        /// The largest residual that is returned.
        limit: f64,
    },
    /// The map is not a symplectic one with a small error.
    #[error(
        "the matrix is too far from symplectic: the largest entry of HᵀJH − J is {defect:.2e} in \
         balanced units, the limit {limit}"
    )]
    #[non_exhaustive]
    TooFar {
        /// Its absolute defect.
        defect: f64,
        /// The largest that is taken.
        limit: f64,
    },
    /// A semidefinite matrix has symplectic eigenvalues, but no symplectic S brings it to them.
    #[error(
        "no symplectic S makes the matrix diag(ν, ν): it is only semidefinite, and its null space \
         is not made of whole planes, as that of a free particle is not"
    )]
    NoWilliamsonForm,
    /// An argument or a stored value is outside its domain.
    #[error("{0}")]
    Invalid(String),
}
