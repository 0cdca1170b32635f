//! Folds the shifts of flat vectors into calls of one scan procedure, as if the file had a `Shift` block.

use std::iter::repeat_n;
use std::ops::Range;

use super::definitions::Definitions;
use super::flat_shifts::{FlatCycles, FoundShifts, declared_lanes};
use super::run::{ScanVector, SourceStatements};
use crate::error::ReadResult;
use crate::limits::SCAN_PROCEDURE_CYCLES;
use crate::test_program::{
    ArgumentData, BEFORE_SHIFT, DATA, Instruction, PatternLabel, ProgramTest, ScanLane, ScanOperation, ScanProcedure,
    TAKEN, TesterCycle, VARIES, VectorSequence,
};

/// A sequence with its shifts folded.
pub(super) struct FoldedVectors<'a> {
    pub(super) vectors: VectorSequence<'a>,
    pub(super) statements: SourceStatements<'a>,
    /// Whether the file does not say which pins are scan pins.
    pub(super) has_guessed_pins: bool,
}

struct ShiftFolder<'a, 'v> {
    flat: FlatCycles<'a, 'v>,
    shifts: FoundShifts,
    /// How many cycles before each run belong to its load.
    before: usize,
    /// For each of those and then the shift, by lane: whether it takes scan data.
    takes_data: Vec<Vec<bool>>,
    folded: VectorSequence<'a>,
    /// For each flat cycle and for the end: how many cycles and how many tests are kept before it.
    cycles_before: Vec<usize>,
    tests_before: Vec<usize>,
}

/// `None` if the vectors shift nothing.
pub(super) fn fold<'a>(
    definitions: &Definitions<'a>,
    vectors: &VectorSequence<'a>,
    statements: &SourceStatements<'a>,
) -> ReadResult<Option<FoldedVectors<'a>>> {
    let mut new_labels: Vec<Option<PatternLabel>> = vec![None; vectors.cycles.len() + 1];
    for pair in vectors.tests.windows(2).filter(|pair| pair[1].label != pair[0].label) {
        new_labels[pair[1].first_cycle] = pair[1].label;
    }
    let starts_pattern: Vec<bool> = new_labels.iter().map(Option::is_some).collect();
    let flat = FlatCycles { vectors, tables: &definitions.tables, starts_pattern: &starts_pattern };
    let declared = declared_lanes(&definitions.signals.list);
    let has_guessed_pins = declared.is_empty();
    let Some(shifts) = flat.find_shifts(if has_guessed_pins { flat.guess_lanes() } else { declared }) else {
        return Ok(None);
    };
    let mut folder = ShiftFolder {
        flat,
        shifts,
        before: 0,
        takes_data: Vec::new(),
        folded: VectorSequence::new(vectors.signal_count),
        cycles_before: Vec::new(),
        tests_before: Vec::new(),
    };
    folder.find_cycles_before();
    let scan_vectors = folder.add_procedure();
    folder.add_cycles(&new_labels, definitions)?;
    let statements = SourceStatements { scan_vectors, ..folder.add_instructions(statements) };
    Ok(Some(FoldedVectors { vectors: folder.folded, statements, has_guessed_pins }))
}

impl<'a> ShiftFolder<'a, '_> {
    fn loads_in(&self, run: &Range<usize>) -> u64 {
        let length = self.flat.length(run);
        if length.is_multiple_of(self.shifts.load_length) { length / self.shifts.load_length } else { 1 }
    }

    /// The cycles that stand alike before every run are part of the load, as one that raises the scan enable is. No
    /// capture is: none comes before the first load.
    fn find_cycles_before(&mut self) {
        let runs = &self.shifts.runs;
        if runs.len() < 2 || runs.iter().any(|run| self.loads_in(run) > 1) {
            return;
        }
        let flat = self.flat;
        let instructions = &flat.vectors.instructions;
        // The set-up is copied statement by statement, so a load cannot start in the middle of one that lies before it.
        let may_join = |position: usize| {
            let own = instructions.get(instructions.partition_point(|it| it.cycles.end <= position));
            own.is_some_and(|own| own.cycles.len() == 1 || own.cycles.end > position + 1)
        };
        while self.before < SCAN_PROCEDURE_CYCLES / 2 {
            let mut free_from = 0;
            let mut earlier = Vec::new();
            for run in runs {
                let start = run.start - self.before;
                if start == free_from || flat.starts_pattern[start] || !may_join(start - 1) {
                    return;
                }
                earlier.push(start - 1);
                free_from = run.end;
            }
            if !self.are_alike(&earlier) {
                return;
            }
            self.before += 1;
        }
    }

    /// Whether these cycles, one for each run, differ only in scan data and in inputs that the captures left.
    fn are_alike(&self, positions: &[usize]) -> bool {
        let flat = self.flat;
        let first = positions[0];
        let fits = |signal: usize| {
            let character = |position: usize| flat.character(position, signal);
            let is_held = |(&position, run): (&usize, &Range<usize>)| {
                let neighbours = [run.start, position.saturating_sub(1)];
                neighbours.map(character).contains(&character(position)) && !flat.pulses(position, signal)
            };
            let is_constant = positions.iter().all(|&position| character(position) == character(first));
            let is_compared = positions.iter().any(|&position| flat.compares(position, signal));
            !is_compared && (is_constant || positions.iter().zip(&self.shifts.runs).all(is_held))
        };
        let is_lane = |signal: usize| self.shifts.lanes.binary_search_by_key(&signal, |it| it.signal as usize).is_ok();
        let is_timed_alike = |cycle: &TesterCycle| cycle.table == flat.cycle(first).table && cycle.repeats == 1;
        positions.iter().all(|&position| is_timed_alike(flat.cycle(position)))
            && flat.signals().all(|signal| is_lane(signal) || fits(signal))
    }

    /// Adds the procedure that all the loads share. Returns its cycles as the last load has them.
    fn add_procedure(&mut self) -> Vec<ScanVector> {
        let flat = self.flat;
        let mut phases: [Vec<TesterCycle>; 3] = Default::default();
        let mut models = Vec::new();
        for row in 0..=self.before {
            let positions: Vec<usize> = self.shifts.runs.iter().map(|run| run.start - self.before + row).collect();
            let last = positions[positions.len() - 1];
            let model: Vec<u8> = flat.signals().map(|signal| flat.character(last, signal)).collect();
            let varies = |signal: usize| positions.iter().any(|&it| flat.character(it, signal) != model[signal]);
            let mut common: Vec<u8> =
                flat.signals().map(|signal| if varies(signal) { VARIES } else { model[signal] }).collect();
            let is_shift = row == self.before;
            let mut takes_data = Vec::new();
            for ScanLane { signal, is_input, takes } in &mut self.shifts.lanes {
                let signal = *signal as usize;
                let is_compared = positions.iter().any(|&position| flat.compares(position, signal));
                let is_data = is_shift || if *is_input { flat.is_clocked(last) && varies(signal) } else { is_compared };
                if is_data {
                    common[signal] = DATA | TAKEN;
                    takes[BEFORE_SHIFT] += usize::from(!is_shift);
                }
                takes_data.push(is_data);
            }
            if is_shift {
                let spelled = |&character: &u8| if character.is_ascii_alphanumeric() { character } else { 0 };
                self.folded.protocol_characters = common.iter().map(spelled).collect();
            }
            let start = self.folded.characters.len();
            phases[usize::from(is_shift)].push(TesterCycle { start, repeats: 1, ..*flat.cycle(last) });
            common.resize(common.len() + common.len().div_ceil(8), 0);
            self.folded.characters.extend(common);
            self.takes_data.push(takes_data);
            models.push(ScanVector { table: flat.cycle(last).table, characters: model });
        }
        let definition = flat.cycle(self.shifts.runs[0].start).origin;
        let lanes = self.shifts.lanes.clone();
        self.folded.procedures.push(ScanProcedure { name: "the load", definition, phases, lanes });
        models
    }

    fn add_cycles(&mut self, new_labels: &[Option<PatternLabel>], definitions: &Definitions) -> ReadResult {
        let vectors = self.flat.vectors;
        let mut runs = self.shifts.runs.clone().into_iter().peekable();
        let mut label = None;
        let mut follows_capture_cycle = false;
        while let Some(cycle) = vectors.cycles.get(self.cycles_before.len()) {
            let position = self.cycles_before.len();
            label = new_labels[position].or(label);
            let load = runs.next_if(|run| run.start - self.before == position);
            let end = load.as_ref().map_or(position + 1, |run| run.end);
            self.cycles_before.resize(end, self.folded.cycles.len());
            self.tests_before.resize(end, self.folded.tests.len());
            if let Some(run) = &load {
                self.add_loads(run, label, definitions)?;
            } else {
                let start = self.folded.characters.len();
                let length = vectors.signal_count + vectors.signal_count.div_ceil(8);
                self.folded.characters.extend(&vectors.characters[cycle.start..][..length]);
                follows_capture_cycle &= new_labels[position].is_none();
                self.folded.cycles.push(TesterCycle { start, follows_capture_cycle, ..*cycle });
            }
            follows_capture_cycle = load.is_none();
        }
        self.cycles_before.push(self.folded.cycles.len());
        self.tests_before.push(self.folded.tests.len());
        self.folded.total_cycles = vectors.total_cycles;
        self.folded.is_constrained.clone_from(&vectors.is_constrained);
        Ok(())
    }

    /// Starts a test for each load in a run.
    fn add_loads(&mut self, run: &Range<usize>, label: Option<PatternLabel>, definitions: &Definitions) -> ReadResult {
        let flat = self.flat;
        let start = run.start - self.before;
        let first = flat.cycle(start);
        let loads = self.loads_in(run) as usize;
        let length = flat.length(run) as usize;
        definitions.budget.spend((length + 64 * loads).saturating_mul(self.shifts.lanes.len()), first.origin)?;
        let arguments = &mut self.folded.arguments;
        let mut whole_run = Vec::new();
        for (index, lane) in self.shifts.lanes.iter().enumerate() {
            let signal = lane.signal as usize;
            let data_start = arguments.len();
            for position in (start..run.end).filter(|it| self.takes_data[self.before.min(it - start)][index]) {
                arguments.extend(repeat_n(flat.character(position, signal), flat.cycle(position).repeats as usize));
            }
            whole_run.push(ArgumentData {
                start: data_start,
                stride: 1,
                length: (arguments.len() - data_start) / loads,
                padding: 0,
            });
        }
        let shifts = length / loads;
        for load in 0..loads {
            let data =
                whole_run.iter().map(|all| ArgumentData { start: all.start + load * all.length, ..*all }).collect();
            let first_cycle = first.number + (load * shifts) as u64;
            let scan = Some(ScanOperation { call: first.origin, procedure: 0, first_cycle, shifts, data });
            self.folded.tests.push(ProgramTest {
                scan,
                label,
                first_cycle: self.folded.cycles.len(),
                first_instruction: 0,
            });
        }
        Ok(())
    }

    fn is_in_load(&self, position: usize) -> bool {
        self.cycles_before.get(position + 1) == Some(&self.cycles_before[position])
    }

    /// Keeps the statements that lie outside the loads, and the labels.
    fn add_instructions(&mut self, statements: &SourceStatements<'a>) -> SourceStatements<'a> {
        let vectors = self.flat.vectors;
        let mut kept = SourceStatements::default();
        let mut tests_placed = 1;
        for (instruction, &source) in vectors.instructions.iter().zip(&statements.instructions) {
            let Range { start, end } = instruction.cycles;
            let cycles = self.cycles_before[start]..self.cycles_before[end];
            // One without cycles, such as a `C`, goes with the cycle after it.
            if cycles.is_empty() && (start..end.max(start + 1)).all(|position| self.is_in_load(position)) {
                continue;
            }
            // One that holds a load too cannot be repeated, and stands so in each test that it reaches.
            let is_repeatable = instruction.is_repeatable && cycles.len() == end - start;
            let last_test = self.tests_before[end.max(start + 1) - 1] - 1;
            for test in self.tests_before[start] - 1..=last_test {
                while tests_placed <= test {
                    self.folded.tests[tests_placed].first_instruction = kept.instructions.len();
                    tests_placed += 1;
                }
                self.folded.instructions.push(Instruction { cycles: cycles.clone(), is_repeatable, ..*instruction });
                kept.instructions.push(source);
            }
        }
        for test in &mut self.folded.tests[tests_placed..] {
            test.first_instruction = kept.instructions.len();
        }
        for (&(label, _), &position) in vectors.labels.iter().zip(&statements.label_cycles) {
            self.folded.labels.push((label, self.tests_before[position] - usize::from(!self.is_in_load(position))));
        }
        kept
    }
}
