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

pub mod nn;

pub use symparam_core::{
    Check, Convention, DEFAULT_TOLERANCE, Diagnosis, Error, Factor, FactorKind, Factorization,
    Factorizer, Ldu, Order, Params, Random, Regularization, Result, Role, Set, decompose, defect,
    field, half_size, inverse, j,
};
#[doc(hidden)]
pub use symparam_core::{Units, balancing_units, chart, columns, linalg, memory};
use symparam_core::{packed, shears};
pub use {burn, faer};
