//! Patterns that try to refute the best multiplet. An answer can be the only one left and still be wrong:
//!
//! - two faults can imitate one, and a fault can hide behind another;
//! - a defect that has failed few patterns may fit them by chance, or be erratic;
//! - a bridge, an open or a defect in a cell can pass for a stuck-at fault, which the [survey](super::survey) tests;
//! - a rival that only one pattern speaks against may be the truth, if the tester erred on that pattern.

use rustc_hash::FxHashSet;

use super::collapsing::collapse;
use super::fault_sets::{FaultSetId, Goal, with_extra, without};
use super::findings::{Findings, can_be_simulated};
use super::generator::PatternGenerator;
use super::history::{History, is_complete, mispredicted_patterns};
use super::nearby_pairs::imitating_pairs;
use super::round_plan::{CoverRules, Quota, RoundPlan, goals_of};
use super::survey::Survey;
use super::templates::TemplateScope;
use super::types::Purpose;
use crate::auto::search::Search;
use crate::defects::Fault;
use crate::diagnosis::{Defect, Multiplet};
use crate::netlist::Netlist;

/// The most patterns against rivals in a round, for each defect. The first few patterns deal with nearly all rivals.
const RIVAL_PATTERNS_PER_DEFECT: usize = 8;
/// The SAT work for the hidden faults that no trial pattern detects. Most of them can never show, and proving that is
/// of no use, so it is small.
const HIDDEN_FAULT_WORK: u64 = 3_000_000;
/// How many patterns of a round are to detect a defect whose behaviour or whose list of suspects is still open. Only
/// many failures narrow those down.
const DETECTIONS_OF_VAGUE_DEFECT: usize = 24;
/// The same for the other defects of an answer that is partial or erratic, which need only be seen again.
const DETECTIONS_OF_CLEAR_DEFECT: usize = 2;
/// The most near misses to test that give the same logs as one another. One pattern seldom rules out more classes of
/// suspects than this at once.
const NEAR_MISS_PASSES: usize = 16;

/// How many patterns must have detected a defect before a session may settle on it.
struct RequiredDetections {
    in_all: usize,
    /// Of those, how many were asked for after the defect had been named. Only they test a prediction.
    predicted: usize,
}

const USUAL_DETECTIONS: RequiredDetections = RequiredDetections { in_all: 12, predicted: 1 };
/// Each detection rules out only about half of the wrong aggressors, so a bridge needs more.
const BRIDGE_DETECTIONS: RequiredDetections = RequiredDetections { in_all: 16, predicted: 6 };

/// What a round is to try against the answer.
#[derive(Default)]
pub(super) struct Refutation {
    /// The answer against itself without each defect that needs more detections.
    detections: Vec<Quota>,
    /// The answer against each rival.
    rivals: Vec<Quota>,
    max_rival_patterns: usize,
    /// Whether rivals have been looked for.
    tests_rivals: bool,
    pub(super) survey: Survey,
}

impl Refutation {
    /// Decides what the answer has yet to withstand, and generates trial patterns for that.
    pub(super) fn new(
        generator: &mut PatternGenerator,
        search: &mut Search,
        findings: &Findings,
        history: &History,
    ) -> Refutation {
        let mut refutation = Refutation::default();
        let Some(best) = findings.diagnosis.multiplets.first() else { return refutation };
        let answer = generator.fault_sets.intern(findings.answer.iter().copied());
        for (index, defect) in best.defects.iter().enumerate() {
            let other_defects = without(&findings.answer, index);
            let patterns = detections_wanted(search, findings, history, defect, &other_defects);
            if patterns > 0 {
                let goal = Goal::Distinguish(answer, generator.fault_sets.intern(other_defects));
                refutation.detections.push(Quota::new(goal, patterns));
            }
        }
        generator.generate(&goals_of(&refutation.detections), TemplateScope::Every);

        if findings.is_predictive && !has_faced_rivals(generator, findings, history, answer) {
            refutation.rivals = find_rivals(generator, search, findings, history, best, answer);
            refutation.tests_rivals = true;
        }
        if refutation.tests_rivals || (!findings.is_provable() && history.has_round_for_unprovable_answer()) {
            refutation.survey = Survey::new(generator, search, findings, history);
        }
        if !refutation.rivals.is_empty() {
            refutation.max_rival_patterns = RIVAL_PATTERNS_PER_DEFECT * best.defects.len();
        }
        refutation
    }

    /// Plans the patterns against the rivals, and one that detects each defect.
    pub(super) fn plan_essentials(&self, generator: &mut PatternGenerator, plan: &mut RoundPlan) {
        let detections: Vec<Quota> = self.detections.iter().map(|quota| Quota::new(quota.goal, 1)).collect();
        // The detections count in the choice of patterns against rivals too, so that the same patterns serve both.
        let rules = || CoverRules::unlimited(Purpose::Refute, describe);
        let both = [&self.rivals[..], &detections].concat();
        plan.cover(generator, &both, CoverRules { max_new_patterns: self.max_rival_patterns, ..rules() });
        plan.cover(generator, &detections, rules());
        plan.record.tests_rivals = self.tests_rivals;
    }

    /// Plans the survey, and the detections that are still lacking after it.
    pub(super) fn plan_rest(&self, generator: &mut PatternGenerator, plan: &mut RoundPlan) {
        self.survey.plan(generator, plan);
        plan.cover(generator, &self.detections, CoverRules::unlimited(Purpose::Refute, describe));
    }
}

/// How many patterns of this round are to detect a defect, in the presence of the answer's other defects.
fn detections_wanted(
    search: &mut Search,
    findings: &Findings,
    history: &History,
    defect: &Defect,
    other_defects: &[Fault],
) -> usize {
    if !findings.is_predictive || defect.truncated {
        return if !history.has_round_for_unprovable_answer() {
            0
        } else if defect.truncated || defect.behaviour.is_some() {
            DETECTIONS_OF_VAGUE_DEFECT
        } else {
            DETECTIONS_OF_CLEAR_DEFECT
        };
    }
    // The whole answer fits, so the patterns that go wrong without this defect are those that have detected it.
    search.visit_faults(other_defects);
    let detecting = mispredicted_patterns(&search.die);
    let netlist = search.die.netlist();
    let log_tests_prediction: Vec<bool> = (0..history.logs.len())
        .map(|log| history.round_of(log).is_some_and(|round| round.memo.had_named(netlist, &findings.answer)))
        .collect();
    let predicted = detecting.iter().filter(|pattern| log_tests_prediction[pattern.evidence]).count();
    let required = if defect.suspects[0].kind.has_second_net() { BRIDGE_DETECTIONS } else { USUAL_DETECTIONS };
    required.in_all.saturating_sub(detecting.len()).max(required.predicted.saturating_sub(predicted))
}

/// Whether earlier rounds have tested this answer against its rivals. One complete round that was aimed at this very
/// answer is enough. It takes two rounds that were cut short, or were aimed at other suspects of the same defects.
fn has_faced_rivals(
    generator: &mut PatternGenerator,
    findings: &Findings,
    history: &History,
    answer: FaultSetId,
) -> bool {
    let netlist = generator.netlist;
    let mut rounds = 0;
    let mut has_full_round = false;
    for round in history.rounds {
        if round.memo.tests_rivals && round.memo.had_named(netlist, &findings.answer) {
            let aimed_at = generator.fault_sets.intern(round.memo.first_suspects(netlist));
            has_full_round |= is_complete(round) && generator.are_indistinguishable(answer, aimed_at);
            rounds += 1;
        }
    }
    has_full_round || rounds >= 2
}

/// Finds the sets of faults that the answer could be mistaken for, and generates trial patterns against them.
fn find_rivals(
    generator: &mut PatternGenerator,
    search: &mut Search,
    findings: &Findings,
    history: &History,
    best: &Multiplet,
    answer: FaultSetId,
) -> Vec<Quota> {
    let mut likely = search.imitations(best);
    likely.extend(near_misses(search, findings, history));
    let likely = quotas_against(generator, answer, likely);
    let hidden = search.hidden_faults(best).into_iter().map(|extra| with_extra(&findings.answer, extra)).collect();
    let hidden = quotas_against(generator, answer, hidden);

    generator.generate(&goals_of(&likely), TemplateScope::Shortest);
    // A broken chain hides a great many faults, and puts most of the design into the formula of each.
    let work =
        if findings.answer.iter().copied().any(|fault| fault.kind.breaks_chain()) { 0 } else { HIDDEN_FAULT_WORK };
    generator.within(work, |generator| generator.generate(&goals_of(&hidden), TemplateScope::Shortest));
    let mut rivals = [likely, hidden].concat();

    // Nearby pairs are too many for SAT, and many are equivalent to the answer. Trial patterns alone deal with them.
    let pairs = imitating_pairs(&mut search.die, &findings.answer, search.cancel);
    let mut pairs = quotas_against(generator, answer, pairs);
    let mut known: FxHashSet<Goal> = goals_of(&rivals).into_iter().collect();
    pairs.retain(|pair| known.insert(pair.goal));
    generator.add_first_blocks(&goals_of(&pairs), TemplateScope::Shortest);
    rivals.extend(pairs);
    rivals
}

/// One pattern that tells the answer from each rival.
fn quotas_against(generator: &mut PatternGenerator, answer: FaultSetId, rivals: Vec<Vec<Fault>>) -> Vec<Quota> {
    let mut quotas = Vec::new();
    for rival in rivals {
        if can_be_simulated(generator.netlist, &rival) {
            quotas.push(Quota::new(Goal::Distinguish(answer, generator.fault_sets.intern(rival)), 1));
        }
    }
    quotas
}

/// The answer with another fault in place of one defect, where that gets just one pattern wrong.
fn near_misses(search: &mut Search, findings: &Findings, history: &History) -> Vec<Vec<Fault>> {
    let substitutes = runners_up(search.die.netlist(), findings, history);
    let mut misses = Vec::new();
    for index in 0..findings.answer.len() {
        let other_defects = without(&findings.answer, index);
        let mut untried = substitutes.clone();
        // Of the faults that give the same logs, a pass returns only one. The others need patterns of their own: a new
        // pattern that rules out one of them may not even activate the next.
        for _ in 0..NEAR_MISS_PASSES {
            let misses_before = misses.len();
            for faults in search.nearly_fitting(&other_defects, &untried) {
                untried.retain(|fault| !faults.contains(fault));
                search.visit_faults(&faults);
                if mispredicted_patterns(&search.die).len() == 1 {
                    misses.push(faults);
                }
            }
            if misses.len() == misses_before {
                break;
            }
        }
    }
    misses
}

/// The stuck-at and transition faults that are no suspects, but rank well or were suspects before some round. Of those
/// that collapse alike, there is one.
fn runners_up(netlist: &Netlist, findings: &Findings, history: &History) -> Vec<Fault> {
    let mut faults: Vec<Fault> = findings.diagnosis.ranking.iter().map(|ranked| ranked.fault).collect();
    for record in history.records() {
        faults.extend(record.answer.iter().flatten().filter_map(|name| name.resolve(netlist)));
    }
    let suspects = findings.all_suspects();
    let mut classes = FxHashSet::default();
    faults.retain(|&fault| {
        fault.kind.is_plain_in_logic() && !suspects.contains(&fault) && classes.insert(collapse(netlist, &[fault]))
    });
    faults
}

fn describe(generator: &PatternGenerator, goal: Goal) -> String {
    match generator.fault_sets.differing_fault_names(goal) {
        [Some(own), None] => format!("refute: must show {own}"),
        [None, rival] => format!("refute: would show a hidden {}", rival.unwrap_or_default()),
        [Some(own), Some(rival)] => format!("refute: tells {own} from {rival}"),
    }
}
