//! The models of a config, on particles that were tracked through a cell with sextupoles.

use anyhow::{Context as _, Result, anyhow};
use faer::Mat;
use symparam_matrix_io::{Expect, Reader};
use symparam_trainer::plot::{Panel, Scale, scatter};
use symparam_trainer::{Config, Model, Run};

use crate::Context;
use crate::timing::header;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const TURNS: usize = 150;

fn read(name: &str) -> Result<Mat<f64>> {
    Ok(Reader::new(Expect::Vectors).read(format!("{ROOT}/data/cell_{name}.csv"))?.real()?)
}

fn panel(title: &str, units: [&'static str; 2], sets: [(&str, Vec<(f64, f64)>); 2]) -> Panel {
    let lines = sets.into_iter().map(|(name, points)| (name.to_owned(), points)).collect();
    Panel {
        title: title.to_owned(),
        x: (units[0], Scale::Linear),
        y: (units[1], Scale::Linear),
        lines,
    }
}

/// The model's orbits among the tracked points, and what each adds to the linear map.
fn portrait(model: &Model, [x, y]: &[Mat<f64>; 2], linear: &Mat<f64>) -> Result<String> {
    let plane = |a: &Mat<f64>, by: f64| {
        a.row_iter().map(|row| (by * row[0], by * row[1])).collect::<Vec<_>>()
    };
    let widest = x.col(0).norm_max();
    let mut points =
        Mat::from_fn(5, 4, |orbit, i| f64::from(i == 0) * widest * (orbit + 1) as f64 / 6.0);
    let mut orbits = Vec::new();
    for _ in 0..TURNS {
        points = model.predict(points.as_ref(), 1)?;
        orbits.extend(plane(&points, 1e3));
    }
    let rest = [y - linear, model.predict(x.as_ref(), 1)? - linear].map(|a| plane(&a, 1e6));
    let [tracked, learned] = rest;
    let panels = [
        panel("orbits", ["x / mm", "px / mrad"], [("tracked", plane(y, 1e3)), ("model", orbits)]),
        panel(
            "one cell, less the linear fit",
            ["x / µm", "px / µrad"],
            [("tracked", tracked), ("model", learned)],
        ),
    ];
    scatter("A G-SympNet of a cell with sextupoles", &panels).map_err(|error| anyhow!(error))
}

pub fn run(context: &mut Context) -> Result<()> {
    let ([inputs, outputs], test) =
        ([read("train_in")?, read("train_out")?], [read("test_in")?, read("test_out")?]);
    let linear = &test[0] * faer::linalg::solvers::SolveLstsq::solve_lstsq(&inputs.qr(), outputs);
    let (folder, text) =
        (tempfile::tempdir()?, std::fs::read_to_string(format!("{ROOT}/configs/tracking.toml"))?);
    header(&["model", "seed", "seconds", "linear fit's test error over ours"]);
    for (kind, seed) in [("g-sympnet", 0), ("g-sympnet", 1), ("g-sympnet", 2), ("la-sympnet", 0)] {
        let path = folder.path().join("tracking.toml");
        std::fs::write(
            &path,
            format!(
                "seed = {seed}\n{}",
                text.replace("g-sympnet", kind).replace("../", &format!("{ROOT}/"))
            ),
        )?;
        let outcome = Run::new(Config::load(&path)?).execute(&mut ())?;
        let model = outcome.learned().context("the config has no model")?.model();
        let ratio = (&linear - &test[1]).squared_norm_l2()
            / (model.predict(test[0].as_ref(), 1)? - &test[1]).squared_norm_l2();
        println!("| {kind} | {seed} | {:.0} | {ratio:.0} |", outcome.report().seconds());
        if let Some(plots) = context.plots.as_ref().filter(|_| (kind, seed) == ("g-sympnet", 0)) {
            std::fs::create_dir_all(plots)?;
            std::fs::write(plots.join("tracking.svg"), portrait(model, &test, &linear)?)?;
        }
    }
    Ok(())
}
