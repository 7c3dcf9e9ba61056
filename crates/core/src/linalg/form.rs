//! Products with J, symmetric matrices as coordinates, and the normal form of a skew matrix.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::hessenberg::{hessenberg_in_place, hessenberg_in_place_scratch};
use faer::linalg::householder;
use faer::linalg::qr::no_pivoting::factor::recommended_block_size;
use faer::{Conj, Mat, MatRef, Par, unzip, zip};

use super::{largest, product, small};
use crate::packed;

/// J·X.
pub fn turn(x: MatRef<'_, f64>) -> Mat<f64> {
    let (mut out, d) = (Mat::zeros(x.nrows(), x.ncols()), x.nrows() / 2);
    let (mut top, bottom) = out.split_at_row_mut(d);
    top.copy_from(x.subrows(d, d));
    zip!(bottom, x.subrows(0, d)).for_each(|unzip!(out, q)| *out = -*q);
    out
}

/// X·J.
pub fn turn_columns(x: MatRef<'_, f64>) -> Mat<f64> {
    let (mut out, k) = (Mat::zeros(x.nrows(), x.ncols()), x.ncols() / 2);
    let (left, mut right) = out.split_at_col_mut(k);
    right.copy_from(x.subcols(0, k));
    zip!(left, x.subcols(k, k)).for_each(|unzip!(out, p)| *out = -*p);
    out
}

/// Makes a square matrix A − Aᵀ.
pub fn antisymmetrize(mut a: Mat<f64>) -> Mat<f64> {
    for j in 0..a.ncols() {
        for i in 0..=j {
            let entry = a[(i, j)] - a[(j, i)];
            (a[(i, j)], a[(j, i)]) = (entry, -entry);
        }
    }
    a
}

/// XᵀJX.
pub fn form(x: MatRef<'_, f64>) -> Mat<f64> {
    let (q, p) = x.split_at_row(x.nrows() / 2);
    antisymmetrize(product(q.transpose(), p))
}

/// XᵀJX − J.
pub fn form_error(x: MatRef<'_, f64>) -> Mat<f64> {
    let (mut error, k) = (form(x), x.ncols() / 2);
    for i in 0..k {
        error[(i, k + i)] -= 1.0;
        error[(k + i, i)] += 1.0;
    }
    error
}

/// Σ aᵢⱼbᵢⱼ.
pub fn inner(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    (0..a.ncols()).map(|j| super::dot(a.col_as_slice(j), b.col_as_slice(j))).sum()
}

/// The number of coordinates of a symmetric n×n matrix.
pub const fn symmetric_len(n: usize) -> usize {
    packed::len(n)
}

/// The symmetric matrix with these coordinates: its lower triangle by rows, scaled so that both
/// have the same norm.
pub fn to_symmetric(coordinates: &[f64], n: usize) -> Mat<f64> {
    let mut out = Mat::zeros(n, n);
    packed::unpack(coordinates, FRAC_1_SQRT_2, out.as_mut());
    (0..n).for_each(|i| out[(i, i)] = coordinates[packed::index(i, i)]);
    out
}

/// The adjoint of [`to_symmetric`]: the coordinates of a's symmetric part.
pub fn from_symmetric(a: &Mat<f64>, coordinates: &mut [f64]) {
    coordinates.fill(0.0);
    packed::add_folded(coordinates, FRAC_1_SQRT_2, a.as_ref());
    (0..a.nrows()).for_each(|i| coordinates[packed::index(i, i)] *= SQRT_2);
}

/// The normal form of a skew matrix T: orthonormal columns uᵢ, vᵢ with uᵢᵀ·T·vᵢ = θᵢ, and 0 for
/// all other pairs.
#[derive(Debug)]
pub struct SkewPairs {
    /// The θᵢ ≥ 0, descending.
    pub values: Vec<f64>,
    /// All uᵢ, then all vᵢ.
    pub vectors: Mat<f64>,
}

impl SkewPairs {
    /// T is made tridiagonal. That links even coordinates to odd ones alone, by a bidiagonal
    /// matrix of half the size whose SVD does the rest. So equal and zero θ need no care.
    pub fn of(mut t: Mat<f64>) -> Option<Self> {
        let n = t.nrows();
        let (evens, odds) = (n.div_ceil(2), n / 2);
        let scale = largest((0..n).flat_map(|j| t.col_as_slice(j)).copied()).max(f64::MIN_POSITIVE);
        (odds > 0 && scale.is_finite()).then_some(())?;
        if evens == odds && n <= small::LARGEST {
            return small::skew_pairs(t.as_ref(), scale);
        }
        zip!(&mut t).for_each(|unzip!(entry)| *entry /= scale);
        let block = recommended_block_size::<f64>(n - 1, n - 1);
        let need = hessenberg_in_place_scratch::<f64>(n, block, Par::Seq, Default::default()).or(
            householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>(
                n - 1,
                block,
                n,
            ),
        );
        let (mut scratch, mut reflections) = (MemBuffer::new(need), Mat::zeros(block, n - 1));
        let stack = MemStack::new(&mut scratch);
        hessenberg_in_place(t.as_mut(), reflections.as_mut(), Par::Seq, stack, Default::default());
        let links = Mat::from_fn(evens, odds, |i, j| match i.wrapping_sub(j) {
            0 => -t[(2 * i + 1, 2 * i)],
            1 => t[(2 * i, 2 * i - 1)],
            _ => 0.0,
        });
        let svd = links.thin_svd().ok()?;
        let mut vectors = Mat::from_fn(n, 2 * odds, |i, j| match (i % 2, j < odds) {
            (0, true) => svd.U()[(i / 2, j)],
            (1, false) => svd.V()[(i / 2, j - odds)],
            _ => 0.0,
        });
        householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
            t.submatrix(1, 0, n - 1, n - 1),
            reflections.as_ref(),
            Conj::No,
            vectors.subrows_mut(1, n - 1),
            Par::Seq,
            stack,
        );
        Some(Self {
            values: svd.S().column_vector().iter().map(|value| scale * value).collect(),
            vectors,
        })
    }

    /// Coefficients of symplectic columns, from the pairs with these numbers: uᵢ/√θᵢ, then vᵢ/√θᵢ.
    pub fn normalized(&self, pairs: &[usize]) -> Mat<f64> {
        let (k, all) = (pairs.len(), self.values.len());
        let scales: Vec<f64> = pairs.iter().map(|&pair| self.values[pair].sqrt().recip()).collect();
        Mat::from_fn(self.vectors.nrows(), 2 * k, |i, j| {
            self.vectors[(i, j / k * all + pairs[j % k])] * scales[j % k]
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Random, j};

    #[test]
    fn skew_matrices_take_their_normal_form_even_with_equal_and_zero_values() {
        let mut random = Random::new(0);
        for n in (2..=18).chain([40, 301]) {
            let (thin, turned) =
                (random.gaussian(2, n), random.orthogonal(n).subrows(0, n / 2 * 2).to_owned());
            for t in
                [antisymmetrize(random.gaussian(n, n)), form(thin.as_ref()), form(turned.as_ref())]
            {
                let SkewPairs { values, vectors } = SkewPairs::of(t.clone()).unwrap();
                let core = crate::linalg::scale_columns(j(n / 2).as_ref(), |j| values[j % (n / 2)]);
                assert!(
                    (&vectors * core * vectors.transpose() - &t).norm_l2() < 1e-13 * t.norm_l2()
                );
                assert!(
                    (vectors.transpose() * &vectors - Mat::<f64>::identity(n / 2 * 2, n / 2 * 2))
                        .norm_max()
                        < 1e-13
                );
            }
        }
    }
}
