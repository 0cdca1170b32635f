//! What a physical defect reads of a chip, and how it says what it does.

use std::fmt::Debug;

use crate::ids::NodeId;
use crate::logic::{Lanes, Trits};
use crate::netlist::{Netlist, Place};
use crate::patterns::Block;
use crate::sim::{Flip, Machine};

/// The behaviour of one defect.
pub(super) trait Rule: Debug + Send + Sync {
    /// The places that the defect makes wrong in a frame, given the chip's present values.
    fn flips(&self, frame: ChipFrame) -> Vec<Flip>;
}

/// One frame of a block of patterns, on the defective chip.
#[derive(Clone, Copy)]
pub(super) struct ChipFrame<'m> {
    pub(super) machine: &'m Machine<'m>,
    /// The position of the pattern set among the die's.
    pub(super) set: usize,
    pub(super) batch: usize,
    pub(super) number: usize,
}

impl<'m> ChipFrame<'m> {
    pub(super) fn netlist(self) -> &'m Netlist {
        self.machine.netlist()
    }

    pub(super) fn block(self) -> &'m Block {
        self.machine.batches()[self.batch].block
    }

    /// The value that is driven onto a place, before a defect there acts.
    pub(super) fn driven(self, place: Place) -> Trits {
        self.machine.view(self.batch, self.number).arriving(place)
    }

    /// The value that leaves a node.
    pub(super) fn value(self, node: NodeId) -> Trits {
        self.machine.view(self.batch, self.number).value(node)
    }

    /// The cycle before, if this frame follows it at speed.
    pub(super) fn launch(self) -> Option<ChipFrame<'m>> {
        let number = self.machine.batches()[self.batch].unrolling.launch(self.number)?;
        Some(ChipFrame { number, ..self })
    }

    /// A value that is worked out pattern by pattern. `None` is X.
    pub(super) fn by_pattern(self, level: impl Fn(usize) -> Option<bool>) -> Trits {
        let mut value = Trits { ones: Lanes::NONE, unknown: Lanes::ALL };
        for lane in 0..self.block().patterns.len() {
            if let Some(level) = level(lane) {
                value.set(lane, level.into());
            }
        }
        value
    }

    /// The flip that gives a place this value. Where that is X, the place stays as it is driven.
    pub(super) fn force(self, place: Place, value: Trits) -> Flip {
        Flip { frame: self.number, place, lanes: self.driven(place).opposite(value) & self.block().lanes() }
    }
}

/// An input that reads a voltage between the rails. Voltages are shares of the supply.
#[derive(Clone, Copy, Debug)]
pub(super) struct Receiver {
    pub(super) place: Place,
    pub(super) threshold: f64,
}
