//! Linear algebra that the symparam crates share. It is not a public interface.

mod dense;
mod float;
mod form;
mod vector;

pub use dense::*;
pub use float::Float;
pub use form::*;
pub use vector::*;
