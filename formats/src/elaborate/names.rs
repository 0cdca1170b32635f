//! Hands the finished graph to core, with the user's names for its ports, nets, instances and pins.

use faultline_core::{
    InstanceId, NetId, Netlist, NetlistBuilder, NodeId, Op, Place, RegisterClock, RegisterId, Site, SiteId,
};
use rustc_hash::FxHashMap;

use super::circuit::{RegisterControl, TopPort, VerilogCircuit};
use super::clocks::{ClockLogic, ControlNode};
use super::emit::{EmittedLogic, PinPlace};
use super::flat::{FlatDesign, FlatNet, FlatPort, UNCONNECTED};
use super::graph::{GraphNode, NO_NODE, UNKNOWN};
use crate::cell::{CellFunction, CellVariable};
use crate::error::InputError;

struct NetlistNamer<'a> {
    flat: &'a FlatDesign<'a>,
    logic: &'a EmittedLogic,
    /// By node of the graph: whether the netlist has it.
    live: &'a [bool],
    builder: NetlistBuilder,
    /// By node of the graph.
    ids: Vec<NodeId>,
    /// By net: its id if it has a name, the site at its driver, and whether it is a port's.
    nets: Vec<Option<NetId>>,
    drivers: Vec<Option<SiteId>>,
    is_port: Vec<bool>,
    name: String,
    /// They wait here until the logic has all its sites.
    clock_pins: Vec<ClockPin>,
}

struct ClockPin {
    name: String,
    site: Site,
    net: FlatNet,
}

pub(super) fn build(
    flat: &FlatDesign,
    logic: &EmittedLogic,
    clocking: ClockLogic,
    live: &[bool],
) -> Result<(Netlist, VerilogCircuit), InputError> {
    let mut builder = NetlistBuilder::default();
    let ids: Vec<NodeId> = live.iter().map(|&live| if live { builder.node() } else { NodeId::new(0) }).collect();
    let mut inputs = Vec::new();
    for node in (0..logic.graph.len()).filter(|&node| live[node as usize]) {
        if !matches!(logic.graph.op(node), Op::Input | Op::Register) {
            inputs.clear();
            inputs.extend(logic.graph.fanin(node).iter().map(|&input| ids[input as usize]));
            builder.define(ids[node as usize], logic.graph.op(node), &inputs);
        }
    }
    let count = flat.roots.len();
    let nets = vec![None; count];
    let drivers = vec![None; count];
    let is_port = vec![false; count];
    let mut namer = NetlistNamer {
        flat,
        logic,
        live,
        builder,
        ids,
        nets,
        drivers,
        is_port,
        name: String::new(),
        clock_pins: Vec::new(),
    };
    namer.name_nets();
    let ports = namer.add_ports(&clocking);
    namer.add_instances();
    namer.add_net_sites();
    namer.add_clock_network(&clocking);
    let (netlist, renumbering) = namer.builder.finish().map_err(|error| flat.warning(error.to_string()))?;
    let control = |&ControlNode { node, active, is_edge }: &ControlNode| RegisterControl {
        node: renumbering.of(namer.ids[node as usize]),
        active,
        is_edge,
    };
    let circuit = VerilogCircuit {
        top: flat.scopes[0].module.name.into(),
        ports,
        controls: clocking.controls.iter().map(control).collect(),
        elements: clocking.elements,
        black_boxes: flat.black_boxes,
        has_cut_loops: false,
        has_unknown_nets: false,
    };
    Ok((netlist, circuit))
}

impl NetlistNamer<'_> {
    fn name_nets(&mut self) {
        for (net, name) in ["1'b0", "1'b1", "1'bx"].into_iter().enumerate() {
            self.nets[net] = Some(self.builder.net(name));
        }
        for wire in self.flat.wires.iter().filter(|wire| !wire.name.is_empty()) {
            for net in wire.nets() {
                let root = self.flat.roots[net as usize] as usize;
                if self.nets[root].is_none() && self.logic.nodes[root] != NO_NODE {
                    self.flat.write_net_name(wire, net, &mut self.name);
                    self.nets[root] = Some(self.builder.net(&self.name));
                }
            }
        }
    }

    /// Adds a site under `self.name`, on the output of a node that drives a net alone or with others.
    fn add_driver(&mut self, node: GraphNode, net: FlatNet, instance: Option<InstanceId>) -> Option<SiteId> {
        let net_id = self.nets[net as usize]?;
        let id = self.ids[node as usize];
        let is_only_driver = self.logic.nodes[net as usize] == node;
        let site = if is_only_driver {
            Site::driver(id, net_id, instance)
        } else {
            Site::reader(Place::stem(id), net_id, instance)
        };
        let site = self.add_site(node, net, site)?;
        if is_only_driver {
            self.drivers[net as usize] = Some(site);
        }
        Some(site)
    }

    /// Adds a site under `self.name`. One on the clock network is put off, and has no id yet.
    fn add_site(&mut self, node: GraphNode, net: FlatNet, site: Site) -> Option<SiteId> {
        if !self.logic.graph.is_clock(node) {
            return Some(self.builder.site(&self.name, site));
        }
        if node > UNKNOWN && self.live[node as usize] {
            self.clock_pins.push(ClockPin { name: self.name.clone(), site, net });
        }
        None
    }

    fn add_ports(&mut self, clocking: &ClockLogic) -> Vec<TopPort> {
        let mut ports = Vec::new();
        for (row, &FlatPort { ref name, direction, net, rail_level }) in self.flat.ports.iter().enumerate() {
            self.is_port[net as usize] = true;
            self.name.clone_from(name);
            let mut port = TopPort {
                name: name.clone(),
                direction,
                level: None,
                after: None,
                driven: None,
                output: None,
                is_control: false,
                rail_level,
            };
            if let Some(inputs) = self.logic.inputs[row] {
                port.level = Some(self.builder.define_input(self.ids[inputs.level as usize], name));
                port.is_control = clocking.control_inputs.contains(&inputs.level);
                let node = if inputs.driven.is_some() { self.logic.nodes[net as usize] } else { inputs.level };
                self.add_driver(node, net, None);
            }
            if let Some(node) = self.logic.outputs[row] {
                let (output, pad) = self.builder.output(name, self.ids[node as usize]);
                port.output = Some(output);
                if let Some(net) = self.nets[net as usize].filter(|_| port.level.is_none()) {
                    self.builder.site(name, Site::reader(Place::branch(pad, 0), net, None));
                }
            }
            ports.push(port);
        }
        // These come last, so that a combinational design's inputs are just its ports.
        for (port, inputs) in
            ports.iter_mut().zip(&self.logic.inputs).filter_map(|(port, inputs)| Some((port, (*inputs)?)))
        {
            let mut define = |node: GraphNode, role| {
                self.builder.define_input(self.ids[node as usize], &format!("{} ({role})", port.name))
            };
            port.after = clocking.after.get(&inputs.level).map(|&node| define(node, "after the step"));
            port.driven = inputs.driven.map(|node| define(node, "driven"));
        }
        ports
    }

    fn add_instances(&mut self) {
        let flat = self.flat;
        let logic = self.logic;
        let mut places = &logic.places[..];
        let mut registers = &logic.registers[..];
        let mut path = String::new();
        for (row, instance) in flat.instances.iter().enumerate() {
            let cell = &flat.cells[instance.cell as usize];
            let nets = flat.pins_of(instance);
            flat.write_name(instance.scope, instance.name, instance.index, &mut path);
            if instance.name.is_empty() {
                path = flat.net_name(nets[0]);
            }
            let own_places =
                places.split_off(..places.iter().take_while(|place| place.instance as usize == row).count());
            let first_register = logic.registers.len() - registers.len();
            let id = self.builder.instance(&path, &cell.name, flat.scopes[instance.scope as usize].module.name);
            for register in registers.split_off(..cell.storage.len()).unwrap_or_default() {
                let name = if cell.storage.len() > 1 { &format!("{path}#{}", register.element) } else { &path };
                self.builder.define_register(
                    self.ids[register.present as usize],
                    name,
                    self.ids[register.next as usize],
                );
            }
            // A gate between two operators of an assign has nothing to go by.
            if instance.name.is_empty() && self.nets[nets[0] as usize].is_none() {
                continue;
            }
            let own_places = own_places.unwrap_or_default();
            let first_output = own_places.iter().find(|place| place.input.is_none()).map(|place| place.pin);
            for place in own_places.iter().rev() {
                // Most flip-flops have no node for their clock pin, so those that invert it get no site there either.
                let is_flip_flop = cell.storage.iter().any(|element| !element.is_latch);
                if is_flip_flop && place.input.is_some() && logic.graph.is_clock(place.node) {
                    continue;
                }
                let pin = &cell.pins[place.pin as usize];
                self.name.clear();
                self.name.extend([&path, "/", &pin.name]);
                let Some(site) = self.add_pin(place, nets[place.pin as usize], id, cell.is_primitive) else { continue };
                // The first output that shows a flip-flop stands for it in a chain defect.
                if let Some(CellFunction::Variable(
                    CellVariable::State(element) | CellVariable::InverseState(element),
                )) = pin.function
                {
                    self.builder.register_site(RegisterId::new(first_register + element as usize), site);
                    if cell.storage.len() == 1 && first_output == Some(place.pin) {
                        self.builder.alias(&path, site);
                    }
                }
            }
        }
    }

    fn add_pin(&mut self, place: &PinPlace, net: FlatNet, instance: InstanceId, is_primitive: bool) -> Option<SiteId> {
        match place.input {
            Some(input) if net != UNCONNECTED => {
                let branch = Place::branch(self.ids[place.node as usize], input.into());
                self.add_site(place.node, net, Site::reader(branch, self.nets[net as usize]?, Some(instance)))
            }
            Some(_) => None,
            None if is_primitive && !self.is_port[net as usize] && self.logic.nodes[net as usize] == place.node => {
                let pin_name = std::mem::replace(&mut self.name, self.flat.net_name(net));
                let site = self.add_driver(place.node, net, Some(instance))?;
                self.builder.alias(&pin_name, site);
                Some(site)
            }
            None => self.add_driver(place.node, net, Some(instance)),
        }
    }

    /// Every name of a net stands for the site at its driver. A bus or a tied net gets a site of its own.
    fn add_net_sites(&mut self) {
        for wire in self.flat.wires.iter().filter(|wire| !wire.name.is_empty()) {
            for net in wire.nets() {
                let root = self.flat.roots[net as usize];
                let node = self.logic.nodes[root as usize];
                if node == NO_NODE || self.logic.graph.is_clock(node) {
                    continue;
                }
                self.flat.write_net_name(wire, net, &mut self.name);
                match self.drivers[root as usize] {
                    Some(site) => self.builder.alias(&self.name, site),
                    None if self.is_port[root as usize] => {}
                    None => {
                        self.add_driver(node, root, None);
                    }
                }
            }
        }
    }

    /// Says how each register is clocked, and adds the pins of the clock network with the names of their nets.
    fn add_clock_network(&mut self, clocking: &ClockLogic) {
        for (register, &clock) in self.logic.registers.iter().zip(&clocking.wired_clocks) {
            self.builder.register_clock(RegisterClock {
                clock: self.ids[clock as usize],
                hold_mux: self.ids[register.hold_mux as usize],
                latch_mux: register.latch_mux.map(|mux| self.ids[mux as usize]),
            });
        }
        let mut drivers = FxHashMap::default();
        for pin in std::mem::take(&mut self.clock_pins) {
            let site = self.builder.clock_pin(&pin.name, pin.site);
            if pin.site.drives_net {
                drivers.insert(pin.net, site);
            }
        }
        for wire in self.flat.wires.iter().filter(|wire| !wire.name.is_empty() && !drivers.is_empty()) {
            for net in wire.nets() {
                if let Some(&site) = drivers.get(&self.flat.roots[net as usize]) {
                    self.flat.write_net_name(wire, net, &mut self.name);
                    self.builder.alias(&self.name, site);
                }
            }
        }
    }
}
