//! Layers beside PyTorch: one forward and backward pass, and a training step of a SympNet.

use anyhow::Result;
use burn::module::{ModuleVisitor, Param};
use burn::prelude::*;
use burn::tensor::FloatDType;
use faer::Mat;
use symparam::Random;
use symparam::nn::{
    GSympNetConfig, Init, LaSympNetConfig, SympNet, SymplecticLinearConfig, to_matrix, to_tensor,
};
use symparam_objectives::problems::pendulum_trajectory;
use symparam_trainer::{Schedule, Settings, train};

use crate::Context;
use crate::timing::{Side, Timing, compare, header, side};

/// Finds a module's one weight vector.
struct Weights(Option<Tensor<1>>);

impl ModuleVisitor for Weights {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.0 = Some(param.val().inner().reshape([-1]));
    }
}

fn weights(module: &impl Module) -> Mat<f64> {
    let mut found = Weights(None);
    module.visit(&mut found);
    to_matrix(found.0.expect("a module has weights").unsqueeze())
}

/// Our time and, where there is a peer, how many times longer that takes.
fn cell(times: &[Timing]) -> String {
    match times {
        [ours, peer] => format!("{:.2} ({ours})", ours.ratio(*peer)),
        _ => times[0].to_string(),
    }
}

pub fn run(context: &mut Context) -> Result<()> {
    const BATCHES: [usize; 4] = [1, 16, 256, 4096];
    println!(
        "PyTorch's time over ours (and ours), for the gradients of Σy² in the weights and the input.\n"
    );
    header(&["d", "batch 1", "16", "256", "4096"]);
    let device = Device::flex().autodiff();
    for d in [2, 8, 32, 128, 256] {
        let mut cells = Vec::new();
        let layer = SymplecticLinearConfig::new(d)
            .with_init(Init::Random)
            .with_dtype(FloatDType::F64)
            .init(&device);
        for batch in BATCHES {
            let x = Random::new(0).gaussian(batch, 2 * d);
            let input = to_tensor(x.as_ref(), &device).require_grad();
            let pass = || {
                let loss = layer.forward(input.clone()).square().sum();
                let mut gradients = loss.backward();
                let of_weights = burn::optim::GradientsParams::from_module(&mut gradients, &layer);
                (loss, of_weights, input.grad(&gradients).expect("the input is tracked"))
            };
            let (loss, of_weights, of_input) = pass();
            let of_weights =
                of_weights.get::<1>(burn::module::list_param_ids(&layer)[0]).expect("tracked");
            let expected = [loss, of_weights.square().sum(), of_input.square().sum()]
                .map(|figure| figure.into_scalar());
            let mut sides = vec![side(|| drop(pass()))];
            if let Some(python) = &context.python {
                sides.push(python.side(
                    "torch_layer",
                    &[weights(&layer).as_ref(), x.as_ref()],
                    &expected,
                    1e-10,
                )?);
            }
            cells.push(cell(&compare(&mut sides)?));
        }
        println!("| {d} | {} |", cells.join(" | "));
    }
    Ok(())
}

pub fn pendulum(context: &mut Context) -> Result<()> {
    header(&["net", "PyTorch's step over ours (and ours)"]);
    let (device, states) = (Device::flex().autodiff(), pendulum_trajectory([1.0, 0.0], 0.1, 41));
    let [x, y] = [0, 1].map(|first| Mat::from_fn(40, 2, |i, j| states[first + i][j]));
    let (input, output) = (to_tensor(x.as_ref(), &device), to_tensor(y.as_ref(), &device));
    let nets = [
        ("la", LaSympNetConfig::new(1).with_dtype(FloatDType::F64).init(&device)),
        ("g", GSympNetConfig::new(1).with_dtype(FloatDType::F64).init(&device)),
    ];
    for (name, net) in nets {
        let run = |steps: usize| {
            let settings = Settings::adam()
                .with_learning_rate(1e-3)
                .with_schedule(Schedule::Constant)
                .with_patience(0);
            let loss =
                |net: &SympNet| (net.forward(input.clone()) - output.clone()).square().mean();
            train(net.clone(), loss, &settings.with_steps(steps), &mut ()).map(|(_, report)| report)
        };
        let losses: Vec<f64> = run(3)?.history().iter().map(|row| row.loss).collect();
        let mut sides: Vec<Side<'_>> = vec![Box::new(|count| Ok(run(count)?.seconds()))];
        if let Some(python) = &context.python {
            let flat = weights(&net);
            let arrays = [flat.as_ref(), x.as_ref(), y.as_ref()];
            sides.push(python.side(&format!("torch_{name}"), &arrays, &losses, 1e-4)?);
        }
        println!("| {} | {} |", name.to_uppercase(), cell(&compare(&mut sides)?));
    }
    Ok(())
}
