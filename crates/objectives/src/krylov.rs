//! The symplectic eigenvectors of M's smallest symplectic eigenvalues, by block Lanczos.
//!
//! M⁻¹J is skew-adjoint in the inner product of M, and has the eigenvalues ±i/ν. In a basis Q with
//! QᵀMQ = I it is the skew matrix QᵀJQ, whose normal form gives the best columns in Q's span.

use faer::{Accum, Mat};
use symparam::Random;
use symparam::linalg::{
    SkewPairs, antisymmetrize, gemm, product, scale_columns, symmetric_eigen, turn,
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

/// 2d×2k symplectic columns, by ascending eigenvalue. A block has k vectors, since up to k of the
/// wanted eigenvalues may be equal.
pub(crate) fn smallest(m: &dyn Operator, k: usize) -> Option<Mat<f64>> {
    let n = m.size();
    let most = (DEPTH * k).min(n);
    let mut basis = Mat::<f64>::with_capacity(n, most);
    basis.resize_with(n, 0, |_, _| 0.0);
    let (mut skew, mut sum) = (Mat::<f64>::zeros(most, most), f64::INFINITY);
    let pairs = |skew: &Mat<f64>, size: usize| {
        SkewPairs::of(antisymmetrize(skew.submatrix(0, 0, size, size).to_owned()))
            .filter(|found| found.values.len() >= k)
    };
    let (mut block, mut length) = (m.solve(Random::new(0).gaussian(n, k).as_ref()), 0.0);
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
        let found = (size.div_ceil(k) % 2 == 0).then(|| pairs(&skew, size)).flatten();
        let now =
            found.map(|found| found.values[..k].iter().map(|value| value.recip()).sum::<f64>());
        if size == most || now.is_some_and(|now| sum - now <= SETTLED * now) {
            break;
        }
        sum = now.unwrap_or(sum);
        (block, length) = (m.solve(turned.as_ref()), links.squared_norm_l2());
        gemm(block.as_mut(), Accum::Add, near, links.as_ref(), -1.0);
    }
    let coefficients = pairs(&skew, basis.ncols())?.normalized(&(0..k).collect::<Vec<_>>());
    Some(product(basis.subcols(0, coefficients.nrows()), coefficients.as_ref()))
}
