//! STIL's one form of statement: `label: words = value;` or `label: words { statements }`.

use memchr::{memchr, memchr3, memmem};

use crate::error::{InputError, ReadResult, quote};
use crate::limits::{INCLUDES, NESTING};
use crate::source::{Text, TextSpan};
use crate::words::{after_keyword, check_utf8, names_same_file, unquoted};

/// Blocks that say nothing of the order of events at the pins. Some have a grammar of their own, so none is parsed.
pub(super) const UNREAD_BLOCKS: [&str; 6] =
    ["Environment", "UserFunctions", "DCLevels", "DCSets", "DCSequence", "PatternFailReport"];

pub(super) struct Statement<'a> {
    pub(super) file: &'a Text<'a>,
    /// All of it but its labels, as a slice of the file.
    pub(super) text: &'a str,
    pub(super) labels: Vec<&'a str>,
    /// With their quotes.
    pub(super) words: Vec<&'a str>,
    pub(super) value: Option<&'a str>,
    pub(super) body: Vec<Statement<'a>>,
}

impl<'a> Statement<'a> {
    pub(super) fn keyword(&self) -> &'a str {
        self.words.first().copied().unwrap_or("")
    }

    /// The word after the keyword.
    pub(super) fn name(&self) -> &'a str {
        self.words.get(1).map_or("", |word| unquoted(word))
    }

    pub(super) fn all(&self, keyword: &'static str) -> impl Iterator<Item = &Statement<'a>> + Clone {
        self.body.iter().filter(move |statement| statement.keyword() == keyword)
    }

    /// The name in the first inner statement with this keyword.
    pub(super) fn get(&self, keyword: &'static str) -> Option<&'a str> {
        self.all(keyword).next().map(Statement::name)
    }

    pub(super) fn span(&self) -> TextSpan<'a> {
        TextSpan::new(self.file, self.text)
    }

    /// A number that differs from that of any other statement in the same block.
    pub(super) fn id(&self) -> usize {
        self.text.as_ptr().addr()
    }

    pub(super) fn error(&self, cause: impl Into<String>) -> InputError {
        self.span().error(cause)
    }

    pub(super) fn unsupported(&self) -> InputError {
        self.error(format!("the STIL statement {} is not supported here", quote(self.keyword())))
    }
}

/// Parses the first file into the body of one statement, with each file that it includes in its place.
pub(super) fn parse<'a>(files: &'a [Text<'a>]) -> ReadResult<Statement<'a>> {
    let file = &files[0];
    let mut includes = 0;
    let body = StilParser { files, file, at: 0 }.block(None, 0, &mut includes)?;
    if files.iter().any(Text::has_replaced_bytes) {
        check_names(&body)?;
    }
    Ok(Statement { file, text: &file.body, labels: Vec::new(), words: Vec::new(), value: None, body })
}

/// Refuses names that were not UTF-8. A header is prose, and names nothing.
fn check_names(statements: &[Statement]) -> ReadResult {
    for statement in statements.iter().filter(|statement| statement.keyword() != "Header") {
        for name in &statement.words {
            check_utf8(unquoted(name)).map_err(|cause| statement.error(cause))?;
        }
        check_names(&statement.body)?;
    }
    Ok(())
}

/// Whether a text starts as a STIL file does.
pub(crate) fn recognises(text: &str) -> bool {
    after_keyword(after_comments(text), "STIL").is_some()
}

/// Whether a text has nothing but comments.
pub(crate) fn is_blank(text: &str) -> bool {
    after_comments(text).is_empty()
}

/// The text after the comment that it starts with, if it starts with one.
pub(super) fn after_comment(text: &str) -> Option<&str> {
    let end = match text.as_bytes() {
        [b'/', b'/', ..] => "\n",
        [b'/', b'*', ..] => "*/",
        _ => return None,
    };
    Some(text[2..].split_once(end).map_or("", |(_, after)| after))
}

/// The text after any blanks and comments at its start.
pub(super) fn after_comments(text: &str) -> &str {
    let mut rest = text.trim_start();
    while let Some(after) = after_comment(rest) {
        rest = after.trim_start();
    }
    rest
}

/// The paths that a file's `Include` statements name.
pub(crate) fn included_paths(text: &str) -> impl Iterator<Item = &str> {
    memmem::find_iter(text.as_bytes(), "Include").filter_map(|at| {
        let before = text[..at].trim_end_matches([' ', '\t']);
        let path = text[at + "Include".len()..].trim_start().strip_prefix('"')?;
        let starts_statement = before.is_empty() || before.ends_with(['\n', ';', '}', '{']);
        Some(path.split_once('"').filter(|_| starts_statement)?.0)
    })
}

struct StilParser<'a> {
    files: &'a [Text<'a>],
    file: &'a Text<'a>,
    at: usize,
}

impl<'a> StilParser<'a> {
    fn rest(&self) -> &'a [u8] {
        &self.file.body.as_bytes()[self.at..]
    }

    fn error(&self, at: usize, cause: impl Into<String>) -> InputError {
        self.file.error(self.file.line_at(at), cause)
    }

    /// Moves past the text that `end` closes, whose opening mark is `opening` bytes long, and returns it.
    fn enclosed(&mut self, opening: usize, end: &str, what: &str) -> ReadResult<&'a str> {
        let start = self.at + opening;
        let inside = &self.rest()[opening..];
        let length =
            if let &[byte] = end.as_bytes() { memchr(byte, inside) } else { memmem::find(inside, end.as_bytes()) };
        let length =
            length.ok_or_else(|| self.error(self.at, format!("{what} is never closed: the file may be cut off")))?;
        self.at = start + length + end.len();
        Ok(&self.file.body[start..start + length])
    }

    /// Skips blanks and comments.
    fn skip(&mut self) -> ReadResult<&'a [u8]> {
        loop {
            self.at += self.rest().iter().take_while(|&&byte| byte <= b' ').count();
            match self.rest() {
                [b'/', b'*', ..] => {
                    self.enclosed(2, "*/", "a comment")?;
                }
                rest @ [b'/', b'/', ..] => self.at += memchr(b'\n', rest).unwrap_or(rest.len()),
                rest => return Ok(rest),
            }
        }
    }

    fn word(&mut self) -> ReadResult<&'a str> {
        let start = self.at;
        if self.rest().starts_with(b"'") {
            self.enclosed(1, "'", "an expression")?;
            return Ok(&self.file.body[start..self.at]);
        }
        if self.rest().starts_with(b"\"") {
            self.enclosed(1, "\"", "a name")?;
        }
        let is_quoted = self.at > start;
        loop {
            match self.rest() {
                [b'[', ..] => {
                    self.enclosed(1, "]", "an index")?;
                }
                _ if is_quoted => break,
                [b':', b':', ..] => self.at += 2,
                [] | [0..=b' ' | b'{' | b'}' | b';' | b':' | b'=' | b'\'' | b'"', ..] | [b'/', b'/' | b'*', ..] => {
                    break;
                }
                _ => self.at += 1,
            }
        }
        Ok(&self.file.body[start..self.at])
    }

    /// What follows `=`. Comments stay in vector data.
    fn value(&mut self) -> ReadResult<&'a str> {
        if matches!(self.skip()?, [b'\'' | b'"', ..]) {
            return self.word();
        }
        let start = self.at;
        loop {
            let rest = self.rest();
            let length = memchr3(b';', b'/', b'}', rest).unwrap_or(rest.len());
            self.at += memchr(b'{', &rest[..length]).unwrap_or(length);
            match self.rest() {
                [b'/', b'/' | b'*', ..] => {
                    self.skip()?;
                }
                [b'/', ..] => self.at += 1,
                _ => return Ok(self.file.body[start..self.at].trim_ascii_end()),
            }
        }
    }

    /// The statements up to the brace that closes the block opened at `opened`, or to the end of the file.
    fn block(&mut self, opened: Option<usize>, depth: usize, includes: &mut usize) -> ReadResult<Vec<Statement<'a>>> {
        if depth > NESTING {
            return Err(self.error(self.at, format!("blocks or includes are nested more than {NESTING} deep")));
        }
        let mut statements = Vec::new();
        let mut labels = Vec::new();
        loop {
            match (self.skip()?.first(), opened) {
                (None, None) => return Ok(statements),
                (None, Some(at)) => return Err(self.error(at, "this block is never closed: the file may be cut off")),
                (Some(b'}'), None) => return Err(self.error(self.at, "this `}` closes no block")),
                (Some(b'}'), Some(_)) => {
                    self.at += 1;
                    return Ok(statements);
                }
                _ => {}
            }
            match self.statement(&mut labels, opened, depth, includes)? {
                Some(statement) if statement.keyword() == "Include" => {
                    statements.append(&mut self.include(&statement, depth, includes)?)
                }
                Some(statement) => statements.push(Statement { labels: std::mem::take(&mut labels), ..statement }),
                None => {}
            }
        }
    }

    /// `None` for a label, an annotation or an empty statement.
    fn statement(
        &mut self,
        labels: &mut Vec<&'a str>,
        opened: Option<usize>,
        depth: usize,
        includes: &mut usize,
    ) -> ReadResult<Option<Statement<'a>>> {
        let start = self.at;
        let mut words = Vec::new();
        let mut value = None;
        let mut body = Vec::new();
        loop {
            match self.skip()? {
                [] => return Err(self.error(start, "this statement never ends: the file may be cut off")),
                [b'}', ..] => break,
                [b';', ..] => {
                    self.at += 1;
                    break;
                }
                [b'{', b'*', ..] => {
                    let note = self.enclosed(2, "*}", "an annotation")?.trim();
                    // Tessent may number its patterns in annotations alone.
                    if ["Pattern:", "Chain Pattern:"].iter().any(|start| after_keyword(note, start).is_some()) {
                        labels.push(note);
                    }
                    if words.pop() != Some("Ann") || words.is_empty() {
                        return Ok(None);
                    }
                }
                [b'{', ..] if opened.is_none() && words.first().is_some_and(|word| UNREAD_BLOCKS.contains(word)) => {
                    self.skip_block(start)?;
                    break;
                }
                [b'{', ..] => {
                    self.at += 1;
                    body = self.block(Some(start), depth + 1, includes)?;
                    break;
                }
                [b':', b'=', ..] => self.at += 1,
                [b':', ..] => {
                    self.at += 1;
                    match words[..] {
                        [label] if value.is_none() => labels.push(unquoted(label)),
                        _ => return Err(self.error(start, "a `;` is missing before a label")),
                    }
                    return Ok(None);
                }
                [b'=', ..] if value.is_some() => return Err(self.error(start, "a `;` is missing")),
                [b'=', ..] => {
                    self.at += 1;
                    value = Some(self.value()?);
                }
                _ => words.push(self.word()?),
            }
        }
        if words.is_empty() && value.is_none() && body.is_empty() {
            return Ok(None);
        }
        let text = &self.file.body[start..self.at];
        Ok(Some(Statement { file: self.file, text, labels: Vec::new(), words, value, body }))
    }

    /// Moves past the braces that come next, whatever is in them.
    fn skip_block(&mut self, start: usize) -> ReadResult {
        let mut open = 0usize;
        loop {
            match self.skip()? {
                [] => return Err(self.error(start, "this block is never closed: the file may be cut off")),
                [b'{', b'*', ..] => self.enclosed(2, "*}", "an annotation").map(drop)?,
                [b'"', ..] => self.enclosed(1, "\"", "a name").map(drop)?,
                &[byte, ..] => {
                    self.at += 1;
                    open = open + usize::from(byte == b'{') - usize::from(byte == b'}');
                }
            }
            if open == 0 {
                return Ok(());
            }
        }
    }

    fn include(&self, statement: &Statement, depth: usize, includes: &mut usize) -> ReadResult<Vec<Statement<'a>>> {
        let name = statement.name();
        let file = self.files[1..].iter().find(|file| names_same_file(file.name, name));
        let file = file.ok_or_else(|| statement.error(format!("the included file {} was not given", quote(name))))?;
        *includes += 1;
        if *includes > INCLUDES.min(4 * self.files.len()) {
            return Err(statement.error(format!("{} includes itself, or files are included too often", quote(name))));
        }
        let mut statements = StilParser { files: self.files, file, at: 0 }.block(None, depth + 1, includes)?;
        statements.retain(|statement| statement.keyword() != "STIL");
        Ok(statements)
    }
}
