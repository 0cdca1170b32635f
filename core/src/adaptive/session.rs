//! One step of a session: weigh the evidence, then plan the next round.

use std::sync::Arc;

use super::multiplets::fitting_sets;
use super::plan::Plan;
use super::relations::{leaders, relate};
use super::types::{AdaptOptions, Candidate, Ending, Next, Round, Step, Strategy, Verdict};
use super::workshop::{Goal, Workshop};
use super::{consistency, mc_ad, so_slat, split};
use crate::auto::search::Search;
use crate::cancel::{Cancel, Cancelled};
use crate::diagnosis::{Diagnosis, Multiplet, Status};
use crate::die::Die;
use crate::evidence::Evidence;
use crate::fault::{Fault, Kind};
use crate::logic::Bit;
use crate::netlist::Netlist;
use crate::patterns::Pattern;
use crate::sim::looping_bridge;

/// The most candidates to take from a diagnosis for each defect, and the most failing patterns to build drafts on.
const CANDIDATES_A_DEFECT: usize = 8;
const FAILING_PATTERNS: usize = 24;
/// How often an erratic site or a partial answer is challenged. Neither can ever be proved.
const OPEN_ENDED_CHALLENGES: usize = 2;

/// Where a session stands after its first logs and these rounds, and what comes next.
///
/// The same arguments always give the same step. It runs on the calling thread.
///
/// # Panics
/// If there is no first log, or the logs are for different netlists.
pub fn step(first: &[Evidence], rounds: &[Round], options: &AdaptOptions, cancel: &Cancel) -> Result<Step, Cancelled> {
    let evidence: Vec<Evidence> = first.iter().cloned().chain(rounds.iter().map(what_counts)).collect();
    let die = Die::new(&evidence).expect("a session has a first log");
    if let Some(reason) = consistency::contradiction(&evidence, first.len()) {
        let diagnosis = Diagnosis { failures: die.failures(), ..Diagnosis::default() };
        return Ok(Step {
            diagnosis,
            candidates: Vec::new(),
            multiplets: 0,
            next: Next::End(Ending::Inconsistent(reason)),
        });
    }
    let mut search = Search::new(die, &options.diagnosis, cancel);
    let Findings { mut diagnosis, faults, sets } = weigh(&mut search, rounds, options);
    cancel.check()?;

    let failing = failing_patterns(&evidence, &diagnosis);
    let seed = options.seed.wrapping_add(rounds.len() as u64);
    let workshop = Workshop::new(first, failing.clone(), seed, options.diagnosis.budget, cancel);
    let mut session = Session { search, workshop, plan: Plan::default(), rounds, options, sets };
    let rivalry = split::examine(&mut session.workshop, &mut diagnosis);
    let mut candidates = relate(&mut session.workshop, &faults);
    let optional = session.judge(&mut candidates);
    let multiplets = match options.strategy {
        Strategy::Both => rivalry.multiplets,
        _ => session.count_sets(&candidates, &optional),
    };
    match options.strategy {
        Strategy::SoSlat => session.plan_so_slat(&candidates, &leaders(&candidates, Verdict::Undecided)),
        Strategy::McAd => session.plan_mc_ad(&candidates),
        Strategy::Both => session.plan_both(&diagnosis, &candidates, &rivalry, &optional),
    }
    let is_predicted = diagnosis.multiplets.first().map_or(diagnosis.failures == 0, is_predictive);
    let needs_controls = !is_predicted && !rounds.iter().any(|round| round.memo.has_controls);
    if needs_controls && !(rounds.is_empty() && session.plan.is_empty()) {
        consistency::plan_controls(&mut session.workshop, &mut session.plan, &failing);
    }
    cancel.check()?;

    let applied: usize = rounds.iter().map(|round| round.evidence.patterns.len()).sum();
    let next = match session.plan.is_empty() {
        true if is_predicted && multiplets <= 1 => Next::End(Ending::Settled),
        true => Next::End(Ending::Exhausted),
        false if rounds.len() >= options.max_rounds => Next::End(Ending::RoundLimit),
        false => {
            let request = session.plan.request(&session.workshop, options.max_patterns.saturating_sub(applied));
            request.map_or(Next::End(Ending::PatternLimit), Next::Apply)
        }
    };
    Ok(Step { diagnosis, candidates, multiplets, next })
}

/// A round's evidence, less the points of its at-speed SO-SLAT patterns that were not chosen: a hazard may fail those.
fn what_counts(Round { evidence, memo }: &Round) -> Evidence {
    let set = &evidence.patterns;
    let is_at_speed =
        |pattern: usize| pattern < set.len() && set.timings(pattern).iter().skip(1).any(|timing| timing.at_speed);
    if !memo.isolations.iter().any(|isolation| is_at_speed(isolation.pattern)) {
        return evidence.clone();
    }
    let narrowed = |position: usize| {
        let mut pattern = set.pattern(position);
        let chosen: Vec<usize> =
            memo.isolations.iter().filter(|chosen| chosen.pattern == position).map(|chosen| chosen.point).collect();
        for (point, bit) in pattern.expected.iter_mut().flatten().enumerate() {
            *bit = if chosen.is_empty() || !is_at_speed(position) || chosen.contains(&point) { *bit } else { Bit::X };
        }
        pattern
    };
    let patterns: Vec<Pattern> = (0..set.len()).map(narrowed).collect();
    Evidence::new(set.with_patterns(&patterns).map_or_else(|_| set.clone(), Arc::new), evidence.log.clone())
}

struct Findings {
    diagnosis: Diagnosis,
    /// The candidates.
    faults: Vec<Fault>,
    /// The least sets of them that fit.
    sets: Vec<Vec<Fault>>,
}

/// Diagnoses from all the evidence. The candidates are the caller's; where no set of those fits, a true fault is
/// missing from them, and the diagnosis adds its own.
fn weigh(search: &mut Search, rounds: &[Round], options: &AdaptOptions) -> Findings {
    let netlist = search.die.netlist();
    let mut faults: Vec<Fault> = Vec::new();
    extend(&mut faults, options.candidates.iter().copied());
    if faults.is_empty() {
        let earlier = rounds.iter().flat_map(|round| {
            round.memo.isolations.iter().map(|isolation| &isolation.target).chain(&round.memo.anti_detected)
        });
        extend(&mut faults, earlier.filter_map(|named| named.fault(netlist)));
    }
    let mut sets = fitting_sets(&mut search.die, &faults, search.cancel);
    let challenged = rounds
        .last()
        .map(|round| round.memo.challenged.iter().filter_map(|suspects| suspects.first()?.fault(netlist)).collect());
    let hints: Vec<Vec<Fault>> = sets
        .iter()
        .cloned()
        .chain(challenged)
        .filter(|hint| looping_bridge(netlist, hint.iter().copied()).is_none())
        .collect();
    let diagnosis = if search.die.failures() == 0 { Diagnosis::default() } else { search.run(&hints) };
    if sets.is_empty() {
        let defects = || diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects);
        let mut own: Vec<Fault> = defects().map(|defect| defect.suspects[0]).collect();
        own.extend(defects().flat_map(|defect| defect.suspects.iter().take(CANDIDATES_A_DEFECT)));
        if options.strategy != Strategy::Both {
            let room = 3 * diagnosis.multiplets.first().map_or(0, |best| best.defects.len());
            own.extend(
                diagnosis
                    .ranking
                    .iter()
                    .map(|ranked| ranked.fault)
                    .filter(|fault| !own.contains(fault))
                    .take(room)
                    .collect::<Vec<_>>(),
            );
        }
        faults.truncate(AdaptOptions::MAX_CANDIDATES.saturating_sub(own.len()));
        extend(&mut faults, own);
        sets = fitting_sets(&mut search.die, &faults, search.cancel);
    }
    Findings { diagnosis, faults, sets }
}

fn extend(faults: &mut Vec<Fault>, more: impl IntoIterator<Item = Fault>) {
    for fault in more {
        if faults.len() < AdaptOptions::MAX_CANDIDATES && !faults.contains(&fault) {
            faults.push(fault);
        }
    }
}

/// Whether a multiplet fits and says how the die answers any pattern.
fn is_predictive(multiplet: &Multiplet) -> bool {
    multiplet.exact && multiplet.defects.iter().all(|defect| defect.suspects[0].kind != Kind::Erratic)
}

/// Patterns that failed, taken from each defect's in turn, those of the first logs first.
fn failing_patterns(evidence: &[Evidence], diagnosis: &Diagnosis) -> Vec<Pattern> {
    let best = diagnosis.multiplets.first();
    let lists =
        best.into_iter().flat_map(|best| best.defects.iter().map(|defect| &defect.explains).chain([&best.unexplained]));
    let mut turns: Vec<(usize, usize, usize)> = Vec::new();
    for list in lists {
        let patterns = list.chunk_by(|a, b| (a.evidence, a.failure.pattern) == (b.evidence, b.failure.pattern));
        turns.extend(
            patterns
                .take(FAILING_PATTERNS)
                .enumerate()
                .map(|(turn, rows)| (turn, rows[0].evidence, rows[0].failure.pattern)),
        );
    }
    turns.sort_unstable();
    turns.iter().take(FAILING_PATTERNS).map(|&(_, log, pattern)| evidence[log].patterns.pattern(pattern)).collect()
}

struct Session<'a> {
    search: Search<'a, 'a>,
    workshop: Workshop<'a>,
    plan: Plan,
    rounds: &'a [Round],
    options: &'a AdaptOptions,
    sets: Vec<Vec<Fault>>,
}

impl<'a> Session<'a> {
    fn netlist(&self) -> &'a Netlist {
        self.workshop.netlist
    }

    /// Gives each candidate its verdict. Returns those that fit beside the first set and are not proved hidden by it.
    fn judge(&mut self, candidates: &mut [Candidate]) -> Vec<Fault> {
        let class_of = |fault: &Fault| {
            candidates.iter().find(|candidate| candidate.fault == *fault).map(|candidate| candidate.class)
        };
        let sets: Vec<Vec<usize>> = self.sets.iter().map(|set| set.iter().filter_map(class_of).collect()).collect();
        let outside = candidates
            .iter()
            .enumerate()
            .filter(|(index, candidate)| candidate.class == *index && sets.iter().all(|set| !set.contains(index)));
        let optional = self.optional(outside.map(|(_, candidate)| candidate.fault).collect());
        let tested = so_slat::verdicts(self.netlist(), self.rounds);
        let verdict_of = |class: usize| {
            let mut own = candidates
                .iter()
                .filter(|candidate| candidate.class == class)
                .filter_map(|candidate| tested.get(&candidate.fault));
            let by_isolation = own.clone().find(|&&verdict| verdict == Verdict::Present).or(own.next()).copied();
            // The invariants: a select line that has one value in every solution.
            let by_invariant = match sets.iter().filter(|set| set.contains(&class)).count() {
                _ if sets.is_empty() => None,
                0 if !optional.contains(&candidates[class].fault) => Some(Verdict::Absent),
                count => Some(if count == sets.len() { Verdict::Present } else { Verdict::Undecided }),
            };
            match self.options.strategy {
                Strategy::SoSlat => by_isolation,
                Strategy::McAd => by_invariant.filter(|_| !self.rounds.is_empty()),
                Strategy::Both => by_invariant.or(by_isolation),
            }
        };
        let verdicts: Vec<Verdict> =
            candidates.iter().map(|candidate| verdict_of(candidate.class).unwrap_or(Verdict::Undecided)).collect();
        candidates.iter_mut().zip(verdicts).for_each(|(candidate, verdict)| candidate.verdict = verdict);
        if self.options.strategy == Strategy::SoSlat {
            self.collapse(candidates);
        }
        optional
    }

    /// Of these faults, those that change no response when added to the first set, though some pattern might show them.
    fn optional(&mut self, mut faults: Vec<Fault>) -> Vec<Fault> {
        let Some(base) = self.sets.first().cloned() else { return Vec::new() };
        let with = |fault: Fault| [&base[..], &[fault]].concat();
        faults.retain(|&fault| {
            fault.kind != Kind::Erratic
                && looping_bridge(self.workshop.netlist, with(fault)).is_none()
                && self.search.die.set_faults(&with(fault).into_iter().map(Into::into).collect::<Vec<_>>()).is_exact()
        });
        let hidden = self.hidden_by(&base, &faults);
        faults.retain(|fault| !hidden.contains(fault));
        faults
    }

    /// Of these faults, those that are proved to change no response of a die that has `base`.
    fn hidden_by(&mut self, base: &[Fault], faults: &[Fault]) -> Vec<Fault> {
        let own = self.workshop.die(base.iter().copied());
        let goals: Vec<Goal> = faults
            .iter()
            .map(|&fault| Goal::Tell(own, self.workshop.die(base.iter().copied().chain([fault]))))
            .collect();
        let forms = self.workshop.forms_for(base.iter().chain(faults).copied());
        self.workshop.pursue(&goals, &forms);
        faults
            .iter()
            .zip(goals)
            .filter(|&(_, goal)| self.workshop.is_impossible(goal, &forms))
            .map(|(&fault, _)| fault)
            .collect()
    }

    /// The last step of SO-SLAT: drops the undecided candidates that a present one dominates and hides.
    fn collapse(&mut self, candidates: &mut [Candidate]) {
        let present = leaders(candidates, Verdict::Present);
        let is_dominated = |index: usize| {
            candidates.iter().any(|over| over.verdict == Verdict::Present && over.dominates.contains(&index))
        };
        let is_simulable =
            |fault: Fault| looping_bridge(self.netlist(), present.iter().copied().chain([fault])).is_none();
        let dominated = (0..candidates.len())
            .filter(|&index| candidates[index].verdict == Verdict::Undecided && is_dominated(index));
        let dominated: Vec<Fault> =
            dominated.map(|index| candidates[index].fault).filter(|&fault| is_simulable(fault)).collect();
        let hidden = self.hidden_by(&present, &dominated);
        candidates
            .iter_mut()
            .filter(|candidate| hidden.contains(&candidate.fault))
            .for_each(|candidate| candidate.verdict = Verdict::Absent);
    }

    /// The sets of candidates that fit, up to equivalence, and one more for each candidate that could join the first.
    fn count_sets(&mut self, candidates: &[Candidate], optional: &[Fault]) -> u64 {
        let leader = |fault: &Fault| {
            candidates
                .iter()
                .find(|candidate| candidate.fault == *fault)
                .map(|candidate| candidates[candidate.class].fault)
        };
        let mut dies: Vec<_> = self.sets.iter().map(|set| self.workshop.die(set.iter().filter_map(leader))).collect();
        dies.sort_unstable();
        dies.dedup();
        (dies.len() + optional.len()) as u64
    }

    fn plan_so_slat(&mut self, candidates: &[Candidate], targets: &[Fault]) {
        let mut present = leaders(candidates, Verdict::Present);
        present.retain(|fault| !targets.contains(fault));
        if looping_bridge(self.netlist(), present.iter().copied()).is_none() {
            so_slat::plan(&mut self.workshop, &mut self.plan, &present, targets, self.options.repeats);
        }
    }

    /// Plans anti-detecting tests, unless every undecided candidate has had them.
    fn plan_mc_ad(&mut self, candidates: &[Candidate]) {
        let done: Vec<Fault> = self
            .rounds
            .iter()
            .flat_map(|round| &round.memo.anti_detected)
            .filter_map(|named| named.fault(self.netlist()))
            .collect();
        let undecided = leaders(candidates, Verdict::Undecided);
        if undecided.iter().any(|fault| !done.contains(fault) && fault.kind != Kind::Erratic) {
            mc_ad::plan(&mut self.workshop, &mut self.plan, candidates, &undecided, self.options.captures);
        }
    }

    fn plan_both(
        &mut self,
        diagnosis: &Diagnosis,
        candidates: &[Candidate],
        rivalry: &split::Rivalry,
        optional: &[Fault],
    ) {
        let netlist = self.netlist();
        let passing = Multiplet { exact: diagnosis.status() == Status::Passing, ..Multiplet::default() };
        let best = diagnosis.multiplets.first().unwrap_or(&passing);
        let has_challenged_best = |round: &&Round| {
            let challenged = &round.memo.challenged;
            let lists = |suspect: Fault| challenged.iter().flatten().any(|named| named.fault(netlist) == Some(suspect));
            challenged.len() == best.defects.len() && best.defects.iter().all(|defect| lists(defect.suspects[0]))
        };
        let challenges = self.rounds.iter().filter(has_challenged_best).count();
        let has_patience =
            self.rounds.iter().filter(|round| !round.memo.challenged.is_empty()).count() < OPEN_ENDED_CHALLENGES;

        if self.rounds.is_empty() {
            // The first logs have only suggested the present candidates, so they are isolated too.
            let targets = [leaders(candidates, Verdict::Present), leaders(candidates, Verdict::Undecided)].concat();
            self.plan_so_slat(candidates, &targets);
        } else if rivalry.multiplets > 1 && self.rounds.len() == 1 {
            self.plan_mc_ad(candidates);
        }
        if best.exact || has_patience {
            rivalry.plan(&mut self.workshop, &mut self.plan, has_patience);
        }
        if if is_predictive(best) { challenges == 0 || !self.plan.is_empty() } else { has_patience } {
            split::challenge(&mut self.workshop, &mut self.plan, &mut self.search, best, optional);
        }
    }
}
