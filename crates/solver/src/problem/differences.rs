//! Derivatives from values alone. Every step is along the set, so that the function never sees a
//! matrix that is not symplectic, or a number outside its bounds.
//!
//! Each free number has an interval of its own, and the matrices share one. It balances the function's
//! noise against truncation: it is the one whose third difference just shows above the noise (Shi, Xie,
//! Xuan and Nocedal, 2022). Both are measured at the start, and again for each optimality check.

use faer::Mat;
use symparam_core::Random;
use symparam_core::linalg::{axpy, norm};

use crate::noise::{Values, deviations};
use crate::space::{Position, Tangents, Way};

/// The most tries for an interval, and the most by which one try changes it.
const TRIES: (usize, f64) = (7, 1e3);
/// The third difference that an interval aims at, and the largest that it may have, in deviations of the noise.
const THIRD: (f64, f64) = (10.0, 100.0);
/// One below this share of the first or second difference is harmless anyway.
const HARMLESS: f64 = 1e-9;
/// A change by this many deviations has enough digits. Once a step changes the values by less, forward
/// differences have run out of them.
const RESOLVED: f64 = 1e4;
/// The longest interval, as a share of the point or of 1. Only a number that shows a slope gets a longer one.
const LONGEST: f64 = 0.1;
/// A zero does not tell its unit. Rounding hides a small slope, so its longest interval grows with the
/// digits that the function lacks, by up to this factor.
const LACKING: f64 = 1e10;
/// An interval spans at least this many roundings of its number.
const SHORTEST: f64 = 1e3;

/// The function along one step.
struct Line<'a> {
    function: Values<'a>,
    from: &'a Position,
    values: &'a [f64],
    step: Vec<f64>,
    /// The lengths back and ahead that the bounds allow.
    limits: (f64, f64),
}

/// The lengths of central and of forward differences, for a number of this size.
#[derive(Debug, Clone, Copy)]
struct Interval {
    central: f64,
    forward: f64,
    size: f64,
    /// If it was lengthened where the function was flat: a change over it that shows the flat to be left.
    outgrown: f64,
}

impl Interval {
    /// A length h for this number and its bounds. It grows with the number, and is a step that the sum
    /// can hold exactly.
    fn fitted(&self, h: f64, number: Option<[f64; 4]>) -> f64 {
        let Some([x, _, low, high]) = number else { return h };
        let h = (h * (x.abs() / self.size).max(1.0)).max(SHORTEST * f64::EPSILON * x.abs());
        (x + h.min(0.25 * (high - low))) - x
    }
}

/// The central interval along each basis vector, and the norm of the noise that they are made for.
pub(super) struct Spacing {
    pub intervals: Vec<f64>,
    pub noise: f64,
}

impl Line<'_> {
    /// The change of the values over a step of this length, if it is allowed and they are finite.
    fn change(&self, length: f64) -> Option<Vec<f64>> {
        if !(self.limits.0..=self.limits.1).contains(&length) {
            return None;
        }
        let mut values = (self.function)(&self.from.retract(&self.step, length, Way::PLAIN)?);
        (values.len() == self.values.len()).then(|| axpy(&mut values, -1.0, self.values))?;
        norm(&values).is_finite().then_some(values)
    }

    /// The derivative to second order. Where one side is closed, both steps go to the other.
    fn central(&self, h: f64) -> Option<Vec<f64>> {
        let (near, far, changes) = match (self.change(h), self.change(-h)) {
            (Some(ahead), Some(back)) => (h, -h, [ahead, back]),
            (Some(ahead), None) => (h, 2.0 * h, [ahead, self.change(2.0 * h)?]),
            (None, back) => (-h, -2.0 * h, [back?, self.change(-2.0 * h)?]),
        };
        let slope = |(a, b): (&f64, &f64)| (a * (far / near) - b * (near / far)) / (far - near);
        Some(changes[0].iter().zip(&changes[1]).map(slope).collect())
    }

    fn forward(&self, h: f64) -> Option<Vec<f64>> {
        [h, -h]
            .into_iter()
            .find_map(|h| Some(self.change(h)?.iter().map(|change| change / h).collect()))
    }

    /// The largest first, second and third difference among five points that are h apart.
    fn table(&self, h: f64) -> Option<[f64; 3]> {
        let five = |first: i32| {
            let point = |k: i32| {
                if k == 0 {
                    Some(vec![0.0; self.values.len()])
                } else {
                    self.change(f64::from(k) * h)
                }
            };
            (first..first + 5).map(point).collect::<Option<Vec<_>>>()
        };
        let mut rows = [-2, 0, -4].into_iter().find_map(five)?;
        Some([(); 3].map(|()| {
            let difference =
                |pair: &[Vec<f64>]| pair[1].iter().zip(&pair[0]).map(|(b, a)| b - a).collect();
            rows = rows.windows(2).map(difference).collect();
            rows.iter().map(|row| norm(row)).fold(0.0, f64::max)
        }))
    }

    /// The interval for a number x, whose scale is guessed to be `size`. A matrix has none.
    fn interval(&self, x: Option<f64>, size: f64, noise: f64) -> Interval {
        let (shortest, widest) = (
            SHORTEST * f64::EPSILON * x.map_or(1.0, f64::abs),
            (self.limits.1 - self.limits.0) / 8.0,
        );
        let first = (f64::EPSILON.cbrt() * size).min(widest);
        let rounding = (f64::EPSILON * norm(self.values)).max(f64::MIN_POSITIVE);
        let is_zero = x.is_some_and(|x| x.abs() < first);
        let lacking = if is_zero { (noise / rounding).clamp(1.0, LACKING) } else { 1.0 };
        let (mut h, mut has_shrunk, mut curvature, mut change) = (first, false, 0.0, 0.0);
        for _ in 0..TRIES.0 {
            let [slope, second, third] = self.table(h).unwrap_or([0.0, 0.0, f64::INFINITY]);
            let next = if third > (THIRD.1 * noise).max(HARMLESS * slope) {
                has_shrunk = true;
                (h * (THIRD.0 * noise / third).cbrt().max(TRIES.1.recip())).max(shortest)
            } else if has_shrunk || slope >= RESOLVED * noise {
                h
            } else {
                let is_sloped = x.is_some() && slope > (THIRD.0 * noise).max(THIRD.0 * second);
                let longest =
                    if is_sloped { widest } else { widest.min(lacking * LONGEST * size.max(1.0)) };
                (h * (THIRD.1 * RESOLVED * noise / slope).sqrt().min(TRIES.1)).min(longest).max(h)
            };
            (curvature, change) = (second / (h * h), slope.max(RESOLVED * noise));
            if next == h {
                // A number that nothing depends on here may matter later.
                h = if slope == 0.0 && !has_shrunk { first } else { h };
                break;
            }
            h = next;
        }
        let forward = (2.0 * (noise / curvature).sqrt()).min(h).max(h / TRIES.1);
        Interval {
            central: h,
            forward,
            size,
            outgrown: if h > first { TRIES.1 * change } else { f64::INFINITY },
        }
    }
}

/// For each basis vector that moves a free number: that number, its typical size and its bounds.
fn numbers(tangents: &Tangents) -> Vec<Option<[f64; 4]>> {
    let mut numbers = vec![None; tangents.len()];
    for (point, vectors, _) in tangents.parts() {
        let crate::space::Point::Free(free) = point else { continue };
        for (place, vector) in vectors.enumerate() {
            let (low, high) = free.limits(place);
            numbers[vector] = Some([free.number(place), free.typical[place], low, high]);
        }
    }
    numbers
}

fn line<'a>(
    function: Values<'a>,
    tangents: &'a Tangents,
    values: &'a [f64],
    step: Vec<f64>,
    number: Option<[f64; 4]>,
) -> Line<'a> {
    let limits =
        number.map_or((f64::NEG_INFINITY, f64::INFINITY), |[x, _, low, high]| (low - x, high - x));
    Line { function, from: &tangents.position, values, step, limits }
}

/// How one function is differenced.
#[derive(Debug)]
pub(super) struct Differences {
    /// One for each basis vector.
    intervals: Vec<Interval>,
    /// The standard deviation of the values.
    noise: f64,
    is_central: bool,
    /// The values at the last Jacobian.
    latest: Vec<f64>,
}

impl Differences {
    pub fn measure(
        function: Values<'_>,
        tangents: &Tangents,
        values: &[f64],
        is_central: bool,
    ) -> Self {
        let own = tangents.position.at(tangents.position.to_values());
        let noise = own
            .map_or(0.0, |at| norm(&deviations(function, &at, values)))
            .max(f64::EPSILON * norm(values));
        let (numbers, mut random) = (numbers(tangents), Random::new(0));
        let mut weights: Vec<f64> =
            numbers.iter().map(|number| f64::from(number.is_none()) * random.normal()).collect();
        let length = norm(&weights);
        weights.iter_mut().for_each(|weight| *weight /= length);
        let mut shared = None;
        let interval = |(at, number): (usize, &Option<[f64; 4]>)| match *number {
            Some([x, typical, ..]) => {
                line(function, tangents, values, tangents.unit_step(at), *number).interval(
                    Some(x),
                    typical.max(x.abs()),
                    noise,
                )
            }
            None => *shared.get_or_insert_with(|| {
                line(function, tangents, values, tangents.step(&weights), None)
                    .interval(None, 1.0, noise)
            }),
        };
        Self {
            intervals: numbers.iter().enumerate().map(interval).collect(),
            noise,
            is_central,
            latest: vec![f64::INFINITY; values.len()],
        }
    }

    pub fn spacing(&self, tangents: &Tangents) -> Spacing {
        let own = |(interval, number): (&Interval, _)| interval.fitted(interval.central, number);
        Spacing {
            intervals: self.intervals.iter().zip(numbers(tangents)).map(own).collect(),
            noise: self.noise,
        }
    }

    /// The derivative of each value along each basis vector: a row for each value.
    pub fn jacobian(
        &mut self,
        function: Values<'_>,
        tangents: &Tangents,
        values: &[f64],
    ) -> Mat<f64> {
        let mut change = std::mem::replace(&mut self.latest, values.to_vec());
        axpy(&mut change, -1.0, values);
        self.is_central |= norm(&change) <= RESOLVED * self.noise;
        let jacobian = self.slopes(function, tangents, values);
        let is_outgrown = |(column, interval): (faer::ColRef<'_, f64>, &Interval)| {
            column.norm_l2() * interval.central > interval.outgrown
        };
        if !jacobian.col_iter().zip(&self.intervals).any(is_outgrown) {
            return jacobian;
        }
        *self = Self::measure(function, tangents, values, self.is_central);
        self.slopes(function, tangents, values)
    }

    fn slopes(&self, function: Values<'_>, tangents: &Tangents, values: &[f64]) -> Mat<f64> {
        let mut jacobian = Mat::zeros(values.len(), tangents.len());
        for (at, (interval, number)) in self.intervals.iter().zip(numbers(tangents)).enumerate() {
            if number.is_some_and(|[.., low, high]| low == high) {
                continue;
            }
            let h = interval
                .fitted(if self.is_central { interval.central } else { interval.forward }, number);
            let line = line(function, tangents, values, tangents.unit_step(at), number);
            let forward = (!self.is_central).then(|| line.forward(h)).flatten();
            match forward.or_else(|| line.central(h)) {
                Some(slope) => jacobian.col_as_slice_mut(at).copy_from_slice(&slope),
                None => jacobian.col_as_slice_mut(at).fill(f64::NAN),
            }
        }
        jacobian
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::loss::tests::numbers;

    /// The relative error of the slope of sin(x/unit), rounded to this quantum.
    fn error(x: f64, unit: f64, quantum: f64) -> f64 {
        let wave = |at: &Position| {
            vec![((at.values()[0][(0, 0)] / unit).sin() / quantum).round() * quantum + 1.0]
        };
        let tangents = Tangents::at(&numbers(&[x])).unwrap();
        let values = wave(&tangents.position);
        let found = Differences::measure(&wave, &tangents, &values, true)
            .jacobian(&wave, &tangents, &values);
        (found[(0, 0)] * unit / (x / unit).cos() - 1.0).abs()
    }

    #[test]
    fn the_interval_follows_the_unit_and_the_rounding() {
        for unit in [1e-12, 1e-6, 1.0, 1e9] {
            assert!(
                error(0.0, unit, 1e-17) < 1e-5 && error(0.7 * unit, unit, 1e-17) < 1e-9,
                "{unit}"
            );
            assert!(error(0.7 * unit, unit, 1e-7) < 1e-3, "{unit}");
        }
        assert!(error(1e9, 1.0, 1e-17) < 1e-3);
    }
}
