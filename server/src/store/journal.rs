//! The journal: numbered, append-only files that hold every record. It is the only copy that counts.
//!
//! A file is a run of frames, and a frame is one transaction. All numbers are little-endian.
//!
//! ```text
//! frame  = length:u32  crc32:u32  version:u8  change*     (length and crc32 cover what follows them)
//! change = key length:u16  value length:u32  key  value   (a value length of 0xffffffff deletes the key)
//! ```

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::RwLock;

use super::FORMAT;
use crate::error::{Error, Result};

const HEADER: usize = 8;
const DELETED: u32 = u32::MAX;

/// A place in the journal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(super) struct Position {
    pub(super) segment: u32,
    pub(super) offset: u64,
}

impl Position {
    pub(super) const BYTES: usize = 12;

    pub(super) fn plus(self, bytes: usize) -> Self {
        Self { offset: self.offset + bytes as u64, ..self }
    }

    pub(super) fn encode(self) -> Vec<u8> {
        [&self.segment.to_le_bytes()[..], &self.offset.to_le_bytes()].concat()
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (segment, rest) = bytes.split_first_chunk()?;
        let offset = u64::from_le_bytes(*rest.first_chunk()?);
        Some(Self { segment: u32::from_le_bytes(*segment), offset })
    }
}

/// One change of a frame.
pub(super) struct Change<'a> {
    pub(super) key: &'a [u8],
    /// The new value and where it lies, or `None` for a deletion.
    pub(super) value: Option<(Position, &'a [u8])>,
}

/// Frames that are being put together, to be appended in one write.
#[derive(Default)]
pub(super) struct Frames {
    pub(super) bytes: Vec<u8>,
    start: usize,
}

impl Frames {
    pub(super) fn begin(&mut self) {
        self.start = self.bytes.len();
        self.bytes.extend([0; HEADER]);
        self.bytes.push(FORMAT);
    }

    /// Adds a change, and returns the offset of its value.
    pub(super) fn push(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<usize> {
        let size = self.bytes.len() - self.start + value.map_or(0, <[u8]>::len);
        let (Ok(key_length), Ok(_)) = (u16::try_from(key.len()), i32::try_from(size)) else {
            return Err(Error::TooLarge("a record is too large to store".into()));
        };
        self.bytes.extend(key_length.to_le_bytes());
        self.bytes.extend(value.map_or(DELETED, |value| value.len() as u32).to_le_bytes());
        self.bytes.extend(key);
        let offset = self.bytes.len();
        self.bytes.extend(value.unwrap_or_default());
        Ok(offset)
    }

    pub(super) fn abandon(&mut self) {
        self.bytes.truncate(self.start);
    }

    pub(super) fn finish(&mut self) {
        let (header, body) = self.bytes[self.start..].split_at_mut(HEADER);
        header[..4].copy_from_slice(&(body.len() as u32).to_le_bytes());
        header[4..].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        if body.len() == 1 {
            self.abandon();
        }
    }
}

/// The files of the journal. Any thread reads them; only the writer changes them.
pub(super) struct Journal {
    folder: PathBuf,
    segments: RwLock<BTreeMap<u32, Arc<File>>>,
}

impl Journal {
    pub(super) fn open(folder: PathBuf) -> Result<Self> {
        fs::create_dir_all(&folder)?;
        let mut segments = BTreeMap::new();
        for entry in fs::read_dir(&folder)? {
            let path = entry?.path();
            if let Some(number) = path.file_name().and_then(|name| name.to_str()?.parse().ok()) {
                segments.insert(number, Arc::new(File::options().read(true).write(true).open(path)?));
            }
        }
        if let Some(gap) = segments.keys().zip(segments.keys().skip(1)).find(|&(a, b)| a + 1 != *b) {
            return Err(Error::Damaged(format!("journal file {} is missing", gap.0 + 1)));
        }
        Ok(Self { folder, segments: RwLock::new(segments) })
    }

    pub(super) fn path(&self, segment: u32) -> PathBuf {
        self.folder.join(format!("{segment:08}"))
    }

    pub(super) fn file(&self, segment: u32) -> Option<Arc<File>> {
        self.segments.read().get(&segment).cloned()
    }

    /// The number and size of each file, oldest first.
    pub(super) fn sizes(&self) -> Result<Vec<(u32, u64)>> {
        let segments = self.segments.read();
        segments.iter().map(|(&number, file)| Ok((number, file.metadata()?.len()))).collect()
    }

    pub(super) fn create(&self, segment: u32, durable: bool) -> Result<()> {
        let mut options = File::options();
        let file = options.read(true).write(true).create(true).truncate(true).open(self.path(segment))?;
        if durable {
            sync(&self.folder)?;
        }
        self.segments.write().insert(segment, Arc::new(file));
        Ok(())
    }

    pub(super) fn remove(&self, segment: u32) -> Result<()> {
        fs::remove_file(self.path(segment))?;
        self.segments.write().remove(&segment);
        Ok(sync(&self.folder)?)
    }

    /// The bytes at a position, or `None` if compaction has removed their file.
    pub(super) fn read(&self, at: Position, length: usize) -> Result<Option<Vec<u8>>> {
        let Some(file) = self.file(at.segment) else { return Ok(None) };
        let mut bytes = vec![0; length];
        file.read_exact_at(&mut bytes, at.offset)?;
        Ok(Some(bytes))
    }

    /// Hands each sound frame of one file to `each`, with the position after it. Returns where they end.
    pub(super) fn replay(
        &self,
        from: Position,
        mut each: impl FnMut(Vec<Change>, Position) -> Result<()>,
    ) -> Result<Position> {
        let mut file = File::open(self.path(from.segment))?;
        let size = file.metadata()?.len();
        file.seek(SeekFrom::Start(from.offset))?;
        let (mut reader, mut body, mut at) = (BufReader::with_capacity(1 << 18, file), Vec::new(), from);
        while at.plus(HEADER).offset <= size {
            let (mut length, mut crc) = ([0; 4], [0; 4]);
            reader.read_exact(&mut length)?;
            reader.read_exact(&mut crc)?;
            let length = u32::from_le_bytes(length) as usize;
            if length == 0 || at.plus(HEADER + length).offset > size {
                break;
            }
            body.resize(length, 0);
            reader.read_exact(&mut body)?;
            if crc32fast::hash(&body) != u32::from_le_bytes(crc) {
                break;
            }
            super::check_format(body[0].into())?;
            let changes = changes(&body[1..], at.plus(HEADER + 1));
            at = at.plus(HEADER + length);
            each(changes.ok_or_else(|| Error::Damaged("a journal frame is malformed".into()))?, at)?;
        }
        Ok(at)
    }

    /// Fails unless each of these files is sound up to the size that is given with it.
    pub(super) fn check(&self, sizes: &[(u32, u64)]) -> Result<()> {
        for &(segment, size) in sizes {
            let end = self.replay(Position { segment, offset: 0 }, |_, _| Ok(()))?;
            if end.offset < size {
                return Err(super::index::damaged_at(end));
            }
        }
        Ok(())
    }

    /// Whether a sound frame follows the unsound one at `at`.
    fn goes_on_after(&self, at: Position) -> Result<bool> {
        let Some(length) = self.read(at, 4)?.and_then(|bytes| bytes.first_chunk::<4>().copied()) else {
            return Ok(false);
        };
        let next = at.plus(HEADER + u32::from_le_bytes(length) as usize);
        Ok(self.replay(next, |_, _| Ok(()))? > next)
    }

    /// Drops what a crash left half written after `end`. A copy is kept in case the disk, not a crash, spoilt it.
    pub(super) fn cut_tail(&self, end: Position) -> Result<()> {
        let mut file = File::options().read(true).write(true).open(self.path(end.segment))?;
        let bytes = file.metadata()?.len().saturating_sub(end.offset);
        // A crash leaves nothing sound after a torn frame, so what follows this one was acknowledged.
        if bytes >= HEADER as u64 && self.goes_on_after(end)? {
            let (path, offset) = (self.path(end.segment), end.offset);
            return Err(Error::Damaged(format!(
                "{} is unreadable at byte {offset}, and has records after that: restore a backup, \
                 or give those records up by truncating the file to {offset} bytes",
                path.display()
            )));
        }
        if bytes > 0 {
            let copy = self.folder.join(format!("{:08}.{}.torn", end.segment, end.offset));
            file.seek(SeekFrom::Start(end.offset))?;
            let kept = File::create(&copy).and_then(|mut copy| io::copy(&mut file, &mut copy)).is_ok();
            tracing::warn!(bytes, kept, copy = %copy.display(), "the journal ends in an unfinished write");
            file.set_len(end.offset)?;
        }
        // The last process may have written these frames without living to sync them.
        Ok(file.sync_all()?)
    }
}

fn changes(mut rest: &[u8], start: Position) -> Option<Vec<Change<'_>>> {
    let (size, mut changes) = (rest.len(), Vec::new());
    while !rest.is_empty() {
        let key_length = u16::from_le_bytes(rest.split_off(..2)?.try_into().ok()?);
        let length = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
        let key = rest.split_off(..usize::from(key_length))?;
        let at = start.plus(size - rest.len());
        let value = if length == DELETED { None } else { Some((at, rest.split_off(..length as usize)?)) };
        changes.push(Change { key, value });
    }
    Some(changes)
}

/// Forces a file, or the entries of a folder, onto the disk.
pub(super) fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}
