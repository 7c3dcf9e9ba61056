//! Symmetric blocks in the paper's packed form Pa(S) = (s11, s21, s22, s31, ...).

use faer::prelude::ReborrowMut;
use faer::{Mat, MatMut, MatRef};

use crate::linalg::{Float, vectorized};

/// The side of the tiles in which a triangle is mirrored: one vector register of f64.
pub(crate) const TILE: usize = 4;

/// The length of a packed d×d block, and the offset of its row d.
pub const fn len(d: usize) -> usize {
    d * (d + 1) / 2
}

/// Where entry (i, j) stands.
pub const fn index(i: usize, j: usize) -> usize {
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
    a.rb_mut().col_mut(j).try_as_col_major_mut().expect("contiguous columns").as_slice_mut()
}

/// The tile whose run k is `runs[k][at..]`, transposed.
#[inline(always)]
pub(crate) fn mirrored<T: Float>(runs: [&[T]; TILE], at: usize) -> [[T; TILE]; TILE] {
    let [a, b, c, d] = runs;
    let row = |run: &[T]| *run[at..].first_chunk::<TILE>().expect("a whole tile");
    T::transposed([row(a), row(b), row(c), row(d)])
}

/// Writes scale·S into the column-major `out`.
pub(crate) fn unpack<T: Float>(packed: &[T], scale: T, mut out: MatMut<'_, T>) {
    let d = out.nrows();
    let tiled = d - d % TILE;
    vectorized(
        #[inline(always)]
        || {
            for j in (0..tiled).step_by(TILE) {
                let mut columns = out.rb_mut().subcols_mut(j, TILE).col_iter_mut();
                let mut columns: [&mut [T]; TILE] = std::array::from_fn(|_| {
                    columns
                        .next()
                        .and_then(|column| column.try_as_col_major_mut())
                        .expect("contiguous columns")
                        .as_slice_mut()
                });
                // On the diagonal a tile reads past the ends of its rows; the loop below mends that.
                for i in (j..tiled).step_by(TILE) {
                    let tile = mirrored(std::array::from_fn(|k| &packed[len(i + k)..]), j);
                    for (column, run) in columns.iter_mut().zip(tile) {
                        column[i..i + TILE].copy_from_slice(&run.map(|entry| scale * entry));
                    }
                }
            }
            for j in 0..d {
                let column = column_mut(&mut out, j);
                for (out, &entry) in column.iter_mut().zip(&packed[len(j)..][..=j]) {
                    *out = scale * entry;
                }
                for i in tiled.max(j + 1)..d {
                    column[i] = scale * packed[len(i) + j];
                }
            }
        },
    );
}

/// The pullback of [`unpack`]: adds scale·(Mᵢⱼ + Mⱼᵢ) for each entry below the diagonal, and
/// scale·Mᵢᵢ on it. M is column-major.
pub(crate) fn add_folded<T: Float>(packed: &mut [T], scale: T, m: MatRef<'_, T>) {
    let d = m.nrows();
    let tiled = d - d % TILE;
    vectorized(
        #[inline(always)]
        || {
            for i in (0..tiled).step_by(TILE) {
                let own: [&[T]; TILE] = std::array::from_fn(|k| column(m, i + k));
                for j in (0..i).step_by(TILE) {
                    let tile = mirrored(std::array::from_fn(|k| column(m, j + k)), i);
                    for (k, run) in tile.into_iter().enumerate() {
                        let (sums, own) =
                            (&mut packed[len(i + k) + j..][..TILE], &own[k][j..j + TILE]);
                        let added: [T; TILE] =
                            std::array::from_fn(|l| sums[l] + scale * (run[l] + own[l]));
                        sums.copy_from_slice(&added);
                    }
                }
            }
            for i in 0..d {
                let (row, own) = (&mut packed[len(i)..][..=i], column(m, i));
                for j in if i < tiled { i - i % TILE } else { 0 }..i {
                    row[j] += scale * (m[(i, j)] + own[j]);
                }
                row[i] += scale * own[i];
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn tiled_loops_match_the_definition() {
        for d in [1, 2, 4, 5, 7, 8, 9, 16, 21] {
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
