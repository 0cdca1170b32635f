//! A hypothesis together with the other places where each of its defects could be.

use super::hypothesis::{CostedFault, Hypothesis};
use super::step::Move;
use crate::defects::Fault;
use crate::die::{Lead, Observations, PathTrace, Score};

#[derive(Clone, Debug)]
pub(super) struct Explanation {
    pub(super) hypothesis: Hypothesis,
    /// One for each member of the hypothesis.
    pub(super) defects: Vec<SuspectList>,
}

impl Explanation {
    /// Whether each member of the other is a suspect of a defect of its own here.
    pub(super) fn lists(&self, other: &Hypothesis) -> bool {
        if other.members.len() != self.defects.len() {
            return false;
        }
        let mut unmatched: Vec<&SuspectList> = self.defects.iter().collect();
        for member in &other.members {
            let holder = unmatched.iter().position(|defect| defect.faults().any(|fault| fault == member.fault()));
            let Some(holder) = holder else { return false };
            unmatched.swap_remove(holder);
        }
        true
    }
}

/// What is learnt of one defect by taking it out of its hypothesis.
#[derive(Clone, Debug, Default)]
pub(super) struct SuspectList {
    /// The faults of its family that do the same, itself first.
    pub(super) suspects: Vec<CostedFault>,
    /// Whether there are more of those than are listed.
    pub(super) truncated: bool,
    /// For each other family that can do the same, one fault.
    pub(super) other_families: Vec<CostedFault>,
    /// Plain faults that do nearly the same, the nearest first.
    pub(super) near_misses: Vec<Move>,
    /// What the defect changes.
    pub(super) score: Score,
    /// What is wrong without it.
    pub(super) wrong: Vec<Observations>,
    /// The trace from there.
    pub(super) trace: PathTrace,
}

impl SuspectList {
    pub(super) fn faults(&self) -> impl Iterator<Item = Fault> {
        self.suspects.iter().map(CostedFault::fault)
    }

    /// The sites of its trace that could put right all that the defect does.
    pub(super) fn leads_on_all_paths(&self) -> impl Iterator<Item = &Lead> {
        self.trace.leads.iter().filter(|lead| i64::from(lead.any) >= self.score.fixed_samples.max(1))
    }

    pub(super) fn is_plain(&self) -> bool {
        self.suspects[0].is_plain()
    }
}
