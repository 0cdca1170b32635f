//! The first, greedy answer, which is the last one for most dies.
//!
//! Broken chains are placed first, and a descent adds the defects in the logic. With no chain test, faults in the
//! logic and a broken chain can each pass for the other, so the chains then get a second look.

use super::descent::descend;
use super::evaluator::Evaluator;
use super::hypothesis::{CostedFault, Hypothesis};
use super::moves::best_moves;
use super::proposers::{self, chain};
use super::repair::repair;
use super::step::{FamilyScope, StepEffort};
use super::tunables::*;
use crate::defects::Family;
use crate::die::{Die, Score};
use crate::symptoms::{CHAIN_TEST_FAILURES, ShiftSymptoms, is_in_chain_test};

pub(super) struct Opening {
    pub(super) hypothesis: Hypothesis,
    /// Whether it began with chain defects that no chain test has confirmed.
    pub(super) guesses_chains: bool,
}

impl Opening {
    pub(super) fn play(eval: &mut Evaluator) -> Opening {
        if eval.options.plain_only {
            return Opening { hypothesis: first_descent(eval, Vec::new()), guesses_chains: false };
        }
        let placed = place_first(eval);
        let guesses_chains = !chain_defects(&placed).is_empty() && !eval.die.has_chain_test();
        let symptoms = ShiftSymptoms::of(eval.die.evidence);
        if symptoms.has_script && symptoms.fails_chain_test() {
            let hypothesis = eval.simulate(placed.clone());
            // No fault in the logic can put a chain test right, so a replay is the better next step.
            if wrong_in_chain_tests(eval.die) >= CHAIN_TEST_FAILURES {
                return Opening { hypothesis, guesses_chains };
            }
        }
        let hypothesis = first_descent(eval, placed);
        let hypothesis = with_more_chain_defects(eval, hypothesis);
        let hypothesis = with_other_chain_defects(&mut eval.within(OTHER_CHAIN_DEFECTS_WORK), hypothesis);
        Opening { hypothesis, guesses_chains }
    }
}

pub(super) fn first_descent(eval: &mut Evaluator, placed: Vec<CostedFault>) -> Hypothesis {
    let start = try_plain_faults(eval, placed);
    descend(eval, start, MOST_DEFECTS, StepEffort::greedy(FamilyScope::Convincing))
}

fn wrong_in_chain_tests(die: &Die) -> usize {
    die.list(die.wrong()).iter().filter(|at| is_in_chain_test(&die.evidence[at.evidence], at.failure)).count()
}

fn chain_defects(members: &[CostedFault]) -> Vec<CostedFault> {
    members.iter().filter(|member| member.family() == Family::Chain).cloned().collect()
}

/// The defects that must be injected before any trace makes sense.
fn place_first(eval: &mut Evaluator) -> Vec<CostedFault> {
    let mut placed = Vec::new();
    for proposer in proposers::ALL {
        placed = proposer.place_first(&mut eval.within(eval.work_left() / PLACING_PARTS), placed);
    }
    eval.simulate(placed.clone());
    if looks_like_broken_chain(eval) {
        let chains = chain::all_chains(eval.die);
        return chain::place_defects(&mut eval.within(eval.work_left() / ALL_CHAINS_PARTS), placed, &chains);
    }
    placed
}

/// Whether several observations a pattern are wrong, and no one site explains any part of them well.
fn looks_like_broken_chain(eval: &mut Evaluator) -> bool {
    let wrong = eval.die.misfit().wrong();
    let patterns = eval.die.pattern_count() as i64;
    if wrong <= CHAIN_WRONG_PER_PATTERN * patterns {
        return false;
    }
    let moves = best_moves(eval, StepEffort::greedy(FamilyScope::Convincing));
    let Some(best) = moves.first() else { return true };
    let Score { fixed, broken, .. } = best.score;
    let explains_little = POOR_MOVE_PARTS * (fixed - broken) < wrong;
    let is_unconvincing = POOR_FIXES_PER_BREAK * broken > fixed || POOR_PATTERNS_PER_FIX * fixed < patterns;
    explains_little && is_unconvincing
}

/// Starts again with defects in the chains that the hypothesis may be imitating, and keeps the better outcome.
fn with_more_chain_defects(eval: &mut Evaluator, current: Hypothesis) -> Hypothesis {
    let imitated = chain::chains_imitated_by(eval.die, &current);
    if imitated.is_empty() {
        return current;
    }
    let known = chain_defects(&current.members);
    let more = chain::place_defects(&mut eval.within(MORE_CHAIN_DEFECTS_WORK), known.clone(), &imitated);
    if more.len() == known.len() {
        return current;
    }
    let other = first_descent(eval, more);
    if eval.costs.in_search(&other) < eval.costs.in_search(&current) { other } else { current }
}

/// The chain defects were placed before those in the logic were known, which may have misled them by a pin.
fn with_other_chain_defects(eval: &mut Evaluator, mut best: Hypothesis) -> Hypothesis {
    let mut variants = chain::variants(eval, &chain_defects(&best.members)).into_iter();
    while let Some(variant) = variants.next()
        && !is_small_and_exact(&best)
        && !eval.is_spent()
    {
        let other = first_descent(eval, variant);
        if eval.costs.in_search(&other) < eval.costs.in_search(&best) - LEAST_CHAIN_IMPROVEMENT {
            variants = chain::variants(eval, &chain_defects(&other.members)).into_iter();
            best = other;
        }
    }
    best
}

/// Whether it has too few defects for one of them to be making up for a misplaced one.
fn is_small_and_exact(hypothesis: &Hypothesis) -> bool {
    let size = hypothesis.members.len();
    (size == 1 || size == 2 && hypothesis.misfit.x_failing == 0) && hypothesis.is_exact_and_plain()
}

/// Plain faults that explain the log, or many that explain most of it. Otherwise `start`.
///
/// A stuck-at fault acts in every frame of an at-speed pattern. That makes it costly to simulate, and where the
/// pattern holds X it fits many failures by spreading X. So there transition faults have the first go. Behind a
/// compactor plain faults do, since any wide site can pass for an erratic one.
fn try_plain_faults(eval: &mut Evaluator, start: Vec<CostedFault>) -> Vec<CostedFault> {
    let mut found = eval.simulate(start.clone());
    let wrong_at_start = found.misfit.wrong();
    let is_at_speed = eval.die.logs.iter().all(|log| log.is_at_speed() || log.wrong().next().is_none());
    if wrong_at_start == 0 || !is_at_speed && !eval.die.is_compacted() {
        return start;
    }
    let families = if is_at_speed { FamilyScope::Transitions } else { FamilyScope::Plain };
    let instalment = PLAIN_FIRST_WORK * eval.die.logs.len().min(PAID_BATCHES) as u64;
    // Many faults need many instalments. Patches over another kind of defect soon stop earning one.
    while !found.misfit.is_exact() && !eval.is_spent() {
        let wrong_before = found.misfit.wrong();
        let work_before = eval.die.work();
        found = descend(&mut eval.within(instalment), found.members, MOST_DEFECTS, StepEffort::greedy(families));
        let has_stopped_early = eval.die.work() - work_before < instalment;
        let has_earned_another = found.misfit.wrong() < wrong_before / INSTALMENT_PARTS * (INSTALMENT_PARTS - 1);
        if has_stopped_early || !has_earned_another {
            break;
        }
    }
    if PLAIN_LEAVES_PARTS * found.misfit.wrong() >= wrong_at_start {
        return start;
    }
    let shares = found.members.len() as u64 / DEFECTS_PER_SHARE;
    let repaired = repair(&mut eval.within(instalment * (1 + INSTALMENTS_PER_SHARE * shares)), found, families);
    if repaired.misfit.is_exact() || shares >= MANY_FAULTS_SHARES { repaired.members } else { start }
}
