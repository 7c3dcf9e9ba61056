//! A loss on its space, seen in the whitened coordinates of a metric.

use std::rc::Rc;

use faer::MatRef;
use symparam_core::linalg::{axpy, dot};

use crate::archive::Archive;
use crate::driver::Reading;
use crate::iterate::{Iterate, ROUNDING_MARGIN};
use crate::loss::{Evaluation, Task};
use crate::metric::{Preconditioner, Source};
use crate::search::{Line, Sample};
use crate::space::{Coordinates, Point, Position, Way};

/// Under a badly scaled metric the Cayley map can end far from X + Δ. That retraction error is measured
/// after a failed or a long step. Once it is above the first of these shares of a step, a projection
/// takes over until it keeps within the second: a noisy fit converges only along straight steps.
/// A few columns are held to the first share alone. Their projection takes several solves with the
/// metric, and so costs more than the steps that it saves.
const RETRACTION_ERROR: (f64, f64) = (0.5, 1e-3);

pub(crate) struct Landscape<'a> {
    pub task: Task<'a>,
    pub metric: Preconditioner,
    /// The noise of the loss, where that was measured and is more than rounding.
    pub measured_noise: f64,
}

impl<'a> Landscape<'a> {
    pub fn new(task: Task<'a>, position: &Position) -> Self {
        Self { task, metric: Preconditioner::natural(position), measured_noise: 0.0 }
    }

    /// The iterate of a known evaluation, in the present coordinates.
    pub fn restate(&self, position: Position, evaluation: Rc<Evaluation>) -> Option<Iterate> {
        Iterate::new(&self.task, &self.metric, position, evaluation)
    }

    /// The largest difference of two losses near this iterate that may mean nothing.
    pub fn noise(&self, at: &Iterate) -> f64 {
        self.measured_noise.max(ROUNDING_MARGIN * at.rounding)
    }

    /// What the loop is told of an iterate.
    pub fn reading(&self, at: &Iterate) -> Reading {
        let noise = self.measured_noise.max(at.rounding);
        Reading { loss: at.loss(), gradient_norm: at.gradient_norm, noise }
    }

    /// The metric's Newton step against the gradient, with the opposite sign.
    pub fn preconditioned_gradient(&self, at: &Iterate) -> Vec<f64> {
        if self.metric.is_whitened(&at.position) {
            return at.gradient.clone();
        }
        let solve = || {
            let mut step = at.gradient.clone();
            self.metric.precondition(&at.position, &mut [&mut step]);
            step
        };
        at.preconditioned.get_or_init(solve).clone()
    }

    /// The derivative of the gradient along a step of the only variable, where that is known or learned.
    pub fn hessian(&self, x: MatRef<'_, f64>, step: MatRef<'_, f64>) -> Option<faer::Mat<f64>> {
        self.task.loss.hessian(x, step).or_else(|| Some(self.metric.weights(0)?.hessian(step)))
    }

    /// Adds this share of a whitened direction to a step, within the face.
    pub fn perturb(&self, at: &Iterate, step: &mut [f64], share: f64, mut noise: Vec<f64>) {
        at.face.project(&mut noise);
        let [own, other] = [&*step, &noise].map(|vector| self.metric.square(&at.position, vector));
        if (own / other).is_finite() {
            axpy(step, share * (own / other).sqrt(), &noise);
        }
    }

    /// The position that a multiple of a plain step leads to.
    pub fn retract(
        &self,
        from: &Position,
        plain: &[f64],
        length: f64,
        error_limit: Option<f64>,
    ) -> Option<Position> {
        let metric = |index: usize, x: MatRef<'_, f64>| {
            self.metric.has(index, Source::Own).then(|| self.task.loss.metric(index, x))?
        };
        from.retract(plain, length, Way { error_limit, metric: &metric })
    }

    /// The loss along a whitened direction.
    pub fn ray<'r>(&'r self, from: &'r Iterate, direction: &'r [f64]) -> Ray<'r, 'a> {
        let plain = self.metric.plain(&from.position, direction);
        let error_limit = match self.metric.is_badly_scaled(&from.position) {
            true if from.position.has_projected_square() => Some(RETRACTION_ERROR.1),
            true if from.position.was_projected() || from.position.size(&plain) > 1.0 => {
                Some(RETRACTION_ERROR.0)
            }
            _ => None,
        };
        Ray { landscape: self, from, direction, plain, error_limit }
    }

    /// Exchanges the metric and an iterate in it. A loaded one needs no evaluation.
    pub fn exchange(&mut self, archive: &mut Archive<'_>, here: &mut Iterate) {
        let mut position = here.position.clone();
        let mut evaluation = Evaluation::new(here.loss(), here.evaluation.gradients.clone());
        evaluation.inner_sensitivity = here.evaluation.inner_sensitivity;
        archive.number("noise", &mut self.measured_noise);
        archive.number("loss", &mut evaluation.loss);
        archive.number("sensitivity", &mut evaluation.inner_sensitivity);
        archive.matrices("gradient", &mut evaluation.gradients);
        position.exchange(archive);
        self.metric.exchange(archive, &position);
        if !archive.is_loading() {
            return;
        }
        for (index, point) in position.points.iter_mut().enumerate() {
            let metric = match self.metric.has(index, Source::Own) {
                true => self.task.loss.metric(index, point.value().as_ref()),
                false => self.metric.has(index, Source::Fixed).then(Default::default),
            };
            if let (Point::Symplectic(matrix), Some(metric)) = (point, metric) {
                *matrix = matrix.with_metric(metric).unwrap_or_else(|| matrix.clone());
            }
        }
        // A Jacobian is not stored.
        if self.task.loss.residuals(&position).is_some() {
            evaluation = self.task.loss.evaluate(&position);
        }
        match self.restate(position, Rc::new(evaluation)) {
            Some(loaded) => *here = loaded,
            None => archive.require("loss", false),
        }
    }
}

/// The curve that leaves an iterate along a direction.
pub(crate) struct Ray<'r, 'a> {
    landscape: &'r Landscape<'a>,
    from: &'r Iterate,
    direction: &'r [f64],
    plain: Vec<f64>,
    /// The retraction error that is allowed, if it is measured.
    error_limit: Option<f64>,
}

impl Ray<'_, '_> {
    pub fn start(&self) -> Sample {
        self.sample(self.from, 0.0)
    }

    /// The longest step that the metric allows, or any limit beyond 1.
    pub fn longest(&self) -> f64 {
        self.landscape.metric.longest(&self.from.position, &self.plain)
    }
}

impl Line for Ray<'_, '_> {
    type Point = Iterate;

    fn at(&self, length: f64) -> Option<Iterate> {
        let Landscape { task, metric, .. } = self.landscape;
        let reached =
            self.landscape.retract(&self.from.position, &self.plain, length, self.error_limit)?;
        Iterate::evaluate(task, metric, self.from.restore(task, metric, reached)?)
    }

    /// The coordinates move with the point, so the same direction serves at both ends.
    fn sample(&self, point: &Iterate, length: f64) -> Sample {
        Sample { length, loss: point.loss(), slope: dot(&point.gradient, self.direction) }
    }

    fn size(&self) -> f64 {
        self.from.position.size(&self.plain)
    }

    fn straighten(&mut self, rejected: &Iterate, length: f64) -> bool {
        let is_new = self.error_limit.is_none()
            && self.landscape.metric.is_badly_scaled(&self.from.position)
            && self.from.position.has_retraction_error(
                &self.plain,
                length,
                &rejected.position,
                RETRACTION_ERROR.0,
            );
        if is_new {
            self.error_limit = Some(RETRACTION_ERROR.0);
        }
        is_new
    }
}
