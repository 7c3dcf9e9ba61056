//! What separates the entries of a table.

use super::{Cell, Line};

/// Lines looked at to tell the separator. They are taken from the end, where no titles are.
const SAMPLE: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Separator {
    /// Each of these bytes ends an entry, so that an entry can be empty or quoted.
    Byte(u8),
    /// Any run of white space does.
    Space,
}

impl Separator {
    /// The separator under which the most of the text reads as numbers. A tie goes to the stricter.
    pub fn detect(lines: &[Line<'_>]) -> Self {
        let sample = &lines[lines.len().saturating_sub(SAMPLE)..];
        let score = |separator: &Self| {
            let rows: Vec<Vec<Cell>> =
                sample.iter().map(|line| separator.split(line.text)).collect();
            let tables = rows
                .iter()
                .filter(|row| row.iter().filter(|cell| **cell != Cell::Empty).count() > 1);
            let rows: Vec<_> = tables.filter(|row| row.iter().any(Cell::is_number)).collect();
            // Tabs that only align the columns come in uneven numbers.
            let uneven = rows.iter().any(|row| row.len() != rows[0].len());
            if *separator == Self::Byte(b'\t') && uneven {
                return 0;
            }
            // A first entry may be a label.
            rows.iter()
                .map(|row| {
                    if row[1..].iter().any(Cell::is_word) {
                        1
                    } else {
                        2 + SAMPLE * usize::from(!row[0].is_word())
                    }
                })
                .sum()
        };
        let candidates = [b';', b'\t', b'|', b','].map(Self::Byte).into_iter().chain([Self::Space]);
        let scored = candidates.rev().map(|separator| (score(&separator), separator));
        scored
            .filter(|(score, _)| *score > 0)
            .max_by_key(|(score, _)| *score)
            .map_or(Self::Space, |(_, best)| best)
    }

    /// The entries of a line, less the empty ones at its end.
    pub fn split(self, line: &str) -> Vec<Cell> {
        let line = line.trim_end_matches(|c: char| c.is_whitespace() || c == ';' || c == ',');
        let mut cells: Vec<Cell> = match self {
            Self::Space => line.split_whitespace().flat_map(unfuse).collect(),
            Self::Byte(separator) if line.contains('"') => {
                let mut reader = csv::ReaderBuilder::new()
                    .delimiter(separator)
                    .has_headers(false)
                    .from_reader(line.as_bytes());
                let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
                record.iter().map(|text| Cell::parse(text, true)).collect()
            }
            Self::Byte(separator) => {
                line.split(char::from(separator)).map(|text| Cell::parse(text, true)).collect()
            }
        };
        while cells.pop_if(|cell| *cell == Cell::Empty).is_some() {}
        cells
    }
}

/// Fortran's fixed formats leave no space before a minus: 1.5E+00-2.5E+00.
fn unfuse(word: &str) -> Vec<Cell> {
    let cell = Cell::parse(word, true);
    if cell.is_word() {
        let cuts = word
            .match_indices('-')
            .map(|(at, _)| at)
            .filter(|&at| word[..at].ends_with(|c: char| c.is_ascii_digit()));
        let bounds: Vec<usize> = [0].into_iter().chain(cuts).chain([word.len()]).collect();
        let pieces = bounds.windows(2).map(|ends| &word[ends[0]..ends[1]]);
        let cells: Vec<Cell> = pieces.clone().map(|piece| Cell::parse(piece, false)).collect();
        if cells.iter().all(Cell::is_number) && pieces.into_iter().all(|piece| piece.contains('.'))
        {
            return cells;
        }
    }
    vec![cell]
}
