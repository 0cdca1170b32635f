//! Fail logs in the text formats.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| faultline_fuzz::text_log(bytes));
