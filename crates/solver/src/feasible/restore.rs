//! The way back to the feasible set: steps that are each the shortest to meet the linearized constraints.
//!
//! After a short step they start with the Jacobian of the point that was left, and correct it as a
//! [`Secant`] does. A new one is taken where that is slow, and at the end.

use faer::Mat;
use symparam_core::linalg::norm;
use symparam_losses::entries;

use super::normal::{Normal, Vector};
use super::projection::Limits;
use super::secant::Secant;
use super::{Constraints, Linearized};
use crate::iterate::Iterate;
use crate::space::{Coordinates, Point, Position, Way};

/// A constraint is touched, or met, within this share of its terms. One that cannot be met more
/// exactly has too much noise for a feasible method.
pub(super) const TOUCHING: f64 = 1e-9;
/// The steps go on down to this one, while they gain.
const EXACT: f64 = 32.0 * f64::EPSILON;
/// A step that leaves more than this share of the distance is slow.
const SLOW: f64 = 0.3;
/// The Jacobian of the point that was left serves after a step of up to this relative length. After a longer
/// one, its way back is far from the shortest, and the descent would pay for that with more steps.
const SHORT: f64 = 0.03;
/// The most steps after one of the descent.
const STEPS: usize = 40;
/// The most times that one of them is halved.
const HALVINGS: usize = 12;
/// The linearization is of no more use after this many steps in a row that were halved.
const PATIENCE: usize = 3;

/// A number that has come near zero is still rounded like this share of its scale.
const NEAR_ZERO: f64 = 1e-5;

/// The size of the terms that a function with these gradients sums: Σ|xᵢ|·|∂ᵢc| over free numbers,
/// and √(2k)·‖∂c‖ in balanced units for a matrix. It depends on no other function.
pub(super) fn terms(position: &Position, gradients: &[Mat<f64>]) -> f64 {
    let own = |(point, gradient): (&Point, &Mat<f64>)| match point {
        Point::Free(free) => {
            let least = free.typical.iter().zip(&*free.scales).map(|(a, b)| NEAR_ZERO * a.min(*b));
            let sizes = entries(free.x.as_ref()).zip(least).map(|(x, least)| x.abs().max(least));
            sizes.zip(entries(gradient.as_ref())).map(|(size, slope)| size * slope.abs()).sum()
        }
        Point::Symplectic(matrix) => matrix.units.apply(gradient, -1).norm_l2() * point.extent(),
        _ => gradient.norm_l2() * point.extent(),
    };
    position.points.iter().zip(gradients).map(own).sum()
}

/// Each finite bound: its coordinate, the sign of the way inside, and the gap to it in these coordinates.
/// They only scale a free number.
pub(super) fn whitened_gaps(
    position: &Position,
    metric: &dyn Coordinates,
) -> Vec<(usize, f64, f64)> {
    let mut gaps = position.gaps();
    if !gaps.is_empty() {
        let scales = metric.plain(position, &vec![1.0; position.dimension()]);
        gaps.iter_mut().for_each(|(at, _, gap)| *gap /= scales[*at]);
    }
    gaps
}

/// What a restoration aims at, and the coordinates in which its steps are short.
#[derive(Clone, Copy)]
pub(super) struct Aim<'a> {
    pub constraints: &'a dyn Constraints,
    pub metric: &'a dyn Coordinates,
    /// A row with a positive one binds, and is to be zero as an equality is. They may be left out.
    pub multipliers: &'a [f64],
    /// The coordinates that are to stay at their bounds.
    pub pinned: &'a [usize],
}

impl Aim<'_> {
    pub fn holds(&self, row: usize) -> bool {
        self.constraints.is_equality(row) || self.multipliers.get(row).is_some_and(|&own| own > 0.0)
    }

    /// The part of a row's value that is to go.
    pub fn violation(&self, row: usize, value: f64) -> f64 {
        if value > 0.0 && !self.holds(row) { 0.0 } else { value }
    }
}

/// A position on its way back.
pub(super) struct Stage<'a> {
    aim: Aim<'a>,
    pub position: Position,
    values: Vec<f64>,
    /// The gradients in the entries, if they were taken at this very position.
    own: Option<Vec<Vec<Mat<f64>>>>,
    model: Secant,
    /// The size of each row's terms, at the last Jacobian.
    pub terms: Vec<f64>,
    /// The steps in a row that were halved.
    crawl: usize,
}

impl<'a> Stage<'a> {
    pub fn at(aim: Aim<'a>, position: Position) -> Self {
        let rows = aim.constraints.linearize(&position);
        let estimated = Self::estimated(aim, &position, &rows, position.clone(), Vec::new());
        let model = estimated.model.exact(position.dimension());
        Self { values: rows.values, own: Some(rows.gradients), model, ..estimated }
    }

    /// A position with its values, and the Jacobian of another.
    fn estimated(
        aim: Aim<'a>,
        other: &Position,
        rows: &Linearized,
        position: Position,
        values: Vec<f64>,
    ) -> Self {
        let normal = |(row, ambient): (usize, &Vec<Mat<f64>>)| {
            let mut vector = other.pull(ambient);
            aim.metric.whiten(other, &mut vector);
            aim.pinned.iter().for_each(|&at| vector[at] = 0.0);
            Normal { vector: Vector::Dense(vector), is_equality: aim.holds(row) }
        };
        let model = Secant::new(rows.gradients.iter().enumerate().map(normal).collect());
        let terms = rows.gradients.iter().map(|row| terms(other, row)).collect();
        Self { aim, position, values, own: None, model, terms, crawl: 0 }
    }

    /// The same with its own Jacobian.
    fn renewed(self) -> Self {
        match self.own {
            Some(_) => self,
            None => Self { crawl: self.crawl, ..Self::at(self.aim, self.position) },
        }
    }

    /// How far each row is from being met, as a share of its terms.
    fn distances(&self, values: &[f64]) -> Vec<f64> {
        let distance = |(row, &value): (usize, &f64)| match self.aim.violation(row, value) {
            0.0 => 0.0,
            violation => Some(violation.abs() / self.terms[row])
                .filter(|distance| !distance.is_nan())
                .unwrap_or(f64::INFINITY),
        };
        values.iter().enumerate().map(distance).collect()
    }

    pub fn distance(&self) -> f64 {
        norm(&self.distances(&self.values))
    }

    /// The shortest whitened step that meets the linearized constraints within the bounds.
    fn step(&self) -> Vec<f64> {
        let dimension = self.position.dimension();
        let (gaps, mut limits) =
            (whitened_gaps(&self.position, self.aim.metric), Limits::none(dimension));
        gaps.iter().for_each(|&(at, sign, gap)| limits.add(at, sign, gap));
        let touched = || gaps.iter().filter(|&&(.., gap)| gap == 0.0).map(|&(at, ..)| at);
        // The last digits are not worth leaving a bound for.
        if self.distance() <= TOUCHING {
            touched().for_each(|at| limits.0[at] = [0.0; 2]);
        }
        let mut step = self.model.step(&self.values, &limits);
        // Nor is the rounding of the solve.
        let rounding = TOUCHING * norm(&step);
        touched().for_each(|at| step[at] *= f64::from(step[at].abs() > rounding));
        step
    }

    /// The next stage, or this one as an error if its own Jacobian leads no nearer.
    fn next(mut self) -> Result<Self, Box<Self>> {
        let (mut step, before, is_own) = (self.step(), self.distance(), self.own.is_some());
        let plain = self.aim.metric.plain(&self.position, &step);
        let first = self.position.longest(&plain, |_| true).min(1.0);
        let moved = |length: f64| self.position.retract(&plain, length, Way::PLAIN);
        // This step should be the last, so the new Jacobian is taken along with its values.
        if !is_own && before <= TOUCHING {
            let last = moved(first).map(|position| Self::at(self.aim, position));
            return Ok(last
                .filter(|last| last.distance() <= TOUCHING)
                .unwrap_or_else(|| self.renewed()));
        }
        let trial = |halvings: usize| {
            let length = first * 0.5_f64.powi(halvings as i32);
            let position = moved(length)?;
            let values = self.aim.constraints.values(&position);
            let left =
                (values.len() == self.terms.len()).then(|| norm(&self.distances(&values)))?;
            let enough = if before <= TOUCHING { SLOW * before } else { before };
            (left < enough).then_some((length, position, values, left > SLOW * before))
        };
        let trials = if is_own && before > TOUCHING { HALVINGS } else { 1 };
        let Some((length, position, values, is_slow)) = (0..trials).find_map(trial) else {
            return if is_own { Err(Box::new(self)) } else { Ok(self.renewed()) };
        };
        step.iter_mut().for_each(|entry| *entry *= length);
        self.model.update(step, [&self.values, &values]);
        (self.position, self.values, self.own) = (position, values, None);
        self.crawl = if length < first { self.crawl + 1 } else { 0 };
        Ok(if is_slow || length < 1.0 { self.renewed() } else { self })
    }

    /// Where at most this many steps lead, with its own Jacobian.
    pub fn run(mut self, steps: usize) -> Self {
        for _ in 0..steps {
            if self.distance() <= EXACT {
                self = self.renewed();
            }
            if self.distance() <= EXACT || self.crawl >= PATIENCE {
                break;
            }
            match self.next() {
                Ok(next) => self = next,
                Err(last) => return *last,
            }
        }
        self.renewed()
    }

    /// The rows at its position.
    pub fn rows(&self) -> Linearized {
        match &self.own {
            Some(own) => Linearized { values: self.values.clone(), gradients: own.clone() },
            None => self.aim.constraints.linearize(&self.position),
        }
    }

    /// The position, or else the row that is farthest from being met.
    pub fn outcome(self) -> Result<(Position, Linearized), usize> {
        let distances = self.distances(&self.values);
        match self.own.filter(|_| norm(&distances) <= TOUCHING) {
            Some(gradients) => Ok((self.position, Linearized { values: self.values, gradients })),
            None => Err((0..distances.len())
                .max_by(|&a, &b| distances[a].total_cmp(&distances[b]))
                .unwrap_or_default()),
        }
    }
}

/// The feasible position near one that a step has reached, at which all still binds that did before it.
pub(crate) fn restore(
    constraints: &dyn Constraints,
    metric: &dyn Coordinates,
    from: &Iterate,
    reached: Position,
) -> Option<(Position, Linearized)> {
    let (multipliers, pinned) = (&from.face.multipliers, &from.face.pinned);
    let aim = Aim { constraints, metric, multipliers, pinned };
    // A step leaves what binds by about its square. Where that is nothing, the first call should be the last.
    let length = from.position.distance(&reached);
    let may_miss = length * length > EXACT && (0..constraints.len()).any(|row| aim.holds(row));
    let stage = match from.evaluation.constraints.as_ref().filter(|_| may_miss && length <= SHORT) {
        Some(rows) => {
            let values = constraints.values(&reached);
            Stage::estimated(aim, &from.position, rows, reached, values)
        }
        None => Stage::at(aim, reached),
    };
    stage.run(STEPS).outcome().ok()
}

/// The rows at a position that meets them, or else the one that is farthest from being met.
pub(crate) fn admit(
    constraints: &dyn Constraints,
    position: &Position,
) -> Result<Linearized, usize> {
    Ok(Stage::at(super::start::aim(constraints), position.clone()).outcome()?.1)
}
