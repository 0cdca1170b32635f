//! One block's share of a fail log, and where the simulation disagrees with it.

use rustc_hash::FxHashMap;

use crate::evidence::Evidence;
use crate::ids::PointId;
use crate::logic::{Lanes, Trits};
use crate::patterns::Block;
use crate::scan::{Pin, ScanLayout};
use crate::stimulus::Unrolling;

/// Some lanes of a point of a batch.
pub(crate) type Observations = (usize, PointId, Lanes);

/// How many observations these are.
pub(crate) fn count_of(observations: &[Observations]) -> i64 {
    observations.iter().map(|&(_, _, lanes)| i64::from(lanes.count())).sum()
}

/// Those of some observations that are not among `sorted`.
pub(crate) fn without(observations: &[Observations], sorted: &[Observations]) -> Vec<Observations> {
    let left = observations.iter().map(|&(batch, point, lanes)| {
        let found = sorted.binary_search_by_key(&(batch, point), |&(batch, point, _)| (batch, point));
        (batch, point, found.map_or(lanes, |index| lanes & !sorted[index].2))
    });
    left.filter(|(_, _, lanes)| lanes.any()).collect()
}

/// One point under one pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Observation {
    pub(crate) batch: usize,
    pub(crate) point: PointId,
    pub(crate) lane: usize,
}

impl Observation {
    pub(crate) fn each_of((batch, point, lanes): Observations) -> impl Iterator<Item = Observation> {
        lanes.iter().map(move |lane| Observation { batch, point, lane })
    }
}

/// A point that has failed, or at which the simulation has at some time differed from the good chip.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PointLog {
    /// The tester saw a failure.
    pub(crate) fails: Lanes,
    /// The simulation gives the opposite of what the tester saw.
    pub(crate) wrong: Lanes,
    /// The simulation gives X where the tester saw a level.
    pub(crate) at_x: Lanes,
    /// The part of `wrong` that the last trace started from.
    pub(super) sampled: Lanes,
}

#[derive(Debug)]
pub(crate) struct BatchLog<'a> {
    /// The position of its log in the evidence.
    pub(crate) evidence: usize,
    pub(crate) block: &'a Block,
    pub(crate) layout: &'a ScanLayout,
    pub(crate) unrolling: Unrolling<'a>,
    pub(crate) entries: FxHashMap<PointId, PointLog>,
    /// The lanes that were logged in full, and the same for the pins that were cut sooner.
    logged: Lanes,
    logged_on_pin: FxHashMap<Pin, Lanes>,
    /// The lanes in which the tester saw no level at a point.
    unknown_at: FxHashMap<PointId, Lanes>,
}

impl<'a> BatchLog<'a> {
    /// The logs of each block of a set, as they stand against the good chip.
    pub(super) fn split(index: usize, evidence: &'a Evidence) -> Vec<BatchLog<'a>> {
        let set = &*evidence.patterns;
        let log = &evidence.log;
        let of_block = |block: &'a Block| {
            let before = |cut: usize| Lanes::first(block.patterns.partition_point(|&pattern| (pattern as usize) < cut));
            let logged = before(log.cut.unwrap_or(usize::MAX));
            let mut logged_on_pin = FxHashMap::default();
            for &(pin, cut) in &log.pin_cuts {
                *logged_on_pin.entry(pin).or_insert(logged) &= before(cut);
            }
            BatchLog {
                evidence: index,
                block,
                layout: set.layout(),
                unrolling: set.unrolling(&block.timings),
                entries: FxHashMap::default(),
                logged,
                logged_on_pin,
                unknown_at: FxHashMap::default(),
            }
        };
        let mut batches: Vec<BatchLog> = set.blocks.iter().map(of_block).collect();
        for unknown in log.unknown.iter().filter(|unknown| unknown.pattern < set.len()) {
            let (batch, lane) = set.locate(unknown.pattern);
            batches[batch].unknown_at.entry(unknown.point).or_default().set(lane, true);
        }
        // Sorted, so that the order of a log's rows cannot sway the answer.
        let mut failures = log.failures.clone();
        failures.sort_unstable();
        for failure in failures.into_iter().filter(|failure| failure.pattern < set.len()) {
            if set.expected(failure.pattern, failure.point).known().is_some() {
                let (batch, lane) = set.locate(failure.pattern);
                let entry = batches[batch].entries.entry(failure.point).or_default();
                entry.fails.set(lane, true);
                entry.wrong.set(lane, true);
            }
        }
        batches
    }

    #[inline(always)]
    pub(crate) fn entry(&self, point: PointId) -> &PointLog {
        static UNTOUCHED: PointLog =
            PointLog { fails: Lanes::NONE, wrong: Lanes::NONE, at_x: Lanes::NONE, sampled: Lanes::NONE };
        self.entries.get(&point).unwrap_or(&UNTOUCHED)
    }

    /// What the tester saw at a point, X where that is unknown.
    #[inline(always)]
    pub(crate) fn seen(&self, point: PointId, fails: Lanes) -> Trits {
        let cut_sooner = || self.logged_on_pin.get(&self.layout.point(point).pin()).copied();
        let mut logged = if self.logged_on_pin.is_empty() { self.logged } else { cut_sooner().unwrap_or(self.logged) };
        if let Some(&unknown) = self.unknown_at.get(&point) {
            logged &= !unknown;
        }
        let good = self.block.response[point.index()];
        let unknown = good.unknown | !(logged | fails);
        Trits { ones: (good.ones ^ fails) & !unknown, unknown }
    }

    /// The lanes in which a simulated value would be wrong, and those in which it is X against a level.
    #[inline(always)]
    pub(crate) fn judge(&self, point: PointId, fails: Lanes, value: Trits) -> (Lanes, Lanes) {
        let seen = self.seen(point, fails);
        ((seen.ones ^ value.ones) & !(seen.unknown | value.unknown), value.unknown & !seen.unknown)
    }

    /// The points that are wrong in some lane, with those lanes.
    pub(crate) fn wrong(&self) -> impl Iterator<Item = (PointId, Lanes)> + '_ {
        self.entries.iter().filter(|(_, entry)| entry.wrong.any()).map(|(&point, entry)| (point, entry.wrong))
    }

    /// The patterns in which some point is wrong.
    pub(crate) fn wrong_patterns(&self) -> Lanes {
        self.wrong().fold(Lanes::NONE, |all, (_, lanes)| all | lanes)
    }

    /// Whether its patterns only shift.
    pub(crate) fn is_chain_test(&self) -> bool {
        self.block.timings.is_empty()
    }

    /// Whether its patterns have a cycle in which a slow edge would show.
    pub(crate) fn is_at_speed(&self) -> bool {
        self.unrolling.has_launch()
    }

    /// About how many observations were made.
    pub(crate) fn observations(&self) -> u64 {
        u64::from(self.logged.count()) * self.block.response.len() as u64
    }
}
