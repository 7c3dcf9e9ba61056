//! R's `dput`: `structure(c(...), dim = c(2L, 2L))`, by columns.

use crate::array::Array;
use crate::assemble::paged_shape;
use crate::error::{Fault, Parsed};
use crate::text::{Cell, Source};

/// The sizes in `c(2L, 2L)` or `2:3`.
fn sizes(text: &str) -> Option<Vec<usize>> {
    let size = |word: &str| word.trim().trim_end_matches('L').parse::<usize>().ok();
    match text.trim_start().strip_prefix("c(") {
        Some(list) => list.split_once(')')?.0.split(',').map(size).collect(),
        None => {
            let (first, last) = text.split([',', ')']).next()?.split_once(':')?;
            Some((size(first)?..=size(last)?).take(4).collect())
        }
    }
}

fn parse(line: usize, text: &str, source: Source<'_>) -> Parsed<Array> {
    let (list, attributes) = text.split_once(')').unwrap_or((text, ""));
    let dim = attributes.split_once("dim =").or_else(|| attributes.split_once(".Dim ="));
    let sizes =
        dim.and_then(|(_, rest)| sizes(rest)).filter(|_| attributes.trim_end().ends_with(')'));
    let shape = paged_shape(&sizes.ok_or_else(|| {
        Fault::on_line(line, "the structure has no `dim`, or is truncated; expected a matrix")
    })?)?;
    source.query.reader.check_size(shape)?;
    let mut array = Array::default();
    for (line, text) in (line..).zip(list.lines()) {
        for (at, word) in text.trim().split_terminator(',').enumerate() {
            let number = Cell::parse(word.trim_end_matches('L'), false).number(line, at + 1)?;
            array.push(number.value);
            array.digits = array.digits.max(number.digits);
        }
    }
    array.by_columns(shape)
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    const CALL: &str = "structure(c(";
    let mut titles = source.lines.iter().take_while(|line| !line.starts_with_number());
    let line = titles.find(|line| line.text.trim_start().starts_with(CALL))?.number;
    let rest = source.text.splitn(line, '\n').last()?;
    Some(parse(line, rest.trim_start().strip_prefix(CALL)?, source))
}
