//! A pattern's frames laid end to end: where each register's value comes from, and where a captured value goes.
//!
//! [`Unrolling::transfer`] is the one statement of what a register holds in the next frame. The simulator, the SAT
//! encoder, test generation and path tracing all follow it through [`Unrolling::driver`] (backwards) and
//! [`Unrolling::readers`] (forwards), and know nothing of clock domains or shifts themselves.
//!
//! A *spot* is a node in a frame, numbered `frame * node_count + node`. Every spot comes after those that drive it.

use smallvec::{SmallVec, smallvec};

use super::pattern::TesterBit;
use super::timing::{Pulse, Timing};
use crate::ids::{InputId, NodeId, OutputId, PointId, RegisterId};
use crate::logic::Bit;
use crate::netlist::{Netlist, Terminal};
use crate::scan::{Point, ScanLayout};

/// A netlist under frames of given timings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unrolling<'a> {
    pub(crate) netlist: &'a Netlist,
    pub(crate) layout: &'a ScanLayout,
    pub(crate) timings: &'a [Timing],
}

/// What a frame's pulse gives a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Transfer {
    /// The value at its data input.
    Capture,
    /// The value that a register had during the frame: its own, or in a shift that of the cell before it.
    Copy { from: RegisterId, inverted: bool },
    /// The tester's bit for its chain.
    ScanIn { chain: usize },
}

/// Where a value enters a frame from, and whether it is inverted on the way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Driver {
    pub(crate) origin: Origin,
    pub(crate) inverted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// What the load has left in a register.
    Loaded(RegisterId),
    /// A register's data input in an earlier frame.
    Captured {
        frame: usize,
        node: NodeId,
    },
    /// A primary input, or a bit that is shifted in between frames.
    Tester(TesterBit),
    Constant(Bit),
}

/// Something outside a frame's logic that takes a value from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reader {
    /// A register's output in a later frame.
    Register {
        frame: usize,
        node: NodeId,
    },
    Point(PointId),
}

/// The number of a node in a frame.
#[inline(always)]
pub(crate) fn spot(netlist: &Netlist, frame: usize, node: NodeId) -> usize {
    frame * netlist.node_count() + node.index()
}

impl<'a> Unrolling<'a> {
    #[inline(always)]
    pub(crate) fn new(netlist: &'a Netlist, layout: &'a ScanLayout, timings: &'a [Timing]) -> Unrolling<'a> {
        Unrolling { netlist, layout, timings }
    }

    #[inline(always)]
    pub(crate) fn frames(self) -> usize {
        self.timings.len()
    }

    /// What the pulse at the end of a frame gives a register.
    #[inline(always)]
    fn transfer(self, frame: usize, register: RegisterId) -> Transfer {
        let pulse = self.timings[frame].pulse;
        if pulse == Pulse::CAPTURE {
            return Transfer::Capture;
        }
        let hold = Transfer::Copy { from: register, inverted: false };
        if pulse.idle_domains.contains(self.layout.domain(register)) {
            return hold;
        }
        if !pulse.scan_enable {
            return Transfer::Capture;
        }
        match self.layout.position(register) {
            None => hold,
            Some((chain, 0)) => Transfer::ScanIn { chain },
            Some((chain, position)) => {
                let cells = &self.layout.chains()[chain].cells;
                let before = cells[position - 1];
                Transfer::Copy { from: before.register, inverted: before.inverted != cells[position].inverted }
            }
        }
    }

    /// What a register holds during a frame. The frame after the last is the unload.
    #[inline]
    pub(crate) fn state(self, frame: usize, mut register: RegisterId) -> Driver {
        if self.timings.get(frame).is_some_and(|timing| timing.is_folded) && self.is_in_clock_controller(register) {
            let input = InputId::new(self.netlist.inputs().len() + register.index());
            return Driver { origin: Origin::Tester(TesterBit::Input { frame, input }), inverted: false };
        }
        let mut inverted = false;
        for frame in (0..frame).rev() {
            let origin = match self.transfer(frame, register) {
                Transfer::Capture => Origin::Captured { frame, node: self.netlist.registers()[register.index()].next },
                Transfer::ScanIn { chain } => Origin::Tester(TesterBit::ScanIn { frame, chain }),
                Transfer::Copy { from, inverted: inverts } => {
                    register = from;
                    inverted ^= inverts;
                    continue;
                }
            };
            return Driver { origin, inverted };
        }
        Driver { origin: Origin::Loaded(register), inverted }
    }

    #[inline(always)]
    pub(crate) fn is_in_clock_controller(self, register: RegisterId) -> bool {
        self.layout.is_in_clock_controller(self.netlist.registers()[register.index()].present)
    }

    /// Whether the clock controller's state is given, so that a fault there cannot be simulated.
    #[inline(always)]
    pub(crate) fn is_folded(self) -> bool {
        self.timings.first().is_some_and(|timing| timing.is_folded)
    }

    /// What a register holds when the unload starts.
    #[inline]
    pub(crate) fn final_state(self, register: RegisterId) -> Driver {
        self.state(self.frames(), register)
    }

    /// What drives a node that has no inputs: a primary input, a register's output or a constant.
    #[inline]
    pub(crate) fn driver(self, frame: usize, node: NodeId) -> Driver {
        let origin = match self.netlist.terminals[node.index()] {
            Terminal::Register(register) => return self.state(frame, register),
            Terminal::Input(input) => Origin::Tester(TesterBit::Input { frame, input }),
            Terminal::None | Terminal::Output(_) | Terminal::Next(_) => {
                Origin::Constant(self.netlist.op(node).constant().unwrap_or(Bit::X))
            }
        };
        Driver { origin, inverted: false }
    }

    /// The frame and the node whose value a register's output has captured, if that is what drives this node.
    #[inline]
    pub(crate) fn captured_from(self, frame: usize, node: NodeId) -> Option<(usize, NodeId)> {
        let Terminal::Register(register) = self.netlist.terminals[node.index()] else { return None };
        self.state(frame, register).origin.captured()
    }

    /// Visits whatever takes a node's value beyond the gates of its own frame.
    #[inline]
    pub(crate) fn readers(self, frame: usize, node: NodeId, mut visit: impl FnMut(Reader)) {
        match self.netlist.terminals[node.index()] {
            Terminal::Next(register) if self.transfer(frame, register) == Transfer::Capture => {
                self.readers_of_state(frame + 1, register, visit);
            }
            Terminal::Output(output) if self.timings[frame].strobe => {
                let strobe = self.timings[..frame].iter().filter(|timing| timing.strobe).count();
                visit(Reader::Point(self.layout.output_point(output, strobe)));
            }
            _ => {}
        }
    }

    /// Visits whatever sees the value that a register holds during a frame, for as long as it is held or shifted on.
    #[inline]
    pub(crate) fn readers_of_state(self, first_frame: usize, register: RegisterId, mut visit: impl FnMut(Reader)) {
        let mut holders: SmallVec<[RegisterId; 2]> = smallvec![register];
        for frame in first_frame..self.frames() {
            for holder in &holders {
                visit(Reader::Register { frame, node: self.netlist.registers()[holder.index()].present });
            }
            if self.timings[frame].pulse == Pulse::CAPTURE {
                return;
            }
            holders = self.next_holders(frame, &holders);
        }
        for &holder in &holders {
            self.layout.points_of(holder).iter().for_each(|&point| visit(Reader::Point(point)));
        }
    }

    /// The registers that copy one of these at the end of a frame.
    #[cold]
    fn next_holders(self, frame: usize, holders: &[RegisterId]) -> SmallVec<[RegisterId; 2]> {
        let mut copies = SmallVec::new();
        for &holder in holders {
            let position = self.layout.position(holder);
            let next_cell = position.and_then(|(chain, position)| self.layout.chains()[chain].cells.get(position + 1));
            for register in [holder].into_iter().chain(next_cell.map(|cell| cell.register)) {
                if matches!(self.transfer(frame, register), Transfer::Copy { from, .. } if from == holder) {
                    copies.push(register);
                }
            }
        }
        copies
    }

    /// The frame and the node of an output at one of its strobes, if the pattern has that strobe.
    pub(crate) fn strobed(self, output: OutputId, strobe: usize) -> Option<(usize, NodeId)> {
        let frame = (0..self.frames()).filter(|&frame| self.timings[frame].strobe).nth(strobe)?;
        Some((frame, self.netlist.outputs()[output.index()]))
    }

    /// The frames and nodes whose values a point can show.
    pub(crate) fn observed_at(self, point: PointId) -> SmallVec<[(usize, NodeId); 4]> {
        match self.layout.point(point) {
            Point::Output { output, strobe } => self.strobed(output, strobe).into_iter().collect(),
            Point::Unload { .. } => {
                let registers = self.layout.registers_of(point).iter();
                registers.filter_map(|&register| self.final_state(register).origin.captured()).collect()
            }
        }
    }

    /// The number of points that a pattern has.
    pub(crate) fn point_count(self) -> usize {
        self.layout.point_count(self.timings.iter().filter(|timing| timing.strobe).count())
    }

    /// The first frame of the cycle before a frame's own, in which a transition starts.
    #[inline(always)]
    pub(crate) fn previous_cycle(self, frame: usize) -> Option<usize> {
        let starts_cycle = |&frame: &usize| frame == 0 || !self.timings[frame].continues_cycle;
        (0..=frame).rev().filter(starts_cycle).nth(1)
    }

    /// The same, if the frame is at speed, so that transition faults act in it.
    #[inline(always)]
    pub(crate) fn launch(self, frame: usize) -> Option<usize> {
        if self.timings[frame].at_speed { self.previous_cycle(frame) } else { None }
    }

    /// The first frame in which transition faults act.
    pub(crate) fn first_at_speed(self) -> Option<usize> {
        (0..self.frames()).find(|&frame| self.launch(frame).is_some())
    }

    /// Whether they act in any frame.
    pub(crate) fn has_launch(self) -> bool {
        self.first_at_speed().is_some()
    }
}

impl Origin {
    /// The frame and the node, if the value was captured.
    #[inline(always)]
    pub(crate) fn captured(self) -> Option<(usize, NodeId)> {
        match self {
            Origin::Captured { frame, node } => Some((frame, node)),
            Origin::Loaded(_) | Origin::Tester(_) | Origin::Constant(_) => None,
        }
    }
}
