//! The equivalence classes and the dominance matrix of the candidates.
//!
//! One fault dominates another if no pattern detects the other without detecting it. Two are equivalent if no
//! pattern gives them different responses, which is more than each dominating the other.

use super::forms::Scope;
use super::memo::{Named, Related};
use super::types::{Candidate, Verdict};
use super::workshop::{Goal, Workshop};
use crate::fault::Fault;
use crate::netlist::Netlist;

/// The work for each kind of proof. One that does not fit is left out, which costs no more than a pattern or two.
const WORK: u64 = 12_000_000;

/// The candidates with their classes and what they dominate, all undecided. `known` is what the last step proved.
pub(super) fn relate(workshop: &mut Workshop, faults: &[Fault], known: &[Related]) -> Vec<Candidate> {
    if let Some(candidates) = recall(workshop.netlist, faults, known) {
        return candidates;
    }
    let dies: Vec<_> = faults.iter().map(|&fault| workshop.die([fault])).collect();
    let classes_in = |workshop: &Workshop| -> Vec<usize> {
        let roots: Vec<_> = dies.iter().map(|&die| workshop.class(die)).collect();
        (0..roots.len()).map(|b| (0..b).find(|&a| roots[a] == roots[b]).unwrap_or(b)).collect()
    };
    let pairs_of_leaders = |classes: &[usize]| -> Vec<(usize, usize)> {
        let leaders = || (0..classes.len()).filter(|&index| classes[index] == index);
        leaders().flat_map(|a| leaders().filter(move |&b| a != b).map(move |b| (a, b))).collect()
    };
    let pairs = pairs_of_leaders(&classes_in(workshop)).into_iter();
    let goals: Vec<Goal> = pairs.filter(|(a, b)| a < b).map(|(a, b)| Goal::Tell(dies[a], dies[b])).collect();
    workshop.stock(&goals, Scope::Every);
    workshop.within(WORK, |workshop| workshop.pursue(&goals, Scope::Every));

    let classes = classes_in(workshop);
    let escape = |(under, over): (usize, usize)| Goal::FailOnly(dies[classes[under]], dies[classes[over]]);
    let goals: Vec<Goal> = pairs_of_leaders(&classes).into_iter().map(escape).collect();
    workshop.within(WORK, |workshop| workshop.pursue(&goals, Scope::Shortest));
    let candidate = |over: usize| {
        let is_under = |&under: &usize| under != over && workshop.is_impossible(escape((under, over)), Scope::Shortest);
        let dominates = (0..faults.len()).filter(is_under).collect();
        Candidate { fault: faults[over], verdict: Verdict::Undecided, class: classes[over], dominates }
    };
    (0..faults.len()).map(candidate).collect()
}

fn recall(netlist: &Netlist, faults: &[Fault], known: &[Related]) -> Option<Vec<Candidate>> {
    let candidate = |(&fault, Related { fault: named, class, dominates }): (&Fault, &Related)| {
        let is_sound =
            named.fault(netlist) == Some(fault) && dominates.iter().chain([class]).all(|&at| at < known.len());
        is_sound.then(|| Candidate { fault, verdict: Verdict::Undecided, class: *class, dominates: dominates.clone() })
    };
    (faults.len() == known.len()).then(|| faults.iter().zip(known).map(candidate).collect())?
}

/// The same relations, for a memo.
pub(super) fn remember(netlist: &Netlist, candidates: &[Candidate]) -> Vec<Related> {
    let related = |Candidate { fault, class, dominates, .. }: &Candidate| Related {
        fault: Named::new(netlist, *fault),
        class: *class,
        dominates: dominates.clone(),
    };
    candidates.iter().map(related).collect()
}

/// The first candidate of each class.
pub(super) fn leaders(candidates: &[Candidate]) -> impl Iterator<Item = &Candidate> {
    candidates.iter().enumerate().filter(|(index, candidate)| candidate.class == *index).map(|(_, leader)| leader)
}
