//! The one loop: stop rules, the best iterate, restarts and observers.
//! What a step is, a [`Stepper`] says.

use std::time::Instant;

use crate::archive::Archive;
use crate::history::History;
use crate::settings::Plan;
use crate::{Observer, Progress, Report, Schedule, Stop};

/// A gradient norm that falls to this share of its last mark is progress.
const GRADIENT_PROGRESS: f64 = 0.5;

/// What a stepper knows of its current iterate.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub loss: f64,
    pub gradient_norm: f64,
    /// Differences of the loss below this are rounding.
    pub noise: f64,
    /// Set where the stepper itself sees that the run is over.
    pub stop: Option<Stop>,
}

pub trait Stepper {
    /// Moves to the start of this attempt: 0 is the user's, the others are restarts.
    fn begin(&mut self, attempt: usize) -> Reading;
    /// Takes a step at this learning rate.
    fn step(&mut self, rate: f64) -> Reading;
    /// Remembers the current iterate as the best.
    fn keep(&mut self);
    /// A second look at the best iterate, when the run is about to end for this reason.
    fn review(&mut self, stop: Stop) -> Stop {
        stop
    }
    fn evaluations(&self) -> usize;
    /// The least fall of the loss, from this value, that is progress.
    fn least_gain(&self, loss: f64) -> f64;
    /// Whether a run that went from one loss to the other in half of its budget has stalled.
    fn crawled(&self, halfway: f64, last: f64) -> bool {
        last >= halfway
    }
    fn advice(&self, stop: Stop) -> Option<&'static str>;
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
    /// Why the attempt with the best iterate ended.
    stop: Stop,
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
            stop: Stop::Interrupted,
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
    pub fn advance(&mut self, stepper: &mut impl Stepper, observer: &mut dyn Observer) {
        let clock = Instant::now();
        observer.begin(self.plan.steps.saturating_mul(self.plan.restarts.saturating_add(1)));
        while !self.finished() {
            let reading = if self.going {
                let rate = self.plan.rate(self.done);
                (self.done, self.steps) = (self.done + 1, self.steps + 1);
                stepper.step(rate)
            } else {
                (self.going, self.done, self.attempts) = (true, 0, self.attempts + 1);
                (self.loss_mark, self.gradient_mark) = (UNMARKED, UNMARKED);
                stepper.begin(self.attempts - 1)
            };
            if let Some(stop) = self.judge(stepper, reading) {
                self.going = false;
                if self.best_attempt == self.attempts {
                    let doubtful = matches!(stop, Stop::Stalled | Stop::OutOfSteps);
                    self.stop = if doubtful { stepper.review(stop) } else { stop };
                }
            }
            let Reading { loss, gradient_norm, .. } = reading;
            let progress = Progress {
                step: self.steps,
                evaluations: stepper.evaluations(),
                loss,
                gradient_norm,
            };
            self.history.push(progress);
            if observer.observe(&progress).is_break() {
                break;
            }
        }
        self.seconds += clock.elapsed().as_secs_f64();
    }

    /// Takes a reading in, and says whether the attempt is over.
    fn judge(&mut self, stepper: &mut impl Stepper, reading: Reading) -> Option<Stop> {
        let Reading { loss, gradient_norm, noise, stop } = reading;
        if !(loss.is_finite() && gradient_norm.is_finite()) {
            return Some(Stop::Diverged);
        }
        // Where the loss cannot tell two iterates apart, the gradient can.
        let tied = loss <= self.best_loss + noise && gradient_norm < self.best_gradient_norm;
        if self.best_loss.is_nan() || loss < self.best_loss - noise || tied {
            (self.best_loss, self.best_gradient_norm) = (loss, gradient_norm);
            self.best_attempt = self.attempts;
            stepper.keep();
        }
        if loss < self.loss_mark.value - noise.max(stepper.least_gain(loss)) {
            self.loss_mark = Mark { step: self.done, value: loss };
        }
        if gradient_norm < GRADIENT_PROGRESS * self.gradient_mark.value {
            self.gradient_mark = Mark { step: self.done, value: gradient_norm };
        }
        if self.reached_target() {
            return Some(Stop::Converged);
        }
        if self.done == self.plan.steps / 2 {
            self.halfway_loss = self.loss_mark.value;
        }
        stop.or_else(|| self.out_of_progress(stepper))
    }

    /// Under a falling rate, a plateau may be the noise of steps that are still too long, so such
    /// a run is judged only at the end of its budget.
    fn out_of_progress(&self, stepper: &impl Stepper) -> Option<Stop> {
        let (plan, least) = (&self.plan, self.loss_mark.value);
        let waited = |steps: usize| plan.patience > 0 && steps >= plan.patience;
        if self.done >= plan.steps {
            let stalled = waited(plan.steps) && stepper.crawled(self.halfway_loss, least);
            return Some(if stalled { Stop::Stalled } else { Stop::OutOfSteps });
        }
        let steady = !plan.optimizer.is_first_order() || plan.schedule == Schedule::Constant;
        let idle = self.done - self.loss_mark.step.max(self.gradient_mark.step);
        (steady && waited(idle)).then_some(Stop::Stalled)
    }

    pub fn report(&self, stepper: &impl Stepper) -> Report {
        let stop = if self.finished() { self.stop } else { Stop::Interrupted };
        Report {
            stop,
            loss: self.best_loss,
            gradient_norm: self.best_gradient_norm,
            steps: self.steps,
            evaluations: stepper.evaluations(),
            seconds: self.seconds,
            history: self.history.rows().to_vec(),
            advice: match self.best_loss.is_nan() {
                true => Some("the loss or its gradient is not finite at the start; check the data"),
                false => stepper.advice(stop),
            },
        }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        use Stop::{Converged, Diverged, Interrupted, OutOfSteps, Stalled};
        archive.count("attempts", &mut self.attempts);
        archive.choice("going", &mut self.going, &[false, true]);
        archive.count("done", &mut self.done);
        archive.count("steps", &mut self.steps);
        archive.number("seconds", &mut self.seconds);
        archive.number("best.loss", &mut self.best_loss);
        archive.number("best.gradient_norm", &mut self.best_gradient_norm);
        archive.count("best.attempt", &mut self.best_attempt);
        archive.choice(
            "stop",
            &mut self.stop,
            &[Converged, Stalled, OutOfSteps, Diverged, Interrupted],
        );
        for (name, mark) in [("loss", &mut self.loss_mark), ("gradient", &mut self.gradient_mark)] {
            archive.count(&format!("{name}_mark.step"), &mut mark.step);
            archive.number(&format!("{name}_mark.value"), &mut mark.value);
            archive.require("mark", mark.step <= self.done);
        }
        archive.number("halfway_loss", &mut self.halfway_loss);
        self.history.exchange(archive, "history");
    }
}
