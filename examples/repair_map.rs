//! Repairs a nearly symplectic accelerator map, and shows what that does to long-term tracking.
//!
//! `cargo run --example repair_map [FILE]`

use anyhow::Result;
use faer::Mat;
use symparam::field::Real;
use symparam::{Order, defect};
use symparam_matrix_io::{Expect, Reader, format_text};
use symparam_objectives::Nearest;
use symparam_trainer::{Settings, Solver, Start};

const DEFAULT_MAP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/data/esrf_radiation.txt");
/// The tracking goes over two to this power turns.
const DOUBLINGS: u32 = 13;

/// The phase-space volume that is left after the tracking.
fn volume(map: &Mat<f64>) -> f64 {
    (0..DOUBLINGS).fold(map.clone(), |power, _| &power * &power).determinant()
}

fn main() -> Result<()> {
    let path = std::env::args().nth(1).unwrap_or(DEFAULT_MAP.to_owned());
    let read = Reader::new(Expect::Square).read(&path)?.real()?;
    let order = Order::detect(Real, read.as_ref())?.unwrap_or_default();
    let measured = order.to_xxpp(read.as_ref());

    let objective = Nearest::new(measured.as_ref())?;
    let solution = Solver::new(&objective, &Settings::lbfgs(), Start::Auto)?.run(&mut ());
    let (report, repaired) = (solution.report(), solution.matrix().to_owned());
    println!(
        "order {order}; {} after {} steps; ‖H − A‖² = {:.6e}",
        report.stop(),
        report.steps(),
        report.loss()
    );
    for (name, map) in [("measured", &measured), ("repaired", &repaired)] {
        let (defect, turns) = (defect(map.as_ref())?, 1 << DOUBLINGS);
        println!("{name}: defect {defect:.1e}, volume after {turns} turns {:.6e}", volume(map));
    }
    print!("\n{}", format_text(order.from_xxpp(repaired.as_ref()).as_ref()));
    Ok(())
}
