//! The error of any function of a fit.

use std::rc::Rc;

use faer::Mat;
use symparam_core::linalg::product;
use symparam_losses::Function;

use super::ladder::{GOOD, Ladder, MARGIN, multiple_within};
use super::{REACH, Uncertainty};
use crate::Result;
use crate::loss::Counter;
use crate::noise::{Values, deviations};
use crate::problem::differentiated::{Differentiated, Fault};
use crate::problem::restate::Restated;
use crate::space::{Position, Tangents};

/// The first difference spans this many standard deviations, and at most this share of the reach.
const FIRST: (f64, f64) = (1e-2, 1e-4);

impl Uncertainty {
    /// One standard deviation of each value of a function of the variables, such as a tune, to first
    /// order. It is infinite for a value that the data do not determine, and NaN for one that is undefined.
    /// A function without derivatives is called a few times for each degree of freedom, always on the sets.
    ///
    /// ```
    /// use faer::{Mat, MatRef};
    /// use symparam_solver::{Problem, Settings, Variable};
    ///
    /// // Two lengths, measured as 3 ± 0.1 and 4 ± 0.1, and the error of their product.
    /// let misses = |x: &[MatRef<'_, f64>]| vec![(x[0][(0, 0)] - 3.0) / 0.1, (x[0][(1, 0)] - 4.0) / 0.1];
    /// let area = |x: &[MatRef<'_, f64>]| vec![x[0][(0, 0)] * x[0][(1, 0)]];
    /// let fit = Problem::least_squares(vec![Variable::free("sides", Mat::ones(2, 1))], &misses);
    /// let answer = fit.solve(&Settings::default(), &mut ())?;
    /// assert!((answer.uncertainty().unwrap().error(&area)?[0] - 0.5).abs() < 1e-6);
    /// # Ok::<(), symparam_solver::Error>(())
    /// ```
    ///
    /// # Errors
    /// The number of the function's values changes, or its derivatives have the wrong shape.
    pub fn error(&self, function: &dyn Function) -> Result<Vec<f64>> {
        let (tangents, fault) = (self.tangents(), Fault::default());
        let function = Rc::new(Restated { function, restatement: Some(self.restatement.clone()) });
        let function =
            Differentiated::new(function, "the function", true, Counter::default(), fault.clone());
        let slopes = match function.own_jacobian(&tangents) {
            Some((_, jacobian)) => product(jacobian.as_ref(), self.steps.as_ref()),
            None => self.differences(&|at| function.values(at), &tangents),
        };
        fault.take().map_or_else(|| Ok(self.spread(&slopes)), Err)
    }

    /// For each coordinate of a free number, the size of that number.
    fn scales(&self, tangents: &Tangents) -> Vec<f64> {
        tangents
            .step(&self.reach)
            .iter()
            .map(|reach| (reach / REACH).max(f64::MIN_POSITIVE))
            .collect()
    }

    /// The derivatives of a function along the steps. Each value has a unit of its own, and so finds its
    /// own rungs. Along an open step, a slope that its error explains is zero.
    fn differences(&self, function: Values<'_>, tangents: &Tangents) -> Mat<f64> {
        let centre = function(&tangents.position);
        let defined = |at: &Position| {
            let values = function(at).into_iter().zip(&centre);
            values
                .map(|(value, centre)| if centre.is_finite() { value } else { 0.0 })
                .collect::<Vec<_>>()
        };
        let values = defined(&tangents.position);
        let noise =
            deviations(&defined, &tangents.position.with_scales(&self.scales(tangents)), &values);
        let mut slopes = Mat::from_fn(centre.len(), self.steps.ncols(), |i, _| 0.0 * centre[i]);
        // The widest steps come first, so that the others need be right only beside them.
        for j in (0..self.rank).rev().chain(self.rank..self.steps.ncols()) {
            let weights = self.steps.col_as_slice(j);
            let longest = multiple_within(weights, &self.reach);
            let deviation = self
                .mixing
                .as_ref()
                .filter(|_| j < self.rank)
                .map_or(1.0, |own| own.row(j).norm_l2());
            let first = Some(FIRST.0 * deviation)
                .filter(|first| first.is_normal())
                .unwrap_or(f64::INFINITY);
            let mut ladder =
                Ladder::new(&defined, tangents, weights, first.min(FIRST.1 * longest), longest);
            for i in (0..centre.len()).filter(|&i| centre[i].is_finite()) {
                let noise = noise[i].max(f64::EPSILON * values[i].abs());
                let enough = GOOD * slopes.row(i).subcols(0, self.rank).norm_l2();
                slopes[(i, j)] = ladder.slope(i..i + 1, noise, enough).map_or(f64::NAN, |slope| {
                    let is_noise = j >= self.rank && slope.values[0].abs() <= MARGIN * slope.error;
                    if is_noise { 0.0 } else { slope.values[0] }
                });
            }
        }
        slopes
    }
}
