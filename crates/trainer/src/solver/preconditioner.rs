//! Which frame the optimizer works in, and when it gets a new one.

use faer::MatRef;
use symparam::chart::{AnchoredChart, Frame, ResidualFrame};
use symparam_objectives::{Curvature, Objective};

use crate::archive::Archive;

/// The relative error of the frame at which it is refreshed. A new frame costs L-BFGS its memory,
/// so this is late, unless the loss falls quickly.
const STALE: f64 = 0.9;
/// A loss that falls to this share in one step does. The frame must then be as exact as the step
/// was, or it would cap the rate of convergence.
const QUICK: f64 = 0.3;
/// No frame needs to be more exact than this.
const FRESH: f64 = 1e-3;
/// A step that leaves more than this share of the loss is slow.
const SLOW: f64 = 0.8;
/// After this many slow steps in a row, the residual is taken to be the cause.
const SLOW_STEPS: usize = 4;
/// A residual frame is renewed after a path of this length in the chart.
const LONGEST_PATH: f64 = 1.0;

/// The objective's weight on the Frobenius metric.
pub(super) fn weight(objective: &dyn Objective) -> Option<MatRef<'_, f64>> {
    match objective.curvature() {
        Curvature::Weighted(root) => Some(root),
        _ => None,
    }
}

/// A step that was taken.
pub(super) struct Step<'a> {
    /// The new anchor, and ∂f/∂H there.
    pub anchor: MatRef<'a, f64>,
    pub ambient: MatRef<'a, f64>,
    /// Its ‖W‖.
    pub length: f64,
    /// The share of the loss that it left.
    pub kept: f64,
}

#[derive(Default)]
pub(super) struct Preconditioner {
    /// The frame in use, or the last before the residual frame.
    frame: Frame,
    residual: Option<ResidualFrame>,
    /// Whether a residual frame may be used. It suits an optimizer that learns the rest of the Hessian.
    with_residual: bool,
    /// The slow steps in a row since the last try of a residual frame, and the path since then.
    slow_steps: usize,
    path: f64,
}

impl Preconditioner {
    pub fn new(with_residual: bool) -> Self {
        Self { with_residual, ..Self::default() }
    }

    /// Takes a step in, and says whether the coordinates stay the same.
    pub fn follow(
        &mut self,
        chart: &mut AnchoredChart,
        objective: &dyn Objective,
        step: Step<'_>,
    ) -> bool {
        let quick = step.kept < QUICK;
        self.slow_steps = if step.kept < SLOW { 0 } else { self.slow_steps + 1 };
        self.path += step.length;
        let had_residual = self.residual.is_some();
        let suits = self.with_residual && matches!(objective.curvature(), Curvature::Frobenius);
        let renewed = suits && self.slow_steps >= SLOW_STEPS && self.path > LONGEST_PATH;
        if quick {
            self.residual = None;
        } else if renewed {
            (self.slow_steps, self.path) = (0, 0.0);
            self.residual = ResidualFrame::at(chart, step.anchor, step.ambient);
        }
        if self.residual.is_some() {
            return !renewed;
        }
        let limit = if quick { step.kept.sqrt().clamp(FRESH, QUICK) } else { STALE };
        let stale = self.frame.staleness(step.anchor, weight(objective)) > limit;
        let fresh = stale.then(|| Frame::at(chart, step.anchor, weight(objective))).flatten();
        fresh.map(|fresh| self.frame = fresh).is_none() && !had_residual
    }

    /// A gradient of the chart, in the optimizer's coordinates.
    pub fn gradient(&self, chart: &mut AnchoredChart, plain: &[f64], out: &mut [f64]) {
        match &self.residual {
            Some(residual) => residual.gradient(chart, plain, out),
            None => self.frame.gradient(chart, plain, out),
        }
    }

    /// A direction of the optimizer, in the chart's coordinates. The argument is destroyed.
    pub fn direction(&self, chart: &mut AnchoredChart, framed: &mut [f64], out: &mut [f64]) {
        match &self.residual {
            Some(residual) => residual.direction(chart, framed, out),
            None => self.frame.direction(chart, framed, out),
        }
    }

    /// About the size of the anchor, in the optimizer's coordinates.
    pub fn extent(&self, d: usize) -> f64 {
        self.frame.extent(d)
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>, n: usize) {
        archive.count("frame.slow_steps", &mut self.slow_steps);
        archive.number("frame.path", &mut self.path);
        let mut residual = self.residual.take().unwrap_or_default();
        let [rotations, squeezes] = &mut residual.0;
        for (name, Frame { vectors, values }) in
            [("frame", &mut self.frame), ("rotations", rotations), ("squeezes", squeezes)]
        {
            archive.vector(&format!("{name}.vectors"), vectors);
            archive.vector(&format!("{name}.values"), values);
            archive.require(
                name,
                [0, n].contains(&values.len()) && vectors.len() == values.len().pow(2),
            );
        }
        self.residual = residual.0.iter().all(|frame| !frame.values.is_empty()).then_some(residual);
    }
}
