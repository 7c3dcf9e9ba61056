//! The values of the loss against its gradient, near one point.
//!
//! Over a short step the change of the loss must lie between what the slopes at the two ends give.
//! One probe tests that. Where it fails, a ladder of ever longer steps tells the cause: a
//! discrepancy that stays the same is noise, and one that grows with the step is a wrong gradient.

use symparam_core::Random;
use symparam_core::linalg::{axpy, dot};

use crate::landscape::{Iterate, Landscape};
use crate::search::{Line, Sample};

/// The probe's size is the precision to this power: 1e-6 in f64. It finds any error of the gradient
/// that moves the minimum by more than that.
const PROBE: f64 = 0.38;
/// A loss that is a difference of larger terms rounds by up to this many roundings of those terms.
const CANCELLATION: f64 = 100.0;
/// The noise is taken as this many times the largest discrepancy seen, which is not the largest there is.
const NOISE_MARGIN: f64 = 4.0;
/// Each rung of the ladder is this many times as long as the last, up to the longest.
const RUNG: f64 = 32.0;
const LONGEST_RUNG: f64 = 0.03;
/// The random directions at each rung.
const DIRECTIONS: usize = 3;
/// A gradient that is right to this share is as right as the slopes of a curved step can tell.
const SMALL_ERROR: f64 = 1e-3;

pub(crate) struct Inspection {
    /// That of the loss along a random step, relative to the metric. Across a kink it is huge.
    pub curvature: f64,
    /// The noise of the values, or 0 where none was seen.
    pub noise: f64,
    /// Whether that noise is more than rounding.
    pub is_noisy: bool,
    pub gradient_error: Option<f64>,
}

/// The worst that one length has shown.
#[derive(Default)]
struct Rung {
    size: f64,
    discrepancy: f64,
    /// The larger of the change of the loss and what the slopes gave, where the discrepancy was.
    change: f64,
    /// Whether any two values differed. A loss in f32 does not see the shortest steps.
    is_resolved: bool,
}

fn ladder(landscape: &Landscape<'_>, at: &Iterate, random: &mut Random) -> Vec<Rung> {
    let shortest = landscape.task.loss.precision().powf(2.0 / 3.0);
    let sizes = std::iter::successors(Some(shortest), |size| Some(RUNG * size));
    let sizes = sizes.take_while(|&size| size <= LONGEST_RUNG);
    let mut rungs: Vec<Rung> = sizes.map(|size| Rung { size, ..Rung::default() }).collect();
    for _ in 0..DIRECTIONS {
        let direction = landscape.scatter(at, random);
        let ray = landscape.ray(at, &direction);
        let unit = ray.size().recip();
        let sample = |length: f64| ray.at(length).map(|point| ray.sample(&point, length));
        for rung in &mut rungs {
            // Both ends are moved, so that a gradient with the wrong factor is right at a minimum.
            let ends =
                [-1.0, 1.0].map(|side| sample(side * unit * rung.size).unwrap_or(ray.start()));
            let [back, ahead]: [Sample; 2] = ends;
            rung.is_resolved |= ahead.loss != back.loss;
            if back.discrepancy(ahead) > rung.discrepancy {
                let claimed = 0.5 * (back.slope + ahead.slope) * (ahead.length - back.length);
                rung.discrepancy = back.discrepancy(ahead);
                rung.change = (ahead.loss - back.loss).abs().max(claimed.abs());
            }
        }
    }
    rungs
}

/// The relative error of the gradient, if the discrepancy still grows with the step at the long rungs.
fn gradient_error(rungs: &[Rung], known_noise: f64) -> Option<f64> {
    let is_constant = !rungs.iter().any(|rung| rung.is_resolved);
    (rungs.len().saturating_sub(2)..rungs.len()).find_map(|at| {
        let (rung, below) = (&rungs[at], &rungs[..at]);
        let noise = below.iter().map(|rung| rung.discrepancy).fold(known_noise, f64::max);
        let has_grown = rung.discrepancy > 0.25 * RUNG * noise
            && (is_constant || below.iter().any(|rung| rung.is_resolved));
        Some(rung.discrepancy / rung.change).filter(|&error| has_grown && error > SMALL_ERROR)
    })
}

/// Inspects the loss at an iterate. `is_suspect` says that a search has failed there.
pub(crate) fn inspect(
    landscape: &Landscape<'_>,
    at: &Iterate,
    is_suspect: bool,
    random: &mut Random,
) -> Inspection {
    let (metric, precision) = (&landscape.metric, landscape.task.loss.precision());
    let mut found =
        Inspection { curvature: 1.0, noise: 0.0, is_noisy: false, gradient_error: None };
    let direction = landscape.scatter(at, random);
    let ray = landscape.ray(at, &direction);
    let length = precision.powf(PROBE) / ray.size();
    if !length.is_finite() {
        // The constraints leave no way to go.
        return found;
    }
    let probe = |length: f64| Some((ray.at(length)?, length));
    let Some((near, length)) = probe(length).or_else(|| probe(-length)) else { return found };

    let mut change = near.gradient.clone();
    axpy(&mut change, -1.0, &at.gradient);
    let mut image = change.clone();
    metric.precondition(&at.position, &mut [&mut image]);
    found.curvature =
        (dot(&image, &change) / metric.square(&at.position, &direction)).sqrt() / length.abs();

    // Where the loss is smooth, what the trapezoid rule misses is its rounding.
    let (start, end) = (ray.start(), ray.sample(&near, length));
    let miss =
        NOISE_MARGIN * (end.loss - start.loss - 0.5 * (start.slope + end.slope) * length).abs();
    let terms = found.curvature * metric.extent(&at.position).powi(2);
    let known_noise = landscape.noise(at);
    if miss <= known_noise.max(CANCELLATION * precision * terms) {
        found.noise = miss;
    } else if let Some(deviation) = landscape.task.loss.measure_noise(&at.position, &at.evaluation)
    {
        found.noise = NOISE_MARGIN * NOISE_MARGIN * deviation;
        found.is_noisy = found.noise > NOISE_MARGIN * known_noise;
    } else if is_suspect || start.discrepancy(end) > known_noise {
        let rungs = ladder(landscape, at, random);
        found.gradient_error = gradient_error(&rungs, known_noise);
        if found.gradient_error.is_none() {
            found.noise =
                NOISE_MARGIN * rungs.iter().map(|rung| rung.discrepancy).fold(0.0, f64::max);
            found.is_noisy = found.noise > known_noise;
        }
    }
    found
}
