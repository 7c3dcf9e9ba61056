//! What can be set about a run: the `[optimizer]` table of a config, the seed and the set.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use symparam_core::Set;

use crate::names::{named_enum, whole_number};
use crate::{Error, Result};

/// The steps of a round. Longer ones gain less for each step, and shorter ones pay more for Algorithm 1.
const ROUND: usize = 50;
/// The exponential schedule ends at this fraction of its first rate.
const EXPONENTIAL_END: f64 = 1e-3;
/// A model starts from a close fit, which longer steps would throw away.
const MODEL_RATE: f64 = 0.005;

named_enum! {
    /// How steps are chosen.
    pub enum Optimizer as "optimizer" {
        /// Limited-memory BFGS with a line search. It needs no learning rate.
        Lbfgs = "lbfgs",
        /// Adam.
        Adam = "adam",
        /// Gradient descent with momentum.
        Sgd = "sgd",
        /// Newton steps by conjugate gradients.
        Newton = "newton",
        /// BFGS with a full matrix, L-BFGS or Newton steps, by what is known of the loss.
        Auto = "auto",
    }
}

impl Optimizer {
    /// Whether it has a learning rate in place of a search.
    #[doc(hidden)]
    pub fn is_first_order(self) -> bool {
        matches!(self, Self::Adam | Self::Sgd)
    }
}

named_enum! {
    /// The coordinates in which a [`Solver`](crate::Solver) moves.
    pub enum Chart as "chart" {
        /// 2d² + d coordinates around the current matrix. It converges at any size.
        Anchored = "anchored",
        /// The paper's shear parameters: five factors for the whole group, and its forms for the
        /// subsets. The five factors are found anew every few steps: see [`Settings::with_refactor_every`].
        FiveFactor = "five-factor",
    }
}

named_enum! {
    /// How the learning rate falls over the budget of steps, or in the five-factor chart over each round.
    pub enum Schedule as "schedule" {
        /// It does not.
        Constant = "constant",
        /// To zero, along half a cosine.
        Cosine = "cosine",
        /// To zero, along a line.
        Linear = "linear",
        /// Geometrically, to a thousandth.
        Exponential = "exponential",
    }
}

impl Schedule {
    /// The share of the learning rate when this share of the budget is spent.
    pub(crate) fn factor(self, spent: f64) -> f64 {
        match self {
            Self::Constant => 1.0,
            Self::Cosine => 0.5 * (1.0 + (PI * spent).cos()),
            Self::Linear => 1.0 - spent,
            Self::Exponential => EXPONENTIAL_END.powf(spent),
        }
    }
}

/// The settings of a run. They are checked when it starts. The default is [`Self::lbfgs`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    kind: Option<Optimizer>,
    chart: Option<Chart>,
    #[serde(deserialize_with = "whole_number")]
    steps: Option<usize>,
    learning_rate: Option<f64>,
    schedule: Option<Schedule>,
    momentum: Option<f64>,
    beta1: Option<f64>,
    beta2: Option<f64>,
    epsilon: Option<f64>,
    clip: Option<f64>,
    #[serde(deserialize_with = "whole_number")]
    memory: Option<usize>,
    tolerance: Option<f64>,
    target_loss: Option<f64>,
    #[serde(deserialize_with = "whole_number")]
    patience: Option<usize>,
    #[serde(deserialize_with = "whole_number")]
    restarts: Option<usize>,
    #[serde(deserialize_with = "whole_number")]
    refactor_every: Option<usize>,
    #[serde(skip)]
    seed: u64,
    #[serde(skip)]
    set: Set,
}

/// [`Settings`] that were checked, with every default filled in.
#[derive(Debug, Clone, Copy)]
#[doc(hidden)]
pub struct Plan {
    pub optimizer: Optimizer,
    pub chart: Chart,
    pub steps: usize,
    pub learning_rate: f64,
    pub schedule: Schedule,
    pub momentum: f64,
    pub betas: (f64, f64),
    pub epsilon: f64,
    pub clip: Option<f64>,
    pub memory: usize,
    pub tolerance: Option<f64>,
    pub target_loss: Option<f64>,
    pub patience: usize,
    pub restarts: usize,
    /// 0 where there are no rounds.
    pub refactor_every: usize,
    pub seed: u64,
    pub set: Set,
}

macro_rules! optional_setters {
    ($($(#[$doc:meta])* $name:ident($field:ident: $type:ty);)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(self, $field: $type) -> Self {
            Self { $field: Some($field), ..self }
        }
    )*};
}

impl Settings {
    /// The keys of the `[optimizer]` table.
    #[doc(hidden)]
    pub const KEYS: &[&str] = &[
        "kind",
        "chart",
        "steps",
        "learning_rate",
        "schedule",
        "momentum",
        "beta1",
        "beta2",
        "epsilon",
        "clip",
        "memory",
        "tolerance",
        "target_loss",
        "patience",
        "restarts",
        "refactor_every",
    ];

    /// The defaults, whose optimizer is [`Optimizer::Auto`].
    pub fn lbfgs() -> Self {
        Self::default()
    }

    /// Adam with the defaults.
    pub fn adam() -> Self {
        Self::default().with_optimizer(Optimizer::Adam)
    }

    /// SGD with momentum, with the defaults.
    pub fn sgd() -> Self {
        Self::default().with_optimizer(Optimizer::Sgd)
    }

    optional_setters! {
        /// Sets the optimizer. The default is [`Optimizer::Auto`].
        with_optimizer(kind: Optimizer);
        /// Sets a solver's chart. The default is anchored, and the shear chart for the positive and the singular set.
        with_chart(chart: Chart);
        /// Sets the budget of steps for each start. The default is 5,000.
        with_steps(steps: usize);
        /// Sets the first and largest learning rate. The default is 0.02 for Adam and 0.005 for SGD.
        with_learning_rate(learning_rate: f64);
        /// Sets how the learning rate falls. The default is the cosine.
        with_schedule(schedule: Schedule);
        /// Sets SGD's momentum, without dampening. The default is 0.9.
        with_momentum(momentum: f64);
        /// Sets the decay of Adam's first moment. The default is 0.9.
        with_beta1(beta1: f64);
        /// Sets the decay of Adam's second moment. The default is 0.999.
        with_beta2(beta2: f64);
        /// Sets Adam's ε. The default is 1e-8.
        with_epsilon(epsilon: f64);
        /// Scales the gradient of Adam and SGD down to this norm. The default is not to.
        with_clip(clip: f64);
        /// Sets how many steps L-BFGS remembers. The default is 10.
        with_memory(memory: usize);
        /// Counts a run as converged once its estimated distance from a stationary point is this
        /// small, relative to the matrix or to a module's weights.
        /// The default is to go on to the rounding floor.
        with_tolerance(tolerance: f64);
        /// Counts the run as converged once the loss is this small.
        with_target_loss(target_loss: f64);
        /// Ends the run as stalled after this many steps without progress; 0 never does.
        /// The default is 1,000 for Adam and SGD, and 200 otherwise.
        with_patience(patience: usize);
        /// Runs this many more times from seeded random starts. The result is the best, and lists the distinct
        /// minima, unless it is a module's. The default is 0.
        with_restarts(restarts: usize);
        /// Sets the steps of a *round* of the five-factor chart, after which Algorithm 1 finds new
        /// parameters for the same matrix. The default is 50, and 0 keeps one set throughout.
        with_refactor_every(refactor_every: usize);
    }

    /// Sets the seed of everything random in the run. The default is 0.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets the set that a solver searches. The default is all symplectic matrices.
    #[must_use]
    pub fn with_set(self, set: Set) -> Self {
        Self { set, ..self }
    }

    /// With the defaults of a config's model.
    #[doc(hidden)]
    pub fn for_model(self) -> Self {
        let kind = self.kind.unwrap_or(Optimizer::Adam);
        Self { kind: Some(kind), learning_rate: self.learning_rate.or(Some(MODEL_RATE)), ..self }
    }

    #[doc(hidden)]
    pub fn seed_and_set(&self) -> (u64, Set) {
        (self.seed, self.set)
    }

    #[doc(hidden)]
    pub fn plan(&self) -> Result<Plan> {
        let within = |key, value: Option<f64>, test: fn(f64) -> bool, expected: &str| match value {
            Some(value) if !(value.is_finite() && test(value)) => {
                Err(Error::setting(key, format!("is {value}; expected {expected}")))
            }
            _ => Ok(value),
        };
        let positive = |key, value| within(key, value, |x| x > 0.0, "a positive number");
        let decay =
            |key, value| within(key, value, |x| (0.0..1.0).contains(&x), "at least 0 and below 1");

        // The paper's chart crawls by its nature, and a dearer step would only make that slow.
        let is_papers = self.chart == Some(Chart::FiveFactor) && self.set == Set::General;
        let optimizer = match self.kind.unwrap_or(Optimizer::Auto) {
            Optimizer::Auto if is_papers => Optimizer::Lbfgs,
            kind => kind,
        };
        let chart = match (self.chart, self.set) {
            (chart, Set::General) => chart.unwrap_or(Chart::Anchored),
            (None | Some(Chart::Anchored), Set::Passive) => Chart::Anchored,
            (Some(chart @ Chart::Anchored), set) | (Some(chart), set @ Set::Passive) => {
                let problem =
                    format!("is {chart}, which would leave the {set} set; remove the key");
                return Err(Error::setting("chart", problem));
            }
            _ => Chart::FiveFactor,
        };
        if self.memory == Some(0) {
            return Err(Error::setting("memory", "is 0; expected at least 1"));
        }
        let default_rate = if optimizer == Optimizer::Sgd { 0.005 } else { 0.02 };
        Ok(Plan {
            optimizer,
            chart,
            steps: self.steps.unwrap_or(5000),
            learning_rate: positive("learning_rate", self.learning_rate)?.unwrap_or(default_rate),
            schedule: self.schedule.unwrap_or(Schedule::Cosine),
            momentum: decay("momentum", self.momentum)?.unwrap_or(0.9),
            betas: (
                decay("beta1", self.beta1)?.unwrap_or(0.9),
                decay("beta2", self.beta2)?.unwrap_or(0.999),
            ),
            epsilon: positive("epsilon", self.epsilon)?.unwrap_or(1e-8),
            clip: positive("clip", self.clip)?,
            memory: self.memory.unwrap_or(10),
            tolerance: within("tolerance", self.tolerance, |x| x >= 0.0, "0 or more")?,
            target_loss: within("target_loss", self.target_loss, |_| true, "a finite number")?,
            patience: self.patience.unwrap_or(if optimizer.is_first_order() { 1000 } else { 200 }),
            restarts: self.restarts.unwrap_or(0),
            refactor_every: if is_papers { self.refactor_every.unwrap_or(ROUND) } else { 0 },
            seed: self.seed,
            set: self.set,
        })
    }

    /// The settings with the default of every key that the optimizer reads, and no other key.
    #[doc(hidden)]
    pub fn filled_in(&self) -> Result<Self> {
        let plan = self.plan()?;
        let (adam, sgd) = (plan.optimizer == Optimizer::Adam, plan.optimizer == Optimizer::Sgd);
        Ok(Self {
            kind: Some(plan.optimizer),
            chart: Some(plan.chart),
            steps: Some(plan.steps),
            learning_rate: (adam || sgd).then_some(plan.learning_rate),
            schedule: (adam || sgd).then_some(plan.schedule),
            momentum: sgd.then_some(plan.momentum),
            beta1: adam.then_some(plan.betas.0),
            beta2: adam.then_some(plan.betas.1),
            epsilon: adam.then_some(plan.epsilon),
            clip: plan.clip.filter(|_| adam || sgd),
            memory: matches!(plan.optimizer, Optimizer::Lbfgs | Optimizer::Auto)
                .then_some(plan.memory),
            patience: Some(plan.patience),
            restarts: Some(plan.restarts),
            refactor_every: plan.is_five_factor().then_some(plan.refactor_every),
            ..self.clone()
        })
    }

    /// A warning for each key that is set, and that the optimizer does not read.
    #[doc(hidden)]
    pub fn warnings(&self) -> Result<Vec<String>> {
        let optional = |settings: &Self| {
            [
                ("beta1", settings.beta1.is_some()),
                ("beta2", settings.beta2.is_some()),
                ("clip", settings.clip.is_some()),
                ("epsilon", settings.epsilon.is_some()),
                ("learning_rate", settings.learning_rate.is_some()),
                ("memory", settings.memory.is_some()),
                ("momentum", settings.momentum.is_some()),
                ("schedule", settings.schedule.is_some()),
            ]
        };
        let plan = self.plan()?;
        let keys = optional(self).into_iter().zip(optional(&self.filled_in()?));
        let has_no_rounds = self.refactor_every.is_some() && !plan.is_five_factor();
        Ok(keys
            .filter(|&((_, is_set), (_, is_read))| is_set && !is_read)
            .map(|((key, _), _)| format!("{key} has no effect on the optimizer {}", plan.optimizer))
            .chain(has_no_rounds.then(|| {
                "refactor_every has an effect only in the five-factor chart of the general set"
                    .into()
            }))
            .collect())
    }
}

impl Plan {
    /// The most steps of all starts.
    pub(crate) fn budget(&self) -> usize {
        self.steps.saturating_mul(self.restarts.saturating_add(1))
    }

    /// The learning rate of the step that follows `done` others.
    pub fn rate(&self, done: usize) -> f64 {
        match self.optimizer {
            Optimizer::Adam | Optimizer::Sgd => {
                self.learning_rate * self.schedule.factor(done as f64 / self.steps as f64)
            }
            _ => 1.0,
        }
    }

    /// Whether it moves the paper's 2d² + 3d parameters.
    pub(crate) fn is_five_factor(&self) -> bool {
        self.chart == Chart::FiveFactor && self.set == Set::General
    }

    /// Whether it is a method that can crawl for ever: Adam, SGD, or any in the paper's chart.
    pub(crate) fn may_crawl(&self) -> bool {
        self.optimizer.is_first_order() || self.is_five_factor()
    }

    /// The factor that brings a gradient of this norm within the clip.
    pub fn clipping(&self, norm: f64) -> f64 {
        self.clip.map_or(1.0, |clip| (clip / norm).min(1.0))
    }
}
