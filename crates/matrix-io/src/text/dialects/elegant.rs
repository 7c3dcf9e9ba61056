//! The printout of elegant's `matrix_output`: under a title, the centroid `C:`, the rows `R1:` to `R6:`,
//! and perhaps higher orders. The map of the whole line comes last.

use crate::array::Array;
use crate::error::{Fault, Parsed};
use crate::text::{Line, Source, table};

const ROWS: usize = 6;

fn after<'a>(line: &Line<'a>, label: &str) -> Option<Line<'a>> {
    Some(Line { text: line.text.trim_start().strip_prefix(label)?, ..*line })
}

fn choose(starts: &[usize], source: Source<'_>) -> Parsed<Array> {
    let title = |&at: &usize| {
        at.checked_sub(1).map_or("", |above| source.lines[above].text.trim().trim_end_matches(':'))
    };
    let (chosen, note) =
        source.query.element(&starts.iter().map(title).collect::<Vec<_>>(), "matrix")?;
    let row = |i: usize| {
        let (label, line) = (format!("R{i}:"), source.lines.get(starts[chosen] + i));
        let number = line.unwrap_or(&source.lines[source.lines.len() - 1]).number;
        line.and_then(|line| after(line, &label)).ok_or_else(|| {
            Fault::on_line(number, format!("the matrix ends early; expected `{label}`"))
        })
    };
    let array = table::bare(&(1..=ROWS).map(row).collect::<Parsed<Vec<_>>>()?)?;
    Ok(Array { is_interleaved: true, ..array }.chosen(note.filter(|_| starts.len() > 1)))
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    let starts = |(at, pair): (usize, &[Line<'_>])| {
        after(&pair[0], "C:").and(after(&pair[1], "R1:")).map(|_| at)
    };
    let starts: Vec<usize> = source.lines.windows(2).enumerate().filter_map(starts).collect();
    (!starts.is_empty()).then(|| choose(&starts, source))
}
