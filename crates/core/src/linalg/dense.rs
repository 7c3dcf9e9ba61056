//! faer's dense routines, on as many threads as their size is worth.

use std::mem::MaybeUninit;

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::evd::{
    ComputeEigenvectors, SelfAdjointEvdParams, self_adjoint_evd, self_adjoint_evd_scratch,
};
use faer::linalg::lu::partial_pivoting::{factor as lu, solve as lu_solve};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::prelude::{Reborrow, ReborrowMut};
use faer::traits::ComplexField;
use faer::utils::thread::join_raw;
use faer::{Accum, Conj, Mat, MatMut, MatRef, Par, Spec};

/// Below this many multiplications, waking a second thread costs more than it gains.
const THREADED_PRODUCT: usize = 10_000_000;
/// Past this depth faer cuts a product into blocks of rows that leave its kernel's tile part empty.
const CACHED_DEPTH: usize = 256;
/// A strip of this many rows fills the tiles of AVX2 and of AVX-512, and is about a tenth quicker.
const STRIP: usize = 48;
/// Below this size the full product's small kernels are quicker than a triangular one.
const SMALL: usize = 24;
/// The size from which divide and conquer is quicker than QR steps. faer's own is four times that.
const DIVIDED: usize = 32;
/// The size from which threads help a decomposition, whose panels are mostly sequential.
const THREADED_DECOMPOSITION: usize = 512;

fn threads_if(worth_it: bool) -> Par {
    match worth_it.then(faer::get_global_parallelism) {
        Some(par) if par.degree() > 1 => par,
        _ => Par::Seq,
    }
}

/// Scratch for faer, which aligns it itself. The allocator is several times slower when asked to.
fn room(need: StackReq) -> Box<[MaybeUninit<u8>]> {
    Box::new_uninit_slice(need.unaligned_bytes_required())
}

/// out = scale·a·b, or out += scale·a·b.
pub fn gemm<T: ComplexField>(
    out: MatMut<'_, T>,
    accumulate: Accum,
    a: MatRef<'_, T>,
    b: MatRef<'_, T>,
    scale: T,
) {
    let par = threads_if(a.nrows() * a.ncols() * b.ncols() >= THREADED_PRODUCT);
    // A product with one vector has no tiles, and is quickest down whole columns.
    let deep = (a.ncols() > CACHED_DEPTH && b.ncols() > 1) || par.degree() > 1;
    match (out.row_stride(), out.col_stride()) {
        (1, _) if deep && a.nrows() >= STRIP * par.degree() => {
            in_strips(out, accumulate, a, b, &scale, par)
        }
        _ => matmul(out, accumulate, a, b, scale, par),
    }
}

/// A product as strips of rows, which the threads share out.
fn in_strips<T: ComplexField>(
    out: MatMut<'_, T>,
    accumulate: Accum,
    a: MatRef<'_, T>,
    b: MatRef<'_, T>,
    scale: &T,
    par: Par,
) {
    if a.nrows() < 2 * STRIP {
        return matmul(out, accumulate, a, b, scale.clone(), Par::Seq);
    }
    let middle = (a.nrows() + STRIP) / (2 * STRIP) * STRIP;
    let ((out_top, out_bottom), (top, bottom)) =
        (out.split_at_row_mut(middle), a.split_at_row(middle));
    join_raw(
        |par| in_strips(out_top, accumulate, top, b, scale, par),
        |par| in_strips(out_bottom, accumulate, bottom, b, scale, par),
        par,
    );
}

/// The lower triangle of a·b alone, at half the cost.
pub fn gemm_lower(out: MatMut<'_, f64>, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    if out.nrows() < SMALL {
        return gemm(out, Accum::Replace, a, b, 1.0);
    }
    let par = threads_if(a.nrows() * a.ncols() * b.ncols() >= 2 * THREADED_PRODUCT);
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(out, lower, Accum::Replace, a, full, b, full, 1.0, par);
}

/// T·b for the T with T + Tᵀ = 2·w that is lower triangular, w being symmetric. The symmetric part
/// of bᵀ·T·b is bᵀ·w·b, at three quarters of the cost.
pub fn half_product(mut w: Mat<f64>, b: MatRef<'_, f64>) -> Mat<f64> {
    if w.nrows() < SMALL {
        return product(w.as_ref(), b);
    }
    (0..w.nrows()).for_each(|i| w[(i, i)] *= 0.5);
    let mut out = Mat::zeros(w.nrows(), b.ncols());
    let par = threads_if(w.nrows() * w.ncols() * b.ncols() >= 2 * THREADED_PRODUCT);
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(out.as_mut(), full, Accum::Replace, w.as_ref(), lower, b, full, 2.0, par);
    out
}

/// a·b.
pub fn product<T: ComplexField>(a: MatRef<'_, T>, b: MatRef<'_, T>) -> Mat<T> {
    let mut out = Mat::zeros(a.nrows(), b.ncols());
    gemm(out.as_mut(), Accum::Replace, a, b, T::one_impl());
    out
}

/// b ← a⁻¹b, destroying a. A singular a leaves entries that are not finite.
pub fn solve_in_place<T: ComplexField>(mut a: MatMut<'_, T>, b: MatMut<'_, T>) {
    let n = a.nrows();
    let par = threads_if(n >= THREADED_DECOMPOSITION / 2);
    let mut scratch = room(
        lu::lu_in_place_scratch::<usize, T>(n, n, par, Default::default())
            .or(lu_solve::solve_in_place_scratch::<usize, T>(n, b.ncols(), par)),
    );
    let stack = MemStack::new(&mut scratch);
    let mut indices = vec![0usize; 2 * n];
    let (forward, backward) = indices.split_at_mut(n);
    let (_, rows) = lu::lu_in_place(a.rb_mut(), forward, backward, par, stack, Default::default());
    lu_solve::solve_in_place_with_conj(a.rb(), a.rb(), rows, Conj::No, b, par, stack);
}

/// a⁻¹b, or nothing where a is singular.
pub fn solve<T: ComplexField>(a: MatRef<'_, T>, b: MatRef<'_, T>) -> Option<Mat<T>> {
    let mut solution = b.cloned();
    solve_in_place(a.cloned().as_mut(), solution.as_mut());
    solution.is_all_finite().then_some(solution)
}

/// b ← L⁻¹b for the lower triangle L of l, or b ← L⁻ᵀb where `transposed`.
pub fn solve_triangular(l: MatRef<'_, f64>, b: MatMut<'_, f64>, transposed: bool) {
    use faer::linalg::triangular_solve as solve;
    let par = threads_if(l.nrows() * l.nrows() * b.ncols() >= 4 * THREADED_PRODUCT);
    match transposed {
        false => solve::solve_lower_triangular_in_place(l, b, par),
        true => solve::solve_upper_triangular_in_place(l.transpose(), b, par),
    }
}

/// The lower triangular L with L·Lᵀ = a, from a's lower triangle, if a is positive definite.
pub fn cholesky<T: ComplexField>(mut a: Mat<T>) -> Option<Mat<T>> {
    use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
    let (n, par) = (a.nrows(), threads_if(a.nrows() >= THREADED_DECOMPOSITION));
    let mut scratch = room(cholesky_in_place_scratch::<T>(n, par, Default::default()));
    cholesky_in_place(
        a.as_mut(),
        Default::default(),
        par,
        MemStack::new(&mut scratch),
        Default::default(),
    )
    .ok()?;
    (0..n).for_each(|j| a.col_as_slice_mut(j)[..j].fill(T::zero_impl()));
    Some(a)
}

/// Whether this Cholesky factor shows m to be definite. Rounding may leave a semidefinite matrix a
/// tiny pivot, where it should have none.
pub fn has_clear_pivots(root: &Mat<f64>, m: &Mat<f64>) -> bool {
    (0..m.nrows()).all(|i| root[(i, i)].powi(2) > crate::DEFAULT_TOLERANCE * m[(i, i)])
}

/// Whether an entry and its mirror image differ by more than rounding, beside their diagonal entries.
pub fn is_asymmetric([entry, mirror]: [f64; 2], [a, b]: [f64; 2]) -> bool {
    /// Enough for data that passed through f32.
    const TOLERANCE: f64 = 1e-6;
    (entry - mirror).abs() > TOLERANCE * a.abs().sqrt() * b.abs().sqrt()
}

/// a⁻¹, or nothing where a is singular.
pub fn invert<T: ComplexField>(a: MatRef<'_, T>) -> Option<Mat<T>> {
    solve(a, Mat::identity(a.nrows(), a.nrows()).as_ref())
}

/// Ascending eigenvalues and the eigenvectors of the self-adjoint matrix with a's lower triangle.
pub fn symmetric_eigen<T: ComplexField<Real = f64>>(
    a: MatRef<'_, T>,
) -> Option<(Vec<f64>, Mat<T>)> {
    let n = a.nrows();
    if !a.is_all_finite() {
        return None;
    }
    let par = threads_if(n >= THREADED_DECOMPOSITION);
    let mut params = Spec::<SelfAdjointEvdParams, T>::default();
    params.recursion_threshold = DIVIDED;
    let need = self_adjoint_evd_scratch::<T>(n, ComputeEigenvectors::Yes, par, params);
    let mut scratch = room(need);
    let (mut values, mut vectors) = (faer::diag::Diag::zeros(n), Mat::zeros(n, n));
    let stack = MemStack::new(&mut scratch);
    // faer's divide and conquer deflates at an absolute ε, so it needs entries near 1.
    let size = a.norm_max().max(f64::MIN_POSITIVE).log2().floor().exp2();
    let a = a * faer::Scale(T::from_f64_impl(size.recip()));
    self_adjoint_evd(a.as_ref(), values.as_mut(), Some(vectors.as_mut()), par, stack, params)
        .ok()?;
    let values =
        values.column_vector().iter().map(|value| size * T::real_part_impl(value)).collect();
    Some((values, vectors))
}

/// The matrix with orthonormal columns that is nearest to z, which is not wide.
pub fn polar_factor(z: MatRef<'_, faer::c64>) -> Option<Mat<faer::c64>> {
    /// The Gram matrix's eigenproblem is half the cost of an SVD. It keeps half of the digits of
    /// eigenvalues down to this share of the largest, and a Newton-Schulz step restores the rest.
    const RESOLVED: f64 = 1e-7;
    let adjoint = |a: MatRef<'_, faer::c64>| a.adjoint().to_owned();
    let gram = |a: MatRef<'_, faer::c64>| product(adjoint(a).as_ref(), a);
    let found = super::hermitian_eigen(gram(z).as_ref());
    let Some((values, v)) =
        found.filter(|(values, _)| values[0] > RESOLVED * values[values.len() - 1])
    else {
        let svd = z.thin_svd().ok()?;
        return Some(product(svd.U(), adjoint(svd.V()).as_ref()));
    };
    let scaled = scale_columns(v.as_ref(), |j| values[j].sqrt().recip().into());
    let rough = product(z, product(scaled.as_ref(), adjoint(v.as_ref()).as_ref()).as_ref());
    let mut step = gram(rough.as_ref()) * faer::Scale(faer::c64::from(-0.5));
    (0..step.nrows()).for_each(|i| step[(i, i)] += 1.5);
    Some(product(rough.as_ref(), step.as_ref()))
}

/// The matrix with each column j multiplied by `scale(j)`.
pub fn scale_columns<T: ComplexField>(a: MatRef<'_, T>, scale: impl Fn(usize) -> T) -> Mat<T> {
    scaled_columns(a.cloned(), scale)
}

/// The same in the matrix's own memory.
pub fn scaled_columns<T: ComplexField>(mut scaled: Mat<T>, scale: impl Fn(usize) -> T) -> Mat<T> {
    for j in 0..scaled.ncols() {
        let by = scale(j);
        scaled
            .col_as_slice_mut(j)
            .iter_mut()
            .for_each(|entry| *entry = faer::traits::math_utils::mul(entry, &by));
    }
    scaled
}

/// A + JAJᵀ as a complex matrix: twice the part of A that [`realify`] can give.
pub fn complexify(a: MatRef<'_, f64>) -> Mat<faer::c64> {
    let (d, k) = (a.nrows() / 2, a.ncols() / 2);
    Mat::from_fn(d, k, |i, j| {
        faer::c64::new(a[(i, j)] + a[(d + i, k + j)], a[(d + i, j)] - a[(i, k + j)])
    })
}

/// The real matrix [Re, −Im; Im, Re] of a complex one. That of a unitary matrix is symplectic.
pub fn realify<T: ComplexField<Real = f64>>(z: MatRef<'_, T>) -> Mat<f64> {
    let (d, k) = z.shape();
    let mut real = Mat::zeros(2 * d, 2 * k);
    for (i, j) in (0..k).flat_map(|j| (0..d).map(move |i| (i, j))) {
        let (re, im) = (T::real_part_impl(&z[(i, j)]), T::imag_part_impl(&z[(i, j)]));
        [real[(i, j)], real[(d + i, j)], real[(i, k + j)], real[(d + i, k + j)]] =
            [re, im, -im, re];
    }
    real
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn eigenvalues_and_singular_values_do_not_depend_on_the_scale() {
        let mut random = crate::Random::new(0);
        for (n, size) in
            [8, 60, 140].into_iter().flat_map(|n| [1e-26, 1.0, 1e26].map(|size| (n, size)))
        {
            let (q, wanted) = (random.orthogonal(n), |j: usize| size * (1 + j / 2) as f64);
            let a = scale_columns(q.as_ref(), wanted) * q.transpose();
            let ((values, vectors), svd) = (symmetric_eigen(a.as_ref()).unwrap(), a.svd().unwrap());
            assert!(
                (&a * &vectors - scale_columns(vectors.as_ref(), wanted)).norm_l2()
                    < 1e-13 * a.norm_l2()
            );
            for (j, &value) in values.iter().enumerate() {
                assert!(
                    [value, svd.S()[n - 1 - j]]
                        .iter()
                        .all(|value| (value / wanted(j) - 1.0).abs() < 1e-12)
                );
            }
        }
    }
}
