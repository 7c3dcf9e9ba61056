//! One Adam step on ‖H(v, S1..S4) − A‖²: forward, backward and update.

use std::ops::ControlFlow;

use anyhow::Result;
use burn::optim::{AdamConfig, GradientsParams};
use burn::prelude::*;
use faer::linalg::matmul::matmul;
use faer::{Accum, ColRef, Mat};
use symparam::nn::{Init, SymplecticConfig, to_tensor};
use symparam::{Params, Random};
use symparam_objectives::Nearest;
use symparam_trainer::plot::{Panel, Scale};
use symparam_trainer::{Chart, Progress, Schedule, Settings, Solver, Start};

use crate::Context;
use crate::peer::agree;
use crate::timing::{Side, compare, header, side};

const RATE: f64 = 1e-3;
/// The sides must agree on the losses of this many first steps.
const CHECKED: usize = 4;
/// burn's Adam takes its bias correction in f32.
const BURN_TOLERANCE: f64 = 1e-4;

/// A target off the group, so that no side ever arrives, and a start.
pub struct Problem {
    pub objective: Nearest,
    pub start: Params,
}

impl Problem {
    pub fn new(d: usize) -> Result<Self> {
        let target = Random::new(0).gaussian(2 * d, 2 * d) * faer::Scale((d as f64).sqrt().recip());
        let config = SymplecticConfig::new(d)
            .with_init(Init::Random)
            .with_dtype(burn::tensor::FloatDType::F64);
        Ok(Self {
            objective: Nearest::new(target.as_ref())?,
            start: config.init(&Device::flex()).to_params()?,
        })
    }

    /// The solver's step, with all that its loop does, and its first losses.
    pub fn built_in(&self) -> Result<(Side<'_>, Vec<f64>)> {
        let settings = Settings::adam().with_chart(Chart::FiveFactor).with_learning_rate(RATE);
        let endless = settings
            .with_refactor_every(0)
            .with_schedule(Schedule::Constant)
            .with_steps(usize::MAX)
            .with_patience(0)
            .with_tolerance(0.0);
        let mut solver = Solver::new(&self.objective, &endless, Start::Params(self.start.clone()))?;
        let mut advance = move |mut left: usize| {
            solver.run(&mut |_: &Progress| {
                left -= 1;
                if left == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })
        };
        let first = advance(CHECKED).report().clone();
        let (mut steps, mut seconds) = (first.steps(), first.seconds());
        let side = move |count| {
            let solution = advance(count);
            steps += count;
            anyhow::ensure!(
                solution.report().steps() == steps,
                "the run ended: {}",
                solution.report().stop()
            );
            let before = std::mem::replace(&mut seconds, solution.report().seconds());
            Ok(seconds - before)
        };
        Ok((Box::new(side), first.history().iter().map(|row| row.loss).collect()))
    }

    /// The burn module with burn's autodiff and burn's Adam.
    pub fn through_burn(&self, fused: bool, expected: &[f64]) -> Result<Side<'_>> {
        let device = Device::flex().autodiff();
        let config = SymplecticConfig::new(self.start.d()).with_fused(fused);
        let mut module = Some(config.init_from_params(&self.start, &device)?);
        let (target, mut adam) = (
            to_tensor(self.objective.target(), &device),
            AdamConfig::new().with_epsilon(1e-8).init(),
        );
        let mut step = move || {
            let current = module.take().expect("put back after each step");
            let loss = (current.forward() - target.clone()).square().sum();
            let gradients = GradientsParams::from_grads(loss.backward(), &current);
            module = Some(adam.step(RATE, current, gradients));
            loss
        };
        let losses: Vec<f64> = (0..CHECKED).map(|_| step().into_scalar()).collect();
        agree("burn", &losses, expected, BURN_TOLERANCE)?;
        Ok(side(move || drop(step())))
    }
}

/// The 15 d×d products of a step in plain faer, on matrices that stay in cache.
pub fn bare_gemms(d: usize) -> Side<'static> {
    let (a, b, mut c) =
        (Random::new(1).gaussian(d, d), Random::new(2).gaussian(d, d), Mat::zeros(d, d));
    side(move || {
        (0..15).for_each(|_| {
            matmul(
                std::hint::black_box(c.as_mut()),
                Accum::Replace,
                &a,
                &b,
                1.0,
                faer::get_global_parallelism(),
            )
        })
    })
}

pub fn run(context: &mut Context) -> Result<()> {
    let mut columns = vec!["d", "built-in", "burn, fused", "burn, tensor ops", "15 GEMMs"];
    let mut ratios = vec!["d", "built-in / GEMMs", "tensor ops / fused"];
    if context.python.is_some() {
        columns.extend(["PyTorch", "JAX jit", "JAX scan"]);
        ratios.extend(["PyTorch / fused", "JAX / built-in"]);
    }
    header(&columns);
    let mut rows = Vec::new();
    for d in [2, 4, 8, 32, 128, 512] {
        let problem = Problem::new(d)?;
        let (built_in, losses) = problem.built_in()?;
        let mut sides = vec![
            built_in,
            problem.through_burn(true, &losses)?,
            problem.through_burn(false, &losses)?,
            bare_gemms(d),
        ];
        if let Some(python) = &context.python {
            let arrays =
                [ColRef::from_slice(problem.start.values()).as_mat(), problem.objective.target()];
            for task in ["torch_step", "jax_jit", "jax_scan"] {
                sides.push(python.side(task, &arrays, &losses, 1e-9)?);
            }
        }
        let times = compare(&mut sides)?;
        println!(
            "| {d} | {} |",
            times.iter().map(ToString::to_string).collect::<Vec<_>>().join(" | ")
        );
        let mut row = vec![times[3].ratio(times[0]), times[1].ratio(times[2])];
        if let [built_in, fused, _, _, torch, jit, scan] = times[..] {
            row.extend([fused.ratio(torch), built_in.ratio(jit).min(built_in.ratio(scan))]);
        }
        rows.push((d, row, times));
    }
    println!();
    header(&ratios);
    for (d, row, _) in &rows {
        println!(
            "| {d} | {} |",
            row.iter().map(|ratio| format!("{ratio:.2}")).collect::<Vec<_>>().join(" | ")
        );
    }

    let panel = |title: &str, of: usize, others: &[usize]| {
        let line = |&other: &usize| {
            let points =
                rows.iter().map(|(d, _, times)| (*d as f64, times[of].ratio(times[other])));
            (columns[other + 1].to_owned(), points.collect())
        };
        let lines = others.iter().filter(|&&other| other + 1 < columns.len()).map(line).collect();
        Panel { title: title.into(), x: ("d", Scale::Log), y: ("times as long", Scale::Log), lines }
    };
    let panels = [
        panel("beside the fused burn module", 1, &[2, 4]),
        panel("beside the built-in objective", 0, &[3, 4, 5, 6]),
    ];
    context.plot("step.svg", "One five-factor Adam step", &panels)
}
