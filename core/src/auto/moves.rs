//! Picks the best faults to add to those that are injected, from what the proposers offer.
//!
//! A trace bounds what each fault could fix. Faults are simulated in falling order of that bound, until none that
//! is left could beat those in hand.

use std::cmp::Reverse;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::evaluator::Evaluator;
use super::proposers;
use super::proposers::proposer::FittingStep;
use super::step::{FamilyScope, Move, StepEffort, sort_by_gain};
use super::tunables::*;
use crate::defects::{Fault, Kind};
use crate::die::{Die, Lead, PathTrace, Score};
use crate::methods::dictionary::FaultDictionary;
use crate::methods::gains::GainQuery;

/// About what a trace and its background cost behind a compactor, where they pass most of the design several times.
const COMPACTED_TRACE_WORK_PER_NODE: u64 = 20;
/// For each move that is wanted, how many times below the best a fault's gain alone may be. Masking changes it less.
const GAIN_RANGE_PER_MOVE: i64 = 4;
/// The dictionary names one of the faults that act alike, which takes the place of this many probes.
const FAULTS_PER_CLASS: usize = 3;

/// The best moves, best first. Some may make things worse.
pub(super) fn best_moves(eval: &mut Evaluator, effort: StepEffort) -> Vec<Move> {
    // Several convincing moves are asked for in the hope of a fitted defect, which takes a trace.
    let seeks_fitted = effort.families == FamilyScope::Convincing && effort.moves > 1;
    if seeks_fitted && goes_by_dictionary(eval) {
        return Vec::new();
    }
    let from_dictionary = dictionary_moves(eval, effort, 1);
    let is_clear = |best: &Move| best.gain > 0.0 && CLEAR_FIXES_PER_BREAK * best.score.broken < best.score.fixed;
    let needs_trace = seeks_fitted || effort.families == FamilyScope::Any;
    if !needs_trace && (from_dictionary.first().is_some_and(is_clear) || goes_by_dictionary(eval)) {
        return from_dictionary;
    }
    let trace = eval.trace();
    let mut moves = traced_moves(eval, &trace, effort);
    for extra in from_dictionary {
        if moves.iter().all(|known| known.score.signature != extra.score.signature) {
            insert_by_gain(&mut moves, extra);
        }
    }
    moves.truncate(effort.moves);
    if effort.families.admits_fitted_defects() && may_fit_another_site(eval) {
        let to_beat = moves.first().map_or(0.0, Move::sampled_gain);
        let is_open = effort.moves > 1 || moves.first().is_some_and(|best| best.score.broken > 0);
        let least_bound = if is_open { to_beat } else { FITTED_LEAD * to_beat };
        let mut step = FittingStep::new(&trace, effort, least_bound);
        for proposer in proposers::ALL {
            proposer.propose_fitted(eval, &mut step);
        }
        moves.extend(step.moves);
        sort_by_gain(&mut moves);
    }
    moves
}

fn may_fit_another_site(eval: &Evaluator) -> bool {
    let erratic = eval.die.injected().iter().filter(|injected| injected.fault.kind == Kind::Erratic).count();
    !eval.options.plain_only && erratic < most_erratic_sites(eval.die)
}

/// Behind a compactor, one erratic site for each bit of the unload would fit any log at all.
pub(super) fn most_erratic_sites(die: &Die) -> usize {
    let bits = die.logs.iter().map(|log| log.layout.point_count(0)).max().unwrap_or(0);
    if die.is_compacted() { (bits / UNLOAD_BITS_PER_ERRATIC).max(ERRATIC_ALWAYS_ALLOWED) } else { usize::MAX }
}

/// The faults on these leads that may be added and have at least that bound, by falling bound.
pub(super) fn queued_faults(eval: &Evaluator, leads: &[Lead], least_bound: u32) -> Vec<(Fault, u32)> {
    let leads: Vec<&Lead> =
        leads.iter().filter(|lead| lead.any >= least_bound && eval.die.is_vacant(lead.site)).collect();
    let mut queue = Vec::new();
    for proposer in proposers::ALL {
        proposer.queue_faults(&leads, &mut queue);
    }
    queue.retain(|&(fault, bound)| bound >= least_bound && !eval.is_excluded(fault));
    let netlist = eval.die.netlist();
    // Of equal bounds a transition fault goes first: it is active less often, and far cheaper to simulate.
    queue.sort_by_cached_key(|&(fault, bound)| Reverse((bound, fault.kind.family(), netlist.place(fault.site), fault)));
    queue
}

/// The best moves among the faults on a trace.
pub(super) fn traced_moves(eval: &mut Evaluator, trace: &PathTrace, effort: StepEffort) -> Vec<Move> {
    let highest = trace.leads.iter().map(|lead| lead.any).max().unwrap_or(0);
    let queue = if trace.samples >= BACKGROUND_SAMPLES && eval.die.is_compacted() {
        queue_against_background(eval, trace, highest / COMPACTED_BOUND_RANGE)
    } else {
        queued_faults(eval, &trace.leads, highest / BOUND_RANGE)
    };
    simulate_queue(eval, queue, effort)
}

/// Behind a compactor a walk starts from many cells, and then a site with a wide cone lies on most walks whatever is
/// wrong. So there a bound counts only as far as it passes what walks from right observations give.
fn queue_against_background(eval: &mut Evaluator, trace: &PathTrace, least_bound: u32) -> Vec<(Fault, u32)> {
    let background = eval.trace_background();
    let scale = f64::from(trace.samples) / f64::from(background.samples.max(1));
    let usual_bounds: FxHashMap<Fault, u32> = background.faults().collect();
    let mut queue = queued_faults(eval, &trace.leads, least_bound);
    queue.sort_by_cached_key(|(fault, bound)| {
        let usual = scale * f64::from(usual_bounds.get(fault).copied().unwrap_or(0));
        Reverse((f64::from(*bound) - BACKGROUND_WEIGHT * usual - BACKGROUND_SIGMAS * usual.sqrt()) as i64)
    });
    eval.die.charge(QUEUE_SORTING_WORK * queue.len() as u64);
    queue
}

/// The dictionary, for a die behind a compactor. If it is slow to build, only once the die proves hard.
///
/// There a walk starts from dozens of cells, so a trace is costly, and with many defects hardly shows the small ones.
/// But an XOR adds their effects up, and a fault's response alone says well what it would put right.
fn dictionary(eval: &mut Evaluator) -> Option<Arc<FaultDictionary>> {
    let is_worth_it = eval.die.work() >= HARD_DIE_WORK || FaultDictionary::is_quick(eval.die);
    if is_worth_it && eval.die.is_compacted() { eval.dictionary() } else { None }
}

/// Whether this stage has a quick dictionary, and too little work left for a trace.
pub(super) fn goes_by_dictionary(eval: &mut Evaluator) -> bool {
    eval.work_left() < COMPACTED_TRACE_WORK_PER_NODE * eval.die.netlist().node_count() as u64
        && FaultDictionary::is_quick(eval.die)
        && dictionary(eval).is_some()
}

/// The faults that gain most alone, and at least that much, the best first. There are none without a dictionary.
pub(super) fn dictionary_faults(eval: &mut Evaluator, effort: StepEffort, least_gain: i64) -> Vec<Fault> {
    let Some(dictionary) = dictionary(eval) else { return Vec::new() };
    let range = GAIN_RANGE_PER_MOVE * effort.moves as i64;
    let query =
        GainQuery { most_faults: effort.probes.div_ceil(FAULTS_PER_CLASS), least_gain: least_gain.max(1), range };
    dictionary.gains.best(eval.die, query, |fault| {
        effort.families.admits(fault.kind) && eval.die.is_vacant(fault.site) && !eval.is_excluded(fault)
    })
}

/// The best moves among those faults.
pub(super) fn dictionary_moves(eval: &mut Evaluator, effort: StepEffort, least_gain: i64) -> Vec<Move> {
    let unbounded = dictionary_faults(eval, effort, least_gain).into_iter().map(|fault| (fault, u32::MAX));
    simulate_queue(eval, unbounded.collect(), effort)
}

/// Simulates faults in turn. Each comes with a bound on the sampled observations that it can fix.
fn simulate_queue(eval: &mut Evaluator, queue: Vec<(Fault, u32)>, effort: StepEffort) -> Vec<Move> {
    let batches = eval.die.batches_by_wrong();
    let start = eval.die.work();
    let mut moves: Vec<Move> = Vec::new();
    let mut bound_to_beat = 0.0;
    for (fault, bound) in queue {
        if f64::from(bound) <= bound_to_beat || !effort.families.admits(fault.kind) {
            continue;
        }
        let allowance = work_units(moves.first(), bound) * effort.work_unit(eval.die);
        if eval.die.work() - start > allowance || eval.is_spent() {
            break;
        }
        // The points are reached in no useful order, so a true fault may show a few breaks before its fixes.
        let mut slack = effort.probes as i64 / PROBES_PER_EARLY_BREAK;
        if moves.is_empty() {
            slack = slack.max(eval.die.misfit().wrong().min(FIRST_MOVE_EARLY_BREAKS));
        }
        let worst_kept = moves.get(effort.moves - 1).filter(|worst| worst.score.x_failing <= 0);
        let net_to_beat = worst_kept.map_or(-slack, |worst| worst.score.fixed - worst.score.broken);
        let Some(score) = score_if_competitive(eval.die, fault, &batches, slack, net_to_beat) else { continue };

        let next = eval.move_adding(eval.costed(fault), score);
        if let Some(twin) = moves.iter().position(|known| known.score.signature == score.signature) {
            if moves[twin].gain >= next.gain {
                continue;
            }
            moves.remove(twin);
        }
        insert_by_gain(&mut moves, next);
        moves.truncate(effort.moves);
        if moves.len() == effort.moves {
            bound_to_beat = moves.iter().map(Move::sampled_gain).fold(f64::INFINITY, f64::min);
        }
    }
    moves
}

/// How long a step goes on, given its best move so far and the bound of the next fault.
fn work_units(best: Option<&Move>, next_bound: u32) -> u64 {
    let Some(best) = best.filter(|best| best.gain > 0.0) else { return UNITS_WITH_NO_MOVE };
    let is_hard_to_beat = best.score.broken == 0 && HARD_TO_BEAT * best.sampled_gain() > f64::from(next_bound);
    if is_hard_to_beat { UNITS_WITH_CLEAN_MOVE } else { UNITS_WITH_GOOD_MOVE }
}

/// A fault's score, unless it is seen on the way to break `slack` more than it fixes, or to be unable to fix
/// `net_to_beat` more than it breaks.
fn score_if_competitive(die: &mut Die, fault: Fault, batches: &[usize], slack: i64, net_to_beat: i64) -> Option<Score> {
    let mut score = Score::default();
    let mut wrong_in_later_batches = die.misfit().wrong();
    for &batch in batches {
        let most_fixed = score.fixed + wrong_in_later_batches;
        wrong_in_later_batches -= die.wrong_in(batch);
        let is_hopeless = |score: Score| score.broken > slack + score.fixed || most_fixed - score.broken < net_to_beat;
        if !die.score_batch_unless(batch, &fault.into(), &mut score, is_hopeless)
            || score.fixed + wrong_in_later_batches < (score.broken + net_to_beat).max(1)
        {
            return None;
        }
    }
    Some(score)
}

fn insert_by_gain(moves: &mut Vec<Move>, new: Move) {
    moves.insert(moves.partition_point(|known| known.gain >= new.gain), new);
}
