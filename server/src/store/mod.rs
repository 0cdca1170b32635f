//! The store: typed records in transactions, on a synced journal with a sled index.
//!
//! ```text
//! FORMAT     the version of this layout; locked while a server has the store open
//! journal/   every record, appended and synced before its write returns
//! files/     uploaded netlists, libraries and patterns, a folder for each upload
//! index/     sled: the place of each record, and the lookups of `schema.rs`
//! tmp/       uploads and backups in progress
//! ```
//!
//! To store a new kind of record, or to add a lookup, see `schema.rs`. Backups, compaction and the
//! deletion of a design then cover it with no more code.

mod backup;
mod compact;
mod files;
mod index;
mod journal;
pub(crate) mod schema;
#[cfg(test)]
mod tests;
mod transaction;
mod writer;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::ops::RangeInclusive;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::SystemTime;

use parking_lot::RwLock;
use tokio::sync::oneshot;

pub use self::backup::restore;
pub(crate) use self::files::Upload;
use self::index::{Index, Slot};
use self::journal::Journal;
pub(crate) use self::schema::{Entries, Lookup, Record, Table};
pub(crate) use self::transaction::Transaction;
use self::writer::{Command, Writer};
use crate::error::{Error, Result};

/// The version of the folder's layout and of each journal frame. Later releases must open every earlier one.
const FORMAT: u8 = 1;
const FOLDERS: [&str; 4] = ["tmp", "files", "index", "journal"];

/// A handle to the store. Reads go straight to it; writes queue for the writer thread.
#[derive(Clone)]
pub(crate) struct Store {
    shared: Arc<Shared>,
    commands: mpsc::Sender<Command>,
}

struct Shared {
    folder: PathBuf,
    journal: Journal,
    index: RwLock<Index>,
    /// False for a throw-away store, which never waits for the disk.
    durable: bool,
    reserve_bytes: u64,
    /// The last commit failed.
    failing: AtomicBool,
    _lock: File,
}

impl Store {
    /// Opens the store in `folder`, or makes one. New work is refused when the disk has less than `reserve_bytes` free.
    pub(crate) fn open(folder: &Path, durable: bool, reserve_bytes: u64) -> Result<Self> {
        let lock = claim(folder, durable)?;
        let _ = fs::remove_dir_all(folder.join("tmp"));
        for name in FOLDERS {
            make_private(&folder.join(name))?;
        }
        let journal = Journal::open(folder.join("journal"))?;
        if journal.sizes()?.is_empty() {
            journal.create(1, durable)?;
        }
        let (index, end) = Index::open(&folder.join("index"), &journal)?;
        if durable {
            journal.cut_tail(end)?;
            journal::sync(folder)?;
        }
        let (index, failing) = (RwLock::new(index), AtomicBool::new(false));
        let folder = folder.to_owned();
        let shared = Arc::new(Shared { folder, journal, index, durable, reserve_bytes, failing, _lock: lock });
        let (commands, inbox) = mpsc::channel();
        let writer = Writer::new(shared.clone(), end)?;
        std::thread::Builder::new().name("store".into()).spawn(move || writer.run(inbox))?;
        Ok(Self { shared, commands })
    }

    /// Runs `work` as a transaction, and resolves once its changes are on the disk and readable.
    ///
    /// Transactions run one at a time, in the order of these calls, whether or not the future is
    /// awaited. So `work` must be short. If it returns an error, it changes nothing.
    pub(crate) fn write<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&mut Transaction) -> Result<T> + Send + 'static,
    {
        let (reply, answer) = oneshot::channel();
        let _ = self.commands.send(Command::Write(Box::new(move |transaction| {
            let result = transaction.attempt(work);
            Box::new(move |commit| drop(reply.send(commit.and(result))))
        })));
        async { answer.await.unwrap_or_else(|_| Err(Error::stopping())) }
    }

    async fn exclusive<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        let _ = self.commands.send(Command::Exclusive(Box::new(|writer| drop(reply.send(work(writer))))));
        answer.await.unwrap_or_else(|_| Err(Error::stopping()))
    }

    /// Finishes the queued writes, and refuses later ones.
    pub(crate) async fn close(&self) -> Result<()> {
        self.exclusive(Writer::close).await
    }

    pub(crate) fn get<R: Record>(&self, id: &str) -> Result<Option<R>> {
        let (db, key) = (self.shared.db(), R::TABLE.key(id));
        let mut missed = None;
        while let Some(slot) = db.get(&key)? {
            let slot = Slot::decode(&slot)?;
            if let Some(value) = slot.read(&self.shared.journal)? {
                return schema::decode(value).map(Some);
            }
            if missed.replace(slot.at) == Some(slot.at) {
                return Err(index::damaged_at(slot.at));
            }
        }
        Ok(None)
    }

    /// The record, or an error that says it does not exist.
    pub(crate) fn need<R: Record>(&self, id: &str) -> Result<R> {
        self.get(id)?.ok_or_else(|| Error::not_found(R::NOUN, id))
    }

    /// The ids of a table that start with `prefix`, in order. A design's id is the prefix of all that it owns.
    pub(crate) fn ids(&self, table: Table, prefix: &str) -> impl Iterator<Item = Result<String>> + use<> {
        let keys = self.shared.db().scan_prefix(table.key(prefix)).keys();
        keys.map(|key| Ok(String::from_utf8_lossy(&key?[1..]).into_owned()))
    }

    /// The records whose ids start with `prefix`.
    pub(crate) fn all<R: Record>(&self, prefix: &str) -> Result<Vec<R>> {
        self.ids(R::TABLE, prefix).filter_map(|id| id.and_then(|id| self.get(&id)).transpose()).collect()
    }

    /// The entries of a lookup whose keys are `prefix` and then a sequence number in `sequences`, in order.
    pub(crate) fn scan(
        &self,
        lookup: Lookup,
        prefix: &[u8],
        sequences: RangeInclusive<u64>,
    ) -> impl DoubleEndedIterator<Item = Result<(u64, sled::IVec)>> + use<> {
        let key = |sequence: &u64| lookup.key(&[prefix, &sequence.to_be_bytes()]);
        self.shared.db().range(key(sequences.start())..=key(sequences.end())).map(|entry| {
            let (key, value) = entry?;
            Ok((key.last_chunk().copied().map_or(0, u64::from_be_bytes), value))
        })
    }

    /// What follows `prefix` in each key of a lookup that starts with it.
    pub(crate) fn suffixes(&self, lookup: Lookup, prefix: &[u8]) -> Result<Vec<Vec<u8>>> {
        let prefix = lookup.key(&[prefix]);
        self.shared.db().scan_prefix(&prefix).keys().map(|key| Ok(key?[prefix.len()..].to_vec())).collect()
    }

    /// One entry of a lookup.
    pub(crate) fn look_up(&self, lookup: Lookup, key: &[u8]) -> Result<Option<sled::IVec>> {
        Ok(self.shared.db().get(lookup.key(&[key]))?)
    }

    /// Fails if `bytes` more would eat into the reserve, which is kept for the results of accepted work.
    pub(crate) fn check_space(&self, bytes: u64) -> Result<()> {
        self.shared.check_space(bytes)
    }

    /// Whether the last write failed.
    pub(crate) fn is_failing(&self) -> bool {
        self.shared.failing.load(Ordering::Relaxed)
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.shared.folder
    }
}

impl Shared {
    fn db(&self) -> sled::Db {
        self.index.read().db.clone()
    }

    fn check_space(&self, bytes: u64) -> Result<()> {
        let free = fs2::available_space(&self.folder)?;
        if free <= self.reserve_bytes.saturating_add(bytes) {
            return Err(Error::Exhausted(format!(
                "the server's disk is full: {} MiB are free, and reserve_mib keeps {} MiB for accepted work",
                free >> 20,
                self.reserve_bytes >> 20
            )));
        }
        Ok(())
    }
}

/// Locks the folder, and checks that it is empty or a store of a known format.
fn claim(folder: &Path, durable: bool) -> Result<File> {
    let refuse = |cause: String| Error::Precondition(format!("{}: {cause}", folder.display()));
    let unusable = |error: std::io::Error| refuse(format!("cannot be used as the store: {error}"));
    fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(unusable)?;
    let path = folder.join("FORMAT");
    // The store empties some of its folders, which must therefore not be someone else's.
    if !path.exists()
        && let Some(name) = FOLDERS.iter().find(|name| folder.join(name).exists())
    {
        return Err(refuse(format!("this is not a Faultline store: it has `{name}` but no `FORMAT`")));
    }
    let mut options = File::options();
    let mut file = options.read(true).write(true).create(true).truncate(false).open(path).map_err(unusable)?;
    match file.try_lock() {
        Ok(()) => {}
        Err(fs::TryLockError::WouldBlock) => {
            return Err(refuse("the store is in use by another Faultline process".into()));
        }
        Err(fs::TryLockError::Error(error)) => return Err(unusable(error)),
    }
    let mut text = String::new();
    file.read_to_string(&mut text).map_err(unusable)?;
    if text.is_empty() {
        file.write_all(format!("faultline store {FORMAT}\n").as_bytes())?;
        if durable {
            file.sync_all()?;
            journal::sync(&folder.join(".."))?;
        }
        return Ok(file);
    }
    let version = text.trim().strip_prefix("faultline store ").and_then(|version| version.parse().ok());
    let version = version.ok_or_else(|| refuse("`FORMAT` is not that of a Faultline store".into()))?;
    check_format(version).map_err(|error| refuse(error.to_string()))?;
    Ok(file)
}

/// Makes a folder that only its owner may enter. The data folder itself may be an operator's, and open to all.
fn make_private(folder: &Path) -> std::io::Result<()> {
    fs::create_dir_all(folder)?;
    fs::set_permissions(folder, fs::Permissions::from_mode(0o700))
}

fn check_format(version: u32) -> Result<()> {
    if version > FORMAT.into() {
        return Err(Error::Precondition(format!(
            "the store has format {version}, and this release reads up to format {FORMAT}: use a newer Faultline"
        )));
    }
    Ok(())
}

/// Microseconds since 1970.
pub(crate) fn now_micros() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64)
}
