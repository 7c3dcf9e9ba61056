//! `repair`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use faer::MatRef;
use serde_json::json;
use symparam::DEFAULT_TOLERANCE;
use symparam::decompose::{NormalForm, Repair};

use crate::arguments;
use crate::output::{check_distinct, export, list, print, table};
use crate::subject::{Request, Subject, read};
use crate::terminal::stage;

pub fn run(arguments: &arguments::Repair) -> Result<ExitCode> {
    let (input, out) = (&arguments.input, arguments.out.as_deref());
    check_distinct(&input.file, out)?;
    let file = read(input, &arguments.common)?;
    let subject = Subject::real(Request::real(input, DEFAULT_TOLERANCE, &arguments.common), &file)?;
    subject.require_convention()?;
    stage("repairing");
    let found = Repair::of(subject.h.as_ref()).map_err(|error| subject.refuse(error))?;
    let repaired = export(subject.interpretation.convention(), found.matrix())?;
    if let Some(out) = out {
        repaired.write(out)?;
        if out == Path::new("-") {
            return Ok(ExitCode::SUCCESS);
        }
    }
    stage("finding the tunes");
    let tunes = |h: MatRef<'_, f64>| {
        NormalForm::of(h).map_or(vec![None; h.nrows() / 2], |form| form.tunes())
    };
    let (before, after) = (tunes(subject.h.as_ref()), tunes(found.matrix()));
    print(&if arguments.common.json {
        subject.json(json!({
            "defect_before": found.defect_before(),
            "defect": found.defect(),
            "tunes_before": before,
            "tunes": after,
        }))
    } else {
        let written = out
            .map_or("no; --out FILE keeps the map with all its digits".to_owned(), |out| {
                out.display().to_string()
            });
        table(&[
            subject.order_row(),
            ("defect before", format!("{:.2e}", found.defect_before())),
            ("defect", format!("{:.2e}", found.defect())),
            ("tunes before", list(before.into_iter())),
            ("tunes", list(after.into_iter())),
            ("written", written),
        ]) + &repaired.show("H")
    })?;
    Ok(ExitCode::SUCCESS)
}
