//! The level of a floating wire. It is set by the wires beside it, so a few other nets may predict it.
//!
//! Naming such a net costs bits, and pays only on a long log. Without this, a long log of an open would be likelier as
//! a bridge with a second defect for the rest.

use multiversion::multiversion;

use super::fit::Fit;
use super::prior::{self, either};
use super::routed;
use crate::auto::aggressors;
use crate::auto::evaluator::Evaluator;
use crate::auto::prior::choice_bits;
use crate::auto::tunables::*;
use crate::die::Die;
use crate::ids::SiteId;
use crate::logic::Lanes;

/// The most nets that a floating wire is taken to follow. Weaker ones pass for chance.
pub(super) const MOST_COUPLED_NETS: usize = 3;

/// Some patterns of one batch in which the log shows the floating level.
#[derive(Clone, Copy)]
struct Shown {
    batch: usize,
    patterns: Lanes,
    high: Lanes,
}

/// The patterns in which the coupled nets have one set of values.
type Context = Vec<Shown>;

fn contexts(die: &Die, fit: &Fit, nets: &[SiteId]) -> Vec<Context> {
    let shown = fit.demands.iter().enumerate().map(|(batch, demand)| Shown {
        batch,
        patterns: demand.wrong | demand.right,
        high: demand.driven.ones() ^ demand.wrong,
    });
    let mut contexts: Vec<Context> = vec![shown.filter(|shown| shown.patterns.any()).collect()];
    for &net in nets {
        let node = die.netlist().place(net).node();
        let at = |context: &Context, level: bool| -> Context {
            let lanes = |batch| die.captured_node(batch, node).ones() ^ Lanes::splat(!level);
            context.iter().map(|shown| Shown { patterns: shown.patterns & lanes(shown.batch), ..*shown }).collect()
        };
        contexts = contexts.iter().flat_map(|context| [at(context, false), at(context, true)]).collect();
    }
    contexts
}

/// In how many patterns the wire is high, and in how many it shows.
fn counts(context: &Context) -> (u32, u32) {
    let high = context.iter().map(|shown| (shown.patterns & shown.high).count()).sum();
    (high, context.iter().map(|shown| shown.patterns.count()).sum())
}

/// That a wire follows these nets, and then takes the levels that the fit asks for. Under each set of their values
/// it is always low, always high, or high at any rate, each as likely as the others.
pub(super) fn level_bits(eval: &Evaluator, fit: &Fit, driver: SiteId, nets: &[SiteId]) -> f64 {
    let mut bits = 0.0;
    for (high, shown) in contexts(eval.die, fit, nets).iter().map(counts).filter(|&(_, shown)| shown > 0) {
        let if_steady = if high == 0 || high == shown { 0.0 } else { f64::INFINITY };
        bits += 3f64.log2() + either(if_steady, choice_bits(high, shown));
    }
    let orders: f64 = (1..=nets.len()).map(|count| (count as f64).log2()).sum();
    let naming_bits = routed::followed_bits(eval, fit, nets);
    bits + naming_bits.unwrap_or_else(|| nets.len() as f64 * prior::partner_bits(eval, driver)) - orders
}

/// The nets that best predict a floating wire, the best first.
pub(super) fn coupled_nets(eval: &Evaluator, fit: &Fit, driver: SiteId) -> Vec<SiteId> {
    let candidates = &aggressors::of(eval.options, eval.die.netlist(), driver);
    let best_beside = |nets: &[SiteId]| best_predictor(eval.die, candidates, &contexts(eval.die, fit, nets));
    let mut nets = Vec::new();
    while nets.len() < MOST_COUPLED_NETS
        && !eval.is_spent()
        && let Some(net) = best_beside(&nets)
    {
        nets.push(net);
    }
    // The first was chosen alone, and may only resemble the true one.
    if nets.len() == MOST_COUPLED_NETS && !eval.is_spent() {
        nets[0] = best_beside(&nets[1..]).unwrap_or(nets[0]);
    }
    nets
}

/// The net that says most about the level within each context, by the chi-squared statistic.
#[multiversion(targets("x86_64+avx2+popcnt"))]
fn best_predictor(die: &Die<'_>, nets: &[SiteId], contexts: &[Context]) -> Option<SiteId> {
    let counted = contexts.iter().map(|context| (context, counts(context)));
    let open: Vec<(&Context, (u32, u32))> = counted.filter(|&(_, (high, shown))| 0 < high && high < shown).collect();
    if open.is_empty() {
        return None;
    }
    let mut best = (0.0, None);
    for &net in nets {
        let node = die.netlist().place(net).node();
        let mut statistic = 0.0;
        for &(context, (high, shown)) in &open {
            let mut net_high = 0;
            let mut both_high = 0;
            for shown in context {
                let lanes = shown.patterns & die.captured_node(shown.batch, node).ones();
                net_high += lanes.count();
                both_high += (lanes & shown.high).count();
            }
            let [high, shown, net_high, both_high] = [high, shown, net_high, both_high].map(f64::from);
            let excess = both_high * shown - high * net_high;
            statistic += excess * excess * shown / (high * (shown - high) * net_high * (shown - net_high)).max(1.0);
        }
        if statistic > best.0 {
            best = (statistic, Some(net));
        }
    }
    let compared: usize = open.iter().map(|(context, _)| context.len()).sum();
    die.charge((nets.len() * compared) as u64 / COMPARISONS_PER_WORK);
    best.1
}
