//! Which stage of the search runs when, with how much work, and when to stop.
//!
//! After the [opening](super::opening), nothing tells whether the die is a hard case of plain faults or an easy one
//! of other kinds. So repairs with plain faults and with any kind take turns, each turn with more work than the last.

use super::descent::{descend, pruned_likeliest};
use super::evaluator::Evaluator;
use super::fallback::ask_sat;
use super::hypothesis::Hypothesis;
use super::opening::{Opening, first_descent};
use super::posterior::regroup::is_one_mechanism;
use super::proposers;
use super::repair::{repair, repair_core};
use super::step::{FamilyScope, StepEffort};
use super::tunables::*;
use crate::die::Die;

/// How far a search has come, so that it can go on with more work. A stage that ran out of work is begun again.
#[derive(Default)]
pub(super) enum SearchSchedule {
    #[default]
    Fresh,
    Opened(Opening),
    Finished,
}

impl SearchSchedule {
    /// Does the first, greedy part of [`find`](Self::find), unless that has been done.
    pub(super) fn open(&mut self, eval: &mut Evaluator) {
        if !matches!(self, SearchSchedule::Fresh) || eval.is_spent() {
            return;
        }
        let opening = Opening::play(eval);
        if !eval.is_spent() {
            *self = SearchSchedule::Opened(opening);
        }
    }

    /// Searches until it has an exact answer of plain faults, or more work is unlikely to change the answer.
    pub(super) fn find(&mut self, eval: &mut Evaluator) {
        let opening = match std::mem::take(self) {
            SearchSchedule::Fresh if eval.is_spent() => return,
            SearchSchedule::Fresh => Opening::play(eval),
            SearchSchedule::Opened(opening) => opening,
            SearchSchedule::Finished => {
                *self = SearchSchedule::Finished;
                return;
            }
        };
        take_turns(eval, opening.hypothesis);
        if opening.guesses_chains && eval.best.likeliest().members.len() > 1 {
            try_without_chains(&mut eval.within(WITHOUT_CHAINS_WORK));
        }
        if !eval.is_spent() {
            *self = SearchSchedule::Finished;
        }
    }
}

/// A guessed chain defect that needs company may itself be standing in for faults in the logic.
fn try_without_chains(eval: &mut Evaluator) {
    let with_chains = eval.best.set_aside_exact_and_plain();
    let start = first_descent(eval, Vec::new());
    take_turns(eval, start);
    eval.best.restore_exact_and_plain(with_chains, &eval.costs);
}

fn is_over(eval: &Evaluator) -> bool {
    eval.best.exact_and_plain().is_some() || eval.is_spent()
}

/// Keeps two lines of attack going: one of plain faults alone, and one of any kind.
fn take_turns(eval: &mut Evaluator, mut mixed: Hypothesis) {
    if is_gross(eval.die, &mixed) || eval.is_spent() {
        return;
    }
    if !mixed.misfit.is_exact() {
        for proposer in proposers::ALL {
            mixed = proposer.relocate(eval, mixed);
        }
    }
    let mut plain = mixed.clone();
    plain.members.retain(|member| member.is_plain());
    for turn in 0.. {
        if is_over(eval) || turn > 0 && has_fair_answer(eval, turn) {
            break;
        }
        // No repair finds faults for a late site or for an open of several branches, and the answer needs none.
        if turn == 1 && !eval.options.plain_only && is_one_mechanism(eval) {
            break;
        }
        let is_beyond_plain = PLAIN_LEAVES_PARTS * plain.misfit.wrong() > eval.die.failures() as i64;
        if turn >= PLAIN_TURNS && is_beyond_plain && eval.best.exact().is_some() {
            break;
        }
        let first_turn = FIRST_TURN_WORK * (mixed.members.len() as u64 / DEFECTS_PER_SHARE).max(1);
        let allowance = first_turn.saturating_mul(TURN_GROWTH.saturating_pow(turn));
        let work_before = eval.die.work();
        plain = plain_turn(&mut eval.within(allowance), plain);
        if !is_over(eval) {
            mixed = mixed_turn(&mut eval.within(allowance), mixed, &plain);
        }
        // Repairs that stop short of their allowance have run out of things to try.
        let is_stalled = eval.die.work() - work_before < allowance;
        if !is_over(eval) && (turn >= SAT_TURN || is_stalled) {
            ask_sat(&mut eval.within(allowance), &plain);
        }
        if is_stalled {
            break;
        }
    }
}

fn plain_turn(eval: &mut Evaluator, start: Hypothesis) -> Hypothesis {
    // More faults than this would be less likely than the answer in hand.
    let affordable = (eval.costs.as_answer(eval.best.likeliest()) / eval.costs.prior.site_bits) as usize;
    let mut core = eval.simulate(start.members);
    // Where few faults predict anything false, the small ones are real, and there are no patches to get rid of.
    if !predicts_little_false(eval.die, &core) {
        core = repair_core(&mut eval.within(eval.work_left() * CORE_THIRDS / 3), core.members);
    }
    let most = (affordable + SPARE_PLAIN_FAULTS).min(MOST_DEFECTS);
    let start = descend(eval, core.members, most, StepEffort::greedy(FamilyScope::Plain));
    repair(eval, start, FamilyScope::Plain)
}

fn mixed_turn(eval: &mut Evaluator, mixed: Hypothesis, plain: &Hypothesis) -> Hypothesis {
    let is_plain_ahead = eval.costs.in_search(plain) < eval.costs.in_search(&mixed);
    let start = if is_plain_ahead { plain.members.clone() } else { mixed.members };
    let start = descend(eval, start, MOST_DEFECTS, StepEffort::greedy(FamilyScope::Any));
    repair(eval, start, FamilyScope::Any)
}

fn predicts_little_false(die: &Die, hypothesis: &Hypothesis) -> bool {
    FAILURES_PER_FALSE_PREDICTION * hypothesis.misfit.mispredicted <= die.failures() as i64
}

/// Whether nearly as many defects as an answer may have, all of which hold, still leave much of the log unexplained.
fn is_gross(die: &Die, hypothesis: &Hypothesis) -> bool {
    hypothesis.members.len() >= GROSS_DEFECTS
        && predicts_little_false(die, hypothesis)
        && GROSS_FAILURES_PER_UNEXPLAINED * hypothesis.misfit.unexplained > die.failures() as i64
}

/// Whether the best answer is small, and exact or off by only a few rows, which may be noise. More search seldom
/// changes such a one. The longer the search has lasted, the more rows count as few.
fn has_fair_answer(eval: &mut Evaluator, turns: u32) -> bool {
    let Hypothesis { members, misfit } = pruned_likeliest(eval);
    let fitted = members.iter().filter(|member| !member.is_plain()).count();
    let tolerance = i64::from(turns) * (eval.die.failures() as i64 + FAIR_SPARE_FAILURES);
    let noise = FAIR_FAILURES_PER_MISSING * misfit.mispredicted + FAIR_FAILURES_PER_STRAY * misfit.unexplained;
    noise <= tolerance && members.len() + fitted <= FAIR_DEFECTS
}
