//! All the candidates for one defect, beside the defects that are injected.

use std::cmp::Reverse;

use rustc_hash::{FxHashMap, FxHashSet};

use super::candidate::Candidate;
use super::fit::{Fit, ReceiverSet, driver_of};
use super::late::{self, LateSites};
use super::prior::Reach;
use super::receivers::{Activation, Net};
use super::{bridge, cell, coupling, floating, routed, thresholds};
use crate::auto::aggressors;
use crate::auto::evaluator::Evaluator;
use crate::auto::explanation::SuspectList;
use crate::auto::moves::{best_moves, most_erratic_sites};
use crate::auto::proposers::site_fit::{ErraticFit, PointChange, inverted_where, point_changes};
use crate::auto::step::{FamilyScope, StepEffort};
use crate::auto::tunables::*;
use crate::die::{Die, Lead, PathTrace, Score};
use crate::ids::SiteId;
use crate::logic::Lanes;

/// The candidates that do all that a plain fault does. They lie on the paths of all its failures, and are few.
pub(super) fn rivals_of_fault(eval: &mut Evaluator, listing: &SuspectList) -> Vec<Candidate> {
    let defects = 1 + eval.die.injected().len() as u64;
    let allowance = RIVALS_WORK * paid_batches(eval.die) / defects.min(DEFECTS_SHARING_RIVALS_WORK);
    let eval = &mut eval.granted(allowance);
    let netlist = eval.die.netlist();
    let fault = &listing.suspects[0];
    let mut fixed_in = vec![Lanes::NONE; eval.die.logs.len()];
    for (batch, lanes) in fixed_in.iter_mut().enumerate() {
        if eval.die.wrong_in(batch) > 0 {
            point_changes(eval.die, batch, &fault.injected).iter().for_each(|change| *lanes |= change.fixed);
        }
    }
    let mut leads: Vec<&Lead> = listing.leads_on_all_paths().collect();
    // Nodes are numbered cone by cone, so the likeliest rivals have the nearest numbers.
    let node = |site: SiteId| netlist.place(site).node().index();
    leads.sort_by_key(|lead| node(lead.site).abs_diff(node(fault.fault().site)));

    let mut survey = Survey::new(eval.die);
    survey.add_sites_that_fix(eval, &leads, &fixed_in, listing.score);
    survey.add_opens(eval, &[]);
    // Without known neighbours, a bridge that looks just like a fault is too unlikely to be worth a pass over all nets.
    if aggressors::are_few(eval.options) {
        survey.add_branches(&mut eval.granted(allowance), &listing.trace, listing.score.fixed);
        survey.add_bridges(&mut eval.granted(allowance));
    }
    survey.finish()
}

/// The candidates that alone put right all that is wrong, but for bridges. Far cheaper than [`all_candidates`].
pub(super) fn whole_answers(eval: &mut Evaluator) -> Vec<Candidate> {
    let eval = &mut eval.granted(RIVALS_WORK * paid_batches(eval.die));
    let netlist = eval.die.netlist();
    let wrong = eval.die.misfit().wrong();
    let wrong_in: Vec<Lanes> = eval.die.logs.iter().map(|log| log.wrong_patterns()).collect();
    let trace = eval.trace();
    let mut leads: Vec<&Lead> = trace.leads.iter().filter(|lead| lead.any >= trace.samples).collect();
    leads.sort_by_key(|lead| Reverse(netlist.place(lead.site)));
    let mut survey = Survey::new(eval.die);
    survey.add_sites_that_fix(eval, &leads, &wrong_in, Score { fixed: wrong, ..Score::default() });
    for lead in leads.iter().filter(|lead| netlist.sites()[lead.site.index()].drives_net) {
        let net = Net::new(eval.die, lead.site);
        if net.receivers.len() > 2
            && !eval.is_spent()
            && let Some((set, _)) = net.choose(eval, &wrong_in, Activation::Free, wrong)
            && matches!(set.reach, Reach::Some { .. })
        {
            survey.fits.push(net.fit(eval.die, [set.clone(), set]));
        }
    }
    survey.add_opens(eval, &[]);
    survey.add_branches(&mut eval.granted(RIVALS_WORK), &trace, wrong);
    survey.finish()
}

/// The candidates that put right the most of what is wrong.
pub(super) fn all_candidates(eval: &mut Evaluator) -> Vec<Candidate> {
    let allowance = SURVEY_WORK * paid_batches(eval.die);
    let wrong = eval.die.misfit().wrong();
    if wrong == 0 {
        return Vec::new();
    }
    let mut survey = Survey::new(eval.die);
    for plain in best_moves(&mut eval.granted(allowance), StepEffort::greedy(FamilyScope::Plain)) {
        survey.candidates.push(Candidate::of_member(eval, &plain.member, eval.die.misfit().after(plain.score)));
    }
    let trace = eval.trace();
    let netlist = eval.die.netlist();
    let mut leads: Vec<&Lead> = trace.leads.iter().filter(|lead| eval.die.is_vacant(lead.site)).collect();
    // Of equal bounds, the sites nearest to the outputs are the cheapest to try.
    leads.sort_by_key(|lead| Reverse((lead.any, netlist.place(lead.site))));
    // A site's bound is a count of samples, and a gain one of observations.
    let could_gain = |lead: &Lead, gain: i64| i64::from(lead.any) * wrong >= gain * i64::from(trace.samples);

    let sites = &mut eval.granted(allowance);
    for lead in &leads {
        if sites.is_spent() || !could_gain(lead, survey.least_gain(wrong)) {
            break;
        }
        if is_plausible(sites.die, lead.site) {
            survey.add_site(sites, lead.site);
        }
    }
    let nets = &mut eval.granted(allowance);
    for lead in leads.iter().filter(|lead| netlist.sites()[lead.site.index()].drives_net) {
        if nets.is_spent() || !could_gain(lead, survey.least_gain(wrong)) {
            break;
        }
        survey.add_receiver_sets(nets, lead.site, wrong);
    }
    let coupled = survey.coupled_nets(&eval.granted(allowance));
    survey.add_opens(eval, &coupled);
    survey.add_branches(&mut eval.granted(allowance), &trace, survey.least_gain(wrong));
    survey.add_bridges(&mut eval.granted(allowance));

    let survey_gain = survey.best_gain(wrong) + 1;
    if survey.candidates.iter().all(|candidate| !candidate.action.misfit.is_exact()) {
        survey.add_disagreeing_receivers(&mut eval.granted(allowance), &leads, |lead| could_gain(lead, survey_gain));
    }

    let paths = &mut eval.granted(allowance);
    let least_gain = survey.best_gain(wrong);
    for lead in leads.iter().take_while(|lead| could_gain(lead, least_gain * NEAR_BEST_PERCENT / 100)) {
        if paths.is_spent() {
            break;
        }
        let fit = survey.fits.iter().position(|fit| fit.site == lead.site && fit.action.injected.len() == 1);
        survey.add_late(paths, lead.site, wrong - survey.best_gain(wrong), fit);
        if fit.is_none_or(|fit| !survey.fits[fit].action.misfit.is_exact()) {
            let inverted = inverted_everywhere(paths.die, lead.site);
            survey.candidates.extend(floating::unknown_on_some_paths(paths, lead.site, &inverted));
        }
    }
    survey.finish()
}

fn paid_batches(die: &Die) -> u64 {
    die.logs.len().min(PAID_BATCHES) as u64
}

/// Whether inverting a site puts a wrong pattern more right than wrong, in the batch with the most of those.
fn is_plausible(die: &mut Die, site: SiteId) -> bool {
    let batch = die.batches_by_wrong()[0];
    let mut lanes = vec![Lanes::NONE; die.logs.len()];
    lanes[batch] = die.logs[batch].wrong_patterns();
    let changes = point_changes(die, batch, &inverted_where(site, &lanes));
    die.charge(FIT_POINT_WORK * changes.len() as u64);
    let helped = changes.iter().fold(Lanes::NONE, |all, change| all | change.fixed);
    let fixed: u32 = changes.iter().map(|change| change.fixed.count()).sum();
    let broken: u32 = changes.iter().map(|change| (change.broken & helped).count()).sum();
    fixed > broken || die.frames(batch) > 1 && fixed + broken == 0
}

fn inverted_everywhere(die: &mut Die, site: SiteId) -> Vec<Vec<PointChange>> {
    let inverted = inverted_where(site, &vec![Lanes::ALL; die.logs.len()]);
    let mut by_batch = Vec::new();
    for batch in 0..die.logs.len() {
        by_batch.push(point_changes(die, batch, &inverted));
        die.charge(FIT_POINT_WORK * by_batch[batch].len() as u64);
    }
    by_batch
}

struct Survey {
    candidates: Vec<Candidate>,
    fits: Vec<Fit>,
    late: Option<LateSites>,
}

impl Survey {
    fn new(die: &Die) -> Survey {
        Survey { candidates: Vec::new(), fits: Vec::new(), late: LateSites::new(die) }
    }

    /// The most of `wrong` observations that a fit puts right.
    fn best_gain(&self, wrong: i64) -> i64 {
        self.fits.iter().map(|fit| wrong - fit.action.misfit.wrong()).max().unwrap_or(0)
    }

    /// What a site must put right to be worth trying. Where the best leaves some over, it may be the wrong half of a
    /// bridge, or have caught some failures of another defect by chance.
    fn least_gain(&self, wrong: i64) -> i64 {
        let best = self.best_gain(wrong);
        if best == wrong { best } else { (best * PARTIAL_RIVAL_PERCENT / 100).max(1) }
    }

    /// Adds those of these sites that do as well as `score` when they are wrong in these patterns, or when they are late.
    fn add_sites_that_fix(&mut self, eval: &mut Evaluator, leads: &[&Lead], patterns: &[Lanes], score: Score) {
        let batches = eval.die.batches_by_wrong();
        let most_left = eval.die.misfit().after(score).wrong();
        for lead in leads {
            if eval.is_spent() {
                break;
            }
            if eval.die.is_vacant(lead.site) {
                let inverted = inverted_where(lead.site, patterns);
                let own = eval.die.score_unless(&inverted, &batches, |own| own.broken > score.broken);
                let fit = own.is_some_and(|own| own.fixed >= score.fixed).then(|| self.add_site(eval, lead.site));
                self.add_late(eval, lead.site, most_left, fit);
            }
        }
    }

    /// Adds the mechanisms that act on one whole site, and returns the position of its fit.
    fn add_site(&mut self, eval: &mut Evaluator, site: SiteId) -> usize {
        let fit = ErraticFit::new(eval, site);
        let fit = Fit::of_site(eval.die, fit);
        self.candidates.extend(floating::intermittent(eval, &fit));
        self.candidates.push(floating::unknown(eval, &fit));
        self.candidates.extend(cell::candidates(eval, &fit));
        self.fits.push(fit);
        self.fits.len() - 1
    }

    /// Fits several receivers of a net together: one set as beyond an open, and a set for each level as on a bridge.
    fn add_receiver_sets(&mut self, eval: &mut Evaluator, driver: SiteId, wrong: i64) {
        let net = Net::new(eval.die, driver);
        if net.receivers.len() < 2 {
            return;
        }
        let least_gain = self.least_gain(wrong);
        let mut open_gain = 0;
        let everywhere = vec![Lanes::ALL; net.driven.len()];
        if let Some((set, gain)) = net.choose(eval, &everywhere, Activation::Free, least_gain * ONE_SET_PERCENT / 100) {
            open_gain = gain;
            if matches!(set.reach, Reach::Some { .. }) && gain >= least_gain {
                self.fits.push(net.fit(eval.die, [set.clone(), set]));
            }
        }
        if open_gain == 0 || open_gain == wrong {
            return;
        }
        let by_level = [false, true].map(|level| net.choose(eval, &net.at(level), Activation::Free, 1));
        if let [Some((low, low_gain)), Some((high, high_gain))] = by_level
            && low_gain + high_gain > open_gain.max(least_gain - 1)
        {
            self.fits.push(net.fit(eval.die, [low, high]));
        }
    }

    /// What the best fits may follow if they are opens. Fits that are wrong in the same patterns follow the same nets.
    fn coupled_nets(&self, eval: &Evaluator) -> Vec<Vec<SiteId>> {
        let shown = |fit: &Fit| fit.activations().iter().map(|level| level.seen).sum::<u32>();
        let mut fits: Vec<&Fit> = self.fits.iter().filter(|fit| fit.is_one_set()).collect();
        fits.retain(|fit| shown(fit) >= LEAST_PATTERNS_FOR_COUPLING);
        fits.sort_by_key(|fit| (fit.action.misfit.wrong(), shown(fit)));
        fits.dedup_by(|a, b| a.demands.iter().zip(&b.demands).all(|(a, b)| a.wrong == b.wrong));
        let nets = |fit: &&Fit| Some(coupling::coupled_nets(eval, fit, driver_of(eval.die.netlist(), fit.site)?));
        fits.iter().take(COUPLED_FITS).filter_map(nets).collect()
    }

    fn add_opens(&mut self, eval: &Evaluator, coupled: &[Vec<SiteId>]) {
        let fits = self.fits.iter().filter(|fit| fit.is_one_set());
        self.candidates.extend(fits.filter_map(|fit| floating::open(eval, fit, coupled)));
    }

    fn finish(mut self) -> Vec<Candidate> {
        late::soften(&mut self.candidates);
        self.candidates
    }

    /// Adds the opens that the layout allows on the nets whose receivers could put that much right.
    fn add_branches(&mut self, eval: &mut Evaluator, trace: &PathTrace, least_gain: i64) {
        if eval.options.layout.is_none() {
            return;
        }
        let wrong = eval.die.misfit().wrong();
        let bounds: FxHashMap<SiteId, u32> = trace.leads.iter().map(|lead| (lead.site, lead.any)).collect();
        let bound = |sites: &[SiteId]| sites.iter().filter_map(|site| bounds.get(site)).sum::<u32>();
        let could_gain = |sites: &[SiteId]| i64::from(bound(sites)) * wrong >= least_gain * i64::from(trace.samples);
        let netlist = eval.die.netlist();
        let mut drivers: Vec<&Lead> =
            trace.leads.iter().filter(|lead| netlist.sites()[lead.site.index()].drives_net).collect();
        drivers.retain(|lead| could_gain(&[lead.site]));
        drivers.sort_by_key(|lead| Reverse((lead.any, netlist.place(lead.site))));
        for lead in drivers {
            let net = Net::new(eval.die, lead.site);
            let mut sets = routed::branches(eval, net.driver, net.receivers.len());
            sets.retain(|set| set.sites.len() <= MOST_SEARCHED_RECEIVERS && could_gain(&set.sites));
            sets.sort_by_key(|set| set.sites.len());
            let mut refuted: Vec<ReceiverSet> = Vec::new();
            for set in sets {
                if eval.is_spent() {
                    return;
                }
                // More receivers that lie on no failing path can only spoil more.
                let only_adds_to = |smaller: &ReceiverSet| {
                    bound(&smaller.sites) == bound(&set.sites) && smaller.sites.iter().all(|it| set.sites.contains(it))
                };
                if !refuted.iter().any(only_adds_to) && set.sites.iter().all(|&site| eval.die.is_vacant(site)) {
                    let fit = net.fit(eval.die, [set.clone(), set.clone()]);
                    if wrong - fit.action.misfit.wrong() >= least_gain {
                        self.candidates.extend(floating::open(eval, &fit, &[]));
                    } else {
                        refuted.push(set);
                    }
                }
            }
        }
    }

    /// Adds the opens whose receivers disagree, on the nets that `is_promising` picks.
    fn add_disagreeing_receivers(
        &mut self,
        eval: &mut Evaluator,
        leads: &[&Lead],
        is_promising: impl Fn(&Lead) -> bool,
    ) {
        let netlist = eval.die.netlist();
        // Each is as free as an erratic site, and so is their driver.
        let erratic = eval.die.injected().iter().filter(|injected| !injected.fault.kind.is_modelled()).count();
        let most = MOST_DISAGREEING_RECEIVERS.min(most_erratic_sites(eval.die).saturating_sub(erratic + 1));
        let on_paths: FxHashSet<SiteId> = leads.iter().map(|lead| lead.site).collect();
        for lead in leads.iter().take_while(|lead| is_promising(lead)) {
            if eval.is_spent() {
                break;
            }
            if netlist.sites()[lead.site.index()].drives_net {
                let net = Net::new(eval.die, lead.site);
                let mut helpful = net.receivers.clone();
                helpful.retain(|&site| on_paths.contains(&site) && is_plausible(eval.die, site));
                if (2..=most).contains(&helpful.len()) {
                    self.candidates.extend(thresholds::open(eval, &net, &helpful));
                }
            }
        }
    }

    fn add_bridges(&mut self, eval: &mut Evaluator) {
        let wrong = eval.die.misfit().wrong();
        let least_gain = self.least_gain(wrong);
        let mut victims = self.fits.clone();
        victims.retain(|fit| wrong - fit.action.misfit.wrong() >= least_gain);
        victims.sort_by_key(|fit| fit.action.misfit.wrong());
        self.candidates.extend(bridge::candidates(eval, &victims));
    }

    fn add_late(&mut self, eval: &mut Evaluator, site: SiteId, most_left: i64, fit: Option<usize>) {
        let Some(late) = &mut self.late else { return };
        let Some(failures) = late.failures_through(eval, site, most_left) else { return };
        self.candidates.extend(late.candidate(eval, site, failures, fit.map(|fit| &self.fits[fit])));
    }
}
