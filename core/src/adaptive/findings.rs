//! The diagnosis from all the evidence, the candidates that a session is to decide, and the verdict on each of them.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::collapsing::collapse;
use super::fault_sets::with_extra;
use super::fitting_sets::{FittingSets, fits, fitting_sets};
use super::history::{History, first_of_each_pattern};
use super::options::{AdaptOptions, Strategy};
use super::types::{Candidate, Verdict};
use crate::auto::search::Search;
use crate::budget::Budget;
use crate::defects::Fault;
use crate::diagnosis::{Defect, Diagnosis, LoggedFailure, Multiplet};
use crate::die::Die;
use crate::netlist::Netlist;
use crate::sim::looping_bridge;

/// The most suspects of one defect to take as candidates. Splitting patterns deal with the others.
const SUSPECTS_PER_DEFECT: usize = 10;
/// The most candidates in all. A full list from the caller still leaves room for four defects that it lacks.
const CANDIDATE_LIMIT: usize = AdaptOptions::MAX_CANDIDATES + 4 * SUSPECTS_PER_DEFECT;
/// How many well-ranked faults join the suspects as candidates, for each defect, under the paper's own strategies.
/// With the suspects they make the paper's list of about three candidates for each true fault.
const RUNNERS_UP_PER_DEFECT: usize = 2;
/// Listing the sets that fit may take the diagnosis's budget divided by this. The diagnosis itself needs the rest.
const LISTING_BUDGET_DIVISOR: u64 = 8;

/// What all the evidence comes to.
pub(super) struct Findings {
    pub(super) diagnosis: Diagnosis,
    /// The first suspects of the best multiplet.
    pub(super) answer: Vec<Fault>,
    /// Whether that answer fits the logs and has a model for each defect, so that it predicts any pattern's response.
    pub(super) is_predictive: bool,
    pub(super) candidates: Vec<Fault>,
    /// The sets of candidates that fit too, and that the diagnosis does not list.
    pub(super) rivals: Vec<Vec<Fault>>,
    may_have_more_rivals: bool,
}

impl Findings {
    pub(super) fn new(search: &mut Search, history: &History, options: &AdaptOptions) -> Findings {
        let netlist = search.die.netlist();
        let candidates = known_candidates(netlist, history, options);
        // Candidates that came from `auto` are better weighed by `auto` again, so their combinations are listed only
        // for a caller's list, or where the strategy rests on that.
        let fitting = if !options.candidates.is_empty() || options.strategy == Strategy::McAd {
            let limit = search.die.work().saturating_add(options.diagnosis.budget / LISTING_BUDGET_DIVISOR);
            fitting_sets(&mut search.die, &candidates, Budget::new(limit, search.cancel))
        } else {
            FittingSets::default()
        };
        let previous_answer = history.last_record().map(|record| record.first_suspects(netlist));
        let diagnosis = diagnose(search, &fitting.sets, previous_answer.filter(|it| can_be_simulated(netlist, it)));

        let best = diagnosis.multiplets.first();
        let mut findings = Findings {
            answer: best.map(Multiplet::first_suspects).unwrap_or_default(),
            is_predictive: best.map_or(diagnosis.failures == 0, is_predictive),
            diagnosis,
            candidates,
            rivals: Vec::new(),
            may_have_more_rivals: fitting.is_incomplete,
        };
        if findings.is_predictive || history.has_round_for_unprovable_answer() {
            findings.add_suspects_to_candidates(netlist, options, history.rounds.is_empty());
        }
        findings.rivals = fitting.sets.into_iter().filter(|set| !findings.lists(set)).collect();
        if findings.is_predictive {
            findings.add_rivals_with_an_unseen_candidate(&mut search.die);
        }
        findings
    }

    /// The defects of the best multiplet.
    pub(super) fn best_defects(&self) -> &[Defect] {
        self.diagnosis.multiplets.first().map_or(&[], |best| &best.defects)
    }

    /// Whether patterns could prove the answer: it is predictive, and lists all its suspects.
    pub(super) fn is_provable(&self) -> bool {
        self.is_predictive && self.best_defects().iter().all(|defect| !defect.truncated)
    }

    /// The suspects of every multiplet.
    pub(super) fn all_suspects(&self) -> FxHashSet<Fault> {
        all_defects(&self.diagnosis).flat_map(|defect| &defect.suspects).copied().collect()
    }

    /// One failure of each failing pattern: a list for each defect of the best multiplet, and one for those that it
    /// leaves unexplained.
    pub(super) fn failing_patterns_by_defect(&self) -> Vec<Vec<LoggedFailure>> {
        let Some(best) = self.diagnosis.multiplets.first() else { return Vec::new() };
        let lists = best.defects.iter().map(|defect| &defect.explains).chain([&best.unexplained]);
        lists.map(|failures| first_of_each_pattern(failures)).collect()
    }

    /// Whether a set is the answer, or a choice of one suspect for each defect of some multiplet.
    fn lists(&self, set: &[Fault]) -> bool {
        let has_one = |defect: &Defect| defect.suspects.iter().filter(|suspect| set.contains(suspect)).count() == 1;
        let is_choice_from =
            |multiplet: &Multiplet| multiplet.defects.len() == set.len() && multiplet.defects.iter().all(has_one);
        set == self.answer || self.diagnosis.multiplets.iter().any(is_choice_from)
    }

    /// Adds the suspects of each defect that has none among the candidates. At the start of a session with no list from
    /// the caller, it adds those of every defect.
    fn add_suspects_to_candidates(&mut self, netlist: &Netlist, options: &AdaptOptions, is_first_step: bool) {
        let has_callers_list = !options.candidates.is_empty();
        let is_making_list = is_first_step && !has_callers_list;
        let multiplets = self.diagnosis.multiplets.iter().take(if has_callers_list { 1 } else { usize::MAX });
        for defect in multiplets.flat_map(|multiplet| &multiplet.defects) {
            if is_making_list || !defect.suspects.iter().any(|suspect| self.candidates.contains(suspect)) {
                // One suspect of each class goes first, so that the limit cuts off equivalent ones.
                let mut classes = FxHashSet::default();
                let (firsts, equivalents): (Vec<Fault>, Vec<Fault>) =
                    testable_suspects(defect).partition(|&suspect| classes.insert(collapse(netlist, &[suspect])));
                add_candidates(&mut self.candidates, firsts.into_iter().chain(equivalents).take(SUSPECTS_PER_DEFECT));
            }
        }
        if is_making_list && options.strategy != Strategy::Both {
            let suspects = self.all_suspects();
            let wanted = RUNNERS_UP_PER_DEFECT * self.best_defects().len();
            let ranked = self.diagnosis.ranking.iter().map(|ranked| ranked.fault);
            add_candidates(&mut self.candidates, ranked.filter(|fault| !suspects.contains(fault)).take(wanted));
        }
    }

    /// Adds a rival for each candidate that could be there beside the answer without having changed any log.
    fn add_rivals_with_an_unseen_candidate(&mut self, die: &mut Die) {
        let suspects = self.all_suspects();
        for &extra in self.candidates.iter().filter(|&&fault| fault.kind.is_modelled() && !suspects.contains(&fault)) {
            let rival = with_extra(&self.answer, extra);
            let is_excluded = self.answer.iter().any(|&fault| fault.excludes(extra));
            if !is_excluded && can_be_simulated(die.netlist(), &rival) && fits(die, &rival) {
                self.rivals.push(rival);
            }
        }
    }

    /// Gives each candidate its verdict. The suspects that are proved equivalent must have been marked, and the faults
    /// that the answer is proved to hide must have been dropped from the rivals.
    pub(super) fn judge(&self, candidates: &mut [Candidate], so_slat: &BTreeMap<Fault, Verdict>, has_rounds: bool) {
        for position in 0..candidates.len() {
            let class = candidates.iter().filter(|other| other.class == candidates[position].class);
            let class: Vec<Fault> = class.map(|member| member.fault).collect();
            candidates[position].verdict = if self.is_predictive && !self.may_have_more_rivals {
                self.verdict_from_all_answers(&class, has_rounds)
            } else {
                verdict_from_so_slat(&class, so_slat)
            };
        }
    }

    /// The verdict on a class where all the sets of faults that fit are known. It is absent if none of them has a
    /// member. It is present if each of them has, and the tester has had a round in which to refute that.
    fn verdict_from_all_answers(&self, class: &[Fault], has_rounds: bool) -> Verdict {
        let has_member = |faults: &[Fault]| faults.iter().any(|fault| class.contains(fault));
        let is_in_some = all_defects(&self.diagnosis).any(|defect| defect.truncated || has_member(&defect.suspects))
            || self.rivals.iter().any(|rival| has_member(rival));
        if !is_in_some {
            return Verdict::Absent;
        }
        let needs_member = |multiplet: &Multiplet| {
            multiplet.defects.iter().any(|defect| defect.proved_equivalent && has_member(&defect.suspects))
        };
        let is_in_all =
            self.diagnosis.multiplets.iter().all(needs_member) && self.rivals.iter().all(|rival| has_member(rival));
        if is_in_all && has_rounds && !self.answer.is_empty() { Verdict::Present } else { Verdict::Undecided }
    }
}

/// The verdict on a class from the SO-SLAT patterns of its members alone.
fn verdict_from_so_slat(class: &[Fault], so_slat: &BTreeMap<Fault, Verdict>) -> Verdict {
    let verdicts: Vec<Verdict> = class.iter().filter_map(|fault| so_slat.get(fault).copied()).collect();
    if verdicts.contains(&Verdict::Present) {
        Verdict::Present
    } else {
        verdicts.first().copied().unwrap_or(Verdict::Undecided)
    }
}

/// The caller's candidates, and then those that earlier steps have added.
fn known_candidates(netlist: &Netlist, history: &History, options: &AdaptOptions) -> Vec<Fault> {
    let given = options.candidates.iter().copied().take(AdaptOptions::MAX_CANDIDATES);
    let recorded = history.last_record().into_iter().flat_map(|record| &record.candidates);
    let recorded = recorded.filter_map(|candidate| candidate.fault.resolve(netlist));
    let mut candidates = Vec::new();
    add_candidates(&mut candidates, given.chain(recorded).filter(|&fault| can_be_simulated(netlist, &[fault])));
    candidates
}

fn add_candidates(candidates: &mut Vec<Fault>, more: impl IntoIterator<Item = Fault>) {
    for fault in more {
        if candidates.len() < CANDIDATE_LIMIT && !candidates.contains(&fault) {
            candidates.push(fault);
        }
    }
}

/// Diagnoses from all the evidence, starting from the sets that are known to fit and from the previous answer.
fn diagnose(search: &mut Search, fitting: &[Vec<Fault>], previous_answer: Option<Vec<Fault>>) -> Diagnosis {
    if search.die.failures() == 0 {
        return Diagnosis::default();
    }
    let starts: Vec<Vec<Fault>> = fitting.iter().chain(&previous_answer).cloned().collect();
    let mut diagnosis = search.run(&starts);
    // An answer that the last round has refuted is usually nearly right, so a closer search round it pays.
    if !diagnosis.multiplets.first().is_some_and(is_predictive)
        && let Some(previous_answer) = previous_answer
        && let Some(mended) = search.mend(&previous_answer)
    {
        diagnosis = search.run(&[mended]);
    }
    // An erratic site fits whatever a modelled defect there does, so no pattern could ever rule it out.
    if diagnosis.multiplets.first().is_some_and(is_predictive) {
        diagnosis.multiplets.retain(is_predictive);
    }
    diagnosis
}

/// A defect's suspects, less the stand-ins without a model of one that has a model. Those could do whatever it does, so
/// no pattern rules them out, and only the [survey](super::survey) can make them unlikely.
pub(super) fn testable_suspects(defect: &Defect) -> impl Iterator<Item = Fault> {
    let has_model = defect.suspects[0].kind.is_modelled();
    defect.suspects.iter().copied().filter(move |suspect| suspect.kind.is_modelled() || !has_model)
}

fn is_predictive(multiplet: &Multiplet) -> bool {
    multiplet.exact && multiplet.defects.iter().all(|defect| defect.suspects[0].kind.is_modelled())
}

/// The simulator cannot settle a bridge that closes a loop, and does not see the pins of the clock network.
pub(super) fn can_be_simulated(netlist: &Netlist, faults: &[Fault]) -> bool {
    looping_bridge(netlist, faults.iter().copied()).is_none()
        && !faults.iter().any(|fault| netlist.is_clock_pin(fault.site))
}

fn all_defects(diagnosis: &Diagnosis) -> impl Iterator<Item = &Defect> {
    diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects)
}
