//! A parsed module. Its parts refer to one another by position, and to the file by byte offset.

use std::ops::Range;

use super::{DriveStrength, NumberLiteral};
use crate::cell::PinDirection;
use crate::error::InputError;
use crate::source::Text;

/// A position in [`Module::expressions`].
pub(crate) type ExprId = u32;
/// A position in [`Module::symbols`].
pub(crate) type SymbolId = u32;

pub(crate) struct Module<'a> {
    pub(crate) name: &'a str,
    pub(crate) file: &'a Text<'a>,
    pub(crate) span: Range<usize>,
    pub(crate) ports: Vec<ModulePort<'a>>,
    /// Every net and parameter, declared or not.
    pub(crate) symbols: Vec<Symbol<'a>>,
    pub(crate) parameters: Vec<ModuleParameter>,
    pub(crate) defparams: Vec<Defparam<'a>>,
    pub(crate) assigns: Vec<Assign>,
    pub(crate) instances: Vec<ModuleInstance<'a>>,
    pub(crate) connections: Vec<PortConnection<'a>>,
    pub(crate) expressions: Vec<Expr>,
    pub(crate) lists: Vec<ExprId>,
    pub(crate) numbers: Vec<NumberLiteral>,
    pub(crate) flip_flop: Option<FlipFlop>,
    pub(crate) is_user_primitive: bool,
    /// What is malformed or not structural. These are errors only if the design uses the module.
    pub(crate) refusals: Vec<ModuleProblem>,
    /// The names in its malformed statements, any of which may be a module that it uses.
    pub(crate) unread_names: Vec<&'a str>,
}

/// Its line is found only if it is reported, since that scans the file.
#[derive(Debug)]
pub(crate) struct ModuleProblem {
    pub(crate) at: usize,
    pub(crate) cause: String,
}

impl<'a> Module<'a> {
    pub(super) fn new(file: &'a Text<'a>) -> Self {
        Module {
            name: "",
            file,
            span: 0..0,
            ports: Vec::new(),
            symbols: Vec::new(),
            parameters: Vec::new(),
            defparams: Vec::new(),
            assigns: Vec::new(),
            instances: Vec::new(),
            connections: Vec::new(),
            expressions: Vec::new(),
            lists: Vec::new(),
            numbers: Vec::new(),
            flip_flop: None,
            is_user_primitive: false,
            refusals: Vec::new(),
            unread_names: Vec::new(),
        }
    }

    pub(crate) fn error(&self, at: usize, cause: impl Into<String>) -> InputError {
        self.file.error(self.file.line_at(at), cause)
    }

    /// Whether it declares its ports and nothing else, as the stand-in for a memory does.
    pub(crate) fn is_stub(&self) -> bool {
        self.instances.is_empty() && self.assigns.is_empty() && self.flip_flop.is_none() && self.refusals.is_empty()
    }

    pub(crate) fn connections(&self, rows: &Range<u32>) -> &[PortConnection<'a>] {
        &self.connections[rows.start as usize..rows.end as usize]
    }

    pub(crate) fn list(&self, first: u32, count: u32) -> &[ExprId] {
        &self.lists[first as usize..][..count as usize]
    }

    /// The first net that an expression names.
    pub(crate) fn first_symbol(&self, expression: ExprId) -> Option<&Symbol<'a>> {
        match self.expressions[expression as usize] {
            Expr::Name(symbol) | Expr::Bit(symbol, _) | Expr::Slice(symbol, ..) => Some(&self.symbols[symbol as usize]),
            Expr::Concat { first, count } => self.first_symbol(*self.list(first, count).first()?),
            _ => None,
        }
    }
}

pub(crate) struct ModulePort<'a> {
    /// Empty for a port that can be connected only by position.
    pub(crate) name: &'a str,
    pub(crate) nets: Option<ExprId>,
}

pub(crate) struct Symbol<'a> {
    pub(crate) name: &'a str,
    pub(crate) at: u32,
    pub(crate) range: Option<(ExprId, ExprId)>,
    pub(crate) direction: Option<PinDirection>,
    pub(crate) kind: SymbolKind,
    pub(crate) is_signed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SymbolKind {
    Wire,
    Supply(bool),
    /// Takes this level while nothing drives it.
    Pulled(bool),
    /// A position in [`Module::parameters`].
    Parameter(u32),
}

pub(crate) struct ModuleParameter {
    pub(crate) symbol: SymbolId,
    pub(crate) value: ExprId,
    pub(crate) local: bool,
}

/// `defparam inner.WIDTH = 2;`
pub(crate) struct Defparam<'a> {
    /// The instances on the way, then the parameter.
    pub(crate) path: Vec<&'a str>,
    pub(crate) value: ExprId,
    pub(crate) at: u32,
}

pub(crate) struct Assign {
    pub(crate) strength: Option<DriveStrength>,
    pub(crate) target: ExprId,
    pub(crate) value: ExprId,
    pub(crate) at: u32,
}

pub(crate) struct ModuleInstance<'a> {
    pub(crate) cell_type: &'a str,
    pub(crate) is_primitive: bool,
    pub(crate) strength: Option<DriveStrength>,
    /// Empty for a gate without a name.
    pub(crate) name: &'a str,
    pub(crate) array: Option<(ExprId, ExprId)>,
    pub(crate) overrides: Range<u32>,
    pub(crate) connections: Range<u32>,
    pub(crate) at: u32,
}

pub(crate) struct PortConnection<'a> {
    /// Empty in a connection by position.
    pub(crate) port: &'a str,
    pub(crate) value: Option<ExprId>,
}

/// `always @(posedge clock) output <= data;`
#[derive(Clone, Copy)]
pub(crate) struct FlipFlop {
    pub(crate) clock: SymbolId,
    pub(crate) rising: bool,
    pub(crate) data: SymbolId,
    pub(crate) output: SymbolId,
}

#[derive(Clone, Copy)]
pub(crate) enum Expr {
    Name(SymbolId),
    Bit(SymbolId, ExprId),
    Slice(SymbolId, ExprId, ExprId),
    /// A plain decimal number.
    Integer(u32),
    /// A position in [`Module::numbers`].
    Number(u32),
    /// A string or a real number, which only the parameters of cells have.
    Other,
    Concat {
        first: u32,
        count: u32,
    },
    Repeat {
        times: ExprId,
        value: ExprId,
    },
    Unary(Operator, ExprId),
    Binary(Operator, ExprId, ExprId),
    /// Condition, value if true, value if false.
    Choice(ExprId, ExprId, ExprId),
}

/// A position in [`OPERATORS`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Operator(pub(super) u8);

/// Each operator with its strength as a binary one; 0 if it is only unary.
pub(super) const OPERATORS: [(&str, u8); 32] = [
    ("||", 1),
    ("&&", 2),
    ("|", 3),
    ("^", 4),
    ("~^", 4),
    ("^~", 4),
    ("&", 5),
    ("==", 6),
    ("!=", 6),
    ("===", 6),
    ("!==", 6),
    ("<", 7),
    ("<=", 7),
    (">", 7),
    (">=", 7),
    ("<<", 8),
    (">>", 8),
    ("<<<", 8),
    (">>>", 8),
    ("+", 9),
    ("-", 9),
    ("*", 10),
    ("/", 10),
    ("%", 10),
    ("**", 11),
    ("~", 0),
    ("!", 0),
    ("~&", 0),
    ("~|", 0),
    ("$clog2", 0),
    ("$signed", 0),
    ("$unsigned", 0),
];

impl Operator {
    pub(super) fn named(text: &str) -> Option<Operator> {
        OPERATORS.iter().position(|entry| entry.0 == text).map(|row| Operator(row as u8))
    }

    pub(crate) fn text(self) -> &'static str {
        OPERATORS[usize::from(self.0)].0
    }

    pub(super) fn strength(self) -> u8 {
        OPERATORS[usize::from(self.0)].1
    }
}
