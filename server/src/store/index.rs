//! The sled index over the journal: where each record lies, small records in full, and the entries
//! that queries scan. It can always be built again from the journal, and is whenever it is in doubt.

use std::fs;
use std::path::{Path, PathBuf};

use super::journal::{Journal, Position, sync};
use super::schema::INDEX_VERSION;
use super::transaction::Transaction;
use crate::error::{Error, Result};

/// The key of the journal position up to which the index is complete. No table has the byte 0.
pub(super) const APPLIED: &[u8] = &[0];
/// Records up to this size are copied into sled. Larger ones would bloat its pages.
const INLINE_BYTES: usize = 400;
/// Index changes that a replay gathers before it applies them.
const REPLAY_BATCH: usize = 2000;
/// sled counts a page by its size on the disk, and holds several times that in memory.
const CACHE_BYTES: u64 = 8 << 20;

/// What the index holds for a record.
pub(super) struct Slot<'a> {
    pub(super) at: Position,
    pub(super) length: usize,
    crc: u32,
    inline: &'a [u8],
}

impl<'a> Slot<'a> {
    pub(super) fn encode(at: Position, value: &[u8]) -> Vec<u8> {
        let mut slot = at.encode();
        slot.extend((value.len() as u32).to_le_bytes());
        slot.extend(crc32fast::hash(value).to_le_bytes());
        if value.len() <= INLINE_BYTES {
            slot.extend(value);
        }
        slot
    }

    pub(super) fn decode(bytes: &'a [u8]) -> Result<Self> {
        let parts = || {
            let (length, rest) = bytes.get(Position::BYTES..)?.split_first_chunk()?;
            let (crc, inline) = rest.split_first_chunk()?;
            let (length, crc) = (u32::from_le_bytes(*length) as usize, u32::from_le_bytes(*crc));
            Some(Self { at: Position::decode(bytes)?, length, crc, inline })
        };
        parts().ok_or_else(|| Error::Damaged("an index entry is cut short".into()))
    }

    /// The record, or `None` if compaction has moved it since the slot was read.
    pub(super) fn read(&self, journal: &Journal) -> Result<Option<Vec<u8>>> {
        if self.inline.len() == self.length {
            return Ok(Some(self.inline.to_vec()));
        }
        match journal.read(self.at, self.length)? {
            Some(value) if crc32fast::hash(&value) != self.crc => Err(damaged_at(self.at)),
            value => Ok(value),
        }
    }
}

pub(super) fn damaged_at(at: Position) -> Error {
    Error::Damaged(format!("journal file {} is unreadable at byte {}", at.segment, at.offset))
}

/// An open index. Each build has a folder of its own, so a failed one cannot write into its successor.
pub(super) struct Index {
    pub(super) db: sled::Db,
    folder: PathBuf,
}

impl Index {
    /// Opens the index under `root` and brings it up to date. Returns it with the end of the journal.
    pub(super) fn open(root: &Path, journal: &Journal) -> Result<(Self, Position)> {
        if let Some(folder) = trusted_folder(root) {
            match Self::catch_up(folder, journal) {
                Ok(opened) => return Ok(opened),
                Err(error) => tracing::warn!(%error, "the index is unusable"),
            }
        }
        Self::build(root, journal)
    }

    /// Throws the index away and builds a new one.
    pub(super) fn build(root: &Path, journal: &Journal) -> Result<(Self, Position)> {
        let bytes: u64 = journal.sizes()?.iter().map(|(_, size)| size).sum();
        if bytes > 0 {
            tracing::info!(bytes, "building the index from the journal");
        }
        if root.exists() {
            fs::remove_dir_all(root)?;
        }
        super::make_private(root)?;
        let folder = root.join(format!("v{INDEX_VERSION}-{}", super::now_micros()));
        fs::create_dir_all(&folder)?;
        Self::catch_up(folder, journal)
    }

    fn catch_up(folder: PathBuf, journal: &Journal) -> Result<(Self, Position)> {
        // sled's flush is no fsync, so the index survives the death of a process but not of a machine.
        let marker = folder.join("open");
        fs::write(&marker, boot_id().unwrap_or_default())?;
        let sizes = journal.sizes()?;
        if sizes.iter().any(|&(_, size)| size > 0) {
            sync(&folder)?;
        }
        let db = sled::Config::new().path(&folder).cache_capacity(CACHE_BYTES).open()?;
        let applied = db.get(APPLIED)?.and_then(|bytes| Position::decode(&bytes));
        if applied.is_some_and(|at| !sizes.iter().any(|&(n, size)| n == at.segment && at.offset <= size)) {
            return Err(Error::Damaged("the index does not belong to this journal".into()));
        }
        let mut end = applied.unwrap_or_default();
        let mut transaction = Transaction::replay(db.clone(), journal);
        for (place, &(segment, size)) in sizes.iter().enumerate() {
            if segment < end.segment {
                continue;
            }
            end = journal.replay(end.max(Position { segment, offset: 0 }), |changes, after| {
                changes.into_iter().try_for_each(|change| transaction.redo(change))?;
                match transaction.changed_keys() >= REPLAY_BATCH {
                    true => transaction.apply(after),
                    false => Ok(()),
                }
            })?;
            if end.offset < size && place + 1 < sizes.len() {
                return Err(damaged_at(end));
            }
        }
        transaction.apply(end)?;
        Ok((Self { db, folder }, end))
    }

    /// Puts the index on the disk, so that it is trusted after a restart of the machine.
    pub(super) fn close(&self) -> Result<()> {
        self.db.flush()?;
        for folder in [self.folder.join("blobs"), self.folder.clone()] {
            for entry in fs::read_dir(&folder)? {
                sync(&entry?.path())?;
            }
            sync(&folder)?;
        }
        Ok(fs::remove_file(self.folder.join("open"))?)
    }
}

/// The index of this version, unless the machine went down while it was open.
fn trusted_folder(root: &Path) -> Option<PathBuf> {
    let entry = fs::read_dir(root).ok()?.next()?.ok()?;
    let folder = entry.path();
    let sound = match fs::read_to_string(folder.join("open")) {
        Ok(boot) => Some(boot) == boot_id(),
        Err(error) => error.kind() == std::io::ErrorKind::NotFound,
    };
    (sound && entry.file_name().to_str()?.starts_with(&format!("v{INDEX_VERSION}-"))).then_some(folder)
}

fn boot_id() -> Option<String> {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()
}
