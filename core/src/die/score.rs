//! Counts how a simulation disagrees with the logs, and what one more fault would change in that.

use multiversion::multiversion;

use super::log::{BatchLog, PointLog};
use crate::ids::PointId;
use crate::logic::Lanes;
use crate::sim::{Change, Outcome};

/// How a simulation disagrees with the logs, in observations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Misfit {
    /// The tester fails and the simulation passes.
    pub(crate) unexplained: i64,
    /// The tester passes and the simulation fails.
    pub(crate) mispredicted: i64,
    /// The simulation gives X where the tester fails, and where it passes.
    pub(crate) x_failing: i64,
    pub(crate) x_passing: i64,
}

impl Misfit {
    pub(crate) fn wrong(self) -> i64 {
        self.unexplained + self.mispredicted
    }

    /// The misfit once a fault with this score is added. A score does not say which way round its observations are
    /// wrong, so those that it fixes are taken to be unexplained failures as far as there are any.
    pub(crate) fn after(self, score: Score) -> Misfit {
        let explained = score.fixed.min(self.unexplained);
        Misfit {
            unexplained: self.unexplained - explained,
            mispredicted: self.mispredicted - (score.fixed - explained) + score.broken,
            x_failing: self.x_failing + score.x_failing,
            x_passing: self.x_passing + score.x_passing,
        }
    }

    pub(crate) fn is_exact(self) -> bool {
        self.wrong() == 0
    }
}

/// What one more fault would change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Score {
    /// Observations that would no longer be wrong, and those that would become so.
    pub(crate) fixed: i64,
    pub(crate) broken: i64,
    /// How many of the fixed ones the last trace started from.
    pub(crate) fixed_samples: i64,
    /// The growth of the same counts of [`Misfit`].
    pub(crate) x_failing: i64,
    pub(crate) x_passing: i64,
    /// Equal for faults that change the same observations.
    pub(crate) signature: u64,
}

impl Score {
    /// Whether two faults, each beside the same injected ones, leave the same observations wrong.
    pub(crate) fn changes_the_same(self, other: Score) -> bool {
        self.fixed == other.fixed && self.broken == other.broken && self.signature == other.signature
    }
}

/// Enters new simulated values in a log, and keeps the misfit up to date.
#[multiversion(targets("x86_64+avx2+popcnt"))]
pub(super) fn record(log: &mut BatchLog<'_>, changes: &[Change], misfit: &mut Misfit) {
    for &(point, value) in changes {
        let old = *log.entry(point);
        let (wrong, at_x) = log.judge(point, old.fails, value);
        if wrong == old.wrong && at_x == old.at_x {
            continue;
        }
        misfit.unexplained += growth(old.wrong, wrong, old.fails);
        misfit.mispredicted += growth(old.wrong, wrong, !old.fails);
        misfit.x_failing += growth(old.at_x, at_x, old.fails);
        misfit.x_passing += growth(old.at_x, at_x, !old.fails);
        if (old.fails | wrong | at_x).any() {
            log.entries.insert(point, PointLog { wrong, at_x, ..old });
        } else {
            log.entries.remove(&point);
        }
    }
}

/// Adds to a score what a probe would change in a log.
#[multiversion(targets("x86_64+avx2+popcnt"))]
pub(super) fn tally(log: &BatchLog<'_>, batch: usize, outcome: Outcome<'_>, score: &mut Score) {
    for &(point, value) in outcome.changes {
        let old = log.entry(point);
        let (wrong, at_x) = log.judge(point, old.fails, value);
        let changed = (wrong ^ old.wrong) & outcome.lanes;
        if changed.any() {
            score.broken += i64::from((changed & wrong).count());
            if (changed & old.wrong).any() {
                score.fixed += i64::from((changed & old.wrong).count());
                score.fixed_samples += i64::from((changed & old.wrong & old.sampled).count());
            }
            // A sum, so that the order in which the points are reached does not matter.
            score.signature = score.signature.wrapping_add(hash(batch, point, changed));
        }
        if (at_x | old.at_x).any() {
            score.x_failing += growth(old.at_x, at_x, outcome.lanes & old.fails);
            score.x_passing += growth(old.at_x, at_x, outcome.lanes & !old.fails);
        }
    }
}

#[inline(always)]
fn hash(batch: usize, point: PointId, lanes: Lanes) -> u64 {
    let mix = |hash: u64, word: u64| (hash.rotate_left(26) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let place = (batch as u64) << 32 | point.index() as u64;
    lanes.0.into_iter().fold(mix(1, place), mix).rotate_left(32)
}

/// How many more of the lanes `within` are set in `new` than in `old`.
#[inline(always)]
fn growth(old: Lanes, new: Lanes, within: Lanes) -> i64 {
    i64::from((new & within).count()) - i64::from((old & within).count())
}
