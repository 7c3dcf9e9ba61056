//! One unknown of a problem.

use std::rc::Rc;

use faer::Mat;
use symparam_core::{DEFAULT_TOLERANCE, columns};
use symparam_losses::Metric;

use crate::space::{Bounds, Free, Passive, Point, Symplectic};
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Symplectic,
    Passive,
    Free,
    /// With the variance of the vacuum. Like a stack, it is restated before it reaches the solver.
    Covariance(f64),
    Stack,
}

/// An unknown of a [`Problem`](crate::Problem), with its start. Its name serves messages and the
/// [`Answer`](crate::Answer). Matrices are in xxpp order.
#[derive(Debug, Clone)]
pub struct Variable {
    pub(super) name: String,
    pub(super) kind: Kind,
    pub(super) start: Mat<f64>,
    bounds: Option<Bounds>,
    pub(super) metric: Option<Metric>,
    /// Those of a stack.
    members: Vec<Variable>,
    pub(super) is_ladder: bool,
    /// The size of each free number, where more is known of that than the start shows.
    pub(super) typical: Option<Vec<f64>>,
}

impl Variable {
    fn new(name: &str, kind: Kind, start: Mat<f64>) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            start,
            bounds: None,
            metric: None,
            members: Vec::new(),
            is_ladder: false,
            typical: None,
        }
    }

    /// A symplectic 2d×2d matrix, or 2d×2k columns of one.
    pub fn symplectic(name: &str, start: Mat<f64>) -> Self {
        Self::new(name, Kind::Symplectic, start)
    }

    /// The same, and orthogonal too: an interferometer.
    pub fn passive(name: &str, start: Mat<f64>) -> Self {
        Self::new(name, Kind::Passive, start)
    }

    /// Real numbers of any shape. The solver finds their scale.
    pub fn free(name: &str, start: Mat<f64>) -> Self {
        Self::new(name, Kind::Free, start)
    }

    /// The covariance matrix V of a Gaussian state, mixed or pure: V + i·vacuum·J ⪰ 0. A pure mode of
    /// the start gets 1e-4 of the vacuum as noise, so that it can become mixed.
    pub fn covariance(name: &str, start: Mat<f64>, vacuum: f64) -> Self {
        Self::new(name, Kind::Covariance(vacuum), start)
    }

    /// Many matrices of one shape, such as local operations. Functions get them as one matrix, side by side.
    pub fn stack(name: &str, members: Vec<Variable>) -> Self {
        Self { members, ..Self::new(name, Kind::Stack, Mat::new()) }
    }

    /// Gives functions each matrix T in the basis a, a†, as Re T and Im T side by side. The start stays
    /// in q and p; [`Convention::ladder`](symparam_core::Convention::ladder) imports one.
    #[must_use]
    pub fn in_ladder_basis(self) -> Self {
        Self { is_ladder: true, ..self }
    }

    /// Keeps each entry of a free variable within these, which may be infinite.
    #[must_use]
    pub fn with_bounds(self, low: Mat<f64>, high: Mat<f64>) -> Self {
        Self { bounds: Some(Bounds { low, high }), ..self }
    }

    /// Says how the loss curves in a symplectic variable, as [`Metric::of_sparse`] does. That bears on
    /// speed alone, and is not used under constraints or for least squares.
    #[must_use]
    pub fn with_metric(self, metric: Metric) -> Self {
        Self { metric: Some(metric), ..self }
    }

    /// The same variable with another start.
    pub(super) fn at(&self, start: Mat<f64>) -> Self {
        Self { start, ..self.clone() }
    }

    /// The same with another start for each of its matrices.
    pub(super) fn with_starts(&self, mut starts: impl Iterator<Item = Mat<f64>>) -> Self {
        let mut moved = self.clone();
        let own = match self.kind {
            Kind::Stack => moved.members.as_mut_slice(),
            _ => std::slice::from_mut(&mut moved),
        };
        own.iter_mut().zip(&mut starts).for_each(|(one, start)| one.start = start);
        moved
    }

    /// For each entry of its start: −1 at a lower bound, 1 at an upper one, and else 0.
    pub(super) fn active_bounds(&self) -> Option<Mat<i8>> {
        let (Bounds { low, high }, x) = (self.bounds.as_ref()?, &self.start);
        let side =
            |i, j| if x[(i, j)] == low[(i, j)] { -1 } else { i8::from(x[(i, j)] == high[(i, j)]) };
        Some(Mat::from_fn(x.nrows(), x.ncols(), side))
    }

    fn refuse(&self, problem: impl ToString) -> Error {
        Error::Input { name: self.name.clone(), problem: problem.to_string() }
    }

    /// Its matrices, each as a variable.
    pub(super) fn members(&self) -> Result<Vec<Self>> {
        let members = match self.kind {
            Kind::Stack => {
                self.check_options()?;
                let named = |(at, one): (usize, &Self)| Self {
                    name: format!("{}[{at}]", self.name),
                    ..one.clone()
                };
                self.members.iter().enumerate().map(named).collect()
            }
            _ => vec![Self { is_ladder: false, ..self.clone() }],
        };
        let is_odd = |one: &Self| {
            one.kind == Kind::Stack
                || one.is_ladder
                || one.start.shape() != members[0].start.shape()
        };
        if members.is_empty() || members.iter().any(is_odd) {
            return Err(self.refuse(
                "a stack takes one or more matrices of one shape, and names the basis for all",
            ));
        }
        if self.is_ladder && members.iter().any(|one| one.kind == Kind::Free) {
            return Err(self.refuse("free numbers have no basis a, a†"));
        }
        Ok(members)
    }

    /// Refuses a metric or bounds that its kind does not take.
    pub(super) fn check_options(&self) -> Result<()> {
        let shape = self.start.shape();
        if self
            .metric
            .as_ref()
            .is_some_and(|metric| self.kind != Kind::Symplectic || !metric.fits(shape))
        {
            return Err(self.refuse(format!(
                "a metric is for a symplectic variable, and must have its {} rows",
                shape.0
            )));
        }
        match self.kind {
            Kind::Free => self.check_bounds(),
            _ if self.bounds.is_some() => {
                Err(self.refuse("only a free variable has bounds; state them as constraints"))
            }
            _ => Ok(()),
        }
    }

    /// Its start, once that is checked.
    pub(super) fn point(&self) -> Result<Point> {
        let (x, (rows, columns)) = (self.start.as_ref(), self.start.shape());
        if rows * columns == 0 || !x.is_all_finite() {
            return Err(self.refuse("the start is empty, or has an entry that is not finite"));
        }
        self.check_options()?;
        if self.kind != Kind::Free && (rows % 2 == 1 || columns % 2 == 1 || columns > rows) {
            return Err(
                self.refuse(format!("the start is {rows}×{columns}; expected 2d×2k with k ≤ d"))
            );
        }
        let admitted = match self.kind {
            Kind::Passive => columns::admit_passive(x, DEFAULT_TOLERANCE),
            Kind::Symplectic => columns::admit(x, DEFAULT_TOLERANCE),
            _ => Ok(x.to_owned()),
        };
        self.point_at(admitted.map_err(|error| self.refuse(error))?)
            .ok_or_else(|| self.refuse("the columns are not independent"))
    }

    /// Its start, which is known to be in its set.
    pub(super) fn unchecked_point(&self) -> Option<Point> {
        self.point_at(self.start.clone())
    }

    fn point_at(&self, x: Mat<f64>) -> Option<Point> {
        match self.kind {
            Kind::Free => {
                let mut free = Free::new(x.clone(), self.bounds.clone().map(Rc::new));
                free.typical = self.typical.as_deref().map_or(free.typical, Rc::from);
                Some(Point::Free(free.at(x)))
            }
            Kind::Passive => Some(Point::Passive(Passive::new(&x))),
            Kind::Symplectic => Symplectic::new(x).map(Point::Symplectic),
            Kind::Covariance(_) | Kind::Stack => unreachable!("the solver gets them restated"),
        }
    }

    fn check_bounds(&self) -> Result<()> {
        let Some(Bounds { low, high }) = &self.bounds else { return Ok(()) };
        let (rows, columns) = self.start.shape();
        if [low, high].iter().any(|bound| bound.shape() != (rows, columns)) {
            return Err(
                self.refuse(format!("the bounds must be {rows}×{columns}, as the start is"))
            );
        }
        let mut places = (0..columns).flat_map(|j| (0..rows).map(move |i| (i, j)));
        match places.find(|&place| !(low[place]..=high[place]).contains(&self.start[place])) {
            Some(place) => Err(self.refuse(format!(
                "the start has {}, which is outside its bounds {} and {}",
                self.start[place], low[place], high[place]
            ))),
            None => Ok(()),
        }
    }
}
