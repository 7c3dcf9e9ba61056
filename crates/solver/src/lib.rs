//! From a loss over symplectic matrices and a start to a minimum and a verdict.

mod anchored;
#[doc(hidden)]
pub mod archive;
mod descent;
mod direction;
#[doc(hidden)]
pub mod driver;
mod error;
mod geometry;
#[doc(hidden)]
pub mod history;
#[doc(hidden)]
pub mod names;
mod report;
mod search;
mod settings;
mod shear;
mod solution;
mod solver;
mod start;
mod stationarity;
mod stop;
mod surface;

pub use error::{Error, Result};
pub use report::{Observer, Progress, Report, Stop};
#[doc(hidden)]
pub use settings::Plan;
pub use settings::{Chart, Optimizer, Schedule, Settings};
pub use solution::Solution;
pub use solver::Solver;
pub use start::Start;
