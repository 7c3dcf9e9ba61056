//! The way in for objectives.

use symparam_objectives::Objective;

use crate::archive::Archive;
use crate::descent::Descent;
use crate::driver::Driver;
use crate::{Observer, Result, Settings, Solution, Start};

/// Minimizes an objective over a set of symplectic matrices.
pub struct Solver<'a> {
    driver: Driver,
    descent: Descent<'a>,
    pairs: usize,
    seed: u64,
}

impl std::fmt::Debug for Solver<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solver").field("finished", &self.finished()).finish_non_exhaustive()
    }
}

impl<'a> Solver<'a> {
    /// Prepares a run.
    ///
    /// # Errors
    /// A setting is out of range, or the start has another size or is not in the set.
    pub fn new(objective: &'a dyn Objective, settings: &Settings, start: Start) -> Result<Self> {
        let plan = settings.plan()?;
        let descent = Descent::new(objective, plan, start)?;
        Ok(Self { driver: Driver::new(plan), descent, pairs: objective.pairs(), seed: plan.seed })
    }

    /// Runs to the end. If the observer interrupts, another call goes on as if it had not.
    pub fn run(&mut self, observer: &mut dyn Observer) -> Solution {
        self.advance(observer);
        self.solution()
    }

    /// [`Self::run`] without the solution.
    #[doc(hidden)]
    pub fn advance(&mut self, observer: &mut dyn Observer) {
        self.driver.advance(&mut self.descent, observer);
    }

    /// The current matrix, or its columns.
    #[doc(hidden)]
    pub fn current(&self) -> faer::Mat<f64> {
        self.descent.current()
    }

    #[doc(hidden)]
    pub fn finished(&self) -> bool {
        self.driver.finished()
    }

    #[doc(hidden)]
    pub fn solution(&self) -> Solution {
        let (matrix, params) = self.descent.best();
        Solution::new(self.driver.report(&self.descent), matrix, self.pairs, params, self.seed)
    }

    #[doc(hidden)]
    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        self.driver.exchange(archive);
        self.descent.exchange(archive, self.driver.finished());
    }
}
