//! What a diagnosis says, as plain data. [`crate::Netlist`] and [`crate::PatternSet`] have the names.

use crate::defects::Fault;
use crate::delays::ExtraDelay;
use crate::evidence::{Evidence, Failure};
use crate::ids::{InstanceId, SiteId};
use crate::layout::Location;
use crate::mechanism::Mechanism;
use crate::scan::Pin;
use crate::symptoms::{CHAIN_TEST_FAILURES, ShiftSymptoms, is_in_chain_test};
use crate::verdict::DieVerdict;

/// The most confidence in any defect of a die whose shift is broken in a way that the answer does not account for.
const CONFIDENCE_WITH_BROKEN_SHIFT: f64 = 0.25;
/// An answer for such a die must get no more than one observation wrong for this many failures.
const FAILURES_PER_WRONG: u64 = 8;
/// If a chain test fails, it must also have no more defects than this. More are patches over a broken shift.
const MOST_DEFECTS_WITH_BROKEN_SHIFT: usize = 8;

/// The answer for one die.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Diagnosis {
    /// Whether the die passed.
    pub verdict: DieVerdict,
    /// The number of failures that count as evidence.
    pub failures: u64,
    /// The number of failing rows that do not.
    pub unused_failures: u64,
    /// Where logs that do not state their end look cut. The answer takes them to be, so no multiplet is exact.
    pub assumed_cuts: Vec<AssumedCut>,
    /// Sets of defects that could be on the die, the likeliest first.
    pub multiplets: Vec<Multiplet>,
    /// Single suspects, the likeliest first.
    pub ranking: Vec<Ranked>,
    /// Whether the work budget ended the search, so that a larger one might give a better answer.
    pub budget_spent: bool,
    /// The work done, in gate evaluations or their like.
    pub work: u64,
}

/// A buffer of the tester that seems to have filled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AssumedCut {
    /// The position of the log in the evidence.
    pub evidence: usize,
    /// The pin whose buffer it is, or `None` for that of the whole log.
    pub pin: Option<Pin>,
    /// The position of the pattern of its last row. From there on, only listed failures count.
    pub pattern: usize,
    /// The rows that it holds.
    pub rows: u64,
}

/// Where the logs are taken to be cut.
#[derive(Clone, Debug, Default)]
pub(crate) struct Assumption {
    /// Empty if they are taken to be complete.
    pub(crate) cuts: Vec<AssumedCut>,
    /// The chance that they are complete after all.
    pub(crate) chance_complete: f64,
}

/// How far a diagnosis accounts for its logs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The die passed.
    Passing,
    /// The likeliest multiplet reproduces the logs.
    Explained,
    /// It does not, or there is none.
    Partial,
    /// The die failed, and no failure of it can be used.
    NoEvidence,
    /// The logs do not say whether the die passed.
    NoVerdict,
}

impl Diagnosis {
    /// How far the diagnosis accounts for its logs.
    pub fn status(&self) -> Status {
        match self.verdict {
            DieVerdict::Passed => Status::Passing,
            DieVerdict::Unknown => Status::NoVerdict,
            DieVerdict::Failed if self.failures == 0 => Status::NoEvidence,
            DieVerdict::Failed if self.multiplets.first().is_some_and(|best| best.exact) => Status::Explained,
            DieVerdict::Failed => Status::Partial,
        }
    }

    /// Adds what the logs say of the die, and takes back what they do not bear out. Every answer passes through here.
    ///
    /// A multiplet stays exact only if most of the failing rows were used, and no cut had to be assumed.
    pub(crate) fn qualify(&mut self, logs: &[&Evidence], assumption: Assumption) {
        self.verdict = DieVerdict::of(logs.iter().copied());
        self.unused_failures = logs.iter().map(|log| log.unused_failures()).sum();
        self.assumed_cuts = assumption.cuts;
        let used_share = self.failures as f64 / (self.failures + self.unused_failures).max(1) as f64;
        let may_be_exact = self.uses_most_failures() && self.assumed_cuts.is_empty();
        let most_confidence = if self.leaves_shift_unexplained(logs) { CONFIDENCE_WITH_BROKEN_SHIFT } else { 1.0 };
        for multiplet in &mut self.multiplets {
            multiplet.exact &= may_be_exact;
            for defect in &mut multiplet.defects {
                defect.confidence = defect.confidence.min(most_confidence);
                defect.confidence *= used_share * (1.0 - assumption.chance_complete);
                defect.rescale_shares();
            }
        }
    }

    /// Whether the logs look like those of a broken shift, and the first multiplet does not account for that. The
    /// cells then did not hold what the patterns meant them to, and a defect that fits some failures does so by chance.
    fn leaves_shift_unexplained(&self, logs: &[&Evidence]) -> bool {
        let Some(best) = self.multiplets.first() else { return false };
        let is_poor = FAILURES_PER_WRONG * (best.counts.tfsp + best.counts.tpsf) > self.failures;
        let is_patched = best.defects.len() > MOST_DEFECTS_WITH_BROKEN_SHIFT;
        if best.exact && !is_patched {
            return false;
        }
        let symptoms = ShiftSymptoms::of(logs.iter().copied());
        if !symptoms.fails_chain_test() {
            return symptoms.has_script && symptoms.is_gross() && is_poor;
        }
        let in_chain_tests = best.unexplained.iter().filter(|logged| {
            logs.get(logged.evidence)
                .is_some_and(|log| log.is_compared(logged.failure) && is_in_chain_test(log, logged.failure))
        });
        is_poor || is_patched || in_chain_tests.count() >= CHAIN_TEST_FAILURES
    }

    /// Whether more than half of the failing rows count as evidence. If not, no multiplet is exact.
    pub fn uses_most_failures(&self) -> bool {
        self.failures > self.unused_failures
    }
}

/// Defects that are present together.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Multiplet {
    /// The first suspects, injected together, give the logged failures and no others, and any other suspect can
    /// stand in for its defect's first one. Where the simulation gives X, either outcome fits. Never set if the
    /// answer assumes a cut, or could use no more than half of the failing rows.
    pub exact: bool,
    /// The defects, those that explain the most first.
    pub defects: Vec<Defect>,
    /// The first suspects, injected together, against the logs.
    pub counts: Counts,
    /// The logged failures that they do not give. Only the first multiplet lists them.
    pub unexplained: Vec<LoggedFailure>,
}

impl Multiplet {
    /// The first suspect of each defect.
    pub fn first_suspects(&self) -> Vec<Fault> {
        self.defects.iter().map(|defect| defect.suspects[0]).collect()
    }
}

/// One defect, with every place where it could be.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Defect {
    /// The faults that the applied patterns cannot tell apart, and then likely stand-ins of other families. Never empty.
    pub suspects: Vec<Fault>,
    /// One for each suspect. Only `auto` gives them.
    pub details: Vec<SuspectDetail>,
    /// Whether there are more suspects than are listed.
    pub truncated: bool,
    /// Whether no pattern that the tester can run tells the suspects apart. If not, they are only not yet told apart.
    pub proved_equivalent: bool,
    /// The estimated chance, from 0 to 1, that a real defect is at one of the suspects.
    pub confidence: f64,
    /// The first suspect alone against the logs.
    pub counts: Counts,
    /// The logged failures that it causes or shares in. Only the first multiplet lists them.
    pub explains: Vec<LoggedFailure>,
    /// How an erratic defect behaves, such as "like stuck-at-0 in 14 of 19 activations". For a defect that breaks
    /// the shift, where it lies, such as "stuck in the clock network".
    pub behaviour: Option<String>,
    /// For an erratic defect at the output of a cell, the input values that decide whether it fails.
    pub cell: Option<CellBehaviour>,
    /// The shorts and opens inside cells that would give the same logs, the likeliest first. Only the first multiplet
    /// of `auto` lists them, and only with [`Options::cells`](crate::Options::cells).
    pub inside: Vec<CellSuspect>,
}

impl Defect {
    /// Makes the shares add up to the confidence, in their present proportions.
    fn rescale_shares(&mut self) {
        let total: f64 = self.details.iter().map(|detail| detail.share).sum();
        if total > 0.0 {
            self.details.iter_mut().for_each(|detail| detail.share *= self.confidence / total);
            self.inside.iter_mut().for_each(|suspect| suspect.share *= self.confidence / total);
        }
    }
}

/// How likely one suspect is, and what may be wrong there.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SuspectDetail {
    /// The chance that the defect is at this suspect. A defect's shares add up to its confidence.
    pub share: f64,
    /// The likeliest cause.
    pub mechanism: Mechanism,
    /// With a layout, where to look, the likeliest place first.
    pub locations: Vec<Location>,
    /// Whether there is a layout that lacks the wires of its net, or of a bridge's other net.
    pub unrouted: bool,
    /// For a late transition in a design with delays, how late it is. `None` if no delay at this suspect fits.
    pub extra_delay: Option<ExtraDelay>,
}

/// A short or an open inside a cell.
#[derive(Clone, Debug, PartialEq)]
pub struct CellSuspect {
    /// The cell's output pin.
    pub site: SiteId,
    /// The cell.
    pub instance: InstanceId,
    /// The defect, such as `short A VGND`.
    pub internal: String,
    /// The chance that this is the defect. It is a part of the shares of the defect's suspects.
    pub share: f64,
}

/// A cell whose output is wrong for fixed values of its inputs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CellBehaviour {
    /// The cell.
    pub instance: InstanceId,
    /// Its inputs, in the order of the values below. An input that is not a site of its own goes by its driver.
    pub inputs: Vec<SiteId>,
    /// The input values for which the output is wrong, such as `"01"`.
    pub failing: Vec<String>,
    /// The input values for which it was seen to be right.
    pub passing: Vec<String>,
}

/// The tester against the simulation, in observations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// The tester fails and the simulation fails or gives X.
    pub tfsf: u64,
    /// The tester fails and the simulation passes.
    pub tfsp: u64,
    /// The tester passes and the simulation fails.
    pub tpsf: u64,
}

/// A failure in one of a die's logs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct LoggedFailure {
    /// The position of the log in the evidence.
    pub evidence: usize,
    /// The failure.
    pub failure: Failure,
}

/// A suspect's place in the ranking.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ranked {
    /// The suspect.
    pub fault: Fault,
    /// From 1. Ties share a rank.
    pub rank: u32,
    /// Higher is likelier. The scale is the method's own; that of `auto` runs from 0 to 100.
    pub score: f64,
}

impl Ranked {
    /// Orders faults by falling score. Equal scores share the rank of the first of them.
    pub(crate) fn in_order(scores: impl IntoIterator<Item = (Fault, f64)>) -> Vec<Ranked> {
        let mut ranking: Vec<Ranked> =
            scores.into_iter().map(|(fault, score)| Ranked { fault, rank: 1, score }).collect();
        ranking.sort_by(|a, b| b.score.total_cmp(&a.score).then(a.fault.cmp(&b.fault)));
        for index in 1..ranking.len() {
            let is_tie = ranking[index].score == ranking[index - 1].score;
            ranking[index].rank = if is_tie { ranking[index - 1].rank } else { index as u32 + 1 };
        }
        ranking
    }
}
