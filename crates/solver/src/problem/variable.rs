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
}

impl Variable {
    fn new(name: &str, kind: Kind, start: Mat<f64>) -> Self {
        Self { name: name.to_owned(), kind, start, bounds: None, metric: None }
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

    fn refuse(&self, problem: impl ToString) -> Error {
        Error::Input { name: self.name.clone(), problem: problem.to_string() }
    }

    /// Its start, once that is checked.
    pub(super) fn point(&self) -> Result<Point> {
        let (x, (rows, columns)) = (self.start.as_ref(), self.start.shape());
        if rows * columns == 0 || !x.is_all_finite() {
            return Err(self.refuse("the start is empty, or has an entry that is not finite"));
        }
        if self
            .metric
            .as_ref()
            .is_some_and(|metric| self.kind != Kind::Symplectic || !metric.fits(x.shape()))
        {
            return Err(self.refuse(format!(
                "a metric is for a symplectic variable, and must have its {rows} rows"
            )));
        }
        if self.kind == Kind::Free {
            self.check_bounds()?;
        } else if self.bounds.is_some() {
            return Err(self.refuse("only a free variable has bounds; state them as constraints"));
        } else if rows % 2 == 1 || columns % 2 == 1 || columns > rows {
            return Err(
                self.refuse(format!("the start is {rows}×{columns}; expected 2d×2k with k ≤ d"))
            );
        }
        let admitted = match self.kind {
            Kind::Free => Ok(x.to_owned()),
            Kind::Passive => columns::admit_passive(x, DEFAULT_TOLERANCE),
            Kind::Symplectic => columns::admit(x, DEFAULT_TOLERANCE),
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
            Kind::Free => Some(Point::Free(Free::new(x, self.bounds.clone().map(Rc::new)))),
            Kind::Passive => Some(Point::Passive(Passive::new(&x))),
            Kind::Symplectic => Symplectic::new(x).map(Point::Symplectic),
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
