//! Fits a pure Gaussian state to a noisy covariance matrix. With the vacuum's covariance as I, a
//! pure state's is positive definite and symplectic.
//!
//! `cargo run --example gaussian_state`

use anyhow::{Result, ensure};
use burn::prelude::*;
use faer::{Mat, Scale};
use symparam::nn::{PositiveSymplectic, PositiveSymplecticConfig, to_matrix, to_tensor};
use symparam::{Random, defect};
use symparam_trainer::{ProgressBar, Settings, train};

const MODES: usize = 3;
const SHOTS: usize = 2000;

fn main() -> Result<()> {
    let mut random = Random::new(0);
    let circuit = random.symplectic(MODES, 0.5);
    let truth = &circuit * circuit.transpose();
    let shots = &circuit * random.gaussian(2 * MODES, SHOTS);
    let measured = &shots * shots.transpose() * Scale(1.0 / SHOTS as f64);

    // Algorithm 2 starts the module at the vacuum.
    let device = Device::flex().autodiff();
    let vacuum = Mat::identity(2 * MODES, 2 * MODES);
    let state = PositiveSymplecticConfig::new(MODES).init_from(vacuum.as_ref(), &device)?;
    let wanted = to_tensor(measured.as_ref(), &device);
    let loss = |state: &PositiveSymplectic| (state.forward() - wanted.clone()).square().sum();
    let (state, report) = train(state, loss, &Settings::adam(), &mut ProgressBar::default())?;

    let fitted = to_matrix(state.valid().forward());
    PositiveSymplectic::SET.check(fitted.as_ref())?;
    println!("{} after {} steps", report.stop(), report.steps());
    let error = |covariance: &Mat<f64>| (covariance - &truth).norm_l2() / truth.norm_l2();
    for (name, covariance) in [("measured", &measured), ("fitted", &fitted)] {
        let (defect, purity) =
            (defect(covariance.as_ref())?, covariance.determinant().sqrt().recip());
        println!(
            "{name:>8}: error {:.4}, defect {defect:.1e}, purity {purity:.6}",
            error(covariance)
        );
    }
    ensure!(error(&fitted) < error(&measured), "the fit is no nearer to the true state");
    Ok(())
}
