//! Symmetric blocks in the paper's packed form Pa(S) = (s11, s21, s22, s31, ...).

use faer::{Mat, MatMut, MatRef};

use crate::linalg::Float;

/// Rows of a triangle handled together, so that the mirrored accesses share cache lines.
const BAND: usize = 8;

/// The length of a packed d×d block, and the offset of its row d.
pub(crate) const fn len(d: usize) -> usize {
    d * (d + 1) / 2
}

/// Where entry (i, j) stands.
pub(crate) const fn index(i: usize, j: usize) -> usize {
    if i >= j { len(i) + j } else { len(j) + i }
}

/// The lower triangle of `block`, packed.
pub(crate) fn pack(block: MatRef<'_, f64>) -> impl Iterator<Item = f64> {
    (0..block.nrows()).flat_map(move |i| (0..=i).map(move |j| block[(i, j)]))
}

/// The symmetric block of these packed numbers.
pub(crate) fn to_matrix(packed: &[f64], d: usize) -> Mat<f64> {
    Mat::from_fn(d, d, |i, j| packed[index(i, j)])
}

/// Column j of a matrix whose columns are contiguous.
#[inline(always)]
pub(crate) fn column<T>(a: MatRef<'_, T>, j: usize) -> &[T] {
    a.col(j).try_as_col_major().expect("contiguous columns").as_slice()
}

/// Column j of a matrix whose columns are contiguous.
#[inline(always)]
pub(crate) fn column_mut<'a, T>(a: &'a mut MatMut<'_, T>, j: usize) -> &'a mut [T] {
    let a = faer::prelude::ReborrowMut::rb_mut(a);
    a.col_mut(j).try_as_col_major_mut().expect("contiguous columns").as_slice_mut()
}

/// Writes scale·S into the column-major `out`.
pub(crate) fn unpack<T: Float>(packed: &[T], scale: T, mut out: MatMut<'_, T>) {
    let d = out.nrows();
    let banded = d - d % BAND;
    for first in (0..banded).step_by(BAND) {
        let rows: [&[T]; BAND] = std::array::from_fn(|k| &packed[len(first + k)..][..first]);
        for j in 0..first {
            let band = &mut column_mut(&mut out, j)[first..][..BAND];
            for (entry, row) in band.iter_mut().zip(&rows) {
                *entry = scale * row[j];
            }
        }
    }
    for j in 0..d {
        let column = column_mut(&mut out, j);
        for (out, &entry) in column.iter_mut().zip(&packed[len(j)..=len(j) + j]) {
            *out = scale * entry;
        }
        let own_band = j + 1..(j - j % BAND + BAND).min(banded);
        for i in own_band.chain(banded.max(j + 1)..d) {
            column[i] = scale * packed[len(i) + j];
        }
    }
}

/// The pullback of [`unpack`]: adds scale·(Mᵢⱼ + Mⱼᵢ) for each entry below the diagonal, and
/// scale·Mᵢᵢ on it. M is column-major.
pub(crate) fn add_folded<T: Float>(packed: &mut [T], scale: T, m: MatRef<'_, T>) {
    let d = m.nrows();
    let banded = d - d % BAND;
    for first in (0..banded).step_by(BAND) {
        let mut rest = &mut packed[len(first)..];
        let mut rows: [&mut [T]; BAND] = std::array::from_fn(|k| {
            &mut rest.split_off_mut(..first + k + 1).expect("a row of the triangle")[..first]
        });
        for j in 0..first {
            let band = &column(m, j)[first..][..BAND];
            for (&entry, row) in band.iter().zip(&mut rows) {
                row[j] += scale * entry;
            }
        }
    }
    for i in 0..d {
        let row = &mut packed[len(i)..=len(i) + i];
        for (sum, &entry) in row.iter_mut().zip(column(m, i)) {
            *sum += scale * entry;
        }
        for j in if i < banded { i - i % BAND } else { 0 }..i {
            row[j] += scale * m[(i, j)];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn banded_loops_match_the_definition() {
        for d in [1, 2, 7, 8, 9, 16, 21] {
            let m = Random::new(0).gaussian(d, d);
            let mut folded = vec![0.0; len(d)];
            add_folded(&mut folded, 2.0, m.as_ref());
            let mut full = Mat::zeros(d, d);
            unpack(&folded, 0.5, full.as_mut());
            let expected =
                Mat::from_fn(d, d, |i, j| if i == j { m[(i, i)] } else { m[(i, j)] + m[(j, i)] });
            assert_eq!(full, expected);
        }
    }
}
