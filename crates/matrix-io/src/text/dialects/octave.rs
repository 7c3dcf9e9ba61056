//! Octave's `save -text`: each variable has keys in comments, and then its numbers.

use super::pairs;
use crate::array::Array;
use crate::assemble::{Listed, index, paged_shape};
use crate::choose::Variable;
use crate::error::{Fault, Parsed, quote};
use crate::text::{Line, Source, lines, rewritten, table};
use crate::{Expect, Reader};

/// A variable.
#[derive(Default)]
struct Saved<'a> {
    line: usize,
    keys: Vec<(&'a str, &'a str)>,
    data: Vec<Line<'a>>,
}

fn key(text: &str) -> Option<(&str, &str)> {
    let (key, value) = text.trim_start().strip_prefix(['#', '%'])?.split_once(':')?;
    Some((key.trim(), value.trim()))
}

impl Saved<'_> {
    fn get(&self, key: &str) -> &str {
        self.keys.iter().find(|(name, _)| *name == key).map_or("", |(_, value)| value)
    }

    fn is(&self, kind: &str) -> bool {
        self.get("type").split(' ').any(|word| word == kind)
    }

    /// With `ndims`, the sizes have a line of their own, and the numbers come by columns.
    fn has_list(&self) -> bool {
        !self.get("ndims").is_empty()
    }

    fn sizes(&self) -> Result<Vec<usize>, String> {
        let words = match self.data.first() {
            _ if !self.is("matrix") => return Err(format!("of type {}", quote(self.get("type")))),
            Some(line) if self.has_list() => line.text.split_whitespace().collect(),
            _ if self.is("permutation") => vec![self.get("size"); 2],
            _ => vec![self.get("rows"), self.get("columns")],
        };
        words
            .into_iter()
            .map(|word| word.parse().map_err(|_| "without a size".to_owned()))
            .collect()
    }

    fn read(&self, reader: &Reader) -> Parsed<Array> {
        let shape @ [_, rows, columns] = paged_shape(&self.sizes().unwrap_or_default())?;
        // The lines, and the numbers on each.
        let wanted = match () {
            () if self.is("sparse") => [self.get("nnz").parse().unwrap_or(usize::MAX), 3],
            () if self.is("diagonal") || self.is("permutation") => [rows.min(columns), 1],
            () => {
                reader.check_size(shape)?;
                let found = rewritten(
                    &self.data[usize::from(self.has_list())..],
                    pairs::joined,
                    table::bare,
                )?;
                return if self.has_list() {
                    found.by_columns(shape)
                } else {
                    require(found, [rows, columns])
                };
            }
        };
        let mut matrix = Listed::new(reader, [rows, columns], wanted[0], !self.is("complex"))?;
        let found = require(rewritten(&self.data, pairs::joined, table::bare)?, wanted)?;
        let place = |at: usize| index(found.real[at] - 1.0);
        for (at, line) in self.data.iter().enumerate().take(wanted[0]) {
            let (place, value) = match self.get("orient") {
                _ if self.is("sparse") => {
                    ((place(3 * at), place(3 * at + 1)), found.at(3 * at + 2))
                }
                _ if self.is("diagonal") => ((at, at), found.at(at)),
                "r" => ((at, place(at)), 1.0.into()),
                _ => ((place(at), at), 1.0.into()),
            };
            matrix
                .add(place, value, found.digits)
                .map_err(|fault| fault.or_on_line(line.number))?;
        }
        Ok(matrix.finish())
    }
}

fn require(found: Array, [lines, width]: [usize; 2]) -> Parsed<Array> {
    match found.shape {
        [_, rows, columns] if rows == lines && (columns == width || rows == 0) => Ok(found),
        [_, rows, columns] => Err(Fault::new(format!(
            "the variable has {rows} lines of {columns} numbers; expected {lines} of {width}, as its header says"
        ))),
    }
}

fn choose(all: &[Saved<'_>], source: Source<'_>) -> Parsed<Array> {
    let (query, reader) = (source.query, source.query.reader);
    let variables: Vec<_> = all
        .iter()
        .map(|saved| Variable { name: saved.get("name").to_owned(), sizes: saved.sizes() })
        .collect();
    let read = |saved: &Saved<'_>| saved.read(reader).map_err(|fault| fault.or_on_line(saved.line));
    // Matrices of one size stand one below the other, which is a stack.
    if let (Expect::Stack, None, Ok(&[rows, columns])) =
        (reader.expect, query.name, variables[0].sizes.as_deref())
        && all.len() > 1
        && variables.iter().all(|variable| variable.sizes == variables[0].sizes)
    {
        let mut stack = Array { shape: [all.len(), rows, columns], ..Array::default() };
        reader.check_size(stack.shape)?;
        all.iter().try_for_each(|saved| read(saved).map(|matrix| stack.append(matrix)))?;
        return Ok(stack);
    }
    let (at, note) = query.variable(&variables)?;
    Ok(read(&all[at])?.chosen(note))
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    let mut all: Vec<Saved<'_>> = Vec::new();
    for line in lines(source.text, |line| line) {
        match (key(line.text), all.last_mut()) {
            (Some(name @ ("name", _)), _) => {
                all.push(Saved { line: line.number, keys: vec![name], ..Saved::default() })
            }
            (Some(key), Some(saved)) => saved.keys.push(key),
            (None, _) if line.text.trim_start().starts_with(['#', '%']) => {}
            (None, Some(saved)) => saved.data.push(line),
            (None, None) if line.starts_with_number() => return None,
            _ => {}
        }
    }
    // Others write a name and a type in comments too, but no size in these keys.
    all.iter().any(|saved| saved.sizes().is_ok()).then(|| choose(&all, source))
}
