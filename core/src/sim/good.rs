//! The good chip: every node of every frame, in one sweep each.

use multiversion::multiversion;

use crate::ids::{NodeId, RegisterId};
use crate::logic::{Bit, Lanes, Trits, Value};
use crate::netlist::{Form, Gate, Netlist};
use crate::patterns::{Block, ScanLayout};

/// The value of every node, by [`NodeId`], given those of the inputs and of the registers, in 256 cases at once.
pub(crate) fn settle(netlist: &Netlist, inputs: &[Trits], registers: &[Trits]) -> Vec<Trits> {
    let mut values = vec![Trits::default(); netlist.node_count()];
    set_sources(netlist, inputs, registers, |node, value| values[node.index()] = value);
    sweep_vectors(netlist, &mut values);
    values
}

/// For benchmarks: one two-valued sweep of 256 patterns, as the simulator does it or 64 patterns at a time.
#[doc(hidden)]
pub fn good_machine_sweep(netlist: &Netlist, vector: bool) -> impl FnMut() {
    let mut vectors = vec![Lanes::first(99); netlist.node_count()];
    let mut words = vec![0x5555u64; netlist.node_count()];
    move || match vector {
        true => sweep_vectors(netlist, std::hint::black_box(&mut vectors)),
        false => (0..Lanes::COUNT / 64).for_each(|_| sweep(netlist, std::hint::black_box(&mut words))),
    }
}

/// Fills in the good values of a block.
pub(crate) fn simulate(block: &mut Block, netlist: &Netlist, layout: &ScanLayout) {
    let stimulus = block.load.iter().chain(block.inputs.iter().flatten()).chain(&block.scan_in);
    let three_valued = stimulus.into_iter().any(|value| value.unknown.any())
        || netlist.constants.iter().any(|&(_, bit)| bit == Bit::X);
    let nodes = netlist.node_count();
    block.ones.reserve_exact(block.timings.len() * nodes);
    block.unknown.reserve_exact(if three_valued { block.timings.len() * nodes } else { 0 });
    for frame in 0..block.timings.len() {
        let entering = |register: RegisterId| match frame {
            0 => block.load[register.index()],
            _ if block.timings[frame].shifted => block.shifted(layout, register, |held| block.load[held.index()]),
            _ => block.good((frame - 1) * nodes + netlist.registers()[register.index()].next.index()),
        };
        let state: Vec<Trits> = (0..block.load.len()).map(RegisterId::new).map(entering).collect();
        if three_valued {
            let values = settle(netlist, &block.inputs[frame], &state);
            block.ones.extend(values.iter().map(|value| value.ones));
            block.unknown.extend(values.iter().map(|value| value.unknown));
        } else {
            block.ones.resize((frame + 1) * nodes, Lanes::NONE);
            let values = &mut block.ones[frame * nodes..];
            set_sources(netlist, &block.inputs[frame], &state, |node, value| values[node.index()] = value.ones);
            sweep_vectors(netlist, values);
        }
    }
}

fn set_sources(netlist: &Netlist, inputs: &[Trits], registers: &[Trits], mut set: impl FnMut(NodeId, Trits)) {
    netlist.inputs().iter().zip(inputs).for_each(|(&node, &value)| set(node, value));
    netlist.registers().iter().zip(registers).for_each(|(register, &value)| set(register.present, value));
    netlist.constants.iter().for_each(|&(node, bit)| set(node, Trits::splat(bit)));
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx2", "x86_64+avx2"))]
pub(crate) fn sweep_vectors<V: Value>(netlist: &Netlist, values: &mut [V]) {
    sweep(netlist, values);
}

/// Evaluates every gate once the sources are set.
#[inline(always)]
pub(crate) fn sweep<V: Value>(netlist: &Netlist, values: &mut [V]) {
    for (gate, pins, operands) in netlist.schedule.runs() {
        // Constants, so that each common shape gets a loop of its own.
        let and_like = Gate { form: Form::Wide, ..gate };
        match (gate.form, pins) {
            (Form::Pair, 1) => evaluate(and_like, 1, operands, values),
            (Form::Pair, _) => evaluate(and_like, 2, operands, values),
            (Form::Wide, 3) => evaluate(and_like, 3, operands, values),
            (Form::Wide, 4) => evaluate(and_like, 4, operands, values),
            _ => evaluate(gate, pins, operands, values),
        }
    }
}

#[inline(always)]
fn evaluate<V: Value>(gate: Gate, pins: usize, operands: &[NodeId], values: &mut [V]) {
    for nodes in operands.chunks_exact(1 + pins) {
        values[nodes[0].index()] = gate.of_pins(
            pins,
            #[inline(always)]
            |pin| values[nodes[1 + pin].index()],
        );
    }
}
