//! The kernel as one autodiff op on burn-flex. It reads and writes the tensors' own buffers.

use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::CheckpointStrategy;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops, OpsKind};
use burn::backend::flex::FlexTensor;
use burn::backend::tensor::FloatTensor;
use burn::backend::{
    Autodiff, Backend, Dispatch, DispatchDevice, Flex, TensorMetadata, backend_extension,
};
use burn::tensor::{DType, Shape, Tensor, TensorData};

use super::pool::{Pool, Pooled, lock};
use crate::Order;
use crate::shears::{Shears, Workspace};

/// Whether the op runs on this tensor's device and type.
pub(super) fn supports(weights: &Tensor<1>) -> bool {
    matches!(weights.dtype(), DType::F32 | DType::F64)
        && matches!(weights.device().inner().as_dispatch(), DispatchDevice::Flex(_))
}

/// The matrix of a linear product, in xxpp order.
pub(super) fn matrix(shears: &Arc<Shears>, pool: &Arc<Pool>, weights: Tensor<1>) -> Tensor<2> {
    Tensor::from_dispatch(Dispatch::shear_matrix(
        weights.into_dispatch(),
        shears.clone(),
        pool.clone(),
    ))
}

pub(super) fn apply<const D: usize>(
    shears: &Arc<Shears>,
    pool: &Arc<Pool>,
    order: Order,
    weights: Tensor<1>,
    input: Tensor<D>,
) -> Tensor<D> {
    let (weights, input) = (weights.into_dispatch(), input.into_dispatch());
    Tensor::from_dispatch(Dispatch::shear_apply(
        weights,
        input,
        shears.clone(),
        pool.clone(),
        order,
    ))
}

#[backend_extension(Flex, Autodiff)]
trait ShearOps: Backend {
    fn shear_matrix(
        weights: FloatTensor<Self>,
        shears: Arc<Shears>,
        pool: Arc<Pool>,
    ) -> FloatTensor<Self>;

    fn shear_apply(
        weights: FloatTensor<Self>,
        input: FloatTensor<Self>,
        shears: Arc<Shears>,
        pool: Arc<Pool>,
        order: Order,
    ) -> FloatTensor<Self>;
}

/// Evaluates an expression with `T` as the tensor's element type.
macro_rules! typed {
    ($tensor:expr, $body:expr) => {
        if $tensor.dtype() == DType::F64 {
            type T = f64;
            $body
        } else {
            type T = f32;
            $body
        }
    };
}

impl ShearOps for Flex {
    fn shear_matrix(weights: FlexTensor, shears: Arc<Shears>, pool: Arc<Pool>) -> FlexTensor {
        typed!(weights, Call::<T>::new(weights, shears, pool, Order::Xxpp).matrix())
    }

    fn shear_apply(
        weights: FlexTensor,
        input: FlexTensor,
        shears: Arc<Shears>,
        pool: Arc<Pool>,
        order: Order,
    ) -> FlexTensor {
        typed!(weights, Call::<T>::new(weights, shears, pool, order).apply(input, false))
    }
}

impl<C: CheckpointStrategy> ShearOps for Autodiff<Flex, C> {
    fn shear_matrix(
        weights: FloatTensor<Self>,
        shears: Arc<Shears>,
        pool: Arc<Pool>,
    ) -> FloatTensor<Self> {
        let (weights, node) = weights.into_parts();
        typed!(weights, {
            let mut call = Call::<T>::new(weights, shears, pool, Order::Xxpp);
            let output = call.matrix();
            match Pullback::<T, 1>(PhantomData).prepare::<C>([node]).compute_bound().stateful() {
                OpsKind::Tracked(prep) => prep.finish(Arc::new(Mutex::new(call)), output),
                OpsKind::UnTracked(prep) => prep.finish(output),
            }
        })
    }

    fn shear_apply(
        weights: FloatTensor<Self>,
        input: FloatTensor<Self>,
        shears: Arc<Shears>,
        pool: Arc<Pool>,
        order: Order,
    ) -> FloatTensor<Self> {
        let ((weights, first), (input, second)) = (weights.into_parts(), input.into_parts());
        typed!(weights, {
            let mut call = Call::<T>::new(weights, shears, pool, order);
            match Pullback::<T, 2>(PhantomData)
                .prepare::<C>([first, second])
                .compute_bound()
                .stateful()
            {
                OpsKind::Tracked(prep) => {
                    let output = call.apply(input, true);
                    prep.finish(Arc::new(Mutex::new(call)), output)
                }
                OpsKind::UnTracked(prep) => prep.finish(call.apply(input, false)),
            }
        })
    }
}

/// The backward of the op with N inputs: the weights, and then the vectors if there are any.
#[derive(Debug)]
struct Pullback<T, const N: usize>(PhantomData<T>);

impl<T: Pooled, const N: usize> Backward<Flex, N> for Pullback<T, N> {
    type State = Arc<Mutex<Call<T>>>;

    fn backward(self, ops: Ops<Self::State, N>, grads: &mut Gradients, _: &mut Checkpointer) {
        let cotangent = contiguous(grads.consume::<Flex>(&ops.node));
        let mut call = lock(&ops.state);
        let gradients =
            if N == 1 { call.matrix_pullback(cotangent) } else { call.apply_pullback(&cotangent) };
        for (parent, gradient) in ops.parents.into_iter().zip(gradients) {
            if let (Some(parent), Some(gradient)) = (parent, gradient) {
                grads.register::<Flex>(parent.id, gradient);
            }
        }
    }
}

/// Takes the tensor by value, so that the result owns its buffer alone where it can.
fn contiguous(tensor: FlexTensor) -> FlexTensor {
    tensor.to_contiguous()
}

/// A new tensor, filled by `fill`.
fn filled<T: Pooled>(shape: Shape, fill: impl FnOnce(&mut [T])) -> FlexTensor {
    let mut values = vec![T::zero_impl(); shape.num_elements()];
    fill(&mut values);
    FlexTensor::from_data(TensorData::new(values, shape))
}

/// One forward pass, with a workspace that goes back to the pool when the call is dropped.
#[derive(Debug)]
struct Call<T: Pooled> {
    weights: FlexTensor,
    shears: Arc<Shears>,
    pool: Arc<Pool>,
    order: Order,
    workspace: Workspace<T>,
}

impl<T: Pooled> Call<T> {
    fn new(weights: FlexTensor, shears: Arc<Shears>, pool: Arc<Pool>, order: Order) -> Self {
        let workspace = pool.take();
        Self { weights: contiguous(weights), shears, pool, order, workspace }
    }

    fn matrix(&mut self) -> FlexTensor {
        let (n, weights) = (2 * self.shears.d, self.weights.storage());
        filled([n, n].into(), |rows| self.workspace.matrix(&self.shears, weights, rows))
    }

    fn matrix_pullback(&mut self, mut cotangent: FlexTensor) -> [Option<FlexTensor>; 2] {
        let (weights, cotangent) = (self.weights.storage(), cotangent.storage_mut());
        let gradient = filled(self.weights.shape(), |gradient| {
            self.workspace.matrix_pullback(&self.shears, weights, cotangent, gradient);
        });
        [Some(gradient), None]
    }

    fn apply(&mut self, input: FlexTensor, record: bool) -> FlexTensor {
        let (weights, input) = (self.weights.storage(), contiguous(input));
        filled(input.shape(), |output| {
            self.workspace.apply(
                &self.shears,
                weights,
                self.order,
                input.storage(),
                output,
                record,
            );
        })
    }

    fn apply_pullback(&mut self, cotangent: &FlexTensor) -> [Option<FlexTensor>; 2] {
        let (weights, mut input_gradient) = (self.weights.storage(), None);
        let gradient = filled(self.weights.shape(), |gradient| {
            input_gradient = Some(filled(cotangent.shape(), |input| {
                let (shears, cotangent) = (&self.shears, cotangent.storage());
                self.workspace
                    .apply_pullback(shears, weights, self.order, cotangent, input, gradient);
            }));
        });
        [Some(gradient), input_gradient]
    }
}

impl<T: Pooled> Drop for Call<T> {
    fn drop(&mut self) {
        self.pool.give_back(std::mem::take(&mut self.workspace));
    }
}
