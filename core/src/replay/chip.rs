//! 256 chips that follow the tester's pins, with no delays and with real clock edges.
//!
//! A flip-flop takes the data that it had just before its clock rose, but only the new levels tell whether it did.
//! So the circuit is held twice: once with the newest levels, and once a moment earlier.

use super::circuit::WiredCircuit;
use super::values::{LaneFaults, LazyValues};
use crate::ids::{InputId, NodeId, OutputId, RegisterId};
use crate::logic::{Bit, Lanes, Trits, Value};
use crate::netlist::Register;

/// The lane that has no fault.
pub(super) const GOOD_LANE: usize = 0;
/// The most times in a row that registers may clock, set or reset one another. A fault can make a ring of them run
/// for ever.
const MOST_RIPPLES: usize = 64;
/// How many looks at a clock that has not moved are charged as one gate evaluation.
const CLOCKS_PER_WORK: u64 = 8;

pub(super) struct ReplayedChips<'a> {
    circuit: &'a WiredCircuit<'a>,
    now: LazyValues<'a>,
    earlier: LazyValues<'a>,
    /// The sources that have changed in `now`, and not yet in `earlier`.
    changed: Vec<NodeId>,
    /// By bank: its clock when it was last looked at.
    clocks: Vec<Trits>,
    /// By bank: the lanes in which it has surely been clocked.
    clocked: Vec<Lanes>,
    /// The lanes in which an input that is driven with X gets 0, and every edge of a fast clock is taken as real.
    pub(super) guessing: Lanes,
    /// What the latest edges give to the flip-flops.
    captured: Vec<(RegisterId, Trits)>,
}

impl<'a> ReplayedChips<'a> {
    /// Chips at power-up, with X in every register.
    pub(super) fn new(circuit: &'a WiredCircuit<'a>, faults: &'a LaneFaults) -> Self {
        let mut now = LazyValues::new(circuit, faults);
        let mut earlier = LazyValues::new(circuit, faults);
        now.set(circuit.shows_data, Trits::splat(Bit::Zero));
        earlier.set(circuit.shows_data, Trits::splat(Bit::One));
        now.disturbed.clone_from(&circuit.level_sensitive);
        let clocks = vec![Trits::splat(Bit::X); circuit.banks.len()];
        ReplayedChips {
            circuit,
            now,
            earlier,
            changed: Vec::new(),
            clocks,
            clocked: vec![Lanes::NONE; circuit.banks.len()],
            guessing: Lanes::NONE,
            captured: Vec::new(),
        }
    }

    pub(super) fn work(&self) -> u64 {
        self.now.work + self.earlier.work
    }

    /// Gives up all other lanes for good.
    pub(super) fn keep_only(&mut self, lanes: Lanes) {
        self.now.live &= lanes;
        self.earlier.live &= lanes;
    }

    pub(super) fn drive(&mut self, input: InputId, level: Bit) {
        let driven = Trits::splat(level);
        let filled = driven.replaced(driven.unknown() & self.guessing, Trits::splat(Bit::Zero));
        self.set(self.circuit.netlist.inputs()[input.index()], filled);
    }

    /// Gives a register a level in one lane, unless it has one. The chips must then settle.
    pub(super) fn power_up(&mut self, register: RegisterId, lane: usize, level: bool) {
        let present = self.circuit.netlist.registers()[register.index()].present;
        let mut held = self.now.last_value(present);
        if held.get(lane) == Bit::X {
            held.set(lane, level.into());
            self.set(present, held);
        }
    }

    /// The flip-flops that have been clocked in a sound lane, and never in a faulty one.
    pub(super) fn unclocked(&self, sound_lane: usize, faulty_lane: usize) -> Vec<RegisterId> {
        let mut flip_flops = Vec::new();
        for (bank, clocked) in self.circuit.banks.iter().zip(&self.clocked) {
            if clocked.get(sound_lane) && !clocked.get(faulty_lane) {
                flip_flops.extend(&bank.flip_flops);
            }
        }
        flip_flops
    }

    /// The chips must have settled.
    pub(super) fn output(&mut self, output: OutputId) -> Trits {
        self.earlier.work += 1;
        self.earlier.get(self.circuit.netlist.outputs()[output.index()])
    }

    /// Lets the registers react to the inputs, and to one another.
    pub(super) fn settle(&mut self) {
        self.settle_doubting(Lanes::NONE);
    }

    /// The same after an edge of a fast clock during a shift. If a fault lets that through to flip-flops that the good
    /// chip keeps it from, they are clocked an unknown number of times.
    pub(super) fn settle_after_fast_edge(&mut self) {
        self.settle_doubting(!self.guessing);
    }

    /// In the `doubted` lanes, it is X whether an edge happens that the good chip does not have.
    fn settle_doubting(&mut self, doubted: Lanes) {
        for _ in 0..MOST_RIPPLES {
            self.follow_levels();
            self.capture_at_edges(doubted);
            for source in self.changed.drain(..) {
                self.earlier.set(source, self.now.get(source));
            }
            if self.captured.is_empty() {
                return;
            }
            while let Some((flip_flop, value)) = self.captured.pop() {
                let register = self.circuit.netlist.registers()[flip_flop.index()];
                self.set(register.present, value);
                // An active set or reset keeps the change from reaching the next value, and must undo it all the same.
                if !self.now.is_stale(register.next) {
                    self.now.disturbed.push(flip_flop);
                }
            }
        }
    }

    fn set(&mut self, source: NodeId, value: Trits) {
        if self.now.set(source, value) {
            self.changed.push(source);
        }
    }

    /// Stores what open latches pass, and what active sets and resets force.
    fn follow_levels(&mut self) {
        for _ in 0..MOST_RIPPLES * self.circuit.level_sensitive.len() {
            let Some(register) = self.now.disturbed.pop() else { return };
            let register = self.circuit.netlist.registers()[register.index()];
            let next = self.now.get(register.next);
            self.set(register.present, next);
        }
    }

    fn capture_at_edges(&mut self, doubted: Lanes) {
        let circuit = self.circuit;
        self.now.work += 1 + circuit.banks.len() as u64 / CLOCKS_PER_WORK;
        for (index, bank) in circuit.banks.iter().enumerate() {
            if !self.now.is_stale(bank.clock) && self.now.last_value(bank.clock) == self.clocks[index] {
                continue;
            }
            let after = self.now.get(bank.clock);
            let before = std::mem::replace(&mut self.clocks[index], after);
            let mut rises = Trits::and(before.inverted_if(true), after);
            self.clocked[index] |= rises.ones();
            if rises.get(GOOD_LANE) == Bit::Zero {
                rises = rises.replaced(rises.ones() & doubted, Trits::splat(Bit::X));
            }
            if (self.now.live & !rises.zeros()).any() {
                bank.flip_flops.iter().for_each(|&flip_flop| self.capture(flip_flop, rises));
            }
        }
    }

    /// Where it is X whether the clock rises, the flip-flop stays known only if its data are what it holds.
    /// A set or reset that is active up to the edge wins, even if a flip-flop on the same clock then ends it.
    #[inline(always)]
    fn capture(&mut self, flip_flop: RegisterId, rises: Trits) {
        let netlist = self.circuit.netlist;
        let Register { present, next, .. } = netlist.registers()[flip_flop.index()];
        let data = self.earlier.get(netlist.fanin(next)[0]);
        self.captured.push((flip_flop, Trits::mux(rises, self.now.last_value(present), data)));
    }
}
