//! Problems in k < d column pairs, beside the Riemannian baseline, NumPy, SciPy and pyMOR.

use std::time::Instant;

use anyhow::{Context as _, Result, ensure};
use faer::{Mat, Scale, mat};
use symparam::Random;
use symparam_objectives::{Nearest, Objective, Psd, Trace, problems};
use symparam_trainer::plot::{self, Panel};
use symparam_trainer::{Settings, Start};

use crate::peer::agree;
use crate::riemannian::{Metric, descend};
use crate::solver::solve;
use crate::timing::{beside, compare, header, side};
use crate::{Context, memory};

const K: usize = 5;
/// The baseline is given up once it has taken this many times as long as the solver.
const PATIENCE: f64 = 12.0;

/// Our evaluations and time from the identity to this loss, and the baseline's time over ours.
fn race(objective: &dyn Objective, goal: f64) -> Result<String> {
    let settings = Settings::default().with_target_loss(goal);
    let ours = solve(objective, &settings, Start::Identity)?;
    ensure!(ours.report().loss() <= goal, "the solver missed the goal");
    let time = compare(&mut [side(|| drop(solve(objective, &settings, Start::Identity)))])?[0];
    let mut best = (PATIENCE * time.median, None);
    for metric in [Metric::Canonical, Metric::Euclidean] {
        let clock = Instant::now();
        let seconds = || clock.elapsed().as_secs_f64();
        let evaluations =
            descend(objective, metric, usize::MAX, |loss, _| loss <= goal || seconds() > best.0);
        best = if seconds() < best.0 { (seconds(), evaluations) } else { best };
    }
    let baseline = best.1.map_or(format!("given up | over {PATIENCE}"), |count| {
        format!("{count} | {:.1}", best.0 / time.median)
    });
    Ok(format!("{} | {time} | {baseline}", ours.report().evaluations()))
}

/// Dense symplectic eigenvalues. *Whole* is all from M to H and its parameters, by the defaults.
pub fn dense(context: &mut Context) -> Result<()> {
    header(&["problem", "evaluations", "time", "baseline's", "ratio", "whole", "NumPy / whole"]);
    for d in [500, 2000] {
        let mut numpy = None;
        let ramp: Vec<f64> = (1..=d).map(|value| value as f64).collect();
        for (name, m) in [
            ("trace", problems::known_spectrum(&ramp, &mut Random::new(0))),
            ("wire saw", problems::wire_saw(d, 0.01)),
        ] {
            let objective = Trace::new(m.as_ref(), K)?;
            let values = objective.symplectic_eigenvalues(
                solve(&objective, &Settings::default(), Start::Auto)?.columns(),
            )?;
            let raced = race(&objective, 2.0 * values.iter().sum::<f64>() * (1.0 + 1e-10))?;
            let whole = || -> Result<_> {
                let found = solve(&Trace::new(m.as_ref(), K)?, &Settings::default(), Start::Auto)?;
                Ok((found.matrix().nrows(), found.params()?))
            };
            let ours = compare(&mut [side(|| drop(whole()))])?[0];
            // NumPy takes minutes at the larger size, whatever the matrix, so it runs once for each d.
            if let (Some(python), None) = (&context.python, numpy) {
                let (size, clock) = (mat![[K as f64]], Instant::now());
                let found = python.figures("numpy_dense", &[m.as_ref(), size.as_ref()])?;
                numpy = Some(clock.elapsed().as_secs_f64());
                agree("NumPy", &found, &values, 1e-8)?;
            }
            let ratio =
                numpy.map_or(String::new(), |seconds| format!("{:.0}", seconds / ours.median));
            println!("| {name}, d = {d} | {raced} | {ours} | {ratio} |");
        }
    }
    Ok(())
}

pub fn sparse(context: &mut Context) -> Result<()> {
    header(&["d", "worst relative error", "peak memory", "time", "SciPy / ours"]);
    for edge in [50, 160, 500] {
        let (entries, wanted) = (
            problems::lattice(edge, edge + 1, 0.0),
            problems::lattice_spectrum(edge, edge + 1, 0.0),
        );
        let whole = || -> Result<_> {
            let objective = Trace::sparse(2 * wanted.len(), &entries, K)?;
            Ok(objective.symplectic_eigenvalues(
                solve(&objective, &Settings::default(), Start::Auto)?.columns(),
            )?)
        };
        // In matrices of 2×2, which have 32 bytes.
        let (values, peak) = memory::peak(1, whole);
        let error =
            values?.iter().zip(&wanted).map(|(a, b)| (a / b - 1.0).abs()).fold(0.0, f64::max);
        let list = Mat::from_fn(entries.len(), 3, |at, part| {
            [entries[at].0 as f64, entries[at].1 as f64, entries[at].2][part]
        });
        let size = mat![[K as f64]];
        let peer = context.python.as_ref().map(|python| {
            python.side("scipy_eigs", &[list.as_ref(), size.as_ref()], &wanted[..K], 1e-8)
        });
        println!(
            "| {} | {error:.0e} | {:.0} MB | {} |",
            wanted.len(),
            32e-6 * peak,
            beside(side(|| drop(whole())), peer)?
        );
    }
    Ok(())
}

/// The nearest columns to a Gaussian matrix of spectral norm 2.
pub fn nearest(_: &mut Context) -> Result<()> {
    header(&["target", "evaluations", "time", "baseline's", "ratio"]);
    for columns in [20, 60, 200] {
        let target = Random::new(0).gaussian(2000, columns);
        let largest = target.singular_values().ok().context("no singular values")?[0];
        let objective = Nearest::new((target * Scale(2.0 / largest)).as_ref())?;
        let least = solve(&objective, &Settings::default(), Start::Identity)?.report().loss();
        println!("| 2000×{columns} | {} |", race(&objective, least * (1.0 + 1e-10))?);
    }
    Ok(())
}

/// Model reduction with k = 10, of 400 snapshots at 100 points.
pub fn reduction(context: &mut Context) -> Result<()> {
    header(&[
        "snapshots",
        "pyMOR: cotangent lift, complex SVD, SVD-like",
        "start",
        "after 200 evaluations",
        "at the end",
        "evaluations",
    ]);
    let mut panels = Vec::new();
    for (name, snapshots) in [
        ("sine-Gordon kink", problems::kink(100, 400)),
        ("linear wave", problems::linear_wave(100, 400)),
    ] {
        let found = solve(&Psd::new(snapshots.as_ref(), 10)?, &Settings::default(), Start::Auto)?;
        let (report, size) = (found.report(), mat![[10.0]]);
        let history = report.history();
        let bases = context
            .python
            .as_ref()
            .map(|python| python.figures("pymor", &[snapshots.as_ref(), size.as_ref()]))
            .transpose()?
            .unwrap_or_default();
        let early = history
            .iter()
            .filter(|row| row.evaluations <= 200)
            .map(|row| row.loss)
            .fold(f64::INFINITY, f64::min);
        println!(
            "| {name} | {bases:.4?} | {:.4} | {early:.5} | {:.5} | {} |",
            history[0].loss,
            report.loss(),
            report.evaluations()
        );
        let mut lines = vec![(
            "symparam".to_owned(),
            history.iter().map(|row| (row.evaluations as f64, row.loss)).collect(),
        )];
        let flat = |loss: f64| vec![(1.0, loss), (report.evaluations() as f64, loss)];
        lines.extend(
            ["cotangent lift", "complex SVD", "SVD-like"]
                .iter()
                .zip(bases)
                .map(|(name, loss)| ((*name).to_owned(), flat(loss))),
        );
        panels.push(Panel {
            title: name.to_owned(),
            x: ("evaluations", plot::Scale::Log),
            y: ("‖S − XX⁺S‖²", plot::Scale::Log),
            lines,
        });
    }
    context.plot("reduction.svg", "A symplectic basis of 20 vectors", &panels)
}
