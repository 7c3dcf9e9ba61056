//! The one quadratic program that is needed: the least ½·λᵀGλ − bᵀλ, with some of the λ not negative.
//!
//! It is the dual of a quasi-Newton step within the linearized constraints, of the shortest step back to
//! them, and of the least-squares multipliers. It has one unknown for each constraint that is in play, so the active-set method of
//! Lawson and Hanson solves it exactly in a few small factorizations.

use faer::Mat;
use symparam_core::linalg::{axpy, dot, norm, solve};

/// Added to the diagonal of G, which is 1, since the normals may be dependent.
const RIDGE: f64 = 1e-13;

/// A constraint's gradient in whitened coordinates.
#[derive(Debug, Clone)]
pub(crate) struct Normal {
    pub vector: Vec<f64>,
    /// Whether its weight may have either sign.
    pub is_equality: bool,
}

/// The weights λ, for G the Gram matrix of the normals.
pub(super) fn weights(normals: &[Normal], b: &[f64]) -> Vec<f64> {
    weights_from(normals, b, 0)
}

/// The same, and quicker where the first `positive` weights are likely not to be zero.
pub(crate) fn weights_from(normals: &[Normal], b: &[f64], positive: usize) -> Vec<f64> {
    let images: Vec<&[f64]> = normals.iter().map(|normal| normal.vector.as_slice()).collect();
    weights_under(normals, &images, b, positive)
}

/// The same for G = AᵀHA, given the image of each normal under H.
pub(super) fn weights_under(
    normals: &[Normal],
    images: &[&[f64]],
    b: &[f64],
    positive: usize,
) -> Vec<f64> {
    let count = normals.len();
    let scale = |i: usize| {
        Some(dot(&normals[i].vector, images[i]).sqrt().recip()).filter(|scale| scale.is_finite())
    };
    let scales: Vec<f64> = (0..count).map(|i| scale(i).unwrap_or(0.0)).collect();
    let gram = Mat::from_fn(count, count, |i, j| {
        scales[i] * scales[j] * dot(&normals[i].vector, images[j]) + RIDGE * f64::from(i == j)
    });
    let b: Vec<f64> = b.iter().zip(&scales).map(|(b, scale)| b * scale).collect();
    let mut is_free: Vec<bool> =
        (0..count).map(|i| i < positive || normals[i].is_equality).collect();
    let mut weights = vec![0.0; count];
    // Each pass frees a weight or pins one, and in exact arithmetic none is pinned often.
    for _ in 0..=10 * count {
        let free: Vec<usize> = (0..count).filter(|&i| is_free[i]).collect();
        let part = Mat::from_fn(free.len(), free.len(), |i, j| gram[(free[i], free[j])]);
        let Some(wanted) =
            solve(part.as_ref(), Mat::from_fn(free.len(), 1, |i, _| b[free[i]]).as_ref())
        else {
            break;
        };
        let goals = || free.iter().copied().zip(wanted.col(0).iter().copied());

        let blocked = goals().filter(|&(i, goal)| goal < 0.0 && !normals[i].is_equality);
        let first = blocked
            .map(|(i, goal)| (weights[i] / (weights[i] - goal), i))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        let share = first.map_or(1.0, |(share, _)| share);
        goals().for_each(|(i, goal)| weights[i] += share * (goal - weights[i]));
        if let Some((_, i)) = first {
            weights[i] = 0.0;
            is_free[i] = false;
            continue;
        }
        let pull = |i: usize| b[i] - dot(gram.col_as_slice(i), &weights);
        let pinned = (0..count).filter(|&i| !is_free[i] && pull(i) > f64::EPSILON * norm(&b));
        match pinned.max_by(|&i, &j| pull(i).total_cmp(&pull(j))) {
            Some(i) => is_free[i] = true,
            None => break,
        }
    }
    weights.iter().zip(&scales).map(|(weight, scale)| weight * scale).collect()
}

/// Σ λᵢ·normalᵢ.
pub(super) fn combination(normals: &[Normal], weights: &[f64], dimension: usize) -> Vec<f64> {
    let mut sum = vec![0.0; dimension];
    normals
        .iter()
        .zip(weights)
        .for_each(|(normal, &weight)| axpy(&mut sum, weight, &normal.vector));
    sum
}

/// Those of the bounds that are touched.
pub(super) fn bound_normals(
    touching: &[(usize, f64)],
    dimension: usize,
) -> impl Iterator<Item = Normal> {
    touching.iter().map(move |&(at, sign)| Normal {
        vector: (0..dimension).map(|other| sign * f64::from(other == at)).collect(),
        is_equality: false,
    })
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;

    use super::*;

    #[test]
    fn the_weights_meet_the_conditions_of_optimality_even_for_dependent_normals() {
        let mut random = Random::new(0);
        for count in (1..8).cycle().take(100) {
            let mut vector = || (0..4).map(|_| random.normal()).collect::<Vec<_>>();
            let normals: Vec<Normal> =
                (0..count).map(|i| Normal { vector: vector(), is_equality: i == 1 }).collect();
            let gradient = vector();
            let b: Vec<f64> = normals.iter().map(|normal| dot(&normal.vector, &gradient)).collect();
            let found = weights(&normals, &b);
            let sum = combination(&normals, &found, 4);
            for ((normal, weight), b) in normals.iter().zip(found).zip(b) {
                let left = b - dot(&normal.vector, &sum);
                assert!(weight >= 0.0 || normal.is_equality);
                assert!(if weight == 0.0 { left < 1e-8 } else { left.abs() < 1e-8 });
            }
        }
    }
}
