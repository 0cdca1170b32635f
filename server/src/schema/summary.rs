//! What filters ask about a diagnosis. The index holds it, so that only the diagnoses that match are read.

use std::collections::{BTreeMap, BTreeSet};

use super::common::DieIdentity;
use super::diagnosis::{DiagnosisStatus, StoredDiagnosis};
use crate::encoding::messages;
use crate::ids::{DiagnosisId, Digest, Id};

messages! {
    struct DiagnosisSummary {
        id: DiagnosisId = 1,
        status: DiagnosisStatus = 2,
        die: DieIdentity = 3,
        tags: Vec<Digest> = 4,
        /// The kinds among the suspects of the likeliest multiplet.
        kinds: Vec<String> = 5,
        superseded: bool = 6,
        /// Its `create_time` in microseconds, so that a span of time is a span of keys.
        sequence: u64 = 7,
        /// The digest of each log's id.
        logs: Vec<Digest> = 20,
    }
}

impl DiagnosisSummary {
    pub(crate) fn of(diagnosis: &StoredDiagnosis) -> Self {
        let mut kinds = BTreeSet::new();
        if let Some(likeliest) = diagnosis.report.as_ref().and_then(|report| report.multiplets.first()) {
            for defect in &likeliest.defects {
                let logical = defect.suspects.iter().filter(|suspect| suspect.internal.is_empty());
                kinds.extend(logical.map(|suspect| &suspect.kind));
            }
        }
        Self {
            id: diagnosis.id.clone(),
            status: diagnosis.status,
            die: diagnosis.die.clone(),
            tags: tag_digests(&diagnosis.tags),
            kinds: kinds.into_iter().cloned().collect(),
            superseded: diagnosis.superseded,
            sequence: diagnosis.create_time.micros(),
            logs: diagnosis.logs.iter().map(|log| Digest::of([log.id.as_str()])).collect(),
        }
    }
}

pub(crate) fn tag_digests(tags: &BTreeMap<String, String>) -> Vec<Digest> {
    tags.iter().map(|(key, value)| Digest::of([key.as_str(), value.as_str()])).collect()
}
