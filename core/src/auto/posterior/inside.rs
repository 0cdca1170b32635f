//! Names the shorts and opens inside the cells that a defect's suspects are pins of.

use rustc_hash::FxHashSet;

use super::account::{Account, Odds};
use super::candidate::beside;
use super::cell;
use crate::auto::evaluator::Evaluator;
use crate::auto::proposers::site_fit::ErraticFit;
use crate::diagnosis::{CellSuspect, Defect};
use crate::ids::SiteId;
use crate::mechanism::Mechanism;

/// A defect lists no more suspects inside cells than this, and none with less than that share of its confidence.
const MOST_LISTED: usize = 40;
const LEAST_LISTED_SHARE: f64 = 0.001;

/// For the defect that reports one part of an account. Their shares are a part of its confidence.
pub(in crate::auto) fn suspects(
    eval: &mut Evaluator,
    account: &Account,
    index: usize,
    defect: &Defect,
) -> Vec<CellSuspect> {
    if eval.options.cells.is_none() {
        return Vec::new();
    }
    let sites: FxHashSet<SiteId> = defect.suspects.iter().flat_map(|suspect| suspect.ends()).collect();
    let is_named = |odds: &&Odds| odds.candidate.places.iter().any(|place| sites.contains(place));
    let mut named = Vec::from_iter(account.parts[index].odds.iter().filter(is_named));
    let total: f64 = named.iter().map(|odds| odds.chance).sum();
    named.retain(|odds| {
        matches!(odds.candidate.mechanism, Mechanism::Cell | Mechanism::StuckOpen)
            && odds.chance > LEAST_LISTED_SHARE * total
    });
    if named.is_empty() {
        return Vec::new();
    }
    let mut found: Vec<CellSuspect> = Vec::new();
    beside(eval, &account.others(index), |eval| {
        for Odds { candidate, chance } in named {
            let fit = ErraticFit::new(eval, candidate.fault.site);
            for mut suspect in cell::suspects(eval, candidate.fault.site, &fit.demands, &candidate.mechanism) {
                suspect.share *= chance / total;
                match found.iter_mut().find(|it| it.site == suspect.site && it.internal == suspect.internal) {
                    Some(same) => same.share += suspect.share,
                    None => found.push(suspect),
                }
            }
        }
    });
    found.retain(|suspect| suspect.share >= LEAST_LISTED_SHARE);
    found.sort_by(|a, b| b.share.total_cmp(&a.share));
    found.truncate(MOST_LISTED);
    found.iter_mut().for_each(|suspect| suspect.share *= defect.confidence);
    found
}
