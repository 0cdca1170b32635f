//! Turns explanations into a [`Diagnosis`]. Each is simulated once more before it is called exact.

use std::cmp::Reverse;

use super::costs::Costs;
use super::evaluator::Evaluator;
use super::explanation::Explanation;
use super::posterior::account::Account;
use super::posterior::candidate::{Candidate, beside};
use super::posterior::inside;
use super::posterior::listing::{self, Beliefs};
use super::posterior::regroup::{Alternative, with_mechanisms};
use super::posterior::words;
use super::ranking::ranking;
use super::tunables::*;
use crate::diagnosis::{Counts, Defect, Diagnosis, Multiplet, SuspectDetail};
use crate::die::{Observations, without};
use crate::locate::Locator;

/// What an answer may be made of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Vocabulary {
    /// The faults that the search has found. They can be simulated and encoded, which proofs need.
    Faults,
    /// Every [mechanism](crate::Mechanism) too.
    Mechanisms,
}

pub(super) fn report(eval: &mut Evaluator, mut explanations: Vec<Explanation>, vocabulary: Vocabulary) -> Diagnosis {
    if explanations.iter().any(|explanation| !explanation.defects.is_empty()) {
        explanations.retain(|explanation| !explanation.defects.is_empty());
    }
    explanations.sort_by(|a, b| explanation_bits(a, &eval.costs).total_cmp(&explanation_bits(b, &eval.costs)));
    // If the likeliest answer is that the log is imperfect, fitting the log exactly is no merit.
    let is_exact = |explanation: &Explanation| explanation.hypothesis.misfit.is_exact();
    if explanations.first().is_some_and(|best| !is_exact(best)) {
        explanations.retain(|explanation| !is_exact(explanation));
    }
    let accounts: Vec<Account> = explanations.into_iter().map(|it| Account::of_explanation(eval, it)).collect();
    let mut alternatives = if vocabulary == Vocabulary::Mechanisms && !eval.is_cancelled() {
        eval.aside(|eval| with_mechanisms(eval, accounts))
    } else {
        accounts.into_iter().map(|account| Alternative { account, is_variant: false }).collect()
    };
    alternatives.retain(|alternative| !alternative.account.parts.is_empty());

    let distinct = alternatives.iter().filter(|alternative| !alternative.is_variant);
    let beliefs = Beliefs::new(&Vec::from_iter(distinct.map(|it| (&it.account, it.account.bits(eval)))));
    let mut multiplets: Vec<Multiplet> = Vec::new();
    let mut bits = Vec::new();
    for Alternative { account, .. } in &alternatives {
        let first = multiplets.first();
        if first.is_some() && (eval.is_exhausted() || multiplets.len() >= eval.options.max_multiplets) {
            break;
        }
        if first.is_some_and(|first| !adds_to(first, account, account.bits(eval) - bits[0])) {
            continue;
        }
        let mut multiplet = multiplet(eval, account, &beliefs, first.is_none());
        // No multiplet is exact after one that is not.
        multiplet.exact &= first.is_none_or(|first| first.exact);
        multiplets.push(multiplet);
        bits.push(account.bits(eval));
    }
    Diagnosis {
        failures: eval.die.failures(),
        ranking: alternatives.first().map_or(Vec::new(), |first| ranking(&multiplets, &bits, &first.account)),
        multiplets,
        work: eval.die.work(),
        ..Diagnosis::default()
    }
}

/// The cost of an explanation in bits, which is that of its hypothesis less a credit for its suspects.
///
/// A defect with many suspects has that many chances to be real. A bridge's aggressors are no such chances,
/// since some will fit any short log, and an erratic site's suspects differ too much in prior to be counted.
fn explanation_bits(explanation: &Explanation, costs: &Costs) -> f64 {
    let plain = explanation.defects.iter().filter(|defect| defect.is_plain());
    let credit: f64 = plain.map(|defect| (defect.suspects.len() as f64).log2().min(MOST_SUSPECT_CREDIT)).sum();
    costs.as_answer(&explanation.hypothesis) - credit / explanation.defects.len().max(1) as f64
}

/// Whether an account is worth listing after the first multiplet, which it trails by some bits. One of modelled
/// faults is, as it can be tested. Another must be likely enough, and name a place that the first does not.
fn adds_to(first: &Multiplet, account: &Account, trailing_bits: f64) -> bool {
    let is_listed = |chosen: &&Candidate| {
        first.defects.iter().flat_map(|defect| &defect.suspects).any(|suspect| suspect.site == chosen.fault.site)
    };
    let chosen = account.chosen();
    chosen.iter().all(|it| it.is_modelled()) || trailing_bits < LISTED_ACCOUNT_BITS && !chosen.iter().all(is_listed)
}

/// How some defects fit the logs.
struct Outcome {
    counts: Counts,
    unexplained: Vec<Observations>,
}

fn simulate(eval: &mut Evaluator, defects: &[&Candidate]) -> Outcome {
    let failures = eval.die.failures();
    beside(eval, defects, |eval| {
        let counts = eval.die.counts();
        Outcome { counts: Counts { tfsf: failures - counts.tfsp, ..counts }, unexplained: eval.die.unexplained() }
    })
}

/// Simulates an account whole and defect by defect.
fn multiplet(eval: &mut Evaluator, account: &Account, beliefs: &Beliefs, lists_failures: bool) -> Multiplet {
    let together = simulate(eval, &account.chosen());
    let mut exact = together.counts.tfsp + together.counts.tpsf == 0;
    let failing = if lists_failures { eval.die.failing() } else { Vec::new() };
    let explained = without(&failing, &together.unexplained);
    let mut defects = Vec::new();
    for (index, part) in account.parts.iter().enumerate() {
        if eval.is_cancelled() {
            break;
        }
        let suspects = listing::suspects(part, account);
        exact &= suspects.iter().all(|suspect| suspect.stands_in);
        let faults: Vec<_> = suspects.iter().map(|suspect| suspect.fault).collect();
        let shares = beliefs.shares(&faults);
        let detail = |(suspect, &share): (listing::Suspect, &f64)| SuspectDetail {
            share,
            mechanism: suspect.mechanism,
            ..SuspectDetail::default()
        };
        let alone = simulate(eval, &[&part.chosen]);
        let mut defect = Defect {
            details: suspects.into_iter().zip(&shares).map(detail).collect(),
            truncated: part.listing.as_ref().map_or(faults.len() == MOST_BRIDGE_SUSPECTS, |listing| listing.truncated),
            suspects: faults,
            confidence: shares.iter().sum::<f64>().min(1.0),
            counts: alone.counts,
            ..Defect::default()
        };
        if lists_failures {
            let caused = without(&failing, &alone.unexplained).into_iter().chain(part.wrong_without.iter().copied());
            defect.explains = eval.die.list_within(caused, &explained);
            defect.inside = inside::suspects(eval, account, index, &defect);
        }
        if !part.chosen.is_modelled() {
            beside(eval, &account.others(index), |eval| words::describe(eval, &part.chosen, &mut defect));
        }
        if let Some(mut locator) = Locator::new(eval.options, eval.die.netlist()) {
            let possibilities = beliefs.possibilities(&defect.suspects);
            locator.locate(&mut defect, &possibilities);
        }
        defects.push(defect);
    }
    defects.sort_by_key(|defect| Reverse(defect.counts.tfsf));
    let unexplained = if lists_failures { eval.die.list(together.unexplained) } else { Vec::new() };
    Multiplet { exact, defects, counts: together.counts, unexplained }
}
