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
#[cfg(test)]
mod tests;

use self::cost::{Hypothesis, Member, Prices};
use self::moves::{Kinds, Reach};
use self::search::{MAX_DEFECTS, Search};
use crate::cancel::Cancel;
use crate::diagnosis::Diagnosis;
use crate::die::Die;
use crate::fault::Fault;
use crate::options::Options;

/// The work for the first turn of each kind of repair. Each later turn gets three times that of the one before.
const FIRST_TURN: u64 = 1_500_000;
/// The turn from which SAT is asked too.
const SAT_TURN: u32 = 2;
const GREEDY: Reach = Reach { moves: 1, probes: 60, kinds: Kinds::Convincing };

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
        let chains = self.start();
        let is_guess = !chains.is_empty() && self.die.logs.iter().all(|log| !log.block.timings.is_empty());
        self.find_beside(chains);
        // With no chain test, faults in the logic can look like a broken chain that needs other defects beside it.
        if is_guess && self.likeliest.members.len() > 1 {
            let with_chains = self.best_plain.take();
            self.within(FIRST_TURN, |search| search.find_beside(Vec::new()));
            self.best_plain = self.best_plain.take().or(with_chains);
        }
    }

    fn find_beside(&mut self, chains: Vec<Member>) {
        let start = self.try_transitions(chains);
        let mut free = self.descend(start, MAX_DEFECTS, GREEDY);
        if !free.misfit.is_exact() {
            free = self.relocate_chain_defects(free);
        }
        let mut plain =
            Hypothesis { members: free.members.iter().filter(|member| member.is_plain()).cloned().collect(), ..free };
        // Nothing tells beforehand whether the die is a hard case of plain faults or an easy one of other kinds.
        for turn in 0.. {
            if self.best_plain.is_some() || self.is_spent() || turn > 0 && self.has_fair_answer(turn) {
                break;
            }
            let is_beyond_plain = 4 * plain.misfit.wrong() > self.die.failures() as i64;
            if turn >= 2 && is_beyond_plain && self.best_exact.is_some() {
                break;
            }
            let first_turn = FIRST_TURN * (free.members.len() as u64 / 8).max(1);
            let (allowance, before) = (first_turn.saturating_mul(3u64.saturating_pow(turn)), self.die.work());
            plain = self.within(allowance, |search| search.repair_plain(plain));
            if self.best_plain.is_none() {
                free = self.within(allowance, |search| search.repair_free(free, &plain));
            }
            let is_stalled = self.die.work() - before < allowance;
            if self.best_plain.is_none() && (turn >= SAT_TURN || is_stalled) {
                self.within(allowance, |search| search.ask_sat(&plain));
            }
            if is_stalled {
                break;
            }
        }
    }

    /// The transition faults that explain the log, if some do; otherwise `start`.
    ///
    /// A stuck-at fault acts in every frame of an at-speed pattern. That makes it dear to simulate, and where the
    /// pattern holds X it fits many failures by spreading X. So the cheap and likelier kind has the first go.
    fn try_transitions(&mut self, start: Vec<Member>) -> Vec<Member> {
        let is_at_speed =
            |log: &crate::die::BatchLog| (0..log.block.timings.len()).any(|frame| log.block.launch(frame).is_some());
        let wrong = self.visit(start.clone()).misfit.wrong();
        if wrong == 0 || !self.die.logs.iter().all(|log| is_at_speed(log) || log.wrong().next().is_none()) {
            return start;
        }
        let allowance = 2 * FIRST_TURN * self.die.logs.len().min(3) as u64;
        let found = self.within(allowance, |search| {
            let found = search.descend(start.clone(), MAX_DEFECTS, Reach { kinds: Kinds::Transitions, ..GREEDY });
            if 4 * found.misfit.wrong() < wrong { search.repair(found, Kinds::Transitions) } else { found }
        });
        if found.misfit.is_exact() { found.members } else { start }
    }

    fn repair_plain(&mut self, start: Hypothesis) -> Hypothesis {
        // More faults than this would be less likely than the answer in hand.
        let affordable = (self.prices.of_answer(&self.likeliest) / self.prices.plain) as usize;
        let reach = Reach { kinds: Kinds::Plain, ..GREEDY };
        let mut core = self.visit(start.members);
        // Where few faults predict anything false, the small ones are real, and there are no patches to price out.
        if 200 * core.misfit.mispredicted > self.die.failures() as i64 {
            core = self.within(self.work_left() * 2 / 3, |search| search.repair_core(core.members, reach));
        }
        let start = self.descend(core.members, (affordable + 2).min(MAX_DEFECTS), reach);
        self.repair(start, Kinds::Plain)
    }

    fn repair_free(&mut self, free: Hypothesis, plain: &Hypothesis) -> Hypothesis {
        let is_ahead = self.prices.of_progress(plain) < self.prices.of_progress(&free);
        let start = if is_ahead { plain.members.clone() } else { free.members };
        let start = self.descend(start, MAX_DEFECTS, Reach { kinds: Kinds::Any, ..GREEDY });
        self.repair(start, Kinds::Any)
    }

    /// Whether the best answer is small, and exact or off by only a few rows, which may be noise. More search seldom
    /// changes such a one. The longer the search has lasted, the more rows count as few.
    fn has_fair_answer(&mut self, turns: u32) -> bool {
        let Hypothesis { members, misfit } = self.prune(self.likeliest.clone(), Prices::of_answer);
        let free = members.iter().filter(|member| !member.is_plain()).count();
        let tolerance = i64::from(turns) * (self.die.failures() as i64 + 20);
        let is_nearly_exact = 25 * misfit.mispredicted + 60 * misfit.unexplained <= tolerance;
        is_nearly_exact && members.len() + free <= 7
    }

    /// The chain defects to start from.
    fn start(&mut self) -> Vec<Member> {
        let chains = self.within(self.work_left() / 2, |search| search.place_chain_defects(Vec::new(), false));
        let wrong = self.visit(chains.clone()).misfit.wrong();
        let patterns: usize = self.die.logs.iter().map(|log| log.block.patterns.len()).sum();
        // Only a log with several failures a pattern, of which no one site explains any part well, is worth a blind look.
        let is_poor = |best: &moves::Move| {
            let (fixed, broken) = (best.score.fixed, best.score.broken);
            12 * (fixed - broken) < wrong && (4 * broken > fixed || 8 * fixed < patterns as i64)
        };
        if wrong > 2 * patterns as i64 && self.best_moves(GREEDY).first().is_none_or(is_poor) {
            return self.within(self.work_left() / 4, |search| search.place_chain_defects(chains, true));
        }
        chains
    }

    fn conclude(&mut self) -> Vec<polish::Explanation> {
        let likeliest = self.prune(self.likeliest.clone(), Prices::of_answer);
        let mut explanations = self.polish(likeliest);
        // An exact answer that is not far behind is shown too, and so is one of plain faults.
        for rival in [self.best_exact.clone(), self.best_plain.clone()].into_iter().flatten() {
            let best = &explanations[0].hypothesis;
            let is_near = self.prices.of_answer(&rival) < self.prices.of_answer(best) + 2.0 * self.prices.plain;
            let is_as_good = |listed: &polish::Explanation| {
                listed.hypothesis.misfit.is_exact() && (listed.hypothesis.is_plain() || !rival.is_plain())
            };
            if (is_near || best.members.is_empty()) && !explanations.iter().any(is_as_good) {
                explanations.extend(self.polish(rival));
            }
        }
        explanations
    }
}
