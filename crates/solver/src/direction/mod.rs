//! Which way to go.

mod first_order;
mod lbfgs;
mod newton;

use symparam::linalg::{axpy, dot};

use super::stop::Estimate;
use super::surface::{Surface, Value};
use crate::Optimizer;
use crate::archive::Archive;
use crate::settings::Plan;
use first_order::FirstOrder;
use lbfgs::Lbfgs;
use newton::Newton;

/// L-BFGS crawls when this many steps do not take the fall that it promises to this share.
const CRAWL: (usize, f64) = (20, 1e-3);
/// The length of a first step where the metric knows nothing of the loss, and that of the random
/// step off a saddle.
pub(super) const BLIND_STEP: f64 = 0.3;
/// The random share of a first step. It breaks the symmetries that lead into a saddle.
const JITTER: f64 = 1e-3;

/// The most pairs of vectors that a method keeps: as many as there are dimensions, within 128 MiB,
/// but no fewer than one crawl's steps.
fn most_pairs(dimension: usize) -> usize {
    ((1 << 23) / dimension).max(CRAWL.0).min(dimension)
}

enum Method {
    FirstOrder(FirstOrder),
    Lbfgs(Lbfgs),
    Newton(Newton),
}

/// An optimizer with its memory.
pub(super) struct Direction {
    method: Method,
    /// The least fall that L-BFGS has promised at a mark, and the steps since.
    mark: f64,
    since: usize,
}

/// The metric's Newton step against the gradient, and its squared length.
pub(super) fn steepest(surface: &dyn Surface) -> (Vec<f64>, f64) {
    let mut step = surface.gradient().to_vec();
    surface.precondition(&mut [&mut step]);
    let square = dot(&step, surface.gradient());
    (step, square)
}

impl Direction {
    /// An optimizer without memory, for the surface's current point.
    pub fn new(plan: &Plan, surface: &dyn Surface) -> Self {
        let dimension = surface.gradient().len();
        let method = match plan.optimizer {
            Optimizer::Adam | Optimizer::Sgd => {
                Method::FirstOrder(FirstOrder::new(plan.optimizer, dimension))
            }
            _ => Method::Lbfgs(Lbfgs::new(plan.memory, dimension)),
        };
        Self { method, mark: f64::INFINITY, since: 0 }
    }

    /// Takes the first look at a point that was just read.
    pub fn begin(&mut self, surface: &dyn Surface) {
        if let Method::Lbfgs(lbfgs) = &mut self.method {
            if surface.extent().is_none() {
                lbfgs.scale = BLIND_STEP / surface.reach(surface.gradient()).max(f64::MIN_POSITIVE);
            }
            lbfgs.direct(surface, false);
        }
    }

    /// How far the end is, where the method knows that at no cost.
    pub fn estimate<'a>(&'a self, surface: &'a dyn Surface) -> Option<Estimate<'a>> {
        let (step, square, scale) = match &self.method {
            Method::Lbfgs(lbfgs) => (lbfgs.direction.as_slice().into(), -lbfgs.slope, lbfgs.scale),
            Method::Newton(newton) => {
                let (step, square) = steepest(surface);
                let is_rounding = square.sqrt() <= newton::ROUNDING * surface.extent()?;
                let scale = if is_rounding { 1.0 } else { newton.scale };
                (step.into_iter().map(|entry| scale * entry).collect(), scale * square, scale)
            }
            Method::FirstOrder(_) => return None,
        };
        Estimate::new(surface, step, 0.5 * square, scale)
    }

    /// Takes a step, with some `noise` in it. Returns nothing where no step lowers the loss.
    /// `floor` is the loss that progress is measured from.
    pub fn step(
        &mut self,
        plan: &Plan,
        surface: &mut dyn Surface,
        here: Value,
        [rate, floor]: [f64; 2],
        noise: Option<Vec<f64>>,
    ) -> Option<Value> {
        let jitter = |surface: &dyn Surface, step: &mut [f64]| {
            if let Some(noise) = &noise {
                axpy(step, JITTER * (surface.square(step) / surface.square(noise)).sqrt(), noise);
            }
        };
        match &mut self.method {
            Method::FirstOrder(method) => {
                let (direction, gradient) = surface.steer();
                method.direct(plan, plan.clipping(here.gradient_norm), gradient, direction);
                if noise.is_some()
                    || (plan.optimizer == Optimizer::Sgd && surface.extent().is_some())
                {
                    let mut step = surface.steer().0.to_vec();
                    if plan.optimizer == Optimizer::Sgd {
                        surface.precondition(&mut [&mut step]);
                    }
                    jitter(surface, &mut step);
                    surface.steer().0.copy_from_slice(&step);
                }
                let value = surface.try_length(rate);
                if value.is_finite() {
                    surface.accept(1.0);
                }
                Some(value)
            }
            Method::Newton(newton) => newton.step(surface, here, floor),
            Method::Lbfgs(lbfgs) => {
                jitter(surface, &mut lbfgs.direction);
                let value = lbfgs.step(surface, here, floor);
                (self.mark, self.since) = match -lbfgs.slope {
                    fall if fall <= CRAWL.1 * self.mark => (fall, 0),
                    _ => (self.mark, self.since + 1),
                };
                // Newton steps begin after one of L-BFGS, which gives them their noise and their radius.
                let mut crawls = plan.optimizer == Optimizer::Auto
                    && (self.since >= CRAWL.0.max(lbfgs.memory) || value.is_none());
                // Where each product with the Hessian is an evaluation, a longer memory comes first.
                if crawls
                    && value.is_some()
                    && !surface.has_free_hessian()
                    && lbfgs.memory < most_pairs(lbfgs.direction.len())
                {
                    (lbfgs.memory, self.since, crawls) = (2 * lbfgs.memory, 0, false);
                }
                if crawls || plan.optimizer == Optimizer::Newton {
                    let radius = surface.square(&lbfgs.direction).sqrt();
                    self.method = Method::Newton(Newton::new(radius));
                    return value.or_else(|| self.step(plan, surface, here, [rate, floor], None));
                }
                value
            }
        }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        let mut is_newton = matches!(self.method, Method::Newton(_));
        if !archive.is_first_format() {
            archive.choice("newton", &mut is_newton, &[false, true]);
            archive.number("crawl.mark", &mut self.mark);
            archive.count("crawl.since", &mut self.since);
        }
        if is_newton && archive.is_loading() {
            self.method = Method::Newton(Newton::new(0.0));
        }
        match &mut self.method {
            Method::FirstOrder(method) => method.exchange(archive),
            Method::Lbfgs(method) => method.exchange(archive),
            Method::Newton(method) => method.exchange(archive),
        }
    }
}
