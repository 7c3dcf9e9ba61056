//! L-BFGS (Nocedal and Wright, section 7.2), with the metric as its first matrix. Every test in it is
//! relative, so it works at any scale of the loss; burn's own drops curvature pairs below 1e-10, and
//! stalls near a loss of 1e-11.

use std::collections::VecDeque;

use symparam_core::linalg::{axpy, dot};

use super::{Pair, Proposal, Taken};
use crate::archive::Archive;

/// A metric whose step was within this factor of the best length is trusted again.
const TRUSTED: f64 = 1.5;

pub(super) struct Lbfgs {
    pub memory: usize,
    pairs: VecDeque<Pair>,
    /// The multiple of the metric's own step to take where there are no pairs.
    scale: f64,
}

impl Lbfgs {
    pub fn new(memory: usize) -> Self {
        Self { memory, pairs: VecDeque::new(), scale: 1.0 }
    }

    pub fn has_memory(&self) -> bool {
        !self.pairs.is_empty()
    }

    pub fn forget(&mut self) {
        self.pairs.clear();
    }

    /// The step without any pairs, from the preconditioned gradient.
    pub fn first(&self, mut step: Vec<f64>) -> Proposal {
        step.iter_mut().for_each(|entry| *entry *= -self.scale);
        Proposal::new(step, self.scale)
    }

    /// The two-loop recursion. The newest pair sets the scale of the metric.
    pub fn propose(&self, gradient: &[f64], precondition: impl Fn(&mut [&mut [f64]])) -> Proposal {
        let mut step = gradient.to_vec();
        let Some(newest) = self.pairs.back() else {
            precondition(&mut [&mut step]);
            return self.first(step);
        };
        step.iter_mut().for_each(|entry| *entry = -*entry);
        let mut alphas = Vec::with_capacity(self.pairs.len());
        for pair in self.pairs.iter().rev() {
            let alpha = dot(&pair.s, &step) / pair.sy;
            axpy(&mut step, -alpha, &pair.y);
            alphas.push(alpha);
        }
        let mut image = newest.y.clone();
        precondition(&mut [&mut step, &mut image]);
        let scale = newest.sy / dot(&image, &newest.y);
        step.iter_mut().for_each(|entry| *entry *= scale);
        for (pair, alpha) in self.pairs.iter().zip(alphas.into_iter().rev()) {
            let beta = dot(&pair.y, &step) / pair.sy;
            axpy(&mut step, alpha - beta, &pair.s);
        }
        Proposal::new(step, scale)
    }

    pub fn update(&mut self, taken: Taken) {
        if !taken.has_curvature() {
            self.scale *= taken.length;
            return self.forget();
        }
        if self.pairs.is_empty() {
            // Where frames are renewed at each step, this is all that carries over.
            let best = self.scale * taken.length * taken.predicted / taken.pair.sy;
            self.scale =
                if (TRUSTED.recip()..TRUSTED).contains(&best) { 1.0 } else { best.clamp(0.5, 1.0) };
        }
        if self.pairs.len() == self.memory {
            self.pairs.pop_front();
        }
        self.pairs.push_back(taken.pair);
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>, dimension: usize) {
        let mut count = self.pairs.len();
        archive.count("lbfgs.memory", &mut self.memory);
        archive.number("lbfgs.scale", &mut self.scale);
        archive.count("lbfgs.pairs", &mut count);
        archive.require("lbfgs.pairs", count <= self.memory && self.memory > 0);
        let empty = || Pair { s: vec![0.0; dimension], y: vec![0.0; dimension], sy: 0.0 };
        self.pairs.resize_with(count.min(self.memory), empty);
        for (index, pair) in self.pairs.iter_mut().enumerate() {
            archive.fixed(&format!("lbfgs.{index}.s"), &mut pair.s);
            archive.fixed(&format!("lbfgs.{index}.y"), &mut pair.y);
            archive.number(&format!("lbfgs.{index}.sy"), &mut pair.sy);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conjugate_steps_give_the_newton_step_of_a_quadratic() {
        let (curvatures, mut lbfgs) = ([1.0, 1e-4, 1e4], Lbfgs::new(3));
        for (axis, curvature) in curvatures.into_iter().enumerate() {
            let along = |size: f64| (0..3).map(|i| f64::from(i == axis) * size).collect();
            let pair = Pair::new(along(1.0), along(curvature));
            lbfgs.update(Taken { pair, length: 1.0, predicted: curvature, decrease: None });
        }
        let step = lbfgs.propose(&curvatures, |_| {}).step;
        assert!(step.iter().all(|entry| (entry + 1.0).abs() < 1e-12));
    }
}
