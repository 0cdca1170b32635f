//! Says what each node is in terms of the registers and the scan data, wherever that is simple.
//!
//! A node is a constant, a variable, a parity of variables, or X. Unlike random values, this cannot take a wide AND
//! for a constant. Functions of two variables are kept as tables, so that an XOR built from other gates is found.

use std::collections::BinaryHeap;

use faultline_core::{Netlist, NodeId, Op};

/// 0, 1, [`X`], or twice the number of a term plus 4, and plus 1 if inverted.
pub(super) type Value = u32;
pub(super) const X: Value = 2;

const XOR: u8 = 0b0110;
const FIRST: u8 = 0b1010;
const SECOND: u8 = 0b1100;

pub(super) fn variable(index: usize) -> Value {
    4 + 2 * index as Value
}

fn inverted_if(value: Value, invert: bool) -> Value {
    if value == X { X } else { value ^ Value::from(invert) }
}

pub(super) struct Symbolic<'n> {
    netlist: &'n Netlist,
    /// By node.
    pub(super) values: Vec<Value>,
    /// The terms from this value on are `pairs`.
    first_pair: Value,
    /// Two earlier terms, and a truth table over them.
    pairs: Vec<([Value; 2], u8)>,
}

impl<'n> Symbolic<'n> {
    pub(super) fn new(netlist: &'n Netlist, variables: usize) -> Self {
        Symbolic { netlist, values: vec![X; netlist.node_count()], first_pair: variable(variables), pairs: Vec::new() }
    }

    /// Evaluates `nodes`, which are in order and hold each other's inputs.
    pub(super) fn settle(
        &mut self,
        inputs: impl Iterator<Item = Value>,
        state: &[Value],
        nodes: impl Iterator<Item = NodeId>,
    ) {
        let netlist = self.netlist;
        netlist.inputs().iter().zip(inputs).for_each(|(node, value)| self.values[node.index()] = value);
        netlist
            .registers()
            .iter()
            .zip(state)
            .for_each(|(register, &value)| self.values[register.present.index()] = value);
        for node in nodes {
            let (op, fanin) = (netlist.op(node), netlist.fanin(node));
            let mut value = match op {
                Op::Input | Op::Register => continue,
                Op::Zero | Op::Xor | Op::Xnor => 0,
                Op::Unknown => X,
                Op::Mux => self.mux([0, 1, 2].map(|pin| self.values[fanin[pin].index()])),
                _ => 1,
            };
            for input in fanin.iter().filter(|_| op != Op::Mux) {
                let input = self.values[input.index()];
                value = match op {
                    Op::Xor | Op::Xnor => self.xor(value, input),
                    _ => self.and(value, inverted_if(input, matches!(op, Op::Or | Op::Nor))),
                };
            }
            self.values[node.index()] = inverted_if(value, matches!(op, Op::Not | Op::Nand | Op::Or | Op::Xnor));
        }
    }

    /// Evaluates everything, and moves the registers on.
    pub(super) fn step(&mut self, inputs: impl Iterator<Item = Value>, state: &mut [Value]) {
        self.settle(inputs, state, (0..self.values.len()).map(NodeId::new));
        state
            .iter_mut()
            .zip(self.netlist.registers())
            .for_each(|(value, register)| *value = self.values[register.next.index()]);
    }

    fn and(&mut self, one: Value, other: Value) -> Value {
        match (one, other) {
            (0, _) | (_, 0) => 0,
            (1, value) | (value, 1) => value,
            _ => self.combine(one, other, |one, other| one & other),
        }
    }

    fn xor(&mut self, one: Value, other: Value) -> Value {
        match (one, other) {
            (constant @ (0 | 1), value) | (value, constant @ (0 | 1)) => inverted_if(value, constant == 1),
            _ => self.combine(one, other, |one, other| one ^ other),
        }
    }

    fn mux(&mut self, [select, low, high]: [Value; 3]) -> Value {
        match select {
            0 => low,
            _ if select == 1 || low == high => high,
            _ => {
                let (low, high) = (self.and(inverted_if(select, true), low), self.and(select, high));
                inverted_if(self.and(inverted_if(low, true), inverted_if(high, true)), true)
            }
        }
    }

    fn pair(&self, value: Value) -> Option<([Value; 2], u8)> {
        value.checked_sub(self.first_pair).map(|offset| self.pairs[offset as usize / 2])
    }

    fn combine(&mut self, one: Value, other: Value, join: fn(u8, u8) -> u8) -> Value {
        if one == X || other == X || self.pairs.len() >= 1 << 28 {
            return X;
        }
        // A parity counts as a variable of its own; any other pair as its two terms.
        let [(one_terms, one_table), (other_terms, other_table)] = [one, other].map(|value| {
            let (terms, table) = self.pair(value).filter(|pair| pair.1 != XOR).unwrap_or(([value & !1; 2], FIRST));
            (terms, if value & 1 == 1 { !table } else { table })
        });
        let terms = [one_terms[0].min(other_terms[0]), one_terms[1].max(other_terms[1])];
        if !one_terms.iter().chain(&other_terms).all(|term| terms.contains(term)) {
            return X;
        }
        let widened = |own: [Value; 2], table: u8| {
            if own[0] == own[1] && own[0] != terms[0] { table ^ FIRST ^ SECOND } else { table }
        };
        let table = join(widened(one_terms, one_table), widened(other_terms, other_table));
        let is_inverted = table & 1 == 1;
        let plain = match (if is_inverted { !table } else { table }) & 0b1111 {
            0 => 0,
            FIRST => terms[0],
            SECOND => terms[1],
            table => {
                self.pairs.push((terms, table));
                self.first_pair + 2 * (self.pairs.len() as Value - 1)
            }
        };
        plain ^ Value::from(is_inverted)
    }

    /// The variable that a value is, and whether it is inverted.
    pub(super) fn single(&self, value: Value) -> Option<(usize, bool)> {
        (4..self.first_pair).contains(&value).then(|| ((value as usize - 4) / 2, value & 1 == 1))
    }

    pub(super) fn is_parity(&self, value: Value) -> bool {
        self.pair(value).is_some_and(|pair| pair.1 == XOR)
    }

    /// The variables that a value is the parity of, and whether it is inverted.
    pub(super) fn parity(&self, value: Value) -> Option<(Vec<usize>, bool)> {
        let (mut variables, mut terms) = (Vec::new(), BinaryHeap::from([value & !1]));
        while let Some(term) = terms.pop().filter(|&term| term != 0) {
            if terms.peek() == Some(&term) {
                terms.pop();
            } else if let Some((variable, _)) = self.single(term) {
                variables.push(variable);
            } else {
                terms.extend(self.pair(term).filter(|pair| pair.1 == XOR)?.0);
            }
        }
        Some((variables, value & 1 == 1))
    }
}
