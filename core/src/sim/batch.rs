//! One block of patterns on a faulty chip: the good values, and how the faulty ones differ from them.

use rustc_hash::FxHashMap;

use super::chains::BrokenChain;
use super::injected::InjectedEffect;
use super::sparse_index::SparseIndex;
use crate::defects::Operand;
use crate::ids::{NodeId, PointId, RegisterId};
use crate::logic::{Bit, Lanes, Trits, Value};
use crate::netlist::{GateClass, Place};
use crate::patterns::Block;
use crate::scan::UnloadSource;
use crate::stimulus::{Driver, Unrolling, spot};

/// The faulty value of a spot is its good value XOR the entry of its slot. Slot 0, which every untouched spot has,
/// is all zeros. So a read takes no branch, and memory follows the cones that the faults touch.
#[derive(Debug)]
pub(crate) struct Batch<'a> {
    pub(crate) block: &'a Block,
    pub(crate) unrolling: Unrolling<'a>,
    pub(super) index: usize,
    pub(super) three_valued: bool,
    pub(super) ones: Vec<Lanes>,
    /// Empty unless the batch is three-valued.
    pub(super) unknown: Vec<Lanes>,
    pub(super) broken: Vec<BrokenChain>,
    /// What the cells of broken chains really hold after the load.
    pub(super) loaded: FxHashMap<UnloadSource, Trits>,
}

/// The form in which a kernel holds values: [`Lanes`] where no X can arise, else [`Trits`].
pub(crate) trait Word: Value + PartialEq + Into<Trits> {
    const THREE_VALUED: bool;
    fn narrow(value: Trits) -> Self;
}

impl Word for Lanes {
    const THREE_VALUED: bool = false;
    #[inline(always)]
    fn narrow(value: Trits) -> Lanes {
        value.ones
    }
}

impl Word for Trits {
    const THREE_VALUED: bool = true;
    #[inline(always)]
    fn narrow(value: Trits) -> Trits {
        value
    }
}

impl<'a> Batch<'a> {
    pub(super) fn new(index: usize, block: &'a Block, unrolling: Unrolling<'a>) -> Batch<'a> {
        let mut batch = Batch {
            block,
            unrolling,
            index,
            three_valued: block.has_unknowns(),
            ones: Vec::new(),
            unknown: Vec::new(),
            broken: Vec::new(),
            loaded: FxHashMap::default(),
        };
        batch.cover(0);
        batch
    }

    /// Makes room for this slot and all before it.
    #[inline(always)]
    pub(super) fn cover(&mut self, slot: usize) {
        if slot >= self.ones.len() || self.three_valued && slot >= self.unknown.len() {
            self.grow(slot);
        }
    }

    #[cold]
    fn grow(&mut self, slot: usize) {
        let length = self.ones.len().max(slot + slot / 4 + 64);
        self.ones.resize(length, Lanes::NONE);
        self.unknown.resize(if self.three_valued { length } else { 0 }, Lanes::NONE);
    }

    #[inline(always)]
    pub(crate) fn read<W: Word>(&self, slots: &SparseIndex, spot: usize) -> W {
        let slot = slots.get(spot);
        let ones = self.block.ones[spot] ^ self.ones[slot];
        if !W::THREE_VALUED {
            return W::narrow(ones.into());
        }
        W::narrow(Trits { ones, unknown: self.block.good(spot).unknown ^ self.unknown[slot] })
    }

    /// The faulty value of a spot.
    #[inline(always)]
    pub(crate) fn value(&self, slots: &SparseIndex, spot: usize) -> Trits {
        if self.three_valued { self.read(slots, spot) } else { self.read::<Lanes>(slots, spot).into() }
    }

    /// The value of a point behind a compactor, from the terms that differ from the good chip's.
    /// `None` for any other point, if a chain is broken, or if a fault has moved an X, which no XOR takes back.
    #[inline]
    pub(super) fn compacted_value(&self, slots: &SparseIndex, point: PointId) -> Option<Trits> {
        let good = self.block.compacted_values.get(point.index()).filter(|_| self.broken.is_empty())?;
        let mut flipped = Lanes::NONE;
        for term in self.block.compacted_terms.row(point.index()) {
            let slot = slots.get(term.spot as usize);
            if slot == 0 {
                continue;
            }
            let mask = term.mask.map_or(Trits::splat(Bit::One), |mask| self.block.codec_signals()[mask.index()]);
            if self.three_valued && self.unknown[slot].any() || (mask.unknown & self.ones[slot]).any() {
                return None;
            }
            flipped ^= self.ones[slot] & mask.ones;
        }
        Some(good.flipped(flipped))
    }

    pub(crate) fn frames(&self) -> usize {
        self.block.timings.len()
    }

    /// The registers whose captured values can reach the tester in this register's turn of the unload: itself, and
    /// its neighbours if a timing defect mixes the bits of its chain.
    pub(crate) fn unload_origins(&self, register: RegisterId) -> impl Iterator<Item = RegisterId> + '_ {
        let layout = self.unrolling.layout;
        let is_mixed = |chain| self.broken.iter().any(|broken| broken.chain == chain && broken.mixes_neighbours());
        let position = layout.position(register).filter(|&(chain, _)| is_mixed(chain));
        let neighbours = position.into_iter().flat_map(|(chain, position)| {
            let cells = &layout.chains()[chain].cells;
            [position.wrapping_sub(1), position + 1].into_iter().filter_map(|position| cells.get(position))
        });
        neighbours.map(|cell| cell.register).chain([register])
    }

    /// What the load really leaves in a register.
    pub(super) fn load(&self, register: RegisterId) -> Trits {
        let through_broken_chain = self.loaded.get(&UnloadSource::Register(register));
        through_broken_chain.copied().unwrap_or(self.block.loaded()[register.index()])
    }

    /// What a driver gives on the faulty chip.
    #[inline(always)]
    pub(super) fn value_from(&self, slots: &SparseIndex, driver: Driver) -> Trits {
        let netlist = self.unrolling.netlist;
        self.block.value_from(netlist, driver, |spot| self.value(slots, spot), |register| self.load(register))
    }
}

/// A frame of a batch, read with the faults' effects. This is the slow path, for the few nodes that need it.
#[derive(Clone, Copy)]
pub(crate) struct FrameView<'m> {
    pub(super) batch: &'m Batch<'m>,
    pub(super) slots: &'m SparseIndex,
    pub(super) effects: &'m [InjectedEffect],
    pub(super) frame: usize,
}

impl FrameView<'_> {
    /// The value that a node has now.
    #[inline(always)]
    pub(crate) fn value(&self, node: NodeId) -> Trits {
        self.batch.value(self.slots, spot(self.batch.unrolling.netlist, self.frame, node))
    }

    /// The value that leaves a place, given the present values of the nodes before it.
    pub(crate) fn leaving(&self, place: Place) -> Trits {
        let here = self.effects.iter().filter(|injected| injected.effect.place == place);
        here.fold(self.arriving(place), |value, injected| self.apply(injected, value))
    }

    /// The value that arrives at a place, before any defect there acts.
    pub(crate) fn arriving(&self, place: Place) -> Trits {
        let unrolling = self.batch.unrolling;
        let node = place.node;
        let gate = unrolling.netlist.gates[node.index()];
        let inputs = unrolling.netlist.fanin(node);
        match place.pin() {
            Some(pin) => self.value(inputs[pin]),
            None if gate.class == GateClass::Source => {
                self.batch.value_from(self.slots, unrolling.driver(self.frame, node))
            }
            None => gate.of_pins(inputs.len(), |pin| self.leaving(Place::branch(node, pin))),
        }
    }

    /// The value that leaves an effect's place when `arriving` reaches it.
    fn apply(&self, injected: &InjectedEffect, arriving: Trits) -> Trits {
        let effect = &injected.effect;
        let unrolling = self.batch.unrolling;
        if !effect.acts_in(unrolling, self.frame) {
            return arriving;
        }
        let operand = match effect.operand {
            Operand::Level(level) => Trits::splat(level.into()),
            Operand::Earlier => match unrolling.previous_cycle(self.frame) {
                Some(frame) => FrameView { frame, ..*self }.arriving(effect.place),
                None => Trits::splat(Bit::X),
            },
            Operand::Other(net) => self.arriving(net),
            Operand::Free => match &injected.erratic_values {
                Some(values) => values[self.batch.index].apply(arriving, self.frame + 1 == unrolling.frames()),
                None => arriving,
            },
        };
        effect.action.apply(arriving, operand)
    }
}
