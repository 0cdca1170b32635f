//! Readers and writers of netlists, test patterns and fail logs. They take bytes, never paths, and recognise each
//! format by its content.
//!
//! A netlist becomes a [`Design`] through `verilog`, `liberty` and `elaborate`, or through `bench`. A STIL or WGL file
//! becomes a `test_program`, which says only what the tester does, and `scan` applies that to the design to give
//! [`Patterns`]. `log` reads fail logs, and resolves them against those.
//!
//! ```
//! use faultline_formats::{Design, LogOptions, Patterns, Source, read_logs};
//!
//! let netlist = Source::new("and.bench", "INPUT(a)\nINPUT(b)\nOUTPUT(y)\ny = AND(a, b)\n");
//! let design = Design::read(&[netlist], &[], None)?;
//! let patterns = Patterns::read(&design, Source::new("and.txt", "slow - 01\nslow - 11\n"))?;
//! let logs = read_logs(Source::new("die.csv", "# lot: A1\npattern,pin,cell,expected,observed\n1,y,,1,0\n"))?;
//! assert_eq!(logs[0].die.lot.as_deref(), Some("A1"));
//! let resolved = logs[0].resolve(&patterns, &LogOptions::default())?;
//! assert_eq!(resolved.log.failures[0].pattern, 1);
//! # Ok::<(), faultline_formats::InputError>(())
//! ```

mod bench;
mod cell;
mod cell_defects;
mod design;
mod elaborate;
mod error;
mod faults;
mod layout;
mod liberty;
pub mod limits;
mod log;
mod neighbours;
mod packing;
mod pattern_file;
mod patterns;
mod scan;
mod sdf;
mod source;
mod spice;
mod stil;
mod table;
mod test_program;
mod udfm;
mod verilog;
mod wgl;
mod words;

pub use cell_defects::{CellDefectFiles, read_cell_defects};
pub use design::{Design, DesignSummary};
pub use error::{InputError, Warning};
pub use faults::{read_candidates, read_fault, write_fault_statuses};
pub use layout::{LayoutFiles, LayoutMatch, read_layout};
pub use log::{DieId, LogFormat, LogOptions, LogSource, RawLog, ResolvedLog, Unwritable, read_logs, write_log};
pub use neighbours::{NeighbourList, read_neighbours};
pub use packing::PACKED_EXTENSIONS;
pub use pattern_file::PatternOptions;
pub use patterns::{CheckReport, MismatchPlace, PatternSource, Patterns, included_files};
pub use sdf::{SdfDelays, read_sdf};
pub use source::Source;
pub use stil::ScanPins;
