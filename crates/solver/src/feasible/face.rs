//! The bounds and constraints that hold an iterate back.

use symparam_core::linalg::{axpy, dot, norm};

use super::quadratic::{Normal, bound_normals, weights, weights_under};
use super::restore::{TOUCHING, terms};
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
    /// Where there are constraints: the rows and bounds that do not bind, each with its gap.
    others: Vec<(Normal, f64)>,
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
        let mut binding = Vec::new();
        if let Some((constraints, Linearized { values, gradients })) = constraints {
            let whitened = |mut plain: Vec<f64>| {
                metric.whiten(position, &mut plain);
                plain
            };
            let plain: Vec<Vec<f64>> =
                gradients.iter().map(|ambient| position.pull(ambient)).collect();
            let is_active = |&row: &usize| {
                constraints.is_equality(row)
                    || values[row] <= TOUCHING * terms(position, &gradients[row])
            };
            let active: Vec<usize> = (0..values.len()).filter(is_active).collect();
            let normal = |&row: &usize| Normal {
                vector: whitened(plain[row].clone()),
                is_equality: constraints.is_equality(row),
            };
            let normals: Vec<Normal> =
                active.iter().map(normal).chain(bound_normals(&touching, gradient.len())).collect();
            let own = whitened(gradient.to_vec());
            let found = weights(
                &normals,
                &normals.iter().map(|normal| dot(&normal.vector, &own)).collect::<Vec<_>>(),
            );

            face.multipliers = vec![0.0; values.len()];
            for ((row, normal), multiplier) in active.into_iter().zip(normals).zip(found) {
                face.multipliers[row] = multiplier;
                axpy(gradient, -multiplier, &plain[row]);
                binding.extend((multiplier != 0.0 || normal.is_equality).then_some(normal.vector));
            }
            let rows = (0..values.len())
                .filter(|&row| face.multipliers[row] == 0.0 && !constraints.is_equality(row));
            face.others = rows.map(|row| (normal(&row), values[row].max(0.0))).collect();
            for (at, sign, gap) in position.gaps() {
                let vector = whitened(
                    (0..gradient.len()).map(|other| sign * f64::from(other == at)).collect(),
                );
                face.others.push((Normal { vector, is_equality: false }, gap));
            }
        }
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

    /// Turns the quasi-Newton step −H·g into the one that is best within the linearized constraints, as
    /// sequential quadratic programming does. Says whether any of them has held it back.
    pub fn confine(&self, step: &mut [f64], inverse_hessian: impl Fn(&[f64]) -> Vec<f64>) -> bool {
        let free = step.to_vec();
        let mut waiting: Vec<&(Normal, f64)> = self.others.iter().collect();
        let (mut normals, mut images, mut wanted) = (Vec::new(), Vec::new(), Vec::new());
        // Only those that a step has crossed enter the program.
        loop {
            let before = normals.len();
            for (normal, gap) in
                waiting.extract_if(.., |(normal, gap)| gap + dot(&normal.vector, step) < 0.0)
            {
                let mut within = normal.clone();
                self.project(&mut within.vector);
                if norm(&within.vector) > DEPENDENT * norm(&normal.vector) {
                    let mut image = inverse_hessian(&within.vector);
                    self.project(&mut image);
                    wanted.push(-gap - dot(&normal.vector, &free));
                    normals.push(within);
                    images.push(image);
                }
            }
            if normals.len() == before {
                return before > 0;
            }
            let found = weights_under(
                &normals,
                &images.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                &wanted,
                0,
            );
            step.copy_from_slice(&free);
            images.iter().zip(found).for_each(|(image, weight)| axpy(step, weight, image));
        }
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
