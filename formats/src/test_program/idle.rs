//! Gives their levels to the inputs that the vectors leave out: signals with a default, and the design's power ports.

use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::{
    DATA, HIGH, IDLE, PinLevel, ProgramSignal, SignalId, SignalRole, TAKEN, TestProgram, TesterCycle, VARIES, Waveform,
    WaveformEvent,
};
use crate::error::ReadResult;
use crate::source::TextSpan;
use crate::words::respelled;

impl<'a> TestProgram<'a> {
    /// `rails` are the ports that have that level unless the program drives them. Those that it lacks become its last
    /// signals.
    pub(crate) fn hold_idle_signals(&mut self, rails: impl Iterator<Item = (&'a str, bool)>) -> ReadResult {
        for signal in 0..self.signals.len() {
            if let Some(level) = self.signals[signal].default_level {
                self.hold(signal, level, |character| character == 0)?;
            }
        }
        let rails: Vec<(&str, bool)> = rails.collect();
        if rails.is_empty() {
            return Ok(());
        }
        let mut named: FxHashMap<String, usize> = self.signals.iter().map(|it| respelled(it.name)).zip(0..).collect();
        for &(name, _) in &rails {
            named.entry(respelled(name)).or_insert_with(|| {
                let declaration = TextSpan::new(self.file, &self.file.body);
                self.signals.push(ProgramSignal { name, role: SignalRole::In, default_level: None, declaration });
                self.signals.len() - 1
            });
        }
        self.widen_cycles()?;
        for (name, level) in rails {
            let signal = named[&respelled(name)];
            if !self.ever_drives(signal) {
                self.hold(signal, level.into(), |_| true)?;
            }
        }
        Ok(())
    }

    fn all_cycles(&self) -> impl Iterator<Item = &TesterCycle<'a>> {
        let in_procedures = self.vectors.procedures.iter().flat_map(|procedure| procedure.phases.iter().flatten());
        self.vectors.cycles.iter().chain(in_procedures)
    }

    fn ever_drives(&self, signal: usize) -> bool {
        self.all_cycles().any(|cycle| match self.vectors.characters(cycle)[signal] & !TAKEN {
            DATA | VARIES => true,
            plain => self.table(cycle).waveform(signal as SignalId, plain).is_some_and(|wave| wave.driven() <= HIGH),
        })
    }

    /// Makes room in each cycle for the signals that were added.
    fn widen_cycles(&mut self) -> ReadResult {
        let vectors = &mut self.vectors;
        let old = std::mem::replace(&mut vectors.signal_count, self.signals.len());
        let new = vectors.signal_count;
        if new == old {
            return Ok(());
        }
        let mut characters = Vec::new();
        let in_procedures = vectors.procedures.iter_mut().flat_map(|procedure| procedure.phases.iter_mut().flatten());
        for cycle in vectors.cycles.iter_mut().chain(in_procedures) {
            self.budget.spend(new - old, cycle.origin)?;
            let (own, flags) = vectors.characters[cycle.start..].split_at(old);
            cycle.start = characters.len();
            characters.extend(own);
            characters.resize(cycle.start + new, 0);
            characters.extend(&flags[..old.div_ceil(8)]);
            characters.resize(cycle.start + new + new.div_ceil(8), 0);
        }
        vectors.characters = characters;
        vectors.is_constrained.resize(new, false);
        vectors.protocol_characters.resize(new, 0);
        self.tables.iter_mut().for_each(|table| table.widen(new));
        Ok(())
    }

    /// Drives a signal to a level in each cycle in which its character `is_idle`. New patterns then do the same.
    fn hold(&mut self, signal: usize, level: PinLevel, is_idle: impl Fn(u8) -> bool) -> ReadResult {
        self.budget.spend(32 * self.tables.len(), self.signals[signal].declaration)?;
        for table in &mut self.tables {
            table.define(signal as SignalId, IDLE, table.waveforms.len() as u32);
            table.waveforms.push(Waveform { events: smallvec![WaveformEvent { rank: 0, compares: false, level }] });
        }
        let places: Vec<usize> = self.all_cycles().map(|cycle| cycle.start + signal).collect();
        for place in places {
            let character = &mut self.vectors.characters[place];
            if is_idle(*character & !TAKEN) {
                *character = IDLE | *character & TAKEN;
                self.vectors.is_constrained[signal] = true;
            }
        }
        Ok(())
    }
}
