//! A table of numbers, perhaps under titles and with labels.

use super::cell::Mark;
use super::dialect::Dialect;
use super::{Cell, Line, margins};
use crate::Reader;
use crate::array::Array;
use crate::error::{Fault, Parsed};

/// A line's entries.
#[derive(Debug)]
pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<Cell>,
}

/// The common factor that MATLAB prints above a matrix: `1.0e+03 *`.
fn common_factor(line: &Line<'_>) -> Option<f64> {
    line.text.trim().strip_suffix('*')?.trim().parse().ok()
}

pub(super) fn parse(lines: &[Line<'_>], reader: &Reader) -> Parsed<Array> {
    // Only titles may stand above the factor; below numbers it is an error like any word.
    let starts_as_number = |line: &Line<'_>| {
        line.text.trim_start().starts_with(|c: char| c.is_ascii_digit() || c == '-')
    };
    let at = lines.iter().position(starts_as_number).unwrap_or(lines.len());
    let factor = lines.get(at).and_then(common_factor);
    let lines = if factor.is_some() { &lines[at + 1..] } else { lines };
    let dialect = Dialect::detect(lines);
    if let Some(last) = lines.last() {
        // The last line shows the width, but for an index: refuse the size before parsing.
        let width = dialect.split(last.text).iter().filter(|cell| cell.is_number()).count();
        let least = width.saturating_sub(1);
        if reader.check_size([1, lines.len().min(least), least]).is_err() {
            reader.check_size([1, lines.len(), width])?;
        }
    }
    let rows = lines.iter().map(|line| Row { line: line.number, cells: dialect.split(line.text) });
    let rows: Vec<Row> = rows.filter(|row| !row.cells.is_empty()).collect();
    let mut array = Array::default();
    let (rows, first_column) = margins::strip(&rows, reader.expect, &mut array.notes)?;
    let width = margins::usual_width(rows).max(first_column);
    let mut marks = Marks::default();
    for Row { line, cells } in rows {
        for (at, cell) in cells.iter().enumerate().skip(first_column) {
            let number = cell.number(*line, at + 1)?;
            marks.note(number.mark, *line, at + 1);
            array.push(number.value * factor.unwrap_or(1.0));
            array.digits = array.digits.max(number.digits);
        }
        if cells.len() != width {
            let (found, expected) =
                (cells.len().saturating_sub(first_column), width - first_column);
            let problem =
                format!("the row has {found} numbers; expected {expected}, like the other rows");
            return Err(Fault::at(*line, cells.len().min(width) + 1, problem));
        }
    }
    marks.check(dialect)?;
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

    fn check(&self, dialect: Dialect) -> Parsed<()> {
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
                if comma.is_none() && dialect != Dialect::Separated(b';') =>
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
