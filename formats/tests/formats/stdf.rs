//! STDF V4-2007 files, in each layout and byte order.

use std::time::{Duration, UNIX_EPOCH};

use faultline_core::{FailLog, OutputId, Pin, TesterVerdict};
use faultline_formats::{LogOptions, Patterns, RawLog, Source, read_logs};

use crate::common::*;
use crate::stdf_writer::{FAILED, FORMS, PART_FAILED, PART_PASSED, StdfWriter, StrFail, StrStyle, StrTest};

const PINS: [&str; 3] = ["state", "operand", "acc6"];

fn new_file(form: StrStyle) -> StdfWriter {
    StdfWriter::new(form, false, &PINS, &[(0, "alu.patterns")])
}

fn test_of(rows: &[LoggedRow]) -> StrTest {
    let fail = |row: &LoggedRow| StrFail {
        pin: PINS.iter().position(|pin| *pin == row.pin).unwrap() as u64 + 1,
        when: row.pattern,
        bit: Some(row.cell.unwrap_or(0) as u64),
        expected: row.expected,
    };
    StrTest { fails: rows.iter().map(fail).collect(), ..StrTest::default() }
}

fn read(bytes: &[u8]) -> Vec<RawLog> {
    read_logs(Source::new("log", bytes)).unwrap()
}

fn failures(log: &RawLog, patterns: &Patterns) -> FailLog {
    log.resolve(patterns, &LogOptions::default()).unwrap().log
}

#[test]
fn interleaved_sites_keep_their_own_failures() {
    let (patterns, log, rows) = failing_alu();
    for (form, big_endian) in FORMS.into_iter().flat_map(|form| [(form, false), (form, true)]) {
        let mut file = StdfWriter::new(form, big_endian, &PINS, &[(0, "alu.patterns")]);
        file.open(1).open(2).open(3).test(&StrTest { site: 2, ..test_of(&rows) }).raw(b"unknown").end(180, 1);
        file.test(&StrTest { site: 1, ..StrTest::default() }).close(2, 12, -3).close_as(
            PART_PASSED,
            1,
            i16::MIN,
            i16::MIN,
        );
        let [failing, passing] = &read(&file.bytes)[..] else { panic!("{form:?}") };
        assert_eq!(failures(failing, &patterns), log, "{form:?}");
        assert_eq!(failures(passing, &patterns), Default::default(), "{form:?}");
        assert_eq!((failing.die.lot.as_deref(), failing.die.wafer.as_deref()), (Some("L7"), Some("W3")));
        assert_eq!((failing.die.x, failing.die.y, passing.die.x), (Some(12), Some(-3), None));
        assert_eq!((failing.part.as_deref(), failing.pattern_set.as_deref()), (Some("part2"), Some("alu.patterns")));
        assert_eq!((&*failing.tags["vdd"], &*failing.tags["test_number"]), ("0.9", "700"));
    }
}

/// These records were laid out by hand, so they do not depend on the tests' own writer.
#[test]
fn the_three_known_forms_of_one_record_agree() {
    let start = "bc020000 01 02 0100 80 0000000000 00 00";
    let totals = "2823000000000000 02000000 02000000 0000000000000000";
    let flagged = "00000000 0000 0000 040200000000000000 0000 0200 9c010000 d1030000 0200 0100 0200 0000 0200 484c";
    let zeros = "00".repeat(16);
    for (form, hex) in [
        (
            StrStyle::Indexed,
            format!(
                "0101 {start} {totals} 0000 ec 0000 02000000 0000 08 00 0200 00000000 9c010000 d1030000 0100 0200 484c"
            ),
        ),
        (StrStyle::Flagged, format!("00 {start} {totals} {flagged} {zeros}")),
        (StrStyle::Flagged, format!("00 {start} 00000000 {totals} {flagged} {zeros}")),
        (StrStyle::Flagged, format!("00 {start} {totals} {flagged}")),
        (StrStyle::Flagged, format!("00 {start} {totals} {flagged} {zeros} 0000ff")),
    ] {
        let digits = hex.replace(' ', "");
        let record = from_hex(&digits);
        let mut file = StdfWriter::new(form, false, &PINS, &[(0, "first"), (500, "second")]);
        let logs = read(&file.open(2).raw(&record).end(15, 30).close(2, 0, 0).bytes);
        let outline: Vec<_> = logs.iter().map(|log| (log.pattern_set.as_deref().unwrap(), log.rows())).collect();
        assert_eq!(outline, [("first", 1), ("second", 1)], "{hex}");
    }
}

#[test]
fn truncation_marks_are_honoured() {
    let (patterns, _, rows) = failing_alu();
    let rows: Vec<LoggedRow> = rows.into_iter().filter(|row| row.pin != "operand").take(30).collect();
    let on_state: Vec<&LoggedRow> = rows.iter().filter(|row| row.pin == "state").collect();
    let last = rows[29].pattern as usize;
    let last_on_state = on_state.last().unwrap().pattern as usize;
    for form in FORMS {
        let log = |test: StrTest| resolve(&patterns, &new_file(form).part(&test).bytes).unwrap().log;
        assert_eq!(log(test_of(&rows)).cut, None);
        assert_eq!(log(StrTest { lost: 1, ..test_of(&rows) }).cut, Some(last));
        let limited = log(StrTest { limit: Some((1, on_state.len() as u64)), ..test_of(&rows) });
        assert_eq!((limited.cut, limited.pin_cuts), (None, vec![(Pin::Scan(1), last_on_state)]));
        // Pins 1 and 3 fail, so either map can only mean pin 2.
        for mask in [0b010, 0b100] {
            assert_eq!(log(StrTest { mask: Some(mask), ..test_of(&rows) }).pin_cuts, [(Pin::Scan(0), 0)], "{form:?}");
        }
    }
}

#[test]
fn no_cut_of_a_file_passes_for_a_complete_log() {
    let (patterns, log, rows) = failing_alu();
    for form in FORMS {
        let bytes = new_file(form).part(&test_of(&rows)).bytes.clone();
        let mut partial = 0;
        for length in 0..bytes.len() {
            let Ok(resolved) = resolve(&patterns, &bytes[..length]) else { continue };
            assert_warns(&resolved.warnings, "cut off");
            assert!(log.failures.starts_with(&resolved.log.failures));
            assert_eq!(resolved.log.cut.is_none(), resolved.log.failures == log.failures);
            assert!(!says_nothing_failed(&resolved.log));
            partial += usize::from(resolved.log.cut.is_some());
        }
        assert!(partial > 0);
    }
}

#[test]
fn a_bad_test_is_refused_alone() {
    let (patterns, log, rows) = failing_alu();
    for form in FORMS {
        let mut file = new_file(form);
        assert_refused(read_logs(Source::new("log", &file.bytes)), 0, "no scan tests");
        file.part(&StrTest { fails: vec![StrFail { pin: 9, ..StrFail::default() }], ..StrTest::default() });
        let [unnamed, sound] = &read(&file.part(&test_of(&rows)).bytes)[..] else { panic!() };
        assert_refused(unnamed.resolve(&patterns, &LogOptions::default()), 0, "names pin 9");
        assert_eq!(failures(sound, &patterns), log);
    }
}

#[test]
fn a_part_passes_only_if_every_record_of_it_says_so() {
    use TesterVerdict::{AsListed, Failed, Withheld};
    const FTR: u8 = 20;
    const PTR: u8 = 10;
    let (patterns, ..) = failing_alu();
    let scan = |flags| Some(StrTest { site: 1, flags, ..StrTest::default() });
    let counted = Some(StrTest { site: 1, lost: 3, ..StrTest::default() });
    // The STR, another test's record and flags, and the PRR's flags; then the verdict, the cut and the reason.
    let parts = [
        (scan(0), Some((FTR, 0)), Some(PART_PASSED), AsListed, None, ""),
        (scan(0), Some((FTR, FAILED)), Some(PART_PASSED), Failed, None, "(FTR)"),
        (scan(0), Some((PTR, FAILED)), Some(PART_FAILED), Failed, None, "parametric"),
        (scan(0), None, Some(PART_FAILED), Failed, None, "(PRR) says that it failed"),
        (scan(0), None, Some(0x10), Withheld, None, "(PRR) is flagged as neither"),
        (scan(0), None, Some(0x04), Withheld, None, "ended abnormally"),
        (scan(0), None, None, Withheld, None, "no result"),
        (scan(FAILED), None, Some(PART_PASSED), Failed, Some(0), "(STR) is flagged as failed"),
        (counted, None, Some(PART_PASSED), Failed, Some(0), "counts failures"),
        (scan(0x40), None, Some(PART_PASSED), Withheld, Some(0), "(STR) is flagged as neither"),
        (scan(0x04), None, Some(PART_PASSED), Withheld, Some(0), "unreliable"),
        (scan(0x20), None, Some(PART_PASSED), Withheld, Some(0), "aborted"),
        (scan(0x10), None, Some(PART_FAILED), Failed, Some(0), "(PRR) says that it failed"),
        (None, None, Some(PART_PASSED), AsListed, None, ""),
        (None, Some((FTR, FAILED)), Some(PART_FAILED), Failed, Some(0), "(FTR)"),
        (None, None, Some(0x10), Withheld, Some(0), "neither"),
    ];
    for form in FORMS {
        for (case, (test, other, result, verdict, cut, reason)) in parts.iter().enumerate() {
            let mut file = new_file(form);
            file.open(1);
            if let Some(test) = test {
                file.test(test);
            }
            if let Some((kind, flags)) = *other {
                file.raw(&[1, 0, 0, 0, 1, 1, flags]).end(15, kind);
            }
            if let Some(flags) = *result {
                file.close_as(flags, 1, 0, 0);
            }
            let resolved = resolve(&patterns, &file.bytes).unwrap();
            assert_eq!((resolved.log.tester_verdict, resolved.log.cut), (*verdict, *cut), "{form:?} {case}");
            match *reason {
                "" => assert!(says_nothing_failed(&resolved.log) && resolved.warnings.is_empty(), "{form:?} {case}"),
                reason => assert_warns(&resolved.warnings, reason),
            }
        }
    }
}

#[test]
fn the_tests_of_one_run_stay_together_and_a_retest_starts_anew() {
    let (patterns, log, rows) = failing_alu();
    let failing = StrTest { site: 1, ..test_of(&rows) };
    let mut file = new_file(StrStyle::Flagged);
    file.open(1).test(&failing).test(&StrTest { site: 1, ..StrTest::default() }).close(1, 4, 5);
    file.open(1).close_as(PART_PASSED | 2, 1, 4, 5);
    file.open(1).test(&failing).close(1, 4, 5);
    let logs = read(&file.bytes);
    let outline: Vec<_> = logs.iter().map(|log| (log.continues_die, log.passes_every_test, log.verdict_only)).collect();
    assert_eq!(outline, [(false, false, false), (true, false, false), (false, true, true), (false, false, false)]);
    assert_eq!(failures(&logs[0], &patterns), log);
    let clean = failures(&logs[1], &patterns);
    assert_eq!((clean.tester_verdict, clean.cut), (TesterVerdict::Failed, None));
    assert_eq!((logs[2].die.x, &logs[2].pattern_set, &*logs[2].tags["retest"]), (Some(4), &None, "true"));
    assert_eq!(failures(&logs[2], &patterns), FailLog::default());
    assert_eq!(content(&logs[0]), content(&logs[3]));
    assert_ne!(content(&logs[0]), content(&logs[1]));
}

fn content(log: &RawLog) -> u64 {
    let mut hasher = std::hash::DefaultHasher::new();
    log.hash_content(&mut hasher);
    std::hash::Hasher::finish(&hasher)
}

#[test]
fn a_part_s_time_never_falls_through_the_file_and_stays_as_the_file_grows() {
    let times = |file: &StdfWriter| read(&file.bytes).iter().map(|log| log.tested).collect::<Vec<_>>();
    let at = |seconds: u64| Some(UNIX_EPOCH + Duration::from_secs(seconds));
    let test = StrTest::default();
    let mut file = new_file(StrStyle::Indexed);
    file.part(&test).start_wafer("W4", 1_700_000_000).part(&test).part(&test);
    let early = times(&file);
    assert_eq!(early, [None, at(1_700_000_000), at(1_700_000_000)]);
    file.start_wafer("W5", 1_700_003_000).part(&test).start_wafer("clock set back", 1_600_000_000).part(&test);
    assert_eq!(times(&file), [early, vec![at(1_700_003_000), at(1_700_003_000)]].concat());

    // Package test has no wafers, and only the MIR's start.
    let mut packaged = new_file(StrStyle::Indexed);
    packaged.raw(&7u32.to_le_bytes()).raw(&1_700_000_500u32.to_le_bytes()).raw(&[0; 8]).end(1, 10);
    assert_eq!(times(packaged.part(&test)), [at(1_700_000_500)]);
}

#[test]
fn no_damaged_byte_panics() {
    let (patterns, _, rows) = failing_alu();
    for (form, rows) in FORMS.into_iter().flat_map(|form| [(form, &rows[..0]), (form, &rows[..2])]) {
        let sound = new_file(form).part(&test_of(rows)).bytes.clone();
        let mut refused = 0;
        for (at, value) in (0..sound.len()).flat_map(|at| [0, 1, 64, 255].map(|value| (at, value))) {
            let mut bytes = sound.clone();
            bytes[at] = value;
            let logs = read_logs(Source::new("log", &bytes)).unwrap_or_default();
            refused += usize::from(logs.iter().all(|log| log.resolve(&patterns, &LogOptions::default()).is_err()));
        }
        assert!(refused > 0);
    }
}

#[test]
fn the_arrays_of_a_test_may_be_split_anywhere() {
    let (patterns, log, rows) = failing_alu();
    let test = StrTest { site: 1, ..test_of(&rows) };
    for form in [StrStyle::Flagged, StrStyle::FlaggedWithMaps] {
        for entries in [7, rows.len(), rows.len() + 1, 4 * rows.len() + 3] {
            let bytes = new_file(form).open(1).split_test(&test, entries).close(1, 0, 0).bytes.clone();
            assert_eq!(resolve(&patterns, &bytes).unwrap().log, log, "{form:?} {entries}");
        }
    }
    let mut uneven = test.clone();
    uneven.fails[0].bit = None;
    let mut file = new_file(StrStyle::Flagged);
    assert_refused(
        resolve(&patterns, &file.open(1).split_test(&uneven, 50).close(1, 0, 0).bytes),
        0,
        "differ in length",
    );
}

#[test]
fn a_chain_number_is_the_index_of_a_chain_description() {
    let (patterns, _, rows) = failing_alu();
    let rows: Vec<LoggedRow> = rows.into_iter().filter(|row| row.cell.is_some()).collect();
    let mut log = resolve(&patterns, csv(&rows)).unwrap().log;
    // The die fails on an output too, which rows of chains cannot say.
    let outputs = 0..patterns.set().netlist().outputs().len();
    log.pin_cuts = outputs.map(|output| (Pin::Output(OutputId::new(output)), 0)).collect();
    let mut test = StrTest { names_chains: true, ..test_of(&rows) };
    test.fails.iter_mut().for_each(|fail| fail.pin += 6);
    for form in FORMS {
        let mut file = new_file(form);
        file.chain(8, "a name of the tester's", 2).chain(7, "state", 0);
        assert_eq!(resolve(&patterns, &file.part(&test).bytes).unwrap().log, log, "{form:?}");
        assert_refused(
            resolve(&patterns, &new_file(form).chain(7, "state", 0).part(&test).bytes),
            0,
            "describes chain 8",
        );
    }
}

#[test]
fn a_test_may_inherit_the_mask_of_the_one_before() {
    let (patterns, _, rows) = failing_alu();
    let rows: Vec<LoggedRow> = rows.into_iter().filter(|row| row.pin != "operand").collect();
    let masked = StrTest { mask: Some(0b010), ..test_of(&rows) };
    let inheriting = StrTest { inherits_mask: true, ..test_of(&rows) };
    for form in FORMS {
        let logs = read(&new_file(form).part(&masked).part(&inheriting).part(&test_of(&rows)).part(&inheriting).bytes);
        let masked_pins: Vec<usize> = logs.iter().map(|log| failures(log, &patterns).pin_cuts.len()).collect();
        assert_eq!(masked_pins, [1, 1, 0, 1], "{form:?}");
        assert_refused(resolve(&patterns, &new_file(form).part(&inheriting).bytes), 0, "no earlier STR has one");
    }
}
