//! Which bridges feed a net back into its own cone. The simulator and the encoder take no such set.

use super::slots::Slots;
use crate::fault::Fault;
use crate::ids::NodeId;
use crate::netlist::Netlist;

/// A bridge that closes a loop, alone or with the others, if there is one.
pub(crate) fn looping_bridge(netlist: &Netlist, faults: impl IntoIterator<Item = Fault>) -> Option<Fault> {
    let node = |site| netlist.place(site).node;
    let mut bridges: Vec<(Fault, [NodeId; 2])> =
        faults.into_iter().filter_map(|fault| Some((fault, [node(fault.site), node(fault.other?)]))).collect();
    if let Some(&(fault, _)) = bridges.iter().find(|&&(_, [a, b])| a == b || feeds(netlist, a.min(b), a.max(b))) {
        return Some(fault);
    }
    // Peel off the bridges that no other one feeds. Any that remain lie on a ring, or behind one.
    while bridges.len() > 1 {
        let is_fed = |index: usize| {
            let others = bridges.iter().enumerate().filter(|&(other, _)| other != index);
            let mut victims = others.flat_map(|(_, (fault, ends))| &ends[..1 + usize::from(fault.kind.is_wired())]);
            victims.any(|&victim| bridges[index].1.iter().any(|&end| feeds(netlist, victim, end)))
        };
        match (0..bridges.len()).find(|&index| !is_fed(index)) {
            Some(index) => bridges.swap_remove(index),
            None => return Some(bridges[0].0),
        };
    }
    None
}

/// Whether a path of one or more gates leads from one node to the other.
fn feeds(netlist: &Netlist, from: NodeId, to: NodeId) -> bool {
    let mut seen = Slots::new(netlist.node_count());
    seen.claim(from.index());
    let mut next = 0;
    while let Some(&node) = seen.keys().get(next) {
        next += 1;
        for &reader in netlist.fanout(NodeId(node)) {
            if reader == to {
                return true;
            }
            if reader < to && netlist.depths[reader.index()] < netlist.depths[to.index()] {
                seen.claim(reader.index());
            }
        }
    }
    false
}
