//! The forms that real Liberty libraries take.

use crate::verilog::{captured, outputs, read};

/// The outputs of the cell `U`, whose connections may name the inputs `a` and the outputs `y`.
fn values(library: &str, connections: &str, inputs: &str) -> String {
    let netlist = format!("module top (input [3:0] a, output [3:0] y); U u ({connections}); endmodule");
    outputs(&read(&netlist, &format!("library (l) {{ {library} }}")).unwrap(), inputs)
}

#[test]
fn a_tie_cell_drives_whatever_its_driver_type() {
    let cell = r#"cell (U) { pin (H) { direction : output; function : "1"; driver_type : open_drain; }
        pin (L) { direction : output; function : "0"; driver_type : "open_source"; } }"#;
    assert_eq!(values(cell, ".H(y[3]), .L(y[2])", "0000"), "10XX");
}

#[test]
fn a_storage_group_may_name_reference_pins_before_its_variables() {
    let pins = "pin (CK, SE, SI, D) { direction : input; }";
    let behaviour = r#"{ clocked_on : "CK"; next_state : "SE SI + !SE D"; }"#;
    for group in [r#"ff ("CK D", S, SN)"#, r#"ff_bank ("D", S, SN, 1)"#, "ff (S, SN)"] {
        let cell =
            format!(r#"cell (T) {{ {pins} {group} {behaviour} pin (Q) {{ direction : output; function : "!SN"; }} }}"#);
        assert_eq!(captured(&cell, "T last (.CK(ck), .SE(se), .SI(q), .D(a), .Q(so));"), "0101", "{group}");
    }
}

#[test]
fn a_line_may_be_continued_after_any_word() {
    let words =
        "cell ( U ) { pin ( A , B ) { direction : input ; } pin ( Y ) { direction : output ; function : A & !B ; } }";
    for gap in ["\\\n", "\\ \n  ", " \\\n"] {
        let cell = words.replace(' ', gap);
        assert_eq!(values(&cell, ".A(a[3]), .B(a[2]), .Y(y[3])", "1000 1100"), "1XXX 0XXX", "{cell}");
    }
}

#[test]
fn members_and_ranges_go_by_the_library_s_naming_style() {
    for style in ["%s[%d]", "%s<%d>", "%s_%d", "%s(%d)", "Bus%sPin%d"] {
        let name = |bus: &str, index: &str| style.replace("%s", bus).replace("%d", index);
        let library = format!(
            r#"bus_naming_style : "{style}"; type (four) {{ bit_width : 4; bit_from : 3; downto : true; }}
               cell (U) {{ bus (A) {{ bus_type : four; direction : input; }}
                 bus (Y) {{ bus_type : four; direction : output; function : "!A";
                   pin ({}) {{ function : "{} & {}"; }} pin ({}) {{ function : "{}"; }} }} }}"#,
            name("Y", "2:1"),
            name("A", "0:1"),
            name("A", "3"),
            name("Y", "0"),
            name("A", "2"),
        );
        assert_eq!(values(&library, ".A(a), .Y(y)", "1001 1110 0011"), "0100 0011 1000", "{style}");
    }
}

#[test]
fn an_output_is_x_while_its_x_function_holds() {
    let cell = r#"cell (U) { pin (A, B) { direction : input; } pin (Y) { direction : output; function : "A"; x_function : "A & B"; } }"#;
    assert_eq!(values(cell, ".A(a[3]), .B(a[2]), .Y(y[3])", "0100 1000 1100"), "0XXX 1XXX XXXX");
}

#[test]
fn a_bus_keeper_leaves_a_driven_net_alone() {
    let netlist = "module top (input a, output y); not (n, a); KEEPER k (.Z(n)); buf (y, n); endmodule";
    for pin in
        [r#"direction : inout; function : "Z";"#, r#"direction : output; driver_type : bus_hold; function : "(Z)";"#]
    {
        let design = read(netlist, &format!("library (l) {{ cell (KEEPER) {{ pin (Z) {{ {pin} }} }} }}")).unwrap();
        assert_eq!((outputs(&design, "0 1").as_str(), design.warnings()), ("1 0", &[][..]));
    }
}
