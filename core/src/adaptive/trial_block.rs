//! A block of 256 trial patterns of one template, simulated side by side.
//!
//! Trial patterns are cheap to make and to simulate. Only the few that turn out most useful go to the tester.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::exposure::{NodeLevel, lanes_with};
use super::templates::TemplateId;
use crate::defects::Fault;
use crate::ids::PointId;
use crate::logic::{Lanes, Trits};
use crate::patterns::PatternSet;
use crate::sim::{ErraticValues, Injected, Machine};
use crate::stimulus::spot;

pub(super) struct TrialBlock {
    pub(super) template: TemplateId,
    /// A set of exactly one block.
    pub(super) patterns: PatternSet,
}

/// One trial pattern.
#[derive(Clone, Copy)]
pub(super) struct TrialPattern {
    /// The position of its block among the generator's.
    pub(super) block: usize,
    pub(super) lane: usize,
}

/// The compared points at which a die differs from a good one, in order, with its values there. The default is the
/// response of a good die.
#[derive(Clone, Debug, Default)]
pub(super) struct BlockResponse(Rc<[(PointId, Trits)]>);

impl TrialBlock {
    /// The response of a die with each of these sets of faults, and the work that the simulation took.
    pub(super) fn simulate<'f>(&self, fault_sets: impl IntoIterator<Item = &'f [Fault]>) -> (Vec<BlockResponse>, u64) {
        // The machine reports only what has changed since the set before, and `deviations` adds those changes up.
        let mut machine = Machine::new(self.patterns.netlist(), [&self.patterns]);
        let mut deviations: BTreeMap<PointId, Trits> = BTreeMap::new();
        let mut response = BlockResponse::default();
        let mut responses = Vec::new();
        for faults in fault_sets {
            let injected: Vec<Injected> = faults.iter().copied().map(always_active).collect();
            let mut has_changed = false;
            machine.set_faults(&injected, |_, changes| {
                for &(point, value) in changes {
                    let good = self.good_value(point);
                    let value = value.replaced(good.unknown(), good);
                    let old = if value == good { deviations.remove(&point) } else { deviations.insert(point, value) };
                    has_changed |= old.unwrap_or(good) != value;
                }
            });
            // Equal responses in a row share their memory, which also makes comparing them free.
            if has_changed {
                response = BlockResponse(deviations.iter().map(|(&point, &value)| (point, value)).collect());
            }
            responses.push(response.clone());
        }
        (responses, machine.work())
    }

    /// The lanes in which the good chip has all these levels.
    pub(super) fn lanes_with(&self, levels: &[NodeLevel]) -> Lanes {
        let block = &self.patterns.blocks[0];
        let last_frame = block.timings.len() - 1;
        lanes_with(levels, |node| block.good(spot(self.patterns.netlist(), last_frame, node)))
    }

    fn good_value(&self, point: PointId) -> Trits {
        self.patterns.blocks[0].response[point.index()]
    }

    /// Each point at which either response deviates, with the lanes in which both are known and they differ.
    pub(super) fn differences<'r>(
        &self,
        a: &'r BlockResponse,
        b: &'r BlockResponse,
    ) -> impl Iterator<Item = (PointId, Lanes)> {
        let is_shared = Rc::ptr_eq(&a.0, &b.0);
        let mut rest_of_a = if is_shared { &[] } else { &a.0[..] };
        let mut rest_of_b = if is_shared { &[] } else { &b.0[..] };
        std::iter::from_fn(move || {
            let point = rest_of_a.first().into_iter().chain(rest_of_b.first()).map(|&(point, _)| point).min()?;
            let a = self.take_value(&mut rest_of_a, point);
            let b = self.take_value(&mut rest_of_b, point);
            Some((point, (a.ones() ^ b.ones()) & !(a.unknown() | b.unknown())))
        })
    }

    /// The value at a point: the first of the remaining deviations if that is for this point, and else the good one.
    fn take_value(&self, deviations: &mut &[(PointId, Trits)], point: PointId) -> Trits {
        match *deviations {
            [(first, value), later @ ..] if *first == point => {
                *deviations = later;
                *value
            }
            _ => self.good_value(point),
        }
    }

    /// The lanes in which two responses are sure to differ at some point.
    pub(super) fn differing_lanes(&self, a: &BlockResponse, b: &BlockResponse) -> Lanes {
        self.differences(a, b).fold(Lanes::NONE, |all, (_, lanes)| all | lanes)
    }
}

/// The fault as trial patterns simulate it. A site with no model is taken to be wrong in every pattern, so a trial
/// pattern that detects it is one in which it can show.
fn always_active(fault: Fault) -> Injected {
    let always_wrong = ErraticValues { flipped: Lanes::ALL, ..ErraticValues::default() };
    Injected { fault, erratic_values: (!fault.kind.is_modelled()).then(|| [always_wrong].into()) }
}
