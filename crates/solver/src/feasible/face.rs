//! The bounds and constraints that hold an iterate back.

use symparam_core::linalg::{axpy, dot, norm};

use super::normal::{Normal, Vector};
use super::projection::{Limits, project};
use super::quadratic::Program;
use super::restore::{TOUCHING, terms, whitened_gaps};
use super::{Constraints, Linearized};
use crate::space::{Coordinates, Position};

/// A normal with less than this share of its own is a combination of the others.
const DEPENDENT: f64 = 1e-8;

#[derive(Debug, Clone, Default)]
pub(crate) struct Face {
    /// The coordinates that stay at their bounds.
    pub pinned: Vec<usize>,
    /// An orthonormal basis of the binding constraints' normals, in whitened coordinates.
    basis: Vec<Vec<f64>>,
    /// One for each row of the constraints; zero unless it binds.
    pub multipliers: Vec<f64>,
    /// Where there are constraints: the rows and bounds that do not bind, and the gap to each.
    others: Vec<Normal>,
    gaps: Vec<f64>,
}

impl Face {
    /// The face at a position. The plain gradient becomes that of the Lagrangian, which lies in the face.
    pub fn at(
        position: &Position,
        constraints: Option<(&dyn Constraints, &Linearized)>,
        metric: &dyn Coordinates,
        gradient: &mut [f64],
    ) -> Self {
        let (touching, mut face) = (position.touching(), Self::default());
        let binding = constraints.map_or(Vec::new(), |(constraints, rows)| {
            face.weigh(position, constraints, rows, metric, gradient)
        });
        face.pinned = touching
            .into_iter()
            .filter(|&(at, sign)| sign * gradient[at] > 0.0)
            .map(|(at, _)| at)
            .collect();
        face.pinned.iter().for_each(|&at| gradient[at] = 0.0);
        for mut normal in binding {
            let whole = norm(&normal);
            face.project(&mut normal);
            face.project(&mut normal);
            let own = norm(&normal);
            face.basis.extend(
                (own > DEPENDENT * whole).then(|| normal.iter().map(|entry| entry / own).collect()),
            );
        }
        face
    }

    /// Finds the multipliers, by projecting the way of steepest descent onto the cone of what is touched.
    /// Takes their part out of the gradient, and returns the whitened normals of the rows that bind.
    fn weigh(
        &mut self,
        position: &Position,
        constraints: &dyn Constraints,
        Linearized { values, gradients }: &Linearized,
        metric: &dyn Coordinates,
        gradient: &mut [f64],
    ) -> Vec<Vec<f64>> {
        let whitened = |mut plain: Vec<f64>| {
            metric.whiten(position, &mut plain);
            plain
        };
        let (mut touched, mut normals) = (Vec::new(), Vec::new());
        for (row, (value, ambient)) in values.iter().zip(gradients).enumerate() {
            let vector = Vector::Dense(whitened(position.pull(ambient)));
            let normal = Normal { vector, is_equality: constraints.is_equality(row) };
            if normal.is_equality || *value <= TOUCHING * terms(position, ambient) {
                touched.push(row);
                normals.push(normal);
            } else {
                self.add_other(normal, *value);
            }
        }
        let mut cone = Limits::none(gradient.len());
        for (at, sign, gap) in whitened_gaps(position, metric) {
            if gap == 0.0 {
                cone.add(at, sign, 0.0);
            }
            self.add_other(Normal { vector: Vector::Single(at, sign), is_equality: false }, gap);
        }
        let downhill = whitened(gradient.iter().map(|entry| -entry).collect());
        let (weights, _) = project(&downhill, &normals, &vec![0.0; normals.len()], &cone);

        self.multipliers = vec![0.0; values.len()];
        let mut binding = Vec::new();
        for ((row, normal), multiplier) in touched.into_iter().zip(normals).zip(weights) {
            if multiplier == 0.0 && !normal.is_equality {
                self.add_other(normal, values[row]);
                continue;
            }
            self.multipliers[row] = multiplier;
            axpy(gradient, -multiplier, &position.pull(&gradients[row]));
            binding.push(normal.vector.to_dense(gradient.len()));
        }
        binding
    }

    fn add_other(&mut self, normal: Normal, gap: f64) {
        self.others.push(normal);
        self.gaps.push(gap.max(0.0));
    }

    /// Turns the quasi-Newton step −H·g into the one that is best within the linearized constraints, as
    /// sequential quadratic programming does. Says whether any of them has held it back.
    pub fn confine(&self, step: &mut [f64], inverse_hessian: impl Fn(&[f64]) -> Vec<f64>) -> bool {
        let (others, dimension) = (self.others.iter().zip(&self.gaps), step.len());
        let crossed: Vec<f64> =
            others.map(|(normal, gap)| -gap - normal.vector.dot(step)).collect();
        if !crossed.iter().any(|&by| by > 0.0) {
            return false;
        }
        let image = |normal: &Vector| {
            let mut within = normal.to_dense(dimension);
            self.project(&mut within);
            (norm(&within) > DEPENDENT * normal.norm()).then(|| {
                let mut image = inverse_hessian(&within);
                self.project(&mut image);
                Vector::Dense(image)
            })
        };
        let (weights, change) =
            Program::new(&self.others, &crossed, dimension).under(&image).solve([]);
        axpy(step, 1.0, &change);
        weights.iter().any(|&weight| weight != 0.0)
    }

    /// Lets go of the bounds and inequalities, so that a restoration only keeps from crossing them.
    pub fn release(&mut self) {
        self.pinned.clear();
        self.multipliers.fill(0.0);
    }

    /// Takes out of a whitened vector what would leave the face.
    pub fn project(&self, vector: &mut [f64]) {
        self.pinned.iter().for_each(|&at| vector[at] = 0.0);
        for normal in &self.basis {
            axpy(vector, -dot(normal, vector), normal);
        }
    }
}
