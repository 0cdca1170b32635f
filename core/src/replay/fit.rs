//! How one fault fits the observations that have been replayed so far.
//!
//! A cell that is never clocked holds X in the simulation, which fits any outcome. So that a fault does not win by
//! spreading X, each observation at X costs the bits that it takes to say what the tester saw there.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use super::candidates::ShiftCandidate;
use crate::diagnosis::LoggedFailure;
use crate::ids::RegisterId;
use crate::logic::Bit;

/// The cost of an observation at which the simulation gives the opposite of what the tester saw.
const WRONG_BITS: f64 = 12.0;
/// The wrong observations that any fault is forgiven, as slips of the tester.
const FORGIVEN_WRONG: u64 = 8;
/// One more is forgiven for this many failures that it gives, so that it is still named beside a defect in the logic.
const FAILURES_PER_FORGIVEN: u64 = 8;
/// About half of what a chip makes of X fails. A fault is refuted once this many of its X pass for each that fails.
const PASSES_PER_FAILING_X: u64 = 16;
/// The passes at X that it may have on top. Patterns can expect long runs of the level that a dead cell happens to hold.
const FORGIVEN_PASSING_X: u64 = 512;
/// A fault drops out once it costs this many times the bits of the best one, and `HOPELESS_BITS` more.
const HOPELESS_FACTOR: f64 = 2.0;
const HOPELESS_BITS: f64 = 256.0;
/// How fast the estimate of a pin's steadiness follows what the pin does. It looks back some hundred compares.
const STEADINESS_RATE: f64 = 1.0 / 128.0;
/// The least chance that it gives to a change of level, and to none.
const LEAST_CHANCE: f64 = 1.0 / 256.0;

/// What the tester saw at one compare.
#[derive(Clone, Copy)]
pub(super) struct SeenLevel {
    pub(super) at: LoggedFailure,
    pub(super) level: bool,
    pub(super) fails: bool,
    /// What it takes to say so where the simulation gives X.
    pub(super) bits_at_x: f64,
}

/// How likely a pin is to show what it showed at its last compare. Behind a dead cell a real pin never moves, and X
/// there should cost next to nothing. On a pin that follows the data it costs a bit.
#[derive(Clone, Copy)]
pub(super) struct PinSteadiness {
    last_level: bool,
    chance_of_repeat: f64,
}

impl PinSteadiness {
    pub(super) const UNSEEN: PinSteadiness = PinSteadiness { last_level: false, chance_of_repeat: 0.5 };

    /// Takes in a level, and returns the bits that it takes to say it.
    pub(super) fn observe(&mut self, level: bool) -> f64 {
        let repeats = std::mem::replace(&mut self.last_level, level) == level;
        let chance = if repeats { self.chance_of_repeat } else { 1.0 - self.chance_of_repeat };
        self.chance_of_repeat += STEADINESS_RATE * (f64::from(u8::from(repeats)) - self.chance_of_repeat);
        -chance.clamp(LEAST_CHANCE, 1.0 - LEAST_CHANCE).log2()
    }
}

#[derive(Clone)]
pub(super) struct FaultFit {
    pub(super) candidate: ShiftCandidate,
    /// The logged failures that it gives outright.
    pub(super) given: u64,
    /// The failures, and the passes, at which it gives X.
    pub(super) x_failing: u64,
    pub(super) x_passing: u64,
    /// The logged failures that it does not give.
    pub(super) unexplained: Vec<LoggedFailure>,
    /// The failures that it gives and the log lacks.
    pub(super) mispredicted: u64,
    /// The flip-flops whose clock it stops. They are filled in when a replay ends.
    pub(super) unclocked: Vec<RegisterId>,
    x_bits: f64,
    /// Of all the observations at which it does not give what the tester saw.
    departures: FxHasher,
}

impl FaultFit {
    pub(super) fn new(candidate: ShiftCandidate) -> FaultFit {
        FaultFit {
            candidate,
            given: 0,
            x_failing: 0,
            x_passing: 0,
            unexplained: Vec::new(),
            mispredicted: 0,
            unclocked: Vec::new(),
            x_bits: 0.0,
            departures: FxHasher::default(),
        }
    }

    /// Takes in one observation. A pass that the fault gives too may be left out.
    pub(super) fn add(&mut self, seen: &SeenLevel, simulated: Bit) {
        match simulated.known() {
            Some(level) if level == seen.level => {
                self.given += u64::from(seen.fails);
                return;
            }
            Some(_) if seen.fails => self.unexplained.push(seen.at),
            Some(_) => self.mispredicted += 1,
            None => {
                self.x_failing += u64::from(seen.fails);
                self.x_passing += u64::from(!seen.fails);
                self.x_bits += seen.bits_at_x;
            }
        }
        (seen.at, simulated).hash(&mut self.departures);
    }

    pub(super) fn wrong(&self) -> u64 {
        self.unexplained.len() as u64 + self.mispredicted
    }

    /// The logged failures that it gives, outright or as X.
    pub(super) fn explained(&self) -> u64 {
        self.given + self.x_failing
    }

    /// How unlikely the observations are if this is the defect. Each power-up level takes a bit to say.
    pub(super) fn bits(&self) -> f64 {
        self.candidate.power_up.len() as f64 + self.x_bits + WRONG_BITS * self.wrong() as f64
    }

    pub(super) fn is_refuted(&self) -> bool {
        self.wrong() > FORGIVEN_WRONG + self.explained() / FAILURES_PER_FORGIVEN
            || self.x_passing > FORGIVEN_PASSING_X + PASSES_PER_FAILING_X * self.x_failing
    }

    /// Whether the two faults have given the same at every observation.
    pub(super) fn behaves_like(&self, other: &FaultFit) -> bool {
        self.departures.finish() == other.departures.finish() && self.bits() == other.bits()
    }
}

/// The cost from which a fault has no chance against these. Power-up levels that were fitted to the first patterns,
/// and a guess at the tester, may yet turn out wrong, so they set no standard.
pub(super) fn hopeless_bits<'f>(fits: impl IntoIterator<Item = &'f FaultFit>) -> f64 {
    let unfitted = fits.into_iter().filter(|fit| fit.candidate.power_up.is_empty() && !fit.candidate.is_guessing);
    HOPELESS_FACTOR * unfitted.map(FaultFit::bits).fold(f64::INFINITY, f64::min) + HOPELESS_BITS
}

/// The fits in groups of like ones, in the order of their first members.
pub(super) fn grouped<'f>(
    fits: impl Iterator<Item = &'f FaultFit>,
    are_alike: impl Fn(&FaultFit, &FaultFit) -> bool,
) -> Vec<Vec<&'f FaultFit>> {
    let mut groups: Vec<Vec<&FaultFit>> = Vec::new();
    for fit in fits {
        match groups.iter_mut().find(|group| are_alike(group[0], fit)) {
            Some(group) => group.push(fit),
            None => groups.push(vec![fit]),
        }
    }
    groups
}
