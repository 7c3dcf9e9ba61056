//! What a user is told of a run that has not converged.

use symparam_core::Set;

use super::Verdict;
use crate::Chart;
use crate::settings::Plan;

impl Verdict {
    /// The cause, and what to do about it.
    pub fn advice(self) -> Option<String> {
        Some(match self {
            Self::Converged => return None,
            Self::UndefinedStart => {
                "the loss or its gradient is not finite at the start; check the data".into()
            }
            Self::Overflow => {
                "the last good iterate was kept; lower learning_rate, set clip, or use \
                               lbfgs, and check that the loss has a lower bound"
                    .into()
            }
            Self::Unbounded => {
                "the loss falls without end as the matrix grows; check that it has a lower bound"
                    .into()
            }
            Self::Receding(factor) => format!(
                "the loss nears its infimum only as the matrix grows without end, so there is no \
                 minimum; this is the best value, at {factor:.0e} times the size of the start"
            ),
            Self::WrongGradient(error) => format!(
                "the gradient disagrees with the values of the loss, by {:.1}% of the slope; \
                 test it with check_gradient",
                100.0 * error
            ),
            Self::Wall => {
                "the loss still falls here, but is undefined (NaN or infinite) just beyond; \
                           try another start, or state the limit as a constraint"
                    .into()
            }
            Self::Infeasible(_) => "the constraints cannot be met".into(),
            Self::Saddle => {
                "the point is stationary but may be a saddle, and could not be left; try \
                             another start, or restarts"
                    .into()
            }
            Self::UntestedSaddle => {
                "the point is stationary but may be a saddle; allow more steps to leave it".into()
            }
            Self::Stalled => "the matrix is not stationary; try another start, or restarts".into(),
            Self::OutOfSteps => "the loss was still falling; allow more steps".into(),
        })
    }
}

/// Better advice, where the chart or the optimizer is the likely cause.
pub(crate) fn hint(plan: &Plan, verdict: Verdict) -> Option<&'static str> {
    let five_factor = plan.chart == Chart::FiveFactor && plan.set == Set::General;
    match verdict {
        Verdict::Stalled if five_factor => Some(
            "the five-factor chart is ill-conditioned and often stalls; use the anchored chart \
             with the default optimizer (--chart anchored --optimizer auto)",
        ),
        Verdict::OutOfSteps if five_factor => Some(
            "allow more steps or, since the five-factor chart crawls and often stalls, use the \
             anchored chart with the default optimizer (--chart anchored --optimizer auto)",
        ),
        Verdict::Stalled if plan.optimizer.is_first_order() => {
            Some("the matrix is not stationary; use lbfgs, or another learning_rate")
        }
        _ => None,
    }
}
