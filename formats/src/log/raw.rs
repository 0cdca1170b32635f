//! A fail log as its file states it, before its pins and numbers are looked up in a pattern set.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::SystemTime;

use super::budget::{ENTRY_BYTES, LogBudget};
use super::row::{FailRow, LogNames, LoggedLevel, NameId, RowTime};
use super::verdict::StatedVerdict;
use crate::error::{InputError, Warning};

/// No flow has more, and the bound keeps [`RawLog::can_follow`] cheap.
const SETS_PER_DIE: usize = 64;

/// One die's failures on one pattern set. [`RawLog::resolve`] turns it into evidence for diagnosis.
#[derive(Debug, Clone)]
pub struct RawLog {
    /// The name of the file that it came from.
    pub file: String,
    /// That file's format.
    pub format: LogFormat,
    /// Which die was tested.
    pub die: DieId,
    /// The file's own name for the part: a CPP `Chip`, an STDF PART_ID, a `# part:` line.
    pub part: Option<String>,
    /// The pattern set that the log names, often as a path on the tester.
    pub pattern_set: Option<String>,
    /// For a Tessent file with test suites: this one's place, from 0, in the order of the pattern files.
    pub suite: Option<u32>,
    /// Whether the file gives it as a further test in the same run of the die before, even if it names no die. A
    /// retest is no such test.
    pub continues_die: bool,
    /// When the die was tested, if the log says.
    pub tested: Option<SystemTime>,
    /// The log is the tester's word that the die passed every test, and is about no one pattern set.
    pub passes_every_test: bool,
    /// The log is only the tester's verdict on the die, good or bad. It has no rows, and resolves on any patterns.
    pub verdict_only: bool,
    /// The header entries that mean nothing to the reader. The dies of one file share them.
    pub tags: Arc<BTreeMap<String, String>>,
    pub(super) names: LogNames,
    pub(super) rows: Vec<FailRow>,
    /// The same failures by pattern, where `rows` go by cycle and the file gives both.
    pub(super) rows_by_pattern: Vec<FailRow>,
    /// The input bits that the log says a pattern has, and the line that says so.
    pub(super) stimuli: BTreeMap<u64, (u32, String)>,
    pub(super) origin: LogNumbering,
    pub(super) extent: LogExtent,
    pub(super) verdict: StatedVerdict,
    /// The file shows that it belongs to the same run as the log before, even if both are about one pattern set.
    pub(super) is_of_same_run: bool,
    pub(super) warnings: Vec<Warning>,
    /// Why this log is unusable, in a file whose other logs are sound.
    pub(super) problem: Option<InputError>,
}

/// Where a die came from. Logs that agree on all four are one die's.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct DieId {
    /// The lot.
    pub lot: Option<String>,
    /// The wafer within the lot.
    pub wafer: Option<String>,
    /// The column on the wafer.
    pub x: Option<i32>,
    /// The row on the wafer.
    pub y: Option<i32>,
}

/// The fail-log formats that are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LogFormat {
    /// Faultline's CSV.
    Native,
    /// `vector[6] G22 expect L, observe H`.
    Ntu,
    /// A Siemens Tessent failure file, by pattern or by cycle.
    Tessent,
    /// A Synopsys TetraMAX or TestMAX failure data file, by pattern or by cycle.
    TetraMax,
    /// Cadence chip-pad-pattern.
    Cpp,
    /// STDF V4-2007 scan test records.
    Stdf,
}

/// How the log counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Hash)]
pub(super) struct LogNumbering {
    /// The number that it gives the first cycle.
    pub(super) first_cycle: u64,
    pub(super) cycle_offset: Option<StatedOffset>,
    /// Whether cells may count from 1 as well as from 0.
    pub(super) cells_from_either: bool,
}

/// A cycle offset that a file states.
#[derive(Debug, Clone, Copy, PartialEq, Hash)]
pub(super) enum StatedOffset {
    Added(i64),
    /// In a direction that its format leaves open.
    AddedOrSubtracted(i64),
}

/// What the log says about how much of the test it covers.
#[derive(Debug, Clone, Default, PartialEq, Hash)]
pub(super) struct LogExtent {
    pub(super) last_chain_pattern: Option<u64>,
    pub(super) last_pattern: Option<u64>,
    pub(super) last_cycle: Option<u64>,
    /// Whether the last pattern or cycle is the last that was logged. The last that was run says nothing of buffers.
    pub(super) states_last_logged: bool,
    /// How many failures the tester counted.
    pub(super) counted_failures: Option<u64>,
    /// The file ends in the middle of a row, which is left out.
    pub(super) has_cut_row: bool,
    /// The length of the whole pattern set, by the log's account.
    pub(super) total_cycles: Option<u64>,
    /// The log holds chain tests alone, so no scan test was run.
    pub(super) chain_tests_only: bool,
    /// Its rows name chains and no pins, so it has no way to say that an output failed.
    pub(super) names_only_chains: bool,
    pub(super) stop: LogEnd,
    /// The tester stops logging at this many rows.
    pub(super) limit: Option<u64>,
    /// It stops logging a pin at this many rows.
    pub(super) pin_limit: Option<u64>,
    /// Pins whose own buffer filled.
    pub(super) full_pins: Vec<NameId>,
    /// Pins that the tester never compared.
    pub(super) masked_pins: Vec<NameId>,
}

/// Why the rows end, from the most evidence left to the least.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum LogEnd {
    #[default]
    Unstated,
    /// The log says that it holds every failure.
    Complete,
    /// A buffer may have filled, either the tester's or one pin's.
    MaybeCut,
    /// Failures were lost after the last row.
    Cut,
    /// Each pin's buffer filled.
    EveryPin,
}

impl RawLog {
    pub(super) fn new(file: &str, format: LogFormat) -> Self {
        Self {
            file: file.to_owned(),
            format,
            die: DieId::default(),
            part: None,
            pattern_set: None,
            suite: None,
            continues_die: false,
            tested: None,
            passes_every_test: false,
            verdict_only: false,
            tags: Arc::default(),
            names: LogNames::default(),
            rows: Vec::new(),
            rows_by_pattern: Vec::new(),
            stimuli: BTreeMap::new(),
            origin: LogNumbering::default(),
            extent: LogExtent::default(),
            verdict: StatedVerdict::default(),
            is_of_same_run: false,
            warnings: Vec::new(),
            problem: None,
        }
    }

    /// Whether it lists no failure, and fails its die only because another log of the same run does.
    pub fn fails_by_other_log(&self) -> bool {
        self.rows.is_empty() && matches!(self.verdict, StatedVerdict::FailedOtherLog)
    }

    /// Feeds in all that the log says of its die and its test, but not its tags, its time or its place in a file.
    /// What is fed may change between releases.
    pub fn hash_content(&self, hasher: &mut impl Hasher) {
        let Self {
            die,
            part,
            pattern_set,
            suite,
            passes_every_test,
            verdict_only,
            names,
            rows,
            rows_by_pattern,
            stimuli,
            origin,
            extent,
            verdict,
            problem,
            file: _,
            format: _,
            continues_die: _,
            is_of_same_run: _,
            tested: _,
            tags: _,
            warnings: _,
        } = self;
        (die, part, pattern_set, suite).hash(hasher);
        (passes_every_test, verdict_only, verdict.severity(), problem.is_some()).hash(hasher);
        (origin, extent, names.texts()).hash(hasher);
        for rows in [rows, rows_by_pattern] {
            rows.len().hash(hasher);
            for row in rows {
                (row.pin, row.when(), row.expected, row.observed).hash(hasher);
            }
        }
        for (pattern, (_line, bits)) in stimuli {
            (pattern, bits).hash(hasher);
        }
    }

    /// About how much memory the log holds, in bytes. Tags that several logs share are divided among them.
    pub fn bytes(&self) -> usize {
        let rows = (self.rows.capacity() + self.rows_by_pattern.capacity()) * size_of::<FailRow>();
        let identity = [&self.die.lot, &self.die.wafer, &self.part, &self.pattern_set];
        let identity: usize = identity.into_iter().flatten().map(String::len).sum();
        let tags = self.tag_bytes() / Arc::strong_count(&self.tags);
        let stimuli: usize = self.stimuli.values().map(|(_, bits)| ENTRY_BYTES + bits.len()).sum();
        let pins = (self.extent.full_pins.capacity() + self.extent.masked_pins.capacity()) * size_of::<NameId>();
        let messages = self.warnings.iter().chain(&self.problem);
        let messages: usize = messages.map(|it| size_of::<Warning>() + it.file.len() + it.cause.len()).sum();
        size_of::<Self>() + self.file.len() + identity + tags + self.names.bytes() + rows + stimuli + pins + messages
    }

    pub(super) fn tag_bytes(&self) -> usize {
        self.tags.iter().map(|(key, value)| ENTRY_BYTES + key.len() + value.len()).sum()
    }

    /// An empty log of the same run of the same die.
    pub(super) fn sibling(&self) -> Self {
        Self {
            die: self.die.clone(),
            part: self.part.clone(),
            tested: self.tested,
            tags: self.tags.clone(),
            ..Self::new(&self.file, self.format)
        }
    }

    /// Whether the log says which die it is about.
    pub(super) fn names_die(&self) -> bool {
        self.part.is_some() || self.die.x.is_some() && self.die.y.is_some()
    }

    /// Whether it can be a further log of the die that has `earlier`. The same pattern set again is another die.
    pub(super) fn can_follow(&self, earlier: &[RawLog]) -> bool {
        let is_other_set = |log: &RawLog| (&log.pattern_set, log.suite) != (&self.pattern_set, self.suite);
        let is_same_die = |log: &RawLog| (&log.die, &log.part) == (&self.die, &self.part);
        (1..SETS_PER_DIE).contains(&earlier.len()) && earlier.iter().all(|log| is_same_die(log) && is_other_set(log))
    }

    /// How many failures the log lists.
    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn add_row(
        &mut self,
        line: u32,
        pin: &str,
        when: RowTime,
        [expected, observed]: [Option<LoggedLevel>; 2],
        budget: &mut LogBudget,
    ) -> Result<(), String> {
        let pin = self.names.id(pin, budget)?;
        budget.push(&mut self.rows, FailRow::new(line, pin, when, expected, observed))
    }

    /// Notes that the file ends in the middle of the row on this line.
    pub(super) fn cut_off_in_row(&mut self, line: u32) {
        self.extent.has_cut_row = true;
        self.warn(line, "the file is cut off in this row, which is left out; what follows it is unknown");
    }

    /// An error or a warning about a row, or with line 0 about the whole log.
    pub(super) fn error(&self, line: u32, cause: impl Into<String>) -> InputError {
        match self.format {
            LogFormat::Stdf if line > 0 => InputError::in_file(&self.file, format!("record {line}: {}", cause.into())),
            _ => InputError::at(&self.file, line, cause),
        }
    }

    pub(super) fn warn(&mut self, line: u32, cause: impl Into<String>) {
        self.warnings.push(self.error(line, cause));
    }

    pub(super) fn stop_at_least(&mut self, stop: LogEnd) {
        self.extent.stop = self.extent.stop.max(stop);
    }
}
