//! The report of a diagnosis for people.

use faultline_client::v1::{self as pb, DiagnosisStatus};

use super::names::{die, fault};
use super::suspects::{internal_lines, location_lines, logical_lines};
use crate::output::Align::{Left, Right};
use crate::output::{TextTable, count};

/// How much of each long list the report shows, unless all is asked for.
const SHOWN_FAILURES: usize = 8;
const SHOWN_SUSPECTS: usize = 20;
const SHOWN_PLACES: usize = 6;
const SHOWN_OTHERS: usize = 4;
const SHOWN_RANKS: usize = 10;
/// That of the longest label, so that the reports of several logs line up with one another.
const LABEL_WIDTH: u16 = 11;

/// `full` shows every list whole, and the ranking.
pub(super) fn lines(log: &str, diagnosis: &pb::Diagnosis, full: bool) -> Vec<String> {
    let mut lines = vec![headline(log, diagnosis)];
    if diagnosis.logs.len() > 1 {
        let names: Vec<_> = diagnosis.logs.iter().zip(1..).map(|(log, n)| format!("[{n}] {}", log.name)).collect();
        lines.push(format!("  diagnosed together: {}", names.join(", ")));
    }
    let table = TextTable::new([Left, Left]).indent(2).min_widths([LABEL_WIDTH]);
    let mut body = ReportBody { diagnosis, full, table };
    if let Some(refinement) = &diagnosis.refinement {
        body.add("session", &session(refinement));
    }
    let report = diagnosis.report.as_ref().filter(|report| report.failures > 0);
    if let Some(report) = report {
        body.add_answer(report);
    }
    lines.extend(body.table.lines());
    let Some(report) = report else { return lines };

    if report.looks_cut {
        lines.push("  a log looks cut off, and this answer assumes that it is".into());
    }
    if fits_by_no_fault_model(report) {
        lines.push(
            "  this answer fits every observation, but no fault model can simulate it, so it is not exact".into(),
        );
    }
    if !report.ranking.is_empty() && (full || report.multiplets.is_empty()) {
        lines.extend(ranking(&report.ranking, full));
    }
    if report.budget_spent {
        lines.push("  the budget ended the search; a larger --budget may give a better answer".into());
    }
    lines.push(String::new());
    lines
}

/// Whether nothing keeps the likeliest multiplet from being exact but the way that its defects behave.
fn fits_by_no_fault_model(report: &pb::Report) -> bool {
    let Some(best) = report.multiplets.first() else { return false };
    let fits = best.counts.is_some_and(|counts| counts.tfsp + counts.tpsf == 0);
    let mut first_suspects = best.defects.iter().filter_map(|defect| defect.suspects.first());
    let has_mechanism = first_suspects.any(|suspect| !suspect.behaviour.is_empty());
    !best.exact && fits && has_mechanism && !report.looks_cut && report.failures > report.unused_failures
}

/// The part of a list that the report shows.
fn shown<T>(list: &[T], limit: usize, full: bool) -> &[T] {
    if full { list } else { &list[..list.len().min(limit)] }
}

fn headline(log: &str, diagnosis: &pb::Diagnosis) -> String {
    let report = diagnosis.report.as_ref();
    let failures = count(report.map_or(0, |report| report.failures), "failure");
    let defects = report.and_then(|report| report.multiplets.first()).map(|best| count(best.defects.len(), "defect"));
    let outcome = match (diagnosis.status(), defects) {
        (DiagnosisStatus::Explained, Some(defects)) => format!("explained: {defects} for {failures}"),
        (DiagnosisStatus::Partial, Some(defects)) => format!("partial: the best fit to {failures} has {defects}"),
        (DiagnosisStatus::Partial, None) => format!("partial: no multiplet for {failures}"),
        (status, _) => status.word(),
    };
    let die = diagnosis.die.as_ref().map(die).unwrap_or_default();
    if die.is_empty() { format!("{log}: {outcome}") } else { format!("{log} ({die}): {outcome}") }
}

fn session(refinement: &pb::Refinement) -> String {
    let state = match refinement.state.as_str() {
        "exhausted" => "not settled, and the method has no pattern left to try",
        "round_limit" => "stopped at its limit of rounds",
        "pattern_limit" => "stopped at its limit of patterns",
        "planning" | "waiting" => "not finished",
        other => other,
    };
    let rounds = count(refinement.tester_rounds, "round");
    let patterns = count(refinement.patterns_applied, "pattern");
    format!("{state}; {rounds} on the tester, {patterns}")
}

/// The rows of the report that have a label. A label that belongs to a defect is indented under it.
struct ReportBody<'a> {
    diagnosis: &'a pb::Diagnosis,
    full: bool,
    table: TextTable,
}

/// One failing strobe. Its fields are in the order by which failures are listed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ListedFailure<'a> {
    log_index: u32,
    pattern: u64,
    pin: &'a str,
    cell: Option<u32>,
}

impl ReportBody<'_> {
    fn add(&mut self, label: &str, text: &str) {
        self.table.add_row([label, text]);
    }

    fn add_answer(&mut self, report: &pb::Report) {
        if let Some((best, others)) = report.multiplets.split_first() {
            for (defect, number) in best.defects.iter().zip(1..) {
                self.add_defect(number, defect);
            }
            self.add("together", &counts(best.counts));
            if let Some(failures) = best.unexplained.as_ref().filter(|failures| failures.count > 0) {
                self.add("unexplained", &self.failures(failures));
            }
            self.add_other_multiplets(others);
        }
        if report.unused_failures > 0 {
            let rows = count(report.failures + report.unused_failures, "failing row");
            self.add("not used", &format!("{} of {rows}", report.unused_failures));
        }
    }

    fn add_defect(&mut self, number: usize, defect: &pb::Defect) {
        let fit = format!("{}, confidence {:.2}", counts(defect.counts), defect.confidence);
        self.add(&format!("defect {number}"), &fit);
        self.add_suspects(defect);
        self.add_list("  inside", &internal_lines(defect), SHOWN_PLACES);
        self.add_list("  look at", &location_lines(defect), SHOWN_PLACES);
        if !defect.behaviour.is_empty() {
            self.add("  behaviour", &defect.behaviour);
        }
        if let Some(cell) = &defect.cell {
            self.add("  cell", &cell_behaviour(cell));
        }
        if let Some(failures) = &defect.explains {
            self.add("  explains", &self.failures(failures));
        }
    }

    fn add_list(&mut self, label: &str, lines: &[String], limit: usize) {
        let shown = shown(lines, limit, self.full);
        for (place, line) in shown.iter().enumerate() {
            self.add(if place == 0 { label } else { "" }, line);
        }
        if shown.len() < lines.len() {
            self.add("", &format!("and {} more", lines.len() - shown.len()));
        }
    }

    fn add_suspects(&mut self, defect: &pb::Defect) {
        let suspects = logical_lines(defect);
        self.add_list("  suspects", &suspects, SHOWN_SUSPECTS);
        if defect.truncated {
            self.add("", "the list is cut short: other suspects fit too");
        }
        if suspects.len() > 1 {
            if defect.proved_equivalent {
                self.add("", "proved equivalent: no pattern can tell these apart");
            } else if self.diagnosis.refinement.is_some() {
                self.add("", "not yet told apart");
            }
        }
    }

    fn add_other_multiplets(&mut self, others: &[pb::Multiplet]) {
        let shown = shown(others, SHOWN_OTHERS, self.full);
        for multiplet in shown {
            let defects: Vec<_> = multiplet.defects.iter().map(|defect| self.defect_in_short(defect)).collect();
            self.add(if multiplet.exact { "or exactly" } else { "or in part" }, &defects.join(" + "));
        }
        if shown.len() < others.len() {
            self.add("", &format!("and {}", count(others.len() - shown.len(), "more multiplet")));
        }
    }

    fn defect_in_short(&self, defect: &pb::Defect) -> String {
        let logical: Vec<_> = defect.suspects.iter().filter(|suspect| suspect.internal.is_empty()).collect();
        match &logical[..] {
            [first, rest @ ..] if !self.full && !rest.is_empty() => {
                format!("{} (or {} more)", fault(first), rest.len())
            }
            all => all.iter().copied().map(fault).collect::<Vec<_>>().join(" | "),
        }
    }

    /// Their number, and then each as `PATTERN:PIN` or `PATTERN:PIN:CELL`.
    fn failures(&self, failures: &pb::Failures) -> String {
        let mut listed = Vec::new();
        for pin in &failures.pins {
            for (index, &pattern) in pin.patterns.iter().enumerate() {
                let cell = pin.cells.get(index).copied();
                listed.push(ListedFailure { log_index: pin.log_index, pattern, pin: &pin.pin, cell });
            }
        }
        listed.sort_unstable();
        let shown = shown(&listed, SHOWN_FAILURES, self.full);

        let mut text = format!("{}:", count(failures.count, "failure"));
        for failure in shown {
            text += &format!(" {}{}:{}", self.log_mark(failure.log_index), failure.pattern, failure.pin);
            if let Some(cell) = failure.cell {
                text += &format!(":{cell}");
            }
        }
        if (shown.len() as u64) < failures.count {
            text += " ...";
        }
        text
    }

    /// Which log a failure is in, unless there is only one. A session's rounds are numbered after the die's logs.
    fn log_mark(&self, log_index: u32) -> String {
        let log_count = self.diagnosis.logs.len();
        match (log_index as usize).checked_sub(log_count) {
            Some(round) => format!("[round {}]", round + 1),
            None if log_count > 1 => format!("[{}]", log_index + 1),
            None => String::new(),
        }
    }
}

fn cell_behaviour(cell: &pb::CellBehaviour) -> String {
    let inputs = cell.inputs.join(", ");
    let failing = cell.failing.join(" ");
    let passing = if cell.passing.is_empty() { "none seen".into() } else { cell.passing.join(" ") };
    format!("{} ({}), inputs {inputs}: fails for {failing}; passes for {passing}", cell.instance, cell.cell_type)
}

fn counts(counts: Option<pb::Counts>) -> String {
    let pb::Counts { tfsf, tfsp, tpsf } = counts.unwrap_or_default();
    format!("TFSF {tfsf}, TFSP {tfsp}, TPSF {tpsf}")
}

fn ranking(ranking: &[pb::RankedSuspect], full: bool) -> Vec<String> {
    let shown = shown(ranking, SHOWN_RANKS, full);
    let mut table = TextTable::new([Right, Right, Left]).indent(2);
    table.add_row(["rank", "score", "suspect"]);
    for ranked in shown {
        let suspect = ranked.suspect.as_ref().map(fault).unwrap_or_default();
        table.add_row([ranked.rank.to_string(), format!("{:.2}", ranked.score), suspect]);
    }
    if shown.len() < ranking.len() {
        table.add_row(["", "", &format!("and {} more", ranking.len() - shown.len())]);
    }
    table.lines()
}
