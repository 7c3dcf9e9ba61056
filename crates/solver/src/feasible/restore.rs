//! The way back to the feasible set: Newton steps, each the shortest that meets the linearized constraints.

use faer::Mat;
use symparam_core::Random;
use symparam_core::linalg::norm;
use symparam_losses::entries;

use super::quadratic::{Normal, bound_normals, combination, weights};
use super::{Constraints, Face, Linearized};
use crate::iterate::sensitivity;
use crate::space::{Coordinates, Point, Position, Relative, Way};

/// A constraint is touched, or met, within this share of its terms. One that cannot be met more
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

/// A number that has come near zero is still rounded like this share of its scale.
const NEAR_ZERO: f64 = 1e-5;

/// The size of the terms that a function with these gradients sums: Σ|xᵢ|·|∂ᵢc| over free numbers,
/// and √(2k)·‖∂c‖ in balanced units for a matrix. It depends on no other function.
pub(super) fn terms(position: &Position, gradients: &[Mat<f64>]) -> f64 {
    let own = |(point, gradient): (&Point, &Mat<f64>)| match point {
        Point::Free(free) => {
            let least = free.typical.iter().zip(&*free.scales).map(|(a, b)| NEAR_ZERO * a.min(*b));
            let sizes = entries(free.x.as_ref()).zip(least).map(|(x, least)| x.abs().max(least));
            sizes.zip(entries(gradient.as_ref())).map(|(size, slope)| size * slope.abs()).sum()
        }
        Point::Symplectic(matrix) => matrix.units.apply(gradient, -1).norm_l2() * point.extent(),
        _ => gradient.norm_l2() * point.extent(),
    };
    position.points.iter().zip(gradients).map(own).sum()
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
    /// The plain gradient of each row, and the size of its terms.
    gradients: Vec<Vec<f64>>,
    terms: Vec<f64>,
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
        let terms = linearized.gradients.iter().map(|row| terms(&position, row)).collect();
        Self { constraints, is_held, pinned, position, linearized, gradients, terms }
    }

    /// How far each row is from being met, as a share of its terms.
    fn distances(&self, values: &[f64]) -> Vec<f64> {
        let distance = |(row, &value): (usize, &f64)| match value {
            _ if value == 0.0 || (value > 0.0 && !(self.is_held)(row)) => 0.0,
            _ => Some(value.abs() / self.terms[row])
                .filter(|distance| !distance.is_nan())
                .unwrap_or(f64::INFINITY),
        };
        values.iter().enumerate().map(distance).collect()
    }

    fn distance(&self) -> f64 {
        norm(&self.distances(&self.linearized.values))
    }

    /// A position that is nearer to the feasible set.
    fn nearer(&self, metric: &dyn Coordinates) -> Option<Position> {
        let (position, dimension) = (&self.position, self.position.dimension());
        let normal = |(row, gradient): (usize, &Vec<f64>)| {
            let mut vector = gradient.clone();
            metric.whiten(position, &mut vector);
            self.pinned.iter().for_each(|&at| vector[at] = 0.0);
            Normal { vector, is_equality: (self.is_held)(row) }
        };
        // The last digits are not worth leaving a bound for.
        let (touching, before) = (position.touching(), self.distance());
        let bound = |normal| Normal { is_equality: before <= TOUCHING, ..normal };
        let normals: Vec<Normal> = self
            .gradients
            .iter()
            .enumerate()
            .map(normal)
            .chain(bound_normals(&touching, dimension).map(bound))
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

        let first = position.longest(&step, |_| true).min(1.0);
        let halvings = if before <= TOUCHING { 1 } else { HALVINGS };
        let lengths =
            std::iter::successors(Some(first), |length| Some(0.5 * length)).take(halvings);
        lengths.filter_map(|length| position.retract(&step, length, Way::PLAIN)).find(|moved| {
            let values = self.constraints.values(moved);
            values.len() == self.terms.len() && norm(&self.distances(&values)) < before
        })
    }

    /// The position, where each number that is zero has the scale at which it would dominate a row.
    fn rescaled(&self) -> Position {
        let (position, mut scales) = (&self.position, self.position.scales());
        let zeros: Vec<usize> = position
            .numbers()
            .filter(|(_, free, at)| free.number(*at) == 0.0)
            .map(|(at, ..)| at)
            .collect();
        let rows = self.linearized.values.iter().zip(&self.linearized.gradients);
        let sizes: Vec<f64> =
            rows.map(|(value, row)| value.abs() + sensitivity(position, row)).collect();
        for at in zeros {
            let lengths = sizes.iter().zip(&self.gradients).map(|(size, row)| size / row[at].abs());
            scales[at] =
                lengths.filter(|length| length.is_normal()).reduce(f64::min).unwrap_or(scales[at]);
        }
        position.with_scales(&scales)
    }

    /// The position, or else the row that is farthest from being met.
    fn outcome(self) -> Result<(Position, Linearized), usize> {
        if self.distance() <= TOUCHING {
            return Ok((self.position, self.linearized));
        }
        let distances = self.distances(&self.linearized.values);
        let rows = 0..distances.len();
        Err(rows.max_by(|&a, &b| distances[a].total_cmp(&distances[b])).unwrap_or_default())
    }

    fn run(mut self, metric: &dyn Coordinates, steps: usize) -> Self {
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
    metric: &dyn Coordinates,
    position: Position,
    face: &Face,
) -> Option<(Position, Linearized)> {
    let is_held = |row: usize| constraints.is_equality(row) || face.multipliers[row] > 0.0;
    Stage::at(constraints, &is_held, &face.pinned, position).run(metric, STEPS.0).outcome().ok()
}

/// The rows at a position that meets them, or else the one that is farthest from being met.
pub(crate) fn admit(
    constraints: &dyn Constraints,
    position: &Position,
) -> Result<Linearized, usize> {
    let is_held = |row: usize| constraints.is_equality(row);
    Ok(Stage::at(constraints, &is_held, &[], position.clone()).outcome()?.1)
}

/// A feasible position from any start, or else the row that is farthest from being met.
pub(crate) fn make_feasible(
    constraints: &dyn Constraints,
    start: Position,
    random: &mut Random,
) -> Result<(Position, Linearized), usize> {
    let is_held = |row: usize| constraints.is_equality(row);
    let first = Stage::at(constraints, &is_held, &[], start);
    let rescaled = first.rescaled();
    let mut stage = first.run(&Relative, STEPS.1);
    if stage.distance() > TOUCHING {
        stage = Stage::at(constraints, &is_held, &[], rescaled).run(&Relative, STEPS.1);
    }
    for _ in 0..SHAKE.1 {
        if stage.distance() <= TOUCHING {
            break;
        }
        let step = stage.position.scatter(random);
        if let Some(shaken) = stage.position.retract(&step, SHAKE.0, Way::PLAIN) {
            stage = Stage::at(constraints, &is_held, &[], shaken).run(&Relative, STEPS.1);
        }
    }
    stage.outcome()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::loss::tests::numbers;

    /// The ellipse (x/a)² + y² = 1, times a unit.
    struct Ellipse(f64, f64);

    impl Constraints for Ellipse {
        fn len(&self) -> usize {
            1
        }
        fn is_equality(&self, _: usize) -> bool {
            true
        }
        fn name(&self, _: usize) -> &str {
            "the ellipse"
        }
        fn is_differenced(&self, _: usize) -> bool {
            false
        }
        fn refresh(&self, _: &Position) {}
        fn values(&self, at: &Position) -> Vec<f64> {
            self.linearize(at).values
        }
        fn linearize(&self, at: &Position) -> Linearized {
            let (&Self(a, unit), x) = (self, at.values()[0]);
            let (u, v) = (x[(0, 0)] / a, x[(1, 0)]);
            let gradient = faer::mat![[2.0 * unit * u / a], [2.0 * unit * v]];
            Linearized {
                values: vec![unit * (u * u + v * v - 1.0)],
                gradients: vec![vec![gradient]],
            }
        }
    }

    #[test]
    fn a_constraint_is_judged_and_restored_in_any_units() {
        for (a, unit) in [(1.0, 1.0), (1e-9, 1e-15), (1e9, 1e15)] {
            let (ellipse, near) = (Ellipse(a, unit), numbers(&[0.6 * a, 0.8 + 1e-7]));
            assert!(
                admit(&ellipse, &numbers(&[0.6 * a, 0.8])).is_ok()
                    && admit(&ellipse, &near).is_err()
            );
            let (_, rows) =
                make_feasible(&ellipse, numbers(&[5.0 * a, 3.0]), &mut Random::new(0)).unwrap();
            assert!(rows.values[0].abs() < 1e-14 * unit);
        }
    }
}
