//! How much of the test a log covers. Past a cut, a bit that is not listed is unknown, never passing.

use std::collections::{BTreeMap, HashMap};

use faultline_core::{FailLog, OutputId, Pin};

use super::locate::NumberingShift;
use super::raw::{LogEnd, LogFormat};
use super::resolver::LogResolver;
use crate::error::InputError;
use crate::patterns::ObservedPin;
use crate::patterns::TestSection;

/// A row's value fits other patterns half the time, so this many rows show that a log is about these.
const ROWS_THAT_PROVE_THE_PATTERNS: usize = 16;

/// A log's rows, as far as the tester's buffers care.
#[derive(Default)]
pub(super) struct BufferUse {
    all: BufferFill,
    by_pin: HashMap<ObservedPin, BufferFill>,
    /// Whether some row comes after one of a later pattern.
    is_out_of_order: bool,
}

/// How many rows there are, and the last pattern with one, which may be logged only in part.
#[derive(Clone, Copy, Default)]
struct BufferFill {
    rows: u64,
    last_pattern: usize,
}

impl BufferUse {
    pub(super) fn add(&mut self, pin: ObservedPin, pattern: Option<usize>) {
        self.is_out_of_order |= pattern.is_some_and(|pattern| pattern < self.all.last_pattern);
        for fill in [&mut self.all, self.by_pin.entry(pin).or_default()] {
            fill.rows += 1;
            fill.last_pattern = fill.last_pattern.max(pattern.unwrap_or(0));
        }
    }
}

pub(super) fn apply(
    resolver: &mut LogResolver<'_>,
    shift: NumberingShift,
    buffer_use: &BufferUse,
    log: &mut FailLog,
) -> Result<(), InputError> {
    let raw = resolver.locator.log;
    let options = resolver.options;
    let extent = &raw.extent;
    let BufferUse { all, ref by_pin, is_out_of_order } = *buffer_use;
    if raw.verdict_only {
        log.cut = (!raw.passes_every_test).then_some(0);
        return Ok(());
    }
    check_length(resolver, shift)?;

    let lost_rows = extent.counted_failures.is_some_and(|counted| counted > all.rows);
    let own_stop = if lost_rows { extent.stop.max(LogEnd::MaybeCut) } else { extent.stop };
    let stop = if options.incomplete { own_stop.max(LogEnd::MaybeCut) } else { own_stop };
    let limit = [extent.limit, options.fail_limit].into_iter().flatten().filter(|&limit| limit > 0).min();
    let pin_limit = [extent.pin_limit, options.pin_fail_limit].into_iter().flatten().filter(|&limit| limit > 0).min();

    let mut ends = stated_ends(resolver, shift, all);
    if all.rows > 0 && (stop >= LogEnd::MaybeCut || limit.is_some_and(|limit| all.rows >= limit)) {
        ends.push(all.last_pattern);
    }
    if extent.has_cut_row {
        // The rows that the file lost may be of any pattern, unless it lists them in order. NTU lists the last first.
        ends.push(if is_out_of_order || raw.format == LogFormat::Ntu { 0 } else { all.last_pattern });
    }
    log.cut = ends.into_iter().min();
    let is_stated = stop != LogEnd::Unstated || extent.states_last_logged || extent.has_cut_row;
    log.end_is_unstated = all.rows > 0 && !is_stated && limit.is_none() && pin_limit.is_none();

    // A log that is longer than its limit, or that names no limit, may come from a buffer for each pin.
    let fullest = by_pin.values().map(|fill| fill.rows).max().unwrap_or(0);
    let is_full = |fill: &BufferFill| {
        stop == LogEnd::EveryPin
            || own_stop == LogEnd::MaybeCut && fill.rows == fullest
            || pin_limit.is_some_and(|limit| fill.rows >= limit)
            || limit == Some(fill.rows)
    };
    let mut cuts: Vec<_> =
        by_pin.iter().filter(|(_, fill)| is_full(fill)).map(|(pin, f)| (*pin, f.last_pattern)).collect();
    for &name in &extent.full_pins {
        let pin = resolver.pin(raw.names.text(name)).map_err(|cause| raw.error(0, cause))?;
        // The rows may name the chain where this statement names its port.
        let as_chain = ObservedPin { output: None, ..pin };
        let last = [pin, as_chain].iter().filter_map(|key| by_pin.get(key)).map(|fill| fill.last_pattern).max();
        cuts.push((pin, last.unwrap_or(0)));
    }
    // A mask may cover pins that these patterns never watch.
    cuts.extend(extent.masked_pins.iter().filter_map(|&name| Some((resolver.pin(raw.names.text(name)).ok()?, 0))));
    if extent.names_only_chains {
        let outputs = (0..resolver.locator.patterns.set().netlist().outputs().len()).map(OutputId::new);
        cuts.extend(outputs.map(|output| (ObservedPin { scan: None, output: Some(output) }, 0)));
    }
    add_pin_cuts(log, cuts);
    Ok(())
}

/// The cuts that follow from the last pattern or cycle that the log says was run.
fn stated_ends(resolver: &LogResolver<'_>, shift: NumberingShift, all: BufferFill) -> Vec<usize> {
    let extent = &resolver.locator.log.extent;
    let patterns = resolver.locator.patterns;
    let directory = &patterns.directory;
    let mut ends = Vec::new();
    ends.extend(extent.last_pattern.and_then(|last| directory.after(TestSection::Scan, last)));
    let after_chain_tests = extent.last_chain_pattern.map(|last| directory.after(TestSection::Chain, last));
    if extent.chain_tests_only {
        let after = after_chain_tests.map(|after| after.or(Some(directory.chain_tests()).filter(|&count| count > 0)));
        ends.extend(after.unwrap_or((all.rows > 0).then_some(all.last_pattern)));
    } else if directory.chain_tests() > 0 {
        ends.extend(after_chain_tests.flatten());
    }
    match (&patterns.cycles, extent.last_cycle) {
        (Some(map), Some(last)) => ends.extend(map.first_unfinished(resolver.locator.cycle(last, shift).unwrap_or(0))),
        // With no cycles to go by, a test that ended early is known only as far as its last row.
        (None, Some(last)) if extent.total_cycles.is_some_and(|total| last.saturating_add(1) < total) => {
            ends.push(all.last_pattern);
        }
        _ => {}
    }
    ends
}

/// A test of another length is shifted or has other patterns, unless the log's rows show that it is not.
fn check_length(resolver: &mut LogResolver<'_>, shift: NumberingShift) -> Result<(), InputError> {
    let raw = resolver.locator.log;
    let patterns = resolver.locator.patterns;
    let (Some(stated), Some(real)) = (raw.extent.total_cycles, patterns.cycle_count()) else { return Ok(()) };
    if stated == real || stated.checked_add_signed(shift.cycle) == Some(real) {
        return Ok(());
    }
    let cause = format!(
        "the log is of a test of {stated} cycles, but {} takes {real}: it may be shifted, or belong to other patterns",
        patterns.name
    );
    let is_unproved = (1..ROWS_THAT_PROVE_THE_PATTERNS).contains(&resolver.rows.len());
    if is_unproved && resolver.options.cycle_offset.is_none() {
        let remedy = "It has too few rows to tell. If these are its patterns, give `--cycle-offset`, even if that is 0";
        return Err(raw.error(0, format!("{cause}. {remedy}")));
    }
    resolver.warn(0, cause);
    Ok(())
}

/// Keeps the earliest cut of each pin, in a fixed order, unless the overall cut comes no later.
fn add_pin_cuts(log: &mut FailLog, cuts: Vec<(ObservedPin, usize)>) {
    let split = cuts.into_iter().flat_map(|(observed_pin, cut)| {
        [observed_pin.scan.map(Pin::Scan), observed_pin.output.map(Pin::Output)]
            .into_iter()
            .flatten()
            .map(move |pin| (pin, cut))
    });
    let mut earliest = BTreeMap::new();
    for (pin, cut) in log.pin_cuts.drain(..).chain(split).filter(|&(_, cut)| log.cut.is_none_or(|all| cut < all)) {
        let order = match pin {
            Pin::Scan(index) => (0, index),
            Pin::Output(output) => (1, output.index()),
        };
        let entry = earliest.entry(order).or_insert((pin, cut));
        entry.1 = entry.1.min(cut);
    }
    log.pin_cuts = earliest.into_values().collect();
}
