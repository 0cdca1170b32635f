//! Finds the shifts among vectors that are written cycle by cycle, with no `Shift` block.
//!
//! While the chains shift, a clock pulses and only the scan pins change. So a load is a run of such cycles, and the
//! length of run that covers most cycles is that of the chains. The netlist then confirms it, when they are traced.

use std::collections::BTreeMap;
use std::ops::Range;

use super::signals::StilSignal;
use crate::test_program::{
    SHIFT, ScanLane, SignalId, SignalRole, TAKEN, TesterCycle, VectorSequence, Waveform, WaveformTable,
};

/// A run in which no data move is taken for a wait if it is longer than this many loads.
const MOST_LOADS_WITHOUT_DATA: u64 = 4;

/// The cycles of a sequence without scan operations.
#[derive(Clone, Copy)]
pub(super) struct FlatCycles<'a, 'v> {
    pub(super) vectors: &'v VectorSequence<'a>,
    pub(super) tables: &'v [WaveformTable<'a>],
    /// By cycle: whether a pattern's label stands before it.
    pub(super) starts_pattern: &'v [bool],
}

pub(super) struct FoundShifts {
    /// Sorted by signal.
    pub(super) lanes: Vec<ScanLane>,
    /// Positions of cycles, in order.
    pub(super) runs: Vec<Range<usize>>,
    /// The shifts of one load. A run may hold several.
    pub(super) load_length: u64,
}

impl<'a, 'v> FlatCycles<'a, 'v> {
    pub(super) fn cycle(self, position: usize) -> &'v TesterCycle<'a> {
        &self.vectors.cycles[position]
    }

    pub(super) fn character(self, position: usize, signal: usize) -> u8 {
        self.vectors.characters(self.cycle(position))[signal] & !TAKEN
    }

    fn does(self, position: usize, signal: usize, what: fn(&Waveform) -> bool) -> bool {
        let table = &self.tables[self.cycle(position).table as usize];
        table.waveform(signal as SignalId, self.character(position, signal)).is_some_and(what)
    }

    pub(super) fn pulses(self, position: usize, signal: usize) -> bool {
        self.does(position, signal, Waveform::is_pulse)
    }

    pub(super) fn compares(self, position: usize, signal: usize) -> bool {
        self.does(position, signal, Waveform::expects_bit)
    }

    pub(super) fn signals(self) -> Range<usize> {
        0..self.vectors.signal_count
    }

    pub(super) fn is_clocked(self, position: usize) -> bool {
        self.signals().any(|signal| self.pulses(position, signal))
    }

    pub(super) fn length(self, run: &Range<usize>) -> u64 {
        self.vectors.cycles[run.clone()].iter().map(|cycle| cycle.repeats).sum()
    }

    fn varies(self, run: &Range<usize>, signal: usize) -> bool {
        run.clone().any(|position| self.character(position, signal) != self.character(run.start, signal))
    }

    /// The longest runs of cycles that `fit`, in which each `continues` the one before.
    fn runs(self, fits: impl Fn(usize) -> bool, continues: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for position in (0..self.vectors.cycles.len()).filter(|&position| fits(position)) {
            let is_timed_alike = || self.cycle(position).table == self.cycle(position - 1).table;
            match runs.last_mut().filter(|run| run.end == position) {
                Some(run) if !self.starts_pattern[position] && is_timed_alike() && continues(position) => run.end += 1,
                _ => runs.push(position..position + 1),
            }
        }
        runs
    }

    /// The runs of the length that covers most cycles.
    fn commonest(self, runs: &[Range<usize>]) -> Vec<Range<usize>> {
        let mut by_length: BTreeMap<u64, Vec<Range<usize>>> = BTreeMap::new();
        for run in runs {
            by_length.entry(self.length(run)).or_default().push(run.clone());
        }
        // A length that comes only once counts for less, since a long set-up may stand before a few short loads.
        let best = by_length.into_iter().max_by_key(|(length, runs)| (runs.len() > 1, length * runs.len() as u64));
        best.map(|(_, runs)| runs).unwrap_or_default()
    }

    /// The scan pins of a file that names none.
    ///
    /// Each input is tried as the scan enable. It must keep its level for runs of one length that cover most cycles.
    /// Inputs that never change cover the captures too, so the shortest such runs are the loads.
    pub(super) fn guess_lanes(self) -> Vec<ScanLane> {
        let count = self.vectors.cycles.len();
        let is_clocked: Vec<bool> = (0..count).map(|position| self.is_clocked(position)).collect();
        let clocked: u64 = (0..count).filter(|&it| is_clocked[it]).map(|it| self.cycle(it).repeats).sum();
        let mut loads: Vec<Range<usize>> = Vec::new();
        for signal in self.signals().filter(|&signal| !(0..count).any(|position| self.compares(position, signal))) {
            let keeps_level = |position| self.character(position, signal) == self.character(position - 1, signal);
            let runs = self.commonest(&self.runs(|position| is_clocked[position], keeps_level));
            let [first, _, ..] = &runs[..] else { continue };
            let length = self.length(first);
            let is_shorter = loads.first().is_none_or(|load| length < self.length(load));
            if length > 1 && 2 * length * runs.len() as u64 > clocked && is_shorter {
                loads = runs;
            }
        }
        let lane = |signal: usize| {
            let is_compared = loads.iter().cloned().flatten().any(|position| self.compares(position, signal));
            (is_compared || loads.iter().any(|load| self.varies(load, signal))).then(|| lane(signal, !is_compared))
        };
        self.signals().filter_map(lane).collect()
    }

    /// `None` if no run of cycles loads and unloads through these pins.
    pub(super) fn find_shifts(self, lanes: Vec<ScanLane>) -> Option<FoundShifts> {
        if lanes.iter().all(|lane| lane.is_input) || lanes.iter().all(|lane| !lane.is_input) {
            return None;
        }
        let is_lane = |signal: usize| lanes.binary_search_by_key(&(signal as SignalId), |lane| lane.signal).is_ok();
        let others: Vec<usize> = self.signals().filter(|&signal| !is_lane(signal)).collect();
        let agree = |signals: &[usize], one: usize, other: usize| {
            signals.iter().all(|&signal| self.character(one, signal) == self.character(other, signal))
        };
        let may_shift =
            |position| self.is_clocked(position) && !others.iter().any(|&signal| self.compares(position, signal));
        let mut runs = self.runs(may_shift, |position| agree(&others, position, position - 1));
        let moves_data = |run: &Range<usize>| {
            let moves = |signal| self.varies(run, signal) || self.compares(run.start, signal);
            lanes.iter().any(|lane| moves(lane.signal as usize))
        };
        let loads = self.commonest(&runs.iter().filter(|run| moves_data(run)).cloned().collect::<Vec<_>>());
        let model = loads.get(loads.len() / 2)?.start;
        let load_length = self.length(&loads[0]);

        let is_steady = |&signal: &usize| loads.iter().all(|load| agree(&[signal], load.start, model));
        let steady: Vec<usize> = others.iter().copied().filter(is_steady).collect();
        runs.retain(|run| {
            let is_clocked_alike = self.cycle(run.start).table == self.cycle(model).table
                && others.iter().all(|&signal| self.pulses(run.start, signal) == self.pulses(model, signal));
            let length = self.length(run);
            let is_plain_load = length <= MOST_LOADS_WITHOUT_DATA * load_length && agree(&steady, run.start, model);
            length >= load_length && is_clocked_alike && (moves_data(run) || is_plain_load)
        });
        Some(FoundShifts { lanes, runs, load_length })
    }
}

fn lane(signal: usize, is_input: bool) -> ScanLane {
    let mut takes = [0; 3];
    takes[SHIFT] = 1;
    ScanLane { signal: signal as SignalId, is_input, takes }
}

/// The pins that the file calls scan-ins and scan-outs.
pub(super) fn declared_lanes(signals: &[StilSignal]) -> Vec<ScanLane> {
    // Behind a codec, the ends of the inner chains are declared too.
    let pins = signals.iter().enumerate().filter(|(_, declared)| declared.role != SignalRole::Other);
    pins.filter_map(|(signal, declared)| Some(lane(signal, declared.is_scan_in?))).collect()
}
