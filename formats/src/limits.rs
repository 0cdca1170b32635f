//! The sizes past which a file is refused. `docs/reference/` states the main ones, and points here for the rest.

const MIB: usize = 1 << 20;

/// The largest netlist, library, pattern or SPEF file, once it is unpacked.
pub(crate) const DESIGN_FILE_BYTES: usize = 2048 * MIB;
/// The largest fail-log or candidates file, once it is unpacked.
pub const LOG_FILE_BYTES: usize = 512 * MIB;
/// A packed file may expand to this many bytes, plus [`UNPACKED_RATIO`] times its own size.
pub const UNPACKED_FREE_BYTES: usize = 32 * MIB;
/// See [`UNPACKED_FREE_BYTES`].
pub const UNPACKED_RATIO: usize = 400;
/// The most memory that an xz file may ask for. `xz -9` takes 65 MiB.
pub(crate) const XZ_WINDOW_BYTES: usize = 128 * MIB;
/// The most logs (dies times pattern sets) in one file.
pub(crate) const LOGS_PER_FILE: usize = 100_000;
/// The most parts without a scan test in one STDF file.
pub(crate) const VERDICTS_PER_FILE: usize = 1_000_000;
/// The most rows in one fail-log file.
pub(crate) const ROWS_PER_FILE: usize = 20_000_000;
/// The longest line of a fail log, a candidates file or a CSV file.
pub const ROW_BYTES: usize = MIB;
/// The most header entries that a log keeps as tags.
pub(crate) const TAGS: usize = 64;
/// The most text that a log keeps as tags.
pub(crate) const ALL_TAG_BYTES: usize = 4096;
/// The longest key or value in a log's header.
pub(crate) const TAG_BYTES: usize = 1024;
/// The most nets in a .bench or .ckt netlist.
pub(crate) const BENCH_NETS: usize = 20_000_000;
/// The most gate inputs in a .bench or .ckt netlist.
pub(crate) const BENCH_PINS: usize = 60_000_000;
/// The longest name in a .bench or .ckt netlist.
pub(crate) const NAME_BYTES: usize = 1024;
/// The most inputs of a `LUT` in a .bench netlist.
pub(crate) const LUT_INPUTS: usize = 16;
/// The most patterns in a native pattern file.
pub(crate) const PATTERNS: usize = 4_000_000;
/// The most capture cycles of a native pattern.
pub(crate) const CAPTURE_CYCLES: usize = 64;
/// The most compactor pins that one chain of a native pattern file may feed.
pub(crate) const PINS_PER_CHAIN: usize = 64;
/// The deepest nesting of Verilog modules, expressions and macros, of Liberty groups, and of the blocks and calls of
/// STIL and WGL.
pub(crate) const NESTING: usize = 128;
/// The widest Verilog bus or number, and the widest range of STIL or WGL signals or cells.
pub(crate) const BUS_BITS: usize = 1 << 20;
/// The macros of a Verilog file may expand to this many bytes, plus four times the file's size.
pub(crate) const MACRO_BYTES: usize = 4 * MIB;
/// A flattened Verilog design may have this many nets and pins, plus [`DESIGN_PINS_PER_BYTE`] for each byte of its
/// text. One whose name is long counts once for every 32 bytes.
pub(crate) const DESIGN_FREE_PINS: usize = 8_000_000;
/// See [`DESIGN_FREE_PINS`].
pub(crate) const DESIGN_PINS_PER_BYTE: usize = 32;
/// The most nets and pins of any Verilog design.
pub(crate) const DESIGN_PINS: usize = 400_000_000;
/// The most pins of a Liberty cell.
pub(crate) const CELL_PINS: usize = 16_384;
/// The longest Liberty function.
pub(crate) const FUNCTION_BYTES: usize = 16_384;
/// The most words in a design's SPICE and CDL files together.
pub(crate) const SPICE_WORDS: usize = 30_000_000;
/// The most words of one cell's subcircuit, with all that it calls.
pub(crate) const SUBCIRCUIT_WORDS: usize = 100_000;
/// How deep subcircuits may call each other.
pub(crate) const SUBCIRCUIT_DEPTH: usize = 16;
/// The most words and marks in a UDFM file.
pub(crate) const UDFM_WORDS: usize = 50_000_000;
/// The largest LEF or DEF file, once unpacked. It is read as a stream.
pub(crate) const LAYOUT_FILE_BYTES: usize = 32 * 1024 * MIB;
/// The longest line or string of a LEF or DEF file.
pub(crate) const LAYOUT_LINE_BYTES: usize = 64 * MIB;
/// The largest coordinate or size in a layout, which is about 134 mm.
pub(crate) const LAYOUT_NANOMETRES: i32 = 1 << 27;
/// The most layers of a technology.
pub(crate) const LAYOUT_LAYERS: usize = 1024;
/// The most wires and vias of a layout.
pub(crate) const LAYOUT_SHAPES: usize = 500_000_000;
/// The arrays, polygons and pins of a LEF or DEF file may make this many shapes, plus one for each of its bytes.
pub(crate) const LAYOUT_FREE_SHAPES: usize = 1_000_000;
/// The most corners of a polygon.
pub(crate) const POLYGON_CORNERS: usize = 4096;
/// The longest time in an SDF file.
pub(crate) const SDF_DELAY_NANOSECONDS: f64 = 1e6;
/// Laying an SDF file on a design may take this many steps, plus [`SDF_STEPS_PER_PIN_OR_BYTE`] for each pin of the
/// design and each byte of the file.
/// An entry takes a step for each byte of its names, and each pin and delay of its cell.
pub(crate) const SDF_FREE_STEPS: usize = 10_000_000;
/// See [`SDF_FREE_STEPS`].
pub(crate) const SDF_STEPS_PER_PIN_OR_BYTE: usize = 64;
/// The most files that a STIL file may include.
pub const INCLUDES: usize = 256;
/// A STIL or WGL file may expand to this many waveform characters, plus [`STIL_CHARS_PER_BYTE`] for each of its bytes.
pub(crate) const STIL_FREE_CHARS: usize = 64 * MIB;
/// See [`STIL_FREE_CHARS`].
pub(crate) const STIL_CHARS_PER_BYTE: usize = 64;
/// The most waveform characters that any STIL or WGL file may expand to.
pub(crate) const STIL_CHARS: usize = 8192 * MIB;
/// The largest count of a STIL or WGL loop, and the most tester cycles of a file.
pub(crate) const LOOP_COUNT: u64 = 1 << 40;
/// The most cycles between a STIL or WGL pattern's load and its unload.
/// A repeated cycle in which nothing moves counts twice.
pub(crate) const STIL_CAPTURE_CYCLES: usize = 1024;
/// The most procedures of a STIL file that shift the scan chains, and the most sets of clocks that a WGL file shifts with.
pub(crate) const SCAN_PROCEDURES: usize = 16;
/// The most vectors in one of them.
pub(crate) const SCAN_PROCEDURE_CYCLES: usize = 240;
/// The most events in one waveform.
pub(crate) const WAVEFORM_EVENTS: usize = 16;
/// The most gate evaluations that go into the set-up of a STIL or WGL file. Past it, what that sets is taken as X.
pub(crate) const SETUP_WORK: usize = 1_000_000_000;

/// The gates of a codec that is unrolled over one load and one unload.
pub(crate) const CODEC_GATES: usize = 50_000_000;
