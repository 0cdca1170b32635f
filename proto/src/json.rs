//! The JSON form of a result, which `--json` prints. `docs/results.md` describes it.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::v1::{Diagnosis, DiagnosisStatus, Die, Multiplet, Problem, RankedSuspect};

/// The result for one log.
#[derive(Debug, Default, Serialize)]
pub struct LogResult<'a> {
    log: &'a str,
    #[serde(skip_serializing_if = "is_empty")]
    index: u32,
    status: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    seconds: f64,
    #[serde(flatten)]
    die: Option<&'a Die>,
    #[serde(flatten)]
    stored: Option<Stored<'a>>,
    multiplets: &'a [Multiplet],
    ranking: &'a [RankedSuspect],
    #[serde(skip_serializing_if = "is_empty")]
    warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
struct Stored<'a> {
    id: &'a str,
    design: &'a str,
    method: &'a str,
    logs: Vec<&'a str>,
    failures: u64,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    tags: &'a BTreeMap<String, String>,
    #[serde(skip_serializing_if = "is_empty")]
    budget_spent: bool,
    #[serde(skip_serializing_if = "is_empty")]
    superseded: bool,
}

impl<'a> LogResult<'a> {
    /// The result for the log at position `index` in the file `log`.
    pub fn new(log: &'a str, index: u32, diagnosis: &'a Diagnosis) -> Self {
        let report = diagnosis.report.as_ref();
        let stored = Stored {
            id: &diagnosis.id,
            design: &diagnosis.design_id,
            method: diagnosis.options.as_ref().map_or("", |options| &options.method),
            logs: diagnosis.logs.iter().map(|log| &*log.name).collect(),
            failures: report.map_or(0, |report| report.failures),
            tags: &diagnosis.tags,
            budget_spent: report.is_some_and(|report| report.budget_spent),
            superseded: diagnosis.superseded,
        };
        let (status, message) = match diagnosis.status() {
            DiagnosisStatus::Cancelled => (DiagnosisStatus::Error, Some("the diagnosis was cancelled".into())),
            status => (status, diagnosis.error.as_ref().map(Problem::to_string)),
        };
        Self {
            log,
            index,
            status: status.word(),
            message,
            seconds: (diagnosis.seconds * 1e6).round() / 1e6,
            die: diagnosis.die.as_ref(),
            stored: (!diagnosis.id.is_empty()).then_some(stored),
            multiplets: report.map_or(&[], |report| &report.multiplets),
            ranking: report.map_or(&[], |report| &report.ranking),
            warnings: diagnosis.warnings.iter().map(Problem::to_string).collect(),
        }
    }
}

pub(crate) fn is_empty<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
