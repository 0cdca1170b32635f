//! A template unrolled into one combinational circuit: free bits in, compared points out.

use smallvec::SmallVec;

use super::faults::level;
use crate::fault::{Family, Fault};
use crate::ids::{NodeId, PointId, RegisterId};
use crate::logic::{Bit, Lanes, Trits};
use crate::netlist::{Form, Netlist, NetlistBuilder, Op, Place, Terminal};
use crate::patterns::{Columns, PatternSet, PatternSetBuilder, Point, Timing, TooLarge, spot};
use crate::sat::Source;
use crate::sim::good::settle;
use crate::table::Lists;

/// A free bit, as an input of the unrolled circuit, and its level.
pub(super) type Literal = (u32, bool);

pub(super) struct Model<'a> {
    pub(super) design: &'a PatternSet,
    pub(super) template: usize,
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

/// The cost of what cannot be done in the good circuit. It is finite, since a fault may make it possible.
const IMPOSSIBLE: f32 = 1e30;

impl<'a> Model<'a> {
    pub(super) fn all(design: &'a PatternSet, templates: &[usize]) -> Result<Vec<Model<'a>>, TooLarge> {
        const BYTES_A_NODE: usize = 256;
        let frames: usize = templates.iter().map(|&template| design.templates()[template].frames.len()).sum();
        if frames * design.netlist().node_count() * BYTES_A_NODE > PatternSetBuilder::MAX_BYTES {
            return Err(TooLarge);
        }
        Ok(templates.iter().map(|&template| Model::new(design, template)).collect())
    }

    fn new(design: &'a PatternSet, template: usize) -> Model<'a> {
        let columns = Columns::new(design, template);
        let (circuit, nodes) = unroll(design, template, &columns);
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
        Model { design, template, columns, circuit, nodes, blank, control, observe, readers, groups }
    }

    /// The ways to detect a fault. A transition has one for each at-speed cycle, which ignores its other cycles.
    pub(super) fn targets(&self, fault: Fault) -> SmallVec<[Target; 1]> {
        let (netlist, frames) = (self.design.netlist(), &self.design.templates()[self.template].frames);
        let (place, level) = (netlist.place(fault.site), level(fault));
        let node = |frame: usize, node: NodeId| self.nodes[spot(netlist, frame, node)];
        let seen_in = |frame: usize| {
            let node = node(frame, place.node);
            let place = place.pin().map_or(Place::stem(node), |pin| Place::branch(node, pin));
            self.observe[node.index()].is_finite().then_some(place)
        };
        if fault.kind.family() == Family::Stuck {
            let places: SmallVec<_> = (0..frames.len()).filter_map(seen_in).collect();
            return (!places.is_empty()).then_some(Target { level, places, launch: None }).into_iter().collect();
        }
        let timings: Vec<Timing> = frames.iter().map(|frame| frame.0).collect();
        let launched = (0..frames.len()).rev().filter_map(|launch| {
            let acting = (launch..frames.len()).filter(|&frame| Timing::launch(&timings, frame) == Some(launch));
            let places: SmallVec<_> = acting.filter_map(seen_in).collect();
            (!places.is_empty()).then(|| Target { level, places, launch: Some(node(launch, netlist.signal(place))) })
        });
        launched.collect()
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

    pub(super) fn is_output(&self, node: NodeId) -> bool {
        matches!(self.circuit.terminals[node.index()], Terminal::Output(_))
    }

    /// The value of every node, given the free bits.
    pub(super) fn settle(&self, bits: &[Lanes]) -> Vec<Trits> {
        settle(&self.circuit, &bits.iter().map(|&lanes| lanes.into()).collect::<Vec<_>>(), &[])
    }
}

fn unroll(design: &PatternSet, template: usize, columns: &Columns) -> (Netlist, Vec<NodeId>) {
    let (netlist, layout, template) = (design.netlist(), design.layout(), &design.templates()[template]);
    let mut builder = NetlistBuilder::default();
    let inputs: Vec<NodeId> = (0..columns.width()).map(|_| builder.node()).collect();
    inputs.iter().for_each(|&node| _ = builder.define_input(node, ""));
    let constants = [Op::Zero, Op::One, Op::Unknown].map(|op| builder.gate(op, &[]));
    let source = |source: Source| columns.find(source).map_or_else(|bit| constants[bit as usize], |free| inputs[free]);

    let mut nodes: Vec<NodeId> = Vec::with_capacity(template.frames.len() * netlist.node_count());
    let mut pins = Vec::new();
    for (frame, (timing, _)) in template.frames.iter().enumerate() {
        for node in (0..netlist.node_count()).map(NodeId::new) {
            // A source gets a buffer of its own, since a fault on it must not reach other frames or tied inputs.
            let entering = match netlist.terminals[node.index()] {
                Terminal::Input(input) => Some((Op::Buf, source(Source::Input(frame, input)))),
                Terminal::Register(register) => Some(match (timing.shifted, layout.position(register)) {
                    (false, _) if frame > 0 => {
                        (Op::Buf, nodes[spot(netlist, frame - 1, netlist.registers()[register.index()].next)])
                    }
                    (false, _) | (true, None) => (Op::Buf, source(Source::Load(register))),
                    (true, Some((chain, 0))) => (Op::Buf, source(Source::ScanIn(chain))),
                    (true, Some((chain, position))) => {
                        let [from, to] = [position - 1, position].map(|cell| layout.chains()[chain].cells[cell]);
                        (
                            if from.inverted == to.inverted { Op::Buf } else { Op::Not },
                            source(Source::Load(from.register)),
                        )
                    }
                }),
                _ => netlist.op(node).constant().map(|bit| (Op::Buf, constants[bit as usize])),
            };
            pins.clear();
            pins.extend(netlist.fanin(node).iter().map(|&input| nodes[spot(netlist, frame, input)]));
            pins.extend(entering.map(|(_, driver)| driver));
            nodes.push(builder.gate(entering.map_or(netlist.op(node), |(op, _)| op), &pins));
        }
    }

    let strobing: Vec<usize> = (0..template.frames.len()).filter(|&frame| template.frames[frame].0.strobe).collect();
    let mut is_masked = vec![false; layout.point_count(strobing.len())];
    template.masked.iter().for_each(|point| is_masked.get_mut(point.index()).into_iter().for_each(|flag| *flag = true));
    for point in (0..is_masked.len()).filter(|&point| !is_masked[point]).map(PointId::new) {
        let unloaded = |register: &RegisterId| {
            nodes[spot(netlist, template.frames.len() - 1, netlist.registers()[register.index()].next)]
        };
        let terms: Vec<NodeId> = match layout.point(point) {
            Point::Unload { .. } => layout.registers_of(point).iter().map(unloaded).collect(),
            Point::Output { output, strobe } => {
                vec![nodes[spot(netlist, strobing[strobe], netlist.outputs()[output.index()])]]
            }
        };
        if let Some(parity) = terms.into_iter().reduce(|a, b| builder.gate(Op::Xor, &[a, b])) {
            builder.output("", parity);
        }
    }
    let (circuit, renumbering) = builder.finish().expect("each node was made after its inputs");
    (circuit, nodes.into_iter().map(|node| renumbering.of(node)).collect())
}

/// `spots` holds frames of `width` nodes. A node also counts wherever its later copies do, as it launches their faults.
fn output_groups(circuit: &Netlist, spots: &[NodeId], width: usize) -> Vec<u64> {
    let (mut groups, outputs) = (vec![0u64; circuit.node_count()], circuit.outputs());
    outputs.iter().enumerate().for_each(|(index, output)| groups[output.index()] = 1 << (index * 64 / outputs.len()));
    let spread = |groups: &mut [u64]| {
        for node in (0..groups.len()).rev() {
            circuit.fanin(NodeId::new(node)).iter().for_each(|input| groups[input.index()] |= groups[node]);
        }
    };
    spread(&mut groups);
    for later in (width..spots.len()).rev() {
        groups[spots[later - width].index()] |= groups[spots[later].index()];
    }
    spread(&mut groups);
    groups
}

fn controllability(circuit: &Netlist) -> Vec<[f32; 2]> {
    let mut costs: Vec<[f32; 2]> = Vec::with_capacity(circuit.node_count());
    for (index, gate) in circuit.gates.iter().enumerate() {
        let inputs = circuit.fanin(NodeId::new(index));
        let pins = inputs.iter().map(|input| costs[input.index()]);
        let mut cost = match gate.form {
            Form::Source if gate.op == Op::Input => [1.0; 2],
            Form::Source => [Op::Zero, Op::One].map(|op| if gate.op == op { 0.0 } else { IMPOSSIBLE }),
            Form::Mux => {
                let [select, low, high] = [0, 1, 2].map(|pin| costs[inputs[pin].index()]);
                [0, 1].map(|level| (select[0] + low[level]).min(select[1] + high[level]))
            }
            Form::Parity => pins.fold([0.0, IMPOSSIBLE], |sum, pin| {
                [0, 1].map(|level| (sum[0] + pin[level]).min(sum[1] + pin[1 - level]))
            }),
            Form::Pair | Form::Wide => {
                let controlling = usize::from(gate.controlling_level());
                pins.fold([IMPOSSIBLE, 0.0], |sum, pin| [sum[0].min(pin[controlling]), sum[1] + pin[1 - controlling]])
            }
        };
        if gate.invert_out {
            cost.reverse();
        }
        costs.push(cost.map(|cost| cost.min(IMPOSSIBLE)));
    }
    costs
}

/// Infinite only where no path leads to an output.
fn observability(circuit: &Netlist, control: &[[f32; 2]]) -> Vec<f32> {
    let mut costs = vec![f32::INFINITY; circuit.node_count()];
    circuit.outputs().iter().for_each(|output| costs[output.index()] = 0.0);
    for (index, gate) in circuit.gates.iter().enumerate().rev() {
        if costs[index].is_infinite() {
            continue;
        }
        let inputs = circuit.fanin(NodeId::new(index));
        let cost = |pin: usize| control[inputs[pin].index()];
        let passing = |pin: usize| match gate.form {
            Form::Parity => f64::from(cost(pin)[0].min(cost(pin)[1])),
            _ => f64::from(cost(pin)[usize::from(!gate.controlling_level())]),
        };
        let total: f64 = (0..inputs.len()).map(passing).sum();
        for (pin, input) in inputs.iter().enumerate() {
            let sides = match (gate.form, pin) {
                (Form::Mux, 0) => (cost(1)[0] + cost(2)[1]).min(cost(1)[1] + cost(2)[0]),
                (Form::Mux, _) => cost(0)[pin - 1],
                _ => (total - passing(pin)) as f32,
            };
            costs[input.index()] = costs[input.index()].min((costs[index] + sides).min(IMPOSSIBLE));
        }
    }
    costs
}
