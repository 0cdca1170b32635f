//! What becomes of the logs of a file that was sent before it was complete.

use faultline_proto::v1 as pb;

use super::{LogFile, StoredLog, delete, release_files, set_superseded};
use crate::error::Result;
use crate::store::Transaction;

/// Takes a log that was read from the first part of the file `whole`, whose logs have the ids `successors`.
/// If another log is stored in its place, it is deleted. Returns the ids of the diagnoses that went with it.
pub(crate) fn retire(tx: &mut Transaction, log_id: &str, whole: &str, successors: &[String]) -> Result<Vec<String>> {
    let Some(old) = tx.get::<StoredLog>(log_id)? else { return Ok(Vec::new()) };
    let new = successors.get(old.log.index as usize).map_or(Ok(None), |id| tx.get::<StoredLog>(id))?;
    match new {
        Some(new) if new.log.id == log_id => move_to(tx, old, whole, successors.len()).map(|()| Vec::new()),
        Some(new) if (&new.log.name, &new.log.insertion) == (&old.log.name, &old.log.insertion) => replace(tx, old),
        _ => Ok(Vec::new()),
    }
}

/// Has an unchanged log read from the longer file, so that a file's every length is not kept.
fn move_to(tx: &mut Transaction, mut log: StoredLog, whole: &str, file_logs: usize) -> Result<()> {
    let (before, mut can_move) = (log.clone(), tx.has::<LogFile>(whole)?);
    for id in &log.diagnoses {
        // A job or a session may be about to fetch the shorter file.
        can_move &= tx.get::<pb::Diagnosis>(id)?.is_none_or(|it| it.status().is_final() && it.session_ids.is_empty());
    }
    if can_move {
        (log.file_id, log.file_logs, log.grown_file_id) = (whole.to_owned(), file_logs as u32, None);
    } else {
        log.grown_file_id = Some(whole.to_owned());
    }
    tx.put(&log.log.id, &log)?;
    release_files(tx, &before)
}

fn replace(tx: &mut Transaction, log: StoredLog) -> Result<Vec<String>> {
    let mut deleted = Vec::new();
    for id in log.diagnoses {
        match tx.get::<pb::Diagnosis>(&id)? {
            // What the tester answered in a session cannot be collected again.
            Some(diagnosis) if !diagnosis.session_ids.is_empty() => set_superseded(tx, &id, true)?,
            Some(diagnosis) => {
                delete(tx, &diagnosis)?;
                deleted.push(id);
            }
            None => {}
        }
    }
    Ok(deleted)
}
