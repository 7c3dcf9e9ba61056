//! `decompose`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, anyhow, bail};
use serde_json::{Value, json};
use symparam::decompose::Plane;
use symparam_matrix_io::Batch;
use symparam_trainer::question::{Answer, Decomposition, Parts};

use crate::arguments;
use crate::input::{question, read, reader};
use crate::output::{SMALL, check_distinct, list, map_json, order_row, print, show_map, table};
use crate::stack;
use crate::terminal::{Terminal, stage};

/// The file that holds what `--json` prints.
const SUMMARY: &str = "decomposition.json";

fn verdict(plane: &Plane) -> String {
    match (plane.growth_rate, plane.stable, plane.tune) {
        (rate, false, _) if rate > 0.0 => {
            let [first, second] = plane
                .multipliers
                .map(|z| if z.im == 0.0 { format!("{:.6}", z.re) } else { format!("{z:.6}") });
            format!(
                "unstable, with the growth rate {rate:.6e} a turn and the multipliers {first} and {second}"
            )
        }
        (rate, _, _) if rate < 0.0 => format!("stable, with the damping rate {:.6e} a turn", -rate),
        (_, _, None) => "has no tune: its eigenvalue is 1, as in a ring without RF".to_owned(),
        (_, true, _) => "stable".to_owned(),
        (_, false, _) => "on the half-integer resonance".to_owned(),
    }
}

/// The figures, for a person.
fn rows(parts: &Parts) -> impl Iterator<Item = (&'static str, String)> {
    let keys = parts.keys();
    let figures =
        ["symplectic eigenvalues", "energies", "partners", "squeezings", "tunes", "beta", "alpha"]
            .into_iter()
            .filter_map(move |name| {
                Some((
                    name,
                    list(keys[name.replace(' ', "_")].as_array()?.iter().map(Value::as_f64)),
                ))
            });
    let planes = (1..).zip(&parts.planes).take(SMALL);
    figures.chain(planes.map(|(number, plane)| ("plane", format!("{number}: {}", verdict(plane)))))
}

/// The files of an earlier decomposition in this folder: its summary, and the matrices that it lists.
fn stored_files(folder: &Path) -> Vec<PathBuf> {
    let text = std::fs::read_to_string(folder.join(SUMMARY)).unwrap_or_default();
    let Some(Value::Object(keys)) =
        serde_json::from_str(&text).ok().filter(|keys: &Value| keys["form"].is_string())
    else {
        return Vec::new();
    };
    let is_matrix = |value: &Value| value[0].is_array() || value.is_object();
    let is_plain = |name: &str| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let matrices = keys
        .iter()
        .filter(|(name, value)| is_plain(name) && is_matrix(value) && *name != "multipliers")
        .map(|(name, _)| format!("{name}.npy"));
    [SUMMARY.to_owned()]
        .into_iter()
        .chain(matrices)
        .map(|name| folder.join(name))
        .filter(|path| path.is_file())
        .collect()
}

fn check_folder(folder: &Path) -> Result<()> {
    if folder == Path::new("-") {
        bail!("--out names a folder, which cannot be standard output; --json prints all");
    }
    Ok(())
}

fn store(folder: &Path, input: &Path, parts: &Parts, summary: &str) -> Result<()> {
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
    let mut batch = Batch::default();
    files().try_for_each(|(path, h)| batch.matrix(&path, &h.real, h.ladder.as_ref()))?;
    batch.file(&folder.join(SUMMARY), |out| out.write_all(summary.as_bytes()))?;
    for stale in
        stored_files(folder).iter().filter(|path| check_distinct(input, Some(path)).is_ok())
    {
        std::fs::remove_file(stale)
            .map_err(|error| anyhow!("{}: cannot be replaced: {error}", stale.display()))?;
    }
    Ok(batch.commit()?)
}

/// What `--json` prints.
fn summary(answer: &Answer<Parts>, form: arguments::Decomposition) -> Value {
    let (parts, mut keys) = (&answer.found, answer.found.keys());
    (keys["form"], keys["residual"]) = (json!(arguments::name_of(form)), json!(parts.residual));
    for (name, matrix) in &parts.matrices {
        keys[name] = matrix.as_ref().map_or(Value::Null, map_json);
    }
    answer.keys(keys)
}

fn all_rows(answer: &Answer<Parts>, form: arguments::Decomposition) -> Vec<(&'static str, String)> {
    let residual = format!("{:.2e}", answer.found.residual);
    let first = [("form", arguments::name_of(form)), order_row(answer), ("residual", residual)];
    first.into_iter().chain(rows(&answer.found)).collect()
}

pub fn run(arguments: &arguments::Decompose) -> Result<ExitCode> {
    let (input, form, is_json) = (&arguments.input, arguments.form, arguments.common.json);
    let named: Decomposition = arguments::name_of(form).parse().map_err(anyhow::Error::msg)?;
    let reader = reader(&arguments.common).with_stacks();
    let file = read(if named.takes_a_map() { reader } else { reader.with_covariance() }, input)?;
    let question = question(&file, input, arguments.tol);
    let line = |answer: &Answer<Parts>| format!("{}\n", summary(answer, form));
    if file.count() > 1 {
        let answers = stack::answers(
            question.each(&mut (), |question, observer| question.decompose(named, true, observer)),
        )?;
        if let Some(folder) = &arguments.out {
            check_folder(folder)?;
            for (index, answer) in answers.iter().enumerate() {
                store(&folder.join(index.to_string()), &input.file, &answer.found, &line(answer))?;
            }
        }
        stack::show(
            &answers,
            is_json,
            |answer| summary(answer, form),
            |answer| table(&all_rows(answer, form)),
        )?;
        return Ok(ExitCode::SUCCESS);
    }
    let answer = question.decompose(named, true, &mut Terminal)?;
    stage("writing");
    let (mut rows, line) =
        (all_rows(&answer, form), (is_json || arguments.out.is_some()).then(|| line(&answer)));
    if let Some((folder, line)) = arguments.out.as_ref().zip(line.as_ref()) {
        check_folder(folder)?;
        store(folder, &input.file, &answer.found, line)?;
        rows.push(("written", folder.display().to_string()));
    }
    let shown =
        answer.found.matrices.iter().filter_map(|(name, matrix)| {
            Some(show_map(name, matrix.as_ref()?, answer.convention()))
        });
    print(&line.filter(|_| is_json).unwrap_or_else(|| table(&rows) + &shown.collect::<String>()))?;
    Ok(ExitCode::SUCCESS)
}
