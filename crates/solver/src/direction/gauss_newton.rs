//! Levenberg-Marquardt steps for a sum of squares, in Moré's (1978) form, as in MINPACK: within a
//! trust region that is scaled by the largest column norms seen.
//!
//! One SVD of the Jacobian serves every radius, and a trial costs only the residuals. So the radius is
//! found here, and the search gets a step that is known to be good. Each trial is corrected for the
//! curvature that its own residuals show, which lets long steps follow a curved valley.
//!
//! A robust loss is a sum of the squares of its costs' roots. That model is safe far from the minimum,
//! but too stiff near it, so the step with the costs' true curvature (Triggs and others, 2000) is tried first.

use std::cell::{Cell, RefCell};

use faer::{ColRef, Mat};
use symparam_core::linalg::{axpy, cholesky, dot, norm, product, scale_columns, solve_triangular};

use super::Proposal;
use crate::archive::Archive;
use crate::iterate::Iterate;
use crate::landscape::Landscape;
use crate::loss::Fit;
use crate::space::{Point, times};

/// A step that gains less than the first share of what the model predicted has failed. One that gains
/// more than the second is good.
const AGREEMENT: (f64, f64) = (1e-4, 0.75);
/// The most corrections of one trial.
const CORRECTIONS: usize = 3;
/// Enough to shrink any radius to rounding.
const TRIALS: usize = 60;
/// Enough to find the damping to 1%, from a range of 42 decades.
const BISECTIONS: usize = 14;
/// A singular value below this share of the largest is rounding.
const RANK: f64 = 1e-14;

/// The Jacobian U·Σ·Vᵀ, for steps that are each of the weights times its scale.
struct Model {
    u: Mat<f64>,
    values: Vec<f64>,
    v: Mat<f64>,
    scales: Vec<f64>,
}

/// Moré's D: the largest norm that each column of the Jacobian has had. The columns of a matrix share
/// theirs, since its coordinates have a common unit.
fn widen(norms: &mut Vec<f64>, fit: &Fit) {
    let now: Vec<f64> = fit.jacobian.col_iter().map(|column| column.norm_l2()).collect();
    norms.resize(now.len(), 0.0);
    for (point, vectors, _) in fit.tangents.parts() {
        let mean = norm(&now[vectors.clone()]) / (vectors.len() as f64).sqrt();
        for j in vectors {
            norms[j] = norms[j].max(if matches!(point, Point::Free(_)) { now[j] } else { mean });
        }
    }
}

/// ‖D·x‖, where a matrix counts as 1; or the norm of the residuals at a start of zeros.
fn first_radius(norms: &[f64], fit: &Fit) -> f64 {
    let mut terms: Vec<f64> =
        fit.tangents.sizes().iter().zip(norms).map(|(size, own)| size * own).collect();
    for (_, vectors, _) in
        fit.tangents.parts().filter(|(point, ..)| !matches!(point, Point::Free(_)))
    {
        terms[vectors.start + 1..vectors.end].fill(0.0);
    }
    Some(norm(&terms)).filter(|radius| radius.is_normal()).unwrap_or_else(|| norm(&fit.residuals))
}

impl Model {
    /// The coordinates that are `pinned` stay at their bounds.
    fn of(fit: &Fit, norms: &[f64], pinned: &[usize]) -> Option<Self> {
        let mut scales: Vec<f64> =
            norms.iter().map(|&norm| if norm.is_normal() { norm.recip() } else { 0.0 }).collect();
        for (_, vectors, coordinates) in fit.tangents.parts() {
            vectors
                .zip(coordinates)
                .filter(|(_, at)| pinned.contains(at))
                .for_each(|(j, _)| scales[j] = 0.0);
        }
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
        let mut high = self.values[0] * (norm(projected) / radius);
        let mut low = high * RANK.powi(3);
        for _ in 0..BISECTIONS {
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
        let residuals = self.landscape.task.residuals(&position)?;
        let loss = 0.5 * dot(&residuals, &residuals);
        loss.is_finite().then_some(Trial { plain, residuals, loss })
    }

    /// The best of the step y and its corrections. Each solves again for what the linear model has missed.
    fn corrected(&self, y: &[f64], damping: f64, predicted: f64) -> Option<Trial> {
        let (mut best, mut moved) = (self.evaluate(y)?, y.to_vec());
        for _ in 0..CORRECTIONS {
            if self.here.loss() - best.loss >= (1.0 - AGREEMENT.0) * predicted {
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

    /// Under a robust loss, the plain step with its true curvature. That must be positive, and the step
    /// must be within the radius and gain what the squares promise.
    fn with_true_curvature(&self, radius: f64) -> Option<Vec<f64>> {
        let (residuals, robust) = self.fit.plain.as_ref()?;
        let share = |i: usize| robust.curvature(residuals[i]) / robust.root(residuals[i]).1.powi(2);
        let weighted = scale_columns(self.model.u.transpose(), share);
        let root = cholesky(product(weighted.as_ref(), self.model.u.as_ref()))?;
        let mut solved = ColRef::from_slice(&self.projected).as_mat().to_owned();
        solve_triangular(root.as_ref(), solved.as_mut(), false);
        solve_triangular(root.as_ref(), solved.as_mut(), true);
        let y =
            Some(self.model.solve(solved.col_as_slice(0), 0.0)).filter(|y| norm(y) <= radius)?;
        let promised = 0.5 * dot(&self.projected, &self.projected);
        if promised <= self.landscape.noise(self.here) {
            return Some(self.plain(&y));
        }
        let trial = self.evaluate(&y)?;
        (self.here.loss() - trial.loss >= AGREEMENT.1 * promised).then_some(trial.plain)
    }

    /// A plain step, and the radius for the next.
    fn run(&self, mut radius: f64) -> (Vec<f64>, f64) {
        if let Some(step) = self.with_true_curvature(radius) {
            return (step, radius);
        }
        let mut y = Vec::new();
        for _ in 0..TRIALS {
            let damping = self.model.damping(&self.projected, radius);
            y = self.model.solve(&self.projected, damping);
            let changes = self.model.values.iter().zip(&y).map(|(value, y)| value * y);
            let predicted: f64 = changes
                .zip(&self.projected)
                .map(|(change, own)| -change * (own + 0.5 * change))
                .sum();
            // No trial could tell whether such a step gains, but it may still add digits.
            if predicted <= self.landscape.noise(self.here) {
                break;
            }
            let trial = self.corrected(&y, damping, predicted);
            let agreement = trial
                .as_ref()
                .map_or(f64::NEG_INFINITY, |trial| (self.here.loss() - trial.loss) / predicted);
            if agreement > AGREEMENT.1 {
                radius = radius.max(2.0 * norm(&y));
            } else if agreement < 1.0 - AGREEMENT.1 {
                radius = norm(&y) * if agreement < -1.0 { 0.25 } else { 0.5 };
            }
            if let Some(trial) = trial.filter(|_| agreement > AGREEMENT.0) {
                return (trial.plain, radius);
            }
        }
        (self.plain(&y), radius)
    }
}

#[derive(Default)]
pub(super) struct GaussNewton {
    /// A proposal finds the next radius along with its step. It is 0 before the first.
    radius: Cell<f64>,
    norms: RefCell<Vec<f64>>,
}

impl GaussNewton {
    /// The model without the numbers that its step would take through their bounds at once.
    fn model(&self, here: &Iterate, fit: &Fit) -> Option<Model> {
        let (norms, mut pinned) = (self.norms.borrow(), here.face.pinned.clone());
        let mut touching = here.position.touching();
        touching.retain(|(at, _)| !pinned.contains(at));
        loop {
            let model = Model::of(fit, &norms, &pinned)?;
            let projected = times(model.u.transpose(), &fit.residuals);
            let y = model.solve(&projected, model.damping(&projected, self.radius.get()));
            let (step, before) = (fit.tangents.step(&model.weights(&y)), pinned.len());
            pinned.extend(
                touching.extract_if(.., |(at, sign)| *sign * step[*at] < 0.0).map(|(at, _)| at),
            );
            if pinned.len() == before {
                return Some(model);
            }
        }
    }

    pub fn propose(&self, landscape: &Landscape<'_>, here: &Iterate) -> Proposal {
        let prepared = here.evaluation.fit.as_ref().and_then(|fit| {
            widen(&mut self.norms.borrow_mut(), fit);
            if self.radius.get() == 0.0 {
                self.radius.set(first_radius(&self.norms.borrow(), fit));
            }
            Some((fit, self.model(here, fit)?))
        });
        let Some((fit, model)) = prepared else {
            return Proposal::new(here.gradient.iter().map(|entry| -entry).collect(), 1.0);
        };
        let projected = times(model.u.transpose(), &fit.residuals);
        let (mut step, radius) =
            Trials { landscape, here, fit, model, projected }.run(self.radius.get());
        self.radius.set(radius);
        // No metric is learned for these steps, so whitened coordinates are relative ones.
        here.position.apply_scales(&mut step, -1);
        Proposal { step, scale: 1.0, may_lengthen: false }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("gauss_newton.radius", self.radius.get_mut());
        archive.vector("gauss_newton.norms", self.norms.get_mut());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_damped_step_fills_its_radius_however_small_the_residuals() {
        let (u, v) = (Mat::identity(3, 3), Mat::identity(3, 3));
        let model = Model { u, values: vec![1.0, 1e-4, 1e-12], v, scales: vec![1.0; 3] };
        for (size, share) in [1e-145, 1.0, 1e145].into_iter().zip([1e-3, 1.0, 1e6]) {
            let (projected, radius) = ([size; 3], size * share);
            let length = norm(&model.solve(&projected, model.damping(&projected, radius)));
            assert!((0.98..=1.0).contains(&(length / radius)), "{size:e}");
        }
    }
}
