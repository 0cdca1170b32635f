//! From the bytes of a file to text that every reader can rely on: UTF-8, no byte-order mark, `\n` line ends.

use std::borrow::Cow;
use std::io::Read;

use crate::error::InputError;
use crate::limits::{DESIGN_FILE_BYTES, GZIP_FREE_BYTES, GZIP_RATIO};

/// Containers that people send in place of the file inside them.
const CONTAINERS: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "a zip archive or a spreadsheet workbook: unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Office document: save it as text or CSV"),
    (b"\xfd7zXZ\0", "compressed with xz: only gzip is read, so unpack it"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd: only gzip is read, so unpack it"),
    (b"BZh91AY", "compressed with bzip2: only gzip is read, so unpack it"),
    (b"\x1f\x8b", "gzipped twice: unpack it once"),
];

/// A file as it was saved. It may be gzipped, and its text may be UTF-8, UTF-16 or Latin-1, with any line ends.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Source<'a> {
    /// What messages call the file. The format is recognised by content, never by this name.
    pub name: &'a str,
    /// The content.
    pub bytes: &'a [u8],
}

impl<'a> Source<'a> {
    /// A file with this name and content.
    pub fn new(name: &'a str, bytes: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { name, bytes: bytes.as_ref() }
    }

    /// The text of a netlist, library or pattern file.
    pub(crate) fn text(self) -> Result<Text<'a>, InputError> {
        Text::decode(self.name, self.expand(DESIGN_FILE_BYTES)?)
    }

    /// The content, out of its gzip wrapping if it has one.
    pub(crate) fn expand(self, limit: usize) -> Result<Cow<'a, [u8]>, InputError> {
        let refuse = |cause: String| Err(InputError::in_file(self.name, cause));
        if self.bytes.len() > limit {
            return refuse(format!("the file is larger than the limit of {} MiB", limit >> 20));
        }
        if !self.bytes.starts_with(b"\x1f\x8b") {
            return Ok(Cow::Borrowed(self.bytes));
        }
        let allowed = limit.min(self.bytes.len().saturating_mul(GZIP_RATIO).saturating_add(GZIP_FREE_BYTES));
        let mut expanded = Vec::new();
        match flate2::bufread::MultiGzDecoder::new(self.bytes).take(allowed as u64 + 1).read_to_end(&mut expanded) {
            Err(error) => refuse(format!("the gzip data is damaged or cut off ({error})")),
            Ok(size) if size > limit => refuse(format!("the file expands past the limit of {} MiB", limit >> 20)),
            Ok(size) if size > allowed => refuse(format!(
                "the gzip data expands more than {GZIP_RATIO} times, which is the limit: send the file unpacked"
            )),
            Ok(_) => Ok(Cow::Owned(expanded)),
        }
    }
}

/// A decoded file.
#[derive(Debug)]
pub(crate) struct Text<'a> {
    pub(crate) name: &'a str,
    pub(crate) body: Cow<'a, str>,
}

impl<'a> Text<'a> {
    pub(crate) fn decode(name: &'a str, bytes: Cow<'a, [u8]>) -> Result<Self, InputError> {
        if let Some((_, what)) = CONTAINERS.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Err(InputError::in_file(name, format!("the file is {what}")));
        }
        let mut body = match utf16_unit(&bytes) {
            Some(unit) => Cow::Owned(from_utf16(&bytes, unit).ok_or_else(|| {
                InputError::in_file(name, "the file starts as UTF-16 text, but is damaged or cut off")
            })?),
            None => from_bytes(bytes),
        };
        // Files that were joined end to end keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        if memchr::memmem::find(body.as_bytes(), "\u{feff}".as_bytes()).is_some() || body.ends_with('\x1a') {
            body = Cow::Owned(body.trim_end_matches('\x1a').replace('\u{feff}', ""));
        }
        if memchr::memchr(b'\r', body.as_bytes()).is_some() {
            body = Cow::Owned(with_unix_line_ends(&body));
        }
        if memchr::memmem::find(body.as_bytes(), "\u{a0}".as_bytes()).is_some() {
            body = Cow::Owned(body.replace('\u{a0}', " "));
        }
        if memchr::memchr(0x1b, body.as_bytes()).is_some() {
            body = Cow::Owned(without_colours(&body));
        }
        let text = Self { name, body };
        match memchr::memchr(0, text.body.as_bytes()) {
            Some(offset) => Err(text.error(text.line_at(offset), "the file is not text: it holds a zero byte")),
            None => Ok(text),
        }
    }

    /// The lines, numbered from 1.
    pub(crate) fn lines(&self) -> impl Iterator<Item = (u32, &str)> + Clone {
        (1..).zip(self.body.split_terminator('\n'))
    }

    /// The line that holds this byte. Scans the text before it, so it is for errors, not for every token.
    pub(crate) fn line_at(&self, offset: usize) -> u32 {
        let before = &self.body.as_bytes()[..offset.min(self.body.len())];
        u32::try_from(memchr::memchr_iter(b'\n', before).count() + 1).unwrap_or(u32::MAX)
    }

    /// An error or a warning on a line of this file. Line 0 stands for the whole file.
    pub(crate) fn error(&self, line: u32, cause: impl Into<String>) -> InputError {
        InputError::at(self.name, line, cause)
    }
}

type Utf16Unit = fn([u8; 2]) -> u16;

/// Recognises UTF-16 by its byte-order mark, or else by the zero bytes of its first two ASCII characters.
fn utf16_unit(bytes: &[u8]) -> Option<Utf16Unit> {
    match bytes {
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn from_utf16(bytes: &[u8], unit: Utf16Unit) -> Option<String> {
    let (pairs, []) = bytes.as_chunks::<2>() else { return None };
    char::decode_utf16(pairs.iter().map(|&pair| unit(pair))).collect::<Result<_, _>>().ok()
}

/// UTF-8 where it is valid, else Latin-1.
fn from_bytes(bytes: Cow<'_, [u8]>) -> Cow<'_, str> {
    let latin1 = |bytes: &[u8]| {
        let unmarked = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        Cow::Owned(unmarked.iter().map(|&byte| char::from(byte)).collect())
    };
    match bytes {
        Cow::Borrowed(bytes) => str::from_utf8(bytes).map_or_else(|_| latin1(bytes), Cow::Borrowed),
        Cow::Owned(bytes) => String::from_utf8(bytes).map_or_else(|error| latin1(error.as_bytes()), Cow::Owned),
    }
}

/// Any run of `\r` before a `\n` is part of that line end; a `\r` elsewhere is a line end of its own.
fn with_unix_line_ends(text: &str) -> String {
    let mut unix = String::with_capacity(text.len());
    for line in text.split('\n') {
        for piece in line.trim_end_matches('\r').split('\r') {
            unix.push_str(piece);
            unix.push('\n');
        }
    }
    if !text.ends_with('\r') {
        unix.pop();
    }
    unix
}

/// A log that was copied from a terminal may hold its colour codes.
fn without_colours(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').strip_prefix('m') {
            Some(rest) => plain.push_str(rest),
            None => plain.extend(["\x1b[", piece]),
        }
    }
    plain
}
