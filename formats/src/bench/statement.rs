//! One line of a .bench netlist (`y = NAND(a, b)`) or a .ckt one (`g1 nand a b ; y`).

use faultline_core::Op;

use crate::error::quote;
use crate::words::after_keyword;

const FUNCTIONS: [(&str, Op); 14] = [
    ("NAND", Op::Nand),
    ("NOT", Op::Not),
    ("AND", Op::And),
    ("OR", Op::Or),
    ("NOR", Op::Nor),
    ("DFF", Op::Register),
    ("XOR", Op::Xor),
    ("XNOR", Op::Xnor),
    ("BUF", Op::Buf),
    ("GND", Op::Zero),
    ("VDD", Op::One),
    ("BUFF", Op::Buf),
    ("INV", Op::Not),
    ("EQV", Op::Xnor),
];

#[derive(Clone, Copy)]
pub(super) enum GateKind<'a> {
    /// A flip-flop has [`Op::Register`].
    Plain(Op),
    /// With its table.
    Lut(&'a str),
}

pub(super) enum BenchStatement<'a> {
    Title,
    Input(&'a str),
    Output(&'a str),
    Gate { name: &'a str, kind: GateKind<'a>, inputs: &'a str, output: &'a str },
}

/// The usual name of a gate's function.
pub(super) fn function_name(op: Op) -> &'static str {
    FUNCTIONS.iter().find(|(_, known)| *known == op).map_or("", |(name, _)| name)
}

/// The names in a gate's list of inputs.
pub(super) fn names(list: &str) -> impl Iterator<Item = &str> {
    list.split([',', ' ', '\t']).filter(|name| !name.is_empty())
}

/// Reads a line that has no comment and is not blank.
pub(super) fn parse(line: &str) -> Result<BenchStatement<'_>, String> {
    let line = line.trim_end_matches([';', ' ', '\t']);
    let malformed = || format!("{} is neither a port nor a gate, as in `INPUT(a)` or `y = NAND(a, b)`", quote(line));
    let one = |text| one_name(text).ok_or_else(malformed);
    if let Some((output, call)) = line.split_once('=') {
        let (function, inputs) = match call.split_once('(') {
            Some((function, rest)) => (function, rest.strip_suffix(')').ok_or_else(malformed)?),
            None => (call, ""),
        };
        let output = one(output)?;
        let function = function.trim();
        let (kind, inputs) = match after_keyword(function, "LUT") {
            Some(table) => (GateKind::Lut(table.trim_start()), inputs),
            None if function.eq_ignore_ascii_case("DFFRSE") => {
                (GateKind::Plain(Op::Register), plain_data_input(inputs)?)
            }
            None => (GateKind::Plain(op(function)?), inputs),
        };
        return Ok(BenchStatement::Gate { name: output, kind, inputs, output });
    }
    if let Some((head, output)) = line.split_once(';') {
        let (name, rest) = head.split_once([' ', '\t']).ok_or_else(malformed)?;
        let (function, inputs) = rest.trim_start().split_once([' ', '\t']).ok_or_else(malformed)?;
        return Ok(BenchStatement::Gate { name, kind: GateKind::Plain(op(function)?), inputs, output: one(output)? });
    }
    let (keyword, rest) = line.split_at(line.find([' ', '\t', '(']).ok_or_else(malformed)?);
    let bracketed =
        || rest.trim_start().strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).ok_or_else(malformed);
    match keyword.to_ascii_lowercase().as_str() {
        "input" => Ok(BenchStatement::Input(one(bracketed()?)?)),
        "output" => Ok(BenchStatement::Output(one(bracketed()?)?)),
        "i" => Ok(BenchStatement::Input(one(rest)?)),
        "o" => Ok(BenchStatement::Output(one(rest)?)),
        "name" => Ok(BenchStatement::Title),
        _ => Err(malformed()),
    }
}

/// ABC writes a flip-flop beside its LUTs as `DFFRSE( d, gnd, gnd, gnd, gnd )`.
fn plain_data_input(inputs: &str) -> Result<&str, String> {
    let mut names = names(inputs);
    let data = names.next().filter(|_| names.eq(["gnd"; 4]));
    data.ok_or_else(|| "a `DFFRSE` is read only with `gnd` for its last four inputs".to_owned())
}

fn one_name(text: &str) -> Option<&str> {
    let mut names = names(text);
    names.next().filter(|_| names.next().is_none())
}

fn op(function: &str) -> Result<Op, String> {
    let known = FUNCTIONS.iter().find(|(name, _)| name.eq_ignore_ascii_case(function));
    known.map(|&(_, op)| op).ok_or_else(|| {
        format!("unknown gate {}; the gates are {}, LUT", quote(function), FUNCTIONS.map(|(name, _)| name).join(", "))
    })
}
