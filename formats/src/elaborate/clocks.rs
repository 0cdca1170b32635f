//! Turns clock pins into logic that says whether a frame's step is an edge.
//!
//! The network between the ports and a clock pin is copied for the ports' levels after the step. Buffers and
//! inverters fold away, so all the flip-flops of one clock share one edge gate. Nothing that was copied is a site:
//! a fault in only one copy would make edges that no chip makes.

use faultline_core::Op;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Element;
use super::emit::Logic;
use super::graph::{Graph, Node};

#[derive(Default)]
pub(super) struct Clocking {
    /// For the level input of each clock port, its input after the step.
    pub(super) after: FxHashMap<Node, Node>,
    /// Each control's node, its active level, and whether it is an edge.
    pub(super) controls: Vec<(Node, bool, bool)>,
    pub(super) elements: Vec<Element>,
    /// The inputs that reach a control through logic alone.
    pub(super) control_inputs: FxHashSet<Node>,
}

/// What moves a clock.
#[derive(Clone, Copy)]
enum Origin {
    Ports,
    /// Flip-flops alone, as behind a divider.
    FlipFlops,
}

#[derive(Default)]
struct Network {
    clocking: Clocking,
    /// The multiplexers that are the outputs of latches.
    latches: FxHashSet<Node>,
    /// The next state for the output of each flip-flop.
    flip_flops: FxHashMap<Node, Node>,
    is_driven_input: FxHashSet<Node>,
    copies: [FxHashMap<Node, Node>; 2],
    inverses: FxHashMap<Node, Node>,
    /// Each buffer or inverter, with the node in front of it and whether that is inverted.
    sources: FxHashMap<Node, (Node, bool)>,
    control_rows: FxHashMap<(Node, bool, bool), u32>,
}

pub(super) fn connect(logic: &mut Logic) -> Clocking {
    let Logic { graph, registers, inputs, .. } = logic;
    let flip_flops = registers.iter().filter(|register| register.shows.is_none());
    let mut network = Network {
        latches: registers.iter().filter_map(|register| register.shows).collect(),
        flip_flops: flip_flops.map(|register| (register.output, register.next)).collect(),
        is_driven_input: inputs.iter().filter_map(|inputs| inputs.as_ref()?.driven).collect(),
        ..Network::default()
    };
    for register in registers.iter() {
        let clock = graph.fanin(register.takes)[0];
        let is_latch = register.shows.is_some();
        // This marks the network as a clock's, if it comes from a port.
        let from_port = network.after(graph, clock, Origin::Ports) != clock;
        let (source, inverted) = network.source(graph, clock);
        let row = network.control((source, !inverted, !is_latch), |network| {
            if is_latch {
                return (source, !inverted);
            }
            let before = network.inverse_if(graph, source, !inverted);
            let after = network.after(graph, source, if from_port { Origin::Ports } else { Origin::FlipFlops });
            let after = network.inverse_if(graph, after, inverted);
            (graph.add_clock(Op::And, &[before, after]), true)
        });
        if from_port || !is_latch {
            let select = match is_latch {
                true => network.inverse_if(graph, source, inverted),
                false => network.clocking.controls[row as usize].0,
            };
            for mux in register.shows.into_iter().chain([register.takes]) {
                graph.fanin_mut(mux)[0] = select;
            }
        }
        let mut element = Element { is_latch, controls: smallvec::smallvec![row] };
        for &force in register.forces.iter().flatten() {
            let (source, inverted) = network.source(graph, force);
            element.controls.push(network.control((source, inverted, false), |_| (source, inverted)));
        }
        network.clocking.elements.push(element);
    }
    let (mut seen, mut pending) =
        (FxHashSet::default(), Vec::from_iter(network.clocking.controls.iter().map(|control| control.0)));
    while let Some(node) = pending.pop() {
        if seen.insert(node) {
            pending.extend(&graph.fanin(node)[..network.followed(graph, node)]);
        }
    }
    network.clocking.control_inputs = seen.into_iter().filter(|&node| graph.op(node) == Op::Input).collect();
    network.clocking
}

impl Network {
    fn control(&mut self, key: (Node, bool, bool), make: impl FnOnce(&mut Self) -> (Node, bool)) -> u32 {
        if let Some(&row) = self.control_rows.get(&key) {
            return row;
        }
        let ((node, active), row) = (make(self), self.clocking.controls.len() as u32);
        self.clocking.controls.push((node, active, key.2));
        self.control_rows.insert(key, row);
        row
    }

    /// The first node behind this one that is no buffer or inverter, and whether the way there inverts.
    fn source(&mut self, graph: &Graph, start: Node) -> (Node, bool) {
        let (mut path, mut node) = (Vec::new(), start);
        while matches!(graph.op(node), Op::Buf | Op::Not) && !self.sources.contains_key(&node) {
            self.sources.insert(node, (node, false));
            path.push(node);
            node = graph.fanin(node)[0];
        }
        let mut source = self.sources.get(&node).copied().unwrap_or((node, false));
        for &node in path.iter().rev() {
            source.1 ^= graph.op(node) == Op::Not;
            self.sources.insert(node, source);
        }
        source
    }

    fn inverse_if(&mut self, graph: &mut Graph, node: Node, invert: bool) -> Node {
        if invert { inverse(&mut self.inverses, graph, node) } else { node }
    }

    /// How many of a node's inputs can move it within a step.
    fn followed(&self, graph: &Graph, node: Node) -> usize {
        followed(&self.latches, &self.flip_flops, graph, node)
    }

    /// The node that has this one's value once the step is made; itself, if the step cannot move it.
    fn after(&mut self, graph: &mut Graph, root: Node, origin: Origin) -> Node {
        let Network { clocking, latches, flip_flops, is_driven_input, copies, inverses, .. } = self;
        let copy = |graph: &mut Graph, node: Node, inputs: &[Node]| {
            let copy = match (graph.op(node), origin, flip_flops.get(&node)) {
                (Op::Input, ..) if !is_driven_input.contains(&node) => {
                    *clocking.after.entry(node).or_insert_with(|| graph.add(Op::Input, &[]))
                }
                (_, Origin::FlipFlops, Some(&next)) => next,
                _ if inputs == &graph.fanin(node)[..inputs.len()] => return node,
                _ if latches.contains(&node) => graph.add_clock(Op::Mux, &[inputs[0], node, graph.fanin(node)[2]]),
                (Op::Buf, ..) => inputs[0],
                (Op::Not, ..) => inverse(inverses, graph, inputs[0]),
                (op, ..) => graph.add_clock(op, inputs),
            };
            graph.mark_clock(node);
            copy
        };
        let followed = |graph: &Graph, node| followed(latches, flip_flops, graph, node);
        graph.map_cone(root, &mut copies[origin as usize], followed, |node| node, copy)
    }
}

fn followed(latches: &FxHashSet<Node>, flip_flops: &FxHashMap<Node, Node>, graph: &Graph, node: Node) -> usize {
    match flip_flops.contains_key(&node) {
        true => 0,
        false if latches.contains(&node) => 1,
        false => graph.fanin(node).len(),
    }
}

fn inverse(inverses: &mut FxHashMap<Node, Node>, graph: &mut Graph, node: Node) -> Node {
    if let Some(&known) = inverses.get(&node) {
        return known;
    }
    let inverse = graph.add_clock(Op::Not, &[node]);
    inverses.extend([(node, inverse), (inverse, node)]);
    inverse
}
