//! The methods that have a model of the loss. A step leads from the metric, through the direction and
//! the search, to the next iterate.

use symparam_core::Random;
use symparam_core::linalg::{axpy, dot};

use super::stopping::StepTest;
use super::{JITTER, Kept, Method, Opening, STALE, normals, start};
use crate::archive::Archive;
use crate::direction::{Direction, Pair, Proposal, Taken, projection_step};
use crate::driver::Reading;
use crate::ending::Halt;
use crate::iterate::Iterate;
use crate::landscape::Landscape;
use crate::loss::Task;
use crate::metric::{Effort, FRESH, Lesson, Memory, learn, still_predicts};
use crate::search::Search;
use crate::settings::Plan;
use crate::space::{Coordinates, Position, Relative};

/// The most that one search may lengthen a step. A linear loss would take it to overflow.
const LONGEST: f64 = 1e6;
/// A decrease of this many times the noise is known well enough to tell a curvature from.
const CLEAR: f64 = 1e3;
/// The first random stream. Each step has its own, so that no generator needs storing.
const STREAM: u64 = 3 << 32;

pub(super) struct Descent<'a> {
    plan: Plan,
    landscape: Landscape<'a>,
    here: Iterate,
    direction: Direction,
    /// The step at which the metric is next learned.
    next_lesson: usize,
    stopping: StepTest,
    steps: usize,
    /// The share of the loss that the last step left.
    kept: f64,
    /// Whether the first step is to be a projection, or to have some noise.
    opens: bool,
    /// Whether the direction is an earlier run's, and no step has tested it yet. It is dropped if that step
    /// would be longer than the point itself, or disagrees with it.
    is_on_trial: bool,
}

impl Method for Descent<'_> {
    fn begin(&mut self, position: Position, opening: Opening) -> Result<Reading, Halt> {
        let task = self.landscape.task.clone();
        let here = start(&task, &self.here.position, position, opening, self.plan.seed)?;
        *self = Self { opens: opening == Opening::Unknown, ..Self::at(task, here, self.plan) };
        if let Opening::Lower { noise, .. } = opening {
            self.landscape.measured_noise = noise;
        }
        Ok(self.landscape.reading(&self.here))
    }

    fn step(&mut self, _rate: f64) -> Result<Reading, Halt> {
        if self.landscape.task.gap(self.here.loss()) <= self.landscape.reading(&self.here).noise {
            return Err(Halt::Method);
        }
        if self.is_on_trial && self.proposed_size() > 1.0 {
            self.begin_afresh(self.here.clone())?;
            self.opens = true;
        }
        let variation = self.revise_metric();
        let mut proposal = self.direction.propose(&self.landscape, &self.here);
        if self.stopping.is_met(&proposal, &self.landscape, &self.here, self.plan.tolerance) {
            return Err(Halt::Method);
        }
        if std::mem::take(&mut self.opens) {
            if let Some(far) = projection_step(&self.landscape, &self.here) {
                return Ok(self.move_to(far));
            }
            self.landscape.perturb(
                &self.here,
                &mut proposal.step,
                JITTER,
                self.first_noise(variation),
            );
        }
        let (there, taken) = self.search(proposal).ok_or(Halt::Method)?;
        if std::mem::take(&mut self.is_on_trial) && self.direction.is_refuted_by(&taken) {
            return self.begin_afresh(there);
        }
        self.direction.update(taken, &self.landscape, &there);
        Ok(self.move_to(there))
    }

    fn keep(&self, kept: &mut Kept) {
        kept.copy_from(&self.here);
    }

    fn size(&self) -> f64 {
        self.here.position.largest_entry()
    }

    fn exchange(&mut self, archive: &mut Archive<'_>) {
        self.landscape.exchange(archive, &mut self.here);
        self.direction.exchange(archive, self.here.gradient.len());
        archive.count("descent.next_lesson", &mut self.next_lesson);
        self.stopping.exchange(archive);
        archive.count("descent.steps", &mut self.steps);
        archive.number("descent.kept", &mut self.kept);
        archive.flag("descent.opens", &mut self.opens);
    }

    fn memory(&self) -> Option<Memory> {
        Some(Memory::of(&self.here.position, &self.landscape.metric, self.direction.inverse()))
    }

    fn recall(&mut self, memory: &Memory) {
        let (task, here) = (&self.landscape.task, &self.here);
        if Direction::is_gauss_newton(&self.plan, here) {
            return;
        }
        let recalled = memory.recall(task, &here.position, &here.evaluation, &mut self.random());
        let Some((lesson, inverse)) = recalled else { return };
        match inverse.map(|inverse| Direction::with_inverse(&self.plan, inverse)) {
            Some(None) => {}
            direction => {
                self.next_lesson = lesson.retry;
                self.adopt(lesson);
                if let Some(direction) = direction.flatten() {
                    (self.direction, self.is_on_trial) = (direction, true);
                }
            }
        }
    }
}

impl<'a> Descent<'a> {
    pub fn new(task: Task<'a>, start: &Position, plan: Plan) -> Self {
        Self::at(task, Iterate::blank(start), plan)
    }

    /// A descent without any memory, from an iterate in relative coordinates.
    fn at(task: Task<'a>, here: Iterate, plan: Plan) -> Self {
        let landscape = Landscape::new(task, &here.position);
        Self {
            direction: Direction::new(&plan, &landscape, &here),
            plan,
            landscape,
            here,
            next_lesson: 0,
            stopping: StepTest::default(),
            steps: 0,
            kept: 1.0,
            opens: false,
            is_on_trial: false,
        }
    }

    /// The length of the direction's next step, relative to the point.
    fn proposed_size(&self) -> f64 {
        let step = self.direction.propose(&self.landscape, &self.here).step;
        self.here.position.size(&self.landscape.metric.plain(&self.here.position, &step))
    }

    /// Drops the curvature of an earlier run, which does not fit this loss, and goes on from an iterate.
    fn begin_afresh(&mut self, from: Iterate) -> Result<Reading, Halt> {
        let (task, position) = (self.landscape.task.clone(), &from.position);
        let plain = position.at(position.to_values()).map(|at| at.with_scales(&position.scales()));
        let here = plain.and_then(|at| Iterate::new(&task, &Relative, at, from.evaluation.clone()));
        *self = Self::at(task, here.ok_or(Halt::Method)?, self.plan);
        Ok(self.landscape.reading(&self.here))
    }

    fn move_to(&mut self, there: Iterate) -> Reading {
        let task = &self.landscape.task;
        self.kept = task.excess(there.loss()) / task.excess(self.here.loss());
        self.here = there;
        self.steps += 1;
        self.landscape.reading(&self.here)
    }

    fn random(&self) -> Random {
        Random::stream(self.plan.seed, STREAM + self.steps as u64)
    }

    /// Learns the metric where that is due, and else renews its frames where they are stale. Returns
    /// the variation of the gradient, if probes were made.
    fn revise_metric(&mut self) -> Option<Vec<f64>> {
        // The Jacobian knows more than any metric.
        if Direction::is_gauss_newton(&self.plan, &self.here) {
            return None;
        }
        // By then a full matrix has seen every direction, and knows more than any metric.
        if self.direction.is_full()
            && (self.landscape.metric.has_learned() || self.steps > self.here.gradient.len())
        {
            return None;
        }
        if self.steps < self.next_lesson {
            self.renew_frames();
            return None;
        }
        // It waits at least as long again as the run has taken.
        self.next_lesson = (2 * self.steps).max(1);
        let effort =
            if self.steps == 0 { Effort::Glance } else { Effort::Thorough(2 * self.steps) };
        let (task, here) = (&self.landscape.task, &self.here);
        let mut random = self.random();
        if self.landscape.metric.has_learned()
            && still_predicts(
                task,
                &here.position,
                &here.evaluation,
                &self.landscape.metric,
                &mut random,
            )
        {
            self.renew_frames();
            return None;
        }
        let mut lesson = learn(task, &here.position, &here.evaluation, effort, &mut random);
        let variation = lesson.variation.take();
        self.next_lesson = self.next_lesson.max(lesson.retry);
        // Where no metric was learned before or now, BFGS's memory is worth more than fresh weights.
        if self.steps == 0 || lesson.metric.has_learned() || self.landscape.metric.has_learned() {
            self.adopt(lesson);
        }
        variation
    }

    /// Goes on in the lesson's metric, with a direction that has no memory.
    fn adopt(&mut self, lesson: Lesson) {
        self.landscape.metric = lesson.metric;
        self.restate(lesson.position);
        self.direction = Direction::new(&self.plan, &self.landscape, &self.here);
    }

    fn renew_frames(&mut self) {
        let limit = match self.direction.wants_exact_frame(&self.here) {
            true => FRESH,
            false => self.kept.sqrt().clamp(FRESH, STALE),
        };
        if let Some(position) = self.landscape.metric.renew(&self.here.position, limit) {
            self.restate(position);
            self.direction.forget();
        }
    }

    /// Takes the iterate into coordinates that have changed.
    fn restate(&mut self, position: Position) {
        if let Some(here) = self.landscape.restate(position, self.here.evaluation.clone()) {
            self.here = here;
        }
    }

    /// A random direction. The variation of the gradient is one with no part along which the loss is flat.
    /// A linear loss has none.
    fn first_noise(&self, variation: Option<Vec<f64>>) -> Vec<f64> {
        let (metric, position) = (&self.landscape.metric, &self.here.position);
        let Some(mut noise) = variation.filter(|found| dot(found, found) > 0.0) else {
            return normals(self.here.gradient.len(), &mut self.random());
        };
        metric.whiten(position, &mut noise);
        metric.precondition(position, &mut [&mut noise]);
        noise
    }

    fn search(&self, proposal: Proposal) -> Option<(Iterate, Taken)> {
        let mut ray = self.landscape.ray(&self.here, &proposal.step);
        let is_tested = self.here.evaluation.fit.is_some() && !proposal.may_lengthen;
        let allowed = if is_tested { 1.0 } else { ray.longest() };
        let longest = allowed.min(if proposal.may_lengthen { LONGEST } else { 1.0 });
        let search =
            Search { start: ray.start(), longest, noise: self.landscape.noise(&self.here) };
        let (there, length) = search.run(&mut ray)?;
        let mut s = proposal.step;
        s.iter_mut().for_each(|entry| *entry *= length);
        let mut y = there.gradient.clone();
        axpy(&mut y, -1.0, &self.here.gradient);
        let predicted = -dot(&s, &self.here.gradient);
        there.face.project(&mut s);
        there.face.project(&mut y);
        let decrease = Some(self.here.loss() - there.loss())
            .filter(|&decrease| decrease > CLEAR * search.noise);
        Some((there, Taken { pair: Pair::new(s, y), length, predicted, decrease }))
    }
}
