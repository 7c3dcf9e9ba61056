//! A file of any format.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| symparam_fuzz::read(bytes));
