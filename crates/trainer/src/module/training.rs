//! A module's training as the loop's stepper.

use burn::module::Module;
use burn::optim::GradientsParams;
use burn::tensor::{DType, Tensor};
use symparam::Random;
use symparam_solver::archive::Archive;
use symparam_solver::driver::{Reading, Stepper};
use symparam_solver::ending::{Ending, Finding, Halt};
use symparam_solver::history::History;
use symparam_solver::loss::Position;
use symparam_solver::{Checked, Context, GradientTest, Plan, check_weights};

use super::flat::{FlatLoss, with_weights};
use super::optimizer::Descent;
use super::weights::{self, Survey, clip, disturb, revive, tie};
use crate::{Error, Progress, Result};

/// A restart adds noise of this standard deviation to every starting weight.
const RESTART_SPREAD: f64 = 0.1;
/// A decrease of the loss by less than this share is no progress.
const LEAST_GAIN: f64 = 1e-3;
/// Two losses within this many roundings cannot be told apart: in f64, and in lower precision, where
/// fewer digits can be spared.
const ROUNDINGS: (f64, f64) = (1e4, 10.0);
/// The first random stream. Each later draw has its own, so that no generator needs storing.
const STREAM: u64 = 7 << 32;

/// What to advise a run that has stalled, and one that is out of steps.
#[derive(Clone, Copy)]
pub(crate) struct Hints {
    pub stalled: &'static str,
    pub out_of_steps: &'static str,
}

const LAYER_HINTS: Hints = Hints {
    stalled: "the loss no longer falls; try another learning rate or start, and for a linear layer \
              `with_shears(6)`",
    out_of_steps: "the budget ended the run; allow more steps or, where five factors crawl, use \
                   `train_in_rounds` or a linear layer `with_shears(6)`",
};

pub(crate) struct Training<M, F> {
    plan: Plan,
    optimizer: Descent,
    loss: F,
    order: Vec<usize>,
    batch_size: usize,
    /// The samples after those of `order`, which are only watched, and their loss at each step.
    held_out: Vec<usize>,
    watched: History,
    steps: usize,
    draws: usize,
    survey: Survey,
    current: M,
    /// Both are `valid()` copies, which keep their own running state.
    start: M,
    best: M,
    /// With a single batch, the gradient at `current`, which the next step uses.
    gradients: Option<GradientsParams>,
    /// With a single batch, the reading there.
    reading: Option<Reading>,
    stopping: GradientTest,
    /// Whether the weights or the loss have fewer digits than f64.
    is_rough: bool,
    hints: Hints,
    evaluations: usize,
}

impl<M: Module, F: FnMut(&M, &[usize]) -> Tensor<1>> Training<M, F> {
    pub fn new(module: &M, samples: usize, batch_size: usize, loss: F, plan: Plan) -> Result<Self> {
        if samples == 0 || batch_size == 0 {
            return Err(Error::setting(
                "batch_size",
                "and the number of samples must be at least 1",
            ));
        }
        let survey = Survey::of(module)?;
        Ok(Self {
            optimizer: Descent::new(&plan)?,
            plan,
            loss,
            order: (0..samples).collect(),
            batch_size,
            held_out: Vec::new(),
            watched: History::default(),
            steps: 0,
            draws: 0,
            is_rough: survey.is_rough,
            hints: LAYER_HINTS,
            reading: None,
            survey,
            current: revive(module.valid()),
            start: module.valid(),
            best: module.valid(),
            gradients: None,
            stopping: GradientTest::default(),
            evaluations: 0,
        })
    }

    /// Watches the loss of this many further samples.
    pub fn with_held_out(self, count: usize) -> Self {
        Self { held_out: (self.order.len()..).take(count).collect(), ..self }
    }

    pub fn with_hints(self, hints: Hints) -> Self {
        Self { hints, ..self }
    }

    pub fn held_out(&self) -> &[Progress] {
        self.watched.rows()
    }

    /// As a `valid()` module.
    pub fn best(&self) -> &M {
        &self.best
    }

    /// For a start that cannot be made again, such as that of burn's own layers.
    pub fn exchange_start(&mut self, archive: &mut Archive<'_>) {
        self.start = weights::exchange(archive, "start", self.start.clone());
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        let current = weights::exchange(archive, "current", self.current.valid());
        self.best = weights::exchange(archive, "best", self.best.clone());
        self.optimizer.exchange(archive, &self.current);
        archive.count("module.steps", &mut self.steps);
        archive.count("module.draws", &mut self.draws);
        archive.within("module", |archive| self.stopping.exchange(archive));
        self.watched.exchange(archive, "held_out");
        if archive.is_loading() {
            // A pass moves the running state, and the stored one has had this pass already.
            self.current = revive(current.clone());
            if self.is_one_batch() {
                self.read();
            }
            self.current = revive(current);
        }
        archive.count("evaluations", &mut self.evaluations);
    }

    fn is_one_batch(&self) -> bool {
        self.batch_size >= self.order.len()
    }

    fn random(&mut self) -> Random {
        self.draws += 1;
        Random::stream(self.plan.seed, STREAM + self.draws as u64)
    }

    /// Notes the loss of the held-out samples beside a reading.
    fn watch(&mut self, reading: Reading) -> Reading {
        if !self.held_out.is_empty() {
            let loss = (self.loss)(&self.current.valid(), &self.held_out).into_scalar();
            self.watched.push(Progress::new(
                self.steps,
                self.evaluations,
                loss,
                reading.gradient_norm,
            ));
        }
        reading
    }

    /// The loss of the batch from `first` on, its clipped gradient, and the norm before clipping.
    fn differentiate(&mut self, first: usize) -> (Tensor<1>, GradientsParams, f64) {
        let batch = &self.order[first..self.order.len().min(first.saturating_add(self.batch_size))];
        let loss = (self.loss)(&self.current, batch);
        self.evaluations += 1;
        self.is_rough |= loss.dtype() != DType::F64;
        let mut gradients = match loss.is_tracked() {
            true => GradientsParams::from_grads(loss.backward(), &self.current),
            false => GradientsParams::new(),
        };
        let norm = clip(&self.current, &mut gradients, |norm| self.plan.clipping(norm));
        (loss, gradients, norm)
    }

    fn update(&mut self, rate: f64, gradients: GradientsParams) {
        let stepped = self.optimizer.step(rate, self.current.clone(), gradients);
        self.current = if self.survey.has_ties { tie(stepped) } else { stepped };
    }

    /// Reads the current module, with its gradient on the first batch.
    fn read(&mut self) -> Reading {
        let (loss, gradients, gradient_norm) = self.differentiate(0);
        if !self.is_one_batch() {
            return self.read_epoch(gradient_norm);
        }
        self.gradients = Some(gradients);
        let loss = loss.into_scalar::<f64>();
        let roundings = if self.is_rough { ROUNDINGS.1 } else { ROUNDINGS.0 };
        let noise = roundings * self.precision() * loss.abs();
        *self.reading.insert(Reading { loss, gradient_norm, noise })
    }

    fn precision(&self) -> f64 {
        if self.is_rough { f32::EPSILON.into() } else { f64::EPSILON }
    }

    fn epoch(&mut self, rate: f64) -> Reading {
        self.order.sort_unstable();
        self.random().shuffle(&mut self.order);
        let batches = self.order.len().div_ceil(self.batch_size);
        let mut squares = 0.0;
        for batch in 0..batches {
            let (_, gradients, norm) = self.differentiate(batch * self.batch_size);
            squares += norm * norm;
            self.update(rate, gradients);
        }
        self.read_epoch((squares / batches as f64).sqrt())
    }

    /// Evaluates through `valid()`: tracked passes that never get a backward would pile up.
    fn read_epoch(&mut self, gradient_norm: f64) -> Reading {
        let module = self.current.valid();
        let mut sum = 0.0;
        for batch in self.order.chunks(self.batch_size) {
            sum += batch.len() as f64 * (self.loss)(&module, batch).into_scalar::<f64>();
            self.evaluations += 1;
        }
        Reading { loss: sum / self.order.len() as f64, gradient_norm, noise: 0.0 }
    }
}

fn if_finite(reading: Reading, otherwise: Halt) -> Result<Reading, Halt> {
    if reading.loss.is_finite() && reading.gradient_norm.is_finite() {
        Ok(reading)
    } else {
        Err(otherwise)
    }
}

impl<M: Module, F: FnMut(&M, &[usize]) -> Tensor<1>> Stepper for Training<M, F> {
    fn begin(&mut self, attempt: usize) -> Result<Reading, Halt> {
        if attempt > 0 {
            self.current = disturb(revive(self.start.clone()), RESTART_SPREAD, &mut self.random());
            self.optimizer.forget();
            self.stopping = GradientTest::default();
        }
        let reading = self.read();
        if_finite(self.watch(reading), Halt::UndefinedStart)
    }

    fn step(&mut self, rate: f64) -> Result<Reading, Halt> {
        let (precision, tolerance) = (self.precision(), self.plan.tolerance);
        if self.reading.is_some_and(|here| self.stopping.is_met(here, precision, tolerance)) {
            return Err(Halt::Method);
        }
        let reading = match self.gradients.take() {
            Some(gradients) => {
                self.update(rate, gradients);
                self.read()
            }
            None => self.epoch(rate),
        };
        let reading = if_finite(reading, Halt::Overflow)?;
        self.steps += 1;
        Ok(self.watch(reading))
    }

    fn keep(&mut self) {
        self.best = self.current.valid();
    }

    /// Minibatches never give the gradient of the whole loss.
    fn check(&mut self, context: Context) -> Checked {
        if !self.is_one_batch() {
            return Finding::Undecided.into();
        }
        let precision = self.precision();
        let whole = |module: &M| (self.loss)(module, &self.order);
        let (loss, weights) = FlatLoss::of(&self.best, whole, precision);
        let (checked, evaluations) = check_weights(loss, &weights, &self.plan, context);
        self.evaluations += evaluations;
        checked
    }

    fn go_on(&mut self, lower: Position, _noise: f64, _gained: f64) -> Option<Reading> {
        self.current = with_weights(&self.best, &lower);
        let reading = if_finite(self.read(), Halt::Overflow).ok()?;
        self.steps += 1;
        Some(self.watch(reading))
    }

    fn evaluations(&self) -> usize {
        self.evaluations
    }

    fn least_gain(&self, loss: f64) -> f64 {
        LEAST_GAIN * loss.abs()
    }

    fn advice(&self, ending: Ending) -> Option<String> {
        Some(match ending {
            Ending::NoProgress => self.hints.stalled.into(),
            Ending::Budget => self.hints.out_of_steps.into(),
            Ending::Overflow => {
                "the loss overflowed, and the last good iterate was kept; lower the \
                                 learning rate or clip the gradient"
                    .into()
            }
            _ => return ending.advice(|_| String::new()),
        })
    }
}
