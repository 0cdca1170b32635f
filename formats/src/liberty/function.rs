//! Liberty's Boolean expressions. From the tightest: `'` and `!`; `^`; `&`, `*` and a blank; `|` and `+`.

use faultline_core::Op;

use crate::cell::CellFunction;
use crate::error::quote;
use crate::limits::{FUNCTION_BYTES, NESTING};

type ParsedFunction = Result<CellFunction, String>;

/// Parses `text`, with `lookup` to say what each name stands for. With `has_round_indices`, `D(0)` is one name.
pub(super) fn parse(
    text: &str,
    has_round_indices: bool,
    lookup: &mut dyn FnMut(&str) -> ParsedFunction,
) -> ParsedFunction {
    if text.len() > FUNCTION_BYTES {
        return Err(format!("a function is longer than the limit of {FUNCTION_BYTES} characters"));
    }
    let mut parser = FunctionParser { text, rest: text, has_round_indices, lookup };
    let function = parser.chain(Op::Or, 0)?;
    if parser.peek().is_some() { Err(parser.malformed()) } else { Ok(function) }
}

struct FunctionParser<'a> {
    text: &'a str,
    rest: &'a str,
    has_round_indices: bool,
    lookup: &'a mut dyn FnMut(&str) -> ParsedFunction,
}

fn in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || "_[]<>{}.$:".contains(c)
}

impl FunctionParser<'_> {
    fn malformed(&self) -> String {
        format!("the function {} is malformed", quote(self.text))
    }

    fn peek(&mut self) -> Option<char> {
        self.rest = self.rest.trim_start_matches(|c: char| c.is_whitespace() || "\\\"".contains(c));
        self.rest.chars().next()
    }

    fn accept(&mut self, marks: &str) -> bool {
        let found = self.peek().is_some_and(|c| marks.contains(c));
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    fn chain(&mut self, op: Op, depth: usize) -> ParsedFunction {
        let mut inputs = Vec::new();
        loop {
            inputs.push(match op {
                Op::Or => self.chain(Op::And, depth)?,
                Op::And => self.chain(Op::Xor, depth)?,
                _ => self.operand(depth)?,
            });
            let continues = match op {
                Op::Or => self.accept("|+"),
                Op::And => self.accept("&*") || self.peek().is_some_and(|c| in_name(c) || "!(".contains(c)),
                _ => self.accept("^"),
            };
            if !continues {
                return Ok(if inputs.len() == 1 { inputs.remove(0) } else { CellFunction::Gate(op, inputs) });
            }
        }
    }

    /// The length of the name that comes next. Its index may have blanks in it.
    fn name_length(&self) -> usize {
        let plain = self.rest.find(|c| !in_name(c)).unwrap_or(self.rest.len());
        let (name, after) = self.rest.split_at(plain);
        let inside = match after.strip_prefix('(') {
            Some(inside) if self.has_round_indices && plain > 0 => inside,
            _ if name.contains(['[', '<']) && !name.contains([']', '>']) => after,
            _ => return plain,
        };
        let closed = inside.trim_start_matches(|c: char| c.is_ascii_digit() || c == ':' || c == ' ');
        if closed.starts_with([']', '>', ')']) { self.rest.len() - closed.len() + 1 } else { plain }
    }

    fn operand(&mut self, depth: usize) -> ParsedFunction {
        if depth > NESTING / 4 {
            return Err(format!("a function is more than {} levels deep", NESTING / 4));
        }
        let mut function = if self.accept("!~") {
            self.operand(depth + 1)?.inverse()
        } else if self.accept("(") {
            let inside = self.chain(Op::Or, depth + 1)?;
            if !self.accept(")") {
                return Err(self.malformed());
            }
            inside
        } else {
            let (name, rest) = self.rest.split_at(self.name_length());
            self.rest = rest;
            match name {
                "" => return Err(self.malformed()),
                "0" | "1" => CellFunction::constant(name == "1"),
                _ => (self.lookup)(name)?,
            }
        };
        while self.accept("'") {
            function = function.inverse();
        }
        Ok(function)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> ParsedFunction {
        let mut lookup = |name: &str| Ok(CellFunction::pin(usize::from(name.as_bytes()[0] - b'A')));
        parse(text, false, &mut lookup).map(CellFunction::simplified)
    }

    #[test]
    fn operators_bind_as_the_format_says() {
        assert_eq!(read("A B' + C"), read("(A & (!B)) | C"));
        assert_eq!(read("A * B ^ C"), read("A & (B ^ C)"));
        assert_ne!(read("A * B ^ C"), read("(A & B) ^ C"));
        assert_eq!(read("(A+B)'(C)"), read("!A & !B & C"));
        assert!(read("A +").is_err() && read("(A").is_err() && read("A)").is_err());
    }
}
