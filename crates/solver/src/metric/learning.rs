//! The metric of a variable for which the loss names none.
//!
//! A *probe* is one evaluation at a nearby point of the set. The first gives the loss's mean
//! curvature, which weighs the set's own metric. A two-sided metric is then fitted to the probes,
//! and replaces that only if it predicts a further probe. A metric that cannot is worse than none:
//! where a loss is flat along part of the group, it sends the steps off along that part.

use std::cell::OnceCell;
use std::ops::Range;

use faer::{Accum, Mat, Scale};
use symparam_core::Random;
use symparam_core::linalg::{
    axpy, cholesky, from_symmetric, gemm, gemm_lower, norm, solve_triangular, symmetric_len,
};
use symparam_losses::Metric;

use super::fit::{Fitted, Form, Miss, Probe, Weights, fit};
use super::{Block, Preconditioner, Source, adopt};
use crate::loss::{Evaluation, Task};
use crate::space::{Point, Position, Symplectic, Way};

/// The largest relative miss of a new probe that a learned metric may have. The losses of the field
/// that have no two-sided Hessian miss by 0.7 or more.
const LARGEST_MISS: f64 = 0.6;
/// A fit that misses its own probes by more than this is not worth a test.
const OWN_MISS: f64 = 0.4;
/// One that misses the new probe by less than this needs no more unknowns.
const EXACT: f64 = 1e-3;
/// One that misses it by more than this is rough.
const ROUGH: f64 = 0.1;
/// The fewest probes that determine both sides of a square matrix.
const BOTH_SIDES: usize = 3;
/// The most rows of a tall matrix whose dense A is worth its eigenproblem.
const MOST_ROWS: usize = 512;
/// A learned metric is measured anew at this step, and then at twice the step each time.
pub(super) const RELEARN: usize = 15;
/// A run without one is slow at this step, and tries again with more probes.
pub(super) const SLOW: usize = 50;

/// The most variables that get a probe each. Beyond, that would cost more than the run, and they share one.
const MOST_PROBED: usize = 16;

/// How many probes may be spent.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Effort {
    /// One, and a second if the first fits a metric. An easy loss needs few more evaluations in all.
    Glance,
    /// Enough for both sides, and for the dense A of a tall matrix if that is at most this many.
    Thorough(usize),
}

/// What the probes have shown.
pub(crate) struct Lesson {
    /// The same values, with their metrics.
    pub position: Position,
    pub metric: Preconditioner,
    /// The change of the plain gradient over the first probes, where there were any. It is a random
    /// vector with no part along which the loss is flat.
    pub variation: Option<Vec<f64>>,
    /// The step at which more probes may pay.
    pub retry: usize,
}

struct Prober<'a, 't> {
    task: &'a Task<'t>,
    position: &'a Position,
    here: &'a Evaluation,
    /// The gradient there in plain coordinates, once a probe has needed it.
    gradient: OnceCell<Vec<f64>>,
    random: &'a mut Random,
}

/// A metric that has passed its test, with this miss.
struct Tested {
    metric: Metric,
    weights: Option<Weights>,
    miss: f64,
}

/// A probe of one variable.
struct Response {
    probe: Probe,
    /// Where the loss was evaluated, the gradients there, and the length of the step.
    near: Position,
    gradients: Vec<Mat<f64>>,
    length: f64,
}

impl<'a, 't> Prober<'a, 't> {
    fn new(
        task: &'a Task<'t>,
        position: &'a Position,
        here: &'a Evaluation,
        random: &'a mut Random,
    ) -> Self {
        Self { task, position, here, gradient: OnceCell::new(), random }
    }

    fn gradient(&self) -> &[f64] {
        self.gradient.get_or_init(|| self.position.pull(&self.here.gradients))
    }

    /// The cube root of the rounding leaves both that and the third derivative small.
    fn length(&self) -> f64 {
        self.task.loss.precision().cbrt()
    }

    /// Moves one variable, which is `point`, by this plain step of the size 1 times `length`.
    fn probe(&self, index: usize, step: &[f64], length: f64) -> Option<Response> {
        let mut whole = vec![0.0; self.position.dimension()];
        whole[self.position.parts().nth(index)?.1].copy_from_slice(step);
        self.respond(index, &whole, length)
    }

    /// The response of one variable to a step of all.
    fn respond(&self, index: usize, whole: &[f64], length: f64) -> Option<Response> {
        let near = self.position.retract(whole, length, Way::PLAIN)?;
        let there = self.task.evaluate(&near);
        let probe = Probe {
            step: near.points[index].value() - self.position.points[index].value(),
            change: (&there.gradients[index] - &self.here.gradients[index]) * Scale(0.5),
        };
        let is_finite = there.loss.is_finite()
            && there.gradients.iter().all(|gradient| gradient.is_all_finite());
        is_finite.then_some(Response { probe, near, gradients: there.gradients, length })
    }

    /// The change of the plain gradient in all variables, for a step of the size 1.
    fn variation(&self, response: &Response) -> Option<Vec<f64>> {
        let mut variation = response.near.pull(&response.gradients);
        axpy(&mut variation, -1.0, self.gradient());
        variation.iter_mut().for_each(|entry| *entry /= response.length);
        norm(&variation).is_finite().then_some(variation)
    }

    fn probe_at_random(&mut self, index: usize) -> Option<Response> {
        let point = &self.position.points[index];
        let step = match point {
            Point::Symplectic(matrix) if matrix.tall.is_none() => reflection(matrix, self.random)?,
            _ => point.scatter(self.random),
        };
        self.probe(index, &step, self.length())
    }

    /// The variation over one random step of all variables.
    fn variation_of_all(&mut self) -> Option<Vec<f64>> {
        let step = self.position.scatter(self.random);
        self.variation(&self.respond(0, &step, self.length())?)
    }

    /// The curvature of a variable with these coordinates along a random step, in its scales. It is no less
    /// than the slope, which keeps the first step of a linear loss as short as the variable itself.
    fn curvature(&self, (point, range): (&Point, Range<usize>), variation: Option<&[f64]>) -> f64 {
        let scaled_norm = |gradient: &[f64]| {
            let mut own = gradient[range.clone()].to_vec();
            point.apply_scales(&mut own, 1);
            norm(&own)
        };
        variation.map_or(0.0, scaled_norm).max(scaled_norm(self.gradient())) / point.extent()
    }

    /// A metric that has predicted a probe which it was not fitted to.
    fn tested_metric(&mut self, index: usize, first: Probe, effort: Effort) -> Option<Tested> {
        let (n, m) = first.step.shape();
        let count = match effort {
            Effort::Glance => 1,
            Effort::Thorough(most) if n <= MOST_ROWS && n / m + 2 <= most => n / m + 2,
            Effort::Thorough(_) => BOTH_SIDES,
        };
        let mut probes = vec![first];
        while probes.len() < count {
            probes.push(self.probe_at_random(index)?.probe);
        }
        let mut held_out = None;
        let mut best: Option<Tested> = None;
        for form in [Form::Diagonal, Form::Left, Form::Right, Form::Both] {
            let least_miss = best.as_ref().map_or(f64::INFINITY, |best| best.miss);
            let is_determined = match form {
                Form::Diagonal | Form::Right => true,
                Form::Left => count * m >= n,
                Form::Both => count >= BOTH_SIDES,
            };
            let Some(Fitted { metric, is_singular }) =
                (is_determined && least_miss > EXACT).then(|| fit(&probes, form)).flatten()
            else {
                continue;
            };
            if probes.iter().map(|probe| probe.miss(&metric).overall).sum::<f64>()
                <= OWN_MISS * count as f64
            {
                let Miss { overall, by_parts: miss, backward } =
                    self.held_out(index, &mut held_out)?.miss(&metric);
                // A singular metric takes some steps for free, so it must be right about which.
                let is_singular = is_singular || probes[0].has_unseen_part();
                let is_safe = !is_singular || miss.max(backward) <= ROUGH;
                if overall <= LARGEST_MISS && miss < least_miss && is_safe {
                    best = Some(Tested { metric, weights: None, miss });
                }
            }
        }
        best.or_else(|| {
            let weights = Weights::of(&probes)?;
            let miss = weights.miss(self.held_out(index, &mut held_out)?);
            (miss <= LARGEST_MISS).then(|| Tested {
                metric: weights.metric(),
                weights: Some(weights),
                miss,
            })
        })
    }

    /// The probe that no fit has seen, which is made when the first fit asks for it.
    fn held_out<'p>(&mut self, index: usize, made: &'p mut Option<Probe>) -> Option<&'p Probe> {
        if made.is_none() {
            *made = Some(self.probe_at_random(index)?.probe);
        }
        made.as_ref()
    }
}

/// A random step of a square matrix whose W is orthogonal. One such probe shows every direction of
/// the rows and of the columns equally well. It is the reflection in the span of d random vectors.
fn reflection(point: &Symplectic, random: &mut Random) -> Option<Vec<f64>> {
    let n = point.x.ncols();
    let (mut basis, mut gram) = (random.gaussian(n / 2, n), Mat::zeros(n / 2, n / 2));
    gemm_lower(gram.as_mut(), basis.as_ref(), basis.transpose());
    solve_triangular(cholesky(gram)?.as_ref(), basis.as_mut(), false);
    let mut w = Mat::<f64>::identity(n, n);
    gemm(w.as_mut(), Accum::Add, basis.transpose(), basis.as_ref(), -2.0);
    let mut step = vec![0.0; symmetric_len(n)];
    from_symmetric(&w, &mut step);
    point.apply_scales(&mut step, 1);
    Some(step)
}

/// Whether each learned metric still predicts a probe well enough to be kept as it is.
pub(crate) fn still_predicts(
    task: &Task<'_>,
    position: &Position,
    here: &Evaluation,
    metric: &Preconditioner,
    random: &mut Random,
) -> bool {
    let mut prober = Prober::new(task, position, here, random);
    position.points.iter().enumerate().all(|(index, point)| match point {
        Point::Symplectic(matrix) if metric.has(index, Source::Learned) => {
            prober.probe_at_random(index).is_some_and(|Response { probe, .. }| {
                metric.weights(index).map_or_else(
                    || probe.miss(&matrix.metric).overall,
                    |weights| weights.miss(&probe),
                ) <= OWN_MISS
            })
        }
        _ => true,
    })
}

/// Finds each variable's metric: the loss's own, or a learned one, or that of its set.
pub(crate) fn learn(
    task: &Task<'_>,
    position: &Position,
    here: &Evaluation,
    effort: Effort,
    random: &mut Random,
) -> Lesson {
    let balanced = |point: &Point| match point {
        Point::Symplectic(_) => point.at(point.value().clone()).unwrap_or_else(|| point.clone()),
        _ => point.clone(),
    };
    let own = |index: usize, point: &Point| match point {
        Point::Symplectic(matrix) if task.constraints.is_none() => {
            adopt(matrix, task.loss.metric(index, point.value().as_ref())?, Source::Own)
        }
        _ => None,
    };
    let mut lesson = Lesson {
        position: position.clone(),
        metric: Preconditioner::natural(position),
        variation: None,
        retry: usize::MAX,
    };
    let mut open = Vec::new();
    for (index, point) in position.points.iter().enumerate() {
        match own(index, point) {
            Some(found) => (lesson.position.points[index], lesson.metric.blocks[index]) = found,
            None => {
                lesson.position.points[index] = balanced(point);
                open.push(index);
            }
        }
    }
    let probed = lesson.position.clone();
    let mut prober = Prober::new(task, &probed, here, random);
    let (parts, mut curvatures) = (probed.parts().collect::<Vec<_>>(), Vec::new());
    if open.len() > MOST_PROBED {
        lesson.variation = prober.variation_of_all();
        let own = |index: usize| {
            (index, prober.curvature(parts[index].clone(), lesson.variation.as_deref()))
        };
        curvatures.extend(open.drain(..).map(own));
    }
    for index in open {
        let response = prober.probe_at_random(index);
        let variation = response.as_ref().and_then(|found| prober.variation(found));
        curvatures.push((index, prober.curvature(parts[index].clone(), variation.as_deref())));
        let probe = response.map(|found| found.probe);
        let Some(variation) = variation else { continue };
        axpy(lesson.variation.get_or_insert_with(|| vec![0.0; variation.len()]), 1.0, &variation);

        let (Point::Symplectic(matrix), Some(probe)) = (&probed.points[index], probe) else {
            continue;
        };
        if !task.takes_two_sided_metrics() {
            continue;
        }
        let (n, m) = matrix.x.shape();
        // A tall matrix whose loss looks like an energy pays for its dense A once the run has cost half as much.
        let wants_rows = n > m && n <= MOST_ROWS && probe.asymmetry() <= EXACT;
        let tested = prober.tested_metric(index, probe, effort);
        let retry = match tested.and_then(|tested| {
            Some((adopt(matrix, tested.metric.clone(), Source::Learned)?, tested))
        }) {
            Some((found, tested)) => {
                lesson.metric.weights[index] = tested.weights;
                lesson.metric.is_rough |= tested.miss > ROUGH || position.points.len() > 1;
                (lesson.position.points[index], lesson.metric.blocks[index]) = found;
                RELEARN
            }
            None if wants_rows => (n / m + 2).div_ceil(2),
            None => SLOW,
        };
        lesson.retry = lesson.retry.min(retry);
    }
    // A variable that only constraints depend on is as stiff as the stiffest, whatever the loss's unit.
    let known = curvatures.iter().map(|&(_, own)| own).filter(|own| own.is_normal());
    let largest = known.reduce(f64::max).unwrap_or(1.0);
    for (index, curvature) in curvatures {
        if let Block::Natural { weight } = &mut lesson.metric.blocks[index] {
            *weight = if curvature.is_normal() { curvature } else { largest }.sqrt().recip();
        }
    }
    lesson
}
