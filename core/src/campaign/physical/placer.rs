//! What every kind of physical defect needs to know when it is drawn.

use std::sync::Arc;

use rand::Rng;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::rule::Receiver;
use crate::defects::{Fault, Kind, Neighbours};
use crate::delays::Delays;
use crate::ids::SiteId;
use crate::netlist::Netlist;
use crate::patterns::PatternSet;
use crate::sim::looping_bridge;

/// The switching points of inputs, which go by the ratio of their transistors.
const THRESHOLDS: std::ops::Range<f64> = 0.36..0.62;

pub(crate) struct Placer<'a> {
    pub(crate) netlist: &'a Netlist,
    pub(crate) sets: &'a [Arc<PatternSet>],
    pub(crate) neighbours: Option<&'a Neighbours>,
    /// The design's delays. An estimate is put here when one is first needed.
    pub(crate) delays: &'a mut Option<Arc<Delays>>,
    pub(crate) random: &'a mut Xoshiro256PlusPlus,
}

impl Placer<'_> {
    /// Whether the chains shift whatever a site holds. A defect on any other could not be simulated frame by frame.
    pub(super) fn spares_the_shift(&self, site: SiteId) -> bool {
        let blocks = |level| self.sets.iter().any(|set| set.layout().is_shift_blocked_by(site, level));
        !self.netlist.is_clock_pin(site) && !blocks(false) && !blocks(true)
    }

    /// The pins that read a net, without those of the shift. A net's only reader may go by the net's own site.
    pub(super) fn readers(&self, net: SiteId) -> Vec<SiteId> {
        let netlist = self.netlist;
        let driver = netlist.place(net).node();
        let pins = netlist.fanout(driver).iter().flat_map(|&reader| netlist.sites_at(reader)).copied();
        let reads_net =
            |&site: &SiteId| netlist.place(site).pin().is_some() && netlist.signal(netlist.place(site)) == driver;
        let mut readers: Vec<SiteId> = pins.filter(reads_net).collect();
        readers.sort_unstable();
        readers.dedup();
        if readers.is_empty() {
            readers.push(net);
        }
        readers.retain(|&site| self.spares_the_shift(site));
        readers
    }

    pub(super) fn receivers(&mut self, readers: &[SiteId]) -> Vec<Receiver> {
        let receiver = |&site: &SiteId| Receiver {
            place: self.netlist.place(site),
            threshold: self.random.random_range(THRESHOLDS),
        };
        readers.iter().map(receiver).collect()
    }

    /// A net that may run beside this one, unless the one that is tried feeds it or follows from it.
    pub(super) fn neighbour(&mut self, net: SiteId) -> Option<SiteId> {
        let other = match self.neighbours {
            Some(neighbours) => *neighbours.of(net).collect::<Vec<_>>().choose(self.random)?,
            None => *self.netlist.net_drivers().choose(self.random)?,
        };
        let closes_loop = looping_bridge(self.netlist, [Fault::bridge(net, Kind::WiredAnd, other)]).is_some();
        (!closes_loop && !self.netlist.is_clock_pin(other)).then_some(other)
    }
}
