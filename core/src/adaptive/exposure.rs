//! A pattern *exposes* a site if a wrong value there would fail it. What the die then does says how the site behaves.

use smallvec::SmallVec;

use crate::defects::Fault;
use crate::die::Die;
use crate::ids::NodeId;
use crate::logic::{Lanes, Trits};

/// A node's level in the last frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NodeLevel {
    pub(super) node: NodeId,
    pub(super) level: bool,
}

pub(super) type Levels = SmallVec<[NodeLevel; 2]>;

/// Asks for patterns that would detect a stuck-at or transition fault while some nodes have given levels.
pub(super) struct Exposure {
    pub(super) fault: Fault,
    pub(super) levels: Levels,
    pub(super) patterns: usize,
}

/// The lanes that have all these levels.
pub(super) fn lanes_with(levels: &[NodeLevel], value_of: impl Fn(NodeId) -> Trits) -> Lanes {
    levels.iter().fold(Lanes::ALL, |lanes, wanted| lanes & value_of(wanted.node).at(wanted.level))
}

/// The applied patterns that would have detected a fault.
#[derive(PartialEq, Eq)]
pub(super) struct Sightings(pub(super) Vec<BatchSightings>);

/// Those of one batch. A pattern that fails at only some of the fault's points is in neither set.
#[derive(PartialEq, Eq)]
pub(super) struct BatchSightings {
    pub(super) batch: usize,
    /// The die failed as the fault would have it.
    pub(super) failed: Lanes,
    /// The die did not.
    pub(super) passed: Lanes,
}

impl Sightings {
    /// Of one more fault, beside those that are injected into the die.
    pub(super) fn of(die: &mut Die, fault: Fault) -> Sightings {
        let mut batches = Vec::new();
        for batch in 0..die.logs.len() {
            if die.frames(batch) == 0 {
                continue;
            }
            let (log, outcome) = die.probe(batch, &fault.into());
            let mut fixed = Lanes::NONE;
            let mut broken = Lanes::NONE;
            for &(point, value) in outcome.changes {
                let before = log.entry(point);
                let (wrong, at_x) = log.judge(point, before.fails, value);
                fixed |= before.wrong & !(wrong | at_x) & outcome.lanes;
                broken |= wrong & !before.wrong & outcome.lanes;
            }
            if (fixed ^ broken).any() {
                batches.push(BatchSightings { batch, failed: fixed & !broken, passed: broken & !fixed });
            }
        }
        Sightings(batches)
    }

    pub(super) fn failed(&self) -> usize {
        self.0.iter().map(|seen| seen.failed.count() as usize).sum()
    }

    pub(super) fn passed(&self) -> usize {
        self.0.iter().map(|seen| seen.passed.count() as usize).sum()
    }

    /// How many of them had these levels.
    pub(super) fn count_with(&self, die: &Die, levels: &[NodeLevel]) -> usize {
        let of_batch = |seen: &BatchSightings| {
            (seen.failed | seen.passed) & lanes_with(levels, |node| die.captured_node(seen.batch, node))
        };
        self.0.iter().map(|seen| of_batch(seen).count() as usize).sum()
    }
}
