//! Bridges: the victim first, then the nets whose values fit it.
//!
//! A [fit](super::site_fit) says in which patterns a net must be wrong and in which it must be right. That fixes the
//! aggressor's value there, so one pass over the nets, a few words each, finds all that fit. Only those are simulated.

use std::cmp::Reverse;

use multiversion::multiversion;
use rustc_hash::{FxHashMap, FxHashSet};

use super::proposer::{FittedListing, FittingStep, Proposer};
use super::site_fit::{ErraticFit, SiteDemand};
use crate::auto::aggressors;
use crate::auto::evaluator::Evaluator;
use crate::auto::hypothesis::CostedFault;
use crate::auto::step::{FamilyScope, Move};
use crate::auto::tunables::*;
use crate::defects::{Family, Fault, Kind};
use crate::die::{Die, PathTrace, Score};
use crate::ids::SiteId;
use crate::logic::Lanes;

pub(super) struct BridgeProposer;

impl Proposer for BridgeProposer {
    fn propose_fitted(&self, eval: &mut Evaluator, step: &mut FittingStep) {
        let is_thorough = step.effort.families == FamilyScope::Any;
        step.moves.extend(best_bridge(eval, &step.site_fits, step.trace, is_thorough));
    }

    /// The best bridge at each net that the defect named. Where both ends of a wired bridge fail, neither explains
    /// enough alone to be picked as a victim.
    fn propose_in_place_of(&self, eval: &mut Evaluator, removed: &CostedFault) -> Vec<Move> {
        let trace = eval.trace();
        let mut bridges = Vec::new();
        if removed.is_in_logic() {
            for end in removed.fault().ends() {
                let fit = ErraticFit::new(eval, end);
                bridges.extend(best_bridge(eval, &[fit], &trace, true));
            }
        }
        bridges
    }

    fn list_fitted(&self, eval: &mut Evaluator, listing: &mut FittedListing) {
        // For a defect of another family, one bridge is enough to show that a bridge would do.
        let is_bridge = listing.defect.kind.family() == Family::Bridge;
        let wanted = if is_bridge { MOST_BRIDGE_SUSPECTS - 1 } else { 1 };
        let is_complete = list_equal_bridges(eval, listing, wanted);
        listing.truncated |= is_bridge && !is_complete;
    }
}

/// Only a whole net can be bridged, and not one branch of it.
fn is_net(die: &Die, fit: &ErraticFit) -> bool {
    die.netlist().sites()[fit.site().index()].drives_net
}

/// The best bridge whose victim is among the first of these fits.
fn best_bridge(eval: &mut Evaluator, fits: &[ErraticFit], trace: &PathTrace, is_thorough: bool) -> Option<Move> {
    let least_fixed = (fits.first()?.fixed() * NEAR_BEST_PERCENT / 100).max(1);
    let victims = fits.iter().filter(|fit| fit.fixed() >= least_fixed && is_net(eval.die, fit));
    let victims: Vec<&ErraticFit> = victims.take(VICTIMS).collect();
    let remainder = if is_thorough { trace_remainder(eval, victims.first()?) } else { None };
    let mut best: Option<Move> = None;
    for victim in victims {
        if eval.is_exhausted() {
            break;
        }
        let seen = victim.patterns_seen();
        let mut tolerance = seen / PATTERNS_PER_AGGRESSOR_MISS;
        if remainder.is_some() {
            // A defect in the same cone spoils much of the fit, so an aggressor need only do far better than chance.
            // Chance misses half of the patterns, with a standard deviation of half their root.
            tolerance = tolerance.max((seen / 2).saturating_sub(AGGRESSOR_SIGMAS * seen.isqrt() / 2));
        }
        let candidates = bridges_for(eval, victim, tolerance, remainder.as_ref().unwrap_or(trace));
        let mut simulated = 0;
        for fault in candidates.into_iter().take(AGGRESSORS_CHECKED) {
            if simulated < AGGRESSORS && can_join(eval.die, fault) {
                simulated += 1;
                let score = eval.die.score(&fault.into());
                let bridge = eval.move_adding(eval.costed(fault), score);
                if best.as_ref().is_none_or(|best| bridge.gain > best.gain) {
                    best = Some(bridge);
                }
            }
        }
    }
    best.filter(|best| best.score.fixed > 0)
}

/// The trace from what a victim leaves wrong, if anything. The far end of a wired bridge lies on it.
fn trace_remainder(eval: &mut Evaluator, victim: &ErraticFit) -> Option<PathTrace> {
    let Score { fixed, broken, .. } = victim.as_move.score;
    if eval.die.misfit().wrong() == fixed - broken {
        return None;
    }
    let mut injected = eval.die.injected().to_vec();
    injected.push(victim.as_move.member.injected.clone());
    eval.die.set_faults(&injected);
    let trace = eval.trace();
    injected.pop();
    eval.die.set_faults(&injected);
    Some(trace)
}

/// Whether a bridge can join the injected faults.
fn can_join(die: &Die, bridge: Fault) -> bool {
    die.charge(LOOP_CHECK_WORK);
    die.is_vacant(bridge.site)
        && bridge.other.is_some_and(|other| !bridge.kind.is_wired() || die.is_vacant(other))
        && !die.closes_loop(bridge)
}

/// Adds up to `wanted` bridges that do the same as the listing's defect. Returns whether those are all.
fn list_equal_bridges(eval: &mut Evaluator, listing: &mut FittedListing, wanted: usize) -> bool {
    let defect = listing.defect;
    // The defect's own ends come first. Either end of a wired bridge may be the one that shows most.
    let mut own_fits = vec![ErraticFit::new(eval, defect.site)];
    if let Some(other) = defect.other.filter(|_| defect.kind.is_wired()) {
        own_fits.push(ErraticFit::new(eval, other));
    }
    let least_fixed = own_fits.iter().map(ErraticFit::fixed).max().unwrap_or(0);
    let Score { fixed, broken, .. } = listing.signature.total;
    let leaves_nothing_wrong = fixed == eval.die.misfit().wrong() && broken == 0;
    let is_one_frame = (0..eval.die.logs.len()).all(|batch| eval.die.frames(batch) <= 1);
    let are_fits_exact = leaves_nothing_wrong && is_one_frame && !defect.kind.is_wired();

    let mut is_complete = true;
    let mut by_victim: Vec<Vec<Fault>> = Vec::new();
    for victim in own_fits.iter().chain(&listing.site_fits) {
        if !is_net(eval.die, victim) || victim.fixed() < least_fixed {
            continue;
        }
        if eval.is_spent() {
            is_complete = false;
            break;
        }
        let tolerance = if are_fits_exact { 0 } else { victim.patterns_seen() / PATTERNS_PER_AGGRESSOR_MISS };
        by_victim.push(bridges_for(eval, victim, tolerance, listing.trace));
    }

    // The victims take turns, so that a list that is cut short still shows each of them.
    let turns = by_victim.iter().map(Vec::len).max().unwrap_or(0);
    let in_turn = (0..turns).flat_map(|turn| by_victim.iter().filter_map(move |bridges| bridges.get(turn)));
    let mut tried = FxHashSet::from_iter([defect]);
    let mut listed = 0;
    for &fault in in_turn.filter(|&&fault| tried.insert(fault)) {
        if eval.is_spent() {
            return false;
        }
        if can_join(eval.die, fault)
            && let Some(equal) = listing.signature.matching_move(eval, fault)
        {
            if listed == wanted {
                return false;
            }
            listed += 1;
            listing.equals.push(equal);
        }
    }
    is_complete
}

/// The order in which bridges are tried. Less is likelier.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct BridgeRank {
    missed_patterns: u32,
    /// The far end of a wired bridge is a victim too, so it is likelier where it could explain failures.
    far_end_bound: Reverse<u32>,
    is_wired: bool,
    /// Nodes are numbered cone by cone, so near numbers hint at near nets.
    node_distance: usize,
    fault: Fault,
}

/// The bridges that give a victim its values in all but `tolerance` patterns, the likeliest first.
fn bridges_for(eval: &Evaluator, victim: &ErraticFit, tolerance: u32, trace: &PathTrace) -> Vec<Fault> {
    let requirements = requirements(&victim.demands);
    if requirements.is_empty() {
        return Vec::new();
    }
    let netlist = eval.die.netlist();
    let site = victim.site();
    let nets = &aggressors::of(eval.options, netlist, site);
    let bounds: FxHashMap<SiteId, u32> = trace.leads.iter().map(|lead| (lead.site, lead.any)).collect();
    let activations = victim.activations();
    let wrong = activations.map(|level| level.wrong);
    let mut ranks = Vec::new();
    for (other, misses) in matching_nets(eval.die, nets, &requirements, wrong, tolerance) {
        for (kind, missed_patterns) in BRIDGE_KINDS.into_iter().zip(missed_by_kind(misses, wrong)) {
            let could_show = kind.level().is_none_or(|level| activations[usize::from(!level)].seen > 0);
            if other == site || missed_patterns > tolerance || !could_show {
                continue;
            }
            let far_end_bound = if kind.is_wired() { bounds.get(&other).copied().unwrap_or(0) } else { 0 };
            ranks.push(BridgeRank {
                missed_patterns,
                far_end_bound: Reverse(far_end_bound),
                is_wired: kind.is_wired(),
                node_distance: netlist.place(other).node().index().abs_diff(netlist.place(site).node().index()),
                fault: Fault::bridge(site, kind, other),
            });
        }
    }
    eval.die.charge(BRIDGE_RANKING_WORK * ranks.len() as u64);
    ranks.sort_unstable();
    ranks.into_iter().map(|rank| rank.fault).collect()
}

/// What a dominant bridge asks of its aggressor in one batch.
#[derive(Clone, Copy)]
struct AggressorDemand {
    batch: usize,
    must_be_low: Lanes,
    must_be_high: Lanes,
    victim_driven_high: Lanes,
}

fn requirements(demands: &[SiteDemand]) -> Vec<AggressorDemand> {
    let mut requirements = Vec::new();
    for (batch, demand) in demands.iter().enumerate() {
        let wanted = demand.driven.flipped(demand.wrong);
        let seen = demand.wrong | demand.right;
        let must_be_low = seen & wanted.at(false);
        let must_be_high = seen & wanted.at(true);
        if (must_be_low | must_be_high).any() {
            let victim_driven_high = demand.driven.ones();
            requirements.push(AggressorDemand { batch, must_be_low, must_be_high, victim_driven_high });
        }
    }
    requirements
}

/// Counts of patterns, by the level that drives the victim. A wired bridge can only pull the victim towards its own
/// level, so it acts in the patterns of one count, and a dominant bridge in those of both.
type ByLevel = [u32; 2];

const BRIDGE_KINDS: [Kind; 3] = [Kind::Dominant, Kind::WiredAnd, Kind::WiredOr];

/// The patterns that each of [`BRIDGE_KINDS`] gets wrong, from those in which the aggressor `misses` its level and
/// those in which the victim must be `wrong`.
#[inline(always)]
fn missed_by_kind(misses: ByLevel, wrong: ByLevel) -> [u32; 3] {
    [misses[0] + misses[1], misses[1] + wrong[0], misses[0] + wrong[1]]
}

/// The nets that some kind of bridge fits within the tolerance, with the patterns in which they have the wrong level.
#[multiversion(targets("x86_64+avx2+popcnt"))]
fn matching_nets(
    die: &Die<'_>,
    nets: &[SiteId],
    requirements: &[AggressorDemand],
    wrong: ByLevel,
    tolerance: u32,
) -> Vec<(SiteId, ByLevel)> {
    let mut matching = Vec::new();
    let mut compared = 0;
    'nets: for &net in nets {
        let node = die.netlist().place(net).node();
        let mut misses = [0; 2];
        for requirement in requirements {
            compared += 1;
            let value = die.captured_node(requirement.batch, node);
            let missed = requirement.must_be_low & value.ones() | requirement.must_be_high & value.zeros();
            misses[0] += (missed & !requirement.victim_driven_high).count();
            misses[1] += (missed & requirement.victim_driven_high).count();
            let [dominant, and, or] = missed_by_kind(misses, wrong);
            if dominant.min(and).min(or) > tolerance {
                continue 'nets;
            }
        }
        matching.push((net, misses));
    }
    die.charge(compared / COMPARISONS_PER_WORK);
    matching
}
