//! Defects that lie close together may be the traces of one that has no mechanism here, such as a weak supply under
//! several cells. Independent defects are seldom close, so closeness is evidence for that.

use rustc_hash::FxHashSet;

use super::candidate::Candidate;
use crate::auto::tunables::SATURATING_FAILURES_PER_PATTERN;
use crate::defects::Fault;
use crate::die::{Die, Misfit};
use crate::ids::NodeId;

/// The chance that a defect is of no known mechanism and shows as several, against that of a second defect anywhere.
const CLUSTER_ODDS: f64 = 0.02;
/// The chance that each of those is then at one of its places.
pub(super) const RIGHT_IN_A_CLUSTER: f64 = 0.7;
/// The nodes round a defect that count as close.
const CLOSE_NODES: usize = 128;
/// A net with more readers is spread over the chip, and does not make them close.
const LOCAL_READERS: usize = 8;

/// More defects than this behind a saturated compactor are a crowd.
const MOST_SEPARABLE_DEFECTS: usize = 8;

/// Whether so much fails behind a compactor that a defect which may pick its paths would fit any log.
pub(super) fn is_saturated(die: &Die) -> bool {
    die.is_compacted() && die.failures() > SATURATING_FAILURES_PER_PATTERN * die.pattern_count() as u64
}

pub(super) fn is_crowd(die: &Die, defects: usize) -> bool {
    defects > MOST_SEPARABLE_DEFECTS && is_saturated(die)
}

/// The chance that one of some defects is not a false trace of such a cluster.
pub(super) fn trust(die: &Die, defects: &[&Candidate], misfit: Misfit, index: usize) -> f64 {
    // Each fault of a crowd was placed beside all the others, so a crowd that needs patches is no surer than a cluster.
    if is_crowd(die, defects.len()) && !(misfit.is_exact() && defects.iter().all(|defect| defect.is_plain())) {
        return RIGHT_IN_A_CLUSTER;
    }
    let faults: Vec<Fault> = defects.iter().map(|defect| defect.fault).collect();
    let Some(nearer) = nodes_nearer_than_others(die, &faults, index) else { return 1.0 };
    let by_chance = (nearer * (defects.len() - 1)) as f64 / die.netlist().node_count() as f64;
    let is_cluster = CLUSTER_ODDS / (CLUSTER_ODDS + by_chance);
    1.0 - is_cluster * (1.0 - RIGHT_IN_A_CLUSTER)
}

/// About how many nodes lie as near to one of some faults as the nearest other does, if that one is close.
pub(super) fn nodes_nearer_than_others(die: &Die, faults: &[Fault], index: usize) -> Option<usize> {
    let netlist = die.netlist();
    let node_of = |fault: &Fault| netlist.place(fault.site).node();
    let others = faults.iter().enumerate().filter(|&(other, fault)| other != index && !fault.kind.breaks_chain());
    let others: FxHashSet<NodeId> = others.map(|(_, fault)| node_of(fault)).collect();
    if others.is_empty() || faults[index].kind.breaks_chain() {
        return None;
    }
    let mut near = vec![node_of(&faults[index])];
    let mut seen: FxHashSet<NodeId> = near.iter().copied().collect();
    for position in 0..CLOSE_NODES {
        let &node = near.get(position)?;
        if others.contains(&node) {
            return Some(near.len());
        }
        let readers = Some(netlist.fanout(node)).filter(|readers| readers.len() <= LOCAL_READERS).unwrap_or_default();
        near.extend(netlist.fanin(node).iter().take(LOCAL_READERS).chain(readers).filter(|&&next| seen.insert(next)));
        die.charge(1);
    }
    None
}
