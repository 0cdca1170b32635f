//! From the best hypotheses to the explanations that are reported: replace linked defects by fewer, and list the
//! other sets of that size.

use std::ops::ControlFlow;

use super::costs::Costs;
use super::cover::for_each_cover;
use super::descent::{prune, pruned_likeliest};
use super::evaluator::Evaluator;
use super::explanation::Explanation;
use super::hypothesis::{CostedFault, Hypothesis, joined};
use super::links::{Links, differing_points};
use super::moves::best_moves;
use super::repair::rebuild;
use super::step::{FamilyScope, StepEffort};
use super::suspects::explain;
use super::tunables::*;
use crate::defects::Family;

/// The explanations that the search has led to. The first is that of the likeliest hypothesis.
pub(super) fn conclude(eval: &mut Evaluator) -> Vec<Explanation> {
    let likeliest = pruned_likeliest(eval);
    let mut explanations = polish(eval, likeliest);
    if let Some(plainer) = without_chance_bridge(eval, &explanations[0]) {
        return polish(eval, plainer);
    }
    // An exact answer that is not far behind is shown too, and so is one of plain faults.
    for rival in [eval.best.exact().cloned(), eval.best.exact_and_plain().cloned()].into_iter().flatten() {
        if eval.is_exhausted() {
            break;
        }
        let best = &explanations[0].hypothesis;
        let margin = RUNNER_UP_FAULTS * eval.costs.prior.site_bits;
        let is_near = eval.costs.as_answer(&rival) < eval.costs.as_answer(best) + margin;
        // Beside a likelier answer with a few rows missing, a bridge or an erratic site only patches those rows.
        let is_patch = !best.misfit.is_exact() && !rival.is_plain();
        let is_as_good = |listed: &Explanation| {
            listed.hypothesis.misfit.is_exact() && (listed.hypothesis.is_plain() || !rival.is_plain())
        };
        if (is_near && !is_patch || best.members.is_empty()) && !explanations.iter().any(is_as_good) {
            explanations.extend(polish(eval, rival));
        }
    }
    explanations
}

/// Explains and appends those of `others` that are not listed yet, the likeliest first, while there is room.
pub(super) fn add_alternatives(eval: &mut Evaluator, explanations: &mut Vec<Explanation>, mut others: Vec<Hypothesis>) {
    others.sort_by(|a, b| eval.costs.as_answer(a).total_cmp(&eval.costs.as_answer(b)));
    let eval = &mut eval.granted(ALTERNATIVES_WORK);
    for other in others {
        let has_room = explanations.len() < eval.options.max_multiplets && !eval.is_spent();
        if has_room && !explanations.iter().any(|listed| listed.lists(&other)) {
            explanations.push(explain(eval, other));
        }
    }
}

/// The likeliest explanation near a hypothesis, then its equals and near equals.
fn polish(eval: &mut Evaluator, start: Hypothesis) -> Vec<Explanation> {
    let work_before = eval.die.work();
    let mut best = explain(eval, start);
    // A slightly better answer is not worth having its lists cut short.
    let reserve = RELISTING_RESERVE * (eval.die.work() - work_before);
    let mut others = Vec::new();
    // Listing a new best is not an attempt, and does not use up the work for those.
    let mut allowance = POLISH_WORK;
    while eval.overall.left(eval.die.work()) > reserve {
        let attempts = &mut eval.granted(allowance);
        let Some(better) = improve(attempts, &best, &mut others) else { break };
        allowance = attempts.work_left();
        best = explain(eval, better);
        others.clear();
    }
    for (index, defect) in best.defects.iter().enumerate() {
        for stand_in in &defect.other_families {
            if !eval.is_exhausted() {
                others.push(eval.simulate(best.hypothesis.replacing(index, stand_in)));
            }
        }
    }
    let mut explanations = vec![best];
    add_alternatives(eval, &mut explanations, others);
    explanations
}

/// The hypothesis with a plain fault in place of a bridge that only mimics it, if there is such a bridge.
///
/// Where a fault misses one failure of many, one of the thousands of nets that hardly ever change will often fit
/// as an aggressor. A lost row or a marginal defect is likelier than that, unless the two nets are known neighbours.
fn without_chance_bridge(eval: &mut Evaluator, best: &Explanation) -> Option<Hypothesis> {
    if super::aggressors::are_few(eval.options) {
        return None;
    }
    for (index, defect) in best.defects.iter().enumerate() {
        if defect.suspects[0].family() != Family::Bridge || defect.score.fixed < CHANCE_BRIDGE_FAILURES {
            continue;
        }
        if eval.is_exhausted() {
            break;
        }
        let others = eval.simulate(best.hypothesis.without(&[index])).members;
        let moves = best_moves(&mut eval.granted(REBUILD_ATTEMPT_WORK), StepEffort::greedy(FamilyScope::Plain));
        if let Some(plain) = moves.into_iter().next()
            && plain.score.fixed == defect.score.fixed
            && plain.score.broken == defect.score.broken + 1
        {
            return Some(eval.simulate(joined(&others, plain.member)));
        }
    }
    None
}

fn is_better(eval: &Evaluator, other: &Hypothesis, current: &Hypothesis) -> bool {
    eval.costs.as_answer(other) < eval.costs.as_answer(current) - LEAST_IMPROVEMENT
}

/// A likelier hypothesis, if one is found. Otherwise `others` has those of the same size.
fn improve(eval: &mut Evaluator, best: &Explanation, others: &mut Vec<Hypothesis>) -> Option<Hypothesis> {
    if let Some(better) = swap_one_defect(eval, best) {
        return Some(better);
    }
    if !best.hypothesis.misfit.is_exact() {
        return None;
    }
    replace_fixes_by_x(eval, best).or_else(|| replace_linked_defects(eval, best, others))
}

/// Tries, in place of each defect, the faults that its listing has turned up.
fn swap_one_defect(eval: &mut Evaluator, best: &Explanation) -> Option<Hypothesis> {
    let current = &best.hypothesis;
    for (index, defect) in best.defects.iter().enumerate() {
        let breaking_less = defect.near_misses.iter().filter(|miss| miss.score.broken < defect.score.broken);
        let near_misses = breaking_less.take(SWAPPED_NEAR_MISSES).map(|miss| &miss.member);
        let may_fit_better = defect.score.x_failing > 0 || !current.misfit.is_exact();
        for stand_in in defect.other_families.iter().chain(defect.suspects.get(1)).chain(near_misses) {
            if eval.is_exhausted() {
                return None;
            }
            if may_fit_better || stand_in.prior_bits < current.members[index].prior_bits {
                let swapped = eval.simulate(current.replacing(index, stand_in));
                if is_better(eval, &swapped, current) {
                    return Some(swapped);
                }
            }
        }
    }
    None
}

/// Looks for plain faults that give outright the failures that a defect only turns to X.
fn replace_fixes_by_x(eval: &mut Evaluator, best: &Explanation) -> Option<Hypothesis> {
    let current = &best.hypothesis;
    let effort = StepEffort { moves: X_REBUILD_MOVES, ..StepEffort::greedy(FamilyScope::Plain) };
    for (member, defect) in current.members.iter().zip(&best.defects) {
        if defect.score.x_failing > 0 && !eval.is_spent() {
            let removed = std::slice::from_ref(member);
            let rebuilt =
                rebuild(&mut eval.within(eval.work_left() / X_REBUILD_PARTS), current.clone(), removed, effort);
            if rebuilt.misfit.is_exact() && is_better(eval, &rebuilt, current) {
                return Some(rebuilt);
            }
        }
    }
    None
}

/// Replaces sets of linked defects by fewer faults, or failing that adds to `others` the ways to do it with as many.
fn replace_linked_defects(
    eval: &mut Evaluator,
    best: &Explanation,
    others: &mut Vec<Hypothesis>,
) -> Option<Hypothesis> {
    if eval.is_spent() {
        return None;
    }
    let current = &best.hypothesis;
    let links = links_between(best);
    let mut sets = links.pairs();
    sets.extend(links.neighbourhoods(SMALL_SET));
    sets.extend(links.groups().into_iter().filter(|group| group.len() > SMALL_SET));
    eval.die.charge(links.take_work());
    // First whether fewer faults do, since that outdates any list of equals.
    let by_fewer = sets.iter().map(|set| (set, set.len() - 1));
    let by_as_many = sets.iter().filter(|set| set.len() <= SMALL_SET).map(|set| (set, set.len()));
    for (set, size) in by_fewer.chain(by_as_many) {
        if eval.is_spent() {
            break;
        }
        for replaced in replacements(eval, best, set, size) {
            let replaced = prune(eval, replaced, Costs::in_search);
            if is_better(eval, &replaced, current) {
                return Some(replaced);
            }
            if replaced.misfit.is_exact() && replaced.members.len() == current.members.len() {
                others.push(replaced);
            }
        }
    }
    None
}

/// Hypotheses that the explanation does not list, with up to `size` faults in place of a set of its members.
fn replacements(eval: &mut Evaluator, best: &Explanation, set: &[usize], size: usize) -> Vec<Hypothesis> {
    let current = &best.hypothesis;
    let mut found = Vec::new();
    let mut keep_until_smaller = |cover: Hypothesis| {
        let is_smaller = cover.members.len() < current.members.len();
        if !best.lists(&cover) {
            found.push(cover);
        }
        if is_smaller { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let _ = for_each_cover(&mut eval.within(COVER_WORK), &current.without(set), size, &mut keep_until_smaller);
    // Three or more plain faults may be imitating one bridge or erratic site.
    if found.is_empty() && size < set.len() && set.len() > 2 {
        let removed: Vec<CostedFault> = set.iter().map(|&member| current.members[member].clone()).collect();
        let effort = StepEffort { moves: SET_REBUILD_MOVES, ..StepEffort::greedy(FamilyScope::Convincing) };
        found.push(rebuild(&mut eval.within(REBUILD_ATTEMPT_WORK), current.clone(), &removed, effort));
    }
    found
}

/// Two defects are linked if they act on one point, or if a fault that nearly explains one could explain some of
/// the other.
fn links_between(best: &Explanation) -> Links {
    let mut points = Vec::new();
    let mut likely_faults = Vec::new();
    let mut traces = Vec::new();
    for (index, defect) in best.defects.iter().enumerate() {
        if best.hypothesis.members[index].is_in_logic() {
            points.extend(differing_points(&defect.wrong, &[]).into_iter().map(|point| (index, point)));
            let near_misses = defect.near_misses.iter().map(|miss| miss.member.fault());
            likely_faults.extend(defect.faults().chain(near_misses).map(|fault| (index, fault)));
            traces.push((index, &defect.trace));
        }
    }
    let traced_faults = traces.into_iter().flat_map(|(index, trace)| trace.faults().map(move |(it, _)| (index, it)));
    let mut links = Links::new(best.defects.len());
    links.add(points.iter().copied(), points.iter().copied());
    links.add(likely_faults.into_iter(), traced_faults);
    links
}
