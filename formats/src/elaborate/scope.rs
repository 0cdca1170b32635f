//! One instance of a module: its parameters, its nets, and the nets that its expressions stand for.

use super::flatten::{Flattener, Net, Wire, constant};
use crate::error::{InputError, quote};
use crate::limits::BUS_BITS;
use crate::verilog::{Expr, ExprId, Level, Module, Number, SymbolId, SymbolKind};

type Done<T = ()> = Result<T, InputError>;

pub(super) struct Scope<'a> {
    pub(super) module: &'a Module<'a>,
    /// A position in [`super::flatten::Flat::scopes`].
    pub(super) index: u32,
    /// By symbol, a position in [`super::flatten::Flat::wires`].
    first_wire: usize,
    parameters: Vec<Option<Number>>,
    /// The statement in hand, for messages.
    pub(super) at: u32,
}

impl Scope<'_> {
    pub(super) fn error(&self, cause: impl Into<String>) -> InputError {
        self.module.error(self.at as usize, cause)
    }

    /// The value of a parameter's expression; `None` for a string, a real number or anything unknown.
    pub(super) fn value(&self, expression: ExprId) -> Option<Number> {
        match self.module.expressions[expression as usize] {
            Expr::Number(row) => Some(self.module.numbers[row as usize].clone()),
            Expr::Name(symbol) => self.parameter(symbol).cloned(),
            _ => self.evaluate(expression).map(Number::of),
        }
    }

    fn parameter(&self, symbol: SymbolId) -> Option<&Number> {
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
                let (left, right) = (self.evaluate(left)?, self.evaluate(right)?);
                match operator.text() {
                    "+" => left.checked_add(right),
                    "-" => left.checked_sub(right),
                    "*" => left.checked_mul(right),
                    "/" => left.checked_div(right),
                    "%" => left.checked_rem(right),
                    "**" => left.checked_pow(right.try_into().ok()?),
                    "<<" => left.checked_shl(right.try_into().ok()?),
                    ">>" => left.checked_shr(right.try_into().ok()?),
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

    fn integer(&self, expression: ExprId) -> Done<i32> {
        let value = self.evaluate(expression).and_then(|value| value.try_into().ok());
        value.ok_or_else(|| self.error("an index, a width or a count is not a constant whole number"))
    }

    /// The left and right index of a range.
    pub(super) fn range(&self, (left, right): (ExprId, ExprId)) -> Done<(i32, i32)> {
        let (left, right) = (self.integer(left)?, self.integer(right)?);
        if left.abs_diff(right) as usize >= BUS_BITS {
            return Err(self.error(format!("[{left}:{right}] is wider than the limit of {BUS_BITS} bits")));
        }
        Ok((left, right))
    }
}

impl<'a> Flattener<'a, '_> {
    /// Makes the nets of a new instance of a module. `overrides` are by parameter.
    pub(super) fn open(
        &mut self,
        module: &'a Module<'a>,
        path: String,
        overrides: &[(usize, Option<Number>)],
    ) -> Done<Scope<'a>> {
        let (index, first_wire) = (self.flat.scopes.len() as u32, self.flat.wires.len());
        let mut scope = Scope { module, index, first_wire, parameters: Vec::new(), at: module.span.start as u32 };
        self.name_cost = 1 + path.len() / 32;
        self.spend(4 + module.parameters.len() + module.expressions.len() / 8, &scope)?;
        self.flat.scopes.push((path, module));
        let overrides: rustc_hash::FxHashMap<_, _> = overrides.iter().map(|(row, value)| (*row, value)).collect();
        for (row, parameter) in module.parameters.iter().enumerate() {
            let mut value = overrides.get(&row).map_or_else(|| scope.value(parameter.value), |&value| value.clone());
            if let (Some(number), Some(range)) = (&mut value, module.symbols[parameter.symbol as usize].range) {
                let (left, right) = scope.range(range)?;
                number.width = Some(left.abs_diff(right) + 1);
            }
            self.spend(value.as_ref().map_or(0, Number::stored_bits) / 16, &scope)?;
            scope.parameters.push(value);
        }
        for symbol in &module.symbols {
            scope.at = symbol.at;
            let range = symbol.range.map(|range| scope.range(range)).transpose()?;
            let name = if matches!(symbol.kind, SymbolKind::Parameter(_)) { "" } else { symbol.name };
            for net in self.add_wire(&scope, name, range)?.nets() {
                match symbol.kind {
                    SymbolKind::Supply(high) => self.flat.supplies.push((net, high)),
                    SymbolKind::Pulled(high) => self.flat.pulls.push((net, high)),
                    _ => {}
                }
            }
        }
        Ok(scope)
    }

    fn add_wire(&mut self, scope: &Scope, name: &'a str, range: Option<(i32, i32)>) -> Done<Wire<'a>> {
        let wire = Wire { first: self.flat.roots.len() as Net, scope: scope.index, name, range };
        self.spend(wire.nets().len() * (1 + name.len() / 32), scope)?;
        self.flat.roots.extend(wire.nets());
        self.flat.wires.push(wire);
        Ok(wire)
    }

    /// Appends the nets of an expression, least significant first. Operators work on at least `width` bits.
    pub(super) fn nets(&mut self, scope: &Scope<'a>, expression: ExprId, width: usize, out: &mut Vec<Net>) -> Done {
        let (module, start) = (scope.module, out.len());
        let mut literal = |number: &Number, bits: std::ops::Range<usize>| {
            out.extend(bits.map(|bit| constant(number.bit(bit))));
        };
        let whole = |number: &Number| 0..number.width.map_or(width.max(1), |width| width as usize);
        match module.expressions[expression as usize] {
            Expr::Name(symbol) | Expr::Bit(symbol, _) | Expr::Slice(symbol, ..) => {
                let wire = self.flat.wires[scope.first_wire + symbol as usize];
                let selected = match module.expressions[expression as usize] {
                    Expr::Bit(_, index) => Some(scope.range((index, index))?),
                    Expr::Slice(_, left, right) => Some(scope.range((left, right))?),
                    _ => None,
                };
                let name = || quote(module.symbols[symbol as usize].name);
                if wire.name.is_empty() {
                    let number = scope.parameter(symbol);
                    let number =
                        number.ok_or_else(|| scope.error(format!("the parameter {} is not a number", name())))?;
                    let bits =
                        selected.and_then(|range| Wire { range: wire.range.or(Some((62, 0))), ..wire }.bits(range));
                    literal(number, bits.unwrap_or_else(|| whole(number)));
                } else if let Some((left, right)) = selected {
                    let bits = wire.bits((left, right)).ok_or_else(|| {
                        let index = if left == right { left.to_string() } else { format!("{left}:{right}") };
                        scope.error(match wire.range {
                            Some((from, to)) => format!("[{index}] is outside {}, which is [{from}:{to}]", name()),
                            None => format!("{} is used with [{index}], but is not declared as a bus", name()),
                        })
                    })?;
                    out.extend(bits.map(|bit| wire.first + bit as Net));
                } else {
                    out.extend(wire.nets());
                }
            }
            Expr::Integer(value) => literal(&Number::of(value.into()), 0..if width == 0 { 32 } else { width }),
            Expr::Number(row) => literal(&module.numbers[row as usize], whole(&module.numbers[row as usize])),
            Expr::Concat { first, count } => {
                for &part in module.list(first, count).iter().rev() {
                    self.nets(scope, part, 0, out)?;
                }
                return Ok(());
            }
            Expr::Repeat { times, value } => {
                self.nets(scope, value, 0, out)?;
                let (once, times) = (out.len() - start, scope.integer(times)?.max(0) as usize);
                if once.saturating_mul(times) > BUS_BITS {
                    return Err(scope.error(format!("a repetition is wider than the limit of {BUS_BITS} bits")));
                }
                if once > 0 {
                    (1..times).for_each(|_| out.extend_from_within(start..start + once));
                }
                out.truncate(start + once * times);
            }
            Expr::Other => return Err(scope.error("a string or a real number stands where a net should")),
            _ => self.operation(scope, expression, width, out)?,
        }
        self.spend(out.len() - start, scope)
    }

    /// Makes gates of the bitwise operators, which a netlist that is not mapped to a library has.
    fn operation(&mut self, scope: &Scope<'a>, expression: ExprId, width: usize, out: &mut Vec<Net>) -> Done {
        let refuse = |operator: &str| {
            Err(scope
                .error(format!("the operator `{operator}` is behavioural code: give the netlist that synthesis wrote")))
        };
        let mut operand = |expression, width| {
            let mut nets = Vec::new();
            self.nets(scope, expression, width, &mut nets).map(|()| nets)
        };
        let (gate, mut operands) = match scope.module.expressions[expression as usize] {
            Expr::Unary(operator, inner) => {
                let gate = match operator.text() {
                    "~" => "not",
                    "&" => "and",
                    "~&" => "nand",
                    "|" => "or",
                    "~|" | "!" => "nor",
                    "^" => "xor",
                    "~^" | "^~" => "xnor",
                    other => return refuse(other),
                };
                match gate {
                    "not" => (gate, vec![operand(inner, width)?]),
                    _ => {
                        let inputs = operand(inner, 0)?;
                        out.push(self.gate(scope, gate, &inputs)?);
                        return Ok(());
                    }
                }
            }
            Expr::Binary(operator, left, right) => {
                let gate = match operator.text() {
                    "&" => "and",
                    "|" => "or",
                    "^" => "xor",
                    "~^" | "^~" => "xnor",
                    other => return refuse(other),
                };
                (gate, vec![operand(left, width)?, operand(right, width)?])
            }
            Expr::Choice(condition, yes, no) => {
                ("mux", vec![operand(condition, 0)?, operand(no, width)?, operand(yes, width)?])
            }
            _ => return Ok(()),
        };
        let select = match gate {
            "mux" => match operands.remove(0)[..] {
                [net] => Some(net),
                ref nets => Some(self.gate(scope, "or", nets)?),
            },
            _ => None,
        };
        for bit in 0..operands.iter().map(Vec::len).fold(width, usize::max) {
            let data = operands.iter().map(|nets| nets.get(bit).copied().unwrap_or(constant(Level::Zero)));
            let inputs: Vec<Net> = select.into_iter().chain(data).collect();
            let floating = constant(Level::Floating);
            out.push(match inputs[..] {
                [select, low, high] if low == floating => self.gate(scope, "bufif1", &[high, select])?,
                [select, low, high] if high == floating => self.gate(scope, "bufif0", &[low, select])?,
                _ => self.gate(scope, gate, &inputs)?,
            });
        }
        Ok(())
    }

    fn gate(&mut self, scope: &Scope<'a>, kind: &'static str, inputs: &[Net]) -> Done<Net> {
        let output = self.add_wire(scope, "", None)?.first;
        let cell = self.catalogue.primitive(kind, inputs.len() + 1);
        let cell = cell.ok_or_else(|| scope.error(format!("an operator cannot have {} inputs", inputs.len())))?;
        let first_pin = self.add_instance(scope, "", None, cell)?;
        self.flat.pins[first_pin] = output;
        self.flat.pins[first_pin + 1..].copy_from_slice(inputs);
        Ok(output)
    }
}
