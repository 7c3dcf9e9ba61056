//! The loss as the solver sees it: a function of a list of matrices, one for each variable.

use std::cell::Cell;
use std::ops::Deref;
use std::rc::Rc;

use faer::{Mat, MatMut, MatRef};
use symparam_core::columns;
use symparam_losses::{Metric, Objective, Robust};

use crate::feasible::{Constraints, Linearized};
pub use crate::space::Position;
use crate::space::Tangents;
use crate::trail::Trail;

/// The loss at a point, and its gradient in the entries of each variable as if they were free.
pub struct Evaluation {
    pub loss: f64,
    pub gradients: Vec<Mat<f64>>,
    /// The change of the loss for a relative change of 1 in what it computes on the way, where that
    /// is known and the gradients do not show it.
    pub(crate) inner_sensitivity: f64,
    /// For a sum of squares.
    pub(crate) fit: Option<Fit>,
    pub(crate) constraints: Option<Linearized>,
}

/// Residuals r whose ½‖r‖² is the loss, with their derivatives along a basis of the steps.
pub(crate) struct Fit {
    pub residuals: Vec<f64>,
    pub jacobian: Mat<f64>,
    pub tangents: Tangents,
    /// Where those are the roots of robust costs: the user's own residuals, and their loss.
    pub plain: Option<(Vec<f64>, Robust)>,
}

impl Fit {
    pub fn users_residuals(&self) -> &[f64] {
        self.plain.as_ref().map_or(&self.residuals, |(own, _)| own)
    }
}

impl Evaluation {
    pub fn new(loss: f64, gradients: Vec<Mat<f64>>) -> Self {
        Self { loss, gradients, inner_sensitivity: 0.0, fit: None, constraints: None }
    }

    pub(crate) fn with_fit(self, fit: Fit) -> Self {
        Self { fit: Some(fit), ..self }
    }
}

/// What [`Objective`] is for one matrix.
pub trait Loss {
    fn evaluate(&self, at: &Position) -> Evaluation;

    /// For a sum of squares, the residuals alone.
    fn residuals(&self, _at: &Position) -> Option<Vec<f64>> {
        None
    }

    /// The loss alone, where that is cheaper.
    fn value(&self, at: &Position) -> f64 {
        self.evaluate(at).loss
    }

    /// Whether its gradients are differences.
    fn is_differenced(&self) -> bool {
        false
    }

    /// Fits any differences to this position.
    fn refresh(&self, _at: &Position) {}

    /// The interval of those differences in each coordinate of a free number.
    fn intervals(&self, _at: &Position) -> Option<Vec<f64>> {
        None
    }

    /// Whether its gradients hold off the set too, so that a two-sided metric can be fitted to them.
    /// Differences along the set do not.
    fn has_whole_gradients(&self) -> bool {
        true
    }

    fn lower_bound(&self) -> Option<f64> {
        None
    }

    /// The relative rounding of the arithmetic in which it is computed.
    fn precision(&self) -> f64 {
        f64::EPSILON
    }

    /// Its own metric for the variable with this index, whose value is x.
    fn metric(&self, _index: usize, _x: MatRef<'_, f64>) -> Option<Metric> {
        None
    }

    /// The derivative of the gradient along a step, for a loss of one variable that knows it.
    fn hessian(&self, _x: MatRef<'_, f64>, _step: MatRef<'_, f64>) -> Option<Mat<f64>> {
        None
    }
}

/// An objective as a loss of one variable.
pub(crate) struct OneMatrix<P>(pub P);

impl<P: Deref<Target: Objective>> Loss for OneMatrix<P> {
    fn evaluate(&self, at: &Position) -> Evaluation {
        let x = at.values();
        let mut gradient = Mat::zeros(x[0].nrows(), x[0].ncols());
        let loss = self.0.evaluate(x[0], gradient.as_mut());
        Evaluation {
            inner_sensitivity: self.0.cancelled(x[0]),
            ..Evaluation::new(loss, vec![gradient])
        }
    }

    fn lower_bound(&self) -> Option<f64> {
        self.0.lower_bound().filter(|bound| bound.is_finite())
    }

    fn metric(&self, _: usize, x: MatRef<'_, f64>) -> Option<Metric> {
        self.0.metric(x).filter(|metric| metric.fits(x.shape()))
    }

    fn hessian(&self, x: MatRef<'_, f64>, step: MatRef<'_, f64>) -> Option<Mat<f64>> {
        self.0.hessian(x, step)
    }
}

/// f(H) and its gradient, for an objective that may take only some columns.
pub(crate) fn evaluate_whole(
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

/// The evaluations of one run. Its clones count together.
#[derive(Debug, Clone, Default)]
pub(crate) struct Counter(Rc<Cell<usize>>);

impl Counter {
    pub fn tick(&self) {
        self.0.set(self.0.get() + 1);
    }

    pub fn set(&self, count: usize) {
        self.0.set(count);
    }

    pub fn get(&self) -> usize {
        self.0.get()
    }

    pub fn exchange(&self, archive: &mut crate::archive::Archive<'_>) {
        let mut count = self.get();
        archive.count("evaluations", &mut count);
        self.0.set(count);
    }
}

/// A loss and its constraints, with the count and the latest of its evaluations.
#[derive(Clone)]
pub(crate) struct Task<'a> {
    pub loss: Rc<dyn Loss + 'a>,
    pub constraints: Option<Rc<dyn Constraints + 'a>>,
    pub evaluations: Counter,
    pub trail: Trail,
}

impl<'a> Task<'a> {
    pub fn new(loss: impl Loss + 'a, evaluations: Counter) -> Self {
        Self { loss: Rc::new(loss), constraints: None, evaluations, trail: Trail::default() }
    }

    pub fn evaluate(&self, at: &Position) -> Evaluation {
        self.evaluations.tick();
        self.loss.evaluate(at)
    }

    pub fn value(&self, at: &Position) -> f64 {
        self.evaluations.tick();
        self.loss.value(at)
    }

    pub fn residuals(&self, at: &Position) -> Option<Vec<f64>> {
        self.loss.residuals(at).inspect(|_| self.evaluations.tick())
    }

    /// Whether the gradient of the loss or of a constraint is made of differences.
    pub fn is_differenced(&self) -> bool {
        let has_row =
            |rows: &Rc<dyn Constraints + 'a>| (0..rows.len()).any(|row| rows.is_differenced(row));
        self.loss.is_differenced() || self.constraints.as_ref().is_some_and(has_row)
    }

    /// Whether a two-sided metric can be learned for its matrices, and used.
    pub fn takes_two_sided_metrics(&self) -> bool {
        self.loss.has_whole_gradients() && self.constraints.is_none()
    }

    /// Fits any differences to this position.
    pub fn refresh(&self, at: &Position) {
        self.loss.refresh(at);
        self.constraints.iter().for_each(|rows| rows.refresh(at));
    }

    /// The distance of a loss from the lower bound, which is infinite where there is none.
    pub fn gap(&self, loss: f64) -> f64 {
        self.loss.lower_bound().map_or(f64::INFINITY, |bound| (loss - bound).abs())
    }

    /// What is left of a loss above the lower bound, or above zero where there is none.
    pub fn excess(&self, loss: f64) -> f64 {
        (loss - self.loss.lower_bound().unwrap_or(0.0)).abs()
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use faer::ColRef;

    use super::*;
    use crate::space::{Free, Point};

    struct OfNumbers<F>(F);

    impl<F: Fn(&[f64]) -> (f64, Vec<f64>)> Loss for OfNumbers<F> {
        fn evaluate(&self, at: &Position) -> Evaluation {
            let (loss, gradient) = self.0(at.points[0].value().col_as_slice(0));
            Evaluation::new(loss, vec![ColRef::from_slice(&gradient).as_mat().to_owned()])
        }
    }

    /// A loss of one list of free numbers, with its gradient.
    pub fn task(loss: impl Fn(&[f64]) -> (f64, Vec<f64>) + 'static) -> Task<'static> {
        Task::new(OfNumbers(loss), Counter::default())
    }

    pub fn numbers(values: &[f64]) -> Position {
        let free = Free::new(ColRef::from_slice(values).as_mat().to_owned(), None);
        Position { points: vec![Point::Free(free)] }
    }
}
