//! A loss of your own, as a burn closure: the Gaussian circuit that entangles two modes as wanted
//! and stays as near to passive (orthogonal) as it can.
//!
//! `cargo run --example own_loss`

use anyhow::{Result, ensure};
use burn::prelude::*;
use symparam::nn::SymplecticConfig;
use symparam_objectives::Closure;
use symparam_trainer::{ProgressBar, Settings, Solver, Start, Stop};

fn main() -> Result<()> {
    // The rows of `probes` are x₁ − x₂ and p₁ + p₂. On the vacuum their variances are those of
    // the rows of probes·H, and ‖H‖² counts the photons that the circuit adds.
    const PRICE: f64 = 0.02;
    let probes =
        Closure::constant(faer::mat![[1.0, -1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 1.0]].as_ref());
    let objective = Closure::new(2, |h| {
        probes.clone().matmul(h.clone()).square().sum() + h.square().sum() * PRICE
    });

    let solution = Solver::new(&objective, &Settings::lbfgs(), Start::Identity)?
        .run(&mut ProgressBar::default());
    let report = solution.report();
    // Two-mode squeezing by r gives (4 + 2·PRICE)·e⁻²ʳ + 2·PRICE·e²ʳ.
    let least = 2.0 * ((4.0 + 2.0 * PRICE) * 2.0 * PRICE).sqrt();
    println!("{} after {} evaluations", report.stop(), report.evaluations());
    println!("loss {:.12}, in theory {least:.12}", report.loss());
    ensure!(report.stop() == Stop::Converged && (report.loss() - least).abs() < 1e-12);

    // Algorithm 1 turns the answer into the parameters of a burn module.
    let module = SymplecticConfig::new(2).init_from_params(&solution.params()?, &Device::flex())?;
    println!("H = {:.4}", module.forward());
    Ok(())
}
