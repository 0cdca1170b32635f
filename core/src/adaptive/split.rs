//! Patterns that tell the remaining suspects and multiplets apart, and proofs that no pattern can.

use rustc_hash::FxHashSet;

use super::dominance::Dominance;
use super::fault_sets::{FaultSetId, Goal};
use super::findings::{Findings, testable_suspects};
use super::generator::PatternGenerator;
use super::round_plan::{CoverRules, Quota, RoundPlan};
use super::templates::TemplateScope;
use super::types::Purpose;
use crate::diagnosis::Multiplet;

/// The most suspects of one defect that a round compares, since the pairs grow with the square. They are taken evenly
/// from the list, and the rest wait for the next round.
const MAX_SUSPECTS: usize = 64;
/// An erratic site need not act in a given pattern, so its suspects get this many times as many patterns.
const ERRATIC_FACTOR: usize = 2;

/// What is left to tell apart.
pub(super) struct Ambiguity {
    goals: Vec<Goal>,
    /// How many multiplets there are, where those proved indistinguishable count as one.
    pub(super) multiplets: u64,
    listed: Vec<MultipletSets>,
    /// The sets that fit too, and that the diagnosis does not list.
    rivals: Vec<FaultSetId>,
}

/// A multiplet as sets of faults.
struct MultipletSets {
    /// The first suspect of each defect.
    first_suspects: FaultSetId,
    defects: Vec<SuspectSets>,
}

/// The sets in which each suspect of one defect takes the place of its first, while the other defects keep theirs.
struct SuspectSets {
    /// One for each class of suspects.
    sets: Vec<FaultSetId>,
    /// How many more classes there are, beyond [`MAX_SUSPECTS`].
    left_out: usize,
}

impl Ambiguity {
    /// Generates trial patterns that tell the suspects, the multiplets and the rivals apart. Where it proves that none
    /// can, it updates the findings: a defect is marked as proved, and a rival that only adds a hidden fault is
    /// dropped.
    pub(super) fn examine(generator: &mut PatternGenerator, findings: &mut Findings) -> Ambiguity {
        let answer = generator.fault_sets.intern(findings.answer.iter().copied());
        let multiplets = multiplet_sets(generator, &findings.diagnosis.multiplets);
        let rivals: Vec<FaultSetId> =
            findings.rivals.iter().map(|rival| generator.fault_sets.intern(rival.iter().copied())).collect();
        let mut goals = generate_splitting_patterns(generator, answer, &multiplets, &rivals);

        let mut count = 0u64;
        for (index, (multiplet, sets)) in findings.diagnosis.multiplets.iter_mut().zip(&multiplets).enumerate() {
            mark_proved_defects(generator, multiplet, sets);
            let repeats_answer = index > 0 && generator.are_indistinguishable(answer, sets.first_suspects);
            count = count.saturating_add(count_choices(generator, multiplet, sets) - u64::from(repeats_answer));
        }

        let mut rival_classes = FxHashSet::default();
        for (faults, set) in std::mem::take(&mut findings.rivals).into_iter().zip(rivals) {
            let is_distinct = !generator.are_indistinguishable(answer, set);
            if is_distinct {
                rival_classes.insert(generator.fault_sets.class(set));
            }
            let contains_answer = findings.answer.iter().all(|fault| faults.contains(fault));
            if is_distinct || !contains_answer {
                findings.rivals.push(faults);
            }
        }
        if !rival_classes.is_empty() {
            // A die that has passed so far has no multiplet, but "no fault" is an answer beside its rivals.
            count = count.max(1).saturating_add(rival_classes.len() as u64);
        }

        // The proofs have merged classes, so some goals now repeat others.
        let mut seen = FxHashSet::default();
        goals.retain(|goal| seen.insert(goal.sets().map(|set| generator.fault_sets.class(set))));
        let mut rivals = Vec::from_iter(rival_classes);
        rivals.sort_unstable();
        Ambiguity { goals, multiplets: count, listed: multiplets, rivals }
    }

    /// How many multiplets there are, where those that another dominates do not count either.
    pub(super) fn collapsed(&self, generator: &PatternGenerator, dominance: &Dominance) -> u64 {
        let undominated = |sets: &[FaultSetId]| {
            dominance.undominated(&Vec::from_iter(sets.iter().map(|&set| generator.fault_sets.faults(set))))
        };
        let listed = self.listed.iter().map(|multiplet| multiplet.first_suspects);
        let all: Vec<FaultSetId> = listed.chain(self.rivals.iter().copied()).collect();
        let mut count = 0u64;
        for position in undominated(&all) {
            let defects = self.listed.get(position).map_or(&[][..], |multiplet| &multiplet.defects);
            let choices = defects.iter().map(|suspects| (undominated(&suspects.sets).len() + suspects.left_out) as u64);
            count = count.saturating_add(choices.fold(1, u64::saturating_mul));
        }
        // A die that has passed so far has "no fault" as an answer, which no fault dominates.
        count.saturating_add(u64::from(self.listed.is_empty())).min(self.multiplets)
    }

    /// Plans that many patterns for each pair that is to be told apart.
    pub(super) fn plan(&self, generator: &mut PatternGenerator, plan: &mut RoundPlan, patterns_per_pair: usize) {
        let mut quotas = Vec::new();
        for &goal in &self.goals {
            let is_predictable =
                generator.fault_sets.differing_faults(goal).into_iter().flatten().all(|fault| fault.kind.is_modelled());
            let patterns = if is_predictable { patterns_per_pair } else { ERRATIC_FACTOR * patterns_per_pair };
            quotas.push(Quota::new(goal, patterns));
        }
        plan.cover(generator, &quotas, CoverRules::unlimited(Purpose::Split, describe));
    }
}

fn multiplet_sets(generator: &mut PatternGenerator, multiplets: &[Multiplet]) -> Vec<MultipletSets> {
    let mut all = Vec::new();
    for multiplet in multiplets {
        let first_suspects = generator.fault_sets.intern(multiplet.first_suspects());
        all.push(MultipletSets { first_suspects, defects: Vec::new() });
    }
    for (sets, multiplet) in all.iter_mut().zip(multiplets) {
        sets.defects = (0..multiplet.defects.len()).map(|defect| suspect_sets(generator, multiplet, defect)).collect();
    }
    all
}

fn suspect_sets(generator: &mut PatternGenerator, multiplet: &Multiplet, defect: usize) -> SuspectSets {
    let mut faults = multiplet.first_suspects();
    let mut classes = FxHashSet::default();
    let mut all = Vec::new();
    for suspect in testable_suspects(&multiplet.defects[defect]) {
        faults[defect] = suspect;
        let set = generator.fault_sets.intern(faults.iter().copied());
        if classes.insert(generator.fault_sets.class(set)) {
            all.push(set);
        }
    }
    let sets: Vec<FaultSetId> = all.iter().copied().step_by(all.len().div_ceil(MAX_SUSPECTS)).collect();
    SuspectSets { left_out: all.len() - sets.len(), sets }
}

/// Has the generator work on every pair that this round is to tell apart, and returns those goals.
fn generate_splitting_patterns(
    generator: &mut PatternGenerator,
    answer: FaultSetId,
    multiplets: &[MultipletSets],
    rivals: &[FaultSetId],
) -> Vec<Goal> {
    let mut goals = Vec::new();
    if let Some(best) = multiplets.first() {
        goals.extend(suspect_pairs(best));
    }
    let first_suspects: Vec<FaultSetId> = multiplets.iter().map(|multiplet| multiplet.first_suspects).collect();
    goals.extend(all_pairs(&first_suspects));
    goals.extend(rivals.iter().map(|&rival| Goal::Distinguish(answer, rival)));
    generator.generate(&goals, TemplateScope::Every);

    // The suspects of another multiplet can wait to see whether it survives this round. But one that cannot be told
    // from the best multiplet survives whenever that does.
    let mut further_goals = Vec::new();
    for other in multiplets.iter().skip(1) {
        if generator.are_indistinguishable(answer, other.first_suspects) {
            further_goals.extend(suspect_pairs(other));
        }
    }
    generator.generate(&further_goals, TemplateScope::Every);
    goals.extend(further_goals);
    goals
}

fn suspect_pairs(multiplet: &MultipletSets) -> impl Iterator<Item = Goal> {
    multiplet.defects.iter().flat_map(|defect| all_pairs(&defect.sets))
}

fn all_pairs(sets: &[FaultSetId]) -> impl Iterator<Item = Goal> {
    sets.iter().enumerate().flat_map(|(index, &a)| sets[index + 1..].iter().map(move |&b| Goal::Distinguish(a, b)))
}

fn mark_proved_defects(generator: &PatternGenerator, multiplet: &mut Multiplet, sets: &MultipletSets) {
    for (defect, suspects) in multiplet.defects.iter_mut().zip(&sets.defects) {
        let has_all_suspects = suspects.left_out == 0 && !defect.truncated;
        defect.proved_equivalent = has_all_suspects
            && all_pairs(&suspects.sets).all(|goal| generator.is_impossible(goal, TemplateScope::Every));
    }
}

/// In how many ways one suspect of each defect can be chosen, where those proved indistinguishable count as one.
fn count_choices(generator: &PatternGenerator, multiplet: &Multiplet, sets: &MultipletSets) -> u64 {
    let mut choices = 1u64;
    for (defect, suspects) in multiplet.defects.iter().zip(&sets.defects) {
        let mut classes = suspects.left_out;
        for (index, &set) in suspects.sets.iter().enumerate() {
            if !suspects.sets[..index].iter().any(|&earlier| generator.are_indistinguishable(earlier, set)) {
                classes += 1;
            }
        }
        // A defect that is not proved must never look unique, or the session would settle on it.
        let at_least = if defect.proved_equivalent { 1 } else { 2 };
        choices = choices.saturating_mul(classes.max(at_least) as u64);
    }
    choices
}

fn describe(generator: &PatternGenerator, goal: Goal) -> String {
    match generator.fault_sets.differing_fault_names(goal) {
        [None, Some(extra)] | [Some(extra), None] => format!("split: tells whether {extra} is there too"),
        [a, b] => format!("split: tells {} from {}", a.unwrap_or_default(), b.unwrap_or_default()),
    }
}
