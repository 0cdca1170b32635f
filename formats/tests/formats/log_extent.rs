//! Logs that stop early, overall or on one pin.

use faultline_core::{FailLog, Pin};
use faultline_formats::LogOptions;

use crate::common::*;

const STATE: Pin = Pin::Scan(1);

fn options(set: impl FnOnce(&mut LogOptions)) -> LogOptions {
    let mut options = LogOptions::default();
    set(&mut options);
    options
}

fn cuts(log: FailLog) -> (Option<usize>, Vec<(Pin, usize)>) {
    (log.cut, log.pin_cuts)
}

/// The rows with only the first `limit` of the `state` chain, and the pattern of the last of those.
fn with_state_full(rows: &[Row], limit: usize) -> (Vec<Row>, usize) {
    let last = rows.iter().enumerate().filter(|(_, row)| row.pin == "state").nth(limit - 1).unwrap();
    let kept = rows.iter().enumerate().filter(|(index, row)| row.pin != "state" || *index <= last.0);
    (kept.map(|(_, row)| row.clone()).collect(), last.1.pattern as usize)
}

#[test]
fn the_last_pattern_of_a_stopped_log_is_partial() {
    let (patterns, _, rows) = failing_alu();
    let (text, last) = (csv(&rows[..20]), Some(rows[19].pattern as usize));
    let cut = |text: &str, options| resolve_with(&patterns, text, &options).unwrap().log.cut;
    assert_eq!(cut(&text, options(|_| ())), None);
    assert_eq!(cut(&text, options(|o| o.incomplete = true)), last);
    assert_eq!(cut(&text, options(|o| o.fail_limit = Some(20))), last);
    assert_eq!(cut(&text, options(|o| o.fail_limit = Some(21))), None);
    assert_eq!(cut(&format!("# fail_limit: 20\n{text}"), options(|_| ())), last);
    assert_eq!(cut(&format!("{text}# incomplete\n"), options(|_| ())), last);
    assert_eq!(cut(&format!("# last_pattern: 40\n{text}"), options(|_| ())), Some(41));
    assert_eq!(cut(&format!("# last_pattern: 96\n{text}"), options(|_| ())), None);
    assert_eq!(cut(&csv(&[]), options(|o| o.incomplete = true)), None);
}

#[test]
fn tessent_statements_end_the_log() {
    let (patterns, _, rows) = failing_alu();
    let read = |rows: &[Row], end: &str| resolve(&patterns, format!("scan_test\n{}{end}", lines(rows, Row::tessent)));
    let last = rows[19].pattern as usize;
    assert_eq!(cuts(read(&rows[..20], "last_pattern_applied 50\nfailure_file_end").unwrap().log), (Some(51), vec![]));
    let unended = read(&rows[..20], "").unwrap();
    assert_warns(&unended.warnings, "no `failure_file_end`");
    assert_eq!(unended.log.cut, Some(last));
    assert_refused(read(&[], ""), 0, "cannot tell whether the die passed");

    let (full, last_on_state) = with_state_full(&rows, 5);
    let with = |limit: &str| {
        cuts(read(&full, &format!("failure_buffer_limit_reached {limit}\nfailure_file_end")).unwrap().log)
    };
    assert_eq!(with("none"), (None, vec![]));
    assert_eq!(with("state"), (None, vec![(STATE, last_on_state)]));
    assert!(with("all").1.contains(&(STATE, last_on_state)));
    assert_eq!(with("unknown").0, Some(full.last().unwrap().pattern as usize));

    let chain_only = "chain_test\n0 state 0 H L\nlast_pattern_applied 0\nfailure_file_end\n";
    assert_eq!(resolve(&patterns, chain_only).unwrap().log.cut, Some(1));
}

#[test]
fn a_limit_for_each_pin_cuts_only_the_pins_that_reach_it() {
    let (patterns, _, rows) = failing_alu();
    let rows: Vec<Row> = rows.into_iter().filter(|row| row.pin == "state" || row.pattern > 90).collect();
    let (full, last) = with_state_full(&rows, 9);
    let tetramax = lines(&full, |row| format!("{} {} {}\n", row.pattern, row.pin, row.cell_word()));
    let expected = (None, vec![(STATE, last)]);
    assert_eq!(cuts(resolve(&patterns, format!(".failure_memory_limit 9\n{tetramax}")).unwrap().log), expected);
    assert_eq!(
        cuts(resolve_with(&patterns, csv(&full), &options(|o| o.pin_fail_limit = Some(9))).unwrap().log),
        expected
    );
}

#[test]
fn a_log_that_looks_cut_off_says_so() {
    let (patterns, _, rows) = failing_alu();
    assert_eq!(resolve(&patterns, csv(&rows)).unwrap().warnings, []);
    assert_warns(&resolve(&patterns, csv(&rows[..64])).unwrap().warnings, "looks cut off: its 64 rows end at pattern");
    assert_warns(&resolve(&patterns, csv(&rows[..37])).unwrap().warnings, "looks cut off");
    assert_eq!(resolve_with(&patterns, csv(&rows[..64]), &options(|o| o.incomplete = true)).unwrap().warnings, []);

    let (design, _) = alu();
    let mut dense = crate::common::rows(&patterns, &inject(&design, &patterns, &["next0 sa0", "data2 sa1"]));
    dense.retain(|row| row.pin == "state" || row.pattern > 85);
    assert_warns(&resolve(&patterns, csv(&with_state_full(&dense, 16).0)).unwrap().warnings, "cut off on `state`");
}
