//! Turns each cell into primitives, and each net into the node that its drivers resolve to.

use std::ops::Range;

use faultline_core::Op;
use smallvec::SmallVec;

use super::drivers::{NetDriver, ResolvedNets, SharedNets};
use super::flat::{FlatAssign, FlatDesign, FlatNet, FlatPort, UNCONNECTED};
use super::graph::{GraphNode, LogicGraph, NO_NODE, ONE, UNKNOWN, ZERO};
use crate::cell::{CellFunction, CellModel, CellVariable, PinDirection, StorageElement};
use crate::error::{Warning, quote};
use crate::verilog::DriveStrength;

/// Marks an input that is a net, until the net's node is known.
const NET: GraphNode = 1 << 31;
/// The same for an input that says whether anything drives a net.
const IS_DRIVEN: GraphNode = 3 << 30;

/// Where a pin of an instance lies in the graph.
#[derive(Clone, Copy)]
pub(super) struct PinPlace {
    pub(super) instance: u32,
    pub(super) pin: u32,
    pub(super) node: GraphNode,
    /// Which input of the node; `None` for its output.
    pub(super) input: Option<u16>,
}

/// The nodes of a flip-flop or a latch.
pub(super) struct RegisterNodes {
    /// Its position among the cell's storage elements.
    pub(super) element: u32,
    pub(super) present: GraphNode,
    pub(super) next: GraphNode,
    /// The multiplexer that picks the old value or the data. Its first input is the clock.
    pub(super) hold_mux: GraphNode,
    /// In a latch, the same multiplexer on the way to the output.
    pub(super) latch_mux: Option<GraphNode>,
    pub(super) output: GraphNode,
    /// The other nodes on the way to the output.
    pub(super) before_output: Range<GraphNode>,
    /// Its reset and its set, both active low.
    pub(super) reset_and_set: [Option<GraphNode>; 2],
}

/// The inputs of a port that the tester can drive.
#[derive(Clone, Copy)]
pub(super) struct PortInputs {
    pub(super) level: GraphNode,
    pub(super) driven: Option<GraphNode>,
}

pub(super) struct EmittedLogic {
    pub(super) graph: LogicGraph,
    /// By net.
    pub(super) nodes: Vec<GraphNode>,
    /// In the order of the instances.
    pub(super) places: Vec<PinPlace>,
    pub(super) registers: Vec<RegisterNodes>,
    /// By port.
    pub(super) inputs: Vec<Option<PortInputs>>,
    pub(super) outputs: Vec<Option<GraphNode>>,
    /// See [`super::VerilogCircuit::has_unknown_nets`].
    pub(super) has_unknown_nets: bool,
}

/// An input for a gate that is yet to be made. If it is a pin's only use, the pin's site goes on that gate.
#[derive(Clone, Copy)]
struct GateInput {
    node: GraphNode,
    pin: Option<u32>,
}

impl From<GraphNode> for GateInput {
    fn from(node: GraphNode) -> Self {
        GateInput { node, pin: None }
    }
}

struct Emitter {
    logic: EmittedLogic,
    /// The drivers that have an enable or a strength, or are not the first on their net.
    shared: SharedNets,
    instance: u32,
    /// For the instance in hand, by pin and by storage element.
    pins: Vec<GateInput>,
    first_register: usize,
}

pub(super) fn emit(flat: &FlatDesign, warnings: &mut Vec<Warning>) -> EmittedLogic {
    let mut nodes = vec![NO_NODE; flat.roots.len()];
    nodes[..4].copy_from_slice(&[ZERO, ONE, UNKNOWN, UNKNOWN]);
    let logic = EmittedLogic {
        graph: LogicGraph::new(),
        nodes,
        places: Vec::new(),
        registers: Vec::new(),
        inputs: Vec::new(),
        outputs: Vec::new(),
        has_unknown_nets: false,
    };
    let mut emitter =
        Emitter { logic, shared: SharedNets::default(), instance: 0, pins: Vec::new(), first_register: 0 };
    for &FlatPort { direction, net, .. } in &flat.ports {
        let inputs = (direction != PinDirection::Output).then(|| {
            let level = emitter.logic.graph.add(Op::Input, &[]);
            let driven = (direction == PinDirection::Both).then(|| emitter.logic.graph.add(Op::Input, &[]));
            // Patterns leave the power ports out, and that must not make X of the pins that are tied to them.
            if flat.supplies.binary_search_by_key(&net, |&(supply, _)| supply).is_err() {
                emitter.drive(NetDriver::new(net, level, driven), DriveStrength::STRONG);
            }
            PortInputs { level, driven }
        });
        emitter.logic.inputs.push(inputs);
    }
    for &(net, level) in &flat.ties {
        let node = emitter.logic.graph.add([Op::Zero, Op::One, Op::Unknown, Op::Unknown][level as usize], &[]);
        emitter.drive(NetDriver::new(net, node, None), DriveStrength::STRONG);
    }
    for &(net, high) in &flat.pulls {
        emitter.drive(NetDriver::new(net, GraphNode::from(high), Some(ONE)), DriveStrength::PULL);
    }
    for &(net, high) in &flat.supplies {
        let node = emitter.logic.graph.add(if high { Op::One } else { Op::Zero }, &[]);
        emitter.drive(NetDriver::new(net, node, None), DriveStrength::SUPPLY);
    }
    for assign in &flat.assigns {
        emitter.assign(assign);
    }
    let uses: Vec<_> = flat.cells.iter().map(uses_of_pins).collect();
    for (row, instance) in flat.instances.iter().enumerate() {
        emitter.instance = row as u32;
        let cell = instance.cell as usize;
        emitter.cell(&flat.cells[cell], &uses[cell], flat.pins_of(instance), instance.strength);
    }
    let mut logic = emitter.logic;
    let ResolvedNets { is_driven, contended } = emitter.shared.resolve(&mut logic.graph, &mut logic.nodes);
    for &net in &flat.on_unknown_cells {
        if logic.nodes[net as usize] == NO_NODE {
            logic.nodes[net as usize] = logic.graph.add(Op::Unknown, &[]);
        }
    }
    for input in logic.graph.inputs.iter_mut().filter(|input| **input >= IS_DRIVEN) {
        let net = *input - IS_DRIVEN;
        let has_node = logic.nodes[net as usize] != NO_NODE;
        *input = is_driven.get(&net).copied().unwrap_or(GraphNode::from(has_node));
    }
    let mut undriven = Vec::new();
    let mut node_of = |net: FlatNet| {
        if logic.nodes[net as usize] == NO_NODE {
            logic.nodes[net as usize] = UNKNOWN;
            undriven.push(net);
        }
        logic.nodes[net as usize]
    };
    for input in logic.graph.inputs.iter_mut().filter(|input| **input >= NET) {
        *input = node_of(*input - NET);
    }
    logic.outputs =
        flat.ports.iter().map(|port| (port.direction != PinDirection::Input).then(|| node_of(port.net))).collect();
    logic.has_unknown_nets = !undriven.is_empty() || !is_driven.is_empty();
    for (nets, what) in [
        (undriven, "nets that nothing drives are X"),
        (contended, "nets with several drivers are X where those disagree"),
    ] {
        let names: Vec<_> = nets.iter().take(3).map(|&net| quote(&flat.net_name(net))).collect();
        if !nets.is_empty() {
            warnings.push(flat.warning(format!("{what}: {} of them, such as {}", nets.len(), names.join(", "))));
        }
    }
    logic
}

/// How many gates read each pin of a cell.
fn uses_of_pins(cell: &CellModel) -> Vec<u32> {
    let mut uses = vec![0; cell.pins.len()];
    let mut count = |function: Option<&CellFunction>, times: u32| {
        let Some(function) = function else { return };
        function.each_variable(&mut |variable| {
            if let CellVariable::Pin(pin) = variable {
                uses[pin as usize] += times;
            }
        });
    };
    for pin in &cell.pins {
        count(pin.function.as_ref(), 1);
        count(pin.enable.as_ref(), 2);
        for (_, when) in &pin.pulls {
            count(when.as_ref(), 2);
        }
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
    fn drive(&mut self, driver: NetDriver, strength: DriveStrength) {
        match &mut self.logic.nodes[driver.net as usize] {
            _ if driver.net <= UNCONNECTED => {}
            alone if *alone == NO_NODE && driver.enable == ONE && strength == DriveStrength::STRONG => {
                *alone = driver.level
            }
            _ => self.shared.add(&mut self.logic.graph, driver, strength),
        }
    }

    fn assign(&mut self, assign: &FlatAssign) {
        let mut enable = IS_DRIVEN + assign.source;
        if let Some(when) = assign.when {
            enable = self.logic.graph.add(Op::And, &[enable, NET + when]);
        }
        let driver =
            NetDriver { net: assign.target, level: NET + assign.source, enable, is_steady: assign.when.is_none() };
        if assign.source != UNCONNECTED {
            self.drive(driver, assign.strength);
        }
    }

    fn gate(&mut self, op: Op, inputs: &[GateInput]) -> GraphNode {
        let nodes: SmallVec<[GraphNode; 8]> = inputs.iter().map(|input| input.node).collect();
        let node = self.logic.graph.add(op, &nodes);
        for (input, pin) in inputs.iter().enumerate().filter_map(|(input, operand)| Some((input as u16, operand.pin?)))
        {
            self.logic.places.push(PinPlace { instance: self.instance, pin, node, input: Some(input) });
        }
        node
    }

    fn operand(&mut self, cell: &CellModel, function: &CellFunction) -> GateInput {
        match *function {
            CellFunction::Gate(op, ref inputs) => {
                let inputs: SmallVec<[GateInput; 8]> = inputs.iter().map(|input| self.operand(cell, input)).collect();
                self.gate(op, &inputs).into()
            }
            CellFunction::Variable(CellVariable::Pin(pin)) => self.pins[pin as usize],
            CellFunction::Variable(CellVariable::State(element)) => {
                self.logic.registers[self.first_register + element as usize].output.into()
            }
            CellFunction::Variable(CellVariable::InverseState(element)) => {
                let RegisterNodes { output, reset_and_set, .. } =
                    self.logic.registers[self.first_register + element as usize];
                let graph = &mut self.logic.graph;
                match (cell.storage[element as usize].conflict, reset_and_set) {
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

    fn cell(&mut self, cell: &CellModel, uses: &[u32], nets: &[FlatNet], strength: Option<DriveStrength>) {
        self.pins.clear();
        for (pin, (&net, &uses)) in nets.iter().zip(uses).enumerate() {
            let direct = GateInput { node: NET + net, pin: Some(pin as u32) };
            let operand = if uses > 1 { self.gate(Op::Buf, &[direct]).into() } else { direct };
            self.pins.push(operand);
        }
        self.first_register = self.logic.registers.len();
        for (element, storage) in cell.storage.iter().enumerate() {
            let present = self.logic.graph.add(Op::Register, &[]);
            let is_plain = !storage.is_latch && storage.not_clear.is_none() && storage.not_preset.is_none();
            let output = if is_plain { present } else { self.logic.graph.add(Op::Unknown, &[]) };
            // The functions of one element may read another's output, so the rest is filled in once all have one.
            self.logic.registers.push(RegisterNodes {
                element: element as u32,
                present,
                next: NO_NODE,
                hold_mux: NO_NODE,
                latch_mux: None,
                output,
                before_output: 0..0,
                reset_and_set: [None; 2],
            });
        }
        for (element, storage) in cell.storage.iter().enumerate() {
            self.storage(cell, storage, self.first_register + element);
        }
        for (index, (pin, &net)) in cell.pins.iter().zip(nets).enumerate().filter(|(_, (_, net))| **net > UNCONNECTED) {
            for (high, when) in &pin.pulls {
                let enable = when.as_ref().map_or(ONE, |when| self.operand(cell, when).node);
                self.drive(
                    NetDriver::new(net, GraphNode::from(*high), Some(enable)),
                    strength.unwrap_or(DriveStrength::PULL),
                );
            }
            let node = match &pin.function {
                Some(function @ CellFunction::Variable(CellVariable::Pin(_) | CellVariable::State(_))) => {
                    let input = self.operand(cell, function);
                    self.gate(Op::Buf, &[input])
                }
                Some(function) => self.operand(cell, function).node,
                None if pin.direction == PinDirection::Output && pin.pulls.is_empty() => self.gate(Op::Unknown, &[]),
                None => continue,
            };
            self.logic.places.push(PinPlace { instance: self.instance, pin: index as u32, node, input: None });
            let enable = pin.enable.as_ref().map(|enable| self.operand(cell, enable).node);
            self.drive(NetDriver::new(net, node, enable), strength.unwrap_or(DriveStrength::STRONG));
        }
    }

    fn storage(&mut self, cell: &CellModel, storage: &StorageElement, row: usize) {
        let RegisterNodes { present, output, .. } = self.logic.registers[row];
        let clock = self.operand(cell, &storage.clock).node;
        let data = self.operand(cell, &storage.data);
        let reset_and_set = [&storage.not_clear, &storage.not_preset]
            .map(|reset_or_set| reset_or_set.as_ref().map(|reset_or_set| self.operand(cell, reset_or_set).node));
        let hold_mux = self.gate(Op::Mux, &[clock.into(), present.into(), data]);
        let graph = &mut self.logic.graph;
        let next = with_reset_and_set(graph, hold_mux, reset_and_set, storage.conflict[0]);
        let first = graph.len();
        let mut latch_mux = storage.is_latch.then(|| graph.add(Op::Mux, &[clock, present, data.node]));
        if output != present {
            let last = with_reset_and_set(graph, latch_mux.unwrap_or(present), reset_and_set, storage.conflict[0]);
            graph.move_last_to(output);
            latch_mux = latch_mux.map(|mux| if mux == last { output } else { mux });
        }
        let register = &mut self.logic.registers[row];
        register.next = next;
        register.hold_mux = hold_mux;
        register.latch_mux = latch_mux;
        register.reset_and_set = reset_and_set;
        register.before_output = first..graph.len();
    }
}

/// A stored value under an active-low reset and set; `conflict` is what both together give.
fn with_reset_and_set(
    graph: &mut LogicGraph,
    value: GraphNode,
    reset_and_set: [Option<GraphNode>; 2],
    conflict: Option<bool>,
) -> GraphNode {
    match reset_and_set {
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
