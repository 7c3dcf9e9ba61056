//! The errors of a least-squares fit.
//!
//! To first order, noise e in the residuals moves the fit by −J⁺e along the set. So the columns of J⁺
//! times a root of the noise's covariance are independent steps of one standard deviation each.

mod curvature;
mod ladder;
mod propagation;
mod response;
mod scatter;

use std::rc::Rc;
use std::sync::Arc;

use faer::{Mat, MatRef};
use symparam_core::linalg::{product, scale_columns};
use symparam_core::{Random, Set};
use symparam_losses::Function;

use super::differentiated::{Differentiated, Fault};
use super::restate::{Restated, Restatement, split, views};
use super::{Variable, check_size};
use crate::loss::{Counter, Fit};
use crate::space::{Position, Tangents, Way, times};
use crate::{Error, Result};
use response::Response;
pub use scatter::Scatter;

/// No difference moves a variable by more than this share of its size, unless the fit's own did.
const REACH: f64 = 0.1;

/// The errors of a fit, to first order in the noise of its data.
#[derive(Debug, Clone)]
pub struct Uncertainty {
    /// The fitted variables. They are kept without their geometry, which cannot pass between threads.
    variables: Vec<Variable>,
    /// The way from those to the user's.
    restatement: Arc<Restatement>,
    /// Steps, as columns of weights of the tangents. Each of the first `rank` changes the residuals by a
    /// unit vector. The others are open: as far as the Jacobian tells, they change them by less.
    steps: Mat<f64>,
    rank: usize,
    /// The root of the covariance of those unit changes, unless that is the identity.
    mixing: Option<Mat<f64>>,
    /// The largest weight of each tangent in a difference.
    reach: Vec<f64>,
    deviations: Vec<Mat<f64>>,
    is_linear: bool,
    /// Whether some differences could not be refined.
    is_rough: bool,
}

fn not_finite() -> Error {
    Error::Input { name: "the residuals".into(), problem: "their Jacobian is not finite".into() }
}

impl Uncertainty {
    /// The errors at these variables.
    ///
    /// # Errors
    /// A variable is not in its set, or the Jacobian is too large or not finite.
    #[doc(hidden)]
    pub fn at(
        variables: Vec<Variable>,
        residuals: &dyn Function,
        scatter: &Scatter,
    ) -> Result<Self> {
        let (restatement, variables) = Restatement::of(&variables, Set::General)?;
        let restatement = Arc::new(restatement);
        let function = Differentiated::new(
            Rc::new(Restated { function: residuals, restatement: Some(restatement.clone()) }),
            "the residuals",
            true,
            Counter::default(),
            Fault::default(),
        );
        let position = super::position(&variables)?;
        check_size(&function, &position)?;
        let tangents = Tangents::at(&position).ok_or_else(not_finite)?;
        let (residuals, jacobian) = function.jacobian(&tangents);
        let fit = Fit { residuals, jacobian, tangents, plain: None };
        Self::of(&variables, restatement, &fit, &function, scatter)
    }

    /// The same where the function has had this Jacobian.
    pub(super) fn of(
        variables: &[Variable],
        restatement: Arc<Restatement>,
        fit: &Fit,
        function: &Differentiated<'_>,
        scatter: &Scatter,
    ) -> Result<Self> {
        let (tangents, residuals) = (&fit.tangents, &|at: &Position| function.counted_values(at));
        let mut reach: Vec<f64> =
            response::sizes(tangents).iter().map(|size| REACH * size).collect();
        let found = match function.spacing(tangents) {
            Some(spacing) => {
                reach
                    .iter_mut()
                    .zip(&spacing.intervals)
                    .for_each(|(own, least)| *own = own.max(*least));
                Response::of_differences(fit, residuals, &spacing, &reach)
            }
            None => Response::of_jacobian(fit, residuals).map(|response| (response, true)),
        };
        let (response, is_whole) = found.ok_or_else(not_finite)?;
        let (rank, values) = (response.rank(), &response.values);
        let changes = response.changes.subcols(0, rank);
        let (mixing, moves) = scatter.whiten(&fit.residuals, changes).ok_or_else(not_finite)?;
        let placed = variables.iter().zip(tangents.position.to_values()).map(|(own, x)| own.at(x));
        let mut found = Self {
            variables: placed.collect(),
            restatement,
            steps: scale_columns(response.steps.as_ref(), |j| {
                if j < rank { values[j].recip() } else { 1.0 }
            }),
            rank,
            mixing,
            reach,
            deviations: Vec::new(),
            is_linear: true,
            is_rough: !is_whole,
        };
        let (x, slopes) = (
            tangents.position.values(),
            product(tangents.changes().as_ref(), found.steps.as_ref()),
        );
        let own = found.spread(&slopes);
        let shown = match found.restatement.is_identity(x.len()) {
            true => own.clone(),
            false => found.spread(&found.restatement.push(&x, slopes.as_ref())),
        };
        let values = found.restatement.values(&x);
        found.deviations = split(&shown, &views(&values)).iter().map(MatRef::to_owned).collect();
        let weights = |draw: &[f64]| found.weights(draw);
        found.is_linear = !curvature::is_cut(tangents, &tangents.position.split(&own))
            && !curvature::is_bent(residuals, (tangents, &found.reach), rank, weights, &moves);
        Ok(found)
    }

    /// One standard deviation of each value, from a row with its derivatives along the steps. It is
    /// infinite where the open steps would make up most of it, even if they were just determined.
    fn spread(&self, slopes: &Mat<f64>) -> Vec<f64> {
        let (known, open) = slopes.split_at_col(self.rank);
        let mixed = self.mixing.as_ref().map(|mixing| product(known, mixing.as_ref()));
        let deviation = |row: usize| match open.row(row).norm_l2() > known.row(row).norm_l2() {
            true => f64::INFINITY,
            false => mixed.as_ref().map_or(known, Mat::as_ref).row(row).norm_l2(),
        };
        (0..slopes.nrows()).map(deviation).collect()
    }

    /// The weights of the tangents, for so many standard deviations along each independent direction.
    fn weights(&self, draw: &[f64]) -> Vec<f64> {
        let mixed = self.mixing.as_ref().map(|mixing| times(mixing.as_ref(), draw));
        times(self.steps.subcols(0, self.rank), mixed.as_deref().unwrap_or(draw))
    }

    fn tangents(&self) -> Tangents {
        let points = self.variables.iter().map(Variable::unchecked_point).collect::<Option<_>>();
        let tangents = points.and_then(|points| Tangents::at(&Position { points }));
        tangents.expect("the errors were found at these variables")
    }

    /// One standard deviation of each entry of each variable. It is infinite for an entry that the data
    /// do not determine, and 0 for a number that its bounds fix.
    pub fn deviations(&self) -> &[Mat<f64>] {
        &self.deviations
    }

    /// The number of directions that the data determine.
    pub(super) fn determined(&self) -> usize {
        self.rank
    }

    /// The number of directions along which the fit can move without any change of the residuals.
    pub fn undetermined(&self) -> usize {
        (self.steps.ncols() - self.rank).saturating_sub(self.restatement.redundant())
    }

    /// Whether the fit is linear over the range of its errors, and has no bound there. If not, a
    /// function's spread over [`Self::sample`] may be far from its [`error`](Self::error).
    pub fn is_linear(&self) -> bool {
        self.is_linear
    }

    /// Values of the variables that are drawn with these errors, each on its set. They do not vary along
    /// undetermined directions.
    pub fn sample(&self, count: usize, seed: u64) -> Vec<Vec<Mat<f64>>> {
        self.draws(seed).take(count).collect()
    }

    /// The same without an end, one at a time.
    #[doc(hidden)]
    pub fn draws(&self, seed: u64) -> impl Iterator<Item = Vec<Mat<f64>>> {
        let (tangents, mut random) = (self.tangents(), Random::new(seed));
        std::iter::repeat_with(move || {
            let draw: Vec<f64> = (0..self.rank).map(|_| random.normal()).collect();
            let reached =
                tangents.position.retract(&tangents.step(&self.weights(&draw)), 1.0, Way::PLAIN);
            self.restatement.values(&reached.as_ref().unwrap_or(&tangents.position).values())
        })
    }

    /// What a user should hear of these errors. That they are rough matters only if the fit has `converged`.
    pub(super) fn warnings(&self, converged: bool) -> Vec<String> {
        let open =
            self.restatement.names().zip(&self.deviations).filter(|(_, own)| !own.is_all_finite());
        let names: Vec<&str> = open.map(|(name, _)| name).collect();
        let undetermined = (!names.is_empty()).then(|| {
            format!(
                "the data do not determine {} direction(s) of {}; the entries that move along them have infinite errors",
                self.undetermined().max(1),
                names.join(" and ")
            )
        });
        let rough = (self.is_rough && converged).then(|| {
            "the errors may be far off, since their differences could not be refined: the calls ran out, or the residuals are undefined beside the fit".to_owned()
        });
        undetermined.into_iter().chain(rough).collect()
    }
}
