//! Why an objective's data was refused.

use faer::{Mat, MatRef};

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an objective's data was refused.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A matrix has the wrong shape or an entry that is not finite.
    #[error(transparent)]
    Matrix(#[from] symparam_core::Error),
    /// M is not symmetric.
    #[error(
        "M is not symmetric: row {row}, column {column} has {entry}, and its mirror image {mirror}; \
         if that is noise, pass (M + Mᵀ)/2"
    )]
    #[non_exhaustive]
    Asymmetric {
        /// The row of the first such entry, from 1.
        row: usize,
        /// Its column, from 1.
        column: usize,
        /// The entry.
        entry: f64,
        /// The entry across the diagonal.
        mirror: f64,
    },
    /// The data is outside the objective's domain.
    #[error("{0}")]
    Invalid(String),
}

/// The squares of larger numbers overflow.
pub(crate) const LARGEST: f64 = 1e150;

/// Checks that an entry of M and its mirror image agree, given their diagonal entries.
pub(crate) fn check_mirror(
    (i, j): (usize, usize),
    [entry, mirror]: [f64; 2],
    diagonal: [f64; 2],
) -> Result<()> {
    match symparam_core::linalg::is_asymmetric([entry, mirror], diagonal) {
        true => Err(Error::Asymmetric { row: i + 1, column: j + 1, entry, mirror }),
        false => Ok(()),
    }
}

/// A 2d×2d M without the asymmetry that rounding has left in it.
pub(crate) fn symmetric(m: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let (n, mut whole) = (2 * check_square("M", m)?, m.to_owned());
    if m != m.transpose() {
        for (i, j) in (0..n).flat_map(|i| (0..i).map(move |j| (i, j))) {
            check_mirror((i, j), [m[(i, j)], m[(j, i)]], [m[(i, i)], m[(j, j)]])?;
            whole[(i, j)] = 0.5 * (m[(i, j)] + m[(j, i)]);
            whole[(j, i)] = whole[(i, j)];
        }
    }
    Ok(whole)
}

pub(crate) fn check_count(k: usize, d: usize) -> Result<()> {
    if (1..=d).contains(&k) {
        return Ok(());
    }
    Err(Error::Invalid(format!("k is {k}; expected 1 to d = {d} column pairs")))
}

/// Checks that `a` has an even number of rows, some columns, and entries that can be squared.
/// Returns half its rows.
pub(crate) fn check_vectors(name: &str, a: MatRef<'_, f64>) -> Result<usize> {
    let (rows, columns) = a.shape();
    if rows == 0 || rows % 2 == 1 || columns == 0 {
        return Err(Error::Invalid(format!(
            "{name} is {rows}×{columns}; expected an even number of rows, 2d, and a column for each sample"
        )));
    }
    for (j, column) in a.col_iter().enumerate() {
        if let Some(i) = column.iter().position(|entry| entry.is_nan() || entry.abs() > LARGEST) {
            return Err(Error::Invalid(format!(
                "{name} has {:e} in row {}, column {}; expected a finite number of at most {LARGEST:e}",
                a[(i, j)],
                i + 1,
                j + 1
            )));
        }
    }
    Ok(rows / 2)
}

/// Checks that `a` is 2d×2d with entries that can be squared, and returns d.
pub(crate) fn check_square(name: &str, a: MatRef<'_, f64>) -> Result<usize> {
    symparam_core::half_size(a)?;
    check_vectors(name, a)
}

/// Checks that `a` is 2d×2k with k ≤ d and entries that can be squared, and returns d.
pub(crate) fn check_columns(name: &str, a: MatRef<'_, f64>) -> Result<usize> {
    match a.shape() {
        (rows, columns) if columns < rows && columns % 2 == 0 => check_vectors(name, a),
        _ => check_square(name, a),
    }
}
