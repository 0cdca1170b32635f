//! From the search's explanations to accounts. A crowd of faults that imitates one defect is replaced by that defect.

use std::cmp::Reverse;

use rustc_hash::{FxHashMap, FxHashSet};

use super::account::{Account, Part, bits_of, choose};
use super::candidate::{Candidate, beside};
use super::clusters::{is_crowd, is_saturated, nodes_nearer_than_others};
use super::prior::Cause;
use super::survey::{all_candidates, whole_answers};
use crate::auto::evaluator::Evaluator;
use crate::auto::moves::most_erratic_sites;
use crate::auto::tunables::*;
use crate::defects::Fault;
use crate::die::{Die, Misfit};
use crate::ids::SiteId;
use crate::logic::Lanes;

/// One defect that behaves like several is taken to be four times as common as those several, all behind one net.
const SUBSUMING_LEAD_BITS: f64 = 2.0;

/// An account, and whether it is only another one with some other candidate chosen.
pub(in crate::auto) struct Alternative {
    pub(in crate::auto) account: Account,
    pub(in crate::auto) is_variant: bool,
}

/// Weighs every mechanism for the first of the search's accounts. Returns them all, the likeliest first.
pub(in crate::auto) fn with_mechanisms(eval: &mut Evaluator, mut accounts: Vec<Account>) -> Vec<Alternative> {
    let searched = accounts.remove(0);
    let mut known = vec![Vec::new(); searched.parts.len()];
    let mut others = Vec::new();
    for account in accounts {
        let difference = only_difference(&searched, &account);
        if let Some((index, part)) = difference {
            known[index].extend(part.candidates().filter(|candidate| candidate.is_modelled()).cloned());
        }
        // An erratic site in place of one defect is among that defect's own candidates.
        if difference.is_none_or(|(_, part)| part.chosen.is_modelled()) {
            others.push(Alternative { is_variant: difference.is_some(), account });
        }
    }

    let Regrouped { account: mut regrouped, subsumes } = regroup(eval, &searched);
    if let Some(regrouped) = &mut regrouped {
        regrouped.survey(eval, vec![Vec::new(); regrouped.parts.len()]);
    }
    let mut surveyed = searched.clone();
    let is_outdone =
        subsumes || regrouped.as_ref().is_some_and(|it| it.bits(eval) + OUTDONE_BITS < searched.bits(eval));
    if let Some(regrouped) = regrouped.as_mut().filter(|_| subsumes) {
        regrouped.discount = (regrouped.bits(eval) + SUBSUMING_LEAD_BITS - searched.bits(eval)).max(0.0);
        others.iter_mut().for_each(|other| other.is_variant = true);
    }
    if !is_outdone {
        surveyed.survey(eval, known);
        others.iter_mut().for_each(|other| other.account.share_parts_with(&surveyed));
        if searched.chosen().iter().all(|it| it.is_modelled()) && faults(&surveyed) != faults(&searched) {
            others.insert(0, Alternative { account: searched, is_variant: true });
        }
    }
    let mut all = vec![Alternative { account: surveyed, is_variant: false }];
    if let Some(account) = regrouped {
        let place = usize::from(!subsumes && !replaces(eval, &account, &all[0].account));
        all.insert(place, Alternative { account, is_variant: false });
    }
    all.extend(others);
    all
}

fn faults(account: &Account) -> Vec<Fault> {
    account.parts.iter().map(|part| part.chosen.fault).collect()
}

/// The one part of `first` that `other` lacks, and the part that it has in its place.
fn only_difference<'o>(first: &Account, other: &'o Account) -> Option<(usize, &'o Part)> {
    let [own, others] = [first, other].map(faults);
    let lacking: Vec<usize> = (0..own.len()).filter(|&index| !others.contains(&own[index])).collect();
    let added = other.parts.iter().find(|part| !own.contains(&part.chosen.fault))?;
    (own.len() == others.len() && lacking.len() == 1).then(|| (lacking[0], added))
}

/// Whether the new account goes first. Plain faults that fit exactly give way only to one that is far likelier, since
/// they alone can be checked on the tester. Those that fit but for a few lost rows keep their place against as many
/// defects of no model, which are at the same sites and predict nothing. A stray row or two earns no further defect.
fn replaces(eval: &Evaluator, new: &Account, old: &Account) -> bool {
    let is_plain = |account: &Account| account.chosen().iter().all(|defect| defect.is_plain());
    let only_renames = is_plain(old) && old.misfit.unexplained == 0 && new.parts.len() >= old.parts.len();
    let lead = if new.parts.len() > old.parts.len() {
        OUTDONE_BITS
    } else if is_plain(old) && old.misfit.is_exact() && !is_plain(new) {
        LEAD_OVER_PLAIN_BITS
    } else {
        0.0
    };
    !only_renames && new.bits(eval) + lead < old.bits(eval)
}

/// Whether one mechanism explains all that the chain defects leave wrong, far better than the search's best answer.
pub(in crate::auto) fn is_one_mechanism(eval: &mut Evaluator) -> bool {
    if is_saturated(eval.die) {
        return false;
    }
    let likeliest = eval.best.likeliest().clone();
    let chains = likeliest.members.iter().filter(|member| !member.is_in_logic());
    let chains: Vec<Candidate> = chains.map(|member| Candidate::of_member(eval, member, likeliest.misfit)).collect();
    let candidates = eval.aside(|eval| Draft { defects: chains, misfit: likeliest.misfit }.candidates(eval));
    let to_beat = eval.costs.as_answer(&likeliest) - OUTDONE_BITS;
    candidates.iter().any(|candidate| {
        candidate.cause != Cause::Unknown && candidate.action.misfit.is_exact() && candidate.bits < to_beat
    })
}

/// Some defects, and how they fit together.
#[derive(Clone)]
struct Draft {
    defects: Vec<Candidate>,
    misfit: Misfit,
}

impl Draft {
    fn bits(&self, eval: &Evaluator) -> f64 {
        bits_of(eval, &Vec::from_iter(&self.defects), self.misfit)
    }

    fn causes(&self) -> Vec<Cause> {
        self.defects.iter().map(|defect| defect.cause).collect()
    }

    fn with(&self, defect: &Candidate) -> Draft {
        Draft { defects: [&self.defects[..], std::slice::from_ref(defect)].concat(), misfit: defect.action.misfit }
    }

    fn without(&self, eval: &mut Evaluator, is_removed: impl Fn(usize, &Candidate) -> bool) -> Draft {
        let kept = self.defects.iter().enumerate().filter(|&(index, defect)| !is_removed(index, defect));
        let kept: Vec<&Candidate> = kept.map(|(_, defect)| defect).collect();
        Draft { misfit: beside(eval, &kept, |eval| eval.die.misfit()), defects: kept.into_iter().cloned().collect() }
    }

    fn candidates(&self, eval: &mut Evaluator) -> Vec<Candidate> {
        beside(eval, &Vec::from_iter(&self.defects), all_candidates)
    }
}

#[derive(Default)]
struct Regrouped {
    account: Option<Account>,
    /// Whether it has one defect in place of several, some of them fitted, and does all that they do. Those then only
    /// describe that defect's behaviour better than its mechanism does, so it is the likelier whatever its own bits.
    subsumes: bool,
}

/// The likeliest account that has other defects in place of some of these, if that is nearly as likely or likelier.
fn regroup(eval: &mut Evaluator, account: &Account) -> Regrouped {
    let eval = &mut eval.granted(REGROUPING_WORK);
    let mut current = Draft { defects: account.chosen().into_iter().cloned().collect(), misfit: account.misfit };
    let mut best: Option<Draft> = None;
    let mut subsumes = false;
    for group in groups(eval.die, account) {
        let is_whole = group.faults.iter().all(|&fault| current.defects.iter().any(|defect| defect.fault == fault));
        if !is_whole || eval.is_spent() {
            continue;
        }
        let kept = current.without(eval, |_, defect| group.faults.contains(&defect.fault));
        let kept_count = kept.defects.len();
        let has_fitted = group.faults.iter().any(|fault| !fault.kind.is_plain());
        let rebuilt = if has_fitted || !current.misfit.is_exact() {
            rebuild(eval, kept, group.most_defects)
        } else {
            let candidates = beside(eval, &Vec::from_iter(&kept.defects), whole_answers);
            (!candidates.is_empty()).then(|| kept.with(choose(eval, &candidates, &kept.causes())))
        };
        let unmodelled = |draft: &Draft| draft.defects.iter().filter(|defect| !defect.is_modelled()).count();
        let Some(rebuilt) = rebuilt.filter(|it| unmodelled(it) <= most_erratic_sites(eval.die)) else { continue };
        if has_fitted
            && group.faults.len() > 1
            && matches!(&rebuilt.defects[kept_count..], [only] if is_whole_answer(only))
        {
            subsumes = true;
            current = rebuilt.clone();
            best = Some(rebuilt);
            continue;
        }
        let bits = rebuilt.bits(eval);
        let to_beat = best.as_ref().map_or(f64::INFINITY, |best| best.bits(eval)).min(current.bits(eval) + RIVAL_BITS);
        if bits < to_beat && !has_the_same_faults(&rebuilt, account) {
            if bits < current.bits(eval) {
                current = rebuilt.clone();
            }
            best = Some(rebuilt);
        }
    }
    let Some(Draft { defects, misfit }) = best else { return Regrouped::default() };
    let part = |defect: Candidate| {
        let chain =
            account.parts.iter().find(|part| defect.fault.kind.breaks_chain() && part.chosen.fault == defect.fault);
        chain.cloned().unwrap_or(Part::unweighed(defect))
    };
    Regrouped {
        account: Some(Account { parts: defects.into_iter().map(part).collect(), misfit, discount: 0.0 }),
        subsumes,
    }
}

/// Whether a defect leaves nothing wrong. One that may pick its paths could do that for unrelated defects too.
fn is_whole_answer(defect: &Candidate) -> bool {
    defect.action.misfit.is_exact() && defect.action.excused.is_empty()
}

/// Whether a draft has only found the account's own modelled faults again, or their equals.
fn has_the_same_faults(draft: &Draft, account: &Account) -> bool {
    let lists = |part: &Part, fault: Fault| listed(part).any(|listed| listed == fault);
    draft.defects.len() == account.parts.len()
        && draft.defects.iter().all(|it| it.is_modelled() && account.parts.iter().any(|part| lists(part, it.fault)))
}

/// Defects to take out together, and the most that may take their place.
struct Group {
    faults: Vec<Fault>,
    most_defects: usize,
}

/// First all the defects that the logs do not bear out well, unless they are plain and exact. Then those that one net
/// could replace.
fn groups(die: &Die, account: &Account) -> Vec<Group> {
    let in_logic: Vec<&Part> = account.parts.iter().filter(|part| !part.chosen.fault.kind.breaks_chain()).collect();
    let mut groups = Vec::new();
    // A fault beside a fitted defect may be the steady half of that defect's behaviour.
    let fitted_parts = in_logic.iter().filter(|part| !part.chosen.is_plain());
    let near_fitted: FxHashSet<SiteId> =
        fitted_parts.flat_map(|part| on_all_paths(part).chain(listed(part).flat_map(Fault::ends))).collect();
    let is_doubtful = |part: &&&Part| !is_borne_out(part) || on_all_paths(part).any(|site| near_fitted.contains(&site));
    let doubtful: Vec<&&Part> = in_logic.iter().filter(is_doubtful).collect();
    let has_fitted = doubtful.iter().any(|part| !part.chosen.is_plain());
    let has_room = account.parts.len() - doubtful.len() + MOST_REBUILT_DEFECTS <= MOST_DEFECTS;
    let is_crowd = is_crowd(die, account.parts.len());
    if has_room && !is_crowd && (doubtful.len() > 1 && has_fitted || account.misfit.unexplained > 0) {
        let most_defects = doubtful.len() + usize::from(!account.misfit.is_exact());
        let faults = doubtful.iter().map(|part| part.chosen.fault).collect();
        groups.push(Group { faults, most_defects: most_defects.min(MOST_REBUILT_DEFECTS) });
    }

    let mut covered: FxHashMap<SiteId, Vec<Fault>> = FxHashMap::default();
    for part in &in_logic {
        on_all_paths(part).for_each(|site| covered.entry(site).or_default().push(part.chosen.fault));
    }
    let mut covers: Vec<Vec<Fault>> = covered.into_values().filter(|faults| faults.len() > 1).collect();
    covers.sort_by_cached_key(|faults| (Reverse(faults.len()), faults.clone()));
    covers.dedup();
    covers.retain(|faults| groups.iter().all(|group| group.faults != *faults));
    // Behind a compactor a wide net lies on the paths of nearly everything, so there the faults must be close too.
    let are_close = |faults: &[Fault]| (0..faults.len()).all(|it| nodes_nearer_than_others(die, faults, it).is_some());
    covers.retain(|faults| !is_crowd && (!die.is_compacted() || are_close(faults)));
    groups.extend(covers.into_iter().take(MOST_COVERS).map(|faults| Group { faults, most_defects: 1 }));
    groups
}

/// The sites that lie on the paths of all of a part's failures.
fn on_all_paths(part: &Part) -> impl Iterator<Item = SiteId> {
    let leads = part.listing.iter().flat_map(|listing| listing.leads_on_all_paths());
    leads.map(|lead| lead.site)
}

fn listed(part: &Part) -> impl Iterator<Item = Fault> {
    part.listing.iter().flat_map(|listing| listing.faults())
}

/// Whether a part is a plain fault that fits more patterns than one could by chance.
fn is_borne_out(part: &Part) -> bool {
    let mut by_batch: FxHashMap<usize, Lanes> = FxHashMap::default();
    for &(batch, _, lanes) in part.wrong_without.iter() {
        *by_batch.entry(batch).or_default() |= lanes;
    }
    let patterns = i64::from(by_batch.values().map(|lanes| lanes.count()).sum::<u32>());
    let score = part.listing.as_ref().map(|listing| listing.score).unwrap_or_default();
    part.chosen.is_plain()
        && patterns.min(score.fixed) >= BORNE_OUT_PATTERNS
        && score.broken * BORNE_OUT_PATTERNS <= score.fixed
}

/// Adds up to `most` defects, each time the one that explains most for its bits.
fn rebuild(eval: &mut Evaluator, mut draft: Draft, most: usize) -> Option<Draft> {
    let kept = draft.defects.len();
    let mut best: Option<Draft> = None;
    let mut offer = |eval: &Evaluator, other: Draft| {
        if best.as_ref().is_none_or(|best| other.bits(eval) < best.bits(eval)) {
            best = Some(other);
        }
    };
    while draft.defects.len() < kept + most && !draft.misfit.is_exact() && !eval.is_spent() {
        let candidates = draft.candidates(eval);
        if candidates.is_empty() {
            break;
        }
        let causes = draft.causes();
        let as_last = choose(eval, &candidates, &causes);
        if is_whole_answer(as_last) {
            draft = draft.with(as_last);
            break;
        }
        offer(eval, draft.with(as_last));
        // What a step leaves wrong is cheap, since another defect may explain it.
        let wrong_bits = |misfit: Misfit| LEFT_FOR_LATER_BITS * (misfit.unexplained + 2 * misfit.mispredicted) as f64;
        let step_bits = |it: &Candidate| it.cause.bits_beside(&causes) + it.bits + wrong_bits(it.action.misfit);
        let step = candidates.iter().min_by(|a, b| step_bits(a).total_cmp(&step_bits(b)));
        match step {
            Some(step) if step.action.misfit.wrong() < draft.misfit.wrong() => draft = draft.with(step),
            _ => break,
        }
    }
    // The earlier defects were chosen before the later ones were known.
    for _ in kept + 1..draft.defects.len() {
        if draft.misfit.is_exact() || eval.is_spent() {
            break;
        }
        let others = draft.without(eval, |index, _| index == kept);
        let candidates = others.candidates(eval);
        draft = if candidates.is_empty() { others } else { others.with(choose(eval, &candidates, &others.causes())) };
    }
    if matches!(&draft.defects[kept..], [only] if is_whole_answer(only)) {
        return Some(draft);
    }
    if draft.defects.len() > kept {
        offer(eval, draft);
    }
    best
}
