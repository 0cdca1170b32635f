//! Joins the nodes that wires connect, and finds the cell's pins and rails among them.

use faultline_core::{CellType, CircuitNode, NodeRole, Transistor, TransistorCircuit};

use super::flatten::FlatCircuit;
use crate::error::quote;
use crate::words::respelled;

const HIGH_RAILS: [&str; 3] = ["vdd", "vcc", "pwr"];
const LOW_RAILS: [&str; 2] = ["vss", "gnd"];

/// The circuit of the nodes that a gate or a channel touches.
pub(super) fn circuit(flat: &FlatCircuit, cell: &CellType) -> Result<TransistorCircuit, String> {
    let roots = roots(flat);
    let mut pins = Vec::new();
    let inputs = cell.inputs.iter().enumerate().map(|(input, pin)| (pin, NodeRole::Input(input)));
    for (pin, role) in inputs.chain([(&cell.output, NodeRole::Output)]) {
        let port = flat.nodes.iter().position(|node| node.is_outer && respelled(&node.name) == respelled(pin));
        pins.push((roots[port.ok_or_else(|| format!("the subcircuit has no pin {}", quote(pin)))?], role));
    }
    let mut circuit = TransistorCircuit::default();
    let mut numbers = vec![None; flat.nodes.len()];
    for transistor in &flat.transistors {
        let [gate, drain, source] = [transistor.gate, transistor.channel[0], transistor.channel[1]].map(|node| {
            let root = roots[node];
            *numbers[root].get_or_insert_with(|| {
                let pin = pins.iter().find(|&&(port, _)| port == root).map(|&(_, role)| role);
                let role = pin.or_else(|| rail_level(flat, &roots, root).map(NodeRole::Supply));
                let name = flat.nodes[root].name.clone();
                circuit.nodes.push(CircuitNode { name, role: role.unwrap_or(NodeRole::Internal) });
                circuit.nodes.len() - 1
            })
        });
        circuit.add(Transistor { gate, channel: [drain, source], ..transistor.clone() });
    }
    Ok(circuit)
}

/// For each node, the one that names all those that are wired to it: an outer one, or else the shortest name.
/// Extraction gives the pieces of a net the net's name with a number after it.
fn roots(flat: &FlatCircuit) -> Vec<usize> {
    let mut parents = Vec::from_iter(0..flat.nodes.len());
    let root_of = |parents: &mut [usize], mut node: usize| {
        while parents[node] != node {
            parents[node] = parents[parents[node]];
            node = parents[node];
        }
        node
    };
    for wire in &flat.wires {
        let mut ends = wire.map(|end| root_of(&mut parents, end));
        ends.sort_by_key(|&end| (!flat.nodes[end].is_outer, flat.nodes[end].name.len(), end));
        parents[ends[1]] = ends[0];
    }
    (0..parents.len()).map(|node| root_of(&mut parents, node)).collect()
}

/// A port that is no pin is a rail if it is named as one, or if channels of only one kind end at it. With both kinds
/// it is an output that the design does not use.
fn rail_level(flat: &FlatCircuit, roots: &[usize], root: usize) -> Option<bool> {
    let node = Some(&flat.nodes[root]).filter(|node| node.is_outer)?;
    let name = node.name.to_ascii_lowercase();
    if name == "0" || LOW_RAILS.iter().any(|rail| name.contains(rail)) {
        return Some(false);
    }
    if HIGH_RAILS.iter().any(|rail| name.contains(rail)) {
        return Some(true);
    }
    let ending_here = flat.transistors.iter().filter(|it| it.channel.iter().any(|&end| roots[end] == root));
    let mut kinds = ending_here.map(|transistor| transistor.is_pmos);
    kinds.next().filter(|&is_pmos| kinds.all(|other| other == is_pmos))
}
