//! A product of shears with its weights: the inside of every module.

use std::sync::Arc;

use burn::module::{
    Content, Devices, Module, ModuleDisplay, ModuleDisplayDefault, ModuleMapper, ModuleVisitor,
    Param,
};
use burn::tensor::{DType, Device, Tensor, TensorData};
use symparam_core::layer::stored_name;

use super::convert::{supported, to_values};
use super::gather::Gather;
use super::options::Options;
use super::pool::Pool;
use super::{fallback, fused};
use crate::Order;
use crate::shears::Shears;

/// What burn's visitors are told holds the `Param`.
const CONTAINER: &str = "Struct:Product";

/// Whether a product or its inverse is meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Forward,
    Inverse,
}

#[derive(Debug)]
struct Structure {
    /// The name of the `Param` in records. It is part of the stored format.
    name: String,
    order: Order,
    fused: bool,
    /// By [`Direction`].
    shears: [Arc<Shears>; 2],
    pool: Arc<Pool>,
    gather: Gather,
}

#[derive(Debug, Clone)]
pub(super) struct Product {
    weights: Param<Tensor<1>>,
    structure: Arc<Structure>,
}

impl Product {
    /// # Panics
    /// There are no weights, or d is 0.
    pub fn new(
        kind: &str,
        shears: Shears,
        order: Order,
        values: Vec<f64>,
        options: Options,
        device: &Device,
    ) -> Self {
        assert!(
            shears.d > 0 && shears.len > 0,
            "{kind}: d, the depth and the width must be at least 1"
        );
        let dtype = options
            .dtype
            .map_or_else(|| device.settings().float_dtype.into(), |dtype| supported(dtype, device));
        let data = TensorData::new(values, [shears.len]);
        let structure = Structure {
            name: stored_name(kind, shears.d, order),
            order,
            fused: options.fused,
            shears: [Arc::new(shears.clone()), Arc::new(shears.inverse())],
            pool: Arc::default(),
            gather: Gather::default(),
        };
        let weights = Param::from_tensor(Tensor::from_data(data, (device, dtype)));
        Self { weights, structure: Arc::new(structure) }
    }

    pub fn shears(&self, direction: Direction) -> &Arc<Shears> {
        &self.structure.shears[direction as usize]
    }

    pub fn d(&self) -> usize {
        self.shears(Direction::Forward).d
    }

    pub fn order(&self) -> Order {
        self.structure.order
    }

    /// As floats, also where they are stored quantized.
    pub fn weights(&self) -> Tensor<1> {
        let weights = self.weights.val();
        if matches!(weights.dtype(), DType::QFloat(_)) { weights.dequantize() } else { weights }
    }

    pub fn values(&self) -> Vec<f64> {
        to_values(self.weights())
    }

    /// With other values for the same weights, which keep their id, type, device and tracking.
    pub fn with_values(self, values: Vec<f64>) -> Self {
        let (old, len) = (self.weights(), values.len());
        let new = Tensor::from_data(TensorData::new(values, [len]), (&old.device(), old.dtype()));
        let new = if old.is_require_grad() { new.require_grad() } else { new };
        self.with_weights(|weights| weights.map(|_| new))
    }

    /// The full block that is packed from `offset` on.
    pub fn block(&self, offset: usize) -> Tensor<2> {
        self.structure.gather.symmetric(self.weights(), offset, self.d())
    }

    fn fuses(&self, weights: &Tensor<1>) -> bool {
        self.structure.fused && fused::supports(weights)
    }

    /// The matrix of a linear product over these weights, in the product's order.
    pub fn matrix_of(&self, shears: &Arc<Shears>, weights: Tensor<1>) -> Tensor<2> {
        let matrix = match self.fuses(&weights) {
            true => fused::matrix(shears, &self.structure.pool, weights),
            false => fallback::matrix(shears, &self.structure.gather, weights),
        };
        fallback::reorder(fallback::reorder(matrix, 0, self.order()), 1, self.order())
    }

    pub fn matrix(&self, direction: Direction) -> Tensor<2> {
        self.matrix_of(self.shears(direction), self.weights())
    }

    /// Applies the shears to each vector along the last axis.
    pub fn apply<const D: usize>(&self, direction: Direction, input: Tensor<D>) -> Tensor<D> {
        let (shears, order) = (self.shears(direction), self.order());
        self.with_input(input, |weights, input| match self.fuses(&weights) {
            true => fused::apply(shears, &self.structure.pool, order, weights, input),
            false => fallback::apply(shears, &self.structure.gather, order, weights, input),
        })
    }

    /// Checks the input's width, and runs `work` on it and the weights in their wider type.
    pub fn with_input<const D: usize>(
        &self,
        input: Tensor<D>,
        work: impl FnOnce(Tensor<1>, Tensor<D>) -> Tensor<D>,
    ) -> Tensor<D> {
        let (dims, d) = (input.dims(), self.d());
        let width = dims[D - 1];
        assert!(
            width == 2 * d,
            "the input has width {width} (shape {dims:?}), but this layer takes width {} (d = {d})",
            2 * d
        );
        let (weights, given) = (self.weights(), input.dtype());
        if weights.dtype() == given {
            return work(weights, input);
        }
        let either_is_f64 = given == DType::F64 || weights.dtype() == DType::F64;
        let wider = if either_is_f64 { DType::F64 } else { DType::F32 };
        work(weights.cast(wider), input.cast(wider)).cast(given)
    }

    fn with_weights(self, change: impl FnOnce(Param<Tensor<1>>) -> Param<Tensor<1>>) -> Self {
        Self { weights: change(self.weights), structure: self.structure }
    }
}

/// Written out, since a derived module could not name its `Param` at run time.
impl Module for Product {
    fn collect_devices(&self, devices: Devices) -> Devices {
        self.weights.collect_devices(devices)
    }

    fn fork(self, device: &Device) -> Self {
        self.with_weights(|weights| weights.fork(device))
    }

    fn to_device(self, device: &Device) -> Self {
        self.with_weights(|weights| weights.to_device(device))
    }

    fn train(self) -> Self {
        self.with_weights(Module::train)
    }

    fn valid(&self) -> Self {
        Self { weights: self.weights.valid(), structure: self.structure.clone() }
    }

    fn materialize(self) -> Self {
        self.with_weights(Module::materialize)
    }

    fn visit<V: ModuleVisitor>(&self, visitor: &mut V) {
        visitor.enter_module(&self.structure.name, CONTAINER);
        self.weights.visit(visitor);
        visitor.exit_module(&self.structure.name, CONTAINER);
    }

    fn map<M: ModuleMapper>(self, mapper: &mut M) -> Self {
        mapper.enter_module(&self.structure.name, CONTAINER);
        let mapped = self.with_weights(|weights| Module::map(weights, mapper));
        mapper.exit_module(&mapped.structure.name, CONTAINER);
        mapped
    }
}

impl ModuleDisplayDefault for Product {
    fn content(&self, content: Content) -> Option<Content> {
        content.add_formatted(&self.structure.name).optional()
    }
}

impl ModuleDisplay for Product {}
