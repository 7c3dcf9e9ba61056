//! A table of numbers, perhaps under titles and with labels.

use super::Line;
use super::cell::Mark;
use super::margins::{self, Row};
use super::separator::Separator;
use crate::array::Array;
use crate::error::{Fault, Parsed};
use crate::{Reader, hint};

/// Rows of numbers between spaces, with nothing around them.
pub(super) fn bare(lines: &[Line<'_>]) -> Parsed<Array> {
    let rows = rows(lines, Separator::Space);
    numbers(&rows, 0, Separator::Space)
}

fn rows(lines: &[Line<'_>], separator: Separator) -> Vec<Row> {
    let rows =
        lines.iter().map(|line| Row { line: line.number, cells: separator.split(line.text) });
    rows.filter(|row| !row.cells.is_empty()).collect()
}

pub(super) fn parse(lines: &[Line<'_>], reader: &Reader) -> Parsed<Array> {
    let separator = Separator::detect(lines);
    if let Some(last) = lines.last() {
        // The last line shows the width, but for an index: refuse the size before parsing.
        let width = separator.split(last.text).iter().filter(|cell| cell.is_number()).count();
        let least = width.saturating_sub(1);
        if reader.check_size([1, lines.len().min(least), least]).is_err() {
            reader.check_size([1, lines.len(), width])?;
        }
    }
    let (rows, mut notes) = (rows(lines, separator), Vec::new());
    let (rows, first_column) = margins::strip(&rows, reader.expect, &mut notes)?;
    Ok(Array { notes, ..numbers(rows, first_column, separator)? })
}

fn numbers(rows: &[Row], first_column: usize, separator: Separator) -> Parsed<Array> {
    let mut array = Array::default();
    let width = margins::usual_width(rows).max(first_column);
    let mut marks = Marks::default();
    for Row { line, cells } in rows {
        for (at, cell) in cells.iter().enumerate().skip(first_column) {
            let number = cell.number(*line, at + 1)?;
            marks.note(number.mark, *line, at + 1);
            array.push(number.value);
            array.digits = array.digits.max(number.digits);
        }
        if cells.len() != width {
            let (found, expected) =
                (cells.len().saturating_sub(first_column), width - first_column);
            let is_wrapped = found < expected && rows.last().is_some_and(|last| last.line == *line);
            let hint = if is_wrapped { hint::flat(array.real.len()) } else { String::new() };
            let problem = format!(
                "the row has {found} numbers; expected {expected}, like the other rows{hint}"
            );
            return Err(Fault::at(*line, cells.len().min(width) + 1, problem));
        }
    }
    marks.check(separator)?;
    array.shape = [1, rows.len(), width - first_column];
    Ok(array)
}

/// Where each way to mark a fraction was first seen.
#[derive(Default)]
struct Marks([Option<(usize, usize)>; 4]);

impl Marks {
    fn note(&mut self, mark: Mark, line: usize, column: usize) {
        self.0[mark as usize].get_or_insert((line, column));
    }

    fn check(&self, separator: Separator) -> Parsed<()> {
        let [point, comma, doubtful] =
            [Mark::Point, Mark::Comma, Mark::DoubtfulComma].map(|mark| self.0[mark as usize]);
        match (point, comma.or(doubtful)) {
            (Some((other, _)), Some((line, column))) => Err(Fault::at(
                line,
                column,
                format!(
                    "this number has a comma and line {other} a point; expected one decimal mark, and no thousands separators"
                ),
            )),
            // Semicolons are what a spreadsheet separates with where the comma is decimal.
            (None, Some((line, column)))
                if comma.is_none() && separator != Separator::Byte(b';') =>
            {
                Err(Fault::at(
                    line,
                    column,
                    "the comma may be a decimal mark or a thousands separator; write the numbers with a decimal point",
                ))
            }
            _ => Ok(()),
        }
    }
}
