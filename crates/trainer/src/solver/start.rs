//! Where a solver starts.

use faer::Mat;
use symparam::chart::identity_facing;
use symparam::{Params, Random, Set};
use symparam_objectives::Objective;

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
    /// This member of the set.
    Matrix(Mat<f64>),
    /// The matrix of these parameters; in the five-factor chart, exactly these.
    Params(Params),
}

/// Puts the surface on the random start of this attempt.
pub(super) fn place_random(
    surface: &mut dyn Surface,
    plan: &Plan,
    d: usize,
    attempt: usize,
) -> symparam::Result<()> {
    let mut random = Random::stream(plan.seed, STREAM + attempt as u64);
    surface.place(plan.set.sample(d, &mut random).as_ref())
}

impl Start {
    pub(super) fn place(
        self,
        surface: &mut dyn Surface,
        objective: &dyn Objective,
        plan: &Plan,
        evaluations: &mut usize,
    ) -> Result<()> {
        let n = 2 * objective.d();
        let check_size = |(rows, columns)| match (rows, columns) == (n, n) {
            true => Ok(()),
            false => Err(Error::setting(
                "start",
                format!("is {rows}×{columns}; the objective needs {n}×{n}"),
            )),
        };
        let placed = match self {
            Self::Auto => {
                let known = objective.start().filter(|h| h.shape() == (n, n));
                let placed = known.is_some_and(|h| surface.place(h.as_ref()).is_ok());
                return if placed {
                    Ok(())
                } else {
                    Self::Identity.place(surface, objective, plan, evaluations)
                };
            }
            Self::Identity if plan.chart == Chart::FiveFactor && plan.set == Set::General => {
                let (identity, mut gradient) = (Mat::identity(n, n), Mat::zeros(n, n));
                objective.evaluate(identity.as_ref(), gradient.as_mut());
                *evaluations += 1;
                match identity_facing(gradient.as_ref(), plan.seed) {
                    Some(params) => surface.place_params(&params),
                    None => surface.place(identity.as_ref()),
                }
            }
            Self::Identity => surface.place(Mat::identity(n, n).as_ref()),
            Self::Random => place_random(surface, plan, n / 2, 0),
            Self::Matrix(h) => check_size(h.shape()).map(|()| surface.place(h.as_ref()))?,
            Self::Params(params) => check_size((2 * params.d(), 2 * params.d()))
                .map(|()| surface.place_params(&params))?,
        };
        placed.map_err(Error::Start)
    }
}
