//! What each defect in the logic does to the value at its site. [`super::chains`] has the broken shift paths.

use std::sync::Arc;

use crate::fault::{Fault, Kind};
use crate::logic::{Bit, Lanes, Trits, Value};
use crate::netlist::{Netlist, Place};

/// A fault with all that is needed to simulate it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Injected {
    pub(crate) fault: Fault,
    /// What an erratic site does in each of the machine's batches. Other kinds have none.
    pub(crate) script: Option<Arc<[Script]>>,
}

impl From<Fault> for Injected {
    fn from(fault: Fault) -> Self {
        Injected { fault, script: None }
    }
}

/// What an erratic site does in one batch. A lane may be held and then flipped. In the others it behaves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Script {
    /// The lanes in which it is 0, and 1, in every frame.
    pub(crate) held: [Lanes; 2],
    /// The lanes in which it is inverted in the last frame alone.
    pub(crate) flipped: Lanes,
}

/// One end of a fault: a rule at a place. A wired bridge has two.
#[derive(Clone, Debug)]
pub(super) struct Effect {
    pub(super) place: Place,
    pub(super) kind: Kind,
    /// The net whose driver the rule reads.
    pub(super) other: Option<Place>,
    script: Option<Arc<[Script]>>,
}

/// Where and when a rule is applied.
pub(super) trait Moment {
    /// What drove the place a cycle earlier, if this frame is at speed.
    fn earlier(&self, place: Place) -> Option<Trits>;
    /// What drives a place now, before any defect there acts.
    fn driven(&self, place: Place) -> Trits;
    fn batch(&self) -> usize;
    fn is_last_frame(&self) -> bool;
}

impl Effect {
    pub(super) fn of(netlist: &Netlist, injected: &Injected) -> impl Iterator<Item = Effect> + use<> {
        let Fault { site, kind, other } = injected.fault;
        let (place, other) = (netlist.place(site), other.map(|other| netlist.place(other)));
        let near = Effect { place, kind, other, script: injected.script.clone() };
        let far =
            other.filter(|_| kind.is_wired()).map(|far| Effect { place: far, kind, other: Some(place), script: None });
        [near].into_iter().chain(far)
    }

    /// The value that leaves the place when `value` arrives.
    pub(super) fn apply(&self, value: Trits, moment: &impl Moment) -> Trits {
        let other = || self.other.map_or(value, |other| moment.driven(other));
        match self.kind {
            Kind::StuckAt0 => Trits::splat(Bit::Zero),
            Kind::StuckAt1 => Trits::splat(Bit::One),
            Kind::SlowToRise => moment.earlier(self.place).map_or(value, |earlier| value.and(earlier)),
            Kind::SlowToFall => moment.earlier(self.place).map_or(value, |earlier| value.or(earlier)),
            Kind::Dominant => other(),
            Kind::WiredAnd => value.and(other()),
            Kind::WiredOr => value.or(other()),
            Kind::Erratic => {
                let script = self.script.as_ref().map(|script| script[moment.batch()]).unwrap_or_default();
                let held = value.replaced(script.held[0] | script.held[1], script.held[1].into());
                if moment.is_last_frame() { held.flipped(script.flipped) } else { held }
            }
            Kind::Chain0 | Kind::Chain1 | Kind::ChainSlowToRise | Kind::ChainSlowToFall | Kind::ChainHold => value,
        }
    }
}
