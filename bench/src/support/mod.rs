//! What the benchmarks share: circuits, simulated dies, other programs, a clock and tables.

mod circuit;
mod dies;
mod measure;
mod programs;
mod random;
mod samples;
mod table;
mod tiles;

pub(crate) use self::circuit::{RandomTest, SampleCircuit, scan_protocol};
pub(crate) use self::dies::{draw_die, draw_faults, log_of, shown_faults};
pub(crate) use self::measure::{cpu_timed, mean, share, timed_diagnosis};
pub(crate) use self::programs::{CommandOutput, DesignPaths, FaultlineBinary, WorkFolder, output_of, reference};
pub(crate) use self::random::{Random, seeded};
pub(crate) use self::samples::{files_in, netlist_path, shared};
pub(crate) use self::table::{MarkdownTable, cells};
pub(crate) use self::tiles::Tiling;
