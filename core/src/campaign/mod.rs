//! Simulated dies with known defects, and how well a method diagnoses them.
//!
//! [`Recipe::draw`] makes a die, [`SimulatedDie::judge`] holds a diagnosis against it, and the [`Tally`]s of many
//! dies add up to [`Figures`]. A die depends only on the recipe and its number, so dies can be drawn in parallel.

mod draw;
mod judge;
mod tally;
mod tester;
#[cfg(test)]
mod tests;

use std::fmt;
use std::str::FromStr;

pub use self::tally::{ConfidenceBin, Figures, Tally};
use crate::cancel::Cancelled;
use crate::evidence::Evidence;
use crate::fault::{Fault, Kind};

/// What the dies of a campaign are like.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recipe {
    /// The kinds to draw each defect from.
    pub kinds: Kinds,
    /// The number of defects on a die. They lie on different nets, and the patterns detect each when it is alone.
    pub defects: usize,
    /// Whether a die's defects all lie just behind one net, where they mask one another. Chain defects then lie on
    /// one chain.
    pub clustered: bool,
    /// The chance that the tester misses a failure.
    pub dropped: f64,
    /// The number of passing observations that it logs as failing, for each real failure.
    pub flipped: f64,
    /// The number of failing patterns after which it stops logging a pattern set.
    pub failing_patterns: Option<usize>,
    /// Picks the dies.
    pub seed: u64,
}

impl Default for Recipe {
    fn default() -> Self {
        let kinds = Kinds(vec![Kind::StuckAt0, Kind::StuckAt1]);
        Recipe { kinds, defects: 2, clustered: false, dropped: 0.0, flipped: 0.0, failing_patterns: None, seed: 0 }
    }
}

/// One or more kinds of defect, parsed from names of groups or of kinds with commas between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Kinds(Vec<Kind>);

const GROUPS: [(&str, &[Kind]); 7] = [
    ("stuck", &[Kind::StuckAt0, Kind::StuckAt1]),
    ("transition", &[Kind::SlowToRise, Kind::SlowToFall]),
    ("bridge", &[Kind::Dominant, Kind::WiredAnd, Kind::WiredOr]),
    ("erratic", &[Kind::Erratic]),
    ("chain", &[Kind::Chain0, Kind::Chain1]),
    ("chain_timing", &[Kind::ChainSlowToRise, Kind::ChainSlowToFall, Kind::ChainHold]),
    ("mixed", &[Kind::StuckAt0, Kind::StuckAt1, Kind::Erratic, Kind::Dominant]),
];

impl FromStr for Kinds {
    type Err = CampaignError;

    fn from_str(names: &str) -> Result<Kinds, CampaignError> {
        let mut kinds = Vec::new();
        for name in names.split(',').map(str::trim) {
            match GROUPS.iter().find(|group| group.0.eq_ignore_ascii_case(name)) {
                Some(group) => kinds.extend(group.1),
                None => kinds.push(name.parse().map_err(|_| CampaignError::UnknownKind(name.into()))?),
            }
        }
        kinds.sort_unstable();
        kinds.dedup();
        Ok(Kinds(kinds))
    }
}

impl fmt::Display for Kinds {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(","))
    }
}

/// A die whose defects are known.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulatedDie {
    /// Its defects.
    pub faults: Vec<Fault>,
    /// Those without which the logs would differ.
    pub shown: Vec<Fault>,
    /// What the tester logged, for each pattern set.
    pub evidence: Vec<Evidence>,
    /// The same, with no row dropped or flipped.
    faithful: Vec<Evidence>,
}

/// Why no die can be drawn.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CampaignError {
    /// A name is neither a group nor a kind.
    #[error("`{0}` is no kind of defect; give {groups}, or kinds such as sa0", groups = GROUPS.map(|group| group.0).join(", "))]
    UnknownKind(String),
    /// A number of the recipe is out of range.
    #[error("{0}")]
    OutOfRange(&'static str),
    /// The design or the patterns do not have what the defects need.
    #[error("these patterns detect too few such defects: {0}")]
    Undetected(&'static str),
    /// The caller cancelled.
    #[error(transparent)]
    Cancelled(#[from] Cancelled),
}

impl Recipe {
    /// Whether the numbers are in range.
    pub fn check(&self) -> Result<(), CampaignError> {
        let rules = [
            ((1..=256).contains(&self.defects), "a die takes from 1 to 256 defects"),
            ((0.0..1.0).contains(&self.dropped), "the share of dropped rows must be at least 0 and below 1"),
            ((0.0..=1.0).contains(&self.flipped), "the share of flipped rows must be from 0 to 1"),
            (self.failing_patterns != Some(0), "the tester must log at least one failing pattern"),
        ];
        rules.into_iter().find(|rule| !rule.0).map_or(Ok(()), |rule| Err(CampaignError::OutOfRange(rule.1)))
    }
}
