//! A sparse M, with its sparse Cholesky factor.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::factorize_symbolic_cholesky;
use faer::sparse::{SparseColMat, Triplet};
use faer::{Mat, MatRef, Side};
use symparam_core::memory;

use crate::error::{LARGEST, check_mirror};
use crate::substitution::Factor;
use crate::{Error, Operator, Result};

/// The most entries of the factor: 8 GiB.
const MOST_FILL: usize = 1 << 30;

/// What assembling and ordering the matrix take for each entry, in numbers of eight bytes.
const NUMBERS_PER_ENTRY: usize = 12;

#[derive(Debug)]
pub(crate) struct Sparse {
    matrix: SparseColMat<usize, f64>,
    factor: Factor,
}

impl Sparse {
    /// The n×n matrix of these (row, column, value), of which repeated ones are summed.
    pub fn new(n: usize, entries: &[(usize, usize, f64)]) -> Result<Self> {
        let invalid = |problem: &str| Error::Invalid(format!("M {problem}"));
        if n == 0 || n % 2 == 1 {
            return Err(invalid(&format!(
                "is {n}×{n}; expected a square matrix of even size, 2d×2d"
            )));
        }
        let indefinite =
            || invalid("has a negative eigenvalue; expected a positive semidefinite matrix");
        let shortage = || invalid(&format!("with its Cholesky factor {}", memory::SHORTAGE));
        if let Some((i, j, value)) = entries
            .iter()
            .find(|(i, j, value)| *i.max(j) >= n || value.is_nan() || value.abs() > LARGEST)
        {
            let (i, j) = (i.saturating_add(1), j.saturating_add(1));
            return Err(invalid(&format!(
                "has {value:e} in row {i}, column {j}; expected at most {LARGEST:e}, within {n}×{n}"
            )));
        }
        (entries.len() >= n).then_some(()).ok_or_else(indefinite)?;
        if !memory::has_room(entries.len().saturating_mul(NUMBERS_PER_ENTRY)) {
            return Err(shortage());
        }

        let triplets: Vec<_> =
            entries.iter().map(|&(i, j, value)| Triplet::new(i, j, value)).collect();
        let mut matrix =
            SparseColMat::try_new_from_triplets(n, n, &triplets).map_err(|_| shortage())?;
        let at = |i: usize, j: usize| matrix.get(i, j).copied().unwrap_or(0.0);
        let mut exact = true;
        for Triplet { row, col, val } in
            matrix.triplet_iter().filter(|entry| entry.row != entry.col)
        {
            let mirror = at(col, row);
            if mirror != *val {
                check_mirror((row, col), [*val, mirror], [at(row, row), at(col, col)])?;
                exact = false;
            }
        }
        if !exact {
            let halves = |&(i, j, value): &(usize, usize, f64)| {
                [Triplet::new(i, j, 0.5 * value), Triplet::new(j, i, 0.5 * value)]
            };
            matrix = SparseColMat::try_new_from_triplets(
                n,
                n,
                &entries.iter().flat_map(halves).collect::<Vec<_>>(),
            )
            .map_err(|_| shortage())?;
        }
        drop(triplets);

        let symbolic = factorize_symbolic_cholesky(
            matrix.symbolic(),
            Side::Lower,
            Default::default(),
            Default::default(),
        )
        .map_err(|_| shortage())?;
        let fill = symbolic.len_val();
        if fill > MOST_FILL {
            return Err(invalid(&format!(
                "has a Cholesky factor of {fill} nonzeros; the limit is {MOST_FILL}"
            )));
        }
        let (mut factor, par) = (Vec::new(), faer::get_global_parallelism());
        factor.try_reserve_exact(fill).map_err(|_| shortage())?;
        factor.resize(fill, 0.0);
        let mut scratch = MemBuffer::try_new(
            symbolic.factorize_numeric_llt_scratch::<f64>(par, Default::default()),
        )
        .map_err(|_| shortage())?;
        let stack = MemStack::new(&mut scratch);
        symbolic
            .factorize_numeric_llt(
                &mut factor,
                matrix.as_ref(),
                Side::Lower,
                Default::default(),
                par,
                stack,
                Default::default(),
            )
            .map_err(|_| indefinite())?;
        Ok(Self { matrix, factor: Factor { symbolic, values: factor } })
    }
}

impl Operator for Sparse {
    fn size(&self) -> usize {
        self.matrix.nrows()
    }

    fn apply(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        // M is symmetric, so its columns serve as its rows.
        let (starts, rows, values) =
            (self.matrix.col_ptr(), self.matrix.row_idx(), self.matrix.val());
        let mut out = Mat::zeros(x.nrows(), x.ncols());
        for (j, column) in x.col_iter().enumerate() {
            for (entry, ends) in out.col_as_slice_mut(j).iter_mut().zip(starts.windows(2)) {
                let (rows, values) = (&rows[ends[0]..ends[1]], &values[ends[0]..ends[1]]);
                *entry = rows.iter().zip(values).map(|(&row, value)| value * column[row]).sum();
            }
        }
        out
    }

    fn solve(&self, b: MatRef<'_, f64>) -> Mat<f64> {
        self.factor.solve(b)
    }
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;

    use super::*;
    use crate::problems::lattice;

    #[test]
    fn a_solve_undoes_the_product_for_chains_and_lattices_and_any_number_of_columns() {
        for (rows, columns) in [(1, 1), (1, 50), (7, 9), (130, 131)] {
            let (n, entries) = (2 * rows * columns, lattice(rows, columns, 0.3));
            let m = Sparse::new(n, &entries).unwrap();
            for count in [1, 2, 5, 8] {
                let (x, mut b) = (Random::new(0).gaussian(n, count), Mat::<f64>::zeros(n, count));
                for (&(i, k, value), j) in
                    entries.iter().flat_map(|entry| (0..count).map(move |j| (entry, j)))
                {
                    b[(i, j)] += value * x[(k, j)];
                }
                assert!((m.apply(x.as_ref()) - &b).norm_max() < 1e-13);
                assert!((m.solve(b.as_ref()) - &x).norm_max() < 1e-12);
            }
        }
    }
}
