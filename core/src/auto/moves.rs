//! The best faults to add to those that are injected.
//!
//! A trace bounds what each fault could fix. Faults are simulated in falling order of that bound, until none that
//! is left could beat those in hand.

use std::cmp::Reverse;

use super::cost::Member;
use super::search::Search;
use crate::die::{Lead, Misfit, Score, Trace};
use crate::fault::{Family, Fault};
use crate::ids::SiteId;

/// A fault to add, and what it would do.
#[derive(Clone, Debug)]
pub(crate) struct Move {
    pub(crate) member: Member,
    pub(crate) score: Score,
    /// How much it would lower the price that the search minimises.
    pub(crate) gain: f64,
}

impl Move {
    /// The sampled observations that it fixes, less the same share for those that it breaks.
    fn merit(&self) -> f64 {
        let Score { fixed, broken, fixed_samples, vague_failing, .. } = self.score;
        // A move that leans on X can be beaten by one that fixes fewer observations outright.
        let worth = (fixed - broken) as f64 - 0.4 * vague_failing.max(0) as f64;
        fixed_samples as f64 * worth.max(0.0) / fixed.max(1) as f64
    }
}

/// How hard to look.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reach {
    /// The number of moves wanted, each with an effect of its own.
    pub(crate) moves: usize,
    /// Scales the work that it may do, and how much a move may break before it is dropped.
    pub(crate) probes: usize,
    pub(crate) kinds: Kinds,
}

/// Which defects count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kinds {
    Transitions,
    /// Stuck-at and transition faults.
    Plain,
    /// Bridges and erratic sites too, but only at a site that puts right nearly all that is traced through it. In dense logic almost any site can put
    /// a good share right by chance, and such a move would lead the search astray.
    Convincing,
    Any,
}

/// The work that each unit of [`Reach::probes`] stands for.
const PROBE_WORK: u64 = 1_500;

impl Search<'_, '_> {
    /// The best moves, best first. Some may make things worse.
    pub(crate) fn best_moves(&mut self, reach: Reach) -> Vec<Move> {
        let guided = self.guided_moves(reach);
        let is_sound = |best: &Move| best.gain > 0.0 && 2 * best.score.broken < best.score.fixed;
        if reach.kinds != Kinds::Any && guided.first().is_some_and(is_sound) {
            return guided;
        }
        let trace = self.trace();
        let mut moves = self.plain_moves(&trace, reach);
        for found in guided {
            if moves.iter().all(|known| known.score.signature != found.score.signature) {
                moves.insert(moves.partition_point(|known| known.gain >= found.gain), found);
            }
        }
        moves.truncate(reach.moves);
        if matches!(reach.kinds, Kinds::Convincing | Kinds::Any) && self.has_room_for_free_site() {
            let rival = moves.first().map_or(0.0, Move::merit);
            // A free site always does as well as a fault there, so it is worth a look only if it may do far better.
            let bar =
                if reach.moves > 1 || moves.first().is_some_and(|best| best.score.broken > 0) { 1.0 } else { 2.0 };
            moves.extend(self.free_moves(&trace, bar * rival, reach));
            moves.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        }
        moves
    }

    /// Behind a compactor, one erratic site for each bit of the unload would fit any log at all.
    fn has_room_for_free_site(&self) -> bool {
        let erratic = self.die.machine.faults().iter().filter(|injected| injected.script.is_some()).count();
        let bits = self.die.logs.iter().map(|log| log.layout.point_count(0)).max().unwrap_or(0);
        !self.options.plain_only && (!self.die.is_compacted() || erratic < (bits / 4).max(2))
    }

    pub(crate) fn trace(&mut self) -> Trace {
        self.salt += 1;
        self.die.trace(self.salt)
    }

    /// The stuck-at and transition faults on these leads that may be added, by falling bound, later sites first.
    pub(crate) fn plain_candidates(&self, leads: &[Lead], at_least: u32) -> Vec<(Fault, u32)> {
        let free = leads.iter().filter(|lead| lead.any >= at_least && self.is_vacant(lead.site));
        let mut candidates: Vec<_> = free
            .flat_map(|lead| lead.faults())
            .filter(|(fault, bound)| *bound >= at_least && !self.barred.contains(fault))
            .collect();
        let netlist = self.die.netlist();
        // Of equal bounds a transition fault goes first: it is active less often, and far cheaper to simulate.
        candidates.sort_by_cached_key(|&(fault, bound)| {
            Reverse((bound, fault.kind.family(), netlist.place(fault.site), fault))
        });
        candidates
    }

    /// Whether a site can take another defect. Two at one place would hide each other, unless both are slow edges.
    pub(crate) fn is_vacant(&self, site: SiteId) -> bool {
        let place = self.die.netlist().place(site);
        !self.die.machine.is_marked(place.node())
            || self.die.machine.rules_at(place).all(|(kind, _)| kind.family() == Family::Transition)
    }

    /// The plain candidates, by falling bound. Behind a compactor a walk starts from many cells, and then a site with a
    /// wide cone lies on most walks whatever is wrong. So there the bound counts only as far as it passes that.
    fn in_order_of_promise(&mut self, trace: &Trace) -> Vec<(Fault, u32)> {
        let highest = trace.leads.iter().map(|lead| lead.any).max().unwrap_or(0);
        if trace.samples < 32 || !self.die.is_compacted() {
            // No fault with under a fiftieth of the best bound is ever reached, so they need not be sorted.
            return self.plain_candidates(&trace.leads, highest / 50);
        }
        let background = self.die.trace_background(self.salt);
        let scale = f64::from(trace.samples) / f64::from(background.samples.max(1));
        let usual: rustc_hash::FxHashMap<Fault, u32> = background.leads.iter().flat_map(|lead| lead.faults()).collect();
        let mut candidates = self.plain_candidates(&trace.leads, highest / 200);
        candidates.sort_by_cached_key(|(fault, bound)| {
            let usual = scale * f64::from(usual.get(fault).copied().unwrap_or(0));
            Reverse((f64::from(*bound) - 1.5 * usual - 2.0 * usual.sqrt()) as i64)
        });
        self.die.machine.charge(3 * candidates.len() as u64);
        candidates
    }

    pub(crate) fn plain_moves(&mut self, trace: &Trace, reach: Reach) -> Vec<Move> {
        let candidates = self.in_order_of_promise(trace);
        self.best_of(candidates, reach)
    }

    /// Simulates candidates in turn. Each comes with a bound on the sampled observations that it can fix.
    pub(super) fn best_of(&mut self, candidates: Vec<(Fault, u32)>, reach: Reach) -> Vec<Move> {
        let order = self.die.batches_by_wrong();
        let mut moves: Vec<Move> = Vec::new();
        let (mut bar, start, wrong) = (0.0, self.die.work(), self.die.misfit().wrong());
        for (fault, bound) in candidates {
            if f64::from(bound) <= bar || reach.kinds == Kinds::Transitions && fault.kind.family() != Family::Transition
            {
                continue;
            }
            let patience = match moves.first() {
                Some(best) if best.gain > 0.0 && best.score.broken == 0 && 1.5 * best.merit() > bound.into() => 1,
                Some(best) if best.gain > 0.0 => 4,
                _ => 8,
            };
            let is_tired = self.die.work() - start > patience * self.unit_of(reach);
            if is_tired || self.is_spent() {
                break;
            }
            // The points are reached in no useful order, so a true fault may show a few breaks before its fixes.
            let slack = (reach.probes as i64 / 15).max(if moves.is_empty() { wrong.min(64) } else { 0 });
            let worst = moves.get(reach.moves - 1).filter(|last| last.score.vague_failing <= 0);
            let to_beat = worst.map_or(-slack, |last| last.score.fixed - last.score.broken);
            let (mut score, mut unseen) = (Score::default(), wrong);
            let is_hopeful = order.iter().all(|&batch| {
                let most = score.fixed + unseen;
                unseen -= self.die.wrong_in(batch);
                let is_hopeless = |score: Score| score.broken > slack + score.fixed || most - score.broken < to_beat;
                self.die.score_batch_unless(batch, &fault.into(), &mut score, is_hopeless)
                    && score.fixed + unseen > (score.broken + to_beat - 1).max(0)
            });
            if !is_hopeful {
                continue;
            }
            let next = self.priced(self.plain(fault), score);
            match moves.iter().position(|known| known.score.signature == score.signature) {
                Some(twin) if moves[twin].gain >= next.gain => continue,
                Some(twin) => drop(moves.remove(twin)),
                None => {}
            }
            moves.insert(moves.partition_point(|known| known.gain >= next.gain), next);
            moves.truncate(reach.moves);
            if moves.len() == reach.moves {
                bar = moves.iter().map(Move::merit).fold(f64::INFINITY, f64::min);
            }
        }
        moves
    }

    /// The work that a step may do before it starts to tire. A fault costs more where there are more patterns.
    fn unit_of(&self, reach: Reach) -> u64 {
        PROBE_WORK * (reach.probes * self.die.logs.len().min(3)) as u64
    }

    /// The best erratic site among those whose bound passes the bar, and the best bridge that it suggests.
    fn free_moves(&mut self, trace: &Trace, mut bar: f64, reach: Reach) -> Vec<Move> {
        let netlist = self.die.netlist();
        let mut leads: Vec<&Lead> =
            trace.leads.iter().filter(|lead| f64::from(lead.any) > bar && self.is_vacant(lead.site)).collect();
        leads.sort_by_key(|lead| Reverse((lead.any, netlist.place(lead.site))));
        let (mut fits, start) = (Vec::new(), self.die.work());
        for lead in leads {
            let is_tired = self.die.work() - start > 2 * self.unit_of(reach);
            if f64::from(lead.any) < bar || is_tired || self.is_spent() {
                break;
            }
            let Some(fit) = self.fit_erratic_unless_wild(lead.site) else { continue };
            if reach.kinds == Kinds::Any || fit.found.merit() >= 0.75 * f64::from(lead.any) {
                bar = bar.max(fit.found.merit());
                fits.push(fit);
            }
        }
        fits.sort_by(|a, b| b.found.gain.total_cmp(&a.found.gain));
        let bridge = self.best_bridge(&fits, trace, reach.kinds == Kinds::Any);
        fits.into_iter().take(1).map(|fit| fit.found).filter(|found| found.score.fixed > 0).chain(bridge).collect()
    }

    pub(crate) fn plain(&self, fault: Fault) -> Member {
        Member {
            injected: fault.into(),
            bits: self.prices.plain + if self.die.upsets_shift(fault) { 2.0 } else { 0.0 },
        }
    }

    pub(crate) fn priced(&self, member: Member, score: Score) -> Move {
        let now = self.die.misfit();
        let then = Misfit {
            unexplained: now.unexplained - score.fixed,
            mispredicted: now.mispredicted + score.broken,
            vague_failing: now.vague_failing + score.vague_failing,
            vague_passing: now.vague_passing + score.vague_passing,
        };
        let gain = self.prices.of_distance(now) - self.prices.of_distance(then) - member.bits;
        Move { member, score, gain }
    }
}
