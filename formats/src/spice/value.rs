//! Numbers with their units, and arithmetic on them and on parameters.

use std::cell::Cell;

use super::syntax::Parameters;
use crate::error::quote;
use crate::limits::NESTING;

/// The longer of two that begin alike comes first.
const SCALES: [(&str, f64); 11] = [
    ("meg", 1e6),
    ("mil", 25.4e-6),
    ("t", 1e12),
    ("g", 1e9),
    ("k", 1e3),
    ("m", 1e-3),
    ("u", 1e-6),
    ("\u{b5}", 1e-6),
    ("n", 1e-9),
    ("p", 1e-12),
    ("f", 1e-15),
];
/// The most terms that go into one value, those of its parameters included.
const MOST_TERMS: usize = 500;

/// The parameters that a device can read.
#[derive(Clone, Copy)]
pub(super) struct ParameterScope<'s> {
    /// Those of its subcircuit, or of the whole file.
    pub(super) own: &'s Parameters<'s>,
    /// What the call of the subcircuit gives them, and the scope of that call.
    pub(super) call: Option<(&'s Parameters<'s>, &'s ParameterScope<'s>)>,
}

impl ParameterScope<'_> {
    pub(super) fn evaluate(&self, text: &str) -> Result<f64, String> {
        let value = Expression::value(text, self, &Cell::new(0), 0);
        value.filter(|value| value.is_finite()).ok_or_else(|| format!("the value {} cannot be worked out", quote(text)))
    }

    /// A parameter's text, and the scope in which that is to be read.
    fn find(&self, name: &str) -> Option<(&str, &Self)> {
        let given = self.call.and_then(|(given, caller)| Some((*given.get(name)?, caller)));
        given.or_else(|| Some((*self.own.get(name)?, self))).or_else(|| self.call?.1.find(name))
    }
}

/// What is left of a text that is being worked out.
struct Expression<'e> {
    rest: &'e str,
    scope: &'e ParameterScope<'e>,
    terms: &'e Cell<usize>,
}

impl<'e> Expression<'e> {
    fn value(text: &'e str, scope: &'e ParameterScope<'e>, terms: &'e Cell<usize>, depth: usize) -> Option<f64> {
        let mut expression = Expression { rest: text.trim_matches(['\'', '"', '{', '}']), scope, terms };
        expression.sum(depth).filter(|_| expression.rest.trim().is_empty())
    }

    fn take(&mut self, sign: char) -> bool {
        self.rest.trim_start().strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn sum(&mut self, depth: usize) -> Option<f64> {
        let mut sum = self.product(depth)?;
        loop {
            if self.take('+') {
                sum += self.product(depth)?;
            } else if self.take('-') {
                sum -= self.product(depth)?;
            } else {
                return Some(sum);
            }
        }
    }

    fn product(&mut self, depth: usize) -> Option<f64> {
        let mut product = self.term(depth)?;
        loop {
            if self.take('*') {
                product *= self.term(depth)?;
            } else if self.take('/') {
                product /= self.term(depth)?;
            } else {
                return Some(product);
            }
        }
    }

    fn term(&mut self, depth: usize) -> Option<f64> {
        self.terms.update(|terms| terms + 1);
        if depth > NESTING || self.terms.get() > MOST_TERMS {
            return None;
        }
        if self.take('-') {
            return Some(-self.term(depth + 1)?);
        }
        if self.take('(') {
            return self.sum(depth + 1).filter(|_| self.take(')'));
        }
        self.rest = self.rest.trim_start();
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        let (text, scope) = self.scope.find(&self.word())?;
        Expression::value(text, scope, self.terms, depth + 1)
    }

    /// Letters after the scale, such as the `m` of `0.5um`, mean nothing.
    fn number(&mut self) -> Option<f64> {
        let digits_end = |text: &str| text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
        let mut end = digits_end(self.rest);
        if let Some(signed) = self.rest[end..].strip_prefix(['e', 'E']) {
            let exponent = signed.strip_prefix(['+', '-']).unwrap_or(signed);
            end = self.rest.len() - exponent.len() + digits_end(exponent);
        }
        let number: f64 = self.rest[..end].parse().ok()?;
        self.rest = &self.rest[end..];
        let unit = self.word();
        let scale = SCALES.iter().find(|(prefix, _)| unit.starts_with(prefix)).map_or(1.0, |&(_, scale)| scale);
        unit.chars().all(char::is_alphabetic).then_some(number * scale)
    }

    /// In lower case.
    fn word(&mut self) -> String {
        let end = self.rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(self.rest.len());
        let (word, rest) = self.rest.split_at(end);
        self.rest = rest;
        word.to_ascii_lowercase()
    }
}
