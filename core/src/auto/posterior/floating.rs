//! Mechanisms whose patterns of failure are random: an intermittent, an open, and a defect of no known kind.
//!
//! Each acts at a rate that is not known beforehand, and any rate is as likely as any other. So a site that must be
//! right in fewer patterns explains the same failures better.

use smallvec::smallvec;

use super::candidate::{Action, Candidate};
use super::coupling::{MOST_COUPLED_NETS, coupled_nets, level_bits};
use super::fit::{Fit, driver_of, receivers_of};
use super::prior::{self, Cause, either};
use super::routed;
use crate::auto::evaluator::Evaluator;
use crate::auto::prior::choice_bits;
use crate::auto::proposers::site_fit::PointChange;
use crate::defects::{Fault, Kind};
use crate::die::Observations;
use crate::ids::SiteId;
use crate::logic::Lanes;
use crate::mechanism::Mechanism;

/// The share of opens that one neighbour outweighs all others for.
const ONE_NEIGHBOUR_SHARE: f64 = 0.25;

/// A stuck-at fault that acts on some of the tries.
pub(super) fn intermittent(eval: &Evaluator, fit: &Fit) -> Option<Candidate> {
    let [driven_low, driven_high] = fit.activations();
    let level = driven_low.wrong > 0;
    if level == (driven_high.wrong > 0) {
        return None;
    }
    let tries = if level { driven_low } else { driven_high };
    let mechanism = Mechanism::Intermittent { level, rate: f64::from(tries.wrong) / f64::from(tries.seen) };
    let bits = prior::site_bits(eval) + 1.0 + choice_bits(tries.wrong, tries.seen);
    Some(fit.candidate(Cause::Intermittent, mechanism, bits))
}

/// A cut wire. It floats at a rate for each level of its driver, or it follows a few other nets, or none. Each of those
/// is as likely as the others. `coupled` has the lists of nets that are worth trying. With a layout, as many
/// opens again float at the voltage that their neighbours give them.
pub(super) fn open(eval: &Evaluator, fit: &Fit, coupled: &[Vec<SiteId>]) -> Option<Candidate> {
    let netlist = eval.die.netlist();
    let driver = driver_of(netlist, fit.site)?;
    let receivers = receivers_of(netlist, driver);
    let floating = &fit.by_level[0];
    let mut value_bits = either(rate_for_each_level(fit), level_bits(eval, fit, driver, &[]));
    // A routed net has neighbours of its own, and so few that they can be searched for every fit.
    let by_voltage = routed::voltage_bits(eval, fit);
    let own = by_voltage.map(|_| coupled_nets(eval, fit, driver));
    let lists = coupled.iter().chain(&own).flat_map(|nets| (1..=nets.len()).map(|count| &nets[..count]));
    value_bits =
        either(value_bits, lists.map(|nets| level_bits(eval, fit, driver, nets)).fold(f64::INFINITY, f64::min));
    value_bits += (MOST_COUPLED_NETS as f64 + 2.0).log2();
    if let Some(by_voltage) = by_voltage {
        value_bits = 1.0 + either(value_bits, by_voltage);
    }
    let place_bits = match routed::open_bits(eval, floating, receivers.len()) {
        Some(bits) => prior::net_bits(eval) + bits,
        None => prior::open_bits(eval, receivers.len(), floating.reach),
    };
    let bits = place_bits + value_bits;
    let mut candidate = fit.candidate(Cause::Open, Mechanism::Open { receivers: floating.sites.to_vec() }, bits);
    candidate.places = smallvec![driver];
    candidate.places.extend(if floating.sites[0] == driver { receivers } else { floating.sites.to_vec() });
    Some(candidate)
}

/// An open that takes the level of one other net, and so looks just like a dominant bridge. `nets` is how many fit.
/// A layout says more of what a floating wire follows, and [`open`] uses that.
pub(super) fn open_beside_one_net(eval: &Evaluator, fit: &Fit, nets: f64) -> Option<Candidate> {
    let follows_at_both_levels = fit.activations().iter().all(|level| level.wrong > 0 || level.seen == 0);
    if eval.options.layout.is_some() || !fit.is_one_set() || !follows_at_both_levels || nets == 0.0 {
        return None;
    }
    let netlist = eval.die.netlist();
    let driver = driver_of(netlist, fit.site)?;
    let place_bits = prior::open_bits(eval, receivers_of(netlist, driver).len(), fit.by_level[0].reach);
    let bits = place_bits + prior::partner_bits(eval, driver) - (ONE_NEIGHBOUR_SHARE * nets).log2();
    Some(Candidate { bits, ..open(eval, fit, &[])? })
}

/// A site that is wrong at a rate for each level.
pub(super) fn unknown(eval: &Evaluator, fit: &Fit) -> Candidate {
    fit.candidate(Cause::Unknown, Mechanism::Unknown, prior::site_bits(eval) + 1.0 + rate_for_each_level(fit))
}

/// A site that is wrong in some patterns, and then shows on only some of its paths. `inverted` is what inverting it
/// does to each batch.
pub(super) fn unknown_on_some_paths(
    eval: &Evaluator,
    site: SiteId,
    inverted: &[Vec<PointChange>],
) -> Option<Candidate> {
    let mut excused: Vec<Observations> = Vec::new();
    let mut patterns = Tally::default();
    let mut paths = Tally::default();
    for (batch, changes) in inverted.iter().enumerate() {
        let shown = |change: &PointChange| change.fixed & eval.die.logs[batch].entry(change.point).fails;
        let acting = changes.iter().fold(Lanes::NONE, |all, change| all | shown(change));
        let telling = changes.iter().fold(acting, |all, change| all | change.broken);
        patterns.add(acting, telling);
        for change in changes {
            paths.add(shown(change), shown(change) | change.broken & acting);
            if shown(change).any() {
                excused.push((batch, change.point, shown(change)));
            }
        }
    }
    let bits = prior::site_bits(eval) + 1.0 + patterns.bits() + paths.bits();
    (paths.hits < paths.trials).then(|| Candidate {
        fault: Fault::new(site, Kind::Erratic),
        mechanism: Mechanism::Unknown,
        cause: Cause::Unknown,
        places: smallvec![site],
        bits,
        action: Action::excusing(eval.die, excused),
    })
}

#[derive(Default)]
struct Tally {
    hits: u32,
    trials: u32,
}

impl Tally {
    fn add(&mut self, hits: Lanes, trials: Lanes) {
        self.hits += hits.count();
        self.trials += trials.count();
    }

    fn bits(&self) -> f64 {
        choice_bits(self.hits, self.trials)
    }
}

fn rate_for_each_level(fit: &Fit) -> f64 {
    fit.activations().iter().map(|level| choice_bits(level.wrong, level.seen)).sum()
}
