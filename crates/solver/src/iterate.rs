//! A feasible point with its loss and gradient.

use std::cell::OnceCell;
use std::rc::Rc;

use faer::Mat;
use symparam_core::Random;
use symparam_core::linalg::{absolute_dot, norm};

use crate::ending::Halt;
use crate::feasible::{Face, Linearized, make_feasible, restore};
use crate::loss::{Evaluation, Task};
use crate::space::{Coordinates, Point, Position, Relative, Way};

/// Rounding in the loss may be this many times its estimate, since the point also drifts.
pub(crate) const ROUNDING_MARGIN: f64 = 100.0;
/// The relative steps away from a start at which the gradient alone is undefined, as that of an
/// eigendecomposition is at the identity.
const PERTURBATIONS: [f64; 4] = [1e-3, -1e-3, 3e-2, -3e-2];
/// The random stream of a start.
const STREAM: u64 = 5 << 32;

/// A position at which the loss and its gradient are finite.
#[derive(Clone)]
pub(crate) struct Iterate {
    pub position: Position,
    pub evaluation: Rc<Evaluation>,
    pub face: Face,
    /// That of the Lagrangian, in the coordinates that the iterate was made with.
    pub gradient: Vec<f64>,
    /// The same after a preconditioner, once that is needed. It may cost a solve with a large matrix.
    pub preconditioned: OnceCell<Vec<f64>>,
    /// The norm in plain coordinates, as it is reported.
    pub gradient_norm: f64,
    /// The change of the loss from one rounding of itself and of each entry.
    pub rounding: f64,
}

/// Σ|xᵢ|·|gᵢ|.
pub(crate) fn sensitivity(position: &Position, gradients: &[Mat<f64>]) -> f64 {
    let variable = |(point, g): (&Point, &Mat<f64>)| {
        (0..g.ncols())
            .map(|j| absolute_dot(point.value().col_as_slice(j), g.col_as_slice(j)))
            .sum::<f64>()
    };
    position.points.iter().zip(gradients).map(variable).sum()
}

impl Iterate {
    /// One of the right shape, for a start that is not evaluated yet.
    pub fn blank(position: &Position) -> Self {
        Self {
            evaluation: Rc::new(Evaluation::new(f64::NAN, position.to_values())),
            gradient: vec![0.0; position.dimension()],
            position: position.clone(),
            preconditioned: OnceCell::new(),
            face: Face::default(),
            gradient_norm: f64::NAN,
            rounding: 0.0,
        }
    }

    /// That of a known evaluation. Nothing where the loss or its gradient is not finite.
    pub fn new(
        task: &Task<'_>,
        coordinates: &dyn Coordinates,
        position: Position,
        evaluation: Rc<Evaluation>,
    ) -> Option<Self> {
        let mut gradient = position.pull(&evaluation.gradients);
        let constraints = task.constraints.as_deref().zip(evaluation.constraints.as_ref());
        let face = Face::at(&position, constraints, coordinates, &mut gradient);
        let gradient_norm = norm(&gradient);
        if !(evaluation.loss.is_finite() && gradient_norm.is_finite()) {
            return None;
        }
        coordinates.whiten(&position, &mut gradient);
        let mut size = evaluation.loss.abs() + evaluation.inner_sensitivity;
        // A fit has counted the rounding of each residual, and its gradient is right along the set alone.
        if evaluation.fit.is_none() {
            size += sensitivity(&position, &evaluation.gradients);
        }
        // A binding constraint is met only to its own rounding.
        let rows = evaluation.constraints.iter().flat_map(|rows| &rows.gradients);
        for (multiplier, gradients) in face.multipliers.iter().zip(rows) {
            size += multiplier.abs() * sensitivity(&position, gradients);
        }
        let (rounding, preconditioned) = (2.0 * task.loss.precision() * size, OnceCell::new());
        Some(Self { position, evaluation, face, gradient, preconditioned, gradient_norm, rounding })
    }

    /// Evaluates the loss at a feasible position, and adds that to the task's trail.
    pub fn evaluate(
        task: &Task<'_>,
        coordinates: &dyn Coordinates,
        (position, constraints): (Position, Option<Linearized>),
    ) -> Option<Self> {
        let evaluation = Rc::new(Evaluation { constraints, ..task.evaluate(&position) });
        let iterate = Self::new(task, coordinates, position, evaluation)?;
        task.trail.record(&iterate);
        Some(iterate)
    }

    /// Evaluates a start, in relative coordinates. It is first made feasible.
    pub fn start(task: &Task<'_>, start: Position, seed: u64) -> Result<Self, Halt> {
        let mut random = Random::stream(seed, STREAM);
        let mut evaluate = |position: Position| {
            let (position, constraints) = match task.constraints.as_deref() {
                Some(constraints) => make_feasible(constraints, position, &mut random)
                    .map(|(position, rows)| (position, Some(rows)))
                    .map_err(Halt::Infeasible)?,
                None => (position, None),
            };
            let evaluation = Rc::new(Evaluation { constraints, ..task.evaluate(&position) });
            Ok((evaluation.loss, Self::new(task, &Relative, position, evaluation)))
        };
        let (loss, mut found) = evaluate(start.clone())?;
        for length in PERTURBATIONS {
            if found.is_some() || !loss.is_finite() {
                break;
            }
            let step = start.scatter(&mut Random::stream(seed, STREAM + 1));
            if let Some(moved) = start.retract(&step, length, Way::PLAIN) {
                found = evaluate(moved)?.1;
            }
        }
        found.ok_or(Halt::UndefinedStart)
    }

    pub fn loss(&self) -> f64 {
        self.evaluation.loss
    }

    /// The feasible position near one that a step from here has reached, with its constraints.
    pub fn restore(
        &self,
        task: &Task<'_>,
        coordinates: &dyn Coordinates,
        reached: Position,
    ) -> Option<(Position, Option<Linearized>)> {
        let Some(constraints) = task.constraints.as_deref() else { return Some((reached, None)) };
        let (position, rows) = restore(constraints, coordinates, self, reached)?;
        Some((position, Some(rows)))
    }
}
