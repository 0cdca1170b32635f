//! The equivalence classes and the dominance matrix of the candidates.
//!
//! One fault dominates another if no pattern detects the other without detecting it. Two are equivalent if no
//! pattern gives them different responses, which is more than each dominating the other.

use super::types::{Candidate, Verdict};
use super::workshop::{Goal, Workshop};
use crate::fault::Fault;

/// The candidates with their classes and what they dominate, all undecided.
pub(super) fn relate(workshop: &mut Workshop, faults: &[Fault]) -> Vec<Candidate> {
    let dies: Vec<_> = faults.iter().map(|&fault| workshop.die([fault])).collect();
    let forms = workshop.forms_for(faults.iter().copied());
    let pairs =
        |of: &[usize]| -> Vec<(usize, usize)> { of.iter().flat_map(|&a| of.iter().map(move |&b| (a, b))).collect() };
    let all: Vec<usize> = (0..faults.len()).collect();
    let tell = |a: usize, b: usize| Goal::Tell(dies[a], dies[b]);
    workshop
        .pursue(&pairs(&all).into_iter().filter(|(a, b)| a < b).map(|(a, b)| tell(a, b)).collect::<Vec<_>>(), &forms);
    let class_of = |b: usize| (0..b).find(|&a| workshop.is_impossible(tell(a, b), &forms)).unwrap_or(b);
    let classes: Vec<usize> = all.iter().map(|&candidate| class_of(candidate)).collect();

    let leaders: Vec<usize> = all.iter().copied().filter(|&candidate| classes[candidate] == candidate).collect();
    let escape = |under: usize, over: usize| Goal::FailOnly(dies[classes[under]], dies[classes[over]]);
    workshop.pursue(
        &pairs(&leaders).into_iter().filter(|(a, b)| a != b).map(|(a, b)| escape(a, b)).collect::<Vec<_>>(),
        &forms,
    );
    let candidate = |&over: &usize| Candidate {
        fault: faults[over],
        verdict: Verdict::Undecided,
        class: classes[over],
        dominates: all
            .iter()
            .copied()
            .filter(|&under| under != over && workshop.is_impossible(escape(under, over), &forms))
            .collect(),
    };
    all.iter().map(candidate).collect()
}

/// The first candidate of each class that has this verdict.
pub(super) fn leaders(candidates: &[Candidate], verdict: Verdict) -> Vec<Fault> {
    let leading = candidates
        .iter()
        .enumerate()
        .filter(|(index, candidate)| candidate.class == *index && candidate.verdict == verdict);
    leading.map(|(_, candidate)| candidate.fault).collect()
}
