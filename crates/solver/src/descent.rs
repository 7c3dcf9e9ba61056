//! A surface, a direction and a stop rule as the loop's stepper, which also leaves saddles.

use faer::Mat;
use symparam::{Params, Random, Set};
use symparam_objectives::Objective;

use super::anchored::AnchoredSurface;
use super::direction::{BLIND_STEP, Direction};
use super::shear::ShearSurface;
use super::start::{Start, place_random};
use super::stationarity::measure;
use super::stop::{Nearness, Rule, advice};
use super::surface::{Surface, Value};
use crate::archive::Archive;
use crate::driver::{Reading, Stepper};
use crate::settings::Plan;
use crate::{Chart, Error, Result, Stop};

/// The random stream of the first attempt's first step.
const STREAM: u64 = 2 << 32;
/// A matrix that has grown this much has lost most digits of its small singular values. A loss
/// without a lower bound that leads there has diverged.
const UNBOUNDED_NORM: f64 = 1e6;
/// In a chart that may crawl, a fall by less than this share of the loss is no progress. One that
/// keeps the root of this share over half of the budget will not arrive.
const LEAST_GAIN: f64 = 1e-2;

/// How the first step of an attempt is disturbed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Opening {
    Exact,
    Jitter,
    /// By a long random step, off a start that may be a saddle.
    Kick,
    /// Not at all, and the start is no saddle.
    Trusted,
}

pub(super) struct Descent<'a> {
    objective: &'a dyn Objective,
    plan: Plan,
    surface: Box<dyn Surface + 'a>,
    direction: Direction,
    rule: Rule,
    here: Value,
    attempt: usize,
    opening: Opening,
    /// Whether the best point is a stationary start, which may be a saddle.
    best_in_doubt: bool,
    /// The steps in the present chart, and the loss at which it was taken.
    charted: usize,
    charted_loss: f64,
    /// The largest entry of the start.
    first_size: f64,
    /// The evaluations that the surface does not know of.
    evaluations: usize,
}

impl<'a> Descent<'a> {
    pub fn new(objective: &'a dyn Objective, plan: Plan, start: Start) -> Result<Self> {
        let (d, k) = (objective.d(), objective.pairs());
        if d == 0 {
            return Err(Error::setting("d", "is 0; expected at least 1"));
        }
        if !(1..=d).contains(&k) {
            return Err(Error::setting("k", format!("is {k}; expected 1 to d = {d} column pairs")));
        }
        let mut surface: Box<dyn Surface> = match plan.chart {
            Chart::Anchored => Box::new(AnchoredSurface::new(objective, plan.optimizer, plan.seed)),
            Chart::FiveFactor => Box::new(ShearSurface::new(objective, plan.set, plan.seed)),
        };
        let mut evaluations = 0;
        let opening = start.place(surface.as_mut(), objective, &plan, &mut evaluations)?;
        surface.keep();
        Ok(Self {
            objective,
            plan,
            direction: Direction::new(&plan, surface.as_ref()),
            rule: Rule::new(),
            first_size: surface.current().norm_max(),
            surface,
            here: Value::UNDEFINED,
            attempt: 0,
            opening,
            best_in_doubt: false,
            charted: 0,
            charted_loss: f64::INFINITY,
            evaluations,
        })
    }

    pub fn best(&self) -> (Mat<f64>, Option<Params>) {
        self.surface.best()
    }

    pub fn current(&self) -> Mat<f64> {
        self.surface.current()
    }

    /// Prepares the optimizer for the current point, without any memory.
    fn reset(&mut self) {
        (self.direction, self.rule) =
            (Direction::new(&self.plan, self.surface.as_ref()), Rule::new());
        self.direction.begin(self.surface.as_ref());
    }

    fn noise(&self) -> Vec<f64> {
        self.surface.scatter(&mut Random::stream(self.plan.seed, STREAM + self.attempt as u64))
    }

    fn kick(&mut self) {
        let noise = self.noise();
        let length = BLIND_STEP / self.surface.reach(&noise);
        self.surface.steer().0.copy_from_slice(&noise);
        self.here = self.surface.try_length(length);
        if self.here.is_finite() {
            self.surface.accept(1.0);
        }
        self.reset();
    }

    /// A subset's shears degenerate along some paths, and no other chart stands in for them. So
    /// where a search has long been in one chart, or is stuck, the same matrix gets fresh
    /// parameters, as long as that has lowered the loss. Says whether it did.
    fn rechart(&mut self, here: Value) -> bool {
        let is_worth =
            here.loss < self.charted_loss - here.noise && !self.plan.optimizer.is_first_order();
        if self.plan.set == Set::General || !is_worth {
            return false;
        }
        (self.charted, self.charted_loss) = (0, here.loss);
        let placed = self.surface.place(self.surface.current().as_ref()).is_ok();
        if placed {
            self.here = self.surface.read();
            self.reset();
        }
        placed
    }

    fn reading(&self, stop: Option<Stop>) -> Reading {
        let Value { loss, gradient_norm, noise } = self.here;
        Reading { loss, gradient_norm, noise, stop }
    }

    /// What is left of the loss above its lower bound.
    fn excess(&self, loss: f64) -> f64 {
        (loss - self.objective.lower_bound().unwrap_or(0.0)).abs()
    }

    fn own_nearness(&self) -> Option<Nearness> {
        let estimate = self.direction.estimate(self.surface.as_ref())?;
        Some(estimate.nearness(self.here, self.plan.tolerance.is_some()))
    }

    fn measure(&mut self, h: Mat<f64>) -> Option<Nearness> {
        measure(self.objective, self.plan.set, &h, &mut self.evaluations)
    }

    fn unbounded(&self, h: impl FnOnce() -> Mat<f64>) -> bool {
        self.objective.lower_bound().is_none() && h().norm_max() > UNBOUNDED_NORM * self.first_size
    }

    /// Whether the start ends the run already. If it may be a saddle, the first step is a kick.
    fn judge_start(&mut self) -> Option<Stop> {
        let (excess, bounded) =
            (self.excess(self.here.loss), self.objective.lower_bound().is_some());
        if bounded && excess <= self.here.noise {
            return Some(Stop::Converged);
        }
        let found = self.own_nearness().or_else(|| self.measure(self.surface.current()))?;
        self.rule.is_due(self.here.gradient_norm);
        if found.is_level(excess) && self.opening != Opening::Trusted {
            self.opening = Opening::Kick;
        }
        // A stationary start is no saddle if its own step would take the loss to its lower bound.
        (bounded && !found.is_level(excess) && found.is_at_floor()).then_some(Stop::Converged)
    }

    /// Whether the current point ends the run. `before` is the gradient norm a step ago.
    fn verdict(&mut self, before: f64) -> Option<Stop> {
        self.here.is_finite().then_some(())?;
        if self.here.loss < 0.0 && self.unbounded(|| self.surface.current()) {
            return Some(Stop::Diverged);
        }
        let (own, now) = (self.own_nearness(), self.here.gradient_norm);
        let found =
            own.or_else(|| self.rule.is_due(now).then(|| self.measure(self.surface.current()))?)?;
        self.rule.is_met(&self.plan, found, own.is_some(), [before, now]).then_some(Stop::Converged)
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool) {
        self.surface.exchange(archive, finished);
        if archive.is_first_format() {
            self.evaluations = 0;
        } else {
            archive.count("evaluations.other", &mut self.evaluations);
        }
        if finished {
            return;
        }
        archive.count("attempt", &mut self.attempt);
        let openings = [Opening::Exact, Opening::Jitter, Opening::Kick, Opening::Trusted];
        archive.choice("opening", &mut self.opening, &openings);
        archive.choice("best.in_doubt", &mut self.best_in_doubt, &[false, true]);
        if archive.is_first_format() && self.plan.chart == Chart::Anchored {
            // Format 1 has other coordinates. Its iterate stays, and the optimizer starts afresh there.
            self.here = self.surface.read();
            return self.reset();
        }
        archive.number("loss", &mut self.here.loss);
        archive.number("gradient_norm", &mut self.here.gradient_norm);
        archive.number("noise", &mut self.here.noise);
        if !archive.is_first_format() {
            archive.count("chart.steps", &mut self.charted);
            archive.number("chart.loss", &mut self.charted_loss);
        }
        self.rule.exchange(archive);
        self.direction.exchange(archive);
    }
}

impl Stepper for Descent<'_> {
    fn begin(&mut self, attempt: usize) -> Reading {
        if attempt > 0 {
            let placed = place_random(self.surface.as_mut(), self.objective, &self.plan, attempt);
            (self.attempt, self.opening) =
                (attempt, placed.map_or(Opening::Kick, |()| Opening::Exact));
        }
        (self.here, self.charted, self.charted_loss) = (self.surface.read(), 0, f64::INFINITY);
        if !self.here.is_finite() {
            return self.reading(None);
        }
        self.reset();
        let stop = self.judge_start();
        self.reading(stop)
    }

    fn step(&mut self, rate: f64) -> Reading {
        let (before, floor) = (self.here, self.objective.lower_bound().unwrap_or(0.0));
        // A trusted start needs no run of quick steps to vouch for it.
        let last_gradient =
            if self.opening == Opening::Trusted { 0.0 } else { before.gradient_norm };
        let noise = match std::mem::replace(&mut self.opening, Opening::Exact) {
            Opening::Exact | Opening::Trusted => None,
            Opening::Jitter => {
                let may_leap = !self.plan.optimizer.is_first_order();
                if let Some(value) = may_leap.then(|| self.surface.leap(before)).flatten() {
                    self.here = value;
                    self.reset();
                    let stop = self.verdict(last_gradient);
                    return self.reading(stop);
                }
                Some(self.noise())
            }
            Opening::Kick => {
                self.kick();
                return self.reading(None);
            }
        };
        let found =
            self.direction.step(&self.plan, self.surface.as_mut(), before, [rate, floor], noise);
        self.charted += 1;
        let is_spent = found.is_none()
            || self.charted
                >= self.plan.patience.max(1).div_ceil(2).max(self.surface.gradient().len());
        if is_spent && self.rechart(found.unwrap_or(before)) {
            return self.reading(None);
        }
        let Some(value) = found else { return self.reading(Some(Stop::Stalled)) };
        self.here = value;
        let stop = self.verdict(last_gradient);
        self.reading(stop)
    }

    fn keep(&mut self) {
        self.best_in_doubt = self.opening == Opening::Kick;
        self.surface.keep();
    }

    fn evaluations(&self) -> usize {
        self.evaluations + self.surface.evaluations()
    }

    /// Looks whether a run that stalled or ran out of steps has in fact converged or diverged.
    fn review(&mut self, stop: Stop) -> Stop {
        if self.unbounded(|| self.best().0) {
            return Stop::Diverged;
        }
        if self.opening == Opening::Kick
            || (stop == Stop::OutOfSteps && self.plan.tolerance.is_some())
        {
            return stop;
        }
        let stuck = stop == Stop::Stalled && !self.plan.optimizer.is_first_order();
        // A stationary start counts only if the run has come back to rest after leaving it.
        let h = if self.best_in_doubt { self.surface.current() } else { self.best().0 };
        if self.measure(h).is_some_and(|found| found.excuses(stuck)) {
            Stop::Converged
        } else {
            stop
        }
    }

    fn least_gain(&self, loss: f64) -> f64 {
        let steady = (self.plan.chart == Chart::Anchored || self.plan.set != Set::General)
            && !self.plan.optimizer.is_first_order();
        if steady { 0.0 } else { LEAST_GAIN * self.excess(loss) }
    }

    fn crawled(&self, halfway: f64, last: f64) -> bool {
        let shears = self.plan.chart == Chart::FiveFactor && self.objective.lower_bound().is_some();
        last >= halfway || (shears && self.excess(last) > LEAST_GAIN.sqrt() * self.excess(halfway))
    }

    fn advice(&self, stop: Stop) -> Option<&'static str> {
        advice(&self.plan, stop)
    }
}
