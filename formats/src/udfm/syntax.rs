//! The groups and values of a UDFM file. Two spellings are in use, and both give the same tree:
//!
//! ```text
//! Fault ("f") { Test { StaticFault { "Z": 0; } Conditions { "A": 1; "B": -; } } }
//! Fault "f" { Test { StaticFault "Z"=0; Condition "A"=1, "B"=-; } }
//! ```

use crate::error::{InputError, ReadResult, quote};
use crate::limits::{NAME_BYTES, NESTING, UDFM_WORDS};
use crate::source::{Text, TextSpan};
use crate::words::{check_utf8, unquoted};

const MARKS: [char; 8] = ['{', '}', '(', ')', ':', ';', '=', ','];

pub(super) struct UdfmGroup<'a> {
    pub(super) at: TextSpan<'a>,
    keyword: &'a str,
    /// Empty if it has none.
    pub(super) name: &'a str,
    pub(super) groups: Vec<UdfmGroup<'a>>,
    pub(super) values: Vec<UdfmValue<'a>>,
}

pub(super) struct UdfmValue<'a> {
    pub(super) at: TextSpan<'a>,
    pub(super) name: &'a str,
    pub(super) value: &'a str,
}

impl<'a> UdfmGroup<'a> {
    fn new(file: &'a Text<'a>, keyword: &'a str) -> UdfmGroup<'a> {
        UdfmGroup { at: TextSpan::new(file, keyword), keyword, name: "", groups: Vec::new(), values: Vec::new() }
    }

    pub(super) fn is(&self, keyword: &str) -> bool {
        self.keyword.eq_ignore_ascii_case(keyword)
    }

    pub(super) fn keyword(&self) -> String {
        quote(self.keyword)
    }
}

/// The whole file, as a group.
pub(super) fn parse<'a>(file: &'a Text<'a>) -> ReadResult<UdfmGroup<'a>> {
    let mut parser = UdfmParser { file, rest: &file.body, words: 0 };
    let mut whole = UdfmGroup::new(file, &file.body[..0]);
    parser.items(&mut whole, 0)?;
    match parser.next()? {
        "" => Ok(whole),
        extra => Err(parser.unexpected(extra, "a group")),
    }
}

/// The first word or mark of a text, after any comments, and the rest. It is empty at the end of the text.
pub(super) fn first_token(mut text: &str) -> (&str, &str) {
    let after = |text: &str, end: &str| text[2..].find(end).map_or(text.len(), |inside| 2 + inside + end.len());
    loop {
        text = text.trim_start();
        if text.starts_with("//") {
            text = &text[after(text, "\n")..];
        } else if text.starts_with("/*") {
            text = &text[after(text, "*/")..];
        } else {
            break;
        }
    }
    let length = if text.starts_with(MARKS) {
        1
    } else if let Some(inside) = text.strip_prefix('"') {
        inside.find(['"', '\n']).map_or(text.len(), |length| length + 2)
    } else {
        text.find(|c: char| c.is_whitespace() || c == '"' || MARKS.contains(&c)).unwrap_or(text.len())
    };
    text.split_at(length)
}

struct UdfmParser<'a> {
    file: &'a Text<'a>,
    rest: &'a str,
    words: usize,
}

impl<'a> UdfmParser<'a> {
    fn peek(&self) -> &'a str {
        first_token(self.rest).0
    }

    fn next(&mut self) -> ReadResult<&'a str> {
        let (token, rest) = first_token(self.rest);
        self.rest = rest;
        self.words += 1;
        if self.words > UDFM_WORDS {
            return Err(self.error(token, format!("the file holds more than the limit of {UDFM_WORDS} words")));
        }
        Ok(token)
    }

    fn error(&self, token: &'a str, cause: String) -> InputError {
        TextSpan::new(self.file, token).error(cause)
    }

    fn unexpected(&self, token: &'a str, wanted: &str) -> InputError {
        let found = if token.is_empty() { "the end of the file".to_owned() } else { quote(token) };
        self.error(token, format!("expected {wanted}, not {found}"))
    }

    fn expect(&mut self, mark: &str) -> ReadResult {
        let token = self.next()?;
        if token == mark { Ok(()) } else { Err(self.unexpected(token, &quote(mark))) }
    }

    /// A word, or a string without its quotes.
    fn word(&mut self) -> ReadResult<&'a str> {
        let token = self.next()?;
        let word = unquoted(token);
        if token.is_empty() || token.starts_with(MARKS) {
            return Err(self.unexpected(token, "a name or a value"));
        }
        if word.starts_with('"') {
            return Err(self.error(token, "a string has no closing quote on its line".into()));
        }
        Ok(word)
    }

    fn name(&mut self) -> ReadResult<&'a str> {
        let name = self.word()?;
        if name.len() > NAME_BYTES {
            return Err(self.error(name, format!("a name is longer than the limit of {NAME_BYTES} bytes")));
        }
        check_utf8(name).map_err(|cause| self.error(name, cause))?;
        Ok(name)
    }

    /// Reads up to a `}` or the end of the file.
    fn items(&mut self, group: &mut UdfmGroup<'a>, depth: usize) -> ReadResult {
        if depth > NESTING {
            return Err(group.at.error(format!("groups are nested more than {NESTING} deep")));
        }
        loop {
            match self.peek() {
                "" | "}" => return Ok(()),
                ";" | "," => _ = self.next()?,
                _ => {
                    let name = self.name()?;
                    if matches!(self.peek(), ":" | "=") {
                        group.values.push(self.value(name)?);
                    } else {
                        group.groups.push(self.group(name, depth + 1)?);
                    }
                }
            }
        }
    }

    /// From its `:` or `=`.
    fn value(&mut self, name: &'a str) -> ReadResult<UdfmValue<'a>> {
        let mark = self.next()?;
        if !matches!(mark, ":" | "=") {
            return Err(self.unexpected(mark, "`=` or `:`"));
        }
        Ok(UdfmValue { at: TextSpan::new(self.file, name), name, value: self.word()? })
    }

    fn group(&mut self, keyword: &'a str, depth: usize) -> ReadResult<UdfmGroup<'a>> {
        let mut group = UdfmGroup::new(self.file, keyword);
        match self.peek() {
            "{" => {}
            "(" => {
                self.next()?;
                group.name = self.name()?;
                self.expect(")")?;
            }
            _ => group.name = self.name()?,
        }
        if self.peek() == "=" {
            let first_pin = std::mem::take(&mut group.name);
            group.values.push(self.value(first_pin)?);
            while self.peek() == "," {
                self.next()?;
                let pin = self.name()?;
                group.values.push(self.value(pin)?);
            }
        } else {
            self.expect("{")?;
            self.items(&mut group, depth)?;
            self.expect("}")?;
        }
        Ok(group)
    }
}
