//! Makes a nearly symplectic accelerator map symplectic in both ways, and shows what each keeps.
//!
//! Repair a one-turn map that is to be tracked: its tunes stay. Fit where the entries themselves
//! are the measurement: the fit is nearest to them, in the file's units.
//!
//! `cargo run --example repair_map [FILE]`

use anyhow::Result;
use faer::Mat;
use symparam::decompose::{NormalForm, Repair};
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
    let tunes = NormalForm::of(measured.as_ref())?.tunes();

    let repaired = Repair::of(measured.as_ref())?.matrix().to_owned();
    let objective = Nearest::new(measured.as_ref())?;
    let fitted = Solver::new(&objective, &Settings::default(), Start::Auto)?
        .run(&mut ())
        .matrix()
        .to_owned();

    println!("order {order}; volumes after {} turns", 1 << DOUBLINGS);
    for (name, map) in [("measured", &measured), ("repaired", &repaired), ("fitted", &fitted)] {
        let moved = NormalForm::of(map.as_ref())?.tunes();
        let shifts =
            tunes.iter().zip(moved).filter_map(|(before, after)| Some((after? - (*before)?).abs()));
        println!(
            "{name:>8}: defect {:.1e}, volume {:.6e}, distance {:.3e}, tunes shifted by {:.1e}",
            defect(map.as_ref())?,
            volume(map),
            (map - &measured).norm_l2(),
            shifts.fold(0.0, f64::max)
        );
    }
    print!("\nThe repaired map:\n{}", format_text(order.from_xxpp(repaired.as_ref()).as_ref()));
    Ok(())
}
