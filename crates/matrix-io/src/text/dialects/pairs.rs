//! Complex numbers as Fortran, C++ and Octave's files have them: `(re,im)`, perhaps padded.

use crate::array::Array;
use crate::error::Parsed;
use crate::text::{Cell, Source, rewritten};

/// The line with each pair as `re+imj`.
pub(super) fn joined(text: &str) -> String {
    let mut pieces = text.split('(');
    let mut out = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let pair =
            piece.split_once(')').and_then(|(pair, rest)| Some((pair.split_once(',')?, rest)));
        match pair.filter(|((re, im), _)| {
            [re, im].iter().all(|part| Cell::parse(part, false).is_number())
        }) {
            Some(((re, im), rest)) => {
                let sign = if im.trim_start().starts_with(['+', '-']) { "" } else { "+" };
                out.extend([" ", re.trim(), sign, im.trim(), "j ", rest]);
            }
            None => out.extend(["(", piece]),
        }
    }
    out
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    // Python's tuples stand inside further brackets.
    let last = source.lines.last()?.text.trim().trim_start_matches('"');
    let is_pairs = last.starts_with('(')
        && !joined(last).contains(['(', ')', ']'])
        && !source.text.contains("((")
        && !source.text.contains("[(");
    is_pairs.then(|| rewritten(source.lines, joined, |lines| source.read(lines)))
}
