//! Hands a call's data to its procedure, and records a call that shifts as a scan operation.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::data::{Combine, decode};
use super::record::{Cycle, DATA, Lane, Scan, Shape, Stream, TAKEN, VARIES};
use super::run::{Call, Parameter, Runner, loop_count};
use super::signals::{Role, SignalId};
use super::syntax::{Done, Statement};
use crate::error::quote;
use crate::limits::{SCAN_PROCEDURE_CYCLES, SCAN_PROCEDURES};
use crate::words::unquoted;

/// How a procedure or a macro uses its parameters.
#[derive(Default)]
pub(super) struct Outline {
    /// The position in its body of the `Shift` block, or of a loop that stands for one, with that loop's count.
    shift: Option<(usize, Option<usize>)>,
    lanes: Vec<Lane>,
    /// Whether it shifts the scan chains, and not some other register such as a test port's.
    pub(super) is_scan: bool,
}

impl<'a> Runner<'a, '_> {
    pub(super) fn outline_of(&mut self, routine: &'a Statement<'a>) -> Done<Rc<Outline>> {
        let key = routine.text.as_ptr().addr();
        if let Some(outline) = self.outlines.get(&key) {
            return Ok(outline.clone());
        }
        if let Some(second) = routine.all("Shift").nth(1) {
            return Err(second.error("a procedure with several `Shift` blocks is not supported"));
        }
        let shift = routine.body.iter().position(|part| part.keyword() == "Shift").map(|position| (position, None));
        let mut outline = Outline { shift, ..Outline::default() };
        let is_shifting_loop = |part: &Statement| {
            part.keyword() == "Loop"
                && part.body.iter().flat_map(|vector| &vector.body).any(|entry| entry.value == Some("#"))
        };
        if let Some(position) = routine
            .body
            .iter()
            .position(is_shifting_loop)
            .filter(|_| outline.shift.is_none() && !self.program.chains.is_empty())
        {
            outline.shift = Some((position, Some(loop_count(&routine.body[position])? as usize)));
        }
        if let Some((position, _)) = outline.shift {
            let mut takes: FxHashMap<SignalId, [usize; 3]> = FxHashMap::default();
            let phases = [&routine.body[..position], &routine.body[position].body, &routine.body[position + 1..]];
            for (phase, statements) in phases.into_iter().enumerate() {
                self.count_takes(statements, 1, &mut |signal, count| {
                    let takes = &mut takes.entry(signal).or_default()[phase];
                    *takes = takes.saturating_add(count).min(u32::MAX as usize);
                })?;
            }
            let signals = &self.program.signals.list;
            outline.lanes.extend(takes.into_iter().filter(|(_, takes)| takes[1] > 0).map(|(signal, takes)| {
                let declared = &signals[signal as usize];
                let is_input =
                    declared.role == Role::In || declared.role != Role::Out && declared.shifts_in != Some(false);
                Lane { signal, is_input, takes }
            }));
            outline.lanes.sort_by_key(|lane| lane.signal);
            self.program.budget.spend(self.program.chains.len(), routine)?;
            let mut chain_pins =
                self.program.chains.iter().flat_map(|chain| [chain.input, chain.output]).flatten().peekable();
            let is_lane = |signal| outline.lanes.binary_search_by_key(&signal, |lane| lane.signal).is_ok();
            outline.is_scan = !outline.lanes.is_empty() && (chain_pins.peek().is_none() || chain_pins.any(is_lane));
        }
        Ok(self.outlines.entry(key).or_insert(Rc::new(outline)).clone())
    }

    fn count_takes(
        &mut self,
        statements: &'a [Statement<'a>],
        times: usize,
        count: &mut dyn FnMut(SignalId, usize),
    ) -> Done {
        for statement in statements {
            match statement.keyword() {
                "Loop" => {
                    self.count_takes(&statement.body, times.saturating_mul(loop_count(statement)? as usize), count)?
                }
                "V" | "Vector" | "C" | "Condition" => {
                    for entry in
                        statement.body.iter().filter(|entry| entry.value.is_some_and(|value| value.contains('#')))
                    {
                        let (group, mut characters) =
                            (self.program.signals.resolve(entry.keyword(), entry, &self.program.budget)?, Vec::new());
                        decode(entry, &group, &self.program.budget, &mut characters)?;
                        self.program.budget.spend(8 * group.signals.len(), entry)?;
                        let marked = group
                            .signals
                            .iter()
                            .zip(characters.iter().cycle())
                            .filter(|(_, character)| **character == b'#');
                        marked.for_each(|(&signal, _)| count(signal, times));
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Data for a group are dealt out to its signals in turn, so they can be given by signal and used by group.
    pub(super) fn bind(&mut self, statement: &'a Statement<'a>, outline: &Outline) -> Done<Call> {
        let mut call = Call { parameters: vec![Parameter::default(); self.record.width], ..Call::default() };
        for argument in &statement.body {
            let group = self.program.signals.resolve(argument.keyword(), argument, &self.program.budget)?;
            let (start, stride) = (self.record.arguments.len(), group.signals.len());
            let combine = decode(argument, &group, &self.program.budget, &mut self.record.arguments)?;
            let (data, name) = (&self.record.arguments[start..], || quote(unquoted(argument.keyword())));
            if combine != Combine::Replace || memchr::memchr2(b'#', b'%', data).is_some() {
                return Err(
                    argument.error(format!("the argument {} passes on a parameter or maps it: not supported", name()))
                );
            }
            if data.len().checked_rem(stride).unwrap_or(data.len()) != 0 {
                return Err(argument.error(format!(
                    "{} has {stride} signals, but is given {} characters",
                    name(),
                    data.len()
                )));
            }
            self.program.budget.spend(stride, argument)?;
            for (offset, &signal) in group.signals.iter().enumerate().filter(|_| !data.is_empty()) {
                let mut parameter = &mut call.parameters[signal as usize];
                if parameter.stream.length > 0 {
                    if outline.lanes.binary_search_by_key(&signal, |lane| lane.signal).is_ok() {
                        let signal = quote(&self.program.signals.list[signal as usize].name);
                        return Err(argument.error(format!("{signal} is given scan data twice: not supported")));
                    }
                    parameter = call.seconds.entry((signal, Rc::as_ptr(&group).addr())).or_default();
                }
                parameter.stream = Stream { start: start + offset, stride, length: data.len() / stride, padding: 0 };
            }
        }
        let given = |call: &Call, lane: &Lane| call.parameters[lane.signal as usize].stream.length;
        let needed = outline
            .lanes
            .iter()
            .map(|lane| given(&call, lane).saturating_sub(lane.length(0)).div_ceil(lane.takes[1]))
            .max();
        call.shifts = outline.shift.and_then(|shift| shift.1).or(needed).unwrap_or(0);
        if needed > Some(call.shifts) {
            return Err(statement.error(format!("{} is given more data than its loop uses", quote(statement.name()))));
        }
        for lane in &outline.lanes {
            self.program
                .budget
                .spend(call.shifts.saturating_mul(lane.takes[1]).saturating_add(lane.length(0)), statement)?;
            if lane.is_input {
                call.parameters[lane.signal as usize].position =
                    given(&call, lane) as isize - lane.length(call.shifts) as isize;
            }
        }
        Ok(call)
    }

    /// Runs a scan procedure with marks for its data, and two rounds of its shift.
    pub(super) fn scan(
        &mut self,
        call: &'a Statement<'a>,
        routine: &'a Statement<'a>,
        outline: &Outline,
        depth: usize,
    ) -> Done {
        let position = outline.shift.map_or(0, |shift| shift.0);
        let (first, characters, first_cycle) =
            (self.record.cycles.len(), self.record.characters.len(), self.record.total_cycles);
        outline.lanes.iter().for_each(|lane| self.call.parameters[lane.signal as usize].is_lane = true);
        let shift = &routine.body[position].body[..];
        let mut ends = [0; 4];
        let mut streams: Vec<Stream> =
            outline.lanes.iter().map(|lane| self.call.parameters[lane.signal as usize].stream).collect();
        for (phase, statements) in
            [&routine.body[..position], shift, shift, &routine.body[position + 1..]].into_iter().enumerate()
        {
            self.block(statements, depth + 1, false)?;
            ends[phase] = self.record.cycles.len() - first;
            for (stream, lane) in streams.iter_mut().zip(&outline.lanes).filter(|_| phase == 0) {
                stream.padding = self.pins.spelled[lane.signal as usize];
            }
        }
        let cycles = self.record.cycles.split_off(first);
        let phases = [&cycles[..ends[0]], &cycles[ends[1]..ends[2]], &cycles[ends[2]..]];
        if phases[1].is_empty() || ends[1] - ends[0] != phases[1].len() || cycles.len() > SCAN_PROCEDURE_CYCLES {
            let name = quote(call.name());
            return Err(routine.error(format!(
                "{name} must have a vector in its `Shift`, and at most {SCAN_PROCEDURE_CYCLES} others"
            )));
        }
        let key = (routine.text.as_ptr().addr(), cycles[0].table);
        let shape = *self.shape_rows.entry(key).or_insert(self.record.shapes.len());
        let is_new = shape == self.record.shapes.len();
        if is_new {
            self.add_shape(Shape { routine, phases: phases.map(<[Cycle]>::to_vec), lanes: outline.lanes.clone() })?;
        }
        let seen = [(0, phases[0]), (1, &cycles[ends[0]..ends[1]]), (1, phases[1]), (2, phases[2])];
        for (kept, cycle) in
            seen.into_iter().flat_map(|(phase, cycles)| self.record.shapes[shape].phases[phase].iter().zip(cycles))
        {
            for signal in 0..self.record.width {
                let (old, new) =
                    (self.record.characters[kept.start + signal], self.record.characters[cycle.start + signal]);
                if (old ^ new) & !TAKEN != 0 {
                    self.record.characters[kept.start + signal] = VARIES;
                }
            }
        }
        if !is_new {
            self.record.characters.truncate(characters);
        }
        let [before, each, after] = phases.map(|cycles| cycles.iter().map(|cycle| cycle.repeats).sum::<u64>());
        let length = each.saturating_mul(self.call.shifts as u64).saturating_add(before + after);
        if length.saturating_add(first_cycle) > crate::limits::LOOP_COUNT {
            return Err(call.error(format!("the patterns run past the limit of {} cycles", crate::limits::LOOP_COUNT)));
        }
        self.record.total_cycles = first_cycle + length;
        let scan = Scan { call, shape, first_cycle, shifts: self.call.shifts, streams };
        // A macro leaves the last of its data on the pins.
        for (row, lane) in outline.lanes.iter().enumerate().filter(|_| call.keyword() == "Macro") {
            if self.pins.now[lane.signal as usize] & !TAKEN == DATA {
                self.pins.now[lane.signal as usize] =
                    self.record.lane_characters(&scan, row).last().unwrap_or(scan.streams[row].padding);
            }
        }
        self.start_test(Some(scan));
        Ok(())
    }

    fn add_shape(&mut self, shape: Shape<'a>) -> Done {
        if self.record.shapes.len() >= SCAN_PROCEDURES {
            return Err(shape
                .routine
                .error(format!("the patterns use more than the limit of {SCAN_PROCEDURES} scan procedures")));
        }
        for lane in &shape.lanes {
            let takes = |cycle: &&Cycle| self.record.characters(cycle)[lane.signal as usize] == DATA | TAKEN;
            if shape.phases.each_ref().map(|cycles| cycles.iter().filter(takes).count()) != lane.takes {
                let name = quote(&self.program.signals.list[lane.signal as usize].name);
                return Err(shape.routine.error(format!("each `#` of {name} must be applied in a vector of its own")));
            }
        }
        self.record.shapes.push(shape);
        Ok(())
    }
}
