//! The nearest point p with Aᵀp ≥ b, within bounds.
//!
//! A bound needs no unknown: for the weights λ of the constraints alone, the best p is the start plus Aλ,
//! clipped. The dual is then piecewise quadratic. Each Newton step on it is one [`Program`] in the
//! coordinates that are not clipped, with an exact search across the pieces.

use symparam_core::linalg::{axpy, dot, norm};

use super::normal::{Normal, Vector, combination};
use super::quadratic::{Program, RIDGE};

/// What a clipped coordinate counts in a Newton step. It is not zero, so that a constraint all of whose
/// coordinates are clipped can still free one.
const CLIPPED: f64 = f64::EPSILON * f64::EPSILON;
/// A search ends where the slope has fallen to this share. At a degenerate corner the dual is flat from
/// there on, and its rounding would lead the weights far away.
const FLAT: f64 = 1e-6;
/// So would a miss that is only this share of its terms.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// The most Newton steps, and as many more for each constraint that can bind. A few are usual.
const STEPS: (usize, usize) = (50, 4);

/// The least and the largest value of each coordinate.
pub(super) struct Limits(pub Vec<[f64; 2]>);

impl Limits {
    pub fn none(dimension: usize) -> Self {
        Self(vec![[f64::NEG_INFINITY, f64::INFINITY]; dimension])
    }

    /// Adds a bound at this gap from zero. `sign` is that of the way inside.
    pub fn add(&mut self, at: usize, sign: f64, gap: f64) {
        self.0[at][usize::from(sign < 0.0)] = -sign * gap;
    }

    fn clip(&self, point: &[f64]) -> Vec<f64> {
        point.iter().zip(&self.0).map(|(x, [low, high])| x.max(*low).min(*high)).collect()
    }

    /// For each coordinate, whether it is below and whether it is above.
    fn piece(&self, point: &[f64]) -> Vec<[bool; 2]> {
        point.iter().zip(&self.0).map(|(x, [low, high])| [x < low, x > high]).collect()
    }

    /// The length up to 1 at which the dual is greatest, along a way on which it starts with this slope.
    fn search(&self, from: &[f64], way: &[f64], slope: f64) -> f64 {
        let coordinates = || from.iter().zip(way).zip(&self.0);
        let slope_at = |length: f64| {
            let term = |((x, way), &[low, high]): ((&f64, &f64), &[f64; 2])| {
                let moved = |by: f64| by.max(low - x).min(high - x);
                way * (moved(length * way) - moved(0.0))
            };
            slope - coordinates().map(term).sum::<f64>()
        };
        let ends = coordinates().flat_map(|((x, way), limits)| limits.map(|end| (end - x) / way));
        let mut ends: Vec<f64> =
            ends.filter(|end| 0.0 < *end && *end < 1.0).chain([0.0, 1.0]).collect();
        ends.sort_by(f64::total_cmp);
        match ends.partition_point(|&end| slope_at(end) > FLAT * slope.max(0.0)) {
            0 => 0.0,
            rising if rising == ends.len() => 1.0,
            rising => {
                let (near, far) = (ends[rising - 1], ends[rising]);
                near + (far - near) * (slope_at(near) / (slope_at(near) - slope_at(far))).min(1.0)
            }
        }
    }
}

/// The weights λ, and p. Where no p meets all, it is one that misses little.
pub(super) fn project(
    start: &[f64],
    normals: &[Normal],
    b: &[f64],
    limits: &Limits,
) -> (Vec<f64>, Vec<f64>) {
    let dimension = start.len();
    let (mut weights, mut unclipped) = (vec![0.0; normals.len()], start.to_vec());
    for _ in 0..STEPS.0 + STEPS.1 * normals.len().min(dimension) {
        let (piece, point) = (limits.piece(&unclipped), limits.clip(&unclipped));
        let masked = |mut vector: Vec<f64>| {
            let clipped = vector.iter_mut().zip(&piece).filter(|(_, side)| side.contains(&true));
            clipped.for_each(|(entry, _)| *entry *= CLIPPED);
            vector
        };
        let own = masked(combination(normals, &weights, dimension));
        let size = norm(&point);
        let miss = |(normal, b): (&Normal, &f64)| {
            let miss = b - normal.vector.dot(&point);
            miss * f64::from(miss.abs() > ROUNDING * normal.vector.norm() * size)
        };
        let misses: Vec<f64> = normals.iter().zip(b).map(miss).collect();
        let image = |vector: &Vector| Some(Vector::Dense(masked(vector.to_dense(dimension))));
        // The program's ridge is to hold back the change of the weights, and not the weights themselves.
        let wanted = |((normal, miss), &weight): ((&Normal, &f64), &f64)| {
            let square = (weight != 0.0)
                .then(|| normal.vector.dot(&masked(normal.vector.to_dense(dimension))));
            miss + normal.vector.dot(&own) + RIDGE * weight * square.unwrap_or(0.0)
        };
        let wanted: Vec<f64> = normals.iter().zip(&misses).zip(&weights).map(wanted).collect();
        let likely = (0..normals.len()).filter(|&row| weights[row] != 0.0);
        let (goals, _) = Program::new(normals, &wanted, dimension).under(&image).solve(likely);

        let change: Vec<f64> = goals.iter().zip(&weights).map(|(goal, now)| goal - now).collect();
        let (way, mut reached) = (combination(normals, &change, dimension), unclipped.clone());
        axpy(&mut reached, 1.0, &way);
        if limits.piece(&reached) == piece {
            return (goals, limits.clip(&reached));
        }
        let length = limits.search(&unclipped, &way, dot(&misses, &change));
        if length == 0.0 {
            break;
        }
        axpy(&mut weights, length, &change);
        axpy(&mut unclipped, length, &way);
    }
    (weights, limits.clip(&unclipped))
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;

    use super::*;
    use crate::feasible::quadratic::tests::{assert_complementary, normals};

    #[test]
    fn the_point_and_its_weights_meet_the_conditions_of_optimality() {
        let mut random = Random::new(0);
        for (count, dimension) in (1..24).zip([2, 5, 12, 40].into_iter().cycle()).cycle().take(2000)
        {
            let all = normals(count, dimension, &mut random);
            // It touches most bounds and constraints, so that many problems are degenerate.
            let inside: Vec<f64> =
                (0..dimension).map(|_| random.normal().clamp(0.0, 1.0)).collect();
            let start: Vec<f64> = (0..dimension).map(|_| 2.0 * random.normal()).collect();
            let slack = |i: usize| f64::from(i % 3 == 2);
            let b: Vec<f64> = (0..count).map(|i| all[i].vector.dot(&inside) - slack(i)).collect();
            let (weights, point) = project(&start, &all, &b, &Limits(vec![[0.0, 1.0]; dimension]));
            assert_complementary(&all, &b, &weights, &point);
            let pushed = combination(&all, &weights, dimension);
            let clipped = |at: usize| (start[at] + pushed[at]).clamp(0.0, 1.0);
            assert!((0..dimension).all(|at| (clipped(at) - point[at]).abs() < 1e-9));
        }
    }

    #[test]
    fn a_sum_is_met_from_a_corner_or_else_missed_by_the_least() {
        let sum = [Normal { vector: Vector::Dense(vec![1.0; 3]), is_equality: true }];
        let nearest =
            |b: f64| project(&[-1.0, -2.0, -9.0], &sum, &[b], &Limits(vec![[0.0, 1.0]; 3])).1;
        assert!(nearest(1.5).iter().zip([1.0, 0.5, 0.0]).all(|(a, b)| (a - b).abs() < 1e-11));
        assert_eq!(nearest(4.0), [1.0; 3]);
    }
}
