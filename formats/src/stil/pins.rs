//! The character that each signal has, which stays until a statement gives it another.

use super::data::Combine;
use super::signals::StilSignal;
use crate::test_program::{DATA, TAKEN};

/// A procedure puts all of this back when it ends. A macro only frees the signals that it fixed.
#[derive(Clone)]
pub(super) struct SignalCharacters {
    /// By signal, with `TAKEN` on those that have taken a parameter since the last cycle.
    pub(super) characters: Vec<u8>,
    /// By signal: the last character that did not come from a parameter.
    pub(super) spelled: Vec<u8>,
    /// By signal: whether an `F` statement holds it.
    pub(super) is_fixed: Vec<bool>,
    /// A bit for each signal whose character came from a parameter.
    from_parameter: Vec<u8>,
    /// The position of the waveform table in use.
    pub(super) table: Option<u32>,
}

/// A character that a statement gives a signal.
#[derive(Clone, Copy)]
pub(super) struct NewCharacter {
    pub(super) character: u8,
    pub(super) combine: Combine,
    pub(super) is_from_parameter: bool,
    /// Whether that parameter has not been used before.
    pub(super) is_taken: bool,
}

impl SignalCharacters {
    pub(super) fn new(signal_count: usize) -> Self {
        Self {
            characters: vec![0; signal_count],
            spelled: vec![0; signal_count],
            is_fixed: vec![false; signal_count],
            from_parameter: vec![0; signal_count.div_ceil(8)],
            table: None,
        }
    }

    /// An `F` statement ends with its `Pattern` block, and each block starts from the default states.
    pub(super) fn start_block(&mut self, signals: &[StilSignal]) {
        self.is_fixed.fill(false);
        for (signal, _) in signals.iter().enumerate().filter(|(_, declared)| declared.default_level.is_some()) {
            self.characters[signal] = 0;
            self.spelled[signal] = 0;
        }
    }

    pub(super) fn character(&self, signal: usize) -> u8 {
        self.characters[signal] & !TAKEN
    }

    /// Whether the signal has taken a parameter since the last cycle.
    pub(super) fn has_taken(&self, signal: usize) -> bool {
        self.characters[signal] & TAKEN != 0
    }

    #[inline]
    pub(super) fn set(&mut self, signal: usize, declared: &StilSignal, new: NewCharacter) {
        let before = self.character(signal);
        let mut character = new.character;
        let mut keeps_parameter = false;
        if new.combine != Combine::Replace && character != DATA {
            character = combined(declared, before, character, new.combine);
            // A joined X leaves a parameter's input on the pin.
            keeps_parameter = new.combine == Combine::Join && character == before;
        }
        let bit = 1 << (signal % 8);
        if new.is_from_parameter {
            self.from_parameter[signal / 8] |= bit;
        } else if !keeps_parameter {
            self.from_parameter[signal / 8] &= !bit;
        }
        let flag = if new.is_taken || self.has_taken(signal) { TAKEN } else { 0 };
        self.characters[signal] = flag | if self.is_fixed[signal] { before } else { character };
    }

    /// Appends the state as a cycle of a `VectorSequence`, and starts the next cycle.
    pub(super) fn end_cycle(&mut self, cycles: &mut Vec<u8>) {
        cycles.extend_from_slice(&self.characters);
        cycles.extend_from_slice(&self.from_parameter);
        for character in &mut self.characters {
            *character &= !TAKEN;
        }
    }
}

/// What `\m` or `\j` makes of a new character. Where a file gives no mapping for a join, a character that compares
/// nothing leaves the pin as it was.
fn combined(signal: &StilSignal, before: u8, new: u8, combine: Combine) -> u8 {
    let fits = |from: &[u8]| {
        if combine == Combine::Map { from == [new] } else { from == [before, new] || from == [new, before] }
    };
    let mapping = signal.mappings.iter().find(|(from, _)| fits(from.as_bytes()));
    match mapping.and_then(|(_, to)| to.bytes().next()).filter(u8::is_ascii_alphanumeric) {
        Some(mapped) => mapped,
        None if combine == Combine::Join && new == b'X' && b"01NZ".contains(&before) => before,
        None => new,
    }
}
