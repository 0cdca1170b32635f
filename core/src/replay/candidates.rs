//! The stuck-at faults that only a replay can judge: those on whatever the shift depends on, but for the chains' own
//! data paths, where a stuck pin is a chain defect.
//!
//! They are found by walking back from the clocks, the scan cells and the scan-outs. The walk stops at the cells, and
//! at pins that the levels of a shift block, which keeps it out of the logic. It takes in all of a clock controller,
//! where a pin that only a capture uses can give the same log as one on the clock itself.

use super::circuit::WiredCircuit;
use super::values::{LaneFaults, LazyValues};
use crate::defects::{Fault, Kind};
use crate::ids::{NodeId, RegisterId, SiteId};
use crate::logic::{Bit, Trits};
use crate::netlist::{GateClass, Terminal};
use crate::patterns::PatternSet;
use crate::stimulus::TesterScript;

/// What a pin does for the shift.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ShiftRole {
    Clock,
    /// It keeps one level throughout.
    Control,
    Codec,
    /// It moves during the shift, in a design with no compactor.
    Other,
}

impl ShiftRole {
    pub(super) fn words(self) -> &'static str {
        match self {
            ShiftRole::Clock => "in the clock network",
            ShiftRole::Control => "on a scan-enable, reset or test-mode tree",
            ShiftRole::Codec => "in the scan codec",
            ShiftRole::Other => "in logic that the shift depends on",
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct ShiftCandidate {
    pub(super) fault: Fault,
    pub(super) role: ShiftRole,
    /// The levels that some registers are taken to have powered up at. The others start as X.
    pub(super) power_up: Vec<(RegisterId, bool)>,
    /// Whether the tester is taken to drive 0 where the patterns leave an input open, and the fast clocks to pulse in
    /// a shift just as the script has them. Otherwise both give X.
    pub(super) is_guessing: bool,
}

/// The candidates, and the work that it took to find them. The pins of single scan cells are many, and come last.
pub(super) fn find(circuit: &WiredCircuit, set: &PatternSet, script: &TesterScript) -> (Vec<ShiftCandidate>, u64) {
    let netlist = circuit.netlist;
    let layout = set.layout();
    let no_faults = LaneFaults::new(circuit, []);
    let mut walk = ShiftWalk {
        circuit,
        set,
        levels: levels_in_shift(circuit, &no_faults, set, script),
        is_visited: vec![false; circuit.node_count()],
        sites: netlist.clock_pins().map(|site| (site, ShiftRole::Clock)).collect(),
    };
    walk.visit(netlist.register_clocks().iter().map(|wiring| wiring.clock).collect(), ShiftRole::Clock);
    let cells = layout.chains().iter().flat_map(|chain| &chain.cells);
    let mut ends: Vec<NodeId> = cells.map(|cell| netlist.registers()[cell.register.index()].next).collect();
    ends.extend(script.scan_outs.iter().map(|output| netlist.outputs()[output.index()]));
    walk.visit(ends, if layout.is_compacted() { ShiftRole::Codec } else { ShiftRole::Other });

    let is_on_scan_cell = |site| netlist.register_at(site).is_some_and(|register| layout.position(register).is_some());
    walk.sites.retain(|&(site, _)| layout.link(site).is_none());
    walk.sites.sort_by_cached_key(|&(site, role)| (is_on_scan_cell(site), role, site));
    let may_guess = script.leaves_room_for_guesses();
    let mut candidates = Vec::new();
    for &(site, role) in &walk.sites {
        for level in [false, true] {
            // A cell's own enable or reset, stuck at the level that it has in a shift, shows in the captures alone.
            let is_in_logic =
                role == ShiftRole::Control && is_on_scan_cell(site) && !layout.is_shift_blocked_by(site, level);
            if is_in_logic {
                continue;
            }
            let fault = Fault::new(site, Kind::stuck_at(level));
            let candidate = ShiftCandidate { fault, role, power_up: Vec::new(), is_guessing: false };
            // A stuck test-mode pin can let an open input reach a clock or a reset, and as X that hides the whole log.
            if may_guess && role <= ShiftRole::Control && !is_on_scan_cell(site) {
                candidates.push(ShiftCandidate { is_guessing: true, ..candidate.clone() });
            }
            candidates.push(candidate);
        }
    }
    (candidates, walk.levels.work)
}

/// The values that hold throughout every shift, and X elsewhere.
fn levels_in_shift<'a>(
    circuit: &'a WiredCircuit<'a>,
    no_faults: &'a LaneFaults,
    set: &PatternSet,
    script: &TesterScript,
) -> LazyValues<'a> {
    let netlist = circuit.netlist;
    let mut levels = LazyValues::new(circuit, no_faults);
    for &(input, level) in &script.shift_levels {
        levels.set(netlist.inputs()[input.index()], Trits::splat(level.into()));
    }
    // A register off the chains that every load leaves at one level is taken to hold a test mode.
    for (index, register) in netlist.registers().iter().enumerate() {
        let is_always =
            |level| set.blocks.iter().all(|block| !(block.lanes() & !block.loaded()[index].at(level)).any());
        if set.layout().position(RegisterId::new(index)).is_none()
            && netlist.register_clocks()[index].latch_mux.is_none()
            && let Some(level) = [false, true].into_iter().find(|&level| is_always(level))
        {
            levels.set(register.present, Trits::splat(level.into()));
        }
    }
    levels
}

struct ShiftWalk<'a> {
    circuit: &'a WiredCircuit<'a>,
    set: &'a PatternSet,
    levels: LazyValues<'a>,
    is_visited: Vec<bool>,
    sites: Vec<(SiteId, ShiftRole)>,
}

impl ShiftWalk<'_> {
    /// Adds the sites behind these nodes. Those that move during a shift get `moving_role`.
    fn visit(&mut self, mut pending: Vec<NodeId>, moving_role: ShiftRole) {
        let circuit = self.circuit;
        let netlist = circuit.netlist;
        while let Some(node) = pending.pop() {
            if node == circuit.shows_data || std::mem::replace(&mut self.is_visited[node.index()], true) {
                continue;
            }
            let is_in_controller = self.set.layout().is_in_clock_controller(node);
            let is_open = if is_in_controller { vec![true; circuit.fanin(node).len()] } else { self.open_pins(node) };
            for &site in netlist.sites_at(node) {
                let place = netlist.place(site);
                if place.pin().is_none_or(|pin| is_open[pin]) {
                    let is_steady = !is_in_controller && self.level(netlist.signal(place)) != Bit::X;
                    self.sites.push((site, if is_steady { ShiftRole::Control } else { moving_role }));
                }
            }
            let inputs = circuit.fanin(node);
            pending.extend((0..inputs.len()).filter(|&pin| is_open[pin]).map(|pin| inputs[pin]));
            if let Terminal::Register(register) = netlist.terminals[node.index()]
                && self.set.layout().position(register).is_none()
            {
                pending.push(netlist.registers()[register.index()].next);
            }
        }
    }

    /// By input of a gate: whether the other inputs can let it through during a shift.
    fn open_pins(&mut self, node: NodeId) -> Vec<bool> {
        let circuit = self.circuit;
        let gate = circuit.netlist.gates[node.index()];
        let levels: Vec<Bit> = circuit.fanin(node).iter().map(|&input| self.level(input)).collect();
        match gate.class {
            GateClass::Mux => vec![true, levels[0] != Bit::One, levels[0] != Bit::Zero],
            GateClass::Pair | GateClass::Wide => {
                let controlling = Bit::from(gate.controlling_level());
                let count = levels.iter().filter(|&&level| level == controlling).count();
                levels.iter().map(|&level| count == usize::from(level == controlling)).collect()
            }
            GateClass::Parity | GateClass::Source => vec![true; levels.len()],
        }
    }

    fn level(&mut self, node: NodeId) -> Bit {
        self.levels.get(node).get(0)
    }
}
