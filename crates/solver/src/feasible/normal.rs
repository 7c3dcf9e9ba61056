//! The normals of constraints and of bounds.

use symparam_core::linalg::{axpy, dot, norm};

/// A vector in whitened coordinates.
#[derive(Debug, Clone)]
pub(crate) enum Vector {
    Dense(Vec<f64>),
    /// Its only entry, with the coordinate of that. The normal of a bound is so.
    Single(usize, f64),
}

impl Vector {
    pub fn dot(&self, other: &[f64]) -> f64 {
        match self {
            Self::Dense(entries) => dot(entries, other),
            Self::Single(at, entry) => entry * other[*at],
        }
    }

    pub fn inner(&self, other: &Self) -> f64 {
        match (self, other) {
            (any, Self::Dense(entries)) | (Self::Dense(entries), any) => any.dot(entries),
            (Self::Single(i, a), Self::Single(j, b)) => a * b * f64::from(i == j),
        }
    }

    pub fn norm(&self) -> f64 {
        match self {
            Self::Dense(entries) => norm(entries),
            Self::Single(_, entry) => entry.abs(),
        }
    }

    /// Adds a multiple of it to a sum.
    pub fn add_to(&self, sum: &mut [f64], weight: f64) {
        match self {
            Self::Dense(entries) => axpy(sum, weight, entries),
            Self::Single(at, entry) => sum[*at] += weight * entry,
        }
    }

    pub fn to_dense(&self, dimension: usize) -> Vec<f64> {
        let mut dense = vec![0.0; dimension];
        self.add_to(&mut dense, 1.0);
        dense
    }
}

/// A constraint's gradient.
#[derive(Debug, Clone)]
pub(crate) struct Normal {
    pub vector: Vector,
    /// Whether its weight may have either sign.
    pub is_equality: bool,
}

/// Σ λᵢ·normalᵢ.
pub(crate) fn combination(normals: &[Normal], weights: &[f64], dimension: usize) -> Vec<f64> {
    let mut sum = vec![0.0; dimension];
    for (normal, &weight) in normals.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
        normal.vector.add_to(&mut sum, weight);
    }
    sum
}
