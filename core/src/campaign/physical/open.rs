//! An open: the wire beyond the cut floats, at a voltage set by its trapped charge and by the nets coupled to it.

use rand::Rng;
use rand::seq::SliceRandom;

use super::defect::PhysicalDefect;
use super::kind::PhysicalKind;
use super::placer::Placer;
use super::rule::{ChipFrame, Receiver, Rule};
use crate::ids::SiteId;
use crate::logic::Trits;
use crate::netlist::Place;
use crate::sim::Flip;

const MOST_AGGRESSORS: usize = 6;

#[derive(Debug)]
pub(super) struct Open {
    pub(super) floating: Vec<Receiver>,
    /// The voltage while every aggressor is low.
    pub(super) trapped: f64,
    pub(super) aggressors: Vec<Aggressor>,
}

#[derive(Debug)]
pub(super) struct Aggressor {
    pub(super) place: Place,
    /// Its share of the wire's capacitance, and so the voltage that it adds when it is high.
    pub(super) coupling: f64,
}

pub(super) fn draw(placer: &mut Placer, net: SiteId) -> Option<PhysicalDefect> {
    let mut cut_off = placer.readers(net);
    if cut_off.len() < 2 {
        return None;
    }
    cut_off.shuffle(placer.random);
    cut_off.truncate(placer.random.random_range(1..=cut_off.len()));
    let mut aggressors = Vec::new();
    for _ in 0..placer.random.random_range(1..=MOST_AGGRESSORS) {
        let Some(other) = placer.neighbour(net) else { continue };
        // Most neighbours run beside a wire for a short way, and a few for a long one.
        let coupling = placer.random.random_range(0.1..1.0f64).powi(2);
        aggressors.push(Aggressor { place: placer.netlist.place(other), coupling });
    }
    let to_ground = placer.random.random_range(0.05..0.6);
    let total = to_ground + aggressors.iter().map(|aggressor| aggressor.coupling).sum::<f64>();
    aggressors.iter_mut().for_each(|aggressor| aggressor.coupling /= total);
    let open =
        Open { floating: placer.receivers(&cut_off), trapped: placer.random.random_range(-0.1..0.45), aggressors };
    Some(PhysicalDefect::new(PhysicalKind::Open, [vec![net], cut_off].concat(), open))
}

impl Rule for Open {
    fn flips(&self, frame: ChipFrame) -> Vec<Flip> {
        let levels: Vec<Trits> = self.aggressors.iter().map(|aggressor| frame.driven(aggressor.place)).collect();
        let voltage = |lane: usize| {
            let high = self.aggressors.iter().zip(&levels).filter(|(_, level)| level.ones.get(lane));
            self.trapped + high.map(|(aggressor, _)| aggressor.coupling).sum::<f64>()
        };
        let read = |receiver: &Receiver| frame.by_pattern(|lane| Some(voltage(lane) > receiver.threshold));
        self.floating.iter().map(|receiver| frame.force(receiver.place, read(receiver))).collect()
    }
}
