//! Turns a raw log into evidence. The work grows with its rows, not with the design or the pattern set.

use std::collections::BTreeMap;

use faultline_core::{FailLog, Failure, Pin};

use super::extent::{self, Logged};
use super::locate::{Found, Locator, Shift};
use super::raw::{Level, RawLog, Row, Section, When};
use crate::error::{InputError, Warning, cap_warnings, quote};
use crate::patterns::{Patterns, Watched};

/// How far from the stated numbering a better fit is looked for, in cycles.
const CYCLE_SEARCH: i64 = 64;
/// Against how many rows.
const SEARCH_ROWS: usize = 2000;
/// A wrong shift fits each row half the time, so it is suggested only if it fits this many.
const TELLING_ROWS: usize = 3;

/// What the user knows of the tester and its log does not say.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct LogOptions {
    /// The tester stops logging at this many failures, or failing cycles.
    pub fail_limit: Option<u64>,
    /// It stops logging a pin at this many failures.
    pub pin_fail_limit: Option<u64>,
    /// It may have stopped at the last row.
    pub incomplete: bool,
    /// Added to each logged cycle. Unless it is 0, it replaces an offset that the log states.
    pub cycle_offset: i64,
    /// The design's name for each of the tester's pin names.
    pub pin_aliases: BTreeMap<String, String>,
}

/// A log in terms of its pattern set.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ResolvedLog {
    /// The failures, sorted and each once, and how far the log reaches.
    pub log: FailLog,
    /// What was odd in the file or in its fit to the patterns.
    pub warnings: Vec<Warning>,
}

impl RawLog {
    /// Looks up every row in the patterns and checks it against the good machine.
    pub fn resolve(&self, patterns: &Patterns, options: &LogOptions) -> Result<ResolvedLog, InputError> {
        if let Some(problem) = &self.problem {
            return Err(problem.clone());
        }
        let by_pattern = patterns.cycles.is_none() && !self.rows_by_pattern.is_empty();
        let mut resolver = Resolver {
            locator: Locator { log: self, patterns, pins: Vec::new() },
            rows: if by_pattern { &self.rows_by_pattern } else { &self.rows },
            options,
            warnings: self.warnings.clone(),
        };
        resolver.look_up_pins()?;
        resolver.check_stimuli()?;
        let shift = resolver.choose_shift()?;
        let (mut log, logged) = resolver.place_rows(shift)?;
        extent::apply(&mut resolver, shift, &logged, &mut log)?;
        cap_warnings(&mut resolver.warnings);
        Ok(ResolvedLog { log, warnings: resolver.warnings })
    }
}

pub(super) struct Resolver<'a> {
    pub(super) locator: Locator<'a>,
    pub(super) rows: &'a [Row],
    pub(super) options: &'a LogOptions,
    warnings: Vec<Warning>,
}

/// The first of some rows, and how many they are.
#[derive(Default)]
struct Tally {
    line: u32,
    count: usize,
}

impl Tally {
    fn add(&mut self, row: &Row) {
        self.line = if self.count == 0 { row.line } else { self.line };
        self.count += 1;
    }
}

impl Resolver<'_> {
    pub(super) fn warn(&mut self, line: u32, cause: impl Into<String>) {
        self.warnings.push(self.locator.log.error(line, cause));
    }

    pub(super) fn pin(&self, name: &str) -> Result<Watched, String> {
        let name = self.options.pin_aliases.get(name).map_or(name, String::as_str);
        self.locator.patterns.directory.pin(name)
    }

    fn look_up_pins(&mut self) -> Result<(), InputError> {
        let log = self.locator.log;
        let mut pins = vec![Watched::default(); log.names.len()];
        for row in self.rows {
            if pins[row.pin as usize] == Watched::default() {
                pins[row.pin as usize] =
                    self.pin(log.names.text(row.pin)).map_err(|cause| log.error(row.line, cause))?;
            }
        }
        self.locator.pins = pins;
        Ok(())
    }

    /// An NTU log repeats each failing vector, which shows at once if it belongs to another pattern file.
    fn check_stimuli(&self) -> Result<(), InputError> {
        let Locator { log, patterns, .. } = self.locator;
        for (&number, (line, logged)) in &log.stimuli {
            let Ok(position) = patterns.directory.pattern(Section::Scan, number) else { continue };
            if let Some(applied) = patterns.vector(position)
                && !(applied.len() == logged.len()
                    && applied.bytes().zip(logged.bytes()).all(|(a, b)| a == b || a == b'X'))
            {
                let (logged, applied, file) = (quote(logged), quote(&applied), &patterns.name);
                return Err(log.error(*line, format!("vector {number} is {logged} here, but {applied} in {file}")));
            }
        }
        Ok(())
    }

    fn all_fit(&self, rows: &[Row], shift: Shift) -> bool {
        rows.iter().all(|row| matches!(self.locator.locate(row, shift), Ok(Found::Fits(_) | Found::Masked(_))))
    }

    /// Where the format leaves the numbering open, the expected values must settle it.
    fn choose_shift(&mut self) -> Result<Shift, InputError> {
        let log = self.locator.log;
        let stated = Shift { cycle: self.options.cycle_offset, ..Shift::default() };
        let offset = log.origin.cycle_offset;
        let (readings, question) = if log.origin.cells_from_either {
            let question = "whether `offset` counts from 0 or from 1: if from 1, write `position` in its place, \
                            and if from 0, add 1 too";
            ([Shift { cell: -1, ..stated }, stated], question)
        } else if offset != 0 && stated.cycle == 0 && self.by_cycle() {
            let question = "whether `.cycle_offset` is to be added or subtracted: give the cycle offset to add";
            ([offset, -offset].map(|cycle| Shift { cycle, ..stated }), question)
        } else {
            return Ok(stated);
        };
        let found = |row, shift| match self.locator.locate(row, shift) {
            Ok(Found::Fits(failures)) => Some(failures),
            _ => None,
        };
        match readings.map(|shift| self.all_fit(self.rows, shift)) {
            [true, true] if self.rows.iter().any(|row| found(row, readings[0]) != found(row, readings[1])) => {
                Err(log.error(0, format!("the expected values do not settle {question}")))
            }
            [false, true] => Ok(readings[1]),
            _ => Ok(readings[0]),
        }
    }

    pub(super) fn by_cycle(&self) -> bool {
        self.rows.iter().any(|row| matches!(row.when, When::Cycle(_)))
    }

    fn place_rows(&mut self, shift: Shift) -> Result<(FailLog, Vec<Logged>), InputError> {
        let (log, layout) = (self.locator.log, self.locator.patterns.set().layout());
        let (mut result, mut logged) = (FailLog::default(), Vec::with_capacity(self.rows.len()));
        let [mut masked, mut uncompared, mut indefinite, mut ambiguous] = <[Tally; 4]>::default();
        let mut repeated_strobes: BTreeMap<_, Vec<&Row>> = BTreeMap::new();
        for row in self.rows {
            let found =
                self.locator.locate(row, shift).map_err(|cause| log.error(row.line, cause + &self.hint(shift)))?;
            let pattern = match found {
                Found::Fits(failures) => {
                    let pattern = failures[0].pattern;
                    match failures[..] {
                        [failure] => result.failures.push(failure),
                        _ => repeated_strobes.entry(failures).or_default().push(row),
                    }
                    (row.observed == Some(Level::Other)).then(|| indefinite.add(row));
                    Some(pattern)
                }
                Found::Masked(pattern) => {
                    masked.add(row);
                    Some(pattern)
                }
                Found::Uncompared(pattern) => {
                    uncompared.add(row);
                    pattern
                }
            };
            logged.push(Logged { pin: self.locator.pins[row.pin as usize], pattern });
        }
        // As many rows as strobes means that all failed. With fewer, the pin's passes are no longer evidence.
        let mut doubted: BTreeMap<_, Failure> = BTreeMap::new();
        for (failures, rows) in repeated_strobes {
            if rows.len() >= failures.len() {
                result.failures.extend(failures);
            } else if let Pin::Output(output) = layout.point(failures[0].point).pin() {
                rows.iter().for_each(|row| ambiguous.add(row));
                doubted.entry(output).or_insert(failures[0]);
            }
        }
        result.pin_cuts.extend(doubted.into_iter().map(|(output, first)| (Pin::Output(output), first.pattern)));
        result.failures.sort_unstable();
        result.failures.dedup();

        let total = self.rows.len();
        let of_rows = |tally: &Tally| format!("{} of {total} rows, from this one on,", tally.count);
        if uncompared.count > 0 {
            let cause = format!("{} fail where the patterns compare nothing", of_rows(&uncompared));
            if 2 * uncompared.count > total {
                return Err(log.error(uncompared.line, cause + &self.hint(shift)));
            }
            self.warn(uncompared.line, format!("{cause}, and are left out{}", self.hint(shift)));
        }
        if ambiguous.count > 0 {
            let cause = format!("{} do not say which of several strobes failed", of_rows(&ambiguous));
            if result.failures.is_empty() {
                return Err(log.error(ambiguous.line, cause + ": log by cycle"));
            }
            self.warn(ambiguous.line, cause + ", and are left out: log by cycle to use them");
        }
        if masked.count > 0 {
            let why = "fail where the pattern file's expected value is masked, and are left out";
            self.warn(masked.line, format!("{} {why}", of_rows(&masked)));
        }
        if indefinite.count > 0 {
            let why = "observe neither 0 nor 1, and count as the opposite of the expected value";
            self.warn(indefinite.line, format!("{} {why}", of_rows(&indefinite)));
        }
        Ok((result, logged))
    }

    /// Names a nearby numbering under which the rows fit. It is never applied unasked.
    fn hint(&self, stated: Shift) -> String {
        let rows = &self.rows[..self.rows.len().min(SEARCH_ROWS)];
        let telling = rows.len() >= TELLING_ROWS && !self.all_fit(rows, stated);
        let mut shifts = Vec::new();
        if self.by_cycle() {
            let steps = (1..=CYCLE_SEARCH).flat_map(|step| [step, -step]);
            shifts.extend(
                steps
                    .map(|step| stated.cycle.saturating_add(step))
                    .map(|cycle| (Shift { cycle, ..stated }, format!("with a cycle offset of {cycle}"))),
            );
        } else {
            let moved = |what: &str, step: i64| format!("if {step:+} is added to each {what} number");
            shifts.extend([-1, 1, -2, 2].map(|pattern| (Shift { pattern, ..stated }, moved("pattern", pattern))));
            shifts.extend([-1, 1].map(|step| (Shift { cell: stated.cell + step, ..stated }, moved("cell", step))));
            shifts.push((Shift { reversed: true, ..stated }, "if cells are counted from the scan-in end".to_owned()));
            let both = Shift { pattern: -1, cell: stated.cell - 1, ..stated };
            shifts.push((both, "if patterns and cells are counted from 1, not 0".to_owned()));
        }
        let fitting = shifts.into_iter().filter(|(shift, _)| telling && self.all_fit(rows, *shift));
        match &fitting.take(2).collect::<Vec<_>>()[..] {
            [] => String::new(),
            [(_, how)] => format!("; the log looks shifted: its rows fit {how}"),
            [(_, how), (_, other), ..] => format!("; the log may be shifted: its rows fit {how}, and also {other}"),
        }
    }
}
