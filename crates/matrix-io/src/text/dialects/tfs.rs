//! MAD-X's TFS tables: `@` headers, `*` column names, `$` formats, and a row for each element. A twiss
//! table has the map in RE11 to RE66, and a sector map in R11 to R66. A beam's covariance matrix is
//! in SIG11 to SIG66. A default `twiss` writes both RE and SIG, and fills RE only under `rmatrix`.

use crate::array::Array;
use crate::error::{Fault, Parsed};
use crate::text::{Cell, Line, Source, lines};

/// The words of a row. One in quotes may hold spaces.
fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split('"').enumerate().flat_map(|(at, part)| {
        let (quoted, plain) = if at % 2 == 1 { (Some(part), "") } else { (None, part) };
        quoted.into_iter().chain(plain.split_whitespace())
    })
}

/// The prefix of a beam's columns.
const BEAM: &str = "SIG";
/// The prefixes and sizes to look for, in this order. The R11 to R22 of a twiss table describe its
/// coupling, and are no map.
const MAPS: [(&str, usize); 5] = [("RE", 6), ("R", 6), ("RE", 4), ("R", 4), ("RE", 2)];
const BEAMS: [(&str, usize); 3] = [(BEAM, 6), (BEAM, 4), (BEAM, 2)];

/// The prefix and the size of the first of these matrices that has all its columns, and their places.
fn find_columns(
    names: &[&str],
    kinds: &[(&'static str, usize)],
) -> Option<(&'static str, usize, Vec<usize>)> {
    kinds.iter().find_map(|&(prefix, n)| {
        let place = |at: usize| {
            let wanted = format!("{prefix}{}{}", at / n + 1, at % n + 1);
            names.iter().position(|name| name.eq_ignore_ascii_case(&wanted))
        };
        Some((prefix, n, (0..n * n).map(place).collect::<Option<_>>()?))
    })
}

/// PTC leaves the planes that it did not track at zero. In 5D the momentum's deviation is a parameter,
/// and the column of its partner is zero. No map has a row or a column of zeros, so the tracked block
/// is the map.
fn crop_untracked(array: &mut Array) {
    let n = array.shape[1];
    let is_zero = |at: usize| {
        (0..n).all(|j| array.real[at * n + j] == 0.0)
            || (0..n).all(|i| array.real[i * n + at] == 0.0)
    };
    let is_untracked = |plane: &usize| is_zero(2 * plane) || is_zero(2 * plane + 1);
    let kept = n - 2 * (1..n / 2).rev().take_while(is_untracked).count();
    if kept < n {
        array.real = (0..kept * kept).map(|at| array.real[at / kept * n + at % kept]).collect();
        array.shape = [1, kept, kept];
        array
            .notes
            .push(format!("read the {kept}×{kept} block, since the other planes were not tracked"));
    }
}

fn map(names: &[&str], rows: &[Line<'_>], source: Source<'_>) -> Parsed<Array> {
    let (map, beam) = (find_columns(names, &MAPS), find_columns(names, &BEAMS));
    let found = if source.query.reader.covariance { beam.or(map) } else { map.or(beam) };
    let Some((prefix, n, places)) = found else {
        // The table itself may be the matrix.
        let is_wanted = |array: &Array| {
            array.shape[1] == array.shape[2] || source.query.reader.expect != crate::Expect::Square
        };
        return source.read(source.lines).ok().filter(is_wanted).ok_or_else(|| {
            Fault::new("the TFS table has neither RE11 to RE66 nor R11 to R66; write it with `select, flag=twiss, column=name, s, re;` and `twiss, rmatrix`, or with `twiss, sectormap`")
        });
    };
    let name = names.iter().position(|name| name.eq_ignore_ascii_case("NAME"));
    let elements: Vec<&str> = rows
        .iter()
        .map(|row| name.and_then(|at| words(row.text).nth(at)).unwrap_or_default())
        .collect();
    let (at, note) = source.query.element(&elements, "row")?;
    let (line, cells) = (rows[at].number, words(rows[at].text).collect::<Vec<_>>());
    if cells.len() != names.len() {
        return Err(Fault::on_line(
            line,
            format!(
                "the row has {} entries; expected {}, one for each column",
                cells.len(),
                names.len()
            ),
        ));
    }
    let mut array = Array { shape: [1, n, n], is_interleaved: true, ..Array::default() };
    for place in places {
        let number = Cell::parse(cells[place], false).number(line, place + 1)?;
        array.push(number.value);
        array.digits = array.digits.max(number.digits);
    }
    if array.real.iter().all(|&entry| entry == 0.0) {
        return Err(Fault::on_line(
            line,
            format!(
                "the {prefix} columns are all zero; MAD-X fills them under `twiss{}`",
                if prefix == BEAM { "` with a `beam" } else { ", rmatrix" }
            ),
        ));
    }
    if prefix != BEAM {
        crop_untracked(&mut array);
    }
    let is_left_out = |name: &&str| {
        let digits =
            name.to_ascii_uppercase().strip_prefix(prefix).map(|digits| digits.as_bytes().to_vec());
        matches!(digits.as_deref(), Some(&[i @ b'1'..=b'6', j @ b'1'..=b'6']) if usize::from(i.max(j) - b'0') > n)
    };
    let left_out: Vec<&str> = names.iter().copied().filter(is_left_out).collect();
    if !left_out.is_empty() {
        array.notes.push(format!(
            "read the {n}×{n} block, and left out {}, since a larger map lacks columns",
            left_out.join(", ")
        ));
    }
    let caveat = if prefix == "R" && rows.len() > 1 {
        "; unless it was written with sectoracc, a row maps only from the row before"
    } else {
        ""
    };
    Ok(array.chosen(note.map(|note| note + caveat)))
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    let mut lines = lines(source.text, str::trim).filter(|line| !line.text.starts_with(['@', '#']));
    let header = lines.find(|line| line.text.starts_with('*') || line.starts_with_number())?;
    let names: Vec<&str> = header.text.strip_prefix('*')?.split_whitespace().collect();
    lines.next().filter(|formats| formats.text.starts_with('$'))?;
    Some(map(&names, &lines.collect::<Vec<_>>(), source))
}
