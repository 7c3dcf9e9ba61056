//! Which way to go. All of it happens in whitened coordinates.
//!
//! [`Direction`] is the optimizer `auto`, `lbfgs` or `newton`. Adam and SGD need no search, and are
//! [`FirstOrder`].

mod bfgs;
mod first_order;
mod gauss_newton;
mod hessian;
mod lbfgs;
mod newton;
mod projection;

use faer::Mat;
use symparam_core::linalg::dot;

use bfgs::Bfgs;
pub(crate) use first_order::FirstOrder;
use gauss_newton::GaussNewton;
use lbfgs::Lbfgs;
use newton::Newton;
pub(crate) use projection::projection_step;

use crate::Optimizer;
use crate::archive::Archive;
use crate::iterate::Iterate;
use crate::landscape::Landscape;
use crate::settings::Plan;

/// The most coordinates for a full BFGS matrix, which then has 32 MiB: a square matrix up to d = 31.
const LARGEST_FULL: usize = 2048;
/// L-BFGS crawls when this many steps do not take its predicted decrease to this share.
const CRAWL: (usize, f64) = (20, 1e-3);

/// Gauss-Newton's model lacks the residuals' curvature, and crawls where they are large. BFGS takes over
/// when this many steps do not take the loss to this share (after Fletcher and Xu, 1987).
const LARGE_RESIDUALS: (usize, f64) = (20, 0.8);

/// Where the set curves sharply in the metric, each step has a new frame and so no memory. L-BFGS then
/// crawls after this many.
const CRAWL_UNDER_PROJECTION: usize = 6;
/// Where a product with the Hessian costs a tenth of a step or less, Newton steps pay after this many.
const CRAWL_IN_EXACT_FRAME: usize = 10;

/// An inverse Hessian from an earlier run is dropped if its first step agrees with the loss by less than this.
const AGREEMENT: f64 = 0.1;

/// The most pairs of vectors that a method keeps: as many as there are dimensions, within 128 MiB,
/// but no fewer than one crawl's steps.
fn most_pairs(dimension: usize) -> usize {
    ((1 << 23) / dimension).max(CRAWL.0).min(dimension)
}

/// The step to the least point of a method's model of the loss.
pub(crate) struct Proposal {
    pub step: Vec<f64>,
    /// The inverse of the loss's typical curvature, relative to the metric.
    pub scale: f64,
    /// Not where it ends at a constraint, or its length has been tested already.
    pub may_lengthen: bool,
}

impl Proposal {
    pub fn new(step: Vec<f64>, scale: f64) -> Self {
        Self { step, scale, may_lengthen: true }
    }

    /// The decrease of the loss that the model predicts.
    pub fn decrease(&self, here: &Iterate) -> f64 {
        0.5 * dot(&self.step, &here.gradient).abs()
    }
}

/// A curvature pair: a step s, and the change y of the gradient over it.
#[derive(Default)]
pub(crate) struct Pair {
    pub s: Vec<f64>,
    pub y: Vec<f64>,
    pub sy: f64,
}

impl Pair {
    pub fn new(s: Vec<f64>, y: Vec<f64>) -> Self {
        Self { sy: dot(&s, &y), s, y }
    }
}

/// A step that was taken.
pub(crate) struct Taken {
    pub pair: Pair,
    /// The multiple of the proposal that it was.
    pub length: f64,
    /// The first-order decrease of the loss over it, −gᵀs.
    pub predicted: f64,
    /// The true decrease, where that is far above the noise.
    pub decrease: Option<f64>,
}

impl Taken {
    /// The curvature at the end of the step over its mean along it, by the cubic through the values
    /// and the slopes at both ends (Zhang, Deng and Chen, 1999). The next step starts at that end.
    fn end_curvature(&self) -> f64 {
        let excess =
            |decrease: f64| (6.0 * (decrease - self.predicted) + 3.0 * self.pair.sy) / self.pair.sy;
        self.decrease.map_or(1.0, |decrease| (1.0 + excess(decrease)).clamp(0.5, 2.0))
    }

    /// Whether the loss curved upward along it by more than rounding.
    fn has_curvature(&self) -> bool {
        self.pair.sy > f64::EPSILON.sqrt() * self.predicted
    }
}

enum Method {
    Bfgs(Bfgs),
    Lbfgs(Lbfgs),
    Newton(Newton),
    GaussNewton(GaussNewton),
}

/// An optimizer with its memory.
pub(crate) struct Direction {
    method: Method,
    optimizer: Optimizer,
    /// L-BFGS's predicted decrease or Gauss-Newton's loss at the last progress, and the steps since.
    mark: f64,
    since: usize,
}

impl Direction {
    /// An optimizer without memory. `auto` takes a full matrix where the metric knows little of the
    /// loss, since BFGS must then learn most of the Hessian.
    pub fn new(plan: &Plan, landscape: &Landscape<'_>, here: &Iterate) -> Self {
        let is_full = plan.optimizer == Optimizer::Auto
            && (landscape.metric.is_natural() || landscape.metric.is_rough)
            && here.gradient.len() <= LARGEST_FULL
            && landscape.metric.is_whitened(&here.position);
        let method = if Self::is_gauss_newton(plan, here) {
            Method::GaussNewton(GaussNewton::default())
        } else if is_full {
            Method::Bfgs(Bfgs::default())
        } else {
            Method::Lbfgs(Lbfgs::new(plan.memory))
        };
        Self { method, optimizer: plan.optimizer, mark: f64::INFINITY, since: 0 }
    }

    /// BFGS with the inverse Hessian of an earlier run. Nothing under another optimizer.
    pub fn with_inverse(plan: &Plan, inverse: Mat<f64>) -> Option<Self> {
        let method = Method::Bfgs(Bfgs { inverse: Some(inverse), is_inherited: true });
        let found = Self { method, optimizer: plan.optimizer, mark: f64::INFINITY, since: 0 };
        (plan.optimizer == Optimizer::Auto).then_some(found)
    }

    /// That of a full matrix.
    pub fn inverse(&self) -> Option<&Mat<f64>> {
        match &self.method {
            Method::Bfgs(bfgs) => bfgs.inverse.as_ref(),
            _ => None,
        }
    }

    /// Whether that has failed to foresee the change of the gradient over its step.
    pub fn is_refuted_by(&self, taken: &Taken) -> bool {
        matches!(&self.method, Method::Bfgs(bfgs) if bfgs.agreement(taken) < AGREEMENT)
    }

    pub fn is_gauss_newton(plan: &Plan, here: &Iterate) -> bool {
        plan.optimizer == Optimizer::Auto && here.evaluation.fit.is_some()
    }

    pub fn propose(&self, landscape: &Landscape<'_>, here: &Iterate) -> Proposal {
        let quasi_newton = |gradient: &[f64]| match &self.method {
            Method::Bfgs(bfgs) => bfgs.propose(gradient),
            Method::Lbfgs(lbfgs) => lbfgs.propose(gradient, |vectors| {
                landscape.metric.precondition(&here.position, vectors)
            }),
            _ => Proposal::new(gradient.iter().map(|entry| -entry).collect(), 1.0),
        };
        let mut proposal = match &self.method {
            Method::Newton(newton) => newton.propose(landscape, here),
            Method::GaussNewton(method) => method.propose(landscape, here),
            Method::Lbfgs(lbfgs) if !lbfgs.has_memory() => {
                lbfgs.first(landscape.preconditioned_gradient(here))
            }
            _ => quasi_newton(&here.gradient),
        };
        here.face.project(&mut proposal.step);
        let inverse_hessian =
            |vector: &[f64]| quasi_newton(vector).step.iter().map(|entry| -entry).collect();
        proposal.may_lengthen &= !here.face.confine(&mut proposal.step, inverse_hessian);
        proposal
    }

    /// Whether it is BFGS with a full matrix, which learns for itself what a better metric would tell it.
    pub fn is_full(&self) -> bool {
        matches!(self.method, Method::Bfgs(_))
    }

    /// Whether it takes products with a Hessian that is simple in an exact frame alone.
    pub fn wants_exact_frame(&self, here: &Iterate) -> bool {
        matches!(self.method, Method::Newton(_)) && hessian::exact_multiple(here).is_some()
    }

    /// Drops what holds in the present coordinates alone.
    pub fn forget(&mut self) {
        match &mut self.method {
            Method::Bfgs(bfgs) => *bfgs = Bfgs::default(),
            Method::Lbfgs(lbfgs) => lbfgs.forget(),
            Method::Newton(_) | Method::GaussNewton(_) => {}
        }
    }

    /// Takes in the step that has led to `here`.
    pub fn update(&mut self, taken: Taken, landscape: &Landscape<'_>, here: &Iterate) {
        let lbfgs = match &mut self.method {
            Method::Bfgs(bfgs) => return bfgs.update(&taken),
            Method::Newton(newton) => return newton.update(&taken, landscape, here),
            Method::GaussNewton(_) => {
                let has_gained = here.loss() <= LARGE_RESIDUALS.1 * self.mark;
                (self.mark, self.since) =
                    if has_gained { (here.loss(), 0) } else { (self.mark, self.since + 1) };
                if self.since >= LARGE_RESIDUALS.0 && here.gradient.len() <= LARGEST_FULL {
                    self.method = Method::Bfgs(Bfgs::default());
                }
                return;
            }
            Method::Lbfgs(lbfgs) => lbfgs,
        };
        let decrease = taken.predicted / taken.length;
        if decrease <= CRAWL.1 * self.mark {
            self.mark = decrease;
            self.since = 0;
        } else {
            self.since += 1;
        }
        let patience = if here.position.was_projected() {
            CRAWL_UNDER_PROJECTION
        } else if hessian::exact_multiple(here).is_some() {
            CRAWL_IN_EXACT_FRAME
        } else {
            CRAWL.0.max(lbfgs.memory)
        };
        let crawls = self.optimizer == Optimizer::Auto && self.since >= patience;
        // Newton steps begin after one of L-BFGS, which gives them their radius.
        if self.optimizer == Optimizer::Newton || (crawls && hessian::is_free(landscape, here)) {
            let radius = landscape.metric.square(&here.position, &taken.pair.s).sqrt();
            self.method = Method::Newton(Newton::new(radius));
            return;
        }
        lbfgs.update(taken);
        if crawls && lbfgs.memory < most_pairs(here.gradient.len()).max(10 * CRAWL.0) {
            lbfgs.memory *= 2;
            self.since = 0;
        }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>, dimension: usize) {
        let mut method = match self.method {
            Method::Bfgs(_) => 0,
            Method::Lbfgs(_) => 1,
            Method::Newton(_) => 2,
            Method::GaussNewton(_) => 3,
        };
        archive.count("method", &mut method);
        archive.number("crawl.mark", &mut self.mark);
        archive.count("crawl.since", &mut self.since);
        if archive.is_loading() {
            self.method = match method {
                0 => Method::Bfgs(Bfgs::default()),
                1 => Method::Lbfgs(Lbfgs::new(0)),
                2 => Method::Newton(Newton::new(0.0)),
                _ => Method::GaussNewton(GaussNewton::default()),
            };
        }
        match &mut self.method {
            Method::Bfgs(method) => method.exchange(archive, dimension),
            Method::Lbfgs(method) => method.exchange(archive, dimension),
            Method::Newton(method) => method.exchange(archive),
            Method::GaussNewton(method) => method.exchange(archive),
        }
    }
}
