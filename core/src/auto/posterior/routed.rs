//! What a layout says of opens: which receivers one cut leaves floating, how likely that is, and what they then read.
//!
//! It says nothing of a net that has no routing tree.

use super::fit::{Fit, ReceiverSet};
use super::prior::Reach;
use crate::auto::evaluator::Evaluator;
use crate::ids::{NetId, SiteId};
use crate::layout::Coupling;
use crate::logic::Bit;

/// The chance that receivers beyond one cut read its voltage differently, so that only some of them are wrong.
const SPLIT_READING: f64 = 0.05;

/// The chance that the charge trapped on a floating wire holds it at one level, whatever its neighbours do.
const HELD_BY_CHARGE: f64 = 0.4;
/// Otherwise its voltage is the mean of its neighbours', by their capacitance. This is how far the charge and the
/// receiver's threshold may then shift it, as a share of the supply. Each is as likely as the others.
const VOLTAGE_SHIFTS: [f64; 7] = [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3];
/// How far that estimate may be off from pattern to pattern, since wires above and below are left out.
const VOLTAGE_ERRORS: [f64; 3] = [0.03, 0.08, 0.2];
/// The chance that a pattern reads the other level all the same, as where another defect is in the way.
const STRAY_READING: f64 = 0.005;
/// The neighbours after these add little.
const COUPLED_NETS: usize = 8;

fn net_of(eval: &Evaluator, site: SiteId) -> NetId {
    eval.die.netlist().sites()[site.index()].net
}

/// The bits by which an open that makes just these of a net's receivers wrong is less likely than all the opens of an
/// average net.
pub(super) fn open_bits(eval: &Evaluator, floating: &ReceiverSet, receivers: usize) -> Option<f64> {
    let layout = eval.options.layout.as_ref()?;
    let open = layout.open_before(net_of(eval, floating.sites[0]), &floating.sites)?;
    let bits = -(open.weight / layout.mean_weights().open).log2();
    Some(match floating.reach {
        // The driver and its only receiver are each weighed with the same open.
        _ if receivers == 1 => bits + 1.0,
        Reach::WholeNet if open.receivers.len() == receivers => bits,
        Reach::WholeNet => bits - SPLIT_READING.log2(),
        _ if open.receivers.len() == floating.sites.len() => bits,
        reach => bits - SPLIT_READING.log2() + reach.bits(open.receivers.len()),
    })
}

/// The sets of receivers that one cut leaves floating, but for single pins and the whole net, which are sites.
pub(super) fn branches(eval: &Evaluator, driver: SiteId, receivers: usize) -> Vec<ReceiverSet> {
    let opens = eval.options.layout.as_ref().and_then(|layout| layout.opens(net_of(eval, driver)));
    let sets = opens.into_iter().flatten().filter(|open| (2..receivers).contains(&open.receivers.len()));
    sets.map(|open| {
        let mut sites: smallvec::SmallVec<_> = open.receivers.into();
        sites.sort_unstable();
        ReceiverSet { reach: Reach::Some { chosen: sites.len() as u32, telling: receivers as u32 }, sites }
    })
    .collect()
}

/// What a floating wire was seen to read in one pattern.
struct Reading {
    is_high: bool,
    /// The mean of its neighbours, from -0.5 to 0.5.
    voltage: f64,
}

/// What runs beside the wires that float if a fit is an open.
fn couplings_of(eval: &Evaluator, fit: &Fit) -> Option<Vec<Coupling>> {
    let layout = eval.options.layout.as_ref()?;
    let net = net_of(eval, fit.site);
    layout.couplings_beyond(net, layout.open_before(net, &fit.by_level[0].sites)?.receivers)
}

/// That the nets which those wires follow are these.
pub(super) fn followed_bits(eval: &Evaluator, fit: &Fit, nets: &[SiteId]) -> Option<f64> {
    let couplings = couplings_of(eval, fit)?;
    let total = couplings.iter().map(|coupling| coupling.weight).sum::<f64>().max(1.0);
    Some(nets.iter().map(|&net| (total / Coupling::weight_to(&couplings, net)).log2()).sum())
}

/// How unlikely the levels are that a fit needs, if those wires take the voltage that all their neighbours give them.
pub(super) fn voltage_bits(eval: &Evaluator, fit: &Fit) -> Option<f64> {
    let mut couplings = couplings_of(eval, fit)?;
    couplings.truncate(COUPLED_NETS);
    let readings = readings(eval, fit, &couplings);
    eval.die.charge((readings.len() * VOLTAGE_SHIFTS.len() * VOLTAGE_ERRORS.len()) as u64);

    let mut terms = Vec::new();
    for is_high in [false, true] {
        let chance_high = if is_high { 1.0 } else { 0.0 };
        terms.push(bits_of(&readings, |_| chance_high) - (HELD_BY_CHARGE / 2.0).log2());
    }
    let share = (1.0 - HELD_BY_CHARGE) / (VOLTAGE_SHIFTS.len() * VOLTAGE_ERRORS.len()) as f64;
    for shift in VOLTAGE_SHIFTS {
        for error in VOLTAGE_ERRORS {
            terms.push(bits_of(&readings, |voltage| 1.0 / (1.0 + (-(voltage + shift) / error).exp())) - share.log2());
        }
    }
    let least = terms.iter().copied().fold(f64::INFINITY, f64::min);
    Some(least - terms.iter().map(|bits| (least - bits).exp2()).sum::<f64>().log2())
}

fn bits_of(readings: &[Reading], chance_high: impl Fn(f64) -> f64) -> f64 {
    let bits = |reading: &Reading| {
        let high = STRAY_READING + (1.0 - 2.0 * STRAY_READING) * chance_high(reading.voltage);
        -(if reading.is_high { high } else { 1.0 - high }).log2()
    };
    readings.iter().map(bits).sum()
}

fn readings(eval: &Evaluator, fit: &Fit, couplings: &[Coupling]) -> Vec<Reading> {
    let total: f64 = couplings.iter().map(|coupling| coupling.weight).sum();
    let mut readings = Vec::new();
    for (batch, demand) in fit.demands.iter().enumerate() {
        let seen = (demand.wrong | demand.right) & !demand.driven.unknown();
        if !seen.any() {
            continue;
        }
        let node = |coupling: &Coupling| eval.die.netlist().place(coupling.driver).node();
        let levels = Vec::from_iter(couplings.iter().map(|coupling| eval.die.captured_node(batch, node(coupling))));
        let read = demand.driven.flipped(demand.wrong).ones();
        for lane in seen.iter() {
            let pulls = couplings.iter().zip(&levels).map(|(coupling, level)| match level.get(lane) {
                Bit::Zero => -0.5 * coupling.weight / total,
                Bit::One => 0.5 * coupling.weight / total,
                Bit::X => 0.0,
            });
            readings.push(Reading { is_high: read.get(lane), voltage: pulls.sum() });
        }
    }
    readings
}
