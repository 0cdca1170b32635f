//! Defects that lie close together may be the traces of one that has no mechanism here, such as a weak supply under
//! several cells. Independent defects are seldom close, so closeness is evidence for that.

use rustc_hash::FxHashSet;

use super::candidate::Candidate;
use crate::die::Die;
use crate::ids::NodeId;

/// The chance that a defect is of no known mechanism and shows as several, against that of a second defect anywhere.
const CLUSTER_ODDS: f64 = 0.02;
/// The chance that each of those is then at one of its places.
const RIGHT_IN_A_CLUSTER: f64 = 0.7;
/// The nodes round a defect that count as close.
const CLOSE_NODES: usize = 128;
/// A net with more readers is spread over the chip, and does not make them close.
const LOCAL_READERS: usize = 8;

/// The chance that one of some defects is not a false trace of such a cluster.
pub(super) fn trust(die: &Die, defects: &[&Candidate], index: usize) -> f64 {
    let netlist = die.netlist();
    let node_of = |defect: &Candidate| netlist.place(defect.fault.site).node();
    let others =
        defects.iter().enumerate().filter(|&(other, defect)| other != index && !defect.fault.kind.breaks_chain());
    let others: FxHashSet<NodeId> = others.map(|(_, defect)| node_of(defect)).collect();
    if others.is_empty() || defects[index].fault.kind.breaks_chain() {
        return 1.0;
    }
    let mut near = vec![node_of(defects[index])];
    let mut seen: FxHashSet<NodeId> = near.iter().copied().collect();
    let mut position = 0;
    while let Some(&node) = near.get(position).filter(|_| position < CLOSE_NODES) {
        if others.contains(&node) {
            break;
        }
        let readers = Some(netlist.fanout(node)).filter(|readers| readers.len() <= LOCAL_READERS).unwrap_or_default();
        near.extend(netlist.fanin(node).iter().take(LOCAL_READERS).chain(readers).filter(|&&next| seen.insert(next)));
        position += 1;
    }
    die.charge(near.len() as u64);
    if position == near.len() || position == CLOSE_NODES {
        return 1.0;
    }
    let by_chance = (near.len() * others.len()) as f64 / netlist.node_count() as f64;
    let is_cluster = CLUSTER_ODDS / (CLUSTER_ODDS + by_chance);
    1.0 - is_cluster * (1.0 - RIGHT_IN_A_CLUSTER)
}
