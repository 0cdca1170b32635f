//! The engine's answer in the user's names. The API's `Report` has the same fields, and `report.proto` explains them.

use super::common::Rectangle;
use crate::encoding::messages;

messages! {
    struct Report {
        failures: u64 = 1,
        /// The likeliest first.
        multiplets: Vec<ReportedMultiplet> = 2,
        ranking: Vec<ReportedRank> = 3,
        budget_spent: bool = 4,
        work: u64 = 5,
        unused_failures: u64 = 6,
        looks_cut: bool = 7,
    }

    struct ReportedMultiplet {
        exact: bool = 1,
        defects: Vec<ReportedDefect> = 2,
        counts: FailureCounts = 3,
        /// Only in the likeliest multiplet.
        unexplained: Option<FailureList> = 4,
    }

    struct ReportedDefect {
        suspects: Vec<ReportedSuspect> = 1,
        truncated: bool = 2,
        proved_equivalent: bool = 3,
        confidence: f64 = 4,
        counts: FailureCounts = 5,
        /// Only in the likeliest multiplet.
        explains: Option<FailureList> = 6,
        behaviour: String = 7,
        cell: Option<ReportedCell> = 8,
    }

    /// A name that does not apply is empty.
    struct ReportedSuspect {
        site: String = 1,
        kind: String = 2,
        other: String = 3,
        net: String = 4,
        instance: String = 5,
        module: String = 6,
        cell_type: String = 7,
        chain: String = 8,
        share: Option<f64> = 9,
        mechanism: String = 10,
        behaviour: String = 11,
        receivers: Vec<String> = 12,
        rate: Option<f64> = 13,
        extra_delay: Option<ReportedDelay> = 14,
        internal: String = 15,
        locations: Vec<ReportedLocation> = 16,
        unrouted: bool = 17,
    }

    struct ReportedDelay {
        least_ns: f64 = 1,
        most_ns: Option<f64> = 2,
        clock_period_ns: f64 = 3,
        is_period_stated: bool = 4,
    }

    struct ReportedLocation {
        layer: String = 1,
        bounds: Rectangle = 2,
    }

    struct ReportedRank {
        suspect: ReportedSuspect = 1,
        rank: u32 = 2,
        score: f64 = 3,
    }

    /// Points where the tester (t) and the simulation (s) fail (f) or pass (p).
    struct FailureCounts {
        tfsf: u64 = 1,
        tfsp: u64 = 2,
        tpsf: u64 = 3,
    }

    struct FailureList {
        count: u64 = 1,
        /// Only the first failures, if there are very many.
        pins: Vec<PinFailures> = 2,
    }

    struct PinFailures {
        log_index: u32 = 1,
        pin: String = 2,
        patterns: Vec<u64> = 3,
        /// For a scan-out pin, the cell of each failure.
        cells: Vec<u32> = 4,
    }

    struct ReportedCell {
        instance: String = 1,
        cell_type: String = 2,
        inputs: Vec<String> = 3,
        failing: Vec<String> = 4,
        passing: Vec<String> = 5,
    }
}

impl Report {
    /// Leaves what a list of diagnoses needs: the likeliest multiplet, without its lists of failures.
    pub(crate) fn abridge(&mut self) {
        self.ranking.clear();
        self.multiplets.truncate(1);
        let Some(multiplet) = self.multiplets.first_mut() else { return };
        if let Some(unexplained) = &mut multiplet.unexplained {
            unexplained.pins.clear();
        }
        for explained in multiplet.defects.iter_mut().filter_map(|defect| defect.explains.as_mut()) {
            explained.pins.clear();
        }
    }
}
