//! The readers and writers, through the crate's public items.

mod common;
mod compactors;
mod cycle_logs;
mod decoding;
mod log_extent;
mod native_logs;
mod native_patterns;
mod neighbours;
mod netlists;
mod samples;
mod scan_chip;
mod scan_flows;
mod scan_samples;
mod scan_support;
mod stdf;
mod stdf_writer;
mod stil;
mod tester_logs;
mod verilog;
