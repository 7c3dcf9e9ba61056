//! `check`, `factor` and `matrix`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, anyhow};
use serde_json::json;
use symparam::{Factorization, Params};
use symparam_matrix_io::{read_text, replace_file};
use symparam_trainer::question::{Answer, Checked, Exported, Factors, Question};
use symparam_trainer::{OrderChoice, announce_reading};

use crate::arguments::{self, Form};
use crate::input::{question, read, reader};
use crate::output::{
    Entry, SMALL, check_distinct, grid, json_rows, order_row, print, table, tell, write_map,
};
use crate::stack;
use crate::terminal::{Terminal, stage, warn};

fn yes_or_no(answer: bool) -> String {
    if answer { "yes" } else { "no" }.to_owned()
}

fn check_table(answer: &Answer<Checked>, tolerance: f64) -> String {
    let check = &answer.found.check;
    table(&[
        ("symplectic", yes_or_no(check.symplectic)),
        ("defect", format!("{:.2e} (limit {tolerance:e})", check.defect)),
        order_row(answer),
        ("d", check.d.to_string()),
        ("positive definite", yes_or_no(check.positive_definite)),
        ("singular", format!("{} (meaning det(H − I) = 0)", yes_or_no(check.singular))),
    ])
}

pub fn check(arguments: &arguments::Check) -> Result<ExitCode> {
    let arguments::Check { input, tol, field, common } = arguments;
    let json = |answer: &Answer<Checked>| answer.keys(answer.found.keys.clone());
    let file = read(reader(common).with_stacks(), input)?;
    let question = Question { field: *field, ..question(&file, input, *tol) };
    let advice = if file.count() == 1 {
        let answer = question.check(&mut Terminal)?;
        print(&if common.json {
            format!("{}\n", json(&answer))
        } else {
            check_table(&answer, *tol)
        })?;
        answer.found.advice
    } else {
        let answers =
            stack::answers(question.each(&mut (), |question, observer| question.check(observer)))?;
        stack::show(&answers, common.json, json, |answer| check_table(answer, *tol))?;
        answers.into_iter().find_map(|answer| answer.found.advice)
    };
    Ok(advice.as_deref().map(tell).map_or(ExitCode::SUCCESS, |()| ExitCode::from(crate::NO)))
}

pub fn factor(arguments: &arguments::Factor) -> Result<ExitCode> {
    let arguments::Check { input, tol, field, common } = &arguments.check;
    check_distinct(&input.file, arguments.out.as_deref())?;
    let (file, form) = (
        read(reader(common), input)?,
        arguments::name_of(arguments.form).parse().map_err(anyhow::Error::msg)?,
    );
    let answer =
        Question { field: *field, ..question(&file, input, *tol) }.factor(form, &mut Terminal)?;
    stage("writing");
    match &answer.found {
        Factors::Real(found, params) => report(arguments, &answer, found, params.as_ref()),
        Factors::Complex(found) => report(arguments, &answer, found, None),
        Factors::Modular(found) => report(arguments, &answer, found, None),
    }
    .map(|()| ExitCode::SUCCESS)
}

fn report<T: Entry>(
    arguments: &arguments::Factor,
    answer: &Answer<Factors>,
    found: &Factorization<T>,
    params: Option<&Params>,
) -> Result<()> {
    let form = arguments::name_of(arguments.form);
    let as_json = || {
        let factors = found
            .factors()
            .iter()
            .map(|factor| json!({"kind": factor.kind(), "block": json_rows(factor.block())}));
        let mut keys = json!({"format": 1, "form": form, "residual": found.residual()});
        keys["factors"] = factors.collect();
        format!("{}\n", answer.keys(keys))
    };
    let mut rows = vec![
        ("form", form.clone()),
        order_row(answer),
        ("residual", format!("{:.2e}", found.residual())),
    ];
    if let Some(path) = &arguments.out {
        if params.is_none() {
            warn(
                "params.json holds four or five real shears; the factors are written as with --json",
            );
        }
        let text = params.map_or_else(as_json, Params::to_json);
        if path == Path::new("-") {
            return print(&text);
        }
        replace_file(path, |out| out.write_all(text.as_bytes()))?;
        rows.push(("written", path.display().to_string()));
    }
    print(&if arguments.check.common.json {
        as_json()
    } else {
        table(&rows) + &describe(found, arguments.form)
    })
}

fn describe<T: Entry>(found: &Factorization<T>, form: Form) -> String {
    let whole = if form == Form::Positive { "L in H = LᵀL" } else { "H" };
    let mut text = format!(
        "\nThe factors of {whole} in canonical coordinates and xxpp order, left to right:\n"
    );
    for factor in found.factors() {
        let (kind, block) = (format!("{:?}", factor.kind()).to_lowercase(), factor.block());
        text += &match block.nrows() {
            d if d <= SMALL => format!("{kind}\n{}", block_grid(block)),
            d => format!("{kind}, {d}×{d} (see --json or --out)\n"),
        };
    }
    text
}

/// A block in any units: an entry is rounding only beside the diagonal of its own row and column.
fn block_grid<T: Entry>(block: faer::MatRef<'_, T>) -> String {
    let diagonal =
        |i: usize| Some(block[(i, i)].size().sqrt()).filter(|size| size.is_normal()).unwrap_or(1.0);
    grid(block, |i, j| (diagonal(i) * diagonal(j)).recip())
}

pub fn matrix(arguments: &arguments::Matrix) -> Result<ExitCode> {
    let (path, name) = (&arguments.params, arguments.params.display());
    check_distinct(path, arguments.out.as_deref())?;
    announce_reading(path, &mut Terminal);
    let params =
        Params::from_json(&read_text(path)?).map_err(|error| anyhow!("{name}: {error}"))?;
    stage("multiplying");
    let h = Exported::of_params(
        &params,
        arguments.order.unwrap_or(OrderChoice::Auto),
        &arguments.planes,
    )
    .map_err(|error| anyhow!("{name}: {error}"))?;
    if params.bias().is_some() {
        warn(&format!("{name}: the bias is no part of the matrix"));
    }
    let out = arguments.out.as_deref().unwrap_or(Path::new("-"));
    write_map(out, &h).map(|()| ExitCode::SUCCESS)
}
