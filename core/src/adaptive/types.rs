//! What goes into a step of the adaptive loop, and what comes out.

use super::request_record::RequestRecord;
use crate::defects::Fault;
use crate::diagnosis::Diagnosis;
use crate::evidence::Evidence;
use crate::stimulus::GeneratedPattern;

/// A request that the tester has answered.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Round {
    /// The request's patterns, in order, and the log.
    pub evidence: Evidence,
    /// The record that came with the request.
    pub memo: RequestRecord,
}

impl Round {
    /// A round from its parts.
    pub fn new(evidence: Evidence, memo: RequestRecord) -> Round {
        Round { evidence, memo }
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
    /// How many multiplets fit the evidence, where those proved indistinguishable count as one. Each choice of
    /// suspects counts, and so does each other set of candidates that fits. Once MC-AD patterns have been applied, a
    /// multiplet that another dominates counts with that one.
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
    /// What the request is for. The caller stores it, and hands it back in the [`Round`].
    pub memo: RequestRecord,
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
    /// It tells the best multiplet from larger ones, and from other kinds of defect, that would have given the same logs.
    Refute,
    /// It repeats an earlier pattern, to see whether the die answers alike.
    Control,
}

/// Why a session is over.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The answer fits every response and has no erratic site. All the multiplets that are left are proved
    /// indistinguishable, and the patterns that tried to refute them have failed to.
    Settled,
    /// No pattern is left to try, though the answer is partial, leaves half of the failing rows unused, has an erratic
    /// site, or has suspects that are not proved indistinguishable.
    Exhausted,
    /// The limit on rounds is reached.
    RoundLimit,
    /// The limit on patterns is reached.
    PatternLimit,
    /// A round contradicts the first logs in the way that the text says, and repeats none of their failures.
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
    /// The positions of the candidates that are proved never to be detected without this one being detected, by
    /// the patterns with the fewest captures: slow ones, and at-speed ones if either is a transition fault.
    pub dominates: Vec<usize>,
}

/// What the evidence says of a candidate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It, or one of its class, is on the die.
    Present,
    /// It is not on the die, or another defect hides it from every pattern.
    Absent,
    /// Not yet known, but a candidate that is present dominates it: that one fails every pattern that it could fail.
    Dominated,
    /// Not yet known.
    Undecided,
}
