//! What running a STIL file leaves: a set-up, then scan operations with the cycles between them.
//!
//! Shifts are never expanded. A scan operation is the shape of its procedure and the data that the call gave it.

use std::ops::Range;

use super::signals::SignalId;
use super::syntax::Statement;

/// Set on a signal's character in the cycle in which it takes a new parameter.
pub(super) const TAKEN: u8 = 0x80;
/// In a shape, the character of a signal that holds scan data.
pub(super) const DATA: u8 = b'#';
/// In a shape, the character of a signal on which the calls differ.
pub(super) const VARIES: u8 = b'?';

/// One tester cycle, or several that are alike.
#[derive(Clone, Copy)]
pub(super) struct Cycle<'a> {
    pub(super) number: u64,
    pub(super) repeats: u64,
    pub(super) table: u32,
    /// It follows another cycle of its pattern, with no shift between.
    pub(super) follows: bool,
    /// Where its characters, one for each signal and 0 for none, start in [`Record::characters`].
    pub(super) start: usize,
    /// The statement of the pattern block that it comes from.
    pub(super) origin: &'a Statement<'a>,
}

/// A statement of a pattern block outside any scan operation.
#[derive(Clone)]
pub(super) struct Action<'a> {
    pub(super) statement: &'a Statement<'a>,
    pub(super) routine: Option<&'a Statement<'a>>,
    pub(super) cycles: Range<usize>,
    /// Whether each parameter that it takes shows in one cycle, so that a new call can be written.
    pub(super) is_regular: bool,
}

/// A signal that takes scan data.
#[derive(Clone, Copy)]
pub(super) struct Lane {
    pub(super) signal: SignalId,
    pub(super) is_input: bool,
    /// How many characters it takes before the shifts, in each shift, and after them.
    pub(super) takes: [usize; 3],
}

impl Lane {
    pub(super) fn length(&self, shifts: usize) -> usize {
        self.takes[0] + shifts * self.takes[1] + self.takes[2]
    }
}

/// What all the calls of a scan procedure have in common.
pub(super) struct Shape<'a> {
    pub(super) routine: &'a Statement<'a>,
    /// The cycles before the shifts, of one shift, and after them.
    pub(super) phases: [Vec<Cycle<'a>>; 3],
    pub(super) lanes: Vec<Lane>,
}

/// The characters that a call gives one signal: every `stride`th of [`Record::arguments`].
#[derive(Clone, Copy, Default)]
pub(super) struct Stream {
    pub(super) start: usize,
    pub(super) stride: usize,
    pub(super) length: usize,
    /// What fills in for missing data: at the start of an input's, at the end of an output's.
    pub(super) padding: u8,
}

pub(super) struct Scan<'a> {
    pub(super) call: &'a Statement<'a>,
    pub(super) shape: usize,
    pub(super) first_cycle: u64,
    pub(super) shifts: usize,
    /// By lane.
    pub(super) streams: Vec<Stream>,
}

/// What lies between one scan operation and the next. The first is the set-up.
pub(super) struct Test<'a> {
    /// The operation that it starts with, and that unloads the test before.
    pub(super) scan: Option<Scan<'a>>,
    /// The number that a label gives it, and whether that is a chain test's.
    pub(super) label: Option<(u64, bool)>,
    pub(super) first_cycle: usize,
    pub(super) first_action: usize,
}

#[derive(Default)]
pub(super) struct Record<'a> {
    pub(super) width: usize,
    /// For each cycle its characters, then a bit for each signal; see [`Record::is_given`].
    pub(super) characters: Vec<u8>,
    pub(super) arguments: Vec<u8>,
    pub(super) cycles: Vec<Cycle<'a>>,
    pub(super) actions: Vec<Action<'a>>,
    pub(super) shapes: Vec<Shape<'a>>,
    pub(super) tests: Vec<Test<'a>>,
    /// Each label of a pattern block, with its test.
    pub(super) labels: Vec<(&'a str, usize)>,
    pub(super) total_cycles: u64,
    /// By signal: whether a procedure holds it fixed or equal to another.
    pub(super) is_constrained: Vec<bool>,
    /// By signal: the last character that the set-up or a scan procedure spelled out for it, or 0.
    pub(super) protocol: Vec<u8>,
}

impl<'a> Record<'a> {
    pub(super) fn characters(&self, cycle: &Cycle) -> &[u8] {
        &self.characters[cycle.start..][..self.width]
    }

    /// Whether a signal's character came from a parameter, in this cycle or an earlier one.
    pub(super) fn is_given(&self, cycle: &Cycle, signal: usize) -> bool {
        self.characters[cycle.start + self.width + signal / 8] >> (signal % 8) & 1 == 1
    }

    pub(super) fn cycles_of(&self, test: usize) -> &[Cycle<'a>] {
        &self.cycles
            [self.tests[test].first_cycle..self.tests.get(test + 1).map_or(self.cycles.len(), |next| next.first_cycle)]
    }

    pub(super) fn actions_of(&self, test: usize) -> &[Action<'a>] {
        &self.actions[self.tests[test].first_action
            ..self.tests.get(test + 1).map_or(self.actions.len(), |next| next.first_action)]
    }

    pub(super) fn scans(&self) -> impl Iterator<Item = &Scan<'a>> + Clone {
        self.tests.iter().filter_map(|test| test.scan.as_ref())
    }

    /// All the characters that a lane takes in an operation, padding included.
    pub(super) fn lane_characters(&self, scan: &Scan, lane: usize) -> impl Iterator<Item = u8> {
        let (stream, lane) = (scan.streams[lane], self.shapes[scan.shape].lanes[lane]);
        let padding = lane.length(scan.shifts) - stream.length;
        let padding = |wanted: bool| std::iter::repeat_n(stream.padding, if wanted { padding } else { 0 });
        let given = self.arguments[stream.start..].iter().step_by(stream.stride.max(1)).take(stream.length);
        padding(lane.is_input).chain(given.copied()).chain(padding(!lane.is_input))
    }
}
