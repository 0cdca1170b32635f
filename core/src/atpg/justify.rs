//! Cuts a test down to the bits that its detection rests on.

use super::model::Literal;
use super::search::{FAULTY, GOOD, Rail, Search, View};
use crate::ids::NodeId;
use crate::netlist::{Form, Place, Terminal};

impl Search<'_> {
    /// The bits that `cube` lacks to detect the fault as it is detected now. `None` if it is not detected.
    ///
    /// It walks back from the output in each circuit. Where one input decides a gate, it takes one that is paid for
    /// already, or else the cheapest.
    pub(super) fn needed(&mut self, cube: View) -> Option<Vec<Literal>> {
        let (output, circuit) = (self.detected_at()?, &self.model.circuit);
        let first_faulty = self.target.places.iter().map(|place| place.node).min()?;
        let mut open: Vec<(NodeId, Rail)> = vec![(output, FAULTY), (output, GOOD)];
        open.extend(self.target.launch.map(|node| (node, GOOD)));
        let mut literals = Vec::new();
        while let Some((node, rail)) = open.pop() {
            let (gate, inputs) = (circuit.gates[node.index()], circuit.fanin(node));
            if rail == FAULTY && self.is_faulty(Place::stem(node)) {
                continue;
            }
            let rail = if node < first_faulty || gate.form == Form::Source { GOOD } else { rail };
            if self.scratch.marks[node.index()] & rail != 0 || rail == GOOD && cube.get(node).on(GOOD).is_some() {
                continue;
            }
            self.scratch.marks[node.index()] |= rail;
            self.scratch.marked.push(node);

            let level = |pin: usize| self.pin(node, pin).on(rail);
            let is_stuck = |pin: usize| rail == FAULTY && self.is_faulty(Place::branch(node, pin));
            let mut follow = |pin: usize| open.extend((!is_stuck(pin)).then_some((inputs[pin], rail)));
            let price = |&pin: &usize| match inputs[pin] {
                _ if is_stuck(pin) => -3.0,
                input if cube.get(input).on(GOOD) == level(pin) => -2.0,
                input if self.scratch.marks[input.index()] != 0 => -1.0,
                input => self.model.control[input.index()][usize::from(gate.controlling_level())],
            };
            match (gate.form, circuit.terminals[node.index()]) {
                (_, Terminal::Input(input)) => literals.push((input.0, self.value(node).on(GOOD) == Some(true))),
                (Form::Mux, _) => {
                    level(0).map_or([1, 2], |select| [0, 1 + usize::from(select)]).into_iter().for_each(follow)
                }
                (Form::Pair | Form::Wide, _) => {
                    let deciding = (0..inputs.len()).filter(|&pin| level(pin) == Some(gate.controlling_level()));
                    match deciding.min_by(|a, b| price(a).total_cmp(&price(b))) {
                        Some(pin) => follow(pin),
                        None => (0..inputs.len()).for_each(follow),
                    }
                }
                _ => (0..inputs.len()).for_each(follow),
            }
        }
        self.scratch.clear_marks();
        Some(literals)
    }
}
