//! A two-sided metric from a few gradient differences.
//!
//! For steps Δᵢ and half the changes Yᵢ of the gradient over them, the A and B that minimize
//! Σ tr(ΔᵢᵀAΔᵢB) + tr(YᵢᵀA⁻¹YᵢB⁻¹) satisfy Y = AΔB wherever the Hessian has that form, whatever its
//! condition. Each side is the geometric mean of two matrices, given the other. One side alone is linear in the probes.

use faer::{Accum, Mat, MatRef, Scale};
use symparam_core::linalg::{
    cholesky, dot, frobenius, gemm, inner, product, scale_columns, solve_triangular,
    symmetric_eigen,
};
use symparam_losses::Metric;

/// The weight of a row or a column that the loss does not depend on, beside the least other. It also
/// holds a side where the probes do not reach.
const PRIOR: f64 = 1e-6;
/// The most turns of two dense sides. Diagonal ones cost little, and take the square of this.
const TURNS: usize = 8;

/// Diagonal sides that change by less than this share in a turn have settled.
const SETTLED: f64 = 1e-6;
/// Dense sides that leave this share of their misfit in two turns are as good as they will get.
const NO_GAIN: f64 = 0.9;

/// A short step, and half the change of the gradient over it.
#[derive(Debug, Clone)]
pub(super) struct Probe {
    pub step: Mat<f64>,
    pub change: Mat<f64>,
}

/// The relative error of a prediction.
#[derive(Debug, Clone, Copy)]
pub(super) struct Miss {
    pub overall: f64,
    /// With each row and each column counting alike. A stiff one hides the others in the overall figure.
    pub by_parts: f64,
    /// That of the step, as predicted from the change. An eigenvalue of A that is mere rounding shows here alone.
    pub backward: f64,
}

impl Probe {
    /// How far the change is from A·Δ·B, relative to that and in the norm that the metric defines.
    pub fn miss(&self, metric: &Metric) -> Miss {
        let step = metric.times_root(self.step.clone(), false);
        let predicted = metric.apply_left(step.clone());
        let error = metric.over_root(self.change.clone(), true) - &predicted;
        let solved = metric.solve_left(error.clone());
        let overlap =
            |a: &Mat<f64>, b: &Mat<f64>, j: usize| dot(a.col_as_slice(j), b.col_as_slice(j));
        let by_column = |j: usize| overlap(&error, &solved, j) / overlap(&step, &predicted, j);
        let by_row = |i: usize| error.row(i).squared_norm_l2() / predicted.row(i).squared_norm_l2();
        let mean = |change: MatRef<'_, f64>, square: &dyn Fn(usize) -> f64| {
            let seen = (0..change.ncols()).filter(|&j| change.col(j).norm_max() > 0.0);
            let squares: Vec<f64> = seen.map(square).collect();
            (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
        };
        Miss {
            overall: (inner(&error, &solved) / inner(&step, &predicted)).sqrt(),
            by_parts: mean(self.change.as_ref(), &by_column)
                .max(mean(self.change.transpose(), &by_row)),
            backward: mean(self.change.transpose(), &|i| {
                solved.row(i).squared_norm_l2() / step.row(i).squared_norm_l2()
            }),
        }
    }

    /// How far ΔᵀY is from symmetric, which it is where Y = A·Δ.
    pub fn asymmetry(&self) -> f64 {
        let overlap = product(self.step.transpose(), self.change.as_ref());
        frobenius(&(&overlap - overlap.transpose())) / frobenius(&overlap)
    }

    /// Whether the gradient of some row or column has not changed at all.
    pub fn has_unseen_part(&self) -> bool {
        let has_zero_row = |a: MatRef<'_, f64>| a.row_iter().any(|row| row.norm_max() == 0.0);
        has_zero_row(self.change.as_ref()) || has_zero_row(self.change.transpose())
    }
}

/// A curvature for each entry, as a fit to a matrix with error bars has. No two-sided metric predicts
/// such a loss, but the nearest one still takes most of the bad scaling out of it, and Newton steps
/// the rest.
#[derive(Debug, Clone)]
pub(crate) struct Weights(pub(super) Mat<f64>);

impl Weights {
    /// Nothing unless all are positive, which those of another loss hardly ever are.
    pub(super) fn of(probes: &[Probe]) -> Option<Self> {
        let weight = |i: usize, j: usize| {
            let sum = |term: fn(f64, f64) -> f64| {
                probes
                    .iter()
                    .map(|probe| term(probe.step[(i, j)], probe.change[(i, j)]))
                    .sum::<f64>()
            };
            sum(|step, change| step * change) / sum(|step, _| step * step)
        };
        let weights = Mat::from_fn(probes[0].step.nrows(), probes[0].step.ncols(), weight);
        let is_positive =
            weights.col_iter().all(|column| column.iter().all(|w| w.is_normal() && *w > 0.0));
        is_positive.then_some(Self(weights))
    }

    /// The root mean square of each entry's relative miss, weighted by its step.
    pub(super) fn miss(&self, probe: &Probe) -> f64 {
        let error = faer::zip!(&probe.step, &probe.change, &self.0)
            .map(|faer::unzip!(step, change, weight)| change / weight - step);
        frobenius(&error) / frobenius(&probe.step)
    }

    /// The derivative of the gradient along a step.
    pub fn hessian(&self, step: MatRef<'_, f64>) -> Mat<f64> {
        faer::zip!(step, &self.0).map(|faer::unzip!(step, weight)| 2.0 * weight * step)
    }

    pub(super) fn metric(&self) -> Metric {
        Metric::nearest_to_weights(self.0.as_ref())
    }
}

/// What is fitted. Fewer unknowns need fewer probes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// A and B are diagonal, as for a loss with a weight for each row and each column.
    Diagonal,
    /// A alone, as for an energy tr(XᵀMX).
    Left,
    /// B alone, as for a fit ‖X·Z − Y‖².
    Right,
    /// Both. A stays diagonal where the probes have too few columns to determine it.
    Both,
}

/// The Δᵢ and the Yᵢ, in the coordinates in which the sides so far are I.
type Samples = [Vec<Mat<f64>>; 2];

/// The roots of the best diagonal sides, each as a column.
fn diagonal_sides(samples: &Samples) -> [Mat<f64>; 2] {
    let (n, m) = samples[0][0].shape();
    let [steps, changes] = samples
        .each_ref()
        .map(|all| Mat::from_fn(n, m, |i, j| all.iter().map(|a| a[(i, j)].powi(2)).sum::<f64>()));
    let turn = |steps: MatRef<'_, f64>, changes: MatRef<'_, f64>, other: &Mat<f64>| {
        let reciprocal = faer::zip!(other).map(|faer::unzip!(weight)| weight.recip());
        let (above, below) =
            (product(changes, reciprocal.as_ref()), product(steps, other.as_ref()));
        let side = faer::zip!(&above, &below)
            .map(|faer::unzip!(above, below)| above.sqrt() / below.sqrt());
        let least =
            side.col(0).iter().copied().filter(|weight| weight.is_normal()).reduce(f64::min);
        let unseen = least.map_or(1.0, |least| least * PRIOR);
        faer::zip!(&side)
            .map(|faer::unzip!(weight)| if weight.is_normal() { *weight } else { unseen })
    };
    let mut sides = [Mat::new(), Mat::ones(m, 1)];
    for _ in 0..TURNS * TURNS {
        sides[0] = turn(steps.as_ref(), changes.as_ref(), &sides[1]);
        let right = turn(steps.transpose(), changes.transpose(), &sides[0]);
        let change =
            faer::zip!(&right, &sides[1]).map(|faer::unzip!(now, before)| now / before - 1.0);
        sides[1] = right;
        if change.norm_max() <= SETTLED {
            break;
        }
    }
    sides.map(|side| faer::zip!(&side).map(|faer::unzip!(weight)| weight.sqrt()))
}

/// Finds the dense left side E·Eᵀ, takes it out of the samples, and returns E.
fn dense_turn(samples: &mut Samples) -> Option<Mat<f64>> {
    let n = samples[0][0].nrows();
    let prior = PRIOR * samples[0].iter().map(|a| frobenius(a).powi(2)).sum::<f64>() / n as f64;
    let [steps, changes] = samples.each_ref().map(|all| {
        let mut gram = Mat::<f64>::identity(n, n) * Scale(prior);
        all.iter().for_each(|a| gemm(gram.as_mut(), Accum::Add, a.as_ref(), a.transpose(), 1.0));
        gram
    });
    // With steps = C·Cᵀ and Cᵀ·changes·C = Q·Λ·Qᵀ, E is C⁻ᵀ·Q·Λ^¼.
    let c = cholesky(steps)?;
    let (values, q) = symmetric_eigen(
        product(c.transpose(), product(changes.as_ref(), c.as_ref()).as_ref()).as_ref(),
    )?;
    let mut root = scale_columns(q.as_ref(), |j| values[j].powf(0.25));
    solve_triangular(c.as_ref(), root.as_mut(), true);
    let inverse =
        product(c.as_ref(), scale_columns(q.as_ref(), |j| values[j].powf(-0.25)).as_ref());
    for (all, by) in samples.iter_mut().zip([&root, &inverse]) {
        all.iter_mut().for_each(|a| *a = product(by.transpose(), a.as_ref()));
    }
    root.is_all_finite().then_some(root)
}

/// Σ‖Δᵢ − Yᵢ‖², which each turn lowers.
fn misfit([steps, changes]: &Samples) -> f64 {
    steps.iter().zip(changes).map(|(step, change)| frobenius(&(step - change)).powi(2)).sum()
}

fn transpose(samples: &mut Samples) {
    samples.iter_mut().flatten().for_each(|a| *a = a.transpose().to_owned());
}

/// The Cholesky factor of the A with Y = A·Δ, by least squares, which needs no eigenproblem.
fn one_side([steps, changes]: &Samples) -> Option<Mat<f64>> {
    let n = steps[0].nrows();
    let (mut gram, mut side) = (Mat::zeros(n, n), Mat::zeros(n, n));
    for (step, change) in steps.iter().zip(changes) {
        gemm(gram.as_mut(), Accum::Add, step.as_ref(), step.transpose(), 1.0);
        gemm(side.as_mut(), Accum::Add, step.as_ref(), change.transpose(), 1.0);
    }
    let root = cholesky(gram)?;
    solve_triangular(root.as_ref(), side.as_mut(), false);
    solve_triangular(root.as_ref(), side.as_mut(), true);
    let diagonal: Vec<f64> = (0..n).map(|i| side[(i, i)]).collect();
    let least = diagonal.iter().copied().filter(|&entry| entry > 0.0).reduce(f64::min)?;
    // Of an entry and its mirror image, that from the gradient of the softer row has less error.
    cholesky(Mat::from_fn(n, n, |i, j| match i == j {
        true if diagonal[i] == 0.0 => PRIOR * least,
        true => diagonal[i],
        false => {
            (diagonal[i] * side[(i, j)] + diagonal[j] * side[(j, i)])
                / (diagonal[i] + diagonal[j]).max(least)
        }
    }))
}

pub(super) struct Fitted {
    pub metric: Metric,
    /// Whether a dense side is singular in any units.
    pub is_singular: bool,
}

/// Whether some row of a Cholesky factor is nearly a combination of those before it.
fn is_singular(root: &Mat<f64>) -> bool {
    (0..root.nrows()).any(|i| root[(i, i)].powi(2) <= PRIOR * root.row(i).squared_norm_l2())
}

/// The metric of this form that fits the probes best, if that is positive definite.
pub(super) fn fit(probes: &[Probe], form: Form) -> Option<Fitted> {
    let mut samples: Samples = [
        probes.iter().map(|probe| probe.step.clone()).collect(),
        probes.iter().map(|probe| probe.change.clone()).collect(),
    ];
    let (n, m) = probes[0].step.shape();
    let turns = match form {
        Form::Left => {
            let root = one_side(&samples)?;
            return Some(Fitted {
                is_singular: is_singular(&root),
                metric: Metric::default().with_left_root(root),
            });
        }
        Form::Right => {
            transpose(&mut samples);
            let root = one_side(&samples)?;
            return Some(Fitted {
                is_singular: is_singular(&root),
                metric: Metric::default().with_right_root(root),
            });
        }
        Form::Diagonal => Vec::new(),
        Form::Both if probes.len() * m > n => [0, 1].repeat(TURNS),
        Form::Both => vec![1],
    };
    // The Z of A = Z·Zᵀ and of B = Z·Zᵀ. One column stands for a diagonal.
    let mut sides = diagonal_sides(&samples);
    for (all, power) in samples.iter_mut().zip([1, -1]) {
        for a in all {
            faer::zip!(a).for_each_with_index(|i, j, faer::unzip!(entry)| {
                *entry *= (sides[0][(i, 0)] * sides[1][(j, 0)]).powi(power)
            });
        }
    }
    let mut before = f64::INFINITY;
    for side in turns {
        if side == 0 {
            let left = misfit(&samples);
            if left > NO_GAIN * std::mem::replace(&mut before, left) {
                break;
            }
        }
        if side == 1 {
            transpose(&mut samples);
        }
        if let Some(root) = dense_turn(&mut samples) {
            let own = &sides[side];
            sides[side] = match own.ncols() {
                1 => Mat::from_fn(root.nrows(), root.ncols(), |i, j| own[(i, 0)] * root[(i, j)]),
                _ => product(own.as_ref(), root.as_ref()),
            };
        }
        if side == 1 {
            transpose(&mut samples);
        }
    }
    let is_singular = sides
        .iter()
        .any(|z| z.ncols() > 1 && is_singular(&z.transpose().qr().thin_R().transpose().to_owned()));
    Some(Fitted { metric: metric_of(&sides), is_singular })
}

fn metric_of([a, b]: &[Mat<f64>; 2]) -> Metric {
    let squares = |z: &Mat<f64>| z.col(0).iter().map(|root| root * root).collect::<Vec<f64>>();
    let metric = match a.ncols() {
        1 => Metric::default().with_left_diagonal(&squares(a)),
        _ => Metric::default().with_left_factor(a.as_ref()),
    };
    match b.ncols() {
        1 => metric.with_right_diagonal(&squares(b)),
        _ => metric.with_right_factor(b.as_ref()),
    }
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;

    use super::*;

    #[test]
    fn a_fit_predicts_a_new_probe_only_where_the_hessian_has_its_form() {
        let mut random = Random::new(0);
        let graded = Mat::from_fn(6, 6, |i, _| 0.1_f64.powi(i as i32) * random.normal());
        let (dense, identity) = (&graded * graded.transpose(), Mat::<f64>::identity(6, 6));
        let other = random.gaussian(6, 6);
        let other = &other * other.transpose() + &identity;
        for (a, b, form, count, holds) in [
            (&dense, &identity, Form::Left, 1, true),
            (&identity, &dense, Form::Right, 1, true),
            (&dense, &other, Form::Both, 3, true),
            (&dense, &other, Form::Diagonal, 3, false),
            (&dense, &identity, Form::Right, 1, false),
        ] {
            let mut probe = || {
                let step = random.orthogonal(6);
                Probe { change: a * &step * b, step }
            };
            let probes: Vec<Probe> = (0..count).map(|_| probe()).collect();
            let miss = fit(&probes, form)
                .map_or(f64::INFINITY, |fitted| probe().miss(&fitted.metric).overall);
            assert!(if holds { miss < 0.05 } else { miss > 0.5 }, "{form:?}: {miss}");
        }
    }
}
