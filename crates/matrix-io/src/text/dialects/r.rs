//! R's `print`: blocks of columns, each under `[,1] [,2]` or names, with `[1,]` or a name before each
//! row. The package Matrix prints a dot for a zero.

use crate::array::Array;
use crate::error::{Fault, Parsed, quote};
use crate::text::{Line, Source, rewritten, table};

/// The label of a row, and the rest of it.
fn split<'a>(line: &Line<'a>) -> (&'a str, Line<'a>) {
    let text = line.text.trim();
    let (label, text) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (label, Line { text, ..*line })
}

/// The number in `[,1]` or `[1,]`.
fn number(label: &str, [open, close]: [&str; 2]) -> Option<usize> {
    label.strip_prefix(open)?.strip_suffix(close)?.parse().ok()
}

const COLUMN: [&str; 2] = ["[,", "]"];
const ROW: [&str; 2] = ["[", ",]"];

/// Whether the line is the heading of a block. One of names stands above the first label, and is indented.
fn is_heading(line: &Line<'_>, below: Option<&Line<'_>>, first_label: &str) -> bool {
    let is_named = || {
        below.is_some_and(|below| split(below).0 == first_label)
            && line.text.starts_with(' ')
            && !split(line).1.starts_with_number()
    };
    number(split(line).0, COLUMN).is_some() || is_named()
}

fn joined(lines: &[Line<'_>], first_label: &str) -> Parsed<Array> {
    if let Some(line) = lines.iter().find(|line| line.text.contains("max.print")) {
        return Err(Fault::on_line(
            line.number,
            "the matrix was shortened for printing; save all of it, with dput",
        ));
    }
    let (mut rows, mut columns) = (Vec::new(), Vec::new());
    for (at, line) in lines.iter().enumerate() {
        match is_heading(line, lines.get(at + 1), first_label) {
            true => columns.extend(line.text.split_whitespace().map(|label| (line.number, label))),
            false => rows.push(*line),
        }
    }
    let misplaced = |line: usize, label: &str| {
        Err(Fault::on_line(line, format!("found {} out of its turn", quote(label))))
    };
    for (wanted, &(line, label)) in (1..).zip(&columns) {
        if number(label, COLUMN).is_some_and(|found| found != wanted) {
            return misplaced(line, label);
        }
    }
    let mut blocks = Vec::new();
    for block in rows.chunk_by(|_, row| split(row).0 != first_label) {
        for ((wanted, row), first) in (1..).zip(block).zip(&rows) {
            let label = split(row).0;
            if label != split(first).0 || number(label, ROW).is_some_and(|found| found != wanted) {
                return misplaced(row.number, label);
            }
        }
        let numbers: Vec<Line<'_>> = block.iter().map(|row| split(row).1).collect();
        let undotted = |text: &str| {
            text.split_whitespace()
                .map(|word| if word == "." { "0" } else { word })
                .collect::<Vec<_>>()
                .join(" ")
        };
        blocks.push((block[0].number, rewritten(&numbers, undotted, table::bare)?));
    }
    let whole = Array::side_by_side(&blocks)?;
    if columns.iter().any(|(_, label)| number(label, COLUMN).is_some())
        && columns.len() != whole.shape[2]
    {
        return Err(Fault::on_line(
            lines[0].number,
            format!(
                "found {} columns; expected {}, as the headings say",
                whole.shape[2],
                columns.len()
            ),
        ));
    }
    Ok(whole)
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    let lines = source.lines;
    let is_row = |line: &Line<'_>| {
        split(line).0 == "[1,]"
            || line.starts_with_number()
            || (split(line).1.starts_with_number()
                && split(line)
                    .1
                    .text
                    .split_whitespace()
                    .take(8)
                    .all(|word| Line { text: word, ..*line }.starts_with_number()))
    };
    let after_heading = |at: usize| at > 0 && split(&lines[at - 1]).0 == "[,1]";
    let first = (0..lines.len()).find(|&at| after_heading(at) || is_row(&lines[at]))?;
    let label = split(&lines[first]).0;
    let heading = |at: usize| is_heading(&lines[at], lines.get(at + 1), label);
    let has_heading = first > 0 && heading(first - 1);
    // With names on both sides it is a table like any other, unless it goes on in other columns.
    let wraps = || {
        has_heading
            && (first..lines.len())
                .find(|&at| heading(at))
                .is_some_and(|at| split(&lines[at]).0 != split(&lines[first - 1]).0)
    };
    (label == "[1,]" || after_heading(first) || wraps())
        .then(|| joined(&lines[first - usize::from(has_heading)..], label))
}
