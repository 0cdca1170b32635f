//! LEF files for a small routed design.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| faultline_fuzz::lef(bytes));
