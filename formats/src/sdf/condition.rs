//! The condition of a path, such as `A==1'b1&&!B`, as a truth table over the pins that it names.

use crate::limits::NESTING;

/// A truth table fits one word.
const MOST_PINS: usize = 6;
const COLUMNS: [u64; MOST_PINS] = [
    0xaaaa_aaaa_aaaa_aaaa,
    0xcccc_cccc_cccc_cccc,
    0xf0f0_f0f0_f0f0_f0f0,
    0xff00_ff00_ff00_ff00,
    0xffff_0000_ffff_0000,
    0xffff_ffff_0000_0000,
];

struct Operator {
    text: &'static str,
    /// Higher binds tighter, as in Verilog.
    precedence: u8,
    apply: fn(u64, u64) -> u64,
}

/// Each comes before those that it starts with.
const OPERATORS: [Operator; 11] = [
    Operator { text: "||", precedence: 1, apply: |a, b| a | b },
    Operator { text: "&&", precedence: 2, apply: |a, b| a & b },
    Operator { text: "|", precedence: 3, apply: |a, b| a | b },
    Operator { text: "^~", precedence: 4, apply: |a, b| !(a ^ b) },
    Operator { text: "~^", precedence: 4, apply: |a, b| !(a ^ b) },
    Operator { text: "^", precedence: 4, apply: |a, b| a ^ b },
    Operator { text: "&", precedence: 5, apply: |a, b| a & b },
    Operator { text: "===", precedence: 6, apply: |a, b| !(a ^ b) },
    Operator { text: "==", precedence: 6, apply: |a, b| !(a ^ b) },
    Operator { text: "!==", precedence: 6, apply: |a, b| a ^ b },
    Operator { text: "!=", precedence: 6, apply: |a, b| a ^ b },
];

#[derive(Debug)]
pub(super) struct Condition<'a> {
    pub(super) pins: Vec<&'a str>,
    table: u64,
}

impl<'a> Condition<'a> {
    /// Reads a text without spaces. `None` if it is more than logic on a few pins.
    pub(super) fn parse(text: &'a str) -> Option<Condition<'a>> {
        let mut reader = ConditionReader { rest: text, pins: Vec::new() };
        let table = reader.expression(0, 0)?;
        reader.rest.is_empty().then_some(Condition { pins: reader.pins, table })
    }

    /// The levels for which it holds, with a bit for each pin.
    pub(super) fn states(&self) -> impl Iterator<Item = usize> {
        (0..1 << self.pins.len()).filter(|state| self.table >> state & 1 == 1)
    }
}

struct ConditionReader<'a> {
    rest: &'a str,
    pins: Vec<&'a str>,
}

impl ConditionReader<'_> {
    /// Reads on for as long as the operators bind tighter than `above`.
    fn expression(&mut self, above: u8, depth: usize) -> Option<u64> {
        let mut value = self.operand(depth)?;
        while let Some(operator) = OPERATORS.iter().find(|operator| self.rest.starts_with(operator.text))
            && operator.precedence > above
        {
            self.rest = &self.rest[operator.text.len()..];
            value = (operator.apply)(value, self.expression(operator.precedence, depth + 1)?);
        }
        Some(value)
    }

    fn operand(&mut self, depth: usize) -> Option<u64> {
        if depth > NESTING {
            return None;
        }
        if let Some(rest) = self.rest.strip_prefix(['!', '~']) {
            self.rest = rest;
            return Some(!self.operand(depth + 1)?);
        }
        if let Some(rest) = self.rest.strip_prefix('(') {
            self.rest = rest;
            let value = self.expression(0, depth + 1)?;
            self.rest = self.rest.strip_prefix(')')?;
            return Some(value);
        }
        let length = self.rest.find(|c: char| !c.is_ascii_alphanumeric() && !"_$'[]".contains(c));
        let (word, rest) = self.rest.split_at(length.unwrap_or(self.rest.len()));
        self.rest = rest;
        match word.to_ascii_lowercase().as_str() {
            "" => None,
            "0" | "'b0" | "1'b0" => Some(0),
            "1" | "'b1" | "1'b1" => Some(u64::MAX),
            _ => {
                if !self.pins.contains(&word) {
                    self.pins.push(word);
                }
                COLUMNS.get(self.pins.iter().position(|&pin| pin == word)?).copied()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operators_bind_as_in_verilog() {
        let states = |text| Condition::parse(text).map(|condition| Vec::from_iter(condition.states()));
        assert_eq!(states("A==1'b1&&B==1'b0"), Some(vec![0b01]));
        assert_eq!(states("(~A&B[0])"), Some(vec![0b10]));
        assert_eq!(states("A||B&&!C"), Some(vec![0b001, 0b010, 0b011, 0b101, 0b111]));
        assert_eq!(states("A^B==='B1"), Some(vec![0b01, 0b10]));
        assert_eq!(states("!(A!=B)"), Some(vec![0b00, 0b11]));
        for unread in ["A+B", "A&&", "(A", "A&B&C&D&E&F&G", &"(".repeat(100_000)] {
            assert_eq!(states(unread), None);
        }
    }
}
