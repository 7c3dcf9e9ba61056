//! The linear layer.

use std::sync::Arc;

use burn::module::Module;
use burn::tensor::{Device, Tensor};
use faer::MatRef;
use serde::{Deserialize, Serialize};
use symparam_core::layer::{Init, Layout};

use super::fallback::reorder;
use super::options::{Options, config, setters};
use super::product::{Direction, Product};
use crate::shears::{Shears, Term};
use crate::{Order, Params, Result};

/// Below this d, GEMM is too narrow for a count of multiplications to predict the time.
const LEAST_FORMED: usize = 16;

/// Configuration to create a [`SymplecticLinear`] layer.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SymplecticLinearConfig {
    d: usize,
    #[serde(default)]
    shears: Option<usize>,
    #[serde(default)]
    bias: bool,
    #[serde(default)]
    order: Order,
    #[serde(default)]
    init: Init,
    #[serde(default)]
    options: Options,
}

config!(SymplecticLinearConfig);

impl SymplecticLinearConfig {
    /// For vectors of width 2d, in the paper's form with 2d² + 3d weights.
    pub fn new(d: usize) -> Self {
        let (order, init, options) = Default::default();
        Self { d, shears: None, bias: false, order, init, options }
    }

    /// Uses this many full shears, of d(d + 1)/2 weights each, in place of the paper's form.
    /// Five reach every matrix; six also train well without [new weights](SymplecticLinear::refactored).
    #[must_use]
    pub fn with_shears(self, count: usize) -> Self {
        Self { shears: Some(count), ..self }
    }

    setters! {
        /// Whether to add a bias, which starts at zero. The default is not to.
        with_bias(bias: bool);
        /// Sets the order of the vectors, the matrix and the bias. The default is xxpp.
        with_order(order: Order);
        /// Sets how the matrix starts. The default is the identity.
        with_init(init: Init);
    }

    /// Creates the layer.
    ///
    /// # Panics
    /// d or the number of shears is 0.
    pub fn init(&self, device: &Device) -> SymplecticLinear {
        self.build(self.layout().initial(self.init, self.options.seed), self.options, device)
    }

    /// Creates the layer with the matrix h, given in the layer's order, through Algorithm 1. Six
    /// or more shears also take a matrix that five factors have no accurate form of.
    ///
    /// # Errors
    /// h has another size, is not symplectic or has no accurate factors, or the layer has too few
    /// shears for it.
    pub fn init_from(&self, h: MatRef<'_, f64>, device: &Device) -> Result<SymplecticLinear> {
        let weights = self.layout().of_matrix(h, self.options.seed)?;
        Ok(self.build(weights, self.options.keeping_digits(device)?, device))
    }

    /// Creates the layer from the contents of a params.json.
    ///
    /// # Errors
    /// The parameters have another d or convention, a bias that the layer lacks, or more shears.
    pub fn init_from_params(&self, params: &Params, device: &Device) -> Result<SymplecticLinear> {
        let weights = self.layout().of_params(params)?;
        Ok(self.build(weights, self.options.keeping_digits(device)?, device))
    }

    fn layout(&self) -> Layout {
        Layout { d: self.d, shears: self.shears, bias: self.bias, order: self.order }
    }

    fn build(&self, weights: Vec<f64>, options: Options, device: &Device) -> SymplecticLinear {
        let layout = self.layout();
        SymplecticLinear {
            shears: Product::new(
                &layout.kind(),
                layout.product(),
                self.order,
                weights,
                options,
                device,
            ),
        }
    }
}

/// Applies a symplectic linear map to the input: `y = H·x + b` for each vector x.
///
/// Should be created with [`SymplecticLinearConfig`].
#[derive(Module, Debug)]
pub struct SymplecticLinear {
    shears: Product,
}

impl SymplecticLinear {
    /// y = H·x + b. It applies the shears one by one or forms H, whichever is cheaper.
    ///
    /// # Shapes
    /// - input and output: `[..., 2d]`
    ///
    /// # Panics
    /// The last axis is not 2d long.
    pub fn forward<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
        self.apply(Direction::Forward, input)
    }

    /// x = H⁻¹(y − b), which undoes [`Self::forward`]. Shapes and panics are the same.
    pub fn inverse<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
        self.apply(Direction::Inverse, input)
    }

    /// Half the width of a vector.
    pub fn d(&self) -> usize {
        self.shears.d()
    }

    /// H, of shape `[2d, 2d]`, in the layer's order.
    pub fn matrix(&self) -> Tensor<2> {
        self.shears.matrix_of(&self.linear_part(Direction::Forward), self.shears.weights())
    }

    /// b, of shape `[2d]`, in the layer's order.
    pub fn bias(&self) -> Option<Tensor<1>> {
        self.bias_in(self.shears.weights())
    }

    /// The layer as the contents of a params.json. The paper's form and up to four shears are
    /// exported as they are, and more through Algorithm 1.
    ///
    /// # Errors
    /// A weight is not finite, or the matrix has no accurate factors.
    pub fn to_params(&self) -> Result<Params> {
        self.layout().to_params(self.shears.values())
    }

    /// The same map with [new, small parameters](Params::refactored). A training loop calls this every
    /// 50 steps or so, and then starts its optimizer afresh. Fewer than four shears stay as they are.
    ///
    /// # Errors
    /// A weight or the matrix is not finite.
    pub fn refactored(&self) -> Result<Self> {
        let values = self.layout().refactored(self.shears.values())?;
        Ok(Self { shears: self.shears.clone().with_values(values) })
    }

    fn layout(&self) -> Layout {
        let list = &self.linear_part(Direction::Forward).list;
        let shears = list.iter().all(|shear| shear.term == Term::FULL).then_some(list.len());
        Layout {
            d: self.d(),
            shears,
            bias: self.bias_offset().is_some(),
            order: self.shears.order(),
        }
    }

    fn linear_part(&self, direction: Direction) -> Arc<Shears> {
        self.shears.shears(direction).without_bias().into()
    }

    fn bias_offset(&self) -> Option<usize> {
        let list = &self.shears.shears(Direction::Forward).list;
        list.iter().find(|shear| shear.term == Term::Shift).map(|shear| shear.offset)
    }

    fn bias_in(&self, weights: Tensor<1>) -> Option<Tensor<1>> {
        Some(reorder(weights.narrow(0, self.bias_offset()?, 2 * self.d()), 0, self.shears.order()))
    }

    /// In units of d² multiplications, n shears on b vectors take n·b. Forming H takes
    /// (2n − 3)·d, and applying it 4·b. So H never pays for the paper's four full shears.
    fn forming_pays(&self, vectors: usize) -> bool {
        let (list, d) = (&self.shears.shears(Direction::Forward).list, self.d());
        let full = list.iter().filter(|shear| shear.term == Term::FULL).count();
        d >= LEAST_FORMED && full > 4 && (full - 4) * vectors > (2 * full - 3) * d
    }

    fn apply<const D: usize>(&self, direction: Direction, input: Tensor<D>) -> Tensor<D> {
        let (shape, n) = (input.shape(), 2 * self.d());
        let vectors = shape.num_elements() / n;
        if !self.forming_pays(vectors) {
            return self.shears.apply(direction, input);
        }
        self.shears.with_input(input, |weights, input| {
            let transposed =
                self.shears.matrix_of(&self.linear_part(direction), weights.clone()).transpose();
            let rows = input.reshape([vectors, n]);
            let output = match (self.bias_in(weights), direction) {
                (None, _) => rows.matmul(transposed),
                (Some(bias), Direction::Forward) => rows.matmul(transposed) + bias.unsqueeze(),
                (Some(bias), Direction::Inverse) => (rows - bias.unsqueeze()).matmul(transposed),
            };
            output.reshape(shape)
        })
    }
}
