//! How unlikely an explanation is, in bits: the length of a message that names its defects and its exceptions.
//!
//! A stuck-at or transition fault pays for its site and level. A bridge also pays for its aggressor, which makes it
//! a little dearer than two such faults, because some net will fit a short log by chance. An erratic site is dearer
//! still, and pays for each value that it is free to pick.

use crate::die::{Die, Misfit};
use crate::sim::Injected;

/// One defect of a hypothesis, with its price.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Member {
    pub(crate) injected: Injected,
    pub(crate) bits: f64,
}

/// Defects that are present together, and how they fit.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hypothesis {
    pub(crate) members: Vec<Member>,
    pub(crate) misfit: Misfit,
}

impl Hypothesis {
    pub(crate) fn without(&self, gone: &[usize]) -> Vec<Member> {
        let kept = self.members.iter().enumerate().filter(|(index, _)| !gone.contains(index));
        kept.map(|(_, member)| member.clone()).collect()
    }

    /// Whether it holds only stuck-at, transition and chain faults.
    pub(crate) fn is_plain(&self) -> bool {
        self.members.iter().all(Member::is_plain)
    }

    fn defect_bits(&self) -> f64 {
        self.members.iter().map(|member| member.bits).sum()
    }
}

impl Member {
    pub(crate) fn is_plain(&self) -> bool {
        self.injected.fault.other.is_none() && self.injected.script.is_none()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Prices {
    /// A stuck-at, transition or chain fault.
    pub(crate) plain: f64,
    pub(crate) bridge: f64,
    /// An erratic site, before its free values.
    pub(crate) erratic: f64,
    /// A failure that no defect gives: it could have been any observation.
    stray: f64,
    /// What the search charges for a wrong observation. More than for a plain fault, so it heads for an exact fit.
    pub(crate) wrong: f64,
}

/// A predicted failure that the log lacks. Testers are taken to lose about one row in a hundred at worst.
const MISSING_FAILURE: f64 = 7.0;

impl Prices {
    pub(crate) fn new(die: &Die, has_neighbours: bool) -> Prices {
        // The floor keeps a tiny design from finding a second fault cheaper than a few X.
        let plain = (2.0 * die.netlist().sites().len() as f64).log2().max(12.0);
        let observations: u64 = die.logs.iter().map(|log| log.observations()).sum();
        let bridge = plain + if has_neighbours { 6.0 } else { plain + 1.0 };
        Prices {
            plain,
            bridge,
            erratic: 2.0 * plain + 1.5,
            wrong: 1.5 * plain,
            stray: (observations as f64).log2().max(12.0) + 4.0,
        }
    }

    /// The price of a hypothesis as an answer.
    pub(crate) fn of_answer(&self, hypothesis: &Hypothesis) -> f64 {
        let misfit = hypothesis.misfit;
        let noise =
            self.plain - 2.0 + MISSING_FAILURE * misfit.mispredicted as f64 + self.stray * misfit.unexplained as f64;
        hypothesis.defect_bits() + vagueness(misfit) + if misfit.is_exact() { 0.0 } else { noise }
    }

    /// What the search minimises.
    pub(crate) fn of_progress(&self, hypothesis: &Hypothesis) -> f64 {
        hypothesis.defect_bits() + self.of_distance(hypothesis.misfit)
    }

    /// The search's charge for a misfit. A fault that only spreads X over the failures is the easy way to an exact
    /// fit and seldom the true one, so a failure at X is not yet fully paid for.
    pub(crate) fn of_distance(&self, misfit: Misfit) -> f64 {
        let failing = misfit.vague_failing.max(0) as f64;
        vagueness(misfit) + self.wrong * (misfit.wrong() as f64 + (0.2 * failing).min(failing.sqrt()))
    }
}

/// An X fits either outcome, so it is no proof. Most X pass, and they come in runs, so many pay less each than few.
fn vagueness(misfit: Misfit) -> f64 {
    let (failing, passing) = (misfit.vague_failing.max(0) as f64, misfit.vague_passing.max(0) as f64);
    1.5 * failing.min(4.0 * failing.sqrt()) + 0.3 * passing.sqrt()
}

/// The bits needed to say which `hits` of `trials` came up, at a rate that is not known beforehand.
pub(crate) fn choice_bits(hits: u32, trials: u32) -> f64 {
    let picks = (0..hits.min(trials - hits)).map(|pick| (f64::from(trials - pick) / f64::from(pick + 1)).log2());
    picks.sum::<f64>() + f64::from(trials + 1).log2()
}
