//! Hands the data of a call to the `#` and `%` of its procedure.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::data::{Combine, DataUse, decode};
use super::definitions::Definitions;
use super::outline::RoutineOutline;
use super::signals::SignalGroup;
use super::syntax::Statement;
use crate::error::{ReadResult, quote};
use crate::test_program::{ArgumentData, SHIFT, SignalId};
use crate::words::unquoted;

/// The arguments of the call in hand.
#[derive(Default)]
pub(super) struct CallArguments {
    /// By signal; empty outside a call.
    pub(super) cursors: Vec<ArgumentCursor>,
    /// For a signal that two arguments hold, as a bidirectional pin is in the inputs and the outputs: the second,
    /// by the signal and the address of its group.
    second_cursors: FxHashMap<(SignalId, usize), ArgumentCursor>,
    pub(super) shifts: usize,
}

/// How far a procedure has got through the data of one signal.
#[derive(Clone, Copy, Default)]
pub(super) struct ArgumentCursor {
    pub(super) data: ArgumentData,
    /// The position of the next character; below 0 while an input is padded.
    position: isize,
    /// Whether `%` has shown the character at that position.
    is_shown: bool,
    /// The data are scan data, for which the cycles of a scan procedure hold only a mark.
    pub(super) is_scan_data: bool,
}

impl ArgumentCursor {
    /// The next character, unless the data are being padded. `arguments` are the data of all calls.
    pub(super) fn character(&self, arguments: &[u8]) -> Option<u8> {
        let position = usize::try_from(self.position).ok().filter(|&position| position < self.data.length)?;
        Some(arguments[self.data.start + position * self.data.stride])
    }

    /// Moves on for a `#`, and stays for a `%`. Returns whether the character is used for the first time.
    pub(super) fn advance(&mut self, mark: u8) -> bool {
        let is_new = !self.is_shown;
        self.is_shown = mark == b'%';
        self.position += isize::from(mark == b'#');
        is_new
    }

    /// Whether the procedure has used some of the data, but not all.
    pub(super) fn is_partly_used(&self) -> bool {
        let used = self.position + isize::from(self.is_shown);
        used > 0 && used < self.data.length as isize
    }
}

impl CallArguments {
    /// Decodes a call's data to the end of `arguments`. Those of a group are dealt out to its signals in turn, so they
    /// can be given by signal and used by group.
    pub(super) fn bind<'a>(
        definitions: &mut Definitions<'a>,
        call: &'a Statement<'a>,
        outline: &RoutineOutline,
        arguments: &mut Vec<u8>,
    ) -> ReadResult<Self> {
        let budget = definitions.budget;
        let cursors = vec![ArgumentCursor::default(); definitions.signals.list.len()];
        let mut bound = Self { cursors, ..Self::default() };
        for argument in &call.body {
            let group = definitions.signals.resolve(argument.keyword(), argument, budget)?;
            let start = arguments.len();
            let stride = group.signals.len();
            let combine = decode(argument, &group, DataUse::Argument, definitions, arguments)?;
            let data = &arguments[start..];
            let name = || quote(unquoted(argument.keyword()));
            if combine != Combine::Replace || memchr::memchr2(b'#', b'%', data).is_some() {
                let cause = format!("the argument {} passes on a parameter or maps it: not supported", name());
                return Err(argument.error(cause));
            }
            if !data.len().is_multiple_of(stride) {
                let cause = format!("{} has {stride} signals, but is given {} characters", name(), data.len());
                return Err(argument.error(cause));
            }
            budget.spend(stride, argument.span())?;
            if data.is_empty() {
                continue;
            }
            for (offset, &signal) in group.signals.iter().enumerate() {
                let mut cursor = &mut bound.cursors[signal as usize];
                if cursor.data.length > 0 {
                    if outline.has_lane(signal) {
                        let signal = quote(&definitions.signals.list[signal as usize].name);
                        return Err(argument.error(format!("{signal} is given scan data twice: not supported")));
                    }
                    cursor = bound.second_cursors.entry((signal, Rc::as_ptr(&group).addr())).or_default();
                }
                cursor.data = ArgumentData { start: start + offset, stride, length: data.len() / stride, padding: 0 };
            }
        }

        // The longest scan data decide the number of shifts, and shorter ones are padded.
        let mut needed_shifts = 0;
        for lane in &outline.lanes {
            let given = bound.cursors[lane.signal as usize].data.length;
            needed_shifts = needed_shifts.max(given.saturating_sub(lane.length(0)).div_ceil(lane.takes[SHIFT]));
        }
        bound.shifts = outline.fixed_shifts.unwrap_or(needed_shifts);
        if needed_shifts > bound.shifts {
            return Err(call.error(format!("{} is given more data than its loop uses", quote(call.name()))));
        }
        for lane in &outline.lanes {
            budget.spend(bound.shifts.saturating_mul(lane.takes[SHIFT]).saturating_add(lane.length(0)), call.span())?;
            if lane.is_input {
                let cursor = &mut bound.cursors[lane.signal as usize];
                cursor.position = cursor.data.length as isize - lane.length(bound.shifts) as isize;
            }
        }
        Ok(bound)
    }

    /// The data for a parameter of a signal that is named through `group`. `None` outside a call.
    pub(super) fn cursor(&mut self, signal: SignalId, group: &Rc<SignalGroup>) -> Option<&mut ArgumentCursor> {
        self.second_cursors.get_mut(&(signal, Rc::as_ptr(group).addr())).or(self.cursors.get_mut(signal as usize))
    }
}
