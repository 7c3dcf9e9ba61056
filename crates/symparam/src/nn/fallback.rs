//! Products of shears in tensor ops, for every device.

use burn::tensor::{Int, Tensor, TensorData};

use crate::shears::{Activation, Shears, Term};
use crate::{Order, packed};

/// The entries of `tensor` at these indices along an axis.
fn pick<const D: usize>(
    tensor: Tensor<D>,
    axis: usize,
    indices: impl Iterator<Item = usize>,
) -> Tensor<D> {
    let indices: Vec<i64> = indices.map(|index| index as i64).collect();
    let shape = [indices.len()];
    let indices = Tensor::<1, Int>::from_data(TensorData::new(indices, shape), &tensor.device());
    tensor.select(axis, indices)
}

/// Rewrites an axis from xxpp into `order`.
pub(super) fn reorder<const D: usize>(tensor: Tensor<D>, axis: usize, order: Order) -> Tensor<D> {
    let n = tensor.dims()[axis];
    match order {
        Order::Xxpp => tensor,
        Order::Xpxp => pick(tensor, axis, (0..n).map(|position| order.index(position, n))),
    }
}

/// The symmetric block of these packed numbers.
pub(super) fn symmetric(packed: Tensor<1>, size: usize) -> Tensor<2> {
    pick(packed, 0, (0..size * size).map(|at| packed::index(at / size, at % size)))
        .reshape([size, size])
}

fn activate(activation: Activation, x: Tensor<2>) -> Tensor<2> {
    match activation {
        // Through tanh, because burn-ndarray's sigmoid has the digits of f32 only.
        Activation::Sigmoid => x.mul_scalar(0.5).tanh().mul_scalar(0.5).add_scalar(0.5),
        Activation::Tanh => x.tanh(),
    }
}

/// F(x) for each row x, or one row for all of them.
fn term(term: Term, weights: Tensor<1>, x: Tensor<2>) -> Tensor<2> {
    let [rows, d] = x.dims();
    match term {
        Term::Symmetric { skip: 0 } => x.matmul(symmetric(weights, d)),
        Term::Symmetric { skip } => {
            let zeros = Tensor::zeros([rows, skip], (&x.device(), x.dtype()));
            Tensor::cat(
                vec![zeros, x.narrow(1, skip, d - skip).matmul(symmetric(weights, d - skip))],
                1,
            )
        }
        Term::Diagonal => x * weights.unsqueeze(),
        Term::Shift => weights.unsqueeze(),
        Term::Activation(activation) => activate(activation, x) * weights.unsqueeze(),
        Term::Gradient { activation, width } => {
            let k_t = weights.clone().narrow(0, 0, d * width).reshape([d, width]);
            let [a, b] =
                [d, d + 1].map(|at| weights.clone().narrow(0, at * width, width).unsqueeze());
            (activate(activation, x.matmul(k_t.clone()) + b) * a).matmul(k_t.transpose())
        }
    }
}

pub(super) fn apply<const D: usize>(
    shears: &Shears,
    order: Order,
    weights: Tensor<1>,
    input: Tensor<D>,
) -> Tensor<D> {
    let (d, shape) = (shears.d, input.shape());
    if shape.num_elements() == 0 {
        // The result has no entries, but must lead back to the weights.
        return input + weights.narrow(0, 0, 1).reshape([1; D]);
    }
    let rows = input.reshape([shape.num_elements() / (2 * d), 2 * d]);
    let [mut q, mut p] = [0, 1].map(|half| match order {
        Order::Xxpp => rows.clone().narrow(1, half * d, d),
        Order::Xpxp => pick(rows.clone(), 1, (half..2 * d).step_by(2)),
    });
    for shear in shears.list.iter().filter(|shear| shear.term.len(d) > 0) {
        let own = weights.clone().narrow(0, shear.offset, shear.term.len(d));
        let (target, source) = shear.side.select(&mut q, &mut p);
        let change = term(shear.term, own, source.clone());
        *target = if shear.negated { target.clone() - change } else { target.clone() + change };
    }
    reorder(Tensor::cat(vec![q, p], 1), 1, order).reshape(shape)
}

/// The matrix of a linear product, in xxpp order.
pub(super) fn matrix(shears: &Shears, weights: Tensor<1>) -> Tensor<2> {
    let identity = Tensor::<2>::eye(2 * shears.d, &weights.device()).cast(weights.dtype());
    apply(&shears.transpose(), Order::Xxpp, weights, identity)
}
