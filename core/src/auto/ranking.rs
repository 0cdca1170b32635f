//! Orders single suspects, by the multiplets that list them.

use rustc_hash::FxHashMap;

use super::posterior::account::Account;
use super::tunables::*;
use crate::defects::Fault;
use crate::diagnosis::{Multiplet, Ranked};
use crate::mechanism::Mechanism;

/// A suspect scores by the weight of the multiplets that list it, and a near miss by how near it comes.
/// `bits` has those of each multiplet, and `first` is the account of the first.
pub(super) fn ranking(multiplets: &[Multiplet], bits: &[f64], first: &Account) -> Vec<Ranked> {
    // No multiplet outranks the first, even where it is first only because it is modelled.
    let weights: Vec<f64> = bits.iter().map(|own| (bits[0] - own).min(0.0).exp2()).collect();
    let total_weight: f64 = weights.iter().sum();
    let mut scores: FxHashMap<Fault, f64> = FxHashMap::default();
    for (multiplet, weight) in multiplets.iter().zip(weights) {
        let mut parts: FxHashMap<Fault, f64> = FxHashMap::default();
        for defect in &multiplet.defects {
            let kind = defect.suspects[0].kind;
            let is_modelled = defect.details[0].mechanism == Mechanism::Modelled;
            let most = defect.details.iter().map(|detail| detail.share).fold(f64::MIN_POSITIVE, f64::max);
            for (&fault, detail) in defect.suspects.iter().zip(&defect.details) {
                let is_equal = is_modelled && fault.kind.family() == kind.family();
                let lesser = if is_modelled { STAND_IN_SCORE } else { 1.0 };
                parts.insert(fault, if is_equal { 1.0 } else { lesser * detail.share / most });
            }
        }
        for (fault, part) in parts {
            *scores.entry(fault).or_insert(NEAR_MISS_SCORE) += (100.0 - NEAR_MISS_SCORE) * part * weight / total_weight;
        }
    }
    for listing in first.parts.iter().filter_map(|part| part.listing.as_ref()) {
        for miss in listing.near_misses.iter().take(RANKED_NEAR_MISSES) {
            let involved = listing.score.fixed.max(miss.score.fixed) + miss.score.broken + 1;
            let nearness = miss.score.fixed as f64 / involved as f64;
            let score = scores.entry(miss.member.fault()).or_insert(0.0);
            *score = score.max(NEAR_MISS_SCORE * nearness);
        }
    }
    Ranked::in_order(scores.into_iter().map(|(fault, score)| (fault, (score * 100.0).round() / 100.0)))
}
