//! The invariant planes of a nearly symplectic map, each as a pair of columns x, y with xᵀJy = 1.

use faer::{Mat, MatRef, Scale, c64};

use super::no_convergence;
use super::verify::LIMIT;
use crate::linalg::{invert, product, scale_columns, symmetric_eigen, turn, turn_columns};
use crate::{Error, Result};

/// Eigenvalues within this multiple of their own error are one.
const UNRESOLVED: f64 = 1e2;

/// What a pair of columns was found as.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// An eigenvector x + iy.
    Oscillation,
    /// Half of the four dimensions in which two oscillations have merged, with the number that it
    /// shares with the other half, and its own growing eigenvalue.
    Merged(usize, c64),
    Other,
}

pub(super) struct Mode {
    pub columns: Mat<f64>,
    pub origin: Origin,
}

impl Mode {
    fn new(n: usize, origin: Origin, entry: impl Fn(usize) -> [f64; 2]) -> Self {
        Self { columns: Mat::from_fn(n, 2, |i, j| entry(i)[j]), origin }
    }

    /// The part of xᵀJy that lies in a plane. No unit changes it.
    pub fn share(&self, plane: usize) -> f64 {
        let (c, p) = (&self.columns, self.columns.nrows() / 2 + plane);
        c[(plane, 0)] * c[(p, 1)] - c[(p, 0)] * c[(plane, 1)]
    }
}

fn defective() -> Error {
    Error::Invalid("the map has no normal form: its planes are tied together on a resonance".into())
}

/// The Hermitian form Σ weight(plane)·(q̄·p − p̄·q)/2i on these vectors.
fn krein(v: MatRef<'_, c64>, weight: impl Fn(usize) -> f64) -> Mat<c64> {
    let d = v.nrows() / 2;
    let weighted = Mat::from_fn(v.ncols(), d, |j, i| v[(i, j)].conj() * weight(i));
    let half = product(weighted.as_ref(), v.subrows(d, d));
    (&half - half.adjoint()) * Scale(c64::new(0.0, -0.5))
}

/// The modes of eigenvectors that share an eigenvalue. Any mix of those would do, so each is turned
/// to lie in one plane as far as it can.
fn oscillations(v: &Mat<c64>) -> Result<Vec<Mode>> {
    // On a sum resonance the modes have opposite signs. Only an orthonormal basis parts those along the planes.
    let v = if v.ncols() > 1 { &v.qr().compute_thin_Q() } else { v };
    let (signs, mix) =
        symmetric_eigen(krein(v.as_ref(), |_| 1.0).as_ref()).ok_or_else(no_convergence)?;
    let unit = scale_columns(product(v.as_ref(), mix.as_ref()).as_ref(), |j| {
        signs[j].abs().sqrt().recip().into()
    });
    let (backward, mut modes) = (signs.iter().filter(|sign| **sign < 0.0).count(), Vec::new());
    for (group, sign) in <[_; 2]>::from(unit.split_at_col(backward))
        .into_iter()
        .zip([-1.0, 1.0])
        .filter(|(group, _)| group.ncols() > 0)
    {
        let (_, mix) =
            symmetric_eigen(krein(group, |plane| plane as f64).as_ref()).ok_or_else(defective)?;
        let turned = product(group, mix.as_ref());
        modes.extend(
            turned
                .col_iter()
                .map(|z| Mode::new(v.nrows(), Origin::Oscillation, |i| [z[i].re, sign * z[i].im])),
        );
    }
    Ok(modes)
}

/// Pairs the growing directions with as many shrinking ones.
fn instabilities(
    growing: &Mat<f64>,
    shrinking: &Mat<f64>,
    origins: &[Origin],
) -> Result<Vec<Mode>> {
    let form = product(growing.transpose(), turn(shrinking.as_ref()).as_ref());
    let dual = product(shrinking.as_ref(), invert(form.as_ref()).ok_or_else(defective)?.as_ref());
    let mode = |(j, &origin): (usize, &Origin)| {
        let even = match origin {
            Origin::Other => (dual.col(j).norm_l2() / growing.col(j).norm_l2()).sqrt(),
            _ => 1.0,
        };
        Mode::new(dual.nrows(), origin, |i| [growing[(i, j)] * even, dual[(i, j)] / even])
    };
    Ok(origins.iter().enumerate().map(mode).collect())
}

/// The plane that the modes leave most of, less its part in them.
fn remainder(modes: &[Mode], d: usize) -> Result<Mode> {
    let left = |plane: usize| (1.0 - modes.iter().map(|mode| mode.share(plane)).sum::<f64>()).abs();
    let plane = (0..d).max_by(|&a, &b| left(a).total_cmp(&left(b))).unwrap_or(0);
    let mut rest =
        Mode::new(2 * d, Origin::Other, |i| [f64::from(i == plane), f64::from(i == d + plane)]);
    for Mode { columns, .. } in modes.iter().chain(modes) {
        rest.columns -=
            turn_columns(columns.as_ref()) * (turn(columns.as_ref()).transpose() * &rest.columns);
    }
    let area: f64 = (0..d).map(|plane| rest.share(plane)).sum();
    rest.columns =
        scale_columns(rest.columns.as_ref(), |j| [1.0, area.signum()][j] / area.abs().sqrt());
    rest.columns.is_all_finite().then_some(rest).ok_or_else(defective)
}

/// The eigenvalues, real where they are so within `error`, and eigenvectors with a real largest
/// entry. The arithmetic is complex, since faer's real one fails on a repeated complex eigenvalue.
fn eigenpairs(h: MatRef<'_, f64>, error: f64) -> Result<(Vec<c64>, Mat<c64>)> {
    let complex = Mat::from_fn(h.nrows(), h.ncols(), |i, j| c64::from(h[(i, j)]));
    let eigen = complex.eigen().map_err(|_| no_convergence())?;
    let values = eigen
        .S()
        .column_vector()
        .iter()
        .map(|&z| if z.im.abs() <= error * z.norm().max(1.0) { z.re.into() } else { z });
    let largest = |j: usize| {
        eigen
            .U()
            .col(j)
            .iter()
            .copied()
            .max_by(|a, b| a.norm().total_cmp(&b.norm()))
            .unwrap_or(c64::ONE)
    };
    Ok((values.collect(), scale_columns(eigen.U(), |j| largest(j).inv())))
}

/// What the errors of a map may do to its eigenvalues.
#[derive(Debug, Clone, Copy)]
pub(super) struct Blur {
    /// Eigenvalues that are as near as this are one.
    pub error: f64,
    /// The square of how far the double eigenvalue ±1 may have split along the real axis.
    pub real_split: f64,
    /// The same along the unit circle.
    pub circular_split: f64,
    /// Whether its defect is error, and no damping.
    pub is_symplectic: bool,
}

/// The groups of these eigenpairs that share an eigenvalue, and the largest error of one that is shared.
///
/// Coupling magnifies the error of an eigenvalue far beyond that of the map. It can be measured: a
/// symplectic map has (1 − λ̄ᵢλⱼ)·vᵢᴴJvⱼ = 0, so that product, for modes of unit norm, is the error.
fn clusters(values: &[c64], vectors: &Mat<c64>, blur: Blur) -> (Vec<Vec<usize>>, f64) {
    let (count, form) = (values.len(), krein(vectors.as_ref(), |_| 1.0));
    let measured = |i: usize, j: usize| {
        let overlap = form[(i, j)].norm() / (form[(i, i)].re * form[(j, j)].re).abs().sqrt();
        if blur.is_symplectic { (1.0 - values[i].conj() * values[j]).norm() * overlap } else { 0.0 }
    };
    let (mut labels, mut largest): (Vec<usize>, _) = ((0..count).collect(), blur.error);
    for (i, j) in (0..count).flat_map(|j| (0..j).map(move |i| (i, j))) {
        let error = measured(i, j).max(measured(i, i)).max(measured(j, j)).min(LIMIT);
        if (values[i] - values[j]).norm() <= blur.error.max(UNRESOLVED * error) {
            let (kept, gone) = (labels[i], labels[j]);
            labels.iter_mut().filter(|label| **label == gone).for_each(|label| *label = kept);
            largest = largest.max(error);
        }
    }
    let members = |label: usize| (0..count).filter(|&at| labels[at] == label).collect::<Vec<_>>();
    ((0..count).map(members).filter(|members| !members.is_empty()).collect(), largest)
}

/// The d modes of a balanced map, and the error of the eigenvalues that some of them share.
pub(super) fn find(h: MatRef<'_, f64>, blur: Blur) -> Result<(Vec<Mode>, f64)> {
    let Blur { error, real_split, circular_split, .. } = blur;
    let (n, (values, vectors)) = (h.nrows(), eigenpairs(h, error)?);
    let is_marginal = |z: c64| {
        (z - z.re.signum()).norm_sqr() <= if z.im == 0.0 { real_split } else { circular_split }
    };
    let kept: Vec<usize> =
        (0..n).filter(|&i| values[i].im >= 0.0 && !is_marginal(values[i])).collect();
    // An unstable eigenvalue has its mirror image in the unit circle beside it, where a damped one is alone.
    let is_paired = |i: usize| {
        let (z, image) = (values[i], values[i].conj().inv());
        (z - image).norm() > error.sqrt()
            && kept.iter().any(|&j| (values[j] - image).norm() < 0.5 * (z - image).norm())
    };

    let (mut modes, mut turning) = (Vec::new(), Vec::new());
    let (mut sides, mut origins) = ([Mat::<f64>::zeros(n, 0), Mat::zeros(n, 0)], Vec::new());
    for &i in &kept {
        let (z, parts) = (values[i], if values[i].im > 0.0 { 2 } else { 1 });
        if is_paired(i) {
            for part in 0..parts {
                sides[usize::from(z.norm() < 1.0)].push_col(
                    faer::Col::from_fn(n, |row| [vectors[(row, i)].re, vectors[(row, i)].im][part])
                        .as_ref(),
                );
                origins.extend((z.norm() >= 1.0).then_some(if parts == 2 {
                    Origin::Merged(i, if part == 0 { z } else { z.conj() })
                } else {
                    Origin::Other
                }));
            }
        } else if z.im > 0.0 {
            turning.push(i);
        }
    }
    let values: Vec<c64> = turning.iter().map(|&i| values[i]).collect();
    let vectors = Mat::from_fn(n, turning.len(), |i, j| vectors[(i, turning[j])]);
    let (clusters, error) = clusters(&values, &vectors, blur);
    for cluster in clusters {
        modes.extend(oscillations(&Mat::from_fn(n, cluster.len(), |i, j| {
            vectors[(i, cluster[j])]
        }))?);
    }
    if !origins.is_empty() && sides[0].ncols() == sides[1].ncols() {
        modes.extend(instabilities(&sides[0], &sides[1], &origins)?);
    }
    while 2 * modes.len() < n {
        modes.push(remainder(&modes, n / 2)?);
    }
    (2 * modes.len() == n).then_some((modes, error)).ok_or_else(defective)
}
