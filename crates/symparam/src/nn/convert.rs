//! Between faer's matrices and burn's tensors, without passing through f32.

use burn::tensor::{DType, Device, Tensor, TensorData};
use faer::{Mat, MatRef};

/// The type, or f32 where the device would compute garbage in it.
pub(super) fn supported(dtype: DType, device: &Device) -> DType {
    if device.supports_dtype(dtype) { dtype } else { DType::F32 }
}

/// The matrix as an f64 tensor, whatever the device's default type; in f32 if it has no f64.
pub fn to_tensor(matrix: MatRef<'_, f64>, device: &Device) -> Tensor<2> {
    let values: Vec<f64> = matrix.row_iter().flat_map(|row| row.iter().copied()).collect();
    Tensor::from_data(
        TensorData::new(values, [matrix.nrows(), matrix.ncols()]),
        (device, supported(DType::F64, device)),
    )
}

/// The tensor's values as a matrix.
pub fn to_matrix(tensor: Tensor<2>) -> Mat<f64> {
    let [rows, columns] = tensor.dims();
    MatRef::from_row_major_slice(&to_values(tensor), rows, columns).to_owned()
}

pub(super) fn to_values<const D: usize>(tensor: Tensor<D>) -> Vec<f64> {
    tensor.into_data().try_into_vec_as().expect("every float type converts to f64")
}
