//! The way in for burn modules: a loss closure, burn's autodiff, and burn's Adam or SGD.

mod weights;

use burn::module::Module;
use burn::optim::momentum::MomentumConfig;
use burn::optim::{AdamConfig, GradientsParams, ModuleOptimizer, SgdConfig};
use burn::tensor::{DType, Tensor};
use symparam::Random;

use crate::driver::{Driver, Reading, Stepper};
use crate::settings::Plan;
use crate::{Error, Observer, Optimizer, Report, Result, Settings, Stop};
use weights::{Survey, clip, disturb, revive, tie};

/// A restart adds noise of this standard deviation to every starting weight.
const RESTART_SPREAD: f64 = 0.1;
/// A fall of the loss by less than this share is no progress.
const LEAST_GAIN: f64 = 1e-3;
/// Weights within this many roundings of a stationary point are at the floor.
const FLOOR_F64: f64 = 1e4 * f64::EPSILON;
/// The same in lower precision, where fewer digits can be spared.
const FLOOR_F32: f64 = 10.0 * f32::EPSILON as f64;

/// Trains a module on a loss with burn's Adam or SGD, and returns its best iterate.
///
/// # Errors
/// A setting is out of range, the optimizer is another, or the module is not on an autodiff device.
pub fn train<M: Module>(
    module: M,
    mut loss: impl FnMut(&M) -> Tensor<1>,
    settings: &Settings,
    observer: &mut dyn Observer,
) -> Result<(M, Report)> {
    train_batches(module, 1, 1, |module, _| loss(module), settings, observer)
}

/// Trains a module on shuffled minibatches. `loss` gets the indices of a batch's samples, and
/// returns their mean loss.
///
/// A step of the loop is an epoch: the budget, the schedule and the stop rules count epochs. After
/// each, the loss over all samples is evaluated on `module.valid()`, and that picks the best
/// iterate. The gradient norm is the root mean square over the epoch's batches.
///
/// # Errors
/// Those of [`train`], and no samples or an empty batch.
pub fn train_batches<M: Module>(
    module: M,
    samples: usize,
    batch_size: usize,
    loss: impl FnMut(&M, &[usize]) -> Tensor<1>,
    settings: &Settings,
    observer: &mut dyn Observer,
) -> Result<(M, Report)> {
    let plan = settings.plan()?;
    if samples == 0 || batch_size == 0 {
        return Err(Error::setting("batch_size", "and the number of samples must be at least 1"));
    }
    let Some(survey) = Survey::of(&module) else {
        let problem = "has no weight with a gradient; create it on `device.autodiff()`";
        return Err(Error::setting("module", problem));
    };
    let mut training = Training {
        optimizer: optimizer(&plan)?,
        plan,
        loss,
        order: (0..samples).collect(),
        batch_size,
        random: Random::new(plan.seed),
        start: module.valid(),
        best: module.valid(),
        current: revive(module.valid()),
        survey,
        gradients: None,
        curvature: 0.0,
        least_loss: f64::INFINITY,
        evaluations: 0,
    };
    let mut driver = Driver::new(plan);
    driver.advance(&mut training, observer);
    let report = driver.report(&training);
    Ok((revive(training.best), report))
}

fn optimizer(plan: &Plan) -> Result<ModuleOptimizer> {
    match plan.optimizer {
        Optimizer::Adam => Ok(AdamConfig::new()
            .with_beta_1(plan.betas.0 as f32)
            .with_beta_2(plan.betas.1 as f32)
            .with_epsilon(plan.epsilon as f32)
            .init()),
        Optimizer::Sgd => {
            let momentum = MomentumConfig::new().with_momentum(plan.momentum).with_dampening(0.0);
            Ok(SgdConfig::new().with_momentum(Some(momentum)).init())
        }
        _ => Err(Error::setting(
            "kind",
            "is a solver's; a module trains with `Settings::adam()` or `sgd()`",
        )),
    }
}

struct Training<M, F> {
    plan: Plan,
    optimizer: ModuleOptimizer,
    loss: F,
    order: Vec<usize>,
    batch_size: usize,
    random: Random,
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
        let near = disturb(revive(self.current.valid()), step, &mut self.random);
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
        if self.batch_size < self.order.len() {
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
            self.current = disturb(revive(self.start.clone()), RESTART_SPREAD, &mut self.random);
            self.optimizer = optimizer(&self.plan).expect("it was built once");
            (self.curvature, self.least_loss) = (0.0, f64::INFINITY);
        }
        self.read()
    }

    fn step(&mut self, rate: f64) -> Reading {
        if let Some(gradients) = self.gradients.take() {
            self.update(rate, gradients);
            return self.read();
        }
        self.random.shuffle(&mut self.order);
        let batches = self.order.len().div_ceil(self.batch_size);
        let mut squares = 0.0;
        for batch in 0..batches {
            let (_, gradients, norm) = self.differentiate(batch * self.batch_size);
            squares += norm * norm;
            self.update(rate, gradients);
        }
        self.read_epoch((squares / batches as f64).sqrt())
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
            Stop::Converged | Stop::Interrupted => None,
        }
    }
}
