//! `repair`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use faer::MatRef;
use serde_json::json;
use symparam::decompose::NormalForm;
use symparam::{DEFAULT_TOLERANCE, Role};
use symparam_trainer::question::Exported;

use crate::arguments;
use crate::input::{question, read, reader};
use crate::output::{check_distinct, list, order_row, print, show_map, table, write_map};
use crate::terminal::{Terminal, stage};

pub fn run(arguments: &arguments::Repair) -> Result<ExitCode> {
    let (input, out) = (&arguments.input, arguments.out.as_deref());
    check_distinct(&input.file, out)?;
    let file = read(reader(&arguments.common), input)?;
    let answer = question(&file, input, DEFAULT_TOLERANCE).repair(&mut Terminal)?;
    let (h, found) = &answer.found;
    let repaired = Exported::new(answer.convention(), Role::Map, found.matrix())?;
    if let Some(out) = out {
        write_map(out, &repaired)?;
        if out == Path::new("-") {
            return Ok(ExitCode::SUCCESS);
        }
    }
    stage("finding the tunes");
    let tunes = |h: MatRef<'_, f64>| {
        NormalForm::of(h).map_or(vec![None; h.nrows() / 2], |form| form.tunes())
    };
    let (before, after) = (tunes(h.as_ref()), tunes(found.matrix()));
    print(&if arguments.common.json {
        answer
            .keys(json!({
                "defect_before": found.defect_before(),
                "defect": found.defect(),
                "tunes_before": before,
                "tunes": after,
            }))
            .to_string()
            + "\n"
    } else {
        let written = out
            .map_or("no; --out FILE keeps the map with all its digits".to_owned(), |out| {
                out.display().to_string()
            });
        table(&[
            order_row(&answer),
            ("defect before", format!("{:.2e}", found.defect_before())),
            ("defect", format!("{:.2e}", found.defect())),
            ("tunes before", list(before.into_iter())),
            ("tunes", list(after.into_iter())),
            ("written", written),
        ]) + &show_map("H", &repaired, answer.convention())
    })?;
    Ok(ExitCode::SUCCESS)
}
