//! PODEM on top of a cube: sets free bits, one at a time, until a fault shows at an output.
//!
//! It keeps only how the two circuits differ from the cube's own values, so a try costs what it touches, and it
//! leaves alone the nodes that have no bearing on the outputs that it has aimed at. It gives up after a few backtracks
//! and proves nothing.

use super::circuit::{Literal, Target, UnrolledCircuit};
use super::two_rail::{CubeValues, FAULTY, GOOD, Rail, TwoRail};
use crate::ids::NodeId;
use crate::netlist::{GateClass, Op, Place};
use crate::sim::Queue;

/// Scratch space for searches on one unrolled circuit.
pub(super) struct PodemScratch {
    values: Vec<TwoRail>,
    /// Each change with what the node held before.
    trail: Vec<(NodeId, TwoRail)>,
    queue: Queue,
    /// The nodes that were not brought up to date, as they lay outside the groups aimed at.
    deferred: Vec<NodeId>,
    pub(super) marks: Vec<u8>,
    pub(super) marked: Vec<NodeId>,
    /// A way from the fault to an output on which no node is known to agree, with the next reader to try at each.
    path: Vec<(NodeId, usize)>,
    /// How many values the searches have written and taken back.
    pub(super) writes: u64,
}

impl PodemScratch {
    pub(super) fn new(unrolled: &UnrolledCircuit) -> PodemScratch {
        let nodes = unrolled.circuit.node_count();
        PodemScratch {
            values: vec![TwoRail::UNTOUCHED; nodes],
            trail: Vec::new(),
            queue: Queue::new(nodes),
            marks: vec![0; nodes],
            deferred: Vec::new(),
            marked: Vec::new(),
            path: Vec::new(),
            writes: 0,
        }
    }

    pub(super) fn clear_marks(&mut self) {
        self.marked.drain(..).for_each(|node| self.marks[node.index()] = 0);
    }
}

/// A level that the search has chosen for a free bit.
struct Decision {
    input: NodeId,
    level: bool,
    /// The length of the trail before it.
    trail: usize,
    is_second_try: bool,
}

/// Where a search stands.
enum Progress {
    Done,
    /// This node is X on this rail, and should get this level.
    Objective(NodeId, Rail, bool),
    DeadEnd,
}

/// One fault, injected into one cube.
pub(super) struct Podem<'s> {
    pub(super) unrolled: &'s UnrolledCircuit<'s>,
    pub(super) target: &'s Target,
    pub(super) scratch: &'s mut PodemScratch,
    view: CubeValues<'s>,
    /// An output that differs, and the length of the trail before it did.
    shown: Option<(NodeId, usize)>,
    /// The place that the path starts from.
    root: Place,
    /// The groups of outputs that some path has ended in, and the length of the trail when they last caught up.
    aim: u64,
    caught_up: usize,
}

impl Drop for Podem<'_> {
    fn drop(&mut self) {
        self.undo(0);
    }
}

impl<'s> Podem<'s> {
    pub(super) fn new(
        unrolled: &'s UnrolledCircuit,
        target: &'s Target,
        view: CubeValues<'s>,
        scratch: &'s mut PodemScratch,
    ) -> Podem<'s> {
        scratch.path.clear();
        scratch.deferred.clear();
        target.places.iter().for_each(|place| scratch.queue.push(place.node.index()));
        let mut search =
            Podem { unrolled, target, scratch, view, shown: None, root: target.places[0], aim: u64::MAX, caught_up: 0 };
        search.propagate::<true>();
        search
    }

    /// The output at which the fault is detected, if it is.
    pub(super) fn detected_at(&self) -> Option<NodeId> {
        let is_launched = self.target.launch.is_none_or(|node| self.value(node).on(GOOD) == Some(self.target.level));
        self.shown.filter(|_| is_launched).map(|(output, _)| output)
    }

    /// Sets those of these bits that are still free.
    pub(super) fn assume(&mut self, literals: &[Literal]) {
        for &(input, level) in literals {
            let node = self.unrolled.circuit.inputs()[input as usize];
            if self.value(node).on(GOOD).is_none() {
                self.write(node, TwoRail::splat(level));
            }
        }
        self.propagate::<false>();
    }

    /// Whether it found bits that detect the fault.
    pub(super) fn solve(&mut self, backtracks: usize) -> bool {
        self.aim = 0;
        self.search(backtracks, Self::towards_detection)
    }

    /// Whether it found bits that give the fault's site the level opposite to the fault's, seen or not.
    pub(super) fn activate(&mut self, backtracks: usize) -> bool {
        // Any one of the site's groups holds its whole fan-in cone. With none, nothing would be evaluated.
        let groups = self.unrolled.groups[self.root.node.index()];
        self.aim = groups & groups.wrapping_neg();
        groups != 0 && self.search(backtracks, Self::towards_activation)
    }

    fn towards_detection(&mut self) -> Progress {
        let has_path = self.aim_at_output();
        if self.detected_at().is_some() {
            return Progress::Done;
        }
        let objective = if has_path { self.objective() } else { None };
        objective.map_or(Progress::DeadEnd, |(node, rail, level)| Progress::Objective(node, rail, level))
    }

    fn towards_activation(&mut self) -> Progress {
        let signal = self.unrolled.circuit.signal(self.root);
        match self.value(signal).on(GOOD) {
            None => Progress::Objective(signal, GOOD, !self.target.level),
            Some(level) if level == self.target.level => Progress::DeadEnd,
            Some(_) => Progress::Done,
        }
    }

    fn search(&mut self, mut backtracks: usize, progress: impl Fn(&mut Self) -> Progress) -> bool {
        let mut decisions: Vec<Decision> = Vec::new();
        loop {
            let next_bit = match progress(self) {
                Progress::Done => return true,
                Progress::Objective(node, rail, level) => self.backtrace(node, rail, level),
                Progress::DeadEnd => None,
            };
            let decision = match next_bit {
                Some((input, level)) => {
                    Decision { input, level, trail: self.scratch.trail.len(), is_second_try: false }
                }
                None => {
                    while decisions.pop_if(|decision| decision.is_second_try).is_some() {}
                    let Some(failed) = decisions.pop().filter(|_| backtracks > 0) else { return false };
                    backtracks -= 1;
                    self.undo(failed.trail);
                    if failed.trail < self.caught_up {
                        self.catch_up();
                    }
                    Decision { level: !failed.level, is_second_try: true, ..failed }
                }
            };
            self.write(decision.input, TwoRail::splat(decision.level));
            decisions.push(decision);
            self.propagate::<false>();
        }
    }

    #[inline(always)]
    pub(super) fn value(&self, node: NodeId) -> TwoRail {
        match self.scratch.values[node.index()] {
            TwoRail::UNTOUCHED => self.view.get(node),
            value => value,
        }
    }

    #[inline(always)]
    pub(super) fn is_faulty(&self, place: Place) -> bool {
        self.target.places.contains(&place)
    }

    /// The value at an input of a gate, after the fault.
    #[inline(always)]
    pub(super) fn pin(&self, node: NodeId, pin: usize) -> TwoRail {
        let value = self.value(self.unrolled.circuit.fanin(node)[pin]);
        if self.is_faulty(Place::branch(node, pin)) { value.stuck(self.target.level) } else { value }
    }

    #[inline(always)]
    fn write(&mut self, node: NodeId, value: TwoRail) {
        let readers = self.unrolled.readers.row(node.index());
        if value.differs() && readers.is_empty() && self.shown.is_none() && self.unrolled.is_output(node) {
            self.shown = Some((node, self.scratch.trail.len()));
        }
        let old = std::mem::replace(&mut self.scratch.values[node.index()], value);
        self.scratch.trail.push((node, old));
        for &reader in self.unrolled.circuit.fanout(node) {
            if self.unrolled.groups[reader.index()] & self.aim != 0 {
                self.scratch.queue.push(reader.index());
            } else {
                self.scratch.deferred.push(reader);
            }
        }
    }

    /// Evaluates the deferred nodes that matter now. They stay listed, since a backtrack can undo this.
    fn catch_up(&mut self) {
        let PodemScratch { deferred, queue, .. } = &mut *self.scratch;
        let due = deferred.iter().filter(|node| self.unrolled.groups[node.index()] & self.aim != 0);
        due.for_each(|node| queue.push(node.index()));
        self.propagate::<false>();
        self.caught_up = self.scratch.trail.len();
    }

    /// Once the fault is injected, values only go from X to a level, so a node that has both needs no second look.
    fn propagate<const INJECTING: bool>(&mut self) {
        let circuit = &self.unrolled.circuit;
        // Most faults have one place or two, and then two comparisons tell whether a node is one of them.
        let first = self.target.places[0].node;
        let last = self.target.places[self.target.places.len() - 1].node;
        let has_more = self.target.places.len() > 2;
        while let Some(index) = self.scratch.queue.pop() {
            let node = NodeId::new(index);
            let gate = circuit.gates[index];
            let old = self.value(node);
            if !INJECTING && old.is_known() {
                continue;
            }
            let is_site =
                node == first || node == last || has_more && self.target.places.iter().any(|at| at.node == node);
            let value = if is_site {
                let value = gate.of_pins(circuit.fanin(node).len(), |pin| self.pin(node, pin));
                if self.is_faulty(Place::stem(node)) { value.stuck(self.target.level) } else { value }
            } else if gate.class == GateClass::Pair {
                gate.of_pair(self.value(gate.pair[0]), self.value(gate.pair[1]))
            } else {
                let inputs = circuit.fanin(node);
                gate.of_pins(
                    inputs.len(),
                    #[inline(always)]
                    |pin| self.value(inputs[pin]),
                )
            };
            if value != old {
                self.write(node, value);
            }
        }
    }

    fn undo(&mut self, length: usize) {
        self.scratch.writes += (self.scratch.trail.len() - length) as u64;
        for (node, old) in self.scratch.trail.drain(length..).rev() {
            self.scratch.values[node.index()] = old;
        }
        self.shown = self.shown.filter(|&(_, at)| at < length);
    }

    /// A node that is X on a rail, and the level that would bring detection nearer. `None` at a dead end.
    fn objective(&self) -> Option<(NodeId, Rail, bool)> {
        let circuit = &self.unrolled.circuit;
        let level = self.target.level;
        let launch = self.target.launch.map(|node| (node, self.value(node).on(GOOD)));
        if launch.is_some_and(|(_, value)| value == Some(!level)) {
            return None;
        }
        let signal = circuit.signal(self.root);
        if self.value(signal).on(GOOD).is_none() {
            return Some((signal, GOOD, !level));
        }
        if let Some((node, None)) = launch {
            return Some((node, GOOD, level));
        }
        let path = &self.scratch.path;
        let front = path.iter().rposition(|step| self.value(step.0).differs()).map_or(0, |last| last + 1);
        let node = path.get(front)?.0;
        let value = self.value(node);
        if circuit.op(node) == Op::Mux && self.pin(node, 0) == TwoRail::UNKNOWN {
            return Some((circuit.fanin(node)[0], GOOD, self.pin(node, 2).differs()));
        }
        let cost = self.unrolled.control[node.index()];
        Some(match (value.on(GOOD), value.on(FAULTY)) {
            (Some(good), _) => (node, FAULTY, !good),
            (None, faulty) => (node, GOOD, faulty.map_or(cost[1] < cost[0], |faulty| !faulty)),
        })
    }

    /// Makes sure of an open path, with all that bears on its output up to date. Returns whether there is one.
    fn aim_at_output(&mut self) -> bool {
        while self.keep_path() {
            let group = self.scratch.path.last().map_or(0, |end| self.unrolled.groups[end.0.index()]);
            if group & !self.aim == 0 {
                return true;
            }
            self.aim |= group;
            self.catch_up();
        }
        false
    }

    /// Finds another path if the present one is blocked. Returns whether there is one.
    fn keep_path(&mut self) -> bool {
        let unrolled = self.unrolled;
        let target = self.target;
        let can_start = |search: &Self, place: Place| {
            search.value(unrolled.circuit.signal(place)).on(GOOD) != Some(target.level)
                && !search.value(place.node).agrees()
        };
        let path = &self.scratch.path;
        if !path.is_empty() && can_start(self, self.root) && path.iter().all(|step| !self.value(step.0).agrees()) {
            return true;
        }
        self.scratch.path.clear();
        for &place in target.places.iter().rev() {
            if self.scratch.path.is_empty() && can_start(self, place) {
                self.root = place;
                self.scratch.path.push((place.node, 0));
                self.extend_path();
            }
        }
        self.scratch.clear_marks();
        !self.scratch.path.is_empty()
    }

    /// Depth first, until the path ends at an output or is empty.
    fn extend_path(&mut self) {
        while let Some((node, next)) = self.scratch.path.last_mut() {
            let (node, readers) = (*node, self.unrolled.readers.row(node.index()));
            *next += 1;
            match readers.get(*next - 1) {
                None if readers.is_empty() => return,
                None => _ = self.scratch.path.pop(),
                Some(&reader) if self.scratch.marks[reader.index()] == 0 && self.passes(node, reader) => {
                    self.scratch.marks[reader.index()] = 1;
                    self.scratch.marked.push(reader);
                    self.scratch.path.push((reader, 0));
                }
                Some(_) => {}
            }
        }
    }

    /// Whether a difference at a node might still get through one of its readers.
    fn passes(&self, node: NodeId, reader: NodeId) -> bool {
        let is_deselected = self.unrolled.circuit.op(reader) == Op::Mux && {
            let select = self.pin(reader, 0);
            let inputs = self.unrolled.circuit.fanin(reader);
            select.agrees() && inputs[1 + usize::from(select == TwoRail::splat(true))] != node
        };
        !is_deselected && !self.value(reader).agrees()
    }

    /// Follows X back to a free bit: through the easiest input where one is enough, else through the hardest.
    fn backtrace(&self, mut node: NodeId, rail: Rail, mut level: bool) -> Option<(NodeId, bool)> {
        loop {
            let gate = self.unrolled.circuit.gates[node.index()];
            let inputs = self.unrolled.circuit.fanin(node);
            let cost = |pin: usize, level: bool| self.unrolled.control[inputs[pin].index()][usize::from(level)];
            let known = |pin: usize| self.pin(node, pin).on(rail);
            let mut open = (0..inputs.len()).filter(|&pin| known(pin).is_none());
            let pin;
            (pin, level) = match gate.class {
                GateClass::Source => return (gate.op == Op::Input).then_some((node, level)),
                _ if inputs.len() == 1 => (0, level ^ gate.invert_in ^ gate.invert_out),
                GateClass::Pair | GateClass::Wide => {
                    let level = level ^ gate.invert_in ^ gate.invert_out;
                    let sign = if level == gate.controlling_level() { 1.0 } else { -1.0 };
                    (open.min_by(|&a, &b| (sign * cost(a, level)).total_cmp(&(sign * cost(b, level))))?, level)
                }
                GateClass::Parity => {
                    let rest = (0..inputs.len()).filter_map(known).fold(level ^ gate.invert_out, |a, b| a ^ b);
                    let pin = open.next()?;
                    (pin, if open.next().is_some() { cost(pin, true) < cost(pin, false) } else { rest })
                }
                GateClass::Mux => match known(0) {
                    Some(select) => (1 + usize::from(select), level),
                    None => {
                        let via = |select: bool| match known(1 + usize::from(select)) {
                            Some(data) if data != level => f32::INFINITY,
                            Some(_) => cost(0, select),
                            None => cost(0, select) + cost(1 + usize::from(select), level),
                        };
                        (0, via(true) < via(false))
                    }
                },
            };
            node = inputs[pin];
        }
    }
}
