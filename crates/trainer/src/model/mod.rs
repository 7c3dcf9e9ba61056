//! A symplectic map that is learned from pairs.

mod device;
mod learning;
mod storage;

use burn::module::{Module, Param};
use burn::tensor::{DType, Device, FloatDType, Tensor};
use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};
use symparam::Order;
use symparam::nn::{
    self, GSympNetConfig, LaSympNetConfig, SympNet, SymplecticLinear, SymplecticLinearConfig,
    to_matrix, to_tensor,
};

use crate::{Error, Result};
pub(crate) use device::Hardware;
pub use learning::Learned;
pub(crate) use learning::Learning;
pub(crate) use storage::FILE;
use symparam_solver::names::named_enum;

/// The shears of the linear part: the fewest that train well.
const SHEARS: usize = 6;

named_enum! {
    pub(crate) enum Kind as "model" {
        Linear = "linear",
        La = "la-sympnet",
        G = "g-sympnet",
    }
}

named_enum! {
    pub(crate) enum Activation as "activation" {
        Sigmoid = "sigmoid",
        Tanh = "tanh",
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Architecture {
    pub kind: Kind,
    pub layers: usize,
    /// The hidden units of a gradient shear, or the shears of a linear module.
    pub width: usize,
    pub activation: Activation,
}

/// All of a model but its numbers.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Description {
    d: usize,
    order: Order,
    /// Whether its files have a sample in each row.
    rows: bool,
    #[serde(flatten)]
    architecture: Architecture,
}

impl Description {
    /// No more than its number of weights, and at least a quarter of it.
    fn size(&self) -> f64 {
        let (d, Architecture { kind, layers, width, .. }) = (self.d as f64, self.architecture);
        d * d
            + layers as f64
                * width as f64
                * if kind == Kind::La { 0.5 * d * (d + 1.0) } else { d + 2.0 }
    }
}

/// The map that a config's `[model]` has learned, as a burn module in f64.
///
/// It takes and returns vectors in the units, the order and the planes of its data, and is exactly
/// symplectic in those. Inside, it changes to balanced units, applies its network and then its
/// linear part, and changes back.
#[derive(Module, Debug)]
pub struct Model {
    /// Three rows that do not train: the centre of the inputs, that of the outputs, and the factors
    /// that lead into balanced units.
    frame: Param<Tensor<2>>,
    network: Option<SympNet>,
    linear: SymplecticLinear,
    #[module(skip)]
    description: Description,
}

impl Model {
    /// The linear part is h, or else the identity.
    fn new(
        description: Description,
        frame: MatRef<'_, f64>,
        h: Option<MatRef<'_, f64>>,
        seed: u64,
        device: &Device,
    ) -> Result<Self> {
        let Description {
            d,
            order,
            architecture: Architecture { kind, layers, width, activation },
            ..
        } = description;
        let activation = if activation == Activation::Tanh {
            nn::Activation::Tanh
        } else {
            nn::Activation::Sigmoid
        };
        macro_rules! network {
            ($config:expr) => {
                $config
                    .with_layers(layers)
                    .with_activation(activation)
                    .with_varied_units(true)
                    .with_order(order)
                    .with_seed(seed)
                    .with_dtype(FloatDType::F64)
                    .init(device)
            };
        }
        let network = match kind {
            Kind::Linear => None,
            Kind::La => Some(network!(LaSympNetConfig::new(d).with_sublayers(width))),
            Kind::G => Some(network!(GSympNetConfig::new(d).with_width(width))),
        };
        let config = SymplecticLinearConfig::new(d)
            .with_shears(SHEARS)
            .with_bias(true)
            .with_order(order)
            .with_seed(seed)
            .with_dtype(FloatDType::F64);
        let linear = h
            .map_or_else(|| Ok(config.init(device)), |h| config.init_from(h, device))
            .map_err(Error::Start)?;
        Ok(Self {
            frame: Param::from_tensor(to_tensor(frame, device)).set_require_grad(false),
            network,
            linear,
            description,
        })
    }

    /// Half the length of a vector.
    pub fn d(&self) -> usize {
        self.description.d
    }

    /// Whether the files that it learned from have a sample in each row, and not in each column.
    pub fn has_samples_in_rows(&self) -> bool {
        self.description.rows
    }

    /// With its weights on this device and in this type. The frame stays as it is, with all its digits.
    fn placed(self, device: &Device, dtype: DType) -> Self {
        let (network, linear) = device::moved((self.network, self.linear), device, dtype);
        Self { network, linear, ..self }
    }

    /// The map in balanced units.
    fn balanced<const D: usize>(&self, z: Tensor<D>) -> Tensor<D> {
        self.linear.forward(self.network.iter().fold(z, |z, network| network.forward(z)))
    }

    /// Runs a map of balanced units, from one of the centres to the other.
    fn framed<const D: usize>(
        &self,
        x: Tensor<D>,
        from: usize,
        map: impl FnOnce(Tensor<D>) -> Tensor<D>,
    ) -> Tensor<D> {
        let (width, given) = (x.dims()[D - 1], x.dtype());
        assert!(
            width == 2 * self.d(),
            "the input has width {width}, but this model takes width {}",
            2 * self.d()
        );
        let row = |at: usize| self.frame.val().narrow(0, at, 1).reshape([width]).unsqueeze::<D>();
        let mapped = map((x.cast(FloatDType::F64) - row(from)) * row(2));
        (mapped * row(2).recip() + row(1 - from)).cast(given)
    }

    /// Applies the map to each vector.
    ///
    /// # Shapes
    /// - input and output: `[..., 2d]`
    ///
    /// # Panics
    /// The last axis is not 2d long.
    pub fn forward<const D: usize>(&self, x: Tensor<D>) -> Tensor<D> {
        self.framed(x, 0, |z| self.balanced(z))
    }

    /// Undoes [`Self::forward`], in closed form. Shapes and panics are the same.
    pub fn inverse<const D: usize>(&self, y: Tensor<D>) -> Tensor<D> {
        self.framed(y, 1, |z| {
            self.network.iter().fold(self.linear.inverse(z), |z, network| network.inverse(z))
        })
    }

    /// The vectors in the rows of x after this many turns: backward, where that is negative.
    ///
    /// # Errors
    /// The rows are not 2d long.
    pub fn predict(&self, x: MatRef<'_, f64>, turns: i64) -> symparam::Result<Mat<f64>> {
        if x.ncols() != 2 * self.d() {
            let (found, own) = (x.ncols(), 2 * self.d());
            return Err(symparam::Error::Invalid(format!(
                "the vectors have length {found}, but the model takes {own}"
            )));
        }
        let model = self.valid();
        let turn = |x, _| if turns < 0 { model.inverse(x) } else { model.forward(x) };
        Ok(to_matrix(
            (0..turns.unsigned_abs()).fold(to_tensor(x, &model.frame.val().device()), turn),
        ))
    }

    /// The Jacobian at the centre of the inputs. Copy i of that point gives row i.
    fn jacobian(&self) -> Mat<f64> {
        let (model, n) = (self.valid().train(), 2 * self.d());
        let copies = model.frame.val().narrow(0, 0, 1).repeat_dim(0, n).detach().require_grad();
        let identity = to_tensor(Mat::identity(n, n).as_ref(), &copies.device());
        let gradients = (model.forward(copies.clone()) * identity).sum().backward();
        to_matrix(copies.grad(&gradients).expect("the output depends on the input"))
    }
}
