//! The engine's diagnosis in the user's names.

use std::collections::BTreeMap;

use faultline_core::{
    CellBehaviour, Counts, Defect, Diagnosis, DieVerdict, Evidence, LoggedFailure, Multiplet, Options, PatternSet,
    Status,
};
use prost::Message;

use super::caveats;
use super::suspects::{name_suspect, suspects_of};
use crate::schema::{
    DiagnosisStatus, FailureCounts, FailureList, JobResult, PinFailures, Problem, Report, ReportedCell, ReportedDefect,
    ReportedMultiplet, ReportedRank, StoredVerdict,
};

/// The most failures that one list spells out.
const LISTED_FAILURES: usize = 20_000;
/// A report must fit in a gRPC message, with room for the rest of its diagnosis.
const REPORT_BYTES: usize = 3 << 20;

/// The status, the warnings, and the report or the error of a diagnosis of this evidence, which must not be empty.
pub(crate) fn job_result(diagnosis: &Diagnosis, evidence: &[Evidence], options: &Options) -> JobResult {
    let status = match diagnosis.status() {
        Status::Passing => DiagnosisStatus::Passing,
        Status::Explained => DiagnosisStatus::Explained,
        Status::Partial => DiagnosisStatus::Partial,
        Status::NoEvidence | Status::NoVerdict => DiagnosisStatus::Error,
    };
    let verdict = match diagnosis.verdict {
        DieVerdict::Passed => StoredVerdict::Passed,
        DieVerdict::Unknown => StoredVerdict::Undecided,
        DieVerdict::Failed => StoredVerdict::Failed,
    };
    if let Some(error) = caveats::refusal(diagnosis) {
        return JobResult { status, verdict, error: Some(error), ..Default::default() };
    }
    let ranking = diagnosis.ranking.iter().map(|ranked| ReportedRank {
        suspect: name_suspect(ranked.fault, &evidence[0].patterns),
        rank: ranked.rank,
        score: ranked.score,
    });
    let multiplets = diagnosis.multiplets.iter().enumerate();
    let mut report = Report {
        failures: diagnosis.failures,
        multiplets: multiplets.map(|(place, it)| multiplet(it, evidence, options, place == 0)).collect(),
        ranking: ranking.collect(),
        budget_spent: diagnosis.budget_spent,
        work: diagnosis.work,
        unused_failures: diagnosis.unused_failures,
        looks_cut: !diagnosis.assumed_cuts.is_empty(),
    };
    let mut warnings = caveats::warnings(diagnosis, evidence);
    if let Some(layout) = &options.layout {
        warnings.extend(caveats::unrouted_nets(diagnosis, layout, evidence[0].patterns.netlist()));
    }
    if shrink(&mut report, REPORT_BYTES) {
        warnings.push("the report is too large for one message, so its longest lists are cut short".into());
    }
    JobResult {
        status,
        verdict,
        report: Some(report),
        warnings: warnings.into_iter().map(Problem::warning).collect(),
        ..Default::default()
    }
}

fn multiplet(multiplet: &Multiplet, evidence: &[Evidence], options: &Options, first: bool) -> ReportedMultiplet {
    let defect = |defect: &Defect| ReportedDefect {
        suspects: suspects_of(defect, &evidence[0].patterns, options),
        truncated: defect.truncated,
        proved_equivalent: defect.proved_equivalent,
        confidence: defect.confidence,
        counts: counts(defect.counts),
        explains: first.then(|| failures(&defect.explains, evidence)),
        behaviour: defect.behaviour.clone().unwrap_or_default(),
        cell: defect.cell.as_ref().map(|it| cell(it, &evidence[0].patterns)),
    };
    ReportedMultiplet {
        exact: multiplet.exact,
        defects: multiplet.defects.iter().map(defect).collect(),
        counts: counts(multiplet.counts),
        unexplained: first.then(|| failures(&multiplet.unexplained, evidence)),
    }
}

fn counts(counts: Counts) -> FailureCounts {
    FailureCounts { tfsf: counts.tfsf, tfsp: counts.tfsp, tpsf: counts.tpsf }
}

fn failures(failures: &[LoggedFailure], evidence: &[Evidence]) -> FailureList {
    let mut pins = BTreeMap::new();
    for &LoggedFailure { evidence: log, failure, .. } in failures.iter().take(LISTED_FAILURES) {
        let patterns = &evidence[log].patterns;
        let (pin, cell) = patterns.point_name(failure.point);
        let new = || PinFailures { log_index: log as u32, pin: pin.into(), ..Default::default() };
        let list = pins.entry((log, pin, cell.is_some())).or_insert_with(new);
        list.patterns.push(patterns.number(failure.pattern));
        list.cells.extend(cell.map(|cell| cell as u32));
    }
    FailureList { count: failures.len() as u64, pins: pins.into_values().collect() }
}

fn cell(cell: &CellBehaviour, patterns: &PatternSet) -> ReportedCell {
    let names = patterns.netlist().instance(cell.instance);
    ReportedCell {
        instance: names.path.into(),
        cell_type: names.cell_type.into(),
        inputs: cell.inputs.iter().map(|&site| patterns.netlist().site_name(site).into()).collect(),
        failing: cell.failing.clone(),
        passing: cell.passing.clone(),
    }
}

/// Cuts lists until the report fits, the likeliest multiplet's last. Returns whether it had to.
fn shrink(report: &mut Report, bytes: usize) -> bool {
    let too_large = report.encoded_len() > bytes;
    let mut length = 4096;
    while report.encoded_len() > bytes && length > 0 {
        report.ranking.truncate(length);
        if report.multiplets.len() > 1 {
            report.multiplets.truncate(report.multiplets.len() / 2);
            continue;
        }
        for defect in report.multiplets.iter_mut().flat_map(|multiplet| &mut multiplet.defects) {
            defect.truncated |= defect.suspects.len() > length;
            defect.suspects.truncate(length);
            for suspect in &mut defect.suspects {
                suspect.locations.truncate(length);
                suspect.receivers.truncate(length);
            }
            if let Some(failures) = &mut defect.explains {
                failures.pins.truncate(length / 64);
            }
        }
        length /= 2;
    }
    too_large
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::ReportedSuspect;

    #[test]
    fn a_huge_report_keeps_every_defect_of_its_first_multiplet() {
        let suspects = vec![ReportedSuspect { site: "x".repeat(100), ..Default::default() }; 100];
        let defects = vec![ReportedDefect { suspects, ..Default::default() }; 10];
        let multiplets = vec![ReportedMultiplet { defects, ..Default::default() }; 5];
        let mut report = Report { multiplets, ..Default::default() };
        assert!(!shrink(&mut report, 1 << 20) && shrink(&mut report, 50_000) && report.encoded_len() <= 50_000);
        let defects = &report.multiplets[0].defects;
        assert!(defects.len() == 10 && defects.iter().all(|defect| defect.truncated && defect.suspects.len() == 32));
    }
}
