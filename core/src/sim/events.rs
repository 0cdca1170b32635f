//! The event-driven kernel: carries changes forward through one batch, and takes them back.

use multiversion::multiversion;
use rustc_hash::FxHashMap;

use super::batch::{Batch, FrameView, Word};
use super::injected::InjectedEffect;
use super::queue::Queue;
use super::sparse_index::SparseIndex;
use crate::defects::{Direction, Effect, Operand};
use crate::ids::{NodeId, PointId};
use crate::logic::{Lanes, Trits};
use crate::netlist::{GateClass, Netlist, Place};
use crate::stimulus::{Reader, spot};

/// A point and its new value.
pub(crate) type Change = (PointId, Trits);

/// What the batches of one machine share.
#[derive(Debug)]
pub(super) struct Kernel<'a> {
    pub(super) netlist: &'a Netlist,
    pub(super) slots: SparseIndex,
    pub(super) queue: Queue,
    pub(super) effects: Vec<InjectedEffect>,
    /// A bit for each node that an effect changes or reads.
    marked: Vec<u64>,
    /// Each changed slot with what it held, oldest first.
    journal: Vec<(u32, Lanes)>,
    journal_unknown: Vec<Lanes>,
    /// The points whose values may have changed.
    pub(super) touched: Vec<PointId>,
    /// Gate evaluations so far.
    pub(super) work: u64,
}

impl<'a> Kernel<'a> {
    pub(super) fn new(netlist: &'a Netlist, frames: usize) -> Kernel<'a> {
        let spots = frames * netlist.node_count();
        Kernel {
            netlist,
            slots: SparseIndex::new(spots),
            queue: Queue::new(spots),
            effects: Vec::new(),
            marked: vec![0; netlist.node_count().div_ceil(64)],
            journal: Vec::new(),
            journal_unknown: Vec::new(),
            touched: Vec::new(),
            work: 0,
        }
    }

    pub(super) fn view<'m>(&'m self, batch: &'m Batch<'m>, frame: usize) -> FrameView<'m> {
        FrameView { batch, slots: &self.slots, effects: &self.effects, frame }
    }

    #[inline(always)]
    pub(super) fn is_marked(&self, node: NodeId) -> bool {
        self.marked[node.index() / 64] >> (node.index() % 64) & 1 == 1
    }

    pub(super) fn push_effect(&mut self, injected: InjectedEffect) {
        for node in nodes_of(injected.effect) {
            self.marked[node / 64] |= 1 << (node % 64);
        }
        self.effects.push(injected);
    }

    /// Removes all but the first `count` effects.
    pub(super) fn truncate_effects(&mut self, count: usize) {
        for node in self.effects.drain(count..).flat_map(|injected| nodes_of(injected.effect)) {
            self.marked[node / 64] &= !(1 << (node % 64));
        }
        // An effect that stays may share a node with one that went.
        self.work += self.effects.len() as u64 / 4;
        for node in self.effects.iter().flat_map(|injected| nodes_of(injected.effect)) {
            self.marked[node / 64] |= 1 << (node % 64);
        }
    }

    /// What a node should hold, given the present values of its inputs.
    #[inline(always)]
    pub(super) fn evaluate<W: Word>(&self, batch: &Batch, frame: usize, node: NodeId) -> W {
        let gate = self.netlist.gates[node.index()];
        let read = |input: NodeId| batch.read::<W>(&self.slots, spot(self.netlist, frame, input));
        match gate.class {
            _ if self.is_marked(node) => W::narrow(self.view(batch, frame).leaving(Place::stem(node))),
            GateClass::Pair => gate.of_pair(read(gate.pair[0]), read(gate.pair[1])),
            GateClass::Source => W::narrow(self.view(batch, frame).arriving(Place::stem(node))),
            _ => {
                let inputs = self.netlist.fanin(node);
                gate.of_pins(
                    inputs.len(),
                    #[inline(always)]
                    |pin| read(inputs[pin]),
                )
            }
        }
    }

    /// Stores a value. Returns whether it is a change.
    #[inline(always)]
    pub(super) fn write<W: Word>(&mut self, batch: &mut Batch, spot: usize, value: W) -> bool {
        if value == batch.read(&self.slots, spot) {
            return false;
        }
        let slot = self.slots.claim(spot);
        let value: Trits = value.into();
        batch.cover(slot);
        self.journal.push((slot as u32, batch.ones[slot]));
        batch.ones[slot] = value.ones ^ batch.block.ones[spot];
        if W::THREE_VALUED {
            self.journal_unknown.push(batch.unknown[slot]);
            batch.unknown[slot] = value.unknown ^ batch.block.good(spot).unknown;
        }
        true
    }

    /// Schedules whatever reads a node that has changed.
    #[inline(always)]
    pub(super) fn announce(&mut self, batch: &Batch, frame: usize, node: NodeId) {
        let readers = self.netlist.fanout(node);
        for &reader in readers {
            self.queue.push_later(spot(self.netlist, frame, reader));
        }
        if readers.is_empty() {
            self.leave_the_logic(batch, frame, node);
        }
    }

    fn leave_the_logic(&mut self, batch: &Batch, frame: usize, node: NodeId) {
        batch.unrolling.readers(frame, node, |reader| self.schedule(reader));
    }

    /// Schedules a register's output in a later frame, or notes a point.
    #[inline(always)]
    pub(super) fn schedule(&mut self, reader: Reader) {
        match reader {
            Reader::Register { frame, node } => self.queue.push(spot(self.netlist, frame, node)),
            Reader::Point(point) => self.touched.push(point),
        }
    }

    /// Schedules the effects that read what drives a node: a transition a cycle later, and the far end of a bridge.
    #[cold]
    fn wake_dependents(&mut self, batch: &Batch, frame: usize, node: NodeId) {
        let unrolling = batch.unrolling;
        for index in 0..self.effects.len() {
            let effect = self.effects[index].effect;
            match effect.operand {
                Operand::Earlier if effect.place.node == node => {
                    for later in frame + 1..unrolling.frames() {
                        if effect.acts_in(unrolling, later) && unrolling.previous_cycle(later) == Some(frame) {
                            self.queue.push(spot(self.netlist, later, node));
                        }
                    }
                }
                Operand::Other(net) if net.node == node => {
                    let view = self.view(batch, frame);
                    if view.leaving(effect.place) != view.value(effect.place.node) {
                        self.queue.push(spot(self.netlist, frame, effect.place.node));
                    }
                }
                Operand::Earlier | Operand::Other(_) | Operand::Level(_) | Operand::Free => {}
            }
        }
    }

    /// Evaluates that many queued nodes at most. Returns whether the queue ran dry.
    pub(super) fn propagate(&mut self, batch: &mut Batch, most: u64) -> bool {
        if batch.three_valued { propagate::<Trits>(self, batch, most) } else { propagate::<Lanes>(self, batch, most) }
    }

    /// Appends the touched points with their present values.
    pub(super) fn collect(&mut self, batch: &Batch, changes: &mut Vec<Change>) {
        let unrolling = batch.unrolling;
        let layout = unrolling.layout;
        let held = |register| batch.value_from(&self.slots, unrolling.final_state(register));
        let sent = |source| batch.block.unloaded(layout, source, held);
        let mut spoiled = FxHashMap::default();
        for broken in &batch.broken {
            broken.shift(layout, Direction::Unload, sent, &mut spoiled);
            self.touched.extend(layout.points_of_chain(broken.chain));
        }
        self.touched.sort_unstable();
        self.touched.dedup();
        self.work += 2 * self.touched.len() as u64;
        let delivered = |source| {
            let through_broken_chain = if spoiled.is_empty() { None } else { spoiled.get(&source).copied() };
            through_broken_chain.unwrap_or_else(|| sent(source))
        };
        for point in self.touched.drain(..) {
            let in_full = || batch.block.observe(unrolling, point, |spot| batch.value(&self.slots, spot), delivered);
            changes.push((point, batch.compacted_value(&self.slots, point).unwrap_or_else(in_full)));
            if layout.is_compacted() && layout.is_unload(point) {
                self.work += layout.registers_of(point).len() as u64 / 4;
            }
        }
    }

    /// Keeps what has been written.
    pub(super) fn commit(&mut self) {
        self.journal.clear();
        self.journal_unknown.clear();
    }

    /// Takes back what has been written since the last commit, when `slots` slots were in use.
    pub(super) fn undo(&mut self, batch: &mut Batch, slots: usize) {
        for (&(slot, _), &unknown) in self.journal.iter().zip(&self.journal_unknown).rev() {
            batch.unknown[slot as usize] = unknown;
        }
        for &(slot, ones) in self.journal.iter().rev() {
            batch.ones[slot as usize] = ones;
        }
        self.commit();
        self.slots.truncate(slots);
    }
}

/// The nodes that an effect changes or reads.
fn nodes_of(effect: Effect) -> impl Iterator<Item = usize> {
    [Some(effect.place), effect.other()].into_iter().flatten().map(|place| place.node.index())
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx2+bmi1+bmi2", "x86_64+avx2+bmi1+bmi2"))]
fn propagate<W: Word>(kernel: &mut Kernel<'_>, batch: &mut Batch<'_>, most: u64) -> bool {
    let nodes = kernel.netlist.node_count();
    let mut frame = 0;
    let mut events = 0;
    while events < most
        && let Some(spot) = kernel.queue.pop()
    {
        // A division is slow, and most events lie in the frame of the one before.
        if spot.wrapping_sub(frame * nodes) >= nodes {
            frame = spot / nodes;
        }
        let node = NodeId::new(spot - frame * nodes);
        let value = kernel.evaluate::<W>(batch, frame, node);
        if kernel.write(batch, spot, value) {
            kernel.announce(batch, frame, node);
        }
        if kernel.is_marked(node) {
            kernel.wake_dependents(batch, frame, node);
        }
        events += 1;
    }
    kernel.work += events;
    events < most
}
