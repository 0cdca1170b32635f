//! Patterns that try to refute the best multiplet. A lone survivor can still be wrong:
//!
//! - two faults can imitate one, and a fault can hide behind another;
//! - a defect that has shown in few patterns may be a fluke, or erratic;
//! - a rival that only one pattern speaks against may be the truth, if the tester erred there.

use super::candidates::Findings;
use super::forms::Scope;
use super::history::{History, wrong_patterns};
use super::plan::{Demand, Plan};
use super::split::names;
use super::types::{Purpose, Round};
use super::workshop::{Goal, Workshop};
use crate::auto::search::Search;
use crate::diagnosis::Defect;
use crate::fault::{Family, Fault};
use crate::sim::looping_bridge;

/// The most patterns against rivals in a round, for each defect.
const REFUTATIONS: usize = 8;
/// The SAT work for the hidden faults that no draft at hand shows. Most of them can never show.
const HIDDEN_WORK: u64 = 3_000_000;
/// How many patterns are to show a defect in a round while its behaviour is still open.
const EXERCISES: usize = 24;

/// In how many patterns a defect has to show: in all, and of those that were asked for once it had been named.
/// Some aggressor fits any short log, so a bridge has more to prove.
fn showings_needed(defect: &Defect) -> [usize; 2] {
    if defect.suspects[0].kind.family() == Family::Bridge { [12, 6] } else { [4, 1] }
}

/// What a round should try against the answer.
#[derive(Default)]
pub(super) struct Challenge {
    /// The answer against itself without each defect.
    showings: Vec<Demand>,
    rivals: Vec<Demand>,
    /// Whether rivals have been looked for.
    is_searched: bool,
}

impl Challenge {
    pub(super) fn new(
        workshop: &mut Workshop,
        search: &mut Search,
        findings: &Findings,
        history: &History,
    ) -> Challenge {
        let Some(best) = findings.diagnosis.multiplets.first() else { return Challenge::default() };
        let (answer, netlist) = (&findings.answer, workshop.netlist);
        let own = workshop.die(answer.iter().copied());
        let foresaw: Vec<bool> = (0..history.evidence.len())
            .map(|log| history.round_of(log).is_some_and(|round| round.memo.foresaw(netlist, answer)))
            .collect();
        let mut challenge = Challenge::default();
        for (index, defect) in best.defects.iter().enumerate() {
            let others = [&answer[..index], &answer[index + 1..]].concat();
            let wanted = if findings.is_predictive && !defect.truncated {
                search.visit_faults(&others);
                let shown = wrong_patterns(&search.die);
                let [in_all, foreseen] = showings_needed(defect);
                let predicted = shown.iter().filter(|shown| foresaw[shown.evidence]).count();
                in_all.saturating_sub(shown.len()).max(foreseen.saturating_sub(predicted))
            } else if history.has_patience() {
                if defect.truncated || defect.behaviour.is_some() { EXERCISES } else { 2 }
            } else {
                0
            };
            challenge.showings.extend((wanted > 0).then(|| (Goal::Tell(own, workshop.die(others)), wanted)));
        }
        workshop.pursue(&goals(&challenge.showings), Scope::Every);

        // A round that was cut, or aimed at other suspects of these defects, has done half of the job.
        let credit = |round: &Round| {
            let aim = workshop.die(round.memo.firsts(netlist));
            1 + usize::from(round.is_whole() && workshop.is_impossible(Goal::Tell(own, aim), Scope::Every))
        };
        let aimed =
            history.rounds.iter().filter(|round| round.memo.is_challenge && round.memo.foresaw(netlist, answer));
        challenge.is_searched = findings.is_predictive && aimed.map(credit).sum::<usize>() < 2;
        if challenge.is_searched {
            let mut against = |rivals: Vec<Vec<Fault>>| -> Vec<Demand> {
                let sound = rivals.into_iter().filter(|rival| looping_bridge(netlist, rival.iter().copied()).is_none());
                sound.map(|rival| (Goal::Tell(own, workshop.die(rival)), 1)).collect()
            };
            let likely = against([search.imitations(best), near_misses(search, findings)].concat());
            let hidden = search.hidden_faults(best).into_iter().map(|extra| [&answer[..], &[extra]].concat());
            let hidden = against(hidden.collect());
            workshop.pursue(&goals(&likely), Scope::Shortest);
            // A broken chain hides a great many, and puts most of the design into each one's formula.
            let has_chain = answer.iter().any(|fault| fault.kind.family() == Family::Chain);
            let work = if has_chain { 0 } else { HIDDEN_WORK };
            workshop.within(work, |workshop| workshop.pursue(&goals(&hidden), Scope::Shortest));
            challenge.rivals = [likely, hidden].concat();
        }
        challenge
    }

    /// Plans the patterns. `is_frugal` shows each defect once at most.
    pub(super) fn plan(&self, workshop: &mut Workshop, plan: &mut Plan, is_frugal: bool) {
        let describe =
            |workshop: &Workshop, goal: Goal| match workshop.moved(goal).map(|faults| names(workshop, &faults)) {
                [Some(own), None] => format!("refute: must show {own}"),
                [None, rival] => format!("refute: would show a hidden {}", rival.unwrap_or_default()),
                [Some(own), Some(rival)] => format!("refute: tells {own} from {rival}"),
            };
        let limit = |&(goal, times): &Demand| (goal, if is_frugal { 1 } else { times });
        let showings: Vec<Demand> = self.showings.iter().map(limit).collect();
        let most = REFUTATIONS * self.rivals.first().map_or(0, |rival| workshop.faults(rival.0.dies()[0]).len());
        plan.cover(
            workshop,
            (&[&self.rivals[..], &showings].concat(), Scope::Every),
            (Purpose::Refute, most),
            describe,
        );
        plan.cover(workshop, (&showings, Scope::Every), (Purpose::Refute, usize::MAX), describe);
        plan.memo.is_challenge = self.is_searched;
    }
}

fn goals(demands: &[Demand]) -> Vec<Goal> {
    demands.iter().map(|demand| demand.0).collect()
}

/// The answer with a ranked fault in place of one defect, where that gets just one pattern wrong.
fn near_misses(search: &mut Search, findings: &Findings) -> Vec<Vec<Fault>> {
    let mut misses = Vec::new();
    let ranked = findings.diagnosis.ranking.iter().map(|ranked| ranked.fault);
    let plain = ranked.filter(|fault| matches!(fault.kind.family(), Family::Stuck | Family::Transition));
    let suspects = || findings.diagnosis.multiplets.iter().flat_map(|it| &it.defects).flat_map(|it| &it.suspects);
    let plain: Vec<Fault> = plain.filter(|fault| suspects().all(|suspect| suspect != fault)).collect();
    for index in 0..findings.answer.len() {
        let others = [&findings.answer[..index], &findings.answer[index + 1..]].concat();
        let mut near = search.nearly_fitting(&others, &plain);
        near.retain(|faults| {
            search.visit_faults(faults);
            wrong_patterns(&search.die).len() == 1
        });
        misses.extend(near);
    }
    misses
}
