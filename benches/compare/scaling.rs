//! How a step scales with threads and with d.

use anyhow::Result;

use crate::step::{Problem, bare_gemms};
use crate::timing::{Side, compare, header};
use crate::{Context, memory, use_threads};

fn on_threads(count: usize, mut side: Side<'_>) -> Side<'_> {
    Box::new(move |repeats| {
        use_threads(count);
        side(repeats)
    })
}

pub fn threads(_: &mut Context) -> Result<()> {
    println!("The time on one thread over that on two.\n");
    header(&["d", "built-in step", "burn step", "15 GEMMs"]);
    for d in [2, 32, 128, 256, 512] {
        let (problem, mut sides) = (Problem::new(d)?, Vec::new());
        for count in [1, 2] {
            let (built_in, losses) = problem.built_in()?;
            sides.extend(
                [built_in, problem.through_burn(true, &losses)?, bare_gemms(d)]
                    .map(|side| on_threads(count, side)),
            );
        }
        let times = compare(&mut sides)?;
        println!(
            "| {d} | {} |",
            [0, 1, 2].map(|at| format!("{:.2}", times[at + 3].ratio(times[at]))).join(" | ")
        );
    }
    Ok(())
}

pub fn growth(_: &mut Context) -> Result<()> {
    header(&["d", "built-in step", "time / d³", "peak memory, in 2d×2d matrices"]);
    for d in [250, 500, 1000, 2000] {
        let problem = Problem::new(d)?;
        // The first GEMM of a thread reserves its packing buffers, which are no cost of d.
        bare_gemms(64)(1)?;
        let (side, peak) = memory::peak(d, || problem.built_in());
        let time = compare(&mut [side?.0])?[0];
        println!("| {d} | {time} | {:.2} ns | {peak:.1} |", time.median * 1e9 / (d as f64).powi(3));
    }
    Ok(())
}
