//! The SDF reader, by the longest path that each way of writing a delay gives.

use faultline_formats::{Design, InputError, SdfDelays, Source, read_sdf};

use crate::common::{alu, assert_refused, assert_warns, gzip, shared};
use crate::vendor_sets::SampleSet;

const LIBRARY: &str = include_str!("../../../fuzz/seeds/liberty/cells.lib");
const NETLIST: &str = r"
module inner (input i, output o); NAND2 \g.x[0] (.A(i), .B(i), .Y(o)); endmodule
module top (input ck, a, output y);
  SDFF f (.D(n), .SI(a), .SE(a), .CK(ck), .RN(1'b1), .Q(q));
  inner u (.i(q), .o(m));
  XOR2 x (.A(m), .B(a), .Y(n));
  assign y = m;
endmodule";

/// From the clock to `q` in 0.3, through `u` in 0.2, through `x` in 0.1, and a setup of 0.05.
const CELLS: &str = r#"
(CELL (CELLTYPE "SDFF") (INSTANCE f) (DELAY (ABSOLUTE (IOPATH (posedge CK) Q (0.3) (0.25))))
  (TIMINGCHECK (SETUP D (posedge CK) (0.05)) (HOLD D (posedge CK) (9))))
(CELL (CELLTYPE "NAND2") (INSTANCE u/g\.x\[0\]) (DELAY (ABSOLUTE (IOPATH A Y (0.2)) (IOPATH B Y (0.1)))))
(CELL (CELLTYPE "XOR2") (INSTANCE x) (DELAY (ABSOLUTE (IOPATH A Y (0.1)) (IOPATH B Y (0.4)))))
"#;

fn verilog(netlist: &str) -> Design {
    Design::read(&[Source::new("top.v", netlist)], &[Source::new("cells.lib", LIBRARY)], None).unwrap()
}

fn read(sdf: impl AsRef<[u8]>) -> Result<SdfDelays, InputError> {
    read_sdf(&verilog(NETLIST), Source::new("top.sdf", &sdf))
}

fn file(more: &str) -> String {
    format!("(DELAYFILE (SDFVERSION \"3.0\") (DIVIDER /){CELLS}{more})\n")
}

fn of_xor(delays: &str) -> String {
    file(&format!("(CELL (CELLTYPE \"XOR2\") (INSTANCE x) (DELAY {delays}))"))
}

fn of_top(entries: &str) -> String {
    file(&format!("(CELL (CELLTYPE \"top\") (INSTANCE) (DELAY (ABSOLUTE {entries})))"))
}

fn of_flip_flop(checks: &str) -> String {
    file(&format!("(CELL (CELLTYPE \"SDFF\") (INSTANCE *) (TIMINGCHECK {checks}))"))
}

#[track_caller]
fn assert_longest(sdf: impl AsRef<[u8]>, expected: f64) {
    let SdfDelays { delays, warnings, .. } = read(sdf).unwrap();
    assert!((delays.longest_path() - expected).abs() < 1e-5, "{} for {expected}", delays.longest_path());
    assert_eq!((delays.timed_cells(), warnings), (3, Vec::new()));
}

#[test]
fn a_file_reads_alike_however_it_is_written_and_saved() {
    let plain = file("");
    assert_longest(&plain, 0.65);
    assert_longest(gzip(format!("\u{feff}// made by hand\n{plain}").replace('\n', " /* ) */\r\n").as_bytes()), 0.65);
    assert_longest(plain.replace("IOPATH", "iopath").replace("(CELL ", "( Cell\n").replace("posedge", "POSEDGE"), 0.65);
    assert_longest(plain.replace("(DIVIDER /)", "").replace("u/g", "u.g"), 0.65);
    assert_longest(plain.replace("u/g", "u) (INSTANCE g"), 0.65);
    assert_longest(plain.replace("(DIVIDER /)", "(DIVIDER /) (TIMESCALE 100 ps)"), 0.065);
    assert_longest(plain.replace("(DIVIDER /)", "(TIMESCALE 10.0NS) (DIVIDER /)"), 6.5);
}

#[test]
fn each_form_of_a_cell_delay_counts() {
    for (delays, longest) in [
        ("(ABSOLUTE (IOPATH A Y (1:2:3)))", 2.55),
        ("(ABSOLUTE (IOPATH A Y (1::3) ( 1 : : 2 )))", 3.55),
        ("(ABSOLUTE (IOPATH A Y () (2e0)))", 2.55),
        ("(ABSOLUTE (IOPATH A Y (0.05) ()))", 0.65),
        ("(ABSOLUTE (IOPATH A Y (infinity::infinity)))", 0.65),
        ("(ABSOLUTE (IOPATH A Y (-1)))", 0.55),
        ("(ABSOLUTE (IOPATH A Y (RETAIN (7)) ((1) (8) (9))))", 1.55),
        ("(ABSOLUTE (IOPATH A Y () () (9) (1) (9) (2)))", 2.55),
        ("(ABSOLUTE (COND \"label\" (B == 1'b1) && !A (IOPATH (negedge A) Y (1))))", 1.55),
        ("(ABSOLUTE (CONDELSE (IOPATH B Y (1))))", 1.05),
        ("(PATHPULSE A Y (5) (5)) (ABSOLUTE (DEVICE (1)))", 1.55),
        ("(INCREMENT (IOPATH A Y (1)) (IOPATH A Y (-0.5)))", 1.15),
        ("(ABSOLUTE (COND B (IOPATH A Y (1)))) (INCREMENT (IOPATH A Y (1)))", 2.55),
        ("(INCREMENT (COND B (IOPATH A Y (1))))", 1.65),
        ("(ABSOLUTE (PORT A (1))) (INCREMENT (PORT A (1)))", 2.65),
    ] {
        assert_longest(of_xor(delays), longest);
    }
}

#[test]
fn each_form_of_a_wire_delay_and_a_setup_time_counts() {
    assert_longest(of_top(r"(INTERCONNECT f/Q u/g\.x\[0\]/A (1) (2))"), 2.65);
    assert_longest(of_top(r"(INTERCONNECT f/Q u/i (1)) (INTERCONNECT u/i u/g\.x\[0\]/B (1))"), 2.55);
    assert_longest(of_top(r"(INTERCONNECT u/g\.x\[0\]/Y y (1))"), 1.5);
    assert_longest(of_top("(INTERCONNECT a x/B (1)) (INTERCONNECT ck f/CK (5))"), 1.45);
    assert_longest(of_top("(NETDELAY m (1))"), 1.65);
    assert_longest(of_flip_flop("(SETUPHOLD (negedge D) (posedge CK) (1) (7) (CCOND RN))"), 1.6);
    assert_longest(of_flip_flop("(SETUP (COND (SE==0) (posedge D)) (COND RN==1'b1 CK) (1))"), 1.6);
    assert_longest(of_flip_flop("(SETUP (COND SE SI) (posedge CK) (1)) (WIDTH (posedge CK) (9))"), 1.0);
}

#[test]
fn a_damaged_file_is_refused_with_its_line() {
    assert_refused(read("module top;"), 0, "not an SDF file");
    assert_refused(read(of_xor("(ABSOLUTE (IOPATH A Y (1,5)))")), 6, "expected a number, not `1,5`");
    assert_refused(read(of_xor("(ABSOLUTE (IOPATH A Y (1 5)))")), 6, "expected a number");
    assert_refused(read(of_xor("(ABSOLUTE (IOPATH A Y (nan)))")), 6, "expected a number");
    assert_refused(read(of_xor("(ABSOLUTE (IOPATH A Y (1:2)))")), 6, "or three");
    assert_refused(read(of_xor("(ABSOLUTE (IOPATH A Y (1e9)))")), 6, "past the limit");
    assert_refused(read(of_xor("(ABSOLUTE (IOPTH A Y (1)))")), 6, "not `IOPTH`");
    assert_refused(read(file("(TIMESCALE 1ps)")), 6, "before the first CELL");
    assert_refused(read("(DELAYFILE\n(TIMESCALE 1 hour))"), 2, "a timescale");
    assert_refused(read(file("") + &file("")), 7, "the end of the file");
    let whole = include_str!("../../../fuzz/seeds/sdf/counter.sdf").trim_end();
    let counter = verilog(include_str!("../../../fuzz/seeds/verilog/counter.v"));
    read_sdf(&counter, Source::new("whole", whole)).unwrap();
    assert!((0..whole.len()).all(|end| read_sdf(&counter, Source::new("cut", &whole[..end])).is_err()));
}

#[test]
fn a_file_of_another_design_is_refused_and_a_small_misfit_is_a_warning() {
    assert_refused(read(file("").replace("INSTANCE x", "INSTANCE z")), 5, "another design");
    assert_refused(read(file("").replace("XOR2", "XNOR2")), 5, "`x` is a `XOR2` there, not a `XNOR2`");
    assert_refused(read(of_top("(INTERCONNECT f/Q x/A (1))")), 6, "no net joins `f/Q` to `x/A`");
    assert_refused(read("(DELAYFILE)"), 0, "3 of the netlist's 3 cells get no delay");
    assert_refused(read_sdf(&alu().0, Source::new("alu.sdf", &file(""))), 0, "needs a Verilog netlist");

    let spare = "(CELL (CELLTYPE \"NAND2\") (INSTANCE spare) (DELAY (ABSOLUTE (IOPATH A Y (9)))))";
    assert_warns(&read(file(&format!("{CELLS}{spare}"))).unwrap().warnings, "1 of its 7 cells");
    let without_xor = file("").replace("(IOPATH A Y (0.1)) (IOPATH B Y (0.4))", "");
    assert_warns(&read(without_xor).unwrap().warnings, "get no delay, such as `x`");
}

#[test]
fn a_wildcard_cannot_multiply_a_small_file_without_bound() {
    let gates: String = (0..2000).map(|gate| format!("NAND2 g{gate} (a, a, y{gate});")).collect();
    let design = verilog(&format!("module top (input a); {gates} endmodule"));
    let long_pin = "p".repeat(4000);
    let ports: String = (0..20).map(|port| format!("(PORT {long_pin}{port} (1))")).collect();
    let sdf = format!("(DELAYFILE (CELL (CELLTYPE \"NAND2\") (INSTANCE *) (DELAY (ABSOLUTE {ports}))))");
    assert_refused(read_sdf(&design, Source::new("top.sdf", &sdf)), 1, "than the limit");
}

#[test]
#[ignore = "needs ../shared"]
fn a_primetime_file_fits_its_own_netlist_alone() {
    let sdf = std::fs::read(shared().join("data/vendor/fifo_occ/delays.sdf.gz")).unwrap();
    let design = SampleSet::new("two_clocks").design;
    let SdfDelays { delays, warnings, .. } = read_sdf(&design, Source::new("delays.sdf.gz", &sdf)).unwrap();
    assert_eq!(warnings, []);
    assert!(delays.timed_cells() > 850 && (3.0..8.0).contains(&delays.longest_path()), "{}", delays.longest_path());
    let error = read_sdf(&SampleSet::new("dftmax").design, Source::new("delays.sdf.gz", &sdf)).unwrap_err();
    assert!(error.cause.contains("another design"), "{error}");
}
