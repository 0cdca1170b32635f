//! An account of the logs: some defects, each with the chance of every candidate for it.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::candidate::{Candidate, beside};
use super::prior::{Cause, NO_PLACE_BESIDE_UNMODELLED_BITS, NO_PLACE_BITS, either};
use super::{bridge, clusters, survey};
use crate::auto::evaluator::Evaluator;
use crate::auto::explanation::{Explanation, SuspectList};
use crate::auto::hypothesis::{CostedFault, Hypothesis};
use crate::auto::prior::choice_bits;
use crate::auto::suspects::list_traced;
use crate::auto::tunables::*;
use crate::defects::Family;
use crate::die::{Misfit, Observations, count_of, without};
use crate::ids::{PointId, SiteId};

#[derive(Clone)]
pub(in crate::auto) struct Account {
    pub(in crate::auto) parts: Vec<Part>,
    pub(in crate::auto) misfit: Misfit,
    /// The bits that it saves by having its behaviour described by another account.
    pub(super) discount: f64,
}

/// One defect of an account.
#[derive(Clone)]
pub(in crate::auto) struct Part {
    /// The candidate that is simulated, and reported first.
    pub(in crate::auto) chosen: Candidate,
    /// The faults that do the same, if it is a fault of the search.
    pub(in crate::auto) listing: Option<Rc<SuspectList>>,
    /// What is wrong without it.
    pub(in crate::auto) wrong_without: Rc<[Observations]>,
    /// Their chances add up to less than 1, since the failures may have no place.
    pub(super) odds: Rc<[Odds]>,
    /// The bits by which all the candidates together are likelier than the chosen one.
    credit: f64,
    /// Whether its candidates were tried beside the defects of another account, and so may not fit beside these.
    pub(super) is_borrowed: bool,
}

/// A candidate, and the chance that it is its part's defect if the account is otherwise right.
pub(super) struct Odds {
    pub(super) candidate: Candidate,
    pub(super) chance: f64,
}

impl Part {
    pub(super) fn unweighed(chosen: Candidate) -> Part {
        Part { chosen, listing: None, wrong_without: Rc::new([]), odds: Rc::new([]), credit: 0.0, is_borrowed: false }
    }

    pub(super) fn candidates(&self) -> impl Iterator<Item = &Candidate> {
        self.odds.iter().map(|odds| &odds.candidate)
    }

    /// The listed faults, each beside the other defects.
    fn listed(&self, eval: &Evaluator, misfit: Misfit) -> Vec<Candidate> {
        let members = self.listing.iter().flat_map(|listing| &listing.suspects);
        members.map(|member| Candidate::of_member(eval, member, misfit)).collect()
    }
}

impl Account {
    /// An explanation of the search, with no candidates but its suspects.
    pub(in crate::auto) fn of_explanation(eval: &mut Evaluator, explanation: Explanation) -> Account {
        let misfit = explanation.hypothesis.misfit;
        let part = |listing: SuspectList| {
            Part {
                wrong_without: listing.wrong[..].into(),
                ..Part::unweighed(Candidate::of_member(eval, &listing.suspects[0], misfit))
            }
            .with_listing(listing)
        };
        let mut account = Account { parts: explanation.defects.into_iter().map(part).collect(), misfit, discount: 0.0 };
        let candidates = account.parts.iter().map(|part| part.listed(eval, misfit)).collect();
        account.weigh(eval, candidates);
        account
    }

    /// How unlikely the account and the logs are, over all the candidates of each part.
    pub(in crate::auto) fn bits(&self, eval: &Evaluator) -> f64 {
        let credit: f64 = self.parts.iter().map(|part| part.credit).sum();
        bits_of(eval, &self.chosen(), self.misfit) - credit - self.discount
    }

    pub(in crate::auto) fn chosen(&self) -> Vec<&Candidate> {
        self.parts.iter().map(|part| &part.chosen).collect()
    }

    /// The chosen candidates of all parts but one.
    pub(in crate::auto) fn others(&self, index: usize) -> Vec<&Candidate> {
        let mut others = self.chosen();
        others.remove(index);
        others
    }

    /// Takes over the weighing of the parts that it shares with another account.
    pub(super) fn share_parts_with(&mut self, surveyed: &Account) {
        for part in self.parts.iter_mut().filter(|part| part.chosen.is_modelled()) {
            if let Some(same) = surveyed.parts.iter().find(|other| other.chosen.fault == part.chosen.fault) {
                part.odds = same.odds.clone();
                part.credit = same.credit;
                part.is_borrowed = true;
            }
        }
    }

    /// Looks for every candidate of each part, and chooses anew for those that are not plain faults.
    /// `known` has, for each part, some that have been found already.
    pub(super) fn survey(&mut self, eval: &mut Evaluator, mut known: Vec<Vec<Candidate>>) {
        let mut found: Vec<Option<Vec<Candidate>>> = vec![None; self.parts.len()];
        let mut is_settled: Vec<bool> = self.parts.iter().map(|part| part.chosen.is_plain()).collect();
        // Those that may change go first, since a change outdates what has been found for the others.
        while let Some(index) = (0..found.len()).filter(|&it| found[it].is_none()).min_by_key(|&it| is_settled[it]) {
            let injected_before = self.parts[index].chosen.action.injected.clone();
            let excused_before = self.parts[index].chosen.action.excused.clone();
            let candidates = self.survey_part(eval, index, !is_settled[index], std::mem::take(&mut known[index]));
            is_settled[index] = true;
            let action = &self.parts[index].chosen.action;
            let has_changed = action.injected != injected_before || action.excused != excused_before;
            let is_needless = self.parts[index].is_needless(self.misfit);
            if has_changed || is_needless {
                found.fill(None);
                known.iter_mut().for_each(Vec::clear);
                for (other, part) in self.parts.iter_mut().enumerate() {
                    if other != index && !part.chosen.fault.kind.breaks_chain() {
                        part.listing = None;
                    }
                }
            }
            found[index] = Some(candidates);
            if is_needless {
                self.parts.remove(index);
                known.remove(index);
                is_settled.remove(index);
                found.remove(index);
                self.misfit = beside(eval, &self.chosen(), |eval| eval.die.misfit());
            }
        }
        self.weigh(eval, found.into_iter().flatten().collect());
    }

    fn survey_part(
        &mut self,
        eval: &mut Evaluator,
        index: usize,
        may_change: bool,
        known: Vec<Candidate>,
    ) -> Vec<Candidate> {
        let mut part = self.parts[index].clone();
        let mut misfit = self.misfit;
        part.chosen.action.misfit = misfit;
        if part.chosen.fault.kind.breaks_chain() {
            return [part.listed(eval, misfit), known].concat();
        }
        let others = self.others(index);
        let causes: Vec<Cause> = others.iter().map(|other| other.cause).collect();
        let candidates = beside(eval, &others, |eval| {
            let mut candidates = known;
            if !part.chosen.is_plain() {
                part.wrong_without = eval.die.wrong().into();
                candidates.extend(survey::all_candidates(eval));
                if !part.chosen.is_modelled() {
                    // They are among those candidates too, unless the work ran out.
                    candidates.extend(part.listed(eval, misfit));
                    part.listing = None;
                }
                if may_change {
                    part.choose_again(eval, &mut candidates, &causes);
                    misfit = part.chosen.action.misfit;
                }
            }
            if part.chosen.is_modelled() && part.listing.is_none() {
                part.list_equals(eval);
            }
            match &part.listing {
                Some(listing) if part.chosen.is_plain() => candidates.extend(survey::rivals_of_fault(eval, listing)),
                Some(_) => {}
                None => candidates.push(part.chosen.clone()),
            }
            candidates.extend(part.listed(eval, misfit));
            candidates
        });
        self.parts[index] = part;
        self.misfit = misfit;
        candidates
    }

    /// Bayes' rule, for each part in turn.
    fn weigh(&mut self, eval: &mut Evaluator, candidates: Vec<Vec<Candidate>>) {
        let left_wrong =
            if self.misfit.is_exact() { Vec::new() } else { beside(eval, &self.chosen(), |eval| eval.die.wrong()) };
        let own: Vec<Vec<Observations>> =
            self.parts.iter().map(|part| without(&part.wrong_without, &left_wrong)).collect();
        let mut parts_at: FxHashMap<PointId, u32> = FxHashMap::default();
        for observations in own.iter().chain([&left_wrong]) {
            points_of(observations).into_iter().for_each(|point| *parts_at.entry(point).or_default() += 1);
        }
        for (index, candidates) in candidates.into_iter().enumerate() {
            let others = self.others(index);
            let causes: Vec<Cause> = others.iter().map(|other| other.cause).collect();
            let is_all_modelled = self.misfit.is_exact() && others.iter().all(|other| other.is_plain());
            let misfit_bits = eval.costs.of_misfit(self.misfit);
            let part = &self.parts[index];
            let chosen_bits = part.chosen.cause.bits_beside(&causes) + part.chosen.bits + misfit_bits;
            let no_place_bits =
                no_place_bits(eval, &part.chosen, &own[index], &parts_at, is_all_modelled) + misfit_bits;

            let candidates = distinct(candidates);
            let bits: Vec<f64> = candidates.iter().map(|candidate| candidate.total_bits(eval, &causes)).collect();
            let least = bits.iter().copied().fold(no_place_bits, f64::min);
            let total: f64 = bits.iter().chain([&no_place_bits]).map(|bits| (least - bits).exp2()).sum();
            let mut trust = clusters::trust(eval.die, &self.chosen(), self.misfit, index);
            // It only takes back what an imperfect description of another defect predicts.
            let fails = |&(batch, point, lanes): &Observations| (lanes & eval.die.logs[batch].entry(point).fails).any();
            if !is_all_modelled && !own[index].iter().any(fails) {
                trust = trust.min(clusters::RIGHT_IN_A_CLUSTER);
            }
            let scale = trust * share_right(&own[index], &part.wrong_without, &left_wrong) / total;
            let odds = candidates.into_iter().zip(bits);
            let odds = odds.map(|(candidate, bits)| Odds { candidate, chance: (least - bits).exp2() * scale });
            self.parts[index].odds = odds.collect();
            self.parts[index].credit = chosen_bits - least + total.log2();
        }
    }
}

impl Part {
    fn with_listing(self, listing: SuspectList) -> Part {
        Part { listing: Some(Rc::new(listing)), ..self }
    }

    /// Whether the other defects do as well without it.
    fn is_needless(&self, misfit: Misfit) -> bool {
        !self.chosen.is_modelled() && count_of(&self.wrong_without) <= misfit.wrong()
    }

    /// Replaces a bridge or an erratic site by the likeliest of its candidates. The other defects are injected.
    fn choose_again(&mut self, eval: &mut Evaluator, candidates: &mut Vec<Candidate>, others: &[Cause]) {
        let old = self.chosen.clone();
        let mut all = self.listed(eval, old.action.misfit);
        all.push(old.clone());
        all.extend(candidates.iter().cloned());
        let all = distinct(all);
        let mut new = choose(eval, &all, others).clone();
        // A bridge with its aggressor says more than a site alone, and is kept while it is a fair possibility.
        let is_fair_bridge = old.is_modelled()
            && old.action.misfit.wrong() <= new.action.misfit.wrong()
            && chance_of(eval, &all, others, |candidate| candidate.cause == Cause::Bridge) >= LEAST_BRIDGE_CHANCE;
        if is_fair_bridge && !new.is_plain() {
            return;
        }
        if !new.is_modelled() {
            new = bridge::as_modelled(eval, &new).unwrap_or(new);
        }
        if new.fault != old.fault || !new.is_modelled() {
            candidates.extend(self.listed(eval, old.action.misfit));
            self.listing = None;
        }
        self.chosen = new;
    }

    /// Lists the faults that do the same as the chosen one. The other defects are injected.
    fn list_equals(&mut self, eval: &mut Evaluator) {
        let context =
            eval.die.injected().iter().map(|injected| CostedFault { injected: injected.clone(), prior_bits: 0.0 });
        let mut members: Vec<CostedFault> = context.collect();
        members.push(eval.costed(self.chosen.fault));
        let index = members.len() - 1;
        let listing = list_traced(eval, &Hypothesis { members, misfit: self.chosen.action.misfit }, index);
        self.wrong_without = listing.wrong[..].into();
        self.listing = Some(Rc::new(listing));
    }
}

/// How unlikely some defects and the logs are.
pub(super) fn bits_of(eval: &Evaluator, defects: &[&Candidate], misfit: Misfit) -> f64 {
    let causes: Vec<Cause> = defects.iter().map(|defect| defect.cause).collect();
    let of_defect = |(index, defect): (usize, &&Candidate)| defect.cause.bits_beside(&causes[..index]) + defect.bits;
    defects.iter().enumerate().map(of_defect).sum::<f64>() + eval.costs.of_misfit(misfit)
}

/// The likeliest candidate at the likeliest site. A plain fault that fits as well goes before it, as the limit of
/// every mechanism there, and as the only one that predicts other patterns.
pub(super) fn choose<'c>(eval: &Evaluator, candidates: &'c [Candidate], others: &[Cause]) -> &'c Candidate {
    let bits = |candidate: &Candidate| candidate.total_bits(eval, others);
    let likeliest = |among: &dyn Fn(&Candidate) -> bool| {
        candidates.iter().filter(|candidate| among(candidate)).min_by(|a, b| bits(a).total_cmp(&bits(b)))
    };
    let best = likeliest(&|_| true).expect("there is a candidate");
    let misfit_bits = |candidate: &Candidate| eval.costs.of_misfit(candidate.action.misfit);
    if let Some(plain) = likeliest(&|candidate| candidate.is_plain() && misfit_bits(candidate) <= misfit_bits(best)) {
        return plain;
    }
    let least = bits(best);
    let mut weights: FxHashMap<SiteId, f64> = FxHashMap::default();
    for candidate in candidates {
        *weights.entry(candidate.fault.site).or_default() += (least - bits(candidate)).exp2();
    }
    let heaviest = weights.into_iter().max_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0))).map(|(site, _)| site);
    likeliest(&|candidate| Some(candidate.fault.site) == heaviest).unwrap_or(best)
}

fn chance_of(eval: &Evaluator, candidates: &[Candidate], others: &[Cause], is_wanted: fn(&Candidate) -> bool) -> f64 {
    let bits: Vec<f64> = candidates.iter().map(|candidate| candidate.total_bits(eval, others)).collect();
    let least = bits.iter().copied().fold(f64::INFINITY, f64::min);
    let mut sums = [0.0; 2];
    for (candidate, bits) in candidates.iter().zip(bits) {
        sums[usize::from(is_wanted(candidate))] += (least - bits).exp2();
    }
    sums[1] / (sums[0] + sums[1])
}

/// The candidates, with only the likeliest of those that are the same defect.
fn distinct(mut candidates: Vec<Candidate>) -> Vec<Candidate> {
    candidates.sort_by(|a, b| a.action.misfit.wrong().cmp(&b.action.misfit.wrong()).then(a.bits.total_cmp(&b.bits)));
    let mut seen = FxHashSet::default();
    candidates.retain(|candidate| {
        let action = &candidate.action;
        let shape = (candidate.fault.kind.family() != Family::Bridge || !candidate.is_modelled())
            .then(|| (action.injected.iter().map(|injected| injected.fault).collect::<Vec<_>>(), action.excused.len()));
        seen.insert((candidate.fault, candidate.cause as u8, candidate.is_modelled(), shape))
    });
    candidates
}

fn points_of(observations: &[Observations]) -> FxHashSet<PointId> {
    observations.iter().map(|&(_, point, _)| point).collect()
}

/// How unlikely a part's failures are if no one place causes them: each must then be named. A point is cheap to name
/// if it is one of those at which something else is wrong too. So is a failure that the other defects predict, and
/// that the part only withholds.
fn no_place_bits(
    eval: &Evaluator,
    chosen: &Candidate,
    own: &[Observations],
    parts_at: &FxHashMap<PointId, u32>,
    is_all_modelled: bool,
) -> f64 {
    let failing =
        |&(batch, point, lanes): &Observations| (batch, point, lanes & eval.die.logs[batch].entry(point).fails);
    let failures: Vec<Observations> = own.iter().map(failing).filter(|(_, _, lanes)| lanes.any()).collect();
    if chosen.is_modelled() && count_of(&failures) > MOST_NAMED_FAILURES {
        return f64::INFINITY;
    }
    let withheld = (count_of(own) - count_of(&failures)) as u32;
    let mut failures_at: BTreeMap<PointId, u32> = BTreeMap::new();
    for (_, point, lanes) in failures {
        *failures_at.entry(point).or_default() += lanes.count();
    }
    let patterns = eval.die.pattern_count() as u32;
    let points = eval.die.logs.iter().map(|log| log.block.response.len()).max().unwrap_or(1);
    let mut bits = if is_all_modelled { NO_PLACE_BITS } else { NO_PLACE_BESIDE_UNMODELLED_BITS };
    if withheld > 0 {
        bits += choice_bits(withheld, withheld + eval.die.failures() as u32);
    }
    for (point, failures) in failures_at {
        let choices = if parts_at[&point] > 1 { parts_at.len() } else { points };
        // Half of such points fail at any rate, and at the others each further failure is half as likely.
        let at_any_rate = choice_bits(failures, patterns);
        let seldom = at_any_rate - f64::from(patterns + 1).log2() + f64::from(failures);
        let pattern_bits = 1.0 + either(at_any_rate, seldom);
        bits += 1.0 + (choices as f64).log2() + pattern_bits;
    }
    bits
}

/// Where an account is not exact, no candidate is the whole truth. A part then counts only for the share that it gets
/// right of the observations at its own points, and of those that it spoils elsewhere.
fn share_right(own: &[Observations], wrong_without: &[Observations], left_wrong: &[Observations]) -> f64 {
    if left_wrong.is_empty() {
        return 1.0;
    }
    let points = points_of(own);
    let (at_own_points, elsewhere): (Vec<Observations>, Vec<Observations>) =
        left_wrong.iter().partition(|(_, point, _)| points.contains(point));
    let wrong = count_of(&at_own_points) + count_of(&without(&elsewhere, wrong_without));
    count_of(own) as f64 / (count_of(own) + wrong).max(1) as f64
}
