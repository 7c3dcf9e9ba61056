//! The pendulum experiment of the SympNets paper (Jin, Zhang, Zhu, Tang, Karniadakis, 2020): learn
//! the flow over a time of 0.1 from 40 pairs, test on the next 100, and roll out 1,000 steps.
//!
//! `cargo run --release --example pendulum -- [--steps N] [--seed N] [--out FILE.svg]`

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use burn::tensor::{FloatDType, activation::sigmoid};
use faer::Mat;
use symparam::nn::{GSympNetConfig, LaSympNetConfig, SympNet, to_matrix, to_tensor};
use symparam_objectives::problems::{pendulum_energy, pendulum_trajectory};
use symparam_trainer::plot::{Panel, Scale, render};
use symparam_trainer::{ProgressBar, Schedule, Settings, train};

const TRAIN: usize = 40;
const TEST: usize = 100;
const ROLLOUT: usize = 1000;

type State = [f64; 2];

/// A plain network with two hidden layers, which knows nothing of symplectic maps.
#[derive(Module, Debug)]
struct Mlp {
    hidden: Vec<Linear>,
    output: Linear,
}

impl Mlp {
    fn new(width: usize, device: &Device) -> Self {
        let hidden = [2, width].map(|inputs| LinearConfig::new(inputs, width).init(device)).into();
        Self { hidden, output: LinearConfig::new(width, 2).init(device) }
    }

    fn forward(&self, input: Tensor<2>) -> Tensor<2> {
        self.output.forward(self.hidden.iter().fold(input, |x, layer| sigmoid(layer.forward(x))))
    }
}

struct Experiment {
    states: Vec<State>,
    settings: Settings,
    device: Device,
}

impl Experiment {
    fn batch(&self, states: &[State]) -> Tensor<2> {
        to_tensor(
            Mat::from_fn(states.len(), 2, |i, j| states[i][j]).as_ref(),
            &self.device.clone().inner(),
        )
    }

    /// Trains a net, prints its figures, and returns its rollout from the end of the training data.
    fn run<M: Module>(
        &self,
        name: &str,
        net: M,
        forward: fn(&M, Tensor<2>) -> Tensor<2>,
    ) -> Result<(String, Vec<State>)> {
        let error = |first: usize, count: usize| {
            let [x, y] =
                [first, first + 1].map(|from| self.batch(&self.states[from..from + count]));
            move |net: &M| (forward(net, x.clone()) - y.clone()).square().mean()
        };
        let (net, report) =
            train(net, error(0, TRAIN), &self.settings, &mut ProgressBar::default())?;
        let net = net.valid();
        println!(
            "{name}: {} parameters, {} steps in {:.2} s",
            net.num_params(),
            report.steps(),
            report.seconds()
        );
        println!("{name} test MSE: {:.3e}", error(TRAIN, TEST)(&net).into_scalar::<f64>());

        let advance = |state: &State| {
            let next = to_matrix(forward(&net, self.batch(&[*state])));
            Some([next[(0, 0)], next[(0, 1)]])
        };
        Ok((
            name.to_owned(),
            std::iter::successors(Some(self.states[TRAIN]), advance).take(ROLLOUT + 1).collect(),
        ))
    }
}

fn draw(rollouts: &[(String, Vec<State>)]) -> Result<String> {
    let lines = |point: fn(usize, &[State]) -> State| {
        let line =
            |states: &[State]| (1..states.len()).map(|step| point(step, states).into()).collect();
        rollouts.iter().map(|(name, states)| (name.clone(), line(states))).collect()
    };
    let drift = |step: usize, states: &[State]| {
        let change = |state: &State| (pendulum_energy(*state) - pendulum_energy(states[0])).abs();
        [step as f64, states[..=step].iter().map(change).fold(0.0, f64::max)]
    };
    let panels = [
        Panel {
            title: "rollout".into(),
            x: ("q", Scale::Linear),
            y: ("p", Scale::Linear),
            lines: lines(|step, states| states[step]),
        },
        Panel {
            title: "energy drift".into(),
            x: ("step", Scale::Linear),
            y: ("largest |E − E₀| so far", Scale::Log),
            lines: lines(drift),
        },
    ];
    render("A pendulum learned from 40 pairs", &panels).map_err(|error| anyhow!(error))
}

fn main() -> Result<()> {
    let (mut steps, mut seed, mut out) = (50_000, 0, PathBuf::from("runs/pendulum.svg"));
    let mut words = std::env::args().skip(1);
    while let Some(flag) = words.next() {
        match (flag.as_str(), words.next()) {
            ("--steps", Some(value)) => steps = value.parse().context("--steps")?,
            ("--seed", Some(value)) => seed = value.parse().context("--seed")?,
            ("--out", Some(value)) => out = value.into(),
            _ => bail!("usage: pendulum [--steps N] [--seed N] [--out FILE.svg]"),
        }
    }
    let mut device = Device::flex();
    device.configure(FloatDType::F64)?;
    device.seed(seed);
    let device = device.autodiff();
    let settings = Settings::adam().with_steps(steps).with_learning_rate(1e-3);
    let experiment = Experiment {
        states: pendulum_trajectory([1.0, 0.0], 0.1, TRAIN + TEST + 1),
        settings: settings.with_schedule(Schedule::Constant).with_patience(0),
        device: device.clone(),
    };

    let rollouts = [
        experiment.run(
            "LA",
            LaSympNetConfig::new(1).with_seed(seed).init(&device),
            SympNet::forward,
        )?,
        experiment.run(
            "G",
            GSympNetConfig::new(1).with_seed(seed).init(&device),
            SympNet::forward,
        )?,
        experiment.run("MLP", Mlp::new(20, &device), Mlp::forward)?,
    ];

    std::fs::create_dir_all(out.parent().unwrap_or(".".as_ref()))?;
    std::fs::write(&out, draw(&rollouts)?)?;
    println!("rollouts drawn in {}", out.display());
    Ok(())
}
