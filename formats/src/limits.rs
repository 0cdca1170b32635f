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
