//! A graph of primitives that can still be edited, and may still have loops.

use faultline_core::Op;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

pub(super) type GraphNode = u32;

pub(super) const ZERO: GraphNode = 0;
pub(super) const ONE: GraphNode = 1;
pub(super) const UNKNOWN: GraphNode = 2;
pub(super) const NO_NODE: GraphNode = GraphNode::MAX;

#[derive(Clone, Copy)]
struct GraphGate {
    op: Op,
    /// Part of the clock network: it has no sites in the logic, and is dropped if nothing reads it.
    is_clock: bool,
    count: u16,
    first: u32,
}

pub(super) struct LogicGraph {
    gates: Vec<GraphGate>,
    pub(super) inputs: Vec<GraphNode>,
}

impl LogicGraph {
    pub(super) fn new() -> LogicGraph {
        let mut graph = LogicGraph { gates: Vec::new(), inputs: Vec::new() };
        for op in [Op::Zero, Op::One, Op::Unknown] {
            graph.add_clock(op, &[]);
        }
        graph
    }

    pub(super) fn len(&self) -> GraphNode {
        self.gates.len() as GraphNode
    }

    pub(super) fn add(&mut self, op: Op, inputs: &[GraphNode]) -> GraphNode {
        self.gates.push(GraphGate { op, is_clock: false, count: inputs.len() as u16, first: self.inputs.len() as u32 });
        self.inputs.extend_from_slice(inputs);
        self.len() - 1
    }

    pub(super) fn add_clock(&mut self, op: Op, inputs: &[GraphNode]) -> GraphNode {
        let node = self.add(op, inputs);
        self.mark_clock(node);
        node
    }

    /// Moves the newest node, which nothing reads yet, into a place that was kept for it.
    pub(super) fn move_last_to(&mut self, node: GraphNode) {
        self.gates.swap_remove(node as usize);
    }

    pub(super) fn op(&self, node: GraphNode) -> Op {
        self.gates[node as usize].op
    }

    pub(super) fn fanin(&self, node: GraphNode) -> &[GraphNode] {
        let gate = self.gates[node as usize];
        &self.inputs[gate.first as usize..][..gate.count.into()]
    }

    pub(super) fn fanin_mut(&mut self, node: GraphNode) -> &mut [GraphNode] {
        let gate = self.gates[node as usize];
        &mut self.inputs[gate.first as usize..][..gate.count.into()]
    }

    pub(super) fn is_clock(&self, node: GraphNode) -> bool {
        self.gates[node as usize].is_clock
    }

    pub(super) fn mark_clock(&mut self, node: GraphNode) {
        self.gates[node as usize].is_clock = true;
    }

    /// Maps the cone of `root` to other nodes, inputs first, and remembers each in `copies`.
    ///
    /// `followed` says how many of a node's inputs belong to the cone, and `copy` gets what those were mapped to.
    /// An input that closes a loop is mapped by `in_loop`.
    pub(super) fn map_cone(
        &mut self,
        root: GraphNode,
        copies: &mut FxHashMap<GraphNode, GraphNode>,
        followed: impl Fn(&LogicGraph, GraphNode) -> usize,
        in_loop: impl Fn(GraphNode) -> GraphNode,
        mut copy: impl FnMut(&mut LogicGraph, GraphNode, &[GraphNode]) -> GraphNode,
    ) -> GraphNode {
        if let Some(&known) = copies.get(&root) {
            return known;
        }
        copies.insert(root, in_loop(root));
        let mut path = vec![(root, 0)];
        while let Some((node, pin)) = path.pop() {
            let inputs = &self.fanin(node)[..followed(self, node)];
            if let Some(&input) = inputs.get(pin) {
                path.push((node, pin + 1));
                copies.entry(input).or_insert_with(|| {
                    path.push((input, 0));
                    in_loop(input)
                });
            } else {
                let inputs: SmallVec<[GraphNode; 8]> = inputs.iter().map(|input| copies[input]).collect();
                copies.insert(node, copy(self, node, &inputs));
            }
        }
        copies[&root]
    }
}
