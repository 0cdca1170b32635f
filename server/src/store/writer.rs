//! The one thread that changes the store. Transactions that wait together share one write and one fsync.

use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::Receiver;

use super::index::Index;
use super::journal::Position;
use super::schema::Lookup;
use super::{Shared, Transaction};
use crate::error::{Error, Result};

/// A journal file takes no more frames once it has this size.
const SEGMENT_BYTES: u64 = 128 << 20;
/// A group of transactions is committed once it has this many bytes or index keys.
const GROUP_BYTES: usize = 8 << 20;
const GROUP_KEYS: usize = 2000;

/// Tells a transaction's caller how its group's commit went.
pub(super) type Reply = Box<dyn FnOnce(Result<()>)>;

pub(super) enum Command {
    Write(Box<dyn FnOnce(&mut Transaction) -> Reply + Send>),
    /// Runs between two commits, so the journal and the index agree and stand still.
    Exclusive(Box<dyn FnOnce(&mut Writer) + Send>),
}

pub(super) struct Writer {
    pub(super) shared: Arc<Shared>,
    pub(super) end: Position,
    pub(super) closed: bool,
    last_sequence: u64,
    /// A failed append may have left bytes after `end`.
    ragged: bool,
    /// The index missed a commit. sled does not go on after a failed write.
    stale: bool,
}

impl Writer {
    pub(super) fn new(shared: Arc<Shared>, end: Position) -> Result<Self> {
        let newest = shared.db().scan_prefix(Lookup::Order.key(&[])).keys().next_back().transpose()?;
        let last_sequence = newest.and_then(|key| key.last_chunk().copied()).map_or(0, u64::from_be_bytes);
        Ok(Self { shared, end, closed: false, last_sequence, ragged: false, stale: false })
    }

    pub(super) fn run(mut self, commands: Receiver<Command>) {
        let mut held = None;
        while !self.closed
            && let Some(command) = held.take().or_else(|| commands.recv().ok())
        {
            match command {
                Command::Exclusive(work) => work(&mut self),
                first => held = self.commit_group(std::iter::once(first).chain(commands.try_iter())),
            }
        }
    }

    /// Returns the exclusive command that ended the group, if one did.
    fn commit_group(&mut self, commands: impl Iterator<Item = Command>) -> Option<Command> {
        let prepared = self.prepare();
        let shared = self.shared.clone();
        let mut transaction = Transaction::new(shared.db(), &shared.journal, self.end, self.last_sequence);
        let (mut replies, mut held) = (Vec::new(), None);
        for command in commands {
            let Command::Write(work) = command else {
                held = Some(command);
                break;
            };
            replies.push(work(&mut transaction));
            if transaction.frames.bytes.len() >= GROUP_BYTES || transaction.changed_keys() >= GROUP_KEYS {
                break;
            }
        }
        self.last_sequence = transaction.last_sequence;
        let outcome = prepared.and_then(|()| self.commit(&mut transaction));
        self.stale |= transaction.index_failed.get();
        match (&outcome, shared.failing.swap(outcome.is_err(), Ordering::Relaxed)) {
            (Err(error), false) => tracing::error!(%error, "the store cannot be written"),
            (Ok(()), true) => tracing::info!("the store can be written again"),
            _ => {}
        }
        replies.into_iter().for_each(|reply| reply(outcome.clone()));
        held
    }

    /// Mends what an earlier failure left behind, and starts a new journal file when one is due.
    pub(super) fn prepare(&mut self) -> Result<()> {
        if self.ragged {
            self.head()?.set_len(self.end.offset)?;
            self.ragged = false;
        }
        if self.stale {
            self.shared.check_space(0)?;
            let (index, _) = Index::build(&self.shared.folder.join("index"), &self.shared.journal)?;
            *self.shared.index.write() = index;
            self.stale = false;
        }
        if self.end.offset >= SEGMENT_BYTES {
            self.start_segment()?;
        }
        Ok(())
    }

    pub(super) fn start_segment(&mut self) -> Result<()> {
        self.shared.journal.create(self.end.segment + 1, self.shared.durable)?;
        self.end = Position { segment: self.end.segment + 1, offset: 0 };
        Ok(())
    }

    fn commit(&mut self, transaction: &mut Transaction) -> Result<()> {
        let bytes = &transaction.frames.bytes;
        if bytes.is_empty() {
            return Ok(());
        }
        let head = self.head()?;
        let sync = |()| if self.shared.durable { head.sync_data() } else { Ok(()) };
        if let Err(error) = head.write_all_at(bytes, self.end.offset).and_then(sync) {
            self.ragged = head.set_len(self.end.offset).is_err();
            return Err(error.into());
        }
        self.end = self.end.plus(bytes.len());
        transaction.apply(self.end).inspect_err(|_| self.stale = true)
    }

    fn head(&self) -> Result<Arc<std::fs::File>> {
        let file = self.shared.journal.file(self.end.segment);
        file.ok_or_else(|| Error::Damaged("the newest journal file is missing".into()))
    }

    pub(super) fn close(&mut self) -> Result<()> {
        self.closed = true;
        if self.stale || !self.shared.durable { Ok(()) } else { self.shared.index.read().close() }
    }
}
