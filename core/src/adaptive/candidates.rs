//! The faults that a session is to decide, the diagnosis from all the evidence, and what that says of each of them.

use rustc_hash::FxHashSet;

use super::history::History;
use super::multiplets::{Solutions, are_exclusive, fitting_sets};
use super::shape::shape_of;
use super::so_slat;
use super::types::{AdaptOptions, Candidate, Strategy, Verdict};
use crate::auto::search::Search;
use crate::diagnosis::{Defect, Diagnosis, Multiplet};
use crate::fault::{Fault, Kind};
use crate::netlist::Netlist;
use crate::sim::{Injected, looping_bridge};

/// The most suspects of one defect to take up as candidates.
const SUSPECTS: usize = 10;
/// How many faults that nearly fit join them, for each defect, where a strategy has only the candidates to go on.
const NEAR_MISSES: usize = 2;

/// What all the evidence comes to.
pub(super) struct Findings {
    pub(super) diagnosis: Diagnosis,
    /// The first suspects of the best multiplet.
    pub(super) answer: Vec<Fault>,
    /// Whether that answer fits, and says how the die answers any pattern.
    pub(super) is_predictive: bool,
    pub(super) candidates: Vec<Fault>,
    /// The sets of candidates that fit too, and that the diagnosis does not list.
    pub(super) rivals: Vec<Vec<Fault>>,
    /// Whether there may be more such sets.
    has_more_rivals: bool,
}

fn is_predictive(multiplet: &Multiplet) -> bool {
    multiplet.exact && multiplet.defects.iter().all(|defect| defect.suspects[0].kind != Kind::Erratic)
}

impl Findings {
    pub(super) fn new(search: &mut Search, history: &History, options: &AdaptOptions) -> Findings {
        let netlist = search.die.netlist();
        let can_be_simulated = |faults: &[Fault]| looping_bridge(netlist, faults.iter().copied()).is_none();
        let (mut candidates, last) = (Vec::new(), history.memos().last());
        let given = options.candidates.iter().copied().take(AdaptOptions::MAX_CANDIDATES);
        let earlier = last.into_iter().flat_map(|memo| &memo.candidates).filter_map(|known| known.fault.fault(netlist));
        take_up(&mut candidates, given.chain(earlier).filter(|&fault| can_be_simulated(&[fault])));

        // Candidates that came from a diagnosis are better weighed by another one, unless the strategy says otherwise.
        let is_enumerated = !options.candidates.is_empty() || options.strategy == Strategy::McAd;
        let Solutions { sets, is_cut_short } = match is_enumerated {
            true => fitting_sets(&mut search.die, &candidates, options.diagnosis.budget / 8, search.cancel),
            false => Solutions::default(),
        };
        let before = last.map(|memo| memo.firsts(netlist)).filter(|faults| can_be_simulated(faults));
        let diagnosis = diagnose(search, &sets, before);
        let best = diagnosis.multiplets.first();
        let (answer, is_predictive) = (
            best.map(Multiplet::first_suspects).unwrap_or_default(),
            best.map_or(diagnosis.failures == 0, is_predictive),
        );
        if is_predictive || history.has_patience() {
            add_suspects(&mut candidates, &diagnosis, netlist, options, history.rounds.is_empty());
        }

        let is_listed = |set: &[Fault]| diagnosis.multiplets.iter().any(|multiplet| lists(multiplet, set));
        let mut rivals: Vec<Vec<Fault>> = sets.into_iter().filter(|set| *set != answer && !is_listed(set)).collect();
        let suspects: FxHashSet<Fault> = defects(&diagnosis).flat_map(|defect| defect.suspects.clone()).collect();
        for &extra in candidates.iter().filter(|fault| fault.kind != Kind::Erratic && !suspects.contains(fault)) {
            let joined = [&answer[..], &[extra]].concat();
            let is_possible = answer.iter().all(|&fault| !are_exclusive(fault, extra)) && can_be_simulated(&joined);
            let injected: Vec<Injected> = joined.iter().map(|&fault| fault.into()).collect();
            if is_predictive && is_possible && search.die.set_faults(&injected).is_exact() {
                rivals.push(joined);
            }
        }
        Findings { diagnosis, answer, is_predictive, candidates, rivals, has_more_rivals: is_cut_short }
    }

    /// Gives each candidate its verdict. The suspects that are proved equivalent must have been marked, and the faults
    /// that the answer is proved to hide dropped from the rivals.
    pub(super) fn judge(&self, candidates: &mut [Candidate], history: &History) {
        let tested = so_slat::verdicts(history);
        let verdict_of = |class: usize| {
            let members: Vec<Fault> = candidates.iter().filter(|own| own.class == class).map(|own| own.fault).collect();
            let holds = |faults: &[Fault]| faults.iter().any(|fault| members.contains(fault));
            let is_sure_of = |multiplet: &Multiplet| {
                multiplet.defects.iter().any(|defect| defect.proved_equivalent && holds(&defect.suspects))
            };
            let is_possible = defects(&self.diagnosis).any(|defect| defect.truncated || holds(&defect.suspects))
                || self.rivals.iter().any(|rival| holds(rival));
            let is_in_all = self.diagnosis.multiplets.iter().all(is_sure_of) && self.rivals.iter().all(|it| holds(it));
            // Where sets of faults fit, a select line that has one value in all of them is an invariant.
            if !self.is_predictive || self.has_more_rivals {
                let own = || members.iter().filter_map(|fault| tested.get(fault).copied());
                own().find(|&verdict| verdict == Verdict::Present).or(own().next()).unwrap_or(Verdict::Undecided)
            } else if !is_possible {
                Verdict::Absent
            } else if is_in_all && !self.answer.is_empty() && !history.rounds.is_empty() {
                Verdict::Present
            } else {
                Verdict::Undecided
            }
        };
        let verdicts: Vec<Verdict> = candidates.iter().map(|candidate| verdict_of(candidate.class)).collect();
        candidates.iter_mut().zip(verdicts).for_each(|(candidate, verdict)| candidate.verdict = verdict);
    }
}

/// Diagnoses from all the evidence. `sets` fit it, and `before` was the answer before the last round.
fn diagnose(search: &mut Search, sets: &[Vec<Fault>], before: Option<Vec<Fault>>) -> Diagnosis {
    if search.die.failures() == 0 {
        return Diagnosis::default();
    }
    let mut diagnosis = search.run(&sets.iter().cloned().chain(before.clone()).collect::<Vec<_>>());
    if !diagnosis.multiplets.first().is_some_and(is_predictive)
        && let Some(mended) = before.and_then(|before| search.mend(&before))
    {
        diagnosis = search.run(&[mended]);
    }
    // An erratic site fits whatever a modelled defect there does, so no pattern could ever rule it out.
    if diagnosis.multiplets.first().is_some_and(is_predictive) {
        diagnosis.multiplets.retain(is_predictive);
    }
    diagnosis
}

fn defects(diagnosis: &Diagnosis) -> impl Iterator<Item = &Defect> {
    diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects)
}

fn lists(multiplet: &Multiplet, set: &[Fault]) -> bool {
    let has_one = |defect: &Defect| defect.suspects.iter().filter(|suspect| set.contains(suspect)).count() == 1;
    multiplet.defects.len() == set.len() && multiplet.defects.iter().all(has_one)
}

/// Adds the diagnosis's suspects: all of them, or if the caller gave a list, those of the defects that it lacks.
fn add_suspects(
    faults: &mut Vec<Fault>,
    diagnosis: &Diagnosis,
    netlist: &Netlist,
    options: &AdaptOptions,
    is_start: bool,
) {
    let is_given = !options.candidates.is_empty();
    let multiplets = diagnosis.multiplets.iter().take(if is_given { 1 } else { usize::MAX });
    for defect in multiplets.flat_map(|multiplet| &multiplet.defects) {
        let is_known = defect.suspects.iter().any(|suspect| faults.contains(suspect));
        if !is_known || is_start && !is_given {
            // One of each shape comes first.
            let (mut suspects, mut shapes) = (defect.suspects.clone(), FxHashSet::default());
            suspects.sort_by_cached_key(|&suspect| !shapes.insert(shape_of(netlist, &[suspect])));
            take_up(faults, suspects.into_iter().take(SUSPECTS));
        }
    }
    if is_start && !is_given && options.strategy != Strategy::Both {
        let listed: FxHashSet<Fault> = defects(diagnosis).flat_map(|defect| defect.suspects.clone()).collect();
        let others = diagnosis.ranking.iter().map(|ranked| ranked.fault).filter(|fault| !listed.contains(fault));
        take_up(faults, others.take(NEAR_MISSES * diagnosis.multiplets.first().map_or(0, |best| best.defects.len())));
    }
}

fn take_up(faults: &mut Vec<Fault>, more: impl IntoIterator<Item = Fault>) {
    for fault in more {
        // A full list from the caller still leaves room for the faults that it lacks.
        if faults.len() < AdaptOptions::MAX_CANDIDATES + 4 * SUSPECTS && !faults.contains(&fault) {
            faults.push(fault);
        }
    }
}
