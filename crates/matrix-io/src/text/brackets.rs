//! Matrices in brackets: JSON and NumPy's nested lists, and MATLAB's `[1 2; 3 4]`.

use super::{Cell, Line, Source, wrapper};
use crate::array::Array;
use crate::error::{Fault, Parsed, quote};

/// A stack of matrices is as deep as lists go.
const DEEPEST: usize = 3;

/// The line and the byte of the first bracket, if the text is a matrix in brackets: before it
/// there are only titles, a name with `=`, a call such as `array(`, or an operator.
fn opening(lines: &[Line<'_>]) -> Option<(usize, usize)> {
    for (index, line) in lines.iter().enumerate() {
        if let Some((before, after)) = line.text.split_once('[') {
            let introduced = before.trim().is_empty()
                || before.trim_end().ends_with(['=', '(', '*', '-', '/', '@', '+']);
            // A header such as `[mm]` has a word in its brackets.
            let first =
                after.trim_start().split([' ', '\t', ',', ';', ']', '[']).next().unwrap_or("");
            if introduced
                && (index + 1 == lines.len()
                    || first == "..."
                    || !Cell::parse(first, false).is_word())
            {
                return Some((index, before.len()));
            }
        }
        if line.starts_with_number() {
            break;
        }
    }
    None
}

#[derive(Default)]
struct Parser {
    array: Array,
    depth: usize,
    /// The depth at which the numbers stand.
    number_depth: Option<usize>,
    /// The numbers in this row and the rows in this matrix so far.
    columns: usize,
    rows: usize,
    /// Whether a comma may come next.
    after_value: bool,
    closed: bool,
}

impl Parser {
    /// Ends a row (axis 2) or a matrix (axis 1), which must be as long as the first.
    fn end(&mut self, axis: usize, line: usize) -> Parsed<()> {
        let found = std::mem::take(if axis == 2 { &mut self.columns } else { &mut self.rows });
        if found == 0 {
            return Ok(());
        }
        let expected = &mut self.array.shape[axis];
        if *expected != 0 && *expected != found {
            let (whole, parts) = if axis == 2 { ("row", "numbers") } else { ("matrix", "rows") };
            return Err(Fault::on_line(
                line,
                format!("the {whole} has {found} {parts}; expected {expected}, like the first"),
            ));
        }
        *expected = found;
        *if axis == 2 { &mut self.rows } else { &mut self.array.shape[0] } += 1;
        Ok(())
    }

    /// In MATLAB's form, one pair of brackets holds all, and semicolons and line ends part rows.
    fn flat(&self) -> bool {
        self.number_depth == Some(1)
    }

    fn token(&mut self, token: &str, line: usize) -> Parsed<()> {
        let column = self.columns + 1;
        let misplaced = |expected: &str| {
            Err(Fault::at(line, column, format!("found {}; expected {expected}", quote(token))))
        };
        let after_value =
            std::mem::replace(&mut self.after_value, token != "[" && token != "," && token != ";");
        match token {
            "[" if self.depth == self.number_depth.unwrap_or(DEEPEST) => {
                return misplaced(
                    "a number: lists nest two deep for a matrix, and three for a stack",
                );
            }
            "[" => self.depth += 1,
            "]" => {
                let Some(number_depth) = self.number_depth else {
                    return misplaced("a number: the list is empty");
                };
                if self.depth == number_depth && self.columns == 0 && !self.flat() {
                    return misplaced("a number: the row is empty");
                }
                self.end(2, line)?;
                if self.depth < number_depth || self.flat() {
                    self.end(1, line)?;
                }
                self.depth -= 1;
                self.closed = self.depth == 0;
            }
            "," if !after_value => return Cell::Empty.number(line, column).map(drop),
            "," => {}
            ";" if self.flat() => self.end(2, line)?,
            _ => {
                let number = Cell::parse(token, false).number(line, column)?;
                if *self.number_depth.get_or_insert(self.depth) != self.depth {
                    return misplaced("a list");
                }
                self.array.push(number.value);
                self.array.digits = self.array.digits.max(number.digits);
                self.columns += 1;
            }
        }
        Ok(())
    }
}

/// Splits the first token off: a bracket, a separator, or what stands between them.
fn take_token<'a>(text: &mut &'a str) -> Option<&'a str> {
    let rest = text.trim_start();
    let end = rest
        .find(|c: char| c.is_whitespace() || "[],;".contains(c))
        .map_or(rest.len(), |at| at.max(1));
    let (token, after) = rest.split_at(end);
    *text = after;
    (!token.is_empty()).then_some(token)
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    opening(source.lines).map(|start| parse(source.lines, start))
}

pub(super) fn parse(lines: &[Line<'_>], (first, offset): (usize, usize)) -> Parsed<Array> {
    wrapper::check_head(lines, (first, offset))?;
    let mut parser = Parser::default();
    for (index, line) in lines.iter().enumerate().skip(first) {
        let mut text = if index == first { &line.text[offset..] } else { line.text };
        // MATLAB continues a row after three dots.
        let continued = text
            .trim_end()
            .strip_suffix("...")
            .filter(|_| parser.number_depth.is_none_or(|depth| depth == 1));
        text = continued.unwrap_or(text);
        while !parser.closed
            && let Some(token) = take_token(&mut text)
        {
            parser.token(token, line.number)?;
        }
        if parser.closed {
            let fractions = parser.array.real.iter().any(|value| value.fract() != 0.0);
            wrapper::check_tail(text, line.number, fractions)?;
        } else if parser.flat() && continued.is_none() {
            parser.end(2, line.number)?;
        }
    }
    if !parser.closed {
        let last = lines.last().map_or(1, |line| line.number);
        return Err(Fault::on_line(last, "the file is truncated; expected `]`"));
    }
    Ok(parser.array)
}
