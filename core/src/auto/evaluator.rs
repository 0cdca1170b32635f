//! Simulates and costs hypotheses for one stage of a search. It chooses none itself.
//!
//! An evaluator borrows the state of the search, and holds the terms of its stage by value: the budget, the costs and
//! the faults that are ruled out. A stage makes a new one for each stage inside it, so no term has to be restored.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::best::BestAnswers;
use super::costs::Costs;
use super::hypothesis::{CostedFault, Hypothesis};
use super::step::Move;
use super::tunables::*;
use crate::budget::Budget;
use crate::defects::Fault;
use crate::die::{Die, PathTrace, Score};
use crate::methods::dictionary::FaultDictionary;
use crate::options::Options;
use crate::sim::Injected;

/// What evaluation keeps from one stage to the next.
#[derive(Default)]
pub(super) struct EvaluationState {
    /// How many traces have been made, which seeds the sample of the next.
    traces: u32,
    /// `None` until the dictionary has been asked for, and `Some(None)` if there is none to be had.
    dictionary: Option<Option<Arc<FaultDictionary>>>,
}

pub(super) struct Evaluator<'s, 'a> {
    pub(super) die: &'s mut Die<'a>,
    pub(super) best: &'s mut BestAnswers,
    pub(super) state: &'s mut EvaluationState,
    pub(super) options: &'s Options,
    pub(super) costs: Costs,
    /// Faults that this stage may not add.
    pub(super) excluded: Option<&'s FxHashSet<Fault>>,
    /// Ends this stage's search.
    pub(super) stage: Budget<'s>,
    /// Ends every stage, and also the steps that tidy up after one or list its suspects.
    pub(super) overall: Budget<'s>,
}

impl<'a> Evaluator<'_, 'a> {
    /// For a stage that may do this much of the work that is left.
    pub(super) fn within(&mut self, allowance: u64) -> Evaluator<'_, 'a> {
        self.granted(allowance.min(self.work_left()))
    }

    /// For a stage that may do this much work, whatever the stage around it has left.
    pub(super) fn granted(&mut self, allowance: u64) -> Evaluator<'_, 'a> {
        Evaluator { stage: self.stage.renewed(self.die.work(), allowance), ..self.reborrow() }
    }

    /// For a stage that compares hypotheses by other costs.
    pub(super) fn with_costs(&mut self, costs: Costs) -> Evaluator<'_, 'a> {
        Evaluator { costs, ..self.reborrow() }
    }

    /// For a stage that must do without these faults.
    pub(super) fn excluding<'e>(&'e mut self, faults: &'e FxHashSet<Fault>) -> Evaluator<'e, 'a> {
        Evaluator { excluded: Some(faults), ..self.reborrow() }
    }

    /// Runs a stage whose trials are no hypotheses of the search, and must not be kept as its best.
    pub(super) fn aside<T>(&mut self, stage: impl FnOnce(&mut Evaluator) -> T) -> T {
        let best = &mut BestAnswers::new(self.die.misfit());
        stage(&mut Evaluator { best, ..self.reborrow() })
    }

    /// The same on another die of the same patterns, whose counter of work goes on from this one's.
    pub(super) fn on_die<T>(&mut self, die: &mut Die, stage: impl FnOnce(&mut Evaluator) -> T) -> T {
        let best = &mut BestAnswers::new(die.misfit());
        let Evaluator { state, options, costs, excluded, stage: budget, overall, .. } = self.reborrow();
        stage(&mut Evaluator { die, best, state, options, costs, excluded, stage: budget, overall })
    }

    fn reborrow(&mut self) -> Evaluator<'_, 'a> {
        Evaluator {
            die: self.die,
            best: self.best,
            state: self.state,
            options: self.options,
            costs: self.costs,
            excluded: self.excluded,
            stage: self.stage,
            overall: self.overall,
        }
    }

    /// Whether this stage has used up its work, or the caller has cancelled.
    pub(super) fn is_spent(&self) -> bool {
        self.stage.is_spent(self.die.work()) || self.is_exhausted()
    }

    /// Whether even the steps that tidy up after a stage or list its suspects must stop.
    pub(super) fn is_exhausted(&self) -> bool {
        self.overall.is_spent(self.die.work())
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.overall.is_cancelled()
    }

    /// The work that this stage has left.
    pub(super) fn work_left(&self) -> u64 {
        let done = self.die.work();
        self.stage.left(done).min(self.overall.left(done))
    }

    pub(super) fn is_excluded(&self, fault: Fault) -> bool {
        self.excluded.is_some_and(|excluded| excluded.contains(&fault))
    }

    /// Injects these defects, which stay injected, and says how they fit.
    pub(super) fn simulate(&mut self, members: Vec<CostedFault>) -> Hypothesis {
        let injected: Vec<Injected> = members.iter().map(|member| member.injected.clone()).collect();
        let hypothesis = Hypothesis { misfit: self.die.set_faults(&injected), members };
        self.best.offer(&hypothesis, &self.costs);
        hypothesis
    }

    /// Traces back from a new sample of what is wrong.
    pub(super) fn trace(&mut self) -> PathTrace {
        self.state.traces += 1;
        self.die.trace(self.state.traces)
    }

    /// Traces back from observations that are right, for comparison with the last [trace](Self::trace).
    pub(super) fn trace_background(&mut self) -> PathTrace {
        self.die.trace_background(self.state.traces)
    }

    /// The responses of all single faults. They serve every die of the pattern set, so none is charged for them.
    pub(super) fn dictionary(&mut self) -> Option<Arc<FaultDictionary>> {
        let allowance = DICTIONARY_WORK.min(self.options.budget);
        let look_up = || FaultDictionary::shared(self.die, allowance, self.overall.cancel());
        self.state.dictionary.get_or_insert_with(look_up).clone()
    }

    /// A fault that needs no values picked for it, with its prior.
    pub(super) fn costed(&self, fault: Fault) -> CostedFault {
        CostedFault { injected: fault.into(), prior_bits: self.costs.prior.bits(self.die, fault) }
    }

    /// The move that adds a defect with this score to those that are injected.
    pub(super) fn move_adding(&self, member: CostedFault, score: Score) -> Move {
        let before = self.die.misfit();
        let after = before.after(score);
        let gain = self.costs.of_misfit_in_search(before) - self.costs.of_misfit_in_search(after) - member.prior_bits;
        Move { member, score, gain }
    }
}
