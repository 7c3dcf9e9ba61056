//! A matrix that MATLAB or Octave wraps: `Columns 1 through 3`, `Columns 4 and 5`, `Column 6`.

use crate::array::Array;
use crate::error::{Fault, Parsed};
use crate::text::{Line, Source, table};

/// The first and the last column under this heading.
fn heading(line: &Line<'_>) -> Option<[usize; 2]> {
    let text = line.text.trim().trim_end_matches(':');
    let (first, last) = match text.strip_prefix("Columns ") {
        Some(range) => range.split_once(" through ").or_else(|| range.split_once(" and "))?,
        None => text.strip_prefix("Column ").map(|only| (only, only))?,
    };
    Some([first.trim().parse().ok()?, last.trim().parse().ok()?])
}

fn joined(lines: &[Line<'_>]) -> Parsed<Array> {
    let (mut blocks, mut next) = (Vec::new(), 1);
    for lines in lines.chunk_by(|_, line| heading(line).is_none()) {
        let block = table::bare(&lines[1..])?;
        let last = next + block.shape[2] - 1;
        if heading(&lines[0]) != Some([next, last]) || last < next {
            let problem = format!(
                "found {} columns here, after {}; expected those that the heading names",
                block.shape[2],
                next - 1
            );
            return Err(Fault::on_line(lines[0].number, problem));
        }
        blocks.push((lines[0].number, block));
        next = last + 1;
    }
    Array::side_by_side(&blocks)
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    let at = source
        .lines
        .iter()
        .position(|line| heading(line).is_some() || line.starts_with_number())?;
    let lines = &source.lines[at..];
    // Under one heading alone, it is a title.
    (heading(&lines[0]).is_some() && lines[1..].iter().any(|line| heading(line).is_some()))
        .then(|| joined(lines))
}
