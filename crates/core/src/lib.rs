//! The symplectic group without burn: products of shears, factorizations and normal forms.
//!
//! The crate `symparam` has all of this under the same paths, and the burn modules. This one serves
//! programs that need no burn, such as the Python package.

#[doc(hidden)]
pub mod chart;
#[doc(hidden)]
pub mod columns;
mod convention;
pub mod decompose;
mod diagnosis;
mod error;
mod factor;
pub mod field;
mod group;
#[doc(hidden)]
pub mod layer;
#[doc(hidden)]
pub mod linalg;
#[doc(hidden)]
pub mod memory;
mod order;
#[doc(hidden)]
pub mod packed;
mod params;
mod random;
#[doc(hidden)]
pub mod refactor;
mod sets;
#[doc(hidden)]
pub mod shears;
mod tree;
mod units;

pub use convention::{Convention, Role};
pub use diagnosis::Diagnosis;
pub use error::{Error, Result};
pub use factor::{Check, Factor, FactorKind, Factorization, Factorizer, Ldu, Regularization};
pub use faer;
#[doc(hidden)]
pub use group::balancing_units;
pub use group::{DEFAULT_TOLERANCE, defect, half_size, inverse, j};
pub use order::Order;
pub use params::Params;
pub use random::Random;
pub use sets::Set;
#[doc(hidden)]
pub use units::Units;
