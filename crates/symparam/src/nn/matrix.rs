//! Trainable matrices: one module for each [`Set`], all with the same verbs.

use burn::module::Module;
use burn::tensor::{Device, Tensor};
use faer::MatRef;
use serde::{Deserialize, Serialize};
use symparam_core::layer::{Init, check_size};

use super::options::{Options, config, setters};
use super::product::{Direction, Product};
use crate::shears::Shears;
use crate::{Error, Order, Params, Random, Result, Set, half_size, packed};

macro_rules! matrix_module {
    ($(#[$doc:meta])* $module:ident, $config:ident, $set:expr) => {
        #[doc = concat!("Configuration to create a [`", stringify!($module), "`].")]
        #[derive(Debug, Clone, Serialize, Deserialize)]
        pub struct $config {
            d: usize,
            #[serde(default)]
            init: Init,
            #[serde(default)]
            options: Options,
        }

        config!($config);

        impl $config {
            /// For 2d×2d matrices.
            pub fn new(d: usize) -> Self {
                Self { d, init: Init::default(), options: Options::default() }
            }

            setters! {
                /// Sets how the matrix starts. The default is the identity.
                with_init(init: Init);
            }

            /// Creates the module.
            ///
            /// # Panics
            /// d is 0.
            pub fn init(&self, device: &Device) -> $module {
                let mut random = Random::new(self.options.seed);
                let values = self.init.apply($set.identity(self.d, &mut random), self.d, &mut random);
                self.build(values, self.options, device)
            }

            /// Creates the module so that `forward` returns h, which is in xxpp order.
            ///
            /// # Errors
            /// h has another size, is not in the module's set, or has no accurate factors.
            pub fn init_from(&self, h: MatRef<'_, f64>, device: &Device) -> Result<$module> {
                check_size(half_size(h)?, self.d)?;
                let values = $set.coordinates(h, self.options.seed)?;
                Ok(self.build(values, self.options.keeping_digits(device)?, device))
            }

            fn build(&self, values: Vec<f64>, options: Options, device: &Device) -> $module {
                let (kind, shears) = ($set.to_string(), $set.shears(self.d));
                $module { shears: Product::new(&kind, shears, Order::Xxpp, values, options, device) }
            }
        }

        $(#[$doc])*
        ///
        #[doc = concat!("Should be created with [`", stringify!($config), "`].")]
        #[derive(Module, Debug)]
        pub struct $module {
            shears: Product,
        }

        impl $module {
            /// The set that the module ranges over. It tests membership and draws samples.
            pub const SET: Set = $set;

            /// Half the size of the matrix.
            pub fn d(&self) -> usize {
                self.shears.d()
            }

            /// The matrix H, of shape `[2d, 2d]`, in xxpp order.
            pub fn forward(&self) -> Tensor<2> {
                self.shears.matrix(Direction::Forward)
            }

            /// H⁻¹, as the inverse shears in reverse order.
            pub fn inverse(&self) -> Tensor<2> {
                self.shears.matrix(Direction::Inverse)
            }

            /// H·x for each vector x along the last axis, without forming H.
            ///
            /// # Shapes
            /// - input and output: `[..., 2d]`
            ///
            /// # Panics
            /// The last axis is not 2d long.
            pub fn apply<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
                self.shears.apply(Direction::Forward, input)
            }

            /// All trainable numbers, as one vector.
            pub fn weights(&self) -> Tensor<1> {
                self.shears.weights()
            }
        }
    };
}

matrix_module! {
    /// Any symplectic matrix, H = U(diag v)·L(S4)·U(S3)·L(S2)·U(S1), with 2d² + 3d weights.
    Symplectic, SymplecticConfig, Set::General
}

matrix_module! {
    /// A symmetric positive definite symplectic matrix, H = LᵀL with L = U(S)·L(T)·U(V), with
    /// 3d(d + 1)/2 weights.
    PositiveSymplectic, PositiveSymplecticConfig, Set::Positive
}

matrix_module! {
    /// A symplectic matrix with det(H − I) = 0: H = Q·M·Q⁻¹, with Q any symplectic matrix and M a
    /// product of six shears that fix e₁. It has 5d² + 3d weights.
    SingularSymplectic, SingularSymplecticConfig, Set::Singular
}

impl SymplecticConfig {
    /// Creates the module with exactly these parameters.
    ///
    /// # Errors
    /// They are for another d, or come with a bias.
    pub fn init_from_params(&self, params: &Params, device: &Device) -> Result<Symplectic> {
        check_size(params.d(), self.d)?;
        if params.bias().is_some() {
            return Err(Error::Invalid(
                "the parameters have a bias; load them into a layer".into(),
            ));
        }
        Ok(self.build(params.values().to_vec(), self.options.keeping_digits(device)?, device))
    }
}

impl Symplectic {
    /// The diagonal v, of shape `[d]`.
    pub fn v(&self) -> Tensor<1> {
        self.weights().narrow(0, 0, self.d())
    }

    /// The symmetric blocks S1, S2, S3, S4, each of shape `[d, d]`.
    pub fn blocks(&self) -> [Tensor<2>; 4] {
        let (d, len) = (self.d(), packed::len(self.d()));
        std::array::from_fn(|k| self.shears.block(d + k * len))
    }

    /// The current parameters.
    ///
    /// # Errors
    /// A weight is not finite.
    pub fn to_params(&self) -> Result<Params> {
        Params::new(self.d(), self.shears.values())
    }

    /// The same matrix with [new, small parameters](Params::refactored). A training loop calls this every
    /// 50 steps or so, and then starts its optimizer afresh.
    ///
    /// # Errors
    /// A weight or the matrix is not finite.
    pub fn refactored(&self) -> Result<Self> {
        Ok(self.clone().with_values(self.to_params()?.refactored()?.values()))
    }

    #[doc(hidden)]
    pub fn with_values(self, values: &[f64]) -> Self {
        Self { shears: self.shears.with_values(values.to_vec()) }
    }
}

impl SingularSymplectic {
    /// The vector w = Q·e₁ with H·w = w, of shape `[2d]`. It is not normalized.
    pub fn fixed_vector(&self) -> Tensor<1> {
        let q = Shears::five_factor(self.d());
        let weights = self.weights().narrow(0, 0, q.len);
        self.shears.matrix_of(&q.into(), weights).narrow(1, 0, 1).reshape([2 * self.d()])
    }
}
