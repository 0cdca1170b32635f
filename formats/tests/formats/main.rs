//! The readers and writers, through the crate's public items.

mod common;
mod cycle_logs;
mod decoding;
mod log_extent;
mod native_logs;
mod native_patterns;
mod neighbours;
mod netlists;
mod samples;
mod stdf;
mod stdf_writer;
mod tester_logs;
