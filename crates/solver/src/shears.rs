//! An objective in a set's shear parameters. To a method, those are one free variable.

use std::borrow::Cow;
use std::cell::RefCell;
use std::rc::Rc;

use faer::{Mat, MatRef};
use symparam_core::chart::ShearChart;
use symparam_core::columns::{self, Completion};
use symparam_core::{Params, Set};
use symparam_losses::Objective;

use crate::loss::{Counter, Evaluation, Loss, OneMatrix, Task, evaluate_whole};
use crate::run::start_random;
use crate::settings::Plan;
use crate::space::Position;

pub(crate) struct Shears<'a> {
    objective: &'a dyn Objective,
    pub plan: Plan,
    pub evaluations: Counter,
    chart: Rc<RefCell<ShearChart>>,
    /// The unit of each parameter, in which the loss takes it. There are none where all are 1.
    pub scales: Vec<f64>,
}

impl Loss for Shears<'_> {
    fn evaluate(&self, at: &Position) -> Evaluation {
        let params = at.points[0].value().col_as_slice(0);
        let mut gradient = Mat::zeros(params.len(), 1);
        let (loss, inner_sensitivity) = self.evaluate_into(params, gradient.col_as_slice_mut(0));
        Evaluation { inner_sensitivity, ..Evaluation::new(loss, vec![gradient]) }
    }

    fn lower_bound(&self) -> Option<f64> {
        self.objective.lower_bound().filter(|bound| bound.is_finite())
    }
}

impl<'a> Shears<'a> {
    pub fn new(objective: &'a dyn Objective, plan: Plan, evaluations: Counter) -> Rc<Self> {
        let chart = Rc::new(RefCell::new(ShearChart::new(plan.set, objective.d())));
        Rc::new(Self { objective, plan, evaluations, chart, scales: Vec::new() })
    }

    /// The same loss, of parameters in these units.
    pub fn with_scales(&self, mut scales: Vec<f64>) -> Rc<Self> {
        if scales.iter().all(|&scale| scale == 1.0) {
            scales.clear();
        }
        let (evaluations, chart) = (self.evaluations.clone(), self.chart.clone());
        Rc::new(Self { evaluations, chart, scales, ..*self })
    }

    pub fn d(&self) -> usize {
        self.objective.d()
    }

    /// Multiplies by the scales: from parameters in them to the user's, and back for a gradient.
    pub fn scale(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale);
    }

    pub fn task(self: &Rc<Self>) -> Task<'a> {
        Task {
            loss: self.clone(),
            constraints: None,
            evaluations: self.evaluations.clone(),
            trail: Default::default(),
        }
    }

    /// The loss, and its change for a relative change of 1 in H.
    pub fn evaluate_into(&self, params: &[f64], gradient: &mut [f64]) -> (f64, f64) {
        let (mut params, mut sensitivity) = (Cow::Borrowed(params), None);
        if !self.scales.is_empty() {
            self.scale(params.to_mut());
        }
        let loss = self.chart.borrow_mut().evaluate(&params, gradient, |h, mut ambient| {
            let loss = evaluate_whole(self.objective, h, ambient.as_mut());
            // That costs two more passes over memory, which only a subset's long product is worth.
            sensitivity = self.is_subset().then(|| h.norm_l2() * ambient.norm_l2());
            loss
        });
        self.scale(gradient);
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
        if self.is_subset() {
            let fresh = self.coordinates(h.as_ref()).unwrap_or_else(|_| params.to_vec());
            return Some((self.task(), Position::free(&fresh)));
        }
        let x = columns::take(h.as_ref(), self.objective.pairs());
        Some((
            Task::new(OneMatrix(self.objective), self.evaluations.clone()),
            Position::symplectic(x)?,
        ))
    }

    /// The parameters of a position in those coordinates.
    pub fn adopt(&self, position: Position) -> Option<Position> {
        match self.is_subset() {
            true => Some(position),
            false => Some(Position::free(&self.coordinates(position.values()[0]).ok()?)),
        }
    }

    pub fn is_subset(&self) -> bool {
        self.plan.set != Set::General
    }
}
