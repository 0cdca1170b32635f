//! Defects inside a cell: a short between two of its pins, and a transistor that never conducts.
//!
//! Either changes the cell's output alone. The nets at its inputs are driven hard enough to stay right for others.

use rand::Rng;

use super::defect::PhysicalDefect;
use super::kind::PhysicalKind;
use super::placer::Placer;
use super::rule::{ChipFrame, Rule};
use crate::ids::{NodeId, SiteId};
use crate::logic::{Trits, Value};
use crate::netlist::{Netlist, Place};
use crate::sim::Flip;

/// The most primitives of a cell that is given a defect.
const MOST_NODES: usize = 32;

/// The primitives between some nets and one output of a cell that holds no state.
#[derive(Debug)]
pub(super) struct CellLogic {
    /// The drivers of the nets that it reads.
    inputs: Vec<NodeId>,
    /// In order, so that the last is the output.
    nodes: Vec<NodeId>,
}

impl CellLogic {
    /// The cell that drives a net, if it has several inputs.
    pub(super) fn behind(netlist: &Netlist, net: SiteId) -> Option<CellLogic> {
        let is_net = |node| netlist.sites_at(node).iter().any(|&site| netlist.place(site) == Place::stem(node));
        let mut cell = CellLogic { inputs: Vec::new(), nodes: vec![netlist.place(net).node()] };
        let mut expanded = 0;
        while let Some(&node) = cell.nodes.get(expanded) {
            if netlist.fanin(node).is_empty() || cell.nodes.len() + cell.inputs.len() > MOST_NODES {
                return None;
            }
            for &input in netlist.fanin(node) {
                let list = if is_net(input) { &mut cell.inputs } else { &mut cell.nodes };
                if !list.contains(&input) {
                    list.push(input);
                }
            }
            expanded += 1;
        }
        cell.nodes.sort_unstable();
        (cell.inputs.len() > 1).then_some(cell)
    }

    fn output(&self) -> Place {
        Place::stem(self.nodes[self.nodes.len() - 1])
    }

    fn input_levels(&self, frame: ChipFrame) -> Vec<Trits> {
        self.inputs.iter().map(|&input| frame.value(input)).collect()
    }

    fn output_for(&self, netlist: &Netlist, inputs: &[Trits]) -> Trits {
        let mut values = inputs.to_vec();
        for &node in &self.nodes {
            let fanin = netlist.fanin(node);
            let position = |pin: usize| self.inputs.iter().chain(&self.nodes).position(|&known| known == fanin[pin]);
            let at_pin = |pin: usize| values[position(pin).expect("the cell holds all that it reads")];
            values.push(netlist.gates[node.index()].of_pins(fanin.len(), at_pin));
        }
        values[values.len() - 1]
    }
}

/// A short inside a cell, on which one level wins.
#[derive(Debug)]
pub(super) struct Short {
    pub(super) cell: CellLogic,
    pub(super) input: usize,
    /// The input at the other end, or `None` for the output.
    pub(super) other_input: Option<usize>,
    pub(super) high_wins: bool,
}

impl Rule for Short {
    fn flips(&self, frame: ChipFrame) -> Vec<Flip> {
        let shorted = |a: Trits, b: Trits| if self.high_wins { a.or(b) } else { a.and(b) };
        let mut inputs = self.cell.input_levels(frame);
        let output = match self.other_input {
            Some(other) => {
                inputs[other] = shorted(inputs[self.input], inputs[other]);
                inputs[self.input] = inputs[other];
                self.cell.output_for(frame.netlist(), &inputs)
            }
            None => shorted(inputs[self.input], frame.driven(self.cell.output())),
        };
        vec![frame.force(self.cell.output(), output)]
    }
}

/// An open transistor. Where its input alone decides the output, that floats, and holds its charge for a fast cycle.
#[derive(Debug)]
pub(super) struct StuckOpen {
    pub(super) cell: CellLogic,
    pub(super) input: usize,
    /// The level of the input at which the transistor should conduct.
    pub(super) conducts_at: bool,
}

impl Rule for StuckOpen {
    fn flips(&self, frame: ChipFrame) -> Vec<Flip> {
        let Some(launch) = frame.launch() else { return Vec::new() };
        let output = self.cell.output();
        let mut inputs = self.cell.input_levels(frame);
        let should_conduct = inputs[self.input].at(self.conducts_at);
        inputs[self.input] = inputs[self.input].inverted_if(true);
        let driven = frame.driven(output);
        let floats = should_conduct & driven.opposite(self.cell.output_for(frame.netlist(), &inputs));
        vec![frame.force(output, driven.replaced(floats, launch.value(output.node())))]
    }
}

pub(super) fn draw_short(placer: &mut Placer, net: SiteId) -> Option<PhysicalDefect> {
    let cell = CellLogic::behind(placer.netlist, net).filter(|_| placer.spares_the_shift(net))?;
    let input = placer.random.random_range(0..cell.inputs.len());
    let other_input = Some(placer.random.random_range(0..cell.inputs.len())).filter(|&other| other != input);
    let places = pins_of(placer.netlist, net, &cell);
    let short = Short { cell, input, other_input, high_wins: placer.random.random() };
    Some(PhysicalDefect::new(PhysicalKind::Cell, places, short))
}

pub(super) fn draw_stuck_open(placer: &mut Placer, net: SiteId) -> Option<PhysicalDefect> {
    let cell = CellLogic::behind(placer.netlist, net)?;
    let input = placer.random.random_range(0..cell.inputs.len());
    let places = pins_of(placer.netlist, net, &cell);
    let stuck_open = StuckOpen { cell, input, conducts_at: placer.random.random() };
    Some(PhysicalDefect::new(PhysicalKind::StuckOpen, places, stuck_open))
}

/// A cell's output, and then its inputs. An input that is no site of its own goes by its net.
fn pins_of(netlist: &Netlist, output: SiteId, cell: &CellLogic) -> Vec<SiteId> {
    let mut pins = vec![output];
    for &input in &cell.inputs {
        let reads_it = |site: &&SiteId| netlist.signal(netlist.place(**site)) == input;
        let own_pins: Vec<&SiteId> =
            cell.nodes.iter().flat_map(|&node| netlist.sites_at(node)).filter(reads_it).collect();
        if own_pins.is_empty() {
            pins.extend(netlist.sites_at(input).iter().filter(reads_it));
        }
        pins.extend(own_pins);
    }
    pins
}
