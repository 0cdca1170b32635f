//! Waveform tables. Only the order of events matters here, so each time becomes its rank in the cycle.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::budget::Budget;
use super::signals::{SignalId, Signals};
use super::syntax::{Done, Statement};
use super::time::Times;
use crate::error::quote;
use crate::limits::NESTING;

/// What a pin is driven to or compared with. Codes from [`VARIABLE`] up stand for data that are not known yet.
pub(super) type Level = u8;
pub(super) const LOW: Level = 0;
pub(super) const HIGH: Level = 1;
pub(super) const UNKNOWN: Level = 2;
pub(super) const FLOATING: Level = 3;
pub(super) const VARIABLE: Level = 4;

#[derive(Clone, Copy)]
pub(super) struct Event {
    /// 0 at the start of the cycle.
    pub(super) rank: u32,
    pub(super) compares: bool,
    pub(super) level: Level,
}

#[derive(Default)]
pub(super) struct Waveform {
    pub(super) events: SmallVec<[Event; 3]>,
}

impl Waveform {
    fn levels(&self, compares: bool) -> impl Iterator<Item = Level> {
        self.events.iter().filter(move |event| event.compares == compares).map(|event| event.level)
    }

    /// The bit that it drives: a pulse counts as high.
    pub(super) fn driven(&self) -> Level {
        self.levels(false).min_by_key(|&level| level ^ u8::from(level <= HIGH)).unwrap_or(FLOATING)
    }

    pub(super) fn expected(&self) -> Level {
        self.levels(true).next().unwrap_or(UNKNOWN)
    }

    pub(super) fn is_pulse(&self) -> bool {
        self.events.len() > 1 && [LOW, HIGH].iter().all(|&level| self.levels(false).any(|driven| driven == level))
    }
}

pub(super) struct Table<'a> {
    pub(super) statement: &'a Statement<'a>,
    waveforms: Vec<Waveform>,
    /// By signal: each character, and its position in `waveforms`.
    characters: Vec<SmallVec<[(u8, u32); 8]>>,
    /// The rank by which the inputs have their values, and after which clocks pulse.
    pub(super) settled: u32,
}

impl<'a> Table<'a> {
    pub(super) fn waveform(&self, signal: SignalId, character: u8) -> Option<&Waveform> {
        let &(_, row) = self.characters[signal as usize].iter().find(|entry| entry.0 == character)?;
        Some(&self.waveforms[row as usize])
    }

    pub(super) fn all(&self, signal: SignalId) -> impl Iterator<Item = (u8, &Waveform)> {
        self.characters[signal as usize].iter().map(|&(character, row)| (character, &self.waveforms[row as usize]))
    }

    /// The plainest character that drives a level, and compares nothing.
    pub(super) fn driving(&self, signal: SignalId, level: Level) -> Option<u8> {
        let fits = self.all(signal).filter(|(_, wave)| wave.driven() == level && wave.expected() == UNKNOWN);
        Some(fits.min_by_key(|&(character, wave)| (wave.events.len(), character))?.0)
    }

    /// The character that compares with a level, or with `UNKNOWN` with nothing, and drives none.
    pub(super) fn expecting(&self, signal: SignalId, level: Level) -> Option<u8> {
        let fits = self.all(signal).filter(|(_, wave)| wave.driven() == FLOATING && wave.expected() == level);
        Some(fits.min_by_key(|&(character, _)| !b"LHX".contains(&character))?.0)
    }

    /// `inherited` finds a table by name.
    pub(super) fn compile(
        statement: &'a Statement<'a>,
        inherited: &FxHashMap<&'a str, &'a Statement<'a>>,
        signals: &mut Signals<'a>,
        times: &mut Times<'a>,
        budget: &Budget,
    ) -> Done<Table<'a>> {
        let mut lineage = vec![statement];
        while let Some(heir) = lineage.last().and_then(|table| table.all("InheritWaveformTable").next()) {
            let name = heir.words.last().map_or("", |word| word.rsplit('.').next().map_or("", crate::words::unquoted));
            let parent = inherited.get(name).filter(|_| lineage.len() < NESTING);
            lineage.push(
                parent.ok_or_else(|| heir.error(format!("the table {} is unknown or inherits itself", quote(name))))?,
            );
        }
        budget.spend(64 * signals.list.len(), statement)?;
        let mut table = Table {
            statement,
            waveforms: Vec::new(),
            characters: vec![SmallVec::new(); signals.list.len()],
            settled: 0,
        };
        let (mut instants, mut period) = (Vec::new(), None);
        for part in lineage.iter().rev().flat_map(|table| &table.body) {
            budget.spend(part.text.len(), part)?;
            match part.keyword() {
                "Period" => period = times.value(part.words.get(1).unwrap_or(&""), 0.0, part).ok(),
                "InheritWaveformTable" => {}
                "Waveforms" => {
                    for entry in &part.body {
                        let group = signals.resolve(entry.keyword(), entry, budget)?;
                        for definition in &entry.body {
                            table.add(definition, &group.signals, times, &mut instants, budget)?;
                        }
                    }
                }
                _ => return Err(part.unsupported()),
            }
        }
        let mut sorted: Vec<i64> = instants.iter().copied().chain([0]).collect();
        sorted.sort_unstable();
        sorted.dedup();
        if sorted[0] < 0 || period.is_some_and(|period| sorted[sorted.len() - 1] > femtoseconds(period)) {
            return Err(statement.error(format!(
                "the table {} has an event outside its period: not supported",
                quote(statement.name())
            )));
        }
        for waveform in &mut table.waveforms {
            for event in &mut waveform.events {
                event.rank = sorted.partition_point(|&time| time < instants[event.rank as usize]) as u32;
            }
            if let [Event { rank, compares: false, level: LOW | HIGH }] = waveform.events[..] {
                table.settled = table.settled.max(rank);
            }
        }
        Ok(table)
    }

    /// Adds `01 { '0ns' D/U; }`. Until all times are known, an event's rank is a position in `instants`.
    fn add(
        &mut self,
        definition: &'a Statement<'a>,
        signals: &[SignalId],
        times: &mut Times<'a>,
        instants: &mut Vec<i64>,
        budget: &Budget,
    ) -> Done {
        let characters = definition.keyword().as_bytes();
        if definition.words.len() != 1 || !characters.iter().all(u8::is_ascii_alphanumeric) {
            return Err(definition.unsupported());
        }
        budget.spend(characters.len() * (8 * signals.len() + 16 * definition.body.len() + 64), definition)?;
        let (first, mut time) = (self.waveforms.len(), 0.0);
        self.waveforms.resize_with(first + characters.len(), Waveform::default);
        for edge in &definition.body {
            let is_timed = edge.keyword().starts_with('\'');
            if is_timed {
                time = times.value(edge.keyword(), time, edge)?;
            }
            edge.labels.iter().for_each(|label| times.label(label, time));
            let list = edge.words[usize::from(is_timed)..].concat();
            let names: Vec<&str> = list.split('/').collect();
            if names.len() > 1 && names.len() != characters.len() {
                return Err(edge.error(format!(
                    "{} events are given for {} waveform characters",
                    names.len(),
                    characters.len()
                )));
            }
            for (waveform, name) in self.waveforms[first..].iter_mut().zip(names.iter().cycle()) {
                let (compares, level) = match *name {
                    "D" | "ForceDown" => (false, LOW),
                    "U" | "ForceUp" => (false, HIGH),
                    "N" | "ForceUnknown" => (false, UNKNOWN),
                    "Z" | "ForceOff" => (false, FLOATING),
                    "L" | "l" | "CompareLow" | "CompareLowWindow" => (true, LOW),
                    "H" | "h" | "CompareHigh" | "CompareHighWindow" => (true, HIGH),
                    "T" | "t" | "CompareOff" | "CompareOffWindow" => (true, FLOATING),
                    "" | "X" | "x" | "CompareUnknown" | "P" | "ForcePrior" | "M" | "Marker" => continue,
                    other => return Err(edge.error(format!("the waveform event {} is not supported", quote(other)))),
                };
                if waveform.events.len() >= 16 {
                    return Err(edge.error("a waveform has more than the limit of 16 events"));
                }
                waveform.events.push(Event { rank: instants.len() as u32, compares, level });
            }
            instants.push(femtoseconds(time));
        }
        for &signal in signals {
            let known = &mut self.characters[signal as usize];
            for (&character, row) in characters.iter().zip(first as u32..) {
                known.retain(|entry| entry.0 != character);
                known.push((character, row));
            }
        }
        Ok(())
    }
}

fn femtoseconds(seconds: f64) -> i64 {
    (seconds * 1e15).round() as i64
}
