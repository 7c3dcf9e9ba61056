//! Where a solver starts.

use std::rc::Rc;

use faer::{Mat, MatRef};
use symparam_core::chart::{identity_facing, made_singular};
use symparam_core::{DEFAULT_TOLERANCE, Params, Random, Set, columns};
use symparam_losses::{Objective, Reduction};

use crate::loss::evaluate_whole;
use crate::method::Opening;
use crate::run::start_random;
use crate::settings::Plan;
use crate::shears::Shears;
use crate::{Error, Result};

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
    /// The matrix of these parameters; the first round of the five-factor chart has exactly these.
    Params(Params),
}

fn check_size(objective: &dyn Objective, (rows, columns): (usize, usize)) -> Result<()> {
    let (n, m) = (2 * objective.d(), 2 * objective.pairs());
    if rows == n && [n, m].contains(&columns) {
        return Ok(());
    }
    Err(Error::setting("start", format!("is {rows}×{columns}; the objective needs {n}×{m}")))
}

/// The objective's own start, if it has one of the right size.
fn known(objective: &dyn Objective) -> Option<Mat<f64>> {
    objective.start_columns().filter(|x| x.shape() == (2 * objective.d(), 2 * objective.pairs()))
}

/// The k column pairs of a random member of the set.
pub(crate) fn random_columns(set: Set, (d, k): (usize, usize), random: &mut Random) -> Mat<f64> {
    match set {
        Set::Passive => columns::sample_passive(d, k, random),
        _ if k < d => columns::sample(d, k, random),
        _ => set.sample(d, random),
    }
}

impl Start {
    /// The start as a member of the set, or the objective's columns of one.
    pub(crate) fn on_set(
        self,
        objective: &dyn Objective,
        plan: &Plan,
    ) -> Result<(Mat<f64>, Opening)> {
        let (d, k) = (objective.d(), objective.pairs());
        let admit = |h: MatRef<'_, f64>| {
            check_size(objective, h.shape())?;
            let admit =
                if plan.set == Set::Passive { columns::admit_passive } else { columns::admit };
            admit(h, DEFAULT_TOLERANCE).map_err(Error::Start)
        };
        let x = match self {
            Self::Auto if plan.set == Set::Passive => {
                let nearest = known(objective).and_then(|x| columns::nearest_passive(x.as_ref()));
                nearest.unwrap_or_else(|| columns::identity(d, k))
            }
            Self::Auto => match known(objective).and_then(|x| admit(x.as_ref()).ok()) {
                Some(x) if objective.starts_near_least() => return Ok((x, Opening::Trusted)),
                Some(x) => x,
                None => columns::identity(d, k),
            },
            Self::Identity => columns::identity(d, k),
            Self::Random => random_columns(plan.set, (d, k), &mut start_random(plan.seed, 0)),
            Self::Matrix(h) => admit(h.as_ref())?,
            Self::Params(params) => admit(params.matrix().as_ref())?,
        };
        Ok((x, Opening::Unknown))
    }

    /// Whether it is given with more than these column pairs.
    pub(crate) fn has_more_columns(&self, pairs: usize) -> bool {
        match self {
            Self::Matrix(h) => h.ncols() > 2 * pairs,
            Self::Params(params) => params.d() > pairs,
            _ => false,
        }
    }

    /// The same as columns of the objective's reduction. That is dropped where it cannot take the start.
    pub(crate) fn on_reduction(
        self,
        objective: &dyn Objective,
        reduction: &mut Option<Rc<dyn Reduction>>,
        plan: &Plan,
    ) -> Result<(Mat<f64>, Opening)> {
        if let (Self::Auto, Some(reduction)) = (&self, &reduction) {
            return self.on_set(reduction.as_ref(), plan);
        }
        let (x, opening) = self.on_set(objective, plan)?;
        let lowered = reduction.as_ref().and_then(|reduction| reduction.lower(x.as_ref()));
        reduction.take_if(|_| lowered.is_none());
        Ok((lowered.unwrap_or(x), opening))
    }

    /// The start as shear parameters.
    pub(crate) fn in_shears(
        self,
        objective: &dyn Objective,
        shears: &Shears<'_>,
    ) -> Result<(Vec<f64>, Opening)> {
        let (n, set) = (2 * objective.d(), shears.plan.set);
        let params = match self {
            Self::Auto => {
                let Some(x) = known(objective) else {
                    return Self::Identity.in_shears(objective, shears);
                };
                let moved = || {
                    (set == Set::Singular && x.ncols() == n).then(|| made_singular(x.as_ref()))?
                };
                let placed = shears.coordinates(x.as_ref()).ok();
                match placed.or_else(|| shears.coordinates(moved()?.as_ref()).ok()) {
                    Some(params) if objective.starts_near_least() && set == Set::General => {
                        return Ok((params, Opening::Trusted));
                    }
                    Some(params) => Ok(params),
                    None => return Self::Identity.in_shears(objective, shears),
                }
            }
            Self::Identity => {
                let identity = Mat::identity(n, n);
                let facing = (set == Set::General).then(|| {
                    let mut gradient = Mat::zeros(n, n);
                    evaluate_whole(objective, identity.as_ref(), gradient.as_mut());
                    shears.evaluations.tick();
                    identity_facing(gradient.as_ref(), shears.plan.seed)
                });
                match facing.flatten() {
                    Some(params) => Ok(params.values().to_vec()),
                    None => shears.coordinates(identity.as_ref()),
                }
            }
            Self::Random => shears.random_start(0),
            Self::Matrix(h) => {
                check_size(objective, h.shape())?;
                shears.coordinates(h.as_ref())
            }
            Self::Params(params) => {
                check_size(objective, (2 * params.d(), 2 * params.d()))?;
                if set == Set::General {
                    return Ok((params.values().to_vec(), Opening::Exact));
                }
                shears.coordinates(params.matrix().as_ref())
            }
        };
        Ok((params.map_err(Error::Start)?, Opening::Unknown))
    }
}
