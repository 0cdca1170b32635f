//! Finds the nets that an expression stands for, and makes gates of its operators.
//!
//! The operands of a bitwise operator are widened to the type of the whole expression before it acts, and their signs
//! are extended only if all of them are signed (IEEE 1364-2005, 5.5.2).

use super::builder::FlatBuilder;
use super::flat::{DeclaredWire, FlatAssign, FlatNet, UNCONNECTED, constant};
use super::scope::{ExprType, ModuleScope};
use crate::error::{InputError, ReadResult, quote};
use crate::verilog::{BitLevel, Expr, ExprId, NumberLiteral, SymbolId};

const LOW: FlatNet = constant(BitLevel::Zero);
const HIGH: FlatNet = constant(BitLevel::One);

fn behavioural(scope: &ModuleScope, operator: &str) -> InputError {
    scope.error(format!("the operator `{operator}` is behavioural code: give the netlist that synthesis wrote"))
}

impl<'a> FlatBuilder<'a> {
    /// Appends the nets of an expression at its own width, least significant first.
    pub(super) fn nets(&mut self, scope: &ModuleScope<'a>, expression: ExprId, out: &mut Vec<FlatNet>) -> ReadResult {
        let own = scope.type_of(expression)?;
        self.low_bits(scope, expression, own, own.width, out)
    }

    /// Appends the nets that an expression puts on a target of that width.
    pub(super) fn assigned_nets(
        &mut self,
        scope: &ModuleScope<'a>,
        expression: ExprId,
        width: usize,
        out: &mut Vec<FlatNet>,
    ) -> ReadResult {
        let own = scope.type_of(expression)?;
        self.low_bits(scope, expression, ExprType { width: own.width.max(width), ..own }, width, out)
    }

    /// Appends the lowest `count` bits of an expression that is part of one of the type `whole`.
    fn low_bits(
        &mut self,
        scope: &ModuleScope<'a>,
        expression: ExprId,
        whole: ExprType,
        count: usize,
        out: &mut Vec<FlatNet>,
    ) -> ReadResult {
        self.spend(count, scope)?;
        let module = scope.module;
        let start = out.len();
        let mut literal = |number: &NumberLiteral| {
            out.extend((0..count).map(|bit| constant(number.bit(bit, whole.is_signed))));
        };
        match module.expressions[expression as usize] {
            Expr::Integer(value) => literal(&NumberLiteral::of(value.into())),
            Expr::Number(row) => literal(&module.numbers[row as usize]),
            Expr::Name(symbol) => match scope.parameter(symbol) {
                Some(number) => literal(number),
                None => self.selected(scope, symbol, None, count, out)?,
            },
            Expr::Bit(symbol, index) => self.selected(scope, symbol, Some((index, index)), count, out)?,
            Expr::Slice(symbol, left, right) => self.selected(scope, symbol, Some((left, right)), count, out)?,
            Expr::Concat { first, count } => {
                for &part in module.list(first, count).iter().rev() {
                    self.nets(scope, part, out)?;
                }
            }
            Expr::Repeat { times, value } => {
                let once = self.own_bits(scope, value)?;
                let total = once.len().saturating_mul(scope.integer(times)?.max(0) as usize);
                out.extend(once.iter().cycle().take(total.min(count)));
            }
            Expr::Other => return Err(scope.error("a string or a real number stands where a net should")),
            Expr::Unary(operator, operand) => out.extend(self.unary(scope, operator.text(), operand, whole, count)?),
            Expr::Binary(operator, left, right) => {
                out.extend(self.binary(scope, operator.text(), [left, right], whole, count)?);
            }
            Expr::Choice(condition, yes, no) => {
                let select = self.truth(scope, condition)?;
                let low = self.operand(scope, no, whole, count)?;
                let high = self.operand(scope, yes, whole, count)?;
                for (low, high) in low.into_iter().zip(high) {
                    out.push(self.choice(scope, select, low, high)?);
                }
            }
        }
        let sign = out[start..].last().copied().filter(|_| whole.is_signed);
        out.resize(start + count, sign.unwrap_or(LOW));
        Ok(())
    }

    fn operand(
        &mut self,
        scope: &ModuleScope<'a>,
        expression: ExprId,
        whole: ExprType,
        count: usize,
    ) -> ReadResult<Vec<FlatNet>> {
        let mut nets = Vec::new();
        self.low_bits(scope, expression, whole, count, &mut nets).map(|()| nets)
    }

    fn own_bits(&mut self, scope: &ModuleScope<'a>, expression: ExprId) -> ReadResult<Vec<FlatNet>> {
        let mut nets = Vec::new();
        self.nets(scope, expression, &mut nets).map(|()| nets)
    }

    /// Appends up to `count` bits of a net or a parameter, or of a slice of it.
    fn selected(
        &self,
        scope: &ModuleScope<'a>,
        symbol: SymbolId,
        slice: Option<(ExprId, ExprId)>,
        count: usize,
        out: &mut Vec<FlatNet>,
    ) -> ReadResult {
        let mut wire = self.flat.wires[scope.first_wire + symbol as usize];
        let name = || quote(scope.module.symbols[symbol as usize].name);
        let parameter = scope.parameter(symbol);
        match parameter {
            Some(number) => wire = DeclaredWire { range: wire.range.or(Some((number.width as i32 - 1, 0))), ..wire },
            None if wire.name.is_empty() => {
                return Err(scope.error(format!("the parameter {} is not a number", name())));
            }
            None => {}
        }
        let bits = match slice.map(|slice| scope.range(slice)).transpose()? {
            None => 0..wire.nets().len(),
            Some((left, right)) => wire.bits((left, right)).ok_or_else(|| {
                let index = if left == right { left.to_string() } else { format!("{left}:{right}") };
                scope.error(match wire.range {
                    Some((from, to)) => format!("[{index}] is outside {}, which is [{from}:{to}]", name()),
                    None => format!("{} is used with [{index}], but is not declared as a bus", name()),
                })
            })?,
        };
        let net = |bit| parameter.map_or(wire.first + bit as FlatNet, |number| constant(number.bit(bit, false)));
        out.extend(bits.take(count).map(net));
        Ok(())
    }

    /// The net that is 1 where an expression is not zero.
    fn truth(&mut self, scope: &ModuleScope<'a>, expression: ExprId) -> ReadResult<FlatNet> {
        match self.own_bits(scope, expression)?[..] {
            [net] => Ok(net),
            ref nets => self.gate(scope, "or", nets),
        }
    }

    fn unary(
        &mut self,
        scope: &ModuleScope<'a>,
        operator: &str,
        operand: ExprId,
        whole: ExprType,
        count: usize,
    ) -> ReadResult<Vec<FlatNet>> {
        let reduction = match operator {
            "$signed" | "$unsigned" => return self.own_bits(scope, operand),
            "+" => return self.operand(scope, operand, whole, count),
            "-" => return negated(self.operand(scope, operand, whole, count)?).ok_or_else(|| behavioural(scope, "-")),
            "~" => {
                let inputs = self.operand(scope, operand, whole, count)?;
                return inputs.into_iter().map(|input| self.gate(scope, "not", &[input])).collect();
            }
            "&" => "and",
            "~&" => "nand",
            "|" => "or",
            "~|" | "!" => "nor",
            "^" => "xor",
            "~^" | "^~" => "xnor",
            other => return Err(behavioural(scope, other)),
        };
        let inputs = self.own_bits(scope, operand)?;
        Ok(vec![self.gate(scope, reduction, &inputs)?])
    }

    fn binary(
        &mut self,
        scope: &ModuleScope<'a>,
        operator: &str,
        [left, right]: [ExprId; 2],
        whole: ExprType,
        count: usize,
    ) -> ReadResult<Vec<FlatNet>> {
        match operator {
            "&" => self.bitwise(scope, "and", [left, right], whole, count),
            "|" => self.bitwise(scope, "or", [left, right], whole, count),
            "^" => self.bitwise(scope, "xor", [left, right], whole, count),
            "~^" | "^~" => self.bitwise(scope, "xnor", [left, right], whole, count),
            "&&" | "||" => {
                let inputs = [self.truth(scope, left)?, self.truth(scope, right)?];
                Ok(vec![self.gate(scope, if operator == "&&" { "and" } else { "or" }, &inputs)?])
            }
            "==" | "!=" => {
                let compared = scope.type_of(left)?.with(scope.type_of(right)?);
                let differences = self.bitwise(scope, "xor", [left, right], compared, compared.width)?;
                Ok(vec![self.gate(scope, if operator == "==" { "nor" } else { "or" }, &differences)?])
            }
            "<<" | "<<<" | ">>" | ">>>" => {
                let places = scope.integer(right).ok().and_then(|places| usize::try_from(places).ok());
                let places = places.ok_or_else(|| behavioural(scope, operator))?;
                let bits = self.operand(scope, left, whole, whole.width)?;
                let sign = bits.last().copied().filter(|_| operator == ">>>" && whole.is_signed);
                let source =
                    |bit: usize| if operator.starts_with('<') { bit.checked_sub(places) } else { Some(bit + places) };
                let shifted = |bit| source(bit).and_then(|source| bits.get(source).copied()).or(sign).unwrap_or(LOW);
                Ok((0..count).map(shifted).collect())
            }
            other => Err(behavioural(scope, other)),
        }
    }

    fn bitwise(
        &mut self,
        scope: &ModuleScope<'a>,
        gate: &'static str,
        [left, right]: [ExprId; 2],
        whole: ExprType,
        count: usize,
    ) -> ReadResult<Vec<FlatNet>> {
        let left = self.operand(scope, left, whole, count)?;
        let right = self.operand(scope, right, whole, count)?;
        left.into_iter().zip(right).map(|(left, right)| self.gate(scope, gate, &[left, right])).collect()
    }

    /// One bit of `select ? high : low`.
    fn choice(&mut self, scope: &ModuleScope<'a>, select: FlatNet, low: FlatNet, high: FlatNet) -> ReadResult<FlatNet> {
        let may_float = |net: &FlatNet| *net == UNCONNECTED || self.three_state_results.contains(net);
        let output = match [low, high] {
            [low, high] if !may_float(&low) && !may_float(&high) => {
                return self.gate(scope, "mux", &[select, low, high]);
            }
            [UNCONNECTED, high] if !may_float(&high) => self.gate(scope, "bufif1", &[high, select])?,
            [low, UNCONNECTED] if !may_float(&low) => self.gate(scope, "bufif0", &[low, select])?,
            _ => {
                let output = self.add_wire(scope, "", None)?.first;
                for (source, when) in [(low, self.gate(scope, "not", &[select])?), (high, select)] {
                    self.flat.assigns.push(FlatAssign { when: Some(when), ..FlatAssign::new(output, source) });
                }
                output
            }
        };
        self.three_state_results.insert(output);
        Ok(output)
    }
}

/// The two's complement of a constant: the bits above its lowest 1 are inverted.
fn negated(bits: Vec<FlatNet>) -> Option<Vec<FlatNet>> {
    let lowest_one = bits.iter().position(|&bit| bit == HIGH).unwrap_or(bits.len());
    let negate = |(index, &bit): (usize, &FlatNet)| match bit {
        LOW | HIGH => Some(constant(BitLevel::from((bit == HIGH) != (index > lowest_one)))),
        _ => None,
    };
    bits.iter().enumerate().map(negate).collect()
}
