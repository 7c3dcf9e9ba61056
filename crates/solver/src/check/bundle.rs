//! Kinks. No gradient vanishes at a minimum there, but those nearby surround zero.
//!
//! Each gradient gᵢ comes with its linearization error eᵢ: how far its tangent plane misses the loss
//! at the point. A convex combination with a short Σλᵢgᵢ and a small Σλᵢeᵢ shows that nothing nearby
//! is lower. If there is none, the best one gives a step, which either leads lower or finds a further
//! gradient. That is a *null step* of the proximal bundle method (Kiwiel, 1990).

use std::rc::Rc;

use symparam_core::Random;
use symparam_core::linalg::{dot, inner, norm};

use super::Objection;
use super::neighbourhood::{Miss, Neighbourhood, negligible};
use crate::ending::Finding;
use crate::feasible::{Normal, Program, Vector, combination};
use crate::iterate::Iterate;
use crate::loss::{Evaluation, Task};
use crate::space::{Coordinates, Position, Relative};
use crate::trail::bundle_size;

/// The relative distance within which a gradient of the trail counts.
const NEARBY: f64 = 1e-5;
/// The share of the point's own gradient that a combination may leave (Lewis and Overton, 2013).
const SHORT: f64 = 1e-6;
/// A step is tried where it promises this many times the negligible decrease.
const VISIBLE: f64 = 4.0;
/// Differences prove this many times less, and are taken this many times as far out again.
const BLUR: f64 = 30.0;
/// The relative error of differences whose interval a kink has shrunk.
const INACCURACY: f64 = 1e-2;
/// The most work of the null steps' quadratic programs: their number cubed, times the dimension.
const WORK: f64 = 1e10;

/// One term of a combination.
struct Cut {
    vector: Vector,
    error: f64,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Gradient,
    /// The outward normal of a bound or of a constraint, whose error is the gap to that.
    Inequality,
    Equality,
}

pub(super) struct Bundle {
    cuts: Vec<Cut>,
    dimension: usize,
    /// So many of the first ones were in the last combination.
    used: usize,
    /// The norm of the point's own gradient.
    slope: f64,
    /// The relative error of the gradients.
    inaccuracy: f64,
}

impl Bundle {
    /// The point's own gradient, and the normals of what lies near it.
    fn new(task: &Task<'_>, here: &Iterate) -> Self {
        let (position, slope) = (&here.position, norm(&here.gradient));
        let mut cuts = Vec::new();
        let scales = position.scales();
        for (at, sign, gap) in
            position.gaps().into_iter().filter(|&(at, _, gap)| gap < NEARBY * scales[at])
        {
            let (vector, error) = (Vector::Single(at, -slope * sign), slope * gap / scales[at]);
            cuts.push(Cut { vector, error, kind: Kind::Inequality });
        }
        if let Some((constraints, rows)) =
            task.constraints.as_ref().zip(here.evaluation.constraints.as_ref())
        {
            for (row, gradient) in rows.gradients.iter().enumerate() {
                let (gap, kind) = if constraints.is_equality(row) {
                    (0.0, Kind::Equality)
                } else {
                    (rows.values[row], Kind::Inequality)
                };
                let mut inward = position.pull(gradient);
                Relative.whiten(position, &mut inward);
                let length = norm(&inward);
                if gap < NEARBY * length {
                    inward.iter_mut().for_each(|entry| *entry *= -slope / length);
                    let error = slope * gap.max(0.0) / length;
                    cuts.push(Cut { vector: Vector::Dense(inward), error, kind });
                }
            }
        }
        let mut bundle = Self { cuts, dimension: scales.len(), used: 0, slope, inaccuracy: 0.0 };
        bundle.add(here, here);
        bundle
    }

    /// The same with the gradients that the trail has near the point.
    pub fn along_trail(task: &Task<'_>, here: &Iterate) -> Self {
        let mut bundle = Self::new(task, here);
        for (position, evaluation) in task.trail.entries().iter() {
            let near = (here.position.distance(position) <= NEARBY)
                .then(|| here.position.beside(position.to_values()));
            if let Some(there) =
                near.flatten().and_then(|at| Iterate::new(task, &Relative, at, evaluation.clone()))
            {
                bundle.add(here, &there);
            }
        }
        bundle
    }

    /// Adds the gradient of the loss at a point, and that of the Lagrangian where something binds there.
    /// The first holds on both sides of a constraint, and the second follows its curvature.
    fn add(&mut self, here: &Iterate, there: &Iterate) {
        let mut of_loss = there.position.pull(&there.evaluation.gradients);
        Relative.whiten(&there.position, &mut of_loss);
        let rows = there.evaluation.constraints.iter().flat_map(|rows| &rows.values);
        let slack: f64 =
            rows.zip(&there.face.multipliers).map(|(value, multiplier)| value * multiplier).sum();
        let of_lagrangian =
            (of_loss != there.gradient).then(|| (there.gradient.clone(), there.loss() - slack));
        for (vector, value) in of_lagrangian.into_iter().chain([(of_loss, there.loss())]) {
            let mut plain = vector.clone();
            there.position.apply_scales(&mut plain, -1);
            let ends = here.position.points.iter().zip(&there.position.points);
            let changes = there.position.lower(&plain).into_iter().zip(ends);
            let change: f64 = changes
                .map(|(slope, (to, from))| inner(&slope, &(to.value() - from.value())))
                .sum();
            let unsure = self.inaccuracy * self.slope * here.position.distance(&there.position);
            let error = ((here.loss() - value - change).abs() - unsure).max(0.0);
            self.cuts.push(Cut { vector: Vector::Dense(vector), error, kind: Kind::Gradient });
        }
    }

    /// A step that promises a visible decrease by all the tangent planes, if there is one. A gradient
    /// of the norm `level` promises nothing.
    ///
    /// The weights minimize ½t·‖Σλᵢgᵢ‖² + Σλᵢeᵢ, where t makes a short gradient worth a negligible
    /// error. A further coordinate of 1 holds the sum of the gradients' weights near 1.
    pub fn aggregate(&mut self, negligible: f64, level: f64) -> Option<Vec<f64>> {
        let short = SHORT.max(level / self.slope);
        let one = |cut: &Cut| f64::from(cut.kind == Kind::Gradient);
        let normal = |cut: &Cut| Normal {
            vector: match &cut.vector {
                Vector::Dense(all) => Vector::Dense(
                    all.iter().map(|entry| entry / self.slope).chain([one(cut)]).collect(),
                ),
                Vector::Single(at, entry) => Vector::Single(*at, entry / self.slope),
            },
            is_equality: cut.kind == Kind::Equality,
        };
        let normals: Vec<Normal> = self.cuts.iter().map(normal).collect();
        let costs: Vec<f64> = self
            .cuts
            .iter()
            .map(|cut| one(cut) - (short * short * cut.error / negligible).min(0.5))
            .collect();
        let (weights, _) = Program::new(&normals, &costs, self.dimension + 1).solve(0..self.used);
        let mut gradient = combination(&normals, &weights, self.dimension + 1);
        let sum = gradient.remove(self.dimension);
        gradient.iter_mut().for_each(|entry| *entry /= sum * short);
        let mut weighted: Vec<(Cut, f64)> =
            std::mem::take(&mut self.cuts).into_iter().zip(weights).collect();
        let error: f64 =
            weighted.iter().map(|(cut, weight)| weight / sum * cut.error / negligible).sum();
        weighted.sort_by_key(|(_, weight)| *weight == 0.0);
        self.used = weighted.partition_point(|(_, weight)| *weight != 0.0);
        self.cuts = weighted.into_iter().map(|(cut, _)| cut).collect();

        let promised = dot(&gradient, &gradient) + error;
        let length = -VISIBLE / promised * negligible / (short * self.slope);
        (promised > VISIBLE || promised.is_nan())
            .then(|| gradient.iter().map(|entry| length * entry).collect())
    }
}

/// Takes null steps until the gradients surround zero.
///
/// Differences across a kink are the gradient of no side. So they are taken farther out and a little
/// aside, as in gradient sampling (Burke, Lewis and Overton, 2005), and prove correspondingly less.
pub(super) fn null_steps(
    around: &Neighbourhood<'_, '_>,
    mut bundle: Bundle,
    random: &mut Random,
) -> Result<(), Objection> {
    // What holds the point back under its own gradient may not under the others.
    let mut around = around.clone();
    around.here.face.release();
    let (here, is_blurred) = (&around.here, around.task.loss.is_differenced());
    let negligible = around.negligible() * if is_blurred { BLUR } else { 1.0 };
    if is_blurred {
        bundle = Bundle { inaccuracy: INACCURACY, ..Bundle::new(around.task, here) };
        bundle
            .cuts
            .iter_mut()
            .filter(|cut| cut.kind == Kind::Gradient)
            .for_each(|cut| cut.error = negligible / SHORT);
    }
    let dimension = here.gradient.len();
    for _ in 0..(2 * bundle_size(dimension)).min((WORK / dimension as f64).cbrt() as usize) {
        let Some(mut step) = bundle.aggregate(negligible, around.level()) else { return Ok(()) };
        if is_blurred {
            around.search(&step, around.negligible() * VISIBLE)?;
            let (length, radius) = (norm(&step), BLUR * negligible / bundle.slope);
            let aside = 0.1 * radius / (step.len() as f64).sqrt();
            step.iter_mut().for_each(|entry| {
                *entry = *entry * (radius / length).max(1.0) + aside * random.normal()
            });
        }
        match around.iterate(&step, 1.0) {
            Ok(there) => {
                around.refute(&step, 1.0, (there.position.clone(), there.loss() - here.loss()))?;
                bundle.add(here, &there);
            }
            Err(Miss::Undefined) => return Err(Objection::Other(Finding::Undefined)),
            Err(Miss::Infeasible) => break,
        }
    }
    Err(Objection::Other(Finding::Undecided))
}

/// Whether the gradients of the trail already surround zero at this point. It costs no evaluation.
pub(crate) fn surrounds_zero(
    task: &Task<'_>,
    position: &Position,
    evaluation: &Rc<Evaluation>,
) -> bool {
    let position = position.at(position.to_values());
    let here = position.and_then(|at| Iterate::new(task, &Relative, at, evaluation.clone()));
    here.is_some_and(|here| {
        let mut bundle = Bundle::along_trail(task, &here);
        bundle.aggregate(negligible(task, &here, bundle.slope), 0.0).is_none()
    })
}
