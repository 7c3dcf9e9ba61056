//! One step of the methods that have a model of the loss: from the metric, through the direction and
//! the search, to the next iterate.

use symparam_core::Random;
use symparam_core::linalg::{axpy, dot};

use crate::archive::Archive;
use crate::direction::{Direction, Pair, Proposal, Taken, leap};
use crate::landscape::{Iterate, Landscape};
use crate::loss::Task;
use crate::metric::{FRESH, Schedule, learn, still_predicts};
use crate::search::{Failure, Search};
use crate::settings::Plan;
use crate::space::Position;
use crate::verdict::{Estimate, Halt, Rest};

/// The random share of a first step. A loss with a symmetry keeps a symmetric start symmetric, and
/// may lead it into a saddle.
pub(crate) const JITTER: f64 = 1e-3;
/// The relative error at which a frame is renewed. That costs L-BFGS its memory, so it is late,
/// unless the loss falls so quickly that the frame would cap the rate.
pub(crate) const STALE: f64 = 0.9;
/// A probe gives the curvature of the stiffest directions, and the first step should suit the others
/// too. So it is this many times as long as that curvature suggests.
const FIRST_LENGTH: f64 = 10.0;
/// The most that one search may lengthen a step. A linear loss would take it to overflow.
const LONGEST: f64 = 1e6;
/// A fall of this many times the noise is known well enough to tell a curvature from.
const CLEAR: f64 = 1e3;
/// The first random stream. Each step has its own, so that no generator needs storing.
const STREAM: u64 = 3 << 32;

/// Adds a little of `noise` to a step.
pub(crate) fn jitter(landscape: &Landscape<'_>, at: &Position, step: &mut [f64], noise: &[f64]) {
    let share =
        JITTER * (landscape.metric.square(at, step) / landscape.metric.square(at, noise)).sqrt();
    if share.is_finite() {
        axpy(step, share, noise);
    }
}

pub(crate) struct Descent<'a> {
    plan: Plan,
    pub landscape: Landscape<'a>,
    pub here: Iterate,
    direction: Direction,
    learning: Schedule,
    rest: Rest,
    /// The estimate by which the last call of `step` found the iterate at rest. A Newton step's is dear.
    at_rest: Option<Estimate>,
    steps: usize,
    /// The share of the loss that the last step left.
    kept: f64,
    /// Whether the first step is to leap or to jitter.
    opens: bool,
}

impl<'a> Descent<'a> {
    /// Evaluates the start.
    pub fn start(
        task: Task<'a>,
        position: Position,
        plan: Plan,
        opens: bool,
    ) -> Result<Self, Halt> {
        let landscape = Landscape::new(task, &position);
        let here = landscape.evaluate_start(position, plan.seed)?;
        Ok(Self::at(landscape, here, plan, opens))
    }

    /// A descent without any memory.
    pub fn at(landscape: Landscape<'a>, here: Iterate, plan: Plan, opens: bool) -> Self {
        Self {
            direction: Direction::new(&plan, &landscape, &here),
            plan,
            landscape,
            here,
            learning: Schedule::default(),
            rest: Rest::default(),
            at_rest: None,
            steps: 0,
            kept: 1.0,
            opens,
        }
    }

    pub fn step(&mut self) -> Result<(), Halt> {
        let variation = self.revise_metric();
        let mut proposal = self.direction.propose(&self.landscape, &self.here);
        let estimate = Estimate::of(&proposal, &self.landscape, &self.here, self.plan.tolerance);
        self.at_rest = self.rest.is_reached(&estimate, self.here.gradient_norm).then_some(estimate);
        if self.at_rest.is_some() {
            return Err(Halt::Rest);
        }
        if std::mem::take(&mut self.opens) {
            if let Some(far) = leap(&self.landscape, &self.here) {
                self.move_to(far);
                return Ok(());
            }
            let mut noise = self.first_noise(variation);
            self.here.face.project(&mut noise);
            jitter(&self.landscape, &self.here.position, &mut proposal.step, &noise);
        }
        let (there, taken) =
            self.search(proposal).or_else(|failure| self.search_afresh(failure))?;
        self.direction.update(taken, &self.landscape, &there);
        self.move_to(there);
        Ok(())
    }

    /// What the method's model says of the way that is left.
    pub fn estimate(&mut self) -> Estimate {
        if let Some(estimate) = self.at_rest.take() {
            return estimate;
        }
        self.revise_metric();
        let proposal = self.direction.propose(&self.landscape, &self.here);
        Estimate::of(&proposal, &self.landscape, &self.here, self.plan.tolerance)
    }

    pub fn has_moved(&self) -> bool {
        self.steps > 0
    }

    fn move_to(&mut self, there: Iterate) {
        let task = &self.landscape.task;
        self.kept = task.excess(there.loss()) / task.excess(self.here.loss());
        self.here = there;
        self.steps += 1;
    }

    fn random(&self) -> Random {
        Random::stream(self.plan.seed, STREAM + self.steps as u64)
    }

    /// Learns the metric where that is due, and else renews its frames where they are stale. Returns
    /// the variation of the gradient, if probes were made.
    fn revise_metric(&mut self) -> Option<Vec<f64>> {
        // By then a full matrix has seen every direction, and knows more than any metric.
        if self.direction.is_full()
            && (self.landscape.metric.has_learned() || self.steps > self.here.gradient.len())
        {
            return None;
        }
        let Some(effort) = self.learning.effort(self.steps, self.here.gradient_norm) else {
            self.renew_frames();
            return None;
        };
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
            self.learning.advance(self.steps, 0);
            self.renew_frames();
            return None;
        }
        let lesson = learn(task, &here.position, &here.evaluation, effort, &mut random);
        self.learning.advance(self.steps, lesson.retry);
        // Where no metric was learned before or now, BFGS's memory is worth more than fresh weights.
        if self.steps == 0 || lesson.metric.has_learned() || self.landscape.metric.has_learned() {
            self.landscape.metric = lesson.metric;
            self.restate(lesson.position);
            self.direction = Direction::new(&self.plan, &self.landscape, &self.here);
        }
        lesson.variation
    }

    fn renew_frames(&mut self) {
        let limit = match self.direction.wants_exact_frame(&self.here) {
            true => f64::EPSILON.cbrt(),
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
    fn first_noise(&self, variation: Option<Vec<f64>>) -> Vec<f64> {
        let (metric, position) = (&self.landscape.metric, &self.here.position);
        let Some(mut noise) = variation else {
            return metric.scatter(position, &mut self.random());
        };
        metric.whiten(position, &mut noise);
        metric.precondition(position, &mut [&mut noise]);
        noise
    }

    fn search(&self, proposal: Proposal) -> Result<(Iterate, Taken), Failure> {
        let mut ray = self.landscape.ray(&self.here, &proposal.step);
        let is_blind = self.landscape.metric.is_natural() && !self.direction.has_memory();
        let first = if is_blind { FIRST_LENGTH } else { 1.0 };
        let allowed = if self.here.evaluation.fit.is_some() && !proposal.may_lengthen {
            1.0
        } else {
            ray.longest(first)
        };
        let longest = allowed.min(if proposal.may_lengthen { LONGEST } else { 1.0 });
        let search =
            Search { start: ray.start(), first, longest, noise: self.landscape.noise(&self.here) };
        let (there, length) = search.run(&mut ray)?;
        let mut s = proposal.step;
        s.iter_mut().for_each(|entry| *entry *= length);
        let mut y = there.gradient.clone();
        axpy(&mut y, -1.0, &self.here.gradient);
        let promised = -dot(&s, &self.here.gradient);
        there.face.project(&mut s);
        there.face.project(&mut y);
        let fall =
            Some(self.here.loss() - there.loss()).filter(|&fall| fall > CLEAR * search.noise);
        let was_too_long = search.longest < 1.0;
        Ok((there, Taken { pair: Pair::new(s, y), length, promised, fall, was_too_long }))
    }

    /// After a search has failed, tries the metric's own direction. The memory is dropped only if that helps.
    fn search_afresh(&mut self, failure: Failure) -> Result<(Iterate, Taken), Halt> {
        let halt = |failure| if failure == Failure::Undefined { Halt::Wall } else { Halt::Stuck };
        if !self.direction.has_memory() {
            return Err(halt(failure));
        }
        let mut step = self.landscape.preconditioned_gradient(&self.here);
        step.iter_mut().for_each(|entry| *entry = -*entry);
        let is_confined = self.here.face.confine(&mut step, <[f64]>::to_vec);
        let found = self
            .search(Proposal { may_lengthen: !is_confined, ..Proposal::new(step, 1.0) })
            .map_err(halt)?;
        self.direction.forget();
        Ok(found)
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        self.landscape.exchange(archive, &mut self.here);
        self.direction.exchange(archive, self.here.gradient.len());
        self.learning.exchange(archive);
        self.rest.exchange(archive);
        archive.count("descent.steps", &mut self.steps);
        archive.number("descent.kept", &mut self.kept);
        archive.flag("descent.opens", &mut self.opens);
    }
}
