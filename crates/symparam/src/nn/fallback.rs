//! Products of shears in tensor ops, for every device.

use burn::tensor::{DType, Tensor};

use super::gather::Gather;
use crate::Order;
use crate::shears::{Activation, Shear, Shears, Term};

/// Rewrites an axis from xxpp into `order`.
pub(super) fn reorder<const D: usize>(tensor: Tensor<D>, axis: usize, order: Order) -> Tensor<D> {
    let dims = tensor.dims();
    let halves: [usize; 4] =
        [dims[..axis].iter().product(), 2, dims[axis] / 2, dims[axis + 1..].iter().product()];
    match order {
        Order::Xxpp => tensor,
        Order::Xpxp => tensor.reshape(halves).swap_dims(1, 2).reshape(dims),
    }
}

/// Shading languages have only arithmetic in f64, and their tanh returns wrong numbers for it. So
/// this takes Lambert's continued fraction of a small argument, and then doubles that.
fn tanh(x: Tensor<2>) -> Tensor<2> {
    /// Beyond this, tanh is 1 to rounding.
    const SATURATED: f64 = 20.0;
    const DOUBLINGS: i32 = 4;
    const DEPTH: i32 = 9;
    if x.dtype() != DType::F64 {
        return x.tanh();
    }
    let fixed = x.clone().detach().set_require_grad(false);
    let small = fixed.clone().clamp(-SATURATED, SATURATED).mul_scalar(0.5_f64.powi(DOUBLINGS));
    let square = small.clone() * small.clone();
    let last = square.ones_like().mul_scalar(2 * DEPTH + 1);
    let below = (0..DEPTH)
        .rev()
        .fold(last, |below, level| (square.clone() / below).add_scalar(2 * level + 1));
    let t = (0..DOUBLINGS)
        .fold(small / below, |t, _| t.clone().mul_scalar(2) / (t.clone() * t).add_scalar(1));
    // The second term is zero, and carries the derivative.
    t.clone() + (t.clone() * t).neg().add_scalar(1) * (x - fixed)
}

fn activate(activation: Activation, x: Tensor<2>) -> Tensor<2> {
    match activation {
        Activation::Sigmoid => tanh(x.mul_scalar(0.5)).mul_scalar(0.5).add_scalar(0.5),
        Activation::Tanh => tanh(x),
        _ => unreachable!("the crates are released together, and have no other activation"),
    }
}

/// F(x) for each row x, or one row for all of them.
fn term(shear: &Shear, gather: &Gather, weights: &Tensor<1>, x: Tensor<2>) -> Tensor<2> {
    let [rows, d] = x.dims();
    let row =
        |at: usize, len: usize| weights.clone().narrow(0, shear.offset + at, len).unsqueeze::<2>();
    let block = |size: usize| gather.symmetric(weights.clone(), shear.offset, size);
    match shear.term {
        Term::Symmetric { skip: 0 } => x.matmul(block(d)),
        Term::Symmetric { skip } => {
            let zeros = Tensor::zeros([rows, skip], (&x.device(), x.dtype()));
            Tensor::cat(vec![zeros, x.narrow(1, skip, d - skip).matmul(block(d - skip))], 1)
        }
        Term::Diagonal => x * row(0, d),
        Term::Shift => row(0, d),
        Term::Activation(activation) => activate(activation, x) * row(0, d),
        Term::Gradient { activation, width } => {
            let k_t = row(0, d * width).reshape([d, width]);
            let [a, b] = [d, d + 1].map(|at| row(at * width, width));
            (activate(activation, x.matmul(k_t.clone()) + b) * a).matmul(k_t.transpose())
        }
    }
}

pub(super) fn apply<const D: usize>(
    shears: &Shears,
    gather: &Gather,
    order: Order,
    weights: Tensor<1>,
    input: Tensor<D>,
) -> Tensor<D> {
    let (d, shape) = (shears.d, input.shape());
    let count = shape.num_elements() / (2 * d);
    if count == 0 {
        // The result has no entries, but must lead back to the weights.
        return input + weights.narrow(0, 0, 1).reshape([1; D]);
    }
    let (axis, split) = if order == Order::Xxpp { (1, [count, 2, d]) } else { (2, [count, d, 2]) };
    let halves = input.reshape(split);
    let [mut q, mut p] =
        [0, 1].map(|half| halves.clone().narrow(axis, half, 1).reshape([count, d]));
    for shear in shears.list.iter().filter(|shear| shear.term.len(d) > 0) {
        let (target, source) = shear.side.select(&mut q, &mut p);
        let change = term(shear, gather, &weights, source.clone());
        *target = if shear.negated { target.clone() - change } else { target.clone() + change };
    }
    reorder(Tensor::cat(vec![q, p], 1), 1, order).reshape(shape)
}

/// The matrix of a linear product, in xxpp order.
pub(super) fn matrix(shears: &Shears, gather: &Gather, weights: Tensor<1>) -> Tensor<2> {
    let identity = Tensor::<2>::eye(2 * shears.d, &weights.device()).cast(weights.dtype());
    apply(&shears.transpose(), gather, Order::Xxpp, weights, identity)
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;
    use faer::Mat;

    use super::tanh;
    use crate::nn::{to_matrix, to_tensor};

    #[test]
    fn tanh_by_arithmetic_has_all_digits() {
        let x = Mat::from_fn(601, 2, |i, j| (i as f64 - 300.0) * [0.083, 1e-9][j]);
        let found = to_matrix(tanh(to_tensor(x.as_ref(), &Device::flex())));
        faer::zip!(&x, &found).for_each(|faer::unzip!(x, found)| {
            assert!((found - x.tanh()).abs() <= 4.0 * f64::EPSILON * x.tanh().abs(), "{x}");
        });
    }
}
