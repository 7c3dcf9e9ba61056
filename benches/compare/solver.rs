//! The solver: its time beside Riemannian descent, and its accuracy.

use std::time::Instant;

use anyhow::{Context as _, Result, ensure};
use faer::Mat;
use symparam::{Order, Random, defect};
use symparam_matrix_io::{Expect, Reader};
use symparam_objectives::{Nearest, Objective, Trace, problems};
use symparam_trainer::{Settings, Solution, Solver, Start, Stop};

use crate::riemannian::{Metric, descend};
use crate::timing::{compare, header, side};
use crate::{Context, memory};

const MAPS: [&str; 5] = ["sps", "esrf", "esrf_transverse", "esrf_radiation", "hmba_radiation"];
/// The evaluations after which the baseline has failed.
const BUDGET: usize = 3000;

struct Case {
    name: String,
    objective: Box<dyn Objective>,
    /// ‖A‖, where the loss is a squared distance.
    target_norm: f64,
}

impl Case {
    /// The baseline's metrics, the likely better one first, so that the other is given up early.
    fn metrics(&self) -> [Metric; 2] {
        if self.target_norm > 0.0 {
            [Metric::Euclidean, Metric::Canonical]
        } else {
            [Metric::Canonical, Metric::Euclidean]
        }
    }
}

fn nearest(name: String, target: Mat<f64>) -> Result<Case> {
    Ok(Case {
        name,
        objective: Box::new(Nearest::new(target.as_ref())?),
        target_norm: target.norm_l2(),
    })
}

fn generic(d: usize, log_squeeze: f64, seed: u64) -> Result<Case> {
    let name = if log_squeeze == 1.0 {
        format!("target, d = {d}")
    } else {
        format!("target, log z ≤ {log_squeeze}, d = {d}")
    };
    nearest(name, Random::new(seed).symplectic(d, log_squeeze))
}

fn gaussian(d: usize, seed: u64) -> Result<Case> {
    nearest(format!("nearest, d = {d}"), problems::gaussian_target(d, &mut Random::new(seed)))
}

fn trace(d: usize, seed: u64) -> Result<Case> {
    let spectrum: Vec<f64> = (1..=d).map(|value| value as f64).collect();
    let objective =
        Trace::new(problems::known_spectrum(&spectrum, &mut Random::new(seed)).as_ref(), d)?;
    Ok(Case { name: format!("trace, d = {d}"), objective: Box::new(objective), target_norm: 0.0 })
}

pub fn solve(objective: &dyn Objective, settings: &Settings, start: Start) -> Result<Solution> {
    Ok(Solver::new(objective, settings, start)?.run(&mut ()))
}

/// Both sides start at the identity, and stop at the same loss: the least, plus 1e-11 of it, plus
/// that of a relative error of 1e-10.
pub fn race(_: &mut Context) -> Result<()> {
    let mut cases = Vec::new();
    for d in [10, 50, 200] {
        cases.extend([generic(d, 1.0, 0)?, gaussian(d, 0)?, trace(d, 0)?]);
    }
    for name in MAPS {
        let read = Reader::new(Expect::Square)
            .read(format!("{}/data/{name}.txt", env!("CARGO_MANIFEST_DIR")))?;
        cases.push(nearest(name.to_owned(), Order::Xpxp.to_xxpp(read.real()?.as_ref()))?);
    }
    header(&[
        "problem",
        "evaluations",
        "time",
        "baseline's metric",
        "evaluations",
        "time",
        "ratio",
    ]);
    let mut logs = Vec::new();
    for case @ Case { name, objective, target_norm } in &cases {
        let objective = objective.as_ref();
        let least = solve(objective, &Settings::lbfgs(), Start::Identity)?.report().loss();
        // A small loss is a difference of large entries, and carries their rounding.
        let rounding = 100.0 * f64::EPSILON * least.sqrt() * target_norm;
        let goal = least * (1.0 + 1e-11) + rounding + (1e-10 * target_norm).powi(2);
        let settings = Settings::lbfgs().with_target_loss(goal);
        let ours = solve(objective, &settings, Start::Identity)?;
        ensure!(ours.report().loss() <= goal, "{name}: the solver missed the goal");

        // The second metric is given up once it has taken longer than the first.
        let mut best = (f64::INFINITY, None);
        for metric in case.metrics() {
            let clock = Instant::now();
            let seconds = || clock.elapsed().as_secs_f64();
            let evaluations =
                descend(objective, metric, BUDGET, |loss, _| loss <= goal || seconds() > best.0);
            if evaluations.is_some() && seconds() < best.0 {
                best = (seconds(), evaluations.map(|evaluations| (metric, evaluations)));
            }
        }
        let (metric, evaluations) =
            best.1.with_context(|| format!("{name}: the baseline missed the goal"))?;
        let times = compare(&mut [
            side(|| drop(solve(objective, &settings, Start::Identity))),
            side(|| _ = descend(objective, metric, BUDGET, |loss, _| loss <= goal)),
        ])?;
        let ratio = times[0].ratio(times[1]);
        println!(
            "| {name} | {} | {} | {metric:?} | {evaluations} | {} | {ratio:.2} |",
            ours.report().evaluations(),
            times[0],
            times[1]
        );
        logs.push(ratio.ln());
    }
    println!(
        "\nGeometric mean of the ratios: {:.2}",
        (logs.iter().sum::<f64>() / logs.len() as f64).exp()
    );
    Ok(())
}

/// The default solver on the cases that are too large for the tests.
pub fn accuracy(_: &mut Context) -> Result<()> {
    type Make = fn(usize, u64) -> Result<Case>;
    let list = |values: Vec<String>| values.join(", ");
    header(&["from the identity", "evaluations, by seed", "worst relative error", "worst defect"]);
    for (d, log_squeeze, seeds) in [(50, 1.0, 5), (200, 1.0, 3), (50, 3.0, 5), (200, 3.0, 3)] {
        let (mut name, mut counts, mut error, mut drift) =
            (String::new(), Vec::new(), 0.0_f64, 0.0_f64);
        for seed in 0..seeds {
            let case = generic(d, log_squeeze, seed)?;
            let found = solve(case.objective.as_ref(), &Settings::lbfgs(), Start::Identity)?;
            counts.push(found.report().evaluations().to_string());
            (error, drift) = (
                error.max(found.report().loss().sqrt() / case.target_norm),
                drift.max(defect(found.matrix())?),
            );
            name = case.name;
        }
        println!("| {name} | {} | {error:.0e} | {drift:.0e} |", list(counts));
    }

    println!("\nEvaluations to a gradient norm of 1e-6, by seed.\n");
    header(&["problem", "default start", "from the identity", "baseline, better metric"]);
    for (make, d, seeds) in
        [(gaussian as Make, 50, 5), (gaussian, 200, 2), (trace, 50, 5), (trace, 200, 2)]
    {
        let (mut name, mut counts) = (String::new(), [const { Vec::new() }; 3]);
        for seed in 0..seeds {
            let case = make(d, seed)?;
            for (start, counts) in [Start::Auto, Start::Identity].into_iter().zip(&mut counts) {
                let found = solve(case.objective.as_ref(), &Settings::lbfgs(), start)?;
                let reached = found.report().history().iter().find(|row| row.gradient_norm <= 1e-6);
                counts.push(
                    reached.context("the gradient stayed above 1e-6")?.evaluations.to_string(),
                );
            }

            let fewest = case.metrics().into_iter().fold(BUDGET, |fewest, metric| {
                descend(case.objective.as_ref(), metric, fewest, |_, norm| norm <= 1e-6)
                    .unwrap_or(fewest)
            });
            counts[2].push(fewest.to_string());
            name = case.name;
        }
        println!("| {name} | {} |", counts.map(list).join(" | "));
    }

    let d = 1000;
    let target = Random::new(0).symplectic(d, 1.0);
    let (found, peak) = memory::peak(d, || -> Result<_> {
        let found = solve(&Nearest::new(target.as_ref())?, &Settings::lbfgs(), Start::Identity)?;
        let residual = (found.params()?.matrix() - found.matrix()).norm_l2() / target.norm_l2();
        Ok((found.report().clone(), residual))
    });
    let (report, residual) = found?;
    ensure!(report.stop() == Stop::Converged, "d = {d}: {}", report.stop());
    println!(
        "\nA target at d = {d}: error {:.0e} after {} evaluations and {:.0} s, parameters to {residual:.0e}, at a peak of {peak:.0} matrices.",
        report.loss().sqrt() / target.norm_l2(),
        report.evaluations(),
        report.seconds()
    );
    Ok(())
}
