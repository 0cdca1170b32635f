//! The sizes past which a file is refused. `docs/formats.md` states them for users.

const MIB: usize = 1 << 20;

/// The largest netlist, library, pattern or SPEF file, after gzip expansion.
pub const DESIGN_FILE_BYTES: usize = 2048 * MIB;
/// The largest fail-log or candidates file, after gzip expansion.
pub const LOG_FILE_BYTES: usize = 512 * MIB;
/// A gzip file may expand to this many bytes, plus [`GZIP_RATIO`] times its own size.
pub const GZIP_FREE_BYTES: usize = 32 * MIB;
/// See [`GZIP_FREE_BYTES`].
pub const GZIP_RATIO: usize = 400;
/// The most logs (dies times pattern sets) in one file.
pub const LOGS_PER_FILE: usize = 100_000;
/// The most rows in one fail-log file.
pub const ROWS_PER_FILE: usize = 20_000_000;
/// The longest line of a fail log, a candidates file or a CSV file.
pub const ROW_BYTES: usize = MIB;
/// The most header entries that a log keeps as tags.
pub const TAGS: usize = 64;
/// The most text that a log keeps as tags.
pub const ALL_TAG_BYTES: usize = 4096;
/// The longest key or value in a log's header.
pub const TAG_BYTES: usize = 1024;
/// The most nets in a .bench or .ckt netlist.
pub const BENCH_NETS: usize = 20_000_000;
/// The most gate inputs in a .bench or .ckt netlist.
pub const BENCH_PINS: usize = 60_000_000;
/// The longest name in a .bench or .ckt netlist.
pub const NAME_BYTES: usize = 1024;
/// The most patterns in a native pattern file.
pub const PATTERNS: usize = 4_000_000;
/// The most capture cycles of a native pattern.
pub const CAPTURE_CYCLES: usize = 64;
/// The most compactor pins that one chain of a native pattern file may feed.
pub const PINS_PER_CHAIN: usize = 64;
