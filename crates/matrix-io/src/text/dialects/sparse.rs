//! A printed sparse matrix: Octave's `(1, 2) -> 0.5`, MATLAB's `(1,2)  0.5`, and SciPy's `(0, 1)  0.5`,
//! which counts from 0.

use crate::array::Array;
use crate::assemble::Listed;
use crate::error::{Fault, Parsed, quote};
use crate::text::{Cell, Line, Source};

/// The place from 0, and the text of the value.
fn entry<'a>(line: &Line<'a>) -> Option<((usize, usize), &'a str)> {
    let (place, value) = line.text.trim().strip_prefix('(')?.split_once(')')?;
    let ((i, j), value) = (place.split_once(',')?, value.trim());
    let base = usize::from(value.starts_with("->") || !j.starts_with(' '));
    let index =
        |text: &str| text.trim().parse::<usize>().ok().map(|index| index.wrapping_sub(base));
    let value = value.trim_start_matches("->");
    (!value.is_empty() && !value.contains(',')).then_some(((index(i)?, index(j)?), value))
}

/// The rows, the columns and the entries, where the titles state them.
fn stated(titles: &[Line<'_>]) -> Option<[usize; 3]> {
    let text = titles.iter().map(|line| line.text).collect::<Vec<_>>().join(" ");
    let numbers = |text: &str| {
        let mut found =
            text.split(|c: char| !c.is_ascii_digit()).filter_map(|word| word.parse::<usize>().ok());
        Some([found.next()?, found.next()?, found.next()?])
    };
    if let Some((_, scipy)) =
        text.split_once("with ").filter(|_| text.contains("stored elements and shape"))
    {
        return numbers(scipy).map(|[count, rows, columns]| [rows, columns, count]);
    }
    let matlab = || {
        titles
            .iter()
            .find(|line| line.text.contains(" sparse ") && line.text.contains("nonzero"))
            .map(|line| line.text)
    };
    numbers(text.split_once("(rows =").map(|(_, octave)| octave).or_else(matlab)?)
}

fn listed(titles: &[Line<'_>], lines: &[Line<'_>], source: Source<'_>) -> Parsed<Array> {
    let mut entries = Vec::new();
    for line in lines {
        let (place, value) =
            entry(line).ok_or_else(|| match line.text.trim_start().starts_with(':') {
                true => Fault::on_line(
                    line.number,
                    "the matrix was shortened for printing; save all of it, with save_npz",
                ),
                false => Fault::on_line(
                    line.number,
                    format!(
                        "found {}; expected (row, column) and a number",
                        quote(line.text.trim())
                    ),
                ),
            })?;
        entries.push((line.number, place, Cell::parse(value, false).number(line.number, 2)?));
    }
    let extent = entries.iter().map(|(_, (i, j), _)| i.max(j).saturating_add(1)).max().unwrap_or(0);
    let [rows, columns, count] = stated(titles).unwrap_or([extent, extent, entries.len()]);
    if count != entries.len() {
        return Err(Fault::new(format!(
            "found {} entries; expected {count}, as the heading says",
            entries.len()
        )));
    }
    let mut matrix = Listed::new(
        source.query.reader,
        [rows, columns],
        count,
        entries.iter().all(|(.., number)| number.value.im == 0.0),
    )?;
    for (line, place, number) in entries {
        matrix.add(place, number.value, number.digits).map_err(|fault| fault.or_on_line(line))?;
    }
    let note = stated(titles)
        .is_none()
        .then(|| format!("the list states no size, and was read as {extent}×{extent}"));
    Ok(Array { notes: note.into_iter().collect(), ..matrix.finish() })
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    let at =
        source.lines.iter().position(|line| entry(line).is_some() || line.starts_with_number())?;
    let (titles, lines) = source.lines.split_at(at);
    entry(&lines[0]).map(|_| listed(titles, lines, source))
}
