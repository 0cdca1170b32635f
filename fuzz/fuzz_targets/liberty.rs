//! Liberty libraries, under a netlist that uses their cells.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| faultline_fuzz::liberty(bytes));
