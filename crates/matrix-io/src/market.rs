//! Matrix Market, dense (`array`) and sparse (`coordinate`).

use faer::c64;

use crate::Reader;
use crate::array::Array;
use crate::assemble::Listed;
use crate::error::{Fault, Parsed, quote};
use crate::text::Cell;

pub(crate) fn is_market(text: &str) -> bool {
    let banner = text.trim_start().trim_start_matches('%').get(.."MatrixMarket".len());
    banner.is_some_and(|banner| banner.eq_ignore_ascii_case("MatrixMarket"))
}

/// What the banner says.
struct Layout {
    sparse: bool,
    /// The numbers that make a value.
    parts: usize,
    /// The entry across the diagonal, where only one of the two is stored.
    mirror: Option<fn(c64) -> c64>,
    stores_diagonal: bool,
}

impl Layout {
    fn parse(line: usize, words: &[&str]) -> Parsed<Self> {
        let words: Vec<String> = words.iter().skip(1).map(|word| word.to_lowercase()).collect();
        let unknown = |word: &str, expected: &str| {
            Fault::on_line(line, format!("found {}; expected {expected}", quote(word)))
        };
        let [_, format, field, symmetry] = &words[..] else {
            return Err(Fault::on_line(
                line,
                "expected `%%MatrixMarket matrix FORMAT FIELD SYMMETRY`",
            ));
        };
        let sparse = match format.as_str() {
            "coordinate" => true,
            "array" => false,
            other => return Err(unknown(other, "array or coordinate")),
        };
        let parts = match field.as_str() {
            "pattern" if sparse => 0,
            "real" | "double" | "integer" | "unsigned-integer" => 1,
            "complex" => 2,
            other => return Err(unknown(other, "real, integer, complex or pattern")),
        };
        let mirror: Option<fn(c64) -> c64> = match symmetry.as_str() {
            "general" => None,
            "symmetric" => Some(|z| z),
            "skew-symmetric" => Some(|z| -z),
            "hermitian" => Some(|z| z.conj()),
            other => return Err(unknown(other, "general, symmetric, skew-symmetric or hermitian")),
        };
        Ok(Self { sparse, parts, mirror, stores_diagonal: symmetry != "skew-symmetric" })
    }
}

fn count(line: usize, column: usize, word: &str) -> Parsed<usize> {
    word.parse().map_err(|_| {
        Fault::at(line, column, format!("found {}; expected a whole number", quote(word)))
    })
}

fn check_width(line: usize, words: &[&str], expected: usize) -> Parsed<()> {
    match words.len() {
        found if found == expected => Ok(()),
        found => Err(Fault::on_line(line, format!("found {found} entries; expected {expected}"))),
    }
}

/// The banner, and the line of sizes after it.
struct Header {
    layout: Layout,
    rows: usize,
    columns: usize,
    /// The entries that a sparse file claims.
    listed: usize,
    matrix: Listed,
}

/// The words of each line that has some, with its number.
fn lines(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let lines = (1..)
        .zip(text.lines())
        .map(|(line, text)| (line, text.split_whitespace().collect::<Vec<_>>()));
    lines.filter(|(_, words)| !words.is_empty())
}

impl Header {
    /// Nothing where the text ends before the sizes.
    fn take<'a>(
        lines: &mut impl Iterator<Item = (usize, Vec<&'a str>)>,
        reader: &Reader,
    ) -> Parsed<Option<Self>> {
        let (line, banner) = lines.next().unwrap_or_default();
        let layout = Layout::parse(line, &banner)?;
        let Some((line, sizes)) = lines.find(|(_, words)| !words[0].starts_with('%')) else {
            return Ok(None);
        };
        check_width(line, &sizes, if layout.sparse { 3 } else { 2 })?;
        let (rows, columns) = (count(line, 1, sizes[0])?, count(line, 2, sizes[1])?);
        let listed = if layout.sparse { count(line, 3, sizes[2])? } else { 0 };
        if rows == 0 || columns == 0 || (layout.mirror.is_some() && rows != columns) {
            return Err(Fault::on_line(
                line,
                format!("a matrix of this kind cannot be {rows}×{columns}"),
            ));
        }
        let is_listed = layout.sparse && layout.parts < 2;
        let matrix = Listed::new(reader, [rows, columns], listed, is_listed)
            .map_err(|fault| fault.or_on_line(line))?;
        Ok(Some(Self { layout, rows, columns, listed, matrix }))
    }
}

/// Checks the sizes in the first part of a file, if it is Matrix Market and they stand there.
pub(crate) fn check_head(head: &str, reader: &Reader) -> Parsed<()> {
    match head.rsplit_once('\n').filter(|(whole, _)| is_market(whole)) {
        Some((whole, _)) => Header::take(&mut lines(whole), reader).map(drop),
        None => Ok(()),
    }
}

pub(crate) fn parse(text: &str, reader: &Reader) -> Parsed<Array> {
    let mut lines = lines(text);
    let header = Header::take(&mut lines, reader)?;
    let Header { layout, rows, columns, listed, mut matrix } =
        header.ok_or_else(|| Fault::new("the file ends before the matrix's size"))?;
    let lines = lines.filter(|(_, words)| !words[0].starts_with('%'));
    let first_row = |j: usize| {
        if layout.mirror.is_some() { j + usize::from(!layout.stores_diagonal) } else { 0 }
    };
    let mut places = (0..columns).flat_map(|j| (first_row(j)..rows).map(move |i| (i, j)));
    let expected =
        if layout.sparse { listed } else { (0..columns).map(|j| rows - first_row(j)).sum() };

    let (mut entries, mut digits) = (Vec::new(), 0);
    for (line, words) in lines {
        if entries.len() == expected {
            return Err(Fault::on_line(
                line,
                format!("found more than the {expected} entries that the header says"),
            ));
        }
        let skipped = if layout.sparse { 2 } else { 0 };
        check_width(line, &words, skipped + layout.parts)?;
        let index = |at: usize, size: usize| match count(line, at + 1, words[at])? {
            index if (1..=size).contains(&index) => Ok(index - 1),
            index => Err(Fault::at(
                line,
                at + 1,
                format!("found the index {index}; expected 1 to {size}"),
            )),
        };
        let place = if layout.sparse {
            (index(0, rows)?, index(1, columns)?)
        } else {
            places.next().unwrap_or_default()
        };
        let mut parts = [f64::from(layout.parts == 0), 0.0];
        for (at, word) in words.iter().enumerate().skip(skipped) {
            let number = Cell::parse(word, false).number(line, at + 1)?;
            if word.trim_end_matches(')').ends_with(['i', 'j', 'm']) {
                let problem = format!(
                    "found {}; expected a real number, or the field `complex` with its two parts apart",
                    quote(word)
                );
                return Err(Fault::at(line, at + 1, problem));
            }
            (parts[at - skipped], digits) = (number.value.re, digits.max(number.digits));
        }
        entries.push((place, c64::new(parts[0], parts[1])));
    }
    if entries.len() < expected {
        let found = entries.len();
        return Err(Fault::new(format!(
            "the file is truncated: it has {found} entries, and its header says {expected}"
        )));
    }

    // A symmetric file that lists both triangles would count each entry twice.
    if layout.mirror.is_some() && entries.iter().any(|((i, j), _)| i < j) {
        let lower: std::collections::HashSet<_> =
            entries.iter().map(|(place, _)| *place).filter(|(i, j)| i > j).collect();
        if let Some(((i, j), _)) =
            entries.iter().find(|((i, j), _)| i < j && lower.contains(&(*j, *i)))
        {
            return Err(Fault::new(format!(
                "entry ({}, {}) is given twice, as itself and as its mirror image; expected one triangle",
                i + 1,
                j + 1
            )));
        }
    }
    for ((i, j), value) in entries {
        matrix.add((i, j), value, digits)?;
        if let Some(mirror) = layout.mirror.filter(|_| i != j) {
            matrix.add((j, i), mirror(value), digits)?;
        }
    }
    Ok(matrix.finish())
}
