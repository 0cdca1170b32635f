//! Cuts a test down to the bits that its detection rests on.

use super::circuit::Literal;
use super::podem::Podem;
use super::two_rail::{CubeValues, FAULTY, GOOD, Rail};
use crate::ids::NodeId;
use crate::netlist::{GateClass, Place, Terminal};

/// The prices of inputs that cost no new bits, below that of any other. The fault's own pin needs no justifying at all.
const STUCK_PIN: f32 = -3.0;
const IMPLIED_BY_CUBE: f32 = -2.0;
const ALREADY_JUSTIFIED: f32 = -1.0;

/// The bits that `cube` lacks to detect the fault as the search detects it now. `None` if it is not detected.
pub(super) fn needed_bits(search: &mut Podem, cube: CubeValues) -> Option<Vec<Literal>> {
    let output = search.detected_at()?;
    let mut values = vec![(output, FAULTY), (output, GOOD)];
    values.extend(search.target.launch.map(|node| (node, GOOD)));
    bits_behind(search, cube, values)
}

/// The bits that `cube` lacks to give some nodes the values that they have in the search.
///
/// It walks back from them in each circuit. Where one input decides a gate, it takes one that is paid for already, or
/// else the cheapest.
pub(super) fn bits_behind(
    search: &mut Podem,
    cube: CubeValues,
    mut pending: Vec<(NodeId, Rail)>,
) -> Option<Vec<Literal>> {
    let circuit = &search.unrolled.circuit;
    let first_faulty = search.target.places.iter().map(|place| place.node).min()?;
    let mut literals = Vec::new();
    while let Some((node, rail)) = pending.pop() {
        let gate = circuit.gates[node.index()];
        let inputs = circuit.fanin(node);
        if rail == FAULTY && search.is_faulty(Place::stem(node)) {
            continue;
        }
        // In front of the fault, the two circuits are the same.
        let rail = if node < first_faulty || gate.class == GateClass::Source { GOOD } else { rail };
        let is_implied = rail == GOOD && cube.get(node).on(GOOD).is_some();
        if is_implied || search.scratch.marks[node.index()] & rail != 0 {
            continue;
        }
        search.scratch.marks[node.index()] |= rail;
        search.scratch.marked.push(node);
        if let Terminal::Input(input) = circuit.terminals[node.index()] {
            literals.push((input.0, search.value(node).on(GOOD) == Some(true)));
            continue;
        }

        let level = |pin: usize| search.pin(node, pin).on(rail);
        let is_stuck = |pin: usize| rail == FAULTY && search.is_faulty(Place::branch(node, pin));
        let mut follow = |pin: usize| {
            if !is_stuck(pin) {
                pending.push((inputs[pin], rail));
            }
        };
        let price = |&pin: &usize| match inputs[pin] {
            _ if is_stuck(pin) => STUCK_PIN,
            input if cube.get(input).on(GOOD) == level(pin) => IMPLIED_BY_CUBE,
            input if search.scratch.marks[input.index()] != 0 => ALREADY_JUSTIFIED,
            input => search.unrolled.control[input.index()][usize::from(gate.controlling_level())],
        };
        match gate.class {
            GateClass::Mux => {
                let pins = level(0).map_or([1, 2], |select| [0, 1 + usize::from(select)]);
                pins.into_iter().for_each(follow);
            }
            GateClass::Pair | GateClass::Wide => {
                let deciding = (0..inputs.len()).filter(|&pin| level(pin) == Some(gate.controlling_level()));
                match deciding.min_by(|a, b| price(a).total_cmp(&price(b))) {
                    Some(pin) => follow(pin),
                    None => (0..inputs.len()).for_each(follow),
                }
            }
            GateClass::Parity | GateClass::Source => (0..inputs.len()).for_each(follow),
        }
    }
    search.scratch.clear_marks();
    Some(literals)
}
