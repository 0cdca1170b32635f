//! Opens the loops of a design, so that what it then computes is right or X.
//!
//! A loop through a set or a reset is opened there: the flip-flop's output reads a copy of the reset logic in which
//! the loop's flip-flops are X, which is exact where a test mode cuts the reset off from them. A loop through a latch
//! is opened at the latch, whose output is X while it is transparent. Any other is opened where it is found.

use faultline_core::Op;
use rustc_hash::{FxHashMap, FxHashSet};

use super::clocks::Clocking;
use super::emit::Logic;
use super::flatten::Flat;
use super::graph::{Graph, Node, UNKNOWN};
use crate::error::{Warning, quote};

/// The nodes that a reader now sees as X.
#[derive(Default)]
pub(super) struct Cuts {
    pub(super) nodes: Vec<Node>,
}

impl Cuts {
    pub(super) fn warning(&self, flat: &Flat, logic: &Logic) -> Option<Warning> {
        let cut: FxHashSet<Node> = self.nodes.iter().copied().collect();
        let near = |node: Node| cut.contains(&node) || logic.graph.fanin(node).iter().any(|input| cut.contains(input));
        let place = logic.places.iter().find(|place| !cut.is_empty() && near(place.node));
        let example = place.map_or(String::new(), |place| {
            format!(
                ", for one at the net {}",
                quote(&flat.net_name(flat.pins_of(&flat.instances[place.instance as usize])[place.pin as usize]))
            )
        });
        (!cut.is_empty()).then(|| {
            flat.warning(format!("loops in the logic are cut in {} places{example}: what passes a cut is X", cut.len()))
        })
    }
}

/// Returns which nodes the design needs, and the cuts.
pub(super) fn break_all(logic: &mut Logic, clocking: &Clocking) -> (Vec<bool>, Cuts) {
    let mut cuts = Cuts::default();
    if let Some(live) = search(logic, clocking, None) {
        return (live, cuts);
    }
    open_resets(logic);
    let component = components(&logic.graph);
    for mux in logic.registers.iter().filter_map(|register| register.shows) {
        let data = &mut logic.graph.fanin_mut(mux)[2];
        if component[*data as usize] == component[mux as usize] {
            *data = UNKNOWN;
            cuts.nodes.push(mux);
        }
    }
    (search(logic, clocking, Some(&mut cuts)).unwrap_or_default(), cuts)
}

fn open_resets(Logic { graph, registers, .. }: &mut Logic) {
    let component = components(graph);
    let stored: FxHashSet<Node> = registers.iter().map(|register| register.output).collect();
    let mut copies_by_loop: FxHashMap<Node, FxHashMap<Node, Node>> = FxHashMap::default();
    for register in registers.iter() {
        let own = component[register.output as usize];
        let is_inside = |node: Node| component.get(node as usize) == Some(&own);
        for force in register.forces.into_iter().flatten().filter(|&force| is_inside(force)) {
            let followed = |graph: &Graph, node| {
                if is_inside(node) && !stored.contains(&node) { graph.fanin(node).len() } else { 0 }
            };
            let copy = |graph: &mut Graph, node, inputs: &[Node]| match is_inside(node) {
                false => node,
                true if inputs.is_empty() => UNKNOWN,
                true => graph.add_clock(graph.op(node), inputs),
            };
            let shadow = graph.map_cone(force, copies_by_loop.entry(own).or_default(), followed, |_| UNKNOWN, copy);
            for node in register.before_output.clone().chain([register.output]) {
                graph.fanin_mut(node).iter_mut().filter(|input| **input == force).for_each(|input| *input = shadow);
            }
        }
    }
}

/// Visits all that is needed. At a loop it cuts, or without `cuts` gives up.
fn search(logic: &mut Logic, clocking: &Clocking, mut cuts: Option<&mut Cuts>) -> Option<Vec<bool>> {
    let Logic { graph, registers, outputs, .. } = logic;
    let (mut seen, mut open) = (vec![false; graph.len() as usize], vec![false; graph.len() as usize]);
    let kept = (0..graph.len())
        .filter(|&node| !graph.is_clock(node) || matches!(graph.op(node), Op::Input | Op::Register | Op::Unknown));
    let ends = outputs.iter().flatten().copied().chain(registers.iter().map(|register| register.next));
    let roots: Vec<Node> = ends.chain(clocking.controls.iter().map(|control| control.0)).chain(kept).collect();
    let mut path = Vec::new();
    for root in roots {
        if !std::mem::replace(&mut seen[root as usize], true) {
            path.push((root, 0));
        }
        while let Some((node, pin)) = path.pop() {
            let input = graph.fanin(node).get(pin).copied();
            open[node as usize] = input.is_some();
            let Some(input) = input else { continue };
            path.push((node, pin + 1));
            if open[input as usize] {
                cuts.as_mut()?.nodes.push(input);
                graph.fanin_mut(node)[pin] = UNKNOWN;
            } else if !std::mem::replace(&mut seen[input as usize], true) {
                path.push((input, 0));
            }
        }
    }
    Some(seen)
}

/// For each node, one node of its strongly connected component, by Tarjan's method.
fn components(graph: &Graph) -> Vec<Node> {
    const NONE: Node = Node::MAX;
    let size = graph.len() as usize;
    let (mut entered, mut lowest, mut component) = (vec![NONE; size], vec![0; size], vec![NONE; size]);
    let (mut waiting, mut path, mut clock) = (Vec::new(), Vec::new(), 0);
    for root in 0..size {
        if entered[root] == NONE {
            path.push((root, 0));
        }
        while let Some((node, pin)) = path.pop() {
            if entered[node] == NONE {
                (entered[node], lowest[node], clock) = (clock, clock, clock + 1);
                waiting.push(node);
            }
            match graph.fanin(node as Node).get(pin).map(|&input| input as usize) {
                Some(input) if entered[input] == NONE => path.extend([(node, pin), (input, 0)]),
                Some(input) => {
                    if component[input] == NONE {
                        lowest[node] = lowest[node].min(lowest[input]);
                    }
                    path.push((node, pin + 1));
                }
                None if lowest[node] == entered[node] => {
                    while component[node] == NONE
                        && let Some(member) = waiting.pop()
                    {
                        component[member] = node as Node;
                    }
                }
                None => {}
            }
        }
    }
    component
}
