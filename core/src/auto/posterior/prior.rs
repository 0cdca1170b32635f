//! The prior: how likely a defect is before the logs are seen, in bits. One bit more is half as likely.
//!
//! A defect has a cause, and then a place among those where that cause can be. The shares of the causes are a broad
//! guess at silicon, with room for what none of them describes. No die's answer is fitted to them: a log of a few
//! failing patterns outweighs a factor of two in any.

use crate::auto::evaluator::Evaluator;
use crate::auto::prior::choice_bits;
use crate::defects::{Family, Fault};
use crate::ids::SiteId;
use crate::layout::Coupling;
use crate::locate::Locator;

/// The kinds of physical defect that the prior tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::auto) enum Cause {
    StuckAt,
    Transition,
    Chain,
    Bridge,
    Open,
    Cell,
    StuckOpen,
    Late,
    Intermittent,
    Unknown,
}

/// The defects of a die often share a cause. Each counts towards its own cause as much as this many would towards
/// the usual shares.
const USUAL_SHARES_WEIGHT: f64 = 2.0;
/// A die is about half as likely to have one defect more.
const ONE_MORE_DEFECT_BITS: f64 = 1.0;
/// The share of late sites that are whole nets, as behind a weak driver, and not one branch.
const LATE_ON_WHOLE_NET: f64 = 0.75;

impl Cause {
    /// Its share of all defects.
    fn share(self) -> f64 {
        match self {
            Cause::StuckAt => 0.16,
            Cause::Transition => 0.04,
            Cause::Chain => 0.04,
            Cause::Bridge => 0.18,
            Cause::Open => 0.16,
            Cause::Cell => 0.14,
            Cause::StuckOpen => 0.05,
            Cause::Late => 0.14,
            Cause::Intermittent => 0.05,
            Cause::Unknown => 0.04,
        }
    }

    pub(super) fn of(family: Family) -> Cause {
        match family {
            Family::Stuck => Cause::StuckAt,
            Family::Transition => Cause::Transition,
            Family::Chain => Cause::Chain,
            Family::Bridge => Cause::Bridge,
            Family::Erratic => Cause::Unknown,
        }
    }

    /// That a die with defects of these causes has one more, of this cause.
    pub(super) fn bits_beside(self, others: &[Cause]) -> f64 {
        let alike = others.iter().filter(|&&other| other == self).count() as f64;
        let chance = (alike + USUAL_SHARES_WEIGHT * self.share()) / (others.len() as f64 + USUAL_SHARES_WEIGHT);
        // The defects are a set, so the new one could have come at any place in their order.
        ONE_MORE_DEFECT_BITS - (chance * (others.len() + 1) as f64).log2()
    }
}

/// Which of a net's receivers a defect acts on.
#[derive(Clone, Copy, Debug)]
pub(super) enum Reach {
    WholeNet,
    OneReceiver,
    /// That many of the receivers about which the logs say something.
    Some {
        chosen: u32,
        telling: u32,
    },
}

impl Reach {
    /// Each of the three is as likely as the others, on a net of that many receivers.
    pub(super) fn bits(self, receivers: usize) -> f64 {
        let one_of_three = 3f64.log2();
        match self {
            Reach::WholeNet if receivers <= 1 => 0.0,
            Reach::WholeNet => one_of_three,
            Reach::OneReceiver => one_of_three + (receivers.max(1) as f64).log2(),
            Reach::Some { chosen, telling } => one_of_three + choice_bits(chosen, telling),
        }
    }
}

/// That a defect lies at one given site.
pub(super) fn site_bits(eval: &Evaluator) -> f64 {
    (eval.die.netlist().logic_sites().len() as f64).log2()
}

/// What a layout adds to that for a stuck or slow site, which is likelier the more wire and cell it has.
pub(super) fn exposure_bits(eval: &Evaluator, fault: Fault) -> f64 {
    let locator = Locator::new(eval.options, eval.die.netlist()).filter(|_| fault.kind.is_plain());
    locator.map_or(0.0, |locator| -locator.exposure(fault).log2())
}

/// That it lies on one given net, or in the cell that drives it.
pub(super) fn net_bits(eval: &Evaluator) -> f64 {
    (eval.die.netlist().net_drivers().len().max(2) as f64).log2()
}

/// That an open cuts off just these receivers of a net. A net has about one wire and via for each of its pins.
pub(super) fn open_bits(eval: &Evaluator, receivers: usize, reach: Reach) -> f64 {
    let pins = if receivers <= 1 { 1.0 } else { receivers as f64 + 1.0 };
    site_bits(eval) - pins.log2() + reach.bits(receivers)
}

/// That one given net is the one that touches this net, or that it follows when it floats.
pub(super) fn partner_bits(eval: &Evaluator, net: SiteId) -> f64 {
    match &eval.options.neighbours {
        Some(neighbours) => (neighbours.of(net).count().max(2) as f64).log2(),
        None => net_bits(eval),
    }
}

/// That a bridge joins these two nets.
pub(super) fn pair_bits(eval: &Evaluator, net: SiteId, other: SiteId) -> f64 {
    net_bits(eval) + facing_bits(eval, net, other).unwrap_or_else(|| partner_bits(eval, net)) - 1.0
}

/// The bits by which that is less likely than all the bridges of an average net, if a layout has routed both.
fn facing_bits(eval: &Evaluator, net: SiteId, other: SiteId) -> Option<f64> {
    let net_of = |site: SiteId| eval.die.netlist().sites()[site.index()].net;
    let layout = eval.options.layout.as_ref().filter(|layout| layout.is_routed(net_of(other)))?;
    let weight = Coupling::weight_to(&layout.couplings(net_of(net))?.whole, other);
    Some(-(weight / layout.mean_weights().bridge).log2())
}

/// That a late site is this one.
pub(super) fn late_site_bits(eval: &Evaluator, site: SiteId) -> f64 {
    let netlist = eval.die.netlist();
    let branches = netlist.logic_sites().len().saturating_sub(netlist.net_drivers().len()).max(1);
    if netlist.sites()[site.index()].drives_net {
        net_bits(eval) - LATE_ON_WHOLE_NET.log2()
    } else {
        (branches as f64 / (1.0 - LATE_ON_WHOLE_NET)).log2()
    }
}

/// The bits of the sum of two chances.
pub(super) fn either(first: f64, second: f64) -> f64 {
    let least = first.min(second);
    if least.is_infinite() { least } else { least - (1.0 + (least - first.max(second)).exp2()).log2() }
}

/// That a bridge is of one given kind: dominant either way round, wired AND or wired OR.
pub(super) const BRIDGE_KIND_BITS: f64 = 2.0;
/// That a mechanism which repeats itself does not in one pattern, as where another defect is in its way.
pub(super) const EXCEPTION_BITS: f64 = 8.0;
/// That some failures have no place at all: a fault of the tester, of the supply, or of our model of the design.
pub(super) const NO_PLACE_BITS: f64 = 9.0;
/// The same beside a defect that follows no model, and which may do more than its mechanism says.
pub(super) const NO_PLACE_BESIDE_UNMODELLED_BITS: f64 = 3.0;
