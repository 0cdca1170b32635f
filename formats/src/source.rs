//! From the bytes of a file to text that every reader can rely on: UTF-8, no byte-order mark, `\n` line ends.

use std::borrow::Cow;
use std::io::{self, Read, Write};

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::InputError;
use crate::limits::{DESIGN_FILE_BYTES, UNPACKED_FREE_BYTES, UNPACKED_RATIO};
use crate::packing::Packing;

/// Room for one more character. The decoder can lose the end of a text in a buffer that has less.
const DECODER_SLACK: usize = 4;

/// Containers that people send in place of the file inside them.
const CONTAINERS: [(&[u8], &str); 3] = [
    (b"\xd0\xcf\x11\xe0", "an Office document: save it as text or CSV"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd: only gzip, bzip2, xz and zip are read, so unpack it"),
    (b"7z\xbc\xaf", "a 7-Zip archive: only gzip, bzip2, xz and zip are read, so unpack it"),
];

/// A file as it was saved. It may be packed with gzip, bzip2, xz or zip, and may have any line ends.
///
/// Its text is UTF-8, or UTF-16 with a byte-order mark. A byte that fits neither becomes U+FFFD, which is harmless in a
/// comment and is refused in a name.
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
        Text::decode(self.name, self.expand(DESIGN_FILE_BYTES, None)?, None)
    }

    /// The content, unpacked if it is packed. It may be `limit` bytes long, and take `memory` bytes.
    pub(crate) fn expand(self, limit: usize, memory: Option<usize>) -> Result<Cow<'a, [u8]>, InputError> {
        if self.bytes.len() > limit {
            let cause = format!("the file is larger than the limit of {} MiB", limit >> 20);
            return Err(InputError::in_file(self.name, cause));
        }
        let Some(packing) = Packing::of(self.bytes) else { return Ok(Cow::Borrowed(self.bytes)) };
        // A buffer that grows takes up to three times its final size, so under a bound the content is measured first.
        let mut content = match memory {
            Some(memory) => Vec::with_capacity(self.unpack(packing, &mut io::sink(), limit, memory)?),
            None => Vec::new(),
        };
        self.unpack(packing, &mut content, limit, usize::MAX)?;
        Ok(Cow::Owned(content))
    }

    /// The content, which is unpacked as it is read. The caller must bound how much it reads.
    pub(crate) fn reader(self) -> Result<Box<dyn Read + 'a>, InputError> {
        match Packing::of(self.bytes) {
            Some(packing) => packing.reader(self.bytes).map_err(|cause| InputError::in_file(self.name, cause)),
            None => Ok(Box::new(self.bytes)),
        }
    }

    /// Writes out the packed content, and gives its size.
    fn unpack(
        self,
        packing: Packing,
        output: &mut impl Write,
        limit: usize,
        memory: usize,
    ) -> Result<usize, InputError> {
        let refuse = |cause: String| Err(InputError::in_file(self.name, cause));
        let kind = packing.name();
        let plausible = self.bytes.len().saturating_mul(UNPACKED_RATIO).saturating_add(UNPACKED_FREE_BYTES);
        let fitting = memory / packing.bytes_per_byte();
        let mut content = self.reader()?.take(limit.min(plausible).min(fitting) as u64 + 1);
        // A plain loop: `io::copy` would grow a vector that has exactly the room.
        let mut chunk = [0; 32 << 10];
        let mut size = 0;
        loop {
            match content.read(&mut chunk).and_then(|count| output.write_all(&chunk[..count]).map(|()| count)) {
                Ok(0) => break,
                Ok(count) => size += count,
                Err(error) if error.kind() == io::ErrorKind::OutOfMemory => {
                    return refuse(format!(
                        "the {kind} data needs more memory than the limit: pack it at a lower level"
                    ));
                }
                Err(error) => return refuse(format!("the {kind} data is damaged or cut off ({error})")),
            }
        }
        if size > limit {
            refuse(format!("the file expands past the limit of {} MiB", limit >> 20))
        } else if size > plausible {
            refuse(format!(
                "the {kind} data expands more than {UNPACKED_RATIO} times, which is the limit: send the file unpacked"
            ))
        } else if size > fitting {
            Err(InputError::over_memory(self.name, memory))
        } else {
            Ok(size)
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
    /// Decodes in at most `memory` bytes, which include `bytes` if those are owned.
    pub(crate) fn decode(name: &'a str, bytes: Cow<'a, [u8]>, memory: Option<usize>) -> Result<Self, InputError> {
        if let Some((_, what)) = CONTAINERS.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Err(InputError::in_file(name, format!("the file is {what}")));
        }
        if Packing::of(&bytes).is_some() {
            return Err(InputError::in_file(name, "the file is packed twice: unpack it once"));
        }
        let allowance = DecodingMemory { name, memory: memory.unwrap_or(usize::MAX) };
        let mut body = to_utf8(bytes, allowance)?;
        // Files that were joined end to end keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        if memchr::memmem::find(body.as_bytes(), "\u{feff}".as_bytes()).is_some() || body.ends_with('\x1a') {
            allowance.rewrite(&mut body, |text, new| new.extend(text.trim_end_matches('\x1a').split('\u{feff}')))?;
        }
        if memchr::memchr(b'\r', body.as_bytes()).is_some() {
            allowance.rewrite(&mut body, with_unix_line_ends)?;
        }
        if memchr::memmem::find(body.as_bytes(), "\u{a0}".as_bytes()).is_some() {
            allowance.rewrite(&mut body, |text, new| {
                new.extend(text.chars().map(|c| if c == '\u{a0}' { ' ' } else { c }))
            })?;
        }
        if memchr::memchr(0x1b, body.as_bytes()).is_some() {
            allowance.rewrite(&mut body, without_colours)?;
        }
        let text = Self { name, body };
        match memchr::memchr(0, text.body.as_bytes()) {
            Some(offset) => {
                let cause = "the file is not text: it holds a zero byte. If it is UTF-16, it needs a byte-order mark";
                Err(text.error(text.line_at(offset), cause))
            }
            None => Ok(text),
        }
    }

    /// Whether some of the file was not valid in its encoding; see [`crate::words::check_utf8`].
    pub(crate) fn has_replaced_bytes(&self) -> bool {
        memchr::memmem::find(self.body.as_bytes(), "\u{fffd}".as_bytes()).is_some()
    }

    /// The memory that the text takes beside its file.
    pub(crate) fn bytes(&self) -> usize {
        match &self.body {
            Cow::Borrowed(_) => 0,
            Cow::Owned(body) => body.capacity(),
        }
    }

    /// The lines, numbered from 1.
    pub(crate) fn lines(&self) -> impl Iterator<Item = (u32, &str)> + Clone {
        (1..).zip(self.body.split_terminator('\n'))
    }

    /// Whether this piece of the text is its very end, with no line end after it.
    pub(crate) fn ends_in(&self, piece: &str) -> bool {
        std::ptr::eq(piece.as_bytes().as_ptr_range().end, self.body.as_bytes().as_ptr_range().end)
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

/// A piece of a file, kept so that a later error can name its line.
#[derive(Clone, Copy)]
pub(crate) struct TextSpan<'a> {
    file: &'a Text<'a>,
    text: &'a str,
}

impl<'a> TextSpan<'a> {
    /// `text` must be a slice of the file's body.
    pub(crate) fn new(file: &'a Text<'a>, text: &'a str) -> Self {
        Self { file, text }
    }

    /// Where it starts in its file.
    pub(crate) fn offset(self) -> usize {
        self.text.as_ptr().addr() - self.file.body.as_ptr().addr()
    }

    /// Whether `other` starts inside it.
    pub(crate) fn contains(self, other: TextSpan<'_>) -> bool {
        self.text.as_bytes().as_ptr_range().contains(&other.text.as_ptr())
    }

    pub(crate) fn error(self, cause: impl Into<String>) -> InputError {
        self.file.error(self.file.line_at(self.offset()), cause)
    }
}

/// The memory that decoding a file may take. Each step holds the old text and the new one.
#[derive(Clone, Copy)]
struct DecodingMemory<'a> {
    name: &'a str,
    memory: usize,
}

impl DecodingMemory<'_> {
    /// An empty string of this capacity, if it fits beside `held` bytes.
    fn string(self, capacity: usize, held: usize) -> Result<String, InputError> {
        if held + capacity > self.memory {
            return Err(InputError::over_memory(self.name, self.memory));
        }
        Ok(String::with_capacity(capacity))
    }

    /// `write` may make the text at most one byte longer.
    fn rewrite(self, text: &mut Cow<'_, str>, write: impl FnOnce(&str, &mut String)) -> Result<(), InputError> {
        let held = if let Cow::Owned(owned) = text { owned.capacity() } else { 0 };
        let mut new = self.string(text.len() + 1, held)?;
        write(text, &mut new);
        *text = Cow::Owned(new);
        Ok(())
    }
}

/// Valid UTF-8 is used where it lies, since a file can take gigabytes and decoding would only copy it.
fn to_utf8<'a>(bytes: Cow<'a, [u8]>, allowance: DecodingMemory<'_>) -> Result<Cow<'a, str>, InputError> {
    let decoded = match bytes {
        Cow::Borrowed(bytes) => match str::from_utf8(bytes) {
            Ok(text) => return Ok(Cow::Borrowed(text)),
            Err(_) => transcode(bytes, 0, allowance)?,
        },
        Cow::Owned(bytes) => {
            let held = bytes.capacity();
            String::from_utf8(bytes).or_else(|error| transcode(error.as_bytes(), held, allowance))?
        }
    };
    Ok(Cow::Owned(decoded))
}

/// Decodes by the byte-order mark, or else as UTF-8, and replaces what is not valid. `held` bytes are in use already.
fn transcode(bytes: &[u8], held: usize, allowance: DecodingMemory<'_>) -> Result<String, InputError> {
    let decoder = || DecodeReaderBytesBuilder::new().encoding(Some(encoding_rs::UTF_8)).bom_override(true).build(bytes);
    let unreadable =
        |error: io::Error| InputError::in_file(allowance.name, format!("the text cannot be decoded ({error})"));
    // A first pass measures the text, so that its memory is counted before it is taken.
    let length = io::copy(&mut decoder(), &mut io::sink()).map_err(unreadable)?;
    let mut text = allowance.string(length as usize + DECODER_SLACK, held)?;
    decoder().read_to_string(&mut text).map_err(unreadable)?;
    Ok(text)
}

/// Any run of `\r` before a `\n` is part of that line end; a `\r` elsewhere is a line end of its own.
fn with_unix_line_ends(text: &str, unix: &mut String) {
    for line in text.split('\n') {
        for piece in line.trim_end_matches('\r').split('\r') {
            unix.push_str(piece);
            unix.push('\n');
        }
    }
    if !text.ends_with('\r') {
        unix.pop();
    }
}

/// A log that was copied from a terminal may hold its colour codes.
fn without_colours(text: &str, plain: &mut String) {
    let mut pieces = text.split("\x1b[");
    plain.push_str(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').strip_prefix('m') {
            Some(rest) => plain.push_str(rest),
            None => plain.extend(["\x1b[", piece]),
        }
    }
}
