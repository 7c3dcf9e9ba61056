//! The solver, with this crate's errors.

use std::ops::{Deref, DerefMut};

use symparam_objectives::Objective;

use crate::{Observer, Result, Settings, Solution, Start};

/// Minimizes an objective over a set of symplectic matrices. It is [`symparam_solver::Solver`],
/// with this crate's [`Error`](crate::Error).
#[derive(Debug)]
pub struct Solver<'a>(symparam_solver::Solver<'a>);

impl<'a> Solver<'a> {
    /// Prepares a run.
    ///
    /// # Errors
    /// A setting is out of range, or the start has another size or is not in the set.
    pub fn new(objective: &'a dyn Objective, settings: &Settings, start: Start) -> Result<Self> {
        Ok(Self(symparam_solver::Solver::new(objective, settings, start)?))
    }

    /// Runs to the end. If the observer interrupts, another call goes on as if it had not.
    pub fn run(&mut self, observer: &mut dyn Observer) -> Solution {
        self.0.run(observer)
    }
}

impl<'a> Deref for Solver<'a> {
    type Target = symparam_solver::Solver<'a>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Solver<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}
