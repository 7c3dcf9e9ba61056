//! The paper's method: Algorithm 1 gives a start, and Adam trains the burn module H(v, S1..S4).
//!
//! `cargo run --example fit_target [SEED] [--d D]`

use anyhow::{Result, ensure};
use burn::prelude::*;
use clap::Parser;
use faer::Mat;
use symparam::nn::{SymplecticConfig, to_matrix, to_tensor};
use symparam::{Random, defect};
use symparam_trainer::{ProgressBar, Settings, train_in_rounds};

#[derive(Parser)]
struct Options {
    /// The seed of the target
    #[arg(default_value_t = 0)]
    seed: u64,
    /// Half the size of the matrix
    #[arg(long, short, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    d: u16,
}

fn main() -> Result<()> {
    let options = Options::parse();
    let (d, n) = (usize::from(options.d), 2 * usize::from(options.d));
    let target = Random::new(options.seed).symplectic(d, 1.0);

    let device = Device::flex().autodiff();
    let module = SymplecticConfig::new(d).init_from(Mat::identity(n, n).as_ref(), &device)?;
    let count = module.num_params();
    println!("Fitting a symplectic {n}×{n} matrix: {count} free parameters, no constraint");

    let wanted = to_tensor(target.as_ref(), &device);
    let loss = |h: Tensor<2>| (h - wanted.clone()).square().sum();
    let settings = Settings::adam().with_steps(2000 * d); // a budget: the run ends once it has converged
    let (module, report) = train_in_rounds(module, loss, &settings, &mut ProgressBar::default())?;

    println!("{} after {} steps of Adam", report.stop(), report.steps());
    println!("loss: from {:.1e} to {:.1e}", report.history()[0].loss, report.loss());
    println!("H = U(diag v)·L(S4)·U(S3)·L(S2)·U(S1), with v = {:.4?}", module.to_params()?.v());
    let h = to_matrix(module.valid().forward());
    let error = (&h - &target).norm_l2() / target.norm_l2();
    println!("relative error: {error:.1e}");
    println!("defect: {:.1e} (the error in HᵀJH = J)", defect(h.as_ref())?);
    ensure!(error <= 1e-8, "{}", report.advice().unwrap_or("the fit missed its target"));
    Ok(())
}
