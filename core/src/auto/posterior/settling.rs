//! The paths that one at-speed pattern exercises, and their lengths, read off the simulator's last two cycles.
//!
//! A gate that some inputs control settles with the first of those, and any other gate with the last of its inputs.
//! A node that waits for no changing input is steady: it has no glitch, whatever the delays are. The same rule, run
//! forwards, finds the points that wait for a late site.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::die::Die;
use crate::ids::{NodeId, PointId};
use crate::logic::Bit;
use crate::netlist::{GateClass, Netlist, Place};
use crate::stimulus::{Reader, spot};

/// What it costs to time one node in one pattern, in gate evaluations.
const NODE_WORK: u64 = 2;

/// The path that decides when a node settles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Path {
    /// In gate delays.
    pub(super) length: u32,
    /// Differs from path to path.
    pub(super) signature: u32,
}

impl Path {
    fn through(self, netlist: &Netlist, node: NodeId) -> Path {
        self.then(Path { length: gate_delay(netlist, node), signature: node.index() as u32 })
    }

    pub(super) fn then(self, rest: Path) -> Path {
        let signature = (self.signature.rotate_left(5) ^ rest.signature).wrapping_mul(0x9e37_79b9);
        Path { length: self.length + rest.length, signature }
    }
}

/// Each cell takes one unit, at its output, of however many nodes it is made.
fn gate_delay(netlist: &Netlist, node: NodeId) -> u32 {
    u32::from(netlist.sites_at(node).iter().any(|&site| netlist.place(site).pin().is_none()))
}

/// The paths of one pattern.
pub(super) struct PatternPaths {
    batch: usize,
    lane: usize,
    launch: usize,
    capture: usize,
    /// `None` for a steady node.
    arrivals: FxHashMap<NodeId, Option<Path>>,
    /// From each stem that has been asked about, to the points that wait for it.
    departures: FxHashMap<NodeId, Vec<(PointId, Path)>>,
}

/// The inputs that a gate waits for.
struct Deciders {
    pins: SmallVec<[usize; 4]>,
    /// Whether any one of them is enough.
    first_is_enough: bool,
}

impl Deciders {
    fn path(&self, at_pin: impl Fn(usize) -> Option<Path>) -> Option<Path> {
        // `None` is less than any path.
        let paths = self.pins.iter().map(|&pin| at_pin(pin));
        if self.first_is_enough { paths.min().flatten() } else { paths.max().flatten() }
    }
}

impl PatternPaths {
    /// `None` unless the pattern's last frame is at speed.
    pub(super) fn new(die: &Die, batch: usize, lane: usize) -> Option<PatternPaths> {
        let capture = die.frames(batch).checked_sub(1)?;
        let launch = die.logs[batch].unrolling.launch(capture)?;
        Some(PatternPaths {
            batch,
            lane,
            launch,
            capture,
            arrivals: FxHashMap::default(),
            departures: FxHashMap::default(),
        })
    }

    fn value(&self, die: &Die, frame: usize, node: NodeId) -> Bit {
        die.machine.value(self.batch, spot(die.netlist(), frame, node)).get(self.lane)
    }

    pub(super) fn final_value(&self, die: &Die, node: NodeId) -> Bit {
        self.value(die, self.capture, node)
    }

    /// Whether a node goes from one level to the other.
    pub(super) fn toggles(&self, die: &Die, node: NodeId) -> bool {
        let [before, after] = [self.launch, self.capture].map(|frame| self.value(die, frame, node));
        before != after && before != Bit::X && after != Bit::X
    }

    fn deciders(&self, die: &Die, node: NodeId) -> Deciders {
        die.charge(NODE_WORK);
        let gate = die.netlist().gates[node.index()];
        let inputs = die.netlist().fanin(node);
        let level = |pin: usize| self.final_value(die, inputs[pin]).known();
        let all = || Deciders { pins: (0..inputs.len()).collect(), first_is_enough: false };
        match gate.class {
            GateClass::Pair | GateClass::Wide if inputs.len() > 1 => {
                let pins: SmallVec<_> =
                    (0..inputs.len()).filter(|&pin| level(pin) == Some(gate.controlling_level())).collect();
                if pins.is_empty() { all() } else { Deciders { pins, first_is_enough: true } }
            }
            GateClass::Mux => match level(0) {
                Some(select) => {
                    Deciders { pins: [0, 1 + usize::from(select)].into_iter().collect(), first_is_enough: false }
                }
                None => all(),
            },
            _ => all(),
        }
    }

    /// The path by which a node settles, or `None` if it is steady.
    pub(super) fn arrival(&mut self, die: &Die, target: NodeId) -> Option<Path> {
        let netlist = die.netlist();
        let mut waiting = vec![target];
        while let Some(&node) = waiting.last() {
            if self.arrivals.contains_key(&node) {
                waiting.pop();
                continue;
            }
            let inputs = netlist.fanin(node);
            let path = if inputs.is_empty() {
                let is_steady = self.value(die, self.launch, node) == self.final_value(die, node);
                (!is_steady).then(|| Path { length: 0, signature: node.index() as u32 })
            } else {
                let deciders = self.deciders(die, node);
                let known = |pin: usize| self.arrivals.get(&inputs[pin]).copied();
                let is_held = deciders.first_is_enough && deciders.pins.iter().any(|&pin| known(pin) == Some(None));
                if !is_held && let Some(&pin) = deciders.pins.iter().find(|&&pin| known(pin).is_none()) {
                    waiting.push(inputs[pin]);
                    continue;
                }
                deciders.path(|pin| known(pin).flatten()).map(|path| path.through(netlist, node))
            };
            self.arrivals.insert(node, path);
        }
        self.arrivals[&target]
    }

    /// The points that wait for a place, in order, each with the path to it from there.
    pub(super) fn departures(&mut self, die: &Die, mut place: Place) -> Vec<(PointId, Path)> {
        let netlist = die.netlist();
        let mut to_stem = Path::default();
        loop {
            if let Some(late_pin) = place.pin() {
                let passed = self.deciders(die, place.node()).path(|pin| (pin == late_pin).then_some(to_stem));
                let Some(passed) = passed else { return Vec::new() };
                to_stem = passed.through(netlist, place.node());
            }
            match netlist.only_reader(place.node()) {
                Some(reader) => place = reader,
                None => break,
            }
        }
        let stem = place.node();
        if !self.departures.contains_key(&stem) {
            let points = self.spread(die, stem);
            self.departures.insert(stem, points);
        }
        self.departures[&stem].iter().map(|&(point, path)| (point, to_stem.then(path))).collect()
    }

    fn spread(&self, die: &Die, stem: NodeId) -> Vec<(PointId, Path)> {
        let netlist = die.netlist();
        let mut waiting: FxHashMap<NodeId, Path> = FxHashMap::default();
        let mut queue = BinaryHeap::from([Reverse(stem)]);
        let mut points = Vec::new();
        let mut previous = None;
        while let Some(Reverse(node)) = queue.pop() {
            if previous.replace(node) == Some(node) {
                continue;
            }
            let path = if node == stem {
                Path::default()
            } else {
                let at_pin = |pin: usize| waiting.get(&netlist.fanin(node)[pin]).copied();
                let Some(path) = self.deciders(die, node).path(at_pin) else { continue };
                path.through(netlist, node)
            };
            waiting.insert(node, path);
            queue.extend(netlist.fanout(node).iter().copied().map(Reverse));
            if netlist.fanout(node).is_empty() {
                die.logs[self.batch].unrolling.readers(self.capture, node, |reader| {
                    if let Reader::Point(point) = reader {
                        points.push((point, path));
                    }
                });
            }
        }
        // Behind a compactor several paths can end at one point, and the longest fails first.
        points.sort_unstable_by_key(|&(point, path)| (point, Reverse(path)));
        points.dedup_by_key(|&mut (point, _)| point);
        points
    }
}
