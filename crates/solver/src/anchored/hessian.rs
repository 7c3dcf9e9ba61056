//! The Hessian on the set: that of the loss, and that of the set's own bend.

use faer::{Accum, Mat, Scale};
use symparam::linalg::{axpy, frobenius, gemm, product, turn};

use super::AnchoredSurface;
use crate::geometry::Point;

/// The relative step of a difference that is exact for a quadratic loss, and the error that it may
/// then show.
const SECANT: f64 = 1e-4;

/// What is known of the loss's own second derivative, where the objective does not supply it.
pub(super) enum Hessian {
    /// An early point and the gradient there, by which to tell whether it is constant.
    Untested([Mat<f64>; 2]),
    /// It is, and this is all of it, over the entries of X by columns.
    Whole(Mat<f64>),
    Varying,
}

/// The set's bend at the current point, kept between products.
pub(super) enum Bend {
    Ambient(Mat<f64>),
    Framed([Mat<f64>; 2]),
}

impl AnchoredSurface<'_> {
    /// The derivative of the gradient along a step, by a difference of this relative size.
    fn difference(&mut self, step: &Mat<f64>, size: f64) -> Mat<f64> {
        let x = &self.here.point.x;
        let length = size * self.balanced_norm(x, 1) / self.balanced_norm(step, 1);
        (self.ambient(&(x + step * Scale(length))).1 - &self.here.ambient) * Scale(length.recip())
    }

    /// Measures the whole Hessian of a quadratic loss, once the run has cost as much as that does.
    /// Says whether products with the Hessian are free from now on.
    pub(super) fn acquire_hessian(&mut self) -> bool {
        let (x, (n, m)) = (&self.here.point.x, self.here.point.x.shape());
        if self.objective.hessian(x.as_ref(), x.as_ref()).is_some() {
            return true;
        }
        if let (Hessian::Untested([then, gradient]), true) =
            (&self.hessian, self.evaluations >= n * m)
        {
            let (way, change) = (x - then, &self.here.ambient - gradient);
            let is_constant = frobenius(&(self.difference(&way, SECANT) - &change))
                <= SECANT * SECANT * frobenius(&change);
            let mut whole = Mat::zeros(
                if is_constant { n * m } else { 0 },
                if is_constant { n * m } else { 0 },
            );
            for at in 0..whole.ncols() {
                let found =
                    self.difference(&Mat::from_fn(n, m, |i, j| f64::from(j * n + i == at)), SECANT);
                (0..n * m).for_each(|row| whole[(row, at)] = found[(row % n, row / n)]);
            }
            self.hessian = if is_constant && whole.is_all_finite() {
                Hessian::Whole(whole)
            } else {
                Hessian::Varying
            };
        }
        matches!(self.hessian, Hessian::Whole(_))
    }

    /// The loss's own second derivative along a step.
    fn own_hessian(&mut self, step: &Mat<f64>) -> Mat<f64> {
        let (n, m) = step.shape();
        if let Hessian::Whole(whole) = &self.hessian {
            let image = product(
                whole.as_ref(),
                Mat::from_fn(n * m, 1, |at, _| step[(at % n, at / n)]).as_ref(),
            );
            return Mat::from_fn(n, m, |i, j| image[(j * n + i, 0)]);
        }
        // So short a step leaves the set by no more than rounding.
        let known = self.objective.hessian(self.here.point.x.as_ref(), step.as_ref());
        known.unwrap_or_else(|| self.difference(step, f64::EPSILON.sqrt()))
    }

    /// Ω. Away from a stationary point it depends on the retraction: the projection has that of the
    /// metric, and the Cayley map the skew part of ΛᵀG.
    fn multiplier(&self, projected: bool) -> Mat<f64> {
        self.here.point.multiplier(&self.here.ambient, projected.then_some(&self.frame))
    }

    /// Adds −J·Δ·Ω to the loss's own second derivative along the step Δ, in the frame's coordinates.
    pub(super) fn bent(&mut self, step: &Mat<f64>, mut own: Mat<f64>, projected: bool) -> Vec<f64> {
        let bend = match self.bend.take() {
            Some(Bend::Ambient(multiplier)) => multiplier,
            _ => self.multiplier(projected),
        };
        gemm(own.as_mut(), Accum::Add, turn(step.as_ref()).as_ref(), bend.as_ref(), -1.0);
        self.bend = Some(Bend::Ambient(bend));
        self.framed(&own)
    }

    /// The multiple of the metric that the loss's own Hessian is, where a fresh frame thus makes it
    /// a multiple of I.
    pub(super) fn exact_multiple(&self) -> Option<f64> {
        let Point { x, metric, .. } = &self.here.point;
        metric.exact_multiple().filter(|_| x.nrows() == x.ncols())
    }

    /// The Hessian on the set times a step, in the frame's coordinates.
    pub(super) fn hessian_product(&mut self, step: &[f64]) -> Vec<f64> {
        let Some(multiple) = self.exact_multiple() else {
            let step = self.here.point.push(&self.plain(step));
            let own = self.own_hessian(&step);
            return self.bent(&step, own, self.bends);
        };
        let sides = match self.bend.take() {
            Some(Bend::Framed(sides)) => sides,
            _ => self.frame.bend(&self.multiplier(self.bends)),
        };
        let mut image = self.frame.bent(&sides, step);
        axpy(&mut image, multiple, step);
        self.bend = Some(Bend::Framed(sides));
        image
    }
}
