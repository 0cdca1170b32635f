//! Tessent, TetraMAX, CPP and NTU logs that go by pattern.

use faultline_formats::{LogFormat, RawLog, Source, read_logs};

use crate::common::*;

fn read(text: &str) -> Vec<RawLog> {
    read_logs(Source::new("log", text)).unwrap()
}

fn tetramax(row: &LoggedRow) -> String {
    format!(
        "{} {} {}(exp={}, got={})\n",
        row.pattern,
        row.pin,
        row.cell_word(),
        u8::from(row.expected),
        u8::from(!row.expected)
    )
}

fn cpp(row: &LoggedRow, keyword: &str, first: usize) -> String {
    let position = row.cell.map_or(-1, |cell| (cell + first) as i64);
    format!(
        " Chip d1 pad {} pattern {} {keyword} {position} value {} \n",
        row.pin,
        row.pattern,
        u8::from(!row.expected)
    )
}

#[test]
fn every_format_gives_the_same_failures() {
    let (patterns, log, rows) = failing_alu();
    let tessent = lines(&rows, LoggedRow::tessent);
    for (format, text) in [
        (
            LogFormat::Tessent,
            format!("format pattern\nscan_test\n{tessent}last_pattern_applied 96\nfailure_file_end\n"),
        ),
        (
            LogFormat::Tessent,
            format!("// simulated\n//format pattern\n\n{} FAILURE_FILE_END", tessent.replace('\n', "  // x\n\t")),
        ),
        (LogFormat::TetraMax, format!(".pattern_file_name alu.stil\n{}", lines(&rows, tetramax))),
        (LogFormat::TetraMax, lines(&rows, tetramax).replace(['(', ')'], "").replace('=', " = ").to_uppercase()),
        (LogFormat::TetraMax, lines(&rows, |row| format!("{}\t{}\t{}\n", row.pattern, row.pin, row.cell_word()))),
        (LogFormat::Cpp, lines(&rows, |row| cpp(row, "position", 1))),
        (LogFormat::Cpp, lines(&rows, |row| cpp(row, "offset", 1))),
        (LogFormat::Cpp, lines(&rows, |row| cpp(row, "offset", 0))),
    ] {
        assert_eq!(read(&text)[0].format, format);
        let resolved = resolve(&patterns, &text).unwrap();
        assert_eq!((&resolved.log, &resolved.warnings[..]), (&log, &[][..]), "{text}");
    }
}

#[test]
fn a_title_is_skipped_aloud() {
    let (patterns, log, rows) = failing_alu();
    let resolved = resolve(&patterns, format!("Datalog of line 4\n{}", lines(&rows, tetramax))).unwrap();
    assert_eq!(resolved.log, log);
    assert_warns(&resolved.warnings, "skipped the title `Datalog of line 4`");
}

#[test]
fn a_row_that_lost_its_end_is_not_believed() {
    let (patterns, log, rows) = failing_alu();
    let resolved = resolve(&patterns, lines(&rows[..9], tetramax) + "50 state 1").unwrap();
    assert_eq!((&resolved.log.failures[..], resolved.log.cut), (&log.failures[..9], Some(log.failures[8].pattern)));
    assert_refused(resolve(&patterns, "scan_test\n3 state 1 H\n"), 2, "no actual value");
}

#[test]
fn an_offset_whose_origin_stays_open_is_refused() {
    let (patterns, ..) = failing_alu();
    // The chain test unloads 1 from cells 0 and 1 of this chain alike.
    assert_refused(resolve(&patterns, "Chip a pad state pattern 0 offset 1 value 0\n"), 0, "counts from 0 or from 1");
}

#[test]
fn files_divide_into_dies_and_pattern_sets() {
    let outline = |text: &str| {
        let logs = read(text);
        let part = |log: &RawLog| {
            [log.die.lot.clone(), log.part.clone(), log.pattern_set.clone()].into_iter().flatten().collect()
        };
        logs.iter().map(|log| (part(log), log.die.x, log.suite, log.rows())).collect::<Vec<(String, _, _, _)>>()
    };
    let suites = "format cycle\ntracking_info_begin\nlot_id L\nx_coord 4\ntracking_info_end\n\
        test_suite_begin\nfailures_begin\n7 a H L\nfailures_end\ntest_suite_end\n\
        test_suite_begin\ntest_suite_end\ntest_suite_begin\nlast_cycle_applied 9\ntest_suite_end\nfailure_file_end\n\
        scan_test\n1 a H L\n1 b 2 H L\nfailure_file_end\n";
    let expected =
        [("L".into(), Some(4), Some(0), 1), ("L".into(), Some(4), Some(2), 0), (String::new(), None, None, 2)];
    assert_eq!(outline(suites), expected);

    let sets = ".header\nLOT L\nDIEX 4\n.end_header\n.pattern_file_name sa\n1 a\n.pattern_file_name tf\n\
        .header\nDIEX 5\n.end_header\nc a 7\n";
    let expected =
        [("Lsa".into(), Some(4), None, 1), ("Ltf".into(), Some(4), None, 0), (String::new(), Some(5), None, 1)];
    assert_eq!(outline(sets), expected);

    let chips = ["one", "die 2", "one"].map(|chip| format!("Chip {chip} pad a pattern 1.2 position -1 value 0\n"));
    assert_eq!(outline(&chips.concat()), [("one".into(), None, None, 2), ("die 2".into(), None, None, 1)]);
}

#[test]
fn what_is_not_understood_is_refused_by_line() {
    for (text, cause) in [
        ("scan_test\nfrobnicate 3\n", "unknown or malformed Tessent statement `frobnicate`"),
        ("format cycle\n3 state 1 H L\n", "CYCLE PIN EXPECTED ACTUAL"),
        ("1 a (exp=1, got=0)\n.first_pattern 3\n", "`.first_pattern` is not supported"),
        ("1 a (exp=1, got=0)\n.wibble\n", "unknown TetraMAX directive `.wibble`"),
        ("1 a (exp=1, got=0)\n1 a 2 3 4\n", "PATTERN PIN [CELL]"),
        ("\nChip a pad b pattern 1 position 0 value 1\n", "positions count from 1"),
        ("\nChip a pad b pattern 1 position 2 value\n", "Chip NAME pad PIN"),
        ("\nvector[3] y expect L\n", "vector[N] PIN"),
    ] {
        assert_refused(read_logs(Source::new("log", text)), 2, cause);
    }
    assert_refused(resolve(&alu().1, "Chip a pad state pattern 1.2.3 position 1 value 1\n"), 1, "no such label");
}

#[test]
fn an_ntu_log_must_repeat_the_pattern_file_s_vectors() {
    let design = design("INPUT(a)\nINPUT(b)\nOUTPUT(y)\ny = AND(a, b)\n").unwrap();
    let row = "vector[0] y expect L, observe H  # T'01' \n";
    let reordered = patterns(&design, "inputs b a\nT'01'\n").unwrap();
    let log = resolve(&reordered, row).unwrap().log;
    assert_eq!(faultline_formats::write_log(&reordered, &log.failures, LogFormat::Ntu).unwrap(), row);
    assert_refused(
        resolve(&patterns(&design, "T'10'\n").unwrap(), row),
        1,
        "vector 0 is `01` here, but `10` in patterns",
    );
}

#[test]
fn native_header_lines_may_head_any_text_log() {
    let (patterns, _, rows) = failing_alu();
    let heading = "# a remark\n# lot: A1\n# x: 3\n# patterns: stuck.stil\n# last_pattern: 40\n";
    let tessent = format!("{}failure_file_end\n", lines(&rows, LoggedRow::tessent));
    for body in [tessent, lines(&rows, tetramax), lines(&rows, |row| cpp(row, "position", 1))] {
        let text = format!("{heading}{body}");
        let log = read(&text).remove(0);
        assert_eq!((log.die.lot.as_deref(), log.die.x), (Some("A1"), Some(3)));
        assert_eq!(log.pattern_set.as_deref(), Some("stuck.stil"));
        assert_eq!(resolve(&patterns, &text).unwrap().log.cut, Some(41));
    }
    let own = read("# patterns: other\n.pattern_file_name own\n1 y\n").remove(0);
    assert_eq!(own.pattern_set.as_deref(), Some("own"));
    let joined = "# x: 1\n1 y H L\nfailure_file_end\n# x: 2\n1 y H L\nfailure_file_end\n";
    assert_refused(read_logs(Source::new("log", joined)), 4, "`x` already has another value");
}

#[test]
fn a_tetramax_row_may_end_in_its_expected_value() {
    let (patterns, log, rows) = failing_alu();
    let bare = |rows: &[LoggedRow], levels: [char; 2]| {
        lines(rows, |row| {
            format!("{} {} {}{}\n", row.pattern, row.pin, row.cell_word(), levels[usize::from(row.expected)])
        })
    };
    let on_outputs: Vec<LoggedRow> = rows.iter().filter(|row| row.cell.is_none()).cloned().collect();
    for levels in [['0', '1'], ['L', 'H']] {
        assert_eq!(resolve(&patterns, bare(&rows, levels)).unwrap().log, log);
        assert_eq!(resolve(&patterns, bare(&on_outputs, levels)).unwrap().log.failures.len(), on_outputs.len());
    }
    assert_refused(resolve(&patterns, bare(&rows, ['1', '0'])), 1, "the log expects");
    assert_refused(resolve(&patterns, bare(&on_outputs, ['1', '0'])), 1, "the log expects");
}

#[test]
fn a_chain_test_is_never_taken_for_the_scan_pattern_of_its_number() {
    let (patterns, _, rows) = failing_alu();
    let row = rows.iter().find(|row| row.cell.is_some() && row.pattern > 0).unwrap().tessent();
    assert_eq!(resolve(&patterns, format!("scan_test\n{row}")).unwrap().log.failures.len(), 1);
    assert_refused(resolve(&patterns, format!("chain_test\n{row}")), 2, "has no such chain test");
    let chain_tests_pass = "chain_test\nlast_pattern_applied 5\nfailure_file_end\n";
    assert_eq!(resolve(&patterns, chain_tests_pass).unwrap().log.cut, Some(1));
}
