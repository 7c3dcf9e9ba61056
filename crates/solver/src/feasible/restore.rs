//! The way back to the feasible set: Newton steps, each the shortest that meets the linearized constraints.

use symparam_core::Random;
use symparam_core::linalg::norm;

use super::quadratic::{Normal, bound_normals, combination, weights};
use super::{Constraints, Face, Linearized};
use crate::metric::Preconditioner;
use crate::space::{Position, Way};

/// A constraint is touched, or met, within this relative distance. One that cannot be met more
/// exactly has too much noise for a feasible method.
pub(super) const TOUCHING: f64 = 1e-9;
/// Newton steps go on down to this one, while they gain.
const EXACT: f64 = 4.0 * f64::EPSILON;
/// The most Newton steps after a step of the descent, and from a start.
const STEPS: (usize, usize) = (20, 200);
/// The most times that one of them is halved.
const HALVINGS: usize = 12;
/// A start at which a constraint has no slope is moved by a random step of this size, at most this many times.
const SHAKE: (f64, usize) = (0.1, 4);

/// The change of a function with this plain gradient over a step as long as the position itself.
pub(super) fn reach(position: &Position, gradient: &[f64]) -> f64 {
    let own = |(point, range): (&crate::space::Point, std::ops::Range<usize>)| {
        let mut own = gradient[range].to_vec();
        point.apply_scales(&mut own, 1);
        point.extent() * norm(&own)
    };
    position.parts().map(own).sum()
}

/// A position on its way back.
struct Stage<'a> {
    constraints: &'a dyn Constraints,
    /// The rows that are to be zero: equalities, and inequalities that bind.
    is_held: &'a dyn Fn(usize) -> bool,
    /// The coordinates that are to stay at their bounds.
    pinned: &'a [usize],
    position: Position,
    linearized: Linearized,
    /// The plain gradient of each row, and its reach.
    gradients: Vec<Vec<f64>>,
    reaches: Vec<f64>,
}

impl<'a> Stage<'a> {
    fn at(
        constraints: &'a dyn Constraints,
        is_held: &'a dyn Fn(usize) -> bool,
        pinned: &'a [usize],
        position: Position,
    ) -> Self {
        let linearized = constraints.linearize(&position);
        let gradients: Vec<Vec<f64>> =
            linearized.gradients.iter().map(|ambient| position.pull(ambient)).collect();
        let reaches = gradients.iter().map(|gradient| reach(&position, gradient)).collect();
        Self { constraints, is_held, pinned, position, linearized, gradients, reaches }
    }

    /// How far each row is from being met, as a relative distance by the present slopes.
    fn distances(&self, values: &[f64]) -> Vec<f64> {
        let distance = |(row, &value): (usize, &f64)| match value {
            _ if value == 0.0 || (value > 0.0 && !(self.is_held)(row)) => 0.0,
            _ => Some(value.abs() / self.reaches[row])
                .filter(|distance| !distance.is_nan())
                .unwrap_or(f64::INFINITY),
        };
        values.iter().enumerate().map(distance).collect()
    }

    fn distance(&self) -> f64 {
        norm(&self.distances(&self.linearized.values))
    }

    /// A position that is nearer to the feasible set.
    fn nearer(&self, metric: &Preconditioner) -> Option<Position> {
        let (position, dimension) = (&self.position, self.position.dimension());
        let normal = |(row, gradient): (usize, &Vec<f64>)| {
            let mut vector = gradient.clone();
            metric.whiten(position, &mut vector);
            self.pinned.iter().for_each(|&at| vector[at] = 0.0);
            Normal { vector, is_equality: (self.is_held)(row) }
        };
        let touching = position.touching();
        let normals: Vec<Normal> = self
            .gradients
            .iter()
            .enumerate()
            .map(normal)
            .chain(bound_normals(&touching, dimension))
            .collect();
        let mut wanted: Vec<f64> = self.linearized.values.iter().map(|value| -value).collect();
        wanted.resize(normals.len(), 0.0);
        let mut step =
            metric.plain(position, &combination(&normals, &weights(&normals, &wanted), dimension));
        // What the solve leaves along a bound that it holds is rounding.
        let rounding = TOUCHING * position.size(&step);
        for (at, _) in touching {
            let alone: Vec<f64> =
                (0..dimension).map(|other| if other == at { step[at] } else { 0.0 }).collect();
            if position.size(&alone) <= rounding {
                step[at] = 0.0;
            }
        }

        let (first, before) = (metric.longest(position, &step, 1.0).min(1.0), self.distance());
        let halvings = if before <= TOUCHING { 1 } else { HALVINGS };
        let lengths =
            std::iter::successors(Some(first), |length| Some(0.5 * length)).take(halvings);
        lengths.filter_map(|length| position.retract(&step, length, Way::PLAIN)).find(|moved| {
            let values = self.constraints.values(moved);
            values.len() == self.reaches.len() && norm(&self.distances(&values)) < before
        })
    }

    fn run(mut self, metric: &Preconditioner, steps: usize) -> Self {
        for _ in 0..steps {
            match (self.distance() > EXACT).then(|| self.nearer(metric)).flatten() {
                Some(position) => {
                    self = Self::at(self.constraints, self.is_held, self.pinned, position)
                }
                None => break,
            }
        }
        self
    }
}

/// The feasible position near this one, at which all of this face still binds.
pub(crate) fn restore(
    constraints: &dyn Constraints,
    metric: &Preconditioner,
    position: Position,
    face: &Face,
) -> Option<(Position, Linearized)> {
    let is_held = |row: usize| constraints.is_equality(row) || face.multipliers[row] > 0.0;
    let stage = Stage::at(constraints, &is_held, &face.pinned, position).run(metric, STEPS.0);
    (stage.distance() <= TOUCHING).then_some((stage.position, stage.linearized))
}

/// A feasible position from any start, or else the row that is farthest from being met.
pub(crate) fn mend(
    constraints: &dyn Constraints,
    start: Position,
    random: &mut Random,
) -> Result<(Position, Linearized), usize> {
    let (is_held, metric) =
        (|row: usize| constraints.is_equality(row), Preconditioner::natural(&start));
    let mut stage = Stage::at(constraints, &is_held, &[], start).run(&metric, STEPS.1);
    for _ in 0..SHAKE.1 {
        if stage.distance() <= TOUCHING {
            break;
        }
        let step: Vec<f64> =
            stage.position.points.iter().flat_map(|point| point.scatter(random)).collect();
        if let Some(shaken) = stage.position.retract(&step, SHAKE.0, Way::PLAIN) {
            stage = Stage::at(constraints, &is_held, &[], shaken).run(&metric, STEPS.1);
        }
    }
    if stage.distance() <= TOUCHING {
        return Ok((stage.position, stage.linearized));
    }
    let distances = stage.distances(&stage.linearized.values);
    Err((0..distances.len())
        .max_by(|&a, &b| distances[a].total_cmp(&distances[b]))
        .unwrap_or_default())
}
