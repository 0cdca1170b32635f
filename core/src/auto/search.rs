//! The search of one die. It owns the state that the stages borrow, and is all that other modules see of them.

use super::answer::Vocabulary;
use super::best::BestAnswers;
use super::costs::Costs;
use super::descent::descend;
use super::evaluator::{EvaluationState, Evaluator};
use super::hypothesis::{CostedFault, Hypothesis};
use super::proposers::simulate_faults;
use super::repair::repair;
use super::schedule::SearchSchedule;
use super::step::{FamilyScope, StepEffort};
use super::tunables::*;
use super::{aggressors, answer, polish, rivals};
use crate::budget::Budget;
use crate::cancel::Cancel;
use crate::defects::Fault;
use crate::diagnosis::{Diagnosis, Multiplet};
use crate::die::Die;
use crate::options::Options;

pub(crate) struct Search<'a, 'o> {
    pub(crate) die: Die<'a>,
    pub(crate) options: &'o Options,
    pub(crate) cancel: &'o Cancel,
    pub(crate) costs: Costs,
    pub(crate) best: BestAnswers,
    pub(crate) vocabulary: Vocabulary,
    evaluation: EvaluationState,
    schedule: SearchSchedule,
    /// See [`Evaluator::overall`].
    overall: Budget<'o>,
}

impl<'a, 'o> Search<'a, 'o> {
    pub(crate) fn new(die: Die<'a>, options: &'o Options, cancel: &'o Cancel) -> Self {
        Search {
            costs: Costs::new(&die, aggressors::are_few(options)),
            best: BestAnswers::new(die.misfit()),
            die,
            options,
            cancel,
            vocabulary: Vocabulary::Faults,
            evaluation: EvaluationState::default(),
            schedule: SearchSchedule::default(),
            overall: Budget::new(options.budget.saturating_add(options.budget / TIDYING_PARTS), cancel),
        }
    }

    /// Diagnoses the die. `hints` are sets of faults to consider; if one is exact, nothing else is searched for.
    pub(crate) fn run(&mut self, hints: &[Vec<Fault>]) -> Diagnosis {
        let mut hints: Vec<Hypothesis> = hints.iter().map(|hint| self.visit_faults(hint)).collect();
        if self.best.exact_and_plain().is_none() {
            self.find(u64::MAX);
        }
        let is_search_spent = self.evaluator().is_spent();
        self.allow_listing();
        let vocabulary = self.vocabulary;
        let eval = &mut self.evaluator();
        let mut explanations = polish::conclude(eval);
        let size = explanations[0].hypothesis.members.len();
        hints.retain(|hint| hint.misfit.is_exact() && hint.members.len() <= size);
        polish::add_alternatives(eval, &mut explanations, hints);
        let diagnosis = answer::report(eval, explanations, vocabulary);
        Diagnosis { budget_spent: is_search_spent || eval.is_exhausted(), ..diagnosis }
    }

    /// Makes the first, greedy part of the search, with at most this much of the work that is left.
    pub(crate) fn open(&mut self, allowance: u64) {
        let mut schedule = std::mem::take(&mut self.schedule);
        schedule.open(&mut self.evaluator().within(allowance));
        self.schedule = schedule;
    }

    /// Goes on with the search from where it is, with at most this much of the work that is left.
    pub(crate) fn find(&mut self, allowance: u64) {
        let mut schedule = std::mem::take(&mut self.schedule);
        schedule.find(&mut self.evaluator().within(allowance));
        self.schedule = schedule;
    }

    /// Grants the work for turning what has been found into an answer, or for examining that answer.
    pub(crate) fn allow_listing(&mut self) {
        self.overall = self.search_budget().for_listing(self.die.work());
    }

    /// Injects these defects and says how they fit.
    pub(crate) fn visit(&mut self, members: Vec<CostedFault>) -> Hypothesis {
        self.evaluator().simulate(members)
    }

    /// Injects these faults. An erratic one is fitted to what those before it leave wrong.
    pub(crate) fn visit_faults(&mut self, faults: &[Fault]) -> Hypothesis {
        simulate_faults(&mut self.evaluator(), faults)
    }

    /// An exact set of plain faults near an answer that new evidence has overthrown.
    pub(crate) fn mend(&mut self, answer: &[Fault]) -> Option<Vec<Fault>> {
        let mut plain = self.visit_faults(answer).members;
        plain.retain(CostedFault::is_plain);
        if self.best.exact_and_plain().is_some() {
            return None;
        }
        self.allow_listing();
        let mut eval = self.evaluator();
        let eval = &mut eval.granted(MENDING_WORK);
        let start = descend(eval, plain, answer.len() + MENDING_GROWTH, StepEffort::greedy(FamilyScope::Plain));
        let mended = repair(eval, start, FamilyScope::Plain);
        mended.misfit.is_exact().then(|| mended.faults())
    }

    /// See [`rivals::imitations`].
    pub(crate) fn imitations(&mut self, best: &Multiplet) -> Vec<Vec<Fault>> {
        rivals::imitations(&mut self.evaluator(), best)
    }

    /// See [`rivals::hidden_faults`].
    pub(crate) fn hidden_faults(&mut self, best: &Multiplet) -> Vec<Fault> {
        rivals::hidden_faults(&mut self.evaluator(), best)
    }

    /// See [`rivals::nearly_fitting`].
    pub(crate) fn nearly_fitting(&mut self, faults: &[Fault], others: &[Fault]) -> Vec<Vec<Fault>> {
        rivals::nearly_fitting(&mut self.evaluator(), faults, others)
    }

    fn search_budget(&self) -> Budget<'o> {
        Budget::new(self.options.budget, self.cancel)
    }

    pub(super) fn evaluator(&mut self) -> Evaluator<'_, 'a> {
        Evaluator {
            stage: self.search_budget(),
            overall: self.overall,
            die: &mut self.die,
            best: &mut self.best,
            state: &mut self.evaluation,
            options: self.options,
            costs: self.costs,
            excluded: None,
        }
    }
}
