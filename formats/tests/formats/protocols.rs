//! Test generation from a protocol file alone, and from nothing but a design's test pins.

use std::collections::BTreeSet;

use faultline_core::{AtpgOptions, Cancel, FaultStatus, Launch, generate_tests};
use faultline_formats::{Design, InputError, Patterns, ScanPins, Source};

use crate::common::{assert_refused, assert_warns, bytes, patterns, resolve, shared};
use crate::scan_chip::TestChip;
use crate::scan_support::{scratch, stil_tester, written};
use crate::vendor_sets::SampleSet;
use crate::wgl::counter;

const PROTOCOL: &str = include_str!("../../../fuzz/seeds/stil/protocol.spf");

struct GeneratedFile {
    text: String,
    /// The share of all faults that it detects.
    coverage: f64,
}

/// Generates a set, and checks that it is read back as it was meant, and with the timing that was asked for.
#[track_caller]
fn generate(design: &Design, protocol: &Patterns, launch: Launch) -> GeneratedFile {
    let mut options = AtpgOptions::default();
    options.launch = launch;
    options.effort = 0;
    let tests = generate_tests(protocol.set(), &options, &Cancel::default()).unwrap();
    let (text, again) = written(design, protocol, &tests.patterns);
    assert!(again.warnings().is_empty(), "{:?}", again.warnings());
    for position in 0..again.set().len() {
        assert_eq!(again.set().timings(position).iter().any(|timing| timing.at_speed), launch != Launch::Slow);
    }
    let detected = tests.faults.iter().filter(|(_, status)| matches!(status, FaultStatus::Detected(_))).count();
    GeneratedFile { text, coverage: detected as f64 / tests.faults.len() as f64 }
}

/// Each name may end in `=0`, for an active level of 0.
fn pins([clocks, scan_enables, resets, held, scan_ins, scan_outs]: [&str; 6]) -> ScanPins {
    let with_levels = |names: &str| {
        names.split_whitespace().map(|name| (name.trim_end_matches("=0").to_owned(), !name.ends_with("=0"))).collect()
    };
    let mut pins = ScanPins::default();
    pins.clocks = with_levels(clocks);
    pins.scan_enables = with_levels(scan_enables);
    pins.resets = with_levels(resets);
    pins.held = with_levels(held);
    pins.scan_ins = scan_ins.split_whitespace().map(String::from).collect();
    pins.scan_outs = scan_outs.split_whitespace().map(String::from).collect();
    pins
}

fn from_pins(design: &Design, names: [&str; 6]) -> Result<Patterns, InputError> {
    patterns(design, pins(names).protocol(design)?)
}

#[test]
fn a_protocol_gives_templates_and_no_patterns() {
    let design = counter();
    let protocol = patterns(&design, PROTOCOL).unwrap();
    assert_eq!((protocol.set().len(), protocol.check().compared, protocol.warnings()), (0, 0, &[][..]));
    assert!(generate(&design, &protocol, Launch::Slow).coverage > 0.6);
    assert!(generate(&design, &protocol, Launch::Broadside).coverage > 0.3);
    for log in ["pattern,pin,cell,expected,observed\n0,so,1,1,0\n", "pattern,pin,cell,expected,observed\n"] {
        assert_refused(resolve(&protocol, log), 0, "holds no patterns");
    }
}

#[test]
fn a_protocol_shifts_as_far_as_the_chains_are_long() {
    let design = counter();
    for declared in ["ScanLength 1;", "ScanLength 9;"] {
        let protocol = patterns(&design, PROTOCOL.replace("ScanLength 3;", declared)).unwrap();
        assert_warns(protocol.warnings(), "has 3 cells in the netlist");
        let text = protocol.write(&crate::scan_support::random_patterns(&protocol, 1));
        assert_eq!(patterns(&design, &text).unwrap().check().mismatches, 0);
        assert!(text.split("si=").skip(3).all(|data| data.as_bytes()[3] == b';'), "{text}");
    }
}

#[test]
fn a_protocol_that_cannot_make_a_pattern_says_what_it_lacks() {
    let refused = |original: &str, changed: &str| patterns(&counter(), PROTOCOL.replace(original, changed));
    assert_refused(refused("so=#;", ""), 0, "loads and unloads the chains");
    assert_refused(refused("pi=\\r4 #; po=###; ck=#;", ""), 0, "takes the inputs of a capture");
    assert_refused(refused("ck=P;", ""), 12, "pulses no clock");
    assert_refused(refused("Procedures {", "ClockStructures { } Procedures {"), 11, "fast clocks");
}

/// The chip's mode register is set by a pulse of `tck`, which pins alone cannot say. This chip has none.
fn chip_without_mode(defines: &str) -> Design {
    let netlist =
        crate::scan_chip::NETLIST.replace("DFF mode_reg (.D(pi[0]), .CK(tck), .Q(mode));", "assign mode = tck;");
    let netlist = format!("{defines}\n{netlist}");
    Design::read(&[Source::new("chip.v", &netlist)], &[Source::new("cells.lib", crate::scan_chip::LIBRARY)], None)
        .unwrap()
}

const CHIP_PINS: [&str; 6] = ["clk_a clk_b", "se", "rst_n=0", "tck", "si[2] si[0] si[1]", "so"];

#[test]
fn the_chains_between_the_named_pins_are_found() {
    // With RICH, a data input also opens a clock gate.
    let held = "`pi[2]` reaches a clock, set or reset, so new patterns hold it, at 0";
    for (defines, warnings) in [("", &[][..]), ("`define RICH", &[held])] {
        let design = chip_without_mode(defines);
        let protocol = from_pins(&design, CHIP_PINS).unwrap();
        assert_eq!(protocol.warnings().iter().map(|warning| &warning.cause).collect::<Vec<_>>(), warnings);
        let slow = generate(&design, &protocol, Launch::Slow);
        let fast = generate(&design, &protocol, Launch::Broadside);
        assert!(slow.coverage > 0.5 && fast.coverage > 0.25, "{} {}", slow.coverage, fast.coverage);
        for (chain, length) in [6, 5, 3].into_iter().enumerate() {
            let declaration = format!("ScanLength {length}; ScanIn \"si[{chain}]\"; ScanOut \"so[{chain}]\";");
            assert!(slow.text.contains(&declaration), "{}", slow.text);
        }
        // The inputs start with the clocks, the reset, the held pin and the enable. Only a shift pulses both clocks.
        let captures: BTreeSet<&str> = slow.text.split("\"_pi\"=").skip(1).map(|data| &data[..5]).collect();
        assert_eq!(captures, ["P0110", "0P110", "P0010", "PP111"].into());
    }
}

#[test]
fn wrong_pins_are_refused() {
    let design = chip_without_mode("");
    let cases = [
        (0, "clk_a clk", "`clk` is not a port"),
        (0, "clk_a", "`so[2]` shows only registers that the shift does not clock"),
        (1, "", "must be named"),
        (1, "se=0", "cannot be traced"),
        (2, "rst_n", "cannot be traced"),
        (3, "se", "`se` is named twice"),
        (4, "si[0] si[1]", "the chain to `so[2]` cannot be traced"),
        (4, "so", "is not an input"),
        (5, "pi", "is not an output"),
    ];
    for (position, names, cause) in cases {
        let mut all = CHIP_PINS;
        all[position] = names;
        let error = from_pins(&design, all).expect_err(cause);
        assert!(error.cause.contains(cause), "{names}: {error}");
    }
}

#[test]
fn a_protocols_set_up_is_kept() {
    let chip = TestChip::new("protocols", &[]);
    let definitions = include_str!("chip/procedures.stil").replace("PatList { \"_pattern_\" { } }", "");
    let protocol = patterns(&chip.design, definitions).unwrap();
    assert!(generate(&chip.design, &protocol, Launch::Slow).text.contains("Macro \"test_setup\";"));
}

/// Both kinds of set reach these coverages, and the good chip passes them on the independent tester.
fn assert_tester_passes(test: &str, sample: &SampleSet, protocol: &Patterns, least_coverages: [f64; 2]) {
    for (launch, least) in [Launch::Slow, Launch::Broadside].into_iter().zip(least_coverages) {
        let generated = generate(&sample.design, protocol, launch);
        assert!(generated.coverage > least, "{launch:?}: {}", generated.coverage);
        let path = scratch("protocols").join(format!("{test}.stil"));
        std::fs::write(&path, generated.text).unwrap();
        let log = stil_tester(&shared(), [&sample.paths[0], &sample.paths[1], &path], &[]);
        assert_eq!(log.lines().count(), 1, "{log}");
    }
}

#[test]
#[ignore = "needs ../shared and Python"]
fn a_protocol_with_compression() {
    let sample = SampleSet::new("dftmax");
    let protocol = sample.read(&bytes(sample.paths[2].with_file_name("compressed.spf")));
    assert_warns(protocol.warnings(), "`wclk` reaches a clock");
    assert_tester_passes("compression", &sample, &protocol, [0.9, 0.6]);
}

#[test]
#[ignore = "needs ../shared and Python"]
fn a_protocol_with_two_modes() {
    let sample = SampleSet::new("two_clocks");
    let protocol = sample.read(&bytes(sample.paths[2].with_file_name("protocol.spf")));
    assert_warns(protocol.warnings(), "`TM1_occ_bypass` is used");
    assert_tester_passes("two_modes", &sample, &protocol, [0.75, 0.5]);
}

#[test]
#[ignore = "needs ../shared and Python"]
fn pins_of_which_one_is_an_output_too() {
    let sample = SampleSet::new("launch_on_shift");
    let protocol = from_pins(&sample.design, ["clock", "test_se", "reset", "", "test_si", "uscite[2]"]).unwrap();
    assert_tester_passes("pins", &sample, &protocol, [0.99, 0.7]);
}
