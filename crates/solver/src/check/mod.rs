//! The optimality check: it tries to refute the point that a method proposes.
//!
//! It sees the user's functions, the variables' sets, the point, and the evaluations that were made
//! near it. It sees no model, metric or scale of the method, and so does not share its blind spots.
//! Only a point that is really lower refutes, so it raises no false alarm.

mod bundle;
mod derivatives;
mod krylov;
mod neighbourhood;
mod on_request;

use std::rc::Rc;

use symparam_core::Random;
use symparam_core::linalg::norm;

pub(crate) use bundle::surrounds_zero;
use bundle::{Bundle, null_steps};
use derivatives::Probe;
use krylov::Model;
use neighbourhood::Neighbourhood;
pub use on_request::check_gradient;
pub(crate) use on_request::{gradient_error, not_finite};

use crate::ending::Finding;
use crate::feasible::admit;
use crate::iterate::{Iterate, ROUNDING_MARGIN};
use crate::loss::{Counter, Evaluation, Loss, Task};
use crate::scales::equilibrate;
use crate::settings::Plan;
use crate::space::{Point, Position, Relative};

/// A matrix that is this many times as large as an orthogonal one, in balanced units, is also moved
/// from the left.
const LARGE: f64 = 10.0;
/// The most rows of a tall matrix that is moved so, since those steps are square.
const MOST_ROWS: usize = 64;
/// The most directions that are tried among the numbers which the loss is flat in.
const ORTHANTS: usize = 12;
/// Where calls at one point differ by more than this share of the loss, or of what the run has gained,
/// not finding a lower point says nothing.
const LOUD: f64 = 0.05;
/// The first random stream. Each check of a run has its own.
const STREAM: u64 = 2 << 32;

/// What the check is told beside the point.
#[derive(Debug, Clone, Copy)]
pub struct Context {
    /// The loss at the start. A point that is no lower may be a saddle.
    pub first_loss: f64,
    /// The checks that came before.
    pub round: usize,
}

/// What it has found.
#[derive(Debug, Clone)]
pub struct Checked {
    /// Its answer.
    pub finding: Finding,
    /// The point that refutes.
    pub lower: Option<Position>,
    /// A change of the loss up to this may be noise. It is 0 where none was measured.
    pub noise: f64,
    /// The mean of the loss at the point, if it differs between calls.
    pub mean: Option<f64>,
    /// Another run to the same minimum may end this far from the loss here.
    pub resolution: f64,
}

impl From<Finding> for Checked {
    fn from(finding: Finding) -> Self {
        Self { finding, lower: None, noise: 0.0, mean: None, resolution: 0.0 }
    }
}

/// Why a point is not shown to be a minimum.
enum Objection {
    Lower(Position),
    Other(Finding),
}

/// Checks a position, whose evaluation may be known.
pub(crate) fn check(
    task: &Task<'_>,
    position: Position,
    known: Option<Rc<Evaluation>>,
    plan: &Plan,
    context: Context,
) -> Checked {
    task.refresh(&position);
    let rows = match task.constraints.as_deref().map(|rows| admit(rows, &position)).transpose() {
        Ok(rows) => rows,
        Err(row) => return Finding::Infeasible(row).into(),
    };
    let here = match known.filter(|_| !task.is_differenced()) {
        Some(evaluation) => Iterate::new(task, &Relative, position, evaluation),
        None => Iterate::evaluate(task, &Relative, (position, rows)),
    };
    let Some(here) = here else { return Finding::Undefined.into() };
    // A fit's Jacobian is tested even there, since its errors rest on it.
    if task.gap(here.loss()) <= ROUNDING_MARGIN * here.rounding && here.evaluation.fit.is_none() {
        return Checked { resolution: ROUNDING_MARGIN * here.rounding, ..Finding::Minimum.into() };
    }
    let mut random = Random::stream(plan.seed, STREAM + context.round as u64);
    let scaled = equilibrate(task, &here, context.first_loss - here.loss(), &mut random);
    let mut around = Neighbourhood::new(task, here, scaled, plan.tolerance, context.first_loss);
    let (finding, lower) = match examine(&mut around, &mut random) {
        Ok(()) => (Finding::Minimum, None),
        Err(Objection::Lower(lower)) => (Finding::Lower, Some(lower)),
        Err(Objection::Other(finding)) => (finding, None),
    };
    let resolution = around.resolution();
    Checked { finding, lower, noise: around.noise(), mean: around.mean(), resolution }
}

/// The optimality check for a loss of one column of weights, and the evaluations that it has cost.
pub fn check_weights(
    loss: impl Loss,
    weights: &[f64],
    plan: &Plan,
    context: Context,
) -> (Checked, usize) {
    let task = Task::new(loss, Counter::default());
    (check(&task, Position::free(weights), None, plan, context), task.evaluations.get())
}

/// The questions, in their order.
fn examine(around: &mut Neighbourhood<'_, '_>, random: &mut Random) -> Result<(), Objection> {
    let Some(probe) = Probe::near(around.task, &around.here, random) else {
        return Err(Objection::Other(Finding::Undefined));
    };
    around.curvature = probe.curvature();
    let suspects = probe.suspects(around.negligible());
    if !suspects.is_empty() || around.task.loss.is_differenced() {
        around.measure_noise(&probe.direction);
    }
    if let Some(finding) = suspects.into_iter().find_map(|function| probe.blame(function)) {
        return Err(Objection::Other(finding));
    }
    if around.task.gap(around.here.loss()) <= around.negligible() && around.mean().is_none() {
        return Ok(());
    }
    descend(around, &probe, random)?;
    explore(around, &probe, random)?;
    from_the_left(around)?;
    let size = around.here.loss().abs().max(around.gained());
    match around.mean() {
        Some(_) if around.noise() > LOUD * size => Err(Objection::Other(Finding::Noisy)),
        _ => Ok(()),
    }
}

/// Whether the gradient leads to a lower point: by Newton's step, or else by those of a bundle method.
fn descend(
    around: &mut Neighbourhood<'_, '_>,
    probe: &Probe<'_, '_>,
    random: &mut Random,
) -> Result<(), Objection> {
    if around.is_level() {
        return Ok(());
    }
    let mut bundle = Bundle::along_trail(around.task, &around.here);
    if !around.task.loss.is_differenced()
        && bundle.aggregate(around.negligible(), around.level()).is_none()
    {
        return Ok(());
    }
    // Where steepest descent has promised more than the values show, there is noise, a kink or a wall.
    if krylov::newton(around)?
        || (around.measure_noise(&probe.direction) && krylov::newton(around)?)
    {
        return Ok(());
    }
    null_steps(around, bundle, random)
}

/// Whether a longer step leads lower, where the gradient says nothing: on a saddle or on a plateau.
fn explore(
    around: &Neighbourhood<'_, '_>,
    probe: &Probe<'_, '_>,
    random: &mut Random,
) -> Result<(), Objection> {
    let (here, negligible) = (&around.here, around.negligible());
    let (mut flat, mut unmoved) = (vec![0.0; here.gradient.len()], vec![0.0; here.gradient.len()]);
    for (at, ..) in here.position.numbers().filter(|(at, ..)| !here.face.pinned.contains(at)) {
        let (slope, sign) = (here.gradient[at], probe.direction[at].signum());
        if slope.abs() + probe.curvatures[at].abs() <= negligible {
            flat[at] = if slope == 0.0 { sign } else { -slope.signum() };
        } else if slope == 0.0 {
            unmoved[at] = probe.direction[at];
        }
    }
    // A term such as x·y·z·w is flat at zero, and falls in half of the orthants.
    for _ in 0..if flat.iter().filter(|&&entry| entry != 0.0).count() > 1 { ORTHANTS } else { 1 } {
        if !around.wander(flat.clone())? {
            break;
        }
        flat.iter_mut().for_each(|entry| *entry *= random.normal().signum());
    }
    let has_descended = around.gained() > negligible;
    if !has_descended || around.curvature <= negligible {
        unmoved = here.position.scatter(random);
        here.position.apply_scales(&mut unmoved, -1);
    }
    here.face.project(&mut unmoved);
    let softest = (norm(&unmoved) > f64::EPSILON.sqrt()).then(|| Model::softest(around, &unmoved));
    softest.flatten().map_or(Ok(()), |direction| around.wander(direction).map(drop))
}

/// Newton's step once more, with the large matrices moved from the left.
fn from_the_left(around: &Neighbourhood<'_, '_>) -> Result<(), Objection> {
    let mut position = around.here.position.clone();
    for point in &mut position.points {
        if let Point::Symplectic(matrix) = point
            && matrix.x.nrows() <= MOST_ROWS.max(matrix.x.ncols())
            && matrix.units.norm(&matrix.x) > LARGE * (matrix.x.ncols() as f64).sqrt()
        {
            *point = matrix.moved_from_left();
        }
    }
    if !position.points.iter().any(|point| matches!(point, Point::Left(_))) {
        return Ok(());
    }
    let left = around.restated(position);
    if left.is_level() { Ok(()) } else { krylov::newton(&left).map(drop) }
}

#[cfg(test)]
mod tests;
