//! The coupling capacitors of a SPEF file (IEEE 1481): the `*CAP` entries that have two nodes.
//!
//! A node is a port, a point along a net (`*12:3`) or an instance's pin (`*40:A`). Only the `*CONN` section of a
//! net says which pins are on it, and it may come later in the file, so the file is read twice.

use std::collections::HashMap;

use super::pairs::{FoundNet, NetFinder, NetPairs};
use crate::error::{ErrorList, InputError, quote};
use crate::limits::NAME_BYTES;
use crate::source::Text;
use crate::words::{after_keyword, before_comment};

pub(super) fn recognises(text: &Text<'_>) -> bool {
    let mut rest = text.body.trim_start();
    while let Some(length) = comment_length(rest) {
        rest = rest[length..].trim_start();
    }
    after_keyword(rest, "*SPEF").is_some()
}

/// The length of the comment that a text starts with.
fn comment_length(text: &str) -> Option<usize> {
    match text.as_bytes() {
        [b'/', b'/', ..] => Some(text.find('\n').unwrap_or(text.len())),
        [b'/', b'*', ..] => Some(text[2..].find("*/")? + 4),
        _ => None,
    }
}

/// The text with a blank for each `/* */` comment. Every line keeps its number.
fn without_block_comments<'a>(text: &'a Text<'_>) -> Result<Text<'a>, InputError> {
    let body = &*text.body;
    let mut kept = String::new();
    let mut copied = 0;
    let mut skipped = 0;
    let end = memchr::memmem::rfind(body.as_bytes(), b"/*").map_or(0, |last| last + 1);
    for at in memchr::memchr2_iter(b'/', b'"', &body.as_bytes()[..end]) {
        let is_escaped = body[..at].ends_with('\\');
        let follows_word = !body[..at].is_empty() && !body[..at].ends_with(char::is_whitespace);
        match body.as_bytes()[at..] {
            _ if at < skipped || is_escaped => {}
            [b'"', ..] => skipped = at + 2 + body[at + 1..].find(['"', '\n']).unwrap_or(body.len()),
            [b'/', b'/', ..] => skipped = at + comment_length(&body[at..]).unwrap_or(0),
            // A mapped name may follow the divider of a path.
            [b'/', b'*', b'0'..=b'9', ..] if follows_word => {}
            [b'/', b'*', ..] => {
                let unclosed = || text.error(text.line_at(at), "a comment is never closed: the file may be cut off");
                skipped = at + comment_length(&body[at..]).ok_or_else(unclosed)?;
                kept.extend([&body[copied..at], " "]);
                kept.extend(body[at..skipped].matches('\n'));
                copied = skipped;
            }
            _ => {}
        }
    }
    Ok(Text { name: text.name, body: if copied == 0 { body.into() } else { (kept + &body[copied..]).into() } })
}

fn statements<'a>(text: &'a Text<'_>) -> impl Iterator<Item = (u32, &'a str)> {
    text.lines().map(|(number, line)| (number, before_comment(line, "//"))).filter(|(_, line)| !line.is_empty())
}

/// A keyword is a star and a letter, where a mapped name is a star and digits.
fn keyword(word: &str) -> Option<String> {
    word.strip_prefix('*').filter(|rest| rest.starts_with(char::is_alphabetic)).map(str::to_ascii_uppercase)
}

struct SpefNames<'a> {
    divider: char,
    delimiter: char,
    bus: [char; 2],
    mapped: HashMap<&'a str, &'a str>,
    /// The net of each net name, port and pin that the file declares, or the name of a net that the design lacks.
    nodes: HashMap<(&'a str, &'a str), Result<FoundNet, &'a str>>,
}

impl<'a> SpefNames<'a> {
    fn full(&self, name: &'a str) -> &'a str {
        self.mapped.get(name).copied().unwrap_or(name)
    }

    /// A node's net, port or instance, and what follows the delimiter.
    fn split(&self, node: &'a str) -> (&'a str, &'a str) {
        let parts = node.rsplit_once(self.delimiter).filter(|(owner, _)| !owner.ends_with('\\'));
        let (owner, pin) = parts.unwrap_or((node, ""));
        (self.full(owner), self.full(pin))
    }

    fn look_up(&self, name: &'a str, nets: &NetFinder<'_>) -> Result<FoundNet, &'a str> {
        let mut escaped = false;
        let usual = name.chars().map(|c| match c {
            c if std::mem::replace(&mut escaped, c == '\\') => c,
            c if c == self.divider => '/',
            c if c == self.bus[0] => '[',
            c if c == self.bus[1] => ']',
            c => c,
        });
        nets.find(usual.collect::<String>().trim_start_matches('/')).ok_or(name)
    }

    fn net_of(&self, node: &'a str, nets: &NetFinder<'_>) -> Result<FoundNet, &'a str> {
        let (owner, pin) = self.split(node);
        let declared = self.nodes.get(&(owner, pin)).or_else(|| self.nodes.get(&(owner, "")));
        declared.copied().unwrap_or_else(|| self.look_up(owner, nets))
    }
}

pub(super) fn read(text: &Text<'_>, nets: &NetFinder<'_>, pairs: &mut NetPairs) -> Result<(), InputError> {
    let text = &without_block_comments(text)?;
    let names = declarations(text, nets)?;
    let mut errors = ErrorList::default();
    let mut in_capacitors = false;
    for (number, line) in statements(text) {
        let mut words = line.split_ascii_whitespace();
        if let Some(keyword) = words.next().and_then(keyword) {
            in_capacitors = keyword == "CAP";
        } else if in_capacitors {
            match words.take_while(|word| keyword(word).is_none()).take(4).collect::<Vec<_>>()[..] {
                [_, _] => {}
                [_, _, value] if value.split(':').all(|corner| corner.parse() == Ok(0.0)) => {}
                [a, b, _] => pairs.add(number, [a, b].map(|node| names.net_of(node, nets))),
                _ => errors
                    .note(Err(text.error(number, format!("expected `ID NODE [NODE] VALUE`, not {}", quote(line)))))?,
            }
        }
    }
    errors.check()
}

fn declarations<'a>(text: &'a Text<'_>, nets: &NetFinder<'_>) -> Result<SpefNames<'a>, InputError> {
    let mut names =
        SpefNames { divider: '/', delimiter: ':', bus: ['[', ']'], mapped: HashMap::new(), nodes: HashMap::new() };
    let mut in_name_map = false;
    let mut net = None;
    for (number, line) in statements(text) {
        let mut words = line.split_ascii_whitespace();
        let first = words.next().unwrap_or_default();
        let second = words.next().unwrap_or_default();
        let Some(keyword) = keyword(first) else {
            if in_name_map && second.len() > 4 * NAME_BYTES {
                return Err(
                    text.error(number, format!("the name is longer than the limit of {} bytes", 4 * NAME_BYTES))
                );
            }
            if in_name_map {
                names.mapped.insert(first, second);
            }
            continue;
        };
        in_name_map = keyword == "NAME_MAP";
        let mut marks = line[first.len()..].chars().filter(|c| !c.is_whitespace());
        match keyword.as_str() {
            "DIVIDER" => names.divider = marks.next().unwrap_or('/'),
            "DELIMITER" => names.delimiter = marks.next().unwrap_or(':'),
            "BUS_DELIMITER" => names.bus = marks.next().zip(marks.next()).map_or(['[', ']'], Into::into),
            "D_NET" | "D_PNET" | "R_NET" | "R_PNET" => {
                let name = names.full(second);
                let found = names.look_up(name, nets);
                names.nodes.insert((name, ""), found);
                net = Some((number, found));
            }
            "I" | "P" => names.nodes.extend(net.map(|(_, found)| (names.split(second), found))),
            "END" => net = None,
            _ => {}
        }
    }
    match net {
        Some((number, _)) => Err(text.error(number, "this net has no `*END`: the file is cut off")),
        None => Ok(names),
    }
}
