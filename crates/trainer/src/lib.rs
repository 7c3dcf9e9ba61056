//! Optimization over symplectic matrices: one loop with three ways in.
//!
//! - [`Solver`] minimizes an objective f(H) over a set of symplectic matrices, or over their first
//!   k column pairs.
//! - [`Problem`] has several variables, constraints, or residuals with the errors of their fit.
//! - [`train`] and [`train_batches`] train any burn module with Adam or SGD, and [`Checkpoints`] makes that resumable.
//!   [`train_in_rounds`] is the paper's method, for its own module.
//!
//! All take [`Settings`] and an [`Observer`], keep the best iterate, and end with a [`Report`]
//! that names why they stopped. [`Run`] drives a solver, or the training of a [`Model`], from a TOML [`Config`] into a run folder.
//!
//! ```
//! use symparam_objectives::{Nearest, problems};
//! use symparam_trainer::{Settings, Solver, Start, Stop};
//!
//! let objective = Nearest::new(problems::sum_gate().as_ref())?;
//! let solution = Solver::new(&objective, &Settings::lbfgs(), Start::Identity)?.run(&mut ());
//! assert_eq!(solution.report().stop(), Stop::Converged);
//! assert!(solution.report().loss() < 1e-24);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bar;
mod checkpoint;
mod config;
mod error;
mod model;
mod module;
mod pace;
#[doc(hidden)]
pub mod plot;
mod run;
mod solver;

pub use bar::ProgressBar;
pub use config::{Config, StartChoice, announce_reading};
pub use error::{Error, Result};
pub use model::{Learned, Model};
pub use module::{Checkpoints, train, train_batches, train_in_rounds};
pub use run::{Existing, Outcome, Run};
pub use solver::Solver;
pub use symparam_answers::problem::Minimum;
#[doc(hidden)]
pub use symparam_answers::question;
pub use symparam_answers::{Interpretation, OrderChoice, OrderSource};
pub use symparam_solver::{
    Answer, Chart, Observer, Optimizer, Problem, Progress, Reason, Report, Schedule, Settings,
    Solution, Start, Stop, Uncertainty, Variable, check_gradient,
};
