//! Everything that the tester does at the pins, in order and with every shift spelled out.
//!
//! Patterns say what a load leaves in the cells, which presumes that the chains shift. A script presumes nothing, so
//! a chip whose clocks, resets or scan enables are broken can be run through it.

use crate::ids::{InputId, OutputId, PointId};
use crate::logic::Bit;

/// One thing that the tester does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TesterEvent {
    /// It moves an input. All the inputs that move before the next `Settle` move together.
    Drive(InputId, Bit),
    /// It waits for the chip to react.
    Settle,
    /// The same after an edge of a free-running clock during a shift. A real one has other edges, at other times.
    SettleAfterFastEdge,
    /// The compares that follow belong to the pattern at this position.
    Pattern(u32),
    /// It compares an output with what that pattern expects at a point.
    Compare(OutputId, PointId),
}

/// The start of a test program, or all of it.
#[derive(Clone, Debug, Default)]
pub struct TesterScript {
    /// What happens from power-up to the first scan operation. It compares nothing.
    pub setup: Vec<TesterEvent>,
    /// What happens from there on.
    pub events: Vec<TesterEvent>,
    /// How many patterns, from the first, have all their compares among the events.
    pub patterns: usize,
    /// The inputs that keep one level throughout a shift.
    pub shift_levels: Vec<(InputId, bool)>,
    /// The outputs on which the unload is seen.
    pub scan_outs: Vec<OutputId>,
}

impl TesterScript {
    /// Whether a replay must guess at the tester: at the level of an open input, or at the rate of a fast clock.
    pub(crate) fn leaves_room_for_guesses(&self) -> bool {
        let is_open =
            |event: &TesterEvent| matches!(event, TesterEvent::Drive(_, Bit::X) | TesterEvent::SettleAfterFastEdge);
        self.setup.iter().chain(&self.events).any(is_open)
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.setup[..]) + size_of_val(&self.events[..])
    }
}
