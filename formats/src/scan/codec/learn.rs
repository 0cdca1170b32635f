//! From a scan procedure and the netlist to the chains, the load map and the unload map.

use faultline_core::{Bit, CodecSignalId, LoadMap, RegisterId, ScanCell, UnloadBit, UnloadSource};
use rustc_hash::{FxHashMap, FxHashSet};

use super::linear::{Linearizer, MaskedSum, Product};
use super::logic::{LogicNode, Wire};
use super::maps::{self, CodecSignals, Meaning, UnrolledScan};
use super::operation::Operation;
use super::phase::PhaseLogic;
use super::states::{self, CaptureSamples, as_bit, keep_shared_bits};
use super::tester_bits::{BitSource, CarriedState, CodecBits};
use super::{chains, describe};
use crate::error::quote;
use crate::limits::CODEC_GATES;
use crate::scan::clocks::ClockAnalysis;
use crate::scan::lockups::{self, RegisterCopy};
use crate::scan::shift::ProcedureSteps;
use crate::scan::symbolic::SymbolicValue;
use crate::scan::tester::VirtualTester;
use crate::test_program::{AFTER_SHIFT, BEFORE_SHIFT, SHIFT};

/// Each round loses at least one known value, and real controllers need two or three.
const STATE_ROUNDS: usize = 16;

/// A procedure, as the program calls it.
#[derive(Clone, Copy)]
pub(in crate::scan) struct ScanCall<'a> {
    pub(in crate::scan) steps: &'a ProcedureSteps<'a>,
    pub(in crate::scan) shifts: usize,
}

#[derive(Clone, Copy)]
pub(in crate::scan) struct ScanCalls<'a> {
    pub(in crate::scan) loader: ScanCall<'a>,
    /// `None` if the loading procedure unloads too.
    pub(in crate::scan) unloader: Option<ScanCall<'a>>,
    /// The last shift of a load is simulated as a frame, so the load map must leave it out.
    pub(in crate::scan) stops_early: bool,
}

pub(in crate::scan) enum NotLearned {
    /// The chains are broken, or the netlist is another. Tracing them one by one says more.
    NoCodec,
    /// Why this codec is beyond what can be learned, without file or line.
    Unsupported(String),
}

pub(in crate::scan) struct LearnedScan {
    /// Scan-in end first.
    pub(in crate::scan) chains: Vec<Vec<ScanCell>>,
    /// By chain.
    pub(in crate::scan) pass_through: Vec<Vec<CodecSignalId>>,
    /// Each scan-out lane of the unloading procedure, with its bits.
    pub(in crate::scan) scan_outs: Vec<(usize, Vec<UnloadBit>)>,
    pub(in crate::scan) load_map: LoadMap,
    pub(in crate::scan) bits: CodecBits,
    /// By register: its value in every shift, and after every load, or X.
    pub(in crate::scan) shifting: Vec<Bit>,
    pub(in crate::scan) loaded: Vec<Bit>,
    /// A line for each structure that was found.
    pub(in crate::scan) description: Vec<String>,
}

/// A procedure's three phases, given the values that it starts from.
struct ProcedureLogic {
    phases: [PhaseLogic; 3],
    lockups: FxHashMap<usize, RegisterCopy>,
    is_on_path: Vec<bool>,
    shifting: Vec<Bit>,
    at_end: Vec<Bit>,
}

impl ProcedureLogic {
    fn new(clocks: &mut ClockAnalysis, call: ScanCall, entry: &[Bit]) -> Self {
        let constants: Vec<Bit> = clocks.constants.iter().map(|&value| as_bit(value)).collect();
        let no_lockups = FxHashMap::default();
        let mut before = PhaseLogic::new(clocks, call.steps, BEFORE_SHIFT, entry, &no_lockups);
        let at_first_shift: Vec<Bit> = before.next.iter().map(|wire| wire.bit()).collect();
        let mut shift = PhaseLogic::new(clocks, call.steps, SHIFT, &constants, &no_lockups);
        let shifting = states::steady_values(&shift, at_first_shift.clone());
        if shifting != constants {
            shift = PhaseLogic::new(clocks, call.steps, SHIFT, &shifting, &no_lockups);
        }
        let moving = (0..entry.len()).filter(|&register| {
            shift.next[register].node() > Wire::UNKNOWN.node()
                && shift.register_shown_by(shift.next[register]) != Some(register)
        });
        let sources =
            moving.map(|register| (register, shift.next[register].node(), shift.next[register].is_inverted()));
        let lockups = lockups::masters(clocks.tester.netlist, sources);
        if !lockups.is_empty() {
            before = PhaseLogic::new(clocks, call.steps, BEFORE_SHIFT, entry, &lockups);
            shift = PhaseLogic::new(clocks, call.steps, SHIFT, &shifting, &lockups);
        }
        let after_shifts = states::after_shifts(&shift, at_first_shift, call.shifts);
        let after = PhaseLogic::new(clocks, call.steps, AFTER_SHIFT, &after_shifts, &lockups);
        let at_end = after.next.iter().map(|wire| wire.bit()).collect();
        let is_on_path = chains::on_scan_paths(&[&before, &shift, &after]);
        Self { phases: [before, shift, after], lockups, is_on_path, shifting, at_end }
    }
}

/// How many registers shift towards a scan-out in the first operation after the set-up.
pub(in crate::scan) fn shifted_cell_count(
    clocks: &mut ClockAnalysis,
    call: ScanCall,
    setup: &[SymbolicValue],
) -> usize {
    let entry: Vec<Bit> = setup.iter().map(|&value| as_bit(value)).collect();
    let logic = ProcedureLogic::new(clocks, call, &entry);
    chains::copy_runs(&logic.phases[SHIFT], &logic.is_on_path).iter().map(|run| run.len() - 1).sum()
}

/// `is_compared` is by lane of the procedure that unloads.
pub(in crate::scan) fn learn(
    clocks: &mut ClockAnalysis,
    calls: ScanCalls,
    setup: &[SymbolicValue],
    captures: &CaptureSamples,
    is_compared: &[bool],
) -> Result<LearnedScan, NotLearned> {
    let tester = clocks.tester;
    let ScanCalls { loader, unloader, stops_early } = calls;
    let initial: Vec<Bit> = setup.iter().map(|&value| as_bit(value)).collect();
    let mut entry = initial.clone();
    for _ in 0..STATE_ROUNDS {
        let load = ProcedureLogic::new(clocks, loader, &entry);
        let capture = captures.outcome(tester, &load.at_end);
        if keep_shared_bits(&mut entry, &capture.state) {
            continue;
        }
        let unload = unloader.map(|unloader| ProcedureLogic::new(clocks, unloader, &entry));
        if unload.as_ref().is_some_and(|unload| keep_shared_bits(&mut entry, &unload.at_end)) {
            continue;
        }
        let learner = Learner {
            tester,
            calls: [loader, unloader.unwrap_or(loader)],
            stops_early,
            load: &load,
            unload: unload.as_ref().unwrap_or(&load),
            entry: &entry,
            can_change: &capture.can_change,
            // A register is carried only from one call to the next of the same procedure.
            initial: unloader.is_none().then_some(initial),
        };
        return learner.learn(is_compared);
    }
    Err(NotLearned::NoCodec)
}

struct Learner<'a> {
    tester: &'a VirtualTester<'a>,
    /// The one that loads, and the one that unloads.
    calls: [ScanCall<'a>; 2],
    stops_early: bool,
    load: &'a ProcedureLogic,
    unload: &'a ProcedureLogic,
    entry: &'a [Bit],
    can_change: &'a [bool],
    initial: Option<Vec<Bit>>,
}

impl Learner<'_> {
    fn register_name(&self, register: usize) -> String {
        quote(self.tester.netlist.register_name(RegisterId::new(register)))
    }

    /// What reports call a tester bit.
    fn bit_name(&self, source: BitSource) -> String {
        let pin = |call: ScanCall, lane: usize| self.tester.name(call.steps.procedure.lanes[lane].signal);
        match source {
            BitSource::Load(at) => format!("{}@load{}", pin(self.calls[0], at.lane), at.index),
            BitSource::Unload(at) => format!("{}@unload{}", pin(self.calls[1], at.lane), at.index),
            BitSource::Carried(register) => self.tester.netlist.register_name(RegisterId::new(register)).to_owned(),
        }
    }

    fn learn(self, is_compared: &[bool]) -> Result<LearnedScan, NotLearned> {
        let shift = &self.unload.phases[SHIFT];
        let clock_of = |register: usize| self.tester.circuit.elements[register].controls[0];
        let chains = chains::scan_chains(
            &self.unload.phases.each_ref(),
            shift,
            &self.unload.is_on_path,
            self.can_change,
            clock_of,
        );
        let mut is_cell = vec![false; self.entry.len()];
        chains.iter().flatten().for_each(|cell| is_cell[cell.register.index()] = true);
        if let Some(register) = chains::signature_register(shift, &self.unload.is_on_path, &is_cell) {
            return Err(NotLearned::Unsupported(format!(
                "the chains feed a signature register (MISR) at {}, which is not supported: a signature does not tell \
                 which cells failed. Test in a mode that streams the compactor's outputs, or in bypass mode",
                self.register_name(register)
            )));
        }

        // Where a chain is fed from other cells, it is a piece of a broken one, and no codec's.
        let feeding = chains::feeding_registers(&self.load.phases[SHIFT], &chains, &is_cell);
        if feeding.iter().any(|&register| is_cell[register]) {
            return Err(NotLearned::NoCodec);
        }

        let mut unrolled = UnrolledScan::new(chains.len());
        let loads = self.run_load(&mut unrolled, &chains, &is_cell, 0)?;
        self.check_loads(&chains, &loads)?;
        let seen = self.run_unload(&mut unrolled, &chains, &is_cell, &loads)?;
        let mut signals = CodecSignals::default();
        let mut scan_outs = Vec::new();
        for (lane, sums) in self.linearize(&mut unrolled, &seen, is_compared)? {
            scan_outs.push((lane, sums.iter().map(|sum| signals.unload_bit(&unrolled, sum)).collect::<Vec<_>>()));
        }
        let pass_through = pass_through_signals(&unrolled, &scan_outs, &mut signals);
        let description = self.describe(&unrolled, &loads, &chains, feeding.len(), &scan_outs);

        let mapped_loads = if self.stops_early {
            unrolled.is_unloading = false;
            self.run_load(&mut unrolled, &chains, &is_cell, 1)?
        } else {
            loads.clone()
        };
        let outputs = [&mapped_loads[..], &signals.wires].concat();
        let name =
            |variable: usize| unrolled.tester_bit(variable).map(|source| self.bit_name(source)).unwrap_or_default();
        let (load_map, inputs) = maps::load_map(&unrolled.graph, &outputs, name);
        let mask_variables: FxHashSet<usize> =
            unrolled.graph.support(signals.masks.iter().copied()).into_iter().collect();
        let sources: Vec<BitSource> = inputs.iter().filter_map(|&variable| unrolled.tester_bit(variable)).collect();
        let cell_loads = chains.iter().flatten().map(|cell| loads[cell.register.index()]);
        let mut behind_cells = unrolled.graph.support(cell_loads).into_iter().chain(mask_variables.iter().copied());
        let last_bits = unrolled.graph.support(chains.iter().map(|cells| loads[cells[0].register.index()]));
        let behind_last_bits: Vec<BitSource> =
            last_bits.into_iter().filter_map(|variable| unrolled.tester_bit(variable)).collect();
        let bits = CodecBits {
            depends_on_last_operation: behind_cells
                .any(|variable| matches!(unrolled.tester_bit(variable), Some(BitSource::Carried(_)))),
            steers_masks: inputs.iter().map(|variable| mask_variables.contains(variable)).collect(),
            carried: self.carried_state(unrolled, &loads, &sources),
            sources,
        };
        if let Some(register) = bits.never_known(behind_last_bits) {
            return Err(NotLearned::Unsupported(format!(
                "the decompressor's register {} never gets a known value: neither the set-up nor the load resets it",
                self.register_name(register)
            )));
        }
        let shifting = self.unload.shifting.clone();
        let loaded = loads.iter().map(|wire| wire.bit()).collect();
        Ok(LearnedScan { chains, pass_through, scan_outs, load_map, bits, shifting, loaded, description })
    }

    fn too_large() -> NotLearned {
        NotLearned::Unsupported(format!(
            "the logic between the scan pins and the chains unrolls to more than the limit of {CODEC_GATES} gates"
        ))
    }

    /// By register: what a load leaves in it, less its last `shifts_left`.
    fn run_load(
        &self,
        unrolled: &mut UnrolledScan,
        chains: &[Vec<ScanCell>],
        is_cell: &[bool],
        shifts_left: usize,
    ) -> Result<Vec<Wire>, NotLearned> {
        let shift = &self.load.phases[SHIFT];
        if let Some(pair) = chains.iter().flat_map(|cells| cells.windows(2)).find(|pair| {
            shift.source_of(pair[1].register.index()).is_none_or(|source| source.register != pair[0].register.index())
        }) {
            let name = self.register_name(pair[1].register.index());
            return Err(NotLearned::Unsupported(format!(
                "the procedures that load and unload shift different chains, as at {name}"
            )));
        }
        let is_followed = self.followed_in_load();
        let mut state = Vec::new();
        for register in 0..self.entry.len() {
            let is_carried =
                is_followed[register] && !is_cell[register] && !self.can_change[register] && self.initial.is_some();
            state.push(match self.entry[register] {
                Bit::X if is_carried => unrolled.variable(Meaning::TesterBit(BitSource::Carried(register))),
                value => value.into(),
            });
        }
        let ScanCall { steps, shifts } = self.calls[0];
        let shifts = shifts.saturating_sub(shifts_left);
        let operation = Operation {
            phases: &self.load.phases,
            lanes: &steps.procedure.lanes,
            shifts,
            chains,
            is_followed: &is_followed,
        };
        operation.run(unrolled, &mut state, CODEC_GATES).ok_or_else(Self::too_large)?;
        for register in (0..state.len()).filter(|&register| !is_followed[register]) {
            state[register] = self.load.at_end[register].into();
        }
        Ok(state)
    }

    /// By register: whether it is on a scan path, feeds one in the load, or merely copies such a register.
    fn followed_in_load(&self) -> Vec<bool> {
        let mut is_followed = vec![false; self.entry.len()];
        let phases = &self.load.phases;
        let mut is_seen = phases.each_ref().map(|phase| vec![false; phase.graph.len()]);
        let mut pending: Vec<usize> =
            (0..is_followed.len()).filter(|&register| self.unload.is_on_path[register]).collect();
        pending.extend(
            self.load
                .lockups
                .iter()
                .filter(|(_, master)| self.unload.is_on_path[master.register])
                .map(|(&stage, _)| stage),
        );
        while let Some(register) = pending.pop() {
            if !std::mem::replace(&mut is_followed[register], true) {
                for (phase, is_seen) in phases.iter().zip(&mut is_seen) {
                    phase.visit_registers(phase.next[register], is_seen, |register| pending.push(register));
                }
            }
        }
        let only_copies = |register: usize| {
            let mut sources = phases.iter().map(|phase| phase.register_shown_by(phase.next[register]));
            sources.all(|source| source.is_some_and(|source| source == register || is_followed[source]))
                && phases.iter().any(|phase| phase.source_of(register).is_some())
        };
        let shadows: Vec<usize> = (0..is_followed.len()).filter(|&register| only_copies(register)).collect();
        shadows.into_iter().for_each(|register| is_followed[register] = true);
        is_followed
    }

    fn check_loads(&self, chains: &[Vec<ScanCell>], loads: &[Wire]) -> Result<(), NotLearned> {
        let shift = &self.load.phases[SHIFT];
        let is_loaded = |cell: &ScanCell| loads[cell.register.index()].node() > Wire::UNKNOWN.node();
        let Some(cells) = chains.iter().find(|cells| !cells.iter().any(is_loaded)) else {
            return if chains.is_empty() { Err(NotLearned::NoCodec) } else { Ok(()) };
        };
        let first = cells[0].register.index();
        if !matches!(shift.graph.node(shift.next[first].node()), LogicNode::Xor(_)) {
            return Err(NotLearned::NoCodec);
        }
        Err(NotLearned::Unsupported(format!(
            "the decompressor gives no known value to the chain that starts at {}: some register in front of it is \
             neither reset nor loaded by this procedure",
            self.register_name(first)
        )))
    }

    /// By lane: what each character of the unload sees.
    fn run_unload(
        &self,
        unrolled: &mut UnrolledScan,
        chains: &[Vec<ScanCell>],
        is_cell: &[bool],
        loads: &[Wire],
    ) -> Result<Vec<Vec<Wire>>, NotLearned> {
        let is_followed = &self.unload.is_on_path;
        let mut state = loads.to_vec();
        for register in (0..state.len()).filter(|&register| is_followed[register]) {
            if self.entry[register] != Bit::X && !is_cell[register] {
                state[register] = self.entry[register].into();
            } else if is_cell[register] || self.can_change[register] {
                state[register] = unrolled.variable(Meaning::Data(UnloadSource::Register(RegisterId::new(register))));
            }
        }
        unrolled.is_unloading = true;
        let ScanCall { steps, shifts } = self.calls[1];
        let operation =
            Operation { phases: &self.unload.phases, lanes: &steps.procedure.lanes, shifts, chains, is_followed };
        operation.run(unrolled, &mut state, CODEC_GATES).ok_or_else(Self::too_large)
    }

    /// The scan-out lanes that show cells, each with the form of its bits.
    fn linearize(
        &self,
        unrolled: &mut UnrolledScan,
        seen: &[Vec<Wire>],
        is_compared: &[bool],
    ) -> Result<Vec<(usize, Vec<MaskedSum>)>, NotLearned> {
        let meanings = &unrolled.meanings;
        let is_data = |variable: usize| matches!(meanings[variable], Meaning::Data(_));
        let linearizer = Linearizer::new(&mut unrolled.graph, seen.iter().flatten().copied(), is_data);
        let unknown = || MaskedSum { offset: Wire::UNKNOWN, terms: [].into() };
        let mut scan_outs = Vec::new();
        for (lane, wires) in seen.iter().enumerate().filter(|(_, wires)| !wires.is_empty()) {
            let sums: Vec<Result<MaskedSum, Product>> = wires.iter().map(|&wire| linearizer.sum(wire)).collect();
            let shows_cells = sums.iter().flatten().any(|sum| !sum.terms.is_empty());
            let products = sums.iter().filter(|sum| sum.is_err()).count();
            // A few such bits are only left unpredicted, as when the first shows the scan-out in its functional mode.
            if is_compared[lane] && (!shows_cells || 2 * products > sums.len()) {
                let pin = quote(self.tester.name(self.calls[1].steps.procedure.lanes[lane].signal));
                let name = |variable: usize| match meanings[variable] {
                    Meaning::Data(UnloadSource::Register(register)) => self.register_name(register.index()),
                    _ => "the new scan data".to_owned(),
                };
                return Err(match sums.iter().find_map(|sum| sum.as_ref().err()) {
                    Some(Product([one, other])) => NotLearned::Unsupported(format!(
                        "the scan-out {pin} is behind a compactor that is not linear, which is not supported: it joins {} \
                         and {} in a gate that is no XOR, mask or multiplexer",
                        name(*one),
                        name(*other)
                    )),
                    None => NotLearned::NoCodec,
                });
            }
            let variables = sums.iter().flatten().flat_map(|sum| sum.terms.iter()).map(|term| &meanings[term.0]);
            if is_compared[lane]
                && let Some(register) = self.only_unclocked(variables)
            {
                return Err(NotLearned::Unsupported(format!(
                    "the scan-out {} shows only registers that the shift does not clock, such as {}: check that the \
                     netlist is the one that the patterns were made for",
                    quote(self.tester.name(self.calls[1].steps.procedure.lanes[lane].signal)),
                    self.register_name(register)
                )));
            }
            if shows_cells {
                scan_outs.push((lane, sums.into_iter().map(|sum| sum.unwrap_or_else(|_| unknown())).collect()));
            }
        }
        Ok(scan_outs)
    }

    /// One of these data, if they are all registers that keep their values in a shift.
    fn only_unclocked<'m>(&self, data: impl Iterator<Item = &'m Meaning>) -> Option<usize> {
        let shift = &self.unload.phases[SHIFT];
        let mut unclocked = None;
        for meaning in data {
            let Meaning::Data(UnloadSource::Register(register)) = meaning else { return None };
            let register = register.index();
            if shift.register_shown_by(shift.next[register]) != Some(register) {
                return None;
            }
            unclocked.get_or_insert(register);
        }
        unclocked
    }

    /// The logic that the carried registers among `sources` need, with the registers that those depend on in turn.
    fn carried_state(&self, unrolled: UnrolledScan, loads: &[Wire], sources: &[BitSource]) -> CarriedState {
        let carried_among = |sources: &mut dyn Iterator<Item = BitSource>| -> Vec<usize> {
            sources
                .filter_map(|source| if let BitSource::Carried(register) = source { Some(register) } else { None })
                .collect()
        };
        let mut registers = carried_among(&mut sources.iter().copied());
        loop {
            let support = unrolled.graph.support(registers.iter().map(|&register| loads[register]));
            let mut needed =
                carried_among(&mut support.into_iter().filter_map(|variable| unrolled.tester_bit(variable)));
            needed.retain(|register| !registers.contains(register));
            if needed.is_empty() {
                break;
            }
            registers.extend(needed);
        }
        let next: Vec<(usize, Wire)> = registers.into_iter().map(|register| (register, loads[register])).collect();
        CarriedState {
            cone: unrolled.graph.cone(next.iter().map(|&(_, wire)| wire)),
            variables: (0..unrolled.meanings.len()).map(|variable| unrolled.tester_bit(variable)).collect(),
            graph: unrolled.graph,
            next,
            initial: self.initial.clone().unwrap_or_default(),
        }
    }

    fn describe(
        &self,
        unrolled: &UnrolledScan,
        loads: &[Wire],
        chains: &[Vec<ScanCell>],
        decompressor_registers: usize,
        scan_outs: &[(usize, Vec<UnloadBit>)],
    ) -> Vec<String> {
        let scan_ins = self.calls[0].steps.procedure.lanes.iter().filter(|lane| lane.is_input).count();
        let pins: Vec<Vec<UnloadBit>> = scan_outs.iter().map(|(_, bits)| bits.clone()).collect();
        let mut lines = Vec::new();
        lines.extend(describe::decompressor(&unrolled.graph, loads, chains, scan_ins, decompressor_registers));
        lines.extend(describe::compactor(&pins, chains));
        lines
    }
}

/// By chain: the signals of its pass-through bits, up to the last that a pin shows.
fn pass_through_signals(
    unrolled: &UnrolledScan,
    scan_outs: &[(usize, Vec<UnloadBit>)],
    signals: &mut CodecSignals,
) -> Vec<Vec<CodecSignalId>> {
    let mut counts = vec![0; unrolled.entered.len()];
    for term in scan_outs.iter().flat_map(|(_, bits)| bits).flat_map(|bit| &bit.terms) {
        if let UnloadSource::PassThrough { chain, bit } = term.source {
            counts[chain as usize] = counts[chain as usize].max(bit as usize + 1);
        }
    }
    let of_chain =
        |(entered, count): (&Vec<Wire>, usize)| entered[..count].iter().map(|&wire| signals.id(wire)).collect();
    unrolled.entered.iter().zip(counts).map(of_chain).collect()
}
