//! Text: tables with any separator, and matrices in brackets.

mod brackets;
mod cell;
mod dialect;
mod margins;
mod table;
mod wrapper;

pub(crate) use cell::Cell;

use crate::Reader;
use crate::array::Array;
use crate::error::Parsed;

/// What a spreadsheet writes after `#` in a cell that has no value. These start no comment.
const SPREADSHEET_ERRORS: [&str; 8] =
    ["N/A", "NV", "DIV/0", "REF!", "VALUE!", "NAME?", "NUM!", "NULL!"];

/// A line that is not blank, without its comment.
#[derive(Debug, Clone, Copy)]
struct Line<'a> {
    number: usize,
    text: &'a str,
}

/// A comment starts with #, %, ! or // at the start of a line or after a space.
fn without_comment(line: &str) -> &str {
    let starts_comment = |&(at, mark): &(usize, &str)| {
        let (before, after) = (&line[..at], &line[at + 1..]);
        let separated = before.chars().next_back().is_none_or(char::is_whitespace);
        // "5 %" is a percentage, which must be refused rather than read as 5.
        let percentage = mark == "%"
            && !before.trim().is_empty()
            && after.chars().next().is_none_or(|c| ",;\t\"".contains(c));
        let marked = match mark {
            "/" => after.starts_with('/'),
            "#" => !SPREADSHEET_ERRORS.iter().any(|error| after.starts_with(error)),
            _ => !percentage,
        };
        separated && marked
    };
    line.match_indices(['#', '%', '!', '/'])
        .find(starts_comment)
        .map_or(line, |(at, _)| &line[..at])
}

pub(crate) fn parse(text: &str, reader: &Reader) -> Parsed<Array> {
    let text = text.replace(['\u{2212}', '\u{2013}', '\u{2010}', '\u{2011}', '\u{FF0D}'], "-");
    let text = text.replace(['\u{200B}', '\u{200E}', '\u{200F}', '\u{2060}'], "");
    let lines =
        (1..).zip(text.lines()).map(|(number, line)| Line { number, text: without_comment(line) });
    let lines: Vec<Line<'_>> = lines.filter(|line| !line.text.trim().is_empty()).collect();
    match brackets::opening(&lines) {
        Some(start) => brackets::parse(&lines, start),
        None => table::parse(&lines, reader),
    }
}
