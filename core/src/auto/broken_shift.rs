//! When the search gives way to a [replay](crate::replay), which alone can judge a defect that breaks the shift.
//!
//! A replay costs far more than most searches, so it is made only for a die that the search has not settled. If the
//! log looks like a broken shift, that is right after the opening, which has then had its chance to place chain
//! defects. The rest of the search would spend the whole budget on patches.
//!
//! Behind a clock controller all this is first tried on the [folded](crate::PatternSet::folded) patterns, which cost a
//! small part of the whole ones. The whole ones are for the dies whose controller may itself be at fault.

use rustc_hash::FxHashSet;

use super::hypothesis::Hypothesis;
use super::search::Search;
use super::tunables::*;
use crate::budget::Budget;
use crate::defects::{Family, Fault};
use crate::diagnosis::{Diagnosis, Multiplet};
use crate::die::Die;
use crate::evidence::Evidence;
use crate::netlist::Terminal;
use crate::replay::ReplayFinding;
use crate::sim::Injected;
use crate::symptoms::{CONTROLLER_WRONG_PER_PATTERN, ShiftSymptoms};

/// The work for showing that a log with many failures needs no defect in the clock controller.
const FOLDED_OPENING_WORK: u64 = 12_000_000;
/// The most defects that show it. More may be imitating a pulse too many or too few.
const DEFECTS_AGAINST_CONTROLLER: usize = 6;

/// Diagnoses a die by the search, by a replay, or by both.
pub(crate) fn search_or_replay(mut search: Search) -> Diagnosis {
    let evidence: Option<Vec<Evidence>> = search.die.evidence.iter().map(folded).collect();
    let Some(die) = evidence.as_deref().and_then(Die::new) else { return search_then_replay(search) };
    let mut brief = Search::new(die, search.options, search.cancel);
    brief.vocabulary = search.vocabulary;
    let mut folded_work = 0;
    if has_sound_controller(&mut brief) {
        let diagnosis = search_then_replay(brief);
        if !suspects_clock_controller(&search.die, &diagnosis)
            && diagnosis.multiplets.iter().all(|multiplet| holds_unfolded(&mut search.die, multiplet))
        {
            return Diagnosis { work: diagnosis.work + search.die.work(), ..diagnosis };
        }
        search.die.set_faults(&[]);
        folded_work += diagnosis.work;
    } else {
        folded_work += brief.die.work();
    }
    let diagnosis = search_then_replay(search);
    Diagnosis { work: diagnosis.work + folded_work, ..diagnosis }
}

fn folded(evidence: &Evidence) -> Option<Evidence> {
    Some(Evidence::new(evidence.patterns.folded()?.clone(), evidence.log.clone()))
}

/// Whether the logs are too short for a defect in the clock controller, or a few defects elsewhere give them.
fn has_sound_controller(folded: &mut Search) -> bool {
    let symptoms = ShiftSymptoms::of(folded.die.evidence);
    if !symptoms.fails_chain_test() && !symptoms.has_more_failures_per_pattern_than(CONTROLLER_WRONG_PER_PATTERN) {
        return true;
    }
    folded.open(FOLDED_OPENING_WORK);
    let best = folded.best.likeliest();
    best.misfit.is_exact() && best.members.len() <= DEFECTS_AGAINST_CONTROLLER
}

/// Whether a multiplet that is exact on the folded patterns is so on the whole ones. A defect with a behaviour was
/// replayed on those, or was fitted to the log and has no model to simulate.
fn holds_unfolded(die: &mut Die, multiplet: &Multiplet) -> bool {
    let faults = multiplet.first_suspects();
    let is_modelled = faults.iter().all(|fault| fault.kind.is_modelled())
        && multiplet.defects.iter().all(|defect| defect.behaviour.is_none());
    let injected: Vec<Injected> = faults.into_iter().map(Injected::from).collect();
    !multiplet.exact || !is_modelled || die.set_faults(&injected).is_exact()
}

fn search_then_replay(mut search: Search) -> Diagnosis {
    let symptoms = ShiftSymptoms::of(search.die.evidence);
    if !symptoms.has_script || search.options.plain_only {
        return search.run(&[]);
    }
    let mut replayed = None;
    if symptoms.fails_chain_test() || symptoms.is_gross() {
        search.open(u64::MAX);
        replayed = replay_unless_settled(&search);
    }
    if let Some(finding) =
        replayed.take_if(|finding| DECISIVE_REPLAY_LEAD * replay_bits(&search, finding) < search_bits(&search))
    {
        return Diagnosis { work: finding.diagnosis.work + search.die.work(), ..finding.diagnosis };
    }

    let searched = search.run(&[]);
    if replayed.is_none() && (suspects_clock_controller(&search.die, &searched) || may_imitate_lost_pulse(&search)) {
        replayed = Some(replay(&search));
    } else if replayed.is_none() && symptoms.is_dense() {
        replayed = replay_unless_settled(&search);
    }
    let Some(finding) = replayed else { return searched };
    let work = searched.work + finding.diagnosis.work;
    if replay_bits(&search, &finding) <= search_bits(&search) && !is_rival(&search, &searched, &finding.diagnosis) {
        return Diagnosis { work, ..finding.diagnosis };
    }
    if finding.bits > most_rival_bits(&search) {
        return Diagnosis { work, ..searched };
    }
    Diagnosis { work, ..with_alternative(searched, finding.diagnosis, search.options.max_multiplets) }
}

fn replay_unless_settled(search: &Search) -> Option<ReplayFinding> {
    (!is_settled(search, search.best.likeliest())).then(|| replay(search))
}

fn replay(search: &Search) -> ReplayFinding {
    let budget = Budget::new(search.options.budget, search.cancel);
    let best = search.best.likeliest();
    // Several broken chains may be one dead clock, which costs many bits of X until its power-up levels are fitted.
    let chains = best.members.iter().filter(|member| member.family() == Family::Chain).count();
    let most_bits = if chains <= 1 { most_rival_bits(search) } else { f64::INFINITY };
    ReplayFinding::new(search.die.evidence, search.die.failures(), most_bits, search.options.max_multiplets, budget)
}

/// Without its second pulse, every cell of a domain looks slow, and so many transition faults can give the log.
fn may_imitate_lost_pulse(search: &Search) -> bool {
    search.die.layout().has_clock_controller() && search.best.likeliest().members.len() > DEFECTS_AGAINST_REPLAY
}

fn suspects_clock_controller(die: &Die, diagnosis: &Diagnosis) -> bool {
    die.layout().has_clock_controller() && likeliest_suspects(diagnosis).any(|it| steers_clock_controller(die, it))
}

/// Whether a fault lies on a clock pin, in the clock controller, or in logic that feeds nothing else. The last two can
/// give the same log as the first, which only a replay can try.
fn steers_clock_controller(die: &Die, fault: Fault) -> bool {
    let netlist = die.netlist();
    let mut pending = vec![netlist.place(fault.site).node()];
    let mut visited = FxHashSet::default();
    while let Some(node) = pending.pop() {
        if die.layout().is_in_clock_controller(node) || !visited.insert(node) {
            continue;
        }
        if matches!(netlist.terminals[node.index()], Terminal::Next(_) | Terminal::Output(_)) {
            return false;
        }
        pending.extend(netlist.fanout(node));
    }
    true
}

/// The suspects of the first multiplet, without the defects of other families that only stand in for them.
fn likeliest_suspects(diagnosis: &Diagnosis) -> impl Iterator<Item = Fault> {
    diagnosis.multiplets.iter().take(1).flat_map(|first| &first.defects).flat_map(|defect| {
        defect.suspects.iter().copied().filter(|suspect| suspect.kind.family() == defect.suspects[0].kind.family())
    })
}

/// The most that a replayed fault may cost to be listed beside the search's best answer.
fn most_rival_bits(search: &Search) -> f64 {
    let best = search.best.likeliest();
    let is_strong = best.misfit.is_exact() && best.members.len() <= DEFECTS_AGAINST_REPLAY;
    if is_strong { search_bits(search) + RIVAL_REPLAY_BITS } else { f64::INFINITY }
}

/// Whether the hypothesis gives the logs in a way that a broken clock or enable would not imitate. Those pass for
/// broken chains, for several fitted sites, or for a fault that would have stopped the shift.
fn is_settled(search: &Search, hypothesis: &Hypothesis) -> bool {
    let members = &hypothesis.members;
    let fitted = members.iter().filter(|member| !member.is_plain()).count();
    hypothesis.misfit.is_exact()
        && members.iter().all(|member| member.family() != Family::Chain)
        && fitted <= 1
        && !members.iter().any(|member| member.is_plain() && search.die.breaks_shift(member.fault()))
}

/// Whether the search has one defect that gives the logs, and that the replay has not tried. A replayed fault that
/// does as well is no likelier, so both are listed.
fn is_rival(search: &Search, searched: &Diagnosis, replayed: &Diagnosis) -> bool {
    let best = search.best.likeliest();
    let is_untried = |fault: Fault| {
        fault.kind.breaks_chain()
            || !search.die.breaks_shift(fault) && likeliest_suspects(replayed).all(|listed| listed.site != fault.site)
    };
    best.misfit.is_exact() && best.members.len() == 1 && best.is_plain() && likeliest_suspects(searched).any(is_untried)
}

fn replay_bits(search: &Search, finding: &ReplayFinding) -> f64 {
    search.costs.prior.site_bits + finding.bits
}

/// The cost of the search's best answer, with each observation at X charged a bit, as a replay charges it.
fn search_bits(search: &Search) -> f64 {
    let best = search.best.likeliest();
    search.costs.as_answer(best) + (best.misfit.x_failing + best.misfit.x_passing) as f64
}

/// Adds a replayed fault that gives the logs as the last multiplet, and takes back the confidence in the others.
/// X makes such a fault look less likely than it is.
fn with_alternative(mut searched: Diagnosis, replayed: Diagnosis, max_multiplets: usize) -> Diagnosis {
    let Some(best) = searched.multiplets.first() else { return searched };
    let Some(mut alternative) = replayed.multiplets.into_iter().next().filter(|it| it.exact) else {
        return searched;
    };
    // No multiplet is exact after one that is not.
    alternative.exact = best.exact;
    alternative.defects[0].explains.clear();
    let place = max_multiplets.saturating_sub(1).max(1);
    searched.multiplets.truncate(place);
    if max_multiplets > 1 {
        searched.multiplets.push(alternative);
    }
    for defect in searched.multiplets.iter_mut().flat_map(|multiplet| &mut multiplet.defects) {
        defect.confidence /= 2.0;
    }
    searched
}
