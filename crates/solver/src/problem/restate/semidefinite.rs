//! A matrix inequality C ⪰ 0, as the equalities C = D·LLᵀ·D with a free L (Burer and Monteiro, 2003).
//!
//! The eigenvalues of C have kinks where they meet, and at an optimum several often vanish together.
//! These equalities are smooth there. The diagonal D takes the units out of L.

use faer::{Mat, MatRef};
use symparam_core::linalg::{dot, scale_columns, symmetric_eigen};
use symparam_losses::Function;

use super::{Restated, first_entry};
use crate::Error;
use crate::problem::differentiated::Fault;

/// Mirrored entries may differ by this much in the units D, as they do in f32.
const ASYMMETRY: f64 = 1e-5;
/// No eigenvalue of LLᵀ starts below this. A column of zeros in L would have no slope, and stay zero.
const LEAST_EIGENVALUE: f64 = 1e-4;

/// The solver moves Z, with L = root + Z. The values are those of the lower triangle, by rows.
pub(crate) struct Semidefinite<'a> {
    name: String,
    function: Restated<'a>,
    /// The place of Z among the solver's variables.
    place: usize,
    units: Vec<f64>,
    root: Mat<f64>,
    fault: Fault,
}

impl<'a> Semidefinite<'a> {
    /// `at` are the start, and a point some way off that shows the size of entries which vanish at the start.
    pub(super) fn new(
        name: &str,
        function: Restated<'a>,
        place: usize,
        at: [&[MatRef<'_, f64>]; 2],
        fault: &Fault,
    ) -> Result<Self, Error> {
        let refuse = |problem: String| Error::Input { name: name.to_owned(), problem };
        let [first, aside] = at.map(|x| function.values(x));
        let n = first.len().isqrt();
        if n == 0 || n * n != first.len() || aside.len() != first.len() {
            return Err(refuse(format!(
                "found {} values; expected a symmetric matrix",
                first.len()
            )));
        }
        let size = |i: usize| first[i * n + i].abs().max(aside[i * n + i].abs());
        let units: Vec<f64> =
            (0..n).map(|i| if size(i).is_normal() { size(i).sqrt() } else { 1.0 }).collect();
        let scaled = Mat::from_fn(n, n, |i, j| first[i * n + j] / (units[i] * units[j]));
        let (values, vectors) =
            (scaled.is_all_finite().then(|| symmetric_eigen(scaled.as_ref())).flatten())
                .ok_or_else(|| Error::Undefined { name: name.to_owned() })?;
        let root = scale_columns(vectors.as_ref(), |j| values[j].max(LEAST_EIGENVALUE).sqrt());
        let found =
            Self { name: name.to_owned(), function, place, units, root, fault: fault.clone() };
        [first, aside].iter().for_each(|matrix| found.check(matrix));
        Ok(found)
    }

    pub(super) fn start(&self) -> Mat<f64> {
        Mat::zeros(self.units.len(), self.units.len())
    }

    fn triangle(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.units.len()).flat_map(|i| (0..=i).map(move |j| (i, j)))
    }

    /// Ends the run unless the matrix has its size and is symmetric.
    fn check(&self, matrix: &[f64]) {
        let (n, units) = (self.units.len(), &self.units);
        let is_asymmetric = |&(i, j): &(usize, usize)| {
            let (entry, mirror) = (matrix[i * n + j], matrix[j * n + i]);
            let size = |i: usize| units[i].max(matrix[i * n + i].abs().sqrt());
            (entry - mirror).abs() > ASYMMETRY * (size(i) * size(j)).max(entry.abs())
        };
        let problem = match matrix.len() {
            count if count != n * n => Some(format!("found {count} values; expected {n}×{n}")),
            _ => self.triangle().find(is_asymmetric).map(|(i, j)| {
                let (entry, mirror) = (matrix[i * n + j], matrix[j * n + i]);
                format!("the matrix is not symmetric: entry ({i}, {j}) is {entry}, and its mirror image {mirror}")
            }),
        };
        if let Some(problem) = problem {
            self.fault
                .borrow_mut()
                .get_or_insert(Error::Input { name: self.name.clone(), problem });
        }
    }

    /// The mean of entry (i, j) and its mirror image, in the units D.
    fn scaled(&self, (i, j): (usize, usize), entry: impl Fn(usize) -> f64) -> f64 {
        let n = self.units.len();
        0.5 * (entry(i * n + j) + entry(j * n + i)) / (self.units[i] * self.units[j])
    }

    /// Lᵀ, whose columns are the rows of L.
    fn rows(&self, x: &[MatRef<'_, f64>]) -> Mat<f64> {
        (&self.root + x[self.place]).transpose().to_owned()
    }

    fn misses(&self, matrix: &[f64], rows: &Mat<f64>) -> Vec<f64> {
        self.check(matrix);
        let entry = |at: usize| matrix.get(at).copied().unwrap_or(f64::NAN);
        let miss =
            |(i, j)| self.scaled((i, j), entry) - dot(rows.col_as_slice(i), rows.col_as_slice(j));
        self.triangle().map(miss).collect()
    }

    /// By how much the least eigenvalue of C is below zero.
    pub fn violation(&self, x: &[MatRef<'_, f64>]) -> f64 {
        let (matrix, n) = (self.function.values(x), self.units.len());
        let is_whole = matrix.len() == n * n && matrix.iter().all(|entry| entry.is_finite());
        let found =
            is_whole.then(|| symmetric_eigen(MatRef::from_column_major_slice(&matrix, n, n)));
        found.flatten().map_or(f64::INFINITY, |(values, _)| (0.0 - values[0]).max(0.0))
    }

    /// The entries of the symmetric Λ with ∇f = Σ Λᵢⱼ·∇Cᵢⱼ, from the multipliers of the equalities.
    pub fn multipliers(&self, of_equalities: &[f64]) -> Vec<f64> {
        let (n, mut matrix) = (self.units.len(), vec![0.0; self.units.len().pow(2)]);
        for ((i, j), multiplier) in self.triangle().zip(of_equalities) {
            for at in [i * n + j, j * n + i] {
                matrix[at] += 0.5 * multiplier / (self.units[i] * self.units[j]);
            }
        }
        matrix
    }
}

impl Function for Semidefinite<'_> {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        self.misses(&self.function.values(x), &self.rows(x))
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        let ((matrix, of_entries), rows) = (self.function.gradients(x)?, self.rows(x));
        let (misses, n, first) =
            (self.misses(&matrix, &rows), self.units.len(), first_entry(x, self.place));
        if of_entries.shape() != (first_entry(x, x.len()), n * n) {
            return Some((misses, of_entries));
        }
        let mut gradients = Mat::zeros(of_entries.nrows(), misses.len());
        for (at, (i, j)) in self.triangle().enumerate() {
            let gradient = gradients.col_as_slice_mut(at);
            for (entry, slope) in gradient.iter_mut().enumerate() {
                *slope = self.scaled((i, j), |value| of_entries[(entry, value)]);
            }
            for column in 0..n {
                gradient[first + column * n + i] -= rows[(column, j)];
                gradient[first + column * n + j] -= rows[(column, i)];
            }
        }
        Some((misses, gradients))
    }
}
