//! The tokens of an SDF file: parentheses, strings, and the words between them.

use crate::error::{InputError, ReadResult, quote};
use crate::source::Text;

/// The most words of a value or a name: those of `1 : 2 : 3`.
const MOST_WORDS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token<'a> {
    Open,
    Close,
    /// With its backslashes.
    Word(&'a str),
    Quoted(&'a str),
    End,
}

/// A position in a file. A copy looks ahead.
#[derive(Clone, Copy)]
pub(super) struct Lexer<'a> {
    text: &'a Text<'a>,
    pub(super) offset: usize,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(text: &'a Text<'a>) -> Lexer<'a> {
        Lexer { text, offset: 0 }
    }

    pub(super) fn error(&self, cause: impl Into<String>) -> InputError {
        self.text.error(self.text.line_at(self.offset), cause)
    }

    pub(super) fn unexpected(&self, wanted: &str, found: Token) -> InputError {
        let found = match found {
            Token::Open => quote("("),
            Token::Close => quote(")"),
            Token::Word(text) | Token::Quoted(text) => quote(text),
            Token::End => "the end of the file, which may be cut off".into(),
        };
        self.error(format!("expected {wanted}, not {found}"))
    }

    pub(super) fn next(&mut self) -> ReadResult<Token<'a>> {
        self.skip_space()?;
        let rest = self.rest();
        let (token, length) = match rest.as_bytes().first() {
            None => (Token::End, 0),
            Some(b'(') => (Token::Open, 1),
            Some(b')') => (Token::Close, 1),
            Some(b'"') => {
                let length = length_before(&rest[1..], |byte| byte == b'"');
                if length + 1 == rest.len() {
                    return Err(self.error("a string has no closing quote"));
                }
                (Token::Quoted(&rest[1..=length]), length + 2)
            }
            Some(_) => {
                let length = length_before(rest, |byte| byte.is_ascii_whitespace() || b"()\"".contains(&byte));
                (Token::Word(&rest[..length]), length)
            }
        };
        self.offset += length;
        Ok(token)
    }

    pub(super) fn peek(&self) -> ReadResult<Token<'a>> {
        { *self }.next()
    }

    pub(super) fn expect(&mut self, wanted: Token, name: &str) -> ReadResult {
        let found = self.next()?;
        if found == wanted { Ok(()) } else { Err(self.unexpected(name, found)) }
    }

    pub(super) fn close(&mut self) -> ReadResult {
        self.expect(Token::Close, "`)`")
    }

    pub(super) fn word(&mut self, wanted: &str) -> ReadResult<&'a str> {
        match self.next()? {
            Token::Word(word) => Ok(word),
            other => Err(self.unexpected(wanted, other)),
        }
    }

    /// Enters the next group of a list and gives its keyword in capitals, or leaves the list at its end.
    pub(super) fn next_group(&mut self) -> ReadResult<Option<String>> {
        match self.next()? {
            Token::Open => Ok(Some(self.word("a keyword")?.to_ascii_uppercase())),
            Token::Close => Ok(None),
            other => Err(self.unexpected("`(` or `)`", other)),
        }
    }

    /// Enters the next group if it has one of these keywords, and gives that.
    pub(super) fn enter<'k>(&mut self, keywords: &[&'k str]) -> ReadResult<Option<&'k str>> {
        let mut ahead = *self;
        if ahead.next()? != Token::Open {
            return Ok(None);
        }
        let Token::Word(word) = ahead.next()? else { return Ok(None) };
        let keyword = keywords.iter().copied().find(|keyword| keyword.eq_ignore_ascii_case(word));
        if keyword.is_some() {
            *self = ahead;
        }
        Ok(keyword)
    }

    /// Leaves the present group, however deep the rest of it is.
    pub(super) fn skip_group(&mut self) -> ReadResult {
        let mut depth = 1usize;
        while depth > 0 {
            match self.next()? {
                Token::Open => depth += 1,
                Token::Close => depth -= 1,
                Token::End => return Err(self.unexpected("`)`", Token::End)),
                Token::Word(_) | Token::Quoted(_) => {}
            }
        }
        Ok(())
    }

    /// Leaves a group that holds only words, and gives those.
    pub(super) fn words(&mut self, wanted: &str) -> ReadResult<Vec<&'a str>> {
        let mut words = Vec::new();
        loop {
            match self.next()? {
                Token::Word(word) | Token::Quoted(word) if words.len() < MOST_WORDS => words.push(word),
                Token::Close => return Ok(words),
                other => return Err(self.unexpected(wanted, other)),
            }
        }
    }

    fn rest(&self) -> &'a str {
        &self.text.body[self.offset..]
    }

    fn skip_space(&mut self) -> ReadResult {
        loop {
            let rest = self.rest().trim_ascii_start();
            self.offset = self.text.body.len() - rest.len();
            if rest.starts_with("//") {
                self.offset += rest.find('\n').unwrap_or(rest.len());
            } else if let Some(inside) = rest.strip_prefix("/*") {
                self.offset += inside.find("*/").ok_or_else(|| self.error("a comment has no end"))? + "/**/".len();
            } else {
                return Ok(());
            }
        }
    }
}

/// The length of a text up to the first such byte that no backslash escapes.
fn length_before(text: &str, is_end: impl Fn(u8) -> bool) -> usize {
    let mut is_escaped = false;
    let ends_here = |byte: u8| {
        let ends = !is_escaped && is_end(byte);
        is_escaped = !is_escaped && byte == b'\\';
        ends
    };
    text.bytes().position(ends_here).unwrap_or(text.len())
}
