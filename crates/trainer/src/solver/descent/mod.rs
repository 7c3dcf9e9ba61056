//! A surface and an optimizer as the loop's stepper, which also leaves saddles.

mod verdict;

use faer::Mat;
use symparam::linalg::{axpy, norm};
use symparam::{Params, Random};
use symparam_objectives::Objective;

use crate::archive::Archive;
use crate::driver::{Reading, Stepper};
use crate::settings::Plan;
use crate::solver::anchored::AnchoredSurface;
use crate::solver::first_order::FirstOrder;
use crate::solver::lbfgs::Lbfgs;
use crate::solver::shear::ShearSurface;
use crate::solver::start::{Start, place_random};
use crate::solver::stationarity::inverse_curvature;
use crate::solver::surface::{Surface, Value};
use crate::{Chart, Error, Optimizer, Result, Stop};

/// The length of the random step off such a start, in the chart's coordinates.
const KICK: f64 = 0.3;
/// The random share of any other first step. It breaks the symmetries that lead into a saddle.
const JITTER: f64 = 1e-3;
/// The random stream of the first attempt's first step.
const STREAM: u64 = 2 << 32;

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
    /// Whether the best point is a stationary start, which may be a saddle.
    best_in_doubt: bool,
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

        let mut surface: Box<dyn Surface> = match plan.chart {
            Chart::Anchored => Box::new(AnchoredSurface::new(objective, plan.optimizer)),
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
            best_in_doubt: false,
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

    fn reading(&self, stop: Option<Stop>) -> Reading {
        let Value { loss, gradient_norm, noise } = self.here;
        Reading { loss, gradient_norm, noise, stop }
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
        archive.choice("best.in_doubt", &mut self.best_in_doubt, &[false, true]);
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
        let stop = self.judge_start();
        self.reading(stop)
    }

    fn step(&mut self, rate: f64) -> Reading {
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
        let stop = self.verdict(before.gradient_norm);
        self.reading(stop)
    }

    fn keep(&mut self) {
        self.best_in_doubt = self.opening == Opening::Kick;
        self.surface.keep();
    }

    fn evaluations(&self) -> usize {
        self.evaluations
    }

    fn review(&mut self, stop: Stop) -> Stop {
        self.second_look(stop)
    }

    fn least_gain(&self, loss: f64) -> f64 {
        self.progress(loss)
    }

    fn crawled(&self, halfway: f64, last: f64) -> bool {
        last >= halfway || self.too_slow(halfway, last)
    }

    fn advice(&self, stop: Stop) -> Option<&'static str> {
        verdict::advice(&self.plan, stop)
    }
}
