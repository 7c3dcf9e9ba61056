//! The paper's method: Algorithm 1 gives a start, and Adam trains the burn module H(v, S1..S4).
//!
//! `cargo run --example fit_target [SEED]`

use anyhow::{Context, Result, ensure};
use burn::prelude::*;
use faer::{Mat, MatRef, Scale};
use symparam::field::Real;
use symparam::nn::{Symplectic, SymplecticConfig, to_matrix, to_tensor};
use symparam::{Factorizer, Params, Random, defect};
use symparam_trainer::{ProgressBar, Report, Schedule, Settings, train};

const D: usize = 3;
const TRIES: usize = 50;

fn row(numbers: impl IntoIterator<Item = f64>) -> String {
    numbers.into_iter().map(|number| format!("{number:8.4}")).collect()
}

/// Prints the loss each time that it has fallen a hundredfold.
fn print_course(report: &Report) {
    let mut next = f64::INFINITY;
    for progress in report.history() {
        if progress.loss < next {
            println!("  step {:>5}  loss {:.1e}", progress.step, progress.loss);
            next = progress.loss / 100.0;
        }
    }
}

/// Parameters of h. Almost any v will do, and Algorithm 1 then finds S1..S4. Near large parameters the
/// loss falls only slowly, so the smallest of several tries are taken.
fn parameters_of(h: &Mat<f64>, random: &mut Random) -> Result<Params> {
    let tries = (0..TRIES).filter_map(|_| {
        let v: Vec<f64> = (0..D).map(|_| random.normal()).collect();
        let rest = Mat::from_fn(2 * D, 2 * D, |i, j| {
            h[(i, j)] - if i < D { v[i] * h[(D + i, j)] } else { 0.0 }
        });
        let blocks = Params::from_factors(&Factorizer::new(Real).four(rest.as_ref()).ok()?).ok()?;
        Params::new(D, [&v, &blocks.values()[D..]].concat()).ok()
    });
    let size = |params: &Params| params.values().iter().map(|value| value * value).sum::<f64>();
    tries.min_by(|a, b| size(a).total_cmp(&size(b))).context("Algorithm 1 found no parameters")
}

fn print_params(params: &Params) {
    println!("H = U(diag v)·L(S4)·U(S3)·L(S2)·U(S1), with");
    println!("  v  {}", row(params.values()[..D].iter().copied()));
    for (number, block) in (1..).zip(params.blocks()) {
        let block: MatRef<'_, f64> = block.as_ref();
        for (at, entries) in block.row_iter().enumerate() {
            let name = if at == 0 { format!("S{number}") } else { String::new() };
            println!("  {name:2} {}", row(entries.iter().copied()));
        }
    }
}

fn main() -> Result<()> {
    let seed = std::env::args().nth(1).map_or(Ok(0), |word| word.parse())?;
    let mut random = Random::new(seed);
    let target = random.symplectic(D, 1.0);

    // Algorithm 1 turns a rough guess, which is not even symplectic, into parameters.
    let guess = &target + random.gaussian(2 * D, 2 * D) * Scale(0.05);
    let near = Params::from_factors(&Factorizer::new(Real).neighbor(guess.as_ref())?)?.matrix();
    let start = parameters_of(&near, &mut random)?;
    let device = Device::flex().autodiff();
    let module = SymplecticConfig::new(D).init_from_params(&start, &device)?;
    println!(
        "Fitting a symplectic {0}×{0} matrix: {1} free parameters, no constraint",
        2 * D,
        module.num_params()
    );

    let wanted = to_tensor(target.as_ref(), &device);
    let loss = |module: &Symplectic| (module.forward() - wanted.clone()).square().sum();
    // These parameters are ill-conditioned, which much momentum makes up for. With a long memory and a
    // large ε, Adam's steps shrink with the gradient, so that the loss does not flare up again.
    let settings = Settings::adam()
        .with_beta1(0.98)
        .with_beta2(0.9999)
        .with_epsilon(0.01)
        .with_schedule(Schedule::Cosine)
        .with_steps(6000)
        .with_target_loss(1e-20);
    let (module, report) = train(module, loss, &settings, &mut ProgressBar::default())?;
    print_course(&report);
    println!("{} after {} steps of Adam", report.stop(), report.steps());

    print_params(&module.to_params()?);
    let h = to_matrix(module.valid().forward());
    let error = (&h - &target).norm_l2() / target.norm_l2();
    println!("relative error: {error:.1e}");
    println!("defect: {:.1e} (the error in HᵀJH = J)", defect(h.as_ref())?);
    ensure!(error <= 1e-8, "{}", report.advice().unwrap_or("the fit missed its target"));
    Ok(())
}
