//! The noise of a function, from its values along a line (Moré and Wild, 2011).

use symparam_core::Random;
use symparam_core::linalg::{axpy, dot, norm};

use crate::scales::median;
use crate::space::{Position, Way};

/// The places on the line. Even ones could all be rounded alike.
const PLACES: [f64; 13] =
    [0.0, 1.13, 1.91, 3.29, 4.07, 4.83, 6.19, 6.97, 8.23, 8.88, 10.31, 11.02, 11.79];
/// Their relative spacing is the first of these at which most values differ. A short one keeps a
/// kink from passing for noise, and a rounded function needs a long one.
const SPACINGS: [f64; 11] = [1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 4e-2];
/// A value whose noise is above this share of it is not computed in f64.
const ROUNDED: f64 = 1e-9;
/// It is measured up to this spacing, which shows the rounding of f32. The finer steps of a small result
/// would hide those of the large terms that it is made of.
const SINGLE: f64 = 1e-8;
/// Below this spacing, a number moves by less than its scale says, which may be a guess that is far too large.
const GUESSED: f64 = 1e-6;

/// A function with any number of values.
pub(crate) type Values<'a> = &'a dyn Fn(&Position) -> Vec<f64>;

/// The standard deviation of one value, from its changes along the line. Nothing where too many are equal.
fn of_changes(changes: &[f64]) -> Option<f64> {
    if 3 * changes.windows(2).filter(|pair| pair[0] == pair[1]).count() > changes.len() {
        return None;
    }
    // A fourth divided difference leaves nothing of a smooth function.
    let fourth = |(changes, places): (&[f64], &[f64])| {
        let gaps = |own: &f64| {
            places.iter().filter(|&other| other != own).map(|other| own - other).product::<f64>()
        };
        let weights: Vec<f64> = places.iter().map(|own| gaps(own).recip()).collect();
        dot(changes, &weights) / norm(&weights)
    };
    let fourths: Vec<f64> = changes.windows(5).zip(PLACES.windows(5)).map(fourth).collect();
    Some(norm(&fourths) / (fourths.len().max(1) as f64).sqrt())
}

/// The standard deviation of the noise in each value, at a position where the function has these. It
/// is 0 where none shows.
pub(crate) fn deviations(function: Values<'_>, at: &Position, values: &[f64]) -> Vec<f64> {
    let direction = at.scatter(&mut Random::new(0));
    let change = |spacing: f64, place: f64| {
        let mut step = direction.clone();
        for (coordinate, free, index) in at.numbers() {
            let own = free.number(index).abs() / free.scales[index];
            step[coordinate] *= own.max(spacing / GUESSED).min(1.0);
        }
        let mut change = function(&at.retract(&step, place * spacing, Way::PLAIN)?);
        (change.len() == values.len()).then(|| axpy(&mut change, -1.0, values))?;
        norm(&change).is_finite().then_some(change)
    };
    // Each value has its own spacing, since a small one may be rounded far more finely than a large one.
    let far = change(SPACINGS[SPACINGS.len() - 1], PLACES[PLACES.len() - 1]);
    let mut open: Vec<usize> =
        (0..values.len()).filter(|&row| far.as_ref().is_none_or(|far| far[row] != 0.0)).collect();
    let (few, mut found) = (open.len() / 10, vec![0.0; values.len()]);
    for spacing in SPACINGS {
        let is_seen = |place: f64| {
            change(spacing, place).is_none_or(|change| open.iter().any(|&row| change[row] != 0.0))
        };
        if open.len() <= few || !is_seen(PLACES[3]) {
            continue;
        }
        let line: Vec<Vec<f64>> =
            PLACES[1..].iter().map_while(|&place| change(spacing, place)).collect();
        open.retain(|&row| {
            let changes: Vec<f64> =
                std::iter::once(0.0).chain(line.iter().map(|change| change[row])).collect();
            // A value that needs so long a line is rounded, and by no more than its usual step. Else it is
            // flat here and steep beyond, as the tail of a Gaussian is.
            let steps = changes.windows(2).map(|pair| (pair[1] - pair[0]).abs());
            let most = if spacing > GUESSED { median(steps) } else { f64::INFINITY };
            let deviation =
                of_changes(&changes).inspect(|own| found[row] = own.min(most).max(found[row]));
            let is_rounded = SPACINGS[0] < spacing && found[row] > ROUNDED * values[row].abs();
            deviation.is_none() || (is_rounded && spacing < SINGLE)
        });
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_is_measured_at_any_number_of_digits_and_a_kink_is_no_noise() {
        for digits in 3..13 {
            let (at, unit) = (Position::free(&[0.7, 0.1 * digits as f64]), 0.1_f64.powi(digits));
            let rounded = |at: &Position| vec![(at.values()[0].norm_l2() / unit).round() * unit];
            let found = deviations(&rounded, &at, &rounded(&at))[0] / unit;
            assert!((0.05..1.0).contains(&found), "{digits}: {found}");
        }
        let twice = |at: &Position| {
            let x = at.values()[0];
            vec![f64::from((x[(0, 0)] * f64::from(x[(1, 0)] as f32) - 1.485) as f32)]
        };
        let at = Position::free(&[1.3, 1.15]);
        assert!(deviations(&twice, &at, &twice(&at))[0] > 1e-9);
        let kinked = |at: &Position| vec![(at.values()[0][(0, 0)] - 1.0).abs()];
        assert!(deviations(&kinked, &Position::free(&[1.0]), &[0.0])[0] < 1e-15);
    }
}
