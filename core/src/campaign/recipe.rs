//! What the dies of a campaign are like, and the tester that logs them.

use std::sync::Arc;

use super::error::CampaignError;
use super::kinds::{DrawnKind, Kinds};
use crate::defects::Kind;
use crate::delays::Delays;

/// The most defects on a die. Finding which of them show takes a simulation of the die for each.
const MAX_DEFECTS: usize = 256;

/// What the dies of a campaign are like.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Recipe {
    /// The kinds to draw each defect from.
    pub kinds: Kinds,
    /// The number of defects on a die. They lie on different nets, and the patterns detect each when it is alone.
    pub defects: usize,
    /// Whether a die's defects all lie in the nearest part of one net's fan-in cone, where they mask one another.
    /// Chain defects then lie on one chain.
    pub clustered: bool,
    /// The chance that the tester misses a failure.
    pub dropped: f64,
    /// The number of passing observations that it logs as failing, for each real failure.
    pub flipped: f64,
    /// The number of failing patterns after which it stops logging a pattern set.
    pub failing_patterns: Option<usize>,
    /// The design's delays, for dies with small delays. Without them they are estimated from its gates and loads.
    pub delays: Option<Arc<Delays>>,
    /// Picks the dies.
    pub seed: u64,
}

impl Default for Recipe {
    fn default() -> Self {
        let kinds = Kinds([Kind::StuckAt0, Kind::StuckAt1].map(DrawnKind::Fault).into());
        Recipe {
            kinds,
            defects: 2,
            clustered: false,
            dropped: 0.0,
            flipped: 0.0,
            failing_patterns: None,
            delays: None,
            seed: 0,
        }
    }
}

impl Recipe {
    /// Whether the numbers are in range.
    pub fn check(&self) -> Result<(), CampaignError> {
        let problem = if !(1..=MAX_DEFECTS).contains(&self.defects) {
            "a die takes from 1 to 256 defects"
        } else if !(0.0..1.0).contains(&self.dropped) {
            "the share of dropped rows must be at least 0 and below 1"
        } else if !(0.0..=1.0).contains(&self.flipped) {
            "the share of flipped rows must be from 0 to 1"
        } else if self.failing_patterns == Some(0) {
            "the tester must log at least one failing pattern"
        } else {
            return Ok(());
        };
        Err(CampaignError::OutOfRange(problem))
    }
}
