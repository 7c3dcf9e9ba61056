//! Levenberg-Marquardt steps for a sum of squares, in Moré's form with a radius (Nocedal and Wright,
//! section 10.3).
//!
//! One SVD of the Jacobian serves every radius, and a trial costs only the residuals. So the radius is
//! found here, and the search gets a step that is known to be good. Each trial is corrected for the
//! curvature that its own residuals show, which lets long steps follow a curved valley.

use std::cell::Cell;

use faer::Mat;
use symparam_core::linalg::{axpy, dot, norm, scale_columns};

use super::Proposal;
use crate::archive::Archive;
use crate::landscape::{Iterate, Landscape};
use crate::loss::Fit;
use crate::space::{Point, times};

/// A step that gains less than the first share of what the model promised has failed. One that gains
/// more than the second is good.
const AGREEMENT: (f64, f64) = (1e-4, 0.75);
/// The most corrections of one trial.
const CORRECTIONS: usize = 3;
/// Enough to shrink any radius to rounding, or to double it as far.
const TRIALS: usize = 60;
/// Steps whose gain is within the noise still add digits, but after this many they follow only the
/// errors of the Jacobian.
const UNSEEN: usize = 2;
/// A singular value below this share of the largest is rounding.
const RANK: f64 = 1e-14;

/// The Jacobian U·Σ·Vᵀ, for steps that are each of the weights times its scale.
struct Model {
    u: Mat<f64>,
    values: Vec<f64>,
    v: Mat<f64>,
    scales: Vec<f64>,
}

/// The scale of each basis vector. A matrix has its own. Each free number gets the one with which it
/// moves the residuals as much as a matrix's coordinate does.
fn scales(fit: &Fit, pinned: &[usize]) -> Vec<f64> {
    let norms: Vec<f64> = fit.jacobian.col_iter().map(|column| column.norm_l2()).collect();
    let matrices = fit.tangents.parts().filter(|(point, ..)| !matches!(point, Point::Free(_)));
    let own: Vec<f64> = matrices.flat_map(|(_, vectors, _)| norms[vectors].to_vec()).collect();
    let typical = Some(norm(&own) / (own.len() as f64).sqrt()).filter(|size| size.is_normal());
    let typical = typical.unwrap_or_else(|| norm(&fit.residuals));
    let mut scales = vec![1.0; norms.len()];
    for (_, vectors, coordinates) in
        fit.tangents.parts().filter(|(point, ..)| matches!(point, Point::Free(_)))
    {
        for (vector, coordinate) in vectors.zip(coordinates) {
            let is_open = norms[vector] > 0.0 && !pinned.contains(&coordinate);
            scales[vector] = if is_open { typical / norms[vector] } else { 0.0 };
        }
    }
    scales
}

impl Model {
    fn of(fit: &Fit, pinned: &[usize]) -> Option<Self> {
        let scales = scales(fit, pinned);
        let svd = scale_columns(fit.jacobian.as_ref(), |j| scales[j]).thin_svd().ok()?;
        let all = svd.S().column_vector();
        let values: Vec<f64> =
            all.iter().copied().take_while(|&value| value > RANK * all[0]).collect();
        let [u, v] = [svd.U(), svd.V()].map(|side| side.subcols(0, values.len()).to_owned());
        Some(Self { u, values, v, scales })
    }

    /// The y, in the basis V, with the least ‖r + UΣy‖² + damping·‖y‖², given Uᵀr.
    fn solve(&self, projected: &[f64], damping: f64) -> Vec<f64> {
        self.values
            .iter()
            .zip(projected)
            .map(|(value, own)| -value * own / (value * value + damping))
            .collect()
    }

    /// The least damping that keeps y within the radius.
    fn damping(&self, projected: &[f64], radius: f64) -> f64 {
        let is_inside = |damping: f64| norm(&self.solve(projected, damping)) <= radius;
        if is_inside(0.0) {
            return 0.0;
        }
        let mut high = self.values[0] * norm(projected) / radius;
        let mut low = high * RANK.powi(3);
        while high > 1.01 * low {
            let middle = low.sqrt() * high.sqrt();
            *(if is_inside(middle) { &mut high } else { &mut low }) = middle;
        }
        high
    }

    /// The weights of the basis vectors for this y.
    fn weights(&self, y: &[f64]) -> Vec<f64> {
        times(self.v.as_ref(), y)
            .iter()
            .zip(&self.scales)
            .map(|(weight, scale)| weight * scale)
            .collect()
    }
}

/// A step that was tried.
struct Trial {
    plain: Vec<f64>,
    residuals: Vec<f64>,
    loss: f64,
}

/// A plain step, and the radius for the next.
struct Found {
    plain: Vec<f64>,
    radius: f64,
    /// Whether its gain can show above the noise.
    is_visible: bool,
}

/// The trials from one iterate.
struct Trials<'a, 't> {
    landscape: &'a Landscape<'t>,
    here: &'a Iterate,
    fit: &'a Fit,
    model: Model,
    /// Uᵀr.
    projected: Vec<f64>,
}

impl Trials<'_, '_> {
    fn plain(&self, y: &[f64]) -> Vec<f64> {
        self.fit.tangents.step_from(&self.here.position, &self.model.weights(y))
    }

    fn evaluate(&self, y: &[f64]) -> Option<Trial> {
        let plain = self.plain(y);
        let position = self.landscape.retract(&self.here.position, &plain, 1.0, None)?;
        self.landscape.task.evaluations.tick();
        let residuals = self.landscape.task.loss.residuals(&position)?;
        let loss = 0.5 * dot(&residuals, &residuals);
        loss.is_finite().then_some(Trial { plain, residuals, loss })
    }

    /// The best of the step y and its corrections. Each solves again for what the linear model has missed.
    fn corrected(&self, y: &[f64], damping: f64, promised: f64) -> Option<Trial> {
        let (mut best, mut moved) = (self.evaluate(y)?, y.to_vec());
        for _ in 0..CORRECTIONS {
            if self.here.loss() - best.loss >= (1.0 - AGREEMENT.0) * promised {
                break;
            }
            let mut missed = times(self.model.u.transpose(), &best.residuals);
            for (at, missed) in missed.iter_mut().enumerate() {
                *missed -= self.projected[at] + self.model.values[at] * y[at];
            }
            axpy(&mut moved, 1.0, &self.model.solve(&missed, damping));
            match self.evaluate(&moved) {
                Some(trial) if trial.loss < best.loss => best = trial,
                _ => break,
            }
        }
        Some(best)
    }

    fn run(&self, first_radius: f64) -> Found {
        let (mut radius, mut may_grow) = (first_radius, true);
        let (mut best, mut is_undefined): (Option<Trial>, bool) = (None, false);
        let step = |radius: f64| {
            let damping = self.model.damping(&self.projected, radius);
            (self.model.solve(&self.projected, damping), damping)
        };
        for _ in 0..TRIALS {
            let (y, damping) = step(radius);
            let changes = self.model.values.iter().zip(&y).map(|(value, y)| value * y);
            let promised: f64 = changes
                .zip(&self.projected)
                .map(|(change, own)| -change * (own + 0.5 * change))
                .sum();
            if promised <= self.landscape.noise(self.here) && best.is_none() {
                // No trial could tell. At a wall the search is to find that there is more beyond it.
                let plain = self.plain(&if is_undefined { step(first_radius).0 } else { y });
                return Found { plain, radius, is_visible: is_undefined };
            }
            let trial = self.corrected(&y, damping, promised);
            is_undefined = trial.is_none();
            let agreement =
                trial.as_ref().map_or(-1.0, |trial| (self.here.loss() - trial.loss) / promised);
            match (trial, best.take()) {
                (trial, Some(earlier))
                    if trial.as_ref().is_none_or(|trial| trial.loss >= earlier.loss) =>
                {
                    return Found { plain: earlier.plain, radius: 0.5 * radius, is_visible: true };
                }
                (Some(trial), _) if agreement > AGREEMENT.1 && damping > 0.0 && may_grow => {
                    best = Some(trial);
                    radius *= 2.0;
                }
                (Some(trial), _) if agreement > AGREEMENT.0 => {
                    let radius =
                        if agreement < 1.0 - AGREEMENT.1 { 0.5 * norm(&y) } else { radius };
                    return Found { plain: trial.plain, radius, is_visible: true };
                }
                _ => {
                    radius = 0.5 * norm(&y) * if agreement < -1.0 { 0.5 } else { 1.0 };
                    may_grow = false;
                }
            }
        }
        let plain = best.map_or_else(|| self.plain(&step(radius).0), |best| best.plain);
        Found { plain, radius, is_visible: true }
    }
}

pub(super) struct GaussNewton {
    /// A proposal finds the next radius along with its step.
    radius: Cell<f64>,
    /// The last proposals whose gain could not show.
    unseen: Cell<usize>,
}

impl Default for GaussNewton {
    fn default() -> Self {
        Self { radius: Cell::new(1.0), unseen: Cell::new(0) }
    }
}

impl GaussNewton {
    pub fn propose(&self, landscape: &Landscape<'_>, here: &Iterate) -> Proposal {
        let fit = here.evaluation.fit.as_ref();
        let Some((fit, model)) =
            fit.and_then(|fit| Some((fit, Model::of(fit, &here.face.pinned)?)))
        else {
            return Proposal::new(here.gradient.iter().map(|entry| -entry).collect(), 1.0);
        };
        let projected = times(model.u.transpose(), &fit.residuals);
        let Found { mut plain, radius, is_visible } =
            Trials { landscape, here, fit, model, projected }.run(self.radius.get());
        self.radius.set(radius);
        self.unseen.set(if is_visible { 0 } else { self.unseen.get() + 1 });
        if self.unseen.get() > UNSEEN {
            plain.fill(0.0);
        }
        Proposal {
            step: landscape.metric.whitened_step(&here.position, plain),
            scale: 1.0,
            may_lengthen: false,
        }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("gauss_newton.radius", self.radius.get_mut());
        archive.count("gauss_newton.unseen", self.unseen.get_mut());
    }
}
