//! What a diagnosis says of its logs, in words: why there is no answer, or why to read it with care.

use std::collections::BTreeSet;

use faultline_core::{AssumedCut, ChipLayout, Diagnosis, Evidence, Netlist, Pin, Status};

use crate::error::{Error, quoted};
use crate::schema::Problem;

/// The most pins or nets that a warning names.
const NAMED_PINS: usize = 4;

/// Why the logs allow no answer, if they do not.
pub(super) fn refusal(diagnosis: &Diagnosis) -> Option<Problem> {
    let error = match (diagnosis.status(), diagnosis.unused_failures) {
        (Status::Passing | Status::Explained | Status::Partial, _) => return None,
        (Status::NoEvidence, 0) => Error::Precondition(
            "the die fails with no usable evidence: the tester failed it, and logged no failing row".into(),
        ),
        (Status::NoEvidence, rows) => Error::Precondition(format!(
            "the die fails with no usable evidence: every failing row ({rows} in all) lies where the patterns \
             predict no level, or where the tester saw none"
        )),
        (Status::NoVerdict, _) => Error::Invalid(
            "it is not known whether the die passed: no failure is logged, but the tester gave no verdict or did \
             not log every pattern"
                .into(),
        ),
    };
    Some(Problem::from(&error))
}

/// The reasons why no multiplet is exact, however well it fits.
pub(super) fn warnings(diagnosis: &Diagnosis, evidence: &[Evidence]) -> Vec<String> {
    let by_log = diagnosis.assumed_cuts.chunk_by(|a, b| a.evidence == b.evidence);
    let mut warnings: Vec<String> = by_log.map(|cuts| looks_cut(cuts, evidence)).collect();
    if diagnosis.unused_failures > 0 && !diagnosis.uses_most_failures() {
        let rows = diagnosis.failures + diagnosis.unused_failures;
        warnings.push(format!(
            "only {} of {rows} failing rows could be used, so no answer is exact: the defect may lie elsewhere",
            diagnosis.failures
        ));
    }
    warnings
}

/// The warning for suspects of the likeliest multiplet that the layout cannot place.
pub(super) fn unrouted_nets(diagnosis: &Diagnosis, layout: &ChipLayout, netlist: &Netlist) -> Option<String> {
    let suspects = diagnosis.multiplets.first()?.defects.iter().flat_map(|defect| &defect.suspects);
    let sites = suspects.flat_map(|fault| std::iter::once(fault.site).chain(fault.other));
    let unrouted = sites.map(|site| netlist.sites()[site.index()].net).filter(|&net| !layout.is_routed(net));
    let nets: BTreeSet<&str> = unrouted.map(|net| netlist.net_name(net)).collect();
    if nets.is_empty() {
        return None;
    }
    let named = nets.iter().take(NAMED_PINS).map(|net| quoted(net)).collect::<Vec<_>>().join(", ");
    let more = if nets.len() > NAMED_PINS { " and others" } else { "" };
    Some(format!("the layout has no routing for {named}{more}, so the suspects there name pins, and no wires"))
}

/// The warning for the cuts of one log.
fn looks_cut(cuts: &[AssumedCut], evidence: &[Evidence]) -> String {
    let AssumedCut { evidence: index, pattern, rows, .. } = cuts[0];
    let patterns = &evidence[index].patterns;
    let log = match evidence.len() {
        1 => "the log".to_owned(),
        logs => format!("log {} of the die's {logs}", index + 1),
    };
    let name = |pin: Pin| match pin {
        Pin::Scan(index) => quoted(&patterns.layout().pins()[index].name),
        Pin::Output(output) => quoted(patterns.netlist().output_name(output)),
    };
    let pins: Vec<String> = cuts.iter().filter_map(|cut| cut.pin).take(NAMED_PINS).map(name).collect();
    let (place, limit) = if pins.is_empty() {
        (format!("at row {rows}, in pattern {}", patterns.number(pattern)), "its fail limit")
    } else {
        let more = if cuts.len() > NAMED_PINS { " and others" } else { "" };
        (format!("at row {rows} of {}{more}", pins.join(", ")), "its fail limit for a pin")
    };
    format!(
        "{log} looks cut off {place}. The answer assumes that the tester stopped logging there, so it is not exact. \
         If the tester did, give {limit}"
    )
}
