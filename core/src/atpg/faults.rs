//! The faults of a netlist, in classes of structurally equivalent ones.

use crate::fault::{Family, Fault, Kind};
use crate::ids::{NodeId, SiteId};
use crate::netlist::{Form, Netlist, Place};

pub(crate) struct FaultList {
    /// One fault of each class. Those of a fanout-free region lie together.
    pub(crate) classes: Vec<Fault>,
    /// Every fault with its class, in the order of the sites.
    pub(crate) members: Vec<(Fault, u32)>,
}

impl FaultList {
    /// The stuck-at faults, or else the transition faults.
    pub(crate) fn new(netlist: &Netlist, family: Family) -> FaultList {
        // Each fault moves towards the outputs for as long as it stays the same fault.
        type End = (Place, bool);
        let mut ends: Vec<[End; 2]> = vec![[(Place::stem(NodeId::new(0)), false); 2]; netlist.node_count()];
        let end = |ends: &[[End; 2]], place: Place, level: bool| {
            let (gate, at_stem) = (netlist.gates[place.node.index()], ends[place.node.index()]);
            let decides = matches!(gate.form, Form::Pair | Form::Wide) && level == gate.controlling_level();
            match place.pin() {
                None => at_stem[usize::from(level)],
                Some(_) if netlist.fanin(place.node).len() == 1 || decides && family == Family::Stuck => {
                    at_stem[usize::from(level ^ gate.invert_in ^ gate.invert_out)]
                }
                Some(_) => (place, level),
            }
        };
        let mut stems: Vec<NodeId> = (0..netlist.node_count()).map(NodeId::new).collect();
        for node in (0..netlist.node_count()).rev().map(NodeId::new) {
            let pin = only_reader(netlist, node);
            ends[node.index()] =
                [false, true].map(|level| pin.map_or((Place::stem(node), level), |pin| end(&ends, pin, level)));
            stems[node.index()] = pin.map_or(node, |pin| stems[pin.node.index()]);
        }

        let kind = if family == Family::Stuck { Kind::stuck_at } else { Kind::lingering_at };
        let (mut members, mut keyed) = (Vec::new(), Vec::new());
        for site in (0..netlist.sites().len()).map(SiteId::new) {
            for level in [false, true] {
                let place = netlist.place(site);
                keyed.push((stems[place.node.index()], end(&ends, place, level), members.len() as u32));
                members.push((Fault::new(site, kind(level)), 0));
            }
        }
        keyed.sort_unstable();
        let mut classes = Vec::new();
        for class in keyed.chunk_by(|a, b| a.1 == b.1) {
            class.iter().for_each(|member| members[member.2 as usize].1 = classes.len() as u32);
            let faults = class.iter().map(|member| members[member.2 as usize].0);
            classes.extend(faults.max_by_key(|fault| netlist.place(fault.site)));
        }
        FaultList { classes, members }
    }
}

/// The pin that reads a node, if there is just one.
#[inline(always)]
pub(super) fn only_reader(netlist: &Netlist, node: NodeId) -> Option<Place> {
    let &[reader] = netlist.fanout(node) else { return None };
    netlist.fanin(reader).iter().position(|&input| input == node).map(|pin| Place::branch(reader, pin))
}

/// The level that a stuck-at or transition fault holds its site at.
#[inline(always)]
pub(super) fn level(fault: Fault) -> bool {
    fault.kind.level() == Some(true)
}
