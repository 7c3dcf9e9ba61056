//! An objective in the [geometry](super::geometry) of the set. After each step the anchor takes the
//! step in, and the coordinates return to zero.

mod hessian;
mod leap;
mod learning;

use faer::{Mat, MatRef, Scale};
use symparam::linalg::{dot, frobenius, norm, symmetric_len};
use symparam::{DEFAULT_TOLERANCE, Params, Random, columns};
use symparam_objectives::{Metric, Objective};

use super::geometry::{Frame, Point};
use super::surface::{Surface, Value};
use crate::Optimizer;
use crate::archive::Archive;
use hessian::{Bend, Hessian};

/// The relative error at which a frame is renewed. That costs L-BFGS its memory, so it is late,
/// unless the loss falls so quickly that the frame would cap the rate.
const STALE: f64 = 0.9;

/// A point with ∂f/∂X there.
struct Evaluated {
    point: Point,
    ambient: Mat<f64>,
    /// A bound on the rounding that has gathered in it.
    drift: f64,
}

pub(super) struct AnchoredSurface<'a> {
    objective: &'a dyn Objective,
    optimizer: Optimizer,
    seed: u64,
    here: Evaluated,
    trial: Option<Evaluated>,
    /// The current and the best matrix, where more of them is known than the objective's columns.
    whole: Option<Mat<f64>>,
    best: Mat<f64>,
    /// What stands in for the objective's metric, and for its Hessian.
    learned: Option<Metric>,
    hessian: Hessian,
    frame: Frame,
    /// The factors that balance the rows and the columns, and the length of X, at the frame's point.
    units: [Vec<f64>; 2],
    extent: f64,
    bend: Option<Bend>,
    /// In the frame's coordinates.
    gradient: Vec<f64>,
    /// In plain ones; the direction only after its first trial.
    trial_gradient: Vec<f64>,
    direction: Vec<f64>,
    steered: bool,
    length: f64,
    /// Whether the Cayley map has bent away from a step that then failed.
    bends: bool,
    steps: usize,
    evaluations: usize,
}

impl<'a> AnchoredSurface<'a> {
    pub fn new(objective: &'a dyn Objective, optimizer: Optimizer, seed: u64) -> Self {
        let x = columns::identity(objective.d(), objective.pairs());
        let ((n, m), vector) = (x.shape(), vec![0.0; Point::dimension(x.shape())]);
        let point = Point::unplaced(x.clone());
        Self {
            objective,
            optimizer,
            seed,
            here: Evaluated { point, ambient: Mat::zeros(n, m), drift: 0.0 },
            trial: None,
            whole: None,
            best: x,
            learned: None,
            hessian: Hessian::Varying,
            frame: Frame::identity(m),
            units: [vec![1.0; n], vec![1.0; m]],
            extent: (m as f64).sqrt(),
            bend: None,
            gradient: vector.clone(),
            trial_gradient: vector.clone(),
            direction: vector,
            steered: false,
            length: 0.0,
            bends: false,
            steps: 0,
            evaluations: 0,
        }
    }

    /// Adam scales each coordinate itself, and its moments would not survive a change of frame.
    fn is_framed(&self) -> bool {
        self.optimizer != Optimizer::Adam
    }

    /// The objective's metric, if it has one that fits.
    fn own_metric(&self, x: MatRef<'_, f64>) -> Option<Metric> {
        self.is_framed()
            .then(|| self.objective.metric(x))
            .flatten()
            .filter(|metric| metric.fits(x.shape()))
    }

    fn point(&self, x: Mat<f64>) -> Option<Point> {
        let metric =
            self.learned.clone().or_else(|| self.own_metric(x.as_ref())).unwrap_or_default();
        Point::new(x, metric)
    }

    fn ambient(&mut self, x: &Mat<f64>) -> (f64, Mat<f64>) {
        let mut ambient = Mat::zeros(x.nrows(), x.ncols());
        self.evaluations += 1;
        (self.objective.evaluate(x.as_ref(), ambient.as_mut()), ambient)
    }

    /// The norm of a step (power 1) or of a gradient (power −1) in balanced units.
    fn balanced_norm(&self, a: &Mat<f64>, power: i32) -> f64 {
        let [rows, columns] = &self.units;
        if rows.iter().chain(columns).all(|&unit| unit == 1.0) {
            return frobenius(a);
        }
        let weigh = |square: f64, unit: &f64| {
            if power > 0 { square * (unit * unit) } else { square / (unit * unit) }
        };
        let column = |j: usize| {
            a.col_as_slice(j).iter().zip(rows).map(|(entry, unit)| weigh(entry * entry, unit)).sum()
        };
        (0..a.ncols()).map(|j| weigh(column(j), &columns[j])).sum::<f64>().sqrt()
    }

    fn evaluate_trial(&mut self, x: Option<Mat<f64>>, drift: f64) -> Value {
        let Some(point) = x.filter(|x| x.is_all_finite()).and_then(|x| self.point(x)) else {
            return Value::UNDEFINED;
        };
        let (loss, ambient) = self.ambient(&point.x);
        point.pull(&ambient, &mut self.trial_gradient);
        let sensitivity = self.balanced_norm(&point.x, 1) * self.balanced_norm(&ambient, -1);
        self.trial = Some(Evaluated { point, ambient, drift });
        Value::new(loss, norm(&self.trial_gradient), sensitivity)
    }

    fn plain(&self, step: &[f64]) -> Vec<f64> {
        let mut plain = step.to_vec();
        self.frame.step(&mut plain);
        plain
    }

    /// A gradient in X, in the frame's coordinates.
    pub fn framed(&self, ambient: &Mat<f64>) -> Vec<f64> {
        let mut gradient = vec![0.0; self.gradient.len()];
        self.here.point.pull(ambient, &mut gradient);
        self.frame.gradient(&mut gradient);
        gradient
    }

    /// Measures the current point: its units and its length.
    fn survey(&mut self) {
        let point = &self.here.point;
        let (n, m) = point.x.shape();
        // Units serve until the point has grown several times too large in them.
        if self.balanced_norm(&point.x, 1) > 4.0 * (m as f64).sqrt() {
            let units = columns::units(point.x.as_ref());
            self.units = [(0, n), (1, m)]
                .map(|(side, len)| (0..len).map(|c| units[side].factor(c)).collect());
        }
        self.extent = point.metric.square(point.x.as_ref()).sqrt();
    }

    /// Renews the frame where its error is above the limit, and says whether it did.
    fn renew(&mut self, limit: f64) -> bool {
        let stale = self.is_framed() && self.frame.staleness(&self.here.point) > limit;
        let fresh = stale.then(|| Frame::at(&self.here.point)).flatten();
        let renewed = fresh.map(|fresh| self.frame = fresh).is_some();
        if renewed {
            self.survey();
        }
        renewed
    }

    /// The Cayley map of the trial step, unless that is known to bend and does so here.
    fn retract(&mut self) -> (Option<Mat<f64>>, f64) {
        let point = &self.here.point;
        let (turned, growth) = point.cayley(&self.direction, self.length, &self.units[1]);
        if self.bends {
            let straight = self.straight();
            self.bends = self.is_bent(&turned, &straight);
            if self.bends {
                return (point.project(straight), 0.0);
            }
        }
        match self.here.drift + growth * f64::EPSILON {
            drift if drift <= columns::DRIFT => (Some(turned), drift),
            _ => (point.project(turned), 0.0),
        }
    }

    /// X + Δ.
    fn straight(&self) -> Mat<f64> {
        &self.here.point.x + self.here.point.push(&self.direction) * Scale(self.length)
    }

    /// Whether a retraction has strayed from X + Δ by more than half of Δ.
    fn is_bent(&self, turned: &Mat<f64>, straight: &Mat<f64>) -> bool {
        let Point { x, metric, .. } = &self.here.point;
        let (stray, step) =
            (metric.square((turned - straight).as_ref()), metric.square((straight - x).as_ref()));
        stray.is_nan() || 4.0 * stray > step
    }
}

impl Surface for AnchoredSurface<'_> {
    fn place(&mut self, h: MatRef<'_, f64>) -> symparam::Result<()> {
        let polished = columns::admit(h, DEFAULT_TOLERANCE)?;
        let x = columns::take(polished.as_ref(), self.objective.pairs());
        self.whole = (polished.ncols() > x.ncols()).then_some(polished);
        (self.here.point, self.here.drift) = (Point::unplaced(x), 0.0);
        Ok(())
    }

    fn read(&mut self) -> Value {
        (self.learned, self.frame) = (None, Frame::identity(self.here.point.x.ncols()));
        self.survey();
        let value = self.evaluate_trial(Some(self.here.point.x.clone()), self.here.drift);
        let whole = self.whole.take();
        (self.steps, self.bends) = (0, false);
        // A start at the least loss ends the run, and needs no frame.
        if let Some(least) =
            self.trial.take_if(|_| self.objective.lower_bound() == Some(value.loss))
        {
            (self.here, self.bend) = (least, None);
            self.gradient.copy_from_slice(&self.trial_gradient);
        } else if value.is_finite() {
            self.accept(0.0);
        }
        self.whole = whole;
        value
    }

    fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    fn evaluations(&self) -> usize {
        self.evaluations
    }

    fn precondition(&self, vectors: &mut [&mut [f64]]) {
        self.here.point.precondition(vectors);
    }

    fn square(&self, step: &[f64]) -> f64 {
        self.here.point.square(step)
    }

    fn reach(&self, step: &[f64]) -> f64 {
        self.balanced_norm(&self.here.point.push(&self.plain(step)), 1)
            / self.balanced_norm(&self.here.point.x, 1)
    }

    fn extent(&self) -> Option<f64> {
        self.is_framed().then_some(self.extent)
    }

    fn scatter(&self, random: &mut Random) -> Vec<f64> {
        let (own, n) = (symmetric_len(self.units[1].len()), self.units[0].len());
        let mut step = vec![0.0; self.gradient.len()];
        for (at, entry) in step[own..].iter_mut().enumerate() {
            *entry = random.normal() / (self.units[0][at % n] * self.units[1][at / n]);
        }
        // K, where there is one, gets as much of the length as W.
        let scale = (own as f64 / self.square(&step)).sqrt();
        step[own..].iter_mut().for_each(|entry| *entry *= scale);
        step[..own].fill_with(|| random.normal());
        step
    }

    fn has_free_hessian(&mut self) -> bool {
        self.acquire_hessian()
    }

    fn hessian(&mut self, step: &[f64]) -> Vec<f64> {
        self.hessian_product(step)
    }

    fn sharpen(&mut self) {
        if self.exact_multiple().is_some() && self.renew(f64::EPSILON.cbrt()) {
            (self.gradient, self.bend) = (self.framed(&self.here.ambient), None);
        }
    }

    fn leap(&mut self, here: Value) -> Option<Value> {
        self.try_minimum(here)
    }

    fn steer(&mut self) -> (&mut [f64], &[f64]) {
        self.steered = true;
        (&mut self.direction, &self.gradient)
    }

    fn try_length(&mut self, length: f64) -> Value {
        if std::mem::take(&mut self.steered) && self.is_framed() {
            self.frame.step(&mut self.direction);
        }
        (self.length, self.trial) = (length, None);
        let (x, drift) = self.retract();
        self.evaluate_trial(x, drift)
    }

    fn trial_slope(&self) -> f64 {
        dot(&self.trial_gradient, &self.direction)
    }

    fn reject(&mut self) -> bool {
        let turned = self.trial.as_ref().map(|trial| &trial.point.x).filter(|_| !self.bends);
        let is_new = turned.is_some_and(|turned| self.is_bent(turned, &self.straight()));
        if is_new {
            (self.bends, self.bend) = (true, None);
        }
        is_new
    }

    fn accept(&mut self, kept: f64) -> bool {
        let Some(trial) = self.trial.take() else { return true };
        (self.here, self.whole, self.bend) = (trial, None, None);
        let learns = self.is_due_to_learn();
        let renewed = !learns && self.renew(kept.sqrt().clamp(f64::EPSILON.powf(0.25), STALE));
        self.gradient.copy_from_slice(&self.trial_gradient);
        if self.is_framed() {
            self.frame.gradient(&mut self.gradient);
        }
        if learns {
            self.learn();
        }
        self.steps += 1;
        !(learns || renewed)
    }

    fn keep(&mut self) {
        self.best.clone_from(self.whole.as_ref().unwrap_or(&self.here.point.x));
    }

    fn current(&self) -> Mat<f64> {
        self.here.point.x.clone()
    }

    fn best(&self) -> (Mat<f64>, Option<Params>) {
        (self.best.clone(), None)
    }

    /// Only the objectives of configs are stored, and each of those has its own metric.
    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool) {
        let ((n, m), mut x) = (self.here.point.x.shape(), self.current());
        archive.count("evaluations", &mut self.evaluations);
        archive.columns("best.matrix", &mut self.best, n);
        archive.require("best.matrix", [m, n].contains(&self.best.ncols()));
        if finished {
            return;
        }
        archive.columns("anchor", &mut x, n);
        archive.require("anchor", [m, n].contains(&x.ncols()));
        if archive.is_loading() && x.ncols() >= m {
            let point = self.point(columns::take(x.as_ref(), m / 2));
            archive.require("anchor", point.map(|point| self.here.point = point).is_some());
        }
        if archive.is_first_format() {
            return;
        }
        archive.matrix("anchor.gradient", &mut self.here.ambient);
        archive.number("anchor.drift", &mut self.here.drift);
        archive.number("anchor.extent", &mut self.extent);
        archive.count("anchor.steps", &mut self.steps);
        archive.choice("anchor.bends", &mut self.bends, &[false, true]);
        archive.fixed("units.rows", &mut self.units[0]);
        archive.fixed("units.columns", &mut self.units[1]);
        archive.fixed("gradient", &mut self.gradient);
        self.frame.exchange(archive);
    }
}
