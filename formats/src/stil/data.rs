//! Vector data: waveform characters, with repeats, hexadecimal and decimal numbers, and mappings.

use super::constants::NamedConstants;
use super::definitions::Definitions;
use super::signals::{NumberBase, SignalGroup};
use super::syntax::{Statement, after_comment};
use crate::error::{InputError, ReadResult, quote};
use crate::test_program::ExpansionBudget;
use crate::words::unquoted;

/// How the characters of an assignment meet those that its signals have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Combine {
    Replace,
    /// `\m`
    Map,
    /// `\j`
    Join,
}

/// What the data are for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DataUse {
    /// One character for each signal.
    Vector,
    /// Any number of those, as scan data are.
    Argument,
}

/// Without branches, so that a check of a whole scan load is vectorised.
fn is_character(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | (byte == b'#') | (byte == b'%')
}

/// Appends the characters that a statement gives a group. Numbers lose the spare bits of their last digit.
pub(super) fn decode(
    statement: &Statement,
    group: &SignalGroup,
    usage: DataUse,
    definitions: &Definitions,
    out: &mut Vec<u8>,
) -> ReadResult<Combine> {
    let budget = definitions.budget;
    let Some(text) = statement.value else {
        return Err(statement.error(format!("{} is given no data", quote(unquoted(statement.keyword())))));
    };
    budget.spend(text.len(), statement.span())?;
    if group.base.is_none() && text.bytes().fold(true, |all, byte| all & is_character(byte)) {
        out.extend_from_slice(text.as_bytes());
        return Ok(Combine::Replace);
    }
    let mut decoder = DataDecoder {
        statement,
        group,
        usage,
        budget,
        constants: &definitions.constants,
        start: out.len(),
        out,
        base: group.base,
        combine: Combine::Replace,
        repeats: 1,
        length: None,
        unsized_base: None,
    };
    decoder.decode(text)?;
    Ok(decoder.combine)
}

struct DataDecoder<'a> {
    statement: &'a Statement<'a>,
    group: &'a SignalGroup<'a>,
    usage: DataUse,
    budget: &'a ExpansionBudget,
    constants: &'a NamedConstants<'a>,
    out: &'a mut Vec<u8>,
    /// Where this statement's characters start in `out`.
    start: usize,
    base: Option<NumberBase<'a>>,
    combine: Combine,
    /// What `\r` and `\l` have said of the next word.
    repeats: usize,
    length: Option<usize>,
    /// The base of the last number without `\l`, which may have more bits than its signals.
    unsized_base: Option<NumberBase<'a>>,
}

impl<'a> DataDecoder<'a> {
    fn decode(&mut self, text: &'a str) -> ReadResult {
        let mut rest = text.trim_ascii_start();
        while !rest.is_empty() {
            if let Some(after) = after_comment(rest) {
                rest = after;
            } else if let Some(escaped) = rest.strip_prefix('\\') {
                let mut letters = escaped.chars();
                let letter = letters.next().unwrap_or(' ');
                let (word, after) = match letters.as_str() {
                    named if letter == 'W' => split_name(named.trim_ascii_start()),
                    named if "rl".contains(letter) && !named.starts_with(|c: char| c.is_ascii_digit()) => {
                        split_name(named.trim_ascii_start())
                    }
                    plain => split_word(plain),
                };
                self.escape(letter, word)?;
                rest = after;
            } else {
                let (word, after) = split_word(rest);
                if word.is_empty() {
                    return Err(self.malformed(&quote(&rest.chars().take(20).collect::<String>())));
                }
                self.add_word(word)?;
                rest = after;
            }
            rest = rest.trim_ascii_start();
        }
        self.unsized_base.map_or(Ok(()), |base| self.drop_spare_bits(base))
    }

    /// How many characters the group's `DataBitCount` stands for.
    fn stated_length(&self, base: NumberBase) -> Option<usize> {
        self.group.data_bits.filter(|_| self.usage == DataUse::Argument).map(|bits| bits / base.bits_per_character())
    }

    /// The last hexadecimal digit may have up to three bits to spare. What the group says of its data shows how many.
    fn drop_spare_bits(&mut self, base: NumberBase) -> ReadResult {
        let length = self.out.len() - self.start;
        let width = self.group.signals.len().max(1);
        let fits = |kept: &usize| length.checked_sub(*kept).is_some_and(|spare| spare * base.bits_per_character() < 4);
        let stated = self.stated_length(base);
        let scan_length = self.group.scan_length.filter(|_| self.usage == DataUse::Argument);
        let of_all_signals = [stated, scan_length].map(|each| each?.checked_mul(width));
        let one_vector = Some(width).filter(|&width| width > 1 || self.usage == DataUse::Vector);
        let kept = match [stated].into_iter().chain(of_all_signals).chain([one_vector]).flatten().find(fits) {
            Some(kept) => kept,
            None if stated.is_none() => length - length % width,
            None => return Err(self.malformed("a number of bits that does not fit its `DataBitCount`")),
        };
        self.trim(self.start, kept);
        Ok(())
    }

    fn malformed(&self, what: &str) -> InputError {
        self.statement.error(format!("the data of {} hold {what}", quote(unquoted(self.statement.keyword()))))
    }

    /// A backslash, its letter, and the word that follows with no blank between.
    fn escape(&mut self, letter: char, word: &'a str) -> ReadResult {
        let count = || {
            let count = self.constants.count(word).and_then(|count| usize::try_from(count).ok());
            count.ok_or_else(|| self.malformed(&format!("the count {}", quote(word))))
        };
        match letter {
            'r' => self.repeats = self.repeats.saturating_mul(count()?),
            'l' => self.length = Some(count()?),
            'h' | 'd' => {
                let characters =
                    if word.is_empty() { self.group.base.map_or("", |base| base.characters) } else { word };
                self.base = Some(NumberBase { radix: if letter == 'h' { 16 } else { 10 }, characters });
            }
            'w' => {
                self.base = None;
                self.add_word(word)?;
            }
            'W' => {
                let known =
                    self.constants.characters(word).filter(|text| text.bytes().all(|it| it.is_ascii_alphanumeric()));
                let characters =
                    known.ok_or_else(|| self.malformed(&format!("{}, which is no `WFCConstant`", quote(word))))?;
                let base = self.base.take();
                self.add_word(characters)?;
                self.base = base;
            }
            'm' | 'j' if self.out.len() == self.start => {
                self.combine = if letter == 'm' { Combine::Map } else { Combine::Join };
                self.add_word(word)?;
            }
            _ => return Err(self.malformed(&format!("`\\{letter}`, which is not supported there"))),
        }
        Ok(())
    }

    fn add_word(&mut self, word: &str) -> ReadResult {
        if word.is_empty() {
            return Ok(());
        }
        let first = self.out.len();
        match self.base.filter(|_| !word.starts_with(['#', '%'])) {
            None => self.out.extend_from_slice(word.as_bytes()),
            Some(base) => {
                let most_bits = word.len() * 4 + if base.radix == 10 { 128 } else { 0 };
                self.budget.spend(most_bits, self.statement.span())?;
                let width = self.length.or(self.stated_length(base)).unwrap_or(self.group.signals.len());
                if append_number(word, base, width, self.group.aligns_right, self.out).is_none() {
                    return Err(self.malformed(&format!("{}, which is no number for its base", quote(word))));
                }
                if self.length.is_none() {
                    self.unsized_base = Some(base);
                }
            }
        }
        if let Some(length) = self.length.take() {
            self.trim(first, length);
        }
        let total = (self.out.len() - first).saturating_mul(self.repeats);
        self.budget.spend(total, self.statement.span())?;
        self.repeats = 1;
        // Each copy doubles what there is, so a long repeat takes few.
        let end = first + total;
        while self.out.len() < end {
            let copied = (self.out.len() - first).min(end - self.out.len());
            self.out.extend_from_within(first..first + copied);
        }
        self.out.truncate(end);
        Ok(())
    }

    /// Cuts the characters from `first` on down to `length`, at the end that the group's alignment says.
    fn trim(&mut self, first: usize, length: usize) {
        let spare = (self.out.len() - first).saturating_sub(length);
        if self.group.aligns_right {
            self.out.drain(first..first + spare);
        } else {
            self.out.truncate(self.out.len() - spare);
        }
    }
}

fn split_name(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| c.is_whitespace() || c == '\\').unwrap_or(text.len()))
}

fn split_word(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().position(|byte| !is_character(byte)).unwrap_or(text.len()))
}

/// Each character takes as many bits of the number as it takes to choose one. A decimal number gives `width` of them.
fn append_number(digits: &str, base: NumberBase, width: usize, aligns_right: bool, out: &mut Vec<u8>) -> Option<()> {
    let choices = base.characters.as_bytes();
    if choices.len() < 2 {
        return None;
    }
    let bits_per_character = base.bits_per_character();
    let mut bits = Vec::new();
    if base.radix == 16 {
        for digit in digits.chars() {
            let value = digit.to_digit(16)?;
            bits.extend((0..4).rev().map(|bit| value >> bit & 1 == 1));
        }
    } else {
        let value: u128 = digits.parse().ok()?;
        let count = width.checked_mul(bits_per_character).filter(|&count| count <= 128)?;
        bits.extend((0..count).rev().map(|bit| value >> bit & 1 == 1));
    }
    let spare = if aligns_right { bits.len() % bits_per_character } else { 0 };
    for chunk in bits[spare..].chunks_exact(bits_per_character) {
        let choice = chunk.iter().fold(0, |choice, &bit| choice * 2 + usize::from(bit));
        out.push(*choices.get(choice)?);
    }
    Some(())
}
