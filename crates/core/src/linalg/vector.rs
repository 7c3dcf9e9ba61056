//! Arithmetic on slices, on the vector instructions that are found at run time.

use super::Float;

/// Independent partial sums in a reduction: enough to hide the latency of an addition.
const LANES: usize = 16;

/// Runs `work` compiled for the widest vector instructions of this processor.
/// The closure must be marked `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// Σ term(aᵢ, bᵢ) in a form that the compiler vectorizes.
#[inline(always)]
pub(crate) fn sum_pairs<T: Float, const N: usize>(a: &[T], b: &[T], term: impl Fn(T, T) -> T) -> T {
    let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a.as_chunks::<N>(), b.as_chunks::<N>());
    let mut lanes = [T::zero(); N];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..N {
            lanes[lane] += term(a[lane], b[lane]);
        }
    }
    let rest = a_rest.iter().zip(b_rest).fold(T::zero(), |sum, (&a, &b)| sum + term(a, b));
    if a_chunks.is_empty() { rest } else { rest + total(lanes) }
}

/// The sum of a power of two of lanes, by halves.
#[inline(always)]
fn total<T: Float, const N: usize>(mut lanes: [T; N]) -> T {
    for half in (0..N.ilog2()).rev().map(|level| 1 << level) {
        for lane in 0..half {
            lanes[lane] += lanes[lane + half];
        }
    }
    lanes[0]
}

/// Σ aᵢbᵢ.
pub fn dot<T: Float>(a: &[T], b: &[T]) -> T {
    vectorized(
        #[inline(always)]
        || sum_pairs::<T, LANES>(a, b, |a, b| a * b),
    )
}

/// Σ |aᵢbᵢ|.
pub fn absolute_dot(a: &[f64], b: &[f64]) -> f64 {
    vectorized(
        #[inline(always)]
        || sum_pairs::<f64, LANES>(a, b, |a, b| (a * b).abs()),
    )
}

/// Σ aᵢ.
pub fn sum(a: &[f64]) -> f64 {
    vectorized(
        #[inline(always)]
        || sum_pairs::<f64, LANES>(a, a, |a, _| a),
    )
}

/// The Euclidean norm, safe from overflow and underflow of the squares.
pub fn norm(a: &[f64]) -> f64 {
    match dot(a, a) {
        square if (1e-280..1e280).contains(&square) || square.is_nan() => square.sqrt(),
        _ => faer::ColRef::from_slice(a).norm_l2(),
    }
}

/// The largest of these magnitudes; infinite if one is NaN.
pub fn largest(entries: impl Iterator<Item = f64>) -> f64 {
    entries.fold(0.0, |most, entry| match entry.abs() {
        size if size <= most => most,
        size => size.min(f64::INFINITY),
    })
}

/// The Frobenius norm, quickly: unlike faer's, it lets the squares overflow.
pub fn frobenius(a: &faer::Mat<f64>) -> f64 {
    vectorized(
        #[inline(always)]
        || {
            let mut sum = 0.0;
            for column in (0..a.ncols()).map(|j| a.col_as_slice(j)) {
                sum += sum_pairs::<f64, 4>(column, column, |a, b| a * b);
            }
            sum.sqrt()
        },
    )
}

/// y += scale·x.
pub fn axpy<T: Float>(y: &mut [T], scale: T, x: &[T]) {
    vectorized(
        #[inline(always)]
        || y.iter_mut().zip(x).for_each(|(y, &x)| *y += scale * x),
    );
}

/// For each column (out, a, b), out = scale·(a − b). Returns the sum of all ‖a − b‖².
pub fn scaled_differences<'a>(
    columns: impl Iterator<Item = (&'a mut [f64], &'a [f64], &'a [f64])>,
    scale: f64,
) -> f64 {
    vectorized(
        #[inline(always)]
        || {
            let (mut lanes, mut rest) = ([0.0; LANES], 0.0);
            for (out, a, b) in columns {
                let ((outs, out_rest), (a, a_rest), (b, b_rest)) =
                    (out.as_chunks_mut::<LANES>(), a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
                for ((out, a), b) in outs.iter_mut().zip(a).zip(b) {
                    let difference: [f64; LANES] = std::array::from_fn(|lane| a[lane] - b[lane]);
                    *out = difference.map(|difference| scale * difference);
                    lanes = std::array::from_fn(|lane| {
                        lanes[lane] + difference[lane] * difference[lane]
                    });
                }
                for ((out, a), b) in out_rest.iter_mut().zip(a_rest).zip(b_rest) {
                    *out = scale * (a - b);
                    rest += (a - b) * (a - b);
                }
            }
            total(lanes) + rest
        },
    )
}
