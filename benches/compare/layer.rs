//! Layers beside PyTorch and JAX: one forward and backward pass, and a training step of a SympNet.

use std::ops::ControlFlow;
use std::time::Instant;

use anyhow::Result;
use burn::module::{ModuleVisitor, Param};
use burn::prelude::*;
use burn::tensor::{DType, FloatDType};
use faer::{Mat, MatRef};
use symparam::Random;
use symparam::nn::{
    Activation, GSympNetConfig, Init, LaSympNetConfig, SympNet, SymplecticLinearConfig, to_matrix,
    to_tensor,
};
use symparam_objectives::problems::pendulum_trajectory;
use symparam_trainer::{Progress, Schedule, Settings, train};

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

/// The types that are measured: NumPy's name, and how closely the sides must agree.
const TYPES: [(FloatDType, &str, f64); 2] =
    [(FloatDType::F32, "float32", 1e-3), (FloatDType::F64, "float64", 1e-10)];
const PEERS: [&str; 4] = ["ours", "eager PyTorch / ours", "torch.compile / ours", "JAX jit / ours"];

/// Our time, and that of each peer over it. `task` is the work and the type.
fn beside_all(
    context: &Context,
    ours: Side<'_>,
    task: &str,
    arrays: &[MatRef<'_, f64>],
    figures: &[f64],
    tolerance: f64,
) -> Result<String> {
    let mut sides: Vec<Side<'_>> = vec![Box::new(ours)];
    for (python, peer) in context
        .python
        .iter()
        .flat_map(|python| ["torch", "compiled", "jax"].map(|peer| (python, peer)))
    {
        sides.push(python.side(&format!("{peer}_{task}"), arrays, figures, tolerance)?);
    }
    let times = compare(&mut sides)?;
    Ok(times[1..]
        .iter()
        .fold(times[0].to_string(), |row, peer| format!("{row} | {:.1}", times[0].ratio(*peer))))
}

/// The gradients of Σy² in the weights and the input.
pub fn run(context: &mut Context) -> Result<()> {
    header(&[&["type", "d", "batch"], &PEERS[..]].concat());
    let device = Device::flex().autodiff();
    let sizes = [2, 8, 32, 256].into_iter().flat_map(|d| [(d, 16), (d, 1024)]);
    for ((dtype, name, tolerance), (d, batch)) in
        TYPES.into_iter().flat_map(|kind| sizes.clone().map(move |size| (kind, size)))
    {
        let layer =
            SymplecticLinearConfig::new(d).with_init(Init::Random).with_dtype(dtype).init(&device);
        let x = Random::new(0).gaussian(batch, 2 * d);
        let input = to_tensor(x.as_ref(), &device).cast(dtype).require_grad();
        let pass = || {
            let loss = layer.forward(input.clone()).square().sum();
            let mut gradients = loss.backward();
            let of_weights = burn::optim::GradientsParams::from_module(&mut gradients, &layer);
            (loss, of_weights, input.grad(&gradients).expect("the input is tracked"))
        };
        let (loss, of_weights, of_input) = pass();
        let of_weights =
            of_weights.get::<1>(burn::module::list_param_ids(&layer)[0]).expect("tracked");
        let figures = [loss, of_weights.square().sum(), of_input.square().sum()]
            .map(|figure| figure.into_scalar());
        let cells = beside_all(
            context,
            side(|| drop(pass())),
            &format!("layer {name}"),
            &[weights(&layer).as_ref(), x.as_ref()],
            &figures,
            tolerance,
        )?;
        println!("| {} | {d} | {batch} | {cells} |", DType::from(dtype).name());
    }
    Ok(())
}

/// The first losses of a training by Adam at a constant rate, and its steps as a side. The clock leaves out
/// the start and the examination of the result, which a run has once.
fn steps<'a, M: Module + 'a>(
    module: M,
    loss: impl Fn(&M) -> Tensor<1> + 'a,
) -> Result<(Vec<f64>, Side<'a>)> {
    let settings = Settings::adam()
        .with_learning_rate(1e-3)
        .with_schedule(Schedule::Constant)
        .with_patience(0);
    let run = move |steps: usize| -> Result<Vec<(f64, Instant)>> {
        let mut rows = Vec::new();
        let mut observer = |progress: &Progress| {
            rows.push((progress.loss, Instant::now()));
            if progress.step < steps { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        train(module.clone(), &loss, &settings.clone().with_steps(steps + 1), &mut observer)?;
        Ok(rows)
    };
    let losses = run(3)?.iter().map(|row| row.0).collect();
    // The first step allocates Adam's moments.
    let side = move |count: usize| {
        let rows = run(count + 1)?;
        anyhow::ensure!(rows.len() == count + 2, "the run ended early");
        Ok((rows[count + 1].1 - rows[1].1).as_secs_f64())
    };
    Ok((losses, Box::new(side)))
}

/// A training step of a config's default model, on one batch of the default size.
pub fn network(context: &mut Context) -> Result<()> {
    header(&[&["type", "d"], &PEERS[..]].concat());
    let device = Device::flex().autodiff();
    for ((dtype, name, _), d) in TYPES.into_iter().flat_map(|kind| [2, 32, 256].map(|d| (kind, d)))
    {
        let net = GSympNetConfig::new(d)
            .with_layers(6)
            .with_activation(Activation::Tanh)
            .with_varied_units(true)
            .with_dtype(dtype)
            .init(&device);
        let linear = SymplecticLinearConfig::new(d)
            .with_shears(6)
            .with_bias(true)
            .with_init(Init::Random)
            .with_dtype(dtype)
            .init(&device);
        let [x, y] = [0, 1].map(|seed| Random::new(seed).gaussian(64, 2 * d));
        let [input, output] = [&x, &y].map(|a| to_tensor(a.as_ref(), &device).cast(dtype));
        let arrays = [weights(&net), weights(&linear), x, y];
        let (losses, ours) = steps((net, linear), |(net, linear)| {
            (linear.forward(net.forward(input.clone())) - output.clone()).square().mean()
        })?;
        let cells = beside_all(
            context,
            ours,
            &format!("network {name}"),
            &arrays.each_ref().map(Mat::as_ref),
            &losses,
            1e-3,
        )?;
        println!("| {} | {d} | {cells} |", DType::from(dtype).name());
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
        let (losses, ours) = steps(net.clone(), |net: &SympNet| {
            (net.forward(input.clone()) - output.clone()).square().mean()
        })?;
        let mut sides = vec![ours];
        if let Some(python) = &context.python {
            let flat = weights(&net);
            let arrays = [flat.as_ref(), x.as_ref(), y.as_ref()];
            sides.push(python.side(&format!("torch_{name}"), &arrays, &losses, 1e-4)?);
        }
        println!("| {} | {} |", name.to_uppercase(), cell(&compare(&mut sides)?));
    }
    Ok(())
}
