//! How far to go along a direction: a search for the weak Wolfe conditions.
//!
//! It keeps a bracket, as Lewis and Overton (2013) do, and so also carries BFGS over kinks. Within
//! the bracket it tries the least point of a cubic (Nocedal and Wright, section 3.5). Where two
//! losses differ by less than their noise, the slopes decide (Hager and Zhang, 2005).

/// The share of the first-order decrease that a step must reach: c₁ of the Wolfe conditions.
const SUFFICIENT: f64 = 1e-4;
/// A step is long enough once the slope has flattened to this share: c₂.
const CURVATURE: f64 = 0.9;
/// A step that is too short grows by a factor in this range.
const GROWTH: (f64, f64) = (2.0, 4.0);
/// A trial keeps this share of the bracket between itself and either end.
const MARGIN: f64 = 0.1;
/// Over a step of this relative size, the slope of any reasonable loss is monotone.
const SHORT: f64 = 1e-6;
/// A region where the loss is undefined has been reached when it is this near, relative to the point.
const TOUCHING: f64 = 1e-10;
/// Enough to shrink any step to rounding.
const TRIALS: usize = 60;

/// The loss and its derivative at some length along a line.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sample {
    pub length: f64,
    pub loss: f64,
    pub slope: f64,
}

impl Sample {
    /// How far the change of the loss from here to there lies outside what the two slopes allow.
    /// For a right gradient that is zero wherever the slope is monotone, even across a kink.
    pub fn discrepancy(self, there: Self) -> f64 {
        let (width, rise) = (there.length - self.length, there.loss - self.loss);
        let (first, second) = (width * self.slope, width * there.slope);
        (first.min(second) - rise).max(rise - first.max(second)).max(0.0)
    }
}

/// A curve along which to search.
pub(crate) trait Line {
    type Point;

    /// Evaluates the loss at this multiple of the direction. Nothing where it is undefined.
    fn at(&self, length: f64) -> Option<Self::Point>;
    fn sample(&self, point: &Self::Point, length: f64) -> Sample;
    /// The size of the direction, relative to the point that it leaves.
    fn size(&self) -> f64;
    /// Hears that a trial failed. Says whether the same length now leads to a better point.
    fn straighten(&mut self, _rejected: &Self::Point, _length: f64) -> bool {
        false
    }
}

pub(crate) struct Search {
    pub start: Sample,
    /// The longest multiple of the direction. The first that is tried is 1.
    pub longest: f64,
    /// A change of the loss up to this may mean nothing.
    pub noise: f64,
}

/// The far end of a bracket.
#[derive(Clone, Copy)]
enum End {
    Open,
    Undefined(f64),
    TooLong(Sample),
}

/// The least point of the cubic through two samples, if it has one.
fn least_of_cubic(a: Sample, b: Sample) -> Option<f64> {
    let width = b.length - a.length;
    let mean = a.slope + b.slope - 3.0 * (b.loss - a.loss) / width;
    let unit = mean.abs().max(a.slope.abs()).max(b.slope.abs());
    let root = unit * ((mean / unit).powi(2) - a.slope / unit * (b.slope / unit)).sqrt();
    let least = b.length - width * (b.slope + root - mean) / (b.slope - a.slope + 2.0 * root);
    least.is_finite().then_some(least)
}

impl Search {
    fn has_decreased(&self, trial: Sample) -> bool {
        let rise = trial.loss - self.start.loss;
        if rise.abs() <= self.noise {
            // On a parabola, the loss is lower until the slope has turned into its opposite.
            return trial.slope < -self.start.slope;
        }
        rise <= SUFFICIENT * trial.length * self.start.slope
    }

    /// Where the loss is least between or beyond two samples.
    fn least(&self, a: Sample, b: Sample) -> Option<f64> {
        if (b.loss - a.loss).abs() > self.noise {
            return least_of_cubic(a, b);
        }
        (b.slope > a.slope)
            .then(|| a.length + (b.length - a.length) * a.slope / (a.slope - b.slope))
    }

    fn next_length(&self, near: Sample, far: End) -> f64 {
        match far {
            End::Open => {
                let (least, most) = (GROWTH.0 * near.length, GROWTH.1 * near.length);
                let guess = self.least(self.start, near).filter(|&guess| guess > near.length);
                guess.map_or(most, |guess| guess.clamp(least, most)).min(self.longest)
            }
            End::Undefined(length) => length / GROWTH.1,
            End::TooLong(far) => {
                let width = far.length - near.length;
                let share =
                    self.least(near, far).map_or(0.5, |least| (least - near.length) / width);
                // A first trial may be too long by orders of magnitude.
                let least = if near.length == 0.0 { MARGIN * MARGIN } else { MARGIN };
                near.length + width * share.clamp(least, 1.0 - MARGIN)
            }
        }
    }

    /// A point that meets both conditions, with its length; or else the farthest that meets the first.
    pub fn run<L: Line>(&self, line: &mut L) -> Option<(L::Point, f64)> {
        if self.start.slope >= 0.0 || self.start.slope.is_nan() {
            return None;
        }
        let (mut near, mut far, mut kept) = (self.start, End::Open, None);
        let (mut length, mut contradictions) = (self.longest.min(1.0), 0);
        for _ in 0..TRIALS {
            match line.at(length).map(|point| (line.sample(&point, length), point)) {
                None => far = End::Undefined(length),
                Some((trial, point)) if self.has_decreased(trial) => {
                    if trial.slope >= CURVATURE * self.start.slope || length >= self.longest {
                        return Some((point, length));
                    }
                    near = trial;
                    kept = Some((point, length));
                }
                Some((_, point)) if line.straighten(&point, length) => continue,
                Some((trial, _)) => far = End::TooLong(trial),
            }
            let is_over = match far {
                End::Open => false,
                // A step right up to the edge would leave the next no room to turn.
                End::Undefined(end) => kept.is_some() || end * line.size() <= TOUCHING,
                End::TooLong(end) => {
                    let size = (end.length - near.length) * line.size();
                    // A wrong gradient and a noisy loss both show here, in values that were needed anyway.
                    contradictions +=
                        usize::from(size <= SHORT && near.discrepancy(end) > self.noise);
                    // Over a long step the moving coordinates turn, and the slopes mislead.
                    let is_misled = kept.is_some() && near.discrepancy(end) > self.noise;
                    is_misled || contradictions >= 2 || size <= f64::EPSILON
                }
            };
            if is_over {
                break;
            }
            length = self.next_length(near, far);
        }
        kept
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    struct Curve<F>(F, Cell<usize>);

    impl<F: Fn(f64) -> (f64, f64)> Line for Curve<F> {
        type Point = (f64, f64);

        fn at(&self, length: f64) -> Option<(f64, f64)> {
            self.1.set(self.1.get() + 1);
            Some((self.0)(length)).filter(|(loss, _)| loss.is_finite())
        }

        fn sample(&self, &(loss, slope): &(f64, f64), length: f64) -> Sample {
            Sample { length, loss, slope }
        }

        fn size(&self) -> f64 {
            1.0
        }
    }

    /// The length that is found, and the evaluations.
    fn search(curve: impl Fn(f64) -> (f64, f64), noise: f64) -> (Option<f64>, usize) {
        let (loss, slope) = curve(0.0);
        let mut line = Curve(curve, Cell::new(0));
        let search = Search { start: Sample { length: 0.0, loss, slope }, longest: 1e6, noise };
        (search.run(&mut line).map(|(_, length)| length), line.1.get())
    }

    #[test]
    fn a_step_is_lengthened_or_cut_until_it_meets_both_conditions() {
        for least in [1e-5, 0.2, 1.0, 1e3] {
            let (length, count) = search(|t| ((t - least).powi(2), 2.0 * (t - least)), 0.0);
            assert!((0.1..2.0).contains(&(length.unwrap() / least)) && count <= 5, "{least}");
        }
    }

    #[test]
    fn a_kink_is_stepped_over() {
        let (length, _) = search(|t| ((t - 0.01).abs(), (t - 0.01).signum()), 0.0);
        assert!((0.01..0.02).contains(&length.unwrap()));
    }

    #[test]
    fn slopes_decide_where_the_values_are_noise() {
        let (length, _) = search(|t| (1.0 + (1e3 * t).sin().abs(), 1e-9 * (t - 0.25)), 2.0);
        assert!((length.unwrap() - 0.25).abs() < 1e-12);
    }

    #[test]
    fn a_wall_and_a_wrong_slope_end_the_search_in_few_trials() {
        let wall = search(|t| (if t > 0.0 { f64::NAN } else { 1.0 }, -1.0), 0.0);
        let wrong = search(|t| (t, -1.0), 0.0);
        assert_eq!((wall.0, wrong.0), (None, None));
        assert!(wall.1 < 20 && wrong.1 < 20);
    }
}
