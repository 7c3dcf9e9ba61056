//! Whether the point that is handed back is a minimum, and if not, why.
//!
//! A method only ever *halts*: it says why it takes no further step. The best point is then examined,
//! which gives [`Evidence`], and [`verdict`] is the one function that judges that.

mod advice;
mod growth;
mod inspection;
mod rest;

pub(crate) use advice::hint;
pub(crate) use growth::Growth;
pub use growth::Trend;
pub(crate) use inspection::inspect;
pub(crate) use rest::{Estimate, Rest, TOLERANCE};

use crate::Stop;
use crate::archive::Archive;

/// Why no further step was taken.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Halt {
    /// The loss is not finite at the start.
    UndefinedStart,
    /// The start could not be brought to meet this row of the constraints.
    Infeasible(usize),
    /// A step without a search led to a loss that is not finite.
    Overflow,
    /// The loss has reached `target_loss`.
    Target,
    /// The method sees nothing left to gain.
    Rest,
    /// The search found no lower point.
    Stuck,
    /// The search found only points where the loss is undefined.
    Wall,
    /// The matrix grows and grows.
    Growth,
    /// There was no progress for a long time.
    Idle,
    /// The budget of steps is spent.
    Budget,
}

/// What was measured at the best point.
#[derive(Debug, Clone, Copy)]
pub struct Evidence {
    pub halt: Halt,
    /// By how much a point nearby may be lower: as a model predicts, or as another run has found.
    /// Infinite where that is not known.
    pub fall: f64,
    /// The fall that would mean nothing: the loss's own noise, and that over the tolerated distance.
    pub negligible: f64,
    /// Whether the point is stationary, and nothing has shown it to be a minimum.
    pub may_be_saddle: bool,
    /// The relative error of the gradient, where the values contradict it.
    pub gradient_error: Option<f64>,
    pub trend: Trend,
}

impl Evidence {
    /// That of a point which was not examined.
    pub fn none(halt: Halt) -> Self {
        Self {
            halt,
            fall: f64::INFINITY,
            negligible: 0.0,
            may_be_saddle: false,
            gradient_error: None,
            trend: Trend::Settled,
        }
    }
}

/// How a run ended. [`Stop`] is its public summary.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    /// Nothing nearby is lower by more than the loss's own noise, or the target was reached.
    Converged,
    UndefinedStart,
    Overflow,
    /// The loss falls without end.
    Unbounded,
    /// The loss nears its infimum only as the matrix grows, which it has by this factor.
    Receding(f64),
    /// The gradient has this relative error.
    WrongGradient(f64),
    Wall,
    /// A stationary point that could not be left, or shown to be a minimum.
    Saddle,
    /// The same, for want of steps.
    UntestedSaddle,
    Stalled,
    OutOfSteps,
    /// This row of the constraints cannot be met.
    Infeasible(usize),
}

pub fn verdict(evidence: &Evidence) -> Verdict {
    match evidence.halt {
        Halt::Target => return Verdict::Converged,
        Halt::UndefinedStart => return Verdict::UndefinedStart,
        Halt::Infeasible(row) => return Verdict::Infeasible(row),
        Halt::Overflow => return Verdict::Overflow,
        _ => {}
    }
    match evidence.trend {
        Trend::Unbounded => return Verdict::Unbounded,
        Trend::Receding(factor) => return Verdict::Receding(factor),
        Trend::Settled => {}
    }
    if let Some(error) = evidence.gradient_error {
        return Verdict::WrongGradient(error);
    }
    match evidence.halt {
        Halt::Budget if evidence.may_be_saddle => Verdict::UntestedSaddle,
        _ if evidence.may_be_saddle => Verdict::Saddle,
        _ if evidence.fall <= evidence.negligible => Verdict::Converged,
        Halt::Wall => Verdict::Wall,
        Halt::Budget => Verdict::OutOfSteps,
        _ => Verdict::Stalled,
    }
}

impl Verdict {
    pub fn stop(self) -> Stop {
        match self {
            Self::Converged => Stop::Converged,
            Self::UndefinedStart | Self::Overflow | Self::Unbounded => Stop::Diverged,
            Self::UntestedSaddle | Self::OutOfSteps => Stop::OutOfSteps,
            Self::Receding(_)
            | Self::WrongGradient(_)
            | Self::Infeasible(_)
            | Self::Wall
            | Self::Saddle
            | Self::Stalled => Stop::Stalled,
        }
    }

    /// Each of them, with this figure. A checkpoint stores a place in this list, so it may only grow.
    fn all(figure: f64) -> [Self; 12] {
        [
            Self::Converged,
            Self::Stalled,
            Self::OutOfSteps,
            Self::Overflow,
            Self::Unbounded,
            Self::UndefinedStart,
            Self::Receding(figure),
            Self::WrongGradient(figure),
            Self::Wall,
            Self::Saddle,
            Self::UntestedSaddle,
            Self::Infeasible(figure as usize),
        ]
    }

    /// Its place in that list, and its figure.
    pub fn to_numbers(self) -> Vec<f64> {
        let figure = match self {
            Self::Receding(figure) | Self::WrongGradient(figure) => figure,
            Self::Infeasible(row) => row as f64,
            _ => 0.0,
        };
        let same_kind =
            |other: &Self| std::mem::discriminant(other) == std::mem::discriminant(&self);
        vec![Self::all(figure).iter().position(same_kind).unwrap_or_default() as f64, figure]
    }

    pub(crate) fn exchange(&mut self, archive: &mut Archive<'_>) {
        let mut numbers = self.to_numbers();
        archive.fixed("verdict", &mut numbers);
        match Self::all(numbers[1]).get(numbers[0] as usize) {
            Some(stored) => *self = *stored,
            None => archive.require("verdict", false),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_fall_is_convergence_only_where_nothing_speaks_against_it() {
        let level = |halt| Evidence { fall: 1e-9, negligible: 1e-8, ..Evidence::none(halt) };
        for halt in [Halt::Rest, Halt::Stuck, Halt::Wall, Halt::Idle, Halt::Budget] {
            assert_eq!(verdict(&level(halt)), Verdict::Converged);
            for evidence in [
                Evidence { fall: 1e-7, ..level(halt) },
                Evidence { fall: f64::NAN, ..level(halt) },
                Evidence { may_be_saddle: true, ..level(halt) },
                Evidence { gradient_error: Some(0.5), ..level(halt) },
                Evidence { trend: Trend::Receding(1e8), ..level(halt) },
            ] {
                assert_ne!(verdict(&evidence).stop(), Stop::Converged);
            }
        }
        assert_eq!(verdict(&Evidence::none(Halt::Wall)), Verdict::Wall);
        assert_eq!(verdict(&Evidence::none(Halt::Budget)), Verdict::OutOfSteps);
    }
}
