//! The voltages at which a cell's nodes come to rest, with or without a defect.
//!
//! Voltages run from 0 to 1, the supply. The unit of current is what a small NMOS transistor carries when it is fully
//! on, so the unit of resistance is a few thousand ohms in most processes. A transistor's current is the difference of
//! two terms, one for each end of its channel. Each grows with the square of that end's overdrive at first, and then
//! in proportion, as the carriers reach their top speed.
//!
//! The method is Newton's, with a capacitor on each node. That keeps the steps short, and lets a node that nothing
//! drives keep the level that it starts at.

use super::circuit::{NodeRole, TransistorCircuit};

/// The width over the length of the transistor that sets the unit of current.
const UNIT_SQUARES: f64 = 4.0;
/// How much wider the PMOS transistor of an input's driver is than its NMOS one.
const DRIVER_PMOS_WIDTH: f64 = 1.5;
/// How much more an end of the channel lowers the overdrive than the gate raises it.
const BODY_EFFECT: f64 = 1.15;
const VELOCITY_SATURATION: f64 = 1.2;
/// By what share a saturated current grows over the whole supply.
const LENGTH_MODULATION: f64 = 0.2;
/// The width of the bend at the threshold.
const THRESHOLD_BEND: f64 = 0.02;

/// A node's capacitor, as a conductance to its last voltage. It grows once the steps have gone on for a while, since
/// they may then be swinging round the answer.
const LEAST_DAMPING: f64 = 0.01;
const DAMPING_GROWTH: f64 = 1.25;
const UNDAMPED_STEPS: usize = 15;
const LONGEST_STEP: f64 = 0.3;
const SETTLED_STEP: f64 = 0.002;
const MOST_STEPS: usize = 60;
/// How far a current moves a loose node, if it would take a floating one from rail to rail.
const LOOSE_STEP: f64 = 0.15;

/// A guess at the transistors of a process.
#[derive(Clone, Copy, Debug)]
pub(super) struct Process {
    /// The current of a PMOS transistor, over that of an NMOS one of the same size.
    pub(super) pmos_drive: f64,
    pub(super) nmos_threshold: f64,
    pub(super) pmos_threshold: f64,
}

/// What is wrong with a circuit.
#[derive(Clone, Copy, Debug)]
pub(super) enum Damage {
    None,
    Short {
        nodes: [usize; 2],
        resistance: f64,
    },
    /// A transistor's gate stays at a voltage, whatever its node does.
    HeldGate {
        transistor: usize,
        voltage: f64,
    },
}

/// A transistor in a process.
#[derive(Clone, Copy)]
struct Device {
    is_pmos: bool,
    threshold: f64,
    gain: f64,
}

/// The current from the first end of a channel to the second, and how it changes with each voltage.
struct Flow {
    current: f64,
    by_gate: f64,
    by_ends: [f64; 2],
}

impl Device {
    fn new(process: Process, is_pmos: bool, size: f64) -> Device {
        let threshold = if is_pmos { process.pmos_threshold } else { process.nmos_threshold };
        let drive = if is_pmos { process.pmos_drive } else { 1.0 };
        let (full_current, _) = channel_term(1.0 - threshold);
        Device { is_pmos, threshold, gain: size * drive / (full_current * (1.0 + LENGTH_MODULATION)) }
    }

    fn flow(self, gate: f64, ends: [f64; 2]) -> Flow {
        // A PMOS transistor is an NMOS one with its voltages counted down from the supply.
        let seen = |voltage: f64| if self.is_pmos { 1.0 - voltage } else { voltage };
        let term = |end: f64| channel_term(seen(gate) - self.threshold - BODY_EFFECT * seen(end));
        let (first, first_slope) = term(ends[0]);
        let (second, second_slope) = term(ends[1]);
        let gain = self.gain * (1.0 + LENGTH_MODULATION * (ends[0] - ends[1]).abs());
        let modulation = self.gain * LENGTH_MODULATION * (second - first).abs();
        Flow {
            current: gain * if self.is_pmos { first - second } else { second - first },
            by_gate: gain * (second_slope - first_slope),
            by_ends: [gain * BODY_EFFECT * first_slope + modulation, -gain * BODY_EFFECT * second_slope - modulation],
        }
    }
}

/// One end's term of the current at an overdrive, and its slope.
fn channel_term(overdrive: f64) -> (f64, f64) {
    let root = (overdrive * overdrive + THRESHOLD_BEND * THRESHOLD_BEND).sqrt();
    let charge = (overdrive + root) / 2.0;
    let slowing = 1.0 / (1.0 + VELOCITY_SATURATION * charge);
    let term = charge * charge * slowing;
    (term, term * (1.0 + slowing) / root)
}

/// One circuit in one process.
pub(super) struct Solver<'a> {
    circuit: &'a TransistorCircuit,
    damage: Damage,
    /// By transistor.
    devices: Vec<Device>,
    /// What drives an input to 0, and to 1.
    drivers: [Device; 2],
    /// The nodes whose voltages are sought.
    free: Vec<usize>,
    /// Each node's position in `free`. The others share one past its end, whose equation is not solved.
    positions: Vec<usize>,
    /// For each position, the current that leaves the node, and its slope by each position's voltage.
    currents: Vec<f64>,
    slopes: Vec<f64>,
}

impl<'a> Solver<'a> {
    /// `driver` is the size of the gates that drive the inputs. It only matters where an input carries a current.
    pub(super) fn new(circuit: &'a TransistorCircuit, damage: Damage, process: Process, driver: f64) -> Solver<'a> {
        let is_free = |&node: &usize| match circuit.nodes[node].role {
            NodeRole::Supply(_) => false,
            NodeRole::Input(_) => carries_current(circuit, damage, node),
            NodeRole::Output | NodeRole::Internal => true,
        };
        let free: Vec<usize> = (0..circuit.nodes.len()).filter(is_free).collect();
        let mut positions = vec![free.len(); circuit.nodes.len()];
        for (position, &node) in free.iter().enumerate() {
            positions[node] = position;
        }
        let devices = circuit.transistors.iter().map(|it| Device::new(process, it.is_pmos, it.squares / UNIT_SQUARES));
        let width = free.len() + 1;
        Solver {
            circuit,
            damage,
            devices: devices.collect(),
            drivers: [Device::new(process, false, driver), Device::new(process, true, driver * DRIVER_PMOS_WIDTH)],
            free,
            positions,
            currents: vec![0.0; width],
            slopes: vec![0.0; width * width],
        }
    }

    /// Takes the nodes from these voltages to their rest under a row of inputs. Returns whether they came to rest.
    pub(super) fn settle(&mut self, row: usize, voltages: &mut [f64]) -> bool {
        for (node, voltage) in voltages.iter_mut().enumerate() {
            match self.circuit.nodes[node].role {
                NodeRole::Supply(level) => *voltage = f64::from(level),
                NodeRole::Input(input) if self.positions[node] == self.free.len() => {
                    *voltage = (row >> input & 1) as f64;
                }
                _ => {}
            }
        }
        let mut damping = LEAST_DAMPING;
        for step in 0..MOST_STEPS {
            if step >= UNDAMPED_STEPS {
                damping *= DAMPING_GROWTH;
            }
            self.sum_currents(row, voltages);
            self.solve(damping);
            let longest = self.currents[..self.free.len()].iter().fold(0.0, |longest, step| step.abs().max(longest));
            for (&node, step) in self.free.iter().zip(&self.currents) {
                voltages[node] = (voltages[node] - step.clamp(-LONGEST_STEP, LONGEST_STEP)).clamp(0.0, 1.0);
            }
            if longest < SETTLED_STEP {
                return true;
            }
        }
        false
    }

    /// Whether one of these nodes is held so weakly that it might have come to rest elsewhere from another start.
    pub(super) fn is_any_loose(&mut self, nodes: &[usize], row: usize, voltages: &[f64]) -> bool {
        self.sum_currents(row, voltages);
        self.currents.fill(0.0);
        nodes.iter().for_each(|&node| self.currents[self.positions[node]] = LEAST_DAMPING);
        self.solve(LEAST_DAMPING);
        let moves = |position: usize| position < self.free.len() && self.currents[position].abs() > LOOSE_STEP;
        nodes.iter().any(|&node| moves(self.positions[node]))
    }

    fn sum_currents(&mut self, row: usize, voltages: &[f64]) {
        self.currents.fill(0.0);
        self.slopes.fill(0.0);
        let fixed = self.free.len();
        for (index, transistor) in self.circuit.transistors.iter().enumerate() {
            let (gate, gate_voltage) = match self.damage {
                Damage::HeldGate { transistor, voltage } if transistor == index => (fixed, voltage),
                _ => (self.positions[transistor.gate], voltages[transistor.gate]),
            };
            let flow = self.devices[index].flow(gate_voltage, transistor.channel.map(|end| voltages[end]));
            self.add_flow(&flow, gate, transistor.channel.map(|end| self.positions[end]));
        }
        for position in 0..fixed {
            let node = self.free[position];
            if let NodeRole::Input(input) = self.circuit.nodes[node].role {
                let level = row >> input & 1;
                let flow = self.drivers[level].flow(1.0 - level as f64, [voltages[node], level as f64]);
                self.add_flow(&flow, fixed, [position, fixed]);
            }
        }
        if let Damage::Short { nodes, resistance } = self.damage {
            let current = (voltages[nodes[0]] - voltages[nodes[1]]) / resistance;
            let flow = Flow { current, by_gate: 0.0, by_ends: [1.0 / resistance, -1.0 / resistance] };
            self.add_flow(&flow, fixed, nodes.map(|node| self.positions[node]));
        }
    }

    fn add_flow(&mut self, flow: &Flow, gate: usize, ends: [usize; 2]) {
        let width = self.currents.len();
        for (end, sign) in [(ends[0], 1.0), (ends[1], -1.0)] {
            self.currents[end] += sign * flow.current;
            let slopes = &mut self.slopes[end * width..][..width];
            slopes[gate] += sign * flow.by_gate;
            slopes[ends[0]] += sign * flow.by_ends[0];
            slopes[ends[1]] += sign * flow.by_ends[1];
        }
    }

    /// Replaces each current with the fall in voltage that would cancel them all, by Gaussian elimination.
    fn solve(&mut self, damping: f64) {
        let count = self.free.len();
        let width = count + 1;
        for pivot in 0..count {
            let (above, below) = self.slopes[..count * width].split_at_mut((pivot + 1) * width);
            let pivot_row = &mut above[pivot * width..][..count];
            // A negative pivot is a loop that feeds itself. Newton's step would lead to its balance, which it leaves.
            pivot_row[pivot] = pivot_row[pivot].abs() + damping;
            for (offset, row) in below.chunks_exact_mut(width).enumerate().filter(|(_, row)| row[pivot] != 0.0) {
                let factor = row[pivot] / pivot_row[pivot];
                for (slope, pivot_slope) in row[pivot..].iter_mut().zip(&pivot_row[pivot..]) {
                    *slope -= factor * pivot_slope;
                }
                self.currents[pivot + 1 + offset] -= factor * self.currents[pivot];
            }
        }
        for position in (0..count).rev() {
            let row = &self.slopes[position * width..][..count];
            let known: f64 = (position + 1..count).map(|other| row[other] * self.currents[other]).sum();
            self.currents[position] = (self.currents[position] - known) / row[position];
        }
    }
}

/// Whether a channel or the short ends at a node.
pub(super) fn carries_current(circuit: &TransistorCircuit, damage: Damage, node: usize) -> bool {
    matches!(damage, Damage::Short { nodes, .. } if nodes.contains(&node))
        || circuit.transistors.iter().any(|transistor| transistor.channel.contains(&node))
}
