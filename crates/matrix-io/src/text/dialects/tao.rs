//! The matrices that Bmad's Tao shows: six rows, each with the map's constant part after a colon.

use crate::array::Array;
use crate::error::{Fault, Parsed};
use crate::text::{Cell, Line, Source, table};

const ROWS: usize = 6;

/// The part of a row before its colon.
fn row<'a>(line: &Line<'a>) -> Option<Line<'a>> {
    let (text, constant) = line.text.split_once(" :")?;
    let row = Line { text, ..*line };
    // A number that is too wide for its field is stars, and touches its neighbours.
    let has_numbers =
        text.trim_start().starts_with(|c: char| c.is_ascii_digit() || "-*".contains(c))
            && text.matches('.').count() > 3;
    (has_numbers && Cell::parse(constant, false).is_number()).then_some(row)
}

fn choose(blocks: &[&[Line<'_>]], source: Source<'_>) -> Parsed<Array> {
    let (at, note) = source.query.element(&vec![""; blocks.len()], "matrix")?;
    let rows: Vec<Line<'_>> = blocks[at].iter().filter_map(row).collect();
    if rows.len() != ROWS {
        return Err(Fault::on_line(
            rows[0].number,
            format!("the matrix has {} rows; expected {ROWS}", rows.len()),
        ));
    }
    Ok(Array { is_interleaved: true, ..table::bare(&rows)? }
        .chosen(note.filter(|_| blocks.len() > 1)))
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    source.lines.iter().find(|line| line.text.contains(':') && row(line).is_some())?;
    let blocks: Vec<_> =
        source.lines.split(|line| row(line).is_none()).filter(|block| !block.is_empty()).collect();
    Some(choose(&blocks, source))
}
