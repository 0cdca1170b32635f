//! The templates of new patterns: the program's own captures with their data left open, and the same calls made fewer
//! or more times. So the tester is asked for no procedure and no timing that it has not run before.

use std::ops::Range;

use faultline_core::{Bit, Drive, PatternSet, Point, PointId, RegisterId, Template};
use rustc_hash::FxHashMap;

use super::clocks::ClockAnalysis;
use super::codec::BitSource;
use super::encoding::{self, CharacterSource, InstructionEncoding, PatternEncoding, ScanEncoding};
use super::frames::{self, PlannedFrame, strobed_steps};
use super::launch_shift;
use super::linker::{PatternLinker, ScanInLane};
use super::loads::LoadSource;
use super::mask::UserMask;
use super::open_pins::OpenPins;
use super::pulse_patterns;
use super::shift::ProcedureSteps;
use super::structure::ScanStructure;
use super::survey::{CaptureKind, CaptureSurvey};
use super::tester::{PinStep, StepBuilder, StepSequence, VirtualTester, bit};
use crate::error::ReadResult;
use crate::test_program::{DATA, HIGH, LOW, PinLevel, SHIFT, SignalId, TAKEN, TesterCycle, UNKNOWN, VARIABLE, VARIES};

/// The most of a program's own kinds of capture that become templates, the commonest first.
const OWN_KINDS: usize = 8;
/// The most kinds that are stretched or shortened to a number of captures that the program does not have.
const RESIZED_KINDS: usize = 4;
/// Templates are offered with each number of captures up to this.
const MOST_CAPTURES: usize = 3;
/// The variable of a scan-in in the last shift. No capture has that many cycles, so it is none of theirs.
const LAST_SHIFT_DATA: PinLevel = PinLevel::MAX;

/// One instruction of a template's capture.
#[derive(Clone, Copy)]
struct CopiedInstruction {
    /// Its position in the program.
    position: usize,
    /// False for a copy that is added only for its clock.
    may_strobe: bool,
}

/// One cycle of a template's capture.
struct OpenCycle<'a> {
    original: &'a TesterCycle<'a>,
    /// By signal, with `DATA` for what is left open.
    characters: Vec<u8>,
    /// By signal: whether its instruction must be given the character.
    is_parameter: Vec<bool>,
}

struct TemplateMaker<'a> {
    tester: &'a VirtualTester<'a>,
    structure: &'a ScanStructure<'a>,
    survey: &'a CaptureSurvey<'a>,
    mask: &'a UserMask,
    pins: OpenPins<'a>,
    is_at_speed_table: &'a [bool],
    /// The levels that the load leaves, and those at which the unload starts.
    entry: &'a [PinLevel],
    exit: Option<&'a [PinLevel]>,
    /// The registers that every load sets to one value.
    loaded_constants: Vec<(RegisterId, bool)>,
    /// The loading procedure, if its last shift launches a single capture.
    last_shift: Option<&'a ProcedureSteps<'a>>,
}

/// The templates, and how to write patterns that fill them in. `None` if no new pattern can be written.
pub(super) fn derive(
    clocks: &mut ClockAnalysis,
    set: &PatternSet,
    structure: &ScanStructure,
    survey: &CaptureSurvey,
    mask: &UserMask,
    setup_levels: &[PinLevel],
    is_at_speed_table: &[bool],
) -> ReadResult<Option<(Vec<Template>, PatternEncoding)>> {
    let tester = clocks.tester;
    let Some(scans) = encoding::scan_encodings(tester.program, structure) else { return Ok(None) };
    let unloader = scans.first().map(|scan| &structure.procedures[scan.procedure]);
    let loader = scans.last().map(|scan| &structure.procedures[scan.procedure]);
    let last_shift = loader.filter(|_| structure.launches_on_shift).map(|loader| &loader.steps);
    let takes_several =
        |steps: &ProcedureSteps| steps.procedure.lanes.iter().any(|lane| lane.is_input && lane.takes[SHIFT] != 1);
    if last_shift.is_some_and(|steps| structure.codec.is_some() || takes_several(steps)) {
        return Ok(None);
    }
    let mut loaded_constants = Vec::new();
    for (register, source) in loader.iter().flat_map(|loader| &loader.trace.loads).enumerate() {
        if let LoadSource::Constant(level) = *source {
            loaded_constants.push((RegisterId::new(register), level));
        }
    }
    let entry = loader.map_or(setup_levels, |loader| &loader.steps.last_levels);
    let exit = unloader.map(|unloader| &unloader.steps.first_levels[..]);
    let pins = OpenPins::new(tester, survey, mask, exit, &clocks.constants, &loaded_constants);
    let maker = TemplateMaker {
        tester,
        structure,
        survey,
        mask,
        pins,
        is_at_speed_table,
        entry,
        exit,
        loaded_constants,
        last_shift,
    };

    let mut made: Vec<(Template, Vec<InstructionEncoding>)> = Vec::new();
    for (kind, instructions) in maker.captures_to_offer() {
        let (template, encoding) = maker.make(clocks, kind, &instructions)?;
        if !template.frames.is_empty() && made.iter().all(|(earlier, _)| *earlier != template) {
            made.push((template, encoding));
        }
    }
    if !tester.fast_clocks.signals.is_empty() {
        let with_pulses = |(template, encoding): &(Template, Vec<InstructionEncoding>)| {
            let variants = pulse_patterns::variants(template, set, &structure.clock_chain);
            variants.into_iter().map(|variant| (variant, encoding.clone())).collect::<Vec<_>>()
        };
        made = made.iter().take(1).flat_map(with_pulses).collect();
    }
    made.sort_by_key(|(template, _)| (template.captures, template.is_at_speed()));
    let (templates, captures): (Vec<Template>, _) = made.into_iter().unzip();
    let linker = maker.linker(&templates, &scans);
    Ok(Some((templates, PatternEncoding { scans, captures, linker })))
}

impl<'a> TemplateMaker<'a> {
    fn linker(&self, templates: &[Template], scans: &[ScanEncoding]) -> PatternLinker {
        if let (Some(steps), Some(loader)) = (self.last_shift, scans.last()) {
            let scan_in = |(lane, targets): (usize, _)| {
                let input = self.tester.ports[steps.procedure.lanes[lane].signal as usize]?.level?;
                Some(ScanInLane { input, targets })
            };
            let stops_early = templates.iter().map(|template| template.starts_with_last_shift).collect();
            return PatternLinker::LastShift {
                stops_early,
                scan_ins: loader.load_targets().filter_map(scan_in).collect(),
            };
        }
        let Some(codec) = self.structure.codec.as_ref().filter(|codec| codec.overlaps_operations()) else {
            return PatternLinker::None;
        };
        let sources = &codec.bits.sources;
        let positions: FxHashMap<BitSource, usize> = sources.iter().copied().zip(0..).collect();
        let of_next_load = |(bit, source): (usize, &BitSource)| match *source {
            BitSource::Unload(character) => Some((bit, *positions.get(&BitSource::Load(character))?)),
            BitSource::Load(_) | BitSource::Carried(_) => None,
        };
        let shared_bits = sources.iter().enumerate().filter_map(of_next_load).collect();
        PatternLinker::NextLoad {
            netlist: self.tester.netlist.clone(),
            layout: self.structure.layout.clone(),
            shared_bits,
        }
    }

    fn captures_to_offer(&self) -> Vec<(&'a CaptureKind<'a>, Vec<CopiedInstruction>)> {
        let is_clocked = |kind: &&CaptureKind| kind.is_clocked.contains(&true);
        let mut kinds: Vec<&CaptureKind> = self.survey.kinds.iter().collect();
        if kinds.iter().any(is_clocked) {
            kinds.retain(is_clocked);
        }
        kinds.sort_by_key(|kind| std::cmp::Reverse(kind.test_count));
        kinds.truncate(OWN_KINDS);

        let mut captures = Vec::new();
        for &kind in &kinds {
            captures.push((kind, copies(self.tester.vectors.instructions_of(kind.test), true).collect()));
        }
        // A clock controller needs all the cycles that it is given.
        for count in (1..=MOST_CAPTURES).filter(|_| self.tester.fast_clocks.signals.is_empty()) {
            if kinds.iter().any(|kind| self.clocked_instructions(kind).len() == count) {
                continue;
            }
            // Several kinds are resized, since the clocks of the commonest may not reach every cell.
            for &kind in kinds.iter().filter(|kind| kind.is_at_speed == kinds[0].is_at_speed).take(RESIZED_KINDS) {
                if let Some(instructions) = self.resized(kind, count) {
                    captures.push((kind, instructions));
                }
            }
        }
        captures
    }

    /// The positions among a kind's cycles of those of one instruction.
    fn cycles_of(&self, kind: &CaptureKind, instruction: usize) -> Range<usize> {
        let vectors = self.tester.vectors;
        let first = vectors.tests[kind.test].first_cycle;
        let cycles = &vectors.instructions[instruction].cycles;
        cycles.start - first..cycles.end - first
    }

    fn clocked_instructions(&self, kind: &CaptureKind) -> Vec<usize> {
        let all = self.tester.vectors.instructions_of(kind.test);
        all.filter(|&instruction| kind.is_clocked[self.cycles_of(kind, instruction)].contains(&true)).collect()
    }

    /// The instructions of a kind, with `count` clocked ones. Those that are added strobe nothing.
    fn resized(&self, kind: &CaptureKind, count: usize) -> Option<Vec<CopiedInstruction>> {
        let all = self.tester.vectors.instructions_of(kind.test);
        let clocked = self.clocked_instructions(kind);
        let last_clocked = *clocked.last()?;
        let mut resized = Vec::new();
        if count <= clocked.len() {
            // The earliest cycles go. Instructions without cycles stay, since they may choose a table.
            let first_kept = clocked[..clocked.len() - count].last().map_or(0, |dropped| dropped + 1);
            let is_kept = |&position: &usize| position >= first_kept || self.cycles_of(kind, position).is_empty();
            resized.extend(copies(all.filter(is_kept), true));
        } else if clocked.len() == 1 {
            // All up to the clock is repeated, since it may set the inputs.
            for _ in 1..count {
                resized.extend(copies(all.start..=last_clocked, false));
            }
            resized.extend(copies(all, true));
        } else {
            // The launch stays first, and the last clock is repeated.
            resized.extend(copies(all.start..last_clocked, true));
            resized.extend(copies(std::iter::repeat_n(last_clocked, count - clocked.len()), false));
            resized.extend(copies(last_clocked..all.end, true));
        }
        Some(resized)
    }

    fn make(
        &self,
        clocks: &mut ClockAnalysis,
        kind: &'a CaptureKind<'a>,
        instructions: &[CopiedInstruction],
    ) -> ReadResult<(Template, Vec<InstructionEncoding>)> {
        let mut cycles: Vec<OpenCycle> = Vec::new();
        for &instruction in instructions {
            for cycle in self.cycles_of(kind, instruction.position) {
                cycles.push(self.open_cycle(kind, instruction, cycle, cycles.last()));
            }
        }
        let mut steps = StepBuilder::new(self.tester, self.entry);
        for cycle in &cycles {
            steps.add_cycle(cycle.original, &cycle.characters, |signal| self.pins.is_driven(signal))?;
        }
        let mut sequence = StepSequence::new(steps.finish(), self.exit);
        // A cycle that starts the next pattern, as the vector before a launch on shift does, is never at speed.
        let starts_next_pattern = |position: usize| {
            self.last_shift.is_some()
                && position > 0
                && position + 1 == cycles.len()
                && !cycles[position].original.follows_capture_cycle
                && !std::ptr::eq(cycles[position].original, &kind.cycles[0])
        };
        let is_at_speed = |position: usize| {
            self.is_at_speed_table[cycles[position].original.table as usize] && !starts_next_pattern(position)
        };
        let mut may_be_at_speed: Vec<bool> = (0..cycles.len()).map(is_at_speed).collect();
        let last_shift = self.last_shift.filter(|_| cycles.len() == 1 || cycles.len() == 2 && starts_next_pattern(1));
        if let Some(steps) = last_shift {
            sequence = launch_shift::prepend(steps, sequence, |_, _| LAST_SHIFT_DATA);
            may_be_at_speed.insert(0, false);
        }
        let frames = frames::plan(clocks, &sequence, &may_be_at_speed, &self.structure.scan_cell_controls);
        let shift_cycles = usize::from(last_shift.is_some());

        let mut encodings = Vec::new();
        let mut first_cycle = 0;
        for instruction in instructions {
            let own_cycles = first_cycle..first_cycle + self.cycles_of(kind, instruction.position).len();
            first_cycle = own_cycles.end;
            encodings.push(self.encode(instruction.position, &cycles, own_cycles, &frames, shift_cycles));
        }
        Ok((self.template(&frames, shift_cycles), encodings))
    }

    /// A cycle of a kind of capture, with as many of its characters left open as may be.
    fn open_cycle(
        &self,
        kind: &'a CaptureKind<'a>,
        instruction: CopiedInstruction,
        cycle: usize,
        cycle_before: Option<&OpenCycle>,
    ) -> OpenCycle<'a> {
        let tester = self.tester;
        let original = &kind.cycles[cycle];
        let is_bare_vector = tester.vectors.instructions[instruction.position].procedure.is_none();
        let continues_instruction = cycle > self.cycles_of(kind, instruction.position).start;
        let mut open = OpenCycle { original, characters: Vec::new(), is_parameter: Vec::new() };
        for (signal, &own) in (0..).zip(tester.vectors.characters(original)) {
            let before = cycle_before.map(|before| before.characters[signal as usize] & !TAKEN);
            let is_open_before = before == Some(DATA);
            let is_parameter = own & TAKEN != 0 || is_bare_vector;
            let is_driven = self.pins.is_driven(signal);
            let character = if is_parameter {
                if continues_instruction && is_open_before && is_driven && tester.output(signal).is_some() {
                    // The vector that measures names a bidirectional pin again, and must leave its input on it.
                    DATA
                } else {
                    self.pins.parameter(kind, cycle, signal, instruction.may_strobe, is_open_before)
                }
            } else if tester.vectors.is_from_parameter(original, signal as usize) {
                // It keeps what an earlier cycle was given, unless it is an output that is no longer compared.
                let is_idle_output = !is_driven && !kind.usage(cycle, signal).was_strobed();
                let released = tester.program.table(original).expecting(signal, UNKNOWN).filter(|_| is_idle_output);
                released.or(before).unwrap_or(VARIES)
            } else {
                own
            };
            open.characters.push(character);
            open.is_parameter.push(is_parameter);
        }
        open
    }

    /// The first `shift_cycles` of the frames' cycles belong to the load.
    fn template(&self, frames: &[PlannedFrame], shift_cycles: usize) -> Template {
        let mut template_frames = Vec::new();
        let mut levels_before: Vec<PinLevel> = Vec::new();
        for frame in frames {
            let levels: Vec<PinLevel> = frame.input_levels(self.tester).collect();
            let drives = levels.iter().enumerate().map(|(input, &level)| match level {
                VARIABLE.. if levels_before.get(input) == Some(&level) => Drive::Held,
                VARIABLE.. => Drive::Free,
                _ => Drive::Fixed(bit(level)),
            });
            template_frames.push((frame.timing(), drives.collect()));
            levels_before = levels;
        }
        let mut clocked_cycles: Vec<_> =
            frames.iter().filter(|frame| frame.has_edge).map(|frame| frame.step.cycle).collect();
        clocked_cycles.dedup();
        let mut template = Template::new(clocked_cycles.len().saturating_sub(shift_cycles).max(1), template_frames);
        template.starts_with_last_shift = shift_cycles > 0;
        template.fixed_load = self.fixed_load(template.starts_with_last_shift);
        template.masked = self.masked_points(frames, template.is_at_speed());
        template
    }

    fn fixed_load(&self, stops_early: bool) -> Vec<(usize, Bit)> {
        if let Some(codec) = &self.structure.codec {
            return codec.fixed_bits();
        }
        let mut fixed: Vec<_> =
            self.loaded_constants.iter().map(|&(register, level)| (register.index(), level.into())).collect();
        // Before the last shift, a chain's last cell still holds a bit of the pattern before.
        let last_cells = self.structure.layout.chains().iter().filter_map(|chain| chain.cells.last());
        fixed.extend(last_cells.filter(|_| stops_early).map(|cell| (cell.register.index(), Bit::X)));
        fixed.sort_unstable_by_key(|&(bit, _)| bit);
        fixed
    }

    fn masked_points(&self, frames: &[PlannedFrame], is_at_speed: bool) -> Vec<PointId> {
        let layout = &self.structure.layout;
        let mut is_compared: Vec<bool> =
            (0..layout.point_count(0)).map(|point| self.survey.may_compare(point, is_at_speed)).collect();
        is_compared.resize(layout.point_count(strobed_steps(frames).count()), false);
        for point in &self.mask.points {
            is_compared[point.index()] = false;
        }
        for (strobe, step) in strobed_steps(frames).enumerate() {
            for open in step.strobes.iter().filter(|it| it.expected >= VARIABLE) {
                if let Some(point) = layout.id(Point::Output { output: open.output, strobe }) {
                    is_compared[point.index()] = true;
                }
            }
        }
        (0..is_compared.len()).filter(|&point| !is_compared[point]).map(PointId::new).collect()
    }

    /// `own_cycles` are the positions in `cycles` of those of the instruction.
    fn encode(
        &self,
        instruction: usize,
        cycles: &[OpenCycle],
        own_cycles: Range<usize>,
        frames: &[PlannedFrame],
        shift_cycles: usize,
    ) -> InstructionEncoding {
        let mut encoding = InstructionEncoding { instruction, parameters: Vec::new(), table: None };
        for position in own_cycles {
            let cycle = &cycles[position];
            encoding.table.get_or_insert(cycle.original.table);
            encoding.parameters.resize(cycle.characters.len(), Vec::new());
            for (signal, &character) in cycle.characters.iter().enumerate() {
                if cycle.is_parameter[signal] && character != 0 {
                    encoding.parameters[signal].push(self.source(
                        frames,
                        shift_cycles + position,
                        cycle,
                        signal as SignalId,
                    ));
                }
            }
        }
        encoding
    }

    /// Where a signal's parameter in the cycle at `position` comes from.
    fn source(&self, frames: &[PlannedFrame], position: usize, cycle: &OpenCycle, signal: SignalId) -> CharacterSource {
        let character = cycle.characters[signal as usize];
        if character & !TAKEN != DATA {
            return CharacterSource::Fixed(character);
        }
        let table = self.tester.program.table(cycle.original);
        if self.pins.is_driven(signal)
            && let Some(input) = self.tester.ports[signal as usize].and_then(|port| port.level)
        {
            let characters = [LOW, HIGH, LOW].map(|level| table.driving(signal, level).unwrap_or(b'0'));
            let frame = frame_with_inputs_of(frames, position, character & TAKEN == 0);
            return CharacterSource::Input { frame, input, characters };
        }
        let characters = [LOW, HIGH, UNKNOWN].map(|level| table.expecting(signal, level).unwrap_or(b'X'));
        let compares =
            |step: &PinStep| step.cycle == Some(position) && step.strobes.iter().any(|it| it.signal == signal);
        if let Some(strobe) = strobed_steps(frames).position(compares)
            && let Some(output) = self.tester.output(signal)
            && let Some(point) = self.structure.layout.id(Point::Output { output, strobe })
        {
            return CharacterSource::Expected { point, characters };
        }
        CharacterSource::Fixed(characters[usize::from(UNKNOWN)])
    }
}

fn copies(positions: impl Iterator<Item = usize>, may_strobe: bool) -> impl Iterator<Item = CopiedInstruction> {
    positions.map(move |position| CopiedInstruction { position, may_strobe })
}

/// The frame that has the value which an input takes in a cycle. `is_held` if it keeps that of the cycle before.
fn frame_with_inputs_of(frames: &[PlannedFrame], cycle: usize, is_held: bool) -> usize {
    let own = frames.iter().rposition(|frame| frame.step.cycle == Some(cycle));
    // A cycle without a frame sets up the next one. After the last frame, a held value comes from before.
    let later = frames.iter().position(|frame| frame.step.cycle > Some(cycle));
    let earlier = frames.iter().rposition(|frame| frame.step.cycle < Some(cycle)).filter(|_| is_held);
    own.or(later).or(earlier).unwrap_or(frames.len().saturating_sub(1))
}
