//! A module's loss as a function of one vector of weights, as the optimality check needs it.

use std::cell::RefCell;
use std::collections::HashMap;

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::optim::GradientsParams;
use burn::tensor::{Tensor, TensorData};
use faer::{Mat, MatRef};
use symparam_solver::loss::{Evaluation, Loss, Position};

use super::weights::{revive, tie, trainable, values_of};

pub(super) struct FlatLoss<'a, M, F> {
    /// A `valid()` module, whose running state no evaluation changes.
    module: &'a M,
    loss: RefCell<F>,
    /// Where each trainable weight begins in the vector. A tied one is there once.
    offsets: HashMap<ParamId, usize>,
    precision: f64,
}

/// Where each trainable weight begins in the vector, and that vector.
fn flatten(module: &impl Module) -> (HashMap<ParamId, usize>, Vec<f64>) {
    let (mut offsets, mut weights) = (HashMap::new(), Vec::new());
    for (id, tensor) in trainable(&revive(module.clone())) {
        offsets.entry(id).or_insert_with(|| {
            let offset = weights.len();
            weights.extend(values_of(&tensor));
            offset
        });
    }
    (offsets, weights)
}

impl<'a, M: Module, F: FnMut(&M) -> Tensor<1>> FlatLoss<'a, M, F> {
    /// The loss, and the weights that the module has.
    pub fn of(module: &'a M, loss: F, precision: f64) -> (Self, Vec<f64>) {
        let (offsets, weights) = flatten(module);
        (Self { module, loss: RefCell::new(loss), offsets, precision }, weights)
    }
}

/// The module with the weights of a position, ready to be trained.
pub(super) fn with_weights<M: Module>(module: &M, at: &Position) -> M {
    placed(module, &flatten(module).0, at)
}

fn placed<M: Module>(module: &M, offsets: &HashMap<ParamId, usize>, at: &Position) -> M {
    tie(revive(module.clone()).map(&mut Place(offsets, at.values()[0])))
}

struct Place<'a>(&'a HashMap<ParamId, usize>, MatRef<'a, f64>);

impl ModuleMapper for Place<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Some(&offset) = self.0.get(&param.id) else { return param };
        param.map(|old| {
            let values = self.1.col(0).subrows(offset, old.shape().num_elements());
            let data = TensorData::new(values.iter().copied().collect(), old.shape());
            Tensor::from_data(data, (&old.device(), old.dtype())).require_grad()
        })
    }
}

struct Collect<'a>(&'a HashMap<ParamId, usize>, GradientsParams, &'a mut [f64]);

impl ModuleVisitor for Collect<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some((&offset, gradient)) = self.0.get(&param.id).zip(self.1.remove::<D>(param.id)) {
            let values = values_of(&gradient);
            self.2[offset..][..values.len()].copy_from_slice(&values);
        }
    }
}

impl<M: Module, F: FnMut(&M) -> Tensor<1>> Loss for FlatLoss<'_, M, F> {
    fn evaluate(&self, at: &Position) -> Evaluation {
        let (x, module) = (at.values(), placed(self.module, &self.offsets, at));
        let (loss, mut gradient) = (self.loss.borrow_mut()(&module), Mat::zeros(x[0].nrows(), 1));
        if loss.is_tracked() {
            let found = GradientsParams::from_grads(loss.backward(), &module);
            module.visit(&mut Collect(&self.offsets, found, gradient.col_as_slice_mut(0)));
        }
        Evaluation::new(loss.into_scalar(), vec![gradient])
    }

    fn precision(&self) -> f64 {
        self.precision
    }
}
