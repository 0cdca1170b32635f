//! The state of resolving one log, and the checks that need no search.

use std::collections::BTreeMap;

use super::locate::{NumberingShift, RowLocator};
use super::row::FailRow;
use crate::error::{ErrorList, InputError, Warning, quote};
use crate::patterns::{ObservedPin, TestSection};

/// How far from the format's own numbering an offset is looked for, in cycles.
pub(super) const CYCLE_SEARCH: i64 = 64;
/// Against how many rows a nearby numbering is tried.
const SEARCH_ROWS: usize = 2000;
/// A wrong shift fits each row half the time, so it is suggested only if it fits this many.
const ROWS_FOR_A_HINT: usize = 3;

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
    /// Added to each logged cycle, in place of an offset that the log states or that its evidence shows.
    pub cycle_offset: Option<i64>,
    /// The design's name for each of the tester's pin names.
    pub pin_aliases: BTreeMap<String, String>,
}

pub(super) struct LogResolver<'a> {
    pub(super) locator: RowLocator<'a>,
    pub(super) rows: &'a [FailRow],
    pub(super) options: &'a LogOptions,
    pub(super) warnings: Vec<Warning>,
}

impl LogResolver<'_> {
    pub(super) fn warn(&mut self, line: u32, cause: impl Into<String>) {
        self.warnings.push(self.locator.log.error(line, cause));
    }

    pub(super) fn pin(&self, name: &str) -> Result<ObservedPin, String> {
        let name = self.options.pin_aliases.get(name).map_or(name, String::as_str);
        self.locator.patterns.directory.pin(name)
    }

    pub(super) fn look_up_pins(&mut self) -> Result<(), InputError> {
        let log = self.locator.log;
        let mut pins = vec![ObservedPin::default(); log.names.texts().len()];
        let mut is_seen = vec![false; pins.len()];
        let mut errors = ErrorList::default();
        for row in self.rows.iter().filter(|row| !std::mem::replace(&mut is_seen[row.pin as usize], true)) {
            match self.pin(log.names.text(row.pin)) {
                Ok(pin) => pins[row.pin as usize] = pin,
                Err(cause) => errors.note(Err(log.error(row.line, cause)))?,
            }
        }
        self.locator.pins = pins;
        errors.check()
    }

    /// An NTU log repeats each failing vector, which shows at once if it belongs to another pattern file.
    pub(super) fn check_stimuli(&self) -> Result<(), InputError> {
        let RowLocator { log, patterns, .. } = self.locator;
        for (&number, (line, logged)) in &log.stimuli {
            let Ok(position) = patterns.directory.pattern(TestSection::Scan, number) else { continue };
            if let Some(applied) = patterns.vector(position)
                && !(applied.len() == logged.len()
                    && applied.bytes().zip(logged.bytes()).all(|(a, b)| a == b || a == b'X'))
            {
                let logged = quote(logged);
                let applied = quote(&applied);
                let file = &patterns.name;
                return Err(log.error(*line, format!("vector {number} is {logged} here, but {applied} in {file}")));
            }
        }
        Ok(())
    }

    /// Where the format leaves open whether cells count from 0 or from 1, the expected values must settle it.
    pub(super) fn choose_first_cell(&self) -> Result<NumberingShift, InputError> {
        let locator = &self.locator;
        let from_zero = NumberingShift::default();
        let from_one = NumberingShift { cell: -1, ..from_zero };
        let differs = |row| locator.locate(row, from_zero) != locator.locate(row, from_one);
        match (locator.all_fit(self.rows, from_zero), locator.all_fit(self.rows, from_one)) {
            (true, true) if self.rows.iter().any(differs) => Err(locator.log.error(
                0,
                "the expected values do not settle whether `offset` counts from 0 or from 1: if from 1, write \
                 `position` in its place, and if from 0, add 1 too",
            )),
            (true, false) => Ok(from_zero),
            _ => Ok(from_one),
        }
    }

    pub(super) fn by_cycle(&self) -> bool {
        self.rows.iter().any(|row| row.cycle().is_some())
    }

    /// Names a nearby numbering under which the rows fit. It is never applied unasked.
    pub(super) fn hint(&self, stated: NumberingShift) -> String {
        let rows = &self.rows[..self.rows.len().min(SEARCH_ROWS)];
        let is_worth_a_hint = rows.len() >= ROWS_FOR_A_HINT && !self.locator.all_fit(rows, stated);
        let mut shifts = Vec::new();
        if self.by_cycle() {
            let steps = (1..=CYCLE_SEARCH).flat_map(|step| [step, -step]);
            shifts.extend(
                steps
                    .map(|step| stated.cycle.saturating_add(step))
                    .map(|cycle| (NumberingShift { cycle, ..stated }, format!("with a cycle offset of {cycle}"))),
            );
        } else {
            let moved = |what: &str, step: i64| format!("if {step:+} is added to each {what} number");
            shifts.extend(
                [-1, 1, -2, 2].map(|pattern| (NumberingShift { pattern, ..stated }, moved("pattern", pattern))),
            );
            shifts.extend(
                [-1, 1].map(|step| (NumberingShift { cell: stated.cell + step, ..stated }, moved("cell", step))),
            );
            shifts.push((
                NumberingShift { reversed: true, ..stated },
                "if cells are counted from the scan-in end".to_owned(),
            ));
            let both = NumberingShift { pattern: -1, cell: stated.cell - 1, ..stated };
            shifts.push((both, "if patterns and cells are counted from 1, not 0".to_owned()));
        }
        let fitting = shifts.into_iter().filter(|(shift, _)| is_worth_a_hint && self.locator.all_fit(rows, *shift));
        match &fitting.take(2).collect::<Vec<_>>()[..] {
            [] => String::new(),
            [(_, how)] => format!("; the log looks shifted: its rows fit {how}"),
            [(_, how), (_, other), ..] => format!("; the log may be shifted: its rows fit {how}, and also {other}"),
        }
    }
}
