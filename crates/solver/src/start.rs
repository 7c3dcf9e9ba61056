//! Where a solver starts.

use faer::Mat;
use symparam::chart::{identity_facing, made_singular};
use symparam::{Params, Random, Set, columns};
use symparam_objectives::Objective;

use super::descent::Opening;
use super::stationarity::evaluate_whole;
use super::surface::Surface;
use crate::settings::Plan;
use crate::{Chart, Error, Result};

/// The random stream of the first attempt's start. Data drawn from the same seed uses stream 0,
/// and a start must not repeat it.
const STREAM: u64 = 1 << 32;

/// Where a [`Solver`](crate::Solver) starts. Matrices are in xxpp order.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub enum Start {
    /// The best start that the objective knows, or else the identity.
    #[default]
    Auto,
    /// The identity.
    Identity,
    /// A random member of the set, drawn from the seed.
    Random,
    /// This member of the set, or only the objective's columns of one.
    Matrix(Mat<f64>),
    /// The matrix of these parameters; in the five-factor chart, exactly these.
    Params(Params),
}

/// Puts the surface on the random start of this attempt.
pub(super) fn place_random(
    surface: &mut dyn Surface,
    objective: &dyn Objective,
    plan: &Plan,
    attempt: usize,
) -> symparam::Result<()> {
    let (d, k) = (objective.d(), objective.pairs());
    let mut random = Random::stream(plan.seed, STREAM + attempt as u64);
    let is_tall = k < d && plan.chart == Chart::Anchored;
    let h =
        if is_tall { columns::sample(d, k, &mut random) } else { plan.set.sample(d, &mut random) };
    surface.place(h.as_ref())
}

impl Start {
    /// Puts the surface on this start, and says how to leave it.
    pub(super) fn place(
        self,
        surface: &mut dyn Surface,
        objective: &dyn Objective,
        plan: &Plan,
        evaluations: &mut usize,
    ) -> Result<Opening> {
        let (n, m, shears) =
            (2 * objective.d(), 2 * objective.pairs(), plan.chart == Chart::FiveFactor);
        let check_size = |(rows, columns)| match rows == n && [n, m].contains(&columns) {
            true => Ok(()),
            false => Err(Error::setting(
                "start",
                format!("is {rows}×{columns}; the objective needs {n}×{m}"),
            )),
        };
        let opening = if shears && matches!(self, Self::Params(_)) {
            Opening::Exact
        } else {
            Opening::Jitter
        };
        let placed = match self {
            Self::Auto => {
                let known = objective.start_columns().filter(|x| x.shape() == (n, m));
                let mut place = |x: &Mat<f64>| surface.place(x.as_ref()).is_ok();
                let moved = |x: &Mat<f64>| {
                    (plan.set == Set::Singular && m == n).then(|| made_singular(x.as_ref()))?
                };
                return match known
                    .is_some_and(|x| place(&x) || moved(&x).is_some_and(|x| place(&x)))
                {
                    true if objective.starts_near_least() && plan.set == Set::General => {
                        Ok(Opening::Trusted)
                    }
                    true => Ok(opening),
                    false => Self::Identity.place(surface, objective, plan, evaluations),
                };
            }
            Self::Identity if shears && plan.set == Set::General => {
                let (identity, mut gradient) = (Mat::identity(n, n), Mat::zeros(n, n));
                evaluate_whole(objective, identity.as_ref(), gradient.as_mut());
                *evaluations += 1;
                match identity_facing(gradient.as_ref(), plan.seed) {
                    Some(params) => surface.place_params(&params),
                    None => surface.place(identity.as_ref()),
                }
            }
            Self::Identity if shears => surface.place(Mat::identity(n, n).as_ref()),
            // A new anchored surface stands there already.
            Self::Identity => Ok(()),
            Self::Random => place_random(surface, objective, plan, 0),
            Self::Matrix(h) => check_size(h.shape()).map(|()| surface.place(h.as_ref()))?,
            Self::Params(params) => check_size((2 * params.d(), 2 * params.d()))
                .map(|()| surface.place_params(&params))?,
        };
        placed.map(|()| opening).map_err(Error::Start)
    }
}
