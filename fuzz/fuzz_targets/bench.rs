//! .bench and .ckt netlists.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| faultline_fuzz::bench(bytes));
