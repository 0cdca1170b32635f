//! Which logs of a file are stored already, from the file itself or from its first part. They keep their ids.

use std::collections::HashMap;

use faultline_formats::{RawLog, Source, read_logs};
use faultline_proto::v1 as pb;

use crate::diagnoses::{self, StoredLog};
use crate::error::Result;
use crate::store::Store;

/// A file at one of the lengths at which it was sent.
pub(super) struct Form<'a> {
    pub(super) id: &'a str,
    pub(super) source: Source<'a>,
}

#[derive(Default)]
pub(super) struct Known {
    by_digest: HashMap<Vec<u8>, pb::Log>,
    /// By place in the file. A file that goes on growing stays on the pattern sets and options that it began with.
    unchanged: HashMap<u32, pb::Log>,
    outdated: HashMap<u32, Vec<String>>,
}

impl Known {
    /// `logs` are those of the file `whole`.
    pub(super) fn find(
        store: &Store,
        whole: &Form,
        logs: &[RawLog],
        earlier: &[Form],
        insertion: &str,
    ) -> Result<Self> {
        let mut known = Self::default();
        // Thousands of dies can share a file of one log, and such a file's id alone gives that log's.
        if logs.len() == 1 && earlier.is_empty() {
            return Ok(known);
        }
        for form in earlier.iter().chain([whole]) {
            let mut stored = Vec::new();
            for id in diagnoses::logs_of_file(store, form.id)? {
                let is_own = |it: &StoredLog| it.log.name == logs[0].file && it.log.insertion == insertion;
                stored.extend(store.get::<StoredLog>(&id)?.filter(is_own));
            }
            if earlier.is_empty() {
                known.by_digest.extend(stored.into_iter().map(|it| (it.digest, it.log)));
            } else if form.id == whole.id {
                known.unchanged.extend(stored.into_iter().map(|it| (it.log.index, it.log)));
            } else if !stored.is_empty() {
                known.compare(stored, &read_logs(form.source)?, logs);
            }
        }
        Ok(known)
    }

    fn compare(&mut self, stored: Vec<StoredLog>, then: &[RawLog], now: &[RawLog]) {
        for StoredLog { log, .. } in stored {
            match then.get(log.index as usize).zip(now.get(log.index as usize)) {
                Some((then, now)) if then.says_the_same_as(now) => drop(self.unchanged.insert(log.index, log)),
                _ => self.outdated.entry(log.index).or_default().push(log.id),
            }
        }
    }

    pub(super) fn unchanged(&self, index: u32) -> Option<&pb::Log> {
        self.unchanged.get(&index)
    }

    /// The id of the log with this [`StoredLog::digest`].
    pub(super) fn id(&self, digest: &[u8]) -> Option<String> {
        self.by_digest.get(digest).map(|log| log.id.clone())
    }

    /// The ids of the logs at this place that were cut short.
    pub(super) fn outdated(&self, index: u32) -> Vec<String> {
        self.outdated.get(&index).cloned().unwrap_or_default()
    }
}
