//! Williamson's normal form.

use faer::{Accum, Mat, MatRef};

use super::verify::{Congruence, LIMIT, form_error, require};
use super::{LEVEL, no_convergence};
use crate::columns::Completion;
use crate::field::{Algebra, Real};
use crate::linalg::{
    SkewPairs, axpy, cholesky, dot, form, gemm, has_clear_pivots, is_asymmetric, product,
    scale_columns, turn, turn_columns,
};
use crate::{DEFAULT_TOLERANCE, Error, Result};

/// A pivot or an eigenvalue below this share of its terms, for each row, is rounding.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Elimination may raise the rounding of the entries by this factor, for each row.
const ROUNDING_GAIN: f64 = 4.0;
/// A matrix that is more indefinite than this is so whatever its digits: short entries may be exact.
const LARGEST_NOISE: f64 = 1e-2;

/// SᵀMS = diag(ν, ν) with S symplectic, for a positive semidefinite M.
///
/// Small eigenvalues keep their relative accuracy beside large ones, and equal ones need no care.
///
/// ```
/// # use symparam_core as symparam;
/// use symparam::decompose::Williamson;
///
/// let found = Williamson::of(symparam::faer::mat![[2e-6, 1e-6], [1e-6, 1e-6]].as_ref())?;
/// assert!((found.eigenvalues()[0] - 1e-6).abs() < 1e-20);
/// # Ok::<(), symparam::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Williamson {
    eigenvalues: Vec<f64>,
    m: Mat<f64>,
    /// S, or else the modes of the eigenvalues that are not zero.
    columns: Mat<f64>,
}

/// A Z with Z·Zᵀ = M and as many columns as M has rank: Cholesky's, with pivots chosen by their
/// share of the diagonal, which no unit changes. A share up to `noise` counts as zero.
fn root(m: &Mat<f64>, noise: f64) -> Result<Mat<f64>> {
    let n = m.nrows();
    if let Some(root) = cholesky(m.clone()).filter(|root| has_clear_pivots(root, m)) {
        return Ok(root);
    }
    let (mut rest, mut root) = (m.clone(), Mat::<f64>::zeros(n, 0));
    let share =
        |rest: &Mat<f64>, i: usize| if m[(i, i)] > 0.0 { rest[(i, i)] / m[(i, i)] } else { 0.0 };
    while let Some(pivot) = (0..n)
        .max_by(|&a, &b| share(&rest, a).total_cmp(&share(&rest, b)))
        .filter(|&i| share(&rest, i) > noise.max(n as f64 * ROUNDING))
    {
        let column: Vec<f64> =
            rest.col(pivot).iter().map(|entry| entry / rest[(pivot, pivot)].sqrt()).collect();
        (0..n).for_each(|j| axpy(rest.col_as_slice_mut(j), -column[j], &column));
        rest.col_mut(pivot).fill(0.0);
        rest.row_mut(pivot).fill(0.0);
        root.push_col(faer::ColRef::from_slice(&column));
    }
    let size = |i: usize| m[(i, i)].abs().sqrt();
    if (0..n).all(|j| {
        (0..n).all(|i| rest[(i, j)].abs() <= noise.max(DEFAULT_TOLERANCE) * size(i) * size(j))
    }) {
        return Ok(root);
    }
    let least = m.self_adjoint_eigenvalues(faer::Side::Lower).map_or(f64::NAN, |values| values[0]);
    Err(Error::NotPositive(format!("it has a negative eigenvalue, near {least:.3e}")))
}

/// What rounding the entries of M by this share may do to its pivots.
fn noise(m: &Mat<f64>, rounding: f64) -> f64 {
    (ROUNDING_GAIN * rounding * m.nrows() as f64).min(LARGEST_NOISE)
}

/// [`root`] of an M whose entries were rounded by this share.
fn rounded_root(m: &Mat<f64>, rounding: f64) -> Result<Mat<f64>> {
    let noise = noise(m, rounding);
    root(m, 0.0).or_else(|error| if noise > 0.0 { root(m, noise) } else { Err(error) })
}

/// The pairs of one eigenproblem: all x, and then all y.
struct Level {
    /// The ν of those that it has resolved, descending.
    values: Vec<f64>,
    columns: Mat<f64>,
}

/// Turns the columns of Z into pairs x, y with xᵀJy = ν > 0, and no form between pairs.
fn pairs(mut z: Mat<f64>) -> Result<Vec<Level>> {
    let (d, mut levels) = (z.nrows() / 2, Vec::new());
    while z.ncols() >= 2 {
        let length = |i: usize| z.row(i).iter().map(|entry| entry * entry).sum::<f64>().sqrt();
        let terms: f64 = (0..d).map(|i| length(i) * length(d + i)).sum();
        let SkewPairs { mut values, vectors } =
            SkewPairs::of(form(z.as_ref())).ok_or_else(no_convergence)?;
        let (all, columns) = (values.len(), product(z.as_ref(), vectors.as_ref()));
        let least = (LEVEL * values[0]).max(ROUNDING * terms);
        values.retain(|&value| value > least);
        let large = values.len();
        if large == 0 || large == all {
            levels.push(Level { values, columns });
            break;
        }
        let pick = |from: usize, count: usize| {
            Mat::from_fn(2 * d, 2 * count, |i, j| columns[(i, j / count * all + from + j % count)])
        };
        // The rest loses what rounding left of the large pairs in it.
        let (kept, mut rest) = (pick(0, large), pick(large, all - large));
        let dual =
            scale_columns(turn_columns(kept.as_ref()).as_ref(), |j| values[j % large].recip());
        let overlap = product(turn(kept.as_ref()).transpose(), rest.as_ref());
        gemm(rest.as_mut(), Accum::Add, dual.as_ref(), overlap.as_ref(), -1.0);
        levels.push(Level { values, columns });
        z = rest;
    }
    Ok(levels)
}

/// The eigenvalues of these pairs, ascending, and their eigenvectors. For the pair x, y of M = Z·Zᵀ
/// those are J·y/√ν and −J·x/√ν.
fn modes(levels: &[Level], d: usize) -> (Vec<f64>, Mat<f64>) {
    let mut pairs: Vec<(f64, &Mat<f64>, usize)> = Vec::with_capacity(d);
    for Level { values, columns } in levels {
        pairs.extend(values.iter().enumerate().map(|(at, &value)| (value, columns, at)));
    }
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (k, mut modes) = (pairs.len(), Mat::zeros(2 * d, 2 * pairs.len()));
    for (j, &(value, columns, at)) in pairs.iter().enumerate() {
        let scale = value.sqrt().recip();
        for (to, from, scale) in [(j, columns.ncols() / 2 + at, scale), (k + j, at, -scale)] {
            let (to, from) = (modes.col_as_slice_mut(to), columns.col_as_slice(from));
            (0..d).for_each(|i| (to[i], to[d + i]) = (scale * from[d + i], -scale * from[i]));
        }
    }
    (pairs.iter().map(|pair| pair.0).collect(), modes)
}

impl Williamson {
    /// The form of M.
    ///
    /// # Errors
    /// M is not 2d×2d, finite, symmetric and positive semidefinite, or the result fails its test.
    pub fn of(m: MatRef<'_, f64>) -> Result<Self> {
        Self::of_rounded(m, 0.0)
    }

    /// The form of an M whose entries were rounded by this share, which may have made it indefinite.
    ///
    /// # Errors
    /// Those of [`Self::of`], where the rounding does not explain them.
    pub fn of_rounded(m: MatRef<'_, f64>, rounding: f64) -> Result<Self> {
        let d = Real.validate(m)?;
        for (i, j) in (0..2 * d).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let (entry, mirror) = (m[(i, j)], m[(j, i)]);
            if is_asymmetric([entry, mirror], [m[(i, i)], m[(j, j)]]) {
                let reason = format!(
                    "it is not symmetric, an entry is {entry} and its mirror image {mirror}"
                );
                return Err(Error::NotPositive(reason));
            }
        }
        let m = Real.symmetrize(m);
        let root = rounded_root(&m, rounding)?;
        let (rank, (mut eigenvalues, modes)) = (root.ncols(), modes(&pairs(root)?, d));
        let k = eigenvalues.len();
        eigenvalues.splice(..0, std::iter::repeat_n(0.0, d - k));
        let columns = match k {
            _ if k == d || rank > 2 * k => modes,
            0 => Mat::identity(2 * d, 2 * d),
            _ => {
                let whole = Completion::of(modes.as_ref())?.matrix();
                Mat::from_fn(2 * d, 2 * d, |i, j| whole[(i, j / d * d + (j % d + k) % d)])
            }
        };
        let found = Self { eigenvalues, m, columns };
        found.verify(noise(&found.m, rounding)).map(|()| found)
    }

    /// The modes must be symplectic, and exact for a matrix near M.
    fn verify(&self, noise: f64) -> Result<()> {
        let (m, k) = (&self.m, self.columns.ncols() / 2);
        let values = &self.eigenvalues[self.eigenvalues.len() - k..];
        let roots: Vec<f64> = (0..m.nrows()).map(|i| m[(i, i)].abs().sqrt()).collect();
        let diagonal = Congruence {
            times: |y: &[f64], i: usize| dot(m.col_as_slice(i), y),
            bound: |sizes: &[f64], i: usize| roots[i] * dot(&roots, sizes),
            wanted: |j: usize| (j, values[if j < k { j } else { j - k }]),
            rounding: noise.max(DEFAULT_TOLERANCE),
        };
        [form_error(&self.columns), diagonal.error(&self.columns)]
            .into_iter()
            .try_for_each(|error| require("Williamson form", error, LIMIT))
    }

    /// The semidefinite matrix that a symmetric M is within this rounding, if there is one.
    #[doc(hidden)]
    pub fn semidefinite(m: MatRef<'_, f64>, rounding: f64) -> Option<Mat<f64>> {
        let root = rounded_root(&Real.symmetrize(m), rounding).ok()?;
        Some(product(root.as_ref(), root.transpose()))
    }

    /// The symplectic eigenvalues ν, ascending: the emittances of a beam, or the occupations plus
    /// one half of a Gaussian state with ħ = 1.
    pub fn eigenvalues(&self) -> &[f64] {
        &self.eigenvalues
    }

    /// S. Its columns i and d + i are the mode of eigenvalue i.
    ///
    /// # Errors
    /// M is only semidefinite, and its null space is not made of whole planes. No S exists then.
    pub fn s(&self) -> Result<MatRef<'_, f64>> {
        let exists = self.columns.ncols() == self.columns.nrows();
        exists.then(|| self.columns.as_ref()).ok_or(Error::NoWilliamsonForm)
    }

    /// The larger of ‖SᵀMS − diag(ν, ν)‖ / ‖diag(ν, ν)‖ and ‖SᵀJS − J‖ / ‖J‖. Without an S, it is that of
    /// the modes that there are.
    pub fn residual(&self) -> f64 {
        let (x, k) = (self.columns.as_ref(), self.columns.ncols() / 2);
        let values = &self.eigenvalues[self.eigenvalues.len() - k..];
        if values.iter().all(|&value| value == 0.0) {
            return 0.0;
        }
        let wanted = Mat::from_fn(2 * k, 2 * k, |i, j| f64::from(i == j) * values[i % k]);
        let image = product(x.transpose(), product(self.m.as_ref(), x).as_ref());
        Real.residual(image.as_ref(), wanted.as_ref())
            .max(Real.residual(form(x).as_ref(), crate::j(k).as_ref()))
    }
}
