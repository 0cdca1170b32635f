//! Reports.

use faultline_proto::v1 as pb;

use super::common::convert_all;
use crate::schema::{
    FailureCounts, FailureList, PinFailures, Report, ReportedCell, ReportedDefect, ReportedDelay, ReportedLocation,
    ReportedMultiplet, ReportedRank, ReportedSuspect,
};

impl From<Report> for pb::Report {
    fn from(report: Report) -> Self {
        Self {
            failures: report.failures,
            multiplets: convert_all(report.multiplets),
            ranking: convert_all(report.ranking),
            budget_spent: report.budget_spent,
            work: report.work,
            unused_failures: report.unused_failures,
            looks_cut: report.looks_cut,
        }
    }
}

impl From<ReportedMultiplet> for pb::Multiplet {
    fn from(multiplet: ReportedMultiplet) -> Self {
        Self {
            exact: multiplet.exact,
            defects: convert_all(multiplet.defects),
            counts: Some(multiplet.counts.into()),
            unexplained: multiplet.unexplained.map(Into::into),
        }
    }
}

impl From<ReportedDefect> for pb::Defect {
    fn from(defect: ReportedDefect) -> Self {
        Self {
            suspects: convert_all(defect.suspects),
            truncated: defect.truncated,
            proved_equivalent: defect.proved_equivalent,
            confidence: defect.confidence,
            counts: Some(defect.counts.into()),
            explains: defect.explains.map(Into::into),
            behaviour: defect.behaviour,
            cell: defect.cell.map(Into::into),
        }
    }
}

impl From<ReportedSuspect> for pb::Suspect {
    fn from(suspect: ReportedSuspect) -> Self {
        Self {
            site: suspect.site,
            kind: suspect.kind,
            other: suspect.other,
            net: suspect.net,
            instance: suspect.instance,
            module: suspect.module,
            cell_type: suspect.cell_type,
            chain: suspect.chain,
            share: suspect.share,
            mechanism: suspect.mechanism,
            behaviour: suspect.behaviour,
            receivers: suspect.receivers,
            rate: suspect.rate,
            extra_delay: suspect.extra_delay.map(Into::into),
            internal: suspect.internal,
            locations: convert_all(suspect.locations),
            unrouted: suspect.unrouted,
        }
    }
}

impl From<ReportedDelay> for pb::ExtraDelay {
    fn from(delay: ReportedDelay) -> Self {
        let ReportedDelay { least_ns, most_ns, clock_period_ns, is_period_stated } = delay;
        let clock_period_from = if is_period_stated { "stated" } else { "longest_path" }.into();
        Self { least_ns, most_ns, clock_period_ns, clock_period_from }
    }
}

impl From<ReportedLocation> for pb::Location {
    fn from(location: ReportedLocation) -> Self {
        Self { layer: location.layer, r#box: Some(location.bounds.into()) }
    }
}

impl From<ReportedRank> for pb::RankedSuspect {
    fn from(ranked: ReportedRank) -> Self {
        Self { suspect: Some(ranked.suspect.into()), rank: ranked.rank, score: ranked.score }
    }
}

impl From<FailureCounts> for pb::Counts {
    fn from(counts: FailureCounts) -> Self {
        Self { tfsf: counts.tfsf, tfsp: counts.tfsp, tpsf: counts.tpsf }
    }
}

impl From<FailureList> for pb::Failures {
    fn from(failures: FailureList) -> Self {
        Self { count: failures.count, pins: convert_all(failures.pins) }
    }
}

impl From<PinFailures> for pb::PinFailures {
    fn from(failures: PinFailures) -> Self {
        let PinFailures { log_index, pin, patterns, cells } = failures;
        Self { log_index, pin, patterns, cells }
    }
}

impl From<ReportedCell> for pb::CellBehaviour {
    fn from(cell: ReportedCell) -> Self {
        let ReportedCell { instance, cell_type, inputs, failing, passing } = cell;
        Self { instance, cell_type, inputs, failing, passing }
    }
}
