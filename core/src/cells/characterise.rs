//! Works out what each short and open among a cell's transistors does to its output.
//!
//! A netlist of transistors says nothing of the process, of a short's resistance, or of what drives the inputs. So each
//! defect is [solved](super::solver) for a range of all three, and each outcome is one of its behaviours. A last
//! behaviour says "either" wherever those differ, so that a die that lies between the guesses still fits.

use std::collections::BTreeMap;

use super::circuit::{CircuitError, NodeRole, TransistorCircuit};
use super::pins::CellType;
use super::solver::{Damage, Process, Solver, carries_current};
use super::table::{DefectBehaviour, DefectTable, InternalDefect, Response, Rows, Sequence, rows_where};

/// From planar processes with weak PMOS transistors and a low supply, to those in which both kinds are alike.
const PROCESSES: [Process; 5] = [
    Process { pmos_drive: 0.17, nmos_threshold: 0.32, pmos_threshold: 0.52 },
    Process { pmos_drive: 0.28, nmos_threshold: 0.38, pmos_threshold: 0.46 },
    Process { pmos_drive: 0.42, nmos_threshold: 0.44, pmos_threshold: 0.38 },
    Process { pmos_drive: 0.45, nmos_threshold: 0.2, pmos_threshold: 0.25 },
    Process { pmos_drive: 1.0, nmos_threshold: 0.33, pmos_threshold: 0.33 },
];
const TYPICAL_PROCESS: Process = PROCESSES[2];
/// The sizes of the gates that drive the inputs, from the smallest of a library to the largest.
const DRIVERS: [f64; 4] = [0.7, 2.0, 6.0, 30.0];
const TYPICAL_DRIVER: f64 = DRIVERS[1];
/// The resistances of a short, the hardest first, with their chances.
const RESISTANCES: [(f64, f64); 5] = [(0.004, 0.3), (0.04, 0.3), (0.15, 0.2), (0.5, 0.12), (1.5, 0.08)];
/// The voltages at which an open gate may come to rest.
const GATE_VOLTAGES: [f64; 3] = [0.0, 0.5, 1.0];

/// An output this far from the middle of the supply reads the same to every receiver.
const CLEAR_MARGIN: f64 = 0.15;
/// A node this close to a rail is driven to it.
const RAIL_MARGIN: f64 = 0.1;

/// The weights of defects, against that of a short between two terminals of one finger.
const OTHER_SHORT_WEIGHT: f64 = 0.2;
const CHANNEL_OPEN_WEIGHT: f64 = 0.6;
const GATE_OPEN_WEIGHT: f64 = 0.3;
/// The chances that a defect lies between the guesses, and that it only makes the output late.
const BETWEEN_GUESSES: f64 = 0.1;
const ONLY_LATE: f64 = 0.15;

/// The most rows, times the pairs of nodes, times the nodes and transistors, of a cell: about ten seconds of work.
const MOST_WORK: usize = 8_000_000;

/// A cell whose transistors give the library's function.
pub(super) struct GoodCell<'a> {
    cell: &'a CellType,
    circuit: &'a TransistorCircuit,
    output: usize,
    /// The gates and the output.
    read_nodes: Vec<usize>,
    /// By row and by node: the level that it is driven to, if it is driven.
    levels: Vec<Vec<Option<bool>>>,
}

impl<'a> GoodCell<'a> {
    pub(super) fn new(cell: &'a CellType, circuit: &'a TransistorCircuit) -> Result<GoodCell<'a>, CircuitError> {
        let nodes = circuit.nodes.len();
        let transistors = circuit.transistors.len();
        if (cell.row_count() * nodes * nodes).saturating_mul(nodes + transistors) > MOST_WORK {
            return Err(CircuitError::TooLarge { nodes, transistors, inputs: cell.inputs.len() });
        }
        let undriven = |row| CircuitError::Undriven(cell.row_text(row));
        let output = circuit.nodes.iter().position(|node| node.role == NodeRole::Output).ok_or_else(|| undriven(0))?;
        let mut solver = Solver::new(circuit, Damage::None, TYPICAL_PROCESS, TYPICAL_DRIVER);
        let mut levels = Vec::new();
        for row in 0..cell.row_count() {
            let mut from_low = vec![0.0; nodes];
            let mut from_high = vec![1.0; nodes];
            if !solver.settle(row, &mut from_low) || !solver.settle(row, &mut from_high) {
                return Err(undriven(row));
            }
            let level = reading(from_low[output]).filter(|&level| reading(from_high[output]) == Some(level));
            match level.ok_or_else(|| undriven(row))? {
                level if level == cell.level(row) => {}
                level => return Err(CircuitError::OtherFunction { row: cell.row_text(row), level }),
            }
            levels.push(from_low.iter().zip(&from_high).map(|(&low, &high)| driven_level(low, high)).collect());
        }
        let read_nodes = (0..nodes).filter(|&node| circuit.is_read(node)).collect();
        Ok(GoodCell { cell, circuit, output, read_nodes, levels })
    }

    pub(super) fn characterise(&self) -> DefectTable {
        let mut defects: Vec<_> = self.shorts().into_iter().map(|(nodes, weight)| self.short(nodes, weight)).collect();
        for transistor in 0..self.circuit.transistors.len() {
            defects.extend(self.opens(transistor));
        }
        DefectTable::new(defects)
    }

    /// The pairs of nodes that can touch, with their weights. A node that is only diffusion between two transistors
    /// is next to little else, but wires can cross anywhere, and anything can leak to a rail.
    fn shorts(&self) -> BTreeMap<[usize; 2], f64> {
        let circuit = self.circuit;
        let mut pairs = BTreeMap::new();
        for transistor in &circuit.transistors {
            let [drain, source] = transistor.channel;
            for mut pair in [[transistor.gate, drain], [transistor.gate, source], [drain, source]] {
                pair.sort_unstable();
                *pairs.entry(pair).or_insert(0.0) += transistor.fingers;
            }
        }
        let is_wire = |node: usize| circuit.is_read(node) || circuit.is_input(node);
        for first in 0..circuit.nodes.len() {
            for second in first + 1..circuit.nodes.len() {
                if is_wire(first) && is_wire(second) || circuit.is_supply(first) || circuit.is_supply(second) {
                    pairs.entry([first, second]).or_insert(OTHER_SHORT_WEIGHT);
                }
            }
        }
        pairs.retain(|&[first, second], _| first != second && !(circuit.is_supply(first) && circuit.is_supply(second)));
        pairs
    }

    fn short(&self, nodes: [usize; 2], weight: f64) -> InternalDefect {
        let circuit = self.circuit;
        let mut defect = InternalDefect::new(format!("short {}", self.names(nodes)), weight);
        let hardest = Damage::Short { nodes, resistance: RESISTANCES[0].0 };
        let loads_an_input =
            (0..circuit.nodes.len()).any(|node| circuit.is_input(node) && carries_current(circuit, hardest, node));
        let drivers = if loads_an_input { &DRIVERS[..] } else { &[TYPICAL_DRIVER] };
        let guess_weight = (1.0 - BETWEEN_GUESSES - ONLY_LATE) / (PROCESSES.len() * drivers.len()) as f64;
        let may_latch = self.closes_loop(nodes[0], nodes[1]) || self.closes_loop(nodes[1], nodes[0]);
        let fights = rows_where(self.cell.row_count(), |row| match nodes.map(|node| self.levels[row][node]) {
            [Some(first), Some(second)] => first != second,
            _ => false,
        });
        // By resistance and by row: where the last guess came to rest, which is a short way from the next one.
        let good: Vec<Vec<f64>> = (0..self.cell.row_count()).map(|row| self.good_voltages(row)).collect();
        let mut starts = vec![good; RESISTANCES.len()];
        for process in PROCESSES {
            for &driver in drivers {
                // A row that a short leaves right is also right under any weaker one.
                let mut in_doubt = fights;
                for (&(resistance, chance), starts) in RESISTANCES.iter().zip(&mut starts) {
                    let mut solver = Solver::new(circuit, Damage::Short { nodes, resistance }, process, driver);
                    let mut behaviour = DefectBehaviour { weight: guess_weight * chance, ..DefectBehaviour::default() };
                    for row in in_doubt.iter() {
                        behaviour.set(row, self.shorted_response(&mut solver, row, &mut starts[row], may_latch));
                    }
                    in_doubt = behaviour.harmed_rows();
                    defect.add(behaviour);
                }
            }
        }
        self.add_uncertain_behaviours(&mut defect, ONLY_LATE);
        defect
    }

    /// Whether the stage of one node drives that of another through two stages or more, and so can hold a state.
    fn closes_loop(&self, from: usize, to: usize) -> bool {
        let mut reached = self.circuit.driven_by(&self.circuit.stage_of(&[from]));
        (0..self.circuit.nodes.len()).any(|_| {
            reached = self.circuit.driven_by(&reached);
            reached.sort_unstable();
            reached.dedup();
            reached.contains(&to)
        })
    }

    /// A short can make a latch, or turn off every path to a node. The output then depends on where it starts.
    fn shorted_response(&self, solver: &mut Solver, row: usize, voltages: &mut [f64], may_latch: bool) -> Response {
        let first = self.response(solver, row, voltages);
        if first == Response::Either || !(may_latch || solver.is_any_loose(&self.read_nodes, row, voltages)) {
            return first;
        }
        let mut opposite: Vec<f64> = voltages.iter().map(|voltage| 1.0 - voltage).collect();
        first.or(self.response(solver, row, &mut opposite))
    }

    /// An open in a transistor's channel, and one at its gate.
    fn opens(&self, index: usize) -> [InternalDefect; 2] {
        let transistor = &self.circuit.transistors[index];
        let name = |nodes: &str| format!("open {nodes} {}", transistor.name);
        let mut channel =
            InternalDefect::new(name(&self.names(transistor.channel)), CHANNEL_OPEN_WEIGHT * transistor.fingers);
        let mut gate =
            InternalDefect::new(name(&self.circuit.nodes[transistor.gate].name), GATE_OPEN_WEIGHT * transistor.fingers);
        // An open that spares some of the fingers only weakens the transistor.
        let cuts_all = (1.0 - BETWEEN_GUESSES - ONLY_LATE) / transistor.fingers;
        for process in PROCESSES {
            for voltage in GATE_VOLTAGES {
                let behaviour = self.with_held_gate(index, voltage, process);
                let weight = cuts_all / PROCESSES.len() as f64;
                if voltage == f64::from(transistor.is_pmos) {
                    channel.add(DefectBehaviour { weight, ..behaviour.clone() });
                }
                gate.add(DefectBehaviour { weight: weight / GATE_VOLTAGES.len() as f64, ..behaviour });
            }
        }
        [channel, gate].map(|mut defect| {
            self.add_uncertain_behaviours(&mut defect, 1.0 - BETWEEN_GUESSES - cuts_all);
            defect
        })
    }

    /// Each row is solved with the transistor's stage charged low, and high. Where the two differ, the output
    /// follows from what the row before has left there.
    fn with_held_gate(&self, index: usize, voltage: f64, process: Process) -> DefectBehaviour {
        let circuit = self.circuit;
        let transistor = &circuit.transistors[index];
        let mut solver = Solver::new(circuit, Damage::HeldGate { transistor: index, voltage }, process, TYPICAL_DRIVER);
        let stage = circuit.stage_of(&transistor.channel);
        let mut outcomes = Vec::new();
        for row in 0..self.cell.row_count() {
            let is_healthy = self.levels[row][transistor.gate].map(f64::from) == Some(voltage);
            outcomes.push([0.0, 1.0].map(|charge| {
                let mut voltages = self.good_voltages(row);
                if is_healthy {
                    return Outcome { response: Response::Right, voltages };
                }
                stage.iter().for_each(|&node| voltages[node] = charge);
                Outcome { response: self.response(&mut solver, row, &mut voltages), voltages }
            }));
        }
        let keeps_charge = |node: usize| {
            outcomes.iter().any(|[low, high]| reading(low.voltages[node]) != reading(high.voltages[node]))
        };
        let stores: Vec<usize> =
            stage.into_iter().filter(|&node| circuit.is_read(node) && keeps_charge(node)).collect();
        behaviour_by_charge(&outcomes, &stores)
    }

    /// Adds what lies between the guesses, and a defect too weak to do more than delay a change of the output.
    fn add_uncertain_behaviours(&self, defect: &mut InternalDefect, only_late: f64) {
        let harmed = defect.behaviours.iter().fold(Rows::NONE, |rows, behaviour| rows | behaviour.harmed_rows());
        let wrong = defect.behaviours.iter().fold(harmed, |rows, behaviour| rows & behaviour.wrong);
        defect.add(DefectBehaviour { weight: BETWEEN_GUESSES, wrong, either: harmed & !wrong, sequences: Vec::new() });
        let late_to_reach = |level: bool| Sequence {
            earlier: self.cell.rows_at(!level),
            now: self.cell.rows_at(level) & harmed,
            needs_speed: true,
            response: Response::Either,
        };
        let sequences = vec![late_to_reach(false), late_to_reach(true)];
        defect.add(DefectBehaviour { weight: only_late, sequences, ..DefectBehaviour::default() });
    }

    fn good_voltages(&self, row: usize) -> Vec<f64> {
        self.levels[row].iter().map(|level| level.map_or(0.5, f64::from)).collect()
    }

    fn response(&self, solver: &mut Solver, row: usize, voltages: &mut [f64]) -> Response {
        let is_at_rest = solver.settle(row, voltages);
        match reading(voltages[self.output]).filter(|_| is_at_rest) {
            Some(level) if level == self.cell.level(row) => Response::Right,
            Some(_) => Response::Wrong,
            None => Response::Either,
        }
    }

    /// The names of two nodes, a rail last.
    fn names(&self, mut nodes: [usize; 2]) -> String {
        nodes.sort_by_key(|&node| (self.circuit.is_supply(node), &self.circuit.nodes[node].name));
        nodes.map(|node| self.circuit.nodes[node].name.as_str()).join(" ")
    }
}

/// Where a circuit has come to rest.
struct Outcome {
    response: Response,
    voltages: Vec<f64>,
}

/// `outcomes` has each row from a low charge, and from a high one. `stores` are the nodes that can keep a charge.
fn behaviour_by_charge(outcomes: &[[Outcome; 2]], stores: &[usize]) -> DefectBehaviour {
    let rows = outcomes.len();
    let mut behaviour = DefectBehaviour::default();
    let by_charge = rows_where(rows, |row| outcomes[row][0].response != outcomes[row][1].response);
    for row in (0..rows).filter(|&row| !by_charge.get(row)) {
        behaviour.set(row, outcomes[row][0].response);
    }
    let mut leaving_unknown = Rows::first(rows);
    for charge in [false, true] {
        let is_charged = |outcome: &Outcome| stores.iter().all(|&node| reading(outcome.voltages[node]) == Some(charge));
        let earlier = rows_where(rows, |row| !stores.is_empty() && outcomes[row].iter().all(is_charged));
        leaving_unknown &= !earlier;
        for response in [Response::Either, Response::Wrong] {
            let now = by_charge & rows_where(rows, |row| outcomes[row][usize::from(charge)].response == response);
            behaviour.sequences.push(Sequence { earlier, now, needs_speed: false, response });
        }
    }
    let response = Response::Either;
    behaviour.sequences.push(Sequence { earlier: leaving_unknown, now: by_charge, needs_speed: false, response });
    behaviour
}

/// The level that any gate takes a voltage for.
fn reading(voltage: f64) -> Option<bool> {
    ((voltage - 0.5).abs() > CLEAR_MARGIN).then_some(voltage > 0.5)
}

/// The level of a node that comes to these voltages from 0 and from 1. Through a transistor of the wrong kind, it
/// gets only part of the way from the far rail.
fn driven_level(from_low: f64, from_high: f64) -> Option<bool> {
    let is_pulled_up = from_low > RAIL_MARGIN;
    let is_pulled_down = from_high < 1.0 - RAIL_MARGIN;
    (is_pulled_up != is_pulled_down).then_some(is_pulled_up)
}
