//! The loss around the point that is checked. Steps are in relative coordinates.

use std::rc::Rc;

use faer::Mat;
use symparam_core::linalg::{axpy, dot, largest, norm};

use super::Objection;
use crate::feasible::Linearized;
use crate::iterate::{Iterate, ROUNDING_MARGIN};
use crate::loss::{Evaluation, Task};
use crate::noise::deviations;
use crate::space::{Coordinates, Position, Relative, Way, times};

/// A decrease by the precision to this power, as a share of the loss, is negligible: 2.6e-12 in f64.
const NEGLIGIBLE: f64 = 0.74;
/// So is that over a step of this many roundings.
const FLOOR: f64 = 256.0;
/// And so is one within this many standard deviations of the noise.
const DEVIATIONS: f64 = 5.0;
/// Without a tolerance, a relative distance of the precision to this power is tolerated: 1e-10 in f64.
const TOLERANCE: f64 = 0.64;
/// For that distance, a number that has come near zero counts as this share of its scale.
const NEAR_ZERO: f64 = 1e-3;
/// The softest curvature that is reckoned with before any is measured, as a share of the loss.
const SOFTEST: f64 = 1e-4;
/// The calls at one point whose mean stands for a random loss.
const SAMPLES: usize = 100;
/// What is left to gain at a minimum may be this many times what one step of the check can show.
const MARGIN: f64 = 1e3;
/// A kink shows over a step that is this many times as long as that of a difference.
const BEYOND: f64 = 100.0;
/// Lengths grow and shrink by this factor.
const FACTOR: f64 = 4.0;
/// Enough such factors to lead from rounding to 1.
const TRIALS: i32 = 28;
/// The lengths of `wander`, from about a thousandth. None is 1, which would take a number to zero.
const WANDERS: [f64; 6] = [9e-4, 3.5e-3, 0.014, 0.056, 0.225, 0.9];

/// Why a step leads to no point.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Miss {
    Undefined,
    /// The restoration has failed.
    Infeasible,
}

/// The decrease that is negligible for a loss which varies by `range` over a step of the size 1.
pub(super) fn negligible(task: &Task<'_>, here: &Iterate, range: f64) -> f64 {
    let share = task.loss.precision().powf(NEGLIGIBLE);
    (share * here.loss().abs().min(range)).max(ROUNDING_MARGIN * here.rounding)
}

#[derive(Clone)]
pub(super) struct Neighbourhood<'a, 't> {
    pub task: &'a Task<'t>,
    pub here: Iterate,
    /// That along a random step.
    pub curvature: f64,
    tolerance: Option<f64>,
    first_loss: f64,
    /// The standard deviation of the loss, once it is measured.
    deviation: Option<f64>,
    is_random: bool,
}

impl<'a, 't> Neighbourhood<'a, 't> {
    /// Around an iterate, in the coordinates of another position with its values.
    pub fn new(
        task: &'a Task<'t>,
        here: Iterate,
        position: Position,
        tolerance: Option<f64>,
        first_loss: f64,
    ) -> Self {
        let around = Self {
            task,
            here,
            tolerance,
            first_loss,
            curvature: 0.0,
            deviation: None,
            is_random: false,
        };
        let is_scaled = position.numbers().next().is_some();
        if is_scaled { around.restated(position) } else { around }
    }

    pub fn restated(&self, position: Position) -> Self {
        let here = Iterate::new(self.task, &Relative, position, self.here.evaluation.clone());
        Self { here: here.unwrap_or_else(|| self.here.clone()), ..*self }
    }

    pub fn noise(&self) -> f64 {
        DEVIATIONS * self.deviation.unwrap_or(0.0)
    }

    pub fn mean(&self) -> Option<f64> {
        self.is_random.then(|| self.here.loss())
    }

    /// The length of a step that has the size 1 in every variable.
    fn extent(&self) -> f64 {
        norm(&self.here.position.points.iter().map(|point| point.extent()).collect::<Vec<_>>())
    }

    /// A point must be lower by more than this to refute.
    pub fn negligible(&self) -> f64 {
        let near = FLOOR * self.task.loss.precision() * self.extent();
        negligible(self.task, &self.here, self.curvature)
            .max(self.curvature * near * near)
            .max(self.noise())
    }

    /// The most by which the losses of two points may differ that both pass for one minimum.
    pub fn resolution(&self) -> f64 {
        let precision = self.task.loss.precision();
        let near = precision.powf(TOLERANCE) * self.extent();
        let exact =
            negligible(self.task, &self.here, self.curvature).max(self.curvature * near * near);
        // The minimum may be as far off as the tolerance, or as differences blur a kink.
        let share = self.noise() / self.here.loss().abs().max(self.gained());
        let blur =
            if self.task.is_differenced() { share.max(precision).min(1e-6).cbrt() } else { 0.0 };
        let mut slopes = self.here.gradient.clone();
        for (at, free, place) in self.here.position.numbers() {
            slopes[at] *= (free.number(place).abs() / free.scales[place]).max(1.0);
        }
        let tolerated = FACTOR * self.tolerance.unwrap_or(0.0) * self.extent() * norm(&slopes);
        MARGIN * exact + tolerated.max(blur * norm(&self.here.gradient)).max(FACTOR * self.noise())
    }

    /// The norm of a gradient that promises nothing: under the softest curvature, as rounding, or within
    /// the tolerance.
    pub fn level(&self) -> f64 {
        let size = self.here.loss().abs().min(self.curvature);
        let rounding = 16.0 * self.task.loss.precision() * self.curvature;
        let unresolved = rounding.max(self.tolerance.unwrap_or(0.0) * size) * self.extent();
        ((2.0 * self.negligible()).sqrt() * (SOFTEST * size).sqrt()).max(unresolved)
    }

    pub fn is_level(&self) -> bool {
        let mut gradient = self.here.gradient.clone();
        self.here.face.project(&mut gradient);
        norm(&gradient) <= self.level() || self.is_fitted()
    }

    /// Whether no change that the Jacobian of a fit allows would take more than a negligible part out of its
    /// residuals. That costs no call, where Newton's step takes a Jacobian for each product.
    fn is_fitted(&self) -> bool {
        let Some(fit) = &self.here.evaluation.fit else { return false };
        let is_free = |&(_, at): &(usize, usize)| !self.here.face.pinned.contains(&at);
        let pairs =
            fit.tangents.parts().flat_map(|(_, vectors, coordinates)| vectors.zip(coordinates));
        let free: Vec<usize> = pairs.filter(is_free).map(|(column, _)| column).collect();
        let columns =
            Mat::from_fn(fit.residuals.len(), free.len(), |i, j| fit.jacobian[(i, free[j])]);
        let within = times(columns.qr().compute_thin_Q().transpose(), &fit.residuals);
        0.5 * norm(&within).powi(2) <= self.negligible()
    }

    /// Whether these positions are within the tolerance, with each number relative to its own size. The
    /// default tolerance also needs the decrease to be negligible beside what the run has gained, since
    /// a minimum may be narrow and far from zero.
    pub fn is_tolerated(&self, others: [&Position; 2], decrease: f64) -> bool {
        let (position, precision) = (&self.here.position, self.task.loss.precision());
        let mut sizes = position.scales();
        position.numbers().for_each(|(at, ..)| sizes[at] *= NEAR_ZERO);
        let by_default = (decrease <= precision.powf(NEGLIGIBLE) * self.gained())
            .then(|| precision.powf(TOLERANCE));
        let is_within = |tolerance: f64| {
            others.iter().all(|other| position.with_scales(&sizes).distance(other) <= tolerance)
        };
        self.tolerance.or(by_default).is_some_and(is_within)
    }

    /// By how much the loss is lower than at the start.
    pub fn gained(&self) -> f64 {
        self.first_loss - self.here.loss()
    }

    /// The step for a difference of gradients, which balances their error against truncation.
    fn spacing(&self) -> f64 {
        let error = self.deviation.map_or(0.0, |deviation| deviation / self.curvature);
        let share = error.max(self.task.loss.precision()).min(1e-3);
        if self.task.is_differenced() { share.cbrt() } else { share.sqrt() }
    }

    /// The product of the Lagrangian's Hessian with a unit vector.
    pub fn hessian_times(&self, vector: &[f64]) -> Option<Vec<f64>> {
        self.hessian_over(vector, self.spacing())
    }

    /// The curvature along a unit vector over a longer step, if the loss is noisy. The jump of the gradient
    /// at a kink passes for a curvature that falls with the length of the step.
    pub fn curvature_beyond_kinks(&self, vector: &[f64]) -> Option<f64> {
        let length = self.deviation.map(|_| (BEYOND * self.spacing()).min(WANDERS[2]))?;
        let image = (length > self.spacing()).then(|| self.hessian_over(vector, length))??;
        Some(dot(vector, &image).abs())
    }

    fn hessian_over(&self, vector: &[f64], spacing: f64) -> Option<Vec<f64>> {
        [spacing, -spacing].into_iter().find_map(|length| {
            let mut image = self.iterate(vector, length).ok()?.gradient;
            axpy(&mut image, -1.0, &self.here.gradient);
            image.iter_mut().for_each(|entry| *entry /= length);
            self.here.face.project(&mut image);
            Some(image)
        })
    }

    /// Measures the noise of the loss, once. Says whether that has made more decreases negligible.
    pub fn measure_noise(&mut self, direction: &[f64]) -> bool {
        if self.deviation.is_some() {
            return false;
        }
        let (task, here, before) = (self.task, &self.here, self.negligible());
        let twice = [(); 2].map(|()| task.value(&here.position));
        self.is_random = (twice[0] - twice[1]).abs() > before;
        if self.is_random {
            let mut values: Vec<f64> = (0..SAMPLES).map(|_| task.value(&here.position)).collect();
            values.retain(|value| value.is_finite());
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            values.iter_mut().for_each(|value| *value -= mean);
            self.deviation = Some(norm(&values) / (values.len() as f64).sqrt());
            let Evaluation { gradients, constraints, .. } = &*here.evaluation;
            let evaluation = Evaluation {
                constraints: constraints.clone(),
                ..Evaluation::new(mean, gradients.clone())
            };
            self.here.evaluation =
                if mean.is_finite() { Rc::new(evaluation) } else { here.evaluation.clone() };
        } else {
            // The noise of a sum of squares is that of each residual, times that residual.
            let residuals = here.evaluation.fit.as_ref().map(|fit| &fit.residuals);
            let parts = |at: &Position| task.residuals(at).unwrap_or_else(|| vec![task.value(at)]);
            let mut found =
                deviations(&parts, &here.position, residuals.map_or(&twice[..1], Vec::as_slice));
            found
                .iter_mut()
                .zip(residuals.into_iter().flatten())
                .for_each(|(own, residual)| *own *= residual.abs() + *own);
            self.deviation = Some(norm(&found));
        }
        let is_noisy = self.noise() > before;
        // Over a short step, the noise of the gradient passes for curvature. Each pass lengthens the step.
        let unit: Vec<f64> = direction.iter().map(|entry| entry / norm(direction)).collect();
        for _ in 0..if is_noisy { 3 } else { 0 } {
            let found = self.hessian_times(&unit).map_or(0.0, |image| norm(&image));
            self.curvature = self.curvature.min(found.max(norm(&self.here.gradient)));
        }
        is_noisy
    }

    /// The feasible position that a multiple of a step leads to.
    pub fn reach(&self, step: &[f64], length: f64) -> Result<(Position, Option<Linearized>), Miss> {
        let position = &self.here.position;
        let reached = position.retract(&Relative.plain(position, step), length, Way::PLAIN);
        self.here
            .restore(self.task, &Relative, reached.ok_or(Miss::Undefined)?)
            .ok_or(Miss::Infeasible)
    }

    /// The same with its loss and gradient.
    pub fn iterate(&self, step: &[f64], length: f64) -> Result<Iterate, Miss> {
        Iterate::evaluate(self.task, &Relative, self.reach(step, length)?).ok_or(Miss::Undefined)
    }

    /// The same with the rise of the loss alone.
    fn rise(&self, step: &[f64], length: f64) -> Option<(Position, f64)> {
        let (position, _) = self.reach(step, length).ok()?;
        let rise = self.task.value(&position) - self.here.loss();
        rise.is_finite().then_some((position, rise))
    }

    /// Objects if the point at this length is lower. It then goes on along the step while the loss falls.
    pub fn refute(
        &self,
        step: &[f64],
        mut length: f64,
        mut found: (Position, f64),
    ) -> Result<(), Objection> {
        if found.1 >= -self.negligible() {
            return Ok(());
        }
        for _ in 0..TRIALS {
            length *= FACTOR;
            let is_near = (length * largest(step.iter().copied())).abs() <= 1.0;
            match is_near.then(|| self.rise(step, length)).flatten() {
                Some(further) if further.1 < found.1 => found = further,
                _ => break,
            }
        }
        Err(Objection::Lower(found.0))
    }

    /// Searches back along a step, as long as its share of the predicted decrease could show.
    pub fn search(&self, step: &[f64], predicted: f64) -> Result<(), Objection> {
        let lengths = (0..TRIALS).map(|trial| FACTOR.powi(-trial));
        for length in lengths
            .take_while(|length| predicted * length * (2.0 - length) > 2.0 * self.negligible())
        {
            if let Some(found) = self.rise(step, length) {
                self.refute(step, length, found)?;
            }
        }
        Ok(())
    }

    /// Takes ever longer steps to either side, until the loss rises. Says whether it has.
    pub fn wander(&self, mut direction: Vec<f64>) -> Result<bool, Objection> {
        self.here.face.project(&mut direction);
        let (longest, mut has_risen) = (largest(direction.iter().copied()), false);
        for side in [1.0, -1.0].into_iter().filter(|_| longest > f64::EPSILON.sqrt()) {
            for length in WANDERS.map(|length| side * length / longest) {
                let Some(found) = self.rise(&direction, length) else { break };
                if found.1 > self.negligible() {
                    has_risen = true;
                    break;
                }
                self.refute(&direction, length, found)?;
            }
        }
        Ok(has_risen)
    }
}
