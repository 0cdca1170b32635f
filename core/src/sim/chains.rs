//! What a broken shift path does to the bits that pass through it.
//!
//! On the way in, the bits for the faulty cell and those after it pass the defect. On the way out, the bits of the
//! cells before it do, and a stuck cell spoils its own too. A timing defect mixes each bit with its neighbour in the
//! stream; where that neighbour belongs to another pattern, it is X.

use rustc_hash::FxHashMap;

use crate::fault::{Fault, Kind};
use crate::ids::RegisterId;
use crate::logic::{Bit, Trits, Value};
use crate::netlist::Netlist;
use crate::patterns::{ChainPlace, ScanLayout};

/// The defects of one chain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct BrokenChain {
    pub(crate) chain: usize,
    /// In order from the scan-in end.
    defects: Vec<(ChainPlace, Kind)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Load,
    Unload,
}

impl BrokenChain {
    /// The chains that these faults break.
    pub(crate) fn all(netlist: &Netlist, layout: &ScanLayout, faults: impl Iterator<Item = Fault>) -> Vec<BrokenChain> {
        let mut located: Vec<_> =
            faults.filter_map(|fault| Some((layout.chain_place(netlist, fault)?, fault.kind))).collect();
        located.sort_unstable();
        let chains = located.chunk_by(|a, b| a.0.chain == b.0.chain);
        chains.map(|defects| BrokenChain { chain: defects[0].0.chain, defects: defects.to_vec() }).collect()
    }

    /// Whether it can load X from known bits.
    pub(crate) fn is_timing(&self) -> bool {
        self.defects.iter().any(|(_, kind)| !matches!(kind, Kind::Chain0 | Kind::Chain1))
    }

    /// Records what arrives for each of the chain's registers when `sent` is shifted.
    pub(crate) fn shift(
        &self,
        layout: &ScanLayout,
        direction: Direction,
        sent: impl Fn(RegisterId) -> Trits,
        arrived: &mut FxHashMap<RegisterId, Trits>,
    ) {
        let cells = &layout.chains()[self.chain].cells;
        // The stream is held in the polarity of the chain's end, and each defect sees it in that of its cell.
        let mut stream: Vec<Trits> = cells.iter().map(|cell| sent(cell.register).inverted_if(cell.inverted)).collect();
        for &(place @ ChainPlace { position, inverted, .. }, kind) in &self.defects {
            let passing = match direction {
                Direction::Load => position..cells.len(),
                Direction::Unload => 0..position + usize::from(place.spoils_own_bit(kind)),
            };
            let before = stream.clone();
            let bit = |index: usize| before.get(index).map_or(Trits::splat(Bit::X), |bit| bit.inverted_if(inverted));
            for index in passing {
                let value = match kind {
                    Kind::ChainSlowToRise => bit(index).and(bit(index + 1)),
                    Kind::ChainSlowToFall => bit(index).or(bit(index + 1)),
                    Kind::ChainHold => bit(index.wrapping_sub(1)),
                    _ => Trits::splat((kind == Kind::Chain1).into()),
                };
                stream[index] = value.inverted_if(inverted);
            }
        }
        arrived.extend(cells.iter().zip(stream).map(|(cell, bit)| (cell.register, bit.inverted_if(cell.inverted))));
    }
}
