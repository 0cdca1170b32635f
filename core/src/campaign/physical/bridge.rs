//! A resistive bridge: where its nets differ, their drivers and the bridge divide the supply.
//!
//! Each net has its own voltage, and each receiver its own threshold. A gate drives harder when several of its
//! parallel transistors conduct, so the winner can change from one pattern to the next.

use rand::Rng;

use super::defect::PhysicalDefect;
use super::kind::PhysicalKind;
use super::placer::Placer;
use super::rule::{ChipFrame, Receiver, Rule};
use crate::ids::{NodeId, SiteId};
use crate::logic::{Lanes, Trits};
use crate::netlist::{Op, Place};
use crate::sim::Flip;

/// Resistances are in units of a typical transistor's.
#[derive(Debug)]
pub(super) struct Bridge {
    pub(super) nets: [BridgedNet; 2],
    pub(super) resistance: f64,
}

#[derive(Debug)]
pub(super) struct BridgedNet {
    pub(super) driver: NodeId,
    pub(super) pull_up: f64,
    pub(super) pull_down: f64,
    pub(super) receivers: Vec<Receiver>,
}

pub(super) fn draw(placer: &mut Placer, net: SiteId) -> Option<PhysicalDefect> {
    let other = placer.neighbour(net)?;
    let mut places = vec![net, other];
    let nets = [net, other].map(|site| {
        let readers = placer.readers(site);
        places.extend(readers.iter().filter(|&&reader| reader != site));
        BridgedNet {
            driver: placer.netlist.place(site).node(),
            pull_up: placer.random.random_range(0.7..2.2),
            pull_down: placer.random.random_range(0.5..1.6),
            receivers: placer.receivers(&readers),
        }
    });
    // Most bridges have a low resistance.
    let resistance = 1.5 * placer.random.random::<f64>().powi(2);
    let defect = PhysicalDefect::new(PhysicalKind::Resistive, places, Bridge { nets, resistance });
    Some(PhysicalDefect { other: Some(other), ..defect })
}

/// What a net's driver does in one frame.
struct Drive<'n> {
    net: &'n BridgedNet,
    level: Trits,
    /// For each of its parallel transistors, whether that conducts.
    parallel: Vec<Lanes>,
}

impl<'n> Drive<'n> {
    fn of(net: &'n BridgedNet, frame: ChipFrame) -> Drive<'n> {
        let op = frame.netlist().op(net.driver);
        // Other gates end in an inverter.
        let pins = if matches!(op, Op::Nand | Op::Nor) { frame.netlist().fanin(net.driver).len() } else { 0 };
        let parallel = (0..pins).map(|pin| frame.driven(Place::branch(net.driver, pin)).at(op == Op::Nor)).collect();
        Drive { net, level: frame.driven(Place::stem(net.driver)), parallel }
    }

    fn resistance(&self, lane: usize) -> f64 {
        let conducting = self.parallel.iter().filter(|conducts| conducts.get(lane)).count().max(1);
        let of_one = if self.level.ones.get(lane) { self.net.pull_up } else { self.net.pull_down };
        of_one / conducting as f64
    }
}

impl Bridge {
    /// The voltage of the near net, if the two drivers fight.
    fn voltage(&self, near: &Drive, far: &Drive, lane: usize) -> Option<f64> {
        near.level.opposite(far.level).get(lane).then(|| {
            let drop = near.resistance(lane) / (near.resistance(lane) + self.resistance + far.resistance(lane));
            if near.level.ones.get(lane) { 1.0 - drop } else { drop }
        })
    }
}

impl Rule for Bridge {
    fn flips(&self, frame: ChipFrame) -> Vec<Flip> {
        let [first, second] = self.nets.each_ref().map(|net| Drive::of(net, frame));
        let mut flips = Vec::new();
        for (near, far) in [(&first, &second), (&second, &first)] {
            for receiver in &near.net.receivers {
                let read = frame.by_pattern(|lane| Some(self.voltage(near, far, lane)? > receiver.threshold));
                flips.push(frame.force(receiver.place, read));
            }
        }
        flips
    }
}
