//! When a method sees nothing left to gain. Every figure is a ratio, so that nothing depends on the
//! scale of the loss or on the units of the matrix.

use symparam_core::linalg::dot;

use crate::archive::Archive;
use crate::direction::Proposal;
use crate::landscape::{Iterate, Landscape};

/// A distance of this many roundings is the floor.
const FLOOR: f64 = 64.0;
/// Unless the user sets a tolerance, a point is right if its relative error is the precision to this
/// power: 1e-10 in f64.
pub(crate) const TOLERANCE: f64 = 0.64;
/// A gradient that falls to this share in one step is progress, whatever the loss shows.
const PROGRESS: f64 = 0.3;
/// The steps without a visible fall and without a smaller gradient, after which a method is at rest:
/// if its model puts the minimum near, and if it does not, as in a flat valley or under noise.
const IDLE_STEPS: (usize, usize) = (4, 20);

/// What a method's model says of the way that is left.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Estimate {
    /// The fall of the loss on it.
    pub fall: f64,
    /// Its length relative to the point, in the metric.
    distance: f64,
    /// The same in balanced units, where that can matter: a metric may hide small entries.
    size: f64,
    is_level: bool,
    /// The fall that noise would hide, and that which the digits of the loss would.
    noise: f64,
    last_digit: f64,
    precision: f64,
    tolerance: Option<f64>,
}

impl Estimate {
    pub fn of(
        proposal: &Proposal,
        landscape: &Landscape<'_>,
        here: &Iterate,
        tolerance: Option<f64>,
    ) -> Self {
        let (metric, position) = (&landscape.metric, &here.position);
        let (fall, precision) = (proposal.fall(here), landscape.task.loss.precision());
        let size = || position.size(&metric.plain(position, &proposal.step));
        let (distance, size) = if metric.is_natural() {
            let size = size();
            (size, size)
        } else {
            let distance = (2.0 * fall * proposal.scale).sqrt() / metric.extent(position);
            // The size costs two products, and is left out while the end is far.
            let is_near = distance <= precision.sqrt().max(tolerance.unwrap_or(0.0));
            (distance, if is_near { size() } else { f64::INFINITY })
        };
        let noise = landscape.noise(here);
        // In a flat valley the model's step stays long, but the gradient shows that its floor is reached.
        // That is no floor where the loss itself is small, and would still lose digits.
        let is_level = fall <= noise.min(precision.sqrt() * here.loss().abs()) && {
            let slope = dot(&landscape.preconditioned_gradient(here), &here.gradient).sqrt();
            slope <= precision.powf(TOLERANCE) * metric.extent(position) && !metric.is_natural()
        };
        let last_digit = 0.25 * precision * here.loss().abs();
        Self { fall, distance, size, is_level, noise, last_digit, precision, tolerance }
    }

    fn is_within(&self, distance: f64) -> bool {
        self.distance <= distance && self.size <= distance.sqrt()
    }

    /// Whether the user's tolerance is met.
    pub fn is_tolerated(&self) -> bool {
        self.tolerance.is_some_and(|tolerance| self.is_within(tolerance))
    }

    /// Whether the distance is within this many times the floor, or within the user's tolerance.
    pub fn is_at_floor(&self, margin: f64) -> bool {
        match self.tolerance {
            Some(tolerance) => self.is_within(tolerance),
            None => self.is_within(margin * FLOOR * self.precision),
        }
    }

    /// Whether half of the point's digits are right, and the loss could not show any more of them.
    pub fn is_invisible(&self) -> bool {
        self.tolerance.is_none()
            && self.is_within(self.precision.sqrt())
            && self.fall <= self.last_digit
    }
}

/// The test for a run that goes on.
#[derive(Debug, Clone)]
pub(crate) struct Rest {
    last_gradient: f64,
    /// The least gradient norm since the predicted fall sank into the noise, and the steps since that.
    least_gradient: f64,
    idle: usize,
}

impl Default for Rest {
    fn default() -> Self {
        Self { last_gradient: 0.0, least_gradient: f64::INFINITY, idle: 0 }
    }
}

impl Rest {
    /// To be asked once at each iterate.
    pub fn is_reached(&mut self, estimate: &Estimate, gradient_norm: f64) -> bool {
        let is_quick = gradient_norm < PROGRESS * self.last_gradient;
        self.last_gradient = gradient_norm;
        if estimate.fall > estimate.noise {
            self.least_gradient = f64::INFINITY;
            self.idle = 0;
        } else if gradient_norm < self.least_gradient {
            self.least_gradient = gradient_norm;
            self.idle = 0;
        } else {
            self.idle += 1;
        }
        let is_near = estimate.is_level || estimate.distance <= estimate.precision.sqrt();
        estimate.is_at_floor(1.0)
            || (estimate.is_invisible()
                && (!is_quick || estimate.is_within(estimate.precision.powf(TOLERANCE))))
            || self.idle >= if is_near { IDLE_STEPS.0 } else { IDLE_STEPS.1 }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("rest.last_gradient", &mut self.last_gradient);
        archive.number("rest.least_gradient", &mut self.least_gradient);
        archive.count("rest.idle", &mut self.idle);
    }
}
