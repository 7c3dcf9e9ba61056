//! Williamson's normal form.

use faer::{Accum, Mat, MatRef};

use super::{LEVEL, no_convergence};
use crate::columns::Completion;
use crate::field::{Algebra, Real};
use crate::linalg::{
    SkewPairs, axpy, cholesky, form, gemm, has_clear_pivots, is_asymmetric, product, scale_columns,
    turn, turn_columns,
};
use crate::{DEFAULT_TOLERANCE, Error, Result};

/// A pivot or an eigenvalue below this share of its terms, for each row, is rounding.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// SᵀMS = diag(ν, ν) with S symplectic, for a positive semidefinite M.
///
/// Small eigenvalues keep their relative accuracy beside large ones, and equal ones need no care.
///
/// ```
/// use symparam::decompose::Williamson;
///
/// let found = Williamson::of(symparam::faer::mat![[2e-6, 1e-6], [1e-6, 1e-6]].as_ref())?;
/// assert!((found.eigenvalues()[0] - 1e-6).abs() < 1e-20);
/// # Ok::<(), symparam::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Williamson {
    eigenvalues: Vec<f64>,
    s: Option<Mat<f64>>,
    residual: f64,
}

/// A Z with Z·Zᵀ = M and as many columns as M has rank: Cholesky's, with pivots chosen by their
/// share of the diagonal, which no unit changes.
fn root(m: &Mat<f64>) -> Result<Mat<f64>> {
    let n = m.nrows();
    if let Some(root) = cholesky(m.clone()).filter(|root| has_clear_pivots(root, m)) {
        return Ok(root);
    }
    let (mut rest, mut root) = (m.clone(), Mat::<f64>::zeros(n, 0));
    let share =
        |rest: &Mat<f64>, i: usize| if m[(i, i)] > 0.0 { rest[(i, i)] / m[(i, i)] } else { 0.0 };
    while let Some(pivot) = (0..n)
        .max_by(|&a, &b| share(&rest, a).total_cmp(&share(&rest, b)))
        .filter(|&i| share(&rest, i) > n as f64 * ROUNDING)
    {
        let column: Vec<f64> =
            rest.col(pivot).iter().map(|entry| entry / rest[(pivot, pivot)].sqrt()).collect();
        (0..n).for_each(|j| axpy(rest.col_as_slice_mut(j), -column[j], &column));
        rest.col_mut(pivot).fill(0.0);
        rest.row_mut(pivot).fill(0.0);
        root.push_col(faer::ColRef::from_slice(&column));
    }
    let size = |i: usize| m[(i, i)].abs().sqrt();
    if (0..n).all(|j| (0..n).all(|i| rest[(i, j)].abs() <= DEFAULT_TOLERANCE * size(i) * size(j))) {
        return Ok(root);
    }
    let least = m.self_adjoint_eigenvalues(faer::Side::Lower).map_or(f64::NAN, |values| values[0]);
    Err(Error::NotPositive(format!("it has a negative eigenvalue, near {least:.3e}")))
}

/// Turns the columns of Z into pairs x, y with xᵀJy = ν, and no form between pairs. Returns them
/// with ν > 0, descending.
fn pairs(mut z: Mat<f64>) -> Result<Vec<(f64, Mat<f64>)>> {
    let (d, mut found) = (z.nrows() / 2, Vec::new());
    while z.ncols() >= 2 {
        let terms: f64 = (0..d).map(|i| z.row(i).norm_l2() * z.row(d + i).norm_l2()).sum();
        let SkewPairs { values, vectors } =
            SkewPairs::of(form(z.as_ref())).ok_or_else(no_convergence)?;
        let (all, turned) = (values.len(), product(z.as_ref(), vectors.as_ref()));
        let large = values
            .iter()
            .take_while(|&&value| value > (LEVEL * values[0]).max(ROUNDING * terms))
            .count();
        if large == 0 {
            break;
        }
        let pick = |from: usize, count: usize| {
            Mat::from_fn(2 * d, 2 * count, |i, j| turned[(i, j / count * all + from + j % count)])
        };
        found.extend((0..large).map(|i| (values[i], pick(i, 1))));
        // The rest loses what rounding left of the large pairs in it.
        let (kept, mut rest) = (pick(0, large), pick(large, all - large));
        let dual =
            scale_columns(turn_columns(kept.as_ref()).as_ref(), |j| values[j % large].recip());
        let overlap = product(turn(kept.as_ref()).transpose(), rest.as_ref());
        gemm(rest.as_mut(), Accum::Add, dual.as_ref(), overlap.as_ref(), -1.0);
        z = rest;
    }
    Ok(found)
}

impl Williamson {
    /// The form of M.
    ///
    /// # Errors
    /// M is not 2d×2d, finite, symmetric and positive semidefinite.
    pub fn of(m: MatRef<'_, f64>) -> Result<Self> {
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
        let root = root(&m)?;
        let (rank, mut pairs) = (root.ncols(), pairs(root)?);
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (k, zeros) = (pairs.len(), d - pairs.len());
        let eigenvalues: Vec<f64> =
            std::iter::repeat_n(0.0, zeros).chain(pairs.iter().map(|pair| pair.0)).collect();
        // The pair x, y of M = Z·Zᵀ has the eigenvectors J·y/√ν and −J·x/√ν.
        let swapped = Mat::from_fn(2 * d, 2 * k, |i, j| {
            let (value, pair) = &pairs[j % k];
            (if j < k { pair[(i, 1)] } else { -pair[(i, 0)] }) / value.sqrt()
        });
        let modes = turn(swapped.as_ref());
        let s = match zeros {
            0 => modes.clone(),
            _ if k == 0 => Mat::identity(2 * d, 2 * d),
            _ => {
                let whole = Completion::of(modes.as_ref())?.matrix();
                Mat::from_fn(2 * d, 2 * d, |i, j| whole[(i, j / d * d + (j % d + k) % d)])
            }
        };
        // Without an S, the residual is that of the modes that there are.
        let (exists, from) = (rank == 2 * k, if rank == 2 * k { 0 } else { zeros });
        let (x, count) = (if exists { &s } else { &modes }, d - from);
        let wanted = Mat::from_fn(2 * count, 2 * count, |i, j| {
            f64::from(i == j) * eigenvalues[from + i % count]
        });
        let image = product(x.transpose(), product(m.as_ref(), x.as_ref()).as_ref());
        let residual = if k == 0 {
            0.0
        } else {
            Real.residual(image.as_ref(), wanted.as_ref())
                .max(Real.residual(form(x.as_ref()).as_ref(), crate::j(count).as_ref()))
        };
        Ok(Self { eigenvalues, s: exists.then_some(s), residual })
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
        self.s.as_ref().map(Mat::as_ref).ok_or(Error::NoWilliamsonForm)
    }

    /// The larger of ‖SᵀMS − diag(ν, ν)‖ / ‖diag(ν, ν)‖ and ‖SᵀJS − J‖ / ‖J‖.
    pub fn residual(&self) -> f64 {
        self.residual
    }
}
