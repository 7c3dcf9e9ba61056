//! What a run has learned of its loss, for a later run on a similar one.

use faer::{Mat, MatRef};
use symparam_core::Random;
use symparam_losses::{Metric, entries};

use super::fit::Weights;
use super::learning::{Lesson, RELEARN, SLOW, still_predicts};
use super::{Block, Frame, Preconditioner, Source};
use crate::archive::{Archive, Entries};
use crate::loss::{Evaluation, Task};
use crate::space::{Point, Position};

/// A number below this share of its scale says nothing of its unit.
const NEAR_ZERO: f64 = 1e-3;

/// What is kept of one variable.
#[derive(Debug, Clone)]
struct Part {
    shape: (usize, usize),
    /// Those of its coordinates.
    scales: Vec<f64>,
    block: Block,
    /// The sides of a block that has two.
    metric: Metric,
    weights: Option<Weights>,
}

/// The scales, the metric and the inverse Hessian at the end of a run.
#[derive(Debug, Clone, Default)]
pub struct Memory {
    parts: Vec<Part>,
    is_rough: bool,
    /// Whether the metric was learned from the loss, and is worth taking up.
    is_learned: bool,
    /// BFGS's, in the whitened coordinates of that metric.
    inverse: Option<Mat<f64>>,
}

impl Memory {
    /// The scales alone.
    pub(crate) fn of_scales(position: &Position) -> Self {
        let scales = position.scales();
        let part = |(point, range): (&Point, std::ops::Range<usize>)| Part {
            shape: point.value().shape(),
            scales: scales[range].to_vec(),
            block: Block::Natural { weight: 1.0 },
            metric: Metric::default(),
            weights: None,
        };
        Self { parts: position.parts().map(part).collect(), ..Self::default() }
    }

    /// A metric that the loss names is not kept, since the next loss names its own. Nor is that of a
    /// square matrix by itself, which two probes learn anew and better.
    pub(crate) fn of(
        position: &Position,
        metric: &Preconditioner,
        inverse: Option<&Mat<f64>>,
    ) -> Self {
        let mut memory = Self::of_scales(position);
        let has_own = (0..position.points.len()).any(|index| metric.has(index, Source::Own));
        let is_dear = |(index, point): (usize, &Point)| {
            metric.has(index, Source::Learned) && point.value().nrows() > point.value().ncols()
        };
        if has_own || !(inverse.is_some() || position.points.iter().enumerate().any(is_dear)) {
            return memory;
        }
        for (index, (part, point)) in memory.parts.iter_mut().zip(&position.points).enumerate() {
            (part.block, part.weights) =
                (metric.blocks[index].clone(), metric.weights[index].clone());
            if let (Block::TwoSided { .. }, Point::Symplectic(point)) = (&part.block, point) {
                part.metric = point.metric.clone();
            }
        }
        Self { is_rough: metric.is_rough, is_learned: true, inverse: inverse.cloned(), ..memory }
    }

    /// The sizes of the free numbers at this place: their own, but for those that have come next to zero.
    pub(crate) fn sizes(&self, index: usize, x: MatRef<'_, f64>) -> Option<Vec<f64>> {
        let count = x.nrows() * x.ncols();
        let part = self
            .parts
            .get(index)
            .filter(|own| (own.shape, own.scales.len()) == (x.shape(), count))?;
        let size =
            |(x, &scale): (f64, &f64)| if x.abs() < NEAR_ZERO * scale { scale } else { x.abs() };
        Some(entries(x).zip(&part.scales).map(size).collect())
    }

    /// The metric at a new start, and the inverse Hessian in its coordinates. Nothing for other variables,
    /// or where a two-sided metric fails to predict a probe.
    pub(crate) fn recall(
        &self,
        task: &Task<'_>,
        start: &Position,
        here: &Evaluation,
        random: &mut Random,
    ) -> Option<(Lesson, Option<Mat<f64>>)> {
        (self.is_learned && self.parts.len() == start.points.len()).then_some(())?;
        let (mut position, mut ratios) = (start.clone(), start.scales());
        for (index, (part, (point, range))) in self.parts.iter().zip(start.parts()).enumerate() {
            let has_own = task.loss.metric(index, point.value().as_ref()).is_some();
            (!has_own && part.shape == point.value().shape() && part.scales.len() == range.len())
                .then_some(())?;
            match (&part.block, point) {
                (Block::Natural { .. }, _) => {
                    let pairs = ratios[range].iter_mut().zip(&part.scales);
                    pairs.for_each(|(now, then)| *now = then / *now);
                }
                (_, Point::Symplectic(point)) if task.takes_two_sided_metrics() => {
                    position.points[index] =
                        Point::Symplectic(point.with_metric(part.metric.clone())?);
                    ratios[range].fill(1.0);
                }
                _ => return None,
            }
        }
        let metric = Preconditioner {
            blocks: self.parts.iter().map(|part| part.block.clone()).collect(),
            weights: self.parts.iter().map(|part| part.weights.clone()).collect(),
            is_rough: self.is_rough,
        };
        // BFGS has made up for what the metric misses, and is tested on its first step.
        (self.inverse.is_some() || still_predicts(task, &position, here, &metric, random))
            .then_some(())?;
        let rescaled = |inverse: &Mat<f64>| {
            Mat::from_fn(ratios.len(), ratios.len(), |i, j| ratios[i] * inverse[(i, j)] * ratios[j])
        };
        let retry = if metric.has_learned() { RELEARN } else { SLOW };
        Some((
            Lesson { position, metric, variation: None, retry },
            self.inverse.as_ref().map(rescaled),
        ))
    }

    /// As named numbers, which can be stored.
    pub fn to_entries(&self) -> Entries {
        let mut stored = Entries::new();
        let mut sink = |name: &str, values: &[f64]| _ = stored.insert(name.into(), values.into());
        self.clone().exchange(&mut Archive::saving(&mut sink), usize::MAX);
        stored
    }

    /// From those. It is empty if they are not whole: a run can do without.
    pub fn from_entries(stored: &Entries) -> Self {
        let (mut memory, mut archive) = (Self::default(), Archive::loading(stored));
        memory.exchange(&mut archive, stored.len());
        if archive.finish().is_ok() { memory } else { Self::default() }
    }

    fn exchange(&mut self, archive: &mut Archive<'_>, most: usize) {
        let mut count = self.parts.len();
        archive.count("variables", &mut count);
        let blank = Part {
            shape: (0, 0),
            scales: Vec::new(),
            block: Block::Natural { weight: 1.0 },
            metric: Metric::default(),
            weights: None,
        };
        self.parts.resize(count.min(most), blank);
        for (index, part) in self.parts.iter_mut().enumerate() {
            archive.within(&index.to_string(), |archive| part.exchange(archive));
        }
        archive.flag("is_rough", &mut self.is_rough);
        archive.flag("is_learned", &mut self.is_learned);
        let dimension = self.parts.iter().map(|part| part.scales.len()).sum();
        archive.square("inverse", &mut self.inverse, dimension);
    }
}

/// Exchanges a matrix with these rows, or none.
fn exchange_rows(
    archive: &mut Archive<'_>,
    name: &str,
    matrix: &mut Option<Mat<f64>>,
    rows: usize,
) {
    let mut values: Vec<f64> = matrix.iter().flat_map(|own| entries(own.as_ref())).collect();
    archive.vector(name, &mut values);
    let columns = values.len().checked_div(rows).filter(|&columns| columns > 0);
    *matrix = columns.map(|count| {
        MatRef::from_column_major_slice(&values[..rows * count], rows, count).to_owned()
    });
}

impl Part {
    fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.count("rows", &mut self.shape.0);
        archive.count("columns", &mut self.shape.1);
        archive.vector("scales", &mut self.scales);
        let ((rows, columns), mut has_sides) =
            (self.shape, matches!(self.block, Block::TwoSided { .. }));
        archive.flag("has_sides", &mut has_sides);
        if has_sides && archive.is_loading() {
            let frame = Frame::identity(columns);
            self.block = Block::TwoSided { frame, source: Source::Learned, extent: 1.0 };
        }
        self.block.exchange(archive);
        let ([mut left, mut right], mut weights) =
            (self.metric.roots(), self.weights.take().map(|own| own.0));
        exchange_rows(archive, "left", &mut left, rows);
        exchange_rows(archive, "right", &mut right, columns);
        exchange_rows(archive, "weights", &mut weights, rows);
        (self.metric, self.weights) = (Metric::of_roots([left, right]), weights.map(Weights));
    }
}
