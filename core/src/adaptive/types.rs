//! What goes into a step of the adaptive loop, and what comes out.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::diagnosis::Diagnosis;
use crate::evidence::Evidence;
use crate::fault::Fault;
use crate::netlist::Netlist;
use crate::options::Options;
use crate::patterns::GeneratedPattern;

/// Which patterns the loop asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// Patterns that each decide a candidate at one point.
    SoSlat,
    /// Multi-capture patterns that detect some candidates and not others.
    McAd,
    /// Both, with patterns that split the remaining multiplets and try to refute the survivor.
    #[default]
    Both,
}

impl Strategy {
    /// Every strategy.
    pub const ALL: &[Strategy] = &[Strategy::SoSlat, Strategy::McAd, Strategy::Both];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Strategy::SoSlat => "so-slat",
            Strategy::McAd => "mc-ad",
            Strategy::Both => "both",
        }
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// A name that no [`Strategy`] has.
#[derive(Clone, Debug, thiserror::Error)]
#[error("`{0}` is not an adaptive method; the methods are so-slat, mc-ad and both")]
pub struct UnknownStrategy(String);

impl FromStr for Strategy {
    type Err = UnknownStrategy;

    fn from_str(name: &str) -> Result<Strategy, UnknownStrategy> {
        let found = Strategy::ALL.iter().find(|strategy| strategy.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| UnknownStrategy(name.into()))
    }
}

/// How to run a session. Keep it the same from step to step, except to raise a limit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AdaptOptions {
    /// Which patterns to ask for.
    pub strategy: Strategy,
    /// Another tool's candidates, of which the first [`MAX_CANDIDATES`](Self::MAX_CANDIDATES) count.
    /// If there are none, they come from a diagnosis of the first logs.
    pub candidates: Vec<Fault>,
    /// The most rounds on the tester.
    pub max_rounds: usize,
    /// The most patterns, over all rounds.
    pub max_patterns: usize,
    /// The capture cycles of an MC-AD pattern. The template that comes nearest is used.
    pub captures: usize,
    /// How many different SO-SLAT patterns a transition fault gets. It is present if any of them fails.
    pub repeats: usize,
    /// Varies the patterns.
    pub seed: u64,
    /// The budget, the neighbours and the number of multiplets. The method is always `auto`.
    pub diagnosis: Options,
}

impl AdaptOptions {
    /// The longest list of candidates. Their dominance matrix grows with its square.
    pub const MAX_CANDIDATES: usize = 256;
}

impl Default for AdaptOptions {
    fn default() -> Self {
        AdaptOptions {
            strategy: Strategy::Both,
            candidates: Vec::new(),
            max_rounds: 10,
            max_patterns: 1000,
            captures: 3,
            repeats: 1,
            seed: 0,
            diagnosis: Options::default(),
        }
    }
}

/// A request that the tester has answered.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Round {
    /// The request's patterns, in order, and the log.
    pub evidence: Evidence,
    /// The request's memo.
    pub memo: Memo,
}

impl Round {
    /// A round from its parts.
    pub fn new(evidence: Evidence, memo: Memo) -> Round {
        Round { evidence, memo }
    }
}

/// What a request was after. Store it with the request, and hand it back with the answer.
///
/// It holds names and not ids, and a field that it lacks has its default, so that it can be kept across releases.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memo {
    pub(super) isolations: Vec<Isolation>,
    /// The candidates that the MC-AD patterns were made for.
    pub(super) anti_detected: Vec<Named>,
    /// The suspects of each defect of the multiplet that the round tried to refute.
    pub(super) challenged: Vec<Vec<Named>>,
    /// Whether it repeats failing patterns of the first logs.
    pub(super) has_controls: bool,
}

/// One decision of an SO-SLAT pattern.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Isolation {
    pub(super) target: Named,
    pub(super) pattern: usize,
    pub(super) point: usize,
    /// Faults that were decided earlier can make the point fail without the target, and pass with it.
    pub(super) fails_if_present: bool,
}

/// A fault as `SITE KIND [OTHER]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Named(String, String, Option<String>);

impl Named {
    pub(super) fn new(netlist: &Netlist, fault: Fault) -> Named {
        let name = |site| netlist.site_name(site).to_owned();
        Named(name(fault.site), fault.kind.name().into(), fault.other.map(name))
    }

    pub(super) fn fault(&self, netlist: &Netlist) -> Option<Fault> {
        Fault::named(netlist, &self.0, &self.1, self.2.as_deref()).ok()
    }
}

/// Where a session stands, and what comes next.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The answer from all the evidence so far: the first logs, then the rounds. It has no multiplets if the
    /// responses are [inconsistent](Ending::Inconsistent).
    pub diagnosis: Diagnosis,
    /// The candidates, with what is known of each.
    pub candidates: Vec<Candidate>,
    /// How many multiplets fit the evidence, where those proved indistinguishable count as one. With
    /// [`Strategy::Both`] each choice of suspects counts; otherwise each set of candidates does.
    pub multiplets: u64,
    /// A request, or the end.
    pub next: Next,
}

/// What follows a step.
#[derive(Clone, Debug)]
pub enum Next {
    /// The tester is to apply these patterns.
    Apply(Request),
    /// The session is over.
    End(Ending),
}

/// Patterns for the tester.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The position among the first logs of the one whose pattern set has these patterns' templates.
    pub set: usize,
    /// The patterns, each with a note that says why it is there. Never empty.
    pub patterns: Vec<GeneratedPattern>,
    /// The main purpose of each pattern.
    pub purposes: Vec<Purpose>,
    /// To be handed back in the [`Round`].
    pub memo: Memo,
}

/// Why a pattern is in a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Purpose {
    /// It decides candidates, each at one point.
    SoSlat,
    /// It detects some candidates and not others, over several captures.
    McAd,
    /// It tells remaining multiplets apart.
    Split,
    /// It tells the best multiplet from larger ones that would have given the same logs.
    Refute,
    /// It repeats a pattern that failed, to see whether the die answers alike.
    Control,
}

/// Why a session is over.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// One multiplet is left, or all that are left are proved indistinguishable.
    Settled,
    /// The strategy has no pattern left to try, though the remaining suspects are not proved indistinguishable.
    Exhausted,
    /// The limit on rounds is reached.
    RoundLimit,
    /// The limit on patterns is reached.
    PatternLimit,
    /// The responses contradict one another, in the way that the text says.
    Inconsistent(String),
}

/// A fault that the session is to decide.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Candidate {
    /// The fault.
    pub fault: Fault,
    /// What the evidence says of it.
    pub verdict: Verdict,
    /// The position of the first candidate that is proved to give the same response to every pattern.
    pub class: usize,
    /// The positions of the candidates that are proved never to be detected without this one being detected.
    pub dominates: Vec<usize>,
}

/// What the evidence says of a candidate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It, or one of its class, is on the die.
    Present,
    /// It is not on the die, or another defect hides it from every pattern.
    Absent,
    /// Not yet known.
    Undecided,
}
