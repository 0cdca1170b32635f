//! Bridges, weak ones too: where two nets differ, some receivers of either read the other net's level.
//!
//! Which receivers do so depends on which net is high. A victim's fit says where its aggressor must differ from it, and
//! one pass over the nets finds those that do. Where the victim leaves failures over, the aggressor's own receivers
//! are tried for them.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::candidate::{Action, Candidate};
use super::fit::{Fit, ReceiverSet, driver_of};
use super::floating;
use super::prior::{BRIDGE_KIND_BITS, Cause, EXCEPTION_BITS, Reach, pair_bits};
use super::receivers::{Activation, Net};
use crate::auto::aggressors;
use crate::auto::evaluator::Evaluator;
use crate::auto::hypothesis::CostedFault;
use crate::auto::tunables::*;
use crate::defects::{Fault, Kind};
use crate::die::Die;
use crate::ids::SiteId;
use crate::logic::Lanes;
use crate::mechanism::Mechanism;
use crate::sim::Injected;

/// The bridges that have one of these fits as a victim. The best fit must come first.
pub(super) fn candidates(eval: &mut Evaluator, victims: &[Fit]) -> Vec<Candidate> {
    let mut found = Vec::new();
    let mut two_sided = Vec::new();
    let mut remainders: Vec<Remainder> = Vec::new();
    for victim in victims.iter().take(BRIDGE_VICTIMS) {
        let Some(driver) = driver_of(eval.die.netlist(), victim.site).filter(|_| !eval.is_spent()) else { continue };
        let net = Net::new(eval.die, driver);
        let aggressors = aggressors(eval, victim, driver);
        found.extend(one_sided(eval, victim, &net, &aggressors));
        let chances = aggressors.iter().map(|aggressor| (-EXCEPTION_BITS * f64::from(aggressor.misses)).exp2());
        found.extend(floating::open_beside_one_net(eval, victim, chances.sum()));
        let left = victim.action.misfit.wrong();
        if left == 0 || aggressors.is_empty() {
            continue;
        }
        // Victims that leave as much wrong nearly always leave the same.
        if remainders.last().is_none_or(|remainder| remainder.wrong != left) {
            remainders.push(Remainder::of(eval, victim));
        }
        let remainder = remainders.last().expect("one has been added");
        for aggressor in &aggressors {
            let explained = remainder.within_reach(eval.die, &net, aggressor.net);
            if explained > 0 {
                let cost = left - explained + i64::from(aggressor.misses) * FAILURES_PER_AGGRESSOR_MISS;
                two_sided.push(FarEnd { cost, victim, driver, aggressor: aggressor.net });
            }
        }
    }
    two_sided.sort_by_key(|end| end.cost);
    let mut completed: Vec<(SiteId, SiteId)> = Vec::new();
    for end in two_sided.iter().take(AGGRESSORS_CHECKED) {
        let pair = (end.driver.min(end.aggressor), end.driver.max(end.aggressor));
        if completed.len() == TWO_SIDED_BRIDGES || eval.is_spent() {
            break;
        }
        if !completed.contains(&pair) && !closes_loop(eval.die, end.driver, end.aggressor) {
            completed.push(pair);
            found.extend(end.complete(eval));
        }
    }
    found
}

/// A dominant or wired bridge between the same nets that fits as well, if there is one.
pub(super) fn as_modelled(eval: &mut Evaluator, bridge: &Candidate) -> Option<Candidate> {
    let (victim, aggressor) = (bridge.fault.site, bridge.fault.other?);
    if !eval.die.is_vacant(victim) || !eval.die.is_vacant(aggressor) {
        return None;
    }
    [Kind::Dominant, Kind::WiredAnd, Kind::WiredOr].into_iter().find_map(|kind| {
        let member: CostedFault = eval.costed(Fault::bridge(victim, kind, aggressor));
        let misfit = eval.die.misfit().after(eval.die.score(&member.injected));
        (misfit.wrong() <= bridge.action.misfit.wrong()).then(|| Candidate::of_member(eval, &member, misfit))
    })
}

struct Aggressor {
    net: SiteId,
    /// The patterns in which it has the wrong level.
    misses: u32,
}

/// The nets that differ from a victim where that must be wrong, and agree with it where it must be right.
fn aggressors(eval: &Evaluator, victim: &Fit, driver: SiteId) -> Vec<Aggressor> {
    let die = &*eval.die;
    let netlist = die.netlist();
    // At a level that no receiver misreads, the aggressor can do as it likes.
    let acts = victim.activations().map(|level| level.wrong > 0);
    let mut demands = Vec::new();
    for (batch, demand) in victim.demands.iter().enumerate() {
        let at_levels = demand.driven.zeros() & Lanes::splat(acts[0]) | demand.driven.ones() & Lanes::splat(acts[1]);
        let seen = (demand.wrong | demand.right) & at_levels;
        if seen.any() {
            demands.push((batch, seen, demand.driven.flipped(demand.wrong)));
        }
    }
    let seen: u32 = demands.iter().map(|(_, seen, _)| seen.count()).sum();
    let tolerance = seen / PATTERNS_PER_AGGRESSOR_MISS;
    let mut found = Vec::new();
    let mut compared = 0;
    'nets: for &net in aggressors::of(eval.options, netlist, driver).iter() {
        let mut misses = 0;
        for &(batch, seen, wanted) in &demands {
            compared += 1;
            misses += (die.captured_node(batch, netlist.place(net).node()).differs(wanted) & seen).count();
            if misses > tolerance {
                continue 'nets;
            }
        }
        if net != driver && seen > 0 {
            found.push(Aggressor { net, misses });
        }
    }
    die.charge(compared / COMPARISONS_PER_WORK + BRIDGE_RANKING_WORK * found.len() as u64);
    // Nodes are numbered cone by cone, so near numbers hint at near nets.
    let node = |net: SiteId| netlist.place(net).node().index();
    found.sort_by_key(|aggressor| (aggressor.misses, node(aggressor.net).abs_diff(node(driver))));
    found
}

/// The bridges of which only the victim shows. Those after the first few are one candidate, with no aggressor named.
fn one_sided(eval: &Evaluator, victim: &Fit, net: &Net, aggressors: &[Aggressor]) -> Vec<Candidate> {
    let activations = victim.activations();
    let acting = victim.by_level.iter().zip(activations).filter(|(_, level)| level.wrong > 0);
    let sets: Vec<(&Net, &ReceiverSet)> = acting.map(|(set, _)| (net, set)).collect();
    let bits = shape_bits(&sets) + victim.early_bits;
    let own_bits = |aggressor: &Aggressor| {
        pair_bits(eval, net.driver, aggressor.net) + EXCEPTION_BITS * f64::from(aggressor.misses)
    };

    let (named, unnamed) = aggressors.split_at(aggressors.len().min(NAMED_AGGRESSORS));
    let mut found = Vec::new();
    for aggressor in named.iter().filter(|aggressor| !closes_loop(eval.die, net.driver, aggressor.net)) {
        found.push(candidate(net.driver, aggressor.net, &sets, bits + own_bits(aggressor), victim.action.clone()));
    }
    if !unnamed.is_empty() {
        let chances: f64 = unnamed.iter().map(|aggressor| (-own_bits(aggressor)).exp2()).sum();
        let mut any = victim.candidate(Cause::Bridge, Mechanism::Unknown, bits - chances.log2());
        any.places.push(net.driver);
        found.push(any);
    }
    found
}

/// That just these receivers misread. A hard bridge acts on whole nets.
fn shape_bits(sets: &[(&Net, &ReceiverSet)]) -> f64 {
    let of_set = |(net, set): &(&Net, &ReceiverSet)| match set.reach {
        Reach::WholeNet => 0.0,
        reach => reach.bits(net.receivers.len()),
    };
    // Half of all bridges are of the modelled kinds, which have candidates of their own.
    1.0 + BRIDGE_KIND_BITS + sets.iter().map(of_set).sum::<f64>()
}

fn candidate(victim: SiteId, aggressor: SiteId, sets: &[(&Net, &ReceiverSet)], bits: f64, action: Action) -> Candidate {
    let mut receivers: Vec<SiteId> = sets.iter().flat_map(|(_, set)| set.sites.iter().copied()).collect();
    receivers.sort_unstable();
    receivers.dedup();
    let mut places: SmallVec<_> = [victim, aggressor].into_iter().collect();
    places.extend(sets.iter().flat_map(|(net, _)| net.receivers.iter().copied()));
    Candidate {
        fault: Fault::bridge(victim, Kind::Dominant, aggressor),
        mechanism: Mechanism::ResistiveBridge { receivers },
        cause: Cause::Bridge,
        places,
        bits,
        action,
    }
}

fn closes_loop(die: &Die, first: SiteId, second: SiteId) -> bool {
    die.charge(LOOP_CHECK_WORK);
    die.closes_loop(Fault::bridge(first, Kind::WiredAnd, second))
}

/// What a victim leaves wrong.
struct Remainder {
    wrong: i64,
    /// In each batch.
    patterns: Vec<Lanes>,
    /// The share of it that each site on its paths could put right.
    bounds: FxHashMap<SiteId, f64>,
}

impl Remainder {
    fn of(eval: &mut Evaluator, victim: &Fit) -> Remainder {
        let context = eval.die.injected().to_vec();
        eval.die.set_faults(&[&context[..], &victim.action.injected].concat());
        let trace = eval.trace();
        let patterns = eval.die.logs.iter().map(|log| log.wrong_patterns()).collect();
        eval.die.set_faults(&context);
        let bounds = trace.leads.iter().map(|lead| (lead.site, f64::from(lead.any) / f64::from(trace.samples)));
        Remainder { wrong: victim.action.misfit.wrong(), patterns, bounds: bounds.collect() }
    }

    /// About how much of it an aggressor could explain, which acts only where it differs from the victim.
    fn within_reach(&self, die: &Die, victim: &Net, aggressor: SiteId) -> i64 {
        let Some(&bound) = self.bounds.get(&aggressor) else { return 0 };
        let node = die.netlist().place(aggressor).node();
        let mut apart = 0;
        let mut all = 0;
        for (batch, &patterns) in self.patterns.iter().enumerate().filter(|&(batch, _)| die.frames(batch) > 0) {
            apart += (die.captured_node(batch, node).opposite(victim.driven[batch]) & patterns).count();
            all += patterns.count();
        }
        (self.wrong as f64 * bound * f64::from(apart) / f64::from(all.max(1))).round() as i64
    }
}

/// An aggressor that lies on the paths of some failures, and so may be a victim too.
struct FarEnd<'f> {
    /// About how many observations the bridge would leave wrong.
    cost: i64,
    victim: &'f Fit,
    driver: SiteId,
    aggressor: SiteId,
}

/// The receivers of one net that misread it while it has one level, and the other net has the other.
struct Side<'n> {
    net: &'n Net,
    lanes: Vec<Lanes>,
    set: Option<ReceiverSet>,
}

impl Side<'_> {
    fn injected(&self) -> Vec<Injected> {
        self.set.as_ref().map_or(Vec::new(), |set| self.net.misread(&set.sites, &self.lanes))
    }
}

impl FarEnd<'_> {
    /// Chooses the aggressor's receivers, and then the victim's anew.
    fn complete(&self, eval: &mut Evaluator) -> Option<Candidate> {
        let near = Net::new(eval.die, self.driver);
        let far = Net::new(eval.die, self.aggressor);
        let activations = self.victim.activations();
        let apart = |level: usize| -> Vec<Lanes> {
            near.at(level == 1).into_iter().zip(far.at(level == 0)).map(|(near, far)| near & far).collect()
        };
        let mut sides = Vec::from([0, 1].map(|level| Side { net: &far, lanes: apart(level), set: None }));
        for level in [0, 1] {
            let set = (activations[level].wrong > 0).then(|| self.victim.by_level[level].clone());
            sides.push(Side { net: &near, lanes: apart(level), set });
        }

        let context = eval.die.injected().to_vec();
        let inject = |die: &mut Die, sides: &[Side]| {
            let own: Vec<Injected> = sides.iter().flat_map(Side::injected).collect();
            let misfit = die.set_faults(&[&context[..], &own].concat());
            Action { injected: own, excused: Vec::new(), misfit }
        };
        let mut action = inject(eval.die, &sides);
        for index in 0..sides.len() {
            let is_far_end_idle = index == 2 && sides[..2].iter().all(|side| side.set.is_none());
            if action.misfit.is_exact() || is_far_end_idle || eval.is_spent() {
                break;
            }
            let earlier = sides[index].set.take();
            inject(eval.die, &sides);
            let side = &mut sides[index];
            side.set = side.net.choose(eval, &side.lanes, Activation::Always, 1).map(|(set, _)| set);
            let tried = inject(eval.die, &sides);
            if tried.misfit.wrong() < action.misfit.wrong() {
                action = tried;
            } else {
                sides[index].set = earlier;
            }
        }
        eval.die.set_faults(&context);

        let sets: Vec<_> = sides.iter().filter_map(|side| Some((side.net, side.set.as_ref()?))).collect();
        let bits = pair_bits(eval, self.driver, self.aggressor) + shape_bits(&sets);
        let shows_at_far_end = sides[..2].iter().any(|side| side.set.is_some());
        shows_at_far_end.then(|| candidate(self.driver, self.aggressor, &sets, bits, action))
    }
}
