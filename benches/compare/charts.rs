//! Every chart and optimizer on generic targets, and what the five-factor chart's rounds cost.

use std::ops::ControlFlow;

use anyhow::Result;
use symparam::{Params, Random};
use symparam_objectives::Nearest;
use symparam_trainer::plot::{Panel, Scale};
use symparam_trainer::{Chart, Progress, Report, Settings, Solver, Start};

use crate::Context;
use crate::solver::solve;
use crate::timing::{compare, header, side};

const SEEDS: u64 = 8;
const ERROR: f64 = 1e-8;
/// Each d, with its budget of steps.
const SIZES: [(usize, usize); 4] = [(3, 5000), (5, 5000), (10, 10_000), (20, 40_000)];
const LARGE: (usize, usize) = (50, 200_000);
/// The default steps of a round.
const ROUND: usize = 50;

fn five(settings: Settings) -> Settings {
    settings.with_chart(Chart::FiveFactor)
}

/// A fit from the identity, which stops at the relative error `ERROR`.
struct Fit {
    report: Report,
    target_norm: f64,
}

impl Fit {
    fn new(settings: &Settings, (d, steps): (usize, usize), seed: u64) -> Result<Self> {
        let target = Random::new(seed).symplectic(d, 1.0);
        let target_norm = target.norm_l2();
        let settings =
            settings.clone().with_steps(steps).with_target_loss((ERROR * target_norm).powi(2));
        let found = solve(&Nearest::new(target.as_ref())?, &settings, Start::Identity)?;
        Ok(Self { report: found.report().clone(), target_norm })
    }

    fn error(&self) -> f64 {
        self.report.loss().sqrt() / self.target_norm
    }

    fn course(&self) -> Vec<(f64, f64)> {
        let rows = self.report.history().iter().skip(1);
        rows.map(|row| (row.step as f64, row.loss.sqrt() / self.target_norm)).collect()
    }
}

/// One fit for each seed, from the quickest to the one that ends farthest away.
fn ranked(settings: &Settings, size: (usize, usize), seeds: u64) -> Result<Vec<Fit>> {
    let mut fits: Vec<Fit> =
        (0..seeds).map(|seed| Fit::new(settings, size, seed)).collect::<Result<_>>()?;
    fits.sort_by(|a, b| {
        let by_error = a.error().max(ERROR).total_cmp(&b.error().max(ERROR));
        by_error.then(a.report.steps().cmp(&b.report.steps()))
    });
    Ok(fits)
}

fn median(ranked: &[Fit]) -> &Fit {
    &ranked[ranked.len() / 2]
}

fn cell(ranked: &[Fit]) -> String {
    match ranked.iter().filter(|fit| fit.error() <= ERROR).count() {
        all if all == ranked.len() => {
            format!("{} ({})", median(ranked).report.steps(), ranked[all - 1].report.steps())
        }
        some => format!("{some} fitted; {:.0e}", median(ranked).error()),
    }
}

pub fn convergence(context: &mut Context) -> Result<()> {
    let without = |settings: Settings| five(settings).with_refactor_every(0);
    let methods = [
        ("five-factor Adam", five(Settings::adam()), true),
        ("five-factor L-BFGS", five(Settings::lbfgs()), true),
        ("five-factor SGD", five(Settings::sgd()), false),
        ("Adam, no rounds", without(Settings::adam()), true),
        ("L-BFGS, no rounds", without(Settings::lbfgs()), true),
        ("SGD, no rounds", without(Settings::sgd()), false),
        ("anchored Adam", Settings::adam(), true),
        ("anchored SGD", Settings::sgd(), false),
        ("the defaults", Settings::default(), false),
    ];
    println!(
        "The median (and the most) steps to {ERROR:e} for {SEEDS} targets; or how many were fitted, and the median error.\n"
    );
    header(&["method", "d = 3", "d = 5", "d = 10", "d = 20"]);
    let mut panels = SIZES.map(|(d, _)| Panel {
        title: format!("d = {d}"),
        x: ("steps", Scale::Log),
        y: ("relative error", Scale::Log),
        lines: Vec::new(),
    });
    for (name, settings, is_drawn) in &methods {
        let mut cells = Vec::new();
        for (size, panel) in SIZES.into_iter().zip(&mut panels) {
            let fits = ranked(settings, size, SEEDS)?;
            cells.push(cell(&fits));
            panel.lines.extend(
                is_drawn.then(|| ((*name).to_owned(), least_so_far(median(&fits).course()))),
            );
        }
        println!("| {name} | {} |", cells.join(" | "));
    }
    println!();
    for (name, settings, _) in &methods[..2] {
        let fits = ranked(settings, LARGE, 3)?;
        println!("Three targets at d = {}, {name}: {}", LARGE.0, cell(&fits));
    }
    let [_, small, _, large] = panels;
    context.plot("convergence.svg", "Fitting a generic target from the identity", &[small, large])
}

/// Each round of Adam first raises the loss, which would fill the picture.
fn least_so_far(mut course: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    let mut least = f64::INFINITY;
    for (_, error) in &mut course {
        least = least.min(*error);
        *error = least;
    }
    course
}

/// Algorithm 1 beside the steps of a round, with the cheapest loss there is.
pub fn rounds(_: &mut Context) -> Result<()> {
    const ROUNDS: usize = 20;
    header(&["d", "50 steps of Adam", "new parameters", "ratio", "a step in rounds / without"]);
    for d in [3, 10, 20, 50] {
        let target = Random::new(0).symplectic(d, 1.0);
        let objective = Nearest::new(target.as_ref())?;
        // The last step is interrupted, which leaves the check of the result out.
        let steps = |every: usize| {
            let settings = five(Settings::adam()).with_refactor_every(every).with_tolerance(0.0);
            let objective = &objective;
            side(move || {
                let solver = Solver::new(objective, &settings, Start::Random);
                solver.expect("valid settings").run(&mut |row: &Progress| match row.step
                    < ROUNDS * ROUND
                {
                    true => ControlFlow::Continue(()),
                    false => ControlFlow::Break(()),
                });
            })
        };
        let mut params = Params::from_matrix(target.as_ref())?;
        let refactor = side(|| params = params.refactored().expect("a finite matrix"));
        let [mut plain, whole, new] = compare(&mut [steps(0), steps(ROUND), refactor])?[..] else {
            unreachable!("three sides have three times")
        };
        let overhead = plain.ratio(whole);
        plain.median /= ROUNDS as f64;
        println!("| {d} | {plain} | {new} | {:.2} | {overhead:.2} |", plain.ratio(new));
    }
    Ok(())
}
