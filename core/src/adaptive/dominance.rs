//! The dominance collapse, which is step 5 of both of the paper's procedures (sections III-C and IV-B).
//!
//! No pattern detects a dominated fault without the fault that dominates it, so SO-SLAT and MC-AD patterns may leave it
//! undecided for good. The paper then lets the dominating fault stand for both. So do the verdicts and the count of
//! multiplets here. But dominance is not equivalence: the dominated fault may be the real one, or fail at other points.
//! So it keeps its place among the suspects, and still gets splitting patterns before a session settles.

use rustc_hash::FxHashMap;

use super::types::{Candidate, Verdict};
use crate::defects::Fault;

/// Marks each undecided candidate that a present one dominates.
pub(super) fn collapse_candidates(candidates: &mut [Candidate]) {
    let present = candidates.iter().filter(|candidate| candidate.verdict == Verdict::Present);
    let dominated: Vec<usize> = present.flat_map(|candidate| candidate.dominates.iter().copied()).collect();
    for position in dominated {
        if candidates[position].verdict == Verdict::Undecided {
            candidates[position].verdict = Verdict::Dominated;
        }
    }
}

/// The dominance matrix, extended to sets of faults.
pub(super) struct Dominance<'a> {
    candidates: &'a [Candidate],
    positions: FxHashMap<Fault, usize>,
}

impl<'a> Dominance<'a> {
    pub(super) fn new(candidates: &'a [Candidate]) -> Dominance<'a> {
        let positions = candidates.iter().enumerate().map(|(position, candidate)| (candidate.fault, position));
        Dominance { candidates, positions: positions.collect() }
    }

    /// The positions of the sets that no other dominates. Of those that dominate one another, the first is kept.
    pub(super) fn undominated(&self, sets: &[&[Fault]]) -> Vec<usize> {
        let gives_way = |own: usize, other: usize| {
            self.dominates_set(sets[other], sets[own]) && (other < own || !self.dominates_set(sets[own], sets[other]))
        };
        (0..sets.len()).filter(|&own| !(0..sets.len()).any(|other| gives_way(own, other))).collect()
    }

    /// Whether each fault of `under` is in `over`, or is dominated by one that is.
    fn dominates_set(&self, over: &[Fault], under: &[Fault]) -> bool {
        under.iter().all(|&fault| over.iter().any(|&other| other == fault || self.dominates(other, fault)))
    }

    fn dominates(&self, over: Fault, under: Fault) -> bool {
        match (self.positions.get(&over), self.positions.get(&under)) {
            (Some(&over), Some(under)) => self.candidates[over].dominates.contains(under),
            _ => false,
        }
    }
}
