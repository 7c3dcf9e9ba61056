//! The way in for objectives: a chart and an optimizer on flat f64 coordinates.

mod anchored;
mod descent;
mod first_order;
mod lbfgs;
mod preconditioner;
mod shear;
mod start;
mod stationarity;
mod surface;

use faer::{Mat, MatRef};
use symparam::field::Real;
use symparam::{Factorizer, Params};
use symparam_objectives::Objective;

pub use start::Start;

use crate::archive::Archive;
use crate::driver::Driver;
use crate::{Observer, Report, Result, Settings};
use descent::Descent;

/// Minimizes an objective over a set of symplectic matrices.
pub struct Solver<'a> {
    driver: Driver,
    descent: Descent<'a>,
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
        Ok(Self { driver: Driver::new(plan), descent: Descent::new(objective, plan, start)? })
    }

    /// Runs to the end. If the observer interrupts, another call goes on as if it had not.
    pub fn run(&mut self, observer: &mut dyn Observer) -> Solution {
        self.advance(observer);
        self.solution()
    }

    pub(crate) fn advance(&mut self, observer: &mut dyn Observer) {
        self.driver.advance(&mut self.descent, observer);
    }

    pub(crate) fn finished(&self) -> bool {
        self.driver.finished()
    }

    pub(crate) fn solution(&self) -> Solution {
        let (matrix, params) = self.descent.best();
        Solution {
            report: self.driver.report(&self.descent),
            matrix,
            params,
            seed: self.descent.seed(),
        }
    }

    pub(crate) fn exchange(&mut self, archive: &mut Archive<'_>) {
        self.driver.exchange(archive);
        self.descent.exchange(archive, self.driver.finished());
    }
}

/// The best matrix of a run.
#[derive(Debug, Clone)]
pub struct Solution {
    report: Report,
    matrix: Mat<f64>,
    params: Option<Params>,
    seed: u64,
}

impl Solution {
    /// How the run went.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// H, in xxpp order.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.matrix.as_ref()
    }

    /// The 2d² + 3d parameters of H, ready to load into a module: the five-factor chart's own, or
    /// else those of Algorithm 1.
    ///
    /// # Errors
    /// Algorithm 1 found no accurate factors. The matrix is right all the same.
    pub fn params(&self) -> symparam::Result<Params> {
        match &self.params {
            Some(params) => Ok(params.clone()),
            None => Params::from_factors(
                &Factorizer::new(Real).with_seed(self.seed).five(self.matrix())?,
            ),
        }
    }
}
