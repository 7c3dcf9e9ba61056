//! Linear algebra that the symparam crates share. It is not a public interface.

mod dense;
mod float;
mod form;
#[cfg(target_arch = "x86_64")]
mod shuffle;
mod single;
mod small;
mod vector;

pub use dense::*;
pub use float::Float;
pub use form::*;
pub use single::TurnedProduct;
pub use small::hermitian_eigen;
pub use vector::*;
