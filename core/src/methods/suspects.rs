//! Marks and simulates the single faults in the cones of a die's failures, for the methods that score them.

use rustc_hash::FxHashMap;

use super::Budget;
use super::responses::{Responses, by_region};
use crate::die::{BatchLog, Die};
use crate::fault::{Fault, Kind};
use crate::ids::{NodeId, PointId, RegisterId};
use crate::netlist::{Netlist, Terminal};
use crate::patterns::Point;
use crate::sim::Slots;

/// How many samples of the failures are traced to put the suspects in order.
const TRACES: u32 = 3;
/// The least work for the stuck-at faults of a die that fails at speed only.
const STUCK_AT_SPEED_WORK: u64 = 2_000_000;

/// The responses of a die's suspects, and whether the budget left some out.
///
/// They are simulated in the order of what path tracing promises, so that a cut costs little. A fault that needs a
/// simulation of its own, as a stuck-at fault does in a pattern of several frames, must lie on a traced path.
pub(super) fn simulate(die: &mut Die, budget: Budget) -> (Responses, bool) {
    let (netlist, promise) = (die.netlist(), promise(die));
    let failing = || die.logs.iter().filter(|log| !log.entries.is_empty());
    let at_speed = || failing().map(|log| (0..log.block.timings.len()).any(|frame| log.block.is_at_speed(frame)));
    let (some_at_speed, all_at_speed) = (at_speed().any(|is| is), at_speed().all(|is| is));
    let kinds = [Kind::StuckAt0, Kind::StuckAt1, Kind::SlowToRise, Kind::SlowToFall];
    let kinds = &kinds[..if some_at_speed { 4 } else { 2 }];
    let sites = failing_cones(die).into_iter().flat_map(|node| netlist.sites_at(node));
    let mut regions = by_region(netlist, sites.flat_map(|&site| kinds.iter().map(move |&kind| Fault::new(site, kind))));
    regions.sort_by_cached_key(|region| std::cmp::Reverse(region.iter().filter_map(|fault| promise.get(fault)).max()));

    let (machine, mut dear, mut is_cut) = (&mut die.machine, Vec::new(), false);
    let mut responses = Responses::empty(machine);
    let for_cheap = budget.part(machine, budget.left(machine) / 4 * 3);
    for region in regions {
        let omitted = responses.add(machine, &region, false, for_cheap);
        dear.extend(omitted.dear.into_iter().filter(|fault| promise.contains_key(fault)));
        if omitted.is_cut {
            is_cut = true;
            break;
        }
    }
    dear.sort_by_key(|fault| std::cmp::Reverse(promise[fault]));
    // Transition faults can explain such a die too, so the far dearer stuck-at faults get a share and no more.
    let for_dear =
        if all_at_speed { budget.part(machine, STUCK_AT_SPEED_WORK.max(machine.work() / 4)) } else { budget };
    let dear_are_cut = dear.chunks(1).any(|fault| responses.add(machine, fault, true, for_dear).is_cut);
    (responses, is_cut || dear_are_cut && (!all_at_speed || budget.is_spent(machine)))
}

/// For each fault on a traced path, how many of the sampled wrong observations it could put right.
pub(super) fn promise(die: &mut Die) -> FxHashMap<Fault, u32> {
    let mut promise = FxHashMap::default();
    for salt in 0..TRACES {
        let trace = die.trace(salt);
        for (fault, bound) in trace.leads.iter().flat_map(|lead| lead.faults()) {
            *promise.entry(fault).or_default() += bound;
        }
        if i64::from(trace.samples) >= die.misfit().wrong() {
            break;
        }
    }
    promise
}

/// The nodes behind the failing points, in order.
fn failing_cones(die: &mut Die) -> Vec<NodeId> {
    let mut nodes = Vec::new();
    for log in &die.logs {
        let more = cone(die.netlist(), log, log.entries.keys().copied());
        die.machine.charge(more.len() as u64);
        nodes.extend(more);
        nodes.sort_unstable();
        nodes.dedup();
    }
    nodes
}

/// The nodes from which a path leads to one of these points, within the frames of a batch.
pub(super) fn cone(netlist: &Netlist, log: &BatchLog, points: impl IntoIterator<Item = PointId>) -> Vec<NodeId> {
    let next = |register: &RegisterId| netlist.registers()[register.index()].next;
    let mut open = Vec::new();
    for point in points {
        match log.layout.point(point) {
            Point::Output { output, .. } => open.push(netlist.outputs()[output.index()]),
            Point::Unload { .. } => open.extend(log.layout.registers_of(point).iter().map(next)),
        }
    }
    let (mut marked, mut visited) = (Slots::new(netlist.node_count()), 0);
    for _ in &log.block.timings {
        open.drain(..).for_each(|node| _ = marked.claim(node.index()));
        while let Some(&node) = marked.keys().get(visited) {
            visited += 1;
            netlist.fanin(NodeId(node)).iter().for_each(|input| _ = marked.claim(input.index()));
            if let Terminal::Register(register) = netlist.terminals[node as usize] {
                open.push(next(&register));
            }
        }
    }
    marked.keys().iter().map(|&node| NodeId(node)).collect()
}
