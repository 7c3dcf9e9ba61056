//! The best matrix of a run.

use std::sync::OnceLock;

use faer::{Mat, MatRef};
use symparam_core::columns::{self, Completion};
use symparam_core::field::Real;
use symparam_core::{Factorizer, Params};

use crate::Report;

/// The best matrix of a run.
#[derive(Debug, Clone)]
pub struct Solution {
    pub(crate) report: Report,
    /// H, or only the objective's columns.
    best: Mat<f64>,
    /// The columns where `best` is H, and H where it is the columns. Each is made when it is asked for.
    other: OnceLock<Mat<f64>>,
    completion: OnceLock<Option<Completion>>,
    pairs: usize,
    params: Option<Params>,
    seed: u64,
    pub(crate) minima: Vec<Solution>,
}

impl Solution {
    #[doc(hidden)]
    pub fn new(
        report: Report,
        best: Mat<f64>,
        pairs: usize,
        params: Option<Params>,
        seed: u64,
    ) -> Self {
        Self {
            report,
            best,
            other: OnceLock::new(),
            completion: OnceLock::new(),
            pairs,
            params,
            seed,
            minima: Vec::new(),
        }
    }

    fn completion(&self) -> Option<&Completion> {
        let is_tall = self.best.ncols() < self.best.nrows();
        self.completion
            .get_or_init(|| is_tall.then(|| Completion::of(self.best.as_ref()).ok())?)
            .as_ref()
    }

    /// How the run went.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// With restarts, a solution for each distinct converged loss, ascending. The report of each is that
    /// of its own start, and has the [count](Report::count) of those that ended there.
    pub fn minima(&self) -> &[Self] {
        &self.minima
    }

    /// H, in xxpp order. Where the objective takes only k < d column pairs, the first call completes
    /// them, which needs the memory of a 2d×2d matrix.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.completion()
            .map_or(&self.best, |whole| self.other.get_or_init(|| whole.matrix()))
            .as_ref()
    }

    /// The 2d×2k matrix of the column pairs that the objective takes, in xxpp order.
    pub fn columns(&self) -> MatRef<'_, f64> {
        match self.best.ncols() == 2 * self.pairs {
            true => self.best.as_ref(),
            false => {
                self.other.get_or_init(|| columns::take(self.best.as_ref(), self.pairs)).as_ref()
            }
        }
    }

    /// The 2d² + 3d parameters of H, ready to load into a module: the five-factor chart's own, or
    /// else those of Algorithm 1.
    ///
    /// # Errors
    /// Algorithm 1 found no accurate factors. The matrix is right all the same.
    pub fn params(&self) -> symparam_core::Result<Params> {
        Ok(self.params_and_residual()?.0)
    }

    #[doc(hidden)]
    pub fn params_and_residual(&self) -> symparam_core::Result<(Params, f64)> {
        match (&self.params, self.completion()) {
            (Some(params), _) => Ok((params.clone(), 0.0)),
            (None, Some(whole)) => whole.params(self.seed),
            (None, None) => {
                let five = Factorizer::new(Real).with_seed(self.seed).five(self.matrix())?;
                Ok((Params::from_factors(&five)?, five.residual()))
            }
        }
    }

    /// Whether its parameters come from the run, and not from Algorithm 1.
    #[doc(hidden)]
    pub fn has_own_params(&self) -> bool {
        self.params.is_some()
    }

    /// The defect of H.
    #[doc(hidden)]
    pub fn defect(&self) -> f64 {
        self.completion().map_or_else(|| columns::defect(self.best.as_ref()), Completion::defect)
    }
}
