//! From a user's arrays and their convention to a result, with its warnings and refusals. The command
//! line, the trainer's configs and Python all ask here, so that they answer alike.
//!
//! - `question` has what is asked of one matrix: a check, a factorization, a repair, a normal form.
//! - `problem` builds a built-in objective from arrays, and reads the solver's result back.
//!
//! An array comes as a `MatrixFile`: numbers that were checked, with a name for messages. Nothing
//! here opens a file. The hidden modules serve the workspace, and are not a public interface.

mod interpretation;
mod order;
#[doc(hidden)]
pub mod problem;
#[doc(hidden)]
pub mod question;
mod warnings;

pub use interpretation::Interpretation;
#[doc(hidden)]
pub use interpretation::as_real;
pub use order::{OrderChoice, OrderSource};
