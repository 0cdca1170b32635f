//! Which registers can change in a step, and which never leave the value that the set-up gave them.

use faultline_core::{Netlist, NodeId};
use rustc_hash::FxHashMap;

use super::signals::SignalId;
use super::symbolic::{Symbolic, Value, X};
use super::syntax::Done;
use super::tester::{Step, Tester, with_successors, without_variables};
use super::timing::{HIGH, Level, UNKNOWN, VARIABLE};
use crate::error::Warning;
use crate::limits::SETUP_WORK;

/// The most kinds of step that are kept apart in the search for constant registers.
const SITUATIONS: usize = 64;
/// A constant that lasts only while its neighbours do is given up after this many rounds.
const PATIENT_ROUNDS: usize = 3;

/// One bit for each of the circuit's controls.
#[derive(Clone)]
pub(super) struct Controls(Vec<u64>);

impl Controls {
    pub(super) fn new(count: usize, members: impl Iterator<Item = usize>) -> Controls {
        let mut words = vec![0; count.div_ceil(64)];
        members.for_each(|member| words[member / 64] |= 1 << (member % 64));
        Controls(words)
    }

    pub(super) fn meets(&self, other: &Controls) -> bool {
        self.0.iter().zip(&other.0).any(|(one, other)| one & other != 0)
    }
}

pub(super) struct Activity {
    /// The controls that may be active.
    pub(super) possible: Controls,
    /// Those whose earlier effects last through this step: all but the enables, sets and resets that are surely active.
    pub(super) lasting: Controls,
    pub(super) has_edge: bool,
}

pub(super) struct Analyst<'a, 'p> {
    pub(super) tester: &'p Tester<'a, 'p>,
    /// By register: 0 or 1 if it always has that value, else X.
    pub(super) constants: Vec<Value>,
    pub(super) activities: Vec<Activity>,
    pub(super) all: Controls,
    control_signals: Vec<SignalId>,
    cone: Vec<NodeId>,
    symbolic: Symbolic<'p>,
    rows: FxHashMap<Vec<Level>, usize>,
    key: Vec<Level>,
}

fn ternary((_, level): (SignalId, Level)) -> Value {
    if level <= HIGH { level.into() } else { X }
}

/// The nodes that some depend on, in order.
fn cone(netlist: &Netlist, roots: impl Iterator<Item = NodeId>) -> Vec<NodeId> {
    let (mut seen, mut pending, mut nodes) = (vec![false; netlist.node_count()], Vec::from_iter(roots), Vec::new());
    while let Some(node) = pending.pop() {
        if !std::mem::replace(&mut seen[node.index()], true) {
            nodes.push(node);
            pending.extend(netlist.fanin(node));
        }
    }
    nodes.sort_unstable();
    nodes
}

impl<'a, 'p> Analyst<'a, 'p> {
    pub(super) fn new(tester: &'p Tester<'a, 'p>) -> Self {
        let (netlist, controls) = (tester.netlist, &tester.circuit.controls);
        let control_signals = (0..).zip(&tester.ports).filter(|(_, port)| port.is_some_and(|port| port.is_control));
        Analyst {
            tester,
            constants: vec![X; netlist.registers().len()],
            activities: Vec::new(),
            all: Controls::new(controls.len(), 0..controls.len()),
            control_signals: control_signals.map(|(signal, _)| signal).collect(),
            cone: cone(netlist, controls.iter().map(|control| control.node)),
            symbolic: Symbolic::new(netlist, 0),
            rows: FxHashMap::default(),
            key: Vec::new(),
        }
    }

    fn make_key(&mut self, before: &[Level], after: &[Level]) {
        self.key.clear();
        let levels = self.control_signals.iter().flat_map(|&signal| [before[signal as usize], after[signal as usize]]);
        self.key.extend(levels.map(|level| if level >= VARIABLE { UNKNOWN } else { level }));
    }

    /// The position in `activities` of the step from `before` to `after`.
    pub(super) fn activity(&mut self, before: &[Level], after: &[Level]) -> usize {
        self.make_key(before, after);
        if let Some(&row) = self.rows.get(&self.key) {
            return row;
        }
        let tester = self.tester;
        let is_control =
            |signal: SignalId| tester.ports.get(signal as usize).copied().flatten().is_some_and(|port| port.is_control);
        let inputs =
            tester.input_levels(before, after).map(|input| if is_control(input.0) { ternary(input) } else { X });
        self.symbolic.settle(inputs, &self.constants, self.cone.iter().copied());
        let controls = &tester.circuit.controls;
        let is = |row: usize, active: bool| {
            self.symbolic.values[controls[row].node.index()] == Value::from(controls[row].active == active)
        };
        let possible = (0..controls.len()).filter(|&row| !is(row, false));
        self.activities.push(Activity {
            has_edge: possible.clone().any(|row| controls[row].is_edge),
            possible: Controls::new(controls.len(), possible),
            lasting: Controls::new(
                controls.len(),
                (0..controls.len()).filter(|&row| controls[row].is_edge || !is(row, true)),
            ),
        });
        self.rows.insert(self.key.clone(), self.activities.len() - 1);
        self.activities.len() - 1
    }

    /// For each step its activity, and whether leaving it out could change what `live` controls leave behind.
    pub(super) fn needs(&mut self, steps: &[(&Step, &[Level])], live: &Controls) -> Vec<(usize, bool)> {
        let mut needs: Vec<_> = steps.iter().map(|(step, after)| (self.activity(&step.levels, after), false)).collect();
        let (mut live, mut next_kept) = (live, None::<&Step>);
        for ((step, _), (row, is_needed)) in steps.iter().zip(&mut needs).rev() {
            let activity = &self.activities[*row];
            // Without an edge, a step does nothing that the same levels do not do again.
            let is_repeated = !activity.has_edge && next_kept.is_some_and(|next| next.levels == step.levels);
            *is_needed = activity.possible.meets(live) && !is_repeated;
            if *is_needed || !step.strobes.is_empty() {
                (live, next_kept) = (&activity.lasting, Some(*step));
            }
        }
        needs
    }

    /// Runs the set-up from an unknown state. Returns the state and the levels that it leaves.
    pub(super) fn run_setup(&mut self, warnings: &mut Vec<Warning>) -> Done<(Vec<Value>, Vec<Level>)> {
        let tester = self.tester;
        let (mut state, mut levels, mut work, mut last) = (self.constants.clone(), tester.idle(), 0, Vec::new());
        let all = self.all.clone();
        for cycle in tester.record.cycles_of(0) {
            for _ in 0..cycle.repeats {
                let (steps, before) =
                    (tester.steps(&[*cycle], &levels, |_| true)?, (work <= SETUP_WORK).then(|| state.clone()));
                let pairs = with_successors(&steps, None, &mut last);
                for ((step, after), (_, is_needed)) in pairs.iter().zip(self.needs(&pairs, &all)) {
                    if is_needed && work <= SETUP_WORK {
                        work += tester.netlist.node_count() + 1000;
                        self.symbolic.step(tester.input_levels(&step.levels, after).map(ternary), &mut state);
                    }
                }
                let is_steady = levels == last && before.is_none_or(|before| before == state);
                levels.clone_from(&last);
                if is_steady {
                    break;
                }
            }
        }
        if work > SETUP_WORK {
            let cause = "the set-up is too long to simulate, so registers that it sets are taken as X";
            warnings.push(tester.program.root.file.error(0, cause));
            state.fill(X);
        }
        Ok((state, levels))
    }

    /// Adds a step to the kinds that the patterns have.
    pub(super) fn note(&mut self, situations: &mut Situations, before: &[Level], after: &[Level]) {
        self.make_key(before, after);
        let row = situations.rows.get(&self.key).copied().unwrap_or(situations.levels.len().min(SITUATIONS));
        let Some(known) = situations.levels.get_mut(row) else {
            situations.rows.insert(self.key.clone(), row);
            return situations.levels.push([without_variables(before), without_variables(after)]);
        };
        for (known, new) in known.iter_mut().zip([before, after]) {
            known.iter_mut().zip(new).for_each(|(known, new)| *known = if known == new { *known } else { UNKNOWN });
        }
    }

    /// Keeps those values of `state` that no step can change.
    pub(super) fn find_constants(&mut self, mut state: Vec<Value>, situations: &Situations) {
        let (tester, registers) = (self.tester, self.tester.netlist.registers());
        for round in 0.. {
            let held = || (0..state.len()).filter(|&register| state[register] != X);
            let nodes =
                cone(tester.netlist, held().map(|register| registers[register].next).chain(self.cone.iter().copied()));
            let mut lost = Vec::new();
            for [before, after] in &situations.levels {
                self.symbolic.settle(tester.input_levels(before, after).map(ternary), &state, nodes.iter().copied());
                let is_clocked = |register: usize| {
                    let clock = tester.circuit.controls[tester.circuit.elements[register].controls[0] as usize];
                    self.symbolic.values[clock.node.index()] != Value::from(!clock.active)
                };
                let changes =
                    |register: usize| self.symbolic.values[registers[register].next.index()] != state[register];
                lost.extend(
                    held().filter(|&register| changes(register) || round >= PATIENT_ROUNDS && is_clocked(register)),
                );
            }
            if lost.is_empty() {
                break;
            }
            lost.into_iter().for_each(|register| state[register] = X);
            if round > 4 * PATIENT_ROUNDS {
                state.fill(X);
            }
        }
        self.constants = state;
        self.rows.clear();
    }
}

/// The kinds of step in a file: for each, the levels before and after that all of its kind share.
#[derive(Default)]
pub(super) struct Situations {
    rows: FxHashMap<Vec<Level>, usize>,
    levels: Vec<[Vec<Level>; 2]>,
}
