//! A MAT-file of one uncompressed variable.

use std::io::{self, Write};

use faer::{MatRef, c64};

use super::element::{FLOAT64, INT8, INT32, MATRIX, UINT32};
use super::{COMPLEX, DOUBLE};

/// Writes the matrix as doubles, with imaginary parts if it `is_complex`.
pub(crate) fn write<T: Copy + Into<c64>>(
    out: &mut dyn Write,
    name: &str,
    matrix: MatRef<'_, T>,
    is_complex: bool,
) -> io::Result<()> {
    let ((rows, columns), parts) = (matrix.shape(), 1 + usize::from(is_complex));
    let (data, padded) = (8 * rows * columns, name.len().next_multiple_of(8));
    let len = i32::try_from(40 + padded + parts * (8 + data))
        .map_err(|_| io::Error::other("a MAT-file holds at most 2 GiB; write .npy"))?;
    let words = |out: &mut dyn Write, words: &[u32]| {
        words.iter().try_for_each(|word| out.write_all(&word.to_le_bytes()))
    };
    write!(out, "{:116}", "MATLAB 5.0 MAT-file, written by symparam")?;
    out.write_all(b"\0\0\0\0\0\0\0\0\x00\x01IM")?;
    let flags = DOUBLE + COMPLEX * usize::from(is_complex);
    words(out, &[MATRIX, len as u32, UINT32, 8, flags as u32, 0])?;
    words(out, &[INT32, 8, rows as u32, columns as u32, INT8, name.len() as u32])?;
    write!(out, "{name:\0<padded$}")?;
    for part in 0..parts {
        words(out, &[FLOAT64, data as u32])?;
        for &entry in matrix.col_iter().flat_map(|column| column.iter()) {
            let c64 { re, im } = entry.into();
            out.write_all(&[re, im][part].to_le_bytes())?;
        }
    }
    Ok(())
}
