//! SPICE, CDL and UDFM for the cells of a small design.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| faultline_fuzz::cell_defects(bytes));
