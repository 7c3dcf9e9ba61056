//! Bytes to text: the one place that knows of encodings and line ends.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Fault, Parsed};

/// Binary formats that hold matrices, and the way out of each.
const FOREIGN: [(&[u8], &str); 6] = [
    (b"\xD0\xCF\x11\xE0", "an Excel workbook; save the sheet as CSV"),
    (
        b"MATLAB 7.3 MAT",
        "a MAT-file of version 7.3, which is HDF5; save it again with save('m.mat', 'M', '-v7')",
    ),
    (b"\x89HDF\r\n", "HDF5; save the matrix as .npy, or with save -v7"),
    (b"Octave-1-", "in Octave's binary format; save it with save -v7 or save -text"),
    (b"\x1F\x8B", "compressed with gzip; unpack it first"),
    (b"\x80\x04\x95", "a Python pickle; save the matrix with numpy.save"),
];

/// Replaces in a text that is likely to have no match, without a copy then.
fn replace(text: String, from: &str, to: &str) -> String {
    if text.contains(from) { text.replace(from, to) } else { text }
}

/// The text, with "\n" for every line end.
///
/// Text that is not Unicode is read as Windows-1252. Numbers are ASCII in every legacy code page,
/// so a wrong guess changes only titles and labels.
pub(crate) fn decode(bytes: &[u8]) -> Parsed<String> {
    if let Some((_, advice)) = FOREIGN.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(Fault::new(format!("the file is {advice}")));
    }
    if let [b'S', b'D', b'D', b'S', b'1'..=b'9', b'\r' | b'\n', ..] = bytes {
        return Err(Fault::new(
            "the file is SDDS; let elegant's matrix_output print the matrix, by its `printout`",
        ));
    }
    let mut text = match bytes {
        [0xFF, 0xFE, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, rest @ ..] => utf32(rest, u32::from_be_bytes),
        _ => guess(bytes).decode(bytes).0.into_owned(),
    };
    // DOS ends a file with Ctrl-Z, and files that were joined have a byte-order mark inside.
    text.truncate(text.trim_end_matches('\x1A').len());
    if text.contains('\0') {
        return Err(Fault::new(
            "the file is binary; expected text, .npy, .npz, or a MAT-file of version 5 to 7",
        ));
    }
    let ends = ["\r\r\n", "\r\n", "\r", "\u{85}", "\u{2028}", "\u{2029}"];
    Ok(ends.into_iter().fold(replace(text, "\u{FEFF}", ""), |text, end| replace(text, end, "\n")))
}

/// The encoding of a file without a byte-order mark; `Encoding::decode` heeds one itself.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let zeros =
        |offset: usize| bytes.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match if bytes.contains(&0) { (zeros(0), zeros(1)) } else { (0, 0) } {
        (even, odd) if odd > bytes.len() / 4 && even < odd / 8 + 1 => UTF_16LE,
        (even, odd) if even > bytes.len() / 4 && odd < even / 8 + 1 => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let character = |&bytes| char::from_u32(unit(bytes)).unwrap_or(char::REPLACEMENT_CHARACTER);
    bytes.as_chunks().0.iter().map(character).collect()
}
