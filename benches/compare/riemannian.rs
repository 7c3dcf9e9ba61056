//! The baseline: Riemannian gradient descent on the symplectic Stiefel manifold (Gao, Son, Absil,
//! Stykel, 2021), with the Cayley retraction, alternating Barzilai-Borwein steps and a non-monotone
//! search.
//!
//! A step costs O(dk²), on the solver's own kernels. The gradient is written Λ·W + K with W
//! symmetric, and a square X has no K; that form is cheaper than the paper's general one.

use faer::{Accum, Mat, Scale};
use symparam::columns;
use symparam::linalg::{
    form, gemm, gemm_lower, half_product, inner, invert, product, solve_in_place, symmetric_eigen,
    turn, turn_columns,
};
use symparam_objectives::Objective;

const FIRST_STEP: f64 = 1e-3;
const STEP_RANGE: (f64, f64) = (1e-15, 1e15);
const ARMIJO: f64 = 1e-4;
const BACKTRACK: f64 = 0.2;
const BACKTRACKS: usize = 5;
/// The weight of the past in Zhang and Hager's reference value.
const MEMORY: f64 = 0.85;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Metric {
    Canonical,
    Euclidean,
}

/// The Riemannian gradient, its symmetric part W = (JX)ᵀ·whole, and its squared norm in the metric.
struct Gradient {
    whole: Mat<f64>,
    w: Mat<f64>,
    square: f64,
}

fn symmetric(a: &Mat<f64>) -> Mat<f64> {
    Mat::from_fn(a.nrows(), a.ncols(), |i, j| 0.5 * (a[(i, j)] + a[(j, i)]))
}

fn gradient(metric: Metric, x: &Mat<f64>, ambient: &Mat<f64>) -> Option<Gradient> {
    let times = |a: &Mat<f64>, b: &Mat<f64>| product(a.as_ref(), b.as_ref());
    let across = |a: &Mat<f64>, b: &Mat<f64>| product(a.transpose(), b.as_ref());
    let turned = (x.ncols() < x.nrows()).then(|| turn(x.as_ref()));
    let lift = match (&turned, metric) {
        (Some(turned), Metric::Euclidean) => times(turned, &invert(across(x, x).as_ref())?),
        _ => turn_columns(x.as_ref()),
    };
    let along = across(&lift, ambient);
    let mut w = symmetric(&along);
    if metric == Metric::Euclidean {
        let mut gram = Mat::zeros(x.ncols(), x.ncols());
        gemm_lower(gram.as_mut(), lift.transpose(), lift.as_ref());
        let (values, v) = symmetric_eigen(gram.as_ref())?;
        w = symmetric(&across(&v, &half_product(w, v.as_ref())));
        faer::zip!(&mut w).for_each_with_index(|i, j, faer::unzip!(entry)| {
            *entry *= 2.0 / (values[i] + values[j])
        });
        w = symmetric(&times(&v, &half_product(w, v.transpose())));
    }
    let mut whole = times(&lift, &w);
    if let Some(turned) = turned {
        let rest = ambient - times(&turned, &along);
        whole += &rest;
        if metric == Metric::Canonical {
            whole -= times(&lift, &across(&turned, &rest));
        }
    }
    Some(Gradient { square: inner(&whole, ambient), whole, w })
}

/// The Cayley map of `length` times the gradient.
fn retract(x: &Mat<f64>, gradient: &Gradient, length: f64) -> Mat<f64> {
    let (mut c, mut y, mut middle) = (turn(gradient.w.as_ref()) * Scale(length), x.clone(), None);
    if x.ncols() < x.nrows() {
        let outward = &gradient.whole * Scale(length) - product(x.as_ref(), c.as_ref());
        c += turn(form(outward.as_ref()).as_ref()) * Scale(0.5);
        y += &outward;
        middle = Some(x + outward * Scale(0.5));
    }
    let mut denominator =
        Mat::from_fn(c.nrows(), c.ncols(), |i, j| f64::from(i == j) - 0.5 * c[(i, j)]);
    solve_in_place(denominator.as_mut(), c.as_mut());
    gemm(y.as_mut(), Accum::Add, middle.as_ref().unwrap_or(x).as_ref(), c.as_ref(), 1.0);
    y
}

/// Descends from the identity until `done(loss, gradient norm in the metric)`, and returns the
/// evaluations that this took, or nothing where they exceed the budget.
pub fn descend(
    objective: &dyn Objective,
    metric: Metric,
    budget: usize,
    mut done: impl FnMut(f64, f64) -> bool,
) -> Option<usize> {
    let mut x = columns::identity(objective.d(), objective.pairs());
    let mut ambient = x.clone();
    let mut loss = objective.evaluate(x.as_ref(), ambient.as_mut());
    let mut here = gradient(metric, &x, &ambient)?;
    let (mut step, mut reference, mut weight, mut evaluations) = (FIRST_STEP, loss, 1.0, 1);
    for iteration in 1.. {
        if done(loss, here.square.abs().sqrt()) || evaluations > budget {
            break;
        }
        let mut trial = Mat::new();
        for _ in 0..BACKTRACKS {
            trial = retract(&x, &here, -step);
            loss = objective.evaluate(trial.as_ref(), ambient.as_mut());
            evaluations += 1;
            if loss <= reference - ARMIJO * step * here.square {
                break;
            }
            step *= BACKTRACK;
        }
        let there = gradient(metric, &trial, &ambient)?;
        let (s, y) = (&trial - &x, &there.whole - &here.whole);
        (x, here) = (trial, there);
        let sy = inner(&s, &y).abs();
        step = if iteration % 2 == 0 { inner(&s, &s) / sy } else { sy / inner(&y, &y) }
            .clamp(STEP_RANGE.0, STEP_RANGE.1);
        reference = (MEMORY * weight * reference + loss) / (MEMORY * weight + 1.0);
        weight = MEMORY * weight + 1.0;
    }
    (evaluations <= budget).then_some(evaluations)
}
