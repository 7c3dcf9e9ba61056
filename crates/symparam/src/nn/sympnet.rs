//! Nonlinear shears, and the SympNets made of them (Jin, Zhang, Zhu, Tang, Karniadakis, 2020).

use burn::module::Module;
use burn::tensor::{Device, Tensor};
use serde::{Deserialize, Serialize};

use super::options::{Options, config, setters};
use super::product::{Direction, Product};
use crate::shears::{Activation, Shears, Side, Term};
use crate::{Order, Random};

/// The standard deviation of the starting weights in the SympNets paper.
const DEFAULT_SCALE: f64 = 0.01;
/// The input of a varied hidden unit has this spread, which reaches well into the bend of σ.
const SLOPE: f64 = 1.5;

/// What the configs of this file share.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Common {
    d: usize,
    activation: Activation,
    order: Order,
    scale: f64,
    #[serde(default)]
    varied: bool,
}

impl Common {
    fn new(d: usize) -> Self {
        Self {
            d,
            activation: Activation::default(),
            order: Order::default(),
            scale: DEFAULT_SCALE,
            varied: false,
        }
    }

    fn gradient(&self, width: usize) -> Term {
        assert!(width > 0, "a gradient shear's width must be at least 1");
        Term::Gradient { activation: self.activation, width }
    }

    /// Spreads the hidden units over data of size 1. The shifts between activations lead to random
    /// points, and the last leads back.
    fn vary(&self, shears: &Shears, values: &mut [f64], random: &mut Random) {
        let (d, mut shifts) = (self.d, Vec::new());
        for shear in &shears.list {
            let own = &mut values[shear.offset..][..shear.term.len(d)];
            match shear.term {
                Term::Gradient { width, .. } => {
                    let (k, rest) = own.split_at_mut(d * width);
                    k.fill_with(|| SLOPE * random.normal() / (d as f64).sqrt());
                    rest[..width].fill(0.0);
                    rest[width..].fill_with(|| random.normal());
                }
                Term::Shift => shifts.push(shear.offset),
                _ => {}
            }
        }
        // Each bias is two shears, one for each half.
        for (here, next) in shifts.iter().zip(shifts.iter().skip(2)) {
            for i in 0..d {
                let point = random.normal();
                values[here + i] += point;
                values[next + i] -= point;
            }
        }
    }

    /// Draws the weights; biases start at zero, unless the units are varied.
    fn build(&self, kind: &str, shears: Shears, options: Options, device: &Device) -> Product {
        let mut random = Random::new(options.seed);
        let mut values = vec![0.0; shears.len];
        for shear in &shears.list {
            let drawn = match shear.term {
                Term::Shift => 0,
                Term::Gradient { width, .. } => shear.term.len(self.d) - width,
                term => term.len(self.d),
            };
            values[shear.offset..][..drawn].fill_with(|| self.scale * random.normal());
        }
        if self.varied {
            self.vary(&shears, &mut values, &mut random);
        }
        let kind = format!("{kind}_{}", self.activation.name());
        Product::new(&kind, shears, self.order, values, options, device)
    }
}

fn side_name(side: Side) -> &'static str {
    side.select("upper", "lower").0
}

/// Gives a config with the fields `common` and `options` its setters.
macro_rules! nonlinear_config {
    ($($config:ty),*) => {$(
        config!($config);

        impl $config {
            /// Sets σ. The default is the sigmoid.
            #[must_use]
            pub fn with_activation(mut self, activation: Activation) -> Self {
                self.common.activation = activation;
                self
            }

            /// Sets the order of the vectors. The default is xxpp.
            #[must_use]
            pub fn with_order(mut self, order: Order) -> Self {
                self.common.order = order;
                self
            }

            /// Whether the hidden units start spread over data of size 1, while the map starts near
            /// the identity all the same. Weak nonlinear terms, and even ones above all, are then
            /// learned far sooner. The default is not to, as in the paper.
            #[must_use]
            pub fn with_varied_units(mut self, varied: bool) -> Self {
                self.common.varied = varied;
                self
            }

            /// Sets the standard deviation of the starting weights. The default is 0.01.
            #[must_use]
            pub fn with_scale(mut self, scale: f64) -> Self {
                self.common.scale = scale;
                self
            }
        }
    )*};
}
nonlinear_config!(ActivationShearConfig, GradientShearConfig, LaSympNetConfig, GSympNetConfig);

macro_rules! nonlinear_module {
    ($($(#[$doc:meta])* $module:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Module, Debug)]
        pub struct $module {
            shears: Product,
        }

        impl $module {
            /// Applies the map to each vector.
            ///
            /// # Shapes
            /// - input and output: `[..., 2d]`
            ///
            /// # Panics
            /// The last axis is not 2d long.
            pub fn forward<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
                self.shears.apply(Direction::Forward, input)
            }

            /// Undoes [`Self::forward`], in closed form. Shapes and panics are the same.
            pub fn inverse<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
                self.shears.apply(Direction::Inverse, input)
            }

            /// Half the width of a vector.
            pub fn d(&self) -> usize {
                self.shears.d()
            }
        }
    )*};
}

nonlinear_module! {
    /// `p += a ⊙ σ(q)`, or the same with q and p exchanged. It has d weights.
    ///
    /// Should be created with [`ActivationShearConfig`].
    ActivationShear;
    /// `p += Kᵀ(a ⊙ σ(K·q + b))`, or the same with q and p exchanged. It has width·(d + 2) weights.
    ///
    /// Should be created with [`GradientShearConfig`].
    GradientShear;
    /// A network of shears, symplectic for all weights, that can approximate any symplectic map.
    ///
    /// Should be created with [`LaSympNetConfig`] or [`GSympNetConfig`].
    SympNet;
}

/// Configuration to create an [`ActivationShear`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ActivationShearConfig {
    side: Side,
    common: Common,
    options: Options,
}

impl ActivationShearConfig {
    /// For vectors of width 2d. [`Side::Lower`] changes p, [`Side::Upper`] changes q.
    pub fn new(d: usize, side: Side) -> Self {
        Self { side, common: Common::new(d), options: Options::default() }
    }

    /// Creates the layer.
    ///
    /// # Panics
    /// d is 0.
    pub fn init(&self, device: &Device) -> ActivationShear {
        let shears =
            Shears::new(self.common.d).then(self.side, Term::Activation(self.common.activation));
        let kind = format!("activation_{}", side_name(self.side));
        ActivationShear { shears: self.common.build(&kind, shears, self.options, device) }
    }
}

/// Configuration to create a [`GradientShear`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct GradientShearConfig {
    width: usize,
    side: Side,
    common: Common,
    options: Options,
}

impl GradientShearConfig {
    /// For vectors of width 2d, with `width` hidden units. [`Side::Lower`] changes p,
    /// [`Side::Upper`] changes q.
    pub fn new(d: usize, width: usize, side: Side) -> Self {
        Self { width, side, common: Common::new(d), options: Options::default() }
    }

    /// Creates the layer.
    ///
    /// # Panics
    /// d or the width is 0.
    pub fn init(&self, device: &Device) -> GradientShear {
        let shears = Shears::new(self.common.d).then(self.side, self.common.gradient(self.width));
        let kind = format!("gradient_{}_{}wide", side_name(self.side), self.width);
        GradientShear { shears: self.common.build(&kind, shears, self.options, device) }
    }
}

/// Configuration to create an LA-[`SympNet`]: linear modules of full shears and a bias, with an
/// activation shear between each two.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LaSympNetConfig {
    layers: usize,
    sublayers: usize,
    common: Common,
    options: Options,
}

impl LaSympNetConfig {
    /// For vectors of width 2d, with 3 linear modules of 2 shears.
    pub fn new(d: usize) -> Self {
        Self { layers: 3, sublayers: 2, common: Common::new(d), options: Options::default() }
    }

    setters! {
        /// Sets the number of linear modules. The default is 3.
        with_layers(layers: usize);
        /// Sets the number of shears in each. The default is 2.
        with_sublayers(sublayers: usize);
    }

    /// Creates the network.
    ///
    /// # Panics
    /// d or the number of layers is 0.
    pub fn init(&self, device: &Device) -> SympNet {
        let mut shears = Shears::new(self.common.d);
        for (layer, side) in Side::Upper.alternating().take(self.layers).enumerate() {
            if layer > 0 {
                shears = shears.then(side, Term::Activation(self.common.activation));
            }
            shears = shears.then_full(Side::Lower, self.sublayers).then_bias();
        }
        let kind = format!("la_{}x{}", self.layers, self.sublayers);
        SympNet { shears: self.common.build(&kind, shears, self.options, device) }
    }
}

/// Configuration to create a G-[`SympNet`]: gradient shears that change p and q in turn.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct GSympNetConfig {
    layers: usize,
    width: usize,
    common: Common,
    options: Options,
}

impl GSympNetConfig {
    /// For vectors of width 2d, with 5 shears of 30 hidden units.
    pub fn new(d: usize) -> Self {
        Self { layers: 5, width: 30, common: Common::new(d), options: Options::default() }
    }

    setters! {
        /// Sets the number of shears. The default is 5.
        with_layers(layers: usize);
        /// Sets the hidden units of each. The default is 30.
        with_width(width: usize);
    }

    /// Creates the network.
    ///
    /// # Panics
    /// d, the number of layers or the width is 0.
    pub fn init(&self, device: &Device) -> SympNet {
        let term = self.common.gradient(self.width);
        let sides = Side::Lower.alternating().take(self.layers);
        let shears = sides.fold(Shears::new(self.common.d), |shears, side| shears.then(side, term));
        let kind = format!("g_{}x{}", self.layers, self.width);
        SympNet { shears: self.common.build(&kind, shears, self.options, device) }
    }
}
