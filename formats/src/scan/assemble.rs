//! Makes a pattern set of the tests that a program runs.

use std::sync::Arc;

use faultline_core::{Bit, Frame, Netlist, Pattern, PatternSetBuilder, Point};

use super::causes::{self, ExpectedLevels};
use super::clocks::{ClockAnalysis, SetupState, StepKinds};
use super::codec::{CaptureSamples, NotLearned};
use super::encoding::PatternEncoding;
use super::frames::{self, PlannedFrame, strobed_steps};
use super::procedure::ValuesWithoutPoint;
use super::shift::ProcedureSteps;
use super::structure::ScanStructure;
use super::survey::CaptureSurvey;
use super::symbolic::X;
use super::tester::{FastClocks, StepSequence, VirtualTester, bit};
use super::{fast_clocks, launch_shift, mask, script, templates};
use crate::elaborate::VerilogCircuit;
use crate::error::{ReadResult, Warning, quote};
use crate::limits::PATTERNS;
use crate::pattern_file::{CycleMap, ExpectedValues, PatternFile};
use crate::source::Source;
use crate::test_program::{PinLevel, SHIFT, ScanOperation, SignalId, TestProgram, TesterCycle, UNKNOWN};

/// The most names of waveform tables that an error lists.
const LISTED_TABLES: usize = 12;
/// A file shows one pulse a cycle on a fast clock, and leaves the controller too little time to finish at that rate.
/// These are the pulses a cycle that are tried, until the expected values fit. Once it finishes, more change nothing.
const FAST_PULSES: [usize; 4] = [2, 4, 8, 1];

/// What the user knows and a test program does not say.
pub(crate) struct ScanOptions<'a> {
    /// The waveform tables whose cycles are at speed. With none, any cycle that follows another of its pattern is.
    pub(crate) at_speed_tables: &'a [String],
    /// A list of the scan cells and outputs that new patterns must not compare.
    pub(crate) mask: Option<Source<'a>>,
}

/// What a test program does to a design.
pub(crate) struct AppliedProgram {
    pub(crate) file: PatternFile,
    /// How to write patterns that fill in the set's templates. Absent if none can be written, and then it has none.
    pub(crate) encoding: Option<PatternEncoding>,
}

/// Traces the design's scan chains under the program's procedures, and simulates its patterns on the good chip.
pub(crate) fn apply(
    program: &TestProgram,
    netlist: &Arc<Netlist>,
    circuit: &VerilogCircuit,
    options: &ScanOptions,
) -> ReadResult<AppliedProgram> {
    let signals = fast_clocks::find(program, netlist, circuit)?;
    if signals.is_empty() {
        return apply_at_rate(program, netlist, circuit, options, FastClocks::default());
    }
    let disagreements = |applied: &ReadResult<AppliedProgram>| {
        applied.as_ref().map_or(u64::MAX, |it| it.file.set.check().contradicted + it.file.set.check().unpredicted)
    };
    let at_rate =
        |pulses| apply_at_rate(program, netlist, circuit, options, FastClocks { signals: signals.clone(), pulses });
    let mut best = at_rate(FAST_PULSES[0]);
    for &pulses in &FAST_PULSES[1..] {
        if disagreements(&best) == 0 {
            break;
        }
        best = std::cmp::min_by_key(best, at_rate(pulses), disagreements);
    }
    best
}

fn apply_at_rate(
    program: &TestProgram,
    netlist: &Arc<Netlist>,
    circuit: &VerilogCircuit,
    options: &ScanOptions,
    fast_clocks: FastClocks,
) -> ReadResult<AppliedProgram> {
    let vectors = &program.vectors;
    let mut warnings = Vec::new();
    let tester = VirtualTester::new(program, netlist, circuit, fast_clocks, &mut warnings)?;
    let has_scan = !vectors.procedures.is_empty();
    if !has_scan && !program.chains.is_empty() && !netlist.registers().is_empty() {
        let cause = format!(
            "the file declares scan chains, but no pattern calls a procedure or a macro with a `{}` block: \
             flattened vectors are not supported, so have ATPG write the patterns with its scan procedures",
            program.keywords.shift
        );
        return Err(program.file.error(0, cause));
    }
    let has_setup = has_scan || vectors.tests.iter().any(|test| test.label.is_some());
    let is_at_speed_table = at_speed_tables(program, options.at_speed_tables)?;

    let mut clocks = ClockAnalysis::new(&tester);
    let setup = run_setup(&mut clocks, has_setup, &mut warnings)?;
    let launches_on_shift = has_scan && launch_shift::is_used(program);
    let structure = ScanStructure { launches_on_shift, ..scan_structure(&mut clocks, &setup, launches_on_shift)? };
    let setup_levels = setup.levels;
    warnings.extend(structure.length_mismatches.iter().map(|cause| program.file.error(0, cause)));
    let mask = mask::read(&tester, &structure.layout, options.mask)?;

    let constants = clocks.constants.iter().map(|&value| bit(value as PinLevel)).collect();
    let mut assembler = PatternAssembler {
        tester: &tester,
        structure: &structure,
        setup_levels: &setup_levels,
        is_at_speed_table: &is_at_speed_table,
        builder: PatternSetBuilder::new(netlist.clone(), structure.layout.clone()),
        survey: CaptureSurvey::new(&tester, structure.layout.point_count(0)),
        cycle_map: CycleMap::new(vectors.total_cycles),
        positions: vec![None; vectors.tests.len()],
        pattern_count: 0,
        other_values: ValuesWithoutPoint { passed_through: 0, unplaced: compares_outside_patterns(program, has_setup) },
        output_levels: vec![ExpectedLevels::default(); netlist.outputs().len()],
        pattern: Pattern::new(0, constants, Vec::new()),
        load_data: Vec::new(),
        unload_data: Vec::new(),
        carried: structure.codec.as_ref().map(|codec| codec.bits.initial_state()).unwrap_or_default(),
    };
    assembler.add_tests(&mut clocks, usize::from(has_setup))?;
    let PatternAssembler { builder, survey, cycle_map, positions, other_values, output_levels, .. } = assembler;
    let ValuesWithoutPoint { passed_through, unplaced: unplaced_values } = other_values;
    if unplaced_values > 0 {
        let cause = "expected values show neither a pattern's outputs nor just its scan cells, and are not compared";
        warnings.push(program.file.error(0, format!("{unplaced_values} {cause}")));
    }

    let set = builder.finish(Vec::new());
    let (templates, encoding) =
        templates::derive(&mut clocks, &set, &structure, &survey, &mask, &setup_levels, &is_at_speed_table)?.unzip();
    let set = set.with_templates(templates.unwrap_or_default());
    let script = script::record(&tester, &structure, &set, &positions);
    let set = set.with_script(script);
    let file = PatternFile {
        causes: causes::likely(&set, circuit, &structure.length_mismatches, &output_levels),
        set,
        warnings,
        cycles: Some(cycle_map),
        labels: vectors.labels.iter().filter_map(|&(label, test)| Some((label.to_owned(), positions[test]?))).collect(),
        scan_features: scan_features(&tester, &structure),
        pin_aliases: structure.pin_aliases,
        passed_through,
        expected_values: if unplaced_values > 0 || passed_through > 0 {
            ExpectedValues::SomeUnread
        } else {
            ExpectedValues::Stated
        },
    };
    Ok(AppliedProgram { file, encoding })
}

/// By table: whether a cycle under it is at speed, if it follows another of its pattern.
fn at_speed_tables(program: &TestProgram, names: &[String]) -> ReadResult<Vec<bool>> {
    if let Some(unknown) = names.iter().find(|name| !program.table_names.contains(&name.as_str())) {
        let mut defined: Vec<String> = program.table_names.iter().map(|name| quote(name)).collect();
        defined.sort();
        defined.truncate(LISTED_TABLES);
        let cause = format!(
            "there is no waveform table {} to be at speed; the file has {}",
            quote(unknown),
            defined.join(", ")
        );
        return Err(program.file.error(0, cause));
    }
    Ok(program.tables.iter().map(|table| names.is_empty() || names.iter().any(|name| name == table.name)).collect())
}

/// A line for each structure that a user may not expect to have been recognised.
fn scan_features(tester: &VirtualTester, structure: &ScanStructure) -> Vec<String> {
    let mut lines = structure.codec.as_ref().map(|codec| codec.description.clone()).unwrap_or_default();
    let FastClocks { signals, pulses } = &tester.fast_clocks;
    if !signals.is_empty() {
        let names: Vec<&str> = signals.iter().map(|&signal| tester.name(signal)).collect();
        lines
            .push(format!("clock controller: free-running {}, simulated at {pulses} pulses a cycle", names.join(", ")));
    }
    if structure.launches_on_shift {
        lines.push("launch on shift: a single capture is at speed after the last shift".to_owned());
    }
    lines
}

/// Runs the set-up, and finds the registers that keep what it gives them.
fn run_setup(clocks: &mut ClockAnalysis, has_setup: bool, warnings: &mut Vec<Warning>) -> ReadResult<SetupState> {
    let tester = clocks.tester;
    if !has_setup {
        return Ok(SetupState { registers: clocks.constants.clone(), levels: tester.undriven_levels() });
    }
    let setup = clocks.run_setup(warnings)?;
    if setup.registers.iter().any(|&value| value != X) {
        let procedures = procedure_steps(tester, &setup)?;
        let mut kinds = StepKinds::default();
        for phase in procedures.iter().flat_map(|procedure| &procedure.phases) {
            clocks.classify_steps(phase, &mut kinds);
        }
        for test in 1..tester.vectors.tests.len() {
            let capture = CaptureSteps::new(tester, test, |position| &procedures[position], &setup.levels)?;
            clocks.classify_steps(&capture.sequence, &mut kinds);
        }
        clocks.find_constants(setup.registers.clone(), &kinds);
    }
    Ok(setup)
}

/// The steps of each scan procedure, from the levels that the set-up leaves.
fn procedure_steps<'a>(tester: &VirtualTester<'a>, setup: &SetupState) -> ReadResult<Vec<ProcedureSteps<'a>>> {
    tester.vectors.procedures.iter().map(|procedure| ProcedureSteps::new(tester, procedure, &setup.levels)).collect()
}

/// Traces the chains if they are simply wired to the pins, and else learns what lies between.
fn scan_structure<'a>(
    clocks: &mut ClockAnalysis<'a>,
    setup: &SetupState,
    launches_on_shift: bool,
) -> ReadResult<ScanStructure<'a>> {
    let tester = clocks.tester;
    let traced = ScanStructure::trace(clocks, procedure_steps(tester, setup)?);
    if traced.as_ref().is_ok_and(ScanStructure::loads_each_cell) && tester.fast_clocks.signals.is_empty() {
        return traced;
    }
    let scans_again = |test: &usize| tester.vectors.scan_of(test + 1).is_some();
    let mut tests: Vec<usize> = (1..tester.vectors.tests.len()).filter(scans_again).collect();
    let mut learned = learn_structure(clocks, setup, &tests, launches_on_shift)?;
    // A clock controller is in another state after a load than after a capture, though it shifts alike from both.
    // The expected values then show whether it does.
    if learned.is_err() && !tester.fast_clocks.signals.is_empty() {
        tests.retain(|&test| {
            tester.vectors.cycles_of(test).iter().any(|cycle| launch_shift::has_pulse(tester.program, cycle))
        });
        learned = learn_structure(clocks, setup, &tests, launches_on_shift)?;
    }
    match learned {
        Ok(learned) => Ok(learned),
        Err(NotLearned::Unsupported(cause)) if traced.is_err() => {
            Err(tester.vectors.procedures[0].definition.error(cause))
        }
        Err(_) => traced,
    }
}

/// Learns the structure from the states that the captures of these tests leave.
fn learn_structure<'a>(
    clocks: &mut ClockAnalysis<'a>,
    setup: &SetupState,
    tests: &[usize],
    launches_on_shift: bool,
) -> ReadResult<Result<ScanStructure<'a>, NotLearned>> {
    let tester = clocks.tester;
    let procedures = procedure_steps(tester, setup)?;
    let mut captures = CaptureSamples::default();
    for &test in tests {
        let capture = CaptureSteps::new(tester, test, |position| &procedures[position], &setup.levels)?;
        captures.add(tester, capture.sequence);
    }
    Ok(ScanStructure::learn(clocks, procedures, &setup.registers, &captures, launches_on_shift))
}

/// How many expected values the set-up and the scan procedures spell out. They belong to no pattern.
fn compares_outside_patterns(program: &TestProgram, has_setup: bool) -> usize {
    let vectors = &program.vectors;
    let setup = if has_setup { vectors.cycles_of(0) } else { &[] };
    let in_procedures = vectors.procedures.iter().flat_map(|procedure| procedure.phases.iter().flatten());
    let waveforms = setup.iter().chain(in_procedures).flat_map(|cycle| program.waveforms(cycle));
    waveforms.filter(|wave| wave.expects_bit()).count()
}

/// The cycles and the steps between a test's load and its unload.
struct CaptureSteps<'a> {
    cycles: Vec<TesterCycle<'a>>,
    sequence: StepSequence,
}

impl<'a> CaptureSteps<'a> {
    /// `procedure` finds a scan procedure by its position. A test without a load starts from `setup_levels`.
    fn new<'p>(
        tester: &VirtualTester<'a>,
        test: usize,
        procedure: impl Fn(usize) -> &'p ProcedureSteps<'p>,
        setup_levels: &[PinLevel],
    ) -> ReadResult<Self> {
        let vectors = tester.vectors;
        let entry = vectors.scan_of(test).map_or(setup_levels, |load| &procedure(load.procedure).last_levels);
        let exit = vectors.scan_of(test + 1).map(|unload| &procedure(unload.procedure).first_levels[..]);
        let cycles = tester.unrolled(vectors.cycles_of(test))?;
        let sequence = StepSequence::new(tester.steps(&cycles, entry, |_| true)?, exit);
        Ok(Self { cycles, sequence })
    }
}

struct PatternAssembler<'a> {
    tester: &'a VirtualTester<'a>,
    structure: &'a ScanStructure<'a>,
    setup_levels: &'a [PinLevel],
    is_at_speed_table: &'a [bool],

    builder: PatternSetBuilder,
    survey: CaptureSurvey<'a>,
    cycle_map: CycleMap,
    /// By test: the position of its pattern in the set, if it is one.
    positions: Vec<Option<usize>>,
    pattern_count: usize,
    other_values: ValuesWithoutPoint,
    /// By output.
    output_levels: Vec<ExpectedLevels>,

    /// Refilled for each test.
    pattern: Pattern,
    /// By lane: the bits of the operation that loads the test in hand, and of the one that unloads it.
    load_data: Vec<Vec<Bit>>,
    unload_data: Vec<Vec<Bit>>,
    /// By register: what the codec holds as the test's load starts.
    carried: Vec<Bit>,
}

impl PatternAssembler<'_> {
    fn add_tests(&mut self, clocks: &mut ClockAnalysis, first_test: usize) -> ReadResult {
        let tester = self.tester;
        if let Some(load) = tester.vectors.scan_of(first_test) {
            self.structure.procedures[load.procedure].read_data(tester, load, &mut self.unload_data)?;
        }
        for test in first_test..tester.vectors.tests.len() {
            self.add_test(clocks, test)?;
        }
        if self.pattern_count == 0 {
            return Err(tester.program.file.error(0, "the file holds no pattern that compares anything"));
        }
        Ok(())
    }

    fn add_test(&mut self, clocks: &mut ClockAnalysis, test: usize) -> ReadResult {
        let tester = self.tester;
        let structure = self.structure;
        let procedures = &structure.procedures;
        let CaptureSteps { cycles, mut sequence } =
            CaptureSteps::new(tester, test, |position| &procedures[position].steps, self.setup_levels)?;
        let mut may_be_at_speed: Vec<bool> = cycles
            .iter()
            .map(|cycle| cycle.follows_capture_cycle && self.is_at_speed_table[cycle.table as usize])
            .collect();
        // The operation that unloaded the test before loads this one.
        std::mem::swap(&mut self.load_data, &mut self.unload_data);
        self.unload_data.iter_mut().for_each(Vec::clear);
        let load = tester.vectors.scan_of(test);
        let unload = tester.vectors.scan_of(test + 1);
        if let Some(unload) = unload {
            procedures[unload.procedure].read_data(tester, unload, &mut self.unload_data)?;
        }

        let is_launched = structure.launches_on_shift && launch_shift::is_single_capture(&cycles);
        // One load map serves all of a codec's patterns, so there each has its last shift as a frame.
        let stops_early = is_launched || structure.launches_on_shift && structure.codec.is_some();
        let last_shift = load.filter(|_| stops_early).map(|load| &procedures[load.procedure].steps);
        if let Some(steps) = last_shift {
            sequence =
                launch_shift::prepend(steps, sequence, |signal, index| self.last_shift_level(steps, signal, index));
            if is_launched {
                may_be_at_speed[0] = self.is_at_speed_table[cycles[0].table as usize];
            }
            may_be_at_speed.insert(0, false);
        }
        let frames = frames::plan(clocks, &sequence, &may_be_at_speed, &structure.scan_cell_controls);
        let shift_cycles = usize::from(last_shift.is_some());

        let mut expected = self.expected_outputs(&frames);
        if let Some(unload) = unload {
            procedures[unload.procedure].expect(&self.unload_data, &mut expected, &mut self.other_values);
        }
        self.fill_load(test, shift_cycles, &expected)?;
        if expected.iter().all(|&bit| bit == Bit::X) && !self.is_counted_by_file(test) {
            return Ok(());
        }

        let position = self.pattern_count;
        for (strobe, step) in strobed_steps(&frames).enumerate() {
            if let Some(cycle) = step.cycle {
                self.cycle_map.add_output_strobe(cycles[cycle - shift_cycles].number, position, strobe);
            }
        }
        if let Some(unload) = unload {
            procedures[unload.procedure].map_cycles(unload, position, &mut self.cycle_map);
        }
        self.survey.add(test, &cycles, &frames, shift_cycles, &expected);
        self.push_pattern(test, &frames, expected)
    }

    /// The level of a scan-in's character in the last shift of the load.
    fn last_shift_level(&self, steps: &ProcedureSteps, signal: SignalId, index: usize) -> PinLevel {
        let Some(lane) = steps.procedure.lane_of(signal) else { return UNKNOWN };
        let from_end = steps.procedure.lanes[lane].takes[SHIFT] - 1 - index;
        self.load_data[lane].iter().nth_back(from_end).and_then(|bit| bit.known()).map_or(UNKNOWN, PinLevel::from)
    }

    /// Puts a test's tester bits into `self.pattern`. `shifts_left` of its load are simulated as frames.
    fn fill_load(&mut self, test: usize, shifts_left: usize, expected: &[Bit]) -> ReadResult {
        let vectors = self.tester.vectors;
        let procedures = &self.structure.procedures;
        let Some(load) = vectors.scan_of(test) else { return Ok(()) };
        let Some(codec) = &self.structure.codec else {
            procedures[load.procedure].load(&self.load_data, shifts_left, &mut self.pattern.load);
            return Ok(());
        };
        let unload = vectors.scan_of(test + 1);
        let is_as_learned = |scan: &ScanOperation, procedure: usize| {
            scan.procedure == procedure && scan.shifts == procedures[procedure].shifts
        };
        let is_loaded = is_as_learned(load, codec.loader);
        let compares = expected.iter().any(|&bit| bit != Bit::X);
        let unloads_otherwise = |unload: &&ScanOperation| {
            let compares_nothing = || {
                self.unload_data
                    .iter()
                    .zip(&vectors.procedures[unload.procedure].lanes)
                    .all(|(bits, lane)| lane.is_input || bits.iter().all(|&bit| bit == Bit::X))
            };
            unload.procedure != codec.unloader && !compares_nothing()
        };
        if let Some(odd) = unload.filter(unloads_otherwise).or((compares && !is_loaded).then_some(load)) {
            return Err(odd.call.error(
                "this call shifts for another number of cycles, or by another procedure, than the others do: behind a \
                 codec that is another test mode, and several modes in one file are not supported",
            ));
        }
        let load_data = if is_loaded { &self.load_data[..] } else { &[] };
        let unload_data =
            if unload.is_some_and(|unload| unload.procedure == codec.unloader) { &self.unload_data[..] } else { &[] };
        codec.bits.fill(&mut self.carried, load_data, unload_data, &mut self.pattern.load);
        Ok(())
    }

    /// The expected values of a pattern with these frames, by point, with X for all of the unload.
    fn expected_outputs(&mut self, frames: &[PlannedFrame]) -> Vec<Bit> {
        let layout = &self.structure.layout;
        let mut expected = self.pattern.expected.take().unwrap_or_default();
        expected.clear();
        expected.resize(layout.point_count(strobed_steps(frames).count()), Bit::X);
        for (strobe, step) in strobed_steps(frames).enumerate() {
            for compare in &step.strobes {
                let value = bit(compare.expected);
                if let Some(point) = layout.id(Point::Output { output: compare.output, strobe }) {
                    expected[point.index()] = value;
                }
                self.output_levels[compare.output.index()].add(value);
            }
        }
        expected
    }

    /// Whether a test is a pattern even if it compares nothing, so that those after it keep their numbers. It must
    /// load data, be followed by another test, and have its label to itself.
    fn is_counted_by_file(&self, test: usize) -> bool {
        let vectors = self.tester.vectors;
        let (Some(load), Some(next)) = (vectors.scan_of(test), vectors.tests.get(test + 1)) else { return false };
        let lanes = &vectors.procedures[load.procedure].lanes;
        let loads_data = lanes.iter().zip(&load.data).any(|(lane, data)| lane.is_input && data.length > 0);
        let label = vectors.tests[test].label;
        let shares_label = label.is_some() && (vectors.tests[test - 1].label == label || next.label == label);
        loads_data && !shares_label
    }

    /// Adds the pattern whose load is in `self.pattern` to the set.
    fn push_pattern(&mut self, test: usize, frames: &[PlannedFrame], expected: Vec<Bit>) -> ReadResult {
        let tester = self.tester;
        let file = tester.program.file;
        let frame =
            |planned: &PlannedFrame| Frame::new(planned.timing(), planned.input_levels(tester).map(bit).collect());
        self.pattern.frames = frames.iter().map(frame).collect();
        self.pattern.number = tester.vectors.tests[test].label.map_or(self.pattern_count as u64, |label| label.number);
        self.pattern.expected = Some(expected);
        self.builder.push(&self.pattern).map_err(|error| file.error(0, error.to_string()))?;
        self.positions[test] = Some(self.pattern_count);
        self.pattern_count += 1;
        if self.pattern_count > PATTERNS {
            return Err(file.error(0, format!("the file holds more than the limit of {PATTERNS} patterns")));
        }
        Ok(())
    }
}
