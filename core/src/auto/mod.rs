//! The default method: the likeliest sets of defects, of any number and kind.
//!
//! It scores every fault on the machine with the faults chosen so far injected, which is what handles masking.
//! The stages get dearer, and most dies need only the first and the last:
//!
//! 1. [`chain`] places any broken scan chains, and [`search`] adds the best [`moves`] until nothing is wrong.
//! 2. [`repair`] takes defects out and tries again, first with any kind and then with plain faults alone.
//! 3. [`fallback`] asks SAT.
//! 4. [`polish`] minimises and finds the [`suspects`], and [`answer`] orders the result by its [`cost`].

mod answer;
mod bridge;
mod chain;
pub(crate) mod cost;
mod cover;
mod erratic;
mod fallback;
mod groups;
mod moves;
mod polish;
mod repair;
mod rivals;
pub(crate) mod search;
mod suspects;

use self::cost::{Hypothesis, Member, Prices};
use self::moves::Reach;
use self::search::{MAX_DEFECTS, Search};
use crate::cancel::Cancel;
use crate::diagnosis::Diagnosis;
use crate::die::Die;
use crate::fault::Fault;
use crate::options::Options;

/// The work for a second look at a die that already has a fair answer.
const SECOND_LOOK: u64 = 3_000_000;
const GREEDY: Reach = Reach { moves: 1, probes: 60, any_kind: true };

pub(crate) fn diagnose(die: Die, options: &Options, cancel: &Cancel) -> Diagnosis {
    Search::new(die, options, cancel).run(&[])
}

impl Search<'_, '_> {
    /// Diagnoses the die. `hints` are sets of faults to consider; if one is exact, nothing else is searched for.
    pub(crate) fn run(&mut self, hints: &[Vec<Fault>]) -> Diagnosis {
        let hints: Vec<Hypothesis> = hints.iter().map(|hint| self.visit_faults(hint)).collect();
        if self.best_plain.is_none() {
            self.find();
        }
        let budget_spent = self.is_spent();
        let mut explanations = self.conclude();
        let size = explanations[0].hypothesis.members.len();
        let equals = hints.into_iter().filter(|hint| hint.misfit.is_exact() && hint.members.len() <= size);
        self.add_alternatives(&mut explanations, equals.collect());
        Diagnosis { budget_spent, ..self.answer(explanations) }
    }

    fn find(&mut self) {
        let start = self.start();
        let mut current = self.descend(start, MAX_DEFECTS, GREEDY);
        if !current.misfit.is_exact() {
            current = self.relocate_chain_defects(current);
        }
        current = self.within(self.effort(), |search| search.repair(current, 2, true));
        if self.best_plain.is_none() {
            self.find_plain(&current);
        }
        if !self.likeliest.misfit.is_exact() {
            self.within(self.effort(), |search| search.repair(current, usize::MAX, true));
        }
    }

    /// The chain defects to start from.
    fn start(&mut self) -> Vec<Member> {
        let chains = self.within(self.work_left() / 2, |search| search.place_chain_defects(Vec::new(), false));
        let wrong = self.visit(chains.clone()).misfit.wrong();
        let patterns: usize = self.die.logs.iter().map(|log| log.block.patterns.len()).sum();
        // Only a log with several failures a pattern, of which no one site explains much, is worth a blind look.
        if wrong > 2 * patterns as i64
            && self.best_moves(GREEDY).first().is_none_or(|best| 12 * (best.score.fixed - best.score.broken) < wrong)
        {
            return self.within(self.work_left() / 4, |search| search.place_chain_defects(chains, true));
        }
        chains
    }

    /// How much work the next stage deserves: little if the best answer is exact or lacks only a few rows.
    fn effort(&self) -> u64 {
        let Hypothesis { members, misfit } = &self.likeliest;
        let is_fair = misfit.unexplained == 0 && 20 * misfit.mispredicted <= self.die.failures() as i64 + 20;
        if is_fair && members.len() <= 6 { SECOND_LOOK } else { self.work_left() / 3 }
    }

    /// Looks for an exact answer without bridges or erratic sites, which would be likelier if it is small.
    fn find_plain(&mut self, current: &Hypothesis) {
        let plain: Vec<Member> = current.members.iter().filter(|member| member.is_plain()).cloned().collect();
        let affordable = (self.prices.of_answer(&self.likeliest) / self.prices.plain) as usize;
        self.within(self.effort(), |search| {
            let start = search.descend(plain, (affordable + 2).min(MAX_DEFECTS), Reach { any_kind: false, ..GREEDY });
            let stalled = search.within(search.work_left() / 2, |search| search.repair(start, usize::MAX, false));
            if !stalled.misfit.is_exact() {
                search.ask_sat(&stalled);
            }
        });
    }

    fn conclude(&mut self) -> Vec<polish::Explanation> {
        let likeliest = self.prune(self.likeliest.clone(), Prices::of_answer);
        let mut explanations = self.polish(likeliest);
        let rivals = self.best_plain.clone().filter(|plain| {
            let best = &explanations[0].hypothesis;
            !(best.is_plain() && best.misfit.is_exact())
                && self.prices.of_answer(plain) < self.prices.of_answer(best) + 2.0 * self.prices.plain
        });
        if let Some(plain) = rivals {
            explanations.extend(self.polish(plain));
            explanations.truncate(self.options.max_multiplets.max(2));
        }
        explanations
    }
}
