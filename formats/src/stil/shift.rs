//! What each phase of a scan procedure does to the registers, found by running it on variables.

use faultline_core::{NodeId, Op, SiteId};

use super::activity::Analyst;
use super::links::Paths;
use super::record::Shape;
use super::signals::SignalId;
use super::symbolic::{Symbolic, Value, X, variable};
use super::syntax::Done;
use super::tester::{Step, Tester, with_successors, without_variables};
use super::timing::{HIGH, Level, VARIABLE};

/// The variables of each lane, one for each character that it takes in a phase.
const LANE_VARIABLES: usize = 256;

/// Something that a phase starts with or is given.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Term {
    Register(usize),
    /// A lane, and which of its characters.
    Data(usize, usize),
}

/// What a register holds after a phase.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Constant(bool),
    /// A term, or if `true` its inverse.
    Copy(Term, bool),
    Parity,
    Unknown,
}

/// The XOR of some terms, or its inverse.
#[derive(Clone, Default)]
pub(super) struct Sum {
    pub(super) terms: Vec<Term>,
    pub(super) inverted: bool,
}

pub(super) struct Effect {
    /// By register.
    pub(super) outcomes: Vec<Outcome>,
    /// By lane: what each of its strobes sees, if that is a sum.
    pub(super) strobes: Vec<Vec<Option<Sum>>>,
    /// The stuck-at faults that would change what the scan-outs and the cells that are asked for get.
    pub(super) upsets: Vec<(SiteId, bool)>,
    /// Noted along with those.
    pub(super) paths: Paths,
}

/// The steps before the shifts, of one shift, and after them.
pub(super) struct Phases {
    steps: [Vec<Step>; 3],
    /// The levels at which the procedure starts, at which each shift starts, and at which it ends.
    pub(super) first: Vec<Level>,
    again: Vec<Level>,
    pub(super) last: Vec<Level>,
}

impl Phases {
    pub(super) fn new<'a>(tester: &Tester<'a, '_>, shape: &Shape<'a>, idle: &[Level]) -> Done<Phases> {
        let takes_input = |signal| {
            shape.lanes.binary_search_by_key(&signal, |lane| lane.signal).is_ok_and(|row| shape.lanes[row].is_input)
        };
        let mut levels = idle.to_vec();
        let mut steps = [Vec::new(), Vec::new(), Vec::new()];
        for phase in [0, 1, 1, 2] {
            steps[phase] = tester.steps(&tester.unrolled(&shape.phases[phase])?, &levels, takes_input)?;
            levels = without_variables(&steps[phase][steps[phase].len() - 1].levels);
        }
        // The step into a phase belongs to the phase before it.
        steps.iter_mut().for_each(|steps| drop(steps.remove(0)));
        let start = |phase: usize| without_variables(&steps[phase][0].levels);
        Ok(Phases { first: start(usize::from(steps[0].is_empty())), again: start(1), last: levels, steps })
    }

    pub(super) fn pairs<'s>(&'s self, phase: usize, last: &'s mut Vec<Level>) -> Vec<(&'s Step, &'s [Level])> {
        match self.steps[phase].is_empty() {
            true => Vec::new(),
            false => with_successors(&self.steps[phase], (phase < 2).then_some(&self.again), last),
        }
    }

    /// Runs a phase from a state of constants and X. `cells` are the registers for which to find upsets.
    pub(super) fn run(
        &self,
        analyst: &mut Analyst,
        shape: &Shape,
        phase: usize,
        constants: &[Value],
        cells: Option<&[usize]>,
    ) -> Effect {
        let (tester, registers) = (analyst.tester, constants.len());
        let lane_of = |signal: SignalId| shape.lanes.binary_search_by_key(&signal, |lane| lane.signal).unwrap_or(0);
        let mut symbolic = Symbolic::new(tester.netlist, registers + shape.lanes.len() * LANE_VARIABLES);
        let mut state: Vec<Value> = (0..registers)
            .map(|register| if constants[register] == X { variable(register) } else { constants[register] })
            .collect();
        let term = |index: usize| {
            index
                .checked_sub(registers)
                .map_or(Term::Register(index), |data| Term::Data(data / LANE_VARIABLES, data % LANE_VARIABLES))
        };
        let mut strobes: Vec<_> = shape.lanes.iter().map(|lane| vec![None; lane.takes[phase]]).collect();
        let (mut last, mut upsets, all) = (Vec::new(), Vec::new(), analyst.all.clone());
        let (pairs, mut paths) = (self.pairs(phase, &mut last), Paths::default());
        for ((step, after), (activity, is_needed)) in pairs.iter().zip(analyst.needs(&pairs, &all)) {
            if !is_needed && step.strobes.is_empty() {
                continue;
            }
            let inputs = tester.input_levels(&step.levels, after).map(|(signal, level)| match level {
                VARIABLE.. => variable(registers + lane_of(signal) * LANE_VARIABLES + usize::from(level - VARIABLE)),
                _ if level <= HIGH => level.into(),
                _ => X,
            });
            symbolic.step(inputs, &mut state);
            let mut watched = Vec::new();
            for &(signal, level) in step.strobes.iter().filter(|strobe| strobe.1 >= VARIABLE) {
                let Some(node) = tester.output(signal).map(|output| tester.netlist.outputs()[output.index()]) else {
                    continue;
                };
                let sum = symbolic.parity(symbolic.values[node.index()]);
                strobes[lane_of(signal)][usize::from(level - VARIABLE)] =
                    sum.map(|(terms, inverted)| Sum { terms: terms.into_iter().map(term).collect(), inverted });
                watched.push(node);
            }
            if let Some(cells) = cells {
                paths.note(tester.netlist, &symbolic, &watched);
                let cells = cells.iter().filter(|_| analyst.activities[activity].has_edge);
                watched.extend(cells.map(|&cell| tester.netlist.registers()[cell].next));
                find_upsets(tester, &symbolic.values, &watched, &mut upsets);
            }
        }
        let outcome = |&value: &Value| match symbolic.single(value) {
            Some((index, inverted)) => Outcome::Copy(term(index), inverted),
            None if value < X => Outcome::Constant(value == 1),
            None if symbolic.is_parity(value) => Outcome::Parity,
            None => Outcome::Unknown,
        };
        Effect { outcomes: state.iter().map(outcome).collect(), strobes, upsets, paths }
    }
}

/// Traces back from `watched` along the inputs that alone decide their gates.
fn find_upsets(tester: &Tester, values: &[Value], watched: &[NodeId], upsets: &mut Vec<(SiteId, bool)>) {
    let netlist = tester.netlist;
    let (mut seen, mut pending) = (vec![false; values.len()], watched.to_vec());
    while let Some(node) = pending.pop() {
        if std::mem::replace(&mut seen[node.index()], true) {
            continue;
        }
        let (op, fanin) = (netlist.op(node), netlist.fanin(node));
        let input = |pin: usize| values[fanin[pin].index()];
        let controlling = Value::from(matches!(op, Op::Or | Op::Nor));
        let deciding = (0..fanin.len()).filter(|&pin| input(pin) == controlling).count();
        let matters = |pin: usize| match op {
            Op::Mux if pin == 0 => input(1) != input(2) || input(1) == X,
            Op::Mux => input(0) != Value::from(pin == 1),
            Op::Xor | Op::Xnor => true,
            _ => deciding == usize::from(input(pin) == controlling),
        };
        pending.extend((0..fanin.len()).filter(|&pin| matters(pin)).map(|pin| fanin[pin]));
        for &site in netlist.sites_at(node) {
            let value =
                netlist.place(site).pin().map_or(Some(values[node.index()]), |pin| matters(pin).then(|| input(pin)));
            let differs = |stuck: &bool| value.is_some_and(|value| value != X && value != Value::from(*stuck));
            upsets.extend([false, true].into_iter().filter(differs).map(|stuck| (site, stuck)));
        }
    }
}
