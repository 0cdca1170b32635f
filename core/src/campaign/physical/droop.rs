//! A supply droop: a few neighbouring gates hang on one resistive contact to a rail.
//!
//! Each gate that drives the rail's level draws current through the contact. When that passes a gate's margin, its
//! output is read as the other level. So several nets go wrong together, and `auto` has no mechanism for that.

use rand::Rng;
use rand::seq::IndexedRandom;

use super::defect::PhysicalDefect;
use super::kind::PhysicalKind;
use super::placer::Placer;
use super::rule::{ChipFrame, Rule};
use crate::ids::{NodeId, SiteId};
use crate::netlist::Place;
use crate::sim::Flip;
use crate::stimulus::spot;

const FEWEST_GATES: usize = 3;
const MOST_GATES: usize = 5;
const STEPS_TO_FIND_GATES: usize = 40;

#[derive(Debug)]
pub(super) struct Droop {
    pub(super) rail: bool,
    pub(super) gates: Vec<StarvedGate>,
}

/// Currents are shares of what all the gates draw together.
#[derive(Debug)]
pub(super) struct StarvedGate {
    pub(super) node: NodeId,
    pub(super) current: f64,
    pub(super) margin: f64,
}

pub(super) fn draw(placer: &mut Placer, net: SiteId) -> Option<PhysicalDefect> {
    let outputs = gates_near(placer, net);
    if outputs.len() < FEWEST_GATES {
        return None;
    }
    let starved = |&output: &SiteId| StarvedGate {
        node: placer.netlist.place(output).node(),
        current: placer.random.random_range(0.5..1.5),
        margin: placer.random.random_range(0.45..0.95),
    };
    let mut gates: Vec<StarvedGate> = outputs.iter().map(starved).collect();
    let total: f64 = gates.iter().map(|gate| gate.current).sum();
    gates.iter_mut().for_each(|gate| gate.current /= total);
    let pins = outputs.iter().flat_map(|&output| placer.netlist.fellow_pins(output));
    let places = outputs.iter().chain(pins.filter(|pin| !outputs.contains(pin))).copied().collect();
    Some(PhysicalDefect::new(PhysicalKind::Droop, places, Droop { rail: placer.random.random(), gates }))
}

/// The outputs of the gates on a short walk along the wires, since a placer keeps connected gates together.
fn gates_near(placer: &mut Placer, net: SiteId) -> Vec<SiteId> {
    let netlist = placer.netlist;
    let wanted = placer.random.random_range(FEWEST_GATES..=MOST_GATES);
    let mut visited = vec![netlist.place(net).node()];
    let mut outputs = Vec::new();
    for _ in 0..STEPS_TO_FIND_GATES {
        let from = visited[placer.random.random_range(0..visited.len())];
        let side = if placer.random.random() { netlist.fanin(from) } else { netlist.fanout(from) };
        let Some(&node) = side.choose(placer.random).filter(|node| !visited.contains(node)) else { continue };
        visited.push(node);
    }
    for &site in visited.iter().flat_map(|&node| netlist.sites_at(node)) {
        let details = netlist.sites()[site.index()];
        if details.drives_net && details.instance.is_some() && placer.spares_the_shift(site) && outputs.len() < wanted {
            outputs.push(site);
        }
    }
    outputs
}

impl Rule for Droop {
    fn flips(&self, frame: ChipFrame) -> Vec<Flip> {
        // The good chip's values give the load, since the rail sinks while the gates strive for them.
        let draws =
            |gate: &StarvedGate| frame.block().good(spot(frame.netlist(), frame.number, gate.node)).at(self.rail);
        let drawing: Vec<_> = self.gates.iter().map(draws).collect();
        let load = |lane: usize| -> f64 {
            self.gates.iter().zip(&drawing).filter(|(_, lanes)| lanes.get(lane)).map(|(gate, _)| gate.current).sum()
        };
        let read = |gate: &StarvedGate| frame.by_pattern(|lane| (load(lane) > gate.margin).then_some(!self.rail));
        self.gates.iter().map(|gate| frame.force(Place::stem(gate.node), read(gate))).collect()
    }
}
