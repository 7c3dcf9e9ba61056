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
    let (mut skew, mut sum, mut pairs) = (Mat::<f64>::zeros(most, most), f64::INFINITY, None);
    let (mut block, mut length) = (m.solve(Random::new(0).gaussian(n, k).as_ref()), 0.0);
    while let Some([new, image]) = normalize(m, &block, EXHAUSTED * EXHAUSTED * length) {
        block = new;
        // The recurrence has removed all but rounding, and this removes that.
        let overlap = product(basis.transpose(), image.as_ref());
        gemm(block.as_mut(), Accum::Add, basis.as_ref(), overlap.as_ref(), -1.0);
        let (old, width) = (basis.ncols(), block.ncols().min(most - basis.ncols()));
        basis.resize_with(n, old + width, |i, j| block[(i, j - old)]);

        let (turned, first) = (turn(block.subcols(0, width)), old.saturating_sub(k));
        let near = basis.subcols(first, old + width - first);
        let links = product(near.transpose(), turned.as_ref());
        for (i, j) in (0..width).flat_map(|j| (first..old + j).map(move |i| (i, j))) {
            skew[(i, old + j)] = links[(i - first, j)];
        }
        if old + width >= 2 * k {
            let found = SkewPairs::of(antisymmetrize(
                skew.submatrix(0, 0, old + width, old + width).to_owned(),
            ))?;
            let now: f64 = found.values[..k].iter().map(|value| value.recip()).sum();
            // Pairs form from two blocks, so the sum may rest for one.
            let even = (old + width).div_ceil(k) % 2 == 0;
            let settled = even && sum - now <= SETTLED * now;
            (sum, pairs) = (if even { now } else { sum }, Some(found));
            if settled || old + width == most {
                break;
            }
        }
        (block, length) = (m.solve(turned.as_ref()), links.squared_norm_l2());
        gemm(block.as_mut(), Accum::Add, near, links.as_ref(), -1.0);
    }
    let coefficients = pairs?.normalized(&(0..k).collect::<Vec<_>>());
    Some(product(basis.subcols(0, coefficients.nrows()), coefficients.as_ref()))
}
