//! The result of a diagnosis.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::object::{json_object, messages};
use crate::v1::{self, DiagnosisStatus};

/// The result for one log, as `--json` prints it.
#[derive(Debug)]
pub struct LogResult<'a> {
    log: &'a str,
    index: u32,
    diagnosis: &'a v1::Diagnosis,
}

json_object! {
    LogResult<'_> as result {
        log,
        index?,
        status: result.status().word(),
        message?: result.message(),
        seconds: (result.diagnosis.seconds * 1e6).round() / 1e6,
        ..result.diagnosis.die,
        ..StoredMembers::of(result.diagnosis),
        ..result.diagnosis.refinement,
        multiplets: result.report().map_or(&[][..], |report| &report.multiplets),
        ranking: result.report().map_or(&[][..], |report| &report.ranking),
        warnings?: messages(&result.diagnosis.warnings),
    }
}

impl<'a> LogResult<'a> {
    /// The result for the log at position `index` in the file `log`.
    pub fn new(log: &'a str, index: u32, diagnosis: &'a v1::Diagnosis) -> Self {
        Self { log, index, diagnosis }
    }

    fn report(&self) -> Option<&'a v1::Report> {
        self.diagnosis.report.as_ref()
    }

    /// A cancelled diagnosis is given as an error, so that programs have one status for a log with no answer.
    fn status(&self) -> DiagnosisStatus {
        match self.diagnosis.status() {
            DiagnosisStatus::Cancelled => DiagnosisStatus::Error,
            status => status,
        }
    }

    fn message(&self) -> Option<String> {
        match self.diagnosis.status() {
            DiagnosisStatus::Cancelled => Some("the diagnosis was cancelled".into()),
            _ => self.diagnosis.error.as_ref().map(v1::Problem::to_string),
        }
    }
}

/// The members that a result has only if its log was accepted and stored.
struct StoredMembers<'a> {
    diagnosis: &'a v1::Diagnosis,
    report: Option<&'a v1::Report>,
}

json_object! {
    StoredMembers<'_> as stored {
        id: stored.diagnosis.id,
        design_id: stored.diagnosis.design_id,
        method: stored.diagnosis.options.as_ref().map_or("", |options| &options.method),
        logs: stored.diagnosis.logs.iter().map(|log| &log.name).collect::<Vec<_>>(),
        failures: stored.report.map_or(0, |report| report.failures),
        unused_failures: stored.unused_failures(),
        looks_cut?: stored.report.is_some_and(|report| report.looks_cut),
        tags?: stored.diagnosis.tags,
        budget_spent?: stored.report.is_some_and(|report| report.budget_spent),
        superseded?: stored.diagnosis.superseded,
    }
}

impl<'a> StoredMembers<'a> {
    fn of(diagnosis: &'a v1::Diagnosis) -> Option<Self> {
        (!diagnosis.id.is_empty()).then_some(Self { diagnosis, report: diagnosis.report.as_ref() })
    }

    /// A diagnosis that ended in an error used none of its logs' failures.
    fn unused_failures(&self) -> u64 {
        match self.diagnosis.status() {
            DiagnosisStatus::Error => self.diagnosis.logs.iter().map(|log| log.failures).sum(),
            _ => self.report.map_or(0, |report| report.unused_failures),
        }
    }
}

json_object! { v1::Die { lot?, wafer?, x?, y?, part? } }
json_object! { v1::Refinement as it { session_id?, session_state?: it.state, tester_rounds, patterns_applied } }
json_object! { v1::Multiplet { exact, defects, counts, unexplained? } }
json_object! {
    v1::Defect { suspects, truncated?, proved_equivalent, confidence, counts, explains?, behaviour?, cell? }
}
json_object! {
    v1::Suspect {
        site?, kind?, other?, net?, instance?, module?, cell_type?, chain?, share?, mechanism?, behaviour?, receivers?,
        rate?, extra_delay?, internal?, locations?, unrouted?,
    }
}
json_object! { v1::ExtraDelay { least_ns, most_ns?, clock_period_ns, clock_period_from } }
json_object! { v1::RankedSuspect as ranked { ..ranked.suspect, rank, score } }
json_object! { v1::Counts { tfsf, tfsp, tpsf } }
json_object! { v1::Failures { count, pins } }
json_object! { v1::PinFailures { log_index, pin, patterns, cells? } }
json_object! { v1::CellBehaviour { instance, cell_type, inputs, failing, passing } }

/// `box` is a keyword, which the notation of the other objects cannot spell.
impl Serialize for v1::Location {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("layer", &self.layer)?;
        map.serialize_entry("box", &self.r#box)?;
        map.end()
    }
}

impl Serialize for v1::Rectangle {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        [self.x0, self.y0, self.x1, self.y1].serialize(serializer)
    }
}
