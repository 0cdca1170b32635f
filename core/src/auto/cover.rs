//! Every way to make the fit exact with a given number of further plain faults.
//!
//! Some member of any such set lies on the trace of any one wrong observation, so branching on that trace misses
//! nothing, and the last member must cover the whole sample. The likely branches go first, since on a large cone the
//! allowance ends the search long before it is complete. Behind a compactor it may not even pay for one trace, and
//! the branches then come from the dictionary.

use std::cmp::Reverse;
use std::ops::ControlFlow;

use rustc_hash::FxHashMap;

use super::evaluator::Evaluator;
use super::hypothesis::{CostedFault, Hypothesis, joined};
use super::moves::{dictionary_faults, dictionary_moves, goes_by_dictionary, queued_faults, traced_moves};
use super::step::{FamilyScope, StepEffort};
use super::tunables::*;
use crate::defects::Fault;
use crate::die::{Die, PathTrace};

/// Some fault of a cover puts its even share right. The dictionary may credit it with this many times less, as it
/// knows neither the other faults nor the earlier frames.
const GAIN_LOST_TO_MASKING: i64 = 3;
/// The branches that are taken from the dictionary. Each costs a pass over it, and one is mostly a fault in hand.
const DICTIONARY_BRANCHES: usize = 2;

/// Calls `found` with exact hypotheses of `base` and at most `size` more faults, until it says to stop.
/// Of the faults that could be the last one, it reports one of each family.
pub(super) fn for_each_cover(
    eval: &mut Evaluator,
    base: &[CostedFault],
    size: usize,
    found: &mut dyn FnMut(Hypothesis) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let current = eval.simulate(base.to_vec());
    if current.misfit.is_exact() {
        return found(current);
    }
    let next_members = match size {
        0 => Vec::new(),
        1 => last_members(eval),
        _ => branches(eval, size),
    };
    for member in next_members {
        if size > 1 && eval.is_spent() {
            break;
        }
        for_each_cover(eval, &joined(base, member), size - 1, found)?;
    }
    ControlFlow::Continue(())
}

fn last_members(eval: &mut Evaluator) -> Vec<CostedFault> {
    let candidates: Vec<Fault> = if goes_by_dictionary(eval) {
        dictionary_faults(eval, StepEffort::greedy(FamilyScope::Plain), least_gain(eval.die, 1))
    } else {
        let trace = eval.trace();
        queued_faults(eval, &trace.leads, trace.samples).into_iter().map(|(fault, _)| fault).collect()
    };
    let batches = eval.die.batches_by_wrong();
    let mut last: Vec<CostedFault> = Vec::new();
    for fault in candidates {
        let is_new_family = last.iter().all(|known| known.family() != fault.kind.family());
        if is_new_family && !eval.is_spent() && eval.die.score_if_exact(&fault.into(), &batches).is_some() {
            last.push(eval.costed(fault));
        }
    }
    last
}

/// The best moves, and then every other fault on the trace of one wrong observation.
fn branches(eval: &mut Evaluator, size: usize) -> Vec<CostedFault> {
    let effort = StepEffort { moves: COVER_MOVES * size, probes: COVER_PROBES, families: FamilyScope::Plain };
    if goes_by_dictionary(eval) {
        let effort = StepEffort { moves: DICTIONARY_BRANCHES, ..effort };
        let moves = dictionary_moves(eval, effort, least_gain(eval.die, size));
        return moves.into_iter().map(|likely| likely.member).collect();
    }
    let trace = eval.trace();
    let likely = traced_moves(&mut eval.within(eval.work_left() / COVER_RANKING_PARTS), &trace, effort);
    let likely: Vec<CostedFault> = likely.into_iter().map(|likely| likely.member).collect();

    let narrowest = narrowest_trace(eval.die);
    let bounds: FxHashMap<_, _> = trace.faults().collect();
    let mut others = queued_faults(eval, &narrowest.leads, 1);
    others.sort_by_key(|(fault, _)| Reverse(bounds.get(fault).copied()));
    let others = others.into_iter().map(|(fault, _)| eval.costed(fault)).filter(|member| !likely.contains(member));
    likely.iter().cloned().chain(others).collect()
}

/// What the best of that many faults must gain alone, if together they put everything right.
fn least_gain(die: &Die, size: usize) -> i64 {
    die.misfit().wrong() / (GAIN_LOST_TO_MASKING * size as i64)
}

/// Of the traces from the first, the middle and the last wrong observation, the one that gives the fewest branches.
fn narrowest_trace(die: &mut Die) -> PathTrace {
    let wrong = die.wrong();
    let starts = [wrong.first(), wrong.get(wrong.len() / 2), wrong.last()].into_iter().flatten();
    let traces = starts.filter_map(|&(batch, point, lanes)| Some(die.trace_one(batch, point, lanes.iter().next()?)));
    traces.min_by_key(|trace| trace.leads.len()).unwrap_or_default()
}
