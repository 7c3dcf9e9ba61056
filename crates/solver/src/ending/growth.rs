//! Whether a run heads for infinity. The group is not compact, so a loss need not have a minimum.
//!
//! What tells is the decrease of the loss each time that the point doubles. If that does not shrink, the
//! loss is unbounded. If it shrinks into the noise, the infimum lies at infinity. A minimum that is
//! merely far away shows neither: the last doubling still gains much.

use crate::archive::Archive;

/// A matrix that has grown this much has lost most digits of its small singular values.
const HUGE: f64 = 1e6;
/// Growth by less than this says nothing.
const LARGE: f64 = 1e2;
/// A decrease that keeps this share from one doubling to the next does not shrink.
const STEADY: f64 = 0.9;
/// A decrease within this many times the noise has shrunk into it, if it is a faint share of all
/// that the run has gained.
const FADED: f64 = 1e5;
/// That share. A decrease below this share of the loss itself has faded too, if it has halved.
const FAINT: f64 = 1e-5;

/// Where a run is heading.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trend {
    Settled,
    Unbounded,
    /// To an infimum at infinity. The point has grown by this factor.
    Receding(f64),
}

impl Trend {
    /// Whether the point has outgrown its digits, so that nothing near it can be judged.
    pub(crate) fn is_final(self) -> bool {
        self == Self::Unbounded
            || matches!(self, Self::Receding(factor) if factor * f64::EPSILON >= 1.0)
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Growth {
    first_size: f64,
    first_loss: f64,
    /// The size and the loss at the last doubling.
    size: f64,
    loss: f64,
    /// The decrease for each doubling: the last, and the one before.
    gain: f64,
    earlier_gain: f64,
    /// The noise of the latest loss.
    noise: f64,
}

impl Growth {
    pub fn new(size: f64, loss: f64) -> Self {
        Self {
            first_size: size,
            first_loss: loss,
            size,
            loss,
            gain: f64::INFINITY,
            earlier_gain: f64::INFINITY,
            noise: 0.0,
        }
    }

    /// The default takes its first observation for the start.
    pub fn observe(&mut self, size: f64, loss: f64, noise: f64) {
        if self.first_size == 0.0 {
            *self = Self::new(size, loss);
        }
        self.noise = noise;
        if size >= 2.0 * self.size {
            self.earlier_gain = self.gain;
            self.gain = (self.loss - loss) / (size / self.size).log2();
            self.size = size;
            self.loss = loss;
        }
    }

    /// A run that could go on is given more time to show it.
    pub fn trend(&self, has_lower_bound: bool, is_over: bool) -> Trend {
        // A run that has risen above its start is on its way to an overflow.
        if self.loss > self.first_loss {
            return Trend::Settled;
        }
        let factor = self.size / self.first_size;
        let is_spent = factor * f64::EPSILON >= 1.0;
        // A positive loss may be a distance to a target that is still far away.
        let is_steady = self.gain > FADED * self.noise && self.gain >= STEADY * self.earlier_gain;
        if factor >= HUGE && is_steady && !has_lower_bound && (self.loss < 0.0 || is_spent) {
            return Trend::Unbounded;
        }
        let is_faint = self.earlier_gain.is_finite()
            && (0.0..=(0.5 * self.earlier_gain).min(FAINT * self.loss.abs())).contains(&self.gain);
        let is_lost =
            self.gain.abs() <= (FADED * self.noise).min(FAINT * (self.first_loss - self.loss));
        let has_faded = self.gain.abs() <= self.noise || (is_over && (is_lost || is_faint));
        if (factor >= LARGE && has_faded) || (is_spent && self.gain > 0.0 && !is_steady) {
            return Trend::Receding(factor);
        }
        Trend::Settled
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("growth.first_size", &mut self.first_size);
        archive.number("growth.first_loss", &mut self.first_loss);
        archive.number("growth.size", &mut self.size);
        archive.number("growth.loss", &mut self.loss);
        archive.number("growth.gain", &mut self.gain);
        archive.number("growth.earlier_gain", &mut self.earlier_gain);
        archive.number("growth.noise", &mut self.noise);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first trend that shows as the size goes up to this one.
    fn trend(loss: fn(f64) -> f64, last: f64) -> Trend {
        let mut growth = Growth::new(1.0, loss(1.0));
        let sizes = std::iter::successors(Some(1.0), |size| Some(size * 1.5));
        let mut trends = sizes.take_while(|&size| size <= last).map(|size| {
            growth.observe(size, loss(size), 1e-16 * loss(size).abs());
            growth.trend(false, false)
        });
        trends.find(|trend| *trend != Trend::Settled).unwrap_or(Trend::Settled)
    }

    #[test]
    fn an_unbounded_loss_an_infimum_at_infinity_and_a_far_minimum_are_told_apart() {
        assert_eq!(trend(|size| -size, 1e7), Trend::Unbounded);
        assert_eq!(trend(|size| -size.ln(), 1e7), Trend::Unbounded);
        assert!(matches!(trend(|size| 1.0 + size.powi(-2), 1e10), Trend::Receding(1e7..)));
        assert_eq!(trend(|size| (size - 1e9).powi(2), 1e9), Trend::Settled);
        // The last digits may come as steadily as an unbounded fall does.
        let crawl = |size: f64| size.powi(-2) - 3.0 - 1e-12 * size.ln();
        assert!(matches!(trend(crawl, 1e17), Trend::Receding(_)));
    }

    #[test]
    fn a_fall_that_stays_above_the_start_is_no_trend() {
        let loss = |size: f64| if size == 1.0 { 1.0 } else { 1e40 - 1e20 * size };
        assert_eq!(trend(loss, 1e18), Trend::Settled);
    }
}
