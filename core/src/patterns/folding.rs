//! The same patterns without the frames in which only a clock controller moves.
//!
//! A controller takes dozens of fast edges to start, count and stop, and lets two or three of them through. Each edge
//! is a frame, and a fault is simulated through all of them. But what a sound controller does follows from the load
//! alone. So a folded pattern keeps only the frames that are strobed or can change a register that matters, and is
//! given the controller's state in each, as if by further inputs.
//!
//! That is the same test for a fault in the logic that is being clocked. It is not for one in the controller, or one
//! that lets a reset or a scan path act between the pulses.

use std::sync::Arc;

use super::block::Block;
use super::builder::PatternSetBuilder;
use super::set::PatternSet;
use crate::ids::{NodeId, PointId, RegisterId};
use crate::logic::{Bit, Lanes, Trits};
use crate::netlist::{GateClass, Netlist, settle};
use crate::stimulus::{Frame, Pattern, Pulse, Timing, Unrolling, spot};

impl PatternSet {
    /// The same patterns, at the same positions and with the same points, without the frames in which only a clock
    /// controller moves. It is made on first use, and serves only to simulate faults outside the controller.
    ///
    /// `None` if there is no controller, or if the logic that it clocks has a say in what it does.
    pub fn folded(&self) -> Option<&Arc<PatternSet>> {
        self.folded.get_or_init(|| fold(self).map(Arc::new)).as_ref()
    }
}

fn fold(set: &PatternSet) -> Option<PatternSet> {
    let netlist = set.netlist();
    let is_plain = |timing: &Timing| timing.pulse == Pulse::CAPTURE && !timing.is_folded;
    let is_foldable = set.layout().has_clock_controller()
        && netlist.register_clocks().len() == netlist.registers().len()
        && set.blocks.iter().flat_map(|block| &block.timings).all(is_plain);
    if !is_foldable {
        return None;
    }
    let plan = |block| BlockFolding::new(block, set.unrolling(&block.timings));
    let foldings: Vec<BlockFolding> = set.blocks.iter().map(plan).collect::<Option<_>>()?;
    let mut builder = PatternSetBuilder::new(netlist.clone(), set.layout().clone());
    for position in 0..set.len() {
        let (block, lane) = set.locate(position);
        builder.push(&foldings[block].folded_pattern(set.pattern(position), lane)).ok()?;
    }
    let mut folded = builder.finish(Vec::new());
    folded.script.clone_from(&set.script);
    (folded.check().contradicted + folded.check().unpredicted == 0).then_some(folded)
}

struct BlockFolding<'a> {
    block: &'a Block,
    unrolling: Unrolling<'a>,
    /// By frame: the lanes that keep it.
    kept: Vec<Lanes>,
}

impl<'a> BlockFolding<'a> {
    /// Goes from the unload back to the load, and follows which registers matter on the way.
    fn new(block: &'a Block, unrolling: Unrolling<'a>) -> Option<Self> {
        let netlist = unrolling.netlist;
        let layout = unrolling.layout;
        let settled = values_whatever_the_data(block, unrolling)?;
        let clocked: Vec<RegisterId> = registers(netlist).filter(|&it| !unrolling.is_in_clock_controller(it)).collect();
        // By register: the lanes in which its value after the frame in hand matters.
        let mut matters = vec![Lanes::NONE; netlist.registers().len()];
        for point in (0..layout.point_count(0)).map(PointId::new) {
            layout.registers_of(point).iter().for_each(|register| matters[register.index()] = Lanes::ALL);
        }
        let mut folding = BlockFolding { block, unrolling, kept: vec![Lanes::NONE; unrolling.frames()] };
        for (frame, values) in settled.iter().enumerate().rev() {
            let is_strobed = unrolling.timings[frame].strobe;
            let mut kept = Lanes::splat(is_strobed) | folding.launching(frame);
            for &register in &clocked {
                kept |= matters[register.index()] & !holding(netlist, values, register);
            }
            folding.kept[frame] = kept & block.lanes();
            if !folding.kept[frame].any() {
                continue;
            }
            let mut needed = vec![Lanes::NONE; netlist.node_count()];
            for &register in &clocked {
                needed[netlist.registers()[register.index()].next.index()] = matters[register.index()];
            }
            netlist.outputs().iter().for_each(|output| needed[output.index()] = Lanes::splat(is_strobed));
            pass_back(netlist, values, &mut needed);
            for &register in &clocked {
                let matters = &mut matters[register.index()];
                // What a flip-flop held before its pulse still matters, since transitions start from it.
                if netlist.register_clocks()[register.index()].latch_mux.is_some() {
                    *matters &= !kept;
                }
                *matters |= kept & needed[netlist.registers()[register.index()].present.index()];
            }
        }
        Some(folding)
    }

    /// The lanes in which a later frame that is kept takes its transitions from this one, and something moves between.
    fn launching(&self, launch: usize) -> Lanes {
        let mut launching = Lanes::NONE;
        let mut kept_between = Lanes::NONE;
        for frame in launch + 1..self.kept.len() {
            if self.kept[frame].any() && self.unrolling.launch(frame) == Some(launch) {
                let inputs = self.block.inputs[launch].iter().zip(&self.block.inputs[frame]);
                let moved = inputs.fold(kept_between, |moved, (before, after)| moved | before.differs(*after));
                launching |= self.kept[frame] & moved;
            }
            kept_between |= self.kept[frame];
        }
        launching
    }

    fn folded_pattern(&self, pattern: Pattern, lane: usize) -> Pattern {
        let netlist = self.unrolling.netlist;
        let is_kept = |frame: usize| self.kept[frame].get(lane);
        let mut frames = Vec::new();
        let mut has_kept_frame_in_cycle = false;
        for (number, Frame { timing, mut inputs, .. }) in pattern.frames.into_iter().enumerate() {
            has_kept_frame_in_cycle &= timing.continues_cycle;
            if !is_kept(number) {
                continue;
            }
            let at_speed = self.unrolling.launch(number).is_some_and(is_kept);
            let continues_cycle = std::mem::replace(&mut has_kept_frame_in_cycle, true);
            let held = |register: RegisterId| {
                let present = netlist.registers()[register.index()].present;
                let is_given = self.unrolling.is_in_clock_controller(register);
                if is_given { self.block.good(spot(netlist, number, present)).get(lane) } else { Bit::Zero }
            };
            inputs.extend(registers(netlist).map(held));
            frames.push(Frame::new(Timing { at_speed, continues_cycle, is_folded: true, ..timing }, inputs));
        }
        Pattern { frames, ..pattern }
    }
}

fn registers(netlist: &Netlist) -> impl Iterator<Item = RegisterId> + use<> {
    (0..netlist.registers().len()).map(RegisterId::new)
}

/// By frame and node: the values with X in every scan cell but the controller's own. `None` if that leaves the
/// controller's state open.
fn values_whatever_the_data(block: &Block, unrolling: Unrolling) -> Option<Vec<Vec<Trits>>> {
    let netlist = unrolling.netlist;
    let mut state = block.loaded()[..netlist.registers().len()].to_vec();
    let mut by_frame = Vec::new();
    for (frame, inputs) in block.inputs.iter().enumerate() {
        for (register, held) in registers(netlist).zip(&mut state) {
            if unrolling.is_in_clock_controller(register) {
                let good = block.good(spot(netlist, frame, netlist.registers()[register.index()].present));
                if (held.differs(good) & block.lanes()).any() {
                    return None;
                }
            } else if unrolling.layout.position(register).is_some() {
                *held = Trits::splat(Bit::X);
            }
        }
        let values = settle(netlist, inputs, &state);
        state = netlist.registers().iter().map(|register| values[register.next.index()]).collect();
        by_frame.push(values);
    }
    Some(by_frame)
}

/// The lanes in which a register is surely neither clocked, set nor reset.
fn holding(netlist: &Netlist, values: &[Trits], register: RegisterId) -> Lanes {
    let hold_mux = netlist.register_clocks()[register.index()].hold_mux;
    let mut lanes = values[netlist.fanin(hold_mux)[0].index()].zeros();
    // A reset is an AND after the multiplexer, and a set another multiplexer, whose select is high while it is idle.
    let mut node = netlist.registers()[register.index()].next;
    while node != hold_mux {
        let gate = netlist.gates[node.index()];
        match (gate.class, netlist.fanin(node)) {
            (GateClass::Mux, &[not_set, _, passed]) => {
                lanes &= values[not_set.index()].ones();
                node = passed;
            }
            (GateClass::Pair | GateClass::Wide, [passed, resets @ ..]) => {
                resets.iter().for_each(|reset| lanes &= values[reset.index()].at(!gate.controlling_level()));
                node = *passed;
            }
            _ => return Lanes::NONE,
        }
    }
    lanes
}

/// Adds to the lanes in which each node is needed those in which a needed gate lets it through.
fn pass_back(netlist: &Netlist, values: &[Trits], needed: &mut [Lanes]) {
    for node in (0..netlist.node_count()).rev().map(NodeId::new) {
        let gate = netlist.gates[node.index()];
        let inputs = netlist.fanin(node);
        let mut lanes = needed[node.index()];
        match gate.class {
            GateClass::Mux => {
                let select = values[inputs[0].index()];
                needed[inputs[0].index()] |= lanes;
                needed[inputs[1].index()] |= lanes & !select.ones();
                needed[inputs[2].index()] |= lanes & !select.zeros();
                continue;
            }
            GateClass::Pair | GateClass::Wide => {
                for input in inputs {
                    let decided = lanes & values[input.index()].at(gate.controlling_level());
                    needed[input.index()] |= decided;
                    lanes ^= decided;
                }
            }
            GateClass::Parity | GateClass::Source => {}
        }
        inputs.iter().for_each(|input| needed[input.index()] |= lanes);
    }
}
