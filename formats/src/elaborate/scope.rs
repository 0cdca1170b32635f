//! One instance of a module, with the values of its parameters and constant expressions, and the types of the others.

use crate::error::{InputError, ReadResult};
use crate::limits::BUS_BITS;
use crate::verilog::{Expr, ExprId, INTEGER_BITS, Module, NumberLiteral, SymbolId, SymbolKind};

#[derive(Clone, Copy)]
pub(super) struct ExprType {
    pub(super) width: usize,
    pub(super) is_signed: bool,
}

impl ExprType {
    pub(super) const fn unsigned(width: usize) -> Self {
        Self { width, is_signed: false }
    }

    /// The type in which an operator works on both.
    pub(super) fn with(self, other: Self) -> Self {
        Self { width: self.width.max(other.width), is_signed: self.is_signed && other.is_signed }
    }
}

pub(super) struct ModuleScope<'a> {
    pub(super) module: &'a Module<'a>,
    /// A position in [`super::flat::FlatDesign::scopes`].
    pub(super) index: u32,
    /// Where the wires of its symbols start in [`super::flat::FlatDesign::wires`].
    pub(super) first_wire: usize,
    pub(super) parameters: Vec<Option<NumberLiteral>>,
    /// The statement in hand, for messages.
    pub(super) at: u32,
}

impl ModuleScope<'_> {
    pub(super) fn error(&self, cause: impl Into<String>) -> InputError {
        self.module.error(self.at as usize, cause)
    }

    /// The value of a parameter's expression; `None` for a string, a real number or anything unknown.
    pub(super) fn value(&self, expression: ExprId) -> Option<NumberLiteral> {
        match self.module.expressions[expression as usize] {
            Expr::Number(row) => Some(self.module.numbers[row as usize].clone()),
            Expr::Name(symbol) => self.parameter(symbol).cloned(),
            _ => {
                let value = self.evaluate(expression)?;
                let own = self.type_of(expression).ok()?;
                let number = NumberLiteral::of(value);
                if own.width >= INTEGER_BITS && own.is_signed {
                    return Some(number);
                }
                // Tools disagree on a result that overflows its operands.
                Some(number.converted(own.width, own.is_signed)).filter(|number| number.value() == Some(value))
            }
        }
    }

    /// The type that an expression has on its own (IEEE 1364-2005, 5.4.1 and 5.5.1).
    pub(super) fn type_of(&self, expression: ExprId) -> ReadResult<ExprType> {
        let of_number = |number: &NumberLiteral| ExprType { width: number.width, is_signed: number.is_signed };
        Ok(match self.module.expressions[expression as usize] {
            Expr::Name(id) => {
                let symbol = &self.module.symbols[id as usize];
                match self.parameter(id) {
                    Some(number) => of_number(number),
                    None => {
                        let width = symbol.range.map_or(Ok(1), |range| self.width(range))?;
                        ExprType { width, is_signed: symbol.is_signed }
                    }
                }
            }
            Expr::Bit(..) | Expr::Other => ExprType::unsigned(1),
            Expr::Slice(_, left, right) => ExprType::unsigned(self.width((left, right))?),
            Expr::Integer(value) => of_number(&NumberLiteral::of(value.into())),
            Expr::Number(row) => of_number(&self.module.numbers[row as usize]),
            Expr::Concat { first, count } => {
                let mut width = 0usize;
                for &part in self.module.list(first, count) {
                    width = width.saturating_add(self.type_of(part)?.width);
                }
                ExprType::unsigned(width)
            }
            Expr::Repeat { times, value } => {
                let width = self.type_of(value)?.width.saturating_mul(self.integer(times)?.max(0) as usize);
                if width > BUS_BITS {
                    return Err(self.error(format!("a repetition is wider than the limit of {BUS_BITS} bits")));
                }
                ExprType::unsigned(width)
            }
            Expr::Unary(operator, operand) => match operator.text() {
                "~" | "+" | "-" => self.type_of(operand)?,
                cast @ ("$signed" | "$unsigned") => ExprType { is_signed: cast == "$signed", ..self.type_of(operand)? },
                "$clog2" => ExprType { width: INTEGER_BITS, is_signed: true },
                _ => ExprType::unsigned(1),
            },
            Expr::Binary(operator, left, right) => match operator.text() {
                "<<" | ">>" | "<<<" | ">>>" | "**" => self.type_of(left)?,
                "&" | "|" | "^" | "~^" | "^~" | "+" | "-" | "*" | "/" | "%" => {
                    self.type_of(left)?.with(self.type_of(right)?)
                }
                _ => ExprType::unsigned(1),
            },
            Expr::Choice(_, yes, no) => self.type_of(yes)?.with(self.type_of(no)?),
        })
    }

    /// Whether widening an expression's operands can give other bits than widening its result.
    pub(super) fn depends_on_width(&self, expression: ExprId) -> bool {
        match self.module.expressions[expression as usize] {
            Expr::Unary(operator, operand) => match operator.text() {
                "+" => self.depends_on_width(operand),
                other => matches!(other, "~" | "-"),
            },
            Expr::Binary(operator, left, right) => match operator.text() {
                "&" | "|" | "^" => self.depends_on_width(left) || self.depends_on_width(right),
                other => matches!(other, "~^" | "^~" | "<<" | ">>" | "<<<" | ">>>"),
            },
            Expr::Choice(_, yes, no) => self.depends_on_width(yes) || self.depends_on_width(no),
            _ => false,
        }
    }

    pub(super) fn parameter(&self, symbol: SymbolId) -> Option<&NumberLiteral> {
        let SymbolKind::Parameter(row) = self.module.symbols[symbol as usize].kind else { return None };
        self.parameters.get(row as usize)?.as_ref()
    }

    fn evaluate(&self, expression: ExprId) -> Option<i64> {
        match self.module.expressions[expression as usize] {
            Expr::Integer(value) => Some(value.into()),
            Expr::Number(row) => self.module.numbers[row as usize].value(),
            Expr::Name(symbol) => self.parameter(symbol)?.value(),
            Expr::Choice(condition, yes, no) => self.evaluate(if self.evaluate(condition)? != 0 { yes } else { no }),
            Expr::Unary(operator, operand) => match (operator.text(), self.evaluate(operand)?) {
                ("+", value) => Some(value),
                ("-", value) => value.checked_neg(),
                ("!", value) => Some((value == 0).into()),
                ("$clog2", value) => Some((64 - (value.max(1) - 1).leading_zeros()).into()),
                _ => None,
            },
            Expr::Binary(operator, left, right) => {
                let left = self.evaluate(left)?;
                let right = self.evaluate(right)?;
                match operator.text() {
                    "+" => left.checked_add(right),
                    "-" => left.checked_sub(right),
                    "*" => left.checked_mul(right),
                    "/" => left.checked_div(right),
                    "%" => left.checked_rem(right),
                    "**" => left.checked_pow(right.try_into().ok()?),
                    "<<" => left.checked_shl(right.try_into().ok()?),
                    ">>" if left >= 0 => left.checked_shr(right.try_into().ok()?),
                    "==" => Some((left == right).into()),
                    "!=" => Some((left != right).into()),
                    "<" => Some((left < right).into()),
                    "<=" => Some((left <= right).into()),
                    ">" => Some((left > right).into()),
                    ">=" => Some((left >= right).into()),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    pub(super) fn integer(&self, expression: ExprId) -> ReadResult<i32> {
        let value = self.evaluate(expression).and_then(|value| value.try_into().ok());
        value.ok_or_else(|| self.error("an index, a width or a count is not a constant whole number"))
    }

    pub(super) fn width(&self, range: (ExprId, ExprId)) -> ReadResult<usize> {
        self.range(range).map(|(left, right)| left.abs_diff(right) as usize + 1)
    }

    /// The left and right index of a range.
    pub(super) fn range(&self, (left, right): (ExprId, ExprId)) -> ReadResult<(i32, i32)> {
        let left = self.integer(left)?;
        let right = self.integer(right)?;
        if left.abs_diff(right) as usize >= BUS_BITS {
            return Err(self.error(format!("[{left}:{right}] is wider than the limit of {BUS_BITS} bits")));
        }
        Ok((left, right))
    }
}
