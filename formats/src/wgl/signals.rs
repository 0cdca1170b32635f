//! The `signal` block, and the columns in which a pattern gives the signals their states.

use super::lexer::WglLexer;
use super::names::{IndexedName, MemberTable, require_binary_radix};
use crate::error::{ReadResult, quote};
use crate::source::TextSpan;
use crate::test_program::{ExpansionBudget, ProgramSignal, SignalId, SignalRole};

const ATTRIBUTES: [&str; 8] = ["input", "output", "bidir", "reference", "radix", "initialp", "dutpin", "atepin"];

pub(super) struct WglSignals<'a> {
    pub(super) names: MemberTable<'a>,
    /// By signal.
    pub(super) roles: Vec<SignalRole>,
    declarations: Vec<TextSpan<'a>>,
}

/// One state of each row. A bidirectional signal has two: what the tester drives, and what it expects.
#[derive(Debug, Clone, Copy)]
pub(super) struct PatternColumn {
    pub(super) signal: SignalId,
    pub(super) is_input: bool,
}

impl<'a> WglSignals<'a> {
    pub(super) fn new(budget: &'a ExpansionBudget) -> Self {
        Self { names: MemberTable::new("signal", budget), roles: Vec::new(), declarations: Vec::new() }
    }

    pub(super) fn parse_block(&mut self, lexer: &mut WglLexer<'a>) -> ReadResult {
        while !lexer.take_keyword("end")? {
            let (name, list) = self.names.declare(lexer)?;
            let role = if lexer.take(":")? { parse_attributes(lexer)? } else { None };
            lexer.require(";")?;
            let count = self.names.members.len();
            if count > self.roles.len() {
                let role = role.ok_or_else(|| name.error("signal", "is neither `input`, `output` nor `bidir`"))?;
                self.roles.resize(count, role);
                self.declarations.resize(count, name.span);
            }
            let differs = |role| self.names.list(&list).iter().any(|&signal| self.roles[signal as usize] != role);
            if role.is_some_and(differs) {
                return Err(name.error("signal", "is declared with two directions"));
            }
        }
        Ok(())
    }

    /// Reads a list of signals and groups, each of which may be followed by `:I` or `:O`.
    pub(super) fn parse_columns(&mut self, lexer: &mut WglLexer<'a>) -> ReadResult<Vec<PatternColumn>> {
        let mut columns = Vec::new();
        loop {
            let list = self.names.find(IndexedName::parse(lexer)?)?;
            let side = if lexer.take(":")? { Some(lexer.require_one_of(&["I", "O"])?) } else { None };
            for &signal in self.names.list(&list) {
                let sides: &[bool] = match (side, self.roles[signal as usize]) {
                    (None, SignalRole::InOut) => &[true, false],
                    (Some("O"), _) | (None, SignalRole::Out) => &[false],
                    _ => &[true],
                };
                columns.extend(sides.iter().map(|&is_input| PatternColumn { signal, is_input }));
            }
            if !lexer.take(",")? {
                return Ok(columns);
            }
        }
    }

    pub(super) fn quoted(&self, signal: SignalId) -> String {
        quote(&self.names.members[signal as usize].text)
    }

    pub(super) fn of_program(&self) -> Vec<ProgramSignal<'_>> {
        let signal = |index: usize| ProgramSignal {
            name: &self.names.members[index].text,
            role: self.roles[index],
            default_level: None,
            declaration: self.declarations[index],
        };
        (0..self.roles.len()).map(signal).collect()
    }
}

/// Returns the direction, if that is among them.
fn parse_attributes(lexer: &mut WglLexer) -> ReadResult<Option<SignalRole>> {
    let mut role = None;
    while !lexer.rest()?.starts_with(';') {
        match lexer.require_one_of(&ATTRIBUTES)? {
            "input" => role = Some(SignalRole::In),
            "output" => role = Some(SignalRole::Out),
            "bidir" => role = Some(SignalRole::InOut),
            "reference" => role = Some(SignalRole::Other),
            "radix" => require_binary_radix(lexer)?,
            // A pin's number, or its level before the first cycle, which is simulated as X.
            _ => {
                lexer.require("[")?;
                lexer.text_until(b']')?;
            }
        }
    }
    Ok(role)
}
