//! The scan structure that all of a file's scan procedures share, and the meaning of their data.

use std::sync::Arc;

use faultline_core::{Bit, Chain, Point, PointId, RegisterId, ScanLayout, ScanPin};
use rustc_hash::FxHashMap;

use super::activity::{Analyst, Controls};
use super::record::{DATA, Scan, Shape, TAKEN};
use super::shift::Phases;
use super::syntax::Done;
use super::tester::{Tester, bit};
use super::timing::Table;
use super::trace::{Loaded, Trace, Unload, trace};
use crate::error::{Warning, quote};
use crate::patterns::CycleMap;

/// A scan procedure, traced.
pub(super) struct Procedure {
    pub(super) phases: Phases,
    pub(super) trace: Trace,
    /// The most shifts that a call makes.
    pub(super) shifts: usize,
    /// By lane: the bit of each character, if it has a waveform.
    bits: Vec<[Option<Bit>; 128]>,
    /// The cycles before the shifts, in one, and after them.
    lengths: [u64; 3],
    /// By unload.
    watches: Vec<Watch>,
}

/// When a scan pin shows which cell.
#[derive(Clone, PartialEq, Eq)]
struct Watch {
    /// `None` if it stands for all the pins.
    pin: Option<usize>,
    first_point: usize,
    /// In each phase, the cycles in which the lane takes a character.
    offsets: [Vec<u64>; 3],
    /// Characters that show consecutive cells in consecutive cycles: the first, their number and the first cell.
    runs: Vec<(usize, usize, usize)>,
}

pub(super) struct Chains {
    pub(super) layout: Arc<ScanLayout>,
    /// By shape.
    pub(super) procedures: Vec<Procedure>,
    pub(super) pin_aliases: Vec<(String, usize)>,
    /// The controls of the scan cells.
    pub(super) scanned: Controls,
    /// Where the traced chains differ from what the file declares.
    pub(super) surprises: Vec<String>,
}

/// The table under which a lane takes its data in a shift.
pub(super) fn lane_table<'a, 'p>(tester: &Tester<'a, 'p>, shape: &Shape, lane: usize) -> &'p Table<'a> {
    let takes = |cycle: &&super::record::Cycle| {
        tester.record.characters(cycle)[shape.lanes[lane].signal as usize] == DATA | TAKEN
    };
    tester.table(shape.phases[1].iter().find(takes).unwrap_or(&shape.phases[1][0]))
}

impl Chains {
    pub(super) fn new(analyst: &mut Analyst, all_phases: Vec<Phases>, warnings: &mut Vec<Warning>) -> Done<Chains> {
        let tester = analyst.tester;
        let mut procedures = Vec::new();
        for (row, (shape, phases)) in tester.record.shapes.iter().zip(all_phases).enumerate() {
            let scans = tester.record.scans().filter(|scan| scan.shape == row);
            let meaning = |lane: usize| {
                let mut bits = [None; 128];
                bits[0] = Some(Bit::X);
                for (character, wave) in lane_table(tester, shape, lane).all(shape.lanes[lane].signal) {
                    bits[usize::from(character)] =
                        Some(bit(if shape.lanes[lane].is_input { wave.driven() } else { wave.expected() }));
                }
                bits
            };
            let bits: Vec<_> = (0..shape.lanes.len()).map(meaning).collect();
            let is_compared = |lane: usize| {
                let is_known = |character: u8| bits[lane][usize::from(character)].is_some_and(|bit| bit != Bit::X);
                scans.clone().any(|scan| tester.record.lane_characters(scan, lane).any(is_known))
            };
            let is_compared: Vec<bool> = (0..shape.lanes.len()).map(is_compared).collect();
            let shifts = scans.map(|scan| scan.shifts).max().unwrap_or(0);
            let trace = trace(analyst, shape, &phases, shifts, &is_compared)?;
            let lengths = shape.phases.each_ref().map(|cycles| cycles.iter().map(|cycle| cycle.repeats).sum());
            procedures.push(Procedure { phases, trace, shifts, bits, lengths, watches: Vec::new() });
        }
        let mut chains = Chains::from_traces(tester, procedures)?;
        let cells = chains.layout.chains().iter().flat_map(|chain| &chain.cells);
        let controls = cells.flat_map(|cell| &tester.circuit.elements[cell.register.index()].controls);
        chains.scanned = Controls::new(tester.circuit.controls.len(), controls.map(|&control| control as usize));
        warnings.extend(chains.surprises.iter().map(|cause| tester.program.root.file.error(0, cause)));
        Ok(chains)
    }

    fn from_traces(tester: &Tester, mut procedures: Vec<Procedure>) -> Done<Chains> {
        let (program, shapes) = (tester.program, &tester.record.shapes);
        let mut unloading = procedures.iter().zip(shapes).filter(|(procedure, _)| !procedure.trace.unloads.is_empty());
        let (mut chains, mut pins, mut pin_aliases, mut surprises) =
            (Vec::<Chain>::new(), Vec::new(), Vec::new(), Vec::new());
        if let Some((first, shape)) = unloading.next() {
            let structure = |procedure: &Procedure, shape: &Shape| {
                let pin = |unload: &Unload| (shape.lanes[unload.lane].signal, unload.chains.clone(), unload.inverted);
                procedure.trace.unloads.iter().map(pin).collect::<Vec<_>>()
            };
            if let Some((_, other)) =
                unloading.find(|(procedure, other)| structure(procedure, other) != structure(first, shape))
            {
                let cause = format!(
                    "this procedure shifts other chains than {}: several scan groups or modes in one file are not supported",
                    shape.routine.keyword()
                );
                return Err(other.routine.error(cause));
            }
            let by_output: FxHashMap<_, _> = program.chains.iter().rev().map(|chain| (chain.output, chain)).collect();
            let by_input: FxHashMap<_, _> = program.chains.iter().rev().map(|chain| (chain.input, chain)).collect();
            let mut rows: FxHashMap<RegisterId, usize> = FxHashMap::default();
            for unload in &first.trace.unloads {
                let signal = shape.lanes[unload.lane].signal;
                let (name, declared) = (tester.name(signal), by_output.get(&Some(signal)));
                let mut members = Vec::new();
                for cells in &unload.chains {
                    members.push(*rows.entry(cells[0].register).or_insert_with(|| {
                        let input = match first.trace.loads[cells[0].register.index()] {
                            Loaded::Data { lane, .. } => Some(shape.lanes[lane as usize].signal),
                            _ => None,
                        };
                        let name = match (unload.chains.len(), input) {
                            (2.., Some(input)) => {
                                by_input.get(&Some(input)).map_or(tester.name(input), |chain| chain.name)
                            }
                            _ => declared.map_or(name, |chain| chain.name),
                        };
                        chains.push(Chain::new(name, cells.iter().rev().copied().collect()));
                        chains.len() - 1
                    }));
                }
                if let ([cells], Some(declared)) = (&unload.chains[..], declared)
                    && let Some(length) = declared.length.filter(|&length| length != cells.len())
                {
                    surprises.push(format!(
                        "the chain {} has {} cells in the netlist, but `ScanLength` says {length}",
                        quote(declared.name),
                        cells.len()
                    ));
                }
                let is_own = |chain: &&&super::program::DeclaredChain| {
                    members.iter().all(|&row| members.len() == 1 || chains[row].name != chain.name)
                };
                pin_aliases.extend(declared.filter(is_own).map(|chain| (chain.name.to_owned(), pins.len())));
                pins.push(ScanPin::new(name, members, unload.inverted));
            }
        }
        let layout = ScanLayout::new(tester.netlist, chains, pins).map_err(|error| {
            program
                .root
                .file
                .error(0, format!("{error}: check that the netlist is the one that the patterns were made for"))
        })?;
        let layout = layout.with_upsets(procedures.iter().flat_map(|procedure| procedure.trace.upsets.iter().copied()));
        let layout = layout.with_links(procedures.iter_mut().flat_map(|it| std::mem::take(&mut it.trace.links)));
        for (procedure, shape) in procedures.iter_mut().zip(shapes) {
            procedure.watches = procedure.watch(tester, shape, &layout);
        }
        Ok(Chains { layout: Arc::new(layout), procedures, pin_aliases, scanned: Controls::new(0, 0..0), surprises })
    }
}

impl Procedure {
    fn watch(&self, tester: &Tester, shape: &Shape, layout: &ScanLayout) -> Vec<Watch> {
        let mut watches = Vec::new();
        for (pin, unload) in self.trace.unloads.iter().enumerate() {
            let lane = shape.lanes[unload.lane];
            let offsets = shape.phases.each_ref().map(|cycles| {
                let starts = cycles
                    .iter()
                    .scan(0, |offset, cycle| Some((std::mem::replace(offset, *offset + cycle.repeats), cycle)));
                starts
                    .filter(|(_, cycle)| tester.record.characters(cycle)[lane.signal as usize] == DATA | TAKEN)
                    .map(|start| start.0)
                    .collect()
            });
            let first_point = layout.id(Point::Unload { pin, cell: 0 }).map_or(0, PointId::index);
            let mut watch = Watch { pin: Some(pin), first_point, offsets, runs: Vec::new() };
            for (index, seen) in unload.seen.iter().enumerate().take(unload.seen.len() - lane.takes[2]) {
                let Some(seen) = seen else { continue };
                let follows = index > 0
                    && self.cycle(&watch, index - 1, self.shifts) + 1 == self.cycle(&watch, index, self.shifts);
                match watch.runs.last_mut() {
                    Some((first, count, cell))
                        if follows && *first + *count == index && *cell + *count == seen.cell =>
                    {
                        *count += 1
                    }
                    _ => watch.runs.push((index, 1, seen.cell)),
                }
            }
            watches.push(watch);
        }
        // Where the pins agree, the one with the longest chain speaks for all.
        let unloads = &self.trace.unloads;
        if let Some(longest) = (0..unloads.len()).max_by_key(|&pin| layout.pin_length(pin)) {
            for pin in (0..unloads.len()).filter(|&pin| pin != longest) {
                let cell = |seen: &Option<super::trace::Seen>| seen.as_ref().map(|seen| seen.cell);
                let agrees = unloads[pin]
                    .seen
                    .iter()
                    .zip(&unloads[longest].seen)
                    .all(|(own, other)| own.is_none() || cell(own) == cell(other));
                if agrees && watches[pin].offsets == watches[longest].offsets {
                    watches[pin].runs.clear();
                }
            }
            watches[longest].pin = None;
        }
        watches
    }

    /// The cycle, from the start of an operation, in which a lane takes the character at `index`.
    fn cycle(&self, watch: &Watch, index: usize, shifts: usize) -> u64 {
        let [before, each, after] = &watch.offsets;
        let Some(index) = index.checked_sub(before.len()) else { return before[index] };
        match index.checked_sub(shifts * each.len()) {
            None => self.lengths[0] + (index / each.len()) as u64 * self.lengths[1] + each[index % each.len()],
            Some(index) => self.lengths[0] + shifts as u64 * self.lengths[1] + after[index],
        }
    }

    /// Fills `lanes` with the bits of an operation's data.
    pub(super) fn read(&self, tester: &Tester, scan: &Scan, lanes: &mut Vec<Vec<Bit>>) -> Done {
        lanes.resize(self.bits.len(), Vec::new());
        for (lane, (bits, meaning)) in lanes.iter_mut().zip(&self.bits).enumerate() {
            let mut wrong = None;
            bits.clear();
            tester.record.lane_characters(scan, lane).for_each(|character| {
                bits.push(meaning[usize::from(character & !TAKEN)].unwrap_or_else(|| {
                    wrong = Some(char::from(character));
                    Bit::X
                }));
            });
            if let Some(character) = wrong {
                let name = quote(tester.name(tester.record.shapes[scan.shape].lanes[lane].signal));
                return Err(scan
                    .call
                    .error(format!("the scan data of {name} hold `{character}`, for which it has no waveform")));
            }
        }
        Ok(())
    }

    pub(super) fn load(&self, lanes: &[Vec<Bit>], load: &mut Vec<Bit>) {
        load.clear();
        load.extend(self.trace.loads.iter().map(|loaded| match *loaded {
            Loaded::Constant(level) => level.into(),
            Loaded::Data { lane, from_end, inverted } => {
                let bit = lanes[lane as usize].iter().nth_back(from_end as usize).map_or(Bit::X, |bit| *bit);
                [[Bit::Zero, Bit::One, Bit::X], [Bit::One, Bit::Zero, Bit::X]][usize::from(inverted)][bit as usize]
            }
            Loaded::Unknown => Bit::X,
        }));
    }

    /// Sets the expected values of an unload. Returns how many of its characters show no cell.
    pub(super) fn expect(&self, lanes: &[Vec<Bit>], expected: &mut [Bit]) -> usize {
        let mut unplaced = 0;
        for (unload, watch) in self.trace.unloads.iter().zip(&self.watches) {
            for (seen, &bit) in unload.seen.iter().zip(&lanes[unload.lane]).filter(|(_, bit)| **bit != Bit::X) {
                match seen.as_ref().filter(|seen| seen.is_plain(lanes)) {
                    Some(seen) => expected[watch.first_point + seen.cell] = bit,
                    None => unplaced += 1,
                }
            }
        }
        unplaced
    }

    pub(super) fn map_cycles(&self, scan: &Scan, pattern: usize, map: &mut CycleMap) {
        for (unload, watch) in self.trace.unloads.iter().zip(&self.watches).filter(|(_, watch)| !watch.runs.is_empty())
        {
            let end = watch.offsets[0].len() + scan.shifts * watch.offsets[1].len();
            let runs = watch
                .runs
                .iter()
                .take_while(|run| run.0 < end)
                .map(|&(first, count, cell)| (first, count.min(end - first), cell));
            let last = (end..end + watch.offsets[2].len())
                .filter_map(|index| Some((index, 1, unload.seen[index].as_ref()?.cell)));
            for (first, count, cell) in runs.chain(last) {
                map.unload(
                    watch.pin,
                    scan.first_cycle + self.cycle(watch, first, scan.shifts),
                    count as u64,
                    pattern,
                    cell,
                );
            }
        }
    }
}

impl super::trace::Seen {
    /// Whether the pin shows just the cells, and the new scan data that it also sees add nothing.
    pub(super) fn is_plain(&self, lanes: &[Vec<Bit>]) -> bool {
        self.also.as_deref().is_none_or(|(data, inverted)| {
            data.iter().try_fold(*inverted, |sum, &(lane, index)| Some(sum != lanes[lane].get(index)?.known()?))
                == Some(false)
        })
    }
}
