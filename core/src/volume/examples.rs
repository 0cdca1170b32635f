//! Small records for the tests of the statistics.

use super::record::{AnswerStatus, DefectRecord, DieRecord, SuspectRecord};
use crate::{DieVerdict, Kind};

pub(super) fn stuck(site: &str) -> SuspectRecord<'_> {
    SuspectRecord {
        site,
        kind: Kind::StuckAt0,
        other: "",
        instance: "",
        module: "",
        cell_type: "",
        chain: "",
        share: 1.0,
    }
}

pub(super) fn bridge<'a>(site: &'a str, kind: Kind, other: &'a str) -> SuspectRecord<'a> {
    SuspectRecord { kind, other, ..stuck(site) }
}

/// An explained die with these defects, each given by its suspects, whose shares are scaled to add up to 1.
pub(super) fn die_with<'a>(defects: &[&[SuspectRecord<'a>]]) -> DieRecord<'a> {
    DieRecord {
        design_id: "alu",
        arrival_micros: 0,
        lot: "",
        wafer: "",
        x: None,
        y: None,
        verdict: DieVerdict::Failed,
        status: AnswerStatus::Explained,
        pattern_sets: &[],
        defects: defects.iter().map(|suspects| defect_with(suspects)).collect(),
    }
}

fn defect_with<'a>(suspects: &[SuspectRecord<'a>]) -> DefectRecord<'a> {
    let total: f64 = suspects.iter().map(|suspect| suspect.share).sum();
    let scaled = suspects.iter().map(|&suspect| SuspectRecord { share: suspect.share / total, ..suspect });
    DefectRecord { confidence: 1.0, suspects: scaled.collect() }
}

pub(super) fn passing_die() -> DieRecord<'static> {
    DieRecord { verdict: DieVerdict::Passed, status: AnswerStatus::Passing, ..die_with(&[]) }
}
