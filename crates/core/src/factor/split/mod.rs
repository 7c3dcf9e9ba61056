//! Step 5 of Algorithm 1, for which the paper has no recipe: N = A − I as a product T·U of two
//! symmetric matrices. T is a *symmetrizer* of N, a symmetric matrix with N·T symmetric, and the
//! residual of the whole factorization follows its condition.

pub(crate) mod cyclic;
pub(crate) mod eigen;
mod iterative;
mod search;
mod space;
mod staircase;

use faer::traits::ComplexField;
use faer::traits::math_utils as scalar;
use faer::{Mat, MatRef, Scale};

use super::blocks;
use crate::Random;
use crate::field::{Algebra, Attempt, FloatField, Method, Shift};
use crate::linalg::product;

/// The largest real block for the O(d⁵) staircase, which then takes a few seconds.
const STAIRCASE_LIMIT: usize = 160;
/// Up to this size the staircase takes milliseconds, and is tried freely.
const STAIRCASE_CHEAP: usize = 48;
/// The relative size of the noise that splits a cluster of eigenvalues: just above rounding.
const PERTURBATION: f64 = 2e-14;

/// The tries of Algorithm 1 in floating point, cheapest first.
pub(crate) fn attempts(d: usize, real: bool) -> Vec<Attempt> {
    use Method::{Direct, Iterative, Perturbed, Staircase};
    use Shift::{Pivoted, Random, Zero};
    // What eigenvectors reach on nearly all generic input, and what is not worth a slow search.
    let good = (2e-16 * (d * d) as f64).max(1e-13 * d as f64).min(1e-9);
    let fair = good.max(5e-12);
    let size = if real { d } else { 2 * d };

    let mut plan = vec![(Pivoted, Direct, good), (Pivoted, Perturbed, good), (Zero, Direct, good)];
    if size <= STAIRCASE_CHEAP {
        plan.extend([(Pivoted, Staircase, good), (Zero, Staircase, good)]);
        plan.extend([(Pivoted, Iterative, fair), (Zero, Iterative, fair)]);
        plan.extend([(Random, Direct, fair); 12]);
        plan.extend([(Random, Staircase, fair), (Pivoted, Staircase, fair)].repeat(2));
    } else {
        plan.extend([(Random, Direct, fair); 2]);
        plan.extend((size <= STAIRCASE_LIMIT).then_some((Pivoted, Staircase, 10.0 * fair)));
        plan.push((Pivoted, Iterative, 10.0 * fair));
    }
    plan.into_iter().map(|(shift, method, unless)| Attempt { shift, method, unless }).collect()
}

/// Symmetric T and U with T·U = A − I, for H = [A, B; C, D].
pub(crate) fn floating<F: FloatField>(
    field: F,
    h: MatRef<'_, F::Entry>,
    method: Method,
    random: &mut Random,
) -> Option<[Mat<F::Entry>; 2]> {
    let [a, b, c, _] = blocks(h);
    let d = a.nrows();
    let mut n = field.minus_identity(a);
    if !n.is_all_finite() {
        return None;
    }
    // A constant of the motion, such as the energy of a ring without RF, shows as a column or a row
    // of zeros in N. The factor on that side then has them too, and keeps them through rounding.
    let zeros = |n: MatRef<'_, F::Entry>| -> Vec<usize> {
        (0..d).filter(|&j| n.col(j).iter().all(|entry| *entry == scalar::zero())).collect()
    };
    let (columns, rows) = (zeros(n.as_ref()), zeros(n.transpose()));
    let silent = |block: MatRef<'_, F::Entry>, all: &[usize]| {
        all.iter().filter(|&&j| block.col(j).norm_max() == 0.0).count()
    };
    let mirrored = method == Method::Direct && silent(b, &rows) > silent(c, &columns);
    if mirrored {
        n = field.transpose(n.as_ref());
    }
    let [t, mut u] = match method {
        Method::Direct => eigen::split::<F>(n.as_ref(), random)?,
        Method::Perturbed => {
            let size = PERTURBATION * a.norm_l2().max(n.norm_l2()) / d as f64;
            n += Mat::from_fn(d, d, |_, _| scalar::from_f64::<F::Entry>(size * random.normal()));
            eigen::split::<F>(n.as_ref(), random)?
        }
        Method::Staircase | Method::Iterative => search::split::<F>(n.as_ref(), method, random)?,
    };
    for &j in if mirrored { &rows } else { &columns }.iter().filter(|_| method == Method::Direct) {
        u.col_mut(j).fill(scalar::zero());
        u.row_mut(j).fill(scalar::zero());
    }
    let [t, u] = if mirrored { [u, t] } else { [t, u] };
    // T meets B and U meets C, so each should have its partner's scale.
    let size = |block: MatRef<'_, F::Entry>| 1.0 + block.norm_l2() / (d as f64).sqrt();
    let balance = (size(b) / size(c)).sqrt();
    let scaled = |block: Mat<F::Entry>, scale: f64| {
        field.symmetrize((block * Scale(scalar::from_f64::<F::Entry>(scale))).as_ref())
    };
    Some([scaled(t, balance), scaled(u, balance.recip())])
}

/// Whether the first powers of `a` have real traces, as they must if it is similar to a real
/// matrix. Unlike its eigenvalues, the traces are well conditioned.
pub(crate) fn has_real_traces<T: ComplexField<Real = f64> + Copy>(a: MatRef<'_, T>) -> bool {
    /// Beyond these, only the dominant eigenvalues still show.
    const POWERS: usize = 8;
    /// Far above rounding, since the input itself may be inexact.
    const TOLERANCE: f64 = 1e-7;
    let scale = scalar::from_f64::<T>(a.norm_l2().max(f64::MIN_POSITIVE).recip());
    let a = a * Scale(scale);
    let mut power = a.clone();
    let mut bound = 1.0;
    (0..POWERS.min(a.nrows())).all(|_| {
        let trace: f64 = power.diagonal().column_vector().iter().map(scalar::imag).sum();
        let real = trace.abs() <= TOLERANCE * bound;
        bound = power.norm_l2().max(TOLERANCE * bound);
        power = product(power.as_ref(), a.as_ref());
        real
    })
}
