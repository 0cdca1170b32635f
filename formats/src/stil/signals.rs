//! Signals, their groups, and the expressions that name them.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::budget::Budget;
use super::syntax::{Done, Statement};
use crate::error::quote;
use crate::limits::{BUS_BITS, NESTING};

/// A position in [`Signals::list`].
pub(super) type SignalId = u32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    In,
    Out,
    InOut,
    /// A supply, or a signal that is no pin.
    Other,
}

pub(super) struct Signal<'a> {
    pub(super) name: String,
    /// How vector data names it.
    pub(super) reference: String,
    pub(super) role: Role,
    /// Whether the file calls it a scan input, or a scan output.
    pub(super) shifts_in: Option<bool>,
    /// What `\m` makes of one character, and `\j` of two.
    pub(super) mappings: Vec<(&'a str, &'a str)>,
    pub(super) declared: &'a Statement<'a>,
}

#[derive(Default)]
pub(super) struct Group<'a> {
    pub(super) signals: Vec<SignalId>,
    /// If its data are numbers: their radix, and the characters that their digits choose among.
    pub(super) base: Option<(u32, &'a str)>,
    /// Whether spare bits of such a number lie at its left end.
    pub(super) aligns_right: bool,
}

#[derive(Default)]
pub(super) struct Signals<'a> {
    pub(super) list: Vec<Signal<'a>>,
    named: FxHashMap<String, Rc<Group<'a>>>,
    /// By the text of an expression.
    resolved: FxHashMap<&'a str, Rc<Group<'a>>>,
}

/// The first and the last.
type Indices = (u32, u32);

/// A name without quotes, its index or range of indices, and the text after it.
fn term(text: &str) -> Option<(&str, Option<Indices>, &str)> {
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

fn indices(name: &str, (first, last): (u32, u32), statement: &Statement, budget: &Budget) -> Done<Vec<u32>> {
    let count = first.abs_diff(last);
    if count as usize >= BUS_BITS {
        return Err(statement.error(format!("{} is wider than the limit of {BUS_BITS} signals", quote(name))));
    }
    budget.spend((count as usize + 1) * (32 + name.len()), statement)?;
    Ok((0..=count).map(|step| if first <= last { first + step } else { first - step }).collect())
}

fn without_comments(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        let Some((_, end)) = [("//", "\n"), ("/*", "*/")].into_iter().find(|(start, _)| text.starts_with(start)) else {
            return text;
        };
        text = text[2..].split_once(end).map_or("", |(_, rest)| rest);
    }
}

impl<'a> Signals<'a> {
    pub(super) fn declare(&mut self, statement: &'a Statement<'a>, budget: &Budget) -> Done {
        let role = match statement.name() {
            "In" => Role::In,
            "Out" => Role::Out,
            "InOut" => Role::InOut,
            "Supply" | "Pseudo" => Role::Other,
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
            self.list.push(Signal {
                name: name.clone(),
                reference,
                role,
                shifts_in: None,
                mappings: Vec::new(),
                declared: statement,
            });
            let group = self.with_attributes(signals, statement, budget)?;
            if self.named.insert(name, group).is_some() {
                return Err(statement.error(format!("the signal {} is declared twice", quote(word))));
            }
        }
        if range.is_some_and(|(first, last)| first != last) {
            let bus = self.with_attributes((first..self.list.len() as SignalId).collect(), statement, budget)?;
            self.named.entry(name.into()).or_insert(bus);
        }
        Ok(())
    }

    /// Adds a group. Unless it `replaces`, an earlier one of its name stays.
    pub(super) fn define(&mut self, statement: &'a Statement<'a>, replaces: bool, budget: &Budget) -> Done {
        let name = crate::words::unquoted(statement.keyword());
        if replaces || !self.named.contains_key(name) {
            let text =
                statement.value.ok_or_else(|| statement.error(format!("the group {} has no `=`", quote(name))))?;
            let signals = self.expression(text, statement, budget)?;
            let group = self.with_attributes(signals, statement, budget)?;
            self.named.insert(name.into(), group);
        }
        Ok(())
    }

    fn with_attributes(
        &mut self,
        signals: Vec<SignalId>,
        statement: &'a Statement<'a>,
        budget: &Budget,
    ) -> Done<Rc<Group<'a>>> {
        let mut group = Group { signals, ..Group::default() };
        for attribute in &statement.body {
            budget.spend(group.signals.len() * 8 * (1 + attribute.body.len()), attribute)?;
            match attribute.keyword() {
                keyword @ ("ScanIn" | "ScanOut") => {
                    group
                        .signals
                        .iter()
                        .for_each(|&signal| self.list[signal as usize].shifts_in = Some(keyword == "ScanIn"));
                }
                "Base" => {
                    let radix = if attribute.name() == "Hex" { 16 } else { 10 };
                    group.base = Some((radix, attribute.words.get(2).copied().unwrap_or("")));
                }
                "Alignment" => group.aligns_right = attribute.name() == "LSB",
                "WFCMap" => {
                    let own = attribute.text.strip_prefix("WFCMap").filter(|_| attribute.body.is_empty());
                    let texts = own.into_iter().chain(attribute.body.iter().map(|entry| entry.text));
                    for (from, to) in texts.filter_map(|text| text.trim_end_matches(';').split_once("->")) {
                        for &signal in &group.signals {
                            let mappings = &mut self.list[signal as usize].mappings;
                            mappings.extend((mappings.len() < 64).then_some((from.trim(), to.trim())));
                        }
                    }
                }
                // Levels and lengths, which the vectors state again.
                "Termination" | "DefaultState" | "DataBitCount" => {}
                _ => return Err(attribute.unsupported()),
            }
        }
        Ok(Rc::new(group))
    }

    /// The signals that a word of a statement names.
    pub(super) fn resolve(&mut self, word: &'a str, statement: &Statement, budget: &Budget) -> Done<Rc<Group<'a>>> {
        if let Some(group) = self.resolved.get(word) {
            return Ok(group.clone());
        }
        let group = match self.named.get(crate::words::unquoted(word)) {
            Some(group) => group.clone(),
            None => Rc::new(Group { signals: self.expression(word, statement, budget)?, ..Group::default() }),
        };
        self.resolved.insert(word, group.clone());
        Ok(group)
    }

    /// The signals of a word that has been resolved before.
    pub(super) fn resolved(&self, word: &str) -> Option<&Group<'a>> {
        self.resolved.get(word).map(Rc::as_ref)
    }

    fn expression(&self, text: &str, statement: &Statement, budget: &Budget) -> Done<Vec<SignalId>> {
        let malformed = || statement.error(format!("{} is not an expression of signals", quote(text)));
        let mut rest = text.strip_prefix('\'').and_then(|inside| inside.strip_suffix('\'')).unwrap_or(text);
        // The signals so far in each open bracket, and whether the next ones are taken away from them.
        let (mut outer, mut found, mut subtracts) = (Vec::new(), Vec::new(), false);
        loop {
            rest = without_comments(rest);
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
                        budget.spend(4 * group.signals.len(), statement)
                    };
                    match range {
                        None => add(name)?,
                        Some(range) => indices(name, range, statement, budget)?
                            .iter()
                            .try_for_each(|index| add(&format!("{name}[{index}]")))?,
                    }
                }
            }
            if subtracts {
                budget.spend(found.len(), statement)?;
                let removed: FxHashSet<SignalId> = operand.into_iter().collect();
                found.retain(|signal| !removed.contains(signal));
            } else {
                found.append(&mut operand);
            }
        }
    }
}
