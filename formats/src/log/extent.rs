//! How much of the test a log covers. Past a cut, a bit that is not listed is unknown, never passing.

use std::collections::{BTreeMap, HashMap};

use faultline_core::{FailLog, Pin};

use super::locate::Shift;
use super::raw::{Section, Stop};
use super::resolve::Resolver;
use crate::error::{InputError, quote};
use crate::patterns::Watched;

/// A log looks cut off if failures that are spread evenly over the patterns would end this early so seldom.
const UNLIKELY: f64 = 1e-12;
/// The same, where the number of rows is one that a buffer might hold.
const UNLIKELY_IF_ROUND: f64 = 1e-2;

/// A row, as far as the tester's buffers care.
pub(super) struct Logged {
    pub(super) pin: Watched,
    pub(super) pattern: Option<usize>,
}

/// How many rows there are, and the last pattern with one, which may be logged only in part.
#[derive(Clone, Copy, Default)]
struct Fill {
    rows: u64,
    last_pattern: usize,
}

impl Fill {
    fn add(&mut self, row: &Logged) {
        self.rows += 1;
        self.last_pattern = self.last_pattern.max(row.pattern.unwrap_or(0));
    }
}

pub(super) fn apply(
    resolver: &mut Resolver<'_>,
    shift: Shift,
    rows: &[Logged],
    log: &mut FailLog,
) -> Result<(), InputError> {
    let (raw, options) = (resolver.locator.log, resolver.options);
    let extent = &raw.extent;
    let (mut all, mut by_pin) = (Fill::default(), HashMap::<Watched, Fill>::new());
    for row in rows {
        all.add(row);
        by_pin.entry(row.pin).or_default().add(row);
    }
    if rows.is_empty() && extent.stop >= Stop::Cut {
        return Err(raw.error(0, "the log is cut off before its first row, so it cannot tell whether the die passed"));
    }
    let stop = extent.stop.max(if options.incomplete { Stop::Perhaps } else { Stop::Unstated });
    let limit = [extent.limit, options.fail_limit].into_iter().flatten().filter(|&limit| limit > 0).min();
    let pin_limit = [extent.pin_limit, options.pin_fail_limit].into_iter().flatten().filter(|&limit| limit > 0).min();

    let stopped = !rows.is_empty() && (stop >= Stop::Perhaps || limit.is_some_and(|limit| all.rows >= limit));
    log.cut = stated_ends(resolver, shift, all).into_iter().chain(stopped.then_some(all.last_pattern)).min();

    // A log that is longer than its limit, or that names no limit, may come from a buffer for each pin.
    let fullest = by_pin.values().map(|fill| fill.rows).max().unwrap_or(0);
    let is_full = |fill: &Fill| {
        stop == Stop::EveryPin
            || extent.stop == Stop::Perhaps && fill.rows == fullest
            || pin_limit.is_some_and(|limit| fill.rows >= limit)
            || limit == Some(fill.rows)
    };
    let mut cuts: Vec<_> =
        by_pin.iter().filter(|(_, fill)| is_full(fill)).map(|(pin, f)| (*pin, f.last_pattern)).collect();
    for &name in &extent.full_pins {
        let pin = resolver.pin(raw.names.text(name)).map_err(|cause| raw.error(0, cause))?;
        // The rows may name the chain where this statement names its port.
        let as_chain = Watched { output: None, ..pin };
        let last = [pin, as_chain].iter().filter_map(|key| by_pin.get(key)).map(|fill| fill.last_pattern).max();
        cuts.push((pin, last.unwrap_or(0)));
    }
    // A mask may cover pins that these patterns never watch.
    cuts.extend(extent.masked_pins.iter().filter_map(|&name| Some((resolver.pin(raw.names.text(name)).ok()?, 0))));
    add_pin_cuts(log, cuts);

    if stop == Stop::Unstated && log.cut.is_none() && log.pin_cuts.is_empty() && limit.or(pin_limit).is_none() {
        warn_if_cut_off(resolver, log, all, &by_pin);
    }
    Ok(())
}

/// The cuts that follow from the last pattern or cycle that the log says was run.
fn stated_ends(resolver: &mut Resolver<'_>, shift: Shift, all: Fill) -> Vec<usize> {
    let (extent, patterns) = (&resolver.locator.log.extent, resolver.locator.patterns);
    let directory = &patterns.directory;
    let mut ends = Vec::new();
    ends.extend(extent.last_pattern.and_then(|last| directory.after(Section::Scan, last)));
    let after_chain_tests = extent.last_chain_pattern.map(|last| directory.after(Section::Chain, last));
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
    if let (Some(stated), Some(real)) = (extent.total_cycles, patterns.cycle_count())
        && stated != real
        && stated.checked_add_signed(shift.cycle) != Some(real)
    {
        let cause = format!("the log is of a test of {stated} cycles, but {} takes {real}", patterns.name);
        resolver.warn(0, cause + ": it may be shifted, or belong to other patterns");
    }
    ends
}

/// Keeps the earliest cut of each pin, in a fixed order, unless the overall cut comes no later.
fn add_pin_cuts(log: &mut FailLog, cuts: Vec<(Watched, usize)>) {
    let split = cuts.into_iter().flat_map(|(watched, cut)| {
        [watched.scan.map(Pin::Scan), watched.output.map(Pin::Output)].into_iter().flatten().map(move |pin| (pin, cut))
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

fn warn_if_cut_off(resolver: &mut Resolver<'_>, log: &FailLog, all: Fill, by_pin: &HashMap<Watched, Fill>) {
    let set = resolver.locator.patterns.set();
    // The chance that this many failing patterns, spread evenly, would all come no later than the last one did.
    let chance = |fill: Fill, failing: usize| ((fill.last_pattern + 1) as f64 / set.len() as f64).powi(failing as i32);
    let failing = |pin: Option<usize>| {
        let on_pin =
            log.failures.iter().filter(|f| pin.is_none_or(|pin| set.layout().point(f.point).pin() == Pin::Scan(pin)));
        let mut patterns: Vec<usize> = on_pin.map(|failure| failure.pattern).collect();
        patterns.dedup();
        patterns.len()
    };
    let at = |fill: Fill| {
        let (last, end) = (set.number(fill.last_pattern), set.number(set.len() - 1));
        format!("its {} rows end at pattern {last} of {end}", fill.rows)
    };
    let early = 2 * all.last_pattern < set.len();
    if all.rows > 0
        && (is_round(all.rows) && chance(all, failing(None)) < UNLIKELY_IF_ROUND
            || early && chance(all, failing(None)) < UNLIKELY)
    {
        let advice = "If the tester stopped logging, give its fail limit or mark the log as incomplete";
        return resolver.warn(0, format!("the log looks cut off: {}. {advice}", at(all)));
    }
    let fullest =
        by_pin.iter().filter_map(|(pin, fill)| Some((pin.scan?, *fill))).max_by_key(|(pin, fill)| (fill.rows, *pin));
    if let Some((pin, fill)) = fullest
        && is_round(fill.rows)
        && chance(fill, failing(Some(pin))) < UNLIKELY_IF_ROUND
    {
        let (name, advice) =
            (quote(&set.layout().pins()[pin].name), "If its buffer filled, give the fail limit of a pin");
        resolver.warn(0, format!("the log looks cut off on {name}: {}. {advice}", at(fill)));
    }
}

/// Whether a fail buffer might hold just this many rows.
fn is_round(rows: u64) -> bool {
    rows >= 16 && rows.is_power_of_two() || rows >= 255 && (rows + 1).is_power_of_two() || rows.is_multiple_of(50)
}
