//! What a diagnosis says, as plain data. [`crate::Netlist`] and [`crate::PatternSet`] have the names.

use crate::evidence::Failure;
use crate::fault::Fault;
use crate::ids::{InstanceId, SiteId};

/// The answer for one die.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The number of failures that count as evidence.
    pub failures: u64,
    /// Sets of defects that could be on the die, the likeliest first.
    pub multiplets: Vec<Multiplet>,
    /// Single suspects, the likeliest first.
    pub ranking: Vec<Ranked>,
    /// Whether the work budget ended the search, so that a larger one might give a better answer.
    pub budget_spent: bool,
    /// The work done, in gate evaluations or their like.
    pub work: u64,
}

/// How far a diagnosis accounts for its logs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Nothing failed.
    Passing,
    /// The likeliest multiplet reproduces the logs.
    Explained,
    /// It does not, or there is none.
    Partial,
}

impl Diagnosis {
    /// How far the diagnosis accounts for its logs.
    pub fn status(&self) -> Status {
        match self.multiplets.first() {
            _ if self.failures == 0 => Status::Passing,
            Some(best) if best.exact => Status::Explained,
            _ => Status::Partial,
        }
    }
}

/// Defects that are present together.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Multiplet {
    /// The first suspects, injected together, give the logged failures and no others, and any other suspect can
    /// stand in for its defect's first one. Where the simulation gives X, either outcome fits.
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
    /// The faults that the applied patterns cannot tell apart. Never empty.
    pub suspects: Vec<Fault>,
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
    /// How an erratic defect behaves, such as "like stuck-at-0 in 14 of 19 activations".
    pub behaviour: Option<String>,
    /// For an erratic defect at the output of a cell, the input values that decide whether it fails.
    pub cell: Option<CellBehaviour>,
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
