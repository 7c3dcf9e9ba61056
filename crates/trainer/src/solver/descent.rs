//! A surface and an optimizer as the loop's stepper: it leaves saddles and recognizes the floor.

use faer::Mat;
use symparam::linalg::{axpy, norm};
use symparam::{Params, Random, Set};
use symparam_objectives::Objective;

use super::anchored::AnchoredSurface;
use super::first_order::FirstOrder;
use super::lbfgs::Lbfgs;
use super::shear::ShearSurface;
use super::start::{Start, place_random};
use super::stationarity::{Stationarity, inverse_curvature};
use super::surface::{Surface, Value};
use crate::archive::Archive;
use crate::driver::{Reading, Stepper};
use crate::settings::Plan;
use crate::{Chart, Error, Optimizer, Result, Stop};

/// The relative distance at which anchored L-BFGS is done: a few dozen roundings.
const FLOOR: f64 = 1e-14;
/// The same for the other methods, whose own rounding is larger.
const COARSE_FLOOR: f64 = 1e-12;
/// A run that can make no step at this distance has met the floor of a badly scaled problem.
const STUCK_FLOOR: f64 = 1e-8;
/// A run that ends with its budget at this distance has converged all the same.
const BUDGET_FLOOR: f64 = 1e-10;
/// So has either, if less than this share of the loss is left to gain.
const NEGLIGIBLE_GAIN: f64 = 1e-13;
/// Steps at the floor without a smaller gradient, after which L-BFGS gives up.
const IDLE_STEPS: usize = 4;
/// A gradient that falls to this share in one step is worth another, whatever the loss shows.
const RAPID: f64 = 0.3;
/// Stationarity costs a decomposition, and is measured when the gradient has fallen to this share.
const CHECK_INTERVAL: f64 = 0.1;
/// A start whose gradient explains less than this share of the loss may be a saddle.
const SADDLE_GAIN: f64 = 1e-10;
/// The length of the random step off such a start, in the chart's coordinates.
const KICK: f64 = 0.3;
/// The random share of any other first step. It breaks the symmetries that lead into a saddle.
const JITTER: f64 = 1e-3;
/// The random stream of the first attempt's first step.
const STREAM: u64 = 2 << 32;
/// A matrix this large has lost all digits of its small singular values. A loss without a lower
/// bound that leads there has diverged.
const UNBOUNDED_NORM: f64 = 1e7;
/// In a chart that may crawl, a fall by less than this share of the loss is no progress.
const LEAST_GAIN: f64 = 1e-2;
/// A shear chart that keeps this share of its loss over half of the budget will not arrive.
const CRAWL: f64 = 0.1;

enum Method {
    FirstOrder(FirstOrder),
    Lbfgs(Lbfgs),
}

impl Method {
    fn new(plan: &Plan, dimension: usize) -> Self {
        match plan.optimizer {
            Optimizer::Lbfgs => Self::Lbfgs(Lbfgs::new(plan.memory, dimension)),
            optimizer => Self::FirstOrder(FirstOrder::new(optimizer, dimension)),
        }
    }
}

/// How the first step of an attempt is disturbed.
#[derive(Clone, Copy, PartialEq)]
enum Opening {
    Exact,
    Jitter,
    Kick,
}

pub(super) struct Descent<'a> {
    objective: &'a dyn Objective,
    plan: Plan,
    surface: Box<dyn Surface + 'a>,
    method: Method,
    here: Value,
    attempt: usize,
    opening: Opening,
    evaluations: usize,
    /// The least gradient norm so far, or that at the last check; and the idle steps since.
    gradient_mark: f64,
    idle: usize,
}

impl<'a> Descent<'a> {
    pub fn new(objective: &'a dyn Objective, plan: Plan, start: Start) -> Result<Self> {
        if objective.d() == 0 {
            return Err(Error::setting("d", "is 0; expected at least 1"));
        }
        // Adam scales each coordinate itself, and its moments would not survive a change of frame.
        let mut surface: Box<dyn Surface> = match plan.chart {
            Chart::Anchored => {
                Box::new(AnchoredSurface::new(objective, plan.optimizer != Optimizer::Adam))
            }
            Chart::FiveFactor => Box::new(ShearSurface::new(objective, plan.set, plan.seed)),
        };
        let exact = matches!(start, Start::Params(_)) && plan.chart == Chart::FiveFactor;
        let mut evaluations = 0;
        start.place(surface.as_mut(), objective, &plan, &mut evaluations)?;
        surface.keep();
        Ok(Self {
            objective,
            plan,
            method: Method::new(&plan, surface.gradient().len()),
            surface,
            here: Value::UNDEFINED,
            attempt: 0,
            opening: if exact { Opening::Exact } else { Opening::Jitter },
            evaluations,
            gradient_mark: f64::INFINITY,
            idle: 0,
        })
    }

    pub fn best(&self) -> (Mat<f64>, Option<Params>) {
        self.surface.best()
    }

    pub fn seed(&self) -> u64 {
        self.plan.seed
    }

    /// What is left of the loss above its lower bound.
    fn excess(&self, loss: f64) -> f64 {
        (loss - self.objective.lower_bound().unwrap_or(0.0)).abs()
    }

    fn measure(&mut self, h: Mat<f64>) -> Option<Stationarity> {
        Stationarity::measure(self.objective, self.plan.set, h.as_ref(), &mut self.evaluations)
    }

    /// Anchored L-BFGS knows its stationarity from its next step, at no cost.
    fn predicted(&self) -> Option<Stationarity> {
        let Method::Lbfgs(lbfgs) = &self.method else { return None };
        Some(Stationarity::new(
            lbfgs.predicted_fall(),
            lbfgs.scale,
            self.surface.extent()?,
            self.here.loss,
        ))
    }

    /// Prepares the optimizer for the current point, without any memory.
    fn reset(&mut self) {
        self.method = Method::new(&self.plan, self.surface.gradient().len());
        (self.gradient_mark, self.idle) = (f64::INFINITY, 0);
        if let Method::Lbfgs(lbfgs) = &mut self.method {
            lbfgs.scale = match self.surface.extent() {
                Some(_) => inverse_curvature(
                    self.objective,
                    self.surface.current().as_ref(),
                    None,
                    &mut self.evaluations,
                ),
                None => KICK / self.here.gradient_norm.max(f64::MIN_POSITIVE),
            };
            lbfgs.direct(self.surface.gradient());
        }
    }

    /// A random direction of length 1.
    fn random_direction(&self) -> Vec<f64> {
        let mut random = Random::stream(self.plan.seed, STREAM + self.attempt as u64);
        let direction: Vec<f64> = self.surface.gradient().iter().map(|_| random.normal()).collect();
        let length = norm(&direction);
        direction.into_iter().map(|entry| entry / length).collect()
    }

    /// Moves to the trial at this length, where it is finite.
    fn take(&mut self, length: f64) {
        self.here = self.surface.try_length(length);
        self.evaluations += 1;
        if self.here.is_finite() {
            self.surface.accept(1.0);
        }
    }

    fn kick(&mut self) {
        let direction = self.random_direction();
        let size =
            self.surface.extent().map_or(1.0, |extent| extent / (self.objective.d() as f64).sqrt());
        self.surface.steer().0.copy_from_slice(&direction);
        self.take(KICK * size);
        self.reset();
    }

    /// Whether the current point ends the run. `before` is the gradient norm a step ago.
    fn verdict(&mut self, before: f64) -> Option<Stop> {
        let (Value { gradient_norm, noise, loss }, mark) = (self.here, self.gradient_mark);
        let (found, floor) = match self.predicted() {
            Some(found) => {
                let at_floor = found.distance <= STUCK_FLOOR && found.gain * loss.abs() <= noise;
                self.idle = if at_floor && gradient_norm >= mark { self.idle + 1 } else { 0 };
                self.gradient_mark = if at_floor { mark.min(gradient_norm) } else { f64::INFINITY };
                if self.idle >= IDLE_STEPS {
                    return Some(Stop::Converged);
                }
                (found, FLOOR)
            }
            None if gradient_norm < CHECK_INTERVAL * mark => {
                self.gradient_mark = gradient_norm;
                (self.measure(self.surface.current())?, COARSE_FLOOR)
            }
            None => return None,
        };
        let done = match self.plan.tolerance {
            Some(tolerance) => found.distance <= tolerance,
            None => {
                found.distance <= floor
                    || (found.below_rounding() && gradient_norm >= RAPID * before)
            }
        };
        done.then_some(Stop::Converged)
    }

    fn reading(&self, stop: Option<Stop>) -> Reading {
        let Value { loss, gradient_norm, noise } = self.here;
        Reading { loss, gradient_norm, noise, stop }
    }

    fn unbounded(&self, h: impl FnOnce() -> Mat<f64>) -> bool {
        self.objective.lower_bound().is_none() && h().norm_max() > UNBOUNDED_NORM
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool) {
        archive.count("evaluations", &mut self.evaluations);
        self.surface.exchange(archive, finished);
        if finished {
            return;
        }
        archive.number("loss", &mut self.here.loss);
        archive.number("gradient_norm", &mut self.here.gradient_norm);
        archive.number("noise", &mut self.here.noise);
        archive.count("attempt", &mut self.attempt);
        archive.choice(
            "opening",
            &mut self.opening,
            &[Opening::Exact, Opening::Jitter, Opening::Kick],
        );
        archive.number("checked_gradient", &mut self.gradient_mark);
        archive.count("idle", &mut self.idle);
        match &mut self.method {
            Method::FirstOrder(method) => method.exchange(archive),
            Method::Lbfgs(method) => method.exchange(archive),
        }
    }
}

impl Stepper for Descent<'_> {
    fn begin(&mut self, attempt: usize) -> Reading {
        if attempt > 0 {
            (self.attempt, self.opening) = (attempt, Opening::Exact);
            if place_random(self.surface.as_mut(), &self.plan, self.objective.d(), attempt).is_err()
            {
                self.opening = Opening::Kick;
            }
        }
        self.here = self.surface.read();
        self.evaluations += 1;
        if !self.here.is_finite() {
            return self.reading(None);
        }
        self.reset();
        let Some(found) = self.predicted().or_else(|| self.measure(self.surface.current())) else {
            return self.reading(None);
        };
        self.gradient_mark = self.here.gradient_norm;
        // Only a loss at its lower bound proves that a stationary start is no saddle.
        let (excess, loss) = (self.excess(self.here.loss), self.here.loss.abs());
        let bounded = self.objective.lower_bound().is_some();
        if bounded
            && (excess <= self.here.noise
                || (found.distance <= FLOOR && found.gain * loss > SADDLE_GAIN * excess))
        {
            return self.reading(Some(Stop::Converged));
        }
        if found.gain * loss <= SADDLE_GAIN * excess {
            self.opening = Opening::Kick;
        }
        self.reading(None)
    }

    fn step(&mut self, _done: usize, rate: f64) -> Reading {
        let before = self.here;
        let jitter = match std::mem::replace(&mut self.opening, Opening::Exact) {
            Opening::Exact => None,
            Opening::Jitter => Some(self.random_direction()),
            Opening::Kick => {
                self.kick();
                return self.reading(None);
            }
        };
        let disturb = |direction: &mut [f64]| {
            if let Some(jitter) = &jitter {
                axpy(direction, JITTER * norm(direction), jitter);
            }
        };
        match &mut self.method {
            Method::FirstOrder(method) => {
                let (direction, gradient) = self.surface.steer();
                method.direct(
                    &self.plan,
                    self.plan.clipping(before.gradient_norm),
                    gradient,
                    direction,
                );
                disturb(direction);
                self.take(rate);
            }
            Method::Lbfgs(method) => {
                disturb(method.direction_mut());
                let floor = self.objective.lower_bound().unwrap_or(0.0);
                match method.step(self.surface.as_mut(), before, floor, &mut self.evaluations) {
                    Some(value) => self.here = value,
                    None => return self.reading(Some(Stop::Stalled)),
                }
            }
        }
        let stop = match self.here.is_finite() {
            true if self.here.loss < 0.0 && self.unbounded(|| self.surface.current()) => {
                Some(Stop::Diverged)
            }
            true => self.verdict(before.gradient_norm),
            false => None,
        };
        self.reading(stop)
    }

    fn keep(&mut self) {
        self.surface.keep();
    }

    fn review(&mut self, stop: Stop) -> Stop {
        let floor = if stop == Stop::Stalled && self.plan.optimizer == Optimizer::Lbfgs {
            STUCK_FLOOR
        } else {
            BUDGET_FLOOR
        };
        let settled =
            |found: Stationarity| found.distance <= floor || found.gain <= NEGLIGIBLE_GAIN;
        if self.unbounded(|| self.best().0) {
            Stop::Diverged
        } else if (stop == Stop::Stalled || self.plan.tolerance.is_none())
            && self.measure(self.best().0).is_some_and(settled)
        {
            Stop::Converged
        } else {
            stop
        }
    }

    fn evaluations(&self) -> usize {
        self.evaluations
    }

    fn least_gain(&self, loss: f64) -> f64 {
        let steady = self.plan.chart == Chart::Anchored && self.plan.optimizer == Optimizer::Lbfgs;
        if steady { 0.0 } else { LEAST_GAIN * self.excess(loss) }
    }

    fn crawled(&self, halfway: f64, last: f64) -> bool {
        let shears = self.plan.chart == Chart::FiveFactor && self.objective.lower_bound().is_some();
        last >= halfway || (shears && self.excess(last) > CRAWL * self.excess(halfway))
    }

    fn advice(&self, stop: Stop) -> Option<&'static str> {
        let five_factor = self.plan.chart == Chart::FiveFactor && self.plan.set == Set::General;
        Some(match (stop, self.plan.optimizer) {
            (Stop::Converged | Stop::Interrupted, _) => return None,
            (Stop::Diverged, Optimizer::Lbfgs) => {
                "the loss falls without end as the matrix grows; check that it has a lower bound"
            }
            (Stop::Diverged, _) => {
                "the last good iterate was kept; lower learning_rate, set clip, or use lbfgs, and \
                 check that the loss has a lower bound"
            }
            (Stop::Stalled, _) if five_factor => {
                "the five-factor chart is ill-conditioned and often stalls; use the anchored chart \
                 with L-BFGS (--chart anchored --optimizer lbfgs)"
            }
            (Stop::OutOfSteps, _) if five_factor => {
                "allow more steps or, since the five-factor chart crawls and often stalls, use the \
                 anchored chart with L-BFGS (--chart anchored --optimizer lbfgs)"
            }
            (Stop::Stalled, Optimizer::Lbfgs) => {
                "the matrix is not stationary; try another start, or restarts"
            }
            (Stop::Stalled, _) => {
                "the matrix is not stationary; use lbfgs, or another learning_rate"
            }
            (Stop::OutOfSteps, _) => "the loss was still falling; allow more steps",
        })
    }
}
