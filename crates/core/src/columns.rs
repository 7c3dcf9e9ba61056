//! Symplectic columns: the 2d×2k matrix X, with XᵀJX = J, of the first k column pairs i and d + i
//! of a symplectic matrix. They serve the workspace, and are not a public interface.

use faer::{Accum, Mat, MatMut, MatRef, Scale, c64};

use crate::field::{Algebra, Real};
use crate::linalg::{SkewPairs, form, form_error, gemm, product, realify, turn};
use crate::{Error, Factorizer, Params, Random, Result, Units, packed};

pub use crate::sets::{admit_passive, nearest_passive};

/// A defect up to this is the rounding of a few products, which no correction would lower.
pub const DRIFT: f64 = 2e-14;

/// The first k column pairs.
pub fn take(h: MatRef<'_, f64>, k: usize) -> Mat<f64> {
    let (mut x, d) = (Mat::zeros(h.nrows(), 2 * k), h.ncols() / 2);
    x.subcols_mut(0, k).copy_from(h.subcols(0, k));
    x.subcols_mut(k, k).copy_from(h.subcols(d, k));
    x
}

/// The pullback of [`take`]: X in its columns, and zeros elsewhere.
pub fn put(x: MatRef<'_, f64>, h: MatMut<'_, f64>) {
    let (k, d) = (x.ncols() / 2, h.ncols() / 2);
    for (half, columns) in <[_; 2]>::from(h.split_at_col_mut(d)).into_iter().zip([0, k]) {
        let (mut taken, mut rest) = half.split_at_col_mut(k);
        taken.copy_from(x.subcols(columns, k));
        rest.fill(0.0);
    }
}

/// Those of the identity.
pub fn identity(d: usize, k: usize) -> Mat<f64> {
    Mat::from_fn(2 * d, 2 * k, |i, j| f64::from(i == j / k * d + j % k))
}

/// Random ones of moderate condition.
pub fn sample(d: usize, k: usize, random: &mut Random) -> Mat<f64> {
    product(sample_passive(d, k, random).as_ref(), random.symplectic(k, 1.0).as_ref())
}

/// Random ones that are orthonormal.
pub fn sample_passive(d: usize, k: usize, random: &mut Random) -> Mat<f64> {
    let gaussian = Mat::from_fn(d, k, |_, _| c64::new(random.normal(), random.normal()));
    realify(gaussian.qr().compute_thin_Q().as_ref())
}

/// The [`defect`](crate::defect) of X, for any k; infinite where X is not finite.
pub fn defect(x: MatRef<'_, f64>) -> f64 {
    if x.nrows() == x.ncols() && x.is_all_finite() { Real.defect(x) } else { two_sided_defect(x) }
}

/// The same without the units that only a map has, at half the cost.
pub fn two_sided_defect(x: MatRef<'_, f64>) -> f64 {
    if x.is_all_finite() { Real.balanced_defect(x).relative } else { f64::INFINITY }
}

/// Units for the rows and for the columns, in which no entry of X is needlessly large.
pub fn units(x: MatRef<'_, f64>) -> [Units; 2] {
    Units::of_both_sides(x)
}

/// X without the drift that rounding left in it, and the defect that is left. X comes back as it is
/// where it has no drift.
pub fn polish(x: MatRef<'_, f64>) -> (Mat<f64>, f64) {
    restore(x, DRIFT)
}

/// X·(X⁺X)^(−1/2) by Newton and Schulz's steps X ← X·(I + J·E/2), with E = XᵀJX − J, and the defect
/// that is left. They go on down to the goal, while they gain.
pub(crate) fn restore(x: MatRef<'_, f64>, goal: f64) -> (Mat<f64>, f64) {
    let (mut x, mut left) = (x.to_owned(), defect(x));
    while left > goal {
        let mut next = x.clone();
        gemm(
            next.as_mut(),
            Accum::Add,
            x.as_ref(),
            turn(form_error(x.as_ref()).as_ref()).as_ref(),
            0.5,
        );
        match defect(next.as_ref()) {
            found if found < 0.75 * left => (x, left) = (next, found),
            _ => break,
        }
    }
    (x, left)
}

/// X without its drift, if its defect is within the tolerance.
///
/// # Errors
/// X is not finite, or not symplectic.
pub fn admit(x: MatRef<'_, f64>, tolerance: f64) -> Result<Mat<f64>> {
    match defect(x) {
        found if found <= DRIFT => Ok(x.to_owned()),
        found if found <= tolerance => Ok(polish(x).0),
        found => {
            let square = x.nrows() == x.ncols();
            Err(square
                .then(|| Real.validate(x).err())
                .flatten()
                .unwrap_or(Error::NotSymplectic { defect: found, limit: tolerance }))
        }
    }
}

/// A symplectic matrix with given first column pairs.
///
/// The positions and momenta of those columns lie in a space of at most 5k dimensions, with the
/// basis Q. Outside it the matrix is the identity, so that it and its factors cost O(d²k).
#[derive(Debug, Clone)]
pub struct Completion {
    columns: Mat<f64>,
    /// Those in which Q is orthonormal.
    units: Units,
    basis: Mat<f64>,
    /// The matrix within that space.
    core: Mat<f64>,
}

impl Completion {
    /// # Errors
    /// The columns are not finite, or far from symplectic.
    pub fn of(x: MatRef<'_, f64>) -> Result<Self> {
        let (d, k, [units, _]) = (x.nrows() / 2, x.ncols() / 2, units(x));
        let balanced = Mat::from_fn(2 * d, 2 * k, |i, j| {
            x[(i, j)] * units.factor(i) / units.factor(j / k * d + j % k)
        });
        // Q keeps the first k planes, and spans what the columns have in the others.
        let rest =
            Mat::from_fn(d - k, 4 * k, |i, j| balanced[(j / (2 * k) * d + k + i, j % (2 * k))]);
        let r = k + (4 * k).min(d - k);
        let mut basis = Mat::identity(d, r);
        if d > 5 * k {
            basis.submatrix_mut(k, k, d - k, r - k).copy_from(rest.qr().compute_thin_Q());
        }
        let mut inside = Mat::zeros(2 * r, 2 * k);
        for half in 0..2 {
            let out = inside.subrows_mut(half * r, r);
            gemm(out, Accum::Replace, basis.transpose(), balanced.subrows(half * d, d), 1.0);
        }
        let mut core = Mat::zeros(2 * r, 2 * r);
        put(inside.as_ref(), core.as_mut());
        if r > k {
            let all = turn(inside.as_ref()).qr().compute_Q();
            let others = all.subcols(2 * k, 2 * (r - k));
            let pairs = SkewPairs::of(form(others)).filter(|pairs| pairs.values[r - k - 1] > 0.0);
            let pairs = pairs.ok_or(Error::NotSymplectic {
                defect: defect(x),
                limit: crate::DEFAULT_TOLERANCE,
            })?;
            let others =
                product(others, pairs.normalized(&(0..r - k).collect::<Vec<_>>()).as_ref());
            let others = polish(others.as_ref()).0;
            for half in 0..2 {
                core.subcols_mut(half * r + k, r - k)
                    .copy_from(others.subcols(half * (r - k), r - k));
            }
        }
        Ok(Self { columns: x.to_owned(), units, basis, core })
    }

    /// Q·block·Qᵀ.
    fn spread(&self, block: MatRef<'_, f64>, out: MatMut<'_, f64>) {
        gemm(
            out,
            Accum::Add,
            product(self.basis.as_ref(), block).as_ref(),
            self.basis.transpose(),
            1.0,
        );
    }

    /// The 2d×2d matrix.
    pub fn matrix(&self) -> Mat<f64> {
        let ((d, r), k) = (self.basis.shape(), self.columns.ncols() / 2);
        let (mut h, change) =
            (Mat::identity(2 * d, 2 * d), Real.minus_identity(self.core.as_ref()));
        for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            self.spread(change.submatrix(i * r, j * r, r, r), h.submatrix_mut(i * d, j * d, d, d));
        }
        if self.units.spread() > 1.0 {
            h = self.units.inverse().apply(h.as_ref());
        }
        for half in 0..2 {
            h.subcols_mut(half * d, k).copy_from(self.columns.subcols(half * k, k));
        }
        h
    }

    /// The defect of that matrix, as that of its columns and of the rest.
    pub fn defect(&self) -> f64 {
        defect(self.columns.as_ref()).max(defect(self.core.as_ref()))
    }

    /// Its 2d² + 3d parameters, and the residual of their product.
    ///
    /// # Errors
    /// Those of [`Factorizer::five`].
    pub fn params(&self, seed: u64) -> Result<(Params, f64)> {
        let (factorizer, (d, r)) = (Factorizer::new(Real).with_seed(seed), self.basis.shape());
        // A shift that is the same in all planes stays diagonal in any basis.
        let shifted = |shift: f64, attempts: usize| {
            let mut core = self.core.clone();
            let momenta = core.subrows(r, r) * Scale(shift);
            faer::zip!(core.subrows_mut(0, r), &momenta).for_each(|faer::unzip!(q, p)| *q -= *p);
            let four = factorizer.with_attempts(attempts).four(core.as_ref()).ok()?;
            Some((four.residual(), shift, Params::from_factors(&four).ok()?))
        };
        let best = |attempts: usize| {
            let shifts = [0.0, 1.0, -1.0].into_iter().filter(|_| r < d);
            shifts.filter_map(|shift| shifted(shift, attempts)).min_by(|a, b| a.0.total_cmp(&b.0))
        };
        // No search mends a bad shift, so each has one try before any has more.
        let good = Real.attempts(r).first().map_or(0.0, |first| first.unless);
        let found = best(1).filter(|found| found.0 <= good).or_else(|| best(usize::MAX));
        let Some((residual, shift, small)) = found else {
            let five = factorizer.five(self.matrix().as_ref())?;
            return Ok((Params::from_factors(&five)?, five.residual()));
        };
        let back = self.units.inverse();
        let mut values: Vec<f64> = (0..d).map(|i| shift * back.factor(i).powi(2)).collect();
        for (index, block) in small.blocks().into_iter().enumerate() {
            // Outside the space, the first shear undoes the shift.
            let outside = if index == 0 { -shift } else { 0.0 };
            let mut full = Real.diagonal(&vec![outside; d]);
            self.spread((block - Real.diagonal(&vec![outside; r])).as_ref(), full.as_mut());
            let unit: Vec<f64> = (0..d).map(|i| back.factor(index % 2 * d + i)).collect();
            faer::zip!(&mut full)
                .for_each_with_index(|i, j, faer::unzip!(entry)| *entry *= unit[i] * unit[j]);
            values.extend(packed::pack(full.transpose()));
        }
        Ok((Params::new(d, values)?, residual))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_complete_to_a_symplectic_matrix_with_parameters() {
        let mut random = Random::new(0);
        for (d, k) in [(2, 1), (3, 3), (6, 1), (12, 2), (12, 7), (60, 3)] {
            let swapped =
                Mat::from_fn(2 * d, 2 * k, |i, j| identity(d, k)[((i + d - 1) % d + i / d * d, j)]);
            let generic = sample(d, k, &mut random);
            let unit = |i: usize| 1e6_f64.powi([1, -1][i / d] * [0, 1, -1][i % d % 3]);
            let rescaled = Mat::from_fn(2 * d, 2 * k, |i, j| {
                unit(i) * generic[(i, j)] / unit(j / k * d + j % k)
            });
            for x in [generic, identity(d, k), turn(identity(d, k).as_ref()), swapped, rescaled] {
                let completion = Completion::of(x.as_ref()).unwrap();
                let (h, (params, residual)) = (completion.matrix(), completion.params(0).unwrap());
                assert_eq!(take(h.as_ref(), k), x);
                assert!(defect(h.as_ref()) < 1e-12 && completion.defect() < 1e-12, "{d} {k}");
                assert!(
                    (params.matrix() - &h).norm_l2() < 1e-10 * h.norm_l2() && residual < 1e-10,
                    "{d} {k}"
                );
            }
        }
    }
}
