//! Verilog netlists, against a small library.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| faultline_fuzz::verilog(bytes));
