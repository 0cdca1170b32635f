//! Up to 256 patterns of one timing, side by side, with the good chip's values.

use super::pattern::{Pattern, Timing};
use super::scan::{Point, ScanLayout};
use crate::ids::{NodeId, PointId, RegisterId};
use crate::logic::{Bit, Lanes, Trits, Value};
use crate::netlist::Netlist;
use crate::sim::good;

/// A *spot* is a node in a frame, numbered `frame * node_count + node`.
#[derive(Debug)]
pub(crate) struct Block {
    pub(crate) timings: Vec<Timing>,
    /// The position in the set of each lane's pattern, in rising order.
    pub(crate) patterns: Vec<u32>,
    pub(crate) load: Vec<Trits>,
    pub(crate) inputs: Vec<Vec<Trits>>,
    pub(crate) scan_in: Vec<Trits>,
    /// Where each spot is 1.
    pub(crate) ones: Vec<Lanes>,
    /// Where each spot is X. Empty if none is, so that two-valued patterns do not pay for it.
    pub(crate) unknown: Vec<Lanes>,
    /// The good response at each point, X wherever it is no evidence: not compared, not predicted, or no pattern.
    pub(crate) response: Vec<Trits>,
    /// The lanes whose patterns came with expected values, which `response` holds until the block is simulated.
    stated: Lanes,
}

impl Block {
    pub(super) fn new(netlist: &Netlist, layout: &ScanLayout, timings: Vec<Timing>) -> Block {
        let strobes = timings.iter().filter(|timing| timing.strobe).count();
        let shifts = timings.iter().any(|timing| timing.shifted);
        Block {
            patterns: Vec::new(),
            load: vec![Trits::default(); netlist.registers().len()],
            inputs: vec![vec![Trits::default(); netlist.inputs().len()]; timings.len()],
            scan_in: vec![Trits::default(); if shifts { layout.chains().len() } else { 0 }],
            ones: Vec::new(),
            unknown: Vec::new(),
            response: vec![Trits::default(); layout.point_count(strobes)],
            stated: Lanes::NONE,
            timings,
        }
    }

    pub(super) fn push(&mut self, position: usize, pattern: &Pattern) {
        let lane = self.patterns.len();
        self.patterns.push(position as u32);
        let (word, shift) = (lane / 64, lane % 64);
        let fill = |columns: &mut [Trits], bits: &[Bit]| {
            assert_eq!(columns.len(), bits.len(), "a field of pattern {} has the wrong width", pattern.number);
            for (column, &bit) in columns.iter_mut().zip(bits) {
                column.ones.0[word] |= u64::from(bit == Bit::One) << shift;
                column.unknown.0[word] |= u64::from(bit == Bit::X) << shift;
            }
        };
        fill(&mut self.load, &pattern.load);
        for (columns, frame) in self.inputs.iter_mut().zip(&pattern.frames) {
            fill(columns, &frame.inputs);
            if frame.timing.shifted {
                fill(&mut self.scan_in, &frame.scan_in);
            }
        }
        if let Some(expected) = &pattern.expected {
            fill(&mut self.response, expected);
            self.stated.set(lane, true);
        }
    }

    /// Fills in the good values. Returns how many expected values were compared, and those that disagree.
    pub(super) fn simulate(&mut self, netlist: &Netlist, layout: &ScanLayout) -> (u64, Vec<(PointId, Trits, Trits)>) {
        good::simulate(self, netlist, layout);
        let (mut compared, mut disagreements) = (0, Vec::new());
        for index in 0..self.response.len() {
            let point = PointId::new(index);
            let simulated =
                self.observe(netlist, layout, point, |spot| self.good(spot), |cell| self.final_state(netlist, cell));
            let expected = simulated.replaced(self.stated, self.response[index]);
            let checked = self.lanes() & !expected.unknown;
            let wrong = checked & expected.differs(simulated);
            compared += u64::from(checked.count());
            if wrong.any() {
                disagreements.push((point, Trits::splat(Bit::X).replaced(wrong, expected), simulated));
            }
            self.response[index] = Trits::splat(Bit::X).replaced(checked & !wrong, simulated);
        }
        (compared, disagreements)
    }

    /// The lanes that hold a pattern.
    pub(crate) fn lanes(&self) -> Lanes {
        Lanes::first(self.patterns.len())
    }

    #[inline(always)]
    pub(crate) fn has_unknowns(&self) -> bool {
        !self.unknown.is_empty()
    }

    /// The good value of a spot.
    #[inline(always)]
    pub(crate) fn good(&self, spot: usize) -> Trits {
        Trits { ones: self.ones[spot], unknown: self.unknown.get(spot).copied().unwrap_or_default() }
    }

    /// Whether transition faults act in this frame.
    pub(crate) fn is_at_speed(&self, frame: usize) -> bool {
        self.launch(frame).is_some()
    }

    /// Whether they act in any frame.
    pub(crate) fn has_launch(&self) -> bool {
        (0..self.timings.len()).any(|frame| self.is_at_speed(frame))
    }

    /// If transition faults act in this frame, the frame that they compare with.
    #[inline(always)]
    pub(crate) fn launch(&self, frame: usize) -> Option<usize> {
        Timing::launch(&self.timings, frame)
    }

    /// Whether the registers enter this frame with what the frame before captured.
    #[inline(always)]
    pub(crate) fn is_captured_into(&self, frame: usize) -> bool {
        frame > 0 && !self.timings[frame].shifted
    }

    /// The frame of each strobe.
    pub(crate) fn strobing_frames(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.timings.len()).filter(|&frame| self.timings[frame].strobe)
    }

    /// What a register holds after the one shift of a skewed load, given what the registers held before it.
    pub(crate) fn shifted(
        &self,
        layout: &ScanLayout,
        register: RegisterId,
        held: impl Fn(RegisterId) -> Trits,
    ) -> Trits {
        match layout.position(register) {
            None => held(register),
            Some((chain, 0)) => self.scan_in[chain],
            Some((chain, position)) => {
                let cells = &layout.chains()[chain].cells;
                held(cells[position - 1].register).inverted_if(cells[position - 1].inverted != cells[position].inverted)
            }
        }
    }

    /// The spot from which a register takes the value that is unloaded. A chain test has none.
    #[inline(always)]
    pub(crate) fn final_spot(&self, netlist: &Netlist, register: RegisterId) -> Option<usize> {
        Some(spot(netlist, self.timings.len().checked_sub(1)?, netlist.registers()[register.index()].next))
    }

    /// What a register of the good chip holds before the unload.
    pub(crate) fn final_state(&self, netlist: &Netlist, register: RegisterId) -> Trits {
        self.final_spot(netlist, register).map_or(self.load[register.index()], |spot| self.good(spot))
    }

    /// The spot at which an output is strobed.
    pub(crate) fn strobed_spot(&self, netlist: &Netlist, output: crate::ids::OutputId, strobe: usize) -> usize {
        let frame = self.strobing_frames().nth(strobe).expect("the point belongs to this block");
        spot(netlist, frame, netlist.outputs()[output.index()])
    }

    /// The value at a point, given the value of each spot and what is unloaded for each register.
    #[inline]
    pub(crate) fn observe(
        &self,
        netlist: &Netlist,
        layout: &ScanLayout,
        point: PointId,
        value: impl Fn(usize) -> Trits,
        unloaded: impl Fn(RegisterId) -> Trits,
    ) -> Trits {
        if point.index() >= layout.point_count(0)
            && let Point::Output { output, strobe } = layout.point(point)
        {
            return value(self.strobed_spot(netlist, output, strobe));
        }
        let start = Trits::splat(layout.is_inverted(point).into());
        layout.registers_of(point).iter().fold(start, |parity, &register| parity.xor(unloaded(register)))
    }

    pub(super) fn bytes(&self) -> usize {
        let trits = self.load.len() + self.response.len() + self.inputs.iter().map(Vec::len).sum::<usize>();
        (self.ones.len() + self.unknown.len()) * size_of::<Lanes>() + trits * size_of::<Trits>()
    }
}

/// The number of a node in a frame.
#[inline(always)]
pub(crate) fn spot(netlist: &Netlist, frame: usize, node: NodeId) -> usize {
    frame * netlist.node_count() + node.index()
}
