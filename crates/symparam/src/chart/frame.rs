//! The preconditioner of the anchored chart, as a change of coordinates.
//!
//! A step W moves the matrix by X·J·W. With R·X·J = U·Σ·Vᵀ, where R is an objective's weight or
//! I, the squared length ‖R·X·J·W‖² is Σᵢⱼ (σᵢ² + σⱼ²)/2 · (VᵀWV)ᵢⱼ². In the coordinates
//! √(σᵢ² + σⱼ²)·(VᵀWV)ᵢⱼ its Hessian is the identity, however badly X is scaled.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use faer::prelude::{IntoConst, Reborrow, ReborrowMut};
use faer::{Accum, ColMut, ColRef, Mat, MatRef, c64, unzip, zip};

use super::AnchoredChart;
use super::anchored::to_symmetric;
use crate::linalg::{gemm, gemm_lower, norm, product, symmetric_eigen, vectorized};
use crate::packed;

/// Past this ratio of σ², the Gram matrix has lost its small eigenvalues, and an SVD is needed.
const GRAM_CONDITION: f64 = 1e12;
/// How far the product of two paired eigenvalues may be from 1.
const PAIRING: f64 = 1e-3;
/// Power iterations in the estimate of [`Frame::staleness`].
const PROBES: usize = 2;

/// V and Σ² at some earlier anchor. The empty frame is that of an orthogonal anchor.
#[derive(Debug, Clone, Default)]
pub struct Frame {
    /// V, column by column.
    pub vectors: Vec<f64>,
    /// The σᵢ².
    pub values: Vec<f64>,
}

/// R·X·J, and the lower triangle of its Gram matrix.
fn moved_and_gram<'a>(
    chart: &'a mut AnchoredChart,
    x: MatRef<'_, f64>,
    weight: Option<MatRef<'_, f64>>,
) -> (MatRef<'a, f64>, MatRef<'a, f64>) {
    let d = x.nrows() / 2;
    let (mut moved, mut gram) = chart.scratch();
    let ((left, right), (first, mut second)) =
        (x.split_at_col(d), moved.rb_mut().split_at_col_mut(d));
    if let Some(weight) = weight {
        gemm(first, Accum::Replace, weight, right, -1.0);
        gemm(second, Accum::Replace, weight, left, 1.0);
    } else {
        zip!(first, right).for_each(|unzip!(out, x)| *out = -*x);
        second.copy_from(left);
    }
    gemm_lower(gram.rb_mut(), moved.rb().transpose(), moved.rb());
    (moved.into_const(), gram.into_const())
}

impl Frame {
    pub(super) fn new(vectors: &Mat<f64>, values: Vec<f64>) -> Self {
        let columns: Vec<&[f64]> = (0..vectors.ncols()).map(|j| vectors.col_as_slice(j)).collect();
        Self { vectors: columns.concat(), values }
    }

    /// The frame at the anchor x, or nothing where its decomposition fails.
    pub fn at(
        chart: &mut AnchoredChart,
        x: MatRef<'_, f64>,
        weight: Option<MatRef<'_, f64>>,
    ) -> Option<Self> {
        let (moved, gram) = moved_and_gram(chart, x, weight);
        let paired = if weight.is_none() { Self::of_symplectic(gram) } else { None };
        paired.or_else(|| Self::of_any(moved, gram))
    }

    /// The unweighted frame by a plain eigendecomposition, as a Riemannian solver finds it.
    pub fn plainly_at(chart: &mut AnchoredChart, x: MatRef<'_, f64>) -> Option<Self> {
        let (moved, gram) = moved_and_gram(chart, x, None);
        Self::of_any(moved, gram)
    }

    fn of_any(moved: MatRef<'_, f64>, gram: MatRef<'_, f64>) -> Option<Self> {
        let n = gram.nrows();
        let (mut values, mut vectors) = symmetric_eigen(gram)?;
        if values[0] * GRAM_CONDITION < values[n - 1] {
            let svd = moved.svd().ok()?;
            let floor = f64::EPSILON * svd.S()[0];
            values = svd.S().column_vector().iter().map(|value| value.max(floor).powi(2)).collect();
            vectors = svd.V().to_owned();
        }

        values.iter().all(|&value| value > 0.0).then(|| Self::new(&vectors, values))
    }

    /// A symplectic Gram matrix acts on z = q + ip as C·z + Z·z̄, with C Hermitian and Z symmetric.
    /// So an eigenproblem of half the size suffices: each eigenvector u of C, turned so that u*Zū
    /// is positive, gives the eigenvectors u and iu, with reciprocal eigenvalues. That fails where
    /// two squeezings are equal, which shows as a product of the two that is not 1.
    fn of_symplectic(gram: MatRef<'_, f64>) -> Option<Self> {
        let (n, d) = (gram.nrows(), gram.nrows() / 2);
        let part = |sign: f64| {
            Mat::from_fn(d, d, |i, j| {
                let (low, high) = (i.min(j), i.max(j));
                0.5 * c64::new(
                    gram[(high, low)] + sign * gram[(d + high, d + low)],
                    gram[(d + i, j)] - sign * gram[(d + j, i)],
                )
            })
        };
        let (coshes, u) = symmetric_eigen(part(1.0).as_ref())?;
        let mut conjugate = part(-1.0);
        zip!(&mut conjugate).for_each(|unzip!(z)| *z = z.conj());
        let images = product(conjugate.as_ref(), u.as_ref());
        let mut frame = Self { vectors: vec![0.0; n * n], values: vec![0.0; n] };
        for (j, (cosh, pair)) in
            coshes.into_iter().zip(frame.vectors.chunks_exact_mut(2 * n)).enumerate()
        {
            let column = u.col_as_slice(j);
            let sinh = column
                .iter()
                .zip(images.col_as_slice(j))
                .map(|(u, image)| u * image)
                .sum::<c64>()
                .conj();
            let size = sinh.norm_sqr().sqrt();
            (((cosh - size) * (cosh + size) - 1.0).abs() <= PAIRING).then_some(())?;
            // The square root of sinh's phase lies halfway between it and 1, or i times that for −sinh.
            let halfway = if sinh.re >= 0.0 { sinh + size } else { c64::I * (size - sinh) };
            let phase =
                if size > f64::EPSILON { halfway / halfway.norm_sqr().sqrt() } else { c64::ONE };
            for (i, z) in column.iter().map(|u| u * phase).enumerate() {
                [pair[i], pair[d + i], pair[n + i], pair[n + d + i]] = [z.re, z.im, -z.im, z.re];
            }
            (frame.values[2 * j], frame.values[2 * j + 1]) = (cosh + size, (cosh + size).recip());
        }
        Some(frame)
    }

    /// ‖R·X‖ at the frame's anchor.
    pub fn extent(&self, d: usize) -> f64 {
        if self.values.is_empty() { (2 * d) as f64 } else { self.values.iter().sum() }.sqrt()
    }

    pub(super) fn basis(&self) -> Option<MatRef<'_, f64>> {
        let n = self.values.len();
        (n > 0).then(|| MatRef::from_column_major_slice(&self.vectors, n, n))
    }

    /// A gradient of the chart, in the frame's coordinates.
    pub fn gradient(&self, chart: &mut AnchoredChart, plain: &[f64], out: &mut [f64]) {
        let Some(v) = self.basis() else { return halve_squares(plain, out) };
        rotate(chart, v, plain, out);
        self.rescale(out);
    }

    /// A direction in the frame's coordinates, in the chart's. The argument is destroyed.
    pub fn direction(&self, chart: &mut AnchoredChart, framed: &mut [f64], out: &mut [f64]) {
        let Some(v) = self.basis() else { return halve_squares(framed, out) };
        self.rescale(framed);
        rotate(chart, v.transpose(), framed, out);
    }

    /// Divides each coordinate by √(σᵢ² + σⱼ²).
    fn rescale(&self, coordinates: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (i, own) in self.values.iter().enumerate() {
                    for (entry, other) in
                        coordinates[packed::len(i)..][..=i].iter_mut().zip(&self.values)
                    {
                        *entry /= (own + other).sqrt();
                    }
                }
            },
        );
    }

    /// Roughly the largest relative error of the frame's squared lengths at the anchor x, in O(d²).
    pub fn staleness(&self, x: MatRef<'_, f64>, weight: Option<MatRef<'_, f64>>) -> f64 {
        let (n, d) = (x.nrows(), x.nrows() / 2);
        let mut buffer = vec![0.0; 3 * n];
        let (probe, rest) = buffer.split_at_mut(n);
        let (z, scratch) = rest.split_at_mut(n);
        let mut multiply = |matrix: Option<MatRef<'_, f64>>, z: &mut [f64]| {
            if let Some(matrix) = matrix {
                let out = ColMut::from_slice_mut(scratch).as_mat_mut();
                gemm(out, Accum::Replace, matrix, ColRef::from_slice(z).as_mat(), 1.0);
                z.copy_from_slice(scratch);
            }
        };
        let whiten = |z: &mut [f64]| {
            z.iter_mut().zip(&self.values).for_each(|(z, value)| *z /= value.sqrt())
        };
        let times_j = |z: &mut [f64], sign: f64| {
            (0..d).for_each(|i| (z[i], z[d + i]) = (sign * z[d + i], -sign * z[i]));
        };
        // A fixed probe without structure keeps the estimate a function of the state alone.
        for (entry, i) in probe.iter_mut().zip(1_u32..) {
            *entry = f64::from(i.wrapping_mul(i).wrapping_mul(0x9E37_79B9) as i32);
        }
        let mut length = norm(probe);
        for _ in 0..PROBES {
            probe.iter_mut().for_each(|entry| *entry /= length.max(f64::MIN_POSITIVE));
            z.copy_from_slice(probe);
            whiten(z);
            multiply(self.basis(), z);
            times_j(z, 1.0);
            for matrix in [Some(x), weight, weight.map(MatRef::transpose), Some(x.transpose())] {
                multiply(matrix, z);
            }
            times_j(z, -1.0);
            multiply(self.basis().map(MatRef::transpose), z);
            whiten(z);
            probe.iter_mut().zip(&*z).for_each(|(probe, z)| *probe = z - *probe);
            length = norm(probe);
        }
        if length.is_nan() { f64::INFINITY } else { length }
    }
}

/// The empty frame's change of coordinates, in which every σ is 1.
fn halve_squares(from: &[f64], to: &mut [f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = FRAC_1_SQRT_2 * from);
}

/// The coordinates of QᵀWQ, from those of W.
fn rotate(chart: &mut AnchoredChart, q: MatRef<'_, f64>, from: &[f64], to: &mut [f64]) {
    let (mut w, mut half) = chart.scratch();
    to_symmetric(from, 1.0, w.rb_mut());
    gemm(half.rb_mut(), Accum::Replace, w.rb(), q, 1.0);
    // The lower triangle of the transposed view is the upper one, whose columns are packed rows.
    gemm_lower(w.rb_mut().transpose_mut(), q.transpose(), half.rb());
    for i in 0..q.nrows() {
        let (row, column) = (&mut to[packed::len(i)..][..=i], packed::column(w.rb(), i));
        row.iter_mut().zip(column).for_each(|(to, entry)| *to = SQRT_2 * entry);
        row[i] = column[i];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;
    use crate::linalg::scale_columns;

    #[test]
    fn a_fresh_frame_is_exact_even_for_equal_squeezings() {
        let mut random = Random::new(0);
        let equal =
            scale_columns(random.orthogonal_symplectic(3).as_ref(), |j| [3.0, 1.0 / 3.0][j / 3]);
        let anchors = [
            Mat::identity(6, 6),
            random.symplectic(3, 3.0),
            equal * random.orthogonal_symplectic(3),
        ];
        let weight = random.gaussian(6, 6);
        for (x, weight) in anchors.iter().flat_map(|x| [(x, None), (x, Some(weight.as_ref()))]) {
            let frame = Frame::at(&mut AnchoredChart::new(3), x.as_ref(), weight).unwrap();
            assert!(frame.staleness(x.as_ref(), weight) < 1e-8);
            assert!(frame.staleness((x * random.symplectic(3, 1.0)).as_ref(), weight) > 0.1);
        }
    }
}
