//! The derivative along one direction by central differences, with an estimate of its error.
//!
//! No one interval serves all directions of a fit. Over many turns of a ring, a change of the tune must
//! be thousands of times shorter than one of β. So each direction gets a ladder of intervals, as in
//! Ridders' method: two rungs agree where neither noise nor truncation matters.

use std::collections::BTreeMap;
use std::ops::Range;

use symparam_core::linalg::norm;

use crate::noise::Values;
use crate::space::{Point, Position, Tangents, Way};

/// Each rung is this many times as long as the one below.
const RUNG: f64 = 4.0;
/// The most rungs that are tried on either side of the first.
const MOST_RUNGS: i32 = 24;
/// A derivative with this relative error is good enough for an error bar.
pub(super) const GOOD: f64 = 1e-5;
/// One with this is still better than any other whose relative error is larger.
const USABLE: f64 = 1e-2;
/// A difference up to this many times its estimated error may be that error.
pub(super) const MARGIN: f64 = 10.0;

/// Some derivatives, and the norm of their error.
#[derive(Debug, Clone)]
pub(super) struct Slope {
    pub values: Vec<f64>,
    pub error: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Length {
    Good,
    /// Noise explains the error.
    Short,
    /// Truncation does, or a jump, or the function is undefined there.
    Long,
}

/// The multiple of a direction at which one of its weights first has the size of its limit.
pub(super) fn multiple_within(weights: &[f64], limits: &[f64]) -> f64 {
    weights
        .iter()
        .zip(limits)
        .map(|(weight, limit)| limit / weight.abs())
        .fold(f64::INFINITY, f64::min)
}

/// Three points: `length` times the weights back, the middle, and as far ahead. The middle is the
/// position itself, but for numbers that have to slide away from a bound.
pub(super) fn points(tangents: &Tangents, weights: &[f64], length: f64) -> [Option<Position>; 3] {
    let half: Vec<f64> = weights.iter().map(|weight| length * weight).collect();
    let mut middle = vec![0.0; half.len()];
    for (point, vectors, _) in tangents.parts() {
        let Point::Free(free) = point else { continue };
        for (place, at) in vectors.enumerate() {
            let (x, (low, high), room) = (free.number(place), free.limits(place), half[at].abs());
            middle[at] = 0.0_f64.max(low - x + room).min(high - x - room);
        }
    }
    [-1.0, 0.0, 1.0].map(|side| {
        let weights: Vec<f64> =
            middle.iter().zip(&half).map(|(own, half)| own + side * half).collect();
        tangents.position.retract(&tangents.step(&weights), 1.0, Way::PLAIN)
    })
}

/// A function along one direction.
pub(super) struct Ladder<'a> {
    function: Values<'a>,
    tangents: &'a Tangents,
    weights: &'a [f64],
    /// The length of rung 0, and the highest rung that has another above it.
    first: f64,
    top: i32,
    rungs: BTreeMap<i32, Option<Vec<f64>>>,
}

impl<'a> Ladder<'a> {
    /// The lengths are multiples of the weights.
    pub fn new(
        function: Values<'a>,
        tangents: &'a Tangents,
        weights: &'a [f64],
        first: f64,
        longest: f64,
    ) -> Self {
        let first = first.min(longest / RUNG);
        let top = ((longest / first).log(RUNG) as i32 - 1).clamp(0, MOST_RUNGS);
        Self { function, tangents, weights, first, top, rungs: BTreeMap::new() }
    }

    fn length(&self, rung: i32) -> f64 {
        self.first * RUNG.powi(rung)
    }

    /// The central difference of these values, if they are finite on both sides.
    fn difference(&mut self, rung: i32, rows: Range<usize>) -> Option<Vec<f64>> {
        let length = self.length(rung);
        let all = self.rungs.entry(rung).or_insert_with(|| {
            let [back, _, ahead] = points(self.tangents, self.weights, length);
            let (back, ahead) = ((self.function)(&back?), (self.function)(&ahead?));
            Some(
                ahead
                    .iter()
                    .zip(back)
                    .map(|(ahead, back)| (ahead - back) / (2.0 * length))
                    .collect(),
            )
        });
        Some(all.as_ref()?.get(rows)?.to_vec()).filter(|own| norm(own).is_finite())
    }

    fn judge(
        &mut self,
        rung: i32,
        rows: Range<usize>,
        noise: f64,
        enough: f64,
    ) -> Option<(Length, Slope)> {
        let values = self.difference(rung, rows.clone())?;
        let above = self.difference(rung + 1, rows)?;
        let gap =
            norm(&values.iter().zip(above).map(|(own, above)| own - above).collect::<Vec<_>>());
        let blur = noise / self.length(rung);
        let length = match gap.max(blur) {
            error if error <= enough.max(GOOD * norm(&values)) => Length::Good,
            error if error <= MARGIN * blur => Length::Short,
            _ => Length::Long,
        };
        Some((length, Slope { values, error: gap.max(blur) }))
    }

    /// The derivatives of some values that share a unit, and whose noise has this norm. An error that
    /// is small `enough` ends the search. Nothing where they are undefined on one side.
    pub fn slope(&mut self, rows: Range<usize>, noise: f64, enough: f64) -> Option<Slope> {
        let (mut rung, mut seen, mut first) = (0, Vec::new(), None);
        while (-MOST_RUNGS..=self.top).contains(&rung) {
            let (length, slope) = self.judge(rung, rows.clone(), noise, enough).unzip();
            let length = length.unwrap_or(Length::Long);
            if length == Length::Good {
                return slope;
            }
            seen.extend(slope);
            if *first.get_or_insert(length) != length {
                break;
            }
            rung += if length == Length::Short { 1 } else { -1 };
        }
        // A step that is far too long has a small difference and a small error, so that only the last
        // two rungs may win by their absolute error.
        let share = |slope: &Slope| slope.error / norm(&slope.values);
        let usable = seen.iter().filter(|slope| share(slope) <= USABLE);
        let best = usable.min_by(|a, b| share(a).total_cmp(&share(b)));
        best.or_else(|| seen.iter().rev().take(2).min_by(|a, b| a.error.total_cmp(&b.error)))
            .cloned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::loss::tests::numbers;

    fn slope(function: impl Fn(f64) -> f64, noise: f64) -> Slope {
        let tangents = Tangents::at(&numbers(&[0.7])).unwrap();
        let function = |at: &Position| vec![function(at.values()[0][(0, 0)])];
        Ladder::new(&function, &tangents, &[1.0], 1e-5, 0.1).slope(0..1, noise, 0.0).unwrap()
    }

    #[test]
    fn the_error_is_small_and_known_for_fast_waves_rounding_and_jumps() {
        let found = [
            slope(|x| 1e-8 * (1e8 * (x - 0.7)).sin(), 1e-16),
            slope(|x| f64::from((x - 0.7).exp() as f32), 1e-7),
            slope(|x| x + f64::from(x > 0.7 + 1e-8), 1e-16),
            slope(|x| if x < 0.7 - 1e-8 { f64::NAN } else { x }, 1e-16),
        ];
        for Slope { values, error } in found {
            assert!((values[0] - 1.0).abs() <= error && error < 1e-3, "{values:?} {error}");
        }
    }
}
