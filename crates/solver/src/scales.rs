//! The scale of each free number: the length over which it changes the loss by about as much as the
//! others do.
//!
//! A number's own size is the first guess, and is kept unless a probe shows it to be far off. That is
//! so for a number that starts at or next to zero, and for a narrow minimum far from zero.

use symparam_core::Random;

use crate::iterate::Iterate;
use crate::loss::Task;
use crate::space::{Point, Position, Way};

/// A number keeps its scale while its effect is within this factor of the loss's size.
const BAND: f64 = 1e3;
/// The relative steps that probe the scales which may be too long, and those which may be too short.
const STEPS: (f64, f64) = (1e-6, 1e-2);
/// The most probes of either kind. Each corrects at least one factor of `BAND`.
const PROBES: usize = 8;
/// No scale is below this share of its number, so that a probe still moves it by many roundings.
const FINEST: f64 = 1e3 * f64::EPSILON / STEPS.0;

/// Gives the numbers of each variable the scale of its largest, where their slopes allow that. An entry
/// that is small by chance would otherwise hardly move.
pub(crate) fn pool(here: &Iterate) -> Position {
    let position = &here.position;
    let (gradient, mut scales) = (position.pull(&here.evaluation.gradients), position.scales());
    for (point, range) in position.parts() {
        let Point::Free(free) = point else { continue };
        let is_zero = |at: usize| free.number(at - range.start) == 0.0;
        let largest = |size: &dyn Fn(usize) -> f64| {
            range.clone().filter(|&at| !is_zero(at)).map(size).fold(0.0, f64::max)
        };
        let (common, effect) =
            (largest(&|at| scales[at]), largest(&|at| scales[at] * gradient[at].abs()));
        // Numbers that only constraints depend on have no slopes that could allow it.
        let has_slopes = gradient[range.clone()].iter().any(|&slope| slope != 0.0);
        for at in range.clone().filter(|_| common > 0.0 && has_slopes) {
            let share = common * gradient[at].abs() / effect;
            // The 1 that a zero has for its scale is kept if its slope speaks for that.
            let is_weak = common < scales[at] && (f64::MIN_POSITIVE..1.0 / BAND).contains(&share);
            if !(share > BAND.sqrt() || is_weak || scales[at] < STEPS.0 * common) {
                scales[at] = common;
            }
        }
    }
    rescaled(position, &scales)
}

/// The lower median of the values that are not zero.
pub(crate) fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.filter(|value| value.is_normal()).collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(0.0)
}

struct Prober<'a, 't> {
    task: &'a Task<'t>,
    here: &'a Iterate,
    /// The coordinates of the free numbers. The other lists have an entry for every coordinate.
    numbers: Vec<usize>,
    sizes: Vec<f64>,
    signs: Vec<f64>,
    gradient: Vec<f64>,
    scales: Vec<f64>,
}

impl Prober<'_, '_> {
    /// The change of the loss over a number's scale, to first order.
    fn slope(&self, at: usize) -> f64 {
        self.scales[at] * self.gradient[at].abs()
    }

    /// The same to second order, for each coordinate, when these numbers move by a share of their scales.
    fn curvatures(&self, moved: &[usize], share: f64) -> Option<Vec<f64>> {
        let mut step = vec![0.0; self.scales.len()];
        moved.iter().for_each(|&at| step[at] = self.signs[at] * self.scales[at]);
        let there = self.here.position.retract(&step, share, Way::PLAIN)?;
        let found = self.task.evaluate(&there);
        let changes =
            there.pull(&found.gradients).into_iter().zip(&self.gradient).zip(&self.scales);
        let curvatures: Vec<f64> =
            changes.map(|((a, b), scale)| scale * (a - b).abs() / share).collect();
        (found.loss.is_finite() && curvatures.iter().all(|curvature| curvature.is_finite()))
            .then_some(curvatures)
    }

    /// The size of the loss: its value, what a Newton step in one number would gain, or a number's
    /// typical effect if the run has gained that much.
    fn size(&self, curvatures: &[f64], gained: f64) -> f64 {
        let effect = |&at: &usize| self.slope(at).max(curvatures[at]);
        let gains = self.numbers.iter().map(|at| self.slope(*at) / effect(at) * self.slope(*at));
        let typical = median(self.numbers.iter().map(effect));
        self.here.loss().abs().max(median(gains)).max(typical.min(gained))
    }

    /// Shortens the scales that are far too long, the worst first, since those swamp the others' probes.
    /// Returns the curvatures at the end.
    fn shorten(&mut self, gained: f64) -> Option<Vec<f64>> {
        let (mut open, mut curvatures) =
            (self.numbers.clone(), self.curvatures(&self.numbers, STEPS.0));
        for _ in 0..PROBES {
            let before = self.scales.clone();
            let Some(seen) = curvatures else {
                // The loss is undefined there. A scale beyond the number's size is the likely cause.
                open.retain(|&at| before[at] > self.sizes[at]);
                open.iter().for_each(|&at| self.scales[at] = self.sizes[at].max(before[at] / BAND));
                curvatures = self.curvatures(open.first().and(Some(&self.numbers))?, STEPS.0);
                continue;
            };
            let size = self.size(&seen, gained);
            open.retain(|&at| before[at] > FINEST * self.sizes[at] && seen[at] > BAND * size);
            let worst = open.iter().map(|&at| seen[at]).fold(0.0, f64::max);
            if open.is_empty() || size == 0.0 {
                return Some(seen);
            }
            let tier: Vec<usize> =
                open.iter().copied().filter(|&at| seen[at] >= worst / BAND).collect();
            for &at in &tier {
                self.scales[at] =
                    (before[at] * (size / seen[at]).sqrt()).max(FINEST * self.sizes[at]);
            }
            let mut now = self.curvatures(&self.numbers, STEPS.0)?;
            let mut is_closed = vec![false; before.len()];
            for at in tier {
                // A curvature falls with the square of the scale. A kink or noise falls slower, or vanishes.
                let ratio = self.scales[at] / before[at];
                let least = seen[at] * ratio * ratio / BAND.sqrt();
                if !(least..0.1 * seen[at] * ratio).contains(&now[at]) {
                    let jump = self.gradient[at].abs().max(STEPS.0 * seen[at] / before[at]);
                    // A higher power falls faster, and its jump says nothing of the loss nearby.
                    let nearby =
                        (size / self.slope(at)).min((size / now[at]).sqrt()) * self.scales[at];
                    let is_steep = now[at] < least && nearby < STEPS.0 * before[at];
                    let length = if is_steep { nearby.max(size / jump) } else { size / jump };
                    self.scales[at] = before[at].min(self.sizes[at].max(length));
                    now[at] = size;
                    is_closed[at] = true;
                }
            }
            open.retain(|&at| !is_closed[at]);
            curvatures = Some(now);
        }
        curvatures
    }

    /// The most by which a scale may grow before its number passes its bounds or dominates a constraint.
    fn limits(&self) -> Vec<f64> {
        let (position, mut limits) = (&self.here.position, vec![f64::INFINITY; self.scales.len()]);
        for (at, free, place) in position.numbers() {
            let (low, high) = free.limits(place);
            limits[at] = (high - low) / self.scales[at];
        }
        for row in self.here.evaluation.constraints.iter().flat_map(|rows| &rows.gradients) {
            let terms: Vec<f64> = position
                .pull(row)
                .iter()
                .zip(&self.scales)
                .map(|(slope, scale)| scale * slope.abs())
                .collect();
            let largest = terms.iter().copied().fold(0.0, f64::max);
            limits
                .iter_mut()
                .zip(terms)
                .for_each(|(limit, term)| *limit = limit.min(largest / term));
        }
        limits
    }

    /// Lengthens the scales that are far too short, as far as their slopes hold. On a plateau they do not.
    fn lengthen(&mut self, curvatures: &[f64], size: f64) {
        let mut weak = self.numbers.clone();
        weak.retain(|&at| curvatures[at] < size / BAND);
        for _ in 0..PROBES {
            let limits = self.limits();
            weak.retain(|&at| {
                self.slope(at).is_normal()
                    && self.slope(at) < size / BAND
                    && limits[at] > BAND.sqrt()
            });
            let Some(curvatures) = weak.first().and_then(|_| self.curvatures(&weak, STEPS.1))
            else {
                return;
            };
            let mut has_grown = false;
            for &at in &weak {
                let factor =
                    (size / self.slope(at)).min(self.slope(at) / curvatures[at]).min(limits[at]);
                if factor > BAND.sqrt() {
                    self.scales[at] *= factor.min(BAND * BAND);
                    has_grown = true;
                }
            }
            if !has_grown {
                return;
            }
        }
    }

    /// The same for numbers that have next to no effect, as far as their curvatures hold. What an earlier
    /// run has left of a zero, such as 1e-17, has no slope beyond its own size, and says nothing of its unit.
    fn lengthen_stationary(&mut self, mut curvatures: Vec<f64>, size: f64) {
        let mut weak = self.numbers.clone();
        weak.retain(|&at| {
            curvatures[at] > 0.0 && self.slope(at).max(curvatures[at]) < size / (BAND * BAND)
        });
        // A probe that is longer than its number must not change the sign of that.
        for (at, free, place) in self.here.position.numbers() {
            if free.number(place) != 0.0 {
                self.signs[at] = free.number(place).signum();
            }
        }
        let mut most = BAND;
        for _ in 0..PROBES {
            let (before, limits) = (self.scales.clone(), self.limits());
            let factor = |at: usize| (size / curvatures[at]).sqrt().min(limits[at]).min(most);
            weak.retain(|&at| factor(at) > BAND.sqrt());
            if weak.is_empty() {
                return;
            }
            weak.iter().for_each(|&at| self.scales[at] *= factor(at));
            let now = self.curvatures(&weak, STEPS.1).unwrap_or(vec![f64::NAN; before.len()]);
            let holds = |at: usize| {
                let share = now[at] / curvatures[at] / factor(at).powi(2);
                share > BAND.sqrt().recip() && (share < BAND.sqrt() || now[at] < size / BAND)
            };
            weak.extract_if(.., |at| !holds(*at)).for_each(|at| self.scales[at] = before[at]);
            (curvatures, most) = (now, most * BAND);
        }
    }
}

/// The position of an iterate, with scales that suit the loss there. `gained` is by how much the run
/// has lowered the loss so far. It costs one evaluation where the guesses hold, and none without free numbers.
pub(crate) fn equilibrate(
    task: &Task<'_>,
    here: &Iterate,
    gained: f64,
    random: &mut Random,
) -> Position {
    let position = &here.position;
    let numbers: Vec<usize> = position.numbers().map(|(at, ..)| at).collect();
    if numbers.is_empty() {
        return position.clone();
    }
    let mut sizes = vec![0.0; position.dimension()];
    position.numbers().for_each(|(at, free, place)| sizes[at] = free.number(place).abs());
    let signs = position.scatter(random).iter().map(|entry| entry.signum()).collect();
    let (gradient, mut scales) = (position.pull(&here.evaluation.gradients), position.scales());
    // A step shorter than the interval of a difference shows nothing but rounding.
    if let Some(intervals) = task.loss.intervals(position) {
        numbers.iter().for_each(|&at| scales[at] = scales[at].max(intervals[at]));
    }
    let mut prober = Prober { task, here, numbers, sizes, signs, gradient, scales };
    if let Some(curvatures) = prober.shorten(gained) {
        let (size, before) = (prober.size(&curvatures, gained), prober.scales.clone());
        prober.lengthen(&curvatures, size);
        let growths = prober.scales.iter().zip(before).map(|(now, then)| (now / then).powi(2));
        let curvatures = growths.zip(curvatures).map(|(growth, own)| growth * own).collect();
        prober.lengthen_stationary(curvatures, size);
    }
    rescaled(position, &prober.scales)
}

/// The position with these scales. A number whose start was far too small has not run off once it
/// reaches its scale, so that becomes its typical size.
fn rescaled(position: &Position, scales: &[f64]) -> Position {
    let mut scaled = position.with_scales(scales);
    for pair in scaled.points.iter_mut().zip(&position.points) {
        if let (Point::Free(now), Point::Free(then)) = pair {
            let grown = |at: usize| {
                if now.scales[at] > then.scales[at] { now.scales[at] } else { then.typical[at] }
            };
            now.typical = (0..then.dimension()).map(grown).collect();
        }
    }
    scaled
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::loss::tests::{numbers, task};

    fn scales(loss: impl Fn(&[f64]) -> (f64, Vec<f64>) + 'static, start: &[f64]) -> Vec<f64> {
        let task = task(loss);
        let here = Iterate::start(&task, numbers(start), 0).ok().unwrap();
        equilibrate(&task, &here, 0.0, &mut Random::new(0)).scales()
    }

    #[test]
    fn numbers_that_start_at_zero_get_their_units() {
        let units = [1e-9, 1e-4, 1.0, 1e5, 1e9];
        let chain = move |x: &[f64]| {
            let y: Vec<f64> = x.iter().zip(units).map(|(x, unit)| x / unit - 1.0).collect();
            let sum: f64 = y.iter().sum();
            let gradient = y.iter().zip(units).map(|(y, unit)| 2.0 * (y + sum) / unit).collect();
            (sum * sum + y.iter().map(|y| y * y).sum::<f64>(), gradient)
        };
        for (scale, unit) in scales(chain, &[0.0; 5]).into_iter().zip(units) {
            assert!((1e-3..1e3).contains(&(scale / unit)), "{scale:e} for {unit:e}");
        }
    }

    #[test]
    fn what_is_left_of_a_zero_gets_its_unit() {
        for (unit, share) in [(1.0, 1e-5), (1e-9, -1e-17), (1e6, 1e-60), (1e9, 0.0), (1e-12, 0.0)] {
            let well = move |x: &[f64]| {
                let y = x[0] / unit;
                ((y * y - 1.0).powi(2), vec![4.0 * y * (y * y - 1.0) / unit])
            };
            let found = scales(well, &[share * unit])[0] / unit;
            assert!((1e-2..1e2).contains(&found), "{found:e} from {share:e}");
        }
    }

    #[test]
    fn a_kink_and_a_plateau_leave_a_number_its_own_size() {
        let kinks = |x: &[f64]| {
            (1.0 + (x[0] - 2.0).abs(), vec![if x[0] == 2.0 { 0.0 } else { (x[0] - 2.0).signum() }])
        };
        assert_eq!(scales(kinks, &[2.0]), [2.0]);
        assert_eq!(scales(|x| (1.0 + (-x[0]).exp(), vec![-(-x[0]).exp()]), &[50.0]), [50.0]);
    }
}
