//! Inverts any places in any frames, for defects whose wrong values are worked out outside the simulator.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::batch::Batch;
use super::events::Kernel;
use super::machine::Machine;
use crate::ids::{NodeId, PointId};
use crate::logic::{Lanes, Trits};
use crate::netlist::Place;
use crate::stimulus::spot;

/// The lanes in which a place is inverted during a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Flip {
    pub(crate) frame: usize,
    pub(crate) place: Place,
    pub(crate) lanes: Lanes,
}

/// The flips on one batch of a machine. The machine's faults must stay as they are, and off the flipped nodes.
#[derive(Debug)]
pub(crate) struct FlippedBatch {
    batch: usize,
    flips: Vec<Flip>,
    /// The present value of each point that the flips have at some time reached.
    pub(crate) points: FxHashMap<PointId, Trits>,
}

impl FlippedBatch {
    pub(crate) fn new(batch: usize) -> FlippedBatch {
        FlippedBatch { batch, flips: Vec::new(), points: FxHashMap::default() }
    }

    /// Puts these flips in place of the earlier ones. Returns whether they differ.
    pub(crate) fn set(&mut self, machine: &mut Machine, flips: Vec<Flip>) -> bool {
        if flips == self.flips {
            return false;
        }
        let kernel = &mut machine.kernel;
        let batch = &mut machine.batches[self.batch];
        let netlist = kernel.netlist;
        let mut by_spot = FlipsBySpot::default();
        for flip in &flips {
            by_spot.entry(spot(netlist, flip.frame, flip.place.node)).or_default().push(*flip);
        }
        for flip in self.flips.iter().chain(&flips) {
            kernel.queue.push(spot(netlist, flip.frame, flip.place.node));
        }
        // A fault may read a place that is not among its node's inputs, so each is evaluated again after any change.
        while propagate(kernel, batch, &by_spot) {
            for injected in &kernel.effects {
                for frame in 0..batch.frames() {
                    kernel.queue.push(spot(netlist, frame, injected.effect.place.node));
                }
            }
        }
        kernel.commit();
        let mut changes = Vec::new();
        kernel.collect(batch, &mut changes);
        self.points.extend(changes);
        for batch in &mut machine.batches {
            batch.cover(machine.kernel.slots.keys().len());
        }
        self.flips = flips;
        true
    }
}

type FlipsBySpot = FxHashMap<usize, SmallVec<[Flip; 1]>>;

/// Empties the queue. Returns whether any value changed.
fn propagate(kernel: &mut Kernel, batch: &mut Batch, flips: &FlipsBySpot) -> bool {
    let node_count = kernel.netlist.node_count();
    let mut has_changed = false;
    while let Some(spot) = kernel.queue.pop() {
        let frame = spot / node_count;
        let node = NodeId::new(spot % node_count);
        let value = match flips.get(&spot) {
            Some(flips) => flipped_value(kernel, batch, flips),
            None if batch.three_valued => kernel.evaluate::<Trits>(batch, frame, node),
            None => kernel.evaluate::<Lanes>(batch, frame, node).into(),
        };
        let is_change =
            if batch.three_valued { kernel.write(batch, spot, value) } else { kernel.write(batch, spot, value.ones) };
        if is_change {
            kernel.announce(batch, frame, node);
        }
        has_changed |= is_change;
        kernel.work += 1;
    }
    has_changed
}

/// The value of the spot that these flips share.
fn flipped_value(kernel: &Kernel, batch: &Batch, flips: &[Flip]) -> Trits {
    let node = flips[0].place.node;
    let view = kernel.view(batch, flips[0].frame);
    let flipped_at = |place: Place| {
        flips.iter().filter(|flip| flip.place == place).fold(Lanes::NONE, |lanes, flip| lanes ^ flip.lanes)
    };
    let driven = if flips.iter().any(|flip| flip.place.pin().is_some()) {
        kernel.netlist.gates[node.index()].of_pins(kernel.netlist.fanin(node).len(), |pin| {
            let branch = Place::branch(node, pin);
            view.leaving(branch).flipped(flipped_at(branch))
        })
    } else {
        view.leaving(Place::stem(node))
    };
    driven.flipped(flipped_at(Place::stem(node)))
}
