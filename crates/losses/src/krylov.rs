//! The symplectic eigenvectors of M's smallest symplectic eigenvalues, by block Lanczos.
//!
//! M⁻¹J is skew-adjoint in the inner product of M, and has the eigenvalues ±i/ν. In a basis Q with
//! QᵀMQ = I it is the skew matrix QᵀJQ, whose normal form gives the best columns in Q's span.
//!
//! One run can miss a mode: beside a much softer one, the others drown in its rounding. So the modes
//! that a run resolves are locked, and fresh runs search the rest of the space until one finds
//! nothing lower.

use faer::{Accum, Mat};
use symparam_core::Random;
use symparam_core::linalg::{
    SkewPairs, antisymmetrize, gemm, product, scale_columns, symmetric_eigen, turn, turn_columns,
};

use crate::Operator;

/// The most blocks in the basis. The solver goes on from what they reach.
pub(crate) const DEPTH: usize = 40;
/// The columns of the basis that a product runs along together. Of more, memory is not read ahead.
const PANEL: usize = 16;
/// A sum of eigenvalues that falls by less than this share has settled. By then it is exact to rounding.
const SETTLED: f64 = 1e-14;
/// A new direction with less than this share of its block's length is rounding.
const EXHAUSTED: f64 = 1e-12;

/// A run resolves the eigenvalues up to this multiple of its least.
const RANGE: f64 = 1e3;
/// Eigenvalues that differ by less than this share are equal.
const EQUAL: f64 = 1e-10;
/// A run that only looks for a missed mode has settled once its eigenvalue falls by less than this
/// share of its distance from those that were found.
const CLEAR: f64 = 1e-3;

/// A symplectic eigenvalue ν, and its two columns X with XᵀMX = ν·I.
struct Mode {
    value: f64,
    columns: Mat<f64>,
}

/// Removes from the block its part in the planes of these modes.
fn deflate(block: &mut Mat<f64>, locked: &[Mode]) {
    for Mode { columns, .. } in locked {
        let part = product(turn(columns.as_ref()).transpose(), block.as_ref());
        gemm(
            block.as_mut(),
            Accum::Add,
            turn_columns(columns.as_ref()).as_ref(),
            part.as_ref(),
            -1.0,
        );
    }
}

/// Makes the block orthonormal in M's inner product, less the directions whose squared length is
/// below `least`. Returns it with its image under M.
fn normalize(m: &dyn Operator, block: &Mat<f64>, least: f64) -> Option<[Mat<f64>; 2]> {
    let image = m.apply(block.as_ref());
    let (values, vectors) = symmetric_eigen(product(block.transpose(), image.as_ref()).as_ref())?;
    let least = least.max(EXHAUSTED * values.last()?);
    let lost = values.iter().take_while(|&&value| value <= least).count();
    let change = scale_columns(vectors.subcols(lost, values.len() - lost), |j| {
        values[lost + j].sqrt().recip()
    });
    (lost < values.len()).then(|| [block, &image].map(|a| product(a.as_ref(), change.as_ref())))
}

/// Up to k of the least modes outside the locked ones, ascending. A block has k vectors, since up to
/// k eigenvalues may be equal. The run may end early where its eigenvalues sum to more than `bar`.
fn lanczos(m: &dyn Operator, k: usize, locked: &[Mode], bar: f64) -> Option<Vec<Mode>> {
    let n = m.size();
    let most = (DEPTH * k).min(n - 2 * locked.len());
    // Deflating before the solve keeps a soft mode from swamping the block, and after it removes rounding.
    let step = |mut block: Mat<f64>| {
        deflate(&mut block, locked);
        let mut next = m.solve(turn(block.as_ref()).as_ref());
        deflate(&mut next, locked);
        next
    };
    let mut basis = Mat::<f64>::with_capacity(n, most);
    basis.resize_with(n, 0, |_, _| 0.0);
    let (mut skew, mut sum) = (Mat::<f64>::zeros(most, most), f64::INFINITY);
    let pairs = |skew: &Mat<f64>, size: usize| {
        SkewPairs::of(antisymmetrize(skew.submatrix(0, 0, size, size).to_owned()))
    };
    let (mut block, mut length) = (step(Random::new(locked.len() as u64).gaussian(n, k)), 0.0);
    while let Some([new, image]) = normalize(m, &block, EXHAUSTED * EXHAUSTED * length) {
        block = new;
        // The recurrence has removed all but rounding, and this removes that.
        for first in (0..basis.ncols()).step_by(PANEL) {
            let panel = basis.subcols(first, PANEL.min(basis.ncols() - first));
            gemm(
                block.as_mut(),
                Accum::Add,
                panel,
                product(image.transpose(), panel).transpose(),
                -1.0,
            );
        }
        let (old, width) = (basis.ncols(), block.ncols().min(most - basis.ncols()));
        basis.resize_with(n, old + width, |i, j| block[(i, j - old)]);

        let (turned, first) = (turn(block.subcols(0, width)), old.saturating_sub(k));
        let near = basis.subcols(first, old + width - first);
        let links = product(near.transpose(), turned.as_ref());
        for (i, j) in (0..width).flat_map(|j| (first..old + j).map(move |i| (i, j))) {
            skew[(i, old + j)] = links[(i - first, j)];
        }
        // Pairs form from two blocks, so the sum may rest for one.
        let size = old + width;
        let found = (size.div_ceil(k) % 2 == 0)
            .then(|| pairs(&skew, size))
            .flatten()
            .filter(|found| found.values.len() >= k);
        let now =
            found.map(|found| found.values.iter().take(k).map(|value| value.recip()).sum::<f64>());
        if size == most
            || now.is_some_and(|now| sum - now <= (SETTLED * now).max(CLEAR * (now - bar)))
        {
            break;
        }
        sum = now.unwrap_or(sum);
        (block, length) = (step(block.subcols(0, width).to_owned()), links.squared_norm_l2());
        gemm(block.as_mut(), Accum::Add, near, links.as_ref(), -1.0);
    }
    let found = pairs(&skew, basis.ncols())?;
    let largest = *found.values.first()?;
    let resolved = found.values.iter().take(k).take_while(|&&value| value * RANGE >= largest);
    let mode = |(at, value): (usize, &f64)| {
        let coefficients = found.normalized(&[at]);
        let columns = product(basis.subcols(0, coefficients.nrows()), coefficients.as_ref());
        Mode { value: value.recip(), columns }
    };
    Some(resolved.enumerate().map(mode).collect())
}

/// 2d×2k symplectic columns, by ascending eigenvalue.
pub(crate) fn smallest(m: &dyn Operator, k: usize) -> Option<Mat<f64>> {
    let mut modes: Vec<Mode> = Vec::new();
    // Each run but the last adds one of the k least modes, or more.
    for _ in 0..=2 * k {
        let bar = modes.get(k - 1).map_or(f64::INFINITY, |mode| mode.value * (1.0 - EQUAL));
        let wanted = k.saturating_sub(modes.len()).max(1);
        let found = lanczos(m, wanted, &modes, bar).unwrap_or_default();
        if found.first().is_none_or(|mode| mode.value >= bar) {
            break;
        }
        modes.extend(found);
        modes.sort_by(|a, b| a.value.total_cmp(&b.value));
    }
    let modes = modes.get(..k)?;
    Some(Mat::from_fn(m.size(), 2 * k, |i, j| modes[j % k].columns[(i, j / k)]))
}
