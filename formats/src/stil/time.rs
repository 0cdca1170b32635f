//! Time expressions, and the variables of `Spec` blocks that they may name.

use rustc_hash::FxHashMap;

use super::syntax::{Done, Statement};
use crate::error::quote;
use crate::limits::NESTING;
use crate::words::unquoted;

#[derive(Clone, Copy)]
enum Variable<'a> {
    Written(&'a str),
    Known(f64),
}

#[derive(Default)]
pub(super) struct Times<'a> {
    variables: FxHashMap<&'a str, Variable<'a>>,
}

impl<'a> Times<'a> {
    /// Takes the variables of the categories that `exec` names, or else of the first that defines each.
    pub(super) fn new(root: &'a Statement<'a>, exec: Option<&Statement>) -> Self {
        let chosen = |keyword| -> rustc_hash::FxHashSet<&str> {
            exec.iter().flat_map(|exec| exec.all(keyword)).map(Statement::name).collect()
        };
        let (categories, selectors) = (chosen("Category"), chosen("Selector"));
        let selected = root.all("Selector").filter(|selector| selectors.contains(selector.name()));
        let corners: FxHashMap<&str, &str> = selected
            .flat_map(|selector| &selector.body)
            .map(|entry| (unquoted(entry.keyword()), entry.name()))
            .collect();
        let mut times = Times::default();
        for block in root.all("Spec").flat_map(|spec| &spec.body) {
            for entry in &block.body {
                let names = (block.name(), unquoted(entry.keyword()));
                let (category, name) = if block.keyword() == "Variable" { (names.1, names.0) } else { names };
                let corner = entry.body.iter().find(|corner| corner.keyword() == *corners.get(name).unwrap_or(&"Typ"));
                let text =
                    entry.value.or(corner.or(entry.body.first()).and_then(|corner| corner.words.get(1).copied()));
                if let Some(text) =
                    text.filter(|_| categories.contains(category) || !times.variables.contains_key(name))
                {
                    times.variables.insert(name, Variable::Written(text));
                }
            }
        }
        times
    }

    pub(super) fn label(&mut self, name: &'a str, time: f64) {
        self.variables.insert(name, Variable::Known(time));
    }

    /// An expression in seconds. `@` in it is `previous`.
    pub(super) fn value(&mut self, text: &'a str, previous: f64, statement: &Statement) -> Done<f64> {
        let cause = || {
            format!(
                "the time {} cannot be worked out: it may name a variable that no `Spec` gives",
                quote(unquoted(text))
            )
        };
        self.whole(text, previous, 0).filter(|time| time.is_finite()).ok_or_else(|| statement.error(cause()))
    }

    fn whole(&mut self, text: &'a str, previous: f64, depth: usize) -> Option<f64> {
        let mut rest = text.trim_matches('\'');
        self.chain(&mut rest, true, previous, depth).filter(|_| rest.is_empty())
    }

    /// A sum, or else a product.
    fn chain(&mut self, rest: &mut &'a str, is_sum: bool, previous: f64, depth: usize) -> Option<f64> {
        let (mut value, mut operator) = (f64::from(!is_sum), if is_sum { '+' } else { '*' });
        loop {
            let operand =
                if is_sum { self.chain(rest, false, previous, depth)? } else { self.operand(rest, previous, depth)? };
            value = match operator {
                '+' => value + operand,
                '-' => value - operand,
                '*' => value * operand,
                _ => value / operand,
            };
            *rest = rest.trim_start();
            match rest.chars().next().filter(|&c| if is_sum { "+-" } else { "*/" }.contains(c)) {
                Some(next) => (operator, *rest) = (next, &rest[1..]),
                None => return Some(value),
            }
        }
    }

    fn operand(&mut self, rest: &mut &'a str, previous: f64, depth: usize) -> Option<f64> {
        let text = rest.trim_start();
        let first = text.chars().next().filter(|_| depth < NESTING)?;
        *rest = &text[first.len_utf8()..];
        let word_end = |text: &str| text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let name = match first {
            '@' => return Some(previous),
            '-' => return Some(-self.operand(rest, previous, depth + 1)?),
            '(' => {
                let inside = self.chain(rest, true, previous, depth + 1)?;
                *rest = rest.strip_prefix(')')?;
                return Some(inside);
            }
            '0'..='9' | '.' => {
                let bytes = text.as_bytes();
                let in_number = |&at: &usize| {
                    matches!(bytes[at], b'0'..=b'9' | b'.' | b'e' | b'E')
                        || matches!(bytes[at - 1..=at], [b'e' | b'E', b'+' | b'-'])
                };
                let (number, after) = text.split_at(1 + (1..bytes.len()).take_while(in_number).count());
                let (unit, after) = after.trim_start().split_at(word_end(after.trim_start()));
                let prefixes = ["", "m", "u", "n", "p", "f"];
                let scale = prefixes
                    .iter()
                    .position(|prefix| prefix.eq_ignore_ascii_case(unit.trim_end_matches(['s', 'S'])))?;
                *rest = after;
                return Some(number.parse::<f64>().ok()? / 1000f64.powi(scale as i32));
            }
            '"' => {
                let name;
                (name, *rest) = rest.split_once('"')?;
                name
            }
            _ => {
                *rest = &text[word_end(text)..];
                &text[..word_end(text)]
            }
        };
        let value = match *self.variables.get(name)? {
            Variable::Known(value) => value,
            Variable::Written(text) => self.whole(text, 0.0, depth + 1)?,
        };
        self.label(name, value);
        Some(value)
    }
}
