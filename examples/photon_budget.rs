//! Several variables and a constraint, in burn: the Gaussian state, with its displacement, that
//! senses a phase best for a given number of photons.
//!
//! `cargo run --example photon_budget`

use anyhow::{Result, ensure};
use faer::{Mat, mat};
use symparam_objectives::TensorFunction;
use symparam_trainer::{Problem, Settings, Stop, Variable};

const PHOTONS: f64 = 3.0;

fn main() -> Result<()> {
    // The state X|0⟩, displaced by m, has the covariance V = X·Xᵀ. Its Fisher information on a phase is
    // tr(V²)/2 − 1 + 2·mᵀVm.
    let information = TensorFunction::new(|x| {
        let (state, mean) = (x[0].clone(), x[1].clone());
        let covariance = state.clone().matmul(state.clone().transpose());
        -(covariance.square().sum() / 2.0 - 1.0
            + state.transpose().matmul(mean).square().sum() * 2.0)
    });
    let spare = TensorFunction::new(|x| {
        let squeezing = (x[0].clone().square().sum() - 2.0) / 4.0;
        -(squeezing + x[1].clone().square().sum() / 2.0) + PHOTONS
    });

    // It starts as a coherent state, with most of the photons in the displacement.
    let variables = vec![
        Variable::symplectic("state", Mat::identity(2, 2)),
        Variable::free("mean", mat![[2.0], [0.5]]),
    ];
    let problem = Problem::minimize(variables, &information).with_inequality("photons", &spare);
    let answer = problem.solve(&Settings::default(), &mut ())?;

    // Squeezed vacuum is best (Monras, 2006): all photons leave the displacement.
    let (report, best) = (answer.report(), 8.0 * PHOTONS * (PHOTONS + 1.0));
    let (displacement, price) = (answer.values()[1].norm_l2(), answer.multipliers()[0]);
    println!("{} after {} evaluations", report.stop(), report.evaluations());
    println!("Fisher information {:.9}, in theory {best}", -report.loss());
    println!("one more photon would add {price:.6}; the displacement is {displacement:.0e}");
    println!("parameters of the state: {:.4?}", answer.params("state")?.values());
    ensure!(report.stop() == Stop::Converged && (report.loss() + best).abs() < 1e-9);
    ensure!((price - (16.0 * PHOTONS + 8.0)).abs() < 1e-5 && displacement < 1e-5);
    Ok(())
}
