//! The one loop: the budget, the best iterate, restarts and observers. What a step is, a [`Stepper`]
//! says, and how a run has ended, the [`verdict`].

use std::time::Instant;

use crate::archive::Archive;
use crate::history::History;
use crate::settings::Plan;
use crate::verdict::{Evidence, Halt, Verdict, verdict};
use crate::{Observer, Progress, Report, Schedule, Stop};

/// A gradient norm that falls to this share of its last mark is progress.
const GRADIENT_PROGRESS: f64 = 0.5;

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
    /// Measures what the verdict needs, at the best iterate.
    fn examine(&mut self, halt: Halt) -> Evidence;
    /// Prepares to go on from the best iterate, which is no minimum. Says whether that is worth it.
    fn go_on(&mut self, evidence: &Evidence) -> bool;
    fn evaluations(&self) -> usize;
    /// The least fall of the loss, from this value, that is progress.
    fn least_gain(&self, loss: f64) -> f64;
    /// Whether a run that went from one loss to the other in half of its budget has stalled.
    fn crawled(&self, halfway: f64, last: f64) -> bool {
        last >= halfway
    }
    /// Advice that is better than the verdict's own.
    fn hint(&self, verdict: Verdict) -> Option<&'static str>;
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
    best_loss: f64,
    best_gradient_norm: f64,
    best_attempt: usize,
    /// That on the best iterate.
    verdict: Verdict,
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
            best_loss: f64::NAN,
            best_gradient_norm: f64::NAN,
            best_attempt: 1,
            verdict: Verdict::UndefinedStart,
            loss_mark: UNMARKED,
            gradient_mark: UNMARKED,
            halfway_loss: f64::INFINITY,
            history: History::default(),
        }
    }

    fn reached_target(&self) -> bool {
        self.plan.target_loss.is_some_and(|target| self.best_loss <= target)
    }

    pub fn finished(&self) -> bool {
        !self.going && (self.attempts > self.plan.restarts || self.reached_target())
    }

    /// Runs until the end or until the observer breaks, after which it can be called again.
    pub fn advance(&mut self, stepper: &mut (impl Stepper + ?Sized), observer: &mut dyn Observer) {
        let clock = Instant::now();
        observer.begin(self.plan.steps.saturating_mul(self.plan.restarts.saturating_add(1)));
        while !self.finished() {
            let outcome = if self.going { self.step(stepper) } else { self.begin(stepper) };
            let (reading, halt) = match outcome {
                Ok(reading) => {
                    self.record(stepper, reading);
                    (Some(reading), self.limit(stepper))
                }
                Err(halt) => (None, Some(halt)),
            };
            let evaluations = stepper.evaluations();
            if let Some(halt) = halt {
                self.conclude(stepper, halt);
            }
            // A start at which the loss is undefined still has its row.
            let undefined = matches!(halt, Some(Halt::UndefinedStart | Halt::Infeasible(_)))
                .then_some([f64::NAN; 2]);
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

    fn begin(&mut self, stepper: &mut (impl Stepper + ?Sized)) -> Result<Reading, Halt> {
        self.going = true;
        self.done = 0;
        self.attempts += 1;
        self.clear_marks();
        stepper.begin(self.attempts - 1)
    }

    fn step(&mut self, stepper: &mut (impl Stepper + ?Sized)) -> Result<Reading, Halt> {
        let reading = stepper.step(self.plan.rate(self.done))?;
        self.done += 1;
        self.steps += 1;
        Ok(reading)
    }

    fn clear_marks(&mut self) {
        self.loss_mark = Mark { step: self.done, ..UNMARKED };
        self.gradient_mark = self.loss_mark;
    }

    /// Ends the attempt with a verdict, unless the stepper goes on. An attempt that does not hold
    /// the best iterate needs none.
    fn conclude(&mut self, stepper: &mut (impl Stepper + ?Sized), halt: Halt) {
        self.going = false;
        if self.best_attempt != self.attempts {
            return;
        }
        let evidence = match halt {
            Halt::Target | Halt::UndefinedStart | Halt::Infeasible(_) | Halt::Overflow => {
                Evidence::none(halt)
            }
            _ => stepper.examine(halt),
        };
        self.verdict = verdict(&evidence);
        let is_open = matches!(self.verdict, Verdict::Stalled | Verdict::Saddle);
        if is_open && self.done < self.plan.steps && stepper.go_on(&evidence) {
            self.going = true;
            self.clear_marks();
        }
    }

    /// Keeps the best iterate, and notes progress.
    fn record(&mut self, stepper: &mut (impl Stepper + ?Sized), reading: Reading) {
        let Reading { loss, gradient_norm, noise } = reading;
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

    /// The limit of the settings that the attempt has reached. Under a falling rate, a plateau may be
    /// the noise of steps that are still too long, so such a run has patience to the end of its budget.
    fn limit(&self, stepper: &(impl Stepper + ?Sized)) -> Option<Halt> {
        let (plan, least) = (&self.plan, self.loss_mark.value);
        let waited = |steps: usize| plan.patience > 0 && steps >= plan.patience;
        if self.reached_target() {
            return Some(Halt::Target);
        }
        if self.done >= plan.steps {
            let crawled = waited(plan.steps) && stepper.crawled(self.halfway_loss, least);
            return Some(if crawled { Halt::Idle } else { Halt::Budget });
        }
        let steady = !plan.optimizer.is_first_order() || plan.schedule == Schedule::Constant;
        let idle = self.done - self.loss_mark.step.max(self.gradient_mark.step);
        (steady && waited(idle)).then_some(Halt::Idle)
    }

    /// That of a finished run.
    pub fn verdict(&self) -> Option<Verdict> {
        self.finished().then_some(self.verdict)
    }

    pub fn report(&self, stepper: &(impl Stepper + ?Sized)) -> Report {
        let stop = self.verdict().map_or(Stop::Interrupted, Verdict::stop);
        let advice =
            |verdict| stepper.hint(verdict).map(str::to_owned).or_else(|| verdict.advice());
        Report {
            stop,
            loss: self.best_loss,
            gradient_norm: self.best_gradient_norm,
            steps: self.steps,
            evaluations: stepper.evaluations(),
            seconds: self.seconds,
            history: self.history.rows().to_vec(),
            advice: self.verdict().and_then(advice),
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
        self.verdict.exchange(archive);
        for (name, mark) in [("loss", &mut self.loss_mark), ("gradient", &mut self.gradient_mark)] {
            archive.count(&format!("{name}_mark.step"), &mut mark.step);
            archive.number(&format!("{name}_mark.value"), &mut mark.value);
            archive.require("mark", mark.step <= self.done);
        }
        archive.number("halfway_loss", &mut self.halfway_loss);
        self.history.exchange(archive, "history");
    }
}
