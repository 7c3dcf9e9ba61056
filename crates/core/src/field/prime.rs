//! Exact arithmetic modulo a prime.

use faer::{Mat, MatRef};

use super::{Algebra, Attempt, Defect, Field, Method, Shift};
use crate::factor::split;
use crate::{Error, Random, Result, half_size};

/// The field GF(p), with entries 0 to p − 1. Over GF(2), symplectic matrices are Clifford
/// circuits and shears are their layers.
///
/// All is exact: the defect and the residual are 0, or 1 where any entry is wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Prime(u64);

impl Prime {
    /// The field with p elements.
    ///
    /// # Errors
    /// p is not a prime below 2³².
    pub fn new(p: u64) -> Result<Self> {
        if !(2..1 << 32).contains(&p) || (2..=p.isqrt()).any(|factor| p.is_multiple_of(factor)) {
            return Err(Error::Invalid(format!("{p} is not a prime below 2^32")));
        }
        Ok(Self(p))
    }

    /// The number of elements.
    pub fn modulus(self) -> u64 {
        self.0
    }

    /// a^(p−2), by Fermat.
    pub(crate) fn reciprocal(self, a: u64) -> u64 {
        (0..32).rev().fold(1, |power, bit| {
            let square = self.multiply(power, power);
            if (self.0 - 2) >> bit & 1 == 1 { self.multiply(square, a) } else { square }
        })
    }

    pub(crate) fn dot(self, a: &[u64], b: &[u64]) -> u64 {
        let sum: u128 = a.iter().zip(b).map(|(&a, &b)| u128::from(a * b)).sum();
        (sum % u128::from(self.0)) as u64
    }

    /// row −= factor·other.
    fn eliminate(self, row: &mut [u64], factor: u64, other: &[u64]) {
        if factor != 0 {
            for (entry, &other) in row.iter_mut().zip(other) {
                *entry = (*entry + (self.0 - factor) * other) % self.0;
            }
        }
    }
}

/// Independent rows in echelon form, each with its pivot column.
#[derive(Default)]
pub(crate) struct Echelon(Vec<(usize, Vec<u64>)>);

impl Echelon {
    /// Adds a row unless its first `width` entries depend on the others'; says whether it did.
    pub fn insert(&mut self, field: Prime, mut row: Vec<u64>, width: usize) -> bool {
        for (pivot, other) in &self.0 {
            let factor = row[*pivot];
            field.eliminate(&mut row, factor, other);
        }
        let Some(pivot) = row[..width].iter().position(|&entry| entry != 0) else { return false };
        let scale = field.reciprocal(row[pivot]);
        self.0.push((pivot, row.into_iter().map(|entry| field.multiply(entry, scale)).collect()));
        true
    }
}

pub(crate) fn rows(a: MatRef<'_, u64>) -> Vec<Vec<u64>> {
    a.row_iter().map(|row| row.iter().copied().collect()).collect()
}

/// For each row, 1 where it depends on the rows before it.
fn dependent_rows(field: Prime, a: MatRef<'_, u64>) -> Vec<u64> {
    let mut echelon = Echelon::default();
    rows(a).into_iter().map(|row| u64::from(!echelon.insert(field, row, a.ncols()))).collect()
}

impl Field for Prime {
    type Scalar = u64;
}

impl Algebra<u64> for Prime {
    fn bit(self, one: bool) -> u64 {
        u64::from(one)
    }

    fn add(self, a: u64, b: u64) -> u64 {
        (a + b) % self.0
    }

    fn subtract(self, a: u64, b: u64) -> u64 {
        (a + self.0 - b) % self.0
    }

    fn multiply(self, a: u64, b: u64) -> u64 {
        a * b % self.0
    }

    fn mirror(self, a: u64) -> u64 {
        a
    }

    fn reconcile(self, a: u64, b: u64) -> u64 {
        a.min(b)
    }

    fn product(self, a: MatRef<'_, u64>, b: MatRef<'_, u64>) -> Mat<u64> {
        let (left, right) = (rows(a), rows(b.transpose()));
        Mat::from_fn(a.nrows(), b.ncols(), |i, j| self.dot(&left[i], &right[j]))
    }

    fn solve(self, a: MatRef<'_, u64>, b: MatRef<'_, u64>) -> Option<Mat<u64>> {
        let n = a.nrows();
        let mut echelon = Echelon::default();
        for (left, right) in rows(a).into_iter().zip(rows(b)) {
            echelon.insert(self, [left, right].concat(), n).then_some(())?;
        }
        let mut solution = vec![Vec::new(); n];
        for (pivot, row) in echelon.0.into_iter().rev() {
            let mut right = row[n..].to_vec();
            for (&factor, known) in row.iter().zip(&solution) {
                self.eliminate(&mut right, factor, known);
            }
            solution[pivot] = right;
        }
        Some(Mat::from_fn(n, b.ncols(), |i, j| solution[i][j]))
    }

    fn validate(self, h: MatRef<'_, u64>) -> Result<usize> {
        let d = half_size(h)?;
        match rows(h).concat().into_iter().find(|&entry| entry >= self.0) {
            Some(entry) => Err(Error::Invalid(format!("{entry} is not reduced modulo {}", self.0))),
            None => Ok(d),
        }
    }

    fn balanced_defect(self, h: MatRef<'_, u64>) -> Defect {
        let (n, d) = (h.nrows(), h.nrows() / 2);
        let (q, p) = h.split_at_row(d);
        let half = self.product(q.transpose(), p);
        let wrong = |i, j| self.subtract(half[(i, j)], half[(j, i)]) != u64::from(j == i + d);
        let defect = f64::from((0..n).any(|j| (0..j).any(|i| wrong(i, j))));
        Defect { relative: defect, absolute: defect }
    }

    fn residual(self, product: MatRef<'_, u64>, h: MatRef<'_, u64>) -> f64 {
        f64::from(rows(product) != rows(h))
    }

    fn is_singular(self, a: MatRef<'_, u64>) -> bool {
        dependent_rows(self, a).contains(&1)
    }

    fn check_singular(self, h: MatRef<'_, u64>, _defect: f64, _tolerance: f64) -> Result<()> {
        let singular = self.is_singular(self.minus_identity(h).as_ref());
        singular.then_some(()).ok_or(Error::NotSingular { distance: 1.0, limit: 0.0 })
    }

    fn shift(
        self,
        a: MatRef<'_, u64>,
        _c: MatRef<'_, u64>,
        how: Shift,
        _: &mut Random,
    ) -> Vec<u64> {
        if how == Shift::Zero { vec![0; a.nrows()] } else { dependent_rows(self, a) }
    }

    /// Unit vectors on the dependent rows complete the columns of A to Theorem 2's P.
    fn null_projector(self, a: MatRef<'_, u64>, _c: MatRef<'_, u64>) -> Mat<u64> {
        self.diagonal(&dependent_rows(self, a))
    }

    fn attempts(self, _d: usize) -> Vec<Attempt> {
        vec![Attempt { shift: Shift::Pivoted, method: Method::Direct, unless: 0.0 }]
    }

    fn split(self, h: MatRef<'_, u64>, _: Method, random: &mut Random) -> Option<[Mat<u64>; 2]> {
        let d = h.nrows() / 2;
        let n = self.minus_identity(h.submatrix(0, 0, d, d));
        let t = split::cyclic::symmetrizer(self, n.as_ref(), random)?;
        let u = self.solve(t.as_ref(), n.as_ref())?;
        Some([t, u])
    }
}
