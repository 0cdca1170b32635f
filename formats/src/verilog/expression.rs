//! Verilog's expressions: nets, slices, concatenations, numbers and operators.

use super::lexer::Token;
use super::parser::{Parsed, VerilogParser};
use super::{Expr, ExprId, NumberLiteral, Operator, SymbolId};
use crate::error::quote;
use crate::limits::{BUS_BITS, NESTING};

impl VerilogParser<'_, '_> {
    pub(super) fn push(&mut self, expression: Expr) -> ExprId {
        self.module.expressions.push(expression);
        self.module.expressions.len() as u32 - 1
    }

    pub(super) fn expression(&mut self) -> Parsed<ExprId> {
        self.nested(0)
    }

    fn nested(&mut self, depth: usize) -> Parsed<ExprId> {
        let condition = self.binary(1, depth)?;
        if !self.accept(b'?')? {
            return Ok(condition);
        }
        let yes = self.nested(depth + 1)?;
        self.expect(b':')?;
        let no = self.nested(depth + 1)?;
        Ok(self.push(Expr::Choice(condition, yes, no)))
    }

    fn binary(&mut self, strength: u8, mut depth: usize) -> Parsed<ExprId> {
        let mut left = self.operand(depth)?;
        while let Token::Operator(operator) = self.token
            && operator.strength() >= strength
            && !self.at_indexed_slice()?
        {
            self.advance()?;
            let right = self.binary(operator.strength() + 1, depth + 1)?;
            left = self.push(Expr::Binary(operator, left, right));
            // A chain of operators is as deep a tree as nested brackets are.
            depth += 1;
        }
        Ok(left)
    }

    /// Whether the token is the sign of `+:` or `-:`.
    fn at_indexed_slice(&mut self) -> Parsed<bool> {
        let is_sign = matches!(self.token, Token::Operator(o) if matches!(o.text(), "+" | "-"));
        Ok(is_sign && self.peek()? == Token::Mark(b':'))
    }

    fn operand(&mut self, depth: usize) -> Parsed<ExprId> {
        if depth > NESTING {
            return Err(self.error(format!("an expression is more than {NESTING} levels deep")));
        }
        let token = self.token;
        let expression = match token {
            Token::Word(name) if name.starts_with('$') => {
                let unknown = || self.error(format!("{} is not supported", quote(name)));
                let operator = Operator::named(name).ok_or_else(unknown)?;
                self.advance()?;
                Expr::Unary(operator, self.operand(depth + 1)?)
            }
            Token::Word("endmodule") => return Err(self.unexpected("a net or a number")),
            Token::Word(name) | Token::Escaped(name) => {
                let symbol = self.symbol(name);
                self.advance()?;
                if self.accept(b'[')? { self.select(symbol, depth + 1)? } else { Expr::Name(symbol) }
            }
            Token::Digits(digits) => {
                self.advance()?;
                match (self.token, digits.parse()) {
                    (Token::Based(based), _) => self.number(Some(digits), based)?,
                    (_, Ok(value)) => Expr::Integer(value),
                    _ => digits.replace('_', "").parse().map_or(Expr::Other, Expr::Integer),
                }
            }
            Token::Based(based) => self.number(None, based)?,
            Token::Quoted(_) => {
                self.advance()?;
                Expr::Other
            }
            Token::Operator(operator) => {
                self.advance()?;
                Expr::Unary(operator, self.operand(depth + 1)?)
            }
            Token::Mark(b'(') => {
                self.advance()?;
                let inside = self.nested(depth + 1)?;
                self.expect(b')')?;
                return Ok(inside);
            }
            Token::Mark(b'{') => self.concatenation(depth + 1)?,
            _ => return Err(self.unexpected("a net or a number")),
        };
        Ok(self.push(expression))
    }

    fn number(&mut self, width: Option<&str>, based: &str) -> Parsed<Expr> {
        let number = NumberLiteral::parse(width, based).ok_or_else(|| {
            let text = quote(&format!("{}'{based}", width.unwrap_or("")));
            self.error(format!("{text} is not a number of 1 to {BUS_BITS} bits"))
        })?;
        self.advance()?;
        if self.module.numbers.last() != Some(&number) {
            self.module.numbers.push(number);
        }
        Ok(Expr::Number(self.module.numbers.len() as u32 - 1))
    }

    fn select(&mut self, symbol: SymbolId, depth: usize) -> Parsed<Expr> {
        let first = self.nested(depth)?;
        let selection = match self.token {
            Token::Mark(b':') => {
                self.advance()?;
                Expr::Slice(symbol, first, self.nested(depth)?)
            }
            Token::Operator(sign) => {
                self.advance()?;
                self.expect(b':')?;
                let width = self.nested(depth)?;
                let one = self.push(Expr::Integer(1));
                let minus = Operator::named("-").unwrap_or(sign);
                let extent = self.push(Expr::Binary(minus, width, one));
                Expr::Slice(symbol, first, self.push(Expr::Binary(sign, first, extent)))
            }
            _ => Expr::Bit(symbol, first),
        };
        self.expect(b']')?;
        Ok(selection)
    }

    fn concatenation(&mut self, depth: usize) -> Parsed<Expr> {
        self.expect(b'{')?;
        // Yosys writes this for a port of no bits.
        if self.accept(b'}')? {
            return Ok(Expr::Concat { first: 0, count: 0 });
        }
        let mut parts = vec![self.nested(depth)?];
        if self.token == Token::Mark(b'{') {
            let value = self.operand(depth)?;
            self.expect(b'}')?;
            return Ok(Expr::Repeat { times: parts[0], value });
        }
        while self.accept(b',')? {
            parts.push(self.nested(depth)?);
        }
        self.expect(b'}')?;
        let first = self.module.lists.len() as u32;
        let count = parts.len() as u32;
        self.module.lists.append(&mut parts);
        Ok(Expr::Concat { first, count })
    }
}
