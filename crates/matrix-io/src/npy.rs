//! NumPy's .npy, through npyz.

use faer::{c32, c64};
use npyz::{DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar};

use crate::array::Array;
use crate::assemble::from_fortran_order;
use crate::error::{Fault, Parsed};
use crate::{Reader, hint};

const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself refuses longer headers.
const LONGEST_HEADER: usize = 10_000;
/// The bytes that hold any header.
pub(crate) const HEAD: u64 = LONGEST_HEADER as u64 + 12;

pub(crate) fn is_npy(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC)
}

fn malformed(what: impl std::fmt::Display) -> Fault {
    Fault::new(format!("the .npy header {what}"))
}

/// The header alone, with Python 2's `4L` as `4 `. npyz allocates what a header claims, and its parser
/// recurses, so this lets through only what the header of a plain array can have.
fn screen(bytes: &[u8]) -> Parsed<Vec<u8>> {
    let (len, rest) = match bytes.strip_prefix(MAGIC).unwrap_or_default() {
        [1, _, a, b, rest @ ..] => (usize::from(u16::from_le_bytes([*a, *b])), rest),
        [2 | 3, _, a, b, c, d, rest @ ..] => (u32::from_le_bytes([*a, *b, *c, *d]) as usize, rest),
        _ => return Err(malformed("is truncated, or of an unknown version")),
    };
    if len > LONGEST_HEADER {
        return Err(malformed(format!("claims {len} bytes; expected at most {LONGEST_HEADER}")));
    }
    let start = bytes.len() - rest.len();
    let mut header = bytes.get(..start + len).ok_or_else(|| malformed("is truncated"))?.to_vec();
    let text = &mut header[start..];
    for at in 1..len {
        if text[at] == b'L' && text[at - 1].is_ascii_digit() {
            text[at] = b' ';
        }
    }
    let unquoted: Vec<u8> =
        text.split(|byte| b"'\"".contains(byte)).step_by(2).flatten().copied().collect();
    let plain = |byte: &u8| byte.is_ascii_digit() || b"{}(),: \nTrueFals".contains(byte);
    let brackets = text.iter().filter(|byte| b"{([".contains(byte)).count();
    if brackets > 2 || text.contains(&b'\\') || !unquoted.iter().all(plain) {
        return Err(malformed(
            "is damaged or describes records; expected a plain array of numbers",
        ));
    }
    let sizes = unquoted.split(|byte| !byte.is_ascii_digit()).filter(|digits| !digits.is_empty());
    let sizes =
        sizes.map(|digits| String::from_utf8_lossy(digits).parse().unwrap_or(usize::MAX).max(1));
    if sizes.fold(1, usize::saturating_mul) > usize::MAX >> 5 {
        return Err(Fault::new("the array is too large for any limit that --max-d could set"));
    }
    Ok(header)
}

/// The count, the rows and the columns of an array of these sizes, if the reader takes them.
pub(crate) fn shape(sizes: &[usize], reader: &Reader) -> Parsed<[usize; 3]> {
    let shape = match *sizes {
        _ if sizes.contains(&0) => {
            return Err(Fault::new("the array is empty; expected a matrix"));
        }
        [rows, columns] => [1, rows, columns],
        [count, rows, columns] => [count, rows, columns],
        _ => {
            return Err(Fault::new(format!(
                "the array has the shape {sizes:?}; expected a matrix{}",
                hint::flat(sizes.iter().product())
            )));
        }
    };
    reader.check_room(shape).map(|()| shape)
}

/// Reads the entries of one type.
type Entries = fn(NpyFile<&[u8]>) -> Parsed<Array>;

/// What the header of a .npy file says.
pub(crate) struct Header {
    inner: NpyHeader,
    sizes: Vec<usize>,
    /// Its own bytes.
    offset: usize,
}

impl Header {
    /// From the first [`HEAD`] bytes of a file, or more.
    pub fn parse(bytes: &[u8]) -> Parsed<Self> {
        let text = screen(bytes)?;
        let inner = NpyHeader::from_reader(&text[..]).map_err(|_| malformed("is damaged"))?;
        let sizes = inner.shape().iter().map(|&size| size as usize).collect();
        Ok(Self { inner, sizes, offset: text.len() })
    }

    pub fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.sizes.iter().product()
    }

    pub fn is_complex(&self) -> bool {
        matches!(self.inner.dtype(), DType::Plain(kind) if kind.type_char() == TypeChar::Complex)
    }

    pub fn is_boolean(&self) -> bool {
        matches!(self.inner.dtype(), DType::Plain(kind) if kind.type_char() == TypeChar::Bool)
    }

    pub fn shape(&self, reader: &Reader) -> Parsed<[usize; 3]> {
        shape(&self.sizes, reader)
    }

    /// The bytes of an entry, and the way to read them.
    fn kind(&self) -> Parsed<(u64, Entries)> {
        let unsupported = Fault::new(format!(
            "the array has the type {}; expected f16, f32, f64, integers or complex numbers",
            self.inner.dtype().descr()
        ));
        let DType::Plain(kind) = self.inner.dtype() else { return Err(unsupported) };
        let read: Entries = match (kind.type_char(), kind.size_field()) {
            (TypeChar::Float, 8) => |file| entries(file, |x: f64| x.into()),
            (TypeChar::Float, 4) => |file| entries(file, |x: f32| f64::from(x).into()),
            (TypeChar::Float, 2) => |file| entries(file, |x: npyz::half::f16| x.to_f64().into()),
            (TypeChar::Complex, 16) => |file| entries(file, |z: c64| z),
            (TypeChar::Complex, 8) => {
                |file| entries(file, |z: c32| c64::new(z.re.into(), z.im.into()))
            }
            (TypeChar::Int, 8) => |file| entries(file, |x: i64| (x as f64).into()),
            (TypeChar::Int, 4) => |file| entries(file, |x: i32| f64::from(x).into()),
            (TypeChar::Int, 2) => |file| entries(file, |x: i16| f64::from(x).into()),
            (TypeChar::Int, 1) => |file| entries(file, |x: i8| f64::from(x).into()),
            (TypeChar::Uint, 8) => |file| entries(file, |x: u64| (x as f64).into()),
            (TypeChar::Uint, 4) => |file| entries(file, |x: u32| f64::from(x).into()),
            (TypeChar::Uint, 2) => |file| entries(file, |x: u16| f64::from(x).into()),
            (TypeChar::Uint, 1) => |file| entries(file, |x: u8| f64::from(x).into()),
            (TypeChar::Bool, 1) => |file| entries(file, |x: bool| f64::from(x).into()),
            _ => return Err(unsupported),
        };
        Ok((kind.size_field(), read))
    }

    /// The bytes of the whole file, if it holds numbers.
    pub fn file_len(&self) -> Parsed<u64> {
        Ok(self.offset as u64 + self.len() as u64 * self.kind()?.0)
    }

    /// The numbers of the whole file, in C's order.
    pub fn numbers(self, bytes: &[u8]) -> Parsed<Array> {
        let ((width, read), data) = (self.kind()?, &bytes[self.offset..]);
        let (needed, found) = (self.len() as u64 * width, data.len() as u64);
        if needed != found {
            let fault = if found < needed { "is truncated" } else { "goes on after its array" };
            return Err(Fault::new(format!(
                "the file {fault}: it has {found} bytes of data, and its header says {needed}"
            )));
        }
        let by_columns = self.inner.order() == Order::Fortran;
        let mut array = read(NpyFile::with_header(self.inner, data))?;
        if by_columns {
            for part in [&mut array.real, &mut array.imaginary] {
                *part = from_fortran_order(part, &self.sizes);
            }
        }
        Ok(array)
    }
}

pub(crate) fn parse(bytes: &[u8], reader: &Reader) -> Parsed<Array> {
    let header = Header::parse(bytes)?;
    Ok(Array { shape: header.shape(reader)?, ..header.numbers(bytes)? })
}

fn entries<T: Deserialize>(file: NpyFile<&[u8]>, convert: fn(T) -> c64) -> Parsed<Array> {
    let mut array = Array::default();
    for entry in file.data::<T>().map_err(Fault::new)? {
        array.push(convert(entry.map_err(Fault::new)?));
    }
    Ok(array)
}
