//! Orders the suspects of a late transition by how well their paths' slack fits the die, and says how late each is.
//!
//! The right site has one extra delay that is more than the slack of every failing path through it, and less than
//! that of every passing one. Share moves only among the late suspects of one defect, so its confidence stays.
//!
//! Without delays, a late site can pass for an intermittent. So intermittents are timed too, and one becomes a late
//! site if slack tells which patterns fail far better than chance does.

use std::collections::BTreeMap;

use super::fit::{DelayFit, likelihood_of_intermittent};
use super::steps::{LAST_STEP, STEPS_PER_PERIOD};
use super::sweep::{LateHypothesis, Sweep};
use crate::budget::Budget;
use crate::cancel::Cancel;
use crate::cuts::with_cuts;
use crate::defects::{Fault, Kind};
use crate::delays::{Delays, ExtraDelay, LateEdges, TimedCone};
use crate::diagnosis::{Defect, Diagnosis, Multiplet, Ranked, SuspectDetail};
use crate::die::Die;
use crate::evidence::Evidence;
use crate::ids::SiteId;
use crate::logic::Lanes;
use crate::mechanism::Mechanism;
use crate::options::Options;

/// About how many gate evaluations take as long as one waveform.
const WAVEFORM_WORK: u64 = 20;
/// The most suspects of a defect that are timed. The others keep their shares.
const MOST_SUSPECTS: usize = 48;
/// The chance that the delays say nothing of this die, so that its suspects stay as likely as they were.
const DELAYS_MISLEAD: f64 = 0.05;
/// How much likelier than an intermittent a late site must be, to take its place.
const ODDS_AGAINST_CHANCE: f64 = 20.0;
/// How far a range is widened at each end, in steps, for an error that all the paths through a site share.
const SHARED_ERROR_STEPS: f64 = 3.0;
const LATE_IN_WORDS: &str = "late by more than the slack of its longer paths";

/// Does nothing unless the options have delays. Only the first multiplet is timed.
pub(crate) fn rank_late_suspects(diagnosis: &mut Diagnosis, evidence: &[Evidence], options: &Options, cancel: &Cancel) {
    let (Some(delays), Some(best)) = (options.delays.as_deref(), diagnosis.multiplets.first_mut()) else { return };
    let late: Vec<usize> = (0..best.defects.len()).filter(|&at| !late_suspects(&best.defects[at]).is_empty()).collect();
    let period = options.clock_period.unwrap_or(delays.longest_path());
    if late.is_empty() || period <= 0.0 {
        return;
    }
    let evidence = with_cuts(evidence, &diagnosis.assumed_cuts);
    let Some(die) = Die::new(&evidence) else { return };
    let mut timer = SuspectTimer {
        die,
        delays,
        period,
        is_period_stated: options.clock_period.is_some(),
        allowance: options.budget / WAVEFORM_WORK / late.len() as u64,
        cancel,
    };
    // An exact multiplet holds with one first suspect replaced, and need not with several.
    let keeps_first_suspects = best.exact && best.defects.len() > 1;
    for position in late {
        let usable = timer.lanes_without_other_defects(best, position);
        let defect = &mut best.defects[position];
        let timed = timer.time(defect, &usable);
        if timed.iter().any(|suspect| suspect.extra_delay.is_some()) {
            let described = (defect.suspects[0], defect.details[0].mechanism.clone());
            reweigh(defect, &timed);
            rescore(&mut diagnosis.ranking, defect, &timed);
            reorder(defect, &timed, keeps_first_suspects);
            // The words are about the first suspect, down to which of its edges is late.
            if defect.behaviour.is_some() && described != (defect.suspects[0], defect.details[0].mechanism.clone()) {
                let is_late = matches!(defect.details[0].mechanism, Mechanism::Late { .. });
                defect.behaviour = Some(if is_late { LATE_IN_WORDS } else { "an intermittent" }.to_owned());
            }
        }
    }
}

/// A suspect of a late transition.
struct LateSuspect {
    /// Its position in its defect.
    position: usize,
    /// The edges that may be late.
    edges: &'static [LateEdges],
}

struct TimedSuspect {
    position: usize,
    likelihood: f64,
    /// `None` if no delay fits.
    extra_delay: Option<ExtraDelay>,
}

fn late_suspects(defect: &Defect) -> Vec<LateSuspect> {
    let late = |(position, (fault, detail)): (usize, (&Fault, &SuspectDetail))| {
        // An edge that never fails may be late all the same, on paths with more slack.
        let edges: &[LateEdges] = match (fault.kind, &detail.mechanism) {
            (_, Mechanism::Late { .. }) => &LateEdges::ALL,
            (Kind::SlowToRise, _) | (_, Mechanism::Intermittent { level: false, .. }) => {
                &[LateEdges::Rising, LateEdges::Both]
            }
            (Kind::SlowToFall, _) | (_, Mechanism::Intermittent { level: true, .. }) => {
                &[LateEdges::Falling, LateEdges::Both]
            }
            _ => return None,
        };
        Some(LateSuspect { position, edges })
    };
    defect.suspects.iter().zip(&defect.details).enumerate().filter_map(late).take(MOST_SUSPECTS).collect()
}

struct SuspectTimer<'a> {
    die: Die<'a>,
    delays: &'a Delays,
    period: f64,
    is_period_stated: bool,
    /// The waveforms that one defect may take.
    allowance: u64,
    cancel: &'a Cancel,
}

impl SuspectTimer<'_> {
    /// For each batch, the patterns in which nothing has failed that only another defect explains.
    fn lanes_without_other_defects(&self, multiplet: &Multiplet, own: usize) -> Vec<Lanes> {
        let mut usable: Vec<Lanes> = self.die.logs.iter().map(|log| log.block.lanes()).collect();
        let mut own_failures = multiplet.defects[own].explains.clone();
        own_failures.sort_unstable();
        let explained = multiplet.defects.iter().flat_map(|defect| &defect.explains);
        for logged in explained.filter(|logged| own_failures.binary_search(logged).is_err()) {
            let (block, lane) = self.die.evidence[logged.evidence].patterns.locate(logged.failure.pattern);
            let first_batch = self.die.logs.partition_point(|log| log.evidence < logged.evidence);
            usable[first_batch + block].set(lane, false);
        }
        usable
    }

    fn time(&mut self, defect: &Defect, usable: &[Lanes]) -> Vec<TimedSuspect> {
        let netlist = self.die.netlist();
        let suspects = late_suspects(defect);
        let sites: Vec<SiteId> = suspects.iter().map(|suspect| defect.suspects[suspect.position].site).collect();
        let mut hypotheses = Vec::new();
        for (suspect, &site) in suspects.iter().zip(&sites) {
            let place = netlist.place(site);
            hypotheses.extend(suspect.edges.iter().map(|&edges| LateHypothesis {
                place,
                edges,
                observed: BTreeMap::new(),
            }));
        }
        let cone = TimedCone::new(netlist, self.delays, self.period as f32, &sites);
        let budget = Budget::new(self.die.work() + cone.work + self.allowance, self.cancel);
        let examined = Sweep { die: &mut self.die, cone, budget }.run(&mut hypotheses, usable);

        let mut rest = &hypotheses[..];
        let mut timed = Vec::new();
        for &LateSuspect { position, edges } in suspects.iter().take_while(|_| !self.cancel.is_cancelled()) {
            let fit = DelayFit::of(rest.split_off(..edges.len()).unwrap_or_default());
            let extra_delay = fit.accounts_for(examined.failures).then(|| self.extra_delay(&fit));
            let mut suspect = TimedSuspect { position, likelihood: fit.likelihood(), extra_delay };
            if let Mechanism::Intermittent { rate, .. } = defect.details[position].mechanism {
                let by_chance = likelihood_of_intermittent(rate, examined);
                if !(examined.is_whole_log && suspect.likelihood > by_chance + ODDS_AGAINST_CHANCE.ln()) {
                    suspect = TimedSuspect { position, likelihood: by_chance, extra_delay: None };
                }
            }
            timed.push(suspect);
        }
        let is_intermittent = |suspect: &TimedSuspect| {
            matches!(defect.details[suspect.position].mechanism, Mechanism::Intermittent { .. })
        };
        if !timed.iter().any(|suspect| is_intermittent(suspect) && suspect.extra_delay.is_some()) {
            timed.retain(|suspect| !is_intermittent(suspect));
        }
        timed
    }

    fn extra_delay(&self, fit: &DelayFit) -> ExtraDelay {
        let (first, last) = fit.fitting_steps().into_inner();
        let nanoseconds = |steps: f64| self.period * steps.max(0.0) / STEPS_PER_PERIOD;
        ExtraDelay {
            least: nanoseconds(first as f64 - SHARED_ERROR_STEPS),
            most: (last < LAST_STEP).then(|| nanoseconds(last as f64 + SHARED_ERROR_STEPS)),
            clock_period: self.period,
            is_period_stated: self.is_period_stated,
        }
    }
}

/// Deals the timed suspects' shares out again by Bayes' rule, and gives them their ranges.
fn reweigh(defect: &mut Defect, timed: &[TimedSuspect]) {
    let best = timed.iter().map(|suspect| suspect.likelihood).fold(f64::NEG_INFINITY, f64::max);
    let odds = |suspect: &TimedSuspect| (suspect.likelihood - best).exp();
    let share = |suspect: &TimedSuspect| defect.details[suspect.position].share;
    let total: f64 = timed.iter().map(share).sum();
    let weighted: f64 = timed.iter().map(|suspect| share(suspect) * odds(suspect)).sum();
    for suspect in timed {
        let detail = &mut defect.details[suspect.position];
        detail.extra_delay = suspect.extra_delay;
        if let (Mechanism::Intermittent { level, .. }, Some(_)) = (&detail.mechanism, suspect.extra_delay) {
            detail.mechanism = Mechanism::Late { rising: !level, falling: *level };
        }
        if weighted > 0.0 {
            let by_timing = total * (detail.share * odds(suspect) / weighted);
            detail.share = DELAYS_MISLEAD * detail.share + (1.0 - DELAYS_MISLEAD) * by_timing;
        }
    }
}

/// Scores the timed suspects by their shares. The best of them keeps the best score that any of them had.
fn rescore(ranking: &mut Vec<Ranked>, defect: &Defect, timed: &[TimedSuspect]) {
    let shares: BTreeMap<Fault, f64> = timed
        .iter()
        .map(|suspect| (defect.suspects[suspect.position], defect.details[suspect.position].share))
        .collect();
    let top_share = shares.values().copied().fold(0.0, f64::max);
    let Some(top) = ranking.iter().find(|ranked| shares.contains_key(&ranked.fault) && top_share > 0.0) else { return };
    let score = |ranked: &Ranked| shares.get(&ranked.fault).map_or(ranked.score, |share| top.score * share / top_share);
    *ranking = Ranked::in_order(ranking.iter().map(|ranked| (ranked.fault, score(ranked))));
}

/// Puts the timed suspects of each family in order of share, in the positions that they hold.
fn reorder(defect: &mut Defect, timed: &[TimedSuspect], keeps_first: bool) {
    let before = defect.clone();
    let family = |position: &usize| before.suspects[*position].kind.family();
    let mut positions: Vec<usize> = timed.iter().map(|suspect| suspect.position).collect();
    positions.retain(|&position| position > 0 || !keeps_first);
    positions.sort_by_key(family);
    let mut by_share = positions.clone();
    by_share
        .sort_by(|a, b| family(a).cmp(&family(b)).then(before.details[*b].share.total_cmp(&before.details[*a].share)));
    for (position, from) in positions.into_iter().zip(by_share) {
        defect.suspects[position] = before.suspects[from];
        defect.details[position] = before.details[from].clone();
    }
}
