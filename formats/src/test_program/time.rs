//! Time expressions, and the variables that they may name.

use rustc_hash::FxHashMap;

use crate::limits::NESTING;

#[derive(Clone, Copy)]
enum TimeVariable<'a> {
    Written(&'a str),
    Seconds(f64),
}

#[derive(Default)]
pub(crate) struct TimeExpressions<'a> {
    variables: FxHashMap<&'a str, TimeVariable<'a>>,
}

impl<'a> TimeExpressions<'a> {
    pub(crate) fn defines(&self, name: &str) -> bool {
        self.variables.contains_key(name)
    }

    /// The expression is worked out when the variable is first used.
    pub(crate) fn define(&mut self, name: &'a str, expression: &'a str) {
        self.variables.insert(name, TimeVariable::Written(expression));
    }

    pub(crate) fn set(&mut self, name: &'a str, seconds: f64) {
        self.variables.insert(name, TimeVariable::Seconds(seconds));
    }

    /// An expression in seconds, if it can be worked out. `@` in it is `previous`.
    pub(crate) fn value(&mut self, text: &'a str, previous: f64) -> Option<f64> {
        self.evaluate(text, previous, 0).filter(|time| time.is_finite())
    }

    fn evaluate(&mut self, text: &'a str, previous: f64, depth: usize) -> Option<f64> {
        let mut rest = text.trim_matches('\'');
        self.sum(&mut rest, previous, depth).filter(|_| rest.is_empty())
    }

    fn sum(&mut self, rest: &mut &'a str, previous: f64, depth: usize) -> Option<f64> {
        let mut value = self.product(rest, previous, depth)?;
        while let Some(operator) = take_operator(rest, ['+', '-']) {
            let operand = self.product(rest, previous, depth)?;
            value = if operator == '+' { value + operand } else { value - operand };
        }
        Some(value)
    }

    fn product(&mut self, rest: &mut &'a str, previous: f64, depth: usize) -> Option<f64> {
        let mut value = self.operand(rest, previous, depth)?;
        while let Some(operator) = take_operator(rest, ['*', '/']) {
            let operand = self.operand(rest, previous, depth)?;
            value = if operator == '*' { value * operand } else { value / operand };
        }
        Some(value)
    }

    fn operand(&mut self, rest: &mut &'a str, previous: f64, depth: usize) -> Option<f64> {
        let text = rest.trim_start();
        let first = text.chars().next().filter(|_| depth < NESTING)?;
        *rest = &text[first.len_utf8()..];
        let word_end = |text: &str| text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let name = match first {
            '@' => return Some(previous),
            '-' => return Some(-self.operand(rest, previous, depth + 1)?),
            '+' => return self.operand(rest, previous, depth + 1),
            '(' => {
                let inside = self.sum(rest, previous, depth + 1)?;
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
                *rest = after;
                return Some(number.parse::<f64>().ok()? / 1000f64.powi(thousandths(unit)?));
            }
            '"' => {
                let (name, after) = rest.split_once('"')?;
                *rest = after;
                name
            }
            _ => {
                *rest = &text[word_end(text)..];
                &text[..word_end(text)]
            }
        };
        if matches!(name, "min" | "max") && take_operator(rest, ['(']).is_some() {
            let mut value = self.sum(rest, previous, depth + 1)?;
            while take_operator(rest, [',']).is_some() {
                let next = self.sum(rest, previous, depth + 1)?;
                value = if name == "min" { value.min(next) } else { value.max(next) };
            }
            return take_operator(rest, [')']).map(|_| value);
        }
        let value = match *self.variables.get(name)? {
            TimeVariable::Seconds(value) => value,
            TimeVariable::Written(text) => self.evaluate(text, 0.0, depth + 1)?,
        };
        self.set(name, value);
        Some(value)
    }
}

/// How many times a unit of time or frequency is a thousandth of the one before, from the second or the hertz on.
fn thousandths(unit: &str) -> Option<i32> {
    Some(match unit.to_ascii_lowercase().as_str() {
        "" | "s" | "hz" => 0,
        "mhz" if unit.starts_with("mH") => 1,
        "khz" => -1,
        "mhz" => -2,
        "ghz" => -3,
        "ms" | "m" => 1,
        "us" | "u" => 2,
        "ns" | "n" => 3,
        "ps" | "p" => 4,
        "fs" | "f" => 5,
        _ => return None,
    })
}

/// Skips blanks, and takes the next character if it is one of these operators.
fn take_operator<const COUNT: usize>(rest: &mut &str, operators: [char; COUNT]) -> Option<char> {
    *rest = rest.trim_start();
    let operator = rest.chars().next().filter(|next| operators.contains(next))?;
    *rest = &rest[1..];
    Some(operator)
}
