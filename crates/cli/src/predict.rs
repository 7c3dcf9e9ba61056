//! `predict`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, anyhow};
use symparam::burn::tensor::Device;
use symparam_matrix_io::{DEFAULT_MAX_D, Expect, Reader};
use symparam_trainer::Model;
use symparam_trainer::question::Objection;

use crate::arguments;
use crate::input::read_by;
use crate::output::{check_distinct, write_real};
use crate::terminal::stage;

pub fn run(arguments: &arguments::Predict) -> Result<ExitCode> {
    let (name, out) =
        (arguments.file.display(), arguments.out.as_deref().filter(|out| *out != Path::new("-")));
    for input in [&arguments.file, &arguments.run, &arguments.run.join("model.safetensors")] {
        check_distinct(input, out)?;
    }
    let model = Model::load(&arguments.run, &Device::flex())?;
    let reader = Reader::new(Expect::Vectors).with_max_d(model.d().max(DEFAULT_MAX_D));
    let file = read_by(reader, &arguments.file, arguments.variable.as_deref())?;
    stage("predicting");
    let (vectors, in_rows) = (file.real()?, model.has_samples_in_rows());
    let turns = i64::from(arguments.turns) * if arguments.inverse { -1 } else { 1 };
    let moved = model
        .predict(if in_rows { vectors.as_ref() } else { vectors.transpose() }, turns)
        .map_err(|error| {
            anyhow!(
                "{name}: {error}; as in the run's inputs, each {} is a vector",
                if in_rows { "row" } else { "column" }
            )
        })?;
    if let Some(lost) = moved.row_iter().position(|row| !row.is_all_finite()) {
        return Err(Objection::Refusal(format!(
            "{name}: vector {} overflows within {} turns",
            lost + 1,
            arguments.turns
        ))
        .into());
    }
    let moved = if in_rows { moved.as_ref() } else { moved.transpose() };
    write_real(out.unwrap_or(Path::new("-")), moved)?;
    Ok(ExitCode::SUCCESS)
}
