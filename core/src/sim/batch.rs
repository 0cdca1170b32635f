//! One block of patterns on a faulty chip: the good values, and how the faulty ones differ from them.

use rustc_hash::FxHashMap;

use super::chains::BrokenChain;
use super::rules::{Effect, Moment};
use super::slots::Slots;
use crate::ids::{NodeId, RegisterId};
use crate::logic::{Lanes, Trits, Value};
use crate::netlist::{Form, Netlist, Place, Terminal};
use crate::patterns::{Block, ScanLayout, spot};

/// The faulty value of a spot is its good value XOR the entry of its slot. Slot 0, which every untouched spot has,
/// is all zeros. So a read takes no branch, and memory follows the cones that the faults touch.
#[derive(Debug)]
pub(crate) struct Batch<'a> {
    pub(crate) block: &'a Block,
    pub(crate) layout: &'a ScanLayout,
    pub(super) index: usize,
    pub(super) three_valued: bool,
    pub(super) ones: Vec<Lanes>,
    /// Empty unless the batch is three-valued.
    pub(super) unknown: Vec<Lanes>,
    pub(super) broken: Vec<BrokenChain>,
    /// What the cells of broken chains really hold after the load.
    pub(super) loaded: FxHashMap<RegisterId, Trits>,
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
    pub(super) fn new(index: usize, block: &'a Block, layout: &'a ScanLayout) -> Batch<'a> {
        let (ones, unknown, broken, loaded) = Default::default();
        let mut batch =
            Batch { block, layout, index, three_valued: block.has_unknowns(), ones, unknown, broken, loaded };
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
    pub(crate) fn read<W: Word>(&self, slots: &Slots, spot: usize) -> W {
        let slot = slots.get(spot);
        let ones = self.block.ones[spot] ^ self.ones[slot];
        if !W::THREE_VALUED {
            return W::narrow(ones.into());
        }
        W::narrow(Trits { ones, unknown: self.block.good(spot).unknown ^ self.unknown[slot] })
    }

    /// The faulty value of a spot.
    #[inline(always)]
    pub(crate) fn value(&self, slots: &Slots, spot: usize) -> Trits {
        if self.three_valued { self.read(slots, spot) } else { self.read::<Lanes>(slots, spot).into() }
    }

    pub(crate) fn frames(&self) -> usize {
        self.block.timings.len()
    }

    /// The registers whose captured values can reach the tester in this register's turn of the unload.
    pub(crate) fn unload_origins(&self, register: RegisterId) -> impl Iterator<Item = RegisterId> + '_ {
        let is_mixed = |chain: usize| self.broken.iter().any(|broken| broken.chain == chain && broken.is_timing());
        let position = self.layout.position(register).filter(|&(chain, _)| is_mixed(chain));
        let neighbours = position.into_iter().flat_map(|(chain, position)| {
            let cells = &self.layout.chains()[chain].cells;
            [position.wrapping_sub(1), position + 1].into_iter().filter_map(|position| cells.get(position))
        });
        neighbours.map(|cell| cell.register).chain([register])
    }

    pub(super) fn load(&self, register: RegisterId) -> Trits {
        self.loaded.get(&register).copied().unwrap_or(self.block.load[register.index()])
    }
}

/// A frame of a batch, read with the defects' rules. This is the slow path, for the few nodes that need it.
#[derive(Clone, Copy)]
pub(crate) struct FrameView<'m> {
    pub(super) netlist: &'m Netlist,
    pub(super) batch: &'m Batch<'m>,
    pub(super) slots: &'m Slots,
    pub(super) effects: &'m [Effect],
    pub(super) frame: usize,
}

impl FrameView<'_> {
    /// The value that a node has now.
    #[inline(always)]
    pub(crate) fn value(&self, node: NodeId) -> Trits {
        self.batch.value(self.slots, spot(self.netlist, self.frame, node))
    }

    /// The value that leaves a place, given the present values of the nodes before it.
    pub(crate) fn leaving(&self, place: Place) -> Trits {
        let here = self.effects.iter().filter(|effect| effect.place == place);
        here.fold(self.arriving(place), |value, effect| effect.apply(value, self))
    }

    /// The value that arrives at a place, before any defect there acts.
    pub(crate) fn arriving(&self, place: Place) -> Trits {
        let (node, gate) = (place.node, self.netlist.gates[place.node.index()]);
        match place.pin() {
            Some(pin) => self.value(self.netlist.fanin(node)[pin]),
            None if gate.form == Form::Source => self.source(node),
            None => gate.of_pins(self.netlist.fanin(node).len(), |pin| self.leaving(Place::branch(node, pin))),
        }
    }

    fn source(&self, node: NodeId) -> Trits {
        let block = self.batch.block;
        match self.netlist.terminals[node.index()] {
            Terminal::Register(register) if block.is_captured_into(self.frame) => {
                self.before().value(self.netlist.registers()[register.index()].next)
            }
            Terminal::Register(register) if self.frame == 0 => self.batch.load(register),
            Terminal::Register(register) => block.shifted(self.batch.layout, register, |held| self.batch.load(held)),
            _ => block.good(spot(self.netlist, self.frame, node)),
        }
    }

    fn before(&self) -> Self {
        FrameView { frame: self.frame - 1, ..*self }
    }
}

impl Moment for FrameView<'_> {
    fn earlier(&self, place: Place) -> Option<Trits> {
        self.batch.block.launch(self.frame).map(|frame| FrameView { frame, ..*self }.arriving(place))
    }

    fn driven(&self, place: Place) -> Trits {
        self.arriving(place)
    }

    fn batch(&self) -> usize {
        self.batch.index
    }

    fn is_last_frame(&self) -> bool {
        self.frame + 1 == self.batch.frames()
    }
}
