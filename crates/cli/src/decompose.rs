//! `decompose`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, anyhow, bail};
use serde_json::{Value, json};
use symparam::decompose::Plane;
use symparam_matrix_io::replace_file;
use symparam_trainer::question::Parts;

use crate::arguments;
use crate::input::{question, read};
use crate::output::{
    SMALL, check_distinct, list, map_json, order_row, print, show_map, table, write_map,
};
use crate::terminal::{Terminal, stage};

/// The file that holds what `--json` prints.
const SUMMARY: &str = "decomposition.json";

fn verdict(plane: &Plane) -> String {
    match (plane.growth_rate, plane.stable, plane.tune) {
        (rate, false, _) if rate > 0.0 => {
            format!("unstable, with the growth rate {rate:.6e} a turn")
        }
        (rate, _, _) if rate < 0.0 => format!("stable, with the damping rate {:.6e} a turn", -rate),
        (_, _, None) => "has no tune: its eigenvalue is 1, as in a ring without RF".to_owned(),
        (_, true, _) => "stable".to_owned(),
        (_, false, _) => "on the half-integer resonance".to_owned(),
    }
}

/// The figures, for a person.
fn rows(parts: &Parts) -> impl Iterator<Item = (&'static str, String)> {
    let figures = ["symplectic eigenvalues", "squeezings", "tunes", "beta", "alpha"]
        .into_iter()
        .filter_map(|name| {
            Some((
                name,
                list(parts.keys[name.replace(' ', "_")].as_array()?.iter().map(Value::as_f64)),
            ))
        });
    let planes = (1..).zip(&parts.planes).take(SMALL);
    figures.chain(planes.map(|(number, plane)| ("plane", format!("{number}: {}", verdict(plane)))))
}

fn store(folder: &Path, input: &Path, parts: &Parts, summary: &str) -> Result<()> {
    if folder == Path::new("-") {
        bail!("--out names a folder, which cannot be standard output; --json prints all");
    }
    let files = || {
        parts.matrices.iter().filter_map(|(name, matrix)| {
            Some((folder.join(format!("{name}.npy")), matrix.as_ref()?))
        })
    };
    files()
        .map(|(path, _)| path)
        .chain([folder.join(SUMMARY)])
        .try_for_each(|path| check_distinct(input, Some(&path)))?;
    std::fs::create_dir_all(folder)
        .map_err(|error| anyhow!("{}: the folder cannot be created: {error}", folder.display()))?;
    files().try_for_each(|(path, matrix)| write_map(&path, matrix))?;
    Ok(replace_file(&folder.join(SUMMARY), |out| out.write_all(summary.as_bytes()))?)
}

pub fn run(arguments: &arguments::Decompose) -> Result<ExitCode> {
    let (input, form) = (&arguments.input, arguments.form);
    let file = read(input, &arguments.common)?;
    let named = arguments::name_of(form).parse().map_err(anyhow::Error::msg)?;
    let answer = question(&file, input, arguments.tol).decompose(named, &mut Terminal)?;
    let parts = &answer.found;
    stage("writing");
    let summary = (arguments.common.json || arguments.out.is_some()).then(|| {
        let mut keys = parts.keys.clone();
        (keys["form"], keys["residual"]) = (json!(arguments::name_of(form)), json!(parts.residual));
        parts
            .matrices
            .iter()
            .for_each(|(name, matrix)| keys[name] = matrix.as_ref().map_or(Value::Null, map_json));
        format!("{}\n", answer.keys(keys))
    });
    let mut rows = vec![
        ("form", arguments::name_of(form)),
        order_row(&answer),
        ("residual", format!("{:.2e}", parts.residual)),
    ];
    rows.extend(self::rows(parts));
    if let Some((folder, summary)) = arguments.out.as_ref().zip(summary.as_ref()) {
        store(folder, &input.file, parts, summary)?;
        rows.push(("written", folder.display().to_string()));
    }
    let shown = parts
        .matrices
        .iter()
        .filter_map(|(name, matrix)| Some(show_map(name, matrix.as_ref()?, answer.convention())));
    print(
        &summary
            .filter(|_| arguments.common.json)
            .unwrap_or_else(|| table(&rows) + &shown.collect::<String>()),
    )?;
    Ok(ExitCode::SUCCESS)
}
