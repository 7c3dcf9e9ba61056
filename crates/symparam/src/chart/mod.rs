//! Charts: flat coordinates in which a solver moves over symplectic matrices.
//! They serve `symparam-trainer`, and are not a public interface.

mod anchored;
mod frame;
mod residual;
mod shear;

pub use anchored::{AnchoredChart, Retraction};
pub use frame::Frame;
pub use residual::ResidualFrame;
pub use shear::{ShearChart, identity_facing};
