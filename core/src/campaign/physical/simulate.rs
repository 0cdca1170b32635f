//! The fail log of a die with physical defects, beside any faults that have a model.

use std::sync::Arc;

use super::defect::PhysicalDefect;
use super::rule::ChipFrame;
use crate::defects::Fault;
use crate::evidence::Failure;
use crate::patterns::PatternSet;
use crate::sim::{FlippedBatch, Injected, Machine, inject};

/// The most defective places that may lie behind one another in a frame.
const MOST_IN_SERIES: usize = 16;

/// The failures on one of a die's sets, in pattern order. `None` if the defects cannot be simulated together, as when
/// they feed one another and never settle.
pub(crate) fn failures_of(
    sets: &[Arc<PatternSet>],
    set: usize,
    faults: &[Fault],
    defects: &[PhysicalDefect],
) -> Option<Vec<Failure>> {
    let patterns = &*sets[set];
    if defects.is_empty() {
        return inject(patterns, faults).ok();
    }
    let mut batches: Vec<FlippedBatch> = (0..patterns.blocks.len()).map(FlippedBatch::new).collect();
    let mut machine = Machine::new(patterns.netlist(), [patterns]);
    let injected: Vec<Injected> = faults.iter().map(|&fault| fault.into()).collect();
    machine.set_faults(&injected, |batch, changes| batches[batch].points.extend(changes.iter().copied()));
    let mut failures = Vec::new();
    for (batch, (block, flipped)) in patterns.blocks.iter().zip(&mut batches).enumerate() {
        let frames = block.timings.len();
        // Each round settles one more of the places that lie behind one another, in a frame or over several.
        let settles = (0..=frames * MOST_IN_SERIES).any(|_| {
            let mut flips = Vec::new();
            for number in 0..frames {
                let frame = ChipFrame { machine: &machine, set, batch, number };
                flips.extend(defects.iter().flat_map(|defect| defect.rule.flips(frame)));
            }
            flips.retain(|flip| flip.lanes.any());
            !flipped.set(&mut machine, flips)
        });
        if !settles {
            return None;
        }
        for (&point, &value) in &flipped.points {
            let failing = block.response[point.index()].opposite(value);
            failures.extend(failing.iter().map(|lane| Failure { pattern: block.patterns[lane] as usize, point }));
        }
    }
    failures.sort_unstable();
    Some(failures)
}
