//! The variables of a MAT-file, behind a sound header.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let header = format!("{:124}\x00\x01IM", "MATLAB 5.0 MAT-file");
    symparam_fuzz::read(&[header.as_bytes(), bytes.get(128..).unwrap_or(bytes)].concat());
});
