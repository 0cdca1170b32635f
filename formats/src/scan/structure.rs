//! The chains and scan pins that all of a program's scan procedures share, with their names.

use std::collections::BTreeSet;
use std::sync::Arc;

use faultline_core::{Chain, LoadMap, RegisterId, ScanCell, ScanLayout, ScanPin, UnloadBit, UnloadSource, UnloadTerm};
use rustc_hash::FxHashMap;

use super::clock_controller::ClockController;
use super::clocks::{ClockAnalysis, ControlSet};
use super::codec::{self, CaptureSamples, Codec, LearnedScan, NotLearned, ScanCall, ScanCalls};
use super::loads::LoadSource;
use super::procedure::{TracedProcedure, compared_lanes, most_called, most_shifts};
use super::shift::ProcedureSteps;
use super::shift_paths::{ShiftPathFinder, ShiftSites};
use super::symbolic::{SymbolicValue, X};
use super::tester::VirtualTester;
use super::trace::{ChainTrace, ScanOut, ShownCell};
use crate::error::{ReadResult, quote};
use crate::test_program::{DeclaredChain, SHIFT, ScanProcedure, SignalId};

pub(super) struct ScanStructure<'a> {
    pub(super) layout: Arc<ScanLayout>,
    /// In the order of the program's.
    pub(super) procedures: Vec<TracedProcedure<'a>>,
    /// The names that the program gives scan pins, each with the pin's position in the layout.
    pub(super) pin_aliases: Vec<(String, usize)>,
    pub(super) scan_cell_controls: ControlSet,
    /// A sentence for each traced chain whose length is not the declared one.
    pub(super) length_mismatches: Vec<String>,
    /// Absent if the tester's bits go straight into the cells.
    pub(super) codec: Option<Codec>,
    /// The scan cells that pick a clock controller's pulses.
    pub(super) clock_chain: Vec<RegisterId>,
    /// Whether the last shift of a load launches the transitions of a single capture.
    pub(super) launches_on_shift: bool,
}

impl<'a> ScanStructure<'a> {
    /// Traces each of the program's procedures.
    pub(super) fn trace(clocks: &mut ClockAnalysis, all_steps: Vec<ProcedureSteps<'a>>) -> ReadResult<Self> {
        let tester = clocks.tester;
        let mut procedures = Vec::new();
        let mut blocking_faults = Vec::new();
        let mut links = Vec::new();
        for (position, steps) in all_steps.into_iter().enumerate() {
            let (procedure, sites) = TracedProcedure::trace(clocks, position, steps)?;
            procedures.push(procedure);
            blocking_faults.extend(sites.blocking_faults);
            links.extend(sites.links);
        }
        let named = match common_unloader(&procedures)? {
            Some(unloader) => NamedChains::new(tester, unloader),
            None => NamedChains::default(),
        };

        Self::new(tester, named, procedures, ShiftSites { blocking_faults, links }, LoadMap::Direct)
    }

    /// Whether there are chains to load, and every cell of them has a character of scan data to itself.
    pub(super) fn loads_each_cell(&self) -> bool {
        let mut loaders = self.procedures.iter().filter(|traced| traced.steps.procedure.loads());
        loaders.all(|traced| !self.layout.chains().is_empty() && traced.loads_each_cell(&self.layout))
    }

    /// Learns the codec, or whatever else lies between the pins and the chains. With `stops_early`, the load map leaves
    /// out the last shift.
    pub(super) fn learn(
        clocks: &mut ClockAnalysis,
        all_steps: Vec<ProcedureSteps<'a>>,
        setup: &[SymbolicValue],
        captures: &CaptureSamples,
        stops_early: bool,
    ) -> Result<Self, NotLearned> {
        let tester = clocks.tester;
        let program = tester.program;
        let both = most_called(program, |procedure| procedure.loads() && procedure.unloads());
        let loader = both.or_else(|| most_called(program, |procedure| procedure.loads())).ok_or(NotLearned::NoCodec)?;
        let unloader =
            both.or_else(|| most_called(program, |procedure| procedure.unloads())).ok_or(NotLearned::NoCodec)?;
        let call = |position: usize| ScanCall { steps: &all_steps[position], shifts: most_shifts(program, position) };
        let calls =
            ScanCalls { loader: call(loader), unloader: (unloader != loader).then(|| call(unloader)), stops_early };
        let learned = codec::learn(clocks, calls, setup, captures, &compared_lanes(program, unloader))?;

        let from_scan_out: Vec<Vec<ScanCell>> =
            learned.chains.iter().map(|cells| cells.iter().rev().copied().collect()).collect();
        let mut paths = ShiftPathFinder::new(tester.netlist, from_scan_out.iter().map(Vec::as_slice).collect());
        let shifting: Vec<SymbolicValue> =
            learned.shifting.iter().map(|bit| bit.known().map_or(X, SymbolicValue::from)).collect();
        all_steps[unloader].simulate(clocks, SHIFT, &shifting, |step| paths.observe(step));

        let named = NamedChains::behind_codec(tester, all_steps[unloader].procedure, &learned);
        let loads: Vec<LoadSource> =
            learned.loaded.iter().map(|bit| bit.known().map_or(LoadSource::Unknown, LoadSource::Constant)).collect();
        let mut procedures = Vec::new();
        for (position, steps) in all_steps.into_iter().enumerate() {
            let scan_out = |(lane, bits): &(usize, Vec<UnloadBit>)| ScanOut {
                lane: *lane,
                chains: Vec::new(),
                inverted: false,
                passed_through: FxHashMap::default(),
                bits: (0..bits.len()).map(|cell| Some(ShownCell::at(cell))).collect(),
            };
            let scan_outs = learned.scan_outs.iter().filter(|_| position == unloader).map(scan_out).collect();
            procedures.push(TracedProcedure::new(
                program,
                position,
                steps,
                ChainTrace { loads: loads.clone(), scan_outs },
            ));
        }
        let structure = Self::new(tester, named, procedures, paths.finish(), learned.load_map);
        let mut structure = structure.map_err(|_| NotLearned::NoCodec)?;
        structure.codec = Some(Codec { bits: learned.bits, loader, unloader, description: learned.description });
        Ok(structure)
    }

    fn new(
        tester: &VirtualTester,
        named: NamedChains,
        mut procedures: Vec<TracedProcedure<'a>>,
        sites: ShiftSites,
        load_map: LoadMap,
    ) -> ReadResult<Self> {
        let layout = ScanLayout::new(tester.netlist, named.chains, named.pins).map_err(|error| {
            let cause = format!("{error}: check that the netlist is the one that the patterns were made for");
            tester.program.file.error(0, cause)
        })?;
        let mut layout = layout
            .with_load_map(load_map)
            .with_shift_blockers(sites.blocking_faults.into_iter())
            .with_links(sites.links.into_iter());
        let mut clock_chain = Vec::new();
        if !tester.fast_clocks.signals.is_empty() {
            let controller = ClockController::find(tester.netlist, &layout, tester.circuit);
            layout = layout.with_clock_controller(controller.has_node);
            clock_chain = controller.clock_chain;
        }
        for procedure in &mut procedures {
            procedure.schedule_unloads(tester.program, &layout);
        }
        let mut scan_cell_controls = ControlSet::empty(tester.circuit.controls.len());
        for register in (0..tester.netlist.registers().len()).map(RegisterId::new) {
            if layout.position(register).is_some() || !layout.points_of(register).is_empty() {
                for &control in &tester.circuit.elements[register.index()].controls {
                    scan_cell_controls.insert(control as usize);
                }
            }
        }
        Ok(Self {
            layout: Arc::new(layout),
            procedures,
            pin_aliases: named.pin_aliases,
            scan_cell_controls,
            length_mismatches: named.length_mismatches,
            codec: None,
            clock_chain,
            launches_on_shift: false,
        })
    }
}

/// The first procedure that unloads anything. All others that do must show the same chains on the same pins.
fn common_unloader<'p, 'a>(procedures: &'p [TracedProcedure<'a>]) -> ReadResult<Option<&'p TracedProcedure<'a>>> {
    let pins = |traced: &'p TracedProcedure| {
        let lanes = &traced.steps.procedure.lanes;
        traced.trace.scan_outs.iter().map(|out| (lanes[out.lane].signal, &out.chains, out.inverted)).collect::<Vec<_>>()
    };
    let mut unloaders = procedures.iter().filter(|traced| !traced.trace.scan_outs.is_empty());
    let Some(first) = unloaders.next() else { return Ok(None) };
    match unloaders.find(|other| pins(other) != pins(first)) {
        None => Ok(Some(first)),
        Some(other) => Err(other.steps.procedure.definition.error(format!(
            "this procedure shifts other chains than {}: several scan groups or modes in one file are not supported",
            first.steps.procedure.name
        ))),
    }
}

/// The traced chains, under the names that the program declares for them, or else those of their pins.
#[derive(Default)]
struct NamedChains {
    chains: Vec<Chain>,
    pins: Vec<ScanPin>,
    pin_aliases: Vec<(String, usize)>,
    length_mismatches: Vec<String>,
}

impl NamedChains {
    /// A chain that has a pin to itself is named like it. The others are numbered.
    fn behind_codec(tester: &VirtualTester, unloader: &ScanProcedure, learned: &LearnedScan) -> Self {
        let mut named = Self::default();
        let mut chain_of = FxHashMap::default();
        for (position, cells) in learned.chains.iter().enumerate() {
            let mut chain = Chain::new(format!("chain_{}", position + 1), cells.clone());
            chain.pass_through.clone_from(&learned.pass_through[position]);
            named.chains.push(chain);
            chain_of.extend(cells.iter().map(|cell| (cell.register, position)));
        }
        for (lane, bits) in &learned.scan_outs {
            let signal = unloader.lanes[*lane].signal;
            let chain_behind = |term: &UnloadTerm| match term.source {
                UnloadSource::Register(register) => chain_of.get(&register).copied(),
                UnloadSource::PassThrough { .. } | UnloadSource::Codec(_) => None,
            };
            let members: BTreeSet<usize> = bits.iter().flat_map(|bit| &bit.terms).filter_map(chain_behind).collect();
            let declared = tester.program.chains.iter().find(|chain| chain.output == Some(signal));
            named.pin_aliases.extend(declared.map(|declared| (declared.name.to_owned(), named.pins.len())));
            if let (Some(&only), 1) = (members.first(), members.len()) {
                named.chains[only].name = declared.map_or(tester.name(signal), |declared| declared.name).to_owned();
            }
            named.pins.push(ScanPin::compacted(tester.name(signal), members.into_iter().collect(), bits.clone()));
        }
        named
    }

    fn new(tester: &VirtualTester, unloader: &TracedProcedure) -> Self {
        let program = tester.program;
        let lanes = &unloader.steps.procedure.lanes;
        // Reversed, so that the first declaration of a pin wins.
        let declarations = || program.chains.iter().rev();
        let by_output: FxHashMap<Option<SignalId>, &DeclaredChain> = declarations().map(|it| (it.output, it)).collect();
        let by_input: FxHashMap<Option<SignalId>, &DeclaredChain> = declarations().map(|it| (it.input, it)).collect();
        let name_by_scan_in = |cells: &[ScanCell]| {
            let LoadSource::Data { lane, .. } = unloader.trace.loads[cells[0].register.index()] else { return None };
            let input = lanes[lane as usize].signal;
            Some(by_input.get(&Some(input)).map_or(tester.name(input), |declared| declared.name))
        };

        let mut named = Self::default();
        let mut positions_by_last_cell: FxHashMap<RegisterId, usize> = FxHashMap::default();
        for scan_out in &unloader.trace.scan_outs {
            let signal = lanes[scan_out.lane].signal;
            let pin_name = tester.name(signal);
            let declared = by_output.get(&Some(signal));
            let name_by_scan_out = declared.map_or(pin_name, |declared| declared.name);
            let is_compacted = scan_out.chains.len() > 1;
            let mut members = Vec::new();
            for cells in &scan_out.chains {
                let position = *positions_by_last_cell.entry(cells[0].register).or_insert(named.chains.len());
                if position == named.chains.len() {
                    // Chains that share a scan-out can be told apart only by their scan-ins.
                    let name = name_by_scan_in(cells).filter(|_| is_compacted).unwrap_or(name_by_scan_out);
                    named.chains.push(Chain::new(name, cells.iter().rev().copied().collect()));
                }
                members.push(position);
            }
            if let Some(declared) = declared {
                if let [cells] = &scan_out.chains[..]
                    && let Some(length) = declared.length.filter(|&length| length != cells.len())
                {
                    named.length_mismatches.push(format!(
                        "the chain {} has {} cells in the netlist, but `{}` says {length}",
                        quote(declared.name),
                        cells.len(),
                        program.keywords.chain_length
                    ));
                }
                // The name of one chain behind a compactor must not stand for the whole pin.
                let names_a_member = members.iter().any(|&member| named.chains[member].name == declared.name);
                if !(is_compacted && names_a_member) {
                    named.pin_aliases.push((declared.name.to_owned(), named.pins.len()));
                }
            }
            named.pins.push(ScanPin::new(pin_name, members, scan_out.inverted));
        }
        named
    }
}
