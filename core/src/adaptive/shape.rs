//! Equivalence that the structure alone proves, for every pattern of any length. Most equivalence is of this kind.
//!
//! A fault moves forward over a wire with one reader, through a buffer or an inverter, and through a gate that it
//! holds at the controlling level, unless another defect is in the way. Dies whose faults end up alike are twins.

use crate::fault::{Family, Fault, Kind};
use crate::ids::{NodeId, SiteId};
use crate::netlist::{Netlist, Op, Place, Terminal};

/// Each fault's place and kind once it has moved as far as it can, and a bridge's second net.
pub(super) type Shape = Vec<(Place, Kind, Option<SiteId>)>;

pub(super) fn shape_of(netlist: &Netlist, faults: &[Fault]) -> Shape {
    let mut shape: Shape = faults.iter().map(|fault| (netlist.place(fault.site), fault.kind, fault.other)).collect();
    for index in 0..shape.len() {
        while let Some((place, kind)) = advance(netlist, shape[index].0, shape[index].1) {
            let is_on_way = |at: Place| at == place || at == shape[index].0;
            let mut others = shape.iter().enumerate().filter(|other| other.0 != index);
            if others.any(|(_, &(at, _, far))| is_on_way(at) || far.is_some_and(|far| is_on_way(netlist.place(far)))) {
                break;
            }
            shape[index] = (place, kind, None);
        }
    }
    // Stable, because faults at one place act in turn.
    shape.sort_by_key(|fault| fault.0);
    shape
}

fn advance(netlist: &Netlist, place: Place, kind: Kind) -> Option<(Place, Kind)> {
    let node = place.node();
    if matches!(kind.family(), Family::Bridge | Family::Chain) {
        return None;
    }
    if place.pin().is_none() {
        let reader = only_reader(netlist, node)?;
        return Some((Place::branch(reader, netlist.fanin(reader).iter().position(|&input| input == node)?), kind));
    }
    let inverts = match (netlist.op(node), kind) {
        (Op::Buf, _) | (Op::And, Kind::StuckAt0) | (Op::Or, Kind::StuckAt1) => false,
        (Op::Not, _) | (Op::Nand, Kind::StuckAt0) | (Op::Nor, Kind::StuckAt1) => true,
        _ => return None,
    };
    let kind = match (kind.family(), kind.level()) {
        (Family::Stuck, Some(level)) => Kind::stuck_at(level != inverts),
        (_, Some(level)) => Kind::lingering_at(level != inverts),
        (_, None) => kind,
    };
    Some((Place::stem(node), kind))
}

fn only_reader(netlist: &Netlist, node: NodeId) -> Option<NodeId> {
    let is_seen = matches!(netlist.terminals[node.index()], Terminal::Output(_) | Terminal::Next(_));
    if let (&[reader], false) = (netlist.fanout(node), is_seen) { Some(reader) } else { None }
}

/// The node at which a fault's fanout-free region ends.
pub(super) fn stem_of(netlist: &Netlist, fault: Fault) -> NodeId {
    let mut node = netlist.place(fault.site).node();
    while let Some(reader) = only_reader(netlist, node) {
        node = reader;
    }
    node
}
