//! An objective in a set's shear parameters. To a method, those are one free variable.

use std::cell::RefCell;
use std::rc::Rc;

use faer::{Mat, MatRef};
use symparam_core::chart::ShearChart;
use symparam_core::columns::{self, Completion};
use symparam_core::{Params, Set};
use symparam_losses::Objective;

use super::referee::second_opinion;
use super::{LEAST_GAIN, start_random};
use crate::loss::{Counter, Evaluation, Loss, OneMatrix, Task, evaluate_whole};
use crate::settings::Plan;
use crate::space::Position;
use crate::verdict::{Evidence, Growth, Halt, Trend};

pub(crate) struct Shears<'a> {
    objective: &'a dyn Objective,
    pub plan: Plan,
    pub evaluations: Counter,
    chart: RefCell<ShearChart>,
}

impl Loss for Shears<'_> {
    fn evaluate(&self, at: &Position) -> Evaluation {
        let params = at.points[0].value().col_as_slice(0);
        let mut gradient = Mat::zeros(params.len(), 1);
        let (loss, inner_sensitivity) = self.evaluate_into(params, gradient.col_as_slice_mut(0));
        Evaluation { inner_sensitivity, ..Evaluation::new(loss, vec![gradient]) }
    }

    fn lower_bound(&self) -> Option<f64> {
        self.objective.lower_bound()
    }
}

impl<'a> Shears<'a> {
    pub fn new(objective: &'a dyn Objective, plan: Plan, evaluations: Counter) -> Rc<Self> {
        let chart = RefCell::new(ShearChart::new(plan.set, objective.d()));
        Rc::new(Self { objective, plan, evaluations, chart })
    }

    pub fn task(self: &Rc<Self>) -> Task<'a> {
        Task { loss: self.clone(), constraints: None, evaluations: self.evaluations.clone() }
    }

    /// The loss, and its change for a relative change of 1 in H.
    pub fn evaluate_into(&self, params: &[f64], gradient: &mut [f64]) -> (f64, f64) {
        let mut sensitivity = None;
        let loss = self.chart.borrow_mut().evaluate(params, gradient, |h, mut ambient| {
            let loss = evaluate_whole(self.objective, h, ambient.as_mut());
            // That costs two more passes over memory, which only a subset's long product is worth.
            sensitivity = (self.plan.set != Set::General).then(|| h.norm_l2() * ambient.norm_l2());
            loss
        });
        (loss, sensitivity.unwrap_or(loss.abs()) * self.objective.d() as f64)
    }

    pub fn matrix(&self, params: &[f64]) -> Mat<f64> {
        self.chart.borrow().matrix(params)
    }

    /// The parameters of a member of the set, or of its columns.
    pub fn coordinates(&self, h: MatRef<'_, f64>) -> symparam_core::Result<Vec<f64>> {
        let chart = self.chart.borrow();
        match h.ncols() < h.nrows() {
            true => chart.coordinates(Completion::of(h)?.matrix().as_ref(), self.plan.seed),
            false => chart.coordinates(h, self.plan.seed),
        }
    }

    /// Those of this attempt's random start.
    pub fn random_start(&self, attempt: usize) -> symparam_core::Result<Vec<f64>> {
        let h =
            self.plan.set.sample(self.objective.d(), &mut start_random(self.plan.seed, attempt));
        self.coordinates(h.as_ref())
    }

    pub fn params(&self, params: &[f64]) -> Option<Params> {
        (self.plan.set == Set::General)
            .then(|| Params::new(self.objective.d(), params.to_vec()).ok())?
    }

    /// The same matrix in coordinates that do not share this chart's faults: those of the group, or
    /// for a subset fresh parameters.
    pub fn independent(self: &Rc<Self>, params: &[f64]) -> Option<(Task<'a>, Position)> {
        let h = self.matrix(params);
        if self.plan.set != Set::General {
            let fresh = self.coordinates(h.as_ref()).unwrap_or_else(|_| params.to_vec());
            return Some((self.task(), Position::free(&fresh)));
        }
        let x = columns::take(h.as_ref(), self.objective.pairs());
        Some((
            Task::new(OneMatrix(self.objective), self.evaluations.clone()),
            Position::symplectic(x)?,
        ))
    }

    /// The evidence on the matrix of `best`, for a run that began at `start`.
    pub fn examine(self: &Rc<Self>, start: &[f64], best: &[f64], halt: Halt) -> Evidence {
        let [first, last] = [start, best].map(|params| self.matrix(params).norm_max());
        match (Growth::between(first, last, self.lower_bound().is_some()), self.independent(best)) {
            (Trend::Settled, Some((task, at))) => second_opinion(task, at, &self.plan, halt),
            (trend, _) => Evidence { trend, ..Evidence::none(halt) },
        }
    }

    pub fn least_gain(&self, loss: f64) -> f64 {
        LEAST_GAIN * (loss - self.lower_bound().unwrap_or(0.0)).abs()
    }

    pub fn crawled(&self, halfway: f64, last: f64) -> bool {
        let is_slow = |bound: f64| last - bound > LEAST_GAIN.sqrt() * (halfway - bound);
        last >= halfway || self.lower_bound().is_some_and(is_slow)
    }
}
