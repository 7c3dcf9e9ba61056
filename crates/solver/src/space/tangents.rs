//! A basis of the steps from a position, for differences and Jacobians.
//!
//! The coordinates of a tall matrix say more than they need to. This basis has one vector for each
//! degree of freedom, 2d² + d for a square matrix, and is orthonormal in balanced units.

use std::ops::Range;

use faer::{Accum, ColMut, ColRef, Mat, MatMut, MatRef};
use symparam_core::linalg::{gemm, symmetric_len, turn};
use symparam_losses::entries;

use super::{Point, Position};

/// The basis of one variable. Its first vectors are coordinates. Those after them put one column of
/// the complement into one column of K.
#[derive(Debug)]
struct Basis {
    own: usize,
    complement: Mat<f64>,
    columns: usize,
}

impl Basis {
    fn of(point: &Point) -> Self {
        let (n, m) = point.value().shape();
        match point {
            Point::Symplectic(matrix) if n > m => {
                let normals = turn(matrix.units.apply(&matrix.x, 1).as_ref());
                let complement = normals.qr().compute_Q().subcols(m, n - m).to_owned();
                Self { own: symmetric_len(m), complement, columns: m }
            }
            Point::Passive(matrix) if n > m => {
                Self { own: m * m / 4, complement: matrix.complement(), columns: m / 2 }
            }
            _ => Self { own: point.dimension(), complement: Mat::new(), columns: 0 },
        }
    }

    fn len(&self) -> usize {
        self.own + self.complement.ncols() * self.columns
    }

    fn combine(&self, weights: &[f64], coordinates: &mut [f64]) {
        let (n, count) = self.complement.shape();
        coordinates[..self.own].copy_from_slice(&weights[..self.own]);
        let rest =
            MatMut::from_column_major_slice_mut(&mut coordinates[self.own..], n, self.columns);
        let weights = MatRef::from_column_major_slice(&weights[self.own..], count, self.columns);
        gemm(rest, Accum::Replace, self.complement.as_ref(), weights, 1.0);
    }
}

#[derive(Debug)]
pub(crate) struct Tangents {
    /// The position in its own balanced units. A free variable has the scale 1.
    pub position: Position,
    bases: Vec<Basis>,
}

impl Tangents {
    pub fn at(position: &Position) -> Option<Self> {
        let position = position.at(position.to_values())?;
        let position = position.with_scales(&vec![1.0; position.dimension()]);
        Some(Self { bases: position.points.iter().map(Basis::of).collect(), position })
    }

    /// The degrees of freedom of a position.
    pub fn count(position: &Position) -> usize {
        let count = |point: &Point| match (point, point.value().shape()) {
            (Point::Symplectic(_) | Point::Left(_), (n, m)) => symmetric_len(m) + (n - m) * m,
            (Point::Passive(_), (n, m)) => (2 * n - m) * m / 4,
            (Point::Free(_), (n, m)) => n * m,
        };
        position.points.iter().map(count).sum()
    }

    pub fn len(&self) -> usize {
        self.bases.iter().map(Basis::len).sum()
    }

    /// Each variable, with the places of its basis vectors and of its coordinates.
    pub fn parts(&self) -> impl Iterator<Item = (&Point, Range<usize>, Range<usize>)> {
        self.position.parts().zip(&self.bases).scan(0, |end, ((point, coordinates), basis)| {
            *end += basis.len();
            Some((point, *end - basis.len()..*end, coordinates))
        })
    }

    /// For each basis vector, the size of what it moves: that of a free number, or 1 for a matrix.
    pub fn sizes(&self) -> Vec<f64> {
        let own = |(point, vectors, _): (&Point, Range<usize>, _)| match point {
            Point::Free(free) => entries(free.x.as_ref()).map(f64::abs).collect(),
            _ => vec![1.0; vectors.len()],
        };
        self.parts().flat_map(own).collect()
    }

    /// The plain coordinates of a sum of the basis vectors (power 1), or of their duals (power −1).
    fn sum(&self, weights: &[f64], power: i32) -> Vec<f64> {
        let mut plain = vec![0.0; self.position.dimension()];
        for ((point, vectors, coordinates), basis) in self.parts().zip(&self.bases) {
            basis.combine(&weights[vectors], &mut plain[coordinates.clone()]);
            point.apply_scales(&mut plain[coordinates], power);
        }
        plain
    }

    /// The step with these weights, in the plain coordinates of [`Self::position`].
    pub fn step(&self, weights: &[f64]) -> Vec<f64> {
        self.sum(weights, 1)
    }

    /// The same in those of another position with the same values.
    pub fn step_from(&self, other: &Position, weights: &[f64]) -> Vec<f64> {
        let mut step = self.step(weights);
        for ((point, range), other) in self.position.parts().zip(&other.points) {
            // K is what is left of a step beside Λ·W, and Λ depends on the units.
            if let (Point::Symplectic(own), Point::Symplectic(other)) = (point, other) {
                other.set_rest(&own.push(&step[range.clone()]), &mut step[range]);
            }
        }
        step
    }

    pub fn unit_step(&self, at: usize) -> Vec<f64> {
        self.step(&(0..self.len()).map(|other| f64::from(other == at)).collect::<Vec<_>>())
    }

    /// The change of the entries along each basis vector, as a column.
    pub fn changes(&self) -> Mat<f64> {
        let mut changes = Mat::zeros(self.position.entries(), self.len());
        for at in 0..self.len() {
            let step = self.unit_step(at);
            let pushed: Vec<Mat<f64>> =
                self.position.parts().map(|(point, range)| point.push(&step[range])).collect();
            let all = pushed.iter().flat_map(|change| entries(change.as_ref()));
            changes.col_as_slice_mut(at).iter_mut().zip(all).for_each(|(out, entry)| *out = entry);
        }
        changes
    }

    /// A gradient in the entries that has these derivatives along the basis vectors.
    pub fn gradient(&self, derivatives: &[f64]) -> Vec<Mat<f64>> {
        self.position.lower(&self.sum(derivatives, -1))
    }
}

/// A·v.
pub(crate) fn times(a: MatRef<'_, f64>, vector: &[f64]) -> Vec<f64> {
    let mut image = vec![0.0; a.nrows()];
    gemm(
        ColMut::from_slice_mut(&mut image).as_mat_mut(),
        Accum::Replace,
        a,
        ColRef::from_slice(vector).as_mat(),
        1.0,
    );
    image
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;
    use symparam_core::linalg::{dot, norm};

    use super::*;
    use crate::space::tests::all_kinds;

    #[test]
    fn derivatives_along_the_basis_give_back_the_gradient_along_the_set() {
        let mut random = Random::new(0);
        let position = all_kinds(&mut random);
        let tangents = Tangents::at(&position).unwrap();
        assert_eq!((tangents.len(), Tangents::count(&position)), (87, 87));

        let ambient: Vec<f64> = (0..position.entries()).map(|_| random.normal()).collect();
        let changes = tangents.changes();
        let derivatives: Vec<f64> =
            (0..tangents.len()).map(|j| dot(changes.col_as_slice(j), &ambient)).collect();
        let (found, wanted) = (
            position.pull(&tangents.gradient(&derivatives)),
            position.pull(&position.split(&ambient)),
        );
        let error: Vec<f64> = found.iter().zip(&wanted).map(|(a, b)| a - b).collect();
        assert!(norm(&error) < 1e-9 * norm(&wanted));
    }
}
