//! Derivatives from values alone. Every step is along the set, so that the function never sees a
//! matrix that is not symplectic, or a number outside its bounds.
//!
//! A step is relative: to a matrix in its balanced units, or to the length over which a free number
//! changes the function. Its size balances the function's own noise against truncation (Nocedal and
//! Wright, section 8.1). The lengths are measured at the start, and the noise there and at the end.

use faer::Mat;
use symparam_core::Random;
use symparam_core::linalg::{axpy, norm};

use crate::space::{Point, Position, Tangents, Way};

/// The relative step of the first measurements.
const FIRST_STEP: f64 = 1e-5;
/// The most tries for the length of a free number.
const TRIES: usize = 6;
/// The points along a line from which the noise is found.
const NOISE_POINTS: usize = 9;
/// Their relative spacing is the first of these at which they all differ. A short one keeps a kink from
/// passing for noise, and a loss in f32 needs a long one.
const SPACINGS: [f64; 3] = [1e-11, 1e-8, 1e-6];
/// Noise beyond this share of the function's change would ask for steps that are not short.
const LOUDEST: f64 = 1e-4;
/// Forward differences of a loss have run out of digits when they are within this many times its noise.
const EXHAUSTED: f64 = 1e3;

/// The function that is differenced.
pub(super) type Values<'a> = &'a dyn Fn(&Position) -> Vec<f64>;

struct Line<'a> {
    function: Values<'a>,
    from: &'a Position,
    values: &'a [f64],
    step: Vec<f64>,
    /// The steps back and ahead that the bounds allow.
    room: (f64, f64),
}

impl Line<'_> {
    /// The change of the values over a step of this length, if it is allowed and they are finite.
    fn change(&self, length: f64) -> Option<Vec<f64>> {
        if !(self.room.0..=self.room.1).contains(&length) {
            return None;
        }
        let mut values = (self.function)(&self.from.retract(&self.step, length, Way::PLAIN)?);
        axpy(&mut values, -1.0, self.values);
        (values.len() == self.values.len() && norm(&values).is_finite()).then_some(values)
    }

    /// The first and the second derivative. Where one side is closed, both steps go to the other.
    fn central(&self, h: f64) -> Option<[Vec<f64>; 2]> {
        let h = h.min(0.25 * (self.room.1 - self.room.0));
        let (near, other, far) = match (self.change(h), self.change(-h)) {
            (Some(ahead), Some(back)) => (h, -h, [ahead, back]),
            (Some(ahead), None) => (h, 2.0 * h, [ahead, self.change(2.0 * h)?]),
            (None, back) => (-h, -2.0 * h, [back?, self.change(-2.0 * h)?]),
        };
        let slopes = || far[0].iter().zip(&far[1]).map(|(a, b)| (a / near, b / other));
        Some([
            slopes().map(|(a, b)| (a * other - b * near) / (other - near)).collect(),
            slopes().map(|(a, b)| 2.0 * (b - a) / (other - near)).collect(),
        ])
    }

    fn forward(&self, h: f64) -> Option<Vec<f64>> {
        [h, -h]
            .into_iter()
            .find_map(|h| Some(self.change(h)?.iter().map(|change| change / h).collect()))
    }
}

/// The function around one position.
struct Around<'a> {
    function: Values<'a>,
    tangents: &'a Tangents,
    values: &'a [f64],
    /// For each basis vector of a free variable: its entry, and that entry's bounds.
    entries: Vec<Option<[f64; 3]>>,
}

impl<'a> Around<'a> {
    fn new(function: Values<'a>, tangents: &'a Tangents, values: &'a [f64]) -> Self {
        let of_variable = |(point, vectors, _): (&Point, std::ops::Range<usize>, _)| -> Vec<_> {
            let Point::Free(free) = point else { return vec![None; vectors.len()] };
            let entry = |at: usize| {
                let place = (at % free.x.nrows(), at / free.x.nrows());
                let bounds =
                    free.bounds.as_ref().map(|bounds| (bounds.low[place], bounds.high[place]));
                let (low, high) = bounds.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
                Some([free.x[place], low, high])
            };
            (0..vectors.len()).map(entry).collect()
        };
        Self {
            function,
            tangents,
            values,
            entries: tangents.parts().flat_map(of_variable).collect(),
        }
    }

    fn along(&self, step: Vec<f64>, room: (f64, f64)) -> Line<'a> {
        Line {
            function: self.function,
            from: &self.tangents.position,
            values: self.values,
            step,
            room,
        }
    }

    fn axis(&self, at: usize) -> Line<'a> {
        let room = self.entries[at]
            .map_or((f64::NEG_INFINITY, f64::INFINITY), |[x, low, high]| (low - x, high - x));
        self.along(self.tangents.unit_step(at), room)
    }

    /// A random line that keeps clear of the bounds, with these lengths of the basis vectors.
    fn random_line(&self, lengths: &[f64]) -> Line<'a> {
        let mut random = Random::new(0);
        let weight = |(at, length): (usize, &f64)| {
            let step = random.normal() * length;
            let is_clear =
                |[x, low, high]: [f64; 3]| (x - low).min(high - x) > 2.0 * FIRST_STEP * step.abs();
            if self.entries[at].is_none_or(is_clear) { step } else { 0.0 }
        };
        let weights: Vec<f64> = lengths.iter().enumerate().map(weight).collect();
        self.along(self.tangents.step(&weights), (f64::NEG_INFINITY, f64::INFINITY))
    }

    /// The length over which a free number changes the values by `change`.
    fn length(&self, at: usize, x: f64, change: f64) -> f64 {
        let (line, mut length) = (self.axis(at), if x == 0.0 { 1.0 } else { x.abs() });
        let first = length;
        for _ in 0..TRIES {
            let found = match line.central(FIRST_STEP * length) {
                Some([slope, bend]) => (change / norm(&slope)).min((change / norm(&bend)).sqrt()),
                None => FIRST_STEP * length,
            };
            match found / length {
                1e-2..1e2 => return found,
                // A step that shows nothing was lost in rounding, or the number does not matter here.
                f64::INFINITY if length > first => return first,
                ratio if ratio > 0.0 => length *= ratio.min(FIRST_STEP.recip()),
                _ => return first,
            }
        }
        length
    }
}

/// How one function is differenced.
#[derive(Debug)]
pub(super) struct Differences {
    /// For each basis vector, the step that changes the function by about its own size.
    lengths: Vec<f64>,
    /// The change of the values along such a step, and their noise.
    change: f64,
    noise: f64,
    is_central: bool,
}

impl Differences {
    pub fn measure(
        function: Values<'_>,
        tangents: &Tangents,
        values: &[f64],
        is_central: bool,
    ) -> Self {
        let around = Around::new(function, tangents, values);
        let typical_change = |lengths: &[f64]| {
            let count = lengths.iter().filter(|&&length| length > 0.0).count() as f64;
            let found = (count > 0.0)
                .then(|| around.random_line(lengths).central(100.0 * FIRST_STEP / count.sqrt()));
            found
                .flatten()
                .map_or(0.0, |[slope, bend]| (norm(&slope) / count.sqrt()).max(norm(&bend) / count))
        };
        let mut lengths: Vec<f64> =
            around.entries.iter().map(|entry| f64::from(entry.is_none())).collect();
        let change =
            Some(typical_change(&lengths)).filter(|&change| change > 0.0).unwrap_or(norm(values));
        for (at, entry) in around.entries.iter().enumerate() {
            if let Some([x, ..]) = entry {
                lengths[at] = around.length(at, *x, change);
            }
        }

        let mut differences = Self { lengths, change, noise: 0.0, is_central };
        differences.measure_noise(function, tangents, values);
        differences
    }

    /// Measures the standard deviation of the values' noise here, which the steps then follow.
    pub fn measure_noise(
        &mut self,
        function: Values<'_>,
        tangents: &Tangents,
        values: &[f64],
    ) -> f64 {
        let line = Around::new(function, tangents, values).random_line(&self.lengths);
        let along = |spacing: f64| {
            let ahead = (1..NOISE_POINTS).map_while(|at| line.change(at as f64 * spacing));
            std::iter::once(vec![0.0; values.len()]).chain(ahead).collect::<Vec<_>>()
        };
        let is_resolved = |points: &Vec<Vec<f64>>| points.windows(2).all(|pair| pair[0] != pair[1]);
        let mut lines = SPACINGS.into_iter().map(along);
        let mut points = Vec::new();
        while points.is_empty() || !is_resolved(&points) {
            let Some(wider) = lines.next() else { break };
            points = wider;
        }
        // Fourth differences leave nothing of a smooth function, and √70 times its noise (Moré and Wild, 2011).
        let fourth = |five: &[Vec<f64>]| {
            let mut sum = vec![0.0; values.len()];
            five.iter()
                .zip([1.0, -4.0, 6.0, -4.0, 1.0])
                .for_each(|(point, weight)| axpy(&mut sum, weight, point));
            norm(&sum)
        };
        let fourths: Vec<f64> = points.windows(5).map(fourth).collect();
        let measured = norm(&fourths) / (70.0 * fourths.len().max(1) as f64).sqrt();
        self.noise = measured.max(f64::EPSILON * norm(values).max(self.change));
        measured
    }

    /// Takes central differences from now on.
    pub fn refine(&mut self) {
        self.is_central = true;
    }

    /// The derivative of each value along each basis vector: a row for each value.
    pub fn jacobian(
        &mut self,
        function: Values<'_>,
        tangents: &Tangents,
        values: &[f64],
    ) -> Mat<f64> {
        let around = Around::new(function, tangents, values);
        let share = (self.noise / self.change.max(f64::MIN_POSITIVE)).clamp(f64::EPSILON, LOUDEST);
        let relative = if self.is_central { share.cbrt() } else { share.sqrt() };
        let (mut jacobian, mut largest_change) =
            (Mat::zeros(values.len(), tangents.len()), 0.0_f64);
        for (at, length) in self.lengths.iter().enumerate() {
            let (line, mut h) = (around.axis(at), relative * length);
            if let Some([x, low, high]) = around.entries[at] {
                if low == high {
                    continue;
                }
                // The step must be one that the sum can hold exactly.
                h = (x + h.max(EXHAUSTED * f64::EPSILON * x.abs())) - x;
            }
            let forward = (!self.is_central).then(|| line.forward(h)).flatten();
            match forward.or_else(|| line.central(h).map(|[slope, _]| slope)) {
                Some(slope) => {
                    largest_change = largest_change.max(h * norm(&slope));
                    jacobian.col_as_slice_mut(at).copy_from_slice(&slope);
                }
                None => jacobian.col_as_slice_mut(at).fill(f64::NAN),
            }
        }
        if !self.is_central && largest_change <= EXHAUSTED * self.noise {
            self.refine();
            return self.jacobian(function, tangents, values);
        }
        jacobian
    }
}
