//! A template unrolled into one combinational circuit: free bits in, compared points out.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::testability::{controllability, observability};
use crate::defects::Fault;
use crate::ids::{CodecSignalId, NodeId, PointId, RegisterId};
use crate::logic::{Bit, Lanes, Trits};
use crate::netlist::{GateClass, Netlist, NetlistBuilder, Op, Place, Terminal, settle};
use crate::patterns::{Columns, PatternSet, PatternSetBuilder, TooLarge};
use crate::scan::{Point, UnloadSource};
use crate::stimulus::{Driver, Origin, TesterBit, Timing, Unrolling, spot};
use crate::table::Lists;

/// A free bit, as an input of the unrolled circuit, and its level.
pub(super) type Literal = (u32, bool);

pub(super) struct UnrolledCircuit<'a> {
    pub(super) design: &'a PatternSet,
    pub(super) template: usize,
    timings: Vec<Timing>,
    pub(super) columns: Columns<'a>,
    pub(super) circuit: Netlist,
    /// The node of each spot of the design.
    nodes: Vec<NodeId>,
    /// The values when no free bit is set, the same in every lane.
    pub(super) blank: Vec<Trits>,
    /// SCOAP: about how many bits it takes to put each level on a node, and to see the node.
    pub(super) control: Vec<[f32; 2]>,
    observe: Vec<f32>,
    /// The readers from which a path leads to an output, the easiest to see first.
    pub(super) readers: Lists<NodeId>,
    /// The outputs fall into 64 groups. These are the groups at which a detection can depend on each node.
    pub(super) groups: Vec<u64>,
}

/// A fault as the search sees it: some places held at a level.
#[derive(Clone, Debug, Default)]
pub(super) struct Target {
    pub(super) level: bool,
    /// In the order of the frames.
    pub(super) places: SmallVec<[Place; 2]>,
    /// For a transition, the node that must have that level a cycle earlier.
    pub(super) launch: Option<NodeId>,
}

impl<'a> UnrolledCircuit<'a> {
    pub(super) fn all(design: &'a PatternSet, templates: &[usize]) -> Result<Vec<UnrolledCircuit<'a>>, TooLarge> {
        const BYTES_A_NODE: usize = 256;
        let frames: usize = templates.iter().map(|&template| design.templates()[template].frames.len()).sum();
        if frames * design.netlist().node_count() * BYTES_A_NODE > PatternSetBuilder::MAX_BYTES {
            return Err(TooLarge);
        }
        Ok(templates.iter().map(|&template| UnrolledCircuit::new(design, template)).collect())
    }

    pub(super) fn new(design: &'a PatternSet, template: usize) -> UnrolledCircuit<'a> {
        let columns = Columns::new(design, template);
        let timings = design.templates()[template].timings();
        let masked = &design.templates()[template].masked;
        let (circuit, nodes) = CircuitBuilder::new(design.unrolling(&timings), &columns).finish(masked);
        let blank = settle(&circuit, &vec![Trits::splat(Bit::X); circuit.inputs().len()], &[]);
        let control = controllability(&circuit);
        let observe = observability(&circuit, &control);
        let mut readers = Lists::default();
        let mut row = Vec::new();
        for node in (0..circuit.node_count()).map(NodeId::new) {
            row.extend(circuit.fanout(node).iter().filter(|reader| observe[reader.index()].is_finite()));
            row.dedup();
            row.sort_by(|a: &NodeId, b| observe[a.index()].total_cmp(&observe[b.index()]));
            readers.push(row.drain(..));
        }
        let launches = design.templates()[template].is_at_speed();
        let groups = output_groups(&circuit, if launches { &nodes } else { &[] }, design.netlist().node_count());
        UnrolledCircuit { design, template, timings, columns, circuit, nodes, blank, control, observe, readers, groups }
    }

    /// The ways to detect a fault. A transition has one for each at-speed cycle, which ignores its other cycles.
    pub(super) fn targets(&self, fault: Fault) -> SmallVec<[Target; 1]> {
        let unrolling = self.design.unrolling(&self.timings);
        let netlist = unrolling.netlist;
        let Some(pull) = fault.pull(netlist) else { return SmallVec::new() };
        let copy_of = |frame: usize, node: NodeId| self.nodes[spot(netlist, frame, node)];
        // The fault's place in a frame, unless no path leads from there to an output.
        let place_in = |frame: usize| {
            let node = copy_of(frame, pull.place.node);
            let place = pull.place.pin().map_or(Place::stem(node), |pin| Place::branch(node, pin));
            self.observe[node.index()].is_finite().then_some(place)
        };
        let frames = 0..unrolling.frames();
        let mut targets = SmallVec::new();
        if pull.needs_launch {
            for launch in frames.clone().rev() {
                let acting = frames.clone().filter(|&frame| unrolling.launch(frame) == Some(launch));
                let launch = Some(copy_of(launch, netlist.signal(pull.place)));
                targets.push(Target { level: pull.level, places: acting.filter_map(place_in).collect(), launch });
            }
        } else {
            targets.push(Target { level: pull.level, places: frames.filter_map(place_in).collect(), launch: None });
        }
        targets.retain(|target: &mut Target| !target.places.is_empty());
        targets
    }

    /// About how many bits it takes to detect a fault. Infinite if no path leads from it to an output.
    pub(super) fn difficulty(&self, fault: Fault) -> f32 {
        let of_target = |target: &Target| {
            let control = |node: NodeId, level: bool| self.control[node.index()][usize::from(level)];
            let shown =
                |&place: &Place| control(self.circuit.signal(place), !target.level) + self.observe[place.node.index()];
            let launch = target.launch.map_or(0.0, |node| control(node, target.level));
            launch + target.places.iter().map(shown).fold(f32::INFINITY, f32::min)
        };
        self.targets(fault).iter().map(of_target).fold(f32::INFINITY, f32::min)
    }

    /// The copy of a node of the design in the last frame.
    pub(super) fn in_last_frame(&self, node: NodeId) -> NodeId {
        self.nodes[spot(self.design.netlist(), self.timings.len() - 1, node)]
    }

    /// Tester bits as inputs of the circuit.
    pub(super) fn literals(&self, bits: Vec<(TesterBit, bool)>) -> Vec<Literal> {
        bits.into_iter().filter_map(|(bit, level)| Some((self.columns.find(bit).ok()? as u32, level))).collect()
    }

    pub(super) fn is_output(&self, node: NodeId) -> bool {
        matches!(self.circuit.terminals[node.index()], Terminal::Output(_))
    }

    /// The value of every node, given the free bits.
    pub(super) fn settle(&self, bits: &[Lanes]) -> Vec<Trits> {
        settle(&self.circuit, &bits.iter().map(|&lanes| lanes.into()).collect::<Vec<_>>(), &[])
    }
}

/// Lays the decompressor, the frames and the compactor end to end.
struct CircuitBuilder<'b> {
    unrolling: Unrolling<'b>,
    columns: &'b Columns<'b>,
    builder: NetlistBuilder,
    free_bits: Vec<NodeId>,
    /// By [`Bit`].
    constants: [NodeId; 3],
    /// The copy of each node of the decompressor, and of each spot of the design.
    decompressor: Vec<NodeId>,
    spots: Vec<NodeId>,
}

impl<'b> CircuitBuilder<'b> {
    fn new(unrolling: Unrolling<'b>, columns: &'b Columns) -> CircuitBuilder<'b> {
        let mut builder = NetlistBuilder::default();
        let free_bits: Vec<NodeId> = (0..columns.width()).map(|_| builder.node()).collect();
        for &node in &free_bits {
            builder.define_input(node, "");
        }
        let constants = [Op::Zero, Op::One, Op::Unknown].map(|op| builder.gate(op, &[]));
        let spots = Vec::with_capacity(unrolling.frames() * unrolling.netlist.node_count());
        CircuitBuilder { unrolling, columns, builder, free_bits, constants, decompressor: Vec::new(), spots }
    }

    /// The circuit, with an output for each point that is not masked, and its node for each spot.
    fn finish(mut self, masked: &[PointId]) -> (Netlist, Vec<NodeId>) {
        if let Some(decompressor) = self.unrolling.layout.load_map().decompressor() {
            self.add_decompressor(decompressor);
        }
        for frame in 0..self.unrolling.frames() {
            self.add_frame(frame);
        }
        let masked: FxHashSet<PointId> = masked.iter().copied().collect();
        for point in (0..self.unrolling.point_count()).map(PointId::new).filter(|point| !masked.contains(point)) {
            self.add_point(point);
        }
        let (circuit, renumbering) = self.builder.finish().expect("each node was made after its inputs");
        (circuit, self.spots.into_iter().map(|node| renumbering.of(node)).collect())
    }

    fn add_decompressor(&mut self, circuit: &Netlist) {
        for node in (0..circuit.node_count()).map(NodeId::new) {
            let copy = match circuit.terminals[node.index()] {
                Terminal::Input(input) => self.tester_bit(TesterBit::Load(input.index())),
                _ => {
                    let pins: Vec<NodeId> =
                        circuit.fanin(node).iter().map(|pin| self.decompressor[pin.index()]).collect();
                    self.builder.gate(circuit.op(node), &pins)
                }
            };
            self.decompressor.push(copy);
        }
    }

    fn add_frame(&mut self, frame: usize) {
        let netlist = self.unrolling.netlist;
        let mut pins = Vec::new();
        for node in (0..netlist.node_count()).map(NodeId::new) {
            // A source gets a buffer of its own, since a fault on it must not reach other frames or tied inputs.
            let copy = if netlist.gates[node.index()].class == GateClass::Source {
                let driver = self.unrolling.driver(frame, node);
                self.builder.gate(if driver.inverted { Op::Not } else { Op::Buf }, &[self.origin(driver)])
            } else {
                pins.clear();
                pins.extend(netlist.fanin(node).iter().map(|&input| self.spots[spot(netlist, frame, input)]));
                self.builder.gate(netlist.op(node), &pins)
            };
            self.spots.push(copy);
        }
    }

    /// Only whether a point differs matters here, so inversions after the last mask are left out.
    fn add_point(&mut self, point: PointId) {
        let Unrolling { netlist, layout, .. } = self.unrolling;
        let mut terms = Vec::new();
        if let Point::Output { output, strobe } = layout.point(point) {
            terms.extend(
                self.unrolling.strobed(output, strobe).map(|(frame, node)| self.spots[spot(netlist, frame, node)]),
            );
        } else if !layout.registers_of(point).is_empty() {
            for term in layout.terms_of(point) {
                let mut value = match term.source {
                    UnloadSource::Register(register) => {
                        let driver = self.unrolling.final_state(register);
                        let origin = self.origin(driver);
                        if driver.inverted { self.builder.gate(Op::Not, &[origin]) } else { origin }
                    }
                    UnloadSource::PassThrough { chain, bit } => {
                        self.codec_signal(layout.chains()[chain as usize].pass_through[bit as usize])
                    }
                    UnloadSource::Codec(signal) => self.codec_signal(signal),
                };
                if let Some(mask) = term.mask {
                    value = self.builder.gate(Op::And, &[value, self.codec_signal(mask)]);
                }
                terms.push(value);
            }
        }
        if let Some(parity) = terms.into_iter().reduce(|a, b| self.builder.gate(Op::Xor, &[a, b])) {
            self.builder.output("", parity);
        }
    }

    /// The node that a driver starts from, before any inversion.
    fn origin(&self, driver: Driver) -> NodeId {
        match driver.origin {
            Origin::Loaded(register) => self.loaded(register),
            Origin::Captured { frame, node } => self.spots[spot(self.unrolling.netlist, frame, node)],
            Origin::Tester(bit) => self.tester_bit(bit),
            Origin::Constant(bit) => self.constants[bit as usize],
        }
    }

    fn loaded(&self, register: RegisterId) -> NodeId {
        match self.unrolling.layout.load_map().decompressor() {
            Some(circuit) => self.decompressor[circuit.outputs()[register.index()].index()],
            None => self.tester_bit(TesterBit::Load(register.index())),
        }
    }

    fn codec_signal(&self, signal: CodecSignalId) -> NodeId {
        self.decompressor[self.unrolling.layout.codec_node(signal).index()]
    }

    fn tester_bit(&self, bit: TesterBit) -> NodeId {
        match self.columns.find(bit) {
            Ok(column) => self.free_bits[column],
            Err(fixed) => self.constants[fixed as usize],
        }
    }
}

/// By node: the groups of outputs, as a bit set, at which a detection can depend on it.
///
/// `spots` holds frames of `width` nodes. A node also counts wherever its later copies do, as it launches their faults.
fn output_groups(circuit: &Netlist, spots: &[NodeId], width: usize) -> Vec<u64> {
    let outputs = circuit.outputs();
    let mut groups = vec![0u64; circuit.node_count()];
    for (index, output) in outputs.iter().enumerate() {
        groups[output.index()] = 1 << (index * 64 / outputs.len());
    }
    let spread_backwards = |groups: &mut [u64]| {
        for node in (0..groups.len()).rev() {
            for input in circuit.fanin(NodeId::new(node)) {
                groups[input.index()] |= groups[node];
            }
        }
    };
    spread_backwards(&mut groups);
    for later in (width..spots.len()).rev() {
        groups[spots[later - width].index()] |= groups[spots[later].index()];
    }
    spread_backwards(&mut groups);
    groups
}
