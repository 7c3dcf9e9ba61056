//! Adam's update in one pass over a weight that lies in main memory. As tensor ops it is a dozen.

use burn::backend::Flex;
use burn::tensor::{DType, Element, Tensor};
use pulp::bytemuck::Pod;
use symparam::linalg::{Float, vectorized};
use symparam_solver::Plan;

use super::host;

/// Whether this weight can be stepped here.
pub(super) fn supports(weights: &Tensor<1>, gradient: &Tensor<1>) -> bool {
    host::holds(weights) && host::holds(gradient) && gradient.dtype() == weights.dtype()
}

/// Takes step number `time`, from 1, of the weights and their two moments.
pub(super) fn step(
    plan: &Plan,
    rate: f64,
    time: usize,
    state: [Tensor<1>; 3],
    gradient: Tensor<1>,
) -> [Tensor<1>; 3] {
    let (beta1, beta2) = plan.betas;
    let [first, second] = [beta1, beta2].map(|beta| 1.0 - beta.powf(time as f64));
    let constants = [
        beta1,
        1.0 - beta1,
        beta2,
        1.0 - beta2,
        rate * second.sqrt() / first,
        plan.epsilon * second.sqrt(),
    ];
    match gradient.dtype() {
        DType::F64 => update(constants, f64::sqrt, state, gradient),
        _ => update(constants.map(|constant| constant as f32), f32::sqrt, state, gradient),
    }
}

/// The new weights take the gradient's place, since the best iterate may still hold the old ones.
fn update<T: Element + Float + Pod>(
    [keep1, take1, keep2, take2, rate, epsilon]: [T; 6],
    root: impl Fn(T) -> T,
    state: [Tensor<1>; 3],
    gradient: Tensor<1>,
) -> [Tensor<1>; 3] {
    let [weights, mut first, mut second] = state.map(host::buffer);
    let mut gradient = host::buffer(gradient);
    let moments = first.storage_mut::<T>().iter_mut().zip(second.storage_mut::<T>());
    let entries = gradient.storage_mut::<T>().iter_mut().zip(weights.storage::<T>()).zip(moments);
    vectorized(
        #[inline(always)]
        || {
            for ((entry, &weight), (first, second)) in entries {
                let gradient = *entry;
                *first = keep1 * *first + take1 * gradient;
                *second = keep2 * *second + take2 * gradient * gradient;
                *entry = weight - rate * *first / (root(*second) + epsilon);
            }
        },
    );
    [gradient, first, second].map(Tensor::from_primitive::<Flex>)
}
