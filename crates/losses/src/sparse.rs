//! A sparse M, with its sparse Cholesky factor.

use faer::sparse::{SparseColMat, SymbolicSparseColMat, Triplet};
use faer::{Mat, MatRef};
use symparam_core::memory;

use crate::error::{LARGEST, check_mirror};
use crate::substitution::{Factor, Failure, MOST_FILL};
use crate::{Error, Operator, Pencil, Result};

/// What assembling and ordering the matrix take for each entry, in numbers of eight bytes.
const NUMBERS_PER_ENTRY: usize = 12;

#[derive(Debug)]
pub(crate) struct Sparse {
    matrix: SparseColMat<usize, f64>,
    factor: Factor,
    /// Whether it links a position to a momentum.
    is_coupled: bool,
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

        let is_coupled = (0..n / 2).any(|j| matrix.row_idx_of_col(j).any(|i| i >= n / 2));
        match Factor::of(matrix.as_ref()) {
            Ok(factor) if factor.negative_eigenvalues() == 0 => {
                Ok(Self { matrix, factor, is_coupled })
            }
            Ok(_) | Err(Failure::ZeroPivot) => Err(indefinite()),
            Err(Failure::Memory) => Err(shortage()),
            Err(Failure::Fill(fill)) => Err(invalid(&format!(
                "has a Cholesky factor of {fill} nonzeros; the limit is {MOST_FILL}"
            ))),
        }
    }

    /// The lower triangle of [M, σJ; −σJ, M], which is M − σ·iJ on real and imaginary parts. Where M does
    /// not couple positions to momenta, it falls into two halves, and so costs less than a complex matrix.
    fn embedding(&self, shift: f64) -> SparseColMat<usize, f64> {
        let (n, d) = (self.size(), self.size() / 2);
        let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
        for (offset, j) in [0, n].into_iter().flat_map(|offset| (0..n).map(move |j| (offset, j))) {
            let own = self.matrix.row_idx_of_col(j).zip(self.matrix.val_of_col(j));
            let own = own.filter(|&(i, _)| i >= j).map(|(i, &value)| (offset + i, value));
            let link = if j < d { (n + d + j, shift) } else { (n + j - d, -shift) };
            for (row, value) in own.chain((offset == 0).then_some(link)) {
                rows.push(row);
                values.push(value);
            }
            starts.push(rows.len());
        }
        SparseColMat::new(
            SymbolicSparseColMat::new_checked(2 * n, 2 * n, starts, None, rows),
            values,
        )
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
        let d = self.size() / 2;
        for ((j, column), first) in x.col_iter().enumerate().flat_map(|own| [(own, 0), (own, d)]) {
            // Lanczos' vectors are half zero then.
            if !self.is_coupled && column.subrows(first, d).iter().all(|&entry| entry == 0.0) {
                continue;
            }
            let half = out.col_as_slice_mut(j)[first..][..d].iter_mut();
            for (entry, ends) in half.zip(starts[first..].windows(2)) {
                let (rows, values) = (&rows[ends[0]..ends[1]], &values[ends[0]..ends[1]]);
                *entry = rows.iter().zip(values).map(|(&row, value)| value * column[row]).sum();
            }
        }
        out
    }

    fn solve(&self, b: MatRef<'_, f64>) -> Mat<f64> {
        self.factor.solve(b)
    }

    fn pencil(&self, shift: f64) -> Option<Pencil> {
        memory::has_room(self.matrix.val().len().saturating_mul(2 * NUMBERS_PER_ENTRY))
            .then_some(())?;
        let (n, factor) = (self.size(), Factor::of(self.embedding(shift).as_ref()).ok()?);
        // Each eigenvalue is there twice.
        let below = factor.negative_eigenvalues().div_ceil(2);
        let solve = move |b: MatRef<'_, f64>| {
            let mut parts = Mat::zeros(2 * n, b.ncols());
            parts.subrows_mut(0, n).copy_from(b);
            let mut x = factor.solve(parts.as_ref());
            x.truncate(n, b.ncols());
            x
        };
        Some(Pencil { below, solve: Box::new(solve) })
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
