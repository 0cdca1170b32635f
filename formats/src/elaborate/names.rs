//! Hands the finished graph to core, with the user's names for its ports, nets, instances and pins.

use faultline_core::{InstanceId, NetId, Netlist, NetlistBuilder, NodeId, Op, Place, RegisterId, Site, SiteId};

use super::clocks::Clocking;
use super::emit::{Logic, NO_NODE, PinPlace};
use super::flatten::{Flat, Net, UNCONNECTED};
use super::graph::{Node, UNKNOWN};
use super::{Circuit, Control, Port};
use crate::cell::Variable;
use crate::error::InputError;

struct Namer<'a> {
    flat: &'a Flat<'a>,
    logic: &'a Logic,
    builder: NetlistBuilder,
    /// By node of the graph.
    ids: Vec<NodeId>,
    /// By net: its id if it has a name, the site at its driver, and whether it is a port's.
    nets: Vec<Option<NetId>>,
    drivers: Vec<Option<SiteId>>,
    is_port: Vec<bool>,
    name: String,
}

pub(super) fn build(
    flat: &Flat,
    logic: &Logic,
    clocking: Clocking,
    live: &[bool],
) -> Result<(Netlist, Circuit), InputError> {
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
    let (nets, drivers, is_port) = (vec![None; count], vec![None; count], vec![false; count]);
    let mut namer = Namer { flat, logic, builder, ids, nets, drivers, is_port, name: String::new() };
    namer.name_nets();
    let ports = namer.add_ports(&clocking);
    namer.add_instances();
    namer.add_net_sites();
    let (netlist, renumbering) = namer.builder.finish().map_err(|error| flat.warning(error.to_string()))?;
    let control = |&(node, active, is_edge): &(Node, bool, bool)| Control {
        node: renumbering.of(namer.ids[node as usize]),
        active,
        is_edge,
    };
    let circuit = Circuit {
        top: flat.scopes[0].1.name.into(),
        ports,
        controls: clocking.controls.iter().map(control).collect(),
        elements: clocking.elements,
        black_boxes: flat.black_boxes,
        has_cut_loops: false,
    };
    Ok((netlist, circuit))
}

impl Namer<'_> {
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
    fn add_driver(&mut self, node: Node, net: Net, instance: Option<InstanceId>) -> Option<SiteId> {
        let net_id = self.nets[net as usize].filter(|_| !self.logic.graph.is_clock(node))?;
        let id = self.ids[node as usize];
        if self.logic.nodes[net as usize] != node {
            return Some(self.builder.site(&self.name, Site::reader(Place::stem(id), net_id, instance)));
        }
        let site = self.builder.site(&self.name, Site::driver(id, net_id, instance));
        self.drivers[net as usize] = Some(site);
        Some(site)
    }

    fn add_ports(&mut self, clocking: &Clocking) -> Vec<Port> {
        let mut ports = Vec::new();
        for (row, &(ref name, direction, net)) in self.flat.ports.iter().enumerate() {
            self.is_port[net as usize] = true;
            self.name.clone_from(name);
            let (level, after, driven, output, is_control) = Default::default();
            let mut port = Port { name: name.clone(), direction, level, after, driven, output, is_control };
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
            let mut define = |node: Node, role| {
                self.builder.define_input(self.ids[node as usize], &format!("{} ({role})", port.name))
            };
            port.after = clocking.after.get(&inputs.level).map(|&node| define(node, "after the step"));
            port.driven = inputs.driven.map(|node| define(node, "driven"));
        }
        ports
    }

    fn add_instances(&mut self) {
        let (flat, logic) = (self.flat, self.logic);
        let (mut places, mut registers) = (&logic.places[..], &logic.registers[..]);
        let mut path = String::new();
        for (row, instance) in flat.instances.iter().enumerate() {
            let (cell, nets) = (&flat.cells[instance.cell as usize], flat.pins_of(instance));
            flat.write_name(instance.scope, instance.name, instance.index, &mut path);
            if instance.name.is_empty() {
                path = flat.net_name(nets[0]);
            }
            let own_places =
                places.split_off(..places.iter().take_while(|place| place.instance as usize == row).count());
            let first_register = logic.registers.len() - registers.len();
            let id = self.builder.instance(&path, &cell.name, flat.scopes[instance.scope as usize].1.name);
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
            for place in own_places.unwrap_or_default().iter().rev() {
                let pin = &cell.pins[place.pin as usize];
                self.name.clear();
                self.name.extend([&path, "/", &pin.name]);
                let Some(site) = self.add_pin(place, nets[place.pin as usize], id, cell.is_primitive) else { continue };
                // The first output that shows a flip-flop stands for it in a chain defect.
                if let Some(crate::cell::Function::Variable(
                    Variable::State(element) | Variable::InverseState(element),
                )) = pin.function
                {
                    self.builder.register_site(RegisterId::new(first_register + element as usize), site);
                    if cell.storage.len() == 1
                        && own_places
                            .unwrap_or_default()
                            .iter()
                            .find(|other| other.input.is_none())
                            .is_some_and(|first| first.pin == place.pin)
                    {
                        self.builder.alias(&path, site);
                    }
                }
            }
        }
    }

    fn add_pin(&mut self, place: &PinPlace, net: Net, instance: InstanceId, is_primitive: bool) -> Option<SiteId> {
        match place.input {
            Some(input) if net != UNCONNECTED && !self.logic.graph.is_clock(place.node) => {
                let branch = Place::branch(self.ids[place.node as usize], input.into());
                Some(self.builder.site(&self.name, Site::reader(branch, self.nets[net as usize]?, Some(instance))))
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
                if node == NO_NODE || node <= UNKNOWN {
                    continue;
                }
                self.flat.write_net_name(wire, net, &mut self.name);
                match self.drivers[root as usize] {
                    Some(site) => self.builder.alias(&self.name, site),
                    None if self.is_port[root as usize] => {}
                    None => drop(self.add_driver(node, root, None)),
                }
            }
        }
    }
}
