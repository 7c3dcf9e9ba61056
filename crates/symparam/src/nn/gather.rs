//! Symmetric blocks from packed weights, with indices that are built and uploaded once.

use std::sync::Mutex;

use burn::tensor::{Device, Int, Tensor, TensorData};

use super::pool::lock;
use crate::packed;

/// Where a block stands among the weights, its size, and the device that they are on.
type Place = (usize, usize, Device);

/// The indices that one module has used. They are freed with it.
#[derive(Debug, Default)]
pub(super) struct Gather(Mutex<Vec<(Place, Tensor<1, Int>)>>);

impl Gather {
    fn indices(&self, place: Place) -> Tensor<1, Int> {
        let mut known = lock(&self.0);
        if let Some((_, indices)) = known.iter().find(|(other, _)| *other == place) {
            return indices.clone();
        }
        let (offset, size, device) = &place;
        let row = |i| (0..*size).map(move |j| (offset + packed::index(i, j)) as i64);
        let data = TensorData::new((0..*size).flat_map(row).collect(), [size * size]);
        let indices = Tensor::<1, Int>::from_data(data, device);
        known.push((place, indices.clone()));
        indices
    }

    /// The block that is packed from `offset` on. It is picked straight from all the weights: a
    /// slice would cost another pass over them in the backward.
    pub fn symmetric(&self, weights: Tensor<1>, offset: usize, size: usize) -> Tensor<2> {
        let indices = self.indices((offset, size, weights.device().inner()));
        weights.select(0, indices).reshape([size, size])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nn::to_matrix;

    #[test]
    fn indices_are_made_once_for_tracked_and_plain_weights() {
        let gather = Gather::default();
        for device in [Device::flex().autodiff(), Device::flex(), Device::flex().autodiff()] {
            let weights = Tensor::<1>::from_data([9.0, 1.0, 2.0, 3.0], &device);
            let block = gather.symmetric(weights, 1, 2);
            assert_eq!(block.device().is_autodiff(), device.is_autodiff());
            assert_eq!(to_matrix(block), faer::mat![[1.0, 2.0], [2.0, 3.0]]);
        }
        assert_eq!(lock(&gather.0).len(), 1);
    }
}
