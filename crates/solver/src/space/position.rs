//! The values of all variables, and steps in all of them at once.

use std::ops::Range;

use faer::{Mat, MatRef};
use symparam_core::Random;
use symparam_losses::entries;

use super::{Free, Point, Symplectic, Way};
use crate::archive::Archive;

/// A linear change of the plain coordinates, in which lengths and angles are measured.
pub(crate) trait Coordinates {
    /// Takes a gradient from plain coordinates into these.
    fn whiten(&self, position: &Position, gradient: &mut [f64]);
    /// A step in plain coordinates, from one in these.
    fn plain(&self, position: &Position, step: &[f64]) -> Vec<f64>;
}

/// Each coordinate in units of its own scale.
pub(crate) struct Relative;

impl Coordinates for Relative {
    fn whiten(&self, position: &Position, gradient: &mut [f64]) {
        position.apply_scales(gradient, 1);
    }

    fn plain(&self, position: &Position, step: &[f64]) -> Vec<f64> {
        let mut plain = step.to_vec();
        position.apply_scales(&mut plain, 1);
        plain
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

    /// One vector of real numbers of one unit.
    pub(crate) fn free(values: &[f64]) -> Self {
        Self { points: vec![Point::Free(Free::alike(values))] }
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

    /// A gradient in the entries of which these are the plain coordinates.
    pub(crate) fn lower(&self, plain: &[f64]) -> Vec<Mat<f64>> {
        self.parts().map(|(point, range)| point.lower(&plain[range])).collect()
    }

    pub(crate) fn apply_scales(&self, coordinates: &mut [f64], power: i32) {
        self.parts().for_each(|(point, range)| point.apply_scales(&mut coordinates[range], power));
    }

    /// The scale of each coordinate.
    pub(crate) fn scales(&self) -> Vec<f64> {
        Relative.plain(self, &vec![1.0; self.dimension()])
    }

    /// A random step that has the size 1 in each variable.
    pub(crate) fn scatter(&self, random: &mut Random) -> Vec<f64> {
        self.points.iter().flat_map(|point| point.scatter(random)).collect()
    }

    /// Each free number, as its coordinate, its variable and its place in that.
    pub(crate) fn numbers(&self) -> impl Iterator<Item = (usize, &Free, usize)> {
        let own = self.parts().filter_map(|(point, range)| match point {
            Point::Free(free) => Some((free, range)),
            _ => None,
        });
        own.flat_map(|(free, range)| {
            range.enumerate().map(move |(at, coordinate)| (coordinate, free, at))
        })
    }

    /// The same values. Each free number has the scale that this list has at its coordinate.
    pub(crate) fn with_scales(&self, scales: &[f64]) -> Self {
        let scaled = |(point, range): (&Point, Range<usize>)| match point {
            Point::Free(free) => Point::Free(Free { scales: scales[range].into(), ..free.clone() }),
            matrix => matrix.clone(),
        };
        Self { points: self.parts().map(scaled).collect() }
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

    /// Each finite bound: its coordinate, the sign of the way inside, and the gap to it.
    pub(crate) fn gaps(&self) -> Vec<(usize, f64, f64)> {
        let own = |(point, range): (&Point, Range<usize>)| match point {
            Point::Free(free) => free
                .gaps()
                .into_iter()
                .map(|(at, sign, gap)| (range.start + at, sign, gap))
                .collect(),
            _ => Vec::new(),
        };
        self.parts().flat_map(own).collect()
    }

    /// The coordinate and that sign, for each bound that is touched.
    pub(crate) fn touching(&self) -> Vec<(usize, f64)> {
        self.gaps()
            .into_iter()
            .filter(|&(.., gap)| gap == 0.0)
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

    /// The largest relative distance of a variable to its value in another position.
    pub(crate) fn distance(&self, other: &Self) -> f64 {
        let pairs = self.points.iter().zip(&other.points);
        pairs.map(|(point, other)| point.distance(other.value())).fold(0.0, f64::max)
    }

    /// The largest multiple of a step that stretches no matrix by more than about e, or any limit
    /// beyond 1. Only the symplectic variables whose index `is_limited` count.
    pub(crate) fn longest(&self, step: &[f64], is_limited: impl Fn(usize) -> bool) -> f64 {
        let longest = |(index, (point, range)): (usize, (&Point, Range<usize>))| match point {
            Point::Symplectic(point) if is_limited(index) => {
                point.spectral_size(&step[range], 1.0).recip()
            }
            Point::Left(_) | Point::Passive(_) => point.size(&step[range]).recip(),
            _ => f64::INFINITY,
        };
        self.parts().enumerate().map(longest).fold(f64::INFINITY, f64::min)
    }

    /// The same variables with values nearby, in the present units.
    pub(crate) fn beside(&self, values: Vec<Mat<f64>>) -> Option<Self> {
        let points = self.points.iter().zip(values).map(|(point, x)| point.beside(x));
        Some(Self { points: points.collect::<Option<_>>()? })
    }

    /// The same variables with other values, in units that suit those.
    pub(crate) fn at(&self, values: Vec<Mat<f64>>) -> Option<Self> {
        let points = self.points.iter().zip(values).map(|(point, x)| point.at(x));
        Some(Self { points: points.collect::<Option<_>>()? })
    }

    /// The largest entry of any variable. A free number counts in units of its start.
    pub(crate) fn largest_entry(&self) -> f64 {
        let largest = |point: &Point| match point {
            Point::Free(free) => {
                let numbers = entries(free.x.as_ref()).zip(&*free.typical);
                numbers.map(|(x, typical)| x.abs() / typical).fold(1.0, f64::max)
            }
            matrix => matrix.value().norm_max(),
        };
        self.points.iter().map(largest).fold(0.0, f64::max)
    }

    /// Whether it was reached by a projection, in place of the Cayley map.
    pub(crate) fn was_projected(&self) -> bool {
        self.points
            .iter()
            .any(|point| matches!(point, Point::Symplectic(point) if point.is_projected))
    }

    /// Whether a square matrix was reached so.
    pub(crate) fn has_projected_square(&self) -> bool {
        self.points.iter().any(
            |point| matches!(point, Point::Symplectic(point) if point.is_projected && point.tall.is_none()),
        )
    }

    /// Whether `reached` is farther from X + Δ than this share of the step Δ.
    pub(crate) fn has_retraction_error(
        &self,
        step: &[f64],
        length: f64,
        reached: &Self,
        share: f64,
    ) -> bool {
        self.parts().zip(&reached.points).any(|((point, range), reached)| match point {
            Point::Symplectic(point) => {
                point.misses(reached.value(), &point.straight(&step[range], length), share)
            }
            _ => false,
        })
    }

    /// A loaded symplectic variable has the metric of its units, until it is given another.
    pub(crate) fn exchange(&mut self, archive: &mut Archive<'_>) {
        for (index, point) in self.points.iter_mut().enumerate() {
            archive.within(&format!("point.{index}"), |archive| match point {
                Point::Symplectic(point) => point.exchange(archive),
                Point::Left(_) => unreachable!("no method steps from the left"),
                Point::Passive(point) => point.exchange(archive),
                Point::Free(point) => point.exchange(archive),
            });
        }
    }
}
