//! Runs the pattern blocks: vectors, conditions, loops, procedures and macros.

use rustc_hash::FxHashMap;

use super::data::{Combine, decode};
use super::program::Program;
use super::record::{Action, Cycle, DATA, Record, Stream, TAKEN, Test};
use super::scan_call::Outline;
use super::signals::SignalId;
use super::syntax::{Done, Statement};
use crate::error::quote;
use crate::limits::{LOOP_COUNT, NESTING};
use crate::words::{after_keyword, unquoted};

/// The parameters of the call in hand.
#[derive(Default)]
pub(super) struct Call {
    /// By signal; empty outside a call.
    pub(super) parameters: Vec<Parameter>,
    /// For a signal that two arguments hold, as a bidirectional pin is in the inputs and the outputs: the second,
    /// by the address of its group.
    pub(super) seconds: FxHashMap<(SignalId, usize), Parameter>,
    pub(super) shifts: usize,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Parameter {
    pub(super) stream: Stream,
    /// The position of the next character; below 0 while an input is padded.
    pub(super) position: isize,
    /// Whether `%` has shown the character at that position.
    is_shown: bool,
    /// It is scan data, for which a shape has only a mark.
    pub(super) is_lane: bool,
}

/// The state of the pins, which a procedure puts back when it ends.
#[derive(Clone)]
pub(super) struct Pins {
    pub(super) now: Vec<u8>,
    /// The last characters that did not come from a parameter.
    pub(super) spelled: Vec<u8>,
    is_fixed: Vec<bool>,
    /// A bit for each signal whose character came from a parameter.
    given: Vec<u8>,
    pub(super) table: Option<u32>,
}

pub(super) struct Runner<'a, 'p> {
    pub(super) program: &'p mut Program<'a>,
    pub(super) record: Record<'a>,
    pub(super) pins: Pins,
    pub(super) call: Call,
    pub(super) outlines: FxHashMap<usize, std::rc::Rc<Outline>>,
    pub(super) shape_rows: FxHashMap<(usize, u32), usize>,
    pub(super) follows: bool,
    /// Whether what is spelled out now belongs to the test protocol.
    pub(super) in_protocol: bool,
    /// Without scan, a test ends at a label, or in a file without labels at each statement.
    has_scan: bool,
    pub(super) label: Option<(u64, bool)>,
    origin: &'a Statement<'a>,
    is_regular: bool,
    scratch: Vec<u8>,
}

pub(super) fn run<'a>(program: &mut Program<'a>) -> Done<Record<'a>> {
    let width = program.signals.list.len();
    let mut record =
        Record { width, is_constrained: vec![false; width], protocol: vec![0; width], ..Record::default() };
    record.tests.push(Test { scan: None, label: None, first_cycle: 0, first_action: 0 });
    let pins = Pins {
        now: vec![0; width],
        spelled: vec![0; width],
        is_fixed: vec![false; width],
        given: vec![0; width.div_ceil(8)],
        table: None,
    };
    let (call, outlines, shape_rows, follows, in_protocol, label, scratch) = Default::default();
    let (origin, blocks) = (program.root, program.patterns.clone());
    let mut runner = Runner {
        program,
        record,
        pins,
        call,
        outlines,
        shape_rows,
        follows,
        in_protocol,
        has_scan: false,
        label,
        origin,
        is_regular: true,
        scratch,
    };
    for statement in
        blocks.iter().flat_map(|block| &block.body).flat_map(|outer| std::iter::once(outer).chain(&outer.body))
    {
        runner.program.budget.spend(1, statement)?;
        if matches!(statement.keyword(), "Call" | "Macro") && runner.outline_of(runner.routine(statement)?)?.is_scan {
            runner.has_scan = true;
            break;
        }
    }
    for block in blocks {
        if !runner.block(&block.body, 0, true)? {
            break;
        }
    }
    Ok(runner.record)
}

/// The number in `pattern 7`, `Pattern:7` or `chain_pattern 7`, and whether it is a chain test's.
fn pattern_number(label: &str) -> Option<(u64, bool)> {
    let gap = [' ', '_', ':'];
    let chain = after_keyword(label, "chain").map(|rest| rest.trim_start_matches(gap));
    let digits = after_keyword(chain.unwrap_or(label), "pattern")?.trim_start_matches(gap).split_whitespace().next()?;
    Some((digits.parse().ok()?, chain.is_some()))
}

impl<'a> Runner<'a, '_> {
    /// `is_outer` in a pattern block, loops there included. Returns false at a `Stop`.
    pub(super) fn block(&mut self, statements: &'a [Statement<'a>], depth: usize, is_outer: bool) -> Done<bool> {
        for statement in statements {
            self.program.budget.spend(16, statement)?;
            if depth > NESTING {
                return Err(
                    statement.error(format!("a procedure calls itself, or calls are nested more than {NESTING} deep"))
                );
            }
            let (first_cycle, tests) = (self.record.cycles.len(), self.record.tests.len());
            if is_outer {
                self.begin(statement);
            }
            let mut routine = None;
            match statement.keyword() {
                "V" | "Vector" => {
                    self.assign(statement)?;
                    self.cycle(statement)?;
                }
                "W" | "WaveformTable" => self.pins.table = Some(self.program.table(statement)?),
                "C" | "Condition" | "F" | "Fixed" => self.assign(statement)?,
                "E" | "Equivalent" => self.equivalent(statement)?,
                "Call" | "Macro" => {
                    routine = Some(self.routine(statement)?);
                    self.call(statement, depth, is_outer)?;
                }
                "Loop" => self.repeat(statement, loop_count(statement)?, depth, is_outer)?,
                "Shift" if !is_outer => self.repeat(statement, self.call.shifts as u64, depth, false)?,
                "BreakPoint" => drop(self.block(&statement.body, depth + 1, is_outer)?),
                "Stop" if depth == 0 => return Ok(false),
                "IddqTestPoint" | "IDDQTestPoint" | "ScanChain" | "ActiveScanChains" | "ScanStructures" | "X"
                | "TimeUnit" => {}
                keyword if self.program.user_keywords.contains(keyword) => {}
                _ => return Err(statement.unsupported()),
            }
            if is_outer && !matches!(statement.keyword(), "Loop" | "BreakPoint") {
                let is_scan = self.has_scan && self.record.tests.len() > tests;
                self.end(
                    Action {
                        statement,
                        routine,
                        cycles: first_cycle..self.record.cycles.len(),
                        is_regular: self.is_regular,
                    },
                    is_scan,
                );
            }
        }
        Ok(true)
    }

    fn begin(&mut self, statement: &'a Statement<'a>) {
        (self.origin, self.is_regular) = (statement, true);
        let label = statement.labels.iter().rev().find_map(|label| pattern_number(label));
        let is_new = label.is_some() && label != self.label;
        if is_new {
            (self.label, self.follows) = (label, false);
        }
        let is_plain = matches!(statement.keyword(), "V" | "Vector" | "Call" | "Macro") && self.label.is_none();
        if !self.has_scan && (is_new || is_plain && self.has_compared()) {
            self.start_test(None);
        }
    }

    /// Whether the last cycle compared an output.
    fn has_compared(&self) -> bool {
        self.record.cycles_of(self.record.tests.len() - 1).last().is_some_and(|cycle| {
            let (table, characters) = (&self.program.tables[cycle.table as usize], self.record.characters(cycle));
            (0..).zip(characters).any(|(signal, character)| {
                table.waveform(signal, character & !TAKEN).is_some_and(|wave| wave.expected() <= 1)
            })
        })
    }

    pub(super) fn start_test(&mut self, scan: Option<super::record::Scan<'a>>) {
        let (first_cycle, first_action) = (self.record.cycles.len(), self.record.actions.len());
        self.record.tests.push(Test { scan, label: self.label, first_cycle, first_action });
        self.follows = false;
    }

    fn end(&mut self, action: Action<'a>, is_scan: bool) {
        let test = self.record.tests.len() - 1;
        for &label in &action.statement.labels {
            // An odometer that counts on within one sequence names the unload, which ends the test before.
            let sequence = |label: &'a str| label.match_indices('.').nth(4).map(|(end, _)| &label[..end]);
            let continues =
                self.record.labels.last().is_some_and(|last| {
                    sequence(label).is_some() && sequence(last.0) == sequence(label) && last.1 < test
                });
            self.record.labels.push((label, test - usize::from(is_scan && continues)));
        }
        if !is_scan {
            self.record.actions.push(action);
        }
    }

    pub(super) fn routine(&self, call: &Statement) -> Done<&'a Statement<'a>> {
        let (kind, routines) = if call.keyword() == "Call" {
            ("procedure", &self.program.procedures)
        } else {
            ("macro", &self.program.macros)
        };
        routines
            .get(call.name())
            .copied()
            .ok_or_else(|| call.error(format!("the {kind} {} is not defined", quote(call.name()))))
    }

    fn cycle(&mut self, vector: &Statement) -> Done {
        let table = self.pins.table.ok_or_else(|| vector.error("a vector comes before any `W` statement"))?;
        self.program.budget.spend(self.record.width + 64, vector)?;
        let (number, start, origin) = (self.record.total_cycles, self.record.characters.len(), self.origin);
        self.record.cycles.push(Cycle { number, repeats: 1, table, follows: self.follows, start, origin });
        self.record.characters.extend_from_slice(&self.pins.now);
        self.record.characters.extend_from_slice(&self.pins.given);
        self.pins.now.iter_mut().for_each(|character| *character &= !TAKEN);
        self.record.total_cycles += 1;
        self.follows = true;
        Ok(())
    }

    fn repeat(&mut self, statement: &'a Statement<'a>, times: u64, depth: usize, is_outer: bool) -> Done {
        for done in 1..=times {
            let (cycles, tests) = (self.record.cycles.len(), self.record.tests.len());
            self.program.budget.spend(16, statement)?;
            self.block(&statement.body, depth + 1, is_outer)?;
            // From its second round on, a loop of one cycle without parameters gives the same cycle again.
            let added = &self.record.cycles[cycles..];
            let takes = |cycle: &Cycle| self.record.characters(cycle).iter().any(|character| character & TAKEN != 0);
            if done > 1 && self.record.tests.len() == tests && added.len() <= 1 && !added.iter().any(takes) {
                let Some(cycle) = self.record.cycles[cycles..].first_mut() else { break };
                let more = cycle
                    .repeats
                    .checked_mul(times - done)
                    .filter(|more| *more <= LOOP_COUNT.saturating_sub(self.record.total_cycles));
                let more =
                    more.ok_or_else(|| statement.error(format!("loops run past the limit of {LOOP_COUNT} cycles")))?;
                cycle.repeats += more;
                self.record.total_cycles += more;
                self.record
                    .actions
                    .last_mut()
                    .filter(|_| is_outer)
                    .into_iter()
                    .for_each(|action| action.is_regular &= more == 0);
                self.is_regular &= more == 0;
                break;
            }
        }
        Ok(())
    }

    /// The vectors already hold equal values for these signals; only new patterns need to know.
    fn equivalent(&mut self, statement: &'a Statement<'a>) -> Done {
        for word in statement.words[1..].iter().filter(|word| !word.starts_with('\\')) {
            let group = self.program.signals.resolve(word, statement, &self.program.budget)?;
            self.program.budget.spend(group.signals.len(), statement)?;
            group.signals.iter().for_each(|&signal| self.record.is_constrained[signal as usize] = true);
        }
        Ok(())
    }

    fn assign(&mut self, statement: &'a Statement<'a>) -> Done {
        let (fixes, mut characters) = (statement.keyword().starts_with('F'), std::mem::take(&mut self.scratch));
        for entry in &statement.body {
            if entry.value.is_none() {
                return Err(entry.unsupported());
            }
            let group = self.program.signals.resolve(entry.keyword(), entry, &self.program.budget)?;
            characters.clear();
            let combine = decode(entry, &group, &self.program.budget, &mut characters)?;
            if let [mark @ (b'#' | b'%')] = characters[..] {
                characters.resize(group.signals.len(), mark);
            }
            if characters.len() != group.signals.len() {
                let (name, given, wanted) = (quote(unquoted(entry.keyword())), characters.len(), group.signals.len());
                return Err(entry.error(format!("{name} has {wanted} signals, but is given {given} characters")));
            }
            self.program.budget.spend(characters.len(), entry)?;
            for (&signal, &character) in group.signals.iter().zip(&characters) {
                self.set((signal, std::rc::Rc::as_ptr(&group).addr()), character, combine, entry)?;
                self.pins.is_fixed[signal as usize] |= fixes;
                self.record.is_constrained[signal as usize] |= fixes;
            }
        }
        self.scratch = characters;
        Ok(())
    }

    fn set(&mut self, (signal, group): (SignalId, usize), written: u8, combine: Combine, entry: &Statement) -> Done {
        let index = signal as usize;
        let (mut character, before) = (written, self.pins.now[index]);
        let mut taken = before & TAKEN;
        let given = &mut self.pins.given[index / 8];
        let was_given = *given & 1 << (index % 8);
        *given &= !was_given;
        if matches!(written, b'#' | b'%') {
            *given |= 1 << (index % 8);
            let Some(parameter) = self.call.seconds.get_mut(&(signal, group)).or(self.call.parameters.get_mut(index))
            else {
                return Err(entry.error("`#` and `%` stand for parameters, which only procedures and macros have"));
            };
            let Parameter { stream, position, .. } = *parameter;
            character = match usize::try_from(position).ok().filter(|&position| position < stream.length) {
                _ if parameter.is_lane => DATA,
                Some(position) => self.record.arguments[stream.start + position * stream.stride],
                None if combine == Combine::Join => before & !TAKEN,
                None => self.pins.spelled[index],
            };
            if !std::mem::replace(&mut parameter.is_shown, written == b'%') {
                self.is_regular &= taken == 0 || combine == Combine::Join;
                taken = TAKEN;
            }
            parameter.position += isize::from(written == b'#');
        } else {
            self.pins.spelled[index] = written;
            self.is_regular &= taken == 0 || combine != Combine::Replace;
            if self.in_protocol {
                self.record.protocol[index] = written;
            }
        }
        if combine != Combine::Replace && character != DATA {
            character = self.combined(signal, before & !TAKEN, character, combine);
            // A joined X leaves a parameter's input on the pin.
            if combine == Combine::Join && character == before & !TAKEN {
                self.pins.given[index / 8] |= was_given;
            }
        }
        self.pins.now[index] = taken | if self.pins.is_fixed[index] { before } else { character };
        Ok(())
    }

    /// Where a file gives no mapping for a join, a character that compares nothing leaves the pin as it was.
    fn combined(&self, signal: SignalId, before: u8, new: u8, combine: Combine) -> u8 {
        let fits = |from: &[u8]| {
            if combine == Combine::Map { from == [new] } else { from == [before, new] || from == [new, before] }
        };
        let mapping =
            self.program.signals.list[signal as usize].mappings.iter().find(|(from, _)| fits(from.as_bytes()));
        match mapping.and_then(|(_, to)| to.bytes().next()).filter(u8::is_ascii_alphanumeric) {
            Some(mapped) => mapped,
            None if combine == Combine::Join && new == b'X' && b"01NZ".contains(&before) => before,
            None => new,
        }
    }

    fn call(&mut self, statement: &'a Statement<'a>, depth: usize, is_outer: bool) -> Done {
        let routine = self.routine(statement)?;
        let outline = self.outline_of(routine)?;
        self.program.budget.spend(2 * self.record.width, statement)?;
        let arguments = self.record.arguments.len();
        let call = self.bind(statement, &outline)?;
        let (outer_call, outer_pins) = (std::mem::replace(&mut self.call, call), self.pins.clone());
        let is_scan = outline.is_scan && is_outer;
        let in_protocol = self.in_protocol;
        self.in_protocol |= is_scan || self.has_scan && self.record.tests.len() == 1;
        if is_scan {
            self.scan(statement, routine, &outline, depth)?;
        } else {
            self.block(&routine.body, depth + 1, false)?;
            let spare = self.call.parameters.iter().position(|parameter| {
                (1..parameter.stream.length as isize).contains(&(parameter.position + isize::from(parameter.is_shown)))
            });
            if let Some(signal) = spare {
                let (routine, signal) = (quote(statement.name()), quote(&self.program.signals.list[signal].name));
                return Err(statement.error(format!("{routine} is given more data for {signal} than it uses")));
            }
            self.record.arguments.truncate(arguments);
        }
        (self.call, self.in_protocol) = (outer_call, in_protocol);
        if statement.keyword() == "Call" {
            self.pins = outer_pins;
        } else {
            self.pins.is_fixed = outer_pins.is_fixed;
        }
        Ok(())
    }
}

pub(super) fn loop_count(statement: &Statement) -> Done<u64> {
    let count = statement.name().trim().parse().ok().filter(|&count| count <= LOOP_COUNT);
    count.ok_or_else(|| {
        statement.error(format!(
            "a `Loop` needs a count from 0 to the limit of {LOOP_COUNT}, not {}",
            quote(statement.name())
        ))
    })
}
