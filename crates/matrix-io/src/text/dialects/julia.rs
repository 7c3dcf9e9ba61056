//! Julia's display, under `4×4 Matrix{Float64}:`, and its literals with a type, as `Float32[1 2; 3 4]`.

use crate::array::Array;
use crate::assemble::paged_shape;
use crate::error::{Fault, Parsed};
use crate::text::{Line, Source, rewritten};

/// The sizes that a heading states.
fn heading(line: &Line<'_>) -> Option<Vec<usize>> {
    let (sizes, kind) = line.text.trim().strip_suffix(':')?.split_once(' ')?;
    let sizes: Vec<usize> =
        sizes.split('×').map(|size| size.parse().ok()).collect::<Option<_>>()?;
    (sizes.len() > 1 && (kind.contains('{') || kind.starts_with("Bit"))).then_some(sizes)
}

/// The line without the type before its bracket.
fn untyped(text: &str) -> Option<String> {
    let (before, rest) = text.split_once('[')?;
    let kind = before.rsplit([' ', '=']).next()?;
    let is_type =
        ["Float", "ComplexF", "Complex{Int", "Int", "UInt", "Bool", "Real", "Any", "BigFloat"]
            .contains(&kind.trim_end_matches(|c: char| c.is_ascii_digit() || c == '}'));
    is_type.then(|| format!("{}[{rest}", &before[..before.len() - kind.len()]))
}

fn displayed(line: usize, sizes: &[usize], rows: &[Line<'_>], source: Source<'_>) -> Parsed<Array> {
    let is_cut = |row: &&Line<'_>| {
        row.text.contains(|c: char| matches!(c, '⋮' | '…' | '⋱' | '\u{2800}'..='\u{28FF}'))
    };
    if let Some(row) = rows.iter().find(is_cut) {
        return Err(Fault::on_line(
            row.number,
            "the matrix was shortened for printing; save all of it, with writedlm",
        ));
    }
    let (array, shape) = (source.read(rows)?, paged_shape(sizes)?);
    if array.shape != shape {
        let [_, rows, columns] = array.shape;
        return Err(Fault::on_line(
            line,
            format!(
                "found {rows}×{columns} numbers under this heading; expected the size that it states"
            ),
        ));
    }
    Ok(array)
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    let titles = source.lines.iter().take_while(|line| !line.starts_with_number());
    if let Some((at, sizes)) =
        titles.clone().enumerate().find_map(|(at, line)| Some((at, heading(line)?)))
    {
        return Some(displayed(source.lines[at].number, &sizes, &source.lines[at + 1..], source));
    }
    titles.filter_map(|line| untyped(line.text)).next()?;
    Some(rewritten(
        source.lines,
        |text| untyped(text).unwrap_or_else(|| text.to_owned()),
        |lines| source.read(lines),
    ))
}
