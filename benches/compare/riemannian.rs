//! The baseline: Riemannian gradient descent on the symplectic group (Gao, Son, Absil, Stykel,
//! 2021), with the Cayley retraction, alternating Barzilai-Borwein steps and a non-monotone search.
//!
//! For a square X the gradient is X·J·W in both of its metrics, and the retraction X·cay(−t·J·W).
//! That form is cheaper than the paper's general one, and runs on the solver's own kernels.

use std::f64::consts::FRAC_1_SQRT_2;

use faer::{Mat, MatRef};
use symparam::chart::{AnchoredChart, Frame, Retraction};
use symparam::linalg::{dot, product};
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

fn inner(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    (0..a.ncols()).map(|j| dot(a.col_as_slice(j), b.col_as_slice(j))).sum()
}

/// The gradient's W, its squared norm in the metric, and X·J·W.
fn gradient(
    chart: &mut AnchoredChart,
    metric: Metric,
    x: MatRef<'_, f64>,
    ambient: MatRef<'_, f64>,
) -> Option<(Vec<f64>, f64, Mat<f64>)> {
    let (n, d) = (x.nrows(), x.nrows() / 2);
    let mut plain = vec![0.0; chart.dimension()];
    chart.pullback(x, ambient, &mut plain);
    let mut w = plain.clone();
    if metric == Metric::Euclidean {
        let (frame, mut framed) = (Frame::plainly_at(chart, x)?, plain.clone());
        frame.gradient(chart, &plain, &mut framed);
        frame.direction(chart, &mut framed, &mut w);
        w.iter_mut().for_each(|entry| *entry *= 2.0);
    }
    let entry = |i: usize, j: usize| {
        w[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)] * if i == j { 1.0 } else { FRAC_1_SQRT_2 }
    };
    let turned = Mat::from_fn(n, n, |i, j| if i < d { entry(i + d, j) } else { -entry(i - d, j) });
    let square = dot(&plain, &w);
    Some((w, square, product(x, turned.as_ref())))
}

/// Descends from the identity until `done(loss, gradient norm in the metric)`, and returns the
/// evaluations that this took, or nothing where they exceed the budget.
pub fn descend(
    objective: &dyn Objective,
    metric: Metric,
    budget: usize,
    mut done: impl FnMut(f64, f64) -> bool,
) -> Option<usize> {
    let (n, mut chart) = (2 * objective.d(), AnchoredChart::new(objective.d()));
    let (mut x, mut trial, mut ambient) = (Mat::identity(n, n), Mat::zeros(n, n), Mat::zeros(n, n));
    let mut loss = objective.evaluate(x.as_ref(), ambient.as_mut());
    let (mut w, mut square, mut grad) = gradient(&mut chart, metric, x.as_ref(), ambient.as_ref())?;
    let (mut step, mut reference, mut weight, mut evaluations) = (FIRST_STEP, loss, 1.0, 1);
    for iteration in 1.. {
        if done(loss, square.sqrt()) || evaluations > budget {
            break;
        }
        for _ in 0..BACKTRACKS {
            chart.retract(x.as_ref(), &w, -step, Retraction::Cayley, trial.as_mut());
            loss = objective.evaluate(trial.as_ref(), ambient.as_mut());
            evaluations += 1;
            if loss <= reference - ARMIJO * step * square {
                break;
            }
            step *= BACKTRACK;
        }
        let s = &trial - &x;
        std::mem::swap(&mut x, &mut trial);
        let before = grad;
        (w, square, grad) = gradient(&mut chart, metric, x.as_ref(), ambient.as_ref())?;
        let y = &grad - before;
        let sy = inner(&s, &y).abs();
        step = if iteration % 2 == 0 { inner(&s, &s) / sy } else { sy / inner(&y, &y) }
            .clamp(STEP_RANGE.0, STEP_RANGE.1);
        reference = (MEMORY * weight * reference + loss) / (MEMORY * weight + 1.0);
        weight = MEMORY * weight + 1.0;
    }
    (evaluations <= budget).then_some(evaluations)
}
