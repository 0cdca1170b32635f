//! Which candidates a defect lists as its suspects, and the chance of each.

use rustc_hash::{FxHashMap, FxHashSet};

use super::account::{Account, Odds, Part};
use super::candidate::Candidate;
use crate::auto::tunables::*;
use crate::defects::{Family, Fault, Kind};
use crate::ids::SiteId;
use crate::locate::Possibility;
use crate::mechanism::Mechanism;

pub(in crate::auto) struct Suspect {
    pub(in crate::auto) fault: Fault,
    pub(in crate::auto) mechanism: Mechanism,
    /// Whether injecting it does all that the first suspect does.
    pub(in crate::auto) stands_in: bool,
}

/// The chosen candidate with its equals, and then the other places that are likely enough.
pub(in crate::auto) fn suspects(part: &Part, account: &Account) -> Vec<Suspect> {
    let chosen = &part.chosen;
    let equal =
        |fault| Suspect { fault, mechanism: chosen.mechanism.clone(), stands_in: chosen.is_given_by(chosen.fault) };
    let mut listed: Vec<Suspect> = match &part.listing {
        Some(listing) => listing.faults().map(equal).collect(),
        None => vec![equal(chosen.fault)],
    };
    if part.is_borrowed {
        return listed;
    }
    let options = options(part, account);
    // A fault that is exact stays so, whatever else is likely. A site that is fitted says less, and gives way.
    let keeps_exact = account.misfit.is_exact() && listed[0].stands_in;
    let may_list = |option: &ListingOption| {
        option.suspect.stands_in || !keeps_exact || !chosen.is_modelled() && option.chance >= LEAST_INEXACT_SUSPECT
    };
    let mut options: Vec<ListingOption> = options.into_iter().filter(may_list).collect();

    if !chosen.is_modelled() {
        options.retain(|option| option.chance >= LEAST_ERRATIC_SUSPECT && option.suspect.fault != chosen.fault);
        let room = MOST_BRIDGE_SUSPECTS.saturating_sub(listed.len());
        if part.listing.is_none() {
            listed.extend(options.into_iter().take(room).map(|option| option.suspect));
        }
        return listed;
    }
    // Beside a fault's equals, a suspect is worth listing only for the candidates that they would not lead to.
    let mut named: FxHashSet<SiteId> = listed.iter().flat_map(|suspect| suspect.fault.ends()).collect();
    loop {
        let mut unnamed: FxHashMap<SiteId, f64> = FxHashMap::default();
        for odds in part.odds.iter().filter(|odds| !odds.candidate.places.iter().any(|place| named.contains(place))) {
            odds.candidate.places.iter().for_each(|&place| *unnamed.entry(place).or_default() += odds.chance);
        }
        let gain = |option: &ListingOption| unnamed.get(&option.suspect.fault.site).copied().unwrap_or(0.0);
        let best = (0..options.len()).rev().max_by(|&a, &b| gain(&options[a]).total_cmp(&gain(&options[b])));
        let Some(best) = best.filter(|&best| gain(&options[best]) >= LEAST_STAND_IN) else { return listed };
        let suspect = options.remove(best).suspect;
        named.extend(suspect.fault.ends());
        listed.push(suspect);
    }
}

/// Something to list, and the chance of the candidates that it stands for.
struct ListingOption {
    suspect: Suspect,
    chance: f64,
}

/// One option for each site, the likeliest first. The aggressors of a chosen bridge are options of their own.
fn options(part: &Part, account: &Account) -> Vec<ListingOption> {
    let names_aggressors = part.chosen.fault.kind.family() == Family::Bridge && !part.chosen.is_modelled();
    let reported_as = |candidate: &Candidate| match candidate.fault.kind.family() {
        Family::Bridge if names_aggressors => candidate.fault,
        Family::Chain => candidate.fault,
        _ => Fault::new(candidate.fault.site, Kind::Erratic),
    };
    let mut by_chance: Vec<&Odds> = part.odds.iter().collect();
    by_chance.sort_by(|a, b| b.chance.total_cmp(&a.chance));
    let mut options: Vec<ListingOption> = Vec::new();
    let mut positions: FxHashMap<Fault, usize> = FxHashMap::default();
    for Odds { candidate, chance } in by_chance {
        let fault = reported_as(candidate);
        let position = *positions.entry(fault).or_insert_with(|| {
            // A plain fault that is the likeliest at its site goes by its own kind.
            let is_own_kind = candidate.is_plain() && candidate.action.misfit.wrong() == account.misfit.wrong();
            let fault = if is_own_kind { candidate.fault } else { fault };
            let is_described = !candidate.is_modelled() || fault == candidate.fault;
            let mechanism = if is_described { candidate.mechanism.clone() } else { Mechanism::Unknown };
            options.push(ListingOption { suspect: Suspect { fault, mechanism, stands_in: false }, chance: 0.0 });
            options.len() - 1
        });
        let option = &mut options[position];
        option.chance += chance;
        option.suspect.stands_in |= candidate.is_given_by(option.suspect.fault) && candidate.action.misfit.is_exact();
    }
    options.sort_by(|a, b| b.chance.total_cmp(&a.chance));
    options
}

/// The accounts that are weighed against each other, indexed by the places of their candidates.
pub(in crate::auto) struct Beliefs<'a> {
    accounts: Vec<WeighedAccount<'a>>,
}

struct WeighedAccount<'a> {
    account: &'a Account,
    weight: f64,
    /// The part and the position of each candidate that has a place.
    at_place: FxHashMap<SiteId, Vec<(usize, usize)>>,
}

impl<'a> Beliefs<'a> {
    /// From accounts that exclude each other, each with its bits.
    pub(in crate::auto) fn new(accounts: &[(&'a Account, f64)]) -> Beliefs<'a> {
        let least = accounts.iter().map(|&(_, bits)| bits).fold(f64::INFINITY, f64::min);
        let total: f64 = accounts.iter().map(|(_, bits)| (least - bits).exp2()).sum();
        let mut weighed = Vec::new();
        for &(account, bits) in accounts {
            let mut at_place: FxHashMap<SiteId, Vec<(usize, usize)>> = FxHashMap::default();
            for (index, part) in account.parts.iter().enumerate() {
                for (position, candidate) in part.candidates().enumerate() {
                    candidate
                        .places
                        .iter()
                        .for_each(|&place| at_place.entry(place).or_default().push((index, position)));
                }
            }
            weighed.push(WeighedAccount { account, weight: (least - bits).exp2() / total, at_place });
        }
        Beliefs { accounts: weighed }
    }

    /// For each suspect of a defect, the chance that a real defect is there, and at none that it is better named by.
    pub(in crate::auto) fn shares(&self, suspects: &[Fault]) -> Vec<f64> {
        let mut shares = vec![0.0; suspects.len()];
        self.possibilities(suspects).iter().for_each(|possibility| shares[possibility.suspect] += possibility.chance);
        shares
    }

    /// The candidates that make up those shares.
    pub(in crate::auto) fn possibilities(&self, suspects: &[Fault]) -> Vec<Possibility<'a>> {
        let mut possibilities = Vec::new();
        let mut first_at: FxHashMap<SiteId, usize> = FxHashMap::default();
        let mut positions: FxHashMap<Fault, usize> = FxHashMap::default();
        for (position, &fault) in suspects.iter().enumerate().rev() {
            positions.insert(fault, position);
            first_at.extend(fault.ends().map(|site| (site, position)));
        }
        for &WeighedAccount { account, weight, ref at_place } in &self.accounts {
            let mut found: Vec<(usize, usize)> =
                first_at.keys().filter_map(|site| at_place.get(site)).flatten().copied().collect();
            found.sort_unstable();
            found.dedup();
            // Several defects of an account may be at these suspects, and the likeliest speaks for them.
            let odds = |&(part, position): &(usize, usize)| &account.parts[part].odds[position];
            let chance = |of_part: &[(usize, usize)]| of_part.iter().map(|it| odds(it).chance).sum::<f64>();
            let likeliest = found.chunk_by(|a, b| a.0 == b.0).max_by(|a, b| chance(a).total_cmp(&chance(b)));
            for Odds { candidate, chance } in likeliest.unwrap_or_default().iter().map(odds) {
                let by_place =
                    || [candidate.fault.site].iter().chain(&candidate.places).find_map(|site| first_at.get(site));
                if let Some(&position) = positions.get(&candidate.fault).or_else(by_place) {
                    let Candidate { fault, ref mechanism, .. } = *candidate;
                    possibilities.push(Possibility { suspect: position, fault, mechanism, chance: weight * chance });
                }
            }
        }
        possibilities
    }
}
