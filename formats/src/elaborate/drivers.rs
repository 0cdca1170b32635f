//! Resolves the nets that have several drivers, or one that may let go. The strongest that are on decide, and must agree.

use faultline_core::Op;
use rustc_hash::FxHashMap;

use super::flat::FlatNet;
use super::graph::{GraphNode, LogicGraph, NO_NODE, ONE, UNKNOWN, ZERO};
use crate::verilog::{DriveStrength, Strength};

#[derive(Clone, Copy)]
pub(super) struct NetDriver {
    pub(super) net: FlatNet,
    pub(super) level: GraphNode,
    pub(super) enable: GraphNode,
    /// Whether it is meant to be on all the time, so that a second such driver is worth a warning.
    pub(super) is_steady: bool,
}

impl NetDriver {
    /// Without an enable it is always on.
    pub(super) fn new(net: FlatNet, level: GraphNode, enable: Option<GraphNode>) -> Self {
        Self { net, level, enable: enable.unwrap_or(ONE), is_steady: enable.is_none() }
    }
}

#[derive(Default)]
pub(super) struct SharedNets {
    drivers: Vec<(NetDriver, Strength)>,
}

#[derive(Default)]
pub(super) struct ResolvedNets {
    /// By net: the node that is 1 while something drives it.
    pub(super) is_driven: FxHashMap<FlatNet, GraphNode>,
    /// The nets with several steady drivers of one strength.
    pub(super) contended: Vec<FlatNet>,
}

impl SharedNets {
    /// A driver whose levels differ in strength is two, each of which is on for one level.
    pub(super) fn add(&mut self, graph: &mut LogicGraph, driver: NetDriver, strength: DriveStrength) {
        if strength.low == strength.high {
            self.drivers.push((driver, strength.low));
            return;
        }
        let is_low = graph.add(Op::Not, &[driver.level]);
        for (level, has_level, strength) in [(ZERO, is_low, strength.low), (ONE, driver.level, strength.high)] {
            let enable = graph.add(Op::And, &[driver.enable, has_level]);
            self.drivers.push((NetDriver::new(driver.net, level, Some(enable)), strength));
        }
    }

    /// `nodes` are by net. They come with a net's one plain driver, if it has one, and leave with its value.
    pub(super) fn resolve(mut self, graph: &mut LogicGraph, nodes: &mut [GraphNode]) -> ResolvedNets {
        let mut plain = Vec::new();
        for (NetDriver { net, .. }, _) in &self.drivers {
            let level = std::mem::replace(&mut nodes[*net as usize], NO_NODE);
            if level != NO_NODE {
                plain.push((NetDriver::new(*net, level, None), Strength::Strong));
            }
        }
        plain.append(&mut self.drivers);
        let mut all = plain;
        all.retain(|&(_, strength)| strength != Strength::Off);
        all.sort_by_key(|&(driver, strength)| (driver.net, strength));

        let mut resolved = ResolvedNets::default();
        for on_net in all.chunk_by(|one, other| one.0.net == other.0.net) {
            let net = on_net[0].0.net;
            if let [(NetDriver { level, enable: ONE, .. }, _)] = *on_net {
                nodes[net as usize] = level;
                continue;
            }
            let mut value = UNKNOWN;
            let mut is_driven = ZERO;
            for equals in on_net.chunk_by(|one, other| one.1 == other.1) {
                if equals.iter().filter(|(driver, _)| driver.is_steady).count() > 1 {
                    resolved.contended.push(net);
                }
                // Each driver is laid over those before it. Where it meets one as strong, they must agree.
                let mut equal_is_on = None;
                for &(NetDriver { mut level, enable, .. }, _) in equals {
                    if let Some(is_on) = equal_is_on {
                        let agreed = graph.add(Op::Mux, &[UNKNOWN, value, level]);
                        level = graph.add(Op::Mux, &[is_on, level, agreed]);
                    }
                    value = graph.add(Op::Mux, &[enable, value, level]);
                    equal_is_on = Some(equal_is_on.map_or(enable, |is_on| graph.add_clock(Op::Or, &[is_on, enable])));
                    is_driven = graph.add_clock(Op::Or, &[is_driven, enable]);
                }
            }
            nodes[net as usize] = value;
            resolved.is_driven.insert(net, is_driven);
        }
        resolved.contended.dedup();
        resolved
    }
}
