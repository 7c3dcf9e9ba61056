//! The rectangular layer.

use burn::module::Module;
use burn::tensor::{Device, Tensor};
use faer::MatRef;
use serde::{Deserialize, Serialize};
use symparam_core::columns::{Completion, admit};
use symparam_core::layer::{Init, Layout};

use super::options::{Options, config, setters};
use super::product::{Direction, Product};
use crate::{DEFAULT_TOLERANCE, Error, Order, Result};

/// Configuration to create a [`SymplecticColumns`] layer.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SymplecticColumnsConfig {
    d: usize,
    k: usize,
    shears: usize,
    #[serde(default)]
    order: Order,
    #[serde(default)]
    init: Init,
    #[serde(default)]
    options: Options,
}

config!(SymplecticColumnsConfig);

impl SymplecticColumnsConfig {
    /// For a 2d×2k matrix, which takes vectors of width 2k to those of width 2d.
    pub fn new(d: usize, k: usize) -> Self {
        let (order, init, options) = Default::default();
        Self { d, k, shears: 6, order, init, options }
    }

    setters! {
        /// Sets the number of full shears, of d(d + 1)/2 weights each. The default is six.
        with_shears(shears: usize);
        /// Sets the order of the vectors on both sides, and of the matrix. The default is xxpp.
        with_order(order: Order);
        /// Sets how the matrix starts. The default is as columns of the identity.
        with_init(init: Init);
    }

    /// Creates the layer.
    ///
    /// # Panics
    /// k is not from 1 to d, or the number of shears is 0.
    pub fn init(&self, device: &Device) -> SymplecticColumns {
        self.build(self.layout().initial(self.init, self.options.seed), self.options, device)
    }

    /// Creates the layer with the matrix x, given in the layer's order.
    ///
    /// # Errors
    /// x has another shape or is not symplectic, or the layer has too few shears for it.
    pub fn init_from(&self, x: MatRef<'_, f64>, device: &Device) -> Result<SymplecticColumns> {
        let ((rows, columns), &Self { d, k, order, .. }) = (x.shape(), self);
        if (rows, columns) != (2 * d, 2 * k) || !(1..=d).contains(&k) {
            return Err(Error::Invalid(format!(
                "the matrix is {rows}×{columns}; expected 2d×2k with d = {d} and k = {k} ≤ d"
            )));
        }
        let whole =
            Completion::of(admit(order.to_xxpp(x).as_ref(), DEFAULT_TOLERANCE)?.as_ref())?.matrix();
        let weights =
            self.layout().of_matrix(order.from_xxpp(whole.as_ref()).as_ref(), self.options.seed)?;
        Ok(self.build(weights, self.options.keeping_digits(device)?, device))
    }

    fn layout(&self) -> Layout {
        Layout { d: self.d, shears: Some(self.shears), bias: false, order: self.order }
    }

    fn build(&self, weights: Vec<f64>, options: Options, device: &Device) -> SymplecticColumns {
        let (layout, &Self { d, k, .. }) = (self.layout(), self);
        assert!((1..=d).contains(&k), "k is {k}; expected 1 to d = {d}");
        let shears =
            Product::new(&layout.kind(), layout.product(), self.order, weights, options, device);
        SymplecticColumns { shears, k }
    }
}

/// Applies a 2d×2k matrix X with XᵀJX = J: the first k column pairs of a product of shears. That is the
/// linear layer of a symplectic autoencoder. The 2d×2d product is never formed.
///
/// Should be created with [`SymplecticColumnsConfig`]. Its weights are stored as those of a
/// [`SymplecticLinear`](super::SymplecticLinear) with as many shears.
#[derive(Module, Debug)]
pub struct SymplecticColumns {
    shears: Product,
    k: usize,
}

impl SymplecticColumns {
    /// Decodes: y = X·z.
    ///
    /// # Shapes
    /// - input: `[..., 2k]`
    /// - output: `[..., 2d]`
    ///
    /// # Panics
    /// The last axis is not 2k long.
    pub fn forward<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
        let (mut dims, d, k) = (input.dims(), self.shears.d(), self.k);
        assert!(
            dims[D - 1] == 2 * k,
            "the input has width {} (shape {dims:?}), but this layer takes width {} (k = {k})",
            dims[D - 1],
            2 * k
        );
        if k == d {
            return self.shears.apply(Direction::Forward, input);
        }
        dims[D - 1] = d - k;
        let zeros = Tensor::zeros(dims, (&input.device(), input.dtype()));
        let [first, second] = [0, k].map(|from| input.clone().narrow(D - 1, from, k));
        let parts = match self.shears.order() {
            Order::Xxpp => vec![first, zeros.clone(), second, zeros],
            Order::Xpxp => vec![first, second, zeros.clone(), zeros],
        };
        self.shears.apply(Direction::Forward, Tensor::cat(parts, D - 1))
    }

    /// Encodes: z = JᵀXᵀJ·y, which undoes [`Self::forward`].
    ///
    /// # Shapes
    /// - input: `[..., 2d]`
    /// - output: `[..., 2k]`
    ///
    /// # Panics
    /// The last axis is not 2d long.
    pub fn inverse<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
        let whole = self.shears.apply(Direction::Inverse, input);
        let second = if self.shears.order() == Order::Xxpp { self.shears.d() } else { self.k };
        Tensor::cat([0, second].map(|from| whole.clone().narrow(D - 1, from, self.k)).into(), D - 1)
    }

    /// X, of shape `[2d, 2k]`, in the layer's order.
    pub fn matrix(&self) -> Tensor<2> {
        let weights = self.shears.weights();
        self.forward(Tensor::<2>::eye(2 * self.k, &weights.device()).cast(weights.dtype()))
            .transpose()
    }
}
