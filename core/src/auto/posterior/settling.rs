//! The paths that one at-speed frame of a pattern exercises, and their lengths, read off the simulator's values.
//!
//! A gate that some inputs control settles with the first of those, and any other gate with the last of its inputs.
//! A node that waits for no changing input is steady: it has no glitch, whatever the delays are. The same rule, run
//! forwards, finds the registers and outputs that wait for a late site, and the points that later frames carry them to.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::die::Die;
use crate::ids::{NodeId, PointId};
use crate::logic::{Bit, Value};
use crate::netlist::{GateClass, Netlist, Place, Terminal};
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

/// A point that waits for a late place.
#[derive(Clone, Copy)]
pub(super) struct Departure {
    pub(super) point: PointId,
    pub(super) path: Path,
    /// Whether the place's other level would surely show there. If not, only a glitch could.
    pub(super) shows: bool,
}

/// A node that waits for a late place.
#[derive(Clone, Copy)]
struct Waiting {
    path: Path,
    /// Whether the place's other level would give it its other level.
    is_inverted: bool,
}

/// The paths of one at-speed frame of one pattern.
pub(super) struct FramePaths {
    batch: usize,
    lane: usize,
    launch: usize,
    capture: usize,
    /// `None` for a steady node.
    arrivals: FxHashMap<NodeId, Option<Path>>,
    /// From each stem that has been asked about, to the points that wait for it.
    departures: FxHashMap<NodeId, Vec<Departure>>,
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

impl FramePaths {
    /// One for each at-speed frame of a pattern.
    pub(super) fn all(die: &Die, batch: usize, lane: usize) -> Vec<FramePaths> {
        let of_frame = |capture: usize| {
            let launch = die.logs[batch].unrolling.launch(capture)?;
            Some(FramePaths {
                batch,
                lane,
                launch,
                capture,
                arrivals: FxHashMap::default(),
                departures: FxHashMap::default(),
            })
        };
        (0..die.frames(batch)).filter_map(of_frame).collect()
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

    fn deciders(&self, die: &Die, frame: usize, node: NodeId) -> Deciders {
        die.charge(NODE_WORK);
        let gate = die.netlist().gates[node.index()];
        let inputs = die.netlist().fanin(node);
        let level = |pin: usize| self.value(die, frame, inputs[pin]).known();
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
                let deciders = self.deciders(die, self.capture, node);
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

    /// The points that wait for a place, each with the path to it from there. A point may come more than once.
    pub(super) fn departures(&mut self, die: &Die, mut place: Place) -> Vec<Departure> {
        let netlist = die.netlist();
        let mut to_stem = Waiting { path: Path::default(), is_inverted: true };
        loop {
            if let Some(late_pin) = place.pin() {
                let passed = self.pass(die, self.capture, place.node(), |pin| (pin == late_pin).then_some(to_stem));
                let Some(passed) = passed else { return Vec::new() };
                to_stem = passed;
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
        let from_place = |&Departure { point, path, shows }: &Departure| Departure {
            point,
            path: to_stem.path.then(path),
            shows: shows && to_stem.is_inverted,
        };
        self.departures[&stem].iter().map(from_place).collect()
    }

    /// What a gate makes of the inputs that wait. After the at-speed frame a wrong value is only carried on.
    fn pass(
        &self,
        die: &Die,
        frame: usize,
        node: NodeId,
        at_pin: impl Fn(usize) -> Option<Waiting>,
    ) -> Option<Waiting> {
        let netlist = die.netlist();
        let path = self.deciders(die, frame, node).path(|pin| Some(at_pin(pin)?.path))?;
        let inputs = netlist.fanin(node);
        let if_inverted = netlist.gates[node.index()].of_pins(inputs.len(), |pin| {
            Value::inverted_if(self.value(die, frame, inputs[pin]), at_pin(pin).is_some_and(|it| it.is_inverted))
        });
        Some(Waiting {
            path: if frame == self.capture { path.through(netlist, node) } else { path },
            is_inverted: if_inverted != self.value(die, frame, node),
        })
    }

    fn spread(&self, die: &Die, stem: NodeId) -> Vec<Departure> {
        let netlist = die.netlist();
        let mut waiting: FxHashMap<(usize, NodeId), Waiting> = FxHashMap::default();
        // The stem and the registers come with their state, and a gate's is worked out in its turn.
        let mut queue =
            BTreeMap::from([((self.capture, stem), Some(Waiting { path: Path::default(), is_inverted: true }))]);
        let mut points = Vec::new();
        while let Some(((frame, node), given)) = queue.pop_first() {
            let at_pin = |pin: usize| waiting.get(&(frame, netlist.fanin(node)[pin])).copied();
            let Some(state) = given.or_else(|| self.pass(die, frame, node, at_pin)) else { continue };
            waiting.insert((frame, node), state);
            queue.extend(netlist.fanout(node).iter().map(|&reader| ((frame, reader), None)));
            if !netlist.fanout(node).is_empty() {
                continue;
            }
            die.logs[self.batch].unrolling.readers(frame, node, |reader| match reader {
                Reader::Register { frame, node } if self.is_used(die, frame, node) => {
                    _ = queue.insert((frame, node), Some(state))
                }
                Reader::Point(point) if self.is_compared(die, point, spot(netlist, frame, node)) => {
                    points.push(Departure { point, path: state.path, shows: state.is_inverted });
                }
                Reader::Register { .. } | Reader::Point(_) => {}
            });
        }
        points
    }

    /// Whether a later frame is likely to pass a register's value on. A clock controller has dozens that do not.
    fn is_used(&self, die: &Die, frame: usize, node: NodeId) -> bool {
        let unrolling = die.logs[self.batch].unrolling;
        let timing = unrolling.timings[frame];
        let is_pulsed = |register| !timing.pulse.idle_domains.contains(unrolling.layout.domain(register));
        timing.strobe
            || timing.at_speed
            || matches!(die.netlist().terminals[node.index()], Terminal::Register(register) if is_pulsed(register))
    }

    /// Whether the tester saw a level at a point, and no mask hides the spot that it captures.
    fn is_compared(&self, die: &Die, point: PointId, captured: usize) -> bool {
        let log = &die.logs[self.batch];
        if log.seen(point, log.entry(point).fails).get(self.lane) == Bit::X {
            return false;
        }
        if !log.layout.is_unload(point) || log.layout.codec_terms_of(point).is_none() {
            return true;
        }
        let terms = log.block.shown_at(log.unrolling, point);
        die.charge(terms.len() as u64);
        terms.iter().any(|(shown, mask)| *shown == captured && mask.get(self.lane) == Bit::One)
    }
}
