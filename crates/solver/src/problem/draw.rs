//! The random starts of a problem's restarts.

use faer::Mat;
use symparam_core::{Random, Set};

use super::Variable;
use crate::space::{Free, Point, Position};
use crate::start::random_columns;

/// Each start spreads its numbers by their sizes times a factor from 1 to this, since a size is only a guess.
const WIDEST: f64 = 4.0;

/// A number between two bounds is uniform. Another is normal about its start, and mirrored at its bound.
fn number(free: &Free, at: usize, spread: f64, random: &mut Random) -> f64 {
    let (low, high) = free.limits(at);
    if low.is_finite() && high.is_finite() {
        let share = random.uniform();
        return (low * (1.0 - share) + high * share).clamp(low, high);
    }
    let drawn = free.number(at) + spread * free.scales[at] * random.normal();
    drawn.max(2.0 * low - drawn).min(2.0 * high - drawn).clamp(low, high)
}

/// Gives each variable a random start, in the units that it has in this position.
pub(super) fn draw(variables: &mut [Variable], start: &Position, random: &mut Random) {
    let spread = WIDEST.powf(random.uniform());
    for (variable, point) in variables.iter_mut().zip(&start.points) {
        let (rows, columns) = point.value().shape();
        let mut matrix = |set| random_columns(set, (rows / 2, columns / 2), random);
        variable.start = match point {
            Point::Symplectic(own) => own.units.apply(&matrix(Set::General), -1),
            Point::Left(_) => unreachable!("no start is moved from the left"),
            Point::Passive(_) => matrix(Set::Passive),
            Point::Free(free) => {
                Mat::from_fn(rows, columns, |i, j| number(free, j * rows + i, spread, random))
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use symparam_core::columns;

    use super::*;
    use crate::problem::position;

    #[test]
    fn draws_keep_their_sets_their_bounds_and_their_units() {
        let column = |values: [f64; 5]| Mat::from_fn(5, 1, |i, _| values[i]);
        let open = f64::INFINITY;
        let (low, high) = ([-open, 1e-9, -open, 2.0, -1e308], [open, open, -3e6, 2.0, 1e308]);
        let map = Mat::from_fn(2, 2, |i, j| [[0.0, 1e6], [-1e-6, 0.0]][i][j]);
        let given = [
            Variable::free("v", column([1e-12, 1e-9, -3e6, 2.0, 0.0]))
                .with_bounds(column(low), column(high)),
            Variable::symplectic("map", map),
            Variable::passive("mixer", columns::identity(3, 2)),
        ];
        let start = position(&given).unwrap();
        for seed in 0..50 {
            let mut drawn = given.clone();
            draw(&mut drawn, &start, &mut Random::new(seed));
            assert!(position(&drawn).is_ok());
            let (v, map) = (&drawn[0].start, &drawn[1].start);
            assert!(v[(0, 0)].abs() < 1e-10 && (low[1]..1e-7).contains(&v[(1, 0)]));
            assert!(v[(1, 0)] != low[1] && v[(2, 0)] != high[2]);
            assert!(map[(0, 1)].abs() > 1e3 && map[(1, 0)].abs() < 1e-3);
        }
    }
}
