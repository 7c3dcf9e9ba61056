//! A [`Descent`] as the loop's stepper: it keeps the best point, and examines it at the end.
//!
//! A model of the loss settles most ends. It cannot settle a kink, a saddle, or noise that it did not
//! know of. There the run steps a little aside and descends afresh, which is a *round*. If that ends
//! at the same loss, the point is a minimum; if it ends lower, the run has gained.

use faer::Mat;
use symparam_core::Random;
use symparam_core::linalg::dot;

use super::escape::{ESCAPE, displace};
use super::{Method, Opening, start_random, stored_without_memory};
use crate::archive::Archive;
use crate::descent::Descent;
use crate::driver::{Reading, Stepper};
use crate::landscape::{Iterate, Landscape};
use crate::loss::Task;
use crate::settings::Plan;
use crate::space::Position;
use crate::verdict::{Evidence, Growth, Halt, TOLERANCE, Trend, Verdict, hint, inspect};

/// A run that has gained less than this share of its loss began at a stationary point.
const NO_GAIN: f64 = 1e-10;
/// Two descents agree if they differ by this share of what the step aside had cost.
const AGREEMENT: f64 = 1e-9;
const MOST_ROUNDS: usize = 10;
/// A round that ends higher has found another minimum, so the next steps aside by this share as much.
const CAUTION: f64 = 0.1;
/// The first random stream. Each round has its own.
const STREAM: u64 = 2 << 32;

#[derive(Default)]
struct Rounds {
    count: usize,
    /// Whether the next step is the one aside, and its size.
    is_due: bool,
    size: f64,
    /// The best loss before the last round, and the most that a step aside has changed the loss.
    reference: f64,
    rise: f64,
}

pub(crate) struct Minimizer<'a> {
    task: Task<'a>,
    plan: Plan,
    start: Position,
    opening: Opening,
    /// Nothing before the start, or where the loss is undefined there.
    descent: Option<Descent<'a>>,
    best: Vec<Mat<f64>>,
    best_loss: f64,
    multipliers: Vec<f64>,
    /// The loss at the start of the attempt; infinite if that start is known to be no saddle.
    first_loss: f64,
    growth: Growth,
    rounds: Rounds,
}

impl<'a> Minimizer<'a> {
    pub fn new(task: Task<'a>, start: Position, plan: Plan, opening: Opening) -> Self {
        Self {
            task,
            plan,
            best: start.to_values(),
            start,
            opening,
            descent: None,
            best_loss: f64::NAN,
            multipliers: Vec::new(),
            first_loss: f64::NAN,
            growth: Growth::default(),
            rounds: Rounds::default(),
        }
    }

    pub fn rounds(&self) -> usize {
        self.rounds.count
    }

    pub fn reading(&self) -> Option<Reading> {
        self.descent.as_ref().map(|descent| descent.landscape.reading(&descent.here))
    }

    /// Begins an attempt at this position.
    pub fn begin_at(&mut self, position: Position, opening: Opening) -> Result<Reading, Halt> {
        let size = position.largest_entry();
        self.descent = None;
        self.descent = Some(Descent::start(
            self.task.clone(),
            position,
            self.plan,
            opening == Opening::Unknown,
        )?);
        let reading = self.reading().ok_or(Halt::UndefinedStart)?;
        self.first_loss = if opening == Opening::Trusted { f64::INFINITY } else { reading.loss };
        self.growth = Growth::new(size, reading.loss);
        self.rounds = Rounds { size: ESCAPE, ..Rounds::default() };
        Ok(reading)
    }

    /// Goes on from other values, without any memory but that of the noise.
    pub fn jump(&mut self, values: Vec<Mat<f64>>) -> Option<Reading> {
        let position = self.descent.as_ref()?.here.position.at(values)?;
        let mut fresh = Descent::start(self.task.clone(), position, self.plan, false).ok()?;
        fresh.landscape.measured_noise = self.descent.as_ref()?.landscape.measured_noise;
        self.descent = Some(fresh);
        self.reading()
    }

    fn random(&self, purpose: u64) -> Random {
        Random::stream(self.plan.seed, STREAM + 2 * self.rounds.count as u64 + purpose)
    }

    /// The step aside that begins a round.
    fn step_aside(&mut self) -> Option<Reading> {
        let (mut random, descent) = (self.random(1), self.descent.as_ref()?);
        let aside = displace(&descent.landscape, &descent.here, self.rounds.size, &mut random)?;
        self.rounds.rise = self.rounds.rise.max((aside.loss() - descent.here.loss()).abs());
        let mut landscape = Landscape::new(self.task.clone(), &aside.position);
        landscape.measured_noise = descent.landscape.measured_noise;
        let here = landscape.restate(aside.position, aside.evaluation)?;
        self.descent = Some(Descent::at(landscape, here, self.plan, false));
        self.reading()
    }

    /// What is left of the best loss above the lower bound, where there is one.
    fn room_below(&self) -> f64 {
        self.task.loss.lower_bound().map_or(f64::INFINITY, |bound| (self.best_loss - bound).abs())
    }

    fn trend(&self, is_over: bool) -> Trend {
        let has_bound = self.task.loss.lower_bound().is_some();
        self.reading().map_or(Trend::Settled, |at| self.growth.trend(at, has_bound, is_over))
    }

    fn measure(&mut self, halt: Halt) -> Option<Evidence> {
        let (last, trend, room) = (self.reading()?, self.trend(true), self.room_below());
        let tolerance =
            self.plan.tolerance.unwrap_or(0.0).max(self.task.loss.precision().powf(TOLERANCE));
        let mut evidence = Evidence { trend, ..Evidence::none(halt) };
        // A loss that has come to rest at its lower bound needs no probe.
        let first_room =
            if self.first_loss.is_finite() { self.task.excess(self.first_loss) } else { 0.0 };
        let at_bound =
            last.noise.max(if halt == Halt::Rest { tolerance.powi(2) * first_room } else { 0.0 });
        if room <= at_bound {
            return Some(Evidence { fall: room, negligible: at_bound, ..Evidence::none(halt) });
        }
        if trend != Trend::Settled {
            return Some(evidence);
        }

        let descent = self.descent.as_ref()?;
        let is_at_best = last.loss <= self.best_loss + descent.landscape.noise(&descent.here);
        if !is_at_best {
            self.jump(self.best.clone())?;
            evidence.halt = if halt == Halt::Wall { Halt::Stuck } else { halt };
        }
        let (mut random, descent) = (self.random(0), self.descent.as_mut()?);
        let estimate = descent.estimate();
        // Nor does a start that the objective holds to be its minimum, where the gradient agrees.
        let is_vouched_for = self.first_loss == f64::INFINITY && self.rounds.count == 0;
        if is_vouched_for
            && halt == Halt::Rest
            && !descent.has_moved()
            && estimate.fall <= last.noise
        {
            return Some(Evidence { fall: estimate.fall, negligible: last.noise, ..evidence });
        }
        let (landscape, here): (&mut Landscape<'_>, &Iterate) =
            (&mut descent.landscape, &descent.here);
        let inspection = inspect(landscape, here, halt == Halt::Stuck, &mut random);
        landscape.measured_noise = landscape.measured_noise.max(inspection.noise);
        let length = tolerance * landscape.metric.extent(&here.position);
        evidence.negligible = landscape.noise(here) + inspection.curvature * length * length;
        evidence.gradient_error = inspection.gradient_error;

        // At a kink the model's fall vanishes, though the gradient does not. This fall shows that.
        let slope = dot(&landscape.preconditioned_gradient(here), &here.gradient);
        let steepest_fall = if slope > 0.0 { 0.5 * slope / inspection.curvature } else { 0.0 };
        if estimate.is_tolerated() && is_at_best {
            evidence.fall = 0.0;
        } else if is_at_best && !inspection.is_noisy {
            evidence.fall = estimate.fall.max(steepest_fall);
        }

        let difference = (last.loss - self.rounds.reference).abs();
        let is_confirmed = self.rounds.count > 0
            && evidence.halt != Halt::Wall
            && difference <= evidence.negligible.max(AGREEMENT * self.rounds.rise)
            && self.rounds.reference - self.best_loss
                <= evidence.negligible.max(AGREEMENT * self.rounds.rise);
        if is_confirmed || room <= evidence.negligible {
            evidence.fall = 0.0;
        } else if steepest_fall <= evidence.negligible {
            let gain = self.first_loss - self.best_loss;
            evidence.may_be_saddle = gain
                <= evidence.negligible.max(NO_GAIN * self.task.excess(self.best_loss))
                && (evidence.fall <= evidence.negligible || !is_at_best);
        }
        if self.rounds.count > 0
            && !is_at_best
            && last.loss - self.best_loss > CAUTION * CAUTION * self.rounds.rise
        {
            self.rounds.size *= CAUTION;
        }
        Some(evidence)
    }
}

impl Stepper for Minimizer<'_> {
    fn begin(&mut self, attempt: usize) -> Result<Reading, Halt> {
        if attempt > 0 {
            let start = self.start.sample(&mut start_random(self.plan.seed, attempt));
            return self.begin_at(start.ok_or(Halt::UndefinedStart)?, Opening::Exact);
        }
        self.reading().map_or_else(|| self.begin_at(self.start.clone(), self.opening), Ok)
    }

    fn step(&mut self, _rate: f64) -> Result<Reading, Halt> {
        if std::mem::take(&mut self.rounds.is_due) {
            return self.step_aside().ok_or(Halt::Wall);
        }
        let here = self.reading().ok_or(Halt::UndefinedStart)?;
        if self.task.loss.lower_bound().is_some() && self.task.excess(here.loss) <= here.noise {
            return Err(Halt::Rest);
        }
        if self.trend(false) != Trend::Settled {
            return Err(Halt::Growth);
        }
        let descent = self.descent.as_mut().ok_or(Halt::UndefinedStart)?;
        descent.step()?;
        self.growth.observe(descent.here.position.largest_entry(), descent.here.loss());
        Ok(descent.landscape.reading(&descent.here))
    }

    fn keep(&mut self) {
        if let Some(Descent { here, .. }) = &self.descent {
            for (best, point) in self.best.iter_mut().zip(&here.position.points) {
                best.copy_from(point.value());
            }
            self.best_loss = here.loss();
            self.multipliers.clone_from(&here.face.multipliers);
        }
    }

    fn examine(&mut self, halt: Halt) -> Evidence {
        self.measure(halt).unwrap_or(Evidence::none(halt))
    }

    fn go_on(&mut self, _: &Evidence) -> bool {
        self.rounds.count += 1;
        self.rounds.reference = self.best_loss;
        self.rounds.is_due = self.rounds.count <= MOST_ROUNDS;
        self.rounds.is_due
    }

    fn evaluations(&self) -> usize {
        self.task.evaluations.get()
    }

    fn least_gain(&self, _: f64) -> f64 {
        0.0
    }

    fn hint(&self, verdict: Verdict) -> Option<&'static str> {
        hint(&self.plan, verdict)
    }
}

impl Method for Minimizer<'_> {
    fn current(&self) -> Vec<Mat<f64>> {
        self.descent.as_ref().map_or(&self.start, |descent| &descent.here.position).to_values()
    }

    fn best(&self) -> Vec<Mat<f64>> {
        self.best.clone()
    }

    fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool) {
        self.task.evaluations.exchange(archive);
        archive.matrices("best", &mut self.best);
        archive.number("best.value", &mut self.best_loss);
        if finished {
            return;
        }
        if let Some(values) = stored_without_memory(archive, &self.best) {
            let start = self.start.at(values).map(|start| self.begin_at(start, Opening::Exact));
            return archive.require("iterate", start.is_some());
        }
        archive.number("first_loss", &mut self.first_loss);
        archive.count("rounds.count", &mut self.rounds.count);
        archive.flag("rounds.is_due", &mut self.rounds.is_due);
        archive.number("rounds.size", &mut self.rounds.size);
        archive.number("rounds.reference", &mut self.rounds.reference);
        archive.number("rounds.rise", &mut self.rounds.rise);
        self.growth.exchange(archive);
        let mut is_defined = self.descent.is_some();
        archive.flag("is_defined", &mut is_defined);
        if is_defined {
            let blank = || {
                let landscape = Landscape::new(self.task.clone(), &self.start);
                Descent::at(landscape, Iterate::blank(&self.start), self.plan, false)
            };
            let mut descent = self.descent.take().unwrap_or_else(blank);
            descent.exchange(archive);
            self.descent = Some(descent);
        }
    }
}
