//! Up to 256 patterns of one timing, side by side, with the good chip's values.

use smallvec::SmallVec;

use crate::ids::{CodecSignalId, PointId, RegisterId};
use crate::logic::{Bit, Lanes, Trits, Value};
use crate::netlist::{Netlist, settle, settle_two_valued};
use crate::scan::{Point, ScanLayout, UnloadSource, UnloadTerm};
use crate::stimulus::{Driver, Frame, Origin, Pattern, TesterBit, Timing, Unrolling, spot};
use crate::table::Lists;

/// Each pattern has one lane of every column.
#[derive(Debug)]
pub(crate) struct Block {
    pub(crate) timings: Vec<Timing>,
    /// The position in the set of each lane's pattern, in rising order.
    pub(crate) patterns: Vec<u32>,
    /// The tester's bits: the load, and by frame the inputs and the bits that its pulse shifts in.
    pub(crate) load: Vec<Trits>,
    pub(crate) inputs: Vec<Vec<Trits>>,
    pub(crate) scan_in: Vec<Vec<Trits>>,
    /// What the decompressor leaves in each register. Empty if the load is direct.
    decompressed: Vec<Trits>,
    /// The masks and other signals that the unload depends on.
    codec_signals: Vec<Trits>,
    /// Where each spot is 1.
    pub(crate) ones: Vec<Lanes>,
    /// Where each spot is X. Empty if none is, so that two-valued patterns do not pay for it.
    pub(crate) unknown: Vec<Lanes>,
    /// The good response at each point, X wherever it is no evidence: not compared, not predicted, or no pattern.
    pub(crate) response: Vec<Trits>,
    /// The lanes whose patterns came with expected values, which `response` holds until the block is simulated.
    stated: Lanes,
    /// Behind a compactor, by point: the good value, whether or not it is evidence, and the spots that it shows.
    /// With these a faulty value costs a look at each term, and arithmetic only for those that differ.
    pub(crate) compacted_values: Vec<Trits>,
    pub(crate) compacted_terms: Lists<ShownSpot>,
}

/// A captured value among the terms of a point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ShownSpot {
    pub(crate) spot: u32,
    pub(crate) mask: Option<CodecSignalId>,
}

/// How a block's expected values compare with the good chip.
pub(super) struct Comparison {
    pub(super) compared: u64,
    pub(super) disagreements: Vec<Disagreement>,
}

pub(super) struct Disagreement {
    pub(super) point: PointId,
    /// X in the lanes that agree.
    pub(super) expected: Trits,
    pub(super) simulated: Trits,
}

impl Block {
    pub(super) fn new(netlist: &Netlist, layout: &ScanLayout, timings: Vec<Timing>) -> Block {
        let columns = |count: usize| vec![Trits::default(); count];
        let shifted_chains = |timing: &Timing| if timing.pulse.scan_enable { layout.chains().len() } else { 0 };
        let given_registers = |timing: &Timing| if timing.is_folded { netlist.registers().len() } else { 0 };
        Block {
            patterns: Vec::new(),
            load: columns(layout.load_width()),
            inputs: timings.iter().map(|timing| columns(netlist.inputs().len() + given_registers(timing))).collect(),
            scan_in: timings.iter().map(|timing| columns(shifted_chains(timing))).collect(),
            decompressed: Vec::new(),
            codec_signals: Vec::new(),
            ones: Vec::new(),
            unknown: Vec::new(),
            response: columns(Unrolling::new(netlist, layout, &timings).point_count()),
            stated: Lanes::NONE,
            compacted_values: Vec::new(),
            compacted_terms: Lists::default(),
            timings,
        }
    }

    /// Puts a pattern into the next lane. `position` is its position in the set.
    pub(super) fn push(&mut self, position: usize, pattern: &Pattern) {
        let lane = self.patterns.len();
        self.patterns.push(position as u32);
        let word = lane / 64;
        let shift = lane % 64;
        let fill = |columns: &mut [Trits], bits: &[Bit]| {
            assert_eq!(columns.len(), bits.len(), "a field of pattern {} has the wrong width", pattern.number);
            for (column, &bit) in columns.iter_mut().zip(bits) {
                column.ones.0[word] |= u64::from(bit == Bit::One) << shift;
                column.unknown.0[word] |= u64::from(bit == Bit::X) << shift;
            }
        };
        fill(&mut self.load, &pattern.load);
        for (number, frame) in pattern.frames.iter().enumerate() {
            fill(&mut self.inputs[number], &frame.inputs);
            fill(&mut self.scan_in[number], &frame.scan_in);
        }
        if let Some(expected) = &pattern.expected {
            fill(&mut self.response, expected);
            self.stated.set(lane, true);
        }
    }

    /// The pattern in a lane, with the expected values that count as evidence.
    pub(super) fn pattern(&self, lane: usize, number: u64) -> Pattern {
        let bits = |columns: &[Trits]| columns.iter().map(|column| column.get(lane)).collect::<Vec<Bit>>();
        let frame = |(frame, &timing): (usize, &Timing)| Frame {
            timing,
            inputs: bits(&self.inputs[frame]),
            scan_in: bits(&self.scan_in[frame]),
        };
        Pattern {
            number,
            load: bits(&self.load),
            frames: self.timings.iter().enumerate().map(frame).collect(),
            expected: Some(bits(&self.response)),
        }
    }

    /// Fills in the good values, and masks the expected values that disagree with them.
    pub(super) fn simulate(&mut self, netlist: &Netlist, layout: &ScanLayout) -> Comparison {
        if let Some(expanded) = layout.load_map().expand(&self.load, netlist.registers().len()) {
            self.decompressed = expanded.registers;
            self.codec_signals = expanded.codec_signals;
        }
        self.simulate_frames(netlist, layout);
        self.compare_responses(netlist, layout)
    }

    fn simulate_frames(&mut self, netlist: &Netlist, layout: &ScanLayout) {
        let in_frames = self.inputs.iter().chain(&self.scan_in).flatten();
        let is_three_valued = self.loaded().iter().chain(in_frames).any(|value| value.unknown.any())
            || netlist.constants.iter().any(|&(_, bit)| bit == Bit::X);
        let node_count = netlist.node_count();
        let spots = self.timings.len() * node_count;
        self.ones.reserve_exact(spots);
        self.unknown.reserve_exact(if is_three_valued { spots } else { 0 });
        for frame in 0..self.timings.len() {
            let unrolling = Unrolling::new(netlist, layout, &self.timings);
            let registers = (0..netlist.registers().len()).map(RegisterId::new);
            let state: Vec<Trits> =
                registers.map(|register| self.good_from(netlist, unrolling.state(frame, register))).collect();
            if is_three_valued {
                let values = settle(netlist, &self.inputs[frame], &state);
                self.ones.extend(values.iter().map(|value| value.ones));
                self.unknown.extend(values.iter().map(|value| value.unknown));
            } else {
                self.ones.resize((frame + 1) * node_count, Lanes::NONE);
                settle_two_valued(netlist, &self.inputs[frame], &state, &mut self.ones[frame * node_count..]);
            }
        }
    }

    fn compare_responses(&mut self, netlist: &Netlist, layout: &ScanLayout) -> Comparison {
        let mut comparison = Comparison { compared: 0, disagreements: Vec::new() };
        let unknown = Trits::splat(Bit::X);
        for point in (0..self.response.len()).map(PointId::new) {
            let unrolling = Unrolling::new(netlist, layout, &self.timings);
            let simulated = self.observe(
                unrolling,
                point,
                |spot| self.good(spot),
                |source| {
                    self.unloaded(layout, source, |register| self.good_from(netlist, unrolling.final_state(register)))
                },
            );
            if layout.is_compacted() && layout.is_unload(point) {
                self.compacted_values.push(simulated);
                self.compacted_terms.push(shown_spots(unrolling, point));
            }
            let expected = simulated.replaced(self.stated, self.response[point.index()]);
            let checked = self.lanes() & !expected.unknown;
            let wrong = checked & expected.differs(simulated);
            comparison.compared += u64::from(checked.count());
            if wrong.any() {
                comparison.disagreements.push(Disagreement {
                    point,
                    expected: unknown.replaced(wrong, expected),
                    simulated,
                });
            }
            self.response[point.index()] = unknown.replaced(checked & !wrong, simulated);
        }
        comparison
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

    /// What each register of the good chip holds after the load.
    #[inline(always)]
    pub(crate) fn loaded(&self) -> &[Trits] {
        if self.decompressed.is_empty() { &self.load } else { &self.decompressed }
    }

    /// The masks and other signals that the unload depends on, by [`crate::CodecSignalId`].
    #[inline(always)]
    pub(crate) fn codec_signals(&self) -> &[Trits] {
        &self.codec_signals
    }

    /// The column of one tester bit.
    #[inline(always)]
    pub(crate) fn tester_bit(&self, bit: TesterBit) -> Trits {
        match bit {
            TesterBit::Load(index) => self.load[index],
            TesterBit::Input { frame, input } => self.inputs[frame][input.index()],
            TesterBit::ScanIn { frame, chain } => self.scan_in[frame][chain],
        }
    }

    /// What a driver gives on the good chip.
    #[inline]
    pub(crate) fn good_from(&self, netlist: &Netlist, driver: Driver) -> Trits {
        self.value_from(netlist, driver, |spot| self.good(spot), |register| self.loaded()[register.index()])
    }

    /// What a driver gives on any chip, given the value of each spot and what the load has left in each register.
    #[inline(always)]
    pub(crate) fn value_from(
        &self,
        netlist: &Netlist,
        driver: Driver,
        value: impl Fn(usize) -> Trits,
        loaded: impl Fn(RegisterId) -> Trits,
    ) -> Trits {
        let at_origin = match driver.origin {
            Origin::Captured { frame, node } => value(spot(netlist, frame, node)),
            Origin::Loaded(register) => loaded(register),
            Origin::Tester(bit) => self.tester_bit(bit),
            Origin::Constant(bit) => Trits::splat(bit),
        };
        if driver.inverted { at_origin.inverted_if(true) } else { at_origin }
    }

    /// What sound chains deliver from a source, given what each register holds when the unload starts.
    #[inline(always)]
    pub(crate) fn unloaded(
        &self,
        layout: &ScanLayout,
        source: UnloadSource,
        held: impl Fn(RegisterId) -> Trits,
    ) -> Trits {
        match source {
            UnloadSource::Register(register) => held(register),
            UnloadSource::PassThrough { chain, bit } => {
                self.codec_signals[layout.chains()[chain as usize].pass_through[bit as usize].index()]
            }
            UnloadSource::Codec(signal) => self.codec_signals[signal.index()],
        }
    }

    /// The value at a point, given the value of each spot and what the chains deliver from each source.
    #[inline]
    pub(crate) fn observe(
        &self,
        unrolling: Unrolling,
        point: PointId,
        value: impl Fn(usize) -> Trits,
        delivered: impl Fn(UnloadSource) -> Trits,
    ) -> Trits {
        let layout = unrolling.layout;
        if !layout.is_unload(point)
            && let Point::Output { output, strobe } = layout.point(point)
        {
            let (frame, node) = unrolling.strobed(output, strobe).expect("the point belongs to this block");
            return value(spot(unrolling.netlist, frame, node));
        }
        let mut parity = Trits::splat(layout.is_inverted(point).into());
        let Some(terms) = layout.codec_terms_of(point) else {
            for &register in layout.registers_of(point) {
                parity = parity.xor(delivered(UnloadSource::Register(register)));
            }
            return parity;
        };
        for term in terms {
            let bit = delivered(term.source);
            parity = parity.xor(term.mask.map_or(bit, |mask| bit.and(self.codec_signals[mask.index()])));
        }
        parity
    }

    /// The spots whose XOR a point shows, each with its mask: 1 in the lanes in which it is let through.
    pub(crate) fn shown_at(&self, unrolling: Unrolling, point: PointId) -> SmallVec<[(usize, Trits); 4]> {
        let Unrolling { netlist, layout, .. } = unrolling;
        let unmasked = Trits::splat(Bit::One);
        if let Point::Output { output, strobe } = layout.point(point) {
            return unrolling
                .strobed(output, strobe)
                .map(|(frame, node)| (spot(netlist, frame, node), unmasked))
                .into_iter()
                .collect();
        }
        let with_mask = |shown: ShownSpot| {
            (shown.spot as usize, shown.mask.map_or(unmasked, |mask| self.codec_signals[mask.index()]))
        };
        shown_spots(unrolling, point).map(with_mask).collect()
    }

    /// 1 in the lanes in which a term is let through.
    #[inline]
    pub(crate) fn mask(&self, term: UnloadTerm) -> Trits {
        term.mask.map_or(Trits::splat(Bit::One), |mask| self.codec_signals[mask.index()])
    }

    pub(super) fn bytes(&self) -> usize {
        let in_frames: usize = self.inputs.iter().chain(&self.scan_in).map(Vec::len).sum();
        let columns = self.load.len() + self.decompressed.len() + self.codec_signals.len() + self.response.len();
        let compacted = size_of_val(&self.compacted_values[..]) + self.compacted_terms.bytes();
        (self.ones.len() + self.unknown.len()) * size_of::<Lanes>()
            + (columns + in_frames) * size_of::<Trits>()
            + compacted
    }
}

/// The terms of an unload point that some frame has captured.
fn shown_spots(unrolling: Unrolling<'_>, point: PointId) -> impl Iterator<Item = ShownSpot> {
    unrolling.layout.terms_of(point).into_iter().filter_map(move |term| {
        let UnloadSource::Register(register) = term.source else { return None };
        let (frame, node) = unrolling.final_state(register).origin.captured()?;
        Some(ShownSpot { spot: spot(unrolling.netlist, frame, node) as u32, mask: term.mask })
    })
}
