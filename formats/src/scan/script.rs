//! Spells a program out as the tester runs it, so that core can replay it on a chip whose shift is broken.
//!
//! A replay costs a few gate evaluations for each register in each step, so no budget gets far into the program of a
//! large design. The script ends where none would.

use faultline_core::{Bit, InputId, OutputId, PatternSet, Point, TesterEvent, TesterScript};

use super::procedure::TracedProcedure;
use super::structure::ScanStructure;
use super::tester::{PinStep, PortAspect, VirtualTester, bit, keep_shared_levels, without_variables};
use crate::test_program::{
    AFTER_SHIFT, BEFORE_SHIFT, FLOATING, PinLevel, SHIFT, ScanOperation, SignalId, TesterCycle, UNKNOWN, VARIABLE,
};

/// The most events, which take 12 bytes each.
const MOST_EVENTS: usize = 1 << 21;
/// The most steps times registers.
const MOST_REGISTER_STEPS: usize = 1 << 29;
/// The most steps times signals, outside the scan operations. It bounds the time that recording takes.
const MOST_SIGNAL_STEPS: usize = 1 << 26;

/// `positions` has, by test, the position of its pattern in the set. `None` if not even one pattern can be recorded.
pub(super) fn record(
    tester: &VirtualTester,
    structure: &ScanStructure,
    set: &PatternSet,
    positions: &[Option<usize>],
) -> Option<TesterScript> {
    let vectors = tester.vectors;
    let first_procedure = &structure.procedures[vectors.scan_of(1)?.procedure];
    let mut recorder = ScriptRecorder::new(tester, set);
    recorder.add_cycles(vectors.cycles_of(0), None)?;
    let setup = std::mem::take(&mut recorder.events);

    let mut patterns = 0;
    let mut recorded_events = 0;
    for test in 1..=vectors.tests.len() {
        let unloaded = positions[test - 1];
        if let Some(scan) = vectors.scan_of(test)
            && recorder.add_scan(&structure.procedures[scan.procedure], scan, unloaded).is_none()
        {
            break;
        }
        patterns = unloaded.map_or(patterns, |position| position + 1);
        recorded_events = recorder.events.len();
        if test == vectors.tests.len() || recorder.add_cycles(vectors.cycles_of(test), positions[test]).is_none() {
            break;
        }
    }
    let shift_levels = recorder.steady_inputs(&first_procedure.steps.phases[SHIFT].steps);
    let mut events = recorder.events;
    events.truncate(recorded_events);
    events.shrink_to_fit();
    (patterns > 0).then(|| TesterScript {
        setup,
        events,
        patterns,
        shift_levels,
        scan_outs: scan_outs(tester, structure),
    })
}

fn scan_outs(tester: &VirtualTester, structure: &ScanStructure) -> Vec<OutputId> {
    let mut outputs = Vec::new();
    for procedure in &structure.procedures {
        let lanes = &procedure.steps.procedure.lanes;
        outputs.extend(procedure.trace.scan_outs.iter().filter_map(|out| tester.output(lanes[out.lane].signal)));
    }
    outputs
}

/// The inputs of the netlist that follow one signal.
#[derive(Clone, Copy, Default)]
struct SignalInputs {
    level: Option<InputId>,
    is_driven: Option<InputId>,
}

/// Its methods return `None` once the script is full.
struct ScriptRecorder<'a> {
    tester: &'a VirtualTester<'a>,
    set: &'a PatternSet,
    /// By signal.
    inputs: Vec<SignalInputs>,
    levels: Vec<PinLevel>,
    events: Vec<TesterEvent>,
    /// The pattern of the last compare.
    pattern: Option<usize>,
    register_steps: usize,
    signal_steps: usize,
    /// By lane: the data of the scan operation in hand.
    data: Vec<Vec<Bit>>,
}

impl<'a> ScriptRecorder<'a> {
    fn new(tester: &'a VirtualTester<'a>, set: &'a PatternSet) -> Self {
        let mut inputs = vec![SignalInputs::default(); tester.vectors.signal_count];
        for (index, input) in tester.inputs.iter().enumerate() {
            match *input {
                Some((signal, PortAspect::Level)) => inputs[signal as usize].level = Some(InputId::new(index)),
                Some((signal, PortAspect::IsDriven)) => inputs[signal as usize].is_driven = Some(InputId::new(index)),
                Some((_, PortAspect::LevelAfterStep)) | None => {}
            }
        }
        let undriven = inputs.iter().filter_map(|inputs| inputs.is_driven);
        Self {
            tester,
            set,
            events: undriven.map(|input| TesterEvent::Drive(input, Bit::Zero)).collect(),
            inputs,
            levels: tester.undriven_levels(),
            pattern: None,
            register_steps: 0,
            signal_steps: 0,
            data: Vec::new(),
        }
    }

    /// Adds cycles outside any scan operation, whose strobes are those of the pattern at that position.
    fn add_cycles(&mut self, cycles: &[TesterCycle], pattern: Option<usize>) -> Option<()> {
        let tester = self.tester;
        let mut strobe = 0;
        for cycle in cycles {
            let is_wait = !tester.program.waveforms(cycle).any(|wave| wave.is_pulse() || wave.expects_bit());
            for _ in 0..if is_wait { 1 } else { cycle.repeats } {
                // The first step only repeats the levels that the cycle finds.
                for step in &tester.steps(&[*cycle], &self.levels, |_| true).ok()?[1..] {
                    self.signal_steps += step.levels.len();
                    for (signal, &level) in step.levels.iter().enumerate() {
                        self.drive(signal, level);
                    }
                    self.settle(TesterEvent::Settle)?;
                    for compare in &step.strobes {
                        self.compare(pattern, compare.output, Point::Output { output: compare.output, strobe });
                    }
                    strobe += usize::from(!step.strobes.is_empty());
                }
            }
        }
        Some(())
    }

    /// Adds a scan operation that unloads the pattern at that position.
    fn add_scan(&mut self, traced: &TracedProcedure, scan: &ScanOperation, pattern: Option<usize>) -> Option<()> {
        let procedure = traced.steps.procedure;
        traced.read_data(self.tester, scan, &mut self.data).ok()?;
        let mut pin_of_lane = vec![None; procedure.lanes.len()];
        for (pin, scan_out) in traced.trace.scan_outs.iter().enumerate() {
            pin_of_lane[scan_out.lane] = Some(pin);
        }
        // By lane: how many characters the earlier phases and shifts have taken.
        let mut taken = vec![0; procedure.lanes.len()];
        for (phase, rounds) in [(BEFORE_SHIFT, 1), (SHIFT, scan.shifts), (AFTER_SHIFT, 1)] {
            let steps = &traced.steps.phases[phase].steps;
            let all_signals: Vec<usize> = (0..self.levels.len()).collect();
            let moving_signals = moving_signals(steps);
            self.signal_steps += 2 * steps.len() * all_signals.len();
            for round in 0..rounds {
                for step in steps {
                    // The lane of a signal that holds scan data, and the position of its character.
                    let character = |signal, level: PinLevel| {
                        let lane = procedure.lane_of(signal)?;
                        Some((lane, taken[lane] + usize::from(level.checked_sub(VARIABLE)?)))
                    };
                    let moves = |&clock: &SignalId| self.levels[clock as usize] != step.levels[clock as usize];
                    let is_fast_edge = phase == SHIFT && self.tester.fast_clocks.signals.iter().any(moves);
                    for &signal in if round == 0 { &all_signals } else { &moving_signals } {
                        let mut level = step.levels[signal];
                        if level >= VARIABLE {
                            let data =
                                character(signal as _, level).and_then(|(lane, at)| self.data[lane].get(at)?.known());
                            level = data.map_or(UNKNOWN, PinLevel::from);
                        }
                        self.drive(signal, level);
                    }
                    self.settle(if is_fast_edge { TesterEvent::SettleAfterFastEdge } else { TesterEvent::Settle })?;
                    for compare in &step.strobes {
                        if let Some((lane, at)) = character(compare.signal, compare.expected)
                            && let Some(pin) = pin_of_lane[lane]
                            && let Some(Some(shown)) = traced.trace.scan_outs[pin].bits.get(at)
                        {
                            self.compare(pattern, compare.output, Point::Unload { pin, cell: shown.cell });
                        }
                    }
                }
                for (taken, lane) in taken.iter_mut().zip(&procedure.lanes) {
                    *taken += lane.takes[phase];
                }
            }
        }
        Some(())
    }

    fn drive(&mut self, signal: usize, level: PinLevel) {
        let before = std::mem::replace(&mut self.levels[signal], level);
        if before == level {
            return;
        }
        let inputs = self.inputs[signal];
        self.events.extend(inputs.level.map(|input| TesterEvent::Drive(input, bit(level))));
        self.events.extend(inputs.is_driven.map(|input| TesterEvent::Drive(input, Bit::from(level != FLOATING))));
    }

    fn settle(&mut self, event: TesterEvent) -> Option<()> {
        if matches!(self.events.last(), Some(TesterEvent::Drive(..))) {
            self.events.push(event);
        }
        self.register_steps += self.tester.netlist.registers().len();
        let has_room = self.events.len() < MOST_EVENTS
            && self.register_steps < MOST_REGISTER_STEPS
            && self.signal_steps < MOST_SIGNAL_STEPS;
        has_room.then_some(())
    }

    /// Adds a compare, if the pattern expects a level there.
    fn compare(&mut self, pattern: Option<usize>, output: OutputId, point: Point) {
        let (Some(pattern), Some(point)) = (pattern, self.set.layout().id(point)) else { return };
        if self.set.expected(pattern, point) == Bit::X {
            return;
        }
        if self.pattern.replace(pattern) != Some(pattern) {
            self.events.push(TesterEvent::Pattern(pattern as u32));
        }
        self.events.push(TesterEvent::Compare(output, point));
    }

    /// The inputs that have one level in all these steps.
    fn steady_inputs(&self, steps: &[PinStep]) -> Vec<(InputId, bool)> {
        let Some(first) = steps.first() else { return Vec::new() };
        let mut shared = without_variables(&first.levels);
        for step in steps {
            keep_shared_levels(&mut shared, &step.levels);
        }
        self.inputs.iter().zip(shared).filter_map(|(inputs, level)| inputs.level.zip(bit(level).known())).collect()
    }
}

/// The signals that hold scan data in one of these steps, or that change between them.
fn moving_signals(steps: &[PinStep]) -> Vec<usize> {
    let Some(first) = steps.first() else { return Vec::new() };
    let moves =
        |signal: usize, step: &PinStep| step.levels[signal] >= VARIABLE || step.levels[signal] != first.levels[signal];
    (0..first.levels.len()).filter(|&signal| steps.iter().any(|step| moves(signal, step))).collect()
}
