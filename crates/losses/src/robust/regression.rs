//! A transfer map from measured pairs of which some outputs are wrong.

use faer::{Accum, Mat, MatMut, MatRef, Scale, unzip, zip};
use symparam_core::linalg::{gemm, product};

use super::Robust;
use crate::{Metric, Objective, Regression, Result, entries};

/// For the start, residuals are clipped at this many times their median size: 1.35 standard deviations.
const CLIP: f64 = 2.0;
/// That is repeated so often at most, while some limit falls below this share of the last.
const CLIPPING: (usize, f64) = (50, 0.9);
/// Enough doublings or halvings to lead from any number to any other.
const BRACKETS: usize = 2200;

/// The robust cost of each entry of H·X − Y, summed; with an offset, that of H·X + b − Y for the best b.
#[derive(Debug, Clone)]
pub struct RobustRegression {
    /// X and Y, less their centres.
    inputs: Mat<f64>,
    outputs: Mat<f64>,
    /// Those, where there is an offset.
    centres: Option<[Mat<f64>; 2]>,
    robust: Robust,
    cleaned: Regression,
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// The b for which the values less b cost least, downhill from their median. Newton's steps find the
/// root of the slope, and bisection keeps them in its bracket.
fn location(robust: Robust, values: &[f64]) -> f64 {
    let sum = |term: fn(Robust, f64) -> f64, b: f64| {
        values.iter().map(|value| term(robust, b - value)).sum::<f64>()
    };
    let (mut b, mut reach) = (median(values.iter().copied()), robust.scale);
    let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
    for _ in 0..BRACKETS {
        let slope = sum(Robust::influence, b);
        *(if slope > 0.0 { &mut high } else { &mut low }) = b;
        let newton = b - slope / sum(Robust::curvature, b).max(0.0);
        if slope == 0.0 || slope.is_nan() || (newton - b).abs() <= f64::EPSILON * robust.scale {
            break;
        }
        let next = match (high - low).is_finite() {
            true if low < newton && newton < high => newton,
            true => 0.5 * (low + high),
            false => newton.clamp(b - reach, b + reach),
        };
        if next == low || next == high {
            break;
        }
        (b, reach) = (next, 2.0 * reach);
    }
    b
}

/// The regression on outputs whose large residuals are clipped: Huber's modified residuals (1981). The
/// limits follow the scatter, so that the first fit may be far off.
fn cleaned(
    [inputs, outputs]: [MatRef<'_, f64>; 2],
    offset: bool,
    robust: Robust,
) -> Result<Regression> {
    let mut pairs = Regression::build(inputs, outputs, offset)?;
    let mut limits = vec![f64::INFINITY; outputs.nrows()];
    for _ in 0..CLIPPING.0 {
        let Some(map) = pairs.unconstrained() else { break };
        let (mut fitted, b) = (product(map.as_ref(), inputs), pairs.offset(map.as_ref()));
        let mut has_fallen = false;
        for (i, limit) in limits.iter_mut().enumerate() {
            let b = b.as_ref().map_or(0.0, |b| b[(i, 0)]);
            let misses: Vec<f64> =
                (0..outputs.ncols()).map(|j| outputs[(i, j)] - fitted[(i, j)] - b).collect();
            let now = robust.scale.max(CLIP * median(misses.iter().map(|miss| miss.abs())));
            has_fallen |= now < CLIPPING.1 * *limit;
            *limit = now;
            for (j, miss) in misses.into_iter().enumerate() {
                fitted[(i, j)] += b + miss.clamp(-now, now);
            }
        }
        pairs = Regression::build(inputs, fitted.as_ref(), offset)?;
        if !has_fallen {
            break;
        }
    }
    Ok(pairs)
}

impl RobustRegression {
    /// For 2d×N inputs and outputs, one pair in each column. The loss's scale is in the outputs' unit.
    ///
    /// # Errors
    /// Those of [`Regression::new`].
    pub fn new(inputs: MatRef<'_, f64>, outputs: MatRef<'_, f64>, robust: Robust) -> Result<Self> {
        let cleaned = cleaned([inputs, outputs], false, robust)?;
        let (inputs, outputs) = (inputs.to_owned(), outputs.to_owned());
        Ok(Self { inputs, outputs, centres: None, robust, cleaned })
    }

    /// The same with the best offset for each H.
    ///
    /// # Errors
    /// Those of [`Regression::new`].
    pub fn with_offset(
        inputs: MatRef<'_, f64>,
        outputs: MatRef<'_, f64>,
        robust: Robust,
    ) -> Result<Self> {
        let cleaned = cleaned([inputs, outputs], true, robust)?;
        let centres = [inputs, outputs]
            .map(|a| Mat::from_fn(a.nrows(), 1, |i, _| median(a.row(i).iter().copied())));
        let [inputs, outputs] =
            [(inputs, &centres[0]), (outputs, &centres[1])].map(|(a, centre)| {
                Mat::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)] - centre[(i, 0)])
            });
        Ok(Self { inputs, outputs, centres: Some(centres), robust, cleaned })
    }

    /// The residuals, and the offset between the centred pairs.
    fn fit(&self, h: MatRef<'_, f64>) -> [Mat<f64>; 2] {
        let gaps = &self.outputs - product(h, self.inputs.as_ref());
        let b = Mat::from_fn(gaps.nrows(), 1, |i, _| match self.centres {
            Some(_) => location(self.robust, &gaps.row(i).iter().copied().collect::<Vec<_>>()),
            None => 0.0,
        });
        [Mat::from_fn(gaps.nrows(), gaps.ncols(), |i, j| b[(i, 0)] - gaps[(i, j)]), b]
    }

    /// The residuals H·X + b − Y, for a 2d×2d H.
    pub fn misses(&self, h: MatRef<'_, f64>) -> Mat<f64> {
        let [misses, _] = self.fit(h);
        misses
    }

    /// The best b for this 2d×2d H, as a column, where the objective has an offset.
    pub fn offset(&self, h: MatRef<'_, f64>) -> Option<Mat<f64>> {
        let [x, y] = self.centres.as_ref().filter(|[x, _]| h.shape() == (x.nrows(), x.nrows()))?;
        Some(&self.fit(h)[1] + y - h * x)
    }

    /// The plain regression on the same inputs, and on outputs whose large residuals are clipped.
    #[doc(hidden)]
    pub fn cleaned(&self) -> &Regression {
        &self.cleaned
    }

    /// What the errors of a fit follow from (Huber, 1981): the covariance of a pair's ψ, and the
    /// mean ψ′ of each coordinate. Nothing where a map could fit all pairs.
    #[doc(hidden)]
    pub fn noise(&self, h: MatRef<'_, f64>) -> Option<(Mat<f64>, Vec<f64>)> {
        let freedom = Some(self.cleaned.freedom() as f64).filter(|&freedom| freedom > 0.0)?;
        let misses = self.misses(h);
        let influences = zip!(&misses).map(|unzip!(miss)| self.robust.influence(*miss));
        // The fit has drawn some residuals of each coordinate to zero, where ψ′ is 1.
        let fitted = self.d() as f64 + 0.5 + f64::from(self.centres.is_some());
        let slope = |row: faer::RowRef<'_, f64>| {
            let sum: f64 = row.iter().map(|miss| self.robust.curvature(*miss)).sum();
            let mean = sum / misses.ncols() as f64;
            (mean * sum / (sum + fitted * (1.0 - mean))).max(0.0)
        };
        let covariance =
            product(influences.as_ref(), influences.transpose()) * Scale(freedom.recip());
        Some((covariance, misses.row_iter().map(slope).collect()))
    }
}

impl Objective for RobustRegression {
    fn d(&self) -> usize {
        self.inputs.nrows() / 2
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        let misses = self.misses(h);
        let influences = zip!(&misses).map(|unzip!(miss)| self.robust.influence(*miss));
        gemm(gradient, Accum::Replace, influences.as_ref(), self.inputs.transpose(), 2.0);
        entries(misses.as_ref()).map(|miss| self.robust.cost(miss)).sum()
    }

    fn start(&self) -> Option<Mat<f64>> {
        self.cleaned.start()
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    /// That of the inputs, and the mean weight of each coordinate.
    fn metric(&self, h: MatRef<'_, f64>) -> Option<Metric> {
        let mean = |row: faer::RowRef<'_, f64>| {
            row.iter().map(|miss| self.robust.weight(*miss)).sum::<f64>() / row.ncols() as f64
        };
        let weights: Vec<f64> = self.misses(h).row_iter().map(mean).collect();
        Some(self.cleaned.inputs_metric().with_left_diagonal(&weights))
    }
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;

    use super::*;
    use crate::gradient_error;
    use crate::robust::tests::all;

    /// Pairs of a map about an orbit, of which a tenth of the outputs are far off.
    fn spiked(h: &Mat<f64>, orbit: f64, random: &mut Random) -> [Mat<f64>; 2] {
        let inputs = random.gaussian(4, 100);
        let mut outputs = h * &inputs + random.gaussian(4, 100) * Scale(1e-6);
        zip!(&mut outputs).for_each(|unzip!(entry)| {
            *entry += orbit + if random.uniform() < 0.1 { 1e3 * random.normal() } else { 0.0 }
        });
        [inputs, outputs]
    }

    #[test]
    fn the_gradient_is_right_with_the_offset_left_free() {
        let mut random = Random::new(0);
        let (x, y) = (random.gaussian(4, 30), random.gaussian(4, 30));
        for robust in all(0.7) {
            for build in [RobustRegression::new, RobustRegression::with_offset] {
                let loss = build(x.as_ref(), y.as_ref(), robust).unwrap();
                assert!(gradient_error(&loss, random.gaussian(4, 4).as_ref(), 0) < 1e-6);
            }
        }
    }

    #[test]
    fn the_start_and_the_offset_ignore_spikes_of_any_size() {
        let mut random = Random::new(1);
        let h = random.symplectic(2, 1.0);
        let [x, y] = spiked(&h, 50.0, &mut random);
        for robust in all(1e-6) {
            let loss = RobustRegression::with_offset(x.as_ref(), y.as_ref(), robust).unwrap();
            assert!((loss.start().unwrap() - &h).norm_max() < 1e-5);
            let offset = loss.offset(h.as_ref()).unwrap();
            assert!(entries(offset.as_ref()).all(|b| (b - 50.0).abs() < 1e-6));
        }
    }
}
