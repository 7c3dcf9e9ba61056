//! The checkpoint format: named entries, with a version and a checksum.
//!
//! A file is the magic line, the format as a u64, the entries, and a CRC-32 of all that. An entry
//! is its name and its contents, each as a u64 length and that many bytes. Numbers are
//! little-endian, and state is stored as f64, so that a resumed run is exact.

use std::collections::HashMap;
use std::io::{self, Write};

use faer::Mat;

const MAGIC: &[u8] = b"symparam checkpoint\n";
/// Format 2 has the solver's geometry for any k. Format 1 has the same entries for all else.
const FORMAT: u64 = 2;
/// Numbers converted to bytes at a time.
const CHUNK: usize = 4096;

enum Mode<'a> {
    Save { sink: &'a mut dyn Write, checksum: crc32fast::Hasher },
    Load(HashMap<&'a [u8], &'a [u8]>),
}

/// Saves or loads state. A type lists its fields once, in an `exchange` method that serves both
/// ways. The first fault is kept for [`Self::finish`].
pub struct Archive<'a> {
    mode: Mode<'a>,
    fault: Option<io::Error>,
    format: u64,
}

fn damaged(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("the checkpoint is damaged: {what}"))
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    Some(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))
}

fn take_field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = take_number(bytes)?.try_into().ok()?;
    bytes.split_off(..len)
}

impl<'a> Archive<'a> {
    pub fn saving(sink: &'a mut dyn Write) -> Self {
        let mut archive = Self {
            mode: Mode::Save { sink, checksum: crc32fast::Hasher::new() },
            fault: None,
            format: FORMAT,
        };
        archive.write(MAGIC);
        archive.write(&FORMAT.to_le_bytes());
        archive
    }

    pub fn loading(file: &'a [u8]) -> io::Result<Self> {
        let (body, checksum) = file.split_last_chunk().ok_or_else(|| damaged("it is empty"))?;
        let mut rest =
            body.strip_prefix(MAGIC).ok_or_else(|| damaged("it does not start as one"))?;
        if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
            return Err(damaged("it is cut short or altered, and its checksum does not match"));
        }
        let format = take_number(&mut rest).ok_or_else(|| damaged("it has no format"))?;
        if !(1..=FORMAT).contains(&format) {
            let problem = format!(
                "it has format {format}, and this version of symparam reads formats up to {FORMAT}"
            );
            return Err(io::Error::other(problem));
        }
        let mut entries = HashMap::new();
        while !rest.is_empty() {
            let entry = take_field(&mut rest).zip(take_field(&mut rest));
            entries.extend([entry.ok_or_else(|| damaged("an entry is cut short"))?]);
        }
        Ok(Self { mode: Mode::Load(entries), fault: None, format })
    }

    pub fn is_loading(&self) -> bool {
        matches!(self.mode, Mode::Load(_))
    }

    pub fn is_first_format(&self) -> bool {
        self.format == 1
    }

    pub fn finish(mut self) -> io::Result<()> {
        if let Mode::Save { checksum, .. } = &self.mode {
            self.write(&checksum.clone().finalize().to_le_bytes());
        }
        self.fault.map_or(Ok(()), Err)
    }

    /// Records that the entry `name` is wrong unless `holds`.
    pub fn require(&mut self, name: &str, holds: bool) {
        if !holds {
            self.fault
                .get_or_insert_with(|| damaged(&format!("`{name}` is missing or does not fit")));
        }
    }

    fn write(&mut self, bytes: &[u8]) {
        if let (Mode::Save { sink, checksum }, None) = (&mut self.mode, &self.fault) {
            checksum.update(bytes);
            self.fault = sink.write_all(bytes).err();
        }
    }

    /// Starts an entry of this length when saving; finds the entry when loading.
    fn entry(&mut self, name: &str, len: usize) -> Option<&'a [u8]> {
        if let Mode::Load(entries) = &self.mode {
            let found = entries.get(name.as_bytes()).copied();
            self.require(name, found.is_some());
            return found;
        }
        self.write(&(name.len() as u64).to_le_bytes());
        self.write(name.as_bytes());
        self.write(&(len as u64).to_le_bytes());
        None
    }

    pub fn text(&mut self, name: &str, text: &mut String) {
        match self.entry(name, text.len()) {
            Some(bytes) => *text = String::from_utf8_lossy(bytes).into_owned(),
            None => self.write(text.as_bytes()),
        }
    }

    /// Numbers of any count.
    pub fn vector(&mut self, name: &str, values: &mut Vec<f64>) {
        match self.entry(name, 8 * values.len()) {
            Some(bytes) => {
                *values = bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect()
            }
            None => values.chunks(CHUNK).for_each(|chunk| {
                self.write(
                    &chunk.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>(),
                );
            }),
        }
    }

    /// As many numbers as `values` has.
    pub fn fixed(&mut self, name: &str, values: &mut Vec<f64>) {
        let len = values.len();
        self.vector(name, values);
        self.require(name, values.len() == len);
        values.resize(len, 0.0);
    }

    pub fn matrix(&mut self, name: &str, matrix: &mut Mat<f64>) {
        let (rows, columns) = matrix.shape();
        let mut values = (0..columns).flat_map(|j| matrix.col_as_slice(j)).copied().collect();
        self.fixed(name, &mut values);
        matrix.copy_from(faer::MatRef::from_column_major_slice(&values, rows, columns));
    }

    /// A matrix of this many rows and any number of columns; an empty one has neither.
    pub fn columns(&mut self, name: &str, matrix: &mut Mat<f64>, rows: usize) {
        let mut values =
            (0..matrix.ncols()).flat_map(|j| matrix.col_as_slice(j)).copied().collect();
        self.vector(name, &mut values);
        self.require(name, values.len().is_multiple_of(rows));
        if self.is_loading() {
            let columns = values.len() / rows;
            *matrix = Mat::from_fn(if columns == 0 { 0 } else { rows }, columns, |i, j| {
                values[j * rows + i]
            });
        }
    }

    pub fn number(&mut self, name: &str, value: &mut f64) {
        let mut values = vec![*value];
        self.fixed(name, &mut values);
        *value = values[0];
    }

    pub fn count(&mut self, name: &str, count: &mut usize) {
        let mut value = *count as f64;
        self.number(name, &mut value);
        *count = value as usize;
    }

    /// One of these values, by its place among them.
    pub fn choice<T: Copy + PartialEq>(&mut self, name: &str, value: &mut T, all: &[T]) {
        let mut index = all.iter().position(|other| other == value).unwrap_or(all.len());
        self.count(name, &mut index);
        self.require(name, index < all.len());
        *value = all.get(index).copied().unwrap_or(*value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn round(archive: &mut Archive<'_>, text: &mut String, values: &mut Vec<f64>) {
        archive.text("text", text);
        archive.fixed("values", values);
    }

    #[test]
    fn state_returns_exactly_and_any_damage_is_noticed() {
        let (mut file, mut values) = (Vec::new(), vec![0.1, f64::INFINITY, -0.0]);
        let mut archive = Archive::saving(&mut file);
        round(&mut archive, &mut "é".to_owned(), &mut values);
        archive.finish().unwrap();

        let (mut text, mut read) = (String::new(), vec![0.0; 3]);
        let mut archive = Archive::loading(&file).unwrap();
        round(&mut archive, &mut text, &mut read);
        archive.finish().unwrap();
        assert_eq!((text.as_str(), &read), ("é", &values));

        let mut archive = Archive::loading(&file).unwrap();
        round(&mut archive, &mut text, &mut vec![0.0; 2]);
        assert!(archive.finish().is_err());
        for at in 0..file.len() {
            let mut flipped = file.clone();
            flipped[at] ^= 1;
            assert!(Archive::loading(&flipped).is_err() && Archive::loading(&file[..at]).is_err());
        }
    }

    #[test]
    fn a_full_sink_is_an_error() {
        let mut sink = &mut [0u8; 40][..];
        let mut archive = Archive::saving(&mut sink);
        round(&mut archive, &mut String::new(), &mut vec![1.0; 9]);
        assert_eq!(archive.finish().unwrap_err().kind(), io::ErrorKind::WriteZero);
    }
}
