//! What becomes of the logs of a file that was sent before it was complete.

use faultline_proto::v1 as pb;

use super::{LogFile, StoredLog, delete, release_files, set_superseded};
use crate::error::Result;
use crate::store::Transaction;

/// A file that has just been stored at its new length.
pub(crate) struct Grown {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) insertion: String,
    /// The ids of its logs. That of a refused one is empty.
    pub(crate) logs: Vec<String>,
}

/// Takes a log that was read from the first part of `file`. If another log is stored in its place, it is deleted.
/// Returns the ids of the diagnoses that went with it.
pub(crate) fn retire(tx: &mut Transaction, log_id: &str, file: &Grown) -> Result<Vec<String>> {
    let Some(old) = tx.get::<StoredLog>(log_id)? else { return Ok(Vec::new()) };
    match file.successor(&old) {
        None => Ok(Vec::new()),
        Some(new) if new == log_id => move_to(tx, old, file).map(|()| Vec::new()),
        Some(_) => replace(tx, old, file),
    }
}

impl Grown {
    fn successor(&self, old: &StoredLog) -> Option<&String> {
        let is_own = old.log.name == self.name && old.log.insertion == self.insertion;
        self.logs.get(old.log.index as usize).filter(|_| is_own)
    }
}

/// Has an unchanged log read from the longer file, so that a file's every length is not kept.
fn move_to(tx: &mut Transaction, mut log: StoredLog, file: &Grown) -> Result<()> {
    let (before, mut can_move) = (log.clone(), tx.has::<LogFile>(&file.id)?);
    for id in &log.diagnoses {
        // A job or a session may be about to fetch the shorter file.
        can_move &= tx.get::<pb::Diagnosis>(id)?.is_none_or(|it| it.status().is_final() && it.session_ids.is_empty());
    }
    if can_move {
        (log.file_id, log.file_logs, log.grown_file_id) = (file.id.clone(), file.logs.len() as u32, None);
    } else {
        log.grown_file_id = Some(file.id.clone());
    }
    tx.put(&log.log.id, &log)?;
    release_files(tx, &before)
}

fn replace(tx: &mut Transaction, log: StoredLog, file: &Grown) -> Result<Vec<String>> {
    let mut deleted = Vec::new();
    for id in &log.diagnoses {
        let Some(diagnosis) = tx.get::<pb::Diagnosis>(id)? else { continue };
        // What the tester answered in a session cannot be collected again.
        if diagnosis.session_ids.is_empty() && can_spare(tx, &diagnosis, &log, file)? {
            delete(tx, &diagnosis)?;
            deleted.push(diagnosis.id);
        } else {
            set_superseded(tx, id, true)?;
        }
    }
    Ok(deleted)
}

/// Whether each of its logs has a longer one stored in its place or, not being `cut` itself, another diagnosis.
fn can_spare(tx: &Transaction, diagnosis: &pb::Diagnosis, cut: &StoredLog, file: &Grown) -> Result<bool> {
    for log in &diagnosis.logs {
        let Some(stored) = tx.get::<StoredLog>(&log.id)? else { continue };
        let longer = file.successor(&stored).filter(|&new| *new != log.id && stored.file_id == cut.file_id);
        let is_replaced = longer.map_or(Ok(false), |id| tx.has::<StoredLog>(id))?;
        if !is_replaced && (log.id == cut.log.id || stored.diagnoses.len() == 1) {
            return Ok(false);
        }
    }
    Ok(true)
}
