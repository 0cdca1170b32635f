//! An intermittent: a marginal contact to a supply, which closes and opens in bursts as the die warms and cools.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::defect::PhysicalDefect;
use super::kind::PhysicalKind;
use super::placer::Placer;
use super::rule::{ChipFrame, Rule};
use crate::ids::SiteId;
use crate::netlist::Place;
use crate::sim::Flip;

#[derive(Debug)]
pub(super) struct Intermittent {
    pub(super) place: Place,
    pub(super) level: bool,
    /// The share of the time for which the contact is closed.
    pub(super) rate: f64,
    /// The number of patterns for which it stays as it is.
    pub(super) burst: u32,
    pub(super) seed: u64,
}

pub(super) fn draw(placer: &mut Placer, site: SiteId) -> Option<PhysicalDefect> {
    let intermittent = Intermittent {
        place: placer.netlist.place(site),
        level: placer.random.random(),
        rate: placer.random.random_range(0.1..0.8),
        burst: placer.random.random_range(1..=8),
        seed: placer.random.random(),
    };
    placer.spares_the_shift(site).then(|| PhysicalDefect::new(PhysicalKind::Intermittent, vec![site], intermittent))
}

impl Rule for Intermittent {
    fn flips(&self, frame: ChipFrame) -> Vec<Flip> {
        let pulled = frame.by_pattern(|lane| {
            let moment = (frame.set as u64) << 32 | u64::from(frame.block().patterns[lane] / self.burst);
            Xoshiro256PlusPlus::seed_from_u64(self.seed ^ moment).random_bool(self.rate).then_some(self.level)
        });
        vec![frame.force(self.place, pulled)]
    }
}
