//! Linear shears that need no GEMM. A half holds d runs of m numbers.

use crate::linalg::{Float, sum_pairs, vectorized};
use crate::packed;

/// Makes a buffer at least this long.
pub(super) fn grow<T: Float>(buffer: &mut Vec<T>, len: usize) {
    if buffer.len() < len {
        buffer.resize(len, T::zero());
    }
}

/// Up to this size, unrolled loops on the packed block beat a call to GEMM.
pub(super) const SMALL: usize = 4;

/// Σ aᵢbᵢ. Long runs need many partial sums, and the runs of a small matrix need few.
#[inline(always)]
fn run_product<T: Float>(a: &[T], b: &[T]) -> T {
    match a.len() {
        ..64 => sum_pairs::<T, 4>(a, b, |a, b| a * b),
        _ => sum_pairs::<T, 16>(a, b, |a, b| a * b),
    }
}

/// Calls a function that is generic in its size.
macro_rules! fixed_size {
    ($size:expr, $function:ident $arguments:tt) => {
        vectorized(
            #[inline(always)]
            || match $size {
                0 => {}
                1 => $function::<T, 1> $arguments,
                2 => $function::<T, 2> $arguments,
                3 => $function::<T, 3> $arguments,
                _ => $function::<T, SMALL> $arguments,
            },
        )
    };
}

/// target += sign·S·source for a packed S of size at most [`SMALL`].
pub(super) fn add_small<T: Float>(size: usize, s: &[T], sign: T, target: &mut [T], source: &[T]) {
    fixed_size!(size, add_fixed(s, sign, target, source));
}

/// The pullback of [`add_small`] to S.
pub(super) fn add_small_outer<T: Float>(size: usize, sum: &mut [T], sign: T, a: &[T], b: &[T]) {
    fixed_size!(size, add_fixed_outer(sum, sign, a, b));
}

#[inline(always)]
fn add_fixed<T: Float, const D: usize>(s: &[T], sign: T, target: &mut [T], source: &[T]) {
    let m = source.len() / D;
    let runs: [&[T]; D] = std::array::from_fn(|j| &source[j * m..][..m]);
    for i in 0..D {
        let row: [T; D] = std::array::from_fn(|j| sign * s[packed::index(i, j)]);
        for (k, entry) in target[i * m..][..m].iter_mut().enumerate() {
            *entry += (1..D).fold(row[0] * runs[0][k], |sum, j| sum + row[j] * runs[j][k]);
        }
    }
}

#[inline(always)]
fn add_fixed_outer<T: Float, const D: usize>(sum: &mut [T], sign: T, a: &[T], b: &[T]) {
    let m = a.len() / D;
    for i in 0..D {
        for j in 0..D {
            let product = run_product(&a[i * m..][..m], &b[j * m..][..m]);
            sum[packed::index(i, j)] += sign * product;
        }
    }
}

/// target += sign·diag(v)·source.
pub(super) fn add_diagonal<T: Float>(v: &[T], sign: T, target: &mut [T], source: &[T]) {
    let m = source.len() / v.len();
    vectorized(
        #[inline(always)]
        || {
            for (i, &v) in v.iter().enumerate() {
                for (target, &source) in target[i * m..][..m].iter_mut().zip(&source[i * m..]) {
                    *target += sign * v * source;
                }
            }
        },
    );
}

/// The pullback of [`add_diagonal`] to v: sumᵢ += sign·(run i of a)·(run i of b).
pub(super) fn add_row_products<T: Float>(sum: &mut [T], sign: T, a: &[T], b: &[T]) {
    let m = a.len() / sum.len();
    vectorized(
        #[inline(always)]
        || {
            for (i, sum) in sum.iter_mut().enumerate() {
                *sum += sign * run_product(&a[i * m..][..m], &b[i * m..][..m]);
            }
        },
    );
}

/// target += sign·b for each vector.
pub(super) fn add_shift<T: Float>(b: &[T], sign: T, target: &mut [T]) {
    for (run, &b) in target.chunks_exact_mut(target.len() / b.len()).zip(b) {
        run.iter_mut().for_each(|entry| *entry += sign * b);
    }
}

/// The pullback of [`add_shift`] to b.
pub(super) fn add_row_sums<T: Float>(sum: &mut [T], sign: T, a: &[T]) {
    for (run, sum) in a.chunks_exact(a.len() / sum.len()).zip(sum) {
        *sum += sign * sum_pairs::<T, 4>(run, run, |a, _| a);
    }
}
