//! A symplectic layer among burn's own, in a model of yours: trained, saved and loaded again.
//! It needs the crate `symparam` alone.
//!
//! `cargo run --example embed_layer`

use anyhow::{Result, ensure};
use burn::nn::{Linear, LinearConfig};
use burn::optim::{AdamConfig, GradientsParams};
use burn::prelude::*;
use burn::tensor::FloatDType;
use symparam::nn::{SymplecticLinear, SymplecticLinearConfig, to_matrix, to_tensor};
use symparam::{Random, defect};

/// Three sensors read a four-dimensional state after a symplectic evolution.
#[derive(Module, Debug)]
struct Model {
    evolution: SymplecticLinear,
    sensors: Linear,
}

impl Model {
    fn new(device: &Device) -> Self {
        Self {
            evolution: SymplecticLinearConfig::new(2).with_shears(6).with_bias(true).init(device),
            sensors: LinearConfig::new(4, 3).init(device),
        }
    }

    /// The readings after one step and after two.
    fn forward(&self, state: Tensor<2>) -> Tensor<2> {
        let once = self.evolution.forward(state);
        let twice = self.evolution.forward(once.clone());
        Tensor::cat(vec![self.sensors.forward(once), self.sensors.forward(twice)], 1)
    }
}

fn main() -> Result<()> {
    let mut device = Device::flex();
    device.configure(FloatDType::F64)?;
    device.seed(0);
    let device = device.autodiff();

    let mut random = Random::new(0);
    let states = to_tensor(random.gaussian(64, 4).as_ref(), &device);
    let step = to_tensor(random.symplectic(2, 0.3).as_ref(), &device);
    let sensors = to_tensor(random.gaussian(4, 3).as_ref(), &device);
    let once = states.clone().matmul(step.clone());
    let readings = Tensor::cat(
        vec![once.clone().matmul(sensors.clone()), once.matmul(step).matmul(sensors)],
        1,
    );

    let (mut model, mut adam) = (Model::new(&device), AdamConfig::new().init());
    for step in 0..=3000 {
        let loss = (model.forward(states.clone()) - readings.clone()).square().mean();
        if step % 500 == 0 {
            println!("step {step:>4}  loss {:.2e}", loss.clone().into_scalar::<f64>());
        }
        let gradients = GradientsParams::from_grads(loss.backward(), &model);
        model = adam.step(0.01, model, gradients);
    }

    // Evaluate through `valid()`: tracked passes without a backward would pile up.
    let model = model.valid();
    println!("defect of the layer: {:.1e}", defect(to_matrix(model.evolution.matrix()).as_ref())?);
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("model.bpk");
    model.clone().save_file(&path)?;
    let loaded = Model::new(&device).try_load_file(&path)?.valid();
    let outputs = |model: &Model| to_matrix(model.forward(states.clone().inner()));
    ensure!(outputs(&loaded) == outputs(&model), "the loaded model differs");
    println!("saved and loaded: the outputs are the same, bit for bit");
    Ok(())
}
