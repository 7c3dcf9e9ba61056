//! Adam's update in one pass over a weight that lies in main memory. As tensor ops it is a dozen.

use burn::tensor::{DType, Device, Element, Tensor};
use symparam::linalg::vectorized;
use symparam_solver::Plan;

/// Whether this weight can be stepped here.
pub(super) fn supports(weights: &Tensor<1>, gradient: &Tensor<1>) -> bool {
    matches!(weights.dtype(), DType::F32 | DType::F64)
        && gradient.dtype() == weights.dtype()
        && weights.device() == Device::flex()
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

fn update<T: Element + symparam::linalg::Float>(
    constants: [T; 6],
    root: impl Fn(T) -> T,
    state: [Tensor<1>; 3],
    gradient: Tensor<1>,
) -> [Tensor<1>; 3] {
    const TYPED: &str = "a weight, its moments and its gradient have one type";
    let ([keep1, take1, keep2, take2, rate, epsilon], place) =
        (constants, (&gradient.device(), gradient.dtype()));
    let (mut state, gradient) = (state.map(Tensor::into_data), gradient.into_data());
    let [weights, first, second] =
        state.each_mut().map(|data| data.as_mut_slice::<T>().expect(TYPED));
    let entries =
        weights.iter_mut().zip(first).zip(second).zip(gradient.as_slice::<T>().expect(TYPED));
    vectorized(
        #[inline(always)]
        || {
            for (((weight, first), second), &gradient) in entries {
                *first = keep1 * *first + take1 * gradient;
                *second = keep2 * *second + take2 * gradient * gradient;
                *weight -= rate * *first / (root(*second) + epsilon);
            }
        },
    );
    state.map(|data| Tensor::from_data(data, place))
}
