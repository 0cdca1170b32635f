//! Probes: what one more fault would do, without keeping it.
//!
//! Most probes end at the stem of a fanout-free region as a plain inversion in some lanes. Lanes are independent, so
//! one simulation of that stem serves every site and model in the region.
//!
//! Nodes are numbered cone by cone, so a wide fault reaches its first points long before its last. A caller that only
//! wants faults that nearly fit can look at those and give up.

use std::ops::Range;

use multiversion::multiversion;
use rustc_hash::FxHashMap;

use super::batch::{Batch, Word};
use super::events::{Change, Kernel};
use super::machine::Machine;
use super::rules::{Effect, Injected};
use crate::fault::Family;
use crate::ids::NodeId;
use crate::logic::{Lanes, Trits};
use crate::patterns::spot;

/// What a probe does to the response: these points take these values, in these lanes.
#[derive(Clone, Copy)]
pub(crate) struct Outcome<'m> {
    pub(crate) lanes: Lanes,
    pub(crate) changes: &'m [Change],
}

/// Says, from part of an outcome, that the rest is of no interest.
pub(crate) type GiveUp<'f> = &'f dyn Fn(Outcome) -> bool;

/// The stem responses that are known for the injected faults.
#[derive(Debug, Default)]
pub(super) struct Flips {
    known: FxHashMap<(u32, NodeId), Flip>,
    changes: Vec<Change>,
    /// The length of the part of `changes` that `known` refers to.
    kept: usize,
}

#[derive(Clone, Debug)]
struct Flip {
    lanes: Lanes,
    changes: Range<usize>,
    is_complete: bool,
}

/// The most stem responses to keep, in points: about 100 MB.
const MAX_KEPT_CHANGES: usize = 1 << 20;
/// How many gates are evaluated before the first look at an outcome.
const FIRST_LOOK: u64 = 40;

impl Flips {
    pub(super) fn clear(&mut self) {
        self.known.clear();
        self.changes.clear();
        self.kept = 0;
    }

    fn outcome(&self, lanes: Lanes, range: Range<usize>) -> Outcome<'_> {
        Outcome { lanes, changes: &self.changes[range] }
    }
}

impl Machine<'_> {
    /// What one more fault in the logic would do to a batch.
    pub(crate) fn probe(&mut self, index: usize, extra: &Injected) -> Outcome<'_> {
        self.probe_unless(index, extra, None).expect("nothing gives up")
    }

    /// The same, or `None` if `give_up` says so. It is not asked where a point's value could still change.
    pub(crate) fn probe_unless(
        &mut self,
        index: usize,
        extra: &Injected,
        give_up: Option<GiveUp>,
    ) -> Option<Outcome<'_>> {
        debug_assert_ne!(extra.fault.kind.family(), Family::Chain);
        if self.flips.kept > MAX_KEPT_CHANGES {
            self.flips.clear();
        }
        self.flips.changes.truncate(self.flips.kept);
        // A bridge reads across regions, and against the order of the nodes.
        let is_ordered = extra.fault.other.is_none() && self.kernel.effects.iter().all(|effect| effect.other.is_none());
        let batch = &self.batches[index];
        let give_up = give_up.filter(|_| is_ordered && batch.broken.is_empty() && !batch.layout.is_compacted());
        if let Some((stem, lanes)) = is_ordered.then(|| self.inversion(index, extra)).flatten() {
            return self.flip_unless(index, stem, lanes, give_up);
        }
        let (effects, kernel) = (self.kernel.effects.len(), &mut self.kernel);
        Effect::of(kernel.netlist, extra).for_each(|effect| kernel.push_effect(effect));
        for frame in 0..self.batches[index].frames() {
            for effect in &kernel.effects[effects..] {
                kernel.queue.push(spot(kernel.netlist, frame, effect.place.node));
            }
        }
        let (changes, is_complete) = self.try_out(index, self.kernel.slots.keys().len(), Lanes::ALL, give_up);
        self.kernel.truncate_effects(effects);
        is_complete.then(|| self.flips.outcome(Lanes::ALL, changes))
    }

    /// The stem that one more fault would invert in the last frame, and in which lanes, if that is all that it does.
    /// No bridge may be injected, nor may the fault be one.
    pub(crate) fn inversion(&mut self, index: usize, extra: &Injected) -> Option<(NodeId, Lanes)> {
        let (kernel, batch) = (&mut self.kernel, &mut self.batches[index]);
        let (effects, slots) = (kernel.effects.len(), kernel.slots.keys().len());
        Effect::of(kernel.netlist, extra).for_each(|effect| kernel.push_effect(effect));
        kernel.work += 8;
        let node = kernel.netlist.place(extra.fault.site).node;
        let inversion = match batch.three_valued {
            false => inversion_at_stem::<Lanes>(kernel, batch, node),
            true => inversion_at_stem::<Trits>(kernel, batch, node),
        };
        kernel.undo(batch, slots);
        kernel.truncate_effects(effects);
        inversion
    }

    /// What such an inversion would do, for a caller that will not ask for it again.
    pub(crate) fn invert_once(&mut self, index: usize, stem: NodeId, lanes: Lanes) -> Outcome<'_> {
        self.flips.clear();
        self.flip(index, stem, lanes)
    }

    /// What inverting a node in some lanes of the last frame would do.
    fn flip(&mut self, index: usize, stem: NodeId, lanes: Lanes) -> Outcome<'_> {
        self.flip_unless(index, stem, lanes, None).expect("nothing gives up")
    }

    fn flip_unless(
        &mut self,
        index: usize,
        stem: NodeId,
        lanes: Lanes,
        give_up: Option<GiveUp>,
    ) -> Option<Outcome<'_>> {
        let key = (index as u32, stem);
        let simulated = match self.flips.known.get(&key).cloned() {
            _ if !lanes.any() => return Some(Outcome { lanes, changes: &[] }),
            Some(flip) if flip.is_complete && !(lanes & !flip.lanes).any() => {
                return Some(self.flips.outcome(lanes, flip.changes));
            }
            Some(flip)
                if give_up
                    .is_some_and(|give_up| give_up(self.flips.outcome(lanes & flip.lanes, flip.changes.clone()))) =>
            {
                return None;
            }
            // A few lanes die out sooner than all. But a stem that is asked for twice will be asked for again.
            Some(_) => self.batches[index].block.lanes(),
            None => lanes,
        };
        let (kernel, batch) = (&mut self.kernel, &mut self.batches[index]);
        let (slots, frame) = (kernel.slots.keys().len(), batch.frames() - 1);
        let at = spot(kernel.netlist, frame, stem);
        let value = batch.value(&kernel.slots, at).flipped(simulated);
        if batch.three_valued {
            kernel.write(batch, at, value)
        } else {
            kernel.write(batch, at, value.ones)
        };
        kernel.queue.rewind(at);
        kernel.announce(batch, frame, stem);
        let (changes, is_complete) = self.try_out(index, slots, lanes, give_up);
        self.flips.kept = changes.end;
        self.flips.known.insert(key, Flip { lanes: simulated, changes: changes.clone(), is_complete });
        is_complete.then(|| self.flips.outcome(lanes, changes))
    }

    /// Runs the queued events and takes them back. Returns where the changed points are, and whether that is all.
    fn try_out(&mut self, index: usize, slots: usize, lanes: Lanes, give_up: Option<GiveUp>) -> (Range<usize>, bool) {
        let (kernel, batch, changes) = (&mut self.kernel, &mut self.batches[index], &mut self.flips.changes);
        let (first, mut events) = (changes.len(), if give_up.is_some() { FIRST_LOOK } else { u64::MAX });
        let is_complete = loop {
            let (is_done, seen) = (kernel.propagate(batch, events), changes.len());
            kernel.collect(batch, changes);
            if is_done {
                break true;
            }
            if changes.len() > seen
                && give_up.is_some_and(|give_up| give_up(Outcome { lanes, changes: &changes[first..] }))
            {
                kernel.queue.clear();
                break false;
            }
            events += events / 3;
        };
        kernel.undo(batch, slots);
        (first..changes.len(), is_complete)
    }
}

/// Follows a new fault at `node` to the stem of its region. Gives that stem and the lanes in which it is inverted,
/// unless the fault acts before the last frame, or turns X into a level or a level into X.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx2", "x86_64+avx2"))]
fn inversion_at_stem<W: Word>(
    kernel: &mut Kernel<'_>,
    batch: &mut Batch<'_>,
    mut node: NodeId,
) -> Option<(NodeId, Lanes)> {
    let netlist = kernel.netlist;
    let Some(last) = batch.frames().checked_sub(1) else { return Some((node, Lanes::NONE)) };
    for frame in 0..last {
        // Comparing the node alone is not enough: a transition fault on it would remember a change at its pins.
        let has_company = kernel.effects.iter().filter(|effect| effect.place.node == node).count() > 1;
        if has_company
            || kernel.evaluate::<W>(batch, frame, node) != batch.read(&kernel.slots, spot(netlist, frame, node))
        {
            return None;
        }
    }
    loop {
        let at = spot(netlist, last, node);
        let value = kernel.evaluate::<W>(batch, last, node);
        kernel.work += 1;
        match netlist.fanout(node) {
            &[reader] if kernel.write(batch, at, value) => node = reader,
            _ => {
                let (new, old): (Trits, Trits) = (value.into(), batch.read::<W>(&kernel.slots, at).into());
                return (new.unknown == old.unknown).then(|| (node, (new.ones ^ old.ones) & batch.block.lanes()));
            }
        }
    }
}
