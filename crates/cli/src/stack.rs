//! `check` and `decompose` of each matrix in a stacked .npy.

use anyhow::Result;
use serde_json::Value;
use symparam_matrix_io::{DEFAULT_MAX_D, Expect, MatrixFile, Reader};
use symparam_trainer::question::{Answer, Reply};

use crate::arguments;
use crate::output::print;
use crate::terminal::warn;

/// The one matrix of a file, or those of a .npy with three axes.
pub fn read(input: &arguments::Input, common: &arguments::Common) -> Result<MatrixFile> {
    crate::input::read(input, common).or_else(|error| read_stack(input, common).ok_or(error))
}

fn read_stack(input: &arguments::Input, common: &arguments::Common) -> Option<MatrixFile> {
    let reader = Reader::new(Expect::Stack).with_max_d(common.max_d.unwrap_or(DEFAULT_MAX_D));
    let is_npy =
        input.file.extension().is_some_and(|extension| extension == "npy") && input.file.is_file();
    let file =
        is_npy.then(|| reader.read_variable(&input.file, input.variable.as_deref()).ok())??;
    let (rows, columns) = file.shape();
    (rows == columns && !file.is_folded()).then_some(file)
}

/// The answers, after their warnings. The first refusal is the error, and names its index.
pub fn answers<T>(replies: Vec<Reply<T>>) -> Result<Vec<Answer<T>>> {
    const MOST_WARNINGS: usize = 3;
    let warnings: Vec<&String> = replies.iter().flat_map(|(_, warnings)| warnings).collect();
    warnings.iter().take(MOST_WARNINGS).for_each(|warning| warn(warning));
    if warnings.len() > MOST_WARNINGS {
        warn(&format!("and {} more warnings", warnings.len() - MOST_WARNINGS));
    }
    replies.into_iter().map(|(answer, _)| Ok(answer?)).collect()
}

/// Prints a JSON array, or each text under its index.
pub fn show<T>(
    answers: &[T],
    is_json: bool,
    json: impl Fn(&T) -> Value,
    text: impl Fn(&T) -> String,
) -> Result<()> {
    print(&match is_json {
        true => format!("{}\n", answers.iter().map(json).collect::<Value>()),
        false => answers
            .iter()
            .enumerate()
            .map(|(index, answer)| format!("[{index}]\n{}\n", text(answer)))
            .collect(),
    })
}
