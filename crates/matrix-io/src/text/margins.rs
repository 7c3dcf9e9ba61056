//! What stands around the numbers of a table: titles, a header row and an index column.
//! Nothing that may be data is dropped in silence.

use std::collections::BTreeMap;

use super::Cell;
use crate::Expect;
use crate::error::{Fault, Parsed};

/// A line's entries.
#[derive(Debug)]
pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<Cell>,
}

fn numbers(row: &Row) -> usize {
    row.cells.iter().filter(|cell| cell.is_number()).count()
}

fn leading_empty(row: &Row) -> usize {
    row.cells.iter().take_while(|cell| **cell == Cell::Empty).count()
}

/// The width of most rows with numbers; of equally common ones, the largest.
pub(super) fn usual_width(rows: &[Row]) -> usize {
    let mut counts = BTreeMap::new();
    for row in rows.iter().filter(|row| 2 * numbers(row) >= row.cells.len() - leading_empty(row)) {
        *counts.entry(row.cells.len()).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(width, _)| width)
}

/// The first of values that are 0, 1, 2, ... or 1, 2, 3, ...
fn counts(values: impl Iterator<Item = Option<f64>>) -> Option<f64> {
    let values: Vec<f64> = values.collect::<Option<_>>()?;
    let first = *values.first().filter(|first| [0.0, 1.0].contains(*first) && values.len() > 1)?;
    values.iter().enumerate().all(|(at, &value)| value == first + at as f64).then_some(first)
}

fn row_counts(row: &Row, from: usize) -> Option<f64> {
    counts(row.cells.iter().skip(from).map(Cell::plain))
}

fn column_counts(rows: &[Row], column: usize) -> Option<f64> {
    counts(rows.iter().map(|row| row.cells.get(column)?.plain()))
}

/// The rows of the matrix, and the column in which it starts.
pub(super) fn strip<'a>(
    all: &'a [Row],
    expect: Expect,
    notes: &mut Vec<String>,
) -> Parsed<(&'a [Row], usize)> {
    let width = usual_width(all);
    // A row of the right width with mostly numbers is data, and a word in it is an error.
    let is_title = |row: &Row| {
        let (numbers, words) =
            (numbers(row), row.cells.iter().filter(|cell| cell.is_word()).count());
        let starts_as_data = row.cells[leading_empty(row)].is_number() && numbers > words;
        words > 0 && !starts_as_data && (row.cells.len() != width || words >= numbers.max(2))
    };
    let (titles, mut rows) = all.split_at(all.iter().take_while(|row| is_title(row)).count());
    if let ([], [first, ..]) = (rows, titles) {
        let at = first.cells.iter().position(Cell::is_word).unwrap_or(0);
        first.cells[at].number(first.line, at + 1)?;
    }
    let mut column = rows.iter().map(leading_empty).min().unwrap_or(0);
    let mut header = titles.last();
    if let [first, rest @ ..] = rows {
        // pandas leaves the corner above its index empty, or out; Fortran codes state the size.
        let full = first.cells.len() == width;
        let numbered = match &first.cells[column] {
            Cell::Empty => {
                full && counts(first.cells[column + 1..].iter().map(Cell::real)).is_some()
            }
            Cell::Word(_) => {
                full && row_counts(first, column + 1).is_some()
                    && column_counts(rest, column).is_some()
            }
            Cell::Number(_) => {
                let indexed = column_counts(rest, column).is_some() || labelled(rest, column);
                first.cells.len() + 1 == width && row_counts(first, column).is_some() && indexed
            }
        };
        let size: Option<Vec<f64>> = first.cells[column..].iter().map(Cell::plain).collect();
        let shape = [rest.len() as f64, width.saturating_sub(column) as f64];
        if numbered {
            (header, rows) = (Some(first), rest);
        } else if size.is_some_and(|size| {
            (size == shape && width != 2) || (size == shape[..1] && shape[0] == shape[1])
        }) {
            rows = rest;
        }
    }

    let marks_index = |header: &Row| {
        let corner = header.cells.len() == width && header.cells[column] == Cell::Empty;
        corner || (header.cells.len() + 1 == width && column_counts(rows, column).is_some())
    };
    if rows.is_empty() || column + 1 >= width {
        return Ok((rows, column.min(width)));
    }
    if labelled(rows, column) || header.is_some_and(marks_index) {
        return Ok((rows, column + 1));
    }

    let (numbered_row, numbered_column) = unmarked(rows, column, width - column, expect)?;
    if numbered_row {
        notes.push(format!(
            "line {} only counts the columns, and was read as a header",
            rows[0].line
        ));
        rows = &rows[1..];
    }
    if numbered_column {
        column += 1;
        notes.push(format!("column {column} only counts the rows, and was read as an index"));
    }
    Ok((rows, column))
}

/// Whether every row starts with a word.
fn labelled(rows: &[Row], column: usize) -> bool {
    // A word that starts like a number is a number that could not be read.
    let is_label =
        |word: &str| !word.starts_with(|c: char| c.is_ascii_digit() || "+-.#*".contains(c));
    rows.iter().all(|row| matches!(row.cells.get(column), Some(Cell::Word(word)) if is_label(word)))
}

/// Whether the first row and the first column are numbers that only count.
fn unmarked(rows: &[Row], column: usize, width: usize, expect: Expect) -> Parsed<(bool, bool)> {
    let inner = || rows[1..].iter().flat_map(|row| row.cells.iter().skip(column + 1));
    let some_fraction = inner().any(|cell| cell.plain().is_none());
    // Among integers, 1, 2, 3 is as likely to be data.
    let likely = |first: Option<f64>| first.is_some_and(|first| first == 0.0 || some_fraction);
    let (top, side) = (likely(row_counts(&rows[0], column)), likely(column_counts(rows, column)));
    let both =
        likely(row_counts(&rows[0], column + 1)) && likely(column_counts(&rows[1..], column));
    if expect == Expect::Vectors {
        // No shape settles it here, but programs that write every float with a fraction do.
        if (top || side) && !inner().all(|cell| cell.plain().is_none()) {
            let (what, other) = if top { ("row", "columns") } else { ("column", "rows") };
            let problem = format!(
                "the first {what} counts the {other}, and may be an index or data; remove it, or write its first entry with a decimal point"
            );
            return Err(Fault::on_line(rows[0].line, problem));
        }
        return Ok((top, side && !top));
    }
    let fits = |&(top, side): &(bool, bool)| {
        let (height, width) = (rows.len() - usize::from(top), width - usize::from(side));
        width.is_multiple_of(2)
            && (height == width || (expect == Expect::Stack && height.is_multiple_of(width)))
    };
    Ok([(false, false), (top, false), (false, side), (both, both)]
        .into_iter()
        .find(fits)
        .unwrap_or_default())
}
