//! L-BFGS with a non-monotone line search. Every test in it is relative, so it works at any scale
//! of the loss; burn's own drops curvature pairs below 1e-10, and stalls near a loss of 1e-11.

use std::collections::VecDeque;

use symparam::linalg::{axpy, dot, norm};

use super::surface::{Coordinates, Surface, Value};
use crate::archive::Archive;

/// A step need only beat the largest of this many last losses, which lets long steps round a valley.
const WINDOW: usize = 5;

/// Where a step finds no upward curvature, the next is this many times as long.
const GROWTH: f64 = 4.0;
/// The share of the predicted fall that a step must reach.
const ARMIJO: f64 = 1e-4;
/// Trials in a line search. Each at least halves the step.
const TRIALS: usize = 40;
/// A pair whose sᵀy is less than this share of ‖s‖‖y‖ has no usable curvature.
const LEAST_CURVATURE: f64 = 1e-10;
/// Rounding in the loss may be this many times the estimate.
const NOISE_MARGIN: f64 = 100.0;

/// A step s, and the change y of the gradient over it.
#[derive(Default)]
struct Pair {
    s: Vec<f64>,
    y: Vec<f64>,
    sy: f64,
}

pub(super) struct Lbfgs {
    memory: usize,
    pairs: VecDeque<Pair>,
    /// The inverse curvature that is assumed where the pairs say nothing.
    pub scale: f64,
    /// The last losses.
    recent: Vec<f64>,
    /// The next direction, and the slope along it.
    direction: Vec<f64>,
    slope: f64,
}

impl Lbfgs {
    pub fn new(memory: usize, dimension: usize) -> Self {
        let (pairs, recent) = Default::default();
        Self { memory, pairs, scale: 1.0, recent, direction: vec![0.0; dimension], slope: 0.0 }
    }

    /// The fall of the loss that the next step promises.
    pub fn predicted_fall(&self) -> f64 {
        -0.5 * self.slope
    }

    /// Finds the next direction, by the two-loop recursion.
    pub fn direct(&mut self, gradient: &[f64]) {
        let q = &mut self.direction;
        q.iter_mut().zip(gradient).for_each(|(q, g)| *q = -g);
        let mut alphas = Vec::with_capacity(self.pairs.len());
        for pair in self.pairs.iter().rev() {
            alphas.push(dot(&pair.s, q) / pair.sy);
            axpy(q, -alphas[alphas.len() - 1], &pair.y);
        }
        q.iter_mut().for_each(|q| *q *= self.scale);
        for (pair, alpha) in self.pairs.iter().zip(alphas.into_iter().rev()) {
            let beta = dot(&pair.y, q) / pair.sy;
            axpy(q, alpha - beta, &pair.s);
        }
        self.slope = dot(q, gradient);
    }

    /// The next direction, for a caller that wants to disturb it.
    pub fn direction_mut(&mut self) -> &mut [f64] {
        &mut self.direction
    }

    /// Steps from a point with the value `here`, or returns nothing where no step lowers the loss.
    pub fn step(
        &mut self,
        surface: &mut dyn Surface,
        here: Value,
        floor: f64,
        evaluations: &mut usize,
    ) -> Option<Value> {
        self.recent.push(here.loss);
        self.recent.drain(..self.recent.len().saturating_sub(WINDOW));
        let (length, value) = self.search(surface, here, evaluations).or_else(|| {
            (!self.pairs.is_empty()).then_some(())?;
            self.pairs.clear();
            self.direct(surface.gradient());
            self.search(surface, here, evaluations)
        })?;

        let mut pair = if self.pairs.len() < self.memory {
            Pair::default()
        } else {
            self.pairs.pop_front()?
        };
        pair.s.clear();
        pair.s.extend(self.direction.iter().map(|entry| length * entry));
        pair.y.clear();
        pair.y.extend(surface.gradient().iter().map(|entry| -entry));
        pair.sy = length * (surface.trial_slope() - self.slope);
        let (step, gradient) = (norm(&pair.s), norm(&pair.y));
        let coordinates = surface.accept(((value.loss - floor) / (here.loss - floor)).abs());
        axpy(&mut pair.y, 1.0, surface.gradient());
        let change = norm(&pair.y);
        match coordinates {
            Coordinates::Same if pair.sy > LEAST_CURVATURE * step * change => {
                self.scale = pair.sy / change / change;
                self.pairs.push_back(pair);
            }
            Coordinates::Same => self.forget(GROWTH * step / gradient),
            Coordinates::New { scale } => self.forget(scale),
        }
        self.direct(surface.gradient());
        Some(value)
    }

    fn forget(&mut self, scale: f64) {
        self.pairs.clear();
        self.scale = scale;
    }

    /// Backtracks from the whole step, and leaves the surface's trial at the length returned.
    fn search(
        &mut self,
        surface: &mut dyn Surface,
        here: Value,
        evaluations: &mut usize,
    ) -> Option<(f64, Value)> {
        let (direction, gradient) = surface.steer();
        direction.copy_from_slice(&self.direction);
        self.slope = dot(direction, gradient);
        (self.slope < 0.0).then_some(())?;
        let reference = self.recent.iter().copied().fold(here.loss, f64::max);
        let noise = NOISE_MARGIN * here.noise;
        let mut length = 1.0;
        for _ in 0..TRIALS {
            let value = surface.try_length(length);
            *evaluations += 1;
            let (rise, predicted) = (value.loss - here.loss, length * self.slope);
            if !value.is_finite() {
                length *= 0.1;
            } else if rise.abs() <= noise {
                // The loss cannot tell, so the slope must: past twice the best length it is a rise.
                let slope = surface.trial_slope();
                if slope < -self.slope {
                    return Some((length, value));
                }
                length *= (self.slope / (self.slope - slope)).max(0.1);
            } else if value.loss <= reference + ARMIJO * predicted {
                return Some((length, value));
            } else if -predicted < here.noise {
                break;
            } else {
                length *= (0.5 * predicted / (predicted - rise)).clamp(0.1, 0.5);
            }
        }
        None
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        let (mut count, dimension) = (self.pairs.len(), self.direction.len());
        archive.count("lbfgs.pairs", &mut count);
        archive.require("lbfgs.pairs", count <= self.memory);
        let empty = || Pair { s: vec![0.0; dimension], y: vec![0.0; dimension], sy: 0.0 };
        self.pairs.resize_with(count.min(self.memory), empty);
        for (index, pair) in self.pairs.iter_mut().enumerate() {
            archive.fixed(&format!("lbfgs.{index}.s"), &mut pair.s);
            archive.fixed(&format!("lbfgs.{index}.y"), &mut pair.y);
            archive.number(&format!("lbfgs.{index}.sy"), &mut pair.sy);
        }
        archive.number("lbfgs.scale", &mut self.scale);
        archive.vector("lbfgs.recent", &mut self.recent);
        archive.fixed("lbfgs.direction", &mut self.direction);
        archive.number("lbfgs.slope", &mut self.slope);
    }
}
