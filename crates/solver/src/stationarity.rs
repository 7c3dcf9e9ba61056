//! How far a matrix is from stationary on the set itself. A chart's gradient does not say: the
//! five-factor chart has points where it vanishes although the loss could fall.

use faer::{Mat, MatMut, MatRef, Scale};
use symparam::linalg::{axpy, dot, product};
use symparam::{Set, balancing_units, columns};
use symparam_objectives::{Metric, Objective};

use super::anchored::AnchoredSurface;
use super::direction::steepest;
use super::stop::{Estimate, Nearness};
use super::surface::Surface;
use crate::Optimizer;

/// The objective as a function of all of H. On the positive set it is that of H's symmetric part,
/// which is stationary on the group where the objective is on the set.
struct Whole<'a>(&'a dyn Objective, Set);

/// f(H) and its gradient, for an objective that may take only some columns.
pub(super) fn evaluate_whole(
    objective: &dyn Objective,
    h: MatRef<'_, f64>,
    gradient: MatMut<'_, f64>,
) -> f64 {
    if objective.pairs() == objective.d() {
        return objective.evaluate(h, gradient);
    }
    let x = columns::take(h, objective.pairs());
    let mut own = Mat::zeros(x.nrows(), x.ncols());
    let loss = objective.evaluate(x.as_ref(), own.as_mut());
    columns::put(own.as_ref(), gradient);
    loss
}

impl Objective for Whole<'_> {
    fn d(&self) -> usize {
        self.0.d()
    }

    fn evaluate(&self, h: MatRef<'_, f64>, mut gradient: MatMut<'_, f64>) -> f64 {
        if self.1 != Set::Positive {
            return evaluate_whole(self.0, h, gradient);
        }
        let loss =
            evaluate_whole(self.0, ((h + h.transpose()) * Scale(0.5)).as_ref(), gradient.as_mut());
        let symmetric = (gradient.as_ref() + gradient.as_ref().transpose()) * Scale(0.5);
        gradient.copy_from(symmetric);
        loss
    }

    fn metric(&self, x: MatRef<'_, f64>) -> Option<Metric> {
        (self.0.pairs() == self.0.d()).then(|| self.0.metric(x)).flatten()
    }
}

/// Measures at h by the metric's Newton step, and counts its evaluations.
pub(super) fn measure(
    objective: &dyn Objective,
    set: Set,
    h: &Mat<f64>,
    evaluations: &mut usize,
) -> Option<Nearness> {
    let whole = Whole(objective, set);
    let mut surface = AnchoredSurface::new(
        if set == Set::General { objective } else { &whole },
        Optimizer::Lbfgs,
        0,
    );
    surface.place(h.as_ref()).ok()?;
    let value = surface.read();
    *evaluations += surface.evaluations();
    let (mut step, mut square) = steepest(&surface);
    if set == Set::Singular {
        // The set's normal is u·vᵀ, for the null vectors of H − I on both sides.
        let (n, units) = (h.nrows(), balancing_units(h.as_ref()));
        let svd = (units.apply(h.as_ref()) - Mat::<f64>::identity(n, n)).svd().ok()?;
        let normal = product(svd.U().subcols(n - 1, 1), svd.V().subcols(n - 1, 1).transpose());
        let normal = surface.framed(&units.apply(normal.as_ref()));
        let along = dot(&step, &normal) / dot(&normal, &normal);
        axpy(&mut step, -along, &normal);
        square = dot(&step, &step);
    }
    let estimate = Estimate::new(&surface, step.into(), 0.5 * square, 1.0)?;
    value.is_finite().then(|| estimate.nearness(value, true))
}
