//! MATLAB's MAT-files of level 5, which are what `-v6` and `-v7` write. Variables are listed from
//! their headers, and only the chosen one is inflated, once its size has been checked.

mod element;
mod write;

use std::io::Read;

pub(crate) use write::write;

use crate::Reader;
use crate::array::Array;
use crate::assemble::{Listed, compressed, index, paged_shape};
use crate::choose::{Query, Variable};
use crate::error::{Fault, Parsed};
use element::{COMPRESSED, Elements, MATRIX, damaged};

/// The bytes of text, version and byte order before the first variable.
const HEADER: usize = 128;
/// Names and lists of sizes are far shorter than this.
const LONGEST_FIELD: usize = 1024;
/// The classes of arrays, and the flags beside them.
const SPARSE: usize = 5;
const DOUBLE: usize = 6;
const OPAQUE: usize = 17;
const LOGICAL: usize = 0x200;
const COMPLEX: usize = 0x800;

/// Whether the header is that of level 5, and if so whether the file is big-endian.
fn byte_order(bytes: &[u8]) -> Option<bool> {
    match bytes.get(HEADER - 4..HEADER)? {
        b"\x00\x01IM" => Some(false),
        b"\x01\x00MI" => Some(true),
        _ => None,
    }
}

pub(crate) fn is_mat(bytes: &[u8]) -> bool {
    bytes.starts_with(b"MATLAB 5.0 MAT")
        || (byte_order(bytes).is_some() && !bytes[..4].contains(&0))
}

/// A variable whose header has been read, and whose numbers come next.
struct Opened<'a> {
    elements: Elements<Box<dyn Read + 'a>>,
    flags: usize,
    variable: Variable,
}

/// Opens an element of the file, which starts with its tag.
fn open(element: &[u8], is_big_endian: bool) -> Parsed<Opened<'_>> {
    let source: Box<dyn Read> = match Elements::new(element, is_big_endian).tag()?.0 {
        COMPRESSED => Box::new(flate2::bufread::ZlibDecoder::new(&element[8..])),
        _ => Box::new(element),
    };
    let mut elements = Elements::new(source, is_big_endian);
    if elements.tag()?.0 != MATRIX {
        return Err(damaged("an element is no variable"));
    }
    let flags = elements.numbers(2)?.first().map_or(0, |&flags| index(flags));
    let class = flags & 0xFF;
    let sizes = if class == OPAQUE { Vec::new() } else { elements.numbers(LONGEST_FIELD)? };
    let name: Vec<u8> =
        elements.numbers(LONGEST_FIELD)?.into_iter().map(|byte| byte as i16 as u8).collect();
    let sizes = match class {
        SPARSE..=15 => Ok(sizes.into_iter().map(index).collect()),
        1 => Err("a cell array".to_owned()),
        2 => Err("a struct, whose fields `save -struct` writes as variables".to_owned()),
        4 => Err("text".to_owned()),
        _ => Err("an object".to_owned()),
    };
    Ok(Opened {
        elements,
        flags,
        variable: Variable { name: String::from_utf8_lossy(&name).into_owned(), sizes },
    })
}

impl Opened<'_> {
    /// The real and the imaginary parts, of at most this many entries.
    fn values(&mut self, most: usize) -> Parsed<Array> {
        let real = self.elements.numbers(most)?;
        let imaginary =
            if self.flags & COMPLEX == 0 { Vec::new() } else { self.elements.numbers(most)? };
        if self.flags & COMPLEX != 0 && imaginary.len() != real.len() {
            return Err(damaged("the real and the imaginary parts differ in number"));
        }
        Ok(Array { real, imaginary, ..Array::default() })
    }

    fn sparse(&mut self, [_, rows, columns]: [usize; 3], reader: &Reader) -> Parsed<Array> {
        let tag = self.elements.tag()?;
        let room = element::count(tag)?;
        let mut matrix = Listed::new(reader, [rows, columns], room, self.flags & COMPLEX == 0)?;
        let inner = self.elements.numbers_of(tag)?;
        let starts = self.elements.numbers(columns + 1)?;
        if starts.len() != columns + 1 {
            return Err(damaged("columns are missing"));
        }
        let places = compressed(&starts, &inner)?;
        let values = match self.flags & LOGICAL {
            0 => self.values(room)?,
            _ => Array { real: self.elements.truths(places.len(), room)?, ..Array::default() },
        };
        if values.real.len() < places.len() {
            return Err(damaged("entries are missing"));
        }
        places
            .into_iter()
            .enumerate()
            .try_for_each(|(at, (j, i))| matrix.add((i, j), values.at(at), 0))?;
        Ok(matrix.finish())
    }
}

pub(crate) fn parse(bytes: &[u8], query: Query<'_>) -> Parsed<Array> {
    let is_big_endian = byte_order(bytes).ok_or_else(|| damaged("its header is incomplete"))?;
    let (mut rest, mut elements, mut variables) = (&bytes[HEADER..], Vec::new(), Vec::new());
    while !rest.is_empty() {
        let (_, len, _) = Elements::new(rest, is_big_endian).tag()?;
        let (element, after) = rest
            .split_at_checked(len.saturating_add(8))
            .ok_or_else(|| Fault::new("the MAT-file is truncated"))?;
        // The data of MATLAB's objects is in a variable without a name.
        let variable = (len > 0).then(|| open(element, is_big_endian)).transpose()?;
        if let Some(Opened { variable, .. }) =
            variable.filter(|opened| !opened.variable.name.is_empty())
        {
            elements.push(element);
            variables.push(variable);
        }
        rest = after;
    }
    let (at, note) = query.variable(&variables)?;
    let mut opened = open(elements[at], is_big_endian)?;
    let shape = paged_shape(variables[at].sizes.as_deref().unwrap_or_default())?;
    let array = if opened.flags & 0xFF == SPARSE {
        opened.sparse(shape, query.reader)?
    } else {
        query.reader.check_size(shape)?;
        opened.values(shape.iter().product())?.by_columns(shape)?
    };
    opened.elements.finish()?;
    Ok(array.chosen(note))
}
