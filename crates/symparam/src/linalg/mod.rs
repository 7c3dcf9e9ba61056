//! Linear algebra that the symparam crates share. It is not a public interface.

mod dense;
mod form;
mod vector;

pub use dense::*;
pub use form::*;
pub use vector::*;
