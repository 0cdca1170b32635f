//! STIL's statements and data one by one, its refusals and its limits.

use faultline_core::GeneratedPattern;
use faultline_formats::{Design, InputError, Patterns, Source};

use crate::common::{assert_refused, assert_warns, inject, patterns};
use crate::scan_chip::LIBRARY;
use crate::scan_support::{diagnosis, random_patterns, suspects, written};

/// Two cells that swap their values in a capture, and an output that shows `a & b`.
pub(crate) const NETLIST: &str = "module top (input ck, se, si, a, b, output so, y, inout io);
    SDFF first (.CK(ck), .SE(se), .SI(si), .D(so), .RN(1'b1), .SN(1'b1), .Q(q));
    SDFF last (.CK(ck), .SE(se), .SI(q), .D(q), .RN(1'b1), .SN(1'b1), .Q(so));
    and (y, a, b); bufif1 (io, a, b); endmodule";

/// Seven lines.
pub(crate) const DEFINITIONS: &str = "STIL 1.0;
Signals { ck In; se In; si In; a In; b In; so Out; y Out; io InOut { WFCMap { 0X->0; ZH->H; ZL->L; 1->H; } } }
SignalGroups { ab = 'a + b'; inputs = 'ck + se + si + ab + io'; }
Timing { WaveformTable w { Period '10ns'; Waveforms { inputs { 01Z { '0ns' D/U/Z; } } ck { P { '0ns' D; '5ns' U; '7ns' D; } }
  'so + y' { LHX { '4ns' L/H/X; } } io { LHX { '0ns' Z; '4ns' L/H/X; } } } } }
Procedures { scan { W w; C { inputs=00000Z; so=X; y=X; } Shift { V { ck=P; se=1; si=#; so=#; } } }
  capture { W w; C { ck=P; } V { ab=##; y=#; } } }
";

pub(crate) fn design(netlist: &str) -> Design {
    Design::read(&[Source::new("top.v", netlist)], &[Source::new("cells.lib", LIBRARY)], None).unwrap()
}

/// Reads a pattern block, which starts on line 8, after further definitions.
pub(crate) fn read(definitions: &str, body: &str) -> Result<Patterns, InputError> {
    patterns(&design(NETLIST), format!("{DEFINITIONS}{definitions} Pattern p {{ W w; C {{ inputs=00000Z; }} {body} }}"))
}

/// The values compared, the mismatches and the cycles.
#[track_caller]
pub(crate) fn figures(definitions: &str, body: &str) -> (u64, u64, u64) {
    let patterns = read(definitions, body).unwrap();
    (patterns.check().compared, patterns.check().mismatches, patterns.cycle_count().unwrap())
}

#[test]
fn data_mean_the_same_however_they_are_written() {
    let test = |data: &str| {
        figures("", &format!("Call scan {{ si=01; }} Call capture {{ ab={data}; y=H; }} Call scan {{ so=HL; }}"))
    };
    for data in
        ["11", "\\r2 1", "1 /* ; */ 1 // }\n", "\\h01 C", "\\h10 0", "\\d01 3", "\\l1 \\h01 8 \\w 1", "\\r0 0 11"]
    {
        assert_eq!(test(data), (3, 0, 5), "{data}");
    }
    assert_eq!(test("10"), (3, 1, 5));
}

#[test]
fn loops_run_their_count_and_idle_ones_cost_nothing() {
    let test = |capture: &str| figures("", &format!("Call scan {{ si=01; }} {capture} Call scan {{ so=LH; }}"));
    assert_eq!(test("Loop 2 { V { ck=P; } }"), (2, 0, 6));
    assert_eq!(test("Loop 7 { V { ck=P; } }"), (2, 2, 11));
    assert_eq!(test("Loop 2 { Loop 3 { V { ck=P; } V { ck=0; } } }"), (2, 0, 16));
    assert_eq!(test("Loop 1000000000000 { V { } }"), (2, 0, 1_000_000_000_004));
    assert_eq!(test("Loop 0 { V { ck=P; } } BreakPoint; IddqTestPoint;"), (2, 0, 4));
}

#[test]
fn a_procedure_restores_the_pins_and_a_macro_does_not() {
    let definitions =
        "Procedures { set { V { ab=11; } } } MacroDefs { set { V { ab=11; } } hold { F { a=0; } V { ab=11; y=L; } } }";
    let test = |call: &str| figures(definitions, &format!("Call scan {{ si=00; }} {call} V {{ y=H; }}")).1;
    assert_eq!(["Call set;", "Macro set;", "Macro hold; C { a=1; }"].map(test), [1, 0, 0]);
}

#[test]
fn bidirectional_pins_are_joined_and_mapped() {
    let test = |vectors: &str| figures("", &format!("Call scan {{ si=00; }} {vectors}"));
    assert_eq!(test("V { ab=11; io=Z; } V { io=\\j H; }"), (1, 0, 4));
    assert_eq!(test("V { ab=01; io=\\m 1; }"), (1, 1, 3));
    assert_eq!(test("V { ab=10; io=0; } V { io=\\j X; y=L; }"), (1, 0, 4));
}

#[test]
fn a_bidirectional_pin_may_be_in_two_arguments() {
    let groups = "SignalGroups { _pi = 'ab + io'; _po = 'y + io'; }";
    for between in ["", "} V {"] {
        let definitions = format!(
            "{groups} Procedures {{ both {{ V {{ _pi=###; {between} _po=\\j ##; }} V {{ ck=P; _po=\\j XX; }} }} }}"
        );
        for (arguments, compared) in [("_pi=11Z; _po=HH;", 2), ("_po=LX; _pi=101;", 1), ("_pi=001;", 0)] {
            let body = format!("Call scan {{ si=00; }} Call both {{ {arguments} }} Call scan {{ so=LL; }}");
            let patterns = read(&definitions, &body).unwrap();
            assert_eq!((patterns.check().compared, patterns.check().mismatches), (2 + compared, 0), "{arguments}");
            let text = written(&design(NETLIST), &patterns, &random_patterns(&patterns, 4)).0;
            let data = |group| {
                text.split_once("Pattern p")
                    .unwrap()
                    .1
                    .split(group)
                    .skip(1)
                    .map(|rest: &str| &rest[..3])
                    .collect::<Vec<_>>()
            };
            assert!(data("_pi=").iter().all(|data| data.ends_with('Z') == (compared == 2)), "{text}");
            assert!(!data("_po=").is_empty() && !data("_po=").concat().contains(['0', '1', 'Z']), "{text}");
        }
    }
}

#[test]
fn other_shapes_of_scan_procedure_give_the_same_chain() {
    let shapes = [
        // A clock that is given as levels, in two vectors a shift.
        ("Shift { V { ck=0; se=1; si=#; so=#; } V { ck=1; so=X; } } V { ck=0; }", 11),
        ("Loop 2 { V { ck=P; se=1; si=#; so=#; } }", 5),
        ("V { ck=P; se=1; si=#; so=#; } Shift { V { si=#; so=#; } }", 5),
        ("Shift { V { ck=P; se=1; si=#; so=#; } } V { si=#; so=#; }", 5),
    ];
    for (shape, cycles) in shapes {
        let definitions = format!(
            "ScanStructures {{ ScanChain c {{ ScanIn si; ScanOut so; }} }} Procedures {{ other {{ {shape} }} }}"
        );
        let body = "Call other { si=01; } Call capture { ab=00; } Call other { so=HL; }";
        assert_eq!(figures(&definitions, body), (2, 0, cycles), "{shape}");
        let patterns = read(&definitions, body).unwrap();
        written(&design(NETLIST), &patterns, &random_patterns(&patterns, 4));
    }
    let apart =
        "Procedures { load { Shift { V { ck=P; se=1; si=#; } } } unload { Shift { V { ck=P; se=1; so=#; } } } }";
    let test =
        |load, unload| format!("Call load {{ si={load}; }} V {{ ck=P; }} C {{ ck=0; }} Call unload {{ so={unload}; }}");
    let patterns = read(apart, &(test("01", "HL") + &test("11", "HH"))).unwrap();
    assert_eq!((patterns.set().len(), patterns.check().compared, patterns.check().mismatches), (2, 4, 0));
    written(&design(NETLIST), &patterns, &random_patterns(&patterns, 4));
}

#[test]
fn a_design_without_scan_has_a_pattern_for_each_strobe() {
    let design = design("module top (input ck, se, si, a, b, output so, y, inout io); and (y, a, b); endmodule");
    let text =
        format!("{DEFINITIONS} Pattern p {{ W w; V {{ ab=11; }} V {{ y=H; }} V {{ a=0; y=L; }} V {{ ab=10; }} }}");
    let patterns = patterns(&design, text).unwrap();
    assert_eq!((patterns.set().len(), patterns.check().compared, patterns.check().mismatches), (3, 3, 0));
    written(&design, &patterns, &random_patterns(&patterns, 4));
}

#[test]
fn expected_values_that_belong_to_no_pattern_are_counted() {
    // The third bit out is the first of the new load, which is checked if it fits and counted if it does not.
    let ending_in = |last: &str| {
        read("", &format!("V {{ y=L; }} Call scan {{ si=01; }} Call scan {{ si=000; so=LH{last}; }}")).unwrap()
    };
    let [fitting, other] = ["L", "H"].map(ending_in);
    assert_warns(fitting.warnings(), "1 expected values");
    assert_warns(other.warnings(), "2 expected values");
    assert_eq!(fitting.check().compared, other.check().compared + 1);
}

#[test]
fn what_is_not_supported_is_refused_by_name_and_line() {
    let refusals = [
        ("MatchLoop 5 { V { } }", "`MatchLoop` is not supported"),
        ("Goto start;", "`Goto` is not supported"),
        ("If 'x' { V { } }", "`If` is not supported"),
        ("V { @5 { a=1; } }", "`@5` is not supported"),
        ("V { ab=\\e UU; }", "`\\e`"),
        ("V { ab=101; }", "`ab` has 2 signals, but is given 3"),
        ("V { nobody=1; }", "`nobody` is no signal"),
        ("V { a=Q; }", "no waveform `Q` for `a`"),
        ("V { a=#; }", "only procedures and macros"),
        ("V { a=1 b=0; }", "the data of `a`"),
        ("W other;", "table `other` is not defined"),
        ("Call other;", "procedure `other` is not defined"),
        ("Call scan { si=0Q; }", "hold `Q`"),
        ("Call capture { y=LL; }", "more data for `y`"),
        ("Include \"more.stil\";", "`more.stil` was not given"),
        ("Loop Infinite { V { } }", "not `Infinite`"),
        ("Loop 99999999999999 { V { } }", "limit"),
        ("Loop 1000000000 { V { ck=P; } }", "limit of 1024 cycles"),
        ("Loop 1000000000 { V { a=0; } V { a=1; } }", "expand past the limit"),
        ("Call scan { si=\\r99999999999 01; }", "expand past the limit"),
    ];
    for (statement, cause) in refusals {
        assert_refused(read("", &format!("Call scan {{ si=00; }}\n{statement} Call scan {{ so=LL; }}")), 9, cause);
    }
    assert_refused(read("MacroDefs { m { Macro m; } }", "Macro m;"), 8, "calls itself");
    assert_refused(read("Compressor { }", ""), 8, "`Compressor` is not supported");
    assert_refused(read("", &"Loop 1 {".repeat(50_000)), 8, "nested more than");
    assert_refused(read("", "V { a=1; "), 8, "cut off");
    assert_refused(read("ScanStructures { ScanChain c { ScanIn si; } }", "V { y=L; }"), 0, "no pattern shifts them");
    assert_refused(patterns(&design(NETLIST), "STIL 1.0;"), 0, "no `Pattern` block");
}

/// `io` feeds the last cell, and the chip drives it with `a` while `enable` is 1.
fn with_pad(enable: &str, calls: &[&str]) -> (String, Patterns) {
    let netlist = NETLIST.replace(".D(q)", ".D(io)").replace("(io, a, b)", &format!("(io, a, {enable})"));
    let capture = r#"Procedures { three { W w; C { inputs=00000Z; }
        V { ab=##; io=#; } V { y=#; io=\j #; } V { ck=P; y=X; io=\j X; } } }"#;
    let body: String = calls.iter().map(|call| format!("Call scan {{ si=00; }} Call three {{ {call} }}")).collect();
    let design = design(&netlist);
    let text =
        format!("{DEFINITIONS}{capture} Pattern p {{ W w; C {{ inputs=00000Z; }} {body} Call scan {{ so=LL; }} }}");
    let patterns = patterns(&design, text).unwrap();
    written(&design, &patterns, &random_patterns(&patterns, 16))
}

#[test]
fn new_patterns_drive_a_bidirectional_pin_only_if_the_chip_never_does() {
    let drives = |enable: &str, calls: &[&str]| {
        let (text, again) = with_pad(enable, calls);
        assert!(again.check().compared > 0);
        let patterns = text.split_once("\nPattern ").unwrap().1.replace('"', "");
        ["io=0", "io=1"].iter().any(|level| patterns.contains(level))
    };
    let always_driven = ["ab=00; io=1X; y=L;", "ab=10; io=0X; y=L;"];
    assert!(drives("1'b0", &always_driven));
    assert!(!drives("q", &always_driven), "ATPG kept the pad off by what it loaded");
    assert!(!drives("b", &["ab=00; io=1X; y=L;", "ab=01; io=ZL; y=L;"]));
}

#[test]
fn each_link_between_cells_of_two_bits_can_be_found_stuck() {
    let library = r#"library (l) { cell (TWO) { pin (CK, SE, SI, D0, D1) { direction : input; }
        ff (A, AN) { clocked_on : "CK"; next_state : "SE SI + !SE D0"; } pin (Q0) { direction : output; function : "A"; }
        ff (B, BN) { clocked_on : "CK"; next_state : "SE A + !SE D1"; } pin (Q1) { direction : output; function : "B"; } } }"#;
    let netlist =
        "module top (input ck, se, si, a, b, output so, y, inout io); wire [4:0] q; xor (y, q[0], q[2], q[4]);
        TWO f0 (.CK(ck), .SE(se), .SI(si), .D0(a), .D1(q[3]), .Q0(q[0]), .Q1(q[1]));
        TWO f1 (.CK(ck), .SE(se), .SI(q[1]), .D0(b), .D1(so), .Q0(q[2]), .Q1(q[3]));
        TWO f2 (.CK(ck), .SE(se), .SI(q[3]), .D0(y), .D1(q[1]), .Q0(q[4]), .Q1(so)); endmodule";
    let design = Design::read(&[Source::new("top.v", netlist)], &[Source::new("two.lib", library)], None).unwrap();
    let body = "Call scan { si=000000; } Call capture { ab=00; y=L; } Call scan { so=LLLLLL; }";
    let first = patterns(&design, format!("{DEFINITIONS} Pattern p {{ W w; C {{ inputs=00000Z; }} {body} }}")).unwrap();
    let patterns = written(&design, &first, &random_patterns(&first, 16)).1;
    for fault in ["si chain1", "f1/SI chain0", "f1/Q1 chain1", "f2/SI chain0", "so chain1"] {
        let found = diagnosis(&patterns, inject(&design, &patterns, &[fault]));
        let listed = suspects(&design, &found);
        assert!(found.multiplets[0].defects.len() == 1 && listed.contains(&fault.into()), "{fault}: {listed:?}");
    }
}

#[test]
fn a_pattern_without_frames_is_written_as_a_chain_test() {
    let design = design(NETLIST);
    let body = "Call scan { si=01; } Call scan { si=11; so=LH; } Call capture { ab=11; y=H; } Call scan { so=HH; }";
    let original = read("", body).unwrap();
    let chain_test = original.set().pattern(0);
    assert!(chain_test.frames.is_empty());
    let (text, again) = written(&design, &original, &[GeneratedPattern::new(0, chain_test.clone(), "")]);
    assert!(!text.contains("Call capture"), "{text}");
    assert_eq!(again.set().pattern(0), chain_test);
}
