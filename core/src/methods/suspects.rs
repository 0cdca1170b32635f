//! Marks and simulates the single faults in the cones of a die's failures, for the methods that score them.

use std::cmp::Reverse;

use rustc_hash::{FxHashMap, FxHashSet};

use super::dictionary::{ResponseDictionary, suspect_kinds};
use super::responses::{Responses, by_region};
use crate::budget::Budget;
use crate::defects::Fault;
use crate::die::{BatchLog, Die};
use crate::ids::{NodeId, PointId};
use crate::netlist::Netlist;
use crate::sim::SparseIndex;

/// How many samples of the failures are traced to put the suspects in order.
const TRACES: u32 = 3;
/// The work for the stuck-at faults of a die that fails at speed only.
const STUCK_AT_SPEED_WORK: u64 = 1_000_000;
/// With more than one node in this many marked, the whole design is simulated, and serves the next die too.
const DICTIONARY_FROM: usize = 4;
/// The quarters of the work for the faults that share simulations. The rest is kept for those that do not.
const SHARED_QUARTERS: u64 = 3;

/// The responses of a die's suspects, and whether the budget left some out.
///
/// They are simulated in the order of what path tracing promises, so that a cut costs little. A fault that needs a
/// simulation of its own, as a stuck-at fault does in a pattern of several frames, must lie on a traced path.
pub(super) fn simulate(die: &mut Die, budget: Budget) -> (Responses, bool) {
    let netlist = die.netlist();
    let bounds = traced_bounds(die);
    let marked = failing_cones(die);
    let allowance = budget.left(die.work()) / 4 * SHARED_QUARTERS;
    let is_wide = DICTIONARY_FROM * marked.len() > netlist.node_count();
    let mut responses = Responses::empty(&die.machine);
    let mut deferred = Vec::new();
    let mut is_cut = false;
    if is_wide && let Some(dictionary) = ResponseDictionary::shared(die, allowance, budget.cancel()) {
        die.charge(dictionary.work);
        let mut is_marked = vec![false; netlist.node_count()];
        marked.iter().for_each(|node| is_marked[node.index()] = true);
        responses = dictionary.responses.shared(|fault| is_marked[netlist.place(fault.site).node.index()]);
        deferred.extend(&dictionary.deferred);
    } else {
        let kinds = suspect_kinds(die);
        let sites = marked.into_iter().flat_map(|node| netlist.sites_at(node));
        let faults = sites.flat_map(|&site| kinds.iter().map(move |&kind| Fault::new(site, kind)));
        let mut regions = by_region(netlist, faults);
        regions.sort_by_cached_key(|region| Reverse(region.iter().filter_map(|fault| bounds.get(fault)).max()));
        let for_regions = budget.part(die.work(), allowance);
        for region in regions {
            let omitted = responses.add_inversions(&mut die.machine, &region, for_regions);
            deferred.extend(omitted.deferred);
            if omitted.is_cut {
                is_cut = true;
                break;
            }
        }
    }
    deferred.retain(|fault| bounds.contains_key(fault));
    deferred.sort_by_cached_key(|&fault| (Reverse(bounds[&fault]), fault));
    is_cut |= !add_deferred(die, &mut responses, deferred, budget);
    (responses, is_cut)
}

/// Simulates faults one by one. Returns whether the budget and the memory sufficed for those that were wanted.
fn add_deferred(die: &mut Die, responses: &mut Responses, faults: Vec<Fault>, budget: Budget) -> bool {
    let fails_only_at_speed = die.logs.iter().all(|log| log.entries.is_empty() || log.is_at_speed());
    if !fails_only_at_speed {
        return faults.into_iter().all(|fault| responses.add_all(&mut die.machine, &[fault], budget));
    }
    // Transition faults can explain such a die too, so the far costlier stuck-at faults get a share and no more.
    let faults = best_first(faults, responses, &die.logs);
    let share = budget.part(die.work(), STUCK_AT_SPEED_WORK);
    let has_all = faults.into_iter().all(|fault| responses.add_all(&mut die.machine, &[fault], share));
    has_all || !budget.is_spent(die.work())
}

/// Takes faults in turn from their given order, and from that of the transition faults that act like them.
fn best_first(faults: Vec<Fault>, responses: &Responses, logs: &[BatchLog]) -> Vec<Fault> {
    let mut gains = FxHashMap::default();
    for (fault, tally) in responses.faults().iter().zip(responses.tallies(logs)) {
        if tally.explained > tally.contaminated {
            gains.insert((fault.site, fault.kind.level()), tally.explained - tally.contaminated);
        }
    }
    let mut by_gain = faults.clone();
    by_gain.sort_by_cached_key(|fault| Reverse(gains.get(&(fault.site, fault.kind.level()))));
    let mut taken = FxHashSet::default();
    by_gain.into_iter().zip(faults).flat_map(<[Fault; 2]>::from).filter(|&fault| taken.insert(fault)).collect()
}

/// For each fault on a traced path, how many of the sampled wrong observations it could put right.
fn traced_bounds(die: &mut Die) -> FxHashMap<Fault, u32> {
    let mut bounds = FxHashMap::default();
    for seed in 0..TRACES {
        let trace = die.trace(seed);
        for (fault, bound) in trace.faults() {
            *bounds.entry(fault).or_default() += bound;
        }
        if i64::from(trace.samples) >= die.misfit().wrong() {
            break;
        }
    }
    bounds
}

/// The nodes behind the failing points, in order.
fn failing_cones(die: &mut Die) -> Vec<NodeId> {
    let mut nodes = Vec::new();
    for log in &die.logs {
        let more = cone(die.netlist(), log, log.entries.keys().copied());
        die.charge(more.len() as u64);
        nodes.extend(more);
        nodes.sort_unstable();
        nodes.dedup();
    }
    nodes
}

/// The nodes from which a path leads to one of these points, within the frames of a batch.
pub(super) fn cone(netlist: &Netlist, log: &BatchLog, points: impl IntoIterator<Item = PointId>) -> Vec<NodeId> {
    // The frames share one mark for each node. So each round goes back one frame, from all that is marked so far.
    let unrolling = log.unrolling;
    let mut open: Vec<NodeId> =
        points.into_iter().flat_map(|point| unrolling.observed_at(point)).map(|(_, node)| node).collect();
    let mut marked = SparseIndex::new(netlist.node_count());
    let mut visited = 0;
    for _ in 0..unrolling.frames() {
        for node in open.drain(..) {
            marked.claim(node.index());
        }
        while let Some(&node) = marked.keys().get(visited) {
            visited += 1;
            for input in netlist.fanin(NodeId(node)) {
                marked.claim(input.index());
            }
            if netlist.fanin(NodeId(node)).is_empty() {
                let captures = (1..unrolling.frames()).filter_map(|frame| unrolling.captured_from(frame, NodeId(node)));
                open.extend(captures.map(|(_, data_input)| data_input));
            }
        }
    }
    marked.keys().iter().map(|&node| NodeId(node)).collect()
}
