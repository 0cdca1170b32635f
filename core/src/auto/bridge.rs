//! Bridges: the victim first, then the nets whose values fit it.
//!
//! An erratic fit says in which patterns a net must be wrong and in which it must be right. That fixes the
//! aggressor's value there, so one pass over the nets, a few words each, finds all that fit. Only those are simulated.

use multiversion::multiversion;
use rustc_hash::FxHashMap;

use super::cost::Member;
use super::erratic::{Demand, ErraticFit, activations};
use super::moves::Move;
use super::search::Search;
use crate::die::Trace;
use crate::fault::{Fault, Kind};
use crate::ids::SiteId;
use crate::logic::{Lanes, Trits};
use crate::netlist::Netlist;
use crate::patterns::spot;
use crate::sim::{Machine, looping_bridge};

/// How many victims, and how many aggressors of each, one step of the search tries.
const VICTIMS: usize = 6;
const AGGRESSORS: usize = 8;

/// The lanes of a batch in which an aggressor must be 0, and 1.
#[derive(Clone, Copy)]
struct Requirement {
    batch: usize,
    levels: [Lanes; 2],
}

impl Search<'_, '_> {
    /// The best bridge whose victim is among the first of these fits.
    pub(crate) fn best_bridge(&mut self, fits: &[ErraticFit], trace: &Trace) -> Option<Move> {
        let netlist = self.die.netlist();
        let least = fits.first()?.found.score.fixed * 9 / 10;
        let is_victim = |fit: &&ErraticFit| {
            fit.found.score.fixed >= least.max(1)
                && netlist.sites()[fit.found.member.injected.fault.site.index()].drives_net
        };
        let mut best: Option<Move> = None;
        for fit in fits.iter().filter(is_victim).take(VICTIMS) {
            let seen: u32 = activations(&fit.demands).iter().map(|counts| counts.1).sum();
            // Other defects that are not yet injected, and earlier frames, can spoil a few lanes of the fit.
            let candidates = self.bridges_for(fit, seen / 8, trace);
            let mut tried = 0;
            for fault in candidates.into_iter().take(8 * AGGRESSORS) {
                if tried < AGGRESSORS && self.can_bridge(fault) {
                    tried += 1;
                    let score = self.die.score(&fault.into());
                    let found = self.priced(self.bridge(fault), score);
                    best = best.filter(|best| best.gain >= found.gain).or(Some(found));
                }
            }
        }
        best.filter(|best| best.score.fixed > 0)
    }

    pub(crate) fn bridge(&self, fault: Fault) -> Member {
        Member { injected: fault.into(), bits: self.prices.bridge }
    }

    /// Whether a bridge can join the injected faults.
    pub(crate) fn can_bridge(&mut self, bridge: Fault) -> bool {
        self.die.machine.charge(200);
        let injected = self.die.machine.faults().iter().map(|injected| injected.fault);
        self.is_vacant(bridge.site)
            && bridge.other.is_some_and(|other| !bridge.kind.is_wired() || self.is_vacant(other))
            && looping_bridge(self.die.netlist(), injected.chain([bridge])).is_none()
    }

    /// The bridges that give a victim its values in all but `tolerance` patterns, the likeliest first.
    pub(crate) fn bridges_for(&mut self, victim: &ErraticFit, tolerance: u32, trace: &Trace) -> Vec<Fault> {
        let (netlist, site) = (self.die.netlist(), victim.found.member.injected.fault.site);
        let neighbours: Option<Vec<SiteId>> = self.options.neighbours.as_ref().map(|pairs| pairs.of(site).collect());
        let nets = neighbours.as_deref().unwrap_or(netlist.net_drivers());
        let traced: FxHashMap<SiteId, u32> = trace.leads.iter().map(|lead| (lead.site, lead.any)).collect();
        let mut found = Vec::new();
        for kind in [Kind::Dominant, Kind::WiredAnd, Kind::WiredOr] {
            let Some((requirements, excused)) = requirements(&victim.demands, kind, tolerance) else { continue };
            self.die.machine.charge(nets.len() as u64 / 4);
            for (other, misses) in matching_nets(netlist, &self.die.machine, nets, &requirements, tolerance - excused) {
                // The far end of a wired bridge is a victim too, so it is likelier where it could explain failures.
                let far_end = traced.get(&other).copied().filter(|_| kind.is_wired()).unwrap_or(0);
                let distance = netlist.place(other).node().index().abs_diff(netlist.place(site).node().index());
                found.push((
                    (misses + excused, std::cmp::Reverse(far_end), kind.is_wired(), distance),
                    Fault::bridge(site, kind, other),
                ));
            }
        }
        found.retain(|(_, fault)| Some(fault.site) != fault.other);
        found.sort_unstable();
        found.into_iter().map(|(_, fault)| fault).collect()
    }
}

/// What a kind of bridge asks of the aggressor, and how many wrong lanes it cannot give at all.
fn requirements(demands: &[Demand], kind: Kind, tolerance: u32) -> Option<(Vec<Requirement>, u32)> {
    let (mut requirements, mut excused) = (Vec::new(), 0);
    for (batch, demand) in demands.iter().enumerate() {
        // A wired bridge can only pull the victim towards its own level.
        let exposed = kind.level().map_or(!demand.driven.unknown(), |level| demand.driven.at(!level));
        excused += (demand.wrong & !exposed).count();
        let wanted = demand.driven.flipped(demand.wrong);
        let cared = (demand.wrong | demand.right) & exposed;
        if cared.any() {
            requirements.push(Requirement { batch, levels: [false, true].map(|level| cared & wanted.at(level)) });
        }
    }
    (excused <= tolerance && !requirements.is_empty()).then_some((requirements, excused))
}

#[multiversion(targets("x86_64+avx2+popcnt"))]
fn matching_nets(
    netlist: &Netlist,
    machine: &Machine<'_>,
    nets: &[SiteId],
    requirements: &[Requirement],
    tolerance: u32,
) -> Vec<(SiteId, u32)> {
    let mut matching = Vec::new();
    'nets: for &net in nets {
        let mut misses = 0;
        for &Requirement { batch, levels: [low, high] } in requirements {
            let frame = machine.batches()[batch].frames() - 1;
            let value: Trits = machine.value(batch, spot(netlist, frame, netlist.place(net).node()));
            misses += (low & value.ones() | high & value.zeros()).count();
            if misses > tolerance {
                continue 'nets;
            }
        }
        matching.push((net, misses));
    }
    matching
}
