//! The ways to run a module, and training and differences on any of them.

use symparam::Random;
use symparam::burn::module::{ModuleMapper, Param};
use symparam::burn::optim::{AdamConfig, GradientsParams};
use symparam::burn::prelude::*;
use symparam::burn::tensor::DType;
use symparam::faer::Mat;
use symparam::nn::{to_matrix, to_tensor};

/// An autodiff device, and whether to use the fused op.
pub fn paths() -> Vec<(Device, bool)> {
    vec![
        (Device::flex().autodiff(), true),
        (Device::flex().autodiff(), false),
        #[cfg(feature = "ndarray")]
        #[allow(deprecated)]
        (Device::ndarray().autodiff(), true),
        #[cfg(feature = "wgpu")]
        (Device::wgpu(symparam::burn::tensor::DeviceKind::DefaultDevice).autodiff(), true),
    ]
}

pub fn tensor(a: &Mat<f64>, device: &Device) -> Tensor<2> {
    to_tensor(a.as_ref(), device)
}

pub fn error(found: Tensor<2>, wanted: &Mat<f64>) -> f64 {
    (to_matrix(found) - wanted).norm_l2() / wanted.norm_l2()
}

pub fn values<const D: usize>(tensor: Tensor<D>) -> Vec<f64> {
    tensor.into_data().try_into_vec_as().unwrap()
}

/// burn's Adam under a cosine schedule.
pub fn train<M: Module>(
    mut module: M,
    steps: usize,
    rate: f64,
    loss: impl Fn(&M) -> Tensor<1>,
) -> M {
    let mut adam = AdamConfig::new().with_epsilon(1e-8).init();
    for step in 0..steps {
        let gradients = GradientsParams::from_grads(loss(&module).backward(), &module);
        let share = 0.5 + 0.5 * (std::f64::consts::PI * step as f64 / steps as f64).cos();
        module = adam.step(rate * share, module, gradients);
    }
    module
}

/// Adds a seeded direction times `length` to the weights, and sums its product with a gradient.
struct Nudge<'a> {
    random: Random,
    length: f64,
    gradients: &'a GradientsParams,
    slope: f64,
}

impl ModuleMapper for Nudge<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let shape = param.val().shape();
        let direction: Vec<f64> = (0..shape.num_elements()).map(|_| self.random.normal()).collect();
        let gradient = values(self.gradients.get::<D>(param.id).unwrap());
        self.slope += gradient.iter().zip(&direction).map(|(a, b)| a * b).sum::<f64>();
        let direction = TensorData::new(direction, shape);
        param.map(|w| {
            w.clone() + Tensor::from_data(direction, (&w.device(), DType::F64)) * self.length
        })
    }
}

/// Checks autodiff's slope along a seeded direction against central differences, and returns it.
#[track_caller]
pub fn checked_slope<M: Module>(module: &M, loss: impl Fn(&M) -> Tensor<1>) -> f64 {
    const STEP: f64 = 1e-6;
    let gradients = &GradientsParams::from_grads(loss(module).backward(), module);
    let [(ahead, slope), (behind, _)] = [STEP, -STEP].map(|length| {
        let mut nudge = Nudge { random: Random::new(9), length, gradients, slope: 0.0 };
        let moved = module.valid().map(&mut nudge);
        (loss(&moved).into_scalar::<f64>(), nudge.slope)
    });
    let measured = (ahead - behind) / (2.0 * STEP);
    assert!(
        (measured - slope).abs() <= 1e-7 * (slope.abs() + ahead.abs()),
        "{measured} and {slope}"
    );
    slope
}

#[track_caller]
pub fn assert_all_close(found: &[f64]) {
    assert!(found.iter().all(|x| (x - found[0]).abs() <= 1e-11 * found[0].abs()), "{found:?}");
}
