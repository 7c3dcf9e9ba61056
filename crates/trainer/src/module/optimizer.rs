//! burn's Adam and SGD, with a state that a checkpoint can hold. burn's own records of it are keyed
//! by random ids, and lose f64.

use std::collections::HashMap;

use burn::module::{Module, ModuleMapper, Param, ParamId};
use burn::optim::{
    Adam, AdamConfig, AdamState, AdaptiveMomentumState, GradientsParams, Optimizer as _,
};
use burn::tensor::Tensor;
use symparam_solver::Plan;
use symparam_solver::archive::Archive;

use super::adam;
use super::weights::{exchange_tensor, trainable};
use crate::{Error, Optimizer, Result};

/// What is kept of one weight, flattened: the steps taken, and two moments. SGD has only the first.
struct Moments(usize, [Tensor<1>; 2]);

pub(super) struct Descent {
    /// Nothing for SGD.
    adam: Option<Adam>,
    plan: Plan,
    moments: HashMap<ParamId, Moments>,
}

struct Step<'a>(&'a mut Descent, f64, GradientsParams);

impl ModuleMapper for Step<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Some(gradient) = self.2.remove::<D>(param.id) else { return param };
        let (id, weights, mapper) = param.consume();
        let shape = weights.shape();
        let flat = [weights.inner(), gradient].map(|tensor| tensor.reshape([shape.num_elements()]));
        let stepped = self.0.step_one(id, self.1, flat).reshape(shape);
        Param::from_mapped_value(id, Tensor::from_inner(stepped).require_grad(), mapper)
    }
}

impl Descent {
    pub fn new(plan: &Plan) -> Result<Self> {
        let adam = AdamConfig::new()
            .with_beta_1(plan.betas.0 as f32)
            .with_beta_2(plan.betas.1 as f32)
            .with_epsilon(plan.epsilon as f32);
        let adam = match plan.optimizer {
            Optimizer::Adam => Some(adam.build()),
            Optimizer::Sgd => None,
            other => {
                return Err(Error::setting(
                    "kind",
                    format!("is {other}; a module trains with adam or sgd"),
                ));
            }
        };
        Ok(Self { adam, plan: *plan, moments: HashMap::new() })
    }

    pub fn forget(&mut self) {
        self.moments.clear();
    }

    fn step_one(
        &mut self,
        id: ParamId,
        rate: f64,
        [weights, gradient]: [Tensor<1>; 2],
    ) -> Tensor<1> {
        let Moments(time, [first, second]) = self
            .moments
            .remove(&id)
            .unwrap_or_else(|| Moments(0, [(); 2].map(|()| gradient.zeros_like())));
        let (weights, moments) = match &self.adam {
            Some(_) if adam::supports(&weights, &gradient) => {
                let [weights, moments @ ..] =
                    adam::step(&self.plan, rate, time + 1, [weights, first, second], gradient);
                (weights, moments)
            }
            Some(adam) => {
                let momentum = AdaptiveMomentumState {
                    time,
                    moment_1: first,
                    moment_2: second,
                    max_moment_2: None,
                };
                let (weights, state) =
                    adam.step(rate, weights, gradient, Some(AdamState { momentum }));
                let momentum = state.expect("Adam always has a state").momentum;
                (weights, [momentum.moment_1, momentum.moment_2])
            }
            None => {
                let velocity = gradient + first.mul_scalar(self.plan.momentum);
                (weights - velocity.clone().mul_scalar(rate), [velocity, second])
            }
        };
        self.moments.insert(id, Moments(time + 1, moments));
        weights
    }

    /// Of a tied weight, only the first holder is stepped.
    pub fn step<M: Module>(&mut self, rate: f64, module: M, gradients: GradientsParams) -> M {
        module.map(&mut Step(self, rate, gradients))
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>, module: &impl Module) {
        for (index, (id, weights)) in trainable(module).into_iter().enumerate() {
            let Moments(time, moments) = self
                .moments
                .entry(id)
                .or_insert_with(|| Moments(0, [(); 2].map(|()| weights.zeros_like())));
            archive.count(&format!("moments.{index}.time"), time);
            for (order, moment) in moments.iter_mut().enumerate() {
                *moment =
                    exchange_tensor(archive, &format!("moments.{index}.{order}"), moment.clone());
            }
        }
    }
}
