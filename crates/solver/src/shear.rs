//! An objective in a set's shear parameters.

use std::mem::swap;

use faer::{Mat, MatRef};
use symparam::chart::ShearChart;
use symparam::columns::Completion;
use symparam::linalg::{dot, norm, vectorized};
use symparam::{Params, Set};
use symparam_objectives::Objective;

use super::stationarity::evaluate_whole;
use super::surface::{Surface, Value};
use crate::archive::Archive;

pub(super) struct ShearSurface<'a> {
    objective: &'a dyn Objective,
    chart: ShearChart,
    set: Set,
    seed: u64,
    params: Vec<f64>,
    gradient: Vec<f64>,
    direction: Vec<f64>,
    trial: Vec<f64>,
    trial_gradient: Vec<f64>,
    best: Vec<f64>,
    evaluations: usize,
}

impl<'a> ShearSurface<'a> {
    pub fn new(objective: &'a dyn Objective, set: Set, seed: u64) -> Self {
        let chart = ShearChart::new(set, objective.d());
        let [params, gradient, direction, trial, trial_gradient, best] =
            std::array::from_fn(|_| vec![0.0; chart.dimension()]);
        Self {
            objective,
            chart,
            set,
            seed,
            params,
            gradient,
            direction,
            trial,
            trial_gradient,
            best,
            evaluations: 0,
        }
    }

    fn evaluate_trial(&mut self) -> Value {
        let (objective, mut sensitivity) = (self.objective, None);
        let loss = self.chart.evaluate(&self.trial, &mut self.trial_gradient, |h, mut g| {
            let loss = evaluate_whole(objective, h, g.as_mut());
            // The rounding of H costs two more passes over memory, which only a subset's long
            // product is worth.
            sensitivity = (self.set != Set::General).then(|| h.norm_l2() * g.norm_l2());
            loss
        });
        self.evaluations += 1;
        Value::new(
            loss,
            norm(&self.trial_gradient),
            sensitivity.unwrap_or(loss.abs()) * objective.d() as f64,
        )
    }
}

impl Surface for ShearSurface<'_> {
    fn place(&mut self, h: MatRef<'_, f64>) -> symparam::Result<()> {
        let whole = (h.ncols() < h.nrows())
            .then(|| Completion::of(h))
            .transpose()?
            .map(|whole| whole.matrix());
        self.params = self.chart.coordinates(whole.as_ref().map_or(h, Mat::as_ref), self.seed)?;
        Ok(())
    }

    fn place_params(&mut self, params: &Params) -> symparam::Result<()> {
        if self.set != Set::General {
            return self.place(params.matrix().as_ref());
        }
        self.params.copy_from_slice(params.values());
        Ok(())
    }

    fn read(&mut self) -> Value {
        self.trial.copy_from_slice(&self.params);
        let value = self.evaluate_trial();
        self.accept(1.0);
        value
    }

    fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    fn evaluations(&self) -> usize {
        self.evaluations
    }

    fn hessian(&mut self, step: &[f64]) -> Vec<f64> {
        let length = f64::EPSILON.sqrt() * norm(&self.params).max(1.0) / norm(step);
        self.direction.copy_from_slice(step);
        self.try_length(length);
        self.trial_gradient
            .iter()
            .zip(&self.gradient)
            .map(|(there, here)| (there - here) / length)
            .collect()
    }

    fn steer(&mut self) -> (&mut [f64], &[f64]) {
        (&mut self.direction, &self.gradient)
    }

    fn try_length(&mut self, length: f64) -> Value {
        let moves = self.trial.iter_mut().zip(&self.params).zip(&self.direction);
        vectorized(
            #[inline(always)]
            || moves.for_each(|((trial, from), along)| *trial = from + length * along),
        );
        self.evaluate_trial()
    }

    fn trial_slope(&self) -> f64 {
        dot(&self.trial_gradient, &self.direction)
    }

    fn accept(&mut self, _kept: f64) -> bool {
        swap(&mut self.params, &mut self.trial);
        swap(&mut self.gradient, &mut self.trial_gradient);
        true
    }

    fn keep(&mut self) {
        self.best.copy_from_slice(&self.params);
    }

    fn current(&self) -> Mat<f64> {
        self.chart.matrix(&self.params)
    }

    fn best(&self) -> (Mat<f64>, Option<Params>) {
        let own =
            (self.set == Set::General).then(|| Params::new(self.objective.d(), self.best.clone()));
        (self.chart.matrix(&self.best), own.and_then(Result::ok))
    }

    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool) {
        archive.count("evaluations", &mut self.evaluations);
        archive.fixed("best.params", &mut self.best);
        if !finished {
            archive.fixed("params", &mut self.params);
            archive.fixed("gradient", &mut self.gradient);
        }
    }
}
