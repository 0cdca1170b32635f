//! Accepting a log: storing it once, joining it with its die's other logs, and queuing their diagnosis.

use std::collections::BTreeMap;

use bytes::Bytes;
use faultline_proto::v1::{self as pb, DiagnosisStatus};

use super::{Alias, DieHistory, Job, LogFile, StoredLog, die_id, find_in, first_log_id, set_superseded};
use crate::convert::{micros, timestamp};
use crate::error::Result;
use crate::ids::{IdHasher, design_of};
use crate::store::Transaction;

/// The most logs that a die keeps for joining. The oldest give way.
const DIE_LOGS: usize = 64;

/// A log that has been read and found sound.
pub(crate) struct NewLog {
    pub(crate) stored: StoredLog,
    pub(crate) file: Bytes,
    pub(crate) die: pb::Die,
    pub(crate) options: pb::DiagnosisOptions,
    /// The ids of its own first parts, which were stored before its file was complete.
    pub(crate) outdates: Vec<String>,
}

pub(crate) struct Admission {
    pub(crate) diagnosis_id: String,
    pub(crate) duplicate: bool,
    /// The diagnosis is still to be made.
    pub(crate) pending: bool,
    /// Diagnoses of fewer logs, whose jobs can stop.
    pub(crate) replaced: Vec<String>,
}

pub(crate) fn admit(tx: &mut Transaction, new: NewLog) -> Result<Admission> {
    let design_id = design_of(&new.stored.log.id).to_owned();
    if !tx.has::<pb::Design>(&design_id)? {
        return Err(crate::error::Error::not_found("design", &design_id));
    }
    let die_id = die_id(&design_id, &new.die, first_log_id(&new.stored.log));
    let mut history = tx.get::<DieHistory>(&die_id)?.unwrap_or_default();
    let mut group = match tx.get::<StoredLog>(&new.stored.log.id)? {
        Some(known) if tx.has::<pb::PatternSet>(&known.log.pattern_set_id)? => read_logs(tx, &known.group)?,
        // Its file has grown since its pattern set was deleted.
        Some(known) => {
            let latest = tx.need(known.diagnoses.last().map_or("", String::as_str))?;
            return repeat(tx, latest);
        }
        None => {
            history.logs.retain(|id| !new.outdates.contains(id));
            join(tx, &new.stored, &mut history)?
        }
    };
    group.sort_by(|a, b| a.log.pattern_set_id.cmp(&b.log.pattern_set_id));
    let log_ids: Vec<String> = group.iter().map(|stored| stored.log.id.clone()).collect();
    let hasher = IdHasher::new("diagnosis").field(faultline_core::ENGINE_VERSION.to_le_bytes()).message(&new.options);
    let id = log_ids.iter().fold(hasher, IdHasher::field).id_within(&design_id);
    if let Some(existing) = find_in(tx, &id)? {
        return repeat(tx, existing);
    }

    let reads_this_file = group.iter().any(|stored| stored.file_id == new.stored.file_id);
    if reads_this_file && !tx.has::<LogFile>(&new.stored.file_id)? {
        tx.put(&new.stored.file_id, &LogFile { data: new.file })?;
    }
    let replaced = replace_narrower(tx, &group, &new.options, &id)?;
    let mut tags = BTreeMap::new();
    for stored in &mut group {
        let (aliases, kept) = stored.diagnoses.drain(..).partition::<Vec<_>, _>(|old| replaced.contains(old));
        stored.aliases.extend(aliases);
        stored.diagnoses = [kept, vec![id.clone()]].concat();
        stored.group.clone_from(&log_ids);
        tx.put(&stored.log.id, stored)?;
        tags.extend(stored.tags.clone());
    }
    // A log that a retest has overtaken can still be diagnosed in another way, but does not speak for its die.
    let superseded = !history.logs.contains(&new.stored.log.id) && !history.diagnoses.is_empty();
    history.diagnoses.retain(|old| !replaced.contains(old));
    if let (false, Some(latest)) = (superseded, history.diagnoses.last()) {
        set_superseded(tx, latest, true)?;
    }
    history.diagnoses.insert(if superseded { 0 } else { history.diagnoses.len() }, id.clone());
    tx.put(&die_id, &history)?;
    let diagnosis = pb::Diagnosis {
        id: id.clone(),
        design_id,
        die: Some(new.die),
        tags,
        logs: group.into_iter().map(|stored| stored.log).collect(),
        options: Some(new.options),
        create_time: Some(timestamp(tx.next_sequence())),
        superseded,
        ..Default::default()
    };
    tx.delete::<Alias>(&id)?;
    queue(tx, diagnosis)?;
    Ok(Admission { diagnosis_id: id, duplicate: false, pending: true, replaced })
}

/// Makes the log its die's newest on its pattern set, and returns it with the others of its insertion.
fn join(tx: &Transaction, new: &StoredLog, history: &mut DieHistory) -> Result<Vec<StoredLog>> {
    let mut logs = read_logs(tx, &history.logs)?;
    logs.retain(|old| (&old.log.pattern_set_id, &old.log.insertion) != (&new.log.pattern_set_id, &new.log.insertion));
    logs.drain(..logs.len().saturating_sub(DIE_LOGS - 1));
    logs.push(new.clone());
    history.logs = logs.iter().map(|stored| stored.log.id.clone()).collect();
    logs.retain(|other| other.log.insertion == new.log.insertion);
    Ok(logs)
}

/// Those of the logs that still exist, as their pattern sets do.
fn read_logs(tx: &Transaction, ids: &[String]) -> Result<Vec<StoredLog>> {
    let mut logs = Vec::new();
    for id in ids {
        if let Some(stored) = tx.get::<StoredLog>(id)?
            && tx.has::<pb::PatternSet>(&stored.log.pattern_set_id)?
        {
            logs.push(stored);
        }
    }
    Ok(logs)
}

/// Turns the diagnoses that use only some of the group's logs, with the same options, into aliases of `id`.
/// One that has sessions stays, since they rest on it.
fn replace_narrower(
    tx: &mut Transaction,
    group: &[StoredLog],
    options: &pb::DiagnosisOptions,
    id: &str,
) -> Result<Vec<String>> {
    let mut replaced = Vec::new();
    for old_id in group.iter().flat_map(|stored| &stored.diagnoses) {
        if let Some(old) = tx.get::<pb::Diagnosis>(old_id)?
            && old.options.as_ref() == Some(options)
            && old.session_ids.is_empty()
            && old.logs.len() < group.len()
            && old.logs.iter().all(|log| group.iter().any(|stored| stored.log.id == log.id))
        {
            tx.delete::<pb::Diagnosis>(old_id)?;
            tx.delete::<Job>(old_id)?;
            tx.put(old_id, &Alias { target: id.to_owned() })?;
            replaced.push(old.id);
        }
    }
    Ok(replaced)
}

/// The same logs and options again. Only a diagnosis that ended without an answer is started anew.
fn repeat(tx: &mut Transaction, existing: pb::Diagnosis) -> Result<Admission> {
    let diagnosis_id = existing.id.clone();
    let again = matches!(existing.status(), DiagnosisStatus::Error | DiagnosisStatus::Cancelled);
    let pending = again || !existing.status().is_final();
    if again {
        queue(tx, pb::Diagnosis { error: None, finish_time: None, ..existing })?;
    }
    Ok(Admission { diagnosis_id, duplicate: true, pending, replaced: Vec::new() })
}

fn queue(tx: &mut Transaction, mut diagnosis: pb::Diagnosis) -> Result<()> {
    diagnosis.set_status(DiagnosisStatus::Queued);
    let job = Job { id: diagnosis.id.clone(), sequence: micros(diagnosis.create_time), deaths: 0 };
    tx.put(&job.id, &job)?;
    tx.put(&job.id, &diagnosis)
}
