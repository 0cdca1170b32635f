//! The words of a LEF or DEF file, one at a time. Only a block of its lines is in memory.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Read};
use std::ops::Range;

use encoding_rs_io::DecodeReaderBytes;
use faultline_core::{Rect, Xy};

use crate::error::{InputError, ReadResult, quote};
use crate::limits::{
    LAYOUT_FILE_BYTES, LAYOUT_FREE_SHAPES, LAYOUT_LINE_BYTES, LAYOUT_NANOMETRES, NAME_BYTES, UNPACKED_FREE_BYTES,
    UNPACKED_RATIO,
};
use crate::source::{Source, Text};
use crate::words::check_utf8;

const BLOCK_BYTES: u64 = 1 << 20;

/// A cursor on one word. Past the last, the word is empty, and a further step is an error: no loop can run for ever.
pub(super) struct Words<'a> {
    file: Source<'a>,
    input: BufReader<DecodeReaderBytes<Box<dyn Read + 'a>, Vec<u8>>>,
    bytes_read: usize,
    /// Whole lines.
    block: String,
    word: Range<usize>,
    line: u32,
    /// The shapes that were made out of few words, such as those of an array or a cell's pin.
    copies: usize,
    /// The size of the file's unit of length.
    pub(super) nanometres: f64,
}

impl<'a> Words<'a> {
    /// Stands on the first word. Lengths are in microns until `nanometres` is changed.
    pub(super) fn new(file: Source<'a>) -> ReadResult<Self> {
        let input = BufReader::new(DecodeReaderBytes::new(file.reader()?));
        let mut words = Words {
            file,
            input,
            bytes_read: 0,
            block: String::new(),
            word: 0..0,
            line: 1,
            copies: 0,
            nanometres: 1000.0,
        };
        words.find_word()?;
        Ok(words)
    }

    #[inline]
    pub(super) fn word(&self) -> &str {
        &self.block[self.word.clone()]
    }

    pub(super) fn is_at_end(&self) -> bool {
        self.word.is_empty()
    }

    pub(super) fn line(&self) -> u32 {
        self.line
    }

    pub(super) fn error(&self, cause: impl Into<String>) -> InputError {
        self.error_at(self.line, cause)
    }

    pub(super) fn error_at(&self, line: u32, cause: impl Into<String>) -> InputError {
        InputError::at(self.file.name, line, cause)
    }

    pub(super) fn expected(&self, what: &str) -> InputError {
        if self.is_at_end() {
            return self.error(format!("the file is cut off: expected {what}"));
        }
        self.error(format!("expected {what}, not {}", quote(self.word())))
    }

    pub(super) fn advance(&mut self) -> ReadResult {
        if self.is_at_end() {
            return Err(self.error("the file is cut off in the middle of a statement or section"));
        }
        if self.word().starts_with('"') {
            self.line = self.line.saturating_add(self.word().matches('\n').count() as u32);
        }
        self.find_word()
    }

    /// Whether the word is this keyword, in any letter case.
    #[inline]
    pub(super) fn is(&self, keyword: &str) -> bool {
        self.block.as_bytes()[self.word.clone()].eq_ignore_ascii_case(keyword.as_bytes())
    }

    pub(super) fn is_any(&self, keywords: &[&str]) -> bool {
        keywords.iter().any(|keyword| self.is(keyword))
    }

    /// Steps over the keyword, if it is there.
    #[inline]
    pub(super) fn accept(&mut self, keyword: &str) -> ReadResult<bool> {
        if !self.is(keyword) {
            return Ok(false);
        }
        self.advance().map(|()| true)
    }

    pub(super) fn expect(&mut self, keyword: &str) -> ReadResult {
        if self.accept(keyword)? { Ok(()) } else { Err(self.expected(&format!("`{keyword}`"))) }
    }

    /// The word, if it can be a name. The cursor stays on it.
    pub(super) fn name(&self) -> ReadResult<&str> {
        if self.is_at_end() || self.is(";") {
            return Err(self.expected("a name"));
        }
        if self.word.len() > 2 * NAME_BYTES {
            return Err(self.error(format!("the name is longer than the limit of {} bytes", 2 * NAME_BYTES)));
        }
        check_utf8(self.word()).map_err(|cause| self.error(cause))?;
        Ok(self.word())
    }

    pub(super) fn take_name(&mut self) -> ReadResult<String> {
        let name = self.name()?.to_owned();
        self.advance().map(|()| name)
    }

    /// Steps past the next `;`.
    pub(super) fn skip_statement(&mut self) -> ReadResult {
        self.skip_past(";")
    }

    pub(super) fn skip_past(&mut self, keyword: &str) -> ReadResult {
        while !self.accept(keyword)? {
            self.advance()?;
        }
        Ok(())
    }

    /// Steps past `END name`.
    pub(super) fn skip_block(&mut self, name: &str) -> ReadResult {
        loop {
            self.skip_past("END")?;
            if self.accept(name)? {
                return Ok(());
            }
        }
    }

    /// Steps to the next `+` or `;` of a DEF statement.
    pub(super) fn skip_option(&mut self) -> ReadResult {
        while !self.is("+") && !self.is(";") {
            self.advance()?;
        }
        Ok(())
    }

    /// Steps past the next `;` in text whose quotes and `#` mean nothing.
    pub(super) fn skip_free_text(&mut self) -> ReadResult {
        loop {
            let rest = &self.block[self.word.end..];
            let semicolon = rest.find(';');
            let skipped = semicolon.map_or(rest.len(), |at| at + 1);
            self.line = self.line.saturating_add(rest[..skipped].matches('\n').count() as u32);
            self.word.end += skipped;
            if semicolon.is_some() {
                return self.find_word();
            }
            if !self.read_block(self.word.end)? {
                return Err(self.expected("`;`"));
            }
        }
    }

    pub(super) fn count(&mut self) -> ReadResult<u32> {
        let count = self.word().parse().map_err(|_| self.expected("a whole number"))?;
        self.advance().map(|()| count)
    }

    /// A coordinate, in nanometres.
    pub(super) fn coordinate(&mut self) -> ReadResult<i32> {
        let units: f64 = self.word().parse().map_err(|_| self.expected("a number"))?;
        let nanometres = self.in_range(units * self.nanometres)?;
        self.advance().map(|()| nanometres)
    }

    /// A width or another size, in nanometres.
    pub(super) fn size(&mut self) -> ReadResult<i32> {
        if self.word().starts_with('-') {
            return Err(self.expected("a size that is not negative"));
        }
        self.coordinate()
    }

    /// Refuses a length so large that sums of a few could overflow.
    pub(super) fn in_range(&self, nanometres: f64) -> ReadResult<i32> {
        if nanometres.abs() <= f64::from(LAYOUT_NANOMETRES) {
            return Ok((nanometres + 0.5_f64.copysign(nanometres)) as i32);
        }
        Err(self.error(format!("a coordinate or size is past the limit of {} mm", LAYOUT_NANOMETRES / 1_000_000)))
    }

    /// `x y`, with or without brackets round it.
    pub(super) fn point(&mut self) -> ReadResult<Xy> {
        self.point_after(None)
    }

    /// The same, where `*` repeats a coordinate of the point before.
    pub(super) fn point_after(&mut self, before: Option<Xy>) -> ReadResult<Xy> {
        let has_brackets = self.accept("(")?;
        let point = self.coordinates_after(before)?;
        if has_brackets {
            self.expect(")")?;
        }
        Ok(point)
    }

    pub(super) fn coordinates_after(&mut self, before: Option<Xy>) -> ReadResult<Xy> {
        let mut coordinate = |before: Option<i32>| match before {
            Some(before) if self.accept("*")? => Ok(before),
            _ => self.coordinate(),
        };
        Ok(Xy { x: coordinate(before.map(|it| it.x))?, y: coordinate(before.map(|it| it.y))? })
    }

    pub(super) fn rect(&mut self) -> ReadResult<Rect> {
        let corner = self.point()?;
        Ok(Rect::between(corner, self.point_after(Some(corner))?))
    }

    /// Counts shapes that are copied or worked out, so that a short file cannot ask for very many.
    pub(super) fn count_copies(&mut self, shapes: usize) -> ReadResult {
        self.copies = self.copies.saturating_add(shapes);
        if self.copies > LAYOUT_FREE_SHAPES + self.bytes_read {
            let limit = format!("{LAYOUT_FREE_SHAPES} and one for each byte of the file");
            return Err(self.error(format!("arrays, polygons and pins make more shapes than the limit of {limit}")));
        }
        Ok(())
    }

    fn find_word(&mut self) -> ReadResult {
        let mut start = self.word.end;
        loop {
            let bytes = self.block.as_bytes();
            match bytes.get(start) {
                None => {
                    if !self.read_block(start)? {
                        return Ok(());
                    }
                    start = 0;
                }
                Some(b'#') => start += memchr::memchr(b'\n', &bytes[start..]).unwrap_or(bytes.len() - start),
                Some(b'"') => return self.find_string_end(start),
                Some(&byte) if byte <= b' ' => {
                    self.line = self.line.saturating_add((byte == b'\n').into());
                    start += 1;
                }
                Some(_) => {
                    let length = bytes[start..].iter().position(|&byte| byte <= b' ').unwrap_or(bytes.len() - start);
                    // The standard wants a blank before `;`, and people leave it out.
                    let has_semicolon = matches!(bytes[start..start + length], [.., before, b';'] if before != b'\\');
                    self.word = start..start + length - usize::from(has_semicolon);
                    return Ok(());
                }
            }
        }
    }

    /// A string is one word, with its quotes. It may span lines.
    fn find_string_end(&mut self, mut start: usize) -> ReadResult {
        let mut length = 1;
        loop {
            match self.block.as_bytes().get(start + length).copied() {
                Some(b'"') => break,
                Some(b'\\') => length += 2,
                Some(_) => length += 1,
                None if length <= LAYOUT_LINE_BYTES && self.read_block(start)? => start = 0,
                None => return Err(self.error("this string has no closing quote")),
            }
        }
        self.word = start..start + length + 1;
        Ok(())
    }

    /// Drops the text before `keep`, and appends more lines. Returns whether there were any.
    fn read_block(&mut self, keep: usize) -> ReadResult<bool> {
        let damaged = |error| InputError::in_file(self.file.name, format!("the file is damaged or cut off ({error})"));
        let mut bytes = Vec::new();
        self.input.by_ref().take(BLOCK_BYTES).read_to_end(&mut bytes).map_err(damaged)?;
        let rest = self.input.by_ref().take(LAYOUT_LINE_BYTES as u64).read_until(b'\n', &mut bytes).map_err(damaged)?;
        self.bytes_read += bytes.len();
        if rest == LAYOUT_LINE_BYTES {
            return Err(self.error(format!("a line is longer than the limit of {} MiB", LAYOUT_LINE_BYTES >> 20)));
        }
        if self.bytes_read > LAYOUT_FILE_BYTES {
            return Err(
                self.error_at(0, format!("the file is larger than the limit of {} GiB", LAYOUT_FILE_BYTES >> 30))
            );
        }
        if self.bytes_read > self.file.bytes.len().saturating_mul(UNPACKED_RATIO).saturating_add(UNPACKED_FREE_BYTES) {
            let cause = format!(
                "the data expands more than {UNPACKED_RATIO} times, which is the limit: send the file unpacked"
            );
            return Err(self.error_at(0, cause));
        }
        let text = Text::decode(self.file.name, Cow::Borrowed(&bytes), None).map_err(|error| {
            self.error_at(error.line.map_or(0, |line| self.line.saturating_add(line - 1)), error.cause)
        })?;
        self.block.drain(..keep);
        self.block.push_str(&text.body);
        self.word = 0..0;
        Ok(!bytes.is_empty())
    }
}
