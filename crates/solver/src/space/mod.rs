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
mod left;
mod passive;
mod position;
mod retraction;
mod symplectic;
mod tangents;

use faer::{Mat, MatRef};
use symparam_core::Random;
use symparam_core::linalg::norm;
use symparam_losses::{Metric, entries};

pub(crate) use balance::Balance;
pub(crate) use free::{Bounds, Free};
use left::Left;
pub(crate) use passive::Passive;
pub use position::Position;
pub(crate) use position::{Coordinates, Relative};
pub(crate) use symplectic::{Symplectic, Tall};
pub(crate) use tangents::{Tangents, times};

/// The value of one variable, with the geometry of its set there.
#[derive(Debug, Clone)]
pub(crate) enum Point {
    Symplectic(Symplectic),
    Left(Left),
    Passive(Passive),
    Free(Free),
}

/// How to get back to the set from a step.
#[derive(Clone, Copy)]
pub(crate) struct Way<'a> {
    /// The retraction error that the Cayley map may have, as a share of the step, if there is a limit.
    pub error_limit: Option<f64>,
    /// The metric that the loss has for a variable at a new value, where it has one.
    pub metric: &'a dyn Fn(usize, MatRef<'_, f64>) -> Option<Metric>,
}

impl Way<'_> {
    /// The cheapest way, which keeps the metric.
    pub const PLAIN: Way<'static> = Way { error_limit: None, metric: &|_, _| None };
}

impl Point {
    pub fn value(&self) -> &Mat<f64> {
        match self {
            Self::Symplectic(point) => &point.x,
            Self::Left(point) => &point.x,
            Self::Passive(point) => &point.x,
            Self::Free(point) => &point.x,
        }
    }

    /// The number of its coordinates.
    pub fn dimension(&self) -> usize {
        match self {
            Self::Symplectic(point) => point.dimension(),
            Self::Left(point) => point.dimension(),
            Self::Passive(point) => point.dimension(),
            Self::Free(point) => point.dimension(),
        }
    }

    pub fn push(&self, step: &[f64]) -> Mat<f64> {
        match self {
            Self::Symplectic(point) => point.push(step),
            Self::Left(point) => point.push(step),
            Self::Passive(point) => point.push(step),
            Self::Free(point) => point.push(step),
        }
    }

    pub fn pull(&self, ambient: &Mat<f64>, gradient: &mut [f64]) {
        match self {
            Self::Symplectic(point) => point.pull(ambient, gradient),
            Self::Left(point) => point.pull(ambient, gradient),
            Self::Passive(point) => point.pull(ambient, gradient),
            Self::Free(point) => point.pull(ambient, gradient),
        }
    }

    /// Multiplies each coordinate by its scale (power 1), or divides it (power −1). A step whose
    /// coordinates are at most their scales changes the point by about its own size, in any units.
    pub fn apply_scales(&self, coordinates: &mut [f64], power: i32) {
        match self {
            Self::Symplectic(point) => point.apply_scales(coordinates, power),
            Self::Left(_) | Self::Passive(_) => {}
            Self::Free(point) => point.apply_scales(coordinates, power),
        }
    }

    /// The norm, in those scales, of a step that is as long as the point itself.
    pub fn extent(&self) -> f64 {
        match self {
            Self::Free(point) => (point.dimension() as f64).sqrt(),
            matrix => (matrix.value().ncols() as f64).sqrt(),
        }
    }

    /// The length of a step relative to the point.
    pub fn size(&self, step: &[f64]) -> f64 {
        if let Self::Free(point) = self {
            return point.relative_norm(step) / self.extent();
        }
        let mut scaled = step.to_vec();
        self.apply_scales(&mut scaled, -1);
        norm(&scaled) / self.extent()
    }

    /// A random step of the size 1.
    pub fn scatter(&self, random: &mut Random) -> Vec<f64> {
        let mut step: Vec<f64> = match self {
            Self::Symplectic(point) => point.scatter(random),
            Self::Free(point) => point.scatter(random),
            _ => (0..self.dimension()).map(|_| random.normal()).collect(),
        };
        let by = self.extent() / norm(&step).max(f64::MIN_POSITIVE.sqrt());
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
                point.retract(step, length, way.error_limit, metric).map(Self::Symplectic)
            }
            Self::Left(point) => point.retract(step, length).map(Self::Left),
            Self::Passive(point) => point.retract(step, length).map(Self::Passive),
            Self::Free(point) => point.retract(step, length).map(Self::Free),
        }
    }

    /// A gradient in the entries of which these are the plain coordinates.
    pub fn lower(&self, plain: &[f64]) -> Mat<f64> {
        match self {
            Self::Symplectic(point) => point.lower(plain),
            _ => self.push(plain),
        }
    }

    /// The relative distance to another value.
    fn distance(&self, other: &Mat<f64>) -> f64 {
        let (x, way) = (self.value(), other - self.value());
        match self {
            Self::Symplectic(point) => point.units.norm(&way) / point.units.norm(x),
            Self::Free(_) => self.size(&entries(way.as_ref()).collect::<Vec<_>>()),
            _ => way.norm_l2() / x.norm_l2(),
        }
    }

    /// The same variable at a member of its set nearby, in the present units.
    fn beside(&self, x: Mat<f64>) -> Option<Self> {
        match self {
            Self::Symplectic(point) => point.moved_to(x, None).map(Self::Symplectic),
            Self::Free(point) => Some(Self::Free(point.beside(x))),
            _ => self.at(x),
        }
    }

    /// The same variable at another member of its set, in units that suit it there.
    pub fn at(&self, x: Mat<f64>) -> Option<Self> {
        match self {
            Self::Symplectic(_) | Self::Left(_) => Symplectic::new(x).map(Self::Symplectic),
            Self::Passive(_) => Some(Self::Passive(Passive::new(&x))),
            Self::Free(point) => Some(Self::Free(point.at(x))),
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
        let mut points = vec![Point::Free(Free::new(random.gaussian(2, 3), None))];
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
        let points = all_kinds(&mut random).points;
        let from_left = |point: &Point| match point {
            Point::Symplectic(matrix) => Some(matrix.moved_from_left()),
            _ => None,
        };
        for point in points.iter().cloned().chain(points.iter().filter_map(from_left)) {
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
                let reached = moved(0.3);
                let reached = reached.value().as_ref();
                assert!(columns::two_sided_defect(reached) < 1e-13);
                assert!(
                    !matches!(point, Point::Passive(_))
                        || columns::admit_passive(reached, 1e-13).is_ok()
                );
            }
        }
    }
}
