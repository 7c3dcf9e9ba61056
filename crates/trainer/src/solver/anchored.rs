//! An objective in the anchored chart. After each step the anchor takes the step in, and the
//! coordinates return to zero.

use std::mem::swap;

use faer::{Mat, MatRef};
use symparam::chart::{AnchoredChart, Retraction};
use symparam::linalg::{dot, frobenius, norm};
use symparam::{Params, Set};
use symparam_objectives::{Curvature, Objective};

use super::preconditioner::{Preconditioner, Step, weight};
use super::stationarity::inverse_of_curvatures;
use super::surface::{Coordinates, Surface, Value};
use crate::Optimizer;
use crate::archive::Archive;

/// Up to this ‖W‖ the cheaper LDU map takes about as few evaluations as the Cayley map.
const SHORT_STEP: f64 = 0.2;
/// Up to this d the LDU map is no cheaper, since it takes more calls.
const TINY: usize = 4;
/// A longer step may round enough for the drift to need a look at once.
const ROUGH_STEP: f64 = 1.0;
/// After this many rejected trials, the Cayley map is blamed if the anchor is badly scaled.
const REJECTIONS: usize = 3;
/// An anchor with a larger entry is.
const BADLY_SCALED: f64 = 10.0;
/// The maps bend by up to ‖W‖·‖X‖² of a step, and below this none needs the projection.
const BEND: f64 = 0.1;
/// A start is treated like a step that left this share of the loss, and so gets a fair frame.
const FIRST_KEPT: f64 = 0.1;
/// Short steps between two looks at the drift. Each adds about one rounding to it.
const DRIFT_INTERVAL: usize = 16;

pub(super) struct AnchoredSurface<'a> {
    objective: &'a dyn Objective,
    chart: AnchoredChart,
    /// The optimizer's coordinates, where they are not the chart's.
    frame: Option<Preconditioner>,
    anchor: Mat<f64>,
    trial: Mat<f64>,
    best: Mat<f64>,
    /// ∂f/∂H at the last point evaluated.
    ambient: Mat<f64>,
    /// That at the anchor, where the objective's curvature has to be estimated; else empty.
    anchor_ambient: Mat<f64>,
    /// In the chart's coordinates.
    trial_gradient: Vec<f64>,
    direction: Vec<f64>,
    /// In the optimizer's.
    gradient: Vec<f64>,
    framed_direction: Vec<f64>,
    /// Whether `direction` has yet to be made from `framed_direction`.
    steered: bool,
    /// The ‖W‖ of the trial.
    length: f64,
    steps: usize,
    /// Trials that a line search did not accept.
    rejections: usize,
}

impl<'a> AnchoredSurface<'a> {
    pub fn new(objective: &'a dyn Objective, optimizer: Optimizer) -> Self {
        // Adam scales each coordinate itself, and its moments would not survive a change of frame.
        let preconditioned = optimizer != Optimizer::Adam;
        let (chart, n) = (AnchoredChart::new(objective.d()), 2 * objective.d());
        let [anchor, trial, best, ambient] = std::array::from_fn(|_| Mat::identity(n, n));
        let estimated = preconditioned && matches!(objective.curvature(), Curvature::Unknown);
        let vector = || vec![0.0; chart.dimension()];
        Self {
            objective,
            frame: preconditioned.then(|| Preconditioner::new(optimizer == Optimizer::Lbfgs)),
            anchor,
            trial,
            best,
            ambient,
            anchor_ambient: if estimated { Mat::zeros(n, n) } else { Mat::new() },
            trial_gradient: vector(),
            direction: vector(),
            gradient: vector(),
            framed_direction: if preconditioned { vector() } else { Vec::new() },
            steered: false,
            length: 0.0,
            steps: 0,
            rejections: 0,
            chart,
        }
    }

    /// The cheapest map that serves a step with this ‖W‖.
    fn retraction(&self, size: f64) -> Retraction {
        let struggling = self.rejections >= REJECTIONS && weight(self.objective).is_none();
        match struggling.then(|| self.anchor.norm_max()) {
            Some(largest) if largest > BADLY_SCALED && size * largest * largest > BEND => {
                Retraction::Projection
            }
            _ if size > SHORT_STEP || self.objective.d() <= TINY => Retraction::Cayley,
            _ => Retraction::Ldu,
        }
    }

    fn evaluate_trial(&mut self) -> Value {
        let loss = self.objective.evaluate(self.trial.as_ref(), self.ambient.as_mut());
        self.chart.pullback(self.trial.as_ref(), self.ambient.as_ref(), &mut self.trial_gradient);
        Value::new(
            loss,
            norm(&self.trial_gradient),
            frobenius(&self.trial) * frobenius(&self.ambient),
        )
    }
}

impl Surface for AnchoredSurface<'_> {
    fn place(&mut self, h: MatRef<'_, f64>) -> symparam::Result<()> {
        Set::General.check(h)?;
        self.anchor.copy_from(symparam::polish(h));
        Ok(())
    }

    fn read(&mut self) -> Value {
        self.trial.copy_from(&self.anchor);
        let value = self.evaluate_trial();
        self.length = 0.0;
        self.accept(FIRST_KEPT);
        value
    }

    fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    fn steer(&mut self) -> (&mut [f64], &[f64]) {
        self.steered = true;
        (
            if self.frame.is_some() { &mut self.framed_direction } else { &mut self.direction },
            &self.gradient,
        )
    }

    fn try_length(&mut self, length: f64) -> Value {
        match (&self.frame, std::mem::take(&mut self.steered)) {
            (Some(frame), true) => {
                frame.direction(&mut self.chart, &mut self.framed_direction, &mut self.direction)
            }
            (_, false) => self.rejections += 1,
            _ => {}
        }
        let size = length * norm(&self.direction);
        let map = self.retraction(size);
        self.length = size;
        self.chart.retract(self.anchor.as_ref(), &self.direction, length, map, self.trial.as_mut());
        let check_drift = map == Retraction::Projection
            || size > ROUGH_STEP
            || self.steps.is_multiple_of(DRIFT_INTERVAL);
        if !size.is_finite() || (check_drift && !self.chart.repair(self.trial.as_mut())) {
            return Value::UNDEFINED;
        }
        self.evaluate_trial()
    }

    fn trial_slope(&self) -> f64 {
        dot(&self.trial_gradient, &self.direction)
    }

    fn accept(&mut self, kept: f64) -> Coordinates {
        swap(&mut self.anchor, &mut self.trial);
        self.steps += 1;
        let Some(frame) = &mut self.frame else {
            self.gradient.copy_from_slice(&self.trial_gradient);
            return Coordinates::Same;
        };
        let step = Step {
            anchor: self.anchor.as_ref(),
            ambient: self.ambient.as_ref(),
            length: self.length,
            kept,
        };
        let same = frame.follow(&mut self.chart, self.objective, step);
        frame.gradient(&mut self.chart, &self.trial_gradient, &mut self.gradient);
        let mut scale = 1.0;
        if self.anchor_ambient.nrows() > 0 {
            if !same {
                let change = (&self.ambient - &self.anchor_ambient).norm_l2()
                    / (&self.anchor - &self.trial).norm_l2();
                scale =
                    inverse_of_curvatures(change, self.ambient.norm_l2() / self.anchor.norm_l2());
            }
            swap(&mut self.ambient, &mut self.anchor_ambient);
        }
        if same { Coordinates::Same } else { Coordinates::New { scale } }
    }

    fn extent(&self) -> Option<f64> {
        Some(self.frame.as_ref()?.extent(self.objective.d()))
    }

    fn keep(&mut self) {
        self.best.copy_from(&self.anchor);
    }

    fn current(&self) -> Mat<f64> {
        self.anchor.clone()
    }

    fn best(&self) -> (Mat<f64>, Option<Params>) {
        (symparam::polish(self.best.as_ref()), None)
    }

    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool) {
        archive.matrix("best.matrix", &mut self.best);
        if finished {
            return;
        }
        archive.matrix("anchor", &mut self.anchor);
        archive.matrix("anchor.gradient", &mut self.anchor_ambient);
        archive.count("anchor.steps", &mut self.steps);
        archive.count("anchor.rejections", &mut self.rejections);
        archive.fixed("gradient", &mut self.gradient);
        if let Some(frame) = &mut self.frame {
            frame.exchange(archive, self.anchor.nrows());
        }
    }
}
