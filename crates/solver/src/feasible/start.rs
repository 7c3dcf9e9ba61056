//! The way to the feasible set from any start.
//!
//! Restoration is quickest, but zigzags where the violation has a narrow valley, since it knows no
//! curvature. A descent on the violation then takes over, as in the first phase of other feasible methods.

use faer::{Mat, Scale};
use symparam_core::Random;

use super::restore::{Aim, Stage, TOUCHING};
use super::{Constraints, Linearized};
use crate::iterate::sensitivity;
use crate::loss::{Counter, Evaluation, Loss, Task};
use crate::method::descend;
use crate::space::{Free, Position, Relative, Way};

/// The most steps of a restoration, and of a descent.
const STEPS: usize = 200;
/// A descent hands back to the restoration at this share of its squared violation.
const HANDBACK: f64 = 1e-2;
/// The most times that it does so.
const TURNS: usize = 10;
/// Where the violation has no slope, as at a local minimum, the position is moved by a random step of
/// each of these sizes in turn.
const SHAKES: [f64; 4] = [0.1, 0.2, 0.4, 0.8];

/// That of a start: nothing binds but the equalities.
pub(super) fn aim(constraints: &dyn Constraints) -> Aim<'_> {
    Aim { constraints, metric: &Relative, multipliers: &[], pinned: &[] }
}

/// The sum of the squared violations, each in its own unit.
struct Violation<'a> {
    aim: Aim<'a>,
    units: Vec<f64>,
}

impl Loss for Violation<'_> {
    fn evaluate(&self, at: &Position) -> Evaluation {
        let rows = self.aim.constraints.linearize(at);
        let zeros = at.values().into_iter().map(|x| Mat::zeros(x.nrows(), x.ncols()));
        let mut sum = Evaluation::new(0.0, zeros.collect());
        for (row, (&value, unit)) in rows.values.iter().zip(&self.units).enumerate() {
            let violation = self.aim.violation(row, value);
            if violation != 0.0 {
                sum.loss += (violation / unit).powi(2);
                for (total, own) in sum.gradients.iter_mut().zip(&rows.gradients[row]) {
                    *total += own * Scale(2.0 * violation / unit / unit);
                }
            }
        }
        sum
    }

    fn is_differenced(&self) -> bool {
        (0..self.units.len()).any(|row| self.aim.constraints.is_differenced(row))
    }

    fn has_whole_gradients(&self) -> bool {
        false
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }
}

/// Restorations and descents in turn, until the set is reached or the violation falls no further.
fn approach<'a>(aim: Aim<'a>, start: Stage<'a>) -> Stage<'a> {
    let mut stage = start.run(STEPS);
    for _ in 0..TURNS {
        let distance = stage.distance();
        if distance <= TOUCHING || !distance.is_finite() {
            break;
        }
        let units = stage.terms.iter().map(|terms| terms * distance).collect();
        let task = Task::new(Violation { aim, units }, Counter::default());
        let Some((lower, left)) = descend(task, &stage.position, HANDBACK, STEPS) else { break };
        stage = Stage::at(aim, lower).run(STEPS);
        if left > HANDBACK {
            break;
        }
    }
    stage
}

/// The position, where each number that is zero has the scale at which it would dominate a row. Nothing
/// where none is zero.
fn rescaled(position: &Position, rows: &Linearized) -> Option<Position> {
    let is_zero =
        |(at, free, place): (usize, &Free, usize)| (free.number(place) == 0.0).then_some(at);
    let zeros: Vec<usize> = position.numbers().filter_map(is_zero).collect();
    zeros.first()?;
    let (mut scales, mut found) = (position.scales(), vec![f64::INFINITY; zeros.len()]);
    for (value, ambient) in rows.values.iter().zip(&rows.gradients) {
        let (size, gradient) =
            (value.abs() + sensitivity(position, ambient), position.pull(ambient));
        for (least, &at) in found.iter_mut().zip(&zeros) {
            let length = size / gradient[at].abs();
            if length.is_normal() && length < *least {
                (*least, scales[at]) = (length, length);
            }
        }
    }
    Some(position.with_scales(&scales))
}

/// A feasible position from any start, or else the row that is farthest from being met.
pub(crate) fn make_feasible(
    constraints: &dyn Constraints,
    start: Position,
    random: &mut Random,
) -> Result<(Position, Linearized), usize> {
    let aim = aim(constraints);
    let first = Stage::at(aim, start);
    let rescaled = rescaled(&first.position, &first.rows());
    let mut stage = approach(aim, first);
    if let Some(rescaled) = rescaled.filter(|_| stage.distance() > TOUCHING) {
        stage = approach(aim, Stage::at(aim, rescaled));
    }
    for size in SHAKES {
        if stage.distance() <= TOUCHING {
            break;
        }
        let step = stage.position.scatter(random);
        if let Some(shaken) = stage.position.retract(&step, size, Way::PLAIN) {
            stage = approach(aim, Stage::at(aim, shaken));
        }
    }
    stage.outcome()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::feasible::admit;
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
