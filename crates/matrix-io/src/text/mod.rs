//! Text. Each program's way to print a matrix is a [dialect](dialects), and what none claims is a table.

mod brackets;
mod cell;
mod dialects;
mod margins;
mod separator;
mod table;
mod tidy;
mod wrapper;

pub(crate) use cell::Cell;

use crate::array::Array;
use crate::choose::Query;
use crate::error::Parsed;
use crate::market;

/// What a spreadsheet writes after `#` in a cell that has no value. These start no comment.
const SPREADSHEET_ERRORS: [&str; 8] =
    ["N/A", "NV", "DIV/0", "REF!", "VALUE!", "NAME?", "NUM!", "NULL!"];

/// A line that is not blank, without its comment.
#[derive(Debug, Clone, Copy)]
struct Line<'a> {
    number: usize,
    text: &'a str,
}

impl Line<'_> {
    /// Whether its first word is a number, as that of a title is not.
    fn starts_with_number(&self) -> bool {
        let mut words = self.text.split([' ', '\t', ',', ';']).map(|word| Cell::parse(word, false));
        words.find(|cell| *cell != Cell::Empty).is_some_and(|cell| cell.is_number())
    }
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
    // One search for each mark is far quicker than one for any.
    let first = |mark: char| line.match_indices(mark).find(starts_comment).map(|(at, _)| at);
    &line[..['#', '%', '!', '/'].into_iter().filter_map(first).min().unwrap_or(line.len())]
}

/// The lines that are not blank, after `clean`.
fn lines<'a>(text: &'a str, clean: fn(&str) -> &str) -> impl Iterator<Item = Line<'a>> {
    let lines =
        (1..).zip(text.lines()).map(move |(number, line)| Line { number, text: clean(line) });
    lines.filter(|line| !line.text.trim().is_empty())
}

/// Reads a text if it is in this dialect, and returns nothing if it is not.
type Dialect = fn(Source<'_>) -> Option<Parsed<Array>>;

/// A text on its way through the dialects.
#[derive(Clone, Copy)]
struct Source<'a> {
    /// All of it, comments included.
    text: &'a str,
    lines: &'a [Line<'a>],
    query: Query<'a>,
    /// The dialects that have not yet looked at it. One that only unwraps a matrix hands it on to these.
    later: &'a [Dialect],
}

impl Source<'_> {
    /// Reads these lines by the first of the later dialects that claims them.
    fn read(self, lines: &[Line<'_>]) -> Parsed<Array> {
        let claim = |(at, dialect): (usize, &Dialect)| {
            dialect(Source { lines, later: &self.later[at + 1..], ..self })
        };
        self.later
            .iter()
            .enumerate()
            .find_map(claim)
            .unwrap_or_else(|| table::parse(lines, self.query.reader))
    }
}

/// Calls `then` with the lines as `change` writes them, under their own numbers.
fn rewritten<T>(
    lines: &[Line<'_>],
    change: impl Fn(&str) -> String,
    then: impl FnOnce(&[Line<'_>]) -> T,
) -> T {
    let texts: Vec<String> = lines.iter().map(|line| change(line.text)).collect();
    then(&lines.iter().zip(&texts).map(|(line, text)| Line { text, ..*line }).collect::<Vec<_>>())
}

pub(crate) fn parse(text: String, query: Query<'_>) -> Parsed<Array> {
    let text = &tidy::tidy(text);
    if market::is_market(text) {
        return market::parse(text, query.reader);
    }
    let lines: Vec<Line<'_>> = lines(text, without_comment).collect();
    Source { text, lines: &lines, query, later: dialects::ALL }.read(&lines)
}
