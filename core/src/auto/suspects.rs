//! Every fault that can stand in for one defect of a hypothesis while the others stay.

use super::evaluator::Evaluator;
use super::explanation::{Explanation, SuspectList};
use super::hypothesis::Hypothesis;
use super::moves::queued_faults;
use super::proposers;
use super::proposers::proposer::{DefectSignature, FittedListing};
use super::step::{Move, sort_by_gain};
use super::tunables::*;
use crate::defects::{Family, Fault};
use crate::die::Score;

/// Lists the suspects of each defect. A cancelled search, whose answer is thrown away, leaves some defects out.
pub(super) fn explain(eval: &mut Evaluator, hypothesis: Hypothesis) -> Explanation {
    let mut defects = Vec::new();
    for (index, member) in hypothesis.members.iter().enumerate() {
        if eval.is_cancelled() {
            break;
        }
        let untraced = proposers::of(member.family()).list_untraced(eval, &hypothesis, index);
        defects.push(untraced.unwrap_or_else(|| list_traced(eval, &hypothesis, index)));
    }
    Explanation { hypothesis, defects }
}

/// Takes a defect out, and tries the faults on the trace of what is then wrong.
pub(super) fn list_traced(eval: &mut Evaluator, hypothesis: &Hypothesis, index: usize) -> SuspectList {
    let member = &hypothesis.members[index];
    eval.simulate(hypothesis.without(&[index]));
    let trace = eval.trace();
    let signature = DefectSignature::of(eval.die, member);
    let mut list = SuspectList { score: signature.total, wrong: eval.die.wrong(), trace, ..SuspectList::default() };
    let mut equals = plain_equals(eval, member.family(), &signature, &mut list);
    if !member.is_plain() {
        if eval.is_exhausted() {
            list.truncated = true;
        } else {
            let fitted = hypothesis.members.iter().filter(|member| !member.is_plain()).count() as u64;
            let allowance = FULLY_LISTED_DEFECTS * FITTED_LISTING_WORK / fitted.max(FULLY_LISTED_DEFECTS);
            let mut listing = FittedListing::new(member.fault(), &signature, &list.trace);
            for proposer in proposers::ALL {
                proposer.list_fitted(&mut eval.granted(allowance), &mut listing);
            }
            equals.extend(listing.equals);
            list.truncated |= listing.truncated;
        }
    }
    // A fault that would also have stopped the chains from shifting is no equal of one that would not.
    if !eval.die.breaks_shift(member.fault()) {
        equals.retain(|equal| !eval.die.breaks_shift(equal.member.fault()));
    }
    equals.retain(|equal| equal.member.fault() != member.fault());
    sort_by_gain(&mut equals);
    list.suspects.push(member.clone());
    for Move { member: equal, .. } in equals {
        if equal.family() == member.family() {
            list.suspects.push(equal);
        } else if list.other_families.iter().all(|known| known.family() != equal.family()) {
            list.other_families.push(equal);
        }
    }
    list
}

/// The plain faults that do the same as a defect of this family. Those that nearly do become its near misses.
fn plain_equals(
    eval: &mut Evaluator,
    family: Family,
    signature: &DefectSignature,
    list: &mut SuspectList,
) -> Vec<Move> {
    let needed_bound = signature.total.fixed_samples as u32;
    let mut equals = Vec::new();
    let mut unequal = Vec::new();
    let mut other_family_work = 0;
    for (fault, bound) in queued_faults(eval, &list.trace.leads, needed_bound.div_ceil(NEAR_MISS_BOUND_RANGE)) {
        let is_own_family = fault.kind.family() == family;
        if eval.is_exhausted() {
            list.truncated |= is_own_family && bound >= needed_bound;
            continue;
        }
        let work_before = eval.die.work();
        if bound >= needed_bound
            && (is_own_family || other_family_work < OTHER_FAMILY_WORK)
            && let Some(equal) = signature.matching_move(eval, fault)
        {
            equals.push(equal);
        } else {
            unequal.push(fault);
        }
        if !is_own_family {
            other_family_work += eval.die.work() - work_before;
        }
    }
    list.near_misses = near_misses(eval, unequal, signature);
    equals
}

fn near_misses(eval: &mut Evaluator, faults: Vec<Fault>, signature: &DefectSignature) -> Vec<Move> {
    let most_broken = NEAR_MISS_BREAKS + signature.total.broken + signature.total.fixed;
    let is_far = |score: Score| score.broken > most_broken;
    let start = eval.die.work();
    let mut misses = Vec::new();
    for fault in faults {
        if eval.die.work() - start > NEAR_MISS_WORK || eval.is_exhausted() {
            break;
        }
        if let Some(score) = eval.die.score_unless(&fault.into(), &signature.batches, is_far)
            && score.fixed > 0
        {
            misses.push(eval.move_adding(eval.costed(fault), score));
        }
    }
    sort_by_gain(&mut misses);
    misses.truncate(NEAR_MISSES);
    misses
}
