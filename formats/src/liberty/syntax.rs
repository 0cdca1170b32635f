//! Liberty's groups and attributes. Timing and power tables, nearly all of a library, are skipped unparsed.

use memchr::{memchr, memmem};

use crate::error::{InputError, quote};
use crate::limits::NESTING;
use crate::source::Text;

/// The groups and complex attributes that bear on logic.
const KEPT: [&str; 16] = [
    "library",
    "cell",
    "test_cell",
    "pin",
    "pg_pin",
    "bus",
    "bundle",
    "members",
    "type",
    "ff",
    "ff_bank",
    "latch",
    "latch_bank",
    "statetable",
    "memory",
    "include_file",
];

/// `kind (arguments) { ... }`, or a complex attribute, which has no body.
#[derive(Default)]
pub(super) struct LibertyGroup<'a> {
    pub(super) kind: &'a str,
    pub(super) arguments: Vec<&'a str>,
    attributes: Vec<(&'a str, &'a str)>,
    pub(super) groups: Vec<LibertyGroup<'a>>,
    pub(super) at: usize,
}

impl<'a> LibertyGroup<'a> {
    pub(super) fn get(&self, name: &str) -> Option<&'a str> {
        self.attributes.iter().find(|(key, _)| *key == name).map(|&(_, value)| value)
    }

    pub(super) fn all(&self, kind: &'static str) -> impl Iterator<Item = &LibertyGroup<'a>> {
        self.groups.iter().filter(move |group| group.kind == kind)
    }

    pub(super) fn argument(&self, index: usize) -> &'a str {
        self.arguments.get(index).copied().unwrap_or("")
    }
}

/// A blank, or the backslash that continues a line.
pub(super) fn is_gap(c: char) -> bool {
    c.is_whitespace() || c == '\\'
}

pub(super) fn parse<'a>(file: &'a Text<'a>) -> Result<LibertyGroup<'a>, InputError> {
    let mut reader = LibertyParser { file, at: 0 };
    let mut root = LibertyGroup::default();
    reader.body(&mut root, 0)?;
    Ok(root)
}

struct LibertyParser<'a> {
    file: &'a Text<'a>,
    at: usize,
}

impl<'a> LibertyParser<'a> {
    fn rest(&self) -> &'a [u8] {
        &self.file.body.as_bytes()[self.at..]
    }

    fn error(&self, cause: impl Into<String>) -> InputError {
        self.file.error(self.file.line_at(self.at), cause)
    }

    fn cut_off(&self, what: &str) -> InputError {
        self.error(format!("{what} is never closed: the file may be cut off"))
    }

    fn take_until(&mut self, ends: impl Fn(u8) -> bool) -> &'a str {
        let rest = self.rest();
        let start = self.at;
        self.at += rest.iter().position(|&byte| ends(byte)).unwrap_or(rest.len());
        &self.file.body[start..self.at]
    }

    /// A name or a number, which also ends at a blank, a comment or a backslash that continues the line.
    fn word(&mut self, marks: &[u8]) -> &'a str {
        let start = self.at;
        loop {
            self.take_until(|byte| byte <= b' ' || byte == b'\\' || byte == b'/' || marks.contains(&byte));
            match self.rest() {
                [b'\\', b'!'..=u8::MAX, ..] => self.at += 1,
                [b'/', after @ ..] if !after.starts_with(b"*") => self.at += 1,
                _ => return &self.file.body[start..self.at],
            }
        }
    }

    /// The text up to one of these marks, or to the end of a line that no backslash continues.
    fn rest_of_statement(&mut self, marks: &[u8]) -> &'a str {
        let start = self.at;
        while self.take_until(|byte| byte == b'\n' || marks.contains(&byte)).trim_end().ends_with('\\')
            && self.rest().starts_with(b"\n")
        {
            self.at += 1;
        }
        &self.file.body[start..self.at]
    }

    /// The next byte that is not blank or in a comment.
    fn peek(&mut self) -> Result<Option<u8>, InputError> {
        loop {
            self.take_until(|byte| byte > b' ' && byte != b'\\');
            match self.rest() {
                [b'/', b'*', inside @ ..] => {
                    self.at += memmem::find(inside, b"*/").ok_or_else(|| self.cut_off("a comment"))? + 4;
                }
                [b'/', b'/', ..] => {
                    self.take_until(|byte| byte == b'\n');
                }
                rest => return Ok(rest.first().copied()),
            }
        }
    }

    fn string(&mut self) -> Result<&'a str, InputError> {
        let start = self.at + 1;
        loop {
            let length = memchr(b'"', &self.rest()[1..]).ok_or_else(|| self.cut_off("a string"))?;
            self.at += length + 1;
            if self.file.body.as_bytes()[self.at - 1] != b'\\' {
                self.at += 1;
                return Ok(&self.file.body[start..self.at - 1]);
            }
        }
    }

    fn body(&mut self, group: &mut LibertyGroup<'a>, depth: usize) -> Result<(), InputError> {
        if depth > NESTING {
            return Err(self.error(format!("groups are nested more than {NESTING} deep")));
        }
        loop {
            match self.peek()? {
                None if depth == 0 => return Ok(()),
                None => {
                    self.at = group.at;
                    return Err(self.cut_off(&format!("the group {}", quote(group.kind))));
                }
                Some(b';') => self.at += 1,
                Some(b'}') if depth > 0 => {
                    self.at += 1;
                    return Ok(());
                }
                Some(_) => self.statement(group, depth)?,
            }
        }
    }

    fn statement(&mut self, parent: &mut LibertyGroup<'a>, depth: usize) -> Result<(), InputError> {
        let at = self.at;
        let name = self.word(b":=({};");
        match self.peek()? {
            Some(b':' | b'=') => {
                self.at += 1;
                let value = match self.peek()? {
                    Some(b'"') => self.string()?,
                    _ => self.rest_of_statement(b";}/"),
                };
                parent.attributes.push((name, value.trim_matches(is_gap)));
                // What is left of an arithmetic value, which no attribute that is read has.
                if !matches!(self.rest().trim_ascii_start(), [b'/', b'*' | b'/', ..]) {
                    self.rest_of_statement(b";}");
                }
            }
            Some(b'(') => {
                let mut group = LibertyGroup { kind: name, at, ..LibertyGroup::default() };
                self.arguments(&mut group)?;
                let is_kept = KEPT.contains(&name);
                if self.peek()? == Some(b'{') {
                    self.at += 1;
                    if is_kept { self.body(&mut group, depth + 1)? } else { self.skip_body(name)? }
                }
                if is_kept {
                    parent.groups.push(group);
                }
            }
            None => return Err(self.cut_off("the library")),
            Some(_) => {
                self.at = at;
                let found = quote(self.take_until(|byte| byte == b'\n').trim());
                return Err(self.error(format!("expected a Liberty attribute or group, found {found}")));
            }
        }
        Ok(())
    }

    fn arguments(&mut self, group: &mut LibertyGroup<'a>) -> Result<(), InputError> {
        self.at += 1;
        loop {
            let argument = match self.peek()? {
                None => return Err(self.cut_off("a bracket")),
                Some(b')') => {
                    self.at += 1;
                    return Ok(());
                }
                Some(b',') => {
                    self.at += 1;
                    continue;
                }
                Some(b'"') => self.string()?.trim_end_matches(is_gap).trim_start(),
                Some(_) => self.bare_argument(),
            };
            group.arguments.push(argument);
        }
    }

    /// It may have an index in round brackets, as in `pin (D(0))`.
    fn bare_argument(&mut self) -> &'a str {
        let start = self.at;
        let word = self.word(b",)");
        if word.contains('(') && self.rest().starts_with(b"))") {
            self.at += 1;
        }
        &self.file.body[start..self.at]
    }

    fn skip_body(&mut self, kind: &str) -> Result<(), InputError> {
        let start = self.at;
        let mut open = 1usize;
        while open > 0 {
            self.take_until(|byte| matches!(byte, b'{' | b'}' | b'"' | b'/'));
            match self.rest() {
                [] => {
                    self.at = start;
                    return Err(self.cut_off(&format!("the group {}", quote(kind))));
                }
                [b'"', ..] => {
                    self.string()?;
                }
                [b'/', b'*' | b'/', ..] => {
                    self.peek()?;
                }
                [byte, ..] => {
                    open = open + usize::from(*byte == b'{') - usize::from(*byte == b'}');
                    self.at += 1;
                }
            }
        }
        Ok(())
    }
}
