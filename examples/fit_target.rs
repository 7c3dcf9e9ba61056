//! The paper's method: Algorithm 1 gives a start, and Adam trains the burn module H(v, S1..S4).
//!
//! `cargo run --example fit_target [SEED]`

use anyhow::{Result, ensure};
use burn::prelude::*;
use faer::Scale;
use symparam::field::Real;
use symparam::nn::{Symplectic, SymplecticConfig, to_matrix, to_tensor};
use symparam::{Factorizer, Params, Random, defect};
use symparam_trainer::{ProgressBar, Settings, train};

const D: usize = 3;

fn main() -> Result<()> {
    let seed = std::env::args().nth(1).map_or(Ok(0), |word| word.parse())?;
    let mut random = Random::new(seed);
    let target = random.symplectic(D, 1.0);

    // Algorithm 1 turns a rough guess, which is not even symplectic, into parameters.
    let guess = &target + random.gaussian(2 * D, 2 * D) * Scale(0.05);
    let start = Params::from_factors(&Factorizer::new(Real).neighbor(guess.as_ref())?)?;
    let device = Device::flex().autodiff();
    let module = SymplecticConfig::new(D).init_from_params(&start, &device)?;
    println!("d = {D}, {} parameters", module.num_params());
    println!("the start is off by {:.2e}", (start.matrix() - &target).norm_l2() / target.norm_l2());

    let wanted = to_tensor(target.as_ref(), &device);
    let loss = |module: &Symplectic| (module.forward() - wanted.clone()).square().sum();
    let settings = Settings::adam().with_steps(20_000).with_target_loss(1e-24);
    let (module, report) = train(module, loss, &settings, &mut ProgressBar::default())?;
    for row in report.history().iter().step_by(report.steps() / 8 + 1) {
        println!("step {:>5}  loss {:.2e}", row.step, row.loss);
    }

    let h = to_matrix(module.valid().forward());
    let error = (&h - &target).norm_l2() / target.norm_l2();
    println!(
        "{} after {} steps of Adam, in {:.2} s",
        report.stop(),
        report.steps(),
        report.seconds()
    );
    println!("relative error: {error:.2e}");
    println!("defect: {:.2e}", defect(h.as_ref())?);
    ensure!(error <= 1e-8, "{}", report.advice().unwrap_or("the fit missed its target"));
    Ok(())
}
