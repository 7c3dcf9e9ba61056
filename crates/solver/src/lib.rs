//! From a loss over symplectic matrices and a start to a minimum, or the reason why there is none.
//!
//! A [`Solver`] minimizes an objective of one matrix. A [`Problem`] has several variables, constraints,
//! or residuals.
//!
//! Both make a `run`, which `driver` steps until its `method` halts. The `check` then tries to refute the
//! best point, and `ending` says why the run is over. A step of the default method asks four parts:
//!
//! | part | decides |
//! |---|---|
//! | `space` | what a point and a step are |
//! | `metric` | how long a step is |
//! | `direction` | which way to go |
//! | `search` | how far |

#[doc(hidden)]
pub mod archive;
mod check;
mod direction;
#[doc(hidden)]
pub mod driver;
#[doc(hidden)]
pub mod ending;
mod error;
mod feasible;
#[doc(hidden)]
pub mod history;
mod iterate;
mod landscape;
#[doc(hidden)]
pub mod loss;
mod method;
mod metric;
#[doc(hidden)]
pub mod names;
mod noise;
mod problem;
mod report;
mod run;
mod scales;
mod search;
mod settings;
mod shears;
mod solution;
mod solver;
mod space;
mod start;
#[doc(hidden)]
pub mod study;
mod trail;

pub use check::check_gradient;
#[doc(hidden)]
pub use check::{Checked, Context, check_weights};
pub use error::{Error, Result};
#[doc(hidden)]
pub use method::GradientTest;
#[doc(hidden)]
pub use metric::Memory;
pub use problem::{Answer, Problem, Uncertainty, Variable};
#[doc(hidden)]
pub use problem::{Scatter, Solving};
pub use report::{Observer, Progress, Reason, Report, Stop};
#[doc(hidden)]
pub use settings::Plan;
pub use settings::{Chart, Optimizer, Schedule, Settings};
pub use solution::Solution;
pub use solver::Solver;
pub use start::Start;
