//! The named constants of IEEE 1450.1, as in `Variables { IntegerConstant SETTLE := 7; }`.

use rustc_hash::FxHashMap;

use super::syntax::Statement;
use crate::test_program::TimeExpressions;
use crate::words::unquoted;

/// Above this, not every whole number is a floating-point number.
const LARGEST_EXACT: f64 = (1u64 << 53) as f64;

#[derive(Default)]
pub(super) struct NamedConstants<'a> {
    numbers: FxHashMap<&'a str, f64>,
    characters: FxHashMap<&'a str, &'a str>,
}

impl<'a> NamedConstants<'a> {
    /// Takes in a statement of a `Variables` block. One that cannot be worked out is an error only where it is used.
    pub(super) fn declare(&mut self, statement: &'a Statement<'a>, replaces: bool, times: &mut TimeExpressions<'a>) {
        let name = statement.name();
        // A variable is as good as a constant, since no statement that could change it is supported.
        let initial = statement.all("InitialValue").next().and_then(|initial| initial.words.get(1).copied());
        let Some(text) = statement.value.or(initial) else { return };
        if !replaces && (self.numbers.contains_key(name) || self.characters.contains_key(name)) {
            return;
        }
        match statement.keyword() {
            "WFCConstant" => {
                self.characters.insert(name, unquoted(text));
            }
            "IntegerConstant" | "Integer" => {
                if let Some(value) = times.value(text, 0.0).filter(|value| value.fract() == 0.0) {
                    times.set(name, value);
                    self.numbers.insert(name, value);
                }
            }
            _ => {}
        }
    }

    /// A number, or the name of one.
    pub(super) fn count(&self, text: &str) -> Option<u64> {
        let text = unquoted(text.trim_matches(['(', ')'])).trim();
        text.parse().ok().or_else(|| whole(*self.numbers.get(text)?))
    }

    pub(super) fn characters(&self, name: &str) -> Option<&'a str> {
        self.characters.get(unquoted(name)).copied()
    }
}

pub(super) fn whole(value: f64) -> Option<u64> {
    (value.fract() == 0.0 && (0.0..LARGEST_EXACT).contains(&value)).then_some(value as u64)
}
