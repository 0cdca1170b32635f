//! What the search asks of a family of defects.

use super::site_fit::ErraticFit;
use crate::auto::evaluator::Evaluator;
use crate::auto::explanation::SuspectList;
use crate::auto::hypothesis::{CostedFault, Hypothesis};
use crate::auto::step::{Move, StepEffort};
use crate::defects::Fault;
use crate::die::{Die, Lead, PathTrace, Score};

/// Finds the defects of one family that are worth simulating.
///
/// A family enters the search in one of three ways, and leaves the other methods as they are:
///
/// - A defect that spoils too much for path tracing is [placed first](Self::place_first).
/// - A fault that a trace can bound is [queued](Self::queue_faults), and the search simulates the best.
/// - A defect that must be fitted to the log [proposes its own moves](Self::propose_fitted).
pub(in crate::auto) trait Proposer {
    /// Adds to `placed` the defects that must be injected before any trace makes sense.
    fn place_first(&self, _eval: &mut Evaluator, placed: Vec<CostedFault>) -> Vec<CostedFault> {
        placed
    }

    /// Moves the defects that were placed first to where they fit best, now that the others are known.
    fn relocate(&self, _eval: &mut Evaluator, current: Hypothesis) -> Hypothesis {
        current
    }

    /// Adds the faults at these sites to the queue, each with the most sampled observations that it could fix.
    fn queue_faults(&self, _leads: &[&Lead], _queue: &mut Vec<(Fault, u32)>) {}

    /// Adds its best moves to a step.
    fn propose_fitted(&self, _eval: &mut Evaluator, _step: &mut FittingStep) {}

    /// Moves to try in place of a defect, of any family, that has just been taken out.
    fn propose_in_place_of(&self, _eval: &mut Evaluator, _removed: &CostedFault) -> Vec<Move> {
        Vec::new()
    }

    /// Makes one of its faults ready to be injected beside `others`.
    fn instantiate(&self, eval: &mut Evaluator, fault: Fault, _others: &[CostedFault]) -> CostedFault {
        eval.costed(fault)
    }

    /// The suspects of one of its defects, if no trace can find them.
    fn list_untraced(&self, _eval: &mut Evaluator, _hypothesis: &Hypothesis, _index: usize) -> Option<SuspectList> {
        None
    }

    /// Adds its fitted defects that do the same as a fitted defect of any family.
    fn list_fitted(&self, _eval: &mut Evaluator, _listing: &mut FittedListing) {}
}

/// What the proposers share while one step looks for fitted defects.
pub(in crate::auto) struct FittingStep<'t> {
    pub(super) trace: &'t PathTrace,
    pub(super) effort: StepEffort,
    /// The sampled observations that a site must be able to fix to be worth fitting.
    pub(super) least_bound: f64,
    /// The sites that have been fitted, the best first.
    pub(super) site_fits: Vec<ErraticFit>,
    pub(in crate::auto) moves: Vec<Move>,
}

impl<'t> FittingStep<'t> {
    pub(in crate::auto) fn new(trace: &'t PathTrace, effort: StepEffort, least_bound: f64) -> Self {
        FittingStep { trace, effort, least_bound, site_fits: Vec::new(), moves: Vec::new() }
    }
}

/// What the proposers share while they list the equals of a fitted defect, which has been taken out.
pub(in crate::auto) struct FittedListing<'t> {
    pub(super) defect: Fault,
    pub(super) signature: &'t DefectSignature,
    pub(super) trace: &'t PathTrace,
    /// The sites that have been fitted, the best first.
    pub(super) site_fits: Vec<ErraticFit>,
    pub(in crate::auto) equals: Vec<Move>,
    /// Whether the defect may have more suspects than were found.
    pub(in crate::auto) truncated: bool,
}

impl<'t> FittedListing<'t> {
    pub(in crate::auto) fn new(defect: Fault, signature: &'t DefectSignature, trace: &'t PathTrace) -> Self {
        FittedListing { defect, signature, trace, site_fits: Vec::new(), equals: Vec::new(), truncated: false }
    }
}

/// What a defect changes beside the injected faults, batch by batch, so that a fault that differs is dropped early.
pub(in crate::auto) struct DefectSignature {
    /// The batches, those with the most wrong observations first.
    pub(in crate::auto) batches: Vec<usize>,
    /// The score up to and including each of them.
    running: Vec<Score>,
    pub(in crate::auto) total: Score,
}

impl DefectSignature {
    pub(in crate::auto) fn of(die: &mut Die, defect: &CostedFault) -> DefectSignature {
        let batches = die.batches_by_wrong();
        let mut total = Score::default();
        let mut running = Vec::new();
        for &batch in &batches {
            die.score_batch(batch, &defect.injected, &mut total);
            running.push(total);
        }
        DefectSignature { batches, running, total }
    }

    /// The move that adds a fault, if that changes the same observations.
    pub(in crate::auto) fn matching_move(&self, eval: &mut Evaluator, fault: Fault) -> Option<Move> {
        let mut score = Score::default();
        for (&batch, expected) in self.batches.iter().zip(&self.running) {
            let breaks_more = |score: Score| score.broken > expected.broken;
            let is_complete = eval.die.score_batch_unless(batch, &fault.into(), &mut score, breaks_more);
            if !is_complete || !score.changes_the_same(*expected) {
                return None;
            }
        }
        Some(eval.move_adding(eval.costed(fault), score))
    }
}
