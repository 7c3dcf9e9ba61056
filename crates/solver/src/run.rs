//! A method on a task, as the loop's stepper. Both ways in, `Solver` and `Problem`, make one of these.

use std::rc::Rc;
use std::sync::Arc;

use faer::Mat;
use symparam_core::{Params, Random};

use crate::archive::Archive;
use crate::check::{Checked, Context, check};
use crate::driver::{Reading, Stepper};
use crate::ending::{Ending, Finding, Halt, hint};
use crate::loss::{Evaluation, Task};
use crate::method::{self, Kept, Method, Opening};
use crate::metric::Memory;
use crate::settings::Plan;
use crate::shears::Shears;
use crate::space::Position;
use crate::start::random_columns;

/// In a method that may crawl, a decrease by less than this share of the loss is no progress. One that
/// keeps the root of this share over half of the budget will not arrive.
const LEAST_GAIN: f64 = 1e-2;
/// The random stream of the first attempt's start. Data drawn from the same seed uses stream 0, and a
/// start must not repeat it.
const START_STREAM: u64 = 1 << 32;

/// The generator of this attempt's random start.
pub(crate) fn start_random(seed: u64, attempt: usize) -> Random {
    Random::stream(seed, START_STREAM + attempt as u64)
}

pub(crate) struct Run<'a> {
    plan: Plan,
    /// The loss in the method's variables, and their start.
    pub task: Task<'a>,
    pub start: Position,
    opening: Opening,
    /// Where those variables are shear parameters, what they stand for.
    shears: Option<Rc<Shears<'a>>>,
    method: Box<dyn Method + 'a>,
    best: Kept,
    /// What an earlier run has learned, for the method to begin with.
    pub memory: Option<Arc<Memory>>,
}

impl<'a> Run<'a> {
    pub fn new(
        task: Task<'a>,
        start: Position,
        opening: Opening,
        plan: Plan,
        shears: Option<Rc<Shears<'a>>>,
    ) -> Self {
        let method = method::choose(task.clone(), &start, plan, shears.clone());
        let best = Kept { values: start.to_values(), evaluation: None, multipliers: Vec::new() };
        Self { plan, task, start, opening, shears, method, best, memory: None }
    }

    /// Forgets all that it has done, before another start.
    pub fn renew(&mut self) {
        self.task.evaluations.set(0);
        let task = Task { trail: Default::default(), ..self.task.clone() };
        *self = Self::new(task, self.start.clone(), Opening::Exact, self.plan, self.shears.clone());
    }

    /// What the method has learned of the loss.
    pub fn learned(&self) -> Memory {
        self.method.memory().unwrap_or_else(|| Memory::of_scales(&self.start))
    }

    /// The user's variables for the method's.
    pub fn exported(&self, values: Vec<Mat<f64>>) -> Vec<Mat<f64>> {
        match &self.shears {
            Some(shears) => vec![shears.matrix(values[0].col_as_slice(0))],
            None => values,
        }
    }

    fn latest(&self) -> Kept {
        let mut kept = self.best.clone();
        self.method.keep(&mut kept);
        kept
    }

    pub fn current(&self) -> Vec<Mat<f64>> {
        self.exported(self.latest().values)
    }

    pub fn current_evaluation(&self) -> Option<Rc<Evaluation>> {
        self.latest().evaluation
    }

    pub fn best_evaluation(&self) -> Option<&Evaluation> {
        self.best.evaluation.as_deref()
    }

    pub fn best(&self) -> Vec<Mat<f64>> {
        self.exported(self.best.values.clone())
    }

    /// The same as the method's variables.
    pub fn own_best(&self) -> &[Mat<f64>] {
        &self.best.values
    }

    /// The five-factor parameters that those are, if they are.
    pub fn params(&self, values: &[Mat<f64>]) -> Option<Params> {
        self.shears.as_ref()?.params(values[0].col_as_slice(0))
    }

    pub fn multipliers(&self) -> &[f64] {
        &self.best.multipliers
    }

    /// Of a run that has ended, the best point is all there is. The state of one that is `going` may
    /// have been stored as its iterate alone, without the optimizer's memory.
    pub fn exchange(&mut self, archive: &mut Archive<'_>, going: bool) {
        self.task.evaluations.exchange(archive);
        archive.matrices("best", &mut self.best.values);
        self.task.trail.exchange(archive, &self.start);
        let (mut has_memory, mut is_trusted) = (true, self.opening == Opening::Trusted);
        archive.flag("has_memory", &mut has_memory);
        archive.mark("is_trusted", &mut is_trusted);
        if is_trusted {
            self.opening = Opening::Trusted;
        }
        if going && has_memory {
            self.method.exchange(archive);
        } else if going {
            let mut values = self.best.values.clone();
            archive.matrices("iterate", &mut values);
            let begun = self.start.at(values).map(|at| self.method.begin(at, Opening::Exact));
            archive.require("iterate", matches!(begun, Some(Ok(_))));
        }
    }
}

impl Stepper for Run<'_> {
    fn begin(&mut self, attempt: usize) -> Result<Reading, Halt> {
        if attempt == 0 {
            let reading = self.method.begin(self.start.clone(), self.opening)?;
            self.memory.take().inspect(|memory| self.method.recall(memory));
            return Ok(reading);
        }
        // These are the restarts of one matrix. A problem draws its own, before it is posed.
        let start = match &self.shears {
            Some(shears) => shears.random_start(attempt).ok().map(|params| Position::free(&params)),
            None => {
                let (rows, columns) = self.start.points[0].value().shape();
                let mut random = start_random(self.plan.seed, attempt);
                self.start.at(vec![random_columns(
                    self.plan.set,
                    (rows / 2, columns / 2),
                    &mut random,
                )])
            }
        };
        self.method.begin(start.ok_or(Halt::UndefinedStart)?, self.opening)
    }

    fn step(&mut self, rate: f64) -> Result<Reading, Halt> {
        self.method.step(rate)
    }

    fn keep(&mut self) {
        self.method.keep(&mut self.best);
    }

    fn check(&mut self, mut context: Context) -> Checked {
        if self.opening == Opening::Trusted {
            context.first_loss = f64::INFINITY;
        }
        let posed = match &self.shears {
            Some(shears) => shears.independent(self.best.values[0].col_as_slice(0)),
            // Eigenvectors are the answer as they come, and posing many long ones anew is dear.
            None if self.opening == Opening::Trusted
                && self.start.points[0].value() == &self.best.values[0] =>
            {
                Some((self.task.clone(), self.start.clone()))
            }
            None => self.start.at(self.best.values.clone()).map(|at| (self.task.clone(), at)),
        };
        let Some((task, position)) = posed else { return Finding::Undecided.into() };
        // A checkpoint does not hold that evaluation, which was counted when it was first made.
        let stored = || Rc::new(task.loss.evaluate(&position));
        let known =
            self.shears.is_none().then(|| self.best.evaluation.clone().unwrap_or_else(stored));
        check(&task, position, known, &self.plan, context)
    }

    fn go_on(&mut self, lower: Position, noise: f64, gained: f64) -> Option<Reading> {
        let position = match &self.shears {
            Some(shears) => shears.adopt(lower)?,
            None => lower,
        };
        self.method.begin(position, Opening::Lower { noise, gained }).ok()
    }

    fn size(&self) -> f64 {
        if self.shears.is_some() { self.current()[0].norm_max() } else { self.method.size() }
    }

    fn evaluations(&self) -> usize {
        self.task.evaluations.get()
    }

    fn lower_bound(&self) -> Option<f64> {
        self.task.loss.lower_bound()
    }

    fn least_gain(&self, loss: f64) -> f64 {
        if self.plan.may_crawl() { LEAST_GAIN * self.task.excess(loss) } else { 0.0 }
    }

    fn crawled(&self, halfway: f64, last: f64) -> bool {
        let is_slow = |bound: f64| last - bound > LEAST_GAIN.sqrt() * (halfway - bound);
        last >= halfway || (self.shears.is_some() && self.lower_bound().is_some_and(is_slow))
    }

    fn advice(&self, ending: Ending) -> Option<String> {
        let name = |row| self.task.constraints.iter().map(|rows| rows.name(row)).collect();
        hint(&self.plan, ending).map(str::to_owned).or_else(|| ending.advice(name))
    }
}
