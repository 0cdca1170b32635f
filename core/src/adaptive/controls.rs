//! Controls: earlier patterns that are applied again, to see whether the die answers alike.
//!
//! More faults or an erratic site can explain nearly any log, even that of a swapped die or of a tester that slipped.
//! So a response that no answer predicted is asked for again, and the next step compares the two (`consistency.rs`).
//! Failing patterns are repeated often enough to tell an intermittent defect from both a solid one and another die.

use super::consistency::Repeats;
use super::cubes::can_reproduce;
use super::findings::Findings;
use super::history::{AppliedPattern, History, first_of_each_pattern, mispredicted_patterns};
use super::round_plan::{PatternOrigin, PlannedPattern, RoundPlan};
use super::templates::{TemplateId, TesterTemplates};
use super::types::Purpose;
use crate::auto::search::Search;
use crate::diagnosis::LoggedFailure;
use crate::logic::Bit;
use crate::patterns::PatternSet;
use crate::sim::looping_bridge;
use crate::stimulus::Pattern;

/// The most patterns to retest in a round, for each reason to question them.
const RETESTS_PER_REASON: usize = 3;
/// How many patterns are looked at for each control that is wanted. One that holds X cannot be repeated.
const TRIES_PER_CONTROL: usize = 8;
/// A defect that has failed no more patterns than this could be the tester's mistake.
const FEW_FAILING_PATTERNS: usize = 2;
/// A round in which no repeat fails again ends the session. So it gets enough repeats for an intermittent defect to fail
/// this many on average, which leaves about one chance in a thousand that it fails none.
const EXPECTED_RECURRENCES: f64 = 7.0;
const FEWEST_REPEATS: usize = 12;
const MOST_REPEATS: usize = 96;

/// Repeats the patterns whose responses may be the tester's mistakes, and puts them first in the plan: if the responses
/// contradict one another, nothing else that the round shows can be trusted.
pub(super) fn plan_retests(
    templates: &TesterTemplates,
    plan: &mut RoundPlan,
    search: &mut Search,
    findings: &Findings,
    history: &History,
) {
    let reasons = [
        unexplained_by_answer(search, findings),
        sole_evidence_for_a_defect(findings, history),
        against_previous_answer(search, findings, history),
    ];
    let planned_before = plan.patterns.len();
    for observations in reasons {
        let latest_first = observations.into_iter().rev();
        let not_repeated = latest_first.filter(|&observation| !history.has_repeated(AppliedPattern::of(observation)));
        let mut retests = 0;
        for observation in not_repeated.take(TRIES_PER_CONTROL * RETESTS_PER_REASON) {
            retests += usize::from(plan_repeat(templates, plan, history, observation, "whose response is in doubt"));
            if retests == RETESTS_PER_REASON {
                break;
            }
        }
    }
    plan.patterns.rotate_left(planned_before);
}

/// The patterns that the answer gets wrong.
fn unexplained_by_answer(search: &mut Search, findings: &Findings) -> Vec<LoggedFailure> {
    if findings.is_predictive {
        return Vec::new();
    }
    search.visit_faults(&findings.answer);
    mispredicted_patterns(&search.die)
}

/// The failing patterns of each defect that still has very few after a round.
fn sole_evidence_for_a_defect(findings: &Findings, history: &History) -> Vec<LoggedFailure> {
    if history.rounds.is_empty() {
        return Vec::new();
    }
    let failing = findings.best_defects().iter().map(|defect| first_of_each_pattern(&defect.explains));
    failing.filter(|patterns| patterns.len() <= FEW_FAILING_PATTERNS).flatten().collect()
}

/// If the last round has changed the answer, the patterns that the previous answer gets wrong.
fn against_previous_answer(search: &mut Search, findings: &Findings, history: &History) -> Vec<LoggedFailure> {
    let netlist = search.die.netlist();
    let Some(record) = history.last_record() else { return Vec::new() };
    let previous = record.first_suspects(netlist);
    if record.had_named(netlist, &findings.answer) || looping_bridge(netlist, previous.iter().copied()).is_some() {
        return Vec::new();
    }
    search.visit_faults(&previous);
    mispredicted_patterns(&search.die)
}

/// How many repeats the identity check needs. `failing_share` is the least share of the patterns that could show a
/// defect which it has failed, if that is known.
pub(super) fn repeats_wanted(so_far: &Repeats, failing_share: Option<f64>) -> usize {
    if so_far.tried >= FEWEST_REPEATS && !so_far.is_intermittent {
        return 1;
    }
    let share = so_far.failing_share().or(failing_share).unwrap_or(1.0);
    ((EXPECTED_RECURRENCES / share).ceil() as usize).clamp(FEWEST_REPEATS, MOST_REPEATS)
}

/// Checks that this is still the same die, and whether it is intermittent, by `count` repeats of failing patterns of
/// the earliest logs. Another die would hardly fail any of them alike.
pub(super) fn plan_identity_check(
    templates: &TesterTemplates,
    plan: &mut RoundPlan,
    findings: &Findings,
    history: &History,
    count: usize,
) {
    // The defects take turns, and so do their patterns. Those that have not been repeated yet go first.
    let mut failing: Vec<(usize, LoggedFailure)> = Vec::new();
    for mut of_defect in findings.failing_patterns_by_defect() {
        // A chain test has no frames, and so no template.
        of_defect.retain(|seen| {
            history.identifies_die(seen.evidence)
                && !history.logs[seen.evidence].patterns.timings(seen.failure.pattern).is_empty()
        });
        of_defect.sort_by_key(|&seen| history.has_repeated(AppliedPattern::of(seen)));
        failing.extend(of_defect.into_iter().enumerate());
    }
    failing.sort_by_key(|&(turn, _)| turn);

    let mut repeatable = Vec::new();
    for (_, seen) in failing.into_iter().take(TRIES_PER_CONTROL * count) {
        if repeatable.len() < count && plan_repeat(templates, plan, history, seen, "which failed") {
            repeatable.push(seen);
        }
    }
    for &seen in repeatable.iter().cycle().take(count - repeatable.len()) {
        plan_repeat(templates, plan, history, seen, "which failed");
    }
}

/// Plans a repeat of an observation's pattern, and says whether it could.
fn plan_repeat(
    templates: &TesterTemplates,
    plan: &mut RoundPlan,
    history: &History,
    observation: LoggedFailure,
    reason: &str,
) -> bool {
    let applied = AppliedPattern::of(observation);
    let evidence = &history.logs[applied.log];
    let mut pattern = evidence.patterns.pattern(applied.position);
    let Some(id) = template_for(templates, plan, &evidence.patterns, &pattern) else { return false };
    let template = templates[id];
    for point in &template.definition().masked {
        if let Some(bit) = pattern.expected.as_mut().and_then(|expected| expected.get_mut(point.index())) {
            *bit = Bit::X;
        }
    }

    let note = format!("control: repeats {}, {reason}", history.pattern_name(applied));
    let origin = PatternOrigin::Repeat { pattern, original: applied };
    let mut planned = PlannedPattern::new(origin, id, Purpose::Control, note);
    if template.is_at_speed {
        // At speed a hazard may come and go, so only the points that are in question count.
        let failures = evidence.log.failures.iter().filter(|failure| failure.pattern == applied.position);
        planned.watched = failures.map(|failure| failure.point).chain([observation.failure.point]).collect();
    }
    plan.patterns.push(planned);
    true
}

/// A template that can repeat a pattern of `set` bit for bit, and can go into the same request as the plan's others.
fn template_for(
    templates: &TesterTemplates,
    plan: &RoundPlan,
    set: &PatternSet,
    pattern: &Pattern,
) -> Option<TemplateId> {
    let planned_set = plan.patterns.first().map(|planned| templates[planned.template].first_log);
    templates.all().iter().position(|template| {
        let timings = template.definition().frames.iter().map(|(timing, _)| timing);
        timings.eq(pattern.frames.iter().map(|frame| &frame.timing))
            && planned_set.is_none_or(|planned_set| planned_set == template.first_log)
            && template.set.layout().tests_like(set.layout())
            && can_reproduce(template.set, template.definition(), pattern)
    })
}
