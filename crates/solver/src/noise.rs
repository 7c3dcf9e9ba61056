//! The noise of a function, from its values along a line (Moré and Wild, 2011).

use symparam_core::Random;
use symparam_core::linalg::{axpy, norm};

use crate::space::{Position, Way};

/// The places on the line. Even ones could all be rounded alike.
const PLACES: [f64; 13] =
    [0.0, 1.13, 1.91, 3.29, 4.07, 4.83, 6.19, 6.97, 8.23, 8.88, 10.31, 11.02, 11.79];
/// Their relative spacing is the first of these at which most values differ. A short one keeps a
/// kink from passing for noise, and a rounded function needs a long one.
const SPACINGS: [f64; 7] = [1e-12, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 2e-2];
/// Below this spacing, a number moves by less than its scale says, which may be a guess that is far too large.
const GUESSED: f64 = 1e-6;

/// A function with any number of values.
pub(crate) type Values<'a> = &'a dyn Fn(&Position) -> Vec<f64>;

/// The standard deviation of the noise at a position where the function has these values, in the
/// norm of all of them. It is 0 where none shows.
pub(crate) fn deviation(function: Values<'_>, at: &Position, values: &[f64]) -> f64 {
    let direction = at.scatter(&mut Random::new(0));
    let changes = |spacing: f64| {
        let mut step = direction.clone();
        for (coordinate, free, place) in at.numbers() {
            let own = free.number(place).abs() / free.scales[place];
            step[coordinate] *= own.max(spacing / GUESSED).min(1.0);
        }
        let change = |place: &f64| {
            let mut change = function(&at.retract(&step, place * spacing, Way::PLAIN)?);
            (change.len() == values.len()).then(|| axpy(&mut change, -1.0, values))?;
            norm(&change).is_finite().then_some(change)
        };
        std::iter::once(vec![0.0; values.len()])
            .chain(PLACES[1..].iter().map_while(change))
            .collect()
    };
    let is_resolved = |line: &Vec<Vec<f64>>| {
        2 * line.windows(2).filter(|pair| pair[0] != pair[1]).count() >= line.len() - 1
    };
    let Some(line) = SPACINGS.into_iter().map(changes).find(is_resolved) else { return 0.0 };

    // A fourth divided difference leaves nothing of a smooth function.
    let fourth = |(changes, places): (&[Vec<f64>], &[f64])| {
        let gaps = |own: &f64| {
            places.iter().filter(|&other| other != own).map(|other| own - other).product::<f64>()
        };
        let weights: Vec<f64> = places.iter().map(|own| gaps(own).recip()).collect();
        let mut sum = vec![0.0; values.len()];
        changes.iter().zip(&weights).for_each(|(change, &weight)| axpy(&mut sum, weight, change));
        norm(&sum) / norm(&weights)
    };
    let fourths: Vec<f64> = line.windows(5).zip(PLACES.windows(5)).map(fourth).collect();
    norm(&fourths) / (fourths.len().max(1) as f64).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_is_measured_at_any_number_of_digits_and_a_kink_is_no_noise() {
        for digits in 3..13 {
            let (at, unit) = (Position::free(&[0.7, 0.1 * digits as f64]), 0.1_f64.powi(digits));
            let rounded = |at: &Position| vec![(at.values()[0].norm_l2() / unit).round() * unit];
            let found = deviation(&rounded, &at, &rounded(&at)) / unit;
            assert!((0.05..1.0).contains(&found), "{digits}: {found}");
        }
        let kinked = |at: &Position| vec![(at.values()[0][(0, 0)] - 1.0).abs()];
        assert!(deviation(&kinked, &Position::free(&[1.0]), &[0.0]) < 1e-15);
    }
}
