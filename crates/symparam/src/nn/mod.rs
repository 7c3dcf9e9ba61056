//! burn modules that are symplectic for every value of their weights.
//!
//! | module | is |
//! |---|---|
//! | [`Symplectic`], [`PositiveSymplectic`], [`SingularSymplectic`] | a trainable matrix |
//! | [`SymplecticLinear`] | a linear layer |
//! | [`SymplecticColumns`] | a rectangular one, for encoders |
//! | [`ActivationShear`], [`GradientShear`] | a nonlinear layer |
//! | [`SympNet`] | a network of those |
//!
//! Each holds one flat `Param`. On flex it runs as one fused autodiff op, on any other device as
//! tensor ops. The `Param` is stored under a name that spells out the module's structure, so that
//! a file of another size, depth or order is refused even if it has as many numbers.
//!
//! # Precision
//!
//! `init` uses the device's default float type, as burn's layers do. `init_from` takes f64 values,
//! and keeps them in f64. `with_dtype` overrides both. A layer computes in the wider of its own
//! type and its input's, and returns the input's type.
//!
//! On a device without f64, `init_from` is an error until `with_dtype` accepts f32. What cannot
//! return an error, `init` and [`to_tensor`], gives f32 there.

mod columns;
mod convert;
mod fallback;
mod fused;
mod gather;
mod linear;
mod matrix;
mod options;
mod pool;
mod product;
mod sympnet;

pub use crate::shears::{Activation, Side};
pub use columns::{SymplecticColumns, SymplecticColumnsConfig};
pub use convert::{to_matrix, to_tensor};
pub use linear::{SymplecticLinear, SymplecticLinearConfig};
pub use matrix::{
    PositiveSymplectic, PositiveSymplecticConfig, SingularSymplectic, SingularSymplecticConfig,
    Symplectic, SymplecticConfig,
};
pub use symparam_core::layer::Init;
pub use sympnet::{
    ActivationShear, ActivationShearConfig, GSympNetConfig, GradientShear, GradientShearConfig,
    LaSympNetConfig, SympNet,
};
