//! Vector data: waveform characters, with repeats, hexadecimal and decimal numbers, and mappings.

use super::budget::Budget;
use super::signals::Group;
use super::syntax::{Done, Statement};
use crate::error::quote;

/// How the characters of an assignment meet those that its signals have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Combine {
    Replace,
    /// `\m`
    Map,
    /// `\j`
    Join,
}

fn is_character(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | (byte == b'#') | (byte == b'%')
}

/// Appends the characters that a statement gives a group. Numbers are cut to whole vectors of the group.
pub(super) fn decode(statement: &Statement, group: &Group, budget: &Budget, out: &mut Vec<u8>) -> Done<Combine> {
    let name = || quote(crate::words::unquoted(statement.keyword()));
    let text = statement.value.ok_or_else(|| statement.error(format!("{} is given no data", name())))?;
    budget.spend(text.len(), statement)?;
    if group.base.is_none() && text.bytes().fold(true, |all, byte| all & is_character(byte)) {
        out.extend_from_slice(text.as_bytes());
        return Ok(Combine::Replace);
    }
    let malformed = |what: &str| statement.error(format!("the data of {} hold {what}", name()));
    let (start, mut rest, mut base, mut combine) = (out.len(), text, group.base, Combine::Replace);
    let (mut times, mut length, mut has_numbers) = (1usize, None, false);
    loop {
        rest = rest.trim_ascii_start();
        if let Some((_, end)) = [("//", "\n"), ("/*", "*/")].into_iter().find(|(start, _)| rest.starts_with(start)) {
            rest = rest[2..].split_once(end).map_or("", |(_, after)| after);
            continue;
        }
        let escape = rest.strip_prefix('\\').map(|after| after.chars().next().unwrap_or(' '));
        let after = &rest[escape.map_or(0, |letter| rest.len().min(1 + letter.len_utf8()))..];
        let (word, after) = after.split_at(after.bytes().position(|byte| !is_character(byte)).unwrap_or(after.len()));
        let count = || word.parse::<usize>().map_err(|_| malformed(&format!("the count {}", quote(word))));
        let characters = match escape {
            None if rest.is_empty() => break,
            None if word.is_empty() => return Err(malformed(&quote(&rest.chars().take(20).collect::<String>()))),
            None => word,
            Some('r') => {
                times = times.saturating_mul(count()?);
                ""
            }
            Some('l') => {
                length = Some(count()?);
                ""
            }
            Some(letter @ ('h' | 'd')) => {
                let choices = if word.is_empty() { group.base.map_or("", |base| base.1) } else { word };
                base = Some((if letter == 'h' { 16 } else { 10 }, choices));
                ""
            }
            Some('w') => {
                base = None;
                word
            }
            Some(letter @ ('m' | 'j')) if out.len() == start => {
                combine = if letter == 'm' { Combine::Map } else { Combine::Join };
                word
            }
            Some(letter) => return Err(malformed(&format!("`\\{letter}`, which is not supported there"))),
        };
        rest = after;
        if characters.is_empty() {
            continue;
        }
        let first = out.len();
        match base.filter(|_| !characters.starts_with(['#', '%'])) {
            None => out.extend_from_slice(characters.as_bytes()),
            Some((radix, choices)) => {
                budget.spend(characters.len() * 4 + if radix == 10 { 128 } else { 0 }, statement)?;
                let width = length.unwrap_or(group.signals.len());
                number(characters, radix, choices.as_bytes(), width, out)
                    .ok_or_else(|| malformed(&format!("{}, which is no number for its base", quote(characters))))?;
                has_numbers |= length.is_none();
            }
        }
        if let Some(length) = length.take() {
            trim(out, first, length, group.aligns_right);
        }
        let once = out.len() - first;
        budget.spend(once.saturating_mul(times), statement)?;
        let end = first + once * std::mem::replace(&mut times, 1);
        while out.len() < end {
            out.extend_from_within(first..out.len().min(first + end - out.len()));
        }
        out.truncate(end);
    }
    if has_numbers {
        let (length, width) = (out.len() - start, group.signals.len().max(1));
        let whole = if length < width + 4 && width > 1 { width } else { length - length % width };
        trim(out, start, whole, group.aligns_right);
    }
    Ok(combine)
}

fn trim(out: &mut Vec<u8>, start: usize, length: usize, keeps_right: bool) {
    let spare = (out.len() - start).saturating_sub(length);
    if keeps_right { drop(out.drain(start..start + spare)) } else { out.truncate(out.len() - spare) }
}

/// Each character takes as many bits of the number as it takes to choose one.
fn number(digits: &str, radix: u32, choices: &[u8], width: usize, out: &mut Vec<u8>) -> Option<()> {
    let step = (choices.len() > 1).then(|| (choices.len() - 1).ilog2() as usize + 1)?;
    let mut bits = Vec::new();
    if radix == 16 {
        for digit in digits.chars() {
            let value = digit.to_digit(16)?;
            bits.extend((0..4).rev().map(|bit| value >> bit & 1 == 1));
        }
    } else {
        let (value, count) = (digits.parse::<u128>().ok()?, width.checked_mul(step).filter(|&count| count <= 128)?);
        bits.extend((0..count).rev().map(|bit| value >> bit & 1 == 1));
    }
    for chunk in bits.chunks_exact(step) {
        out.push(*choices.get(chunk.iter().fold(0, |index, &bit| index * 2 + usize::from(bit)))?);
    }
    Some(())
}
