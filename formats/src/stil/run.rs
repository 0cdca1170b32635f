//! Runs the pattern blocks: vectors, conditions, loops, procedures and macros.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::arguments::{ArgumentCursor, CallArguments};
use super::data::{Combine, DataUse, decode};
use super::definitions::Definitions;
use super::outline::RoutineOutline;
use super::pins::{NewCharacter, SignalCharacters};
use super::scan_call::{CalledProcedures, SampledCall};
use super::signals::SignalGroup;
use super::syntax::Statement;
use crate::error::{ErrorList, ReadResult, quote};
use crate::limits::{LOOP_COUNT, NESTING};
use crate::test_program::{
    AFTER_SHIFT, ArgumentData, BEFORE_SHIFT, DATA, ExpansionBudget, Instruction, PatternLabel, ProgramTest, SHIFT,
    ScanOperation, SignalId, TAKEN, TesterCycle, VectorSequence,
};
use crate::words::unquoted;

/// The statements behind a [`VectorSequence`], which the writer of new patterns copies.
#[derive(Default)]
pub(super) struct SourceStatements<'a> {
    /// By instruction.
    pub(super) instructions: Vec<InstructionStatement<'a>>,
    /// By scan procedure: the call that new ones are modelled on.
    pub(super) scan_calls: Vec<&'a Statement<'a>>,
    /// In a file of flat vectors, in place of those calls: the vectors of a load, with one for all its shifts.
    pub(super) scan_vectors: Vec<ScanVector>,
    /// For each of the sequence's labels: the position of the first cycle after it.
    pub(super) label_cycles: Vec<usize>,
}

pub(super) struct ScanVector {
    pub(super) table: u32,
    /// By signal.
    pub(super) characters: Vec<u8>,
}

#[derive(Clone, Copy)]
pub(super) struct InstructionStatement<'a> {
    pub(super) statement: &'a Statement<'a>,
    /// The procedure or macro that it calls.
    pub(super) routine: Option<&'a Statement<'a>>,
}

/// Where a list of statements stands. Loops count as part of what they are in.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Within {
    PatternBlock,
    Routine,
}

#[derive(PartialEq, Eq)]
enum BlockEnd {
    Finished,
    Stopped,
}

struct StilInterpreter<'a, 'd> {
    definitions: &'d mut Definitions<'a>,
    budget: &'a ExpansionBudget,
    vectors: VectorSequence<'a>,
    instruction_statements: Vec<InstructionStatement<'a>>,
    label_cycles: Vec<usize>,
    called_procedures: CalledProcedures<'a>,
    /// By the id of the routine.
    outlines: FxHashMap<usize, Rc<RoutineOutline<'a>>>,
    /// Without scan, a test ends at a label, or in a file without labels after each statement that compares.
    has_scan: bool,

    pins: SignalCharacters,
    arguments: CallArguments,
    label: Option<PatternLabel>,
    /// Whether the next cycle follows another of its pattern.
    follows_capture_cycle: bool,
    /// Whether what is spelled out now belongs to the set-up's calls or to a scan procedure.
    in_protocol: bool,
    /// The statement of the pattern block that is being run, and whether it could be repeated with other data.
    origin: &'a Statement<'a>,
    is_repeatable: bool,
    /// Refilled for each assignment.
    decoded: Vec<u8>,
}

pub(super) fn run<'a>(definitions: &mut Definitions<'a>) -> ReadResult<(VectorSequence<'a>, SourceStatements<'a>)> {
    let signal_count = definitions.signals.list.len();
    let blocks = definitions.patterns.clone();
    let mut interpreter = StilInterpreter {
        budget: definitions.budget,
        origin: definitions.root,
        definitions,
        vectors: VectorSequence::new(signal_count),
        instruction_statements: Vec::new(),
        label_cycles: Vec::new(),
        called_procedures: CalledProcedures::default(),
        outlines: FxHashMap::default(),
        has_scan: false,
        pins: SignalCharacters::new(signal_count),
        arguments: CallArguments::default(),
        label: None,
        follows_capture_cycle: false,
        in_protocol: false,
        is_repeatable: true,
        decoded: Vec::new(),
    };
    interpreter.has_scan = interpreter.calls_scan_procedure(&blocks)?;
    interpreter.run_patterns(&blocks)?;
    let statements = SourceStatements {
        instructions: interpreter.instruction_statements,
        scan_calls: interpreter.called_procedures.fullest_calls,
        scan_vectors: Vec::new(),
        label_cycles: interpreter.label_cycles,
    };
    Ok((interpreter.vectors, statements))
}

/// The first five numbers of a Cadence odometer, which name its test sequence: `1.2.1.3.6` of `1.2.1.3.6.2`.
fn odometer_sequence(label: &str) -> Option<&str> {
    label.match_indices('.').nth(4).map(|(end, _)| &label[..end])
}

impl<'a> StilInterpreter<'a, '_> {
    /// Looks at the statements of the pattern blocks, and at those of their outermost loops.
    fn calls_scan_procedure(&mut self, blocks: &[&'a Statement<'a>]) -> ReadResult<bool> {
        for outer in blocks.iter().flat_map(|block| &block.body) {
            for statement in std::iter::once(outer).chain(&outer.body) {
                self.budget.spend(1, statement.span())?;
                if matches!(statement.keyword(), "Call" | "Macro")
                    && let Some(routine) = self.definitions.find_routine(statement)
                    && self.outline(routine)?.is_scan
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn run_patterns(&mut self, blocks: &[&'a Statement<'a>]) -> ReadResult {
        let mut errors = ErrorList::default();
        for block in blocks {
            self.budget.spend(self.vectors.signal_count, block.span())?;
            self.pins.start_block(&self.definitions.signals.list);
            for statement in block.body.chunks(1) {
                match self.run_block(statement, 0, Within::PatternBlock) {
                    Ok(BlockEnd::Finished) => {}
                    Ok(BlockEnd::Stopped) => return errors.check(),
                    Err(error) => {
                        errors.note(Err(error))?;
                        self.arguments = CallArguments::default();
                        // Without a table, or past the budget, each further statement would fail for that reason.
                        if self.pins.table.is_none() || self.budget.is_spent() {
                            return errors.check();
                        }
                    }
                }
            }
        }
        errors.check()
    }

    fn outline(&mut self, routine: &'a Statement<'a>) -> ReadResult<Rc<RoutineOutline<'a>>> {
        if let Some(outline) = self.outlines.get(&routine.id()) {
            return Ok(outline.clone());
        }
        let outline = Rc::new(RoutineOutline::new(self.definitions, routine)?);
        self.outlines.insert(routine.id(), outline.clone());
        Ok(outline)
    }

    fn run_block(&mut self, statements: &'a [Statement<'a>], depth: usize, within: Within) -> ReadResult<BlockEnd> {
        for statement in statements {
            self.budget.spend(16, statement.span())?;
            if depth > NESTING {
                let cause = format!("a procedure calls itself, or calls are nested more than {NESTING} deep");
                return Err(statement.error(cause));
            }
            let first_cycle = self.vectors.cycles.len();
            let tests_before = self.vectors.tests.len();
            if within == Within::PatternBlock {
                self.begin_instruction(statement);
            }
            let mut routine = None;
            match statement.keyword() {
                "V" | "Vector" => {
                    self.assign(statement)?;
                    self.end_cycle(statement)?;
                }
                "W" | "WaveformTable" => self.pins.table = Some(self.definitions.table(statement)?),
                "C" | "Condition" | "F" | "Fixed" => self.assign(statement)?,
                "E" | "Equivalent" => self.equivalent(statement)?,
                "Call" | "Macro" => {
                    let called = self.definitions.routine(statement)?;
                    self.call(statement, called, depth, within)?;
                    routine = Some(called);
                }
                "Loop" => {
                    let times = self.definitions.loop_count(statement)?;
                    self.repeat(statement, times, depth, within)?;
                }
                "Shift" if within == Within::Routine => {
                    self.repeat(statement, self.arguments.shifts as u64, depth, within)?;
                }
                "BreakPoint" => {
                    self.run_block(&statement.body, depth + 1, within)?;
                }
                "Stop" if depth == 0 => return Ok(BlockEnd::Stopped),
                "IddqTestPoint" | "IDDQTestPoint" | "ScanChain" | "ActiveScanChains" | "ScanStructures" | "X"
                | "TimeUnit" => {}
                keyword if self.definitions.user_keywords.contains(keyword) => {}
                _ => return Err(statement.unsupported()),
            }
            // The statements in a loop are the instructions, not the loop.
            if within == Within::PatternBlock && !matches!(statement.keyword(), "Loop" | "BreakPoint") {
                let is_scan = self.has_scan && self.vectors.tests.len() > tests_before;
                self.add_labels(statement, is_scan);
                self.label_cycles.resize(self.vectors.labels.len(), first_cycle);
                if !is_scan {
                    self.add_instruction(InstructionStatement { statement, routine }, first_cycle);
                }
            }
        }
        Ok(BlockEnd::Finished)
    }

    fn begin_instruction(&mut self, statement: &'a Statement<'a>) {
        self.origin = statement;
        self.is_repeatable = true;
        let label = statement.labels.iter().rev().find_map(|label| PatternLabel::parse(label));
        let has_new_label = label.is_some() && label != self.label;
        if has_new_label {
            self.label = label;
            self.follows_capture_cycle = false;
        }
        let is_unlabelled_vector =
            matches!(statement.keyword(), "V" | "Vector" | "Call" | "Macro") && self.label.is_none();
        if !self.has_scan && (has_new_label || is_unlabelled_vector && self.last_cycle_compares()) {
            self.start_test(None);
        }
    }

    fn last_cycle_compares(&self) -> bool {
        let Some(cycle) = self.vectors.cycles_of(self.vectors.tests.len() - 1).last() else { return false };
        let table = &self.definitions.tables[cycle.table as usize];
        table.waveforms_of(self.vectors.characters(cycle)).any(|wave| wave.expects_bit())
    }

    fn start_test(&mut self, scan: Option<ScanOperation<'a>>) {
        self.vectors.tests.push(ProgramTest {
            scan,
            label: self.label,
            first_cycle: self.vectors.cycles.len(),
            first_instruction: self.vectors.instructions.len(),
        });
        self.follows_capture_cycle = false;
    }

    fn add_labels(&mut self, statement: &'a Statement<'a>, is_scan: bool) {
        let test = self.vectors.tests.len() - 1;
        for &label in &statement.labels {
            // An odometer that counts on within one sequence names the unload, which ends the test before.
            let continues_sequence = self.vectors.labels.last().is_some_and(|&(last_label, last_test)| {
                let sequence = odometer_sequence(label);
                sequence.is_some() && odometer_sequence(last_label) == sequence && last_test < test
            });
            self.vectors.labels.push((label, if is_scan && continues_sequence { test - 1 } else { test }));
        }
    }

    fn add_instruction(&mut self, source: InstructionStatement<'a>, first_cycle: usize) {
        self.vectors.instructions.push(Instruction {
            procedure: source.routine.map(Statement::id),
            cycles: first_cycle..self.vectors.cycles.len(),
            is_repeatable: self.is_repeatable,
        });
        self.instruction_statements.push(source);
    }

    fn end_cycle(&mut self, vector: &Statement) -> ReadResult {
        let table = self.pins.table.ok_or_else(|| vector.error("a vector comes before any `W` statement"))?;
        self.budget.spend(self.vectors.signal_count + 64, vector.span())?;
        self.vectors.cycles.push(TesterCycle {
            number: self.vectors.total_cycles,
            repeats: 1,
            table,
            follows_capture_cycle: self.follows_capture_cycle,
            restores_pins: self.origin.keyword() == "Call",
            start: self.vectors.characters.len(),
            origin: self.origin.span(),
        });
        self.pins.end_cycle(&mut self.vectors.characters);
        self.vectors.total_cycles += 1;
        self.follows_capture_cycle = true;
        Ok(())
    }

    fn repeat(&mut self, statement: &'a Statement<'a>, times: u64, depth: usize, within: Within) -> ReadResult {
        for round in 1..=times {
            let first_cycle = self.vectors.cycles.len();
            let tests_before = self.vectors.tests.len();
            self.budget.spend(16, statement.span())?;
            self.run_block(&statement.body, depth + 1, within)?;
            if round == 1 || self.vectors.tests.len() != tests_before {
                continue;
            }
            // From its second round on, a loop of one cycle without parameters gives the same cycle again.
            match &self.vectors.cycles[first_cycle..] {
                [] => break,
                [cycle] if self.vectors.characters(cycle).iter().all(|character| character & TAKEN == 0) => {
                    return self.repeat_cycle(statement, first_cycle, times - round, within);
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Counts that many more rounds of a loop's one cycle, without running them.
    fn repeat_cycle(&mut self, statement: &Statement, position: usize, rounds: u64, within: Within) -> ReadResult {
        let cycle = &mut self.vectors.cycles[position];
        let more = cycle.repeats.saturating_mul(rounds);
        if more > LOOP_COUNT.saturating_sub(self.vectors.total_cycles) {
            return Err(statement.error(format!("loops run past the limit of {LOOP_COUNT} cycles")));
        }
        cycle.repeats += more;
        self.vectors.total_cycles += more;
        if more > 0 {
            self.is_repeatable = false;
            if within == Within::PatternBlock
                && let Some(instruction) = self.vectors.instructions.last_mut()
            {
                instruction.is_repeatable = false;
            }
        }
        Ok(())
    }

    /// The vectors already hold equal values for these signals; only new patterns need to know.
    fn equivalent(&mut self, statement: &'a Statement<'a>) -> ReadResult {
        for word in statement.words[1..].iter().filter(|word| !word.starts_with('\\')) {
            let group = self.definitions.signals.resolve(word, statement, self.budget)?;
            self.budget.spend(group.signals.len(), statement.span())?;
            for &signal in &group.signals {
                self.vectors.is_constrained[signal as usize] = true;
            }
        }
        Ok(())
    }

    fn assign(&mut self, statement: &'a Statement<'a>) -> ReadResult {
        let fixes = matches!(statement.keyword(), "F" | "Fixed");
        let mut characters = std::mem::take(&mut self.decoded);
        for assignment in &statement.body {
            if assignment.value.is_none() {
                return Err(assignment.unsupported());
            }
            let group = self.definitions.signals.resolve(assignment.keyword(), assignment, self.budget)?;
            let width = group.signals.len();
            characters.clear();
            let combine = decode(assignment, &group, DataUse::Vector, self.definitions, &mut characters)?;
            if let [mark @ (b'#' | b'%')] = characters[..] {
                characters.resize(width, mark);
            }
            if characters.len() != width {
                let name = quote(unquoted(assignment.keyword()));
                let cause = format!("{name} has {width} signals, but is given {} characters", characters.len());
                return Err(assignment.error(cause));
            }
            self.budget.spend(width, assignment.span())?;
            for (&signal, &written) in group.signals.iter().zip(&characters) {
                let index = signal as usize;
                let new = match written {
                    b'#' | b'%' => self.take_parameter(signal, &group, written, combine).ok_or_else(|| {
                        assignment.error("`#` and `%` stand for parameters, which only procedures and macros have")
                    })?,
                    _ => self.spell_out(index, written, combine),
                };
                self.pins.set(index, &self.definitions.signals.list[index], new);
                if fixes {
                    self.pins.is_fixed[index] = true;
                    self.vectors.is_constrained[index] = true;
                }
            }
        }
        self.decoded = characters;
        Ok(())
    }

    /// The character for a `#` or a `%`. `None` outside a call.
    fn take_parameter(
        &mut self,
        signal: SignalId,
        group: &Rc<SignalGroup>,
        mark: u8,
        combine: Combine,
    ) -> Option<NewCharacter> {
        let index = signal as usize;
        let cursor = self.arguments.cursor(signal, group)?;
        let character = match cursor.character(&self.vectors.arguments) {
            _ if cursor.is_scan_data => DATA,
            Some(character) => character,
            None if combine == Combine::Join => self.pins.character(index),
            None => self.pins.spelled[index],
        };
        let is_taken = cursor.advance(mark);
        if is_taken && self.pins.has_taken(index) && combine != Combine::Join {
            // It overwrites a parameter that no cycle has shown.
            self.is_repeatable = false;
        }
        Some(NewCharacter { character, combine, is_from_parameter: true, is_taken })
    }

    fn spell_out(&mut self, signal: usize, character: u8, combine: Combine) -> NewCharacter {
        self.pins.spelled[signal] = character;
        if self.in_protocol {
            self.vectors.protocol_characters[signal] = character;
        }
        if self.pins.has_taken(signal) && combine == Combine::Replace {
            self.is_repeatable = false;
        }
        NewCharacter { character, combine, is_from_parameter: false, is_taken: false }
    }

    fn call(
        &mut self,
        call: &'a Statement<'a>,
        routine: &'a Statement<'a>,
        depth: usize,
        within: Within,
    ) -> ReadResult {
        let outline = self.outline(routine)?;
        self.budget.spend(2 * self.vectors.signal_count, call.span())?;
        let first_argument = self.vectors.arguments.len();
        let arguments = CallArguments::bind(self.definitions, call, &outline, &mut self.vectors.arguments)?;
        let outer_arguments = std::mem::replace(&mut self.arguments, arguments);
        let outer_pins = self.pins.clone();
        let outer_in_protocol = self.in_protocol;

        let is_scan = outline.is_scan && within == Within::PatternBlock;
        let is_in_setup = self.has_scan && self.vectors.tests.len() == 1;
        self.in_protocol |= is_scan || is_in_setup;
        if is_scan {
            self.scan(call, routine, &outline, depth)?;
        } else {
            self.run_block(&routine.body, depth + 1, Within::Routine)?;
            if let Some(signal) = self.arguments.cursors.iter().position(ArgumentCursor::is_partly_used) {
                let signal = quote(&self.definitions.signals.list[signal].name);
                return Err(call.error(format!("{} is given more data for {signal} than it uses", quote(call.name()))));
            }
            // The cycles now hold these data.
            self.vectors.arguments.truncate(first_argument);
        }

        self.arguments = outer_arguments;
        self.in_protocol = outer_in_protocol;
        if call.keyword() == "Call" {
            self.pins = outer_pins;
        } else {
            self.pins.is_fixed = outer_pins.is_fixed;
        }
        Ok(())
    }

    /// Runs a scan procedure with marks for its data and two rounds of its shift, and starts the test that it loads.
    fn scan(
        &mut self,
        call: &'a Statement<'a>,
        routine: &'a Statement<'a>,
        outline: &RoutineOutline<'a>,
        depth: usize,
    ) -> ReadResult {
        let first_cycle = self.vectors.total_cycles;
        let first_character = self.vectors.characters.len();
        for lane in &outline.lanes {
            self.arguments.cursors[lane.signal as usize].is_scan_data = true;
        }
        let before = self.sample(outline.phases[BEFORE_SHIFT], depth)?;
        // Short data are padded with what the pin has as the shifts begin.
        let mut data = Vec::new();
        for signal in outline.lanes.iter().map(|lane| lane.signal as usize) {
            data.push(ArgumentData { padding: self.pins.spelled[signal], ..self.arguments.cursors[signal].data });
        }
        let first_shift = self.sample(outline.phases[SHIFT], depth)?;
        let second_shift = self.sample(outline.phases[SHIFT], depth)?;
        let after = self.sample(outline.phases[AFTER_SHIFT], depth)?;
        let sample = SampledCall { call, routine, before, first_shift, second_shift, after, first_character };

        let signals = &self.definitions.signals;
        let procedure = self.called_procedures.add_call(&mut self.vectors, &sample, &outline.lanes, signals)?;
        let shifts = self.arguments.shifts;
        self.vectors.total_cycles = sample.end_cycle(first_cycle, shifts)?;
        let scan = ScanOperation { call: call.span(), procedure, first_cycle, shifts, data };
        // A macro leaves the last of its data on the pins.
        if call.keyword() == "Macro" {
            for (position, lane) in outline.lanes.iter().enumerate() {
                if self.pins.character(lane.signal as usize) == DATA {
                    let last = self.vectors.lane_characters(&scan, position).last();
                    self.pins.characters[lane.signal as usize] = last.unwrap_or(scan.data[position].padding);
                }
            }
        }
        self.start_test(Some(scan));
        Ok(())
    }

    /// Runs some statements of a scan procedure, and takes their cycles out of the sequence.
    fn sample(&mut self, statements: &'a [Statement<'a>], depth: usize) -> ReadResult<Vec<TesterCycle<'a>>> {
        let first = self.vectors.cycles.len();
        self.run_block(statements, depth + 1, Within::Routine)?;
        Ok(self.vectors.cycles.drain(first..).collect())
    }
}
