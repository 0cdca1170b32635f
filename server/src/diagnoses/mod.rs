//! Logs and diagnoses in the store, and every change that they can go through. Each is one transaction.

mod admit;
mod growth;
pub(crate) mod query;
pub(crate) mod refine;

use std::collections::BTreeMap;

use bytes::Bytes;
use faultline_proto::v1::{self as pb, DiagnosisStatus};

pub(crate) use self::admit::{Admission, NewLog, admit};
pub(crate) use self::growth::{Grown, retire};
use crate::convert::timestamp;
use crate::error::{Error, Result};
use crate::ids::IdHasher;
use crate::store::{Entries, Lookup, Record, Store, Table, Transaction, now_micros};

/// A fail-log file as it was sent. Dies that share a file, or fail alike, share this.
#[derive(prost::Message)]
pub(crate) struct LogFile {
    #[prost(bytes = "bytes", tag = "1")]
    pub(crate) data: Bytes,
}

#[derive(Clone, prost::Message)]
pub(crate) struct StoredLog {
    #[prost(message, required, tag = "1")]
    pub(crate) log: pb::Log,
    #[prost(string, tag = "2")]
    pub(crate) file_id: String,
    /// The number of logs in that file.
    #[prost(uint32, tag = "3")]
    pub(crate) file_logs: u32,
    #[prost(btree_map = "string, string", tag = "4")]
    pub(crate) tags: BTreeMap<String, String>,
    /// The logs that it was last diagnosed with, itself among them.
    #[prost(string, repeated, tag = "5")]
    pub(crate) group: Vec<String>,
    /// The diagnoses that use it. It is deleted with the last of them.
    #[prost(string, repeated, tag = "6")]
    pub(crate) diagnoses: Vec<String>,
    /// The ids of its diagnoses that were replaced.
    #[prost(string, repeated, tag = "7")]
    pub(crate) aliases: Vec<String>,
    /// Stands for all that its id is made from, except its file.
    #[prost(bytes, tag = "8")]
    pub(crate) digest: Vec<u8>,
    /// The latest form of its file, if that has grown and the log is still read from the shorter one.
    #[prost(string, optional, tag = "9")]
    pub(crate) grown_file_id: Option<String>,
}

impl StoredLog {
    fn file_ids(&self) -> impl Iterator<Item = &String> {
        [&self.file_id].into_iter().chain(&self.grown_file_id)
    }
}

#[derive(prost::Message)]
struct DieHistory {
    /// The newest log of each pattern set and insertion.
    #[prost(string, repeated, tag = "1")]
    logs: Vec<String>,
    /// All but the last are superseded.
    #[prost(string, repeated, tag = "2")]
    diagnoses: Vec<String>,
}

#[derive(prost::Message)]
struct Alias {
    #[prost(string, tag = "1")]
    target: String,
}

/// Marks a diagnosis that is still to be made.
#[derive(prost::Message)]
pub(crate) struct Job {
    #[prost(string, tag = "1")]
    pub(crate) id: String,
    #[prost(uint64, tag = "2")]
    pub(crate) sequence: u64,
    /// How often the server has died while running it.
    #[prost(uint32, tag = "3")]
    pub(crate) deaths: u32,
}

impl Record for LogFile {
    const TABLE: Table = Table::LogFile;
    const NOUN: &str = "log file";
}

impl Record for StoredLog {
    const TABLE: Table = Table::Log;
    const NOUN: &str = "log";

    fn index(&self, entries: &mut Entries) {
        for file_id in self.file_ids() {
            entries.add(Lookup::FileUse, &[file_id.as_bytes(), self.log.id.as_bytes()], Vec::new());
        }
    }
}

impl Record for DieHistory {
    const TABLE: Table = Table::Die;
    const NOUN: &str = "die";
}

impl Record for Alias {
    const TABLE: Table = Table::Alias;
    const NOUN: &str = "diagnosis";
}

impl Record for Job {
    const TABLE: Table = Table::Job;
    const NOUN: &str = "job";
}

impl Record for pb::Diagnosis {
    const TABLE: Table = Table::Diagnosis;
    const NOUN: &str = "diagnosis";

    /// Every lookup over diagnoses hooks in here.
    fn index(&self, entries: &mut Entries) {
        query::index(self, entries);
        crate::yields::index(self, entries);
    }
}

/// The diagnosis with this id, or the one that replaced it.
pub(crate) fn find(store: &Store, id: &str) -> Result<pb::Diagnosis> {
    follow(id, |id| store.get(id), |id| store.get(id))?.ok_or_else(|| Error::not_found("diagnosis", id))
}

/// The same inside a transaction.
pub(crate) fn find_in(tx: &Transaction, id: &str) -> Result<Option<pb::Diagnosis>> {
    follow(id, |id| tx.get(id), |id| tx.get(id))
}

/// An alias always leads to a diagnosis of more logs, so this ends.
fn follow(
    id: &str,
    diagnosis: impl Fn(&str) -> Result<Option<pb::Diagnosis>>,
    alias: impl Fn(&str) -> Result<Option<Alias>>,
) -> Result<Option<pb::Diagnosis>> {
    match diagnosis(id)? {
        None => alias(id)?.map_or(Ok(None), |next| follow(&next.target, diagnosis, alias)),
        found => Ok(found),
    }
}

/// What a job leaves when it has no report.
pub(crate) fn failure(error: &Error) -> pb::Diagnosis {
    pb::Diagnosis { status: DiagnosisStatus::Error.into(), error: Some(error.problem()), ..Default::default() }
}

/// Stores the status, report, error, warnings and seconds of `outcome`. Only the first outcome counts:
/// a later one, or one for a diagnosis that is gone, returns `None`.
pub(crate) fn finish(tx: &mut Transaction, id: &str, outcome: pb::Diagnosis) -> Result<Option<pb::Diagnosis>> {
    tx.delete::<Job>(id)?;
    let Some(waiting) = tx.get::<pb::Diagnosis>(id)?.filter(|it| !it.status().is_final()) else { return Ok(None) };
    if !tx.has::<pb::Design>(&waiting.design_id)? {
        return Ok(None);
    }
    let pb::Diagnosis { status, report, error, mut warnings, seconds, .. } = outcome;
    // A session may have cast doubt on the die before its diagnosis was made.
    warnings.extend_from_slice(&waiting.warnings);
    let finish_time = Some(timestamp(now_micros()));
    let diagnosis = pb::Diagnosis { status, report, error, warnings, seconds, finish_time, ..waiting };
    tx.put(id, &diagnosis)?;
    Ok(Some(diagnosis))
}

/// Deletes a diagnosis with its sessions, and the logs and files that only it used.
pub(crate) fn delete(tx: &mut Transaction, diagnosis: &pb::Diagnosis) -> Result<()> {
    tx.delete::<pb::Diagnosis>(&diagnosis.id)?;
    tx.delete::<Job>(&diagnosis.id)?;
    diagnosis.session_ids.iter().try_for_each(|id| crate::sessions::records::delete(tx, id))?;
    let mut gone = Vec::new();
    for log in &diagnosis.logs {
        let Some(mut stored) = tx.get::<StoredLog>(&log.id)? else { continue };
        stored.diagnoses.retain(|id| *id != diagnosis.id);
        if !stored.diagnoses.is_empty() {
            tx.put(&log.id, &stored)?;
            continue;
        }
        gone.push(&log.id);
        tx.delete::<StoredLog>(&log.id)?;
        stored.aliases.iter().try_for_each(|alias| tx.delete::<Alias>(alias))?;
        release_files(tx, &stored)?;
    }
    let die_id = die_id_of(diagnosis);
    let mut history = tx.get::<DieHistory>(&die_id)?.unwrap_or_default();
    history.logs.retain(|id| !gone.contains(&id));
    history.diagnoses.retain(|id| *id != diagnosis.id);
    let Some(latest) = history.diagnoses.last() else { return tx.delete::<DieHistory>(&die_id) };
    set_superseded(tx, latest, false)?;
    tx.put(&die_id, &history)
}

/// Deletes the files that this log has used, unless some log still does.
fn release_files(tx: &mut Transaction, log: &StoredLog) -> Result<()> {
    for file_id in log.file_ids() {
        if !tx.any(Lookup::FileUse, file_id.as_bytes())? {
            tx.delete::<LogFile>(file_id)?;
        }
    }
    Ok(())
}

/// The ids of the stored logs that this file holds.
pub(crate) fn logs_of_file(store: &Store, file_id: &str) -> Result<Vec<String>> {
    let ids = store.suffixes(Lookup::FileUse, file_id.as_bytes())?;
    Ok(ids.iter().map(|id| String::from_utf8_lossy(id).into_owned()).collect())
}

fn set_superseded(tx: &mut Transaction, id: &str, superseded: bool) -> Result<()> {
    match tx.get::<pb::Diagnosis>(id)? {
        Some(old) if old.superseded != superseded => tx.put(id, &pb::Diagnosis { superseded, ..old }),
        _ => Ok(()),
    }
}

fn die_id_of(diagnosis: &pb::Diagnosis) -> String {
    let log_id = diagnosis.logs.iter().map(first_log_id).find(|id| !id.is_empty()).unwrap_or(&diagnosis.id);
    die_id(&diagnosis.design_id, &diagnosis.die.clone().unwrap_or_default(), log_id)
}

fn first_log_id(log: &pb::Log) -> &str {
    if log.first_log_id.is_empty() { &log.id } else { &log.first_log_id }
}

/// If too little is known to tell this die from another, its first log in the file stands for it.
fn die_id(design: &str, die: &pb::Die, log_id: &str) -> String {
    let hasher = IdHasher::new("die").field(&die.lot).field(&die.wafer);
    let hasher = match (die.x, die.y) {
        (Some(x), Some(y)) if !die.lot.is_empty() || !die.wafer.is_empty() => {
            hasher.field(x.to_le_bytes()).field(y.to_le_bytes())
        }
        (None, None) if !die.lot.is_empty() && !die.part.is_empty() => hasher.field(&die.part),
        _ => IdHasher::new("unnamed die").field(log_id),
    };
    hasher.id_within(design)
}
