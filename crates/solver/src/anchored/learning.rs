//! The metric of an objective that names none.

use faer::{Mat, Scale};
use symparam::Random;

use super::AnchoredSurface;
use super::hessian::Hessian;
use crate::geometry::{Frame, Learned, PROBES, Point};
use crate::surface::Surface;

/// The step at which the metric is first measured anew. The interval then doubles.
const RELEARN: usize = 15;
/// The metric is raised until the set's own curvature is at most this many times as large.
const SOFTEST: f64 = 10.0;
/// The most rows of a few columns whose dense A is worth its eigenproblems.
const DENSE: usize = 512;
/// The random stream of the first probes.
const STREAM: u64 = 3 << 32;

impl AnchoredSurface<'_> {
    /// Whether the metric is to be learned now. A learning rate must keep its meaning, so SGD
    /// learns none.
    pub(super) fn is_due_to_learn(&self) -> bool {
        let is_due = self.steps == 0
            || (self.steps.is_multiple_of(RELEARN) && (self.steps / RELEARN).is_power_of_two());
        is_due
            && !self.optimizer.is_first_order()
            && self.own_metric(self.here.point.x.as_ref()).is_none()
    }

    /// The gradient differences to take. For a dense A their columns must span the space, which a
    /// few columns pay for once the run has cost half as much.
    fn probes(&self) -> usize {
        let (n, m) = self.here.point.x.shape();
        let enough = n / m + PROBES - 1;
        if n <= DENSE && enough <= 2 * self.evaluations { enough } else { PROBES }
    }

    /// Takes this metric in place of the objective's, with its frame and the gradient in that.
    fn adopt(&mut self, learned: &Learned) -> Option<()> {
        let metric = learned.metric();
        let point = Point::new(self.here.point.x.clone(), metric.clone())?;
        (self.frame, self.here.point) = (Frame::at(&point)?, point);
        (self.learned, self.bend) = (Some(metric), None);
        self.gradient = self.framed(&self.here.ambient);
        Some(())
    }

    /// About the largest ratio of the set's own curvature to the metric, by power iteration.
    fn softness(&mut self, random: &mut Random) -> f64 {
        let (mut vector, mut ratio) = (self.scatter(random), 0.0);
        for _ in 0..PROBES {
            let (length, step) =
                (self.square(&vector).sqrt(), self.here.point.push(&self.plain(&vector)));
            vector = self.bent(&step, Mat::zeros(step.nrows(), step.ncols()), true);
            self.precondition(&mut [&mut vector]);
            ratio = if length > 0.0 { self.square(&vector).sqrt() / length } else { 0.0 };
        }
        ratio
    }

    /// Learns the metric from gradients at nearby points of the set. The set's own curvature is its
    /// floor, and all that a linear loss has.
    pub(super) fn learn(&mut self) {
        let mut random = Random::stream(self.seed, STREAM + self.steps as u64);
        self.survey();
        if self.learned.is_none() {
            self.hessian =
                Hessian::Untested([self.here.point.x.clone(), self.here.ambient.clone()]);
            self.adopt(&Learned::of_units(&self.units));
        }
        let mut samples = [Vec::new(), Vec::new()];
        for _ in 0..self.probes() {
            let step = self.scatter(&mut random);
            // The cube root of ε leaves both rounding and the third derivative small.
            let length = f64::EPSILON.cbrt() / self.reach(&step);
            let near = self.here.point.cayley(&self.plain(&step), length, &self.units[1]).0;
            let change = (self.ambient(&near).1 - &self.here.ambient) * Scale(0.5);
            if change.is_all_finite() && near.is_all_finite() {
                samples[0].push(near - &self.here.point.x);
                samples[1].push(change);
            }
        }
        let fitted = if samples[0].is_empty() {
            Learned::of_units(&self.units)
        } else {
            Learned::fit(samples)
        };
        let (mut share, mut softness) = (f64::EPSILON.powi(2), 0.0);
        while self.adopt(&fitted.floored(share, &self.units, 1.0)).is_none_or(|()| {
            softness = self.softness(&mut random);
            softness > SOFTEST
        }) && share < 1.0
        {
            share = (share * SOFTEST.powi(2)).max(f64::EPSILON);
        }
        self.adopt(&fitted.floored(share, &self.units, (softness / SOFTEST).max(1.0)));
        self.survey();
    }
}
