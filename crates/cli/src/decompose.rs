//! `decompose`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, anyhow, bail};
use faer::{Mat, MatRef};
use serde_json::{Value, json};
use symparam::Role;
use symparam::decompose::{BlochMessiah, Iwasawa, NormalForm, Plane, Polar, Williamson};
use symparam::field::Real;
use symparam_matrix_io::replace_file;

use crate::arguments::{self, Decomposition};
use crate::output::{Exported, check_distinct, export, list, print, table};
use crate::subject::{Request, Subject, read};
use crate::terminal::{stage, warn};

/// The file that holds what `--json` prints.
const SUMMARY: &str = "decomposition.json";

/// A decomposition, ready to be shown.
#[derive(Default)]
struct Parts {
    residual: f64,
    /// The keys of its figures, and the same for a person.
    keys: Value,
    rows: Vec<(&'static str, String)>,
    /// One that does not exist is null.
    matrices: Vec<(&'static str, Option<Exported>)>,
}

fn numbers(values: &[f64]) -> String {
    list(values.iter().copied().map(Some))
}

fn williamson(subject: &Subject<'_, Real>) -> symparam::Result<Parts> {
    let (found, convention) =
        (Williamson::of(subject.h.as_ref())?, subject.interpretation.convention());
    // The file's M is P⁻¹·M·P⁻¹, so its S is P·S. A map would go out as P⁻¹·S·P.
    let d = found.eigenvalues().len();
    let weight = |c: usize| {
        c.checked_sub(d)
            .and_then(|plane| convention.planes().get(plane))
            .map_or(1.0, |&weight| weight)
    };
    let s = found.s().inspect_err(|error| warn(&format!("{}: {error}", subject.name()))).ok();
    let s = s.map(|s| {
        Mat::from_fn(2 * d, 2 * d, |i, j| s[(i, j)] * weight(i).powi(2) / weight(j).abs())
    });
    Ok(Parts {
        residual: found.residual(),
        keys: json!({"symplectic_eigenvalues": found.eigenvalues()}),
        rows: vec![("symplectic eigenvalues", numbers(found.eigenvalues()))],
        matrices: vec![("s", s.map(|s| export(convention, s.as_ref())).transpose()?)],
    })
}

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

fn normal(found: &NormalForm) -> Parts {
    let planes = found.planes();
    let each = |of: fn(&Plane) -> Value| planes.iter().map(of).collect::<Value>();
    let verdicts: Vec<String> = (1..)
        .zip(planes)
        .take(crate::output::SMALL)
        .map(|(number, plane)| format!("{number}: {}", verdict(plane)))
        .collect();
    let mut rows = vec![
        ("tunes", list(planes.iter().map(|plane| plane.tune))),
        ("beta", list(planes.iter().map(|plane| plane.beta))),
        ("alpha", list(planes.iter().map(|plane| plane.alpha))),
    ];
    rows.extend(verdicts.into_iter().map(|verdict| ("plane", verdict)));
    let keys = json!({
        "tunes": found.tunes(),
        "beta": each(|plane| json!(plane.beta)),
        "alpha": each(|plane| json!(plane.alpha)),
        "stable": each(|plane| json!(plane.stable)),
        "growth_rates": each(|plane| json!(plane.growth_rate.max(0.0))),
        "damping_rates": each(|plane| json!((0.0 - plane.growth_rate).max(0.0))),
    });
    Parts { residual: found.residual(), keys, rows, matrices: Vec::new() }
}

fn parts(subject: &Subject<'_, Real>, form: Decomposition) -> symparam::Result<Parts> {
    let (h, tolerance) = (subject.h.as_ref(), subject.request.tolerance);
    let with = |parts: Parts, named: &[(&'static str, MatRef<'_, f64>)]| {
        let matrices = named
            .iter()
            .map(|&(name, a)| Ok((name, Some(export(subject.interpretation.convention(), a)?))));
        Ok(Parts { matrices: matrices.collect::<symparam::Result<_>>()?, ..parts })
    };
    let plain = |residual: f64| Parts { residual, keys: json!({}), ..Parts::default() };
    match form {
        Decomposition::Williamson => williamson(subject),
        Decomposition::BlochMessiah => {
            let found = BlochMessiah::within(h, tolerance)?;
            let (keys, rows) = (
                json!({"squeezings": found.squeezings()}),
                vec![("squeezings", numbers(found.squeezings()))],
            );
            with(
                Parts { keys, rows, ..plain(found.residual()) },
                &[("left", found.left()), ("right", found.right())],
            )
        }
        Decomposition::Polar => {
            let found = Polar::within(h, tolerance)?;
            with(
                plain(found.residual()),
                &[("orthogonal", found.orthogonal()), ("positive", found.positive())],
            )
        }
        Decomposition::Iwasawa => {
            let found = Iwasawa::within(h, tolerance)?;
            with(plain(found.residual()), &[("k", found.k()), ("a", found.a()), ("n", found.n())])
        }
        Decomposition::Normal => {
            let found = NormalForm::of(h)?;
            with(normal(&found), &[("a", found.a())])
        }
    }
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
    files().try_for_each(|(path, matrix)| matrix.write(&path))?;
    Ok(replace_file(&folder.join(SUMMARY), |out| out.write_all(summary.as_bytes()))?)
}

pub fn run(arguments: &arguments::Decompose) -> Result<ExitCode> {
    let (input, form) = (&arguments.input, arguments.form);
    let file = read(input, &arguments.common)?;
    let role = if form == Decomposition::Williamson { Role::Covariance } else { Role::Map };
    let subject =
        Subject::in_role(role, Request::real(input, arguments.tol, &arguments.common), &file)?;
    if form == Decomposition::Normal {
        subject.require_convention()?;
    }
    stage("decomposing");
    let parts = parts(&subject, form).map_err(|error| subject.refuse(error))?;
    let as_written = (role == Role::Covariance).then(|| file.real().ok()).flatten();
    if let Some(warning) = as_written.and_then(|m| subject.interpretation.order_warning(m.as_ref()))
    {
        warn(&format!("{}: {warning} with --order", subject.name()));
    }

    stage("writing");
    let summary = (arguments.common.json || arguments.out.is_some()).then(|| {
        let mut keys = parts.keys.clone();
        (keys["form"], keys["residual"]) = (json!(arguments::name_of(form)), json!(parts.residual));
        parts.matrices.iter().for_each(|(name, matrix)| {
            keys[name] = matrix.as_ref().map_or(Value::Null, Exported::json)
        });
        subject.json(keys)
    });
    let mut rows = vec![
        ("form", arguments::name_of(form)),
        subject.order_row(),
        ("residual", format!("{:.2e}", parts.residual)),
    ];
    rows.extend(parts.rows.iter().cloned());
    if let Some((folder, summary)) = arguments.out.as_ref().zip(summary.as_ref()) {
        store(folder, &input.file, &parts, summary)?;
        rows.push(("written", folder.display().to_string()));
    }
    let shown =
        parts.matrices.iter().filter_map(|(name, matrix)| Some(matrix.as_ref()?.show(name)));
    print(
        &summary
            .filter(|_| arguments.common.json)
            .unwrap_or_else(|| table(&rows) + &shown.collect::<String>()),
    )?;
    Ok(ExitCode::SUCCESS)
}
