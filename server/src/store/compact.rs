//! Giving space back: deleting all that a design owns, and dropping journal files that are mostly dead.

use std::collections::BTreeMap;

use tokio::task::spawn_blocking;

use super::Store;
use super::index::Slot;
use super::schema::{FIRST_LOOKUP, Table};
use crate::error::Result;

/// How much one transaction takes on, so that other writes get their turn.
const STEP_RECORDS: usize = 200;
const STEP_BYTES: usize = 4 << 20;
/// The bytes that a change costs beside its key and value, with a share of its frame's header.
const CHANGE_OVERHEAD: usize = 10;

impl Store {
    /// Deletes the records of every table whose ids start with `design`, but for the note of this deletion.
    pub(crate) async fn delete_owned(&self, design: &str) -> Result<()> {
        for table in (1..FIRST_LOOKUP).filter(|&table| table != Table::Deletion as u8) {
            let mut keys = self.shared.db().scan_prefix([&[table], design.as_bytes()].concat()).keys();
            loop {
                let step = keys.by_ref().take(STEP_RECORDS).collect::<Result<Vec<_>, _>>()?;
                if step.is_empty() {
                    break;
                }
                self.write(move |tx| step.iter().try_for_each(|key| tx.delete_key(key))).await?;
            }
        }
        Ok(())
    }

    /// Copies the live records out of the oldest journal files and removes those, as far as a third
    /// of their bytes are dead. With `everything`, it does so for all files, and no deleted byte is left.
    ///
    /// Only the oldest file may go: a later one can hold the deletion of a record that an older one still has.
    pub(crate) async fn compact(&self, everything: bool) -> Result<()> {
        let store = self.clone();
        let live = spawn_blocking(move || store.live_bytes()).await??;
        let (mut total, mut alive, mut last) = (0, 0, None);
        for (segment, size) in self.shared.journal.sizes()? {
            total += size;
            alive += live.get(&segment).copied().unwrap_or(0);
            if everything || (total > 0 && alive * 3 <= total * 2) {
                last = Some(segment);
            }
        }
        let Some(last) = last else { return Ok(()) };
        self.exclusive(move |writer| {
            writer.prepare()?;
            if writer.end.segment <= last { writer.start_segment() } else { Ok(()) }
        })
        .await?;
        for (segment, _) in self.shared.journal.sizes()?.into_iter().take_while(|&(n, _)| n <= last) {
            let store = self.clone();
            for step in spawn_blocking(move || store.keys_in(segment)).await?? {
                self.write(move |tx| step.iter().try_for_each(|key| tx.relocate(key, segment))).await?;
            }
            self.exclusive(move |writer| match writer.shared.journal.file(segment) {
                Some(_) => writer.shared.journal.remove(segment),
                None => Ok(()),
            })
            .await?;
        }
        tracing::info!(through = last, "compacted the journal");
        Ok(())
    }

    /// The size of the journal.
    pub(crate) fn journal_bytes(&self) -> Result<u64> {
        Ok(self.shared.journal.sizes()?.iter().map(|(_, size)| size).sum())
    }

    fn live_bytes(&self) -> Result<BTreeMap<u32, u64>> {
        let mut live = BTreeMap::new();
        for entry in self.shared.db().range([1]..[FIRST_LOOKUP]) {
            let (key, slot) = entry?;
            let slot = Slot::decode(&slot)?;
            *live.entry(slot.at.segment).or_default() += (key.len() + slot.length + CHANGE_OVERHEAD) as u64;
        }
        Ok(live)
    }

    /// The keys of the live records of one file, in steps.
    fn keys_in(&self, segment: u32) -> Result<Vec<Vec<Vec<u8>>>> {
        use super::journal::Position;
        let Some(file) = self.shared.journal.file(segment) else { return Ok(Vec::new()) };
        let (db, mut steps, mut step, mut bytes) = (self.shared.db(), Vec::new(), Vec::new(), 0);
        let end = self.shared.journal.replay(Position { segment, offset: 0 }, |changes, _| {
            for change in changes {
                let (Some((at, value)), Some(slot)) = (change.value, db.get(change.key)?) else { continue };
                if Slot::decode(&slot)?.at == at {
                    step.push(change.key.to_vec());
                    bytes += value.len();
                }
                if step.len() >= STEP_RECORDS || bytes >= STEP_BYTES {
                    steps.push(std::mem::take(&mut step));
                    bytes = 0;
                }
            }
            Ok(())
        })?;
        if end.offset < file.metadata()?.len() {
            return Err(super::index::damaged_at(end));
        }
        steps.push(step);
        Ok(steps)
    }
}
