//! Symplectic matrices (HᵀJH = J, with J = \[0, I; −I, 0\]) as products of shears.
//!
//! A *shear* is a unit triangular symplectic factor, U(S) = \[I, S; 0, I\] or
//! L(S) = \[I, 0; S, I\] with S symmetric. Jin, Lin and Xiao ("Optimal unit triangular
//! factorization of symplectic matrices") show that five of them make any symplectic matrix:
//!
//! H(v, S1..S4) = U(diag v) · L(S4) · U(S3) · L(S2) · U(S1),
//!
//! so that 2d² + 3d free numbers replace the constraint.
//!
//! - [`nn`]: burn modules and layers.
//! - [`Factorizer`]: the paper's factorizations, over any [`field`].
//! - [`decompose`]: tunes, emittances, squeezings, and a repair that keeps the tunes.
//! - [`Params`]: the 2d² + 3d numbers, and their JSON form.
//! - [`Convention`]: orders, weights of planes and the basis a, a†; [`Diagnosis`] finds them.
//! - [`Set`]: the group and its positive definite and singular subsets.
//!
//! ```
//! use symparam::{Params, Random, defect};
//!
//! let h = Random::new(7).symplectic(3, 1.0);
//! let params = Params::from_matrix(h.as_ref())?;
//! assert_eq!(params.values().len(), 2 * 3 * 3 + 3 * 3);
//! assert!((params.matrix() - &h).norm_l2() < 1e-12);
//! assert!(defect(h.as_ref())? < 1e-14);
//! # Ok::<(), symparam::Error>(())
//! ```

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
pub mod linalg;
#[doc(hidden)]
pub mod memory;
pub mod nn;
mod order;
mod packed;
mod params;
mod random;
mod sets;
mod shears;
mod tree;
mod units;

pub use convention::{Convention, Role};
pub use diagnosis::Diagnosis;
pub use error::{Error, Result};
pub use factor::{Check, Factor, FactorKind, Factorization, Factorizer, Ldu, Regularization};
#[doc(hidden)]
pub use group::balancing_units;
pub use group::{DEFAULT_TOLERANCE, defect, half_size, inverse, j};
pub use order::Order;
pub use params::Params;
pub use random::Random;
pub use sets::Set;
#[doc(hidden)]
pub use units::Units;
pub use {burn, faer};
