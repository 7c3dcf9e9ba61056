//! Tensors that lie in main memory, whose entries can be read where they are.

use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::tensor::{DType, Device, Tensor};
use symparam::linalg::dot;

/// Whether this is such a tensor, of f32 or f64 and without autodiff.
pub(super) fn holds<const D: usize>(tensor: &Tensor<D>) -> bool {
    let device = tensor.device();
    matches!(tensor.dtype(), DType::F32 | DType::F64)
        && device == Device::flex()
        && !device.is_autodiff()
}

/// The entries in order, of a tensor for which [`holds`] is true.
pub(super) fn buffer<const D: usize>(tensor: Tensor<D>) -> FlexTensor {
    tensor.try_into_primitive::<Flex>().expect("a tensor in main memory").to_contiguous()
}

/// The sum of the squares of any tensor. In main memory it needs no tensor of the squares.
pub(super) fn squares<const D: usize>(tensor: Tensor<D>) -> f64 {
    if !holds(&tensor) {
        return tensor.square().sum().into_scalar();
    }
    let (dtype, entries) = (tensor.dtype(), buffer(tensor));
    match dtype {
        DType::F64 => dot::<f64>(entries.storage(), entries.storage()),
        _ => dot::<f32>(entries.storage(), entries.storage()).into(),
    }
}
