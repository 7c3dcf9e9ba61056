//! What a point and a step are.
//!
//! A [`Position`] is a list of variables, each a [`Point`] of its own set. A step is one flat vector
//! of *plain coordinates*: those of each variable in turn, with their origin at the current point.
//! Every kind of variable has the same verbs:
//!
//! | verb | takes | gives |
//! |---|---|---|
//! | `push` | a step | the change of the entries, to first order |
//! | `pull` | the gradient in the entries | the gradient in the coordinates |
//! | `retract` | a step | the point of the set that it leads to |
//! | `scales` | | the length of each coordinate that changes the point by its own size |

mod balance;
mod free;
mod passive;
mod retraction;
mod symplectic;
mod tangents;

use std::ops::Range;

use faer::{Mat, MatRef};
use symparam_core::Random;
use symparam_core::linalg::norm;
use symparam_losses::Metric;

pub(crate) use balance::Balance;
pub(crate) use free::{Bounds, Free};
pub(crate) use passive::Passive;
pub(crate) use symplectic::{Symplectic, Tall};
pub(crate) use tangents::{Tangents, times};

use crate::archive::Archive;

/// The value of one variable, with the geometry of its set there.
#[derive(Debug, Clone)]
pub(crate) enum Point {
    Symplectic(Symplectic),
    Passive(Passive),
    Free(Free),
}

/// How to get back to the set from a step.
#[derive(Clone, Copy)]
pub(crate) struct Way<'a> {
    /// The share of a step by which the Cayley map may stray from it, if there is a limit.
    pub stray: Option<f64>,
    /// The metric that the loss has for a variable at a new value, where it has one.
    pub metric: &'a dyn Fn(usize, MatRef<'_, f64>) -> Option<Metric>,
}

impl Way<'_> {
    /// The cheapest way, which keeps the metric.
    pub const PLAIN: Way<'static> = Way { stray: None, metric: &|_, _| None };
}

impl Point {
    pub fn value(&self) -> &Mat<f64> {
        match self {
            Self::Symplectic(point) => &point.x,
            Self::Passive(point) => &point.x,
            Self::Free(point) => &point.x,
        }
    }

    /// The number of its coordinates.
    pub fn dimension(&self) -> usize {
        match self {
            Self::Symplectic(point) => point.dimension(),
            Self::Passive(point) => point.dimension(),
            Self::Free(point) => point.dimension(),
        }
    }

    pub fn push(&self, step: &[f64]) -> Mat<f64> {
        match self {
            Self::Symplectic(point) => point.push(step),
            Self::Passive(point) => point.push(step),
            Self::Free(point) => point.push(step),
        }
    }

    pub fn pull(&self, ambient: &Mat<f64>, gradient: &mut [f64]) {
        match self {
            Self::Symplectic(point) => point.pull(ambient, gradient),
            Self::Passive(point) => point.pull(ambient, gradient),
            Self::Free(point) => point.pull(ambient, gradient),
        }
    }

    /// Multiplies each coordinate by its scale (power 1), or divides it (power −1). A step whose
    /// coordinates are at most their scales changes the point by about its own size, in any units.
    pub fn apply_scales(&self, coordinates: &mut [f64], power: i32) {
        match self {
            Self::Symplectic(point) => point.apply_scales(coordinates, power),
            Self::Passive(_) => {}
            Self::Free(point) => point.apply_scales(coordinates, power),
        }
    }

    /// The norm, in those scales, of a step that is as long as the point itself.
    pub fn extent(&self) -> f64 {
        match self {
            Self::Free(point) => point.extent(),
            matrix => (matrix.value().ncols() as f64).sqrt(),
        }
    }

    /// The length of a step relative to the point.
    pub fn size(&self, step: &[f64]) -> f64 {
        let mut scaled = step.to_vec();
        self.apply_scales(&mut scaled, -1);
        norm(&scaled) / self.extent()
    }

    /// A random step of the size 1.
    pub fn scatter(&self, random: &mut Random) -> Vec<f64> {
        let mut step: Vec<f64> = match self {
            Self::Symplectic(point) => point.scatter(random),
            _ => (0..self.dimension()).map(|_| random.normal()).collect(),
        };
        let by = self.extent() / norm(&step);
        step.iter_mut().for_each(|entry| *entry *= by);
        self.apply_scales(&mut step, 1);
        step
    }

    /// Nothing where the step leads to no finite point.
    fn retract(&self, index: usize, step: &[f64], length: f64, way: Way<'_>) -> Option<Self> {
        if step.iter().all(|&entry| entry == 0.0) {
            return Some(self.clone());
        }
        match self {
            Self::Symplectic(point) => {
                let metric = |x: MatRef<'_, f64>| (way.metric)(index, x);
                point.retract(step, length, way.stray, metric).map(Self::Symplectic)
            }
            Self::Passive(point) => point.retract(step, length).map(Self::Passive),
            Self::Free(point) => point.retract(step, length).map(Self::Free),
        }
    }

    /// The same variable at another member of its set.
    pub fn at(&self, x: Mat<f64>) -> Option<Self> {
        match self {
            Self::Symplectic(_) => Symplectic::new(x).map(Self::Symplectic),
            Self::Passive(_) => Some(Self::Passive(Passive::new(&x))),
            Self::Free(point) => Some(Self::Free(point.at(x))),
        }
    }

    /// The same variable at a random member of its set.
    fn sample(&self, random: &mut Random) -> Option<Self> {
        let (rows, columns) = self.value().shape();
        match self {
            Self::Symplectic(_) if rows == columns => self.at(random.symplectic(rows / 2, 1.0)),
            Self::Symplectic(_) => {
                self.at(symparam_core::columns::sample(rows / 2, columns / 2, random))
            }
            Self::Passive(_) => {
                self.at(symparam_core::columns::sample_passive(rows / 2, columns / 2, random))
            }
            Self::Free(point) => point.retract(&self.scatter(random), 1.0).map(Self::Free),
        }
    }
}

/// The values of all variables.
#[derive(Debug, Clone)]
pub struct Position {
    pub(crate) points: Vec<Point>,
}

impl Position {
    /// One symplectic matrix, or its columns.
    pub(crate) fn symplectic(x: Mat<f64>) -> Option<Self> {
        Some(Self { points: vec![Point::Symplectic(Symplectic::new(x)?)] })
    }

    /// One vector of real numbers.
    pub(crate) fn free(values: &[f64]) -> Self {
        let x = faer::ColRef::from_slice(values).as_mat().to_owned();
        Self { points: vec![Point::Free(Free::new(x))] }
    }

    /// The value of each variable.
    pub fn values(&self) -> Vec<MatRef<'_, f64>> {
        self.points.iter().map(|point| point.value().as_ref()).collect()
    }

    pub(crate) fn to_values(&self) -> Vec<Mat<f64>> {
        self.points.iter().map(|point| point.value().clone()).collect()
    }

    pub(crate) fn dimension(&self) -> usize {
        self.points.iter().map(Point::dimension).sum()
    }

    /// Each variable, with the place of its coordinates in a step.
    pub(crate) fn parts(&self) -> impl Iterator<Item = (&Point, Range<usize>)> {
        self.points.iter().scan(0, |end, point| {
            let start = *end;
            *end += point.dimension();
            Some((point, start..*end))
        })
    }

    pub(crate) fn pull(&self, ambient: &[Mat<f64>]) -> Vec<f64> {
        let mut gradient = vec![0.0; self.dimension()];
        for ((point, range), ambient) in self.parts().zip(ambient) {
            point.pull(ambient, &mut gradient[range]);
        }
        gradient
    }

    /// A list of the entries of all variables, as a matrix for each.
    pub(crate) fn split(&self, mut entries: &[f64]) -> Vec<Mat<f64>> {
        let take = |point: &Point| {
            let (rows, columns) = point.value().shape();
            let own = entries.split_off(..rows * columns).expect("there is one for each entry");
            MatRef::from_column_major_slice(own, rows, columns).to_owned()
        };
        self.points.iter().map(take).collect()
    }

    /// The number of entries of all variables.
    pub(crate) fn entries(&self) -> usize {
        self.points.iter().map(|point| point.value().nrows() * point.value().ncols()).sum()
    }

    /// Each finite bound: its coordinate, the sign of the way inside, and the room that is left.
    pub(crate) fn rooms(&self) -> Vec<(usize, f64, f64)> {
        let own = |(point, range): (&Point, Range<usize>)| match point {
            Point::Free(free) => free
                .rooms()
                .into_iter()
                .map(|(at, sign, room)| (range.start + at, sign, room))
                .collect(),
            _ => Vec::new(),
        };
        self.parts().flat_map(own).collect()
    }

    /// The coordinate and that sign, for each bound that is touched.
    pub(crate) fn touching(&self) -> Vec<(usize, f64)> {
        self.rooms()
            .into_iter()
            .filter(|&(.., room)| room == 0.0)
            .map(|(at, sign, _)| (at, sign))
            .collect()
    }

    /// The position that `length` times the step leads to, if that is finite.
    pub(crate) fn retract(&self, step: &[f64], length: f64, way: Way<'_>) -> Option<Self> {
        let moved = |(index, (point, range)): (usize, (&Point, Range<usize>))| {
            point.retract(index, &step[range], length, way)
        };
        Some(Self { points: self.parts().enumerate().map(moved).collect::<Option<_>>()? })
    }

    /// The largest length of a step relative to its variable.
    pub(crate) fn size(&self, step: &[f64]) -> f64 {
        self.parts().map(|(point, range)| point.size(&step[range])).fold(0.0, f64::max)
    }

    /// The same variables with other values.
    pub(crate) fn at(&self, values: Vec<Mat<f64>>) -> Option<Self> {
        let points = self.points.iter().zip(values).map(|(point, x)| point.at(x));
        Some(Self { points: points.collect::<Option<_>>()? })
    }

    /// The same variables with random values.
    pub(crate) fn sample(&self, random: &mut Random) -> Option<Self> {
        let points = self.points.iter().map(|point| point.sample(random));
        Some(Self { points: points.collect::<Option<_>>()? })
    }

    /// The largest entry of any variable. That of a free one counts in its own scale.
    pub(crate) fn largest_entry(&self) -> f64 {
        let largest = |point: &Point| match point {
            Point::Free(point) => point.extent(),
            matrix => matrix.value().norm_max(),
        };
        self.points.iter().map(largest).fold(0.0, f64::max)
    }

    /// Whether it was reached by a projection, since the Cayley map bent away.
    pub(crate) fn was_projected(&self) -> bool {
        self.points.iter().any(|point| matches!(point, Point::Symplectic(point) if point.bent))
    }

    /// Whether a square matrix was reached so.
    pub(crate) fn has_projected_square(&self) -> bool {
        self.points.iter().any(
            |point| matches!(point, Point::Symplectic(point) if point.bent && point.tall.is_none()),
        )
    }

    /// Whether the Cayley map has strayed by more than this share of a step on its way to `reached`.
    pub(crate) fn has_strayed(
        &self,
        step: &[f64],
        length: f64,
        reached: &Self,
        share: f64,
    ) -> bool {
        self.parts().zip(&reached.points).any(|((point, range), reached)| match point {
            Point::Symplectic(point) => {
                point.strays(reached.value(), &point.straight(&step[range], length), share)
            }
            _ => false,
        })
    }

    /// A loaded symplectic variable has the metric of its units, until it is given another.
    pub(crate) fn exchange(&mut self, archive: &mut Archive<'_>) {
        for (index, point) in self.points.iter_mut().enumerate() {
            archive.within(&format!("point.{index}"), |archive| match point {
                Point::Symplectic(point) => point.exchange(archive),
                Point::Passive(point) => point.exchange(archive),
                Point::Free(point) => point.exchange(archive),
            });
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use faer::Scale;
    use symparam_core::columns;
    use symparam_core::linalg::{dot, inner};

    use super::*;

    /// One variable of each kind and shape, some in badly scaled units.
    pub fn all_kinds(random: &mut Random) -> Position {
        let unit = |i: usize| [1e3, 1.0, 1e-2, 1e-3, 1.0, 1e2][i];
        let mut points = vec![Point::Free(Free::new(random.gaussian(2, 3)))];
        for x in [random.symplectic(3, 1.0), columns::sample(3, 1, random)] {
            let rescaled = Mat::from_fn(6, x.ncols(), |i, j| unit(i) * x[(i, j)]);
            points.extend([x, rescaled].map(|x| Point::Symplectic(Symplectic::new(x).unwrap())));
        }
        for k in [3, 2] {
            points.push(Point::Passive(Passive::new(&columns::sample_passive(3, k, random))));
        }
        Position { points }
    }

    #[test]
    fn every_kind_of_variable_keeps_its_set_and_has_matching_verbs() {
        let mut random = Random::new(0);
        for point in all_kinds(&mut random).points {
            let (step, x) = (point.scatter(&mut random), point.value());
            assert!((point.size(&step) - 1.0).abs() < 1e-12);

            let ambient = random.gaussian(x.nrows(), x.ncols());
            let mut gradient = vec![0.0; point.dimension()];
            point.pull(&ambient, &mut gradient);
            let change = point.push(&step);
            assert!((dot(&gradient, &step) / inner(&ambient, &change) - 1.0).abs() < 1e-9);

            let moved = |length| point.retract(0, &step, length, Way::PLAIN).unwrap();
            let derivative = (moved(1e-5).value() - moved(-1e-5).value()) * Scale(0.5e5);
            assert!((derivative - &change).norm_l2() < 1e-7 * change.norm_l2());
            if !matches!(point, Point::Free(_)) {
                for reached in [moved(0.3), point.sample(&mut random).unwrap()] {
                    let reached = reached.value().as_ref();
                    assert!(columns::two_sided_defect(reached) < 1e-13);
                    assert!(
                        matches!(point, Point::Symplectic(_))
                            || columns::admit_passive(reached, 1e-13).is_ok()
                    );
                }
            }
        }
    }
}
