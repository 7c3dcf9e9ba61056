//! What a user is told of a run that has not converged.

use super::{Ending, Function};
use crate::settings::Plan;

impl Ending {
    /// The cause, and what to do about it. `name` gives that of a row of the constraints.
    pub fn advice(self, name: impl Fn(usize) -> String) -> Option<String> {
        Some(match self {
            Self::Minimum | Self::Target => return None,
            Self::Budget => "a lower point may lie nearby; allow more steps".into(),
            Self::Infeasible(row) => format!(
                "no point near the start meets the constraints: {} fails; check that they can hold \
                 together, or try another start",
                name(row)
            ),
            Self::WrongDerivative(function, error) => {
                let (subject, cure) = match function {
                    Function::Loss => (
                        "the gradient disagrees with the values of the loss".into(),
                        "test it with check_gradient",
                    ),
                    Function::Residuals => (
                        "the Jacobian disagrees with the values of the residuals".into(),
                        "the errors of the fit are wrong too, so mend it or leave it out",
                    ),
                    Function::Constraint(row) => (
                        format!("the derivative of {} disagrees with its values", name(row)),
                        "mend it or leave it out",
                    ),
                };
                format!("{subject}, by {:.1}% of the slope; {cure}", 100.0 * error)
            }
            Self::UndefinedStart => {
                "the loss or its gradient is not finite at the start; check the data".into()
            }
            Self::Overflow => {
                "the last good iterate was kept; lower learning_rate, set clip, or use \
                               lbfgs, and check that the loss has a lower bound"
                    .into()
            }
            Self::Wall => {
                "the loss still falls here, but is undefined (NaN or infinite) just beyond; \
                           try another start, or state the limit as a constraint"
                    .into()
            }
            Self::InfimumAtInfinity(factor) => format!(
                "the loss nears its infimum only as the point grows without end, so there is no \
                 minimum; this is the best value, at {factor:.0e} times the size of the start"
            ),
            Self::Unbounded => {
                "the loss falls without end as the point grows; check that it has a lower bound"
                    .into()
            }
            Self::Noisy => {
                "the loss differs too much between calls to tell whether this is a minimum; its \
                            mean is reported; use adam, and judge its result on larger batches"
                    .into()
            }
            Self::NoProgress => {
                "the point could not be shown to be a minimum; try another start, or restarts"
                    .into()
            }
        })
    }
}

/// Better advice, where the chart or the optimizer is the likely cause.
pub(crate) fn hint(plan: &Plan, ending: Ending) -> Option<&'static str> {
    let five_factor = plan.is_five_factor();
    match ending {
        Ending::NoProgress if five_factor => Some(
            "the five-factor chart is ill-conditioned, and may stall; use the anchored chart \
             with the default optimizer (--chart anchored --optimizer auto)",
        ),
        Ending::Budget if five_factor => Some(
            "allow more steps or, since the five-factor chart converges slowly, use the \
             anchored chart with the default optimizer (--chart anchored --optimizer auto)",
        ),
        Ending::NoProgress if plan.optimizer.is_first_order() => {
            Some("the point is not stationary; use lbfgs, or another learning_rate")
        }
        _ => None,
    }
}
