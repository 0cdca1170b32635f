//! A chip with any number of defects, run on any number of pattern blocks.
//!
//! The machine keeps one set of faults injected, and moves to another by simulating only the difference. A *probe*
//! adds one more fault for a moment. Most probes end at the stem of a fanout-free region as a plain inversion in
//! some lanes; lanes are independent, so one simulation of that stem serves every site and model in the region.

use std::ops::Range;

use multiversion::multiversion;
use rustc_hash::FxHashMap;

use super::batch::{Batch, FrameView, Word};
use super::chains::{BrokenChain, Direction};
use super::events::{Change, Kernel};
use super::rules::{Effect, Injected};
use crate::fault::{Family, Kind};
use crate::ids::NodeId;
use crate::logic::{Lanes, Trits};
use crate::netlist::{Netlist, Place};
use crate::patterns::{PatternSet, spot};

#[derive(Debug)]
pub(crate) struct Machine<'a> {
    kernel: Kernel<'a>,
    batches: Vec<Batch<'a>>,
    faults: Vec<Injected>,
    /// For a batch and a stem: the lanes that were inverted, and where `changes` has the outcome.
    flips: FxHashMap<(u32, NodeId), (Lanes, Range<usize>)>,
    changes: Vec<Change>,
    /// The length of the part of `changes` that `flips` refers to.
    kept_changes: usize,
    simulations: u64,
}

/// What a probe does to the response: these points take these values, in these lanes.
#[derive(Clone, Copy)]
pub(crate) struct Outcome<'m> {
    pub(crate) lanes: Lanes,
    pub(crate) changes: &'m [Change],
}

/// The most stem responses to keep, in points: about 100 MB.
const MAX_KEPT_CHANGES: usize = 1 << 20;

impl<'a> Machine<'a> {
    /// A good chip, with a batch for each block of each set, in order.
    pub(crate) fn new(netlist: &'a Netlist, sets: impl IntoIterator<Item = &'a PatternSet>) -> Machine<'a> {
        let blocks = sets.into_iter().flat_map(|set| set.blocks.iter().map(move |block| (block, &**set.layout())));
        let batches: Vec<_> =
            blocks.enumerate().map(|(index, (block, layout))| Batch::new(index, block, layout)).collect();
        let kernel = Kernel::new(netlist, batches.iter().map(Batch::frames).max().unwrap_or(0));
        Machine {
            kernel,
            batches,
            faults: Vec::new(),
            flips: FxHashMap::default(),
            changes: Vec::new(),
            kept_changes: 0,
            simulations: 0,
        }
    }

    #[inline(always)]
    pub(crate) fn netlist(&self) -> &'a Netlist {
        self.kernel.netlist
    }

    #[inline(always)]
    pub(crate) fn batches(&self) -> &[Batch<'a>] {
        &self.batches
    }

    pub(crate) fn faults(&self) -> &[Injected] {
        &self.faults
    }

    /// Gate evaluations so far, with whatever was [charged](Self::charge).
    pub(crate) fn work(&self) -> u64 {
        self.kernel.work
    }

    /// How many probes have had to leave their region so far.
    pub(crate) fn simulations(&self) -> u64 {
        self.simulations
    }

    /// Counts work that was done outside the simulator.
    pub(crate) fn charge(&mut self, work: u64) {
        self.kernel.work += work;
    }

    pub(crate) fn view(&self, batch: usize, frame: usize) -> FrameView<'_> {
        self.kernel.view(&self.batches[batch], frame)
    }

    /// The present value of a spot.
    #[inline(always)]
    pub(crate) fn read<W: Word>(&self, batch: &Batch, spot: usize) -> W {
        batch.read(&self.kernel.slots, spot)
    }

    /// The same, for a caller that does not know whether the batch is three-valued.
    #[inline(always)]
    pub(crate) fn value(&self, batch: usize, spot: usize) -> Trits {
        self.batches[batch].value(&self.kernel.slots, spot)
    }

    pub(crate) fn is_three_valued(&self, batch: usize) -> bool {
        self.batches[batch].three_valued
    }

    /// Whether an injected fault changes or reads this node or one of its pins.
    #[inline(always)]
    pub(crate) fn is_marked(&self, node: NodeId) -> bool {
        self.kernel.is_marked(node)
    }

    /// The kinds of the injected faults that act at a place, each with the other net that it reads.
    pub(crate) fn rules_at(&self, place: Place) -> impl Iterator<Item = (Kind, Option<Place>)> {
        self.kernel.effects.iter().filter(move |effect| effect.place == place).map(|effect| (effect.kind, effect.other))
    }

    /// Makes these the injected faults, and reports the points that may have changed in each batch.
    /// The bridges among them must close no loop.
    pub(crate) fn set_faults(&mut self, faults: &[Injected], mut report: impl FnMut(usize, &[Change])) {
        if faults == self.faults {
            return;
        }
        let netlist = self.netlist();
        let gone = self.faults.iter().filter(|fault| !faults.contains(fault));
        let moved = gone.chain(faults.iter().filter(|fault| !self.faults.contains(fault)));
        let seeds: Vec<NodeId> =
            moved.flat_map(|fault| Effect::of(netlist, fault)).map(|effect| effect.place.node).collect();
        self.faults = faults.to_vec();
        self.kernel.truncate_effects(0);
        faults.iter().flat_map(|fault| Effect::of(netlist, fault)).for_each(|effect| self.kernel.push_effect(effect));
        self.forget_flips();
        for batch in &mut self.batches {
            let broken = BrokenChain::all(netlist, batch.layout, faults.iter().map(|injected| injected.fault));
            if broken != batch.broken {
                reload(&mut self.kernel, batch, broken);
            }
            batch.cover(self.kernel.slots.keys().len());
            for frame in 0..batch.frames() {
                seeds.iter().for_each(|&node| self.kernel.queue.push(spot(netlist, frame, node)));
            }
            self.kernel.propagate(batch);
            self.kernel.commit();
            self.kernel.collect(batch, &mut self.changes);
            self.kernel.work += 20 + 4 * self.changes.len() as u64;
            report(batch.index, &self.changes);
            self.changes.clear();
        }
        self.batches.iter_mut().for_each(|batch| batch.cover(self.kernel.slots.keys().len()));
    }

    fn forget_flips(&mut self) {
        self.flips.clear();
        self.changes.clear();
        self.kept_changes = 0;
    }

    /// What one more fault in the logic would do to a batch.
    pub(crate) fn probe(&mut self, index: usize, extra: &Injected) -> Outcome<'_> {
        debug_assert_ne!(extra.fault.kind.family(), Family::Chain);
        if self.kept_changes > MAX_KEPT_CHANGES {
            self.forget_flips();
        }
        self.changes.truncate(self.kept_changes);
        let (kernel, batch) = (&mut self.kernel, &mut self.batches[index]);
        let (effects, slots) = (kernel.effects.len(), kernel.slots.keys().len());
        Effect::of(kernel.netlist, extra).for_each(|effect| kernel.push_effect(effect));
        kernel.work += 8;

        let node = kernel.netlist.place(extra.fault.site).node;
        // A bridge reads across regions.
        let is_local = kernel.effects.iter().all(|effect| effect.other.is_none());
        let inversion = match (is_local, batch.three_valued) {
            (false, _) => None,
            (true, false) => inversion_at_stem::<Lanes>(kernel, batch, node),
            (true, true) => inversion_at_stem::<Trits>(kernel, batch, node),
        };
        kernel.undo(batch, slots);
        if inversion.is_none() {
            self.simulations += 1;
            for frame in 0..batch.frames() {
                for effect in &kernel.effects[effects..] {
                    kernel.queue.push(spot(kernel.netlist, frame, effect.place.node));
                }
            }
            kernel.propagate(batch);
            kernel.collect(batch, &mut self.changes);
            kernel.undo(batch, slots);
        }
        kernel.truncate_effects(effects);
        match inversion {
            Some((stem, lanes)) => self.flip(index, stem, lanes),
            None => Outcome { lanes: Lanes::ALL, changes: &self.changes[self.kept_changes..] },
        }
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
        self.forget_flips();
        self.flip(index, stem, lanes)
    }

    /// What inverting a node in some lanes of the last frame would do.
    pub(crate) fn flip(&mut self, index: usize, stem: NodeId, lanes: Lanes) -> Outcome<'_> {
        let key = (index as u32, stem);
        let simulated = match self.flips.get(&key) {
            _ if !lanes.any() => return Outcome { lanes, changes: &[] },
            Some((known, range)) if !(lanes & !*known).any() => {
                return Outcome { lanes, changes: &self.changes[range.clone()] };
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
        self.simulations += 1;
        kernel.queue.rewind(at);
        kernel.announce(batch, frame, stem);
        kernel.propagate(batch);
        kernel.collect(batch, &mut self.changes);
        kernel.undo(batch, slots);
        let range = std::mem::replace(&mut self.kept_changes, self.changes.len())..self.changes.len();
        self.flips.insert(key, (simulated, range.clone()));
        Outcome { lanes, changes: &self.changes[range] }
    }
}

/// Loads a batch through other broken chains, and schedules the registers and points that this may change.
fn reload(kernel: &mut Kernel, batch: &mut Batch, broken: Vec<BrokenChain>) {
    let (netlist, layout, block) = (kernel.netlist, batch.layout, batch.block);
    let before = std::mem::take(&mut batch.loaded);
    for chain in &broken {
        chain.shift(layout, Direction::Load, |register| block.load[register.index()], &mut batch.loaded);
    }
    batch.three_valued |= broken.iter().any(BrokenChain::is_timing);
    let shifts = block.timings.iter().any(|timing| timing.shifted);
    for cell in batch.broken.iter().chain(&broken).flat_map(|chain| &layout.chains()[chain.chain].cells) {
        let (register, present) = (cell.register, netlist.registers()[cell.register.index()].present);
        kernel.touched.extend_from_slice(layout.points_of(register));
        let was = before.get(&register).copied().unwrap_or(block.load[register.index()]);
        if batch.frames() > 0 && was != batch.load(register) {
            kernel.queue.push(spot(netlist, 0, present));
        }
        if shifts {
            kernel.queue.push(spot(netlist, 1, present));
        }
    }
    batch.broken = broken;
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
