//! One run of one test on one part: an STR and its continuations, turned into a log for each pattern file.

use std::collections::{BTreeMap, HashMap};

use super::record::text;
use super::rows::{self, NumberedTest, StrRow};
use super::scan_test::{MaskSource, ScanTest};
use super::setup::LotSetup;
use crate::log::budget::LogBudget;
use crate::log::header::IdentityKey;
use crate::log::raw::{LogEnd, RawLog};
use crate::log::row::{FailRow, LoggedLevel, RowPlace, RowTime};
use crate::log::verdict::StatedVerdict;
use crate::patterns::TestSection;

pub(super) struct ScanTestRun<'a> {
    /// Only the first has a header to trust.
    pub(super) records: Vec<NumberedTest<'a>>,
    /// The mask maps of earlier tests that hold for this one.
    pub(super) inherited_masks: [Option<&'a [u8]>; 2],
}

impl<'a> ScanTestRun<'a> {
    pub(super) fn is_open(&self) -> bool {
        self.records.last().is_some_and(|(_, test)| test.head.continuation.more)
    }

    pub(super) fn test_number(&self) -> u32 {
        self.first().head.test_number
    }

    fn first(&self) -> &ScanTest<'a> {
        &self.records[0].1
    }

    pub(super) fn logs(&self, die: &RawLog, setup: &LotSetup, budget: &mut LogBudget) -> Result<Vec<RawLog>, String> {
        let number = self.records[0].0;
        let first = self.first();
        if !first.head.flags.was_run() && first.rows == 0 {
            return Ok(Vec::new());
        }
        let mut blank = die.sibling();
        self.tag(&mut blank, budget)?;
        let sequence = setup.sequences.get(&first.head.sequence);
        blank.set(IdentityKey::PatternSet, sequence.map_or("", |sequence| &sequence.name))?;
        let files = sequence.map_or(&[][..], |sequence| &sequence.files);
        let mut logs = match self.split(&blank, files, setup, budget) {
            Ok(logs) => logs,
            Err((number, cause)) => {
                budget.check()?;
                blank.problem = Some(blank.error(number, cause));
                return Ok(vec![blank]);
            }
        };
        let counts = self.rows_by_pin(setup);
        let full = self.full_pins(&counts, setup);
        // An inherited map costs its file nothing, so it counts as rows do.
        budget.add_rows(self.inherited_masks.iter().flatten().map(|map| map.len() / 8).sum())?;
        let masked = self.masked_pins(&counts, setup);
        let rows = self.rows();
        let names_only_chains = rows > 0 && self.records.iter().all(|(_, test)| test.pins.len() == 0);
        let start = files.first().map_or(0, |file| file.0);
        for log in &mut logs {
            budget.add_rows(full.len() + masked.len())?;
            for (names, ids) in [(&full, &mut log.extent.full_pins), (&masked, &mut log.extent.masked_pins)] {
                for name in names {
                    let id = log.names.id(name, budget)?;
                    budget.push(ids, id)?;
                }
            }
            log.extent.names_only_chains = names_only_chains;
            log.verdict = self.verdict();
            if rows == 0 && matches!(log.verdict, StatedVerdict::Withheld(_)) {
                log.stop_at_least(LogEnd::MaybeCut);
            }
            log.extent.last_cycle = first.cycles_run.checked_sub(1).map(|last| last.saturating_add(start));
            log.stop_at_least(self.stop(!full.is_empty()));
            if self.is_open() || rows < first.logged.into() {
                log.warn(number, format!("the test's records are cut off: they hold {rows} of {} rows", first.logged));
            }
            if first.patterns_altered {
                log.warn(number, "the tester ran altered patterns, so the pattern file may not match them");
            }
        }
        Ok(logs)
    }

    fn rows(&self) -> u64 {
        rows::count(&self.records) as u64
    }

    fn verdict(&self) -> StatedVerdict {
        let first = self.first();
        let mut verdict = first.head.flags.verdict();
        if first.detected > 0 || first.logged > 0 || first.lost_map.iter().any(|&byte| byte != 0) {
            verdict.raise(StatedVerdict::Failed("the scan test (STR) counts failures"));
        }
        verdict
    }

    fn tag(&self, log: &mut RawLog, budget: &mut LogBudget) -> Result<(), String> {
        let first = self.first();
        log.add_tag("test_number", &first.head.test_number.to_string(), budget)?;
        if !first.head.name.is_empty() {
            log.add_tag("test", &text(first.head.name), budget)?;
        }
        for (name, value) in &first.conditions {
            let name = text(name);
            let value = text(value);
            let (name, value) = name.split_once('=').filter(|_| value.is_empty()).unwrap_or((&name, &value));
            // A condition that is called `x` is a shmoo axis, not the die's place.
            if IdentityKey::of(name).is_none() {
                log.add_tag(name.trim(), value, budget)?;
            }
        }
        Ok(())
    }

    fn stop(&self, some_pin_is_full: bool) -> LogEnd {
        let first = self.first();
        let rows = self.rows();
        let lost = u64::from(first.detected) > rows || first.lost_map.iter().any(|&byte| byte != 0);
        let ended = self.is_open() || rows < first.logged.into() || first.head.flags.ended_early();
        match (lost, ended) {
            (true, _) if rows > 0 && !some_pin_is_full => LogEnd::MaybeCut,
            (false, false) if u64::from(first.detected) == rows => LogEnd::Complete,
            (false, false) => LogEnd::Unstated,
            _ => LogEnd::Cut,
        }
    }

    /// A log for each pattern file that fails, or else one for the test. The error names a record.
    fn split(
        &self,
        blank: &RawLog,
        files: &[(u64, String)],
        setup: &LotSetup,
        budget: &mut LogBudget,
    ) -> Result<Vec<RawLog>, (u32, String)> {
        let number = self.records[0].0;
        let first = self.first();
        let tests = || self.records.iter().map(|(_, test)| test);
        if tests().any(|test| test.has_new_data) && tests().all(|test| test.captured.get(0).is_none()) {
            return Err((number, "the record lists changes to the patterns, not failures".to_owned()));
        }
        if !self.is_open() && !rows::are_even(&self.records) {
            return Err((number, "the arrays of the test's records differ in length".to_owned()));
        }
        if first.mask_source == MaskSource::Inherited && first.mask_map.is_empty() && self.inherited_masks == [None; 2]
        {
            return Err((
                number,
                "its mask map is the one before, but no earlier STR has one: send the whole file".to_owned(),
            ));
        }
        if first.logged > 0 && self.rows() > first.logged.into() {
            return Err((number, format!("the test's records hold {} rows, not {}", self.rows(), first.logged)));
        }
        let open = |file: Option<usize>| {
            let mut log = RawLog { pattern_set: blank.pattern_set.clone(), ..blank.sibling() };
            if let Some((start, name)) = file.or((files.len() == 1).then_some(0)).and_then(|file| files.get(file)) {
                log.origin.first_cycle = *start;
                if !name.is_empty() {
                    // An STDF name is too short to be refused.
                    let _ = log.set(IdentityKey::PatternSet, name);
                }
            }
            log
        };
        let mut logs: BTreeMap<Option<usize>, RawLog> = BTreeMap::new();
        for row in rows::rows(&self.records) {
            let file = row.cycle.map(|cycle| files.partition_point(|file| file.0 <= cycle).saturating_sub(1));
            // The test's first log was counted with its record.
            if !logs.is_empty() && !logs.contains_key(&file) {
                budget.add_log().map_err(|cause| (row.record, cause))?;
            }
            let log = logs.entry(file).or_insert_with(|| open(file));
            self.add_row(log, &row, setup, budget).map_err(|cause| (row.record, cause))?;
        }
        Ok(if logs.is_empty() { vec![open(None)] } else { logs.into_values().collect() })
    }

    fn add_row(
        &self,
        log: &mut RawLog,
        logged: &StrRow,
        setup: &LotSetup,
        budget: &mut LogBudget,
    ) -> Result<(), String> {
        let pin = match (logged.pin.map(|pin| (pin, setup.pin_name(pin))), logged.chain) {
            (Some((_, Some(name))), _) => log.names.id(name, budget)?,
            (_, Some(chain)) => log.names.id(&setup.chain_name(chain)?, budget)?,
            (Some((pin, None)), None) => return Err(format!("no PMR or NMR record names pin {pin}")),
            (None, None) => return Err("its failures name neither a pin nor a chain".to_owned()),
        };
        let level = |state: Option<u8>, what| {
            let state = state.map(|byte| char::from(if byte <= 1 { b'0' + byte } else { byte }));
            state.map(|state| LoggedLevel::parse(state.encode_utf8(&mut [0; 4]), what)).transpose()
        };
        let expected = level(logged.expected, "expected")?;
        let observed = level(logged.captured, "captured")?;
        let row = |when| FailRow::new(logged.record, pin, when, expected, observed);

        let first = self.first();
        let place = match logged.bit {
            Some((bit, base)) if first.capture_start == 0 || bit < first.capture_start.into() => {
                RowPlace::CellOrOutput(u32::try_from(bit.saturating_add(base.into())).unwrap_or(u32::MAX))
            }
            _ => RowPlace::Output,
        };
        let by_pattern = logged.pattern.map(|pattern| row(RowTime::Pattern(TestSection::Scan, pattern, place)));
        match logged.cycle {
            Some(cycle) => {
                budget.push(&mut log.rows, row(RowTime::Cycle(cycle)))?;
                by_pattern.map_or(Ok(()), |row| budget.push(&mut log.rows_by_pattern, row))
            }
            None => budget.push(&mut log.rows, by_pattern.ok_or("its failures name neither a cycle nor a pattern")?),
        }
    }

    /// For the pins that have a name, whose number is bounded.
    fn rows_by_pin(&self, setup: &LotSetup) -> BTreeMap<u64, u64> {
        let mut counts = BTreeMap::new();
        let pins = self.records.iter().flat_map(|(_, test)| test.pins.iter());
        for pin in pins.filter(|&pin| setup.pin_name(pin).is_some()) {
            *counts.entry(pin).or_default() += 1;
        }
        counts
    }

    /// The pins that reached their LIM_SPEC. That of index 0 holds for each pin that has none of its own.
    fn full_pins<'s>(&self, counts: &BTreeMap<u64, u64>, setup: &'s LotSetup) -> Vec<&'s str> {
        let limits: HashMap<u64, u64> = self.first().limited_pins.iter().zip(self.first().limits.iter()).collect();
        let limit = |pin| limits.get(pin).or(limits.get(&0)).filter(|&&limit| limit > 0);
        let full = counts.iter().filter(|&(pin, count)| limit(pin).is_some_and(|limit| count >= limit));
        full.filter_map(|(&pin, _)| setup.pin_name(pin)).collect()
    }

    fn masked_pins<'s>(&self, counts: &BTreeMap<u64, u64>, setup: &'s LotSetup) -> Vec<&'s str> {
        let own = self.records.iter().map(|(_, test)| test.mask_map).find(|map| !map.is_empty());
        let mut pins: Vec<u64> = own.into_iter().flat_map(|map| pins_in_map(map, counts, setup)).collect();
        // A pin that fails shows that an earlier map does not hold for it.
        let inherited = self.inherited_masks.iter().flatten().flat_map(|map| pins_in_map(map, counts, setup));
        pins.extend(inherited.filter(|pin| !counts.contains_key(pin)));
        pins.sort_unstable();
        pins.dedup();
        pins.into_iter().filter_map(|pin| setup.pin_name(pin)).collect()
    }
}

/// The map's first bit may stand for pin 0 or pin 1. A reading is ruled out if it masks a pin that does not exist or
/// that failed, and the pins of the readings that remain all count as masked.
fn pins_in_map(map: &[u8], counts: &BTreeMap<u64, u64>, setup: &LotSetup) -> Vec<u64> {
    let bits = (0..8 * map.len()).filter(|bit| map[bit / 8] >> (bit % 8) & 1 == 1);
    let pins = |origin: u64| bits.clone().map(move |bit| bit as u64 + origin);
    let possible = |&origin: &u64| pins(origin).all(|pin| setup.pin_name(pin).is_some() && !counts.contains_key(&pin));
    let origins = [0, 1].into_iter().filter(|origin| possible(origin) || !possible(&(1 - origin)));
    origins.flat_map(pins).filter(|&pin| setup.pin_name(pin).is_some()).collect()
}
