//! NumPy's .npz, a zip archive of .npy files, and SciPy's sparse matrices in one. Arrays are listed
//! from their headers, and none is inflated before its size has been checked.

use std::collections::HashSet;
use std::io::{self, Cursor, Read, Write};

use zip::ZipArchive;

use crate::Reader;
use crate::array::Array;
use crate::assemble::{Listed, compressed, index};
use crate::choose::{Query, Variable};
use crate::error::{Fault, Parsed, quote};
use crate::npy::{self, Header};

pub(crate) fn is_zip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06")
}

fn damaged(what: impl std::fmt::Display) -> Fault {
    Fault::new(format!("the .npz archive is damaged: {what}"))
}

struct Archive<'a>(ZipArchive<Cursor<&'a [u8]>>);

impl Archive<'_> {
    /// At most this many bytes of an array's file.
    fn bytes(&mut self, name: &str, most: u64) -> Parsed<Vec<u8>> {
        let file = self
            .0
            .by_name(&format!("{name}.npy"))
            .map_err(|error| damaged(format!("{}: {error}", quote(name))))?;
        let mut bytes = Vec::new();
        file.take(most).read_to_end(&mut bytes).map_err(damaged)?;
        Ok(bytes)
    }

    fn header(&mut self, name: &str) -> Parsed<Header> {
        Header::parse(&self.bytes(name, npy::HEAD)?)
    }

    /// Its numbers in C's order, if there are at most this many.
    fn numbers(&mut self, name: &str, most: usize) -> Parsed<Array> {
        let header = self.header(name)?;
        if header.len() > most {
            return Err(damaged(format!("{} is longer than the matrix allows", quote(name))));
        }
        self.numbers_under(name, header)
    }

    /// Those that this header describes. Reading a byte beyond them has the checksum tested.
    fn numbers_under(&mut self, name: &str, header: Header) -> Parsed<Array> {
        let bytes = self.bytes(name, header.file_len()?.saturating_add(1))?;
        header.numbers(&bytes)
    }

    /// The three letters of SciPy's format, which are stored as bytes or as UTF-32.
    fn format(&mut self) -> Parsed<String> {
        let bytes = self.bytes("format", npy::HEAD)?;
        let letters = bytes.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
        Ok(letters
            .iter()
            .filter(|byte| byte.is_ascii_lowercase())
            .map(|&byte| char::from(byte))
            .collect())
    }

    /// What `scipy.sparse.save_npz` writes.
    fn sparse(&mut self, reader: &Reader) -> Parsed<Array> {
        let (format, shape, header) =
            (self.format()?, self.numbers("shape", 32)?.real, self.header("data")?);
        let &[rows, columns] = &shape[..] else {
            return Err(Fault::new(format!(
                "the sparse array has {} dimensions; expected a matrix",
                shape.len()
            )));
        };
        let (rows, columns, count) = (index(rows), index(columns), header.len());
        let mut matrix = Listed::new(reader, [rows, columns], count, !header.is_complex())?;
        let data = self.numbers("data", count)?;
        let mut indices =
            |name: &str, most: usize| self.numbers(name, most).map(|array| array.real);
        let mut runs =
            |outer: usize| compressed(&indices("indptr", outer + 1)?, &indices("indices", count)?);
        let places: Vec<Option<(usize, usize)>> = match (format.as_str(), header.sizes()) {
            ("csr", [_]) => runs(rows)?.into_iter().map(Some).collect(),
            ("csc", [_]) => runs(columns)?.into_iter().map(|(j, i)| Some((i, j))).collect(),
            ("bsr", &[blocks, height, width]) => {
                let corners = runs(rows)?;
                let place = |at: usize| {
                    let (i, j) = corners[at / (height * width)];
                    Some((
                        i.saturating_mul(height).saturating_add(at / width % height),
                        j.saturating_mul(width).saturating_add(at % width),
                    ))
                };
                (0..if corners.len() == blocks { count } else { 0 }).map(place).collect()
            }
            ("coo", [_]) => {
                let (rows, columns) = (indices("row", count)?, indices("col", count)?);
                rows.into_iter().zip(columns).map(|(i, j)| Some((index(i), index(j)))).collect()
            }
            // Each diagonal is stored by its columns, with padding where it is outside the matrix.
            ("dia", &[diagonals, width]) => {
                let offsets = indices("offsets", diagonals.min(count))?;
                let place = |offset: f64, j: usize| {
                    Some((index(j as f64 - offset), j)).filter(|&(i, j)| i < rows && j < columns)
                };
                offsets
                    .into_iter()
                    .flat_map(|offset| (0..width).map(move |j| place(offset, j)))
                    .collect()
            }
            _ => {
                return Err(damaged(format!(
                    "found the sparse format {}; expected csr, csc, coo, bsr or dia",
                    quote(&format)
                )));
            }
        };
        if places.len() != count {
            return Err(damaged("the indices and the entries differ in number"));
        }
        // Repeated numbers add up, but a boolean that is true twice is true.
        let mut truths = HashSet::new();
        for (at, place) in places.into_iter().enumerate() {
            let place = place.filter(|&place| {
                !header.is_boolean() || (data.real[at] != 0.0 && truths.insert(place))
            });
            place.map_or(Ok(()), |place| matrix.add(place, data.at(at), 0))?;
        }
        Ok(matrix.finish())
    }
}

pub(crate) fn parse(bytes: &[u8], query: Query<'_>) -> Parsed<Array> {
    let foreign = || {
        Fault::new(
            "the file is a zip archive, but no whole .npz; from a workbook or from torch.save, save the matrix as CSV or .npy",
        )
    };
    let mut archive = Archive(ZipArchive::new(Cursor::new(bytes)).map_err(|_| foreign())?);
    let names: Vec<String> = archive
        .0
        .file_names()
        .filter_map(|name| Some(name.ok()?.strip_suffix(".npy")?.to_owned()))
        .collect();
    if names.is_empty() {
        return Err(foreign());
    }
    if ["format", "shape", "data"].iter().all(|part| names.iter().any(|name| name == part))
        && query.name.is_none()
    {
        return archive.sparse(query.reader);
    }
    let mut variables = Vec::new();
    for name in names {
        let header = Header::parse(&archive.bytes(&name, npy::HEAD)?)
            .ok()
            .filter(|header| header.file_len().is_ok());
        variables.push(Variable {
            name,
            sizes: header
                .map(|header| header.sizes().to_vec())
                .ok_or_else(|| "not numbers".to_owned()),
        });
    }
    let (at, note) = query.variable(&variables)?;
    let (name, header) = (&variables[at].name, archive.header(&variables[at].name)?);
    Ok(Array { shape: header.shape(query.reader)?, ..archive.numbers_under(name, header)? }
        .chosen(note))
}

/// An uncompressed archive of one array, whose .npy file `fill` writes.
pub(crate) fn write(
    out: &mut dyn Write,
    name: &str,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let options = zip::write::SimpleFileOptions::default()
        .compression_method(zip::CompressionMethod::Stored)
        .large_file(true);
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file(format!("{name}.npy"), options)?;
    let mut buffered = io::BufWriter::new(&mut archive);
    fill(&mut buffered).and_then(|()| buffered.flush())?;
    drop(buffered);
    out.write_all(archive.finish()?.get_ref())
}
