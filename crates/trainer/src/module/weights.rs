//! Passes over a module's weights. Each takes a tied weight once, however often the module holds it.

use std::any::Any;
use std::collections::{HashMap, HashSet};

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::optim::GradientsParams;
use burn::tensor::{DType, Tensor, TensorData};
use symparam::Random;
use symparam_solver::archive::Archive;

use super::host;
use crate::{Error, Result};

/// What a module's trainable weights are like.
#[derive(Default)]
pub(super) struct Survey {
    trained: HashSet<ParamId>,
    pub has_ties: bool,
    /// Whether any has fewer digits than f64.
    pub is_rough: bool,
}

impl Survey {
    /// It is an error if no weight is trainable.
    pub fn of(module: &impl Module) -> Result<Self> {
        let mut found = Self::default();
        module.visit(&mut found);
        if found.trained.is_empty() {
            let problem = "has no weight with a gradient; create it on `device.autodiff()`";
            return Err(Error::setting("module", problem));
        }
        Ok(found)
    }
}

impl ModuleVisitor for Survey {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let weights = param.val();
        if weights.is_require_grad() {
            self.has_ties |= !self.trained.insert(param.id);
            self.is_rough |= weights.dtype() != DType::F64;
        }
    }
}

/// Gives every holder of a weight the value of the first. burn's optimizers step only that one.
pub(super) fn tie<M: Module>(module: M) -> M {
    struct Tie(HashMap<ParamId, Box<dyn Any>>);

    impl ModuleMapper for Tie {
        fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
            let first = self.0.entry(param.id).or_insert_with(|| Box::new(param.clone()));
            first.downcast_ref().cloned().unwrap_or(param)
        }
    }

    module.map(&mut Tie(HashMap::new()))
}

/// A trainable module from a `valid()` one. Unlike a clone, that shares no running state with its source.
pub(super) fn revive<M: Module>(stored: M) -> M {
    tie(stored.train())
}

/// Adds noise of this standard deviation to every trainable weight.
pub(super) fn disturb<M: Module>(module: M, spread: f64, random: &mut Random) -> M {
    struct Noise<'a>(f64, &'a mut Random);

    impl ModuleMapper for Noise<'_> {
        fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
            param.map(|weights| {
                if !weights.is_require_grad() {
                    return weights;
                }
                let shape = weights.shape();
                let noise = (0..shape.num_elements()).map(|_| self.0 * self.1.normal()).collect();
                let noise = TensorData::new::<f64, _>(noise, shape);
                let noise = Tensor::from_data(noise, (&weights.device(), weights.dtype()));
                (weights.detach().set_require_grad(false) + noise).require_grad()
            })
        }
    }

    tie(module.map(&mut Noise(spread, random)))
}

/// Sums the squares of a module's gradients or, given a scale, multiplies them by it.
struct Gradients<'a> {
    gradients: &'a mut GradientsParams,
    seen: HashSet<ParamId>,
    squares: f64,
    scale: Option<f64>,
}

impl ModuleVisitor for Gradients<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let is_new = self.seen.insert(param.id);
        let Some(gradient) = self.gradients.get::<D>(param.id).filter(|_| is_new) else { return };
        match self.scale {
            Some(scale) => self.gradients.register(param.id, gradient.mul_scalar(scale)),
            None => self.squares += host::squares(gradient),
        }
    }
}

/// The norm of the gradients, which are then multiplied by `clipping` of it.
pub(super) fn clip(
    module: &impl Module,
    gradients: &mut GradientsParams,
    clipping: impl Fn(f64) -> f64,
) -> f64 {
    let mut visitor = Gradients { gradients, seen: HashSet::new(), squares: 0.0, scale: None };
    module.visit(&mut visitor);
    let norm = visitor.squares.sqrt();
    if clipping(norm) < 1.0 {
        (visitor.seen, visitor.scale) = (HashSet::new(), Some(clipping(norm)));
        module.visit(&mut visitor);
    }
    norm
}

/// Each trainable weight, flattened and without autodiff.
pub(super) fn trainable(module: &impl Module) -> Vec<(ParamId, Tensor<1>)> {
    struct List(Vec<(ParamId, Tensor<1>)>);

    impl ModuleVisitor for List {
        fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
            let weights = param.val();
            if weights.is_require_grad() {
                self.0.push((param.id, weights.inner().reshape([-1])));
            }
        }
    }

    let mut list = List(Vec::new());
    module.visit(&mut list);
    list.0
}

/// The type and the shape of each float tensor.
pub(super) fn layout(module: &impl Module) -> String {
    struct Layout(Vec<String>);

    impl ModuleVisitor for Layout {
        fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
            self.0.push(format!("{}{:?}", param.val().dtype().name(), param.val().dims()));
        }
    }

    let mut layout = Layout(Vec::new());
    module.visit(&mut layout);
    layout.0.join(" ")
}

pub(super) fn values_of<const D: usize>(tensor: &Tensor<D>) -> Vec<f64> {
    tensor.to_data().try_into_vec_as().expect("every float type converts to f64")
}

/// Saves a tensor, or loads one of its shape and type.
pub(super) fn exchange_tensor<const D: usize>(
    archive: &mut Archive<'_>,
    name: &str,
    tensor: Tensor<D>,
) -> Tensor<D> {
    let mut values = values_of(&tensor);
    archive.fixed(name, &mut values);
    Tensor::from_data(TensorData::new(values, tensor.shape()), (&tensor.device(), tensor.dtype()))
}

/// The same for all floats of a `valid()` module.
pub(super) fn exchange<M: Module>(archive: &mut Archive<'_>, name: &str, module: M) -> M {
    struct Exchange<'a, 'b>(&'a mut Archive<'b>, &'a str, usize);

    impl ModuleMapper for Exchange<'_, '_> {
        fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
            self.2 += 1;
            param.map(|tensor| exchange_tensor(self.0, &format!("{}.{}", self.1, self.2), tensor))
        }
    }

    module.map(&mut Exchange(archive, name, 0))
}
