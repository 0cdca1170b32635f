//! One reading lists the errors of a file, so that it need not be mended one run at a time.

use std::fmt::Debug;

use faultline_formats::{InputError, Source, read_logs};

use crate::common::{alu, design, patterns, resolve};
use crate::scan_chip::LIBRARY;
use crate::{stil, verilog};

/// Each error is given by its line and a part of its cause.
#[track_caller]
fn assert_lists<T: Debug>(result: Result<T, InputError>, errors: &[(u32, &str)]) {
    let message = result.unwrap_err().to_string();
    let listed: Vec<&str> = message.split(". Also ").collect();
    assert_eq!(listed.len(), errors.len(), "{message}");
    for (listed, (line, cause)) in listed.iter().zip(errors) {
        assert!(listed.contains(&format!(":{line}: ")) && listed.contains(cause), "{message}");
    }
}

#[test]
fn netlists_list_their_errors() {
    assert_lists(design("INPUT(a)\ny = FOO(a)\nOUTPUT(y)\nz = NOT(a, a)\n"), &[(2, "`FOO`"), (4, "2 inputs")]);
    let module = |body: &str| verilog::read(&format!("module top (input a, output y);\n{body}\nendmodule"), LIBRARY);
    assert_lists(module("wire [3 w;\nbuf (y, a);\nINV u (.A(a) .Y(y));"), &[(2, "expected `:`"), (4, "expected `)`")]);
    assert_lists(
        module("assign y = a[1];\nINV u (.B(a));\nBUF v (.Q(y));"),
        &[(2, "not declared as a bus"), (3, "`B`"), (4, "`Q`")],
    );
    let hierarchy = "module sub (input a); not (b, a); endmodule module top (input a);\nwire w sub u (a); endmodule";
    assert_lists(verilog::read(hierarchy, LIBRARY), &[(2, "expected `;`")]);
    let cell = |name: &str| format!("cell ({name}) {{ pin (Y) {{ direction : output; function : \"{name}\"; }} }}\n");
    let library = format!("library (l) {{\n{}{}}}", cell("U"), cell("V"));
    let netlist = "module top (output x, y, z); U a (x), b (y); V c (z); endmodule";
    assert_lists(verilog::read(netlist, &library), &[(2, "cell `U`"), (3, "cell `V`")]);
}

#[test]
fn patterns_list_their_errors() {
    let inverter = design("INPUT(a)\nOUTPUT(y)\ny = NOT(a)\n").unwrap();
    assert_lists(patterns(&inverter, "slow - 2\nslow - 1\nslow - 11\n"), &[(1, "`2`"), (3, "wrong width")]);
    let body = "Call nothing;\nCall scan { si=00; }\nV { nobody=1; }\nV { nobody=0; }";
    assert_lists(stil::read("", body), &[(8, "`nothing`"), (10, "`nobody`"), (11, "the same")]);
}

#[test]
fn fail_logs_list_their_errors() {
    let read = |text: &str| read_logs(Source::new("log", text));
    assert_lists(read("pattern,pin,cell\nx,y,\n1,y,\n2,y,z\n"), &[(2, "`x`"), (4, "`z`")]);
    assert_lists(read("scan_test\n1 y H Q\n2 y H L\n3 y c H L\n"), &[(2, "`Q`"), (4, "`c`")]);
    assert_lists(resolve(&alu().1, "pattern,pin\n1,p\n2,p\n3,q\n"), &[(2, "`p`"), (4, "`q`")]);
}

#[test]
fn a_file_with_an_error_on_every_line_gets_a_short_message() {
    let message = design(format!("INPUT(a)\n{}", "y = FOO(a)\n".repeat(100_000))).unwrap_err().to_string();
    assert!(message.ends_with("netlist:21: the same. The reading stopped there") && message.len() < 1000, "{message}");
}
