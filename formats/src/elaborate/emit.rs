//! Turns each cell into primitives, and each net into the node that its drivers resolve to.

use std::ops::Range;

use faultline_core::Op;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::flatten::{Flat, Net, UNCONNECTED};
use super::graph::{Graph, Node, ONE, UNKNOWN, ZERO};
use crate::cell::{Cell, Direction, Function, Storage, Variable};
use crate::error::{Warning, quote};

/// Marks an input that is a net, until the net's node is known.
const NET: Node = 1 << 31;
pub(super) const NO_NODE: Node = Node::MAX;

/// Where a pin of an instance lies in the graph.
#[derive(Clone, Copy)]
pub(super) struct PinPlace {
    pub(super) instance: u32,
    pub(super) pin: u32,
    pub(super) node: Node,
    /// Which input of the node; `None` for its output.
    pub(super) input: Option<u16>,
}

/// The nodes of a flip-flop or a latch.
pub(super) struct Register {
    /// Its position among the cell's storage elements.
    pub(super) element: u32,
    pub(super) present: Node,
    pub(super) next: Node,
    /// The multiplexer that picks the old value or the data. Its first input is the clock.
    pub(super) takes: Node,
    /// In a latch, the same multiplexer on the way to the output.
    pub(super) shows: Option<Node>,
    pub(super) output: Node,
    /// The other nodes on the way to the output.
    pub(super) before_output: Range<Node>,
    /// Its reset and its set, both active low.
    pub(super) forces: [Option<Node>; 2],
}

/// The inputs of a port that the tester can drive.
#[derive(Clone, Copy)]
pub(super) struct PortInputs {
    pub(super) level: Node,
    pub(super) driven: Option<Node>,
}

pub(super) struct Logic {
    pub(super) graph: Graph,
    /// By net.
    pub(super) nodes: Vec<Node>,
    /// In the order of the instances.
    pub(super) places: Vec<PinPlace>,
    pub(super) registers: Vec<Register>,
    /// By port.
    pub(super) inputs: Vec<Option<PortInputs>>,
    pub(super) outputs: Vec<Option<Node>>,
}

/// An input for a gate that is yet to be made. If it is a pin's only use, the pin's site goes on that gate.
#[derive(Clone, Copy)]
struct Operand {
    node: Node,
    pin: Option<u32>,
}

impl From<Node> for Operand {
    fn from(node: Node) -> Self {
        Operand { node, pin: None }
    }
}

struct Emitter {
    logic: Logic,
    /// The drivers that are not alone and always on: each net, value and enable.
    shared: Vec<(Net, Node, Option<Node>)>,
    /// Each pull's net, level and enable.
    pulls: Vec<(Net, bool, Node)>,
    instance: u32,
    /// For the instance in hand, by pin and by storage element.
    pins: Vec<Operand>,
    first_register: usize,
}

pub(super) fn emit(flat: &Flat, warnings: &mut Vec<Warning>) -> Logic {
    let (places, registers, inputs, outputs) = Default::default();
    let mut nodes = vec![NO_NODE; flat.roots.len()];
    nodes[..4].copy_from_slice(&[ZERO, ONE, UNKNOWN, UNKNOWN]);
    let logic = Logic { graph: Graph::new(), nodes, places, registers, inputs, outputs };
    let pulls = flat.pulls.iter().map(|&(net, high)| (net, high, ONE)).collect();
    let mut emitter = Emitter { logic, shared: Vec::new(), pulls, instance: 0, pins: Vec::new(), first_register: 0 };
    for &(_, direction, net) in &flat.ports {
        let inputs = (direction != Direction::Output).then(|| {
            let level = emitter.logic.graph.add(Op::Input, &[]);
            let driven = (direction == Direction::Both).then(|| emitter.logic.graph.add(Op::Input, &[]));
            // Patterns leave the power ports out, and that must not make X of the pins that are tied to them.
            if flat.supplies.binary_search_by_key(&net, |supply| supply.0).is_err() {
                emitter.drive(net, level, driven);
            }
            PortInputs { level, driven }
        });
        emitter.logic.inputs.push(inputs);
    }
    for &(net, level) in &flat.ties {
        let node = emitter.logic.graph.add([Op::Zero, Op::One, Op::Unknown, Op::Unknown][level as usize], &[]);
        emitter.drive(net, node, None);
    }
    for &(net, high) in &flat.supplies {
        let node = emitter.logic.graph.add(if high { Op::One } else { Op::Zero }, &[]);
        emitter.drive(net, node, None);
    }
    let uses: Vec<_> = flat.cells.iter().map(uses_of_pins).collect();
    for (row, instance) in flat.instances.iter().enumerate() {
        emitter.instance = row as u32;
        let cell = instance.cell as usize;
        emitter.cell(&flat.cells[cell], &uses[cell], flat.pins_of(instance));
    }
    let fights = emitter.resolve_shared();
    let mut logic = emitter.logic;
    for &net in &flat.on_unknown_cells {
        if logic.nodes[net as usize] == NO_NODE {
            logic.nodes[net as usize] = logic.graph.add(Op::Unknown, &[]);
        }
    }
    let mut undriven = Vec::new();
    let mut node_of = |net: Net| {
        if logic.nodes[net as usize] == NO_NODE {
            logic.nodes[net as usize] = UNKNOWN;
            undriven.push(net);
        }
        logic.nodes[net as usize]
    };
    for input in logic.graph.inputs.iter_mut().filter(|input| **input >= NET) {
        *input = node_of(*input - NET);
    }
    logic.outputs = flat.ports.iter().map(|port| (port.1 != Direction::Input).then(|| node_of(port.2))).collect();
    for (nets, what) in
        [(undriven, "nets that nothing drives are X"), (fights, "nets with several drivers are X where those disagree")]
    {
        let names: Vec<_> = nets.iter().take(3).map(|&net| quote(&flat.net_name(net))).collect();
        if !nets.is_empty() {
            warnings.push(flat.warning(format!("{what}: {} of them, such as {}", nets.len(), names.join(", "))));
        }
    }
    logic
}

/// How many gates read each pin of a cell.
fn uses_of_pins(cell: &Cell) -> Vec<u32> {
    let mut uses = vec![0; cell.pins.len()];
    let mut count = |function: Option<&Function>, times: u32| {
        function.inspect(|function| {
            function.each_variable(&mut |variable| {
                if let Variable::Pin(pin) = variable {
                    uses[pin as usize] += times;
                }
            });
        });
    };
    for pin in &cell.pins {
        count(pin.function.as_ref(), 1);
        count(pin.enable.as_ref(), 2);
        pin.pulls.iter().for_each(|pull| count(pull.1.as_ref(), 2));
    }
    for storage in &cell.storage {
        count(Some(&storage.clock), 1);
        count(Some(&storage.data), 1 + u32::from(storage.is_latch));
        count(storage.not_clear.as_ref(), 2);
        count(storage.not_preset.as_ref(), 2);
    }
    uses
}

impl Emitter {
    fn drive(&mut self, net: Net, value: Node, enable: Option<Node>) {
        match &mut self.logic.nodes[net as usize] {
            _ if net <= UNCONNECTED => {}
            alone if *alone == NO_NODE && enable.is_none() => *alone = value,
            _ => self.shared.push((net, value, enable)),
        }
    }

    /// What each pulled net has while nothing drives it: X unless it is pulled just one way.
    fn idle_levels(&mut self) -> FxHashMap<Net, Node> {
        let graph = &mut self.logic.graph;
        self.pulls.sort_unstable();
        let level = |pulls: &[(Net, bool, Node)]| {
            if let [(net, high, ONE)] = *pulls {
                return (net, Node::from(high));
            }
            let mut towards = [ZERO; 2];
            for &(_, high, enable) in pulls {
                towards[usize::from(high)] = graph.add(Op::Or, &[towards[usize::from(high)], enable]);
            }
            let is_one_way = graph.add(Op::Xor, &towards);
            (pulls[0].0, graph.add(Op::Mux, &[is_one_way, UNKNOWN, towards[1]]))
        };
        self.pulls.chunk_by(|one, other| one.0 == other.0).map(level).collect()
    }

    /// Returns the nets that have several drivers which are always on.
    fn resolve_shared(&mut self) -> Vec<Net> {
        let mut idle_levels = self.idle_levels();
        let (Logic { graph, nodes, .. }, mut fights) = (&mut self.logic, Vec::new());
        self.shared.sort_by_key(|driver| driver.0);
        for drivers in self.shared.chunk_by(|one, other| one.0 == other.0) {
            let net = drivers[0].0;
            let first = Some(nodes[net as usize]).filter(|&node| node != NO_NODE).map(|node| (net, node, None));
            let idle = idle_levels.remove(&net).unwrap_or(UNKNOWN);
            if drivers.iter().any(|driver| driver.2.is_none()) {
                fights.push(net);
            }
            // Each driver is laid over those before it. Where both drive, they must agree.
            let (mut value, mut driven) = (idle, None);
            for (_, level, enable) in first.into_iter().chain(drivers.iter().copied()) {
                let mut level = level;
                if let Some(earlier) = driven {
                    let agreed = graph.add(Op::Mux, &[UNKNOWN, value, level]);
                    level = graph.add(Op::Mux, &[earlier, level, agreed]);
                }
                let enable = enable.unwrap_or(ONE);
                value = graph.add(Op::Mux, &[enable, value, level]);
                driven = Some(driven.map_or(enable, |earlier| graph.add_clock(Op::Or, &[earlier, enable])));
            }
            nodes[net as usize] = value;
        }
        for (&net, &level) in idle_levels.iter().filter(|(net, _)| **net > UNCONNECTED) {
            if nodes[net as usize] == NO_NODE {
                nodes[net as usize] = level;
            }
        }
        fights
    }

    fn gate(&mut self, op: Op, inputs: &[Operand]) -> Node {
        let nodes: SmallVec<[Node; 8]> = inputs.iter().map(|input| input.node).collect();
        let node = self.logic.graph.add(op, &nodes);
        for (input, pin) in inputs.iter().enumerate().filter_map(|(input, operand)| Some((input as u16, operand.pin?)))
        {
            self.logic.places.push(PinPlace { instance: self.instance, pin, node, input: Some(input) });
        }
        node
    }

    fn operand(&mut self, cell: &Cell, function: &Function) -> Operand {
        match *function {
            Function::Gate(op, ref inputs) => {
                let inputs: SmallVec<[Operand; 8]> = inputs.iter().map(|input| self.operand(cell, input)).collect();
                self.gate(op, &inputs).into()
            }
            Function::Variable(Variable::Pin(pin)) => self.pins[pin as usize],
            Function::Variable(Variable::State(element)) => {
                self.logic.registers[self.first_register + element as usize].output.into()
            }
            Function::Variable(Variable::InverseState(element)) => {
                let Register { output, forces, .. } = self.logic.registers[self.first_register + element as usize];
                let graph = &mut self.logic.graph;
                match (cell.storage[element as usize].conflict, forces) {
                    ([Some(true), Some(true)], [Some(not_clear), Some(_)]) => graph.add(Op::Nand, &[output, not_clear]),
                    ([Some(false), Some(false)], [Some(_), Some(not_preset)]) => {
                        graph.add(Op::Mux, &[output, not_preset, ZERO])
                    }
                    _ => graph.add(Op::Not, &[output]),
                }
                .into()
            }
        }
    }

    fn cell(&mut self, cell: &Cell, uses: &[u32], nets: &[Net]) {
        self.pins.clear();
        for (pin, (&net, &uses)) in nets.iter().zip(uses).enumerate() {
            let direct = Operand { node: NET + net, pin: Some(pin as u32) };
            let operand = if uses > 1 { self.gate(Op::Buf, &[direct]).into() } else { direct };
            self.pins.push(operand);
        }
        self.first_register = self.logic.registers.len();
        for (element, storage) in cell.storage.iter().enumerate() {
            let present = self.logic.graph.add(Op::Register, &[]);
            let is_plain = !storage.is_latch && storage.not_clear.is_none() && storage.not_preset.is_none();
            let output = if is_plain { present } else { self.logic.graph.add(Op::Unknown, &[]) };
            let (next, takes, shows, before_output, forces) = Default::default();
            self.logic.registers.push(Register {
                element: element as u32,
                present,
                next,
                takes,
                shows,
                output,
                before_output,
                forces,
            });
        }
        for (element, storage) in cell.storage.iter().enumerate() {
            self.storage(cell, storage, self.first_register + element);
        }
        for (index, (pin, &net)) in cell.pins.iter().zip(nets).enumerate().filter(|(_, (_, net))| **net > UNCONNECTED) {
            for (high, when) in &pin.pulls {
                let enable = when.as_ref().map_or(ONE, |when| self.operand(cell, when).node);
                self.pulls.push((net, *high, enable));
            }
            let node = match &pin.function {
                Some(function @ Function::Variable(Variable::Pin(_) | Variable::State(_))) => {
                    let input = self.operand(cell, function);
                    self.gate(Op::Buf, &[input])
                }
                Some(function) => self.operand(cell, function).node,
                None if pin.direction == Direction::Output && pin.pulls.is_empty() => self.gate(Op::Unknown, &[]),
                None => continue,
            };
            self.logic.places.push(PinPlace { instance: self.instance, pin: index as u32, node, input: None });
            let enable = pin.enable.as_ref().map(|enable| self.operand(cell, enable).node);
            self.drive(net, node, enable);
        }
    }

    fn storage(&mut self, cell: &Cell, storage: &Storage, row: usize) {
        let Register { present, output, .. } = self.logic.registers[row];
        let (clock, data) = (self.operand(cell, &storage.clock).node, self.operand(cell, &storage.data));
        let forces = [&storage.not_clear, &storage.not_preset]
            .map(|force| force.as_ref().map(|force| self.operand(cell, force).node));
        let takes = self.gate(Op::Mux, &[clock.into(), present.into(), data]);
        let graph = &mut self.logic.graph;
        let next = forced(graph, takes, forces, storage.conflict[0]);
        let first = graph.len();
        let mut shows = storage.is_latch.then(|| graph.add(Op::Mux, &[clock, present, data.node]));
        if output != present {
            let last = forced(graph, shows.unwrap_or(present), forces, storage.conflict[0]);
            graph.move_last_to(output);
            shows = shows.map(|mux| if mux == last { output } else { mux });
        }
        let register = &mut self.logic.registers[row];
        (register.next, register.takes, register.shows, register.forces) = (next, takes, shows, forces);
        register.before_output = first..graph.len();
    }
}

/// A stored value under an active-low reset and set; `conflict` is what both together give.
fn forced(graph: &mut Graph, value: Node, forces: [Option<Node>; 2], conflict: Option<bool>) -> Node {
    match forces {
        [None, None] => value,
        [Some(not_clear), None] => graph.add(Op::And, &[value, not_clear]),
        [None, Some(not_preset)] => graph.add(Op::Mux, &[not_preset, ONE, value]),
        [Some(not_clear), Some(not_preset)] => {
            let while_set = match conflict {
                Some(true) => ONE,
                Some(false) => not_clear,
                None => graph.add(Op::Or, &[not_clear, UNKNOWN]),
            };
            let otherwise = graph.add(Op::And, &[value, not_clear]);
            graph.add(Op::Mux, &[not_preset, while_set, otherwise])
        }
    }
}
