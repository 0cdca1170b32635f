//! The delays of wires and cells, laid on a netlist's primitives.
//!
//! A cell is several primitives. Those inside it take no time. The one that drives an output pin has the cell's arcs,
//! and picks one by the input pin that caused the change. A setup time is an arc into a register's next value.

use crate::ids::{NodeId, RegisterId, SiteId};
use crate::logic::Bit;
use crate::netlist::{Netlist, Op, Place, Terminal};
use crate::table::Lists;

/// The delay of a fanout-of-one inverter in an [estimate](Delays::estimated), as in a 130 nm process.
const ESTIMATED_STAGE: f32 = 0.04;
/// How many readers one driver takes in an estimate. A real net with more has a buffer tree.
const ESTIMATED_MOST_LOADS: usize = 12;

/// A delay for each way in which a signal can switch.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RiseFall {
    /// To 1.
    pub rise: f32,
    /// To 0.
    pub fall: f32,
}

impl RiseFall {
    /// The longer of the two.
    pub fn longer(self) -> f32 {
        self.rise.max(self.fall)
    }

    pub(super) fn to(self, level: Bit) -> f32 {
        match level {
            Bit::One => self.rise,
            Bit::Zero => self.fall,
            Bit::X => self.longer(),
        }
    }
}

/// The level that another input of its cell must have for an arc to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SideInput {
    /// The pin.
    pub pin: SiteId,
    /// Whether it is high.
    pub level: bool,
}

/// A way through a cell, to one of its outputs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CellArc {
    /// The input pin. `None` stands for the clock, and for any pin that has no arc of its own.
    pub from: Option<SiteId>,
    /// The level that the input goes to, if the arc is for one edge alone.
    pub edge: Option<bool>,
    /// By the way in which the output switches.
    pub delay: RiseFall,
}

#[derive(Clone, Copy, Debug)]
struct ConditionalArc {
    arc: CellArc,
    /// The row of the levels that the cell's other pins must have.
    condition: Option<u32>,
}

/// The delays of one netlist. Made by a [`DelaysBuilder`].
#[derive(Debug)]
pub struct Delays {
    /// By site: from the net's driver to that pin.
    wires: Vec<RiseFall>,
    /// By node.
    arcs: Lists<ConditionalArc>,
    conditions: Lists<SideInput>,
    /// By register: how much later than most its clock edge comes.
    clock_skews: Vec<f32>,
    timed_cells: usize,
    longest_path: f32,
}

/// Collects delays in any order. Whatever is not given takes no time.
#[derive(Debug)]
pub struct DelaysBuilder<'a> {
    netlist: &'a Netlist,
    wires: Vec<RiseFall>,
    arcs: Vec<(usize, ConditionalArc)>,
    conditions: Lists<SideInput>,
    clock_latencies: Vec<Option<f32>>,
    /// By instance.
    is_timed: Vec<bool>,
}

impl<'a> DelaysBuilder<'a> {
    /// No delays yet.
    pub fn new(netlist: &'a Netlist) -> DelaysBuilder<'a> {
        DelaysBuilder {
            netlist,
            wires: vec![RiseFall::default(); netlist.sites().len()],
            arcs: Vec::new(),
            conditions: Lists::default(),
            clock_latencies: vec![None; netlist.registers().len()],
            is_timed: vec![false; netlist.instance_count()],
        }
    }

    /// Sets the delay from a net's driver to one of its readers.
    pub fn wire(&mut self, reader: SiteId, delay: RiseFall) {
        self.wires[reader.index()] = delay;
    }

    /// Adds an arc to an output pin. It holds while the cell's pins have all the levels of `condition`.
    pub fn arc(&mut self, output: SiteId, arc: CellArc, condition: &[SideInput]) {
        if let Some(instance) = self.netlist.sites()[output.index()].instance {
            self.is_timed[instance.index()] = true;
        }
        let condition = (!condition.is_empty()).then(|| {
            self.conditions.push(condition.iter().copied());
            self.conditions.len() as u32 - 1
        });
        self.arcs.push((self.netlist.place(output).node().index(), ConditionalArc { arc, condition }));
    }

    /// Says how long before a register's clock edge a pin must have made an edge, or either edge.
    pub fn setup(&mut self, register: RegisterId, pin: SiteId, edge: Option<bool>, time: f32) {
        let arc = CellArc { from: Some(pin), edge, delay: RiseFall { rise: time, fall: time } };
        let next = self.netlist.registers()[register.index()].next;
        self.arcs.push((next.index(), ConditionalArc { arc, condition: None }));
    }

    /// Sets the time from a clock port to a register.
    pub fn clock_latency(&mut self, register: RegisterId, latency: f32) {
        self.clock_latencies[register.index()] = Some(latency);
    }

    /// The delays. The ports switch and are strobed with the clock of the median register.
    pub fn finish(self) -> Delays {
        let mut latencies: Vec<f32> = self.clock_latencies.iter().flatten().copied().collect();
        latencies.sort_by(f32::total_cmp);
        let median = latencies.get(latencies.len() / 2).copied().unwrap_or(0.0);
        let mut delays = Delays {
            wires: self.wires,
            arcs: Lists::grouped(self.netlist.node_count(), self.arcs.iter().copied()),
            conditions: self.conditions,
            clock_skews: self.clock_latencies.iter().map(|latency| latency.unwrap_or(median) - median).collect(),
            timed_cells: self.is_timed.iter().filter(|&&is_timed| is_timed).count(),
            longest_path: 0.0,
        };
        delays.longest_path = delays.find_longest_path(self.netlist);
        delays
    }
}

/// The edge of an input pin that makes a node switch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Cause {
    pub(super) pin: SiteId,
    pub(super) level: Bit,
}

impl Delays {
    /// Likely delays for a design that has none: a gate is slower for each input in series and each load.
    pub(crate) fn estimated(netlist: &Netlist) -> Delays {
        let mut builder = DelaysBuilder::new(netlist);
        for &output in netlist.net_drivers() {
            let node = netlist.place(output).node();
            let stack = netlist.fanin(node).len().min(4) as f32;
            let effort = match netlist.op(node) {
                Op::Nand | Op::And => RiseFall { rise: 1.2, fall: 0.5 * stack },
                Op::Nor | Op::Or => RiseFall { rise: 0.9 * stack, fall: 0.9 },
                Op::Xor | Op::Xnor | Op::Mux | Op::Register => RiseFall { rise: 2.6, fall: 2.3 },
                _ => RiseFall { rise: 1.15, fall: 0.85 },
            };
            let load = 0.7 + 0.3 * netlist.fanout(node).len().min(ESTIMATED_MOST_LOADS) as f32;
            let stage = ESTIMATED_STAGE * load;
            let delay = RiseFall { rise: stage * effort.rise, fall: stage * effort.fall };
            builder.arc(output, CellArc { delay, ..CellArc::default() }, &[]);
        }
        builder.finish()
    }

    /// The number of cells that have a delay.
    pub fn timed_cells(&self) -> usize {
        self.timed_cells
    }

    /// The longest path from an input or a register to an output or a register, with its setup time and without
    /// clock skew. It may be one that no pattern can sensitise.
    pub fn longest_path(&self) -> f64 {
        self.longest_path.into()
    }

    /// About how much memory the delays hold, in bytes.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.wires[..]) + self.arcs.bytes() + self.conditions.bytes() + size_of_val(&self.clock_skews[..])
    }

    pub(super) fn wire(&self, reader: Option<SiteId>) -> RiseFall {
        reader.map_or(RiseFall::default(), |site| self.wires[site.index()])
    }

    /// When a source switches or an endpoint is sampled, against the clock of most registers.
    pub(super) fn clock_skew(&self, terminal: Terminal) -> f32 {
        match terminal {
            Terminal::Register(register) | Terminal::Next(register) => self.clock_skews[register.index()],
            Terminal::None | Terminal::Input(_) | Terminal::Output(_) => 0.0,
        }
    }

    /// How long a node takes to go to a level. Of its arcs, those that fit the cause most closely count.
    pub(super) fn through(
        &self,
        node: NodeId,
        cause: Option<Cause>,
        level: Bit,
        holds: impl Fn(SideInput) -> bool,
    ) -> f32 {
        let closeness = |&ConditionalArc { arc, condition }: &ConditionalArc| {
            let Some(cause) = cause.filter(|cause| arc.from == Some(cause.pin)) else {
                return if arc.from.is_none() { ArcFit::AnyPin } else { ArcFit::OtherPin };
            };
            match condition {
                _ if arc.edge.is_some_and(|edge| cause.level != edge.into()) => ArcFit::OtherState,
                None => ArcFit::Unconditional,
                Some(row) if self.conditions.row(row as usize).iter().all(|&pin| holds(pin)) => ArcFit::ConditionHolds,
                Some(_) => ArcFit::OtherState,
            }
        };
        let candidates = self.arcs.row(node.index()).iter().map(|arc| (closeness(arc), arc.arc.delay.to(level)));
        candidates.max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map_or(0.0, |(_, delay)| delay)
    }

    fn find_longest_path(&self, netlist: &Netlist) -> f32 {
        let mut arrivals: Vec<f32> = Vec::with_capacity(netlist.node_count());
        let mut longest = 0.0f32;
        for node in (0..netlist.node_count()).map(NodeId::new) {
            let at_pin = |(pin, input): (usize, &NodeId)| {
                arrivals[input.index()] + self.wire(pin_site(netlist, node, pin)).longer()
            };
            let at_inputs = netlist.fanin(node).iter().enumerate().map(at_pin).fold(0.0, f32::max);
            let by_arc = |ConditionalArc { arc, .. }: &ConditionalArc| {
                let driver = arc.from.map(|pin| netlist.signal(netlist.place(pin)));
                let at_pin = driver.and_then(|driver| arrivals.get(driver.index()));
                at_pin.map_or(at_inputs, |time| time + self.wire(arc.from).longer()) + arc.delay.longer()
            };
            let arrival = self.arcs.row(node.index()).iter().map(by_arc).fold(at_inputs, f32::max);
            if is_endpoint(netlist, node) {
                longest = longest.max(arrival);
            }
            arrivals.push(arrival);
        }
        longest
    }
}

/// How closely an arc fits the cause of a change, the loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ArcFit {
    OtherPin,
    AnyPin,
    /// It is from the right pin, for the other edge or for other levels on the rest.
    OtherState,
    Unconditional,
    ConditionHolds,
}

/// The site on an input of a node.
pub(super) fn pin_site(netlist: &Netlist, node: NodeId, pin: usize) -> Option<SiteId> {
    netlist.sites_at(node).iter().copied().find(|&site| netlist.place(site) == Place::branch(node, pin))
}

/// Whether a register or the tester samples a node.
pub(super) fn is_endpoint(netlist: &Netlist, node: NodeId) -> bool {
    matches!(netlist.terminals[node.index()], Terminal::Next(_) | Terminal::Output(_))
}
