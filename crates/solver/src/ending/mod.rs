//! Why a run has ended.
//!
//! A method only *halts*: it says why it takes no further step. The optimality check then tries to
//! refute the best point, and the run goes on from any lower point that it finds. Where the run cannot
//! go on, [`Ending::of`] puts the [`Halt`], the [`Trend`] and the check's [`Finding`] together.

mod advice;
mod growth;

pub(crate) use advice::hint;
pub(crate) use growth::Growth;
pub use growth::Trend;

use crate::archive::Archive;
use crate::{Reason, Stop};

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
    /// The method's stopping test is met, its search fails or gains nothing, or the point grows
    /// without end. Only after this halt can a run go on.
    Method,
    /// Adam, SGD or the five-factor chart has made no progress for `patience` steps.
    Idle,
    /// The budget of steps is spent.
    Budget,
}

/// One of the user's functions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Function {
    Loss,
    Residuals,
    /// That with this row.
    Constraint(usize),
}

/// What the optimality check has found at the best point.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Finding {
    /// It could not refute the point.
    Minimum,
    /// A feasible point nearby is lower.
    Lower,
    /// This row of the constraints does not hold.
    Infeasible(usize),
    /// The derivative of a function misses its values by this share.
    WrongDerivative(Function, f64),
    /// The gradient leads only to points where the loss is undefined.
    Undefined,
    /// The loss differs so much between calls that a lower point would not show.
    Noisy,
    /// It found no lower point, and no proof that there is none; or it was not asked.
    Undecided,
}

/// How a run ended. [`Reason`] and [`Stop`] are its public summaries.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Minimum,
    Target,
    Budget,
    Infeasible(usize),
    WrongDerivative(Function, f64),
    UndefinedStart,
    Overflow,
    /// The loss still falls, but is undefined just beyond.
    Wall,
    /// The point has grown by this factor.
    InfimumAtInfinity(f64),
    Unbounded,
    Noisy,
    NoProgress,
}

impl Halt {
    /// Whether the ending depends on what the check finds.
    pub(crate) fn needs_check(self, trend: Trend) -> bool {
        matches!(self, Self::Overflow | Self::Method | Self::Idle | Self::Budget)
            && !trend.is_final()
    }
}

impl Ending {
    /// The first line that fits decides.
    pub fn of(halt: Halt, trend: Trend, finding: Finding) -> Self {
        match (halt, trend, finding) {
            (Halt::Target, ..) => Self::Target,
            (Halt::UndefinedStart, ..) => Self::UndefinedStart,
            (Halt::Overflow, _, finding) if finding != Finding::Minimum => Self::Overflow,
            (Halt::Infeasible(row), ..) | (.., Finding::Infeasible(row)) => Self::Infeasible(row),
            (_, Trend::Unbounded, _) => Self::Unbounded,
            (.., Finding::WrongDerivative(function, error)) => {
                Self::WrongDerivative(function, error)
            }
            (_, Trend::Receding(factor), finding) if finding != Finding::Lower => {
                Self::InfimumAtInfinity(factor)
            }
            (.., Finding::Minimum) => Self::Minimum,
            (.., Finding::Undefined) => Self::Wall,
            (Halt::Budget, ..) => Self::Budget,
            (.., Finding::Noisy) => Self::Noisy,
            _ => Self::NoProgress,
        }
    }

    pub fn summary(self) -> (Reason, Stop) {
        match self {
            Self::Minimum => (Reason::Minimum, Stop::Converged),
            Self::Target => (Reason::Target, Stop::Converged),
            Self::Budget => (Reason::Budget, Stop::OutOfSteps),
            Self::Infeasible(_) => (Reason::Infeasible, Stop::Stalled),
            Self::WrongDerivative(..) => (Reason::WrongGradient, Stop::Stalled),
            Self::UndefinedStart | Self::Overflow => (Reason::Undefined, Stop::Diverged),
            Self::Wall => (Reason::Undefined, Stop::Stalled),
            Self::InfimumAtInfinity(_) => (Reason::InfimumAtInfinity, Stop::Stalled),
            Self::Unbounded => (Reason::Unbounded, Stop::Diverged),
            Self::Noisy | Self::NoProgress => (Reason::NoProgress, Stop::Stalled),
        }
    }

    /// Those that a run without constraints can have, with this figure. A checkpoint stores a place in
    /// this list, so it may only grow.
    fn storable(figure: f64) -> [Self; 12] {
        [
            Self::Minimum,
            Self::NoProgress,
            Self::Budget,
            Self::Overflow,
            Self::Unbounded,
            Self::UndefinedStart,
            Self::InfimumAtInfinity(figure),
            Self::WrongDerivative(Function::Loss, figure),
            Self::Wall,
            Self::Target,
            Self::WrongDerivative(Function::Residuals, figure),
            Self::Noisy,
        ]
    }

    /// Its place in that list, and its figure.
    pub fn to_numbers(self) -> Vec<f64> {
        let figure = match self {
            Self::InfimumAtInfinity(figure) | Self::WrongDerivative(_, figure) => figure,
            _ => 0.0,
        };
        let place = Self::storable(figure).iter().position(|other| *other == self);
        vec![place.unwrap_or(1) as f64, figure]
    }

    pub(crate) fn exchange(&mut self, archive: &mut Archive<'_>) {
        let mut numbers = self.to_numbers();
        archive.fixed("ending", &mut numbers);
        match Self::storable(numbers[1]).get(numbers[0] as usize) {
            Some(stored) => *self = *stored,
            None => archive.require("ending", false),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_succeeds_only_at_its_target_or_where_the_check_finds_a_minimum() {
        let wrong = Finding::WrongDerivative(Function::Loss, 0.5);
        for halt in [Halt::Method, Halt::Idle, Halt::Budget] {
            let stop = |trend, finding| Ending::of(halt, trend, finding).summary().1;
            assert_eq!(stop(Trend::Settled, Finding::Minimum), Stop::Converged);
            assert_ne!(stop(Trend::Receding(1e8), Finding::Minimum), Stop::Converged);
            for finding in [
                Finding::Lower,
                Finding::Infeasible(0),
                wrong,
                Finding::Undefined,
                Finding::Noisy,
                Finding::Undecided,
            ] {
                assert_ne!(stop(Trend::Settled, finding), Stop::Converged);
            }
        }
        assert_eq!(Ending::of(Halt::Target, Trend::Settled, Finding::Undecided), Ending::Target);
    }
}
