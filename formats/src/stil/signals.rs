//! Signals, their groups, and the expressions that name them.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::constants::NamedConstants;
use super::syntax::{Statement, after_comments};
use crate::error::{ReadResult, quote};
use crate::limits::{BUS_BITS, NESTING};
use crate::test_program::{ExpansionBudget, HIGH, LOW, PinLevel, SignalId, SignalRole};
use crate::words::unquoted;

/// Further mappings are dropped, since each `\m` and `\j` searches them all.
const MAPPINGS_PER_SIGNAL: usize = 64;

pub(super) struct StilSignal<'a> {
    pub(super) name: String,
    /// How vector data names it.
    pub(super) reference: String,
    pub(super) role: SignalRole,
    /// `true` if the file calls it a scan input, and `false` if a scan output.
    pub(super) is_scan_in: Option<bool>,
    /// Its `DefaultState`, unless that is to let go.
    pub(super) default_level: Option<PinLevel>,
    /// What `\m` makes of one character, and `\j` of two.
    pub(super) mappings: Vec<(&'a str, &'a str)>,
    pub(super) declared: &'a Statement<'a>,
}

#[derive(Default)]
pub(super) struct SignalGroup<'a> {
    pub(super) signals: Vec<SignalId>,
    /// Present if its data are numbers.
    pub(super) base: Option<NumberBase<'a>>,
    /// Whether spare bits of such a number lie at its left end.
    pub(super) aligns_right: bool,
    /// Its `DataBitCount`: how many bits of such a number count.
    pub(super) data_bits: Option<usize>,
    /// The length in its `ScanIn` or `ScanOut`.
    pub(super) scan_length: Option<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct NumberBase<'a> {
    pub(super) radix: u32,
    /// The waveform characters that a number's bits choose among.
    pub(super) characters: &'a str,
}

impl NumberBase<'_> {
    /// As many as it takes to choose one.
    pub(super) fn bits_per_character(self) -> usize {
        (self.characters.len().max(2) - 1).ilog2() as usize + 1
    }
}

#[derive(Default)]
pub(super) struct Signals<'a> {
    pub(super) list: Vec<StilSignal<'a>>,
    named: FxHashMap<String, Rc<SignalGroup<'a>>>,
    /// By the text of an expression.
    resolved: FxHashMap<&'a str, Rc<SignalGroup<'a>>>,
}

/// The first and the last.
type IndexRange = (u32, u32);

/// A name without quotes, its index or range of indices, and the text after it.
fn term(text: &str) -> Option<(&str, Option<IndexRange>, &str)> {
    let (name, rest) = match text.strip_prefix('"') {
        Some(inside) => inside.split_once('"')?,
        None => text.split_at(text.find(|c: char| c.is_whitespace() || "+-()['/".contains(c)).unwrap_or(text.len())),
    };
    let range = |inside: &str| {
        let (first, last) = inside.split_once("..").unwrap_or((inside, inside));
        Some((first.trim().parse().ok()?, last.trim().parse().ok()?))
    };
    if let Some((inside, rest)) = rest.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        return Some((name, Some(range(inside)?), rest));
    }
    match name.strip_suffix(']').and_then(|name| name.rsplit_once('[')).filter(|(_, inside)| inside.contains("..")) {
        Some((name, inside)) => Some((name, Some(range(inside)?), rest)),
        None => (!name.is_empty()).then_some((name, None, rest)),
    }
}

fn indices(
    name: &str,
    (first, last): (u32, u32),
    statement: &Statement,
    budget: &ExpansionBudget,
) -> ReadResult<Vec<u32>> {
    let count = first.abs_diff(last);
    if count as usize >= BUS_BITS {
        return Err(statement.error(format!("{} is wider than the limit of {BUS_BITS} signals", quote(name))));
    }
    budget.spend((count as usize + 1) * (32 + name.len()), statement.span())?;
    Ok((0..=count).map(|step| if first <= last { first + step } else { first - step }).collect())
}

impl<'a> Signals<'a> {
    pub(super) fn declare(
        &mut self,
        statement: &'a Statement<'a>,
        constants: &NamedConstants,
        budget: &ExpansionBudget,
    ) -> ReadResult {
        let role = match statement.name() {
            "In" => SignalRole::In,
            "Out" => SignalRole::Out,
            "InOut" => SignalRole::InOut,
            "Supply" | "Pseudo" => SignalRole::Other,
            other => return Err(statement.error(format!("{} is not a type of signal", quote(other)))),
        };
        let word = statement.keyword();
        let (name, range, _) =
            term(word).ok_or_else(|| statement.error(format!("{} is not a signal's name", quote(word))))?;
        let stem = word.rsplit_once('[').map_or(word, |(stem, _)| stem);
        let names = match range {
            None => vec![(name.to_owned(), word.to_owned())],
            Some(range) => {
                let closing = if word.ends_with('"') { "\"" } else { "" };
                let indices = indices(name, range, statement, budget)?.into_iter();
                indices.map(|index| (format!("{name}[{index}]"), format!("{stem}[{index}]{closing}"))).collect()
            }
        };
        let first = self.list.len() as SignalId;
        for (name, reference) in names {
            let signals = vec![self.list.len() as SignalId];
            self.list.push(StilSignal {
                name: name.clone(),
                reference,
                role,
                is_scan_in: None,
                default_level: None,
                mappings: Vec::new(),
                declared: statement,
            });
            let group = self.with_attributes(signals, statement, constants, budget)?;
            if self.named.insert(name, group).is_some() {
                return Err(statement.error(format!("the signal {} is declared twice", quote(word))));
            }
        }
        if range.is_some_and(|(first, last)| first != last) {
            let bus =
                self.with_attributes((first..self.list.len() as SignalId).collect(), statement, constants, budget)?;
            self.named.entry(name.into()).or_insert(bus);
        }
        Ok(())
    }

    /// Adds a group. Unless it `replaces`, an earlier one of its name stays.
    pub(super) fn define(
        &mut self,
        statement: &'a Statement<'a>,
        replaces: bool,
        constants: &NamedConstants,
        budget: &ExpansionBudget,
    ) -> ReadResult {
        let name = unquoted(statement.keyword());
        if replaces || !self.named.contains_key(name) {
            let text =
                statement.value.ok_or_else(|| statement.error(format!("the group {} has no `=`", quote(name))))?;
            let signals = self.expression(text, statement, budget)?;
            let group = self.with_attributes(signals, statement, constants, budget)?;
            self.named.insert(name.into(), group);
        }
        Ok(())
    }

    fn with_attributes(
        &mut self,
        signals: Vec<SignalId>,
        statement: &'a Statement<'a>,
        constants: &NamedConstants,
        budget: &ExpansionBudget,
    ) -> ReadResult<Rc<SignalGroup<'a>>> {
        let mut group = SignalGroup { signals, ..SignalGroup::default() };
        for attribute in &statement.body {
            budget.spend(group.signals.len() * 8 * (1 + attribute.body.len()), attribute.span())?;
            let count = || constants.count(attribute.name()).and_then(|count| usize::try_from(count).ok());
            let wrong = || {
                attribute.error(format!("{} is no value for {}", quote(attribute.name()), quote(attribute.keyword())))
            };
            match attribute.keyword() {
                keyword @ ("ScanIn" | "ScanOut") => {
                    group.scan_length = count();
                    for &signal in &group.signals {
                        self.list[signal as usize].is_scan_in = Some(keyword == "ScanIn");
                    }
                }
                "Base" => {
                    let radix = if attribute.name() == "Hex" { 16 } else { 10 };
                    group.base = Some(NumberBase { radix, characters: attribute.words.get(2).copied().unwrap_or("") });
                }
                "Alignment" => group.aligns_right = attribute.name() == "LSB",
                "WFCMap" => {
                    let own = attribute.text.strip_prefix("WFCMap").filter(|_| attribute.body.is_empty());
                    let texts = own.into_iter().chain(attribute.body.iter().map(|entry| entry.text));
                    for (from, to) in texts.filter_map(|text| text.trim_end_matches(';').split_once("->")) {
                        for &signal in &group.signals {
                            let mappings = &mut self.list[signal as usize].mappings;
                            if mappings.len() < MAPPINGS_PER_SIGNAL {
                                mappings.push((from.trim(), to.trim()));
                            }
                        }
                    }
                }
                "DataBitCount" => group.data_bits = Some(count().ok_or_else(wrong)?),
                "DefaultState" => {
                    let level = match attribute.name() {
                        "D" | "ForceDown" => Some(LOW),
                        "U" | "ForceUp" => Some(HIGH),
                        "Z" | "ForceOff" => None,
                        _ => return Err(wrong()),
                    };
                    for &signal in &group.signals {
                        self.list[signal as usize].default_level = level;
                    }
                }
                "Termination" => {}
                _ => return Err(attribute.unsupported()),
            }
        }
        Ok(Rc::new(group))
    }

    /// The signals that a word of a statement names.
    pub(super) fn resolve(
        &mut self,
        word: &'a str,
        statement: &Statement,
        budget: &ExpansionBudget,
    ) -> ReadResult<Rc<SignalGroup<'a>>> {
        if let Some(group) = self.resolved.get(word) {
            return Ok(group.clone());
        }
        let group = match self.named.get(unquoted(word)) {
            Some(group) => group.clone(),
            None => {
                Rc::new(SignalGroup { signals: self.expression(word, statement, budget)?, ..SignalGroup::default() })
            }
        };
        self.resolved.insert(word, group.clone());
        Ok(group)
    }

    /// The signals of a word that has been resolved before.
    pub(super) fn resolved(&self, word: &str) -> Option<&SignalGroup<'a>> {
        self.resolved.get(word).map(Rc::as_ref)
    }

    fn expression(&self, text: &str, statement: &Statement, budget: &ExpansionBudget) -> ReadResult<Vec<SignalId>> {
        let malformed = || statement.error(format!("{} is not an expression of signals", quote(text)));
        let mut rest = text.strip_prefix('\'').and_then(|inside| inside.strip_suffix('\'')).unwrap_or(text);
        // The signals so far in each open bracket, and whether the next ones are taken away from them.
        let mut outer = Vec::new();
        let mut found = Vec::new();
        let mut subtracts = false;
        loop {
            rest = after_comments(rest);
            let mut operand = Vec::new();
            match rest.as_bytes().first() {
                None if outer.is_empty() => return Ok(found),
                None => return Err(malformed()),
                Some(&mark @ (b'+' | b'-' | b'(' | b')')) => {
                    rest = &rest[1..];
                    if mark == b'(' && outer.len() < NESTING {
                        outer.push((std::mem::take(&mut found), subtracts));
                    }
                    subtracts = mark == b'-';
                    if mark != b')' {
                        continue;
                    }
                    operand = found;
                    (found, subtracts) = outer.pop().ok_or_else(malformed)?;
                }
                Some(_) => {
                    let (name, range, after) = term(rest).ok_or_else(malformed)?;
                    rest = after;
                    let mut add = |name: &str| {
                        let unknown = || statement.error(format!("{} is no signal and no group", quote(name)));
                        let group = self.named.get(name).ok_or_else(unknown)?;
                        operand.extend(&group.signals);
                        budget.spend(4 * group.signals.len(), statement.span())
                    };
                    match range {
                        None => add(name)?,
                        Some(range) => {
                            for index in indices(name, range, statement, budget)? {
                                add(&format!("{name}[{index}]"))?;
                            }
                        }
                    }
                }
            }
            if subtracts {
                budget.spend(found.len(), statement.span())?;
                let removed: FxHashSet<SignalId> = operand.into_iter().collect();
                found.retain(|signal| !removed.contains(signal));
            } else {
                found.append(&mut operand);
            }
        }
    }
}
