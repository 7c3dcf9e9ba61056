//! The data elements of a MAT-file: a tag with a type and a length, and then that many bytes.

use std::fmt::Display;
use std::io::{self, Read};

use crate::error::{Fault, Parsed};

pub(super) const INT8: u32 = 1;
pub(super) const INT32: u32 = 5;
pub(super) const UINT32: u32 = 6;
pub(super) const FLOAT64: u32 = 9;
pub(super) const MATRIX: u32 = 14;
pub(super) const COMPRESSED: u32 = 15;

/// A type, a length in bytes, and the contents where they are short enough to stand in the tag.
pub(super) type Tag = (u32, usize, Option<[u8; 4]>);
/// The bytes of a number, and its value from those as an unsigned integer.
type Layout = (usize, fn(u64) -> f64);

pub(super) fn damaged(what: impl Display) -> Fault {
    Fault::new(format!("the MAT-file is damaged or truncated: {what}"))
}

/// MATLAB stores an array in the smallest type that holds its values, whatever its class.
fn layout(kind: u32) -> Parsed<Layout> {
    Ok(match kind {
        INT8 => (1, |bits| (bits as i8).into()),
        2 | 16 => (1, |bits| bits as f64),
        3 => (2, |bits| (bits as i16).into()),
        4 => (2, |bits| bits as f64),
        INT32 => (4, |bits| (bits as i32).into()),
        UINT32 => (4, |bits| bits as f64),
        7 => (4, |bits| f32::from_bits(bits as u32).into()),
        FLOAT64 => (8, f64::from_bits),
        12 => (8, |bits| bits as i64 as f64),
        13 => (8, |bits| bits as f64),
        _ => return Err(damaged(format!("numbers have the unknown type {kind}"))),
    })
}

/// The numbers that follow a tag.
pub(super) fn count((kind, len, _): Tag) -> Parsed<usize> {
    Ok(len / layout(kind)?.0)
}

pub(super) struct Elements<R> {
    source: R,
    is_big_endian: bool,
}

impl<R: Read> Elements<R> {
    pub fn new(source: R, is_big_endian: bool) -> Self {
        Self { source, is_big_endian }
    }

    fn unsigned(&self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.is_big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rev().fold(0, append)
        }
    }

    pub fn tag(&mut self) -> Parsed<Tag> {
        let mut words = [[0; 4]; 2];
        self.source.read_exact(words.as_flattened_mut()).map_err(damaged)?;
        Ok(match self.unsigned(&words[0]) as u32 {
            kind @ ..=0xFFFF => (kind, self.unsigned(&words[1]) as usize, None),
            both => (both & 0xFFFF, (both >> 16).min(4) as usize, Some(words[1])),
        })
    }

    /// The next element, which is refused unread if it has more numbers than these.
    pub fn numbers(&mut self, most: usize) -> Parsed<Vec<f64>> {
        let tag = self.tag()?;
        if count(tag)? > most {
            return Err(damaged("an element is longer than its variable allows"));
        }
        self.numbers_of(tag)
    }

    /// The entries of a logical sparse matrix, as 0 and 1. MATLAB stores each in one byte under the
    /// tag of a double, so the element's length tells their width.
    pub fn truths(&mut self, needed: usize, most: usize) -> Parsed<Vec<f64>> {
        const UINT8: u32 = 2;
        let tag @ (_, len, short) = self.tag()?;
        if count(tag)? > most {
            return Err(damaged("an element is longer than its variable allows"));
        }
        let tag = if count(tag)? < needed || len == most { (UINT8 as _, len, short) } else { tag };
        Ok(self.numbers_of(tag)?.into_iter().map(|value| f64::from(value != 0.0)).collect())
    }

    pub fn numbers_of(&mut self, (kind, len, short): Tag) -> Parsed<Vec<f64>> {
        let ((width, value), mut bytes) = (layout(kind)?, short.map_or(Vec::new(), Vec::from));
        if short.is_none() {
            let padded = len.next_multiple_of(8) as u64;
            self.source.by_ref().take(padded).read_to_end(&mut bytes).map_err(damaged)?;
        }
        let bytes = bytes.get(..len).ok_or_else(|| damaged("an element ends early"))?;
        Ok(bytes.chunks_exact(width).map(|bytes| value(self.unsigned(bytes))).collect())
    }

    /// Reads to the end, where a compressed variable has its checksum.
    pub fn finish(self) -> Parsed<()> {
        match io::copy(&mut self.source.take(8), &mut io::sink()).map_err(damaged)? {
            ..8 => Ok(()),
            _ => Err(damaged("a variable goes on after its numbers")),
        }
    }
}
