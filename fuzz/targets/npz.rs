//! The arrays of a sparse .npz, inside a sound archive whose checksums would otherwise hide them.

#![no_main]

use std::io::{Cursor, Write};

/// Small integers of this shape as .npy.
fn npy(shape: &str, data: &[u8]) -> Vec<u8> {
    let text = format!("{{'descr': '|i1', 'fortran_order': False, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00".as_slice(), &[text.len() as u8, 0], text.as_bytes(), data].concat()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [kind, height, width, rest @ ..] = bytes else { return };
    let format = ["csr", "csc", "coo", "dia", "bsr"][usize::from(kind % 5)];
    let names = match format {
        "coo" => ["shape", "data", "row", "col"],
        _ => ["shape", "data", if format == "dia" { "offsets" } else { "indices" }, "indptr"],
    };
    let (height, width) = (usize::from(height % 3 + 1), usize::from(width % 3 + 1));
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, file: Vec<u8>| {
        archive
            .start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(&file).unwrap();
    };
    add("format", npy("", format.as_bytes()));
    for (name, data) in names.into_iter().zip(rest.split(|&byte| byte == 0x80)) {
        let shape = match (name, format) {
            ("data", "dia") => format!("{}, {width}", data.len() / width),
            ("data", "bsr") => format!("{}, {height}, {width}", data.len() / height / width),
            _ => format!("{},", data.len()),
        };
        add(name, npy(&shape, data));
    }
    symparam_fuzz::read(archive.finish().unwrap().get_ref());
});
