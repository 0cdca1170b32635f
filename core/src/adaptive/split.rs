//! Patterns that split the remaining multiplets, and patterns that try to refute the best one.

use super::plan::Plan;
use super::types::{Named, Purpose};
use super::workshop::{DieId, Goal, Workshop};
use crate::auto::search::Search;
use crate::diagnosis::{Diagnosis, Multiplet};
use crate::fault::{Fault, Kind};
use crate::sim::looping_bridge;

/// The most suspects of one defect that one round takes up. The rest wait for the next.
const SUSPECTS: usize = 100;
/// The most refuting patterns in a round, for each defect.
const REFUTATIONS: usize = 8;
/// How many patterns are to show a defect whose behaviour is still open: an erratic site, or an uncounted bridge.
const SHOWINGS: usize = 24;

/// What is left to tell apart.
pub(super) struct Rivalry {
    goals: Vec<Goal>,
    /// How many multiplets there are, where those proved indistinguishable count as one.
    pub(super) multiplets: u64,
}

fn firsts(multiplet: &Multiplet) -> Vec<Fault> {
    multiplet.defects.iter().map(|defect| defect.suspects[0]).collect()
}

fn pairs(dies: &[DieId]) -> impl Iterator<Item = Goal> {
    dies.iter().enumerate().flat_map(|(index, &a)| dies[index + 1..].iter().map(move |&b| Goal::Tell(a, b)))
}

/// Finds drafts that tell the suspects and the multiplets apart, and marks the defects where none can.
pub(super) fn examine(workshop: &mut Workshop, diagnosis: &mut Diagnosis) -> Rivalry {
    let heads: Vec<DieId> = diagnosis.multiplets.iter().map(|multiplet| workshop.die(firsts(multiplet))).collect();
    let mut variants: Vec<Vec<Vec<DieId>>> = Vec::new();
    for multiplet in &diagnosis.multiplets {
        let firsts = firsts(multiplet);
        let of_defect = |(index, defect): (usize, &crate::Defect)| {
            let with = |&suspect: &Fault| {
                workshop.die(firsts.iter().enumerate().map(|(at, &first)| if at == index { suspect } else { first }))
            };
            defect.suspects.iter().take(SUSPECTS).map(with).collect()
        };
        variants.push(multiplet.defects.iter().enumerate().map(of_defect).collect());
    }
    let listed =
        diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects).flat_map(|defect| &defect.suspects);
    let forms = workshop.forms_for(listed.copied());
    // The other multiplets' suspects matter only if those multiplets survive, unless nothing can tell them from the first.
    let mut goals: Vec<Goal> =
        variants.iter().take(1).flatten().flat_map(|dies| pairs(dies)).chain(pairs(&heads)).collect();
    workshop.pursue(&goals, &forms);
    let is_twin = |workshop: &Workshop, a: DieId, b: DieId| workshop.is_impossible(Goal::Tell(a, b), &forms);
    let twins = (1..heads.len()).filter(|&index| is_twin(workshop, heads[0], heads[index]));
    let more: Vec<Goal> = twins.flat_map(|index| variants[index].iter().flat_map(|dies| pairs(dies))).collect();
    workshop.pursue(&more, &forms);
    goals.extend(more);

    let leads =
        |dies: &[DieId], index: usize| !dies[..index].iter().any(|&earlier| is_twin(workshop, earlier, dies[index]));
    let mut multiplets = 0u64;
    for (index, (multiplet, variants)) in diagnosis.multiplets.iter_mut().zip(&variants).enumerate() {
        let mut choices = 1u64;
        for (defect, dies) in multiplet.defects.iter_mut().zip(variants) {
            let classes =
                (0..dies.len()).filter(|&index| leads(dies, index)).count() + defect.suspects.len() - dies.len();
            defect.proved_equivalent = classes == 1 && !defect.truncated;
            choices = choices.saturating_mul(classes as u64 + u64::from(defect.truncated));
        }
        multiplets = multiplets.saturating_add(choices - u64::from(!leads(&heads, index)));
    }
    Rivalry { goals, multiplets }
}

impl Rivalry {
    /// Plans the splitting patterns. Erratic suspects need not ever come apart, so they count only if `with_erratic`.
    pub(super) fn plan(&self, workshop: &mut Workshop, plan: &mut Plan, with_erratic: bool) {
        let is_predicted =
            |goal: &Goal| moved(workshop, *goal).iter().flatten().all(|fault| fault.kind != Kind::Erratic);
        let goals: Vec<Goal> = self.goals.iter().copied().filter(|goal| with_erratic || is_predicted(goal)).collect();
        let forms =
            workshop.forms_for(goals.iter().flat_map(|goal| goal.dies()).flat_map(|die| workshop.faults(die).to_vec()));
        plan.cover(workshop, (&goals, &forms), Purpose::Split, usize::MAX, |workshop, goal| {
            let [a, b] = names(workshop, goal);
            format!("split: tells {a} from {b}")
        });
    }
}

/// Plans patterns on which larger sets of faults, which would have given the same logs, answer otherwise.
pub(super) fn challenge(
    workshop: &mut Workshop,
    plan: &mut Plan,
    search: &mut Search,
    best: &Multiplet,
    optional: &[Fault],
) {
    let (firsts, netlist) = (firsts(best), workshop.netlist);
    let own = workshop.die(firsts.iter().copied());
    let with = |extra: Fault| [&firsts[..], &[extra]].concat();
    let mut against = |rivals: Vec<Vec<Fault>>| -> Vec<Goal> {
        let simulable = rivals.into_iter().filter(|rival| looping_bridge(netlist, rival.iter().copied()).is_none());
        simulable.map(|rival| Goal::Tell(own, workshop.die(rival))).collect()
    };
    // Each defect is shown once more, so that the answer has predicted something before it is believed.
    let lacking = against((0..firsts.len()).map(|gone| [&firsts[..gone], &firsts[gone + 1..]].concat()).collect());
    let likely =
        against(search.imitations(best).into_iter().chain(optional.iter().map(|&extra| with(extra))).collect());
    let hidden = against(search.hidden_faults(best).into_iter().map(with).collect());
    let goals = [&lacking[..], &likely, &hidden].concat();
    let forms =
        workshop.forms_for(goals.iter().flat_map(|goal| goal.dies()).flat_map(|die| workshop.faults(die).to_vec()));
    // Most hidden faults can never show, and proving that of each would take long. They get the drafts at hand.
    workshop.pursue(&[&lacking[..], &likely].concat(), &forms);
    let describe = |workshop: &Workshop, goal: Goal| match names(workshop, goal) {
        [own, _] if moved(workshop, goal)[1].is_empty() => format!("refute: must show {own}"),
        [_, rival] if moved(workshop, goal)[0].is_empty() => format!("refute: would show a hidden {rival}"),
        [own, rival] => format!("refute: tells {own} from {rival}"),
    };
    plan.cover(workshop, (&goals, &forms), Purpose::Refute, REFUTATIONS * firsts.len().max(1), describe);

    for (defect, &goal) in
        best.defects.iter().zip(&lacking).filter(|(defect, _)| defect.truncated || defect.behaviour.is_some())
    {
        for sheet in workshop.sheets_of(&forms).into_iter().take(1) {
            for lane in workshop.met_on(sheet, &[goal])[0].iter().take(SHOWINGS) {
                plan.add_once(
                    (sheet, lane),
                    Purpose::Refute,
                    format!("refute: exercises {}", defect.suspects[0].text(netlist)),
                );
            }
        }
    }
    let named = |defect: &crate::Defect| defect.suspects.iter().map(|&suspect| Named::new(netlist, suspect)).collect();
    plan.memo.challenged = best.defects.iter().map(named).collect();
}

/// The faults that each of a goal's dies has and the other lacks.
fn moved(workshop: &Workshop, goal: Goal) -> [Vec<Fault>; 2] {
    let [a, b] = goal.dies().map(|die| workshop.faults(die));
    [(a, b), (b, a)].map(|(own, other)| own.iter().copied().filter(|fault| !other.contains(fault)).collect())
}

fn names(workshop: &Workshop, goal: Goal) -> [String; 2] {
    moved(workshop, goal).map(|faults| match &faults[..] {
        [] => "no such defect".to_owned(),
        faults => faults.iter().map(|fault| fault.text(workshop.netlist)).collect::<Vec<_>>().join(" with "),
    })
}
