//! The waveforms of one at-speed cycle, in the part of a design that some sites can affect.
//!
//! This decides only which endpoints a late site makes miss the clock edge, hazards included. The levels before and
//! after the cycle come from the simulator, which also carries the misses on to the tester. A cell swallows a pulse
//! that is shorter than its delay, and a wire does not.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::table::{Cause, Delays, RiseFall, SideInput, is_endpoint, pin_site};
use crate::ids::{NodeId, SiteId};
use crate::logic::Bit;
use crate::netlist::{Netlist, Place};
use crate::sim::Queue;
use crate::table::Lists;

/// The most edges of a node in one cycle. Cells without delays swallow no pulses, and could double them at each stage.
const MOST_EDGES: usize = 16;

/// Which edges of a site are late.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LateEdges {
    Rising,
    Falling,
    Both,
}

impl LateEdges {
    pub(crate) const ALL: [LateEdges; 3] = [LateEdges::Rising, LateEdges::Falling, LateEdges::Both];
}

/// A small delay defect.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lateness {
    pub(crate) place: Place,
    pub(crate) edges: LateEdges,
    pub(crate) extra: f32,
}

impl Lateness {
    fn delay(self) -> RiseFall {
        RiseFall {
            rise: if self.edges == LateEdges::Falling { 0.0 } else { self.extra },
            fall: if self.edges == LateEdges::Rising { 0.0 } else { self.extra },
        }
    }
}

/// A node's settled levels in the cycle before and in this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Settled {
    pub(crate) before: Bit,
    pub(crate) after: Bit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Edge {
    time: f32,
    level: Bit,
    cause: Option<Cause>,
}

#[derive(Clone, Debug)]
struct Waveform {
    initial: Bit,
    /// In `TimedCone::edges`.
    edges: Range<usize>,
}

#[derive(Clone, Copy, Debug)]
struct ConePin {
    /// The position of its driver in the cone.
    driver: usize,
    site: Option<SiteId>,
    wire: RiseFall,
}

/// An edge at an input of the node in hand.
#[derive(Clone, Copy, Debug)]
struct Arrival {
    pin: usize,
    edge: Edge,
}

/// Some sites, all that they feed, and all that feeds that. Nodes go by their position in `nodes`.
#[derive(Debug)]
pub(crate) struct TimedCone<'a> {
    netlist: &'a Netlist,
    delays: &'a Delays,
    period: f32,
    nodes: Vec<NodeId>,
    pins: Lists<ConePin>,
    readers: Lists<usize>,
    waveforms: Vec<Waveform>,
    /// Whether a node's levels do not follow from its inputs, as at another defect. It then switches at once.
    is_forced: Vec<bool>,
    edges: Vec<Edge>,
    queue: Queue,
    arrivals: Vec<Arrival>,
    pin_levels: Vec<Bit>,
    /// Waveforms computed so far.
    pub(crate) work: u64,
}

impl<'a> TimedCone<'a> {
    pub(crate) fn new(netlist: &'a Netlist, delays: &'a Delays, period: f32, sites: &[SiteId]) -> TimedCone<'a> {
        let mut nodes: Vec<NodeId> = sites.iter().map(|&site| netlist.place(site).node()).collect();
        close_over(&mut nodes, |node| netlist.fanout(node));
        close_over(&mut nodes, |node| netlist.fanin(node));
        nodes.sort_unstable();
        nodes.dedup();
        let mut pins = Lists::default();
        for &node in &nodes {
            pins.push(netlist.fanin(node).iter().enumerate().map(|(pin, input)| {
                let site = pin_site(netlist, node, pin);
                ConePin { driver: nodes.partition_point(|other| other < input), site, wire: delays.wire(site) }
            }));
        }
        let wires = (0..nodes.len()).flat_map(|reader| pins.row(reader).iter().map(move |pin| (pin.driver, reader)));
        TimedCone {
            netlist,
            delays,
            period,
            readers: Lists::grouped(nodes.len(), wires),
            pins,
            waveforms: Vec::new(),
            is_forced: Vec::new(),
            edges: Vec::new(),
            queue: Queue::new(nodes.len()),
            arrivals: Vec::new(),
            pin_levels: Vec::new(),
            work: nodes.len() as u64,
            nodes,
        }
    }

    /// Works out the waveforms of a cycle without a late site.
    pub(crate) fn launch(&mut self, settled: impl Fn(NodeId) -> Settled) {
        self.waveforms.clear();
        self.is_forced.clear();
        self.edges.clear();
        for position in 0..self.nodes.len() {
            let node = self.nodes[position];
            let levels = settled(node);
            let first = self.edges.len();
            let driven = (!self.pins.row(position).is_empty()).then(|| self.evaluate(position, None));
            let driven = driven.filter(|wave| is_endpoint(self.netlist, node) || self.settled(wave) == levels);
            self.is_forced.push(driven.is_none());
            let waveform = driven.unwrap_or_else(|| {
                self.edges.truncate(first);
                self.step(node, levels)
            });
            self.waveforms.push(waveform);
        }
    }

    pub(crate) fn period(&self) -> f32 {
        self.period
    }

    /// Whether a place of the cone has any such edge in the launched cycle.
    pub(crate) fn has_edges(&self, place: Place, edges: LateEdges) -> bool {
        let waveform = &self.waveforms[self.position(self.netlist.signal(place))];
        let delay = Lateness { place, edges, extra: 1.0 }.delay();
        self.edges[waveform.edges.clone()].iter().any(|edge| delay.to(edge.level) > 0.0)
    }

    /// The endpoints that are sampled right in the launched cycle, and wrong with a late site. They are in order.
    pub(crate) fn missed_endpoints(&mut self, lateness: Lateness) -> Vec<NodeId> {
        let launched_edges = self.edges.len();
        let mut replaced = Vec::new();
        let mut missed = Vec::new();
        self.queue.push(self.position(lateness.place.node()));
        while let Some(position) = self.queue.pop() {
            let node = self.nodes[position];
            let on_time = self.waveforms[position].clone();
            let mut late = on_time.clone();
            if !self.is_forced[position] && lateness.place != Place::stem(node) {
                late = self.evaluate(position, Some(lateness));
            }
            if lateness.place == Place::stem(node) {
                late = self.delayed(&late, lateness.delay());
            }
            if self.edges[late.edges.clone()] == self.edges[on_time.edges.clone()] {
                continue;
            }
            if is_endpoint(self.netlist, node) && self.misses_the_clock(node, &on_time, &late) {
                missed.push(node);
            }
            self.readers.row(position).iter().for_each(|&reader| self.queue.push_later(reader));
            self.waveforms[position] = late;
            replaced.push((position, on_time));
        }
        for (position, on_time) in replaced {
            self.waveforms[position] = on_time;
        }
        self.edges.truncate(launched_edges);
        missed
    }

    fn misses_the_clock(&self, endpoint: NodeId, on_time: &Waveform, late: &Waveform) -> bool {
        let deadline = self.period + self.delays.clock_skew(self.netlist.terminals[endpoint.index()]);
        let right = self.settled(on_time).after;
        right != Bit::X
            && self.level_at(on_time, deadline) == right
            && self.level_at(late, deadline) == right.inverted_if(true)
    }

    fn position(&self, node: NodeId) -> usize {
        self.nodes.partition_point(|&other| other < node)
    }

    fn settled(&self, waveform: &Waveform) -> Settled {
        Settled { before: waveform.initial, after: self.level_at(waveform, f32::INFINITY) }
    }

    fn level_at(&self, waveform: &Waveform, time: f32) -> Bit {
        let past = self.edges[waveform.edges.clone()].iter().rfind(|edge| edge.time <= time);
        past.map_or(waveform.initial, |edge| edge.level)
    }

    /// The waveform of a node that switches with the clock.
    fn step(&mut self, node: NodeId, levels: Settled) -> Waveform {
        let first = self.edges.len();
        if levels.after != levels.before {
            let clock = self.delays.clock_skew(self.netlist.terminals[node.index()]);
            let time = clock + self.delays.through(node, None, levels.after, |_| false);
            self.edges.push(Edge { time, level: levels.after, cause: None });
        }
        Waveform { initial: levels.before, edges: first..self.edges.len() }
    }

    /// A waveform behind a wire. An edge that is overtaken by the next one never comes.
    fn delayed(&mut self, waveform: &Waveform, delay: RiseFall) -> Waveform {
        let mut output = Waveform { initial: waveform.initial, edges: self.edges.len()..self.edges.len() };
        for index in waveform.edges.clone() {
            let edge = self.edges[index];
            let time = edge.time + delay.to(edge.level);
            self.schedule(&mut output, Edge { time, ..edge }, time);
        }
        output
    }

    /// Ends the newest waveform with an edge, in place of those that have not come by `cancelled_from`.
    fn schedule(&mut self, waveform: &mut Waveform, edge: Edge, cancelled_from: f32) {
        let earlier = &self.edges[waveform.edges.clone()];
        let kept = earlier.partition_point(|earlier| earlier.time < cancelled_from).min(MOST_EDGES - 1);
        let level = earlier[..kept].last().map_or(waveform.initial, |last| last.level);
        self.edges.truncate(waveform.edges.start + kept);
        if edge.level != level {
            self.edges.push(edge);
        }
        waveform.edges.end = self.edges.len();
    }

    /// Fills in the first level of each input of a node, and all their edges in order of time.
    fn gather_inputs(&mut self, position: usize, lateness: Option<Lateness>) {
        self.pin_levels.clear();
        self.arrivals.clear();
        for pin in 0..self.pins.row(position).len() {
            let ConePin { driver, site, wire } = self.pins.row(position)[pin];
            let driven = self.waveforms[driver].clone();
            self.pin_levels.push(driven.initial);
            if driven.edges.is_empty() {
                continue;
            }
            let here = lateness.filter(|lateness| lateness.place == Place::branch(self.nodes[position], pin));
            let extra = here.map_or(RiseFall::default(), Lateness::delay);
            let at_pin = self.delayed(&driven, RiseFall { rise: wire.rise + extra.rise, fall: wire.fall + extra.fall });
            self.arrivals.extend(self.edges.drain(at_pin.edges).map(|edge| {
                let cause = site.map(|site| Cause { pin: site, level: edge.level }).or(edge.cause);
                Arrival { pin, edge: Edge { cause, ..edge } }
            }));
        }
        self.arrivals.sort_by(|a, b| a.edge.time.total_cmp(&b.edge.time));
    }

    /// The waveform of a node that has inputs.
    fn evaluate(&mut self, position: usize, lateness: Option<Lateness>) -> Waveform {
        self.work += 1;
        self.gather_inputs(position, lateness);
        let gate = self.netlist.gates[self.nodes[position].index()];
        let output_for = |levels: &[Bit]| gate.of_pins(levels.len(), |pin| levels[pin]);
        let mut level = output_for(&self.pin_levels);
        let mut output = Waveform { initial: level, edges: self.edges.len()..self.edges.len() };
        let arrivals = std::mem::take(&mut self.arrivals);
        for together in arrivals.chunk_by(|a, b| a.edge.time == b.edge.time) {
            together.iter().for_each(|arrival| self.pin_levels[arrival.pin] = arrival.edge.level);
            let next = output_for(&self.pin_levels);
            if next == level {
                continue;
            }
            level = next;
            let by_each_pin = together.iter().map(|arrival| self.response(position, arrival.edge, level));
            let edge = by_each_pin.min_by(|a, b| a.time.total_cmp(&b.time)).expect("a chunk is not empty");
            self.schedule(&mut output, edge, edge.time.min(together[0].edge.time));
        }
        self.arrivals = arrivals;
        output
    }

    /// The edge with which a node answers one at an input.
    fn response(&self, position: usize, input: Edge, level: Bit) -> Edge {
        let holds = |SideInput { pin, level }| {
            let driver = self.nodes[..position].binary_search(&self.netlist.signal(self.netlist.place(pin)));
            let time = input.time - self.delays.wire(Some(pin)).to(level.into());
            driver.is_ok_and(|driver| self.level_at(&self.waveforms[driver], time) == level.into())
        };
        let time = input.time + self.delays.through(self.nodes[position], input.cause, level, holds);
        Edge { time, level, cause: input.cause }
    }
}

/// Adds all the nodes that can be reached from these.
fn close_over<'n>(nodes: &mut Vec<NodeId>, next_to: impl Fn(NodeId) -> &'n [NodeId]) {
    let mut seen: FxHashSet<NodeId> = nodes.iter().copied().collect();
    let mut expanded = 0;
    while let Some(&node) = nodes.get(expanded) {
        nodes.extend(next_to(node).iter().filter(|&&other| seen.insert(other)));
        expanded += 1;
    }
}
