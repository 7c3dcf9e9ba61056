//! A method on a task, as the loop's stepper. Both ways in, `Solver` and `Problem`, make one of these.

use std::rc::Rc;

use faer::Mat;
use symparam_core::{Params, Random};

use crate::archive::Archive;
use crate::check::{Checked, Context, check};
use crate::driver::{Reading, Stepper};
use crate::ending::{Ending, Finding, Halt, hint};
use crate::loss::{Evaluation, Task};
use crate::method::{self, Kept, Method, Opening};
use crate::settings::Plan;
use crate::shears::Shears;
use crate::space::Position;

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
        Self { plan, task, start, opening, shears, method, best }
    }

    /// The user's variables for the method's.
    fn exported(&self, values: Vec<Mat<f64>>) -> Vec<Mat<f64>> {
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

    /// The five-factor parameters of the best iterate, where the method has its own.
    pub fn params(&self) -> Option<Params> {
        self.shears.as_ref()?.params(self.best.values[0].col_as_slice(0))
    }

    pub fn multipliers(&self) -> &[f64] {
        &self.best.multipliers
    }

    /// Between two attempts, the best point is all there is. The state of one that is `going` may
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
        let start = match &self.shears {
            _ if attempt == 0 => return self.method.begin(self.start.clone(), self.opening),
            Some(shears) => shears.random_start(attempt).ok().map(|params| Position::free(&params)),
            None => self.start.sample(&mut start_random(self.plan.seed, attempt)),
        };
        self.opening = Opening::Exact;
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
