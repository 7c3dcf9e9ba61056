//! The one loop: the budget, the best iterate and observers. What a step is, a [`Stepper`] says, and why a
//! run has ended, its [`Ending`].
//!
//! A module's restarts are *attempts* of one driver, which keeps the best. Each start of a `study` has a
//! driver of its own.

use std::time::Instant;

use crate::archive::Archive;
use crate::check::{Checked, Context};
use crate::ending::{Ending, Finding, Growth, Halt, Trend};
use crate::history::History;
use crate::settings::Plan;
use crate::space::Position;
use crate::{Chart, Observer, Progress, Reason, Report, Schedule, Stop};

/// A gradient norm that falls to this share of its last mark is progress.
const GRADIENT_PROGRESS: f64 = 0.5;
/// A method that the check has refuted this often in one attempt makes no progress of its own.
const REFUTATIONS: usize = 100;
/// Adam and SGD in the five-factor chart form their matrix, for its size, after this many steps.
const SIZED_EVERY: usize = 32;

/// What a stepper knows of its current iterate.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub loss: f64,
    pub gradient_norm: f64,
    /// Differences of the loss below this are rounding or noise.
    pub noise: f64,
}

pub trait Stepper {
    /// Moves to the start of this attempt: 0 is the user's, the others are restarts.
    fn begin(&mut self, attempt: usize) -> Result<Reading, Halt>;
    /// Takes a step at this learning rate, or says why it takes none.
    fn step(&mut self, rate: f64) -> Result<Reading, Halt>;
    /// Remembers the current iterate as the best.
    fn keep(&mut self);
    /// Runs the optimality check at the best iterate.
    fn check(&mut self, context: Context) -> Checked;
    /// Moves to the lower point that the check has found, given the noise that it has measured and what
    /// the attempt has gained.
    fn go_on(&mut self, lower: Position, noise: f64, gained: f64) -> Option<Reading>;
    /// The largest entry of the current iterate, where that may grow without end.
    fn size(&self) -> f64 {
        1.0
    }
    fn lower_bound(&self) -> Option<f64> {
        None
    }
    fn evaluations(&self) -> usize;
    /// The least decrease of the loss, from this value, that is progress.
    fn least_gain(&self, loss: f64) -> f64;
    /// Whether a run that went from one loss to the other in half of its budget has stalled.
    fn crawled(&self, halfway: f64, last: f64) -> bool {
        last >= halfway
    }
    /// The cause of this ending, and what to do about it.
    fn advice(&self, ending: Ending) -> Option<String>;
}

/// The last step at which a figure made progress, and its value then.
#[derive(Debug, Clone, Copy)]
struct Mark {
    step: usize,
    value: f64,
}

const UNMARKED: Mark = Mark { step: 0, value: f64::INFINITY };

#[derive(Debug)]
pub struct Driver {
    plan: Plan,
    /// The attempts begun.
    attempts: usize,
    /// Whether the last of them is still going.
    going: bool,
    /// The steps of that attempt, and of all.
    done: usize,
    steps: usize,
    seconds: f64,
    latest_loss: f64,
    best_loss: f64,
    best_gradient_norm: f64,
    best_attempt: usize,
    /// That of the attempt with the best iterate.
    ending: Ending,
    /// What its check has made of the loss's digits. A study stores it.
    pub(crate) resolution: f64,
    /// What the next check of this attempt is told.
    context: Context,
    growth: Growth,
    loss_mark: Mark,
    gradient_mark: Mark,
    /// The marked loss when half of the budget was spent.
    halfway_loss: f64,
    history: History,
}

impl Driver {
    pub fn new(plan: Plan) -> Self {
        Self {
            plan,
            attempts: 0,
            going: false,
            done: 0,
            steps: 0,
            seconds: 0.0,
            latest_loss: f64::NAN,
            best_loss: f64::NAN,
            best_gradient_norm: f64::NAN,
            best_attempt: 1,
            ending: Ending::UndefinedStart,
            resolution: 0.0,
            context: Context { first_loss: f64::NAN, round: 0 },
            growth: Growth::default(),
            loss_mark: UNMARKED,
            gradient_mark: UNMARKED,
            halfway_loss: f64::INFINITY,
            history: History::default(),
        }
    }

    /// One that runs this attempt alone, as a start of a study.
    pub(crate) fn of_start(plan: Plan, start: usize) -> Self {
        let alone = Self::new(Plan { restarts: start, ..plan });
        Self { attempts: start, best_attempt: start + 1, ..alone }
    }

    /// Makes the attempt that it has loaded its last, and returns that.
    pub(crate) fn settle_start(&mut self) -> usize {
        self.plan.restarts = self.attempts.saturating_sub(1);
        self.plan.restarts
    }

    pub(crate) fn reached_target(&self) -> bool {
        self.plan.target_loss.is_some_and(|target| self.best_loss <= target)
    }

    /// Whether an attempt is under way.
    pub fn is_going(&self) -> bool {
        self.going
    }

    pub fn finished(&self) -> bool {
        !self.going && (self.attempts > self.plan.restarts || self.reached_target())
    }

    /// Runs until the end or until the observer breaks, after which it can be called again.
    pub fn advance(&mut self, stepper: &mut impl Stepper, observer: &mut dyn Observer) {
        let clock = Instant::now();
        observer.begin(self.plan.budget());
        while !self.finished() {
            let outcome = if self.going { self.step(stepper) } else { self.begin(stepper) };
            // A start at which the loss is undefined still has its row.
            let undefined = matches!(outcome, Err(Halt::UndefinedStart | Halt::Infeasible(_)))
                .then_some([f64::NAN; 2]);
            let reading = outcome.map_or_else(|halt| self.conclude(stepper, halt), Some);
            let evaluations = stepper.evaluations();
            if let Some(reading) = reading {
                self.record(stepper, reading);
                if let Some(halt) = self.limit(stepper) {
                    self.conclude(stepper, halt);
                }
            }
            let figures =
                reading.map(|reading| [reading.loss, reading.gradient_norm]).or(undefined);
            if let Some([loss, gradient_norm]) = figures {
                let progress = Progress { step: self.steps, evaluations, loss, gradient_norm };
                self.history.push(progress);
                if observer.observe(&progress).is_break() {
                    break;
                }
            }
        }
        self.seconds += clock.elapsed().as_secs_f64();
    }

    fn begin(&mut self, stepper: &mut impl Stepper) -> Result<Reading, Halt> {
        self.going = true;
        self.done = 0;
        self.attempts += 1;
        self.clear_marks();
        let reading = stepper.begin(self.attempts - 1)?;
        self.context = Context { first_loss: reading.loss, round: 0 };
        self.growth = Growth::new(stepper.size(), reading.loss);
        Ok(reading)
    }

    fn step(&mut self, stepper: &mut impl Stepper) -> Result<Reading, Halt> {
        if self.is_idle()
            || self.growth.trend(stepper.lower_bound().is_some(), false) != Trend::Settled
        {
            return Err(Halt::Method);
        }
        let reading = stepper.step(self.plan.rate(self.done))?;
        Ok(self.count_step(stepper, reading))
    }

    fn count_step(&mut self, stepper: &impl Stepper, reading: Reading) -> Reading {
        self.done += 1;
        self.steps += 1;
        let is_cheap = self.plan.chart == Chart::FiveFactor && self.plan.optimizer.is_first_order();
        if !is_cheap || self.done.is_multiple_of(SIZED_EVERY) {
            self.growth.observe(stepper.size(), reading.loss, reading.noise);
        }
        reading
    }

    fn clear_marks(&mut self) {
        self.loss_mark = Mark { step: self.done, ..UNMARKED };
        self.gradient_mark = self.loss_mark;
    }

    /// Ends the attempt, unless the check finds a lower point and the method can go on from it. That
    /// is then a step. An attempt that does not hold the best iterate needs no check.
    fn conclude(&mut self, stepper: &mut impl Stepper, halt: Halt) -> Option<Reading> {
        self.going = false;
        if self.best_attempt != self.attempts {
            return None;
        }
        let trend = self.growth.trend(stepper.lower_bound().is_some(), true);
        let checked = match halt.needs_check(trend) {
            true => self.check(stepper),
            false => Finding::Undecided.into(),
        };
        self.ending = Ending::of(halt, trend, checked.finding);
        self.resolution = checked.resolution;
        let lower =
            checked.lower.filter(|_| halt == Halt::Method && self.context.round < REFUTATIONS)?;
        let reading =
            stepper.go_on(lower, checked.noise, self.context.first_loss - self.best_loss)?;
        self.context.round += 1;
        self.going = true;
        self.clear_marks();
        Some(self.count_step(stepper, reading))
    }

    /// Where the loss differs between calls, its least value was luck. The latest iterate then takes
    /// the place of the best, unless it is clearly worse, and its mean is reported.
    fn check(&mut self, stepper: &mut impl Stepper) -> Checked {
        let mut checked = stepper.check(self.context);
        if checked.mean.is_some_and(|mean| {
            self.best_loss < self.latest_loss && self.latest_loss <= mean + checked.noise
        }) {
            stepper.keep();
            checked = stepper.check(self.context);
        }
        self.best_loss = checked.mean.unwrap_or(self.best_loss);
        checked
    }

    /// Keeps the best iterate, and notes progress.
    fn record(&mut self, stepper: &mut impl Stepper, reading: Reading) {
        let Reading { loss, gradient_norm, noise } = reading;
        self.latest_loss = loss;
        // Where the loss cannot tell two iterates apart, the gradient can.
        let tied = loss <= self.best_loss + noise && gradient_norm < self.best_gradient_norm;
        if self.best_loss.is_nan() || loss < self.best_loss - noise || tied {
            self.best_loss = loss;
            self.best_gradient_norm = gradient_norm;
            self.best_attempt = self.attempts;
            stepper.keep();
        }
        if loss < self.loss_mark.value - noise.max(stepper.least_gain(loss)) {
            self.loss_mark = Mark { step: self.done, value: loss };
        }
        if gradient_norm < GRADIENT_PROGRESS * self.gradient_mark.value {
            self.gradient_mark = Mark { step: self.done, value: gradient_norm };
        }
        if self.done == self.plan.steps / 2 {
            self.halfway_loss = self.loss_mark.value;
        }
    }

    /// Whether the patience is spent. Under a falling rate, a plateau may be the noise of steps that are
    /// still too long, so such a run has patience to the end of its budget.
    fn is_idle(&self) -> bool {
        let plan = &self.plan;
        let is_steady = !plan.optimizer.is_first_order() || plan.schedule == Schedule::Constant;
        let idle = self.done - self.loss_mark.step.max(self.gradient_mark.step);
        is_steady && plan.patience > 0 && idle >= plan.patience
    }

    /// The limit of the settings that the attempt has reached. A method that does not crawl by its
    /// nature may go on after it was idle, and so halts at its next step instead.
    fn limit(&self, stepper: &impl Stepper) -> Option<Halt> {
        let plan = &self.plan;
        if self.reached_target() {
            return Some(Halt::Target);
        }
        if self.done >= plan.steps {
            let has_waited = (1..=plan.steps).contains(&plan.patience);
            let crawled = has_waited && stepper.crawled(self.halfway_loss, self.loss_mark.value);
            return Some(if crawled { Halt::Idle } else { Halt::Budget });
        }
        (plan.may_crawl() && self.is_idle()).then_some(Halt::Idle)
    }

    pub fn report(&self, stepper: &impl Stepper) -> Report {
        // Older checkpoints do not tell a target from a minimum.
        let ending = self.finished().then_some(if self.reached_target() {
            Ending::Target
        } else {
            self.ending
        });
        let (reason, stop) =
            ending.map_or((Reason::Interrupted, Stop::Interrupted), Ending::summary);
        Report {
            reason,
            stop,
            loss: self.best_loss,
            gradient_norm: self.best_gradient_norm,
            steps: self.steps,
            evaluations: stepper.evaluations(),
            seconds: self.seconds,
            history: self.history.rows().to_vec(),
            advice: ending.and_then(|ending| stepper.advice(ending)),
            resolution: self.resolution,
            count: 1,
        }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.count("attempts", &mut self.attempts);
        archive.flag("going", &mut self.going);
        archive.count("done", &mut self.done);
        archive.count("steps", &mut self.steps);
        archive.number("seconds", &mut self.seconds);
        archive.number("best.loss", &mut self.best_loss);
        archive.number("best.gradient_norm", &mut self.best_gradient_norm);
        archive.count("best.attempt", &mut self.best_attempt);
        self.ending.exchange(archive);
        archive.number("first_loss", &mut self.context.first_loss);
        archive.count("refutations", &mut self.context.round);
        self.growth.exchange(archive);
        for (name, mark) in [("loss", &mut self.loss_mark), ("gradient", &mut self.gradient_mark)] {
            archive.count(&format!("{name}_mark.step"), &mut mark.step);
            archive.number(&format!("{name}_mark.value"), &mut mark.value);
            archive.require("mark", mark.step <= self.done);
        }
        archive.number("halfway_loss", &mut self.halfway_loss);
        self.history.exchange(archive, "history");
        self.latest_loss = self.history.rows().last().map_or(f64::NAN, |row| row.loss);
    }
}
