//! The logs and the rounds of a session so far, and which of their observations count.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::request_record::RequestRecord;
use super::types::Round;
use crate::diagnosis::LoggedFailure;
use crate::die::Die;
use crate::evidence::{Evidence, Failure};
use crate::ids::PointId;
use crate::logic::{Bit, Lanes};
use crate::patterns::PatternSet;
use crate::stimulus::Pattern;

/// How many rounds go to an answer that is partial or has an erratic site. More patterns may sharpen such an answer,
/// but can never prove it, so without a limit the session would not end.
const ROUNDS_FOR_UNPROVABLE_ANSWER: usize = 2;

pub(super) struct History<'a> {
    /// The first logs, then the log of each round. Points that a round did not watch are masked.
    pub(super) logs: Vec<Evidence>,
    pub(super) rounds: &'a [Round],
}

/// A pattern that the tester has applied.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct AppliedPattern {
    /// A position in [`History::logs`].
    pub(super) log: usize,
    /// The pattern's position in that log's set.
    pub(super) position: usize,
}

impl AppliedPattern {
    pub(super) fn of(observation: LoggedFailure) -> AppliedPattern {
        AppliedPattern { log: observation.evidence, position: observation.failure.pattern }
    }
}

impl<'a> History<'a> {
    pub(super) fn new(first_logs: &[Evidence], rounds: &'a [Round]) -> History<'a> {
        let mut logs = first_logs.to_vec();
        logs.extend(rounds.iter().map(mask_unwatched_points));
        History { logs, rounds }
    }

    pub(super) fn first_logs(&self) -> &[Evidence] {
        &self.logs[..self.logs.len() - self.rounds.len()]
    }

    /// The round that a log answers, unless it is one of the first logs.
    pub(super) fn round_of(&self, log: usize) -> Option<&'a Round> {
        self.rounds.get(log.checked_sub(self.first_logs().len())?)
    }

    pub(super) fn records(&self) -> impl Iterator<Item = &'a RequestRecord> + use<'a> {
        self.rounds.iter().map(|round| &round.memo)
    }

    pub(super) fn last_record(&self) -> Option<&'a RequestRecord> {
        self.rounds.last().map(|round| &round.memo)
    }

    /// How many patterns the rounds have had.
    pub(super) fn patterns_applied(&self) -> usize {
        self.rounds.iter().map(|round| round.evidence.patterns.len()).sum()
    }

    pub(super) fn rounds_for_unprovable_answers(&self) -> usize {
        self.records().filter(|record| record.answer_is_unprovable).count()
    }

    pub(super) fn has_round_for_unprovable_answer(&self) -> bool {
        self.rounds_for_unprovable_answers() < ROUNDS_FOR_UNPROVABLE_ANSWER
    }

    /// Whether later rounds must agree with this log to be of the same die. The first logs are such, and if they have
    /// no failure, so are the rounds up to the first that has.
    pub(super) fn identifies_die(&self, log: usize) -> bool {
        log < self.first_logs().len() || self.logs[..log].iter().all(|earlier| earlier.log.failures.is_empty())
    }

    pub(super) fn has_had_mc_ad(&self) -> bool {
        self.records().any(|record| !record.mc_ad_targets.is_empty())
    }

    /// Whether some round has applied this pattern again.
    pub(super) fn has_repeated(&self, pattern: AppliedPattern) -> bool {
        self.records().any(|record| record.repeated.contains(&(pattern.log, pattern.position)))
    }

    /// The pattern as a user knows it: by its number in the first log, or by its position in a round.
    pub(super) fn pattern_name(&self, AppliedPattern { log, position }: AppliedPattern) -> String {
        match log.checked_sub(self.first_logs().len()) {
            Some(round) => format!("pattern {position} of round {}", round + 1),
            None => format!("pattern {} of the first log", self.logs[log].patterns.number(position)),
        }
    }
}

/// Whether every pattern that was planned for a round was sent, and logged in full.
pub(super) fn is_complete(round: &Round) -> bool {
    let Evidence { patterns, log } = &round.evidence;
    let mut cuts = log.cut.into_iter().chain(log.pin_cuts.iter().map(|&(_, cut)| cut));
    !round.memo.omits_patterns && log.unknown.is_empty() && cuts.all(|cut| cut >= patterns.len())
}

/// A round's evidence, with X expected at the points that it did not watch, since a hazard may fail those.
fn mask_unwatched_points(round: &Round) -> Evidence {
    if round.memo.watched.is_empty() {
        return round.evidence.clone();
    }
    let set = &round.evidence.patterns;
    let mut patterns: Vec<Pattern> = (0..set.len()).map(|position| set.pattern(position)).collect();
    let mut watched_points: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for &(position, point) in &round.memo.watched {
        watched_points.entry(position).or_default().push(point);
    }
    for (position, points) in watched_points {
        let Some(expected) = patterns.get_mut(position).and_then(|pattern| pattern.expected.as_mut()) else { continue };
        let mut masked = vec![Bit::X; expected.len()];
        for point in points.into_iter().filter(|&point| point < expected.len()) {
            masked[point] = expected[point];
        }
        *expected = masked;
    }
    let masked_set = set.with_patterns(&patterns).map_or_else(|_| set.clone(), Arc::new);
    Evidence::new(masked_set, round.evidence.log.clone())
}

/// One observation of each pattern that the faults now injected into the die get wrong, in log order.
pub(super) fn mispredicted_patterns(die: &Die) -> Vec<LoggedFailure> {
    let mut lanes_seen = vec![Lanes::NONE; die.logs.len()];
    let mut points: BTreeMap<AppliedPattern, PointId> = BTreeMap::new();
    for (batch, point, lanes) in die.wrong() {
        let log = &die.logs[batch];
        for lane in (lanes & !lanes_seen[batch]).iter() {
            points.insert(AppliedPattern { log: log.evidence, position: log.block.patterns[lane] as usize }, point);
        }
        lanes_seen[batch] |= lanes;
    }
    let observation = |(pattern, point): (AppliedPattern, PointId)| LoggedFailure {
        evidence: pattern.log,
        failure: Failure { pattern: pattern.position, point },
    };
    points.into_iter().map(observation).collect()
}

/// The first of these failures in each pattern. They must be in log order.
pub(super) fn first_of_each_pattern(failures: &[LoggedFailure]) -> Vec<LoggedFailure> {
    failures.chunk_by(|&a, &b| AppliedPattern::of(a) == AppliedPattern::of(b)).map(|rows| rows[0]).collect()
}

/// A point as notes and messages name it: its pin, and its cell if it has one.
pub(super) fn point_text(set: &PatternSet, point: PointId) -> String {
    match set.point_name(point) {
        (pin, Some(cell)) => format!("{pin} cell {cell}"),
        (pin, None) => pin.to_string(),
    }
}
