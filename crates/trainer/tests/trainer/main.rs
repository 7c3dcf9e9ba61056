//! The solver, module training, configs and run folders.

mod accuracy;
mod configs;
mod models;
mod modules;
mod problems;
mod resume;
mod rounds;
mod scales;
mod stops;
mod studies;
mod tall;
mod verdicts;

use std::path::{Path, PathBuf};

use faer::Mat;
use symparam::Order;
use symparam_matrix_io::{Expect, Reader};
use symparam_objectives::{Nearest, Objective};
use symparam_trainer::{Settings, Solution, Solver, Start};

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// An accelerator map, in xxpp order.
fn map(name: &str) -> Mat<f64> {
    let file =
        Reader::new(Expect::Square).read(repository().join(format!("data/{name}.txt"))).unwrap();
    Order::Xpxp.to_xxpp(file.real().unwrap().as_ref())
}

fn solve(objective: &dyn Objective, settings: &Settings, start: Start) -> Solution {
    Solver::new(objective, settings, start).unwrap().run(&mut ())
}

/// Fits a target from the identity.
fn fit(target: &Mat<f64>, settings: &Settings) -> Solution {
    solve(&Nearest::new(target.as_ref()).unwrap(), settings, Start::Identity)
}

fn error(solution: &Solution, target: &Mat<f64>) -> f64 {
    (solution.matrix() - target).norm_l2() / target.norm_l2()
}
