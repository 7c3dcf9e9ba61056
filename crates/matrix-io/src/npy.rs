//! NumPy's .npy, through npyz.

use faer::{c32, c64};
use npyz::{DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar};

use crate::Reader;
use crate::array::Array;
use crate::error::{Fault, Parsed};

const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself refuses longer headers.
const LONGEST_HEADER: usize = 10_000;

pub(crate) fn is_npy(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC)
}

fn malformed(what: impl std::fmt::Display) -> Fault {
    Fault::new(format!("the .npy header {what}"))
}

/// Checks the header's text. npyz allocates what a header claims, and its parser recurses, so this lets
/// through only what the header of a plain array can have.
fn screen(bytes: &[u8], reader: &Reader) -> Parsed<()> {
    let (len, rest) = match &bytes[MAGIC.len()..] {
        [1, _, a, b, rest @ ..] => (usize::from(u16::from_le_bytes([*a, *b])), rest),
        [2 | 3, _, a, b, c, d, rest @ ..] => (u32::from_le_bytes([*a, *b, *c, *d]) as usize, rest),
        _ => return Err(malformed("is truncated, or of an unknown version")),
    };
    if len > LONGEST_HEADER {
        return Err(malformed(format!("claims {len} bytes; expected at most {LONGEST_HEADER}")));
    }
    let text = rest.get(..len).ok_or_else(|| malformed("is truncated"))?;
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
    let sizes: Vec<usize> =
        sizes.map(|digits| String::from_utf8_lossy(digits).parse().unwrap_or(usize::MAX)).collect();
    if sizes.contains(&0) {
        return Err(Fault::new("the array is empty; expected a matrix"));
    }
    reader.check_size(shape(&sizes)?)
}

fn shape(sizes: &[usize]) -> Parsed<[usize; 3]> {
    match *sizes {
        [rows, columns] => Ok([1, rows, columns]),
        [count, rows, columns] => Ok([count, rows, columns]),
        _ => Err(Fault::new(format!("the array has the shape {sizes:?}; expected a matrix"))),
    }
}

/// The header, and the bytes after it.
pub(crate) fn header<'a>(mut bytes: &'a [u8], reader: &Reader) -> Parsed<(NpyHeader, &'a [u8])> {
    screen(bytes, reader)?;
    let header = NpyHeader::from_reader(&mut bytes).map_err(|_| malformed("is damaged"))?;
    Ok((header, bytes))
}

pub(crate) fn parse(bytes: &[u8], reader: &Reader) -> Parsed<Array> {
    let (header, data) = header(bytes, reader)?;
    let shape = shape(&header.shape().iter().map(|&size| size as usize).collect::<Vec<_>>())?;
    reader.check_size(shape)?;
    let unsupported = Fault::new(format!(
        "the array has the type {}; expected f32, f64, integers or complex numbers",
        header.dtype().descr()
    ));
    let DType::Plain(kind) = header.dtype() else { return Err(unsupported) };
    let read: fn(NpyFile<&[u8]>) -> Parsed<Array> = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Float, 8) => |file| entries(file, |x: f64| x.into()),
        (TypeChar::Float, 4) => |file| entries(file, |x: f32| f64::from(x).into()),
        (TypeChar::Complex, 16) => |file| entries(file, |z: c64| z),
        (TypeChar::Complex, 8) => |file| entries(file, |z: c32| c64::new(z.re.into(), z.im.into())),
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
    let (needed, found) = (header.len() * kind.size_field(), data.len() as u64);
    if needed != found {
        let fault = if found < needed { "is truncated" } else { "goes on after its array" };
        return Err(Fault::new(format!(
            "the file {fault}: it has {found} bytes of data, and its header says {needed}"
        )));
    }
    let by_columns = header.order() == Order::Fortran;
    let mut array = Array { shape, ..read(NpyFile::with_header(header, data))? };
    if by_columns {
        let [count, rows, columns] = shape;
        let source = |at: usize| {
            at / (rows * columns) + count * (at / columns % rows + rows * (at % columns))
        };
        for part in [&mut array.real, &mut array.imaginary] {
            *part = (0..part.len()).map(|at| part[source(at)]).collect();
        }
    }
    Ok(array)
}

fn entries<T: Deserialize>(file: NpyFile<&[u8]>, convert: fn(T) -> c64) -> Parsed<Array> {
    let mut array = Array::default();
    for entry in file.data::<T>().map_err(Fault::new)? {
        array.push(convert(entry.map_err(Fault::new)?));
    }
    Ok(array)
}
