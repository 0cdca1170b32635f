//! The rarer forms of STIL: sized numbers, defaults, constants, units and inherited waveforms.

use faultline_formats::Patterns;

use crate::common::{assert_refused, patterns};
use crate::scan_support::{random_patterns, written};
use crate::stil::{DEFINITIONS, NETLIST, design, figures, read};

/// One pattern that compares three values, and fits only if `a` and `b` are both 1.
const TEST: &str = "Call scan { si=01; } Call capture { ab=11; y=H; } Call scan { so=HL; }";

fn counts(patterns: &Patterns) -> (u64, u64) {
    (patterns.check().compared, patterns.check().mismatches)
}

#[test]
fn scan_data_in_numbers_lose_their_spare_bits() {
    let forms = [
        ("Base Hex 01; DataBitCount 2;", "4", "Base Hex LH; DataBitCount 2;", "8"),
        ("Base Hex 01; Alignment LSB; DataBitCount 2;", "D", "Base Hex LHX; DataBitCount 4;", "4"),
        ("ScanIn 2; Base Hex 01;", "7", "ScanOut 2; Base Hex LH; Alignment LSB;", "2"),
        ("Base Dec 01; DataBitCount 2;", "1", "Base Dec LH; DataBitCount 2;", "2"),
    ];
    for (of_load, load, of_unload, unload) in forms {
        let groups = format!("SignalGroups {{ in = 'si' {{ {of_load} }} out = 'so' {{ {of_unload} }} }}");
        let body = TEST.replace("si=01", &format!("in={load}")).replace("so=HL", &format!("out={unload}"));
        assert_eq!(figures(&groups, &body), (3, 0, 5), "{groups}");
    }
    let group = "SignalGroups { in = 'si' { Base Hex 01; DataBitCount 2; } }";
    assert_eq!(figures(group, &format!("V {{ in=8; }} {TEST}")), (3, 0, 6));
    assert_refused(read(group, "Call scan { in=44; }"), 8, "does not fit its `DataBitCount`");
}

#[test]
fn a_signal_that_no_vector_names_has_its_default_state() {
    let design = design(&NETLIST.replace("a, b, output", "a, b, mode, output").replace("(y, a, b)", "(y, a, b, mode)"));
    let with = |state: &str, capture: &str| {
        let definitions = DEFINITIONS.replace("b In;", &format!("b In; mode In {{ DefaultState {state}; }}"));
        let body = TEST.replace("Call capture { ab=11; y=H; }", capture);
        patterns(&design, format!("{definitions} Pattern p {{ W w; C {{ inputs=00000Z; }} {body} }}")).unwrap()
    };
    for capture in ["Call capture { ab=11; y=H; }", "V { ck=P; ab=11; y=H; }"] {
        assert_eq!(["U", "ForceUp", "D", "Z"].map(|state| counts(&with(state, capture)).1), [0, 0, 1, 1]);
        let high = with("U", capture);
        let (text, _) = written(&design, &high, &random_patterns(&high, 8));
        assert!(text.contains("y=H") && !text.contains("mode="), "{text}");
    }
}

#[test]
fn a_fixed_signal_is_free_again_in_the_next_pattern_block() {
    let design = design(NETLIST);
    let start = "W w; C { inputs=00000Z; }";
    let text =
        format!("{DEFINITIONS} Pattern first {{ {start} F {{ a=0; }} V {{ }} }} Pattern second {{ {start} {TEST} }}");
    let read = patterns(&design, &text).unwrap();
    assert_eq!(counts(&read), (3, 0));
    let (new, _) = written(&design, &read, &random_patterns(&read, 8));
    assert!(new.contains("y=H"), "{new}");
    assert_eq!(counts(&patterns(&design, text.replace("} Pattern second {", "")).unwrap()), (3, 1));
}

#[test]
fn constants_stand_for_counts_and_characters() {
    let variables =
        "Variables { IntegerConstant TWO := 2; IntegerConstant SIX:='3 * TWO'; Integer n { InitialValue 4; }
        WFCConstant LOAD := 01; IntegerConstant ODD := 'unknown'; SignalVariable v[1..0]; }
        Environment { CTL { a == b; x: y: z := 1 } }";
    let body = TEST.replace("si=01", "si=\\W LOAD").replace("ab=11", "ab=\\rTWO 1");
    for (count, cycles) in [("SIX", 6), ("n", 4), ("'SIX + 1'", 7)] {
        assert_eq!(figures(variables, &format!("Loop {count} {{ V {{ }} }} {body}")), (3, 0, 5 + cycles));
    }
    assert_refused(read(variables, "Loop ODD { V { } }"), 10, "not `ODD`");
}

#[test]
fn times_may_have_frequencies_and_functions() {
    // The strobe at 4 ns sees the cells only if the clock rises after it.
    let mismatches = |rise: &str| {
        let definitions = DEFINITIONS.replace("'5ns' U", &format!("'{rise}' U"));
        let spec = "Spec { Category c { fast = '200MHz'; slow = '100000 kHz'; } }";
        let text = format!("{definitions} {spec} Pattern p {{ W w; C {{ inputs=00000Z; }} {TEST} }}");
        patterns(&design(NETLIST), text).map_or(1, |read| read.check().mismatches + (3 - read.check().compared))
    };
    for late in ["1/fast", "0.5 / slow", "5/1GHz", "max(1ns, 2ns, 1 / fast)", "min (6ns, 9ns)"] {
        assert_eq!(mismatches(late), 0, "{late}");
    }
    for early in ["0.5/fast", "min(6ns, 1ns)"] {
        assert_ne!(mismatches(early), 0, "{early}");
    }
}

#[test]
fn waveforms_are_inherited_by_signal_group_or_character() {
    let with = |clock: &str| {
        let table = format!(
            "Timing {{ WaveformTable other {{ Waveforms {{ inputs {{ InheritWaveform w.inputs; }} ck {{ {clock} }}
               y {{ InheritWaveform \"w\".\"so\"; }} }} }} }}"
        );
        read(&table, "Call scan { si=01; } W other; V { ck=P; ab=11; y=H; } Call scan { so=HL; }")
    };
    for clock in ["InheritWaveform w.ck;", "InheritWaveform timing.w.ck;", "P { InheritWaveform w.ck.P; }"] {
        assert_eq!(counts(&with(clock).unwrap()), (3, 0), "{clock}");
    }
    assert_eq!(counts(&with("P { InheritWaveform inputs.0; }").unwrap()), (3, 2));
    assert_refused(with("InheritWaveform nowhere.ck;"), 8, "`nowhere.ck` is unknown");
}

#[test]
fn an_empty_file_is_called_empty() {
    for text in ["", "\n// to be written\n"] {
        assert_refused(patterns(&design(NETLIST), text), 0, "the file is empty");
    }
}
