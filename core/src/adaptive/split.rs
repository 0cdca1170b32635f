//! Patterns that split the remaining multiplets, and proofs that none can.

use rustc_hash::FxHashSet;

use super::candidates::Findings;
use super::forms::Scope;
use super::plan::{Demand, Plan};
use super::types::Purpose;
use super::workshop::{DieId, Goal, Workshop};
use crate::diagnosis::Multiplet;
use crate::fault::{Fault, Kind};

/// The most suspects of one defect that one round takes up, evenly spaced. The rest wait for the next.
const SUSPECTS: usize = 64;
/// An erratic site need not act in a given pattern, so its suspects get this many times as many.
const ERRATIC_TRIES: usize = 2;

/// What is left to tell apart.
pub(super) struct Rivalry {
    goals: Vec<Goal>,
    /// How many multiplets there are, where those proved indistinguishable count as one.
    pub(super) multiplets: u64,
}

/// The dies in which each of a defect's suspects stands in for its first.
struct Variants {
    /// One of each shape.
    dies: Vec<DieId>,
    left_out: usize,
}

fn pairs(dies: &[DieId]) -> impl Iterator<Item = Goal> {
    dies.iter().enumerate().flat_map(|(index, &a)| dies[index + 1..].iter().map(move |&b| Goal::Tell(a, b)))
}

fn variants(workshop: &mut Workshop, multiplet: &Multiplet) -> Vec<Variants> {
    let firsts = multiplet.first_suspects();
    let of_defect = |index: usize| {
        let (mut classes, mut dies) = (FxHashSet::default(), Vec::new());
        for &suspect in &multiplet.defects[index].suspects {
            let die = workshop.die([&firsts[..index], &[suspect], &firsts[index + 1..]].concat());
            dies.extend(classes.insert(workshop.class(die)).then_some(die));
        }
        let taken: Vec<DieId> = dies.iter().copied().step_by(dies.len().div_ceil(SUSPECTS)).collect();
        Variants { left_out: dies.len() - taken.len(), dies: taken }
    };
    (0..firsts.len()).map(of_defect).collect()
}

impl Rivalry {
    /// Finds drafts that tell the suspects and the multiplets apart. Where none can, it marks the defect as proved,
    /// or drops the rival if that only adds a hidden fault.
    pub(super) fn examine(workshop: &mut Workshop, findings: &mut Findings) -> Rivalry {
        let own = workshop.die(findings.answer.iter().copied());
        let multiplets = &mut findings.diagnosis.multiplets;
        let heads: Vec<DieId> = multiplets.iter().map(|multiplet| workshop.die(multiplet.first_suspects())).collect();
        let variants: Vec<Vec<Variants>> = multiplets.iter().map(|multiplet| variants(workshop, multiplet)).collect();
        let rivals: Vec<DieId> = findings.rivals.iter().map(|rival| workshop.die(rival.iter().copied())).collect();
        let within = |index: usize| variants[index].iter().flat_map(|defect| pairs(&defect.dies));
        let mut goals: Vec<Goal> = (0..heads.len().min(1)).flat_map(within).chain(pairs(&heads)).collect();
        goals.extend(rivals.iter().map(|&rival| Goal::Tell(own, rival)));
        workshop.pursue(&goals, Scope::Every);
        // Another multiplet's suspects can wait for it to survive, unless nothing can tell it from the first.
        let is_twin = |workshop: &Workshop, a, b| workshop.is_impossible(Goal::Tell(a, b), Scope::Every);
        let more: Vec<Goal> =
            (1..heads.len()).filter(|&at| is_twin(workshop, own, heads[at])).flat_map(within).collect();
        workshop.pursue(&more, Scope::Every);
        goals.extend(more);

        let leads = |dies: &[DieId], at: usize| !dies[..at].iter().any(|&earlier| is_twin(workshop, earlier, dies[at]));
        let mut count = 0u64;
        for (index, (multiplet, variants)) in multiplets.iter_mut().zip(&variants).enumerate() {
            let mut choices = 1u64;
            for (defect, Variants { dies, left_out }) in multiplet.defects.iter_mut().zip(variants) {
                let is_whole = *left_out == 0 && !defect.truncated;
                defect.proved_equivalent =
                    is_whole && pairs(dies).all(|goal| workshop.is_impossible(goal, Scope::Every));
                let classes = (0..dies.len()).filter(|&at| leads(dies, at)).count() + left_out;
                choices = choices.saturating_mul(classes.max(2 - usize::from(defect.proved_equivalent)) as u64);
            }
            count = count.saturating_add(choices - u64::from(index > 0 && is_twin(workshop, own, heads[index])));
        }
        let mut is_open = rivals.iter().map(|&rival| !is_twin(workshop, own, rival));
        let adds_to_answer = |rival: &[Fault]| findings.answer.iter().all(|fault| rival.contains(fault));
        findings.rivals.retain(|rival| is_open.next() == Some(true) || !adds_to_answer(rival));
        let open = rivals.iter().filter(|&&rival| !is_twin(workshop, own, rival));
        let classes: FxHashSet<DieId> = open.map(|&rival| workshop.class(rival)).collect();
        // A die that passes has one answer too, as soon as there is another.
        let base = if classes.is_empty() { count } else { count.max(1) };
        let mut seen = FxHashSet::default();
        goals.retain(|goal| seen.insert(goal.dies().map(|die| workshop.class(die))));
        Rivalry { goals, multiplets: base.saturating_add(classes.len() as u64) }
    }

    /// Plans patterns that tell each two apart that many times.
    pub(super) fn plan(&self, workshop: &mut Workshop, plan: &mut Plan, times: usize) {
        let demand = |&goal: &Goal| {
            let is_erratic = workshop.moved(goal).iter().flatten().any(|fault| fault.kind == Kind::Erratic);
            (goal, if is_erratic { ERRATIC_TRIES * times } else { times })
        };
        let demands: Vec<Demand> = self.goals.iter().map(demand).collect();
        plan.cover(workshop, (&demands, Scope::Every), (Purpose::Split, usize::MAX), |workshop, goal| {
            match workshop.moved(goal).map(|faults| names(workshop, &faults)) {
                [None, Some(extra)] | [Some(extra), None] => format!("split: tells whether {extra} is there too"),
                [a, b] => format!("split: tells {} from {}", a.unwrap_or_default(), b.unwrap_or_default()),
            }
        });
    }
}

pub(super) fn names(workshop: &Workshop, faults: &[Fault]) -> Option<String> {
    let texts: Vec<String> = faults.iter().map(|fault| fault.text(workshop.netlist)).collect();
    (!texts.is_empty()).then(|| texts.join(" with "))
}
