//! A module's training as the loop's stepper.

use burn::module::Module;
use burn::optim::GradientsParams;
use burn::tensor::{DType, Tensor};
use symparam::Random;
use symparam_solver::Plan;
use symparam_solver::archive::Archive;
use symparam_solver::driver::{Reading, Stepper};
use symparam_solver::history::History;

use super::optimizer::Descent;
use super::weights::{self, Survey, clip, disturb, revive, tie};
use crate::{Error, Progress, Result, Stop};

/// A restart adds noise of this standard deviation to every starting weight.
const RESTART_SPREAD: f64 = 0.1;
/// A fall of the loss by less than this share is no progress.
const LEAST_GAIN: f64 = 1e-3;
/// Weights within this many roundings of a stationary point are at the floor.
const FLOOR_F64: f64 = 1e4 * f64::EPSILON;
/// The same in lower precision, where fewer digits can be spared.
const FLOOR_F32: f64 = 10.0 * f32::EPSILON as f64;
/// The first random stream. Each later draw has its own, so that no generator needs storing.
const STREAM: u64 = 7 << 32;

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
    /// A guess at the curvature, which only says when to measure it: the largest gradient since the
    /// last measurement, or that.
    curvature: f64,
    /// That of this attempt.
    least_loss: f64,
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
        let Some(survey) = Survey::of(module) else {
            let problem = "has no weight with a gradient; create it on `device.autodiff()`";
            return Err(Error::setting("module", problem));
        };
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
            survey,
            current: revive(module.valid()),
            start: module.valid(),
            best: module.valid(),
            gradients: None,
            curvature: 0.0,
            least_loss: f64::INFINITY,
            evaluations: 0,
        })
    }

    /// Watches the loss of this many further samples.
    pub fn with_held_out(self, count: usize) -> Self {
        Self { held_out: (self.order.len()..).take(count).collect(), ..self }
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
        archive.number("module.curvature", &mut self.curvature);
        archive.number("module.least_loss", &mut self.least_loss);
        self.watched.exchange(archive, "held_out");
        if archive.is_loading() {
            // A pass moves the running state, and the stored one has had this pass already.
            self.current = revive(current.clone());
            self.gradients = self.is_one_batch().then(|| self.differentiate(0).1);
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
        let mut gradients = match loss.is_tracked() {
            true => GradientsParams::from_grads(loss.backward(), &self.current),
            false => GradientsParams::new(),
        };
        let norm = clip(&self.current, &mut gradients, |norm| self.plan.clipping(norm));
        (loss, gradients, norm)
    }

    /// The gradient norm after a random step of this size in each weight, over that size.
    fn measure_curvature(&mut self, step: f64) -> f64 {
        let near = disturb(revive(self.current.valid()), step, &mut self.random());
        let here = std::mem::replace(&mut self.current, near);
        let (_, _, norm) = self.differentiate(0);
        self.current = here;
        norm / step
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
        let is_rough = self.survey.is_rough || loss.dtype() != DType::F64;
        let (floor, loss) =
            (if is_rough { FLOOR_F32 } else { FLOOR_F64 }, loss.into_scalar::<f64>());
        let noise = floor * loss.abs();
        let is_best = loss <= self.least_loss + noise;
        (self.curvature, self.least_loss) =
            (self.curvature.max(gradient_norm), self.least_loss.min(loss));
        let stop = is_best.then(|| self.verdict(loss, gradient_norm, floor)).flatten();
        Reading { loss, gradient_norm, noise, stop }
    }

    /// Whether the best iterate ends the run. Its gradient is held against the curvature there,
    /// since an earlier gradient may have been a spike of any size.
    fn verdict(&mut self, loss: f64, gradient_norm: f64, floor: f64) -> Option<Stop> {
        let distance = self.plan.tolerance.unwrap_or(floor);
        (gradient_norm <= distance * self.curvature).then_some(())?;
        if gradient_norm == 0.0 && (loss == 0.0 || self.curvature == 0.0) {
            // Without any gradient so far this is a saddle or a plateau, unless nothing is left to gain.
            return Some(if loss == 0.0 { Stop::Converged } else { Stop::Stalled });
        }
        // The step is long beside that distance, or the gradient here would be most of the one there.
        self.curvature = self.measure_curvature(distance.max(floor).sqrt());
        match self.curvature {
            0.0 => Some(Stop::Stalled),
            curvature => (curvature.is_finite() && gradient_norm <= distance * curvature)
                .then_some(Stop::Converged),
        }
    }

    /// Evaluates through `valid()`: tracked passes that never get a backward would pile up.
    fn read_epoch(&mut self, gradient_norm: f64) -> Reading {
        let module = self.current.valid();
        let mut sum = 0.0;
        for batch in self.order.chunks(self.batch_size) {
            sum += batch.len() as f64 * (self.loss)(&module, batch).into_scalar::<f64>();
            self.evaluations += 1;
        }
        Reading { loss: sum / self.order.len() as f64, gradient_norm, noise: 0.0, stop: None }
    }
}

impl<M: Module, F: FnMut(&M, &[usize]) -> Tensor<1>> Stepper for Training<M, F> {
    fn begin(&mut self, attempt: usize) -> Reading {
        if attempt > 0 {
            self.current = disturb(revive(self.start.clone()), RESTART_SPREAD, &mut self.random());
            self.optimizer.forget();
            (self.curvature, self.least_loss) = (0.0, f64::INFINITY);
        }
        let reading = self.read();
        self.watch(reading)
    }

    fn step(&mut self, rate: f64) -> Reading {
        self.steps += 1;
        if let Some(gradients) = self.gradients.take() {
            self.update(rate, gradients);
            let reading = self.read();
            return self.watch(reading);
        }
        self.order.sort_unstable();
        self.random().shuffle(&mut self.order);
        let batches = self.order.len().div_ceil(self.batch_size);
        let mut squares = 0.0;
        for batch in 0..batches {
            let (_, gradients, norm) = self.differentiate(batch * self.batch_size);
            squares += norm * norm;
            self.update(rate, gradients);
        }
        let reading = self.read_epoch((squares / batches as f64).sqrt());
        self.watch(reading)
    }

    fn keep(&mut self) {
        self.best = self.current.valid();
    }

    fn evaluations(&self) -> usize {
        self.evaluations
    }

    fn least_gain(&self, loss: f64) -> f64 {
        LEAST_GAIN * loss.abs()
    }

    fn advice(&self, stop: Stop) -> Option<&'static str> {
        match stop {
            Stop::Stalled => Some(
                "the loss no longer falls; try another learning rate or start, and for a linear \
                 layer `with_shears(6)`",
            ),
            Stop::OutOfSteps => Some(
                "the budget ended the run; allow more steps or, where five factors crawl, use a \
                 linear layer `with_shears(6)`",
            ),
            Stop::Diverged => Some(
                "the loss overflowed, and the last good iterate was kept; lower the learning rate \
                 or clip the gradient",
            ),
            _ => None,
        }
    }
}
