//! How long a step is.
//!
//! The metric is a change of coordinates. In the *whitened coordinates* that it defines, the Hessian
//! of the loss should be near the identity, and directions are found there. Each variable has a
//! [`Block`] of its own.

mod eigen;
mod fit;
mod frame;
mod learning;
mod memory;

use std::ops::Range;

use symparam_core::linalg::{dot, norm};
use symparam_losses::Metric;

pub(crate) use eigen::orthogonalize;
use fit::Weights;
pub(crate) use frame::{Frame, SetCurvature};
pub(crate) use learning::{Effort, Lesson, learn, still_predicts};
pub use memory::Memory;

use crate::archive::Archive;
use crate::space::{Coordinates, Point, Position, Symplectic};

/// Where a two-sided metric comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Source {
    /// The loss names it, anew at each point.
    Own,
    /// It was fitted to some probes, and has predicted another.
    Learned,
    /// It is the Frobenius norm, in which SGD's learning rate has its meaning.
    Fixed,
}

/// The metric of one variable.
#[derive(Debug, Clone)]
pub(crate) enum Block {
    /// The set's own: a coordinate is `weight` times its scale. On a group it is the same at every
    /// point, so that a loss which is flat along some part of the group does not move along it.
    Natural { weight: f64 },
    /// tr(ΔᵀAΔB), whose A and B the point holds. `extent` is the length of the point in it.
    TwoSided { frame: Frame, source: Source, extent: f64 },
}

impl Block {
    /// The block of the metric that this point has. Nothing where that is singular.
    pub fn two_sided(point: &Symplectic, source: Source) -> Option<Self> {
        let identity = Frame::identity(point.x.ncols());
        let frame = if identity.staleness(point) <= FRESH { identity } else { Frame::at(point)? };
        Some(Self::TwoSided { frame, source, extent: extent_of(point) })
    }

    /// Exchanges its numbers. Its kind is the caller's to keep.
    fn exchange(&mut self, archive: &mut Archive<'_>) {
        match self {
            Self::Natural { weight } => archive.number("weight", weight),
            Self::TwoSided { frame, extent, .. } => {
                archive.number("extent", extent);
                frame.exchange(archive);
            }
        }
    }
}

/// A frame with this relative error is as good as new.
pub(crate) const FRESH: f64 = 1e-4;

/// The largest squared condition number of a well-conditioned matrix.
const WELL_SCALED: f64 = 100.0;

fn extent_of(point: &Symplectic) -> f64 {
    (2.0 * point.metric.square(faer::Mat::as_ref(&point.x))).sqrt()
}

/// The metric of all variables.
#[derive(Debug, Clone)]
pub(crate) struct Preconditioner {
    pub blocks: Vec<Block>,
    /// For each variable, the curvature of each entry, where its metric was learned from that.
    weights: Vec<Option<Weights>>,
    /// Whether a learned metric has missed its test by so much that BFGS has a lot left to learn.
    pub is_rough: bool,
}

impl Preconditioner {
    /// Each set's own metric, without any knowledge of the loss.
    pub fn natural(position: &Position) -> Self {
        let count = position.points.len();
        Self {
            blocks: vec![Block::Natural { weight: 1.0 }; count],
            weights: vec![None; count],
            is_rough: false,
        }
    }

    fn parts<'a>(
        &'a self,
        position: &'a Position,
    ) -> impl Iterator<Item = (&'a Block, &'a Point, Range<usize>)> {
        self.blocks
            .iter()
            .zip(position.parts())
            .map(|(block, (point, range))| (block, point, range))
    }

    /// Whether every block is its set's own.
    pub fn is_natural(&self) -> bool {
        self.blocks.iter().all(|block| matches!(block, Block::Natural { .. }))
    }

    /// Whether some block is far from its set's own, so that the retraction error may be large in it. On a
    /// well-conditioned matrix the Frobenius norm is not.
    pub fn is_badly_scaled(&self, position: &Position) -> bool {
        self.parts(position).any(|(block, point, _)| match (block, point) {
            (Block::TwoSided { frame, .. }, Point::Symplectic(point)) => {
                !point.metric.is_frobenius() || frame.spread() > WELL_SCALED
            }
            _ => false,
        })
    }

    /// Whether the variable with this index has a metric from this source.
    pub fn has(&self, index: usize, wanted: Source) -> bool {
        matches!(self.blocks[index], Block::TwoSided { source, .. } if source == wanted)
    }

    pub fn weights(&self, index: usize) -> Option<&Weights> {
        self.weights[index].as_ref()
    }

    /// Whether [`Self::precondition`] does nothing.
    pub fn is_whitened(&self, position: &Position) -> bool {
        self.parts(position).all(|(block, point, _)| match (block, point) {
            (Block::TwoSided { .. }, Point::Symplectic(point)) => point.tall.is_none(),
            _ => true,
        })
    }

    pub fn has_learned(&self) -> bool {
        (0..self.blocks.len()).any(|index| self.has(index, Source::Learned))
    }

    /// Turns whitened gradients into their Newton steps in the metric. That is the identity but for
    /// the K of a tall matrix, which cannot be whitened where A is known by its solves alone. Two
    /// vectors cost little more than one.
    pub fn precondition(&self, position: &Position, vectors: &mut [&mut [f64]]) {
        for (block, point, range) in self.parts(position) {
            if let (Block::TwoSided { .. }, Point::Symplectic(point)) = (block, point) {
                let own = vectors.iter_mut().map(|vector| &mut vector[range.clone()]);
                point.precondition(&mut own.collect::<Vec<_>>());
            }
        }
    }

    /// The squared length of a whitened step.
    pub fn square(&self, position: &Position, step: &[f64]) -> f64 {
        let square = |(block, point, range): (&Block, &Point, Range<usize>)| match (block, point) {
            (Block::TwoSided { .. }, Point::Symplectic(point)) => point.square(&step[range]),
            _ => dot(&step[range.clone()], &step[range]),
        };
        self.parts(position).map(square).sum()
    }

    /// The length of the position itself.
    pub fn extent(&self, position: &Position) -> f64 {
        let extent = |(block, point, _): (&Block, &Point, _)| match block {
            Block::Natural { weight } => point.extent() / weight,
            Block::TwoSided { extent, .. } => *extent,
        };
        norm(&self.parts(position).map(extent).collect::<Vec<_>>())
    }

    /// Whether the variable's metric is a model of the loss's curvature. The one nearest to a weight for
    /// each entry only takes out the bad scaling.
    fn predicts(&self, index: usize) -> bool {
        matches!(self.blocks[index], Block::TwoSided { .. }) && self.weights[index].is_none()
    }

    /// The largest multiple of a plain step that may be taken: where the metric knows little of the
    /// loss, no step may stretch a matrix by more than about e. A longer one could jump into a
    /// region where the matrix is large and its digits are lost, and is dear to bring back to the set.
    pub fn longest(&self, position: &Position, plain: &[f64]) -> f64 {
        position.longest(plain, |index| !self.predicts(index))
    }

    /// Renews each frame whose relative error is above the limit. Returns the position in its fresh
    /// units if any was renewed, since the whitened coordinates have then changed.
    pub fn renew(&mut self, position: &Position, limit: f64) -> Option<Position> {
        let mut renewed = None;
        for (index, (block, point)) in self.blocks.iter_mut().zip(&position.points).enumerate() {
            let (Block::TwoSided { frame, extent, .. }, Point::Symplectic(point)) = (block, point)
            else {
                continue;
            };
            if frame.staleness(point) > limit
                && let Some(fresh) = Frame::at(point)
            {
                *frame = fresh;
                *extent = extent_of(point);
                renewed.get_or_insert_with(|| position.clone()).points[index] =
                    Point::Symplectic(point.rebalanced());
            }
        }
        renewed
    }

    /// A checkpoint holds no learned metric: the objectives of configs all have their own.
    pub fn exchange(&mut self, archive: &mut Archive<'_>, position: &Position) {
        for (index, (block, point)) in self.blocks.iter_mut().zip(&position.points).enumerate() {
            archive.within(&format!("metric.{index}"), |archive| {
                let mut source = match block {
                    Block::Natural { .. } => 0,
                    Block::TwoSided { source: Source::Own, .. } => 1,
                    Block::TwoSided { .. } => 2,
                };
                archive.count("source", &mut source);
                if archive.is_loading() {
                    let frame = Frame::identity(point.value().ncols());
                    *block = match source {
                        0 => Block::Natural { weight: 1.0 },
                        1 => Block::TwoSided { frame, source: Source::Own, extent: 1.0 },
                        _ => Block::TwoSided { frame, source: Source::Fixed, extent: 1.0 },
                    };
                }
                block.exchange(archive);
            });
        }
    }
}

impl Coordinates for Preconditioner {
    fn whiten(&self, position: &Position, gradient: &mut [f64]) {
        for (block, point, range) in self.parts(position) {
            match block {
                Block::Natural { weight } => scale(point, *weight, &mut gradient[range]),
                Block::TwoSided { frame, .. } => frame.gradient(&mut gradient[range]),
            }
        }
    }

    fn plain(&self, position: &Position, step: &[f64]) -> Vec<f64> {
        let mut plain = step.to_vec();
        for (block, point, range) in self.parts(position) {
            match block {
                Block::Natural { weight } => scale(point, *weight, &mut plain[range]),
                Block::TwoSided { frame, .. } => frame.step(&mut plain[range]),
            }
        }
        plain
    }
}

fn scale(point: &Point, weight: f64, coordinates: &mut [f64]) {
    point.apply_scales(coordinates, 1);
    if weight != 1.0 {
        coordinates.iter_mut().for_each(|entry| *entry *= weight);
    }
}

/// The point under this metric, and its block. Nothing where the metric is singular there.
pub(crate) fn adopt(point: &Symplectic, metric: Metric, source: Source) -> Option<(Point, Block)> {
    let point = point.with_metric(metric)?;
    let block = Block::two_sided(&point, source)?;
    Some((Point::Symplectic(point), block))
}

#[cfg(test)]
mod tests {
    use symparam_core::{Random, columns};

    use super::*;

    #[test]
    fn a_whitened_step_is_as_long_as_the_metric_says_in_any_units() {
        let mut random = Random::new(0);
        for k in [4, 2] {
            let graded = |n: usize| (0..n).map(|i| 1e-2_f64.powi(i as i32 % 4)).collect::<Vec<_>>();
            let metric = Metric::default()
                .with_left_diagonal(&graded(8))
                .with_right_diagonal(&graded(2 * k));
            let point = Symplectic::new(columns::sample(4, k, &mut random)).unwrap();
            let (point, block) = adopt(&point, metric.clone(), Source::Own).unwrap();
            let (position, whitening) = (
                Position { points: vec![point] },
                Preconditioner { blocks: vec![block], weights: vec![None], is_rough: false },
            );

            let mut gradient = position.pull(&[random.gaussian(8, 2 * k)]);
            whitening.whiten(&position, &mut gradient);
            let mut step = gradient.clone();
            whitening.precondition(&position, &mut [&mut step]);
            let change = position.points[0].push(&whitening.plain(&position, &step));
            for square in [whitening.square(&position, &step), dot(&step, &gradient)] {
                assert!((square / (2.0 * metric.square(change.as_ref())) - 1.0).abs() < 1e-4);
            }
        }
    }
}
