//! A Cholesky factor that follows its matrix as rows and columns come and go, in O(k²) for each.

use symparam_core::linalg::{axpy, dot};

/// The rows of L, each up to its diagonal entry.
#[derive(Default)]
pub(super) struct Cholesky {
    rows: Vec<Vec<f64>>,
}

impl Cholesky {
    /// b ← L⁻¹b.
    pub fn forward(&self, b: &mut [f64]) {
        for (i, row) in self.rows.iter().enumerate() {
            b[i] = (b[i] - dot(&row[..i], &b[..i])) / row[i];
        }
    }

    /// b ← (L·Lᵀ)⁻¹b.
    pub fn solve(&self, b: &mut [f64]) {
        self.forward(b);
        for (i, row) in self.rows.iter().enumerate().rev() {
            let solved = b[i] / row[i];
            b[i] = solved;
            axpy(&mut b[..i], -solved, &row[..i]);
        }
    }

    /// Borders the matrix with a column, given as L⁻¹ times it, and this new diagonal entry of L.
    pub fn push(&mut self, mut row: Vec<f64>, pivot: f64) {
        row.push(pivot);
        self.rows.push(row);
    }

    /// Takes a row and its column out of the matrix. Givens rotations make L triangular again.
    pub fn remove(&mut self, at: usize) {
        self.rows.remove(at);
        let mut rotations: Vec<(f64, f64)> = Vec::new();
        for row in &mut self.rows[at..] {
            let mut carried = row[at];
            for (j, (cos, sin)) in (at..).zip(&rotations) {
                let next = row[j + 1];
                (row[j], carried) = (cos * carried + sin * next, cos * next - sin * carried);
            }
            let beyond = row.pop().expect("it had a diagonal entry");
            let pivot = carried.hypot(beyond);
            row[at + rotations.len()] = pivot;
            rotations.push((carried / pivot, beyond / pivot));
        }
    }
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;

    use super::*;

    #[test]
    fn it_solves_with_what_is_left_of_the_matrix() {
        let root = Random::new(0).gaussian(9, 12);
        let (matrix, mut factor, mut kept) =
            (&root * root.transpose(), Cholesky::default(), vec![]);
        for new in 0..9 {
            let mut row: Vec<f64> = kept.iter().map(|&old| matrix[(old, new)]).collect();
            factor.forward(&mut row);
            let pivot = (matrix[(new, new)] - dot(&row, &row)).sqrt();
            factor.push(row, pivot);
            kept.push(new);
        }
        for at in [3, 0, 6, 2, 1] {
            factor.remove(at);
            kept.remove(at);
            let sum = |&i: &usize| kept.iter().map(|&j| matrix[(i, j)] * j as f64).sum();
            let mut x: Vec<f64> = kept.iter().map(sum).collect();
            factor.solve(&mut x);
            assert!(x.iter().zip(&kept).all(|(x, &j)| (x - j as f64).abs() < 1e-11));
        }
    }
}
