//! From a loss over symplectic matrices and a start to a minimum and a verdict.
//!
//! A [`Solver`] minimizes an objective of one matrix. A [`Problem`] has several variables, constraints,
//! or residuals.
//!
//! `driver` has the loop, and `descent` one step of it, which asks five parts:
//!
//! | part | decides |
//! |---|---|
//! | `space` | what a point and a step are |
//! | `metric` | how long a step is |
//! | `direction` | which way to go |
//! | `search` | how far |
//! | `verdict` | whether the point that is handed back is a minimum, and if not, why |

#[doc(hidden)]
pub mod archive;
mod check;
mod descent;
mod direction;
#[doc(hidden)]
pub mod driver;
mod error;
mod feasible;
#[doc(hidden)]
pub mod history;
mod landscape;
#[doc(hidden)]
pub mod loss;
mod metric;
#[doc(hidden)]
pub mod names;
mod problem;
mod report;
mod search;
mod settings;
mod solution;
mod solver;
mod space;
mod start;
mod stepper;
#[doc(hidden)]
pub mod verdict;

pub use check::check_gradient;
pub use error::{Error, Result};
#[doc(hidden)]
pub use problem::Solving;
pub use problem::{Answer, Problem, Uncertainty, Variable};
pub use report::{Observer, Progress, Report, Stop};
#[doc(hidden)]
pub use settings::Plan;
pub use settings::{Chart, Optimizer, Schedule, Settings};
pub use solution::Solution;
pub use solver::Solver;
pub use start::Start;
#[doc(hidden)]
pub use stepper::second_opinion_on_weights;
