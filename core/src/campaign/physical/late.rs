//! A small delay, such as a resistive via: it fails only the paths whose slack is less than it.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::Rng;
use rand::seq::IndexedRandom;

use super::defect::PhysicalDefect;
use super::kind::PhysicalKind;
use super::placer::Placer;
use super::rule::{ChipFrame, Rule};
use crate::delays::{Delays, LateEdges, Lateness, Settled, TimedCone};
use crate::ids::{NodeId, SiteId};
use crate::logic::Lanes;
use crate::netlist::Place;
use crate::sim::Flip;

/// The clock period against the longest path.
const GUARD_BAND: f32 = 1.08;

#[derive(Debug)]
pub(super) struct LateSite {
    pub(super) site: SiteId,
    pub(super) lateness: Lateness,
    pub(super) delays: Arc<Delays>,
    pub(super) period: f32,
}

pub(super) fn draw(placer: &mut Placer, site: SiteId) -> Option<PhysicalDefect> {
    let netlist = placer.netlist;
    let delays = placer.delays.get_or_insert_with(|| Arc::new(Delays::estimated(netlist))).clone();
    let period = GUARD_BAND * delays.longest_path() as f32;
    let lateness = Lateness {
        place: netlist.place(site),
        edges: *LateEdges::ALL.choose(placer.random)?,
        extra: period * placer.random.random_range(0.1..1.0),
    };
    Some(PhysicalDefect::new(PhysicalKind::Delay, vec![site], LateSite { site, lateness, delays, period }))
}

impl Rule for LateSite {
    fn flips(&self, frame: ChipFrame) -> Vec<Flip> {
        let Some(launch) = frame.launch() else { return Vec::new() };
        let mut cone = TimedCone::new(frame.netlist(), &self.delays, self.period, &[self.site]);
        let mut missed: BTreeMap<NodeId, Lanes> = BTreeMap::new();
        for lane in 0..frame.block().patterns.len() {
            cone.launch(|node| Settled { before: launch.value(node).get(lane), after: frame.value(node).get(lane) });
            for endpoint in cone.missed_endpoints(self.lateness) {
                missed.entry(endpoint).or_default().set(lane, true);
            }
        }
        missed.into_iter().map(|(node, lanes)| Flip { frame: frame.number, place: Place::stem(node), lanes }).collect()
    }
}
