//! The eigenproblems behind a frame.

use faer::{Mat, MatRef, c64};
use symparam_core::linalg::{gemm_lower, hermitian_eigen, product, symmetric_eigen};

/// Up to this size, rotations alone are quicker than a Gram matrix and its decomposition.
const SMALL: usize = 8;

/// The λ and the orthogonal Q with (Z·Q)ᵀ·(image·Q) = diag(λ), where `image` is Z times a positive
/// definite matrix from the left.
pub(crate) fn orthogonalize(
    z: MatRef<'_, f64>,
    image: MatRef<'_, f64>,
) -> Option<(Vec<f64>, Mat<f64>)> {
    let m = z.ncols();
    let mut all = if m > SMALL {
        let mut gram = Mat::identity(m, m);
        gemm_lower(gram.as_mut(), z.transpose(), image);
        let (values, q) = symmetric_eigen(gram.as_ref())?;
        // The Gram matrix keeps three digits of eigenvalues down to this share of the largest.
        if values[0] > 1e3 * f64::EPSILON * values[m - 1] {
            return Some((values, q));
        }
        [product(z, q.as_ref()), product(image, q.as_ref()), q]
    } else {
        [z.to_owned(), image.to_owned(), Mat::identity(m, m)]
    };
    // Jacobi's rotations find small values to their own precision. They converge quadratically.
    let entry = |all: &[Mat<f64>; 3], i: usize, j: usize| {
        all[0].col_as_slice(i).iter().zip(all[1].col_as_slice(j)).map(|(a, b)| a * b).sum::<f64>()
    };
    let mut values: Vec<f64> = (0..m).map(|i| entry(&all, i, i)).collect();
    for _ in 0..f64::MANTISSA_DIGITS {
        let mut worst = 0.0_f64;
        for (i, j) in (0..m).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let link = entry(&all, i, j);
            let cosine = link.abs() / (values[i].sqrt() * values[j].sqrt());
            if cosine > f64::EPSILON.sqrt() {
                let half = 0.5 * (values[j] - values[i]) / link;
                let tangent = half.signum() / (half.abs() + (1.0 + half * half).sqrt());
                let c = (1.0 + tangent * tangent).sqrt().recip();
                for a in &mut all {
                    let (first, second) = a.two_cols_mut(i, j);
                    faer::zip!(first, second).for_each(|faer::unzip!(a, b)| {
                        (*a, *b) = (c * (*a - tangent * *b), c * (*b + tangent * *a))
                    });
                }
                (values[i], values[j], worst) =
                    (entry(&all, i, i), entry(&all, j, j), worst.max(cosine));
            }
        }
        if worst * worst <= f64::EPSILON.sqrt() {
            break;
        }
    }
    let (least, [.., q]) = (f64::EPSILON.powi(2) * values.iter().copied().fold(0.0, f64::max), all);
    values.iter_mut().for_each(|value| *value = value.max(least));
    (least.is_normal() && q.is_all_finite()).then_some((values, q))
}

/// [`orthogonalize`] for a square symplectic Z that is its own image, at a third of the cost.
///
/// ZᵀZ then acts on z = q + ip as C·z + S·z̄, with C Hermitian and S symmetric. Each eigenvector u of
/// C, turned so that u*Sū is positive, gives the eigenvectors u and iu, with reciprocal eigenvalues.
/// That fails where two squeezings are equal or large, which shows as a product that is not 1.
pub(super) fn of_symplectic(z: MatRef<'_, f64>) -> Option<(Vec<f64>, Mat<f64>)> {
    let (n, d) = (z.nrows(), z.nrows() / 2);
    let mut gram = Mat::zeros(n, n);
    gemm_lower(gram.as_mut(), z.transpose(), z);
    let part = |sign: f64| {
        Mat::from_fn(d, d, |i, j| {
            let (low, high) = (i.min(j), i.max(j));
            let real = gram[(high, low)] + sign * gram[(d + high, d + low)];
            0.5 * c64::new(real, sign * gram[(d + i, j)] - gram[(d + j, i)])
        })
    };
    let (coshes, u) = hermitian_eigen(part(1.0).as_ref())?;
    let images = product(part(-1.0).as_ref(), u.as_ref());
    let (mut values, mut vectors) = (vec![0.0; n], Mat::zeros(n, n));
    for (j, cosh) in coshes.into_iter().enumerate() {
        let column = u.col_as_slice(j);
        let sinh = column
            .iter()
            .zip(images.col_as_slice(j))
            .map(|(u, image)| u * image)
            .sum::<c64>()
            .conj();
        let size = sinh.norm_sqr().sqrt();
        (((cosh - size) * (cosh + size) - 1.0).abs() <= f64::EPSILON.sqrt()).then_some(())?;
        // The square root of sinh's phase lies halfway between it and 1, or i times that for −sinh.
        let halfway = if sinh.re >= 0.0 { sinh + size } else { c64::I * (size - sinh) };
        let phase =
            if size > f64::EPSILON { halfway / halfway.norm_sqr().sqrt() } else { c64::ONE };
        for (i, z) in column.iter().map(|u| u * phase).enumerate() {
            [vectors[(i, j)], vectors[(d + i, j)], vectors[(i, d + j)], vectors[(d + i, d + j)]] =
                [z.re, z.im, -z.im, z.re];
        }
        (values[j], values[d + j]) = (cosh + size, (cosh + size).recip());
    }
    Some((values, vectors))
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;
    use symparam_core::linalg::scale_columns;

    use super::*;

    #[track_caller]
    fn assert_orthogonal(z: &Mat<f64>, (values, q): (Vec<f64>, Mat<f64>)) {
        let unit = scale_columns((z * &q).as_ref(), |j| values[j].sqrt().recip());
        for columns in [unit, q] {
            assert!(
                (columns.transpose() * &columns - Mat::<f64>::identity(z.ncols(), z.ncols()))
                    .norm_max()
                    < 1e-3
            );
        }
    }

    #[test]
    fn graded_and_symplectic_columns_become_orthogonal() {
        let mut random = Random::new(0);
        for d in [1, 3, 4, 12] {
            let graded = scale_columns(random.gaussian(4 * d, 2 * d).as_ref(), |j| {
                1e-5_f64.powi(j as i32 % 3)
            });
            assert_orthogonal(&graded, orthogonalize(graded.as_ref(), graded.as_ref()).unwrap());
            let z = random.symplectic(d, 2.0);
            assert_orthogonal(&z, of_symplectic(z.as_ref()).unwrap());
        }
    }
}
