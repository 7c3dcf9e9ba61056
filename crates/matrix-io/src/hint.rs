//! What a matrix of the wrong shape may have been meant as.

use crate::array::Array;

/// For a list that has as many numbers as a 2d×2d matrix.
pub(crate) fn flat(count: usize) -> String {
    match count.isqrt() {
        n if n > 0 && n % 2 == 0 && n * n == count => {
            format!(
                "; {count} numbers may be a {n}×{n} matrix, so write each row on a line of its own (Fortran and MATLAB list by columns)"
            )
        }
        _ => String::new(),
    }
}

/// For a matrix that is not 2d×2d. It is empty, or starts with a semicolon.
pub(crate) fn near_miss(array: &Array, rows: usize, columns: usize) -> String {
    let is_unit_row =
        |i: usize| (0..columns).all(|j| array.real[i * columns + j] == f64::from(i == j));
    let (even, is_binary) =
        (rows & !1, array.real.iter().all(|&entry| entry == 0.0 || entry == 1.0));
    let affine = |which: &str| {
        format!(
            "; if it is an affine map, drop the {which} row and column, which hold the offset, and take the {even}×{even} block"
        )
    };
    match rows {
        5 if columns == 5 => "; if its coordinates are x, x′, y, y′ and δ, or it is an affine map, take the 4×4 block: drop the last row and column".to_owned(),
        3.. if columns == rows && is_unit_row(0) && !is_unit_row(rows - 1) => affine("first"),
        3.. if columns == rows && (rows == 7 || is_unit_row(rows - 1)) => affine("last"),
        _ if rows == even && columns == rows + 1 && is_binary => "; if it is a Clifford tableau, its last column holds the signs: drop that, and read it with --field 2".to_owned(),
        _ if rows == even && columns == rows + 1 => "; if it is an affine map, drop the last column, which holds the offset".to_owned(),
        _ if rows == columns => String::new(),
        _ => flat(rows * columns),
    }
}
