//! Verilog's tokens. Comments, attributes and compiler directives end here.

use memchr::{memchr, memmem};
use rustc_hash::FxHashMap;

use super::Operator;
use crate::error::{InputError, quote};
use crate::limits::{MACRO_BYTES, NESTING};
use crate::source::Text;
use crate::words::check_utf8;

/// The wide tag keeps every field aligned, without which each copy of a token stalls the processor.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)]
pub(super) enum Token<'a> {
    Word(&'a str),
    /// An escaped name without its backslash. It is never a keyword.
    Escaped(&'a str),
    Digits(&'a str),
    /// What follows the apostrophe of a number.
    Based(&'a str),
    Quoted(&'a str),
    Operator(Operator),
    Mark(u8),
    /// A macro that cannot be expanded. It does no harm in a delay, or in a module that is not used.
    UndefinedMacro(&'a str),
    MacroWithArguments(&'a str),
    End,
}

impl Token<'_> {
    pub(super) fn describe(self) -> String {
        match self {
            Token::Word(text)
            | Token::Escaped(text)
            | Token::Digits(text)
            | Token::Based(text)
            | Token::Quoted(text)
            | Token::UndefinedMacro(text)
            | Token::MacroWithArguments(text) => quote(text),
            Token::Operator(operator) => quote(operator.text()),
            Token::Mark(mark) if mark.is_ascii() => quote(&char::from(mark).to_string()),
            Token::Mark(_) => "a character that is not ASCII".into(),
            Token::End => "the end of the file, which may be cut off".into(),
        }
    }
}

/// The text of each macro; `None` for one that takes arguments.
pub(super) type Macros<'a> = FxHashMap<&'a str, Option<&'a str>>;

/// Directives that change nothing in a netlist's logic, and whose arguments run to the end of the line.
const IGNORED_LINES: [&str; 9] = [
    "timescale",
    "default_nettype",
    "line",
    "pragma",
    "begin_keywords",
    "uselib",
    "unconnected_drive",
    "default_decay_time",
    "default_trireg_strength",
];
const IGNORED_WORDS: [&str; 12] = [
    "celldefine",
    "endcelldefine",
    "resetall",
    "end_keywords",
    "nounconnected_drive",
    "suppress_faults",
    "nosuppress_faults",
    "enable_portfaults",
    "disable_portfaults",
    "accelerate",
    "noaccelerate",
    "protect",
];

pub(super) struct VerilogLexer<'a, 'm> {
    pub(super) file: &'a Text<'a>,
    rest: &'a str,
    /// What is left of the file and of the macros around the one being read.
    suspended: Vec<&'a str>,
    macros: &'m mut Macros<'a>,
    expanded_bytes: usize,
    /// For each open `ifdef`: whether one of its branches has been taken, and whether this one is read.
    conditions: Vec<(bool, bool)>,
    reading: bool,
    /// The offset of the last token, or of the macro that it came from.
    pub(super) at: usize,
    pub(super) includes: Vec<(&'a str, usize)>,
}

#[inline(always)]
fn in_word(byte: u8) -> bool {
    const TABLE: [bool; 256] = {
        let mut table = [false; 256];
        let mut byte = 0u8;
        while byte < 128 {
            table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'$';
            byte += 1;
        }
        table
    };
    TABLE[usize::from(byte)]
}

impl<'a, 'm> VerilogLexer<'a, 'm> {
    pub(super) fn new(file: &'a Text<'a>, macros: &'m mut Macros<'a>) -> Self {
        VerilogLexer {
            file,
            rest: &file.body,
            suspended: Vec::new(),
            macros,
            expanded_bytes: 0,
            conditions: Vec::new(),
            reading: true,
            at: 0,
            includes: Vec::new(),
        }
    }

    pub(super) fn error(&self, cause: impl Into<String>) -> InputError {
        self.file.error(self.file.line_at(self.at), cause)
    }

    #[inline(always)]
    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    #[inline(always)]
    fn take_while(&mut self, keep: impl Fn(u8) -> bool) -> &'a str {
        self.take(self.rest.bytes().position(|byte| !keep(byte)).unwrap_or(self.rest.len()))
    }

    fn take_line(&mut self) -> &'a str {
        self.take(memchr(b'\n', self.rest.as_bytes()).unwrap_or(self.rest.len()))
    }

    /// Skips blanks, and takes the next token if it is a word or a mark, as nearly all of a netlist's are.
    #[inline(always)]
    fn common(&mut self) -> Option<Token<'a>> {
        self.take_while(|byte| byte <= b' ');
        if self.suspended.is_empty() {
            self.at = self.file.body.len() - self.rest.len();
        }
        match self.rest.as_bytes() {
            [b'(', b'*', after, ..] if *after != b')' => None,
            &[mark @ (b'(' | b')' | b',' | b'.' | b';' | b'[' | b']'), ..] => {
                self.take(1);
                Some(Token::Mark(mark))
            }
            &[first, ..] if in_word(first) && !first.is_ascii_digit() => Some(Token::Word(self.take_while(in_word))),
            _ => None,
        }
    }

    /// The same, unless text is being skipped.
    #[inline(always)]
    pub(super) fn next_if_common(&mut self) -> Option<Token<'a>> {
        if self.reading { self.common() } else { None }
    }

    #[inline(never)]
    pub(super) fn next(&mut self) -> Result<Token<'a>, InputError> {
        loop {
            match self.common() {
                Some(token) if self.reading => return Ok(token),
                Some(_) => continue,
                None => {}
            }
            let token = match self.rest.as_bytes() {
                [] => match self.suspended.pop() {
                    Some(outer) => {
                        self.rest = outer;
                        continue;
                    }
                    None if self.conditions.is_empty() => return Ok(Token::End),
                    None => return Err(self.error("an `ifdef has no `endif")),
                },
                [b'(', ..] => {
                    self.skip_attribute()?;
                    continue;
                }
                [b'\\', ..] => match self.take_while(|byte| byte > b' ') {
                    "\\" => continue,
                    _ if !self.reading => continue,
                    name => {
                        check_utf8(&name[1..]).map_err(|cause| self.error(cause))?;
                        Token::Escaped(&name[1..])
                    }
                },
                [b'0'..=b'9', ..] => Token::Digits(self.take_while(|c| in_word(c) || c == b'.')),
                [b'/', b'/', ..] => {
                    self.take_line();
                    continue;
                }
                [b'/', b'*', inside @ ..] => {
                    let end = memmem::find(inside, b"*/");
                    self.take(end.ok_or_else(|| self.error("a comment is never closed"))? + 4);
                    continue;
                }
                [b'`', ..] => match self.directive()? {
                    Some(token) => token,
                    None => continue,
                },
                [b'\'', ..] => self.based(),
                [b'"', ..] => Token::Quoted(self.string()?),
                _ => self.punctuation(),
            };
            if self.reading {
                return Ok(token);
            }
        }
    }

    fn punctuation(&mut self) -> Token<'a> {
        for length in [3, 2, 1] {
            if let Some(operator) = self.rest.get(..length).and_then(Operator::named) {
                self.take(length);
                return Token::Operator(operator);
            }
        }
        let length = self.rest.chars().next().map_or(1, char::len_utf8);
        Token::Mark(self.take(length).as_bytes()[0])
    }

    fn based(&mut self) -> Token<'a> {
        let start = &self.rest[1..];
        self.take(1);
        let digit = |byte: u8| in_word(byte) || byte == b'?';
        let base = self.take_while(digit).trim_start_matches(['s', 'S']);
        if base.len() == 1 && base.contains(['b', 'o', 'd', 'h', 'B', 'O', 'D', 'H']) {
            self.take_while(|byte| byte <= b' ');
            self.take_while(digit);
        }
        Token::Based(&start[..start.len() - self.rest.len()])
    }

    fn string(&mut self) -> Result<&'a str, InputError> {
        let mut end = 1;
        loop {
            match self.rest.as_bytes().get(end) {
                Some(b'"') => return Ok(&self.take(end + 1)[1..end]),
                Some(b'\\') => end += 2,
                Some(_) => end += 1,
                None => return Err(self.error("a string is never closed")),
            }
        }
    }

    fn skip_attribute(&mut self) -> Result<(), InputError> {
        self.take(2);
        loop {
            self.take_while(|byte| byte != b'*' && byte != b'"');
            match self.rest.as_bytes() {
                [] => return Err(self.error("an attribute `(*` is never closed")),
                [b'"', ..] => {
                    self.string()?;
                }
                [b'*', b')', ..] => {
                    self.take(2);
                    return Ok(());
                }
                _ => {
                    self.take(1);
                }
            }
        }
    }

    fn argument(&mut self) -> &'a str {
        self.take_while(|byte| byte == b' ' || byte == b'\t');
        self.take_while(in_word)
    }

    /// Gives a token only for a macro that cannot be expanded.
    fn directive(&mut self) -> Result<Option<Token<'a>>, InputError> {
        self.take(1);
        match self.take_while(in_word) {
            name @ ("ifdef" | "ifndef" | "elsif" | "else" | "endif") => self.condition(name)?,
            "define" => self.define(),
            _ if !self.reading => {}
            "undef" => {
                let name = self.argument();
                self.macros.remove(name);
            }
            "include" => {
                self.take_while(|byte| byte <= b' ');
                if !self.rest.starts_with('"') {
                    return Err(self.error("`include needs a file name in quotes"));
                }
                let name = self.string()?;
                self.includes.push((name, self.at));
            }
            "protected" => return Err(self.error("encrypted Verilog cannot be read")),
            name if IGNORED_LINES.contains(&name) => {
                self.take_line();
            }
            name if IGNORED_WORDS.contains(&name) || name.starts_with("delay_mode_") => {}
            "endprotect" => {}
            name => match self.macros.get(name) {
                Some(&Some(body)) => self.expand(name, body)?,
                Some(None) => return Ok(Some(Token::MacroWithArguments(name))),
                None => return Ok(Some(Token::UndefinedMacro(name))),
            },
        }
        Ok(None)
    }

    fn condition(&mut self, directive: &str) -> Result<(), InputError> {
        let holds = matches!(directive, "else" | "endif") || {
            let name = self.argument();
            self.macros.contains_key(name) != (directive == "ifndef")
        };
        let taken = match directive {
            "ifdef" | "ifndef" => !self.reading,
            _ => match self.conditions.pop() {
                Some((taken, _)) => taken,
                None => return Err(self.error(format!("`{directive} has no `ifdef before it"))),
            },
        };
        if directive != "endif" {
            self.conditions.push((taken || holds, holds && !taken));
        }
        self.reading = self.conditions.last().is_none_or(|&(_, is_read)| is_read);
        Ok(())
    }

    fn define(&mut self) {
        let name = self.argument();
        let start = self.rest;
        while self.take_line().trim_end().ends_with('\\') && !self.rest.is_empty() {
            self.take(1);
        }
        let body = &start[..start.len() - self.rest.len()];
        if self.reading {
            self.macros.insert(name, (!body.starts_with('(')).then_some(body));
        }
    }

    fn expand(&mut self, name: &str, body: &'a str) -> Result<(), InputError> {
        self.expanded_bytes += body.len() + 1;
        if self.suspended.len() >= NESTING || self.expanded_bytes > MACRO_BYTES + 4 * self.file.body.len() {
            return Err(self.error(format!("the macro {} expands past the limit", quote(name))));
        }
        self.suspended.push(std::mem::replace(&mut self.rest, body));
        Ok(())
    }
}
