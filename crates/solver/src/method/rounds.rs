//! The paper's method in rounds. A matrix has many sets of five-factor parameters, each ill-conditioned in
//! other directions, so what one round of steps cannot reach, the next can.

use std::rc::Rc;

use faer::MatRef;
use symparam_core::layer::Layout;
use symparam_core::linalg::{axpy, largest, norm};
use symparam_core::refactor::scales;
use symparam_core::{Random, Units};

use super::rate::{Outcome, Rate};
use super::{GradientTest, Kept, Method, Opening, choose};
use crate::archive::Archive;
use crate::driver::Reading;
use crate::ending::Halt;
use crate::loss::Task;
use crate::settings::Plan;
use crate::shears::Shears;
use crate::space::Position;

/// A round is taken back if its loss has risen by this many times the difference of two calls at one point.
const DEVIATIONS: f64 = 3.0;
/// The first random stream. Each round has its own, so that no generator needs storing.
const STREAM: u64 = 8 << 32;

/// The units of this round: by turns the given ones, those that balance the matrix, and those halfway. A
/// loss may weigh the entries in any of these, and a round in the wrong ones gains little.
fn units_of(round: usize, h: MatRef<'_, f64>) -> Units {
    match round % 3 {
        0 => Units::unchanged(h.nrows() / 2),
        1 => Units::shrinking(h),
        _ => Units::shrinking(h).halfway(),
    }
}

/// The steps from one set of parameters, with a fresh optimizer.
struct Round<'a> {
    /// The loss in the round's units, which its parameters are in too.
    shears: Rc<Shears<'a>>,
    task: Task<'a>,
    method: Box<dyn Method + 'a>,
    /// Adam's ε is this share of the given one.
    epsilon_share: f64,
    origin: Vec<f64>,
    first_loss: f64,
    /// The gradient at the origin, while the loss may differ between calls. Otherwise it is empty.
    first_gradient: Vec<f64>,
    steps: usize,
}

impl<'a> Round<'a> {
    fn new(shears: Rc<Shears<'a>>, origin: Vec<f64>, epsilon_share: f64) -> Self {
        let epsilon = epsilon_share * shears.plan.epsilon;
        let (task, plan) = (shears.task(), Plan { refactor_every: 0, epsilon, ..shears.plan });
        let method = choose(task.clone(), &Position::free(&origin), plan, Some(shears.clone()));
        let (first_loss, first_gradient) = (f64::NAN, Vec::new());
        Self { shears, task, method, epsilon_share, origin, first_loss, first_gradient, steps: 0 }
    }

    fn params(&self) -> Vec<f64> {
        let values = Position::free(&self.origin).to_values();
        let mut kept = Kept { values, evaluation: None, multipliers: Vec::new() };
        self.method.keep(&mut kept);
        kept.values[0].col_as_slice(0).to_vec()
    }

    fn evaluate_origin(&self) -> (f64, Vec<f64>) {
        let mut gradient = vec![0.0; self.origin.len()];
        self.shears.evaluations.tick();
        (self.shears.evaluate_into(&self.origin, &mut gradient).0, gradient)
    }

    /// By how much the loss and its gradient at the origin are others now than when the round began.
    fn noise(&self) -> (f64, f64) {
        if self.first_gradient.is_empty() {
            return (0.0, 0.0);
        }
        let (loss, mut gradient) = self.evaluate_origin();
        axpy(&mut gradient, -1.0, &self.first_gradient);
        ((loss - self.first_loss).abs(), norm(&gradient))
    }

    fn exchange(&mut self, archive: &mut Archive<'_>) {
        let mut scales = self.shears.scales.clone();
        archive.vector("scales", &mut scales);
        archive.fixed("origin", &mut self.origin);
        archive.number("epsilon_share", &mut self.epsilon_share);
        if archive.is_loading() {
            *self =
                Self::new(self.shears.with_scales(scales), self.origin.clone(), self.epsilon_share);
        }
        archive.number("first_loss", &mut self.first_loss);
        archive.vector("first_gradient", &mut self.first_gradient);
        for (name, list) in
            [("scales", &self.shears.scales), ("first_gradient", &self.first_gradient)]
        {
            archive.require(name, [0, self.origin.len()].contains(&list.len()));
        }
        archive.count("steps", &mut self.steps);
        self.task.trail.exchange(archive, &Position::free(&self.origin));
        self.method.exchange(archive);
    }
}

pub(super) struct Rounds<'a> {
    plan: Plan,
    /// The loss in the user's units.
    shears: Rc<Shears<'a>>,
    round: Round<'a>,
    here: Reading,
    /// The rounds that are over, and the steps of all.
    rounds: usize,
    steps: usize,
    /// The loss at the start of the first round.
    first_loss: f64,
    rate: Rate,
    stopping: GradientTest,
}

impl<'a> Rounds<'a> {
    pub fn new(shears: Rc<Shears<'a>>, start: &Position, plan: Plan) -> Self {
        let origin = start.points[0].value().col_as_slice(0).to_vec();
        Self {
            round: Round::new(shears.clone(), origin, 1.0),
            here: Reading { loss: f64::NAN, gradient_norm: f64::NAN, noise: 0.0 },
            first_loss: f64::NAN,
            rate: Rate::new(&plan),
            stopping: GradientTest::default(),
            plan,
            shears,
            rounds: 0,
            steps: 0,
        }
    }

    fn open(
        &mut self,
        mut round: Round<'a>,
        opening: Opening,
        may_be_noisy: bool,
    ) -> Result<Reading, Halt> {
        self.here = round.method.begin(Position::free(&round.origin), opening)?;
        round.first_loss = self.here.loss;
        if may_be_noisy {
            round.first_gradient = round.evaluate_origin().1;
        }
        self.rate.observe(self.here.gradient_norm);
        self.round = round;
        Ok(self.here)
    }

    /// A round from new parameters for the matrix of these, which are the user's.
    fn next_round(&mut self, params: Vec<f64>) -> Round<'a> {
        self.rounds += 1;
        let (d, units) =
            (self.shears.d(), units_of(self.rounds, self.shears.matrix(&params).as_ref()));
        let (layout, mut random) =
            (Layout::five_factor(d), Random::stream(self.plan.seed, STREAM + self.rounds as u64));
        let mut origin = layout.refactored_in(&units, &params, &mut random).unwrap_or(params);
        let scales = scales(&layout.product(), &units);
        origin.iter_mut().zip(&scales).for_each(|(value, scale)| *value /= scale);
        // Adam's steps would shrink with a gradient below ε, and its rate with them.
        let epsilon_share = self.here.gradient_norm.clamp(f64::MIN_POSITIVE.sqrt(), 1.0);
        Round::new(self.shears.with_scales(scales), origin, epsilon_share)
    }

    /// Ends the round and opens the next. Adam and SGD have no search, so their round is taken back
    /// if it has overflowed or raised the loss.
    fn turn(&mut self, has_overflowed: bool) -> Result<Reading, Halt> {
        let (round, mut params) = (&self.round, self.round.params());
        let (loss_noise, gradient_noise) = round.noise();
        if self.plan.optimizer.is_first_order() {
            let outcome = if has_overflowed || self.has_risen(loss_noise) {
                params.clone_from(&round.origin);
                Outcome::TakenBack
            } else {
                let moved = largest(params.iter().zip(&round.origin).map(|(now, then)| now - then));
                let factors: f64 = (0..round.steps).map(|step| self.factor(step)).sum();
                Outcome::Kept { pace: moved / factors }
            };
            let spent = self.steps as f64 / self.plan.steps as f64;
            self.rate.adapt(&self.plan, outcome, gradient_noise, spent);
        }
        round.shears.scale(&mut params);
        let next = self.next_round(params);
        let opening =
            Opening::Lower { noise: loss_noise, gained: self.first_loss - self.here.loss };
        self.open(next, opening, loss_noise + gradient_noise > 0.0).or(Err(Halt::Method))
    }

    /// Whether the loss is higher than at the round's start, by more than its rounding and this noise.
    fn has_risen(&self, noise: f64) -> bool {
        self.here.loss > self.round.first_loss + self.here.noise + DEVIATIONS * noise
    }

    /// Whether Adam or SGD has come to rest.
    fn rests(&mut self) -> bool {
        self.rate.is_negligible(&self.plan)
            || (!self.has_risen(0.0)
                && self.stopping.is_met(self.here, f64::EPSILON, self.plan.tolerance))
    }

    /// The schedule's, for this step of a round.
    fn factor(&self, step: usize) -> f64 {
        let length = self.plan.refactor_every.min(self.plan.steps);
        self.plan.schedule.factor(step as f64 / length as f64)
    }
}

impl Method for Rounds<'_> {
    /// The first round has the given parameters.
    fn begin(&mut self, position: Position, opening: Opening) -> Result<Reading, Halt> {
        if let Opening::Lower { .. } = opening {
            let may_be_noisy = !self.round.first_gradient.is_empty();
            let next = self.next_round(position.points[0].value().col_as_slice(0).to_vec());
            let reading = self.open(next, opening, may_be_noisy)?;
            self.rate.revive(&self.plan, reading.gradient_norm);
            return Ok(reading);
        }
        *self = Self::new(self.shears.clone(), &position, self.plan);
        let first = Round::new(self.shears.clone(), self.round.origin.clone(), 1.0);
        self.first_loss = self.open(first, opening, self.plan.optimizer.is_first_order())?.loss;
        Ok(self.here)
    }

    fn step(&mut self, _rate: f64) -> Result<Reading, Halt> {
        if self.plan.optimizer.is_first_order() && self.rests() {
            return Err(Halt::Method);
        }
        if self.round.steps >= self.plan.refactor_every {
            self.turn(false)?;
        }
        let rate = self.rate.get() * self.factor(self.round.steps);
        self.round.steps += 1;
        self.steps += 1;
        self.here = match self.round.method.step(rate) {
            Err(Halt::Overflow) => self.turn(true)?,
            Err(Halt::Method) if self.has_risen(0.0) => self.turn(false)?,
            outcome => outcome?,
        };
        Ok(self.here)
    }

    fn keep(&self, kept: &mut Kept) {
        self.round.method.keep(kept);
        self.round.shears.scale(kept.values[0].col_as_slice_mut(0));
    }

    fn size(&self) -> f64 {
        self.round.method.size()
    }

    fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.within("round", |archive| self.round.exchange(archive));
        archive.within("rounds", |archive| {
            archive.number("loss", &mut self.here.loss);
            archive.number("gradient_norm", &mut self.here.gradient_norm);
            archive.number("noise", &mut self.here.noise);
            archive.count("count", &mut self.rounds);
            archive.count("steps", &mut self.steps);
            archive.number("first_loss", &mut self.first_loss);
            self.rate.exchange(archive);
            self.stopping.exchange(archive);
        });
    }
}
