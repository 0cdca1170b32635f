//! Fixtures that the tests share.

use std::fmt::Debug;
use std::io::Write;
use std::path::{Path, PathBuf};

use faultline_core::{FailLog, Fault, TesterVerdict};
use faultline_formats::{Design, InputError, LogOptions, Patterns, ResolvedLog, Source, read_fault, read_logs};

pub(crate) const ALU: &str = include_str!("../../../examples/alu.bench");
pub(crate) const ALU_PATTERNS: &str = include_str!("../../../examples/alu.patterns");
pub(crate) const ALU_DIE: &str = include_str!("../../../examples/die.csv");

/// The folder of sample data and reference tools. A test that calls this is marked `#[ignore = "needs ../shared"]`.
pub(crate) fn shared() -> PathBuf {
    let folder = std::env::var_os("FAULTLINE_SHARED")
        .map_or_else(|| Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared"), PathBuf::from);
    assert!(folder.join("data").is_dir(), "{folder:?} has no sample data; FAULTLINE_SHARED names another folder");
    folder
}

pub(crate) fn bytes(path: impl AsRef<Path>) -> Vec<u8> {
    std::fs::read(&path).unwrap_or_else(|error| panic!("{:?}: {error}", path.as_ref()))
}

pub(crate) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub(crate) fn from_hex(digits: &str) -> Vec<u8> {
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

pub(crate) fn files_in(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let mut paths: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

pub(crate) fn design(netlist: impl AsRef<[u8]>) -> Result<Design, InputError> {
    Design::read(&[Source::new("netlist", &netlist)], &[], None)
}

pub(crate) fn patterns(design: &Design, text: impl AsRef<[u8]>) -> Result<Patterns, InputError> {
    Patterns::read(design, Source::new("patterns", &text))
}

pub(crate) fn alu() -> (Design, Patterns) {
    let design = design(ALU).unwrap();
    let patterns = patterns(&design, ALU_PATTERNS).unwrap();
    (design, patterns)
}

pub(crate) fn inject(design: &Design, patterns: &Patterns, faults: &[&str]) -> FailLog {
    let faults: Vec<Fault> = faults.iter().map(|fault| read_fault(design, fault).unwrap()).collect();
    let mut failures = faultline_core::inject(patterns.set(), &faults).unwrap();
    failures.sort();
    FailLog::new(failures)
}

/// Resolves a file that holds one log. It clears `end_is_unstated`, so that formats can be compared.
pub(crate) fn resolve_with(
    patterns: &Patterns,
    log: impl AsRef<[u8]>,
    options: &LogOptions,
) -> Result<ResolvedLog, InputError> {
    let mut resolved = resolve_exactly(patterns, log, options)?;
    resolved.log.end_is_unstated = false;
    Ok(resolved)
}

pub(crate) fn resolve_exactly(
    patterns: &Patterns,
    log: impl AsRef<[u8]>,
    options: &LogOptions,
) -> Result<ResolvedLog, InputError> {
    let logs = read_logs(Source::new("log", &log))?;
    assert_eq!(logs.len(), 1);
    logs[0].resolve(patterns, options)
}

pub(crate) fn resolve(patterns: &Patterns, log: impl AsRef<[u8]>) -> Result<ResolvedLog, InputError> {
    resolve_with(patterns, log, &LogOptions::default())
}

pub(crate) fn says_nothing_failed(log: &FailLog) -> bool {
    log.failures.is_empty() && log.unusable_rows == 0 && log.tester_verdict == TesterVerdict::AsListed
}

/// A failure, as a log gives it.
#[derive(Clone, Debug)]
pub(crate) struct LoggedRow {
    pub(crate) pattern: u64,
    pub(crate) pin: String,
    pub(crate) cell: Option<usize>,
    pub(crate) expected: bool,
}

impl LoggedRow {
    /// The cell and a blank, or nothing for an output.
    pub(crate) fn cell_word(&self) -> String {
        self.cell.map(|cell| format!("{cell} ")).unwrap_or_default()
    }

    pub(crate) fn csv(&self) -> String {
        let expected = u8::from(self.expected);
        let observed = u8::from(!self.expected);
        format!("{},{},{},{expected},{observed}\n", self.pattern, self.pin, self.cell_word().trim())
    }

    pub(crate) fn tessent(&self) -> String {
        format!("{} {} {}{}\n", self.pattern, self.pin, self.cell_word(), if self.expected { "H L" } else { "L H" })
    }
}

pub(crate) fn rows(patterns: &Patterns, log: &FailLog) -> Vec<LoggedRow> {
    let set = patterns.set();
    let row = |failure: &faultline_core::Failure| {
        let (pin, cell) = set.point_name(failure.point);
        let expected = set.expected(failure.pattern, failure.point);
        LoggedRow {
            pattern: set.number(failure.pattern),
            pin: pin.to_owned(),
            cell,
            expected: expected.known().unwrap(),
        }
    };
    log.failures.iter().map(row).collect()
}

pub(crate) fn lines(rows: &[LoggedRow], line: impl Fn(&LoggedRow) -> String) -> String {
    rows.iter().map(line).collect()
}

pub(crate) fn csv(rows: &[LoggedRow]) -> String {
    format!("pattern,pin,cell,expected,observed\n{}", lines(rows, LoggedRow::csv))
}

/// The example's patterns, and a die that fails on both chains and on an output.
pub(crate) fn failing_alu() -> (Patterns, FailLog, Vec<LoggedRow>) {
    let (design, patterns) = alu();
    let log = inject(&design, &patterns, &["c3 sa1", "acc6->OUTPUT sa0", "data2 sa1"]);
    let rows = rows(&patterns, &log);
    (patterns, log, rows)
}

#[track_caller]
pub(crate) fn assert_refused<T: Debug>(result: Result<T, InputError>, line: u32, cause: &str) {
    let error = result.expect_err(cause);
    assert!(error.cause.contains(cause), "`{error}` does not say `{cause}`");
    assert_eq!(error.line.unwrap_or(0), line, "{error}");
}

#[track_caller]
pub(crate) fn assert_warns(warnings: &[InputError], cause: &str) {
    assert!(warnings.iter().any(|warning| warning.cause.contains(cause)), "{warnings:?} do not say `{cause}`");
}
