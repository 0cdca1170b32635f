//! The time from the clock ports to each pin of the clock network.
//!
//! The earliest way counts: a clock gate's enable, and a controller's registers, are themselves behind the clock.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use faultline_core::RiseFall;
use foldhash::HashMap;

use super::pins::PinId;

const FEMTOSECONDS_PER_NANOSECOND: f32 = 1e6;

#[derive(Default)]
pub(super) struct ClockTree {
    stages: HashMap<PinId, Vec<Stage>>,
}

/// A wire, or a way through a cell.
struct Stage {
    to: PinId,
    femtoseconds: u64,
}

impl ClockTree {
    /// Inverters turn the active edge over on its way, so a stage takes the mean of its two delays.
    pub(super) fn add(&mut self, from: PinId, to: PinId, delay: RiseFall) {
        let femtoseconds = (delay.rise.midpoint(delay.fall) * FEMTOSECONDS_PER_NANOSECOND) as u64;
        self.stages.entry(from).or_default().push(Stage { to, femtoseconds });
    }

    /// In nanoseconds, for the pins that a port reaches.
    pub(super) fn latencies(&self, ports: impl Iterator<Item = PinId>) -> HashMap<PinId, f32> {
        let mut latencies = HashMap::default();
        let mut pending: BinaryHeap<Reverse<(u64, PinId)>> = ports.map(|port| Reverse((0, port))).collect();
        while let Some(Reverse((time, pin))) = pending.pop() {
            if latencies.contains_key(&pin) {
                continue;
            }
            latencies.insert(pin, time as f32 / FEMTOSECONDS_PER_NANOSECOND);
            for stage in self.stages.get(&pin).into_iter().flatten() {
                pending.push(Reverse((time.saturating_add(stage.femtoseconds), stage.to)));
            }
        }
        latencies
    }
}
