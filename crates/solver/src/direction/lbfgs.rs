//! L-BFGS in the surface's metric. Every test in it is relative, so it works at any scale of the
//! loss; burn's own drops curvature pairs below 1e-10, and stalls near a loss of 1e-11.

use std::collections::VecDeque;

use symparam::linalg::{axpy, dot};

use crate::archive::Archive;
use crate::search::{NOISE_MARGIN, POOR, backtrack};
use crate::surface::{Surface, Value};

/// A step need only beat the largest of this many last losses, which lets long steps round a valley.
const WINDOW: usize = 5;
/// Where a step finds no upward curvature, the next is this many times as long.
const GROWTH: f64 = 4.0;

/// A step s, and the change y of the gradient over it.
#[derive(Default)]
struct Pair {
    s: Vec<f64>,
    y: Vec<f64>,
    sy: f64,
}

pub(crate) struct Lbfgs {
    pub memory: usize,
    pairs: VecDeque<Pair>,
    /// The inverse curvature, relative to the metric, that is assumed where the pairs say nothing.
    pub scale: f64,
    /// The last losses.
    recent: Vec<f64>,
    /// The next direction, and the slope along it.
    pub direction: Vec<f64>,
    pub slope: f64,
    /// Room for a preconditioned y.
    image: Vec<f64>,
}

impl Lbfgs {
    pub fn new(memory: usize, dimension: usize) -> Self {
        let (pairs, recent, image) = Default::default();
        Self {
            memory,
            pairs,
            scale: 1.0,
            recent,
            direction: vec![0.0; dimension],
            slope: 0.0,
            image,
        }
    }

    /// Finds the next direction, by the two-loop recursion. A pair that `is_new` sets the scale.
    pub fn direct(&mut self, surface: &dyn Surface, is_new: bool) {
        let (q, gradient) = (&mut self.direction, surface.gradient());
        q.iter_mut().zip(gradient).for_each(|(q, g)| *q = -g);
        let mut alphas = Vec::with_capacity(self.pairs.len());
        for pair in self.pairs.iter().rev() {
            alphas.push(dot(&pair.s, q) / pair.sy);
            axpy(q, -alphas[alphas.len() - 1], &pair.y);
        }
        if let Some(Pair { y, sy, .. }) = self.pairs.back().filter(|_| is_new) {
            self.image.clone_from(y);
            surface.precondition(&mut [q, &mut self.image]);
            self.scale = sy / dot(&self.image, y);
        } else {
            surface.precondition(&mut [q]);
        }
        q.iter_mut().for_each(|q| *q *= self.scale);
        for (pair, alpha) in self.pairs.iter().zip(alphas.into_iter().rev()) {
            let beta = dot(&pair.y, q) / pair.sy;
            axpy(q, alpha - beta, &pair.s);
        }
        self.slope = dot(q, gradient);
    }

    fn search(&mut self, surface: &mut dyn Surface, here: Value) -> Option<(f64, Value)> {
        let (direction, gradient) = surface.steer();
        direction.copy_from_slice(&self.direction);
        self.slope = dot(direction, gradient);
        backtrack(surface, here, self.slope, self.recent.iter().copied().fold(here.loss, f64::max))
    }

    /// Steps from a point with the value `here`, or returns nothing where no step lowers the loss.
    /// `floor` is the loss that progress is measured from.
    pub fn step(&mut self, surface: &mut dyn Surface, here: Value, floor: f64) -> Option<Value> {
        self.recent.push(here.loss);
        self.recent.drain(..self.recent.len().saturating_sub(WINDOW));
        let (length, value) = self.search(surface, here).or_else(|| {
            (!self.pairs.is_empty()).then_some(())?;
            self.pairs.clear();
            self.direct(surface, false);
            self.search(surface, here)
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
        if !surface.accept(((value.loss - floor) / (here.loss - floor)).abs()) {
            self.pairs.clear();
            // All that carries over is whether the step overshot, or met no curvature at all.
            let promised = -length * self.slope;
            self.scale = match (here.loss - value.loss) / promised {
                _ if promised <= NOISE_MARGIN * here.noise => 1.0,
                share if share < 0.5 * POOR => 0.5,
                share if share > 1.0 - 0.5 * POOR => GROWTH * length * self.scale,
                _ => 1.0,
            };
        } else if pair.sy > -f64::EPSILON.sqrt() * length * self.slope {
            axpy(&mut pair.y, 1.0, surface.gradient());
            self.pairs.push_back(pair);
        } else {
            self.pairs.clear();
            self.scale *= GROWTH * length;
        }
        self.direct(surface, true);
        Some(value)
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        let (mut count, dimension) = (self.pairs.len(), self.direction.len());
        if !archive.is_first_format() {
            archive.count("lbfgs.memory", &mut self.memory);
        }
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
