//! `check` and `decompose` of each matrix of a stack.

use anyhow::Result;
use serde_json::Value;
use symparam_trainer::question::{Answer, Reply};

use crate::output::print;
use crate::terminal::warn;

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
