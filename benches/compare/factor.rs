//! Algorithm 1: its accuracy and time on generic input, and its reach on hard input.

use std::time::Instant;

use anyhow::{Context as _, Result};
use faer::Mat;
use symparam::field::Real;
use symparam::{Error, Factorizer, Random};

use crate::Context;
use crate::timing::{compare, header, side};

pub fn generic(_: &mut Context) -> Result<()> {
    header(&["d", "worst residual of 5", "time", "over one eigendecomposition"]);
    for d in [10, 30, 100, 200, 500] {
        let matrices: Vec<Mat<f64>> =
            (0..5).map(|seed| Random::new(seed).symplectic(d, 1.0)).collect();
        let five = |h: &Mat<f64>| Factorizer::new(Real).five(h.as_ref());
        let worst = matrices
            .iter()
            .try_fold(0.0_f64, |worst, h| five(h).map(|found| worst.max(found.residual())))?;
        let (mut ours, mut blocks) = (matrices.iter().cycle(), matrices.iter().cycle());
        let times = compare(&mut [
            side(|| drop(ours.next().map(five))),
            side(|| drop(blocks.next().map(|h| h.submatrix(0, 0, d, d).eigen()))),
        ])?;
        println!("| {d} | {worst:.0e} | {} | {:.2} |", times[0], times[1].ratio(times[0]));
    }
    Ok(())
}

/// H = diag(A, A⁻ᵀ), with A in a random orthogonal basis. No diagonal shear can split its eigenvalues.
pub fn hard(_: &mut Context) -> Result<()> {
    type Entry = fn(usize, usize, usize, f64) -> f64;
    fn chains(i: usize, j: usize, length: usize) -> f64 {
        2.0 * f64::from(i == j) + f64::from(j == i + 1 && !j.is_multiple_of(length))
    }
    let families: [(&str, Entry); 5] = [
        ("repeated eigenvalues", |i, j, _, _| f64::from(i == j) * [2.0, 0.5][i % 2]),
        ("Jordan blocks of size 2", |i, j, _, _| chains(i, j, 2)),
        ("two Jordan blocks", |i, j, d, _| chains(i, j, d / 2)),
        ("one Jordan block", |i, j, d, _| chains(i, j, d)),
        (
            "random triangular",
            |i, j, _, g| if i == j { 1.0 + g.abs() } else { f64::from(i < j) * g },
        ),
    ];
    header(&["upper-left block", "d = 10", "16", "30", "100", "160", "300"]);
    for (name, entry) in families {
        let mut cells = Vec::new();
        for d in [10, 16, 30, 100, 160, 300] {
            let mut random = Random::new(0);
            let q = random.orthogonal(d);
            let a = &q * Mat::from_fn(d, d, |i, j| entry(i, j, d, random.normal())) * q.transpose();
            let mut h = Mat::zeros(2 * d, 2 * d);
            h.submatrix_mut(d, d, d, d)
                .copy_from(symparam::linalg::invert(a.transpose()).context("singular")?);
            h.submatrix_mut(0, 0, d, d).copy_from(a);
            let clock = Instant::now();
            let outcome = match Factorizer::new(Real).five(h.as_ref()) {
                Ok(found) => format!("{:.0e}", found.residual()),
                Err(Error::Inaccurate { .. }) => "refused".to_owned(),
                Err(error) => return Err(error.into()),
            };
            cells.push(format!("{outcome}, {:.1} s", clock.elapsed().as_secs_f64()));
        }
        println!("| {name} | {} |", cells.join(" | "));
    }
    Ok(())
}
