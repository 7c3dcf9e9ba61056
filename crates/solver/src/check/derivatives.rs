//! The derivatives of each function against its values.
//!
//! Over a short chord, the change of a function lies between what its slopes at the two ends give,
//! even across a kink. One probe tests that for all functions. Where it fails, a ladder of longer and
//! shorter chords tells the cause: only a wrong derivative misses by the same slope at two lengths.

use faer::Mat;
use symparam_core::Random;
use symparam_core::linalg::{axpy, dot, inner, norm};

use crate::ending::{Finding, Function};
use crate::iterate::{Iterate, ROUNDING_MARGIN, sensitivity};
use crate::loss::{Evaluation, Task};
use crate::noise::deviations;
use crate::space::{Coordinates, Position, Relative, Way, times};

/// The probe's size is the precision to this power: 1e-6 in f64. It finds any error of the gradient
/// that moves the minimum by more than that.
const PROBE: f64 = 0.38;
/// Each rung of the ladder is this many times as long as the last, up to the longest.
const RUNG: f64 = 32.0;
const LONGEST_RUNG: f64 = 0.05;
/// A miss counts from this many standard deviations of the noise.
const DEVIATIONS: f64 = 10.0;
/// A derivative that is right to this share does no harm.
const SMALL_ERROR: f64 = 1e-3;
/// The most constraints that get a ladder.
const SUSPECTS: usize = 4;

/// One function at one point: its value, and its gradient in the entries.
#[derive(Clone)]
struct Sample(f64, Vec<Mat<f64>>);

/// The loss; or for a fit, a fixed random combination of the residuals.
fn own_sample(evaluation: &Evaluation) -> Sample {
    let Some(fit) = &evaluation.fit else {
        return Sample(evaluation.loss, evaluation.gradients.clone());
    };
    let mut random = Random::new(0);
    let weights: Vec<f64> = fit.residuals.iter().map(|_| random.normal()).collect();
    Sample(
        dot(&weights, &fit.residuals),
        fit.tangents.gradient(&times(fit.jacobian.transpose(), &weights)),
    )
}

/// A function between two points.
#[derive(Clone, Copy)]
struct Chord {
    change: f64,
    /// The change by the slope at either end.
    claims: [f64; 2],
}

impl Chord {
    fn between([from, to]: [&Position; 2], samples: [&Sample; 2]) -> Self {
        let ways: Vec<Mat<f64>> =
            from.points.iter().zip(&to.points).map(|(a, b)| b.value() - a.value()).collect();
        let claim = |sample: &Sample| {
            sample.1.iter().zip(&ways).map(|(slope, way)| inner(slope, way)).sum()
        };
        Self { change: samples[1].0 - samples[0].0, claims: samples.map(claim) }
    }

    /// What the trapezoid rule misses.
    fn miss(self) -> f64 {
        self.change - 0.5 * (self.claims[0] + self.claims[1])
    }

    /// How far the change lies outside the two claims.
    fn excess(self) -> f64 {
        self.miss().abs() - 0.5 * (self.claims[0] - self.claims[1]).abs()
    }
}

/// A short random step. It stays within the bounds, but is not restored to the constraints.
pub(super) struct Probe<'a, 't> {
    task: &'a Task<'t>,
    from: Position,
    /// In relative coordinates: the step of the size 1, and the change of the loss's gradient over it.
    pub direction: Vec<f64>,
    pub curvatures: Vec<f64>,
    slope: f64,
    /// Each function that has derivatives of its own: its sample at the start, and its chord.
    functions: Vec<(Function, Sample, Chord)>,
}

impl<'a, 't> Probe<'a, 't> {
    /// Nothing where the loss is undefined on both sides.
    pub fn near(task: &'a Task<'t>, here: &Iterate, random: &mut Random) -> Option<Self> {
        let (from, length) = (&here.position, task.loss.precision().powf(PROBE));
        let mut direction = from.scatter(random);
        let relative = |at: &Position, evaluation: &Evaluation| {
            let mut gradient = at.pull(&evaluation.gradients);
            Relative.whiten(at, &mut gradient);
            gradient
        };
        let (sign, to, there, mut curvatures) = [1.0, -1.0].into_iter().find_map(|sign| {
            let to = from.retract(&direction, sign * length, Way::PLAIN)?;
            let there = task.evaluate(&to);
            let gradient = relative(&to, &there);
            (there.loss + norm(&gradient)).is_finite().then_some((sign, to, there, gradient))
        })?;
        let gradient = relative(from, &here.evaluation);
        axpy(&mut curvatures, -1.0, &gradient);
        curvatures.iter_mut().for_each(|entry| *entry /= length);
        direction.iter_mut().for_each(|entry| *entry *= sign);
        from.apply_scales(&mut direction, -1);

        let mut pairs = Vec::new();
        if !task.loss.is_differenced() {
            let function = if there.fit.is_some() { Function::Residuals } else { Function::Loss };
            pairs.push((function, [&*here.evaluation, &there].map(own_sample)));
        }
        if let Some((constraints, before)) =
            task.constraints.as_ref().zip(here.evaluation.constraints.as_ref())
        {
            let after = constraints.linearize(&to);
            for row in (0..before.values.len()).filter(|&row| !constraints.is_differenced(row)) {
                let samples = [before, &after]
                    .map(|rows| Sample(rows.values[row], rows.gradients[row].clone()));
                pairs.push((Function::Constraint(row), samples));
            }
        }
        let entry = |(function, [first, second]): (Function, [Sample; 2])| {
            let chord = Chord::between([from, &to], [&first, &second]);
            (function, first, chord)
        };
        let functions = pairs.into_iter().map(entry).collect();
        Some(Self {
            task,
            from: from.clone(),
            direction,
            curvatures,
            slope: norm(&gradient),
            functions,
        })
    }

    /// The curvature along it. The slope stands in for a linear loss, since a set or a constraint bends by itself.
    pub fn curvature(&self) -> f64 {
        norm(&self.curvatures).max(self.slope) / norm(&self.direction).max(1.0)
    }

    fn rounding(&self, Sample(value, gradients): &Sample) -> f64 {
        2.0 * ROUNDING_MARGIN
            * self.task.loss.precision()
            * (value.abs() + sensitivity(&self.from, gradients))
    }

    /// The functions whose change is not what their slopes allow, each by its place. A discrepancy of
    /// the loss must be more than `negligible`.
    pub fn suspects(&self, negligible: f64) -> Vec<usize> {
        let is_suspect = |&at: &usize| {
            let (function, first, chord) = &self.functions[at];
            chord.excess()
                > if *function == Function::Loss { negligible } else { self.rounding(first) }
        };
        (0..self.functions.len()).filter(is_suspect).take(1 + SUSPECTS).collect()
    }

    fn sample(&self, function: Function, at: &Position) -> Sample {
        match (function, &self.task.constraints) {
            (Function::Constraint(row), Some(constraints)) => {
                let mut rows = constraints.linearize(at);
                Sample(rows.values[row], rows.gradients.swap_remove(row))
            }
            _ => own_sample(&self.task.evaluate(at)),
        }
    }

    /// Names a suspect if its derivative is wrong: it misses by the same slope on two rungs, beyond its
    /// noise, and no shorter rung that could show that slope does not.
    pub fn blame(&self, suspect: usize) -> Option<Finding> {
        let (function, first, _) = &self.functions[suspect];
        let noise = deviations(&|at| vec![self.sample(*function, at).0], &self.from, &[first.0])[0];
        let floor = self.rounding(first).max(DEVIATIONS * noise);
        let step = Relative.plain(&self.from, &self.direction);
        let lengths =
            std::iter::successors(Some(self.task.loss.precision().powf(2.0 / 3.0)), |length| {
                Some(RUNG * length)
            });
        let rung = |length: f64| {
            let to = self.from.retract(&step, length, Way::PLAIN)?;
            let chord = Chord::between([&self.from, &to], [first, &self.sample(*function, &to)]);
            chord.miss().is_finite().then_some((length, chord))
        };
        let rungs: Vec<(f64, Chord)> =
            lengths.take_while(|&length| length <= LONGEST_RUNG).map_while(rung).collect();
        (1..rungs.len()).find_map(|above| {
            let (length, chord) = rungs[above - 1];
            let error = chord.miss() / length;
            let ratio = |(length, chord): (f64, Chord)| chord.miss() / length / error;
            let is_wrong = chord.excess() > floor.max(0.5 * chord.miss().abs())
                && (0.5..2.0).contains(&ratio(rungs[above]))
                && rungs[..above]
                    .iter()
                    .all(|&rung| ratio(rung) > 0.25 || (error * rung.0).abs() <= floor);
            let share =
                chord.miss().abs() / chord.change.abs().max((chord.change - chord.miss()).abs());
            (is_wrong && share > SMALL_ERROR).then_some(Finding::WrongDerivative(*function, share))
        })
    }
}
