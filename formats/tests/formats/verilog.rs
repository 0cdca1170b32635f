//! Verilog and Liberty: what is read, what is refused, and the limits.

use faultline_core::{Bit, PointId};
use faultline_formats::{Design, InputError, Source};

use crate::common::{assert_refused, assert_warns, inject, patterns};
use crate::scan_chip::{LIBRARY, NETLIST};
use crate::scan_support::{random_patterns, written};

pub(crate) fn read(netlist: &str, library: &str) -> Result<Design, InputError> {
    Design::read(&[Source::new("design.v", netlist)], &[Source::new("cells.lib", library)], None)
}

/// The outputs of a design without state, for each of the inputs that are apart by blanks.
pub(crate) fn outputs(design: &Design, inputs: &str) -> String {
    let text: String = inputs.split(' ').map(|bits| format!("slow - {bits}\n")).collect();
    let set = patterns(design, text).unwrap().set().clone();
    let points = || (0..design.netlist().outputs().len()).map(PointId::new);
    let row =
        |pattern| points().map(|point| char::from(b"01X"[set.expected(pattern, point) as usize])).collect::<String>();
    (0..set.len()).map(row).collect::<Vec<_>>().join(" ")
}

#[test]
fn buses_slices_and_constants_keep_their_order() {
    let design = read(
        "module top (input [3:0] a, output [0:3] turned, output [7:0] mixed, output [3:0] wide);
           assign turned = a;
           assign {mixed[7 -: 2], mixed[5:0]} = {a[0 +: 2], {2{a[3]}}, 2'b1x, 2'd1}, wide = a[2];
         endmodule",
        LIBRARY,
    )
    .unwrap();
    assert_eq!(design.summary().outputs[..2], ["turned[0]", "turned[1]"]);
    assert_eq!(outputs(&design, "1101 0010"), "110101111X010001 001010001X010000");
}

#[test]
fn hierarchy_parameters_directives_and_odd_names_are_read() {
    let design = read(
        r#"`timescale 1ns / 1ps
           `define WIDTH 2 // bits
           `ifdef WIDTH `ifndef WIDTH garbage `elsif WIDTH `define TOP top `else garbage `endif `else ' `endif
           (* src = "a *) b" *) module \$paramod\flip#(2) #(parameter N = 1, parameter [1:0] K = 0) (.i({x, y}), o);
             localparam M = N - 1; input [M:0] x; input y; output [N:0] o;
             xor (strong0, weak1) #(1, 2) \g[0] [N:0] (o, {x, y}, {1'b0, K});
             specify (y => o[0]) = (1:2:3); endspecify
           endmodule
           module unused (input a); always @(*) $display("endmodule"); endmodule
           (* top *)
           module `TOP (a, \y.z , n); input [`WIDTH:0] a; output [2:0] \y.z ; output n; supply1 VDD;
             \$paramod\flip#(2) #(.N(`WIDTH), .K(2'b01)) \u/1 (.i(a), .o(\y.z ));
             NAND2 g (.A(a[0]), .B(implicit), .Y(n), .VDD(VDD), .VSS()), spare (.A(), .B(1'b0), .Y());
             BUF by_position (VDD, implicit);
             sky_tap t (); FILL8 f (.VPWR(VDD)); ANTENNA_X1 d (.A(n));
           endmodule"#,
        LIBRARY,
    );
    let design = design.unwrap();
    assert_eq!(outputs(&design, "000 111"), "0011 1100");
    assert_eq!((design.summary().cells, design.summary().black_boxes), (6, 0));
    assert_warns(design.warnings(), "connected by position");
    let netlist = design.netlist();
    let site = netlist.sites()[netlist.find_site("g/B").unwrap().index()];
    assert_eq!((netlist.net_name(site.net), netlist.instance(site.instance.unwrap()).cell_type), ("implicit", "NAND2"));
    assert_eq!(netlist.find_site("implicit"), netlist.find_site("by_position/Y"));
    assert!(netlist.find_site("u/1/g[0][2]/in1").is_some());
}

#[test]
fn operators_three_state_drivers_and_pulls_resolve() {
    let design = read(
        "module top (input a, b, e, f, output chosen, bus, pulled, output [1:0] both);
           assign chosen = e ? a & ~b : ^{a, b, f}, both = ~a;
           bufif1 (bus, a, e); TBUF t (.A(b), .EN(f), .Y(bus));
           assign pulled = e ? a : 1'bz; pullup (pulled);
         endmodule",
        LIBRARY,
    );
    assert_eq!(outputs(&design.unwrap(), "1010 1001 1011 1111 0000 0010"), "11110 00110 1X110 01110 0X111 00011");
}

#[test]
fn a_pin_that_feeds_two_outputs_is_one_site_and_a_port_is_its_pad() {
    let design = read("module top (input a, b, c, output s, k, t); ADD u (.A(a), .B(b), .CI(c), .S(s), .CO(k)); assign t = s; endmodule", LIBRARY).unwrap();
    let patterns = patterns(&design, "slow - 110\n").unwrap();
    let failing = |fault| {
        inject(&design, &patterns, &[fault]).failures.iter().map(|failure| failure.point.index()).collect::<Vec<_>>()
    };
    assert_eq!(["u/A sa0", "u/S sa1", "s sa1", "u/CO sa0"].map(failing), [vec![0, 1, 2], vec![0, 2], vec![0], vec![1]]);
}

#[test]
fn black_boxes_loops_and_loose_nets_are_x_with_one_warning_each() {
    let design = read(
        "module stub (input a, output y); endmodule
         module top (input a, output m, s, ring, loose, blocked);
           RAM one (.A(a), .Q(m)), two (.A(a), .Q(other)); stub three (a, s);
           nand (ring, ring, a); buf (loose, nothing); and (blocked, m, a);
         endmodule",
        LIBRARY,
    )
    .unwrap();
    assert_eq!(outputs(&design, "0 1"), "XX1X0 XXXXX");
    assert_eq!((design.warnings().len(), design.summary().black_boxes), (4, 3));
    for cause in ["`RAM` is a black box", "`stub` is a black box", "such as `nothing`", "at the net `ring`"] {
        assert_warns(design.warnings(), cause);
    }
}

#[test]
fn what_is_not_a_netlist_is_refused_by_name_and_line() {
    let module =
        |body: &str| read(&format!("module top (input a, input [1:0] b, output y);\n{body}\nendmodule\n"), LIBRARY);
    let refusals = [
        ("always @(a) y = a;", "behavioural code (`always`)"),
        ("assign y = a + b;", "the operator `+`"),
        ("generate for (;;) begin end endgenerate", "`generate`"),
        ("nmos (y, a, a);", "a transistor (`nmos`)"),
        ("INV u (.A(a), .Z(y));", "the pin `Z`, which `INV` does not have"),
        ("assign y = b[2];", "[2] is outside `b`, which is [1:0]"),
        ("INV u (.A(a) .Y(y));", "expected `)`, found `.`"),
        ("assign y = `MISSING;", "`MISSING` is not defined"),
        ("top again (a, b, y);", "every module is used"),
        ("wire [99999999:0] w;", "wider than the limit"),
        ("assign y = {9999{{9999{a}}}};", "wider than the limit"),
        ("`define A `A `A\n assign y = `A;", "expands past the limit"),
        ("/* never closed", "never closed"),
    ];
    for (body, cause) in refusals {
        let line = if cause.starts_with("every") { 0 } else { 2 + body.matches('\n').count() as u32 };
        assert_refused(module(body), line, cause);
    }
    assert_refused(module(&format!("assign y = {}a;", "(".repeat(100_000))), 2, "levels deep");
    assert_refused(module(&format!("assign y = a{};", " & a".repeat(100_000))), 2, "levels deep");
    assert_refused(read(&NETLIST[..NETLIST.find("SDFF b0").unwrap()], LIBRARY), 57, "cut off");
    assert_refused(
        Design::read(&[Source::new("design.v", "module t (input a);\nINV u (.A(a)); endmodule")], &[], None),
        2,
        "--library",
    );
    let twins = "module one (input a); INV u (.A(a)); endmodule module two (input a); INV u (.A(a)); endmodule";
    assert_refused(read(twins, LIBRARY), 0, "--top");
}

#[test]
fn no_top_module_is_taken_by_its_size() {
    let small = "module small (input a); INV u (.A(a)); endmodule\n";
    let large = "module large (input a); INV u (.A(a)), v (.A(a)), w (.A(a)), x (.A(a)); endmodule\n";
    assert_refused(read(&format!("{small}{large}"), LIBRARY), 0, "--top: nothing uses `large`, `small`");
    assert_refused(read(&format!("{large}// (* top = 1 *)\n{small}"), LIBRARY), 0, "--top");
    let top = |netlist: String| read(&netlist, LIBRARY).unwrap().summary().top;
    assert_eq!(top(format!("{large}(* top =  1  *)\n(* src = \"a.v\" *)\n{small}")), "small");
    assert_eq!(top(format!("module empty (input a); endmodule\n{small}")), "small");
}

#[test]
fn a_hierarchy_that_multiplies_is_refused_and_a_deep_cone_is_not() {
    let level = |n: usize| format!("module m{n} (input a); m{0} l (a), r (a); endmodule\n", n + 1);
    let bomb = (0..60).map(level).collect::<String>() + "module m60 (input a); not (b, a); endmodule";
    assert_refused(read(&bomb, LIBRARY), 1, "expands past the limit");
    let chain: String = (0..50_001).map(|n| format!("not (n{}, n{n});\n", n + 1)).collect();
    let design =
        read(&format!("module top (input n0, output n50001); {chain} DFF f (.CK(n50001), .D(n0)); endmodule"), LIBRARY);
    assert_eq!(design.unwrap().summary().flip_flops, 1);
}

/// The unloads of a design with the scan cell `first`, after one pulse of `ck` for each load and level of `a`.
pub(crate) fn captured(library: &str, cells: &str) -> String {
    let netlist = format!(
        "module top (input ck, se, si, a, output so); SDFF first (.CK(ck), .SE(se), .SI(si), .D(d), .RN(1'b1), .SN(1'b1), .Q(q));
         {cells} endmodule"
    );
    let design = read(&netlist, &format!("{LIBRARY} library (more) {{ {library} }}")).unwrap();
    let test = |(load, a)| format!("Call scan {{ si={load}; so=LL; }} V {{ ck=P; se=0; a={a}; }}\n");
    let stil = format!(
        "STIL 1.0; Signals {{ ck In; se In; si In; a In; so Out; }}
         Timing {{ WaveformTable w {{ Waveforms {{ 'ck+se+si+a' {{ 01 {{ '0ns' D/U; }} P {{ '0ns' D; '5ns' U; '7ns' D; }} }}
           so {{ LHX {{ '4ns' L/H/X; }} }} }} }} }}
         Procedures {{ scan {{ W w; C {{ si=0; so=X; a=0; }} Shift {{ V {{ ck=P; se=1; si=#; so=#; }} }} }} }}
         Pattern p {{ W w; {} Call scan {{ so=LL; }} }}",
        [("01", 0), ("01", 1), ("10", 0), ("10", 1)].map(test).concat()
    );
    let read = patterns(&design, stil).unwrap();
    let stimuli: Vec<_> = (0..4)
        .map(|pattern| read.set().pattern(pattern))
        .map(|pattern| faultline_core::Pattern::new(0, pattern.load, pattern.frames))
        .collect();
    let set = read.set().with_patterns(&stimuli).unwrap();
    let last_cell = |pattern| match set.expected(pattern, PointId::new(0)) {
        Bit::X => 'X',
        bit => {
            if bit == Bit::One {
                '1'
            } else {
                '0'
            }
        }
    };
    (0..4).map(last_cell).collect()
}

#[test]
fn each_way_to_describe_storage_gives_the_same_cell() {
    let pins = "pin (CK, SE, SI, D) { direction : input; }";
    let table = format!(
        r#"cell (T) {{ {pins} statetable ("CK SE SI D", "IQ") {{ table : "R L - H/L : - : H/L, R H H/L - : - : H/L, ~R - - - : - : N"; }}
           pin (Q) {{ direction : output; internal_node : "IQ"; }} }}"#
    );
    let last = |cell: &str, clock: &str| format!("{cell} last (.CK({clock}), .SE(se), .SI(q), .D(a), .Q(so));");
    assert_eq!(captured(&table, &last("T", "ck")), "0101");

    let bank = r#"cell (B) { pin (CK, SE, SI) { direction : input; } bundle (D) { members (D0, D1); direction : input; }
        ff_bank (IQ, IQN, 2) { clocked_on : "CK"; next_state : "SE SI + !SE D"; }
        bus (Q) { bus_type : two; direction : output; function : "IQ"; } type (two) { bit_from : 0; bit_to : 1; } }"#;
    assert_eq!(captured(bank, "B last (.CK(ck), .SE(se), .SI(q), .D0(1'b0), .D1(a), .Q({unused, so}));"), "0101");

    // The last cell takes the 1 only where the gate lets the clock through, and keeps its load elsewhere.
    let by_roles = r#"cell (G) { clock_gating_integrated_cell : latch_posedge_precontrol;
        pin (CK) { direction : input; clock_gate_clock_pin : true; } pin (E) { direction : input; clock_gate_enable_pin : true; }
        pin (SE) { direction : input; clock_gate_test_pin : true; } pin (GCK) { direction : output; clock_gate_out_pin : true; } }"#;
    let gated = last("T", "gated").replace(".D(a)", ".D(q)");
    for gate in [
        "G g (.CK(ck), .E(a), .SE(se), .GCK(gated));",
        "GATE g (.CK(ck), .E(a), .SE(se), .GCK(gated));",
        "assign gated = ck & (a | se);",
    ] {
        assert_eq!(captured(&format!("{table} {by_roles}"), &format!("{gate} {gated}")), "0110", "{gate}");
    }

    let module = "endmodule module ff (Q, D, C); input C, D; output reg Q; always @(posedge C) begin Q <= #1 D; end";
    assert_eq!(captured("", &format!("ff last (so, se ? q : a, ck); {module}")), "0101");
    // A reset that a cell's own output could pull is cut off from it in test mode.
    let looped = "SDFF last (.CK(ck), .SE(se), .SI(q), .D(a), .RN(so | 1'b1), .SN(1'b1), .Q(so));";
    assert_eq!(captured("", looped), "0101");
}

#[test]
fn a_bad_library_is_refused_by_line() {
    let with = |library: &str| read("module top (input a, output y); U u (.A(a), .Y(y)); endmodule", library);
    let cell = |function: &str| {
        format!(
            "library (l) {{ cell (U) {{ pin (A) {{ direction : input; }}\npin (Y) {{ direction : output; function : \"{function}\"; }} }} }}"
        )
    };
    assert_eq!(outputs(&with(&cell("!A")).unwrap(), "0 1"), "1 0");
    assert_refused(with(&cell("A & B")), 2, "names `B`, which is not a pin");
    assert_refused(with(&cell("A +")), 2, "is malformed");
    assert_refused(with(&cell("Y")), 2, "in a loop");
    assert_refused(with(&cell(&"(".repeat(5000))), 2, "levels deep");
    assert_refused(with(&LIBRARY[..LIBRARY.find("cell (GATE)").unwrap()]), 2, "cut off");
    assert_refused(with(&"cell (a) {".repeat(5000)), 1, "nested more than");
    assert_refused(with("module U (A, Y); endmodule"), 1, "expected a Liberty attribute or group");
}

#[test]
fn pins_that_are_tied_to_power_ports_are_constant() {
    let design = read(
        "module inner (input a, power, output y); supply1 power; and (y, a, power); endmodule
         module top (input a, power, VSS, vdd_ok, output y, z, ok); supply1 power;
           inner u (a, power, y); or (z, a, VSS); buf (ok, vdd_ok);
         endmodule",
        LIBRARY,
    )
    .unwrap();
    assert_eq!(outputs(&design, "1XX0 0XX1"), "110 001");
    assert!(design.warnings().is_empty(), "{:?}", design.warnings());
}

#[test]
fn a_bank_shifts_through_its_members_from_its_scan_start_pin() {
    let bank = |start: &str| {
        format!(
            r#"cell (B) {{ pin (CK, SE, SI) {{ direction : input; }} type (two) {{ bit_from : 0; bit_to : 1; }}
               bus (D) {{ bus_type : two; direction : input; }}
               ff_bank (IQ, IQN, 2) {{ clocked_on : "CK"; next_state : "SE SI + !SE D"; }}
               bus (Q) {{ bus_type : two; direction : output; function : "IQ"; scan_start_pin : "{start}"; }}
               test_cell () {{ pin (SI) {{ direction : input; signal_type : test_scan_in; }} }} }}"#
        )
    };
    // Each member keeps its load, and the last has the first bit in.
    let holding = |nets: &str| format!("B last (.CK(ck), .SE(se), .SI(si), .D({nets}), .Q({nets}));");
    assert_eq!(captured(&bank("Q[0]"), &holding("{inner, so}")), "0011");
    assert_eq!(captured(&bank("Q[1]"), &holding("{so, inner}")), "0011");
}

#[test]
fn a_state_table_with_an_inverse_node_is_one_flip_flop() {
    let cell = r#"cell (T) { pin (CK, SE, SI, D) { direction : input; }
        statetable ("CK SE SI D", "IQ IQN") {
          table : "R L - H/L : - - : H/L L/H, R H H/L - : - - : H/L L/H, ~R - - - : - - : N N"; }
        pin (QN) { direction : output; internal_node : "IQN"; }
        pin (Q) { direction : output; internal_node : "IQ"; } }"#;
    let netlist = "module top (input ck, a, output y); T u (.CK(ck), .SE(a), .SI(a), .D(a), .QN(y)); endmodule";
    assert_eq!(read(netlist, &format!("library (l) {{ {cell} }}")).unwrap().summary().flip_flops, 1);
    assert_eq!(captured(cell, "T last (.CK(ck), .SE(se), .SI(q), .D(a), .QN(n)); not (so, n);"), "0101");
}

#[test]
fn a_pad_is_pulled_while_its_library_says_so_and_an_open_drain_only_drives_low() {
    let library = r#"library (l) {
      cell (PAD) { pin (I, OEN, UP, DOWN) { direction : input; } pg_pin (VDD) { pg_type : primary_power; }
        pin (Y) { direction : output; function : "I & VDD"; three_state : "OEN";
                  driver_type : pull_up; pull_up_function : "UP"; pull_down_function : "DOWN"; } }
      cell (DRAIN) { pin (I) { direction : input; } pin (Y) { direction : output; function : "I"; driver_type : open_drain; } } }"#;
    let netlist = "module top (input i, oen, up, down, output pad, wired);
      PAD p (.I(i), .OEN(oen), .UP(up), .DOWN(down), .Y(pad));
      DRAIN a (.I(up), .Y(wired)), b (.I(down), .Y(wired)); pullup (wired); endmodule";
    let design = read(netlist, library).unwrap();
    assert_eq!(outputs(&design, "0110 1101 1100 1111 0010 1001"), "10 00 X0 X1 00 10");
    let pulled_too = read(&netlist.replace("pullup (wired)", "pullup (wired), (pad)"), library).unwrap();
    assert_eq!(outputs(&pulled_too, "0100 0110 0101"), "10 10 X0");
}

#[test]
fn operands_are_widened_before_an_operator_acts_and_signs_only_if_all_are_signed() {
    let value = |expression: &str| {
        let netlist = format!(
            "module top (input [1:0] a, output [3:0] y); wire signed [1:0] s = a; parameter signed [2:0] P = 3'b101;
             localparam [3:0] Q = P; assign y = {expression}; endmodule"
        );
        outputs(&read(&netlist, LIBRARY).unwrap(), "10")
    };
    let expected = [
        ("3'sb100", "1100"),
        ("s", "1110"),
        ("s[1:0]", "0010"),
        ("s | 3'sb000", "1110"),
        ("s | 3'b000", "0010"),
        ("$signed(a)", "1110"),
        ("$unsigned(s)", "0010"),
        ("~a", "1101"),
        ("{~a}", "0001"),
        ("&(~a[0] | 2'b00)", "0001"),
        ("-2", "1110"),
        ("P", "1101"),
        ("Q", "1101"),
        ("s >>> 1", "1111"),
        ("a == 2 && s != 2", "0001"),
    ];
    for (expression, bits) in expected {
        assert_eq!(value(expression), bits, "{expression}");
    }
}

#[test]
fn an_assign_drives_one_way_and_the_stronger_driver_wins() {
    let design = read(
        "module top (input a, b, e, output source, target, weak_bus, drain);
           buf (source, a); assign target = source; bufif1 (target, b, e);
           assign (weak0, weak1) weak_bus = a; bufif1 (weak_bus, b, e);
           not (strong0, highz1) (drain, a); pullup (drain);
         endmodule",
        LIBRARY,
    );
    assert_eq!(outputs(&design.unwrap(), "100 101 011"), "1110 1X00 0X11");
}

#[test]
fn a_port_of_another_width_is_padded_unless_simulators_disagree() {
    let with = |connection: &str| {
        let netlist = format!(
            "module pass (input [2:0] i, output signed [2:0] o); assign o = i; endmodule
             module top (input [1:0] a, output [3:0] y); pass u ({connection}, y); endmodule"
        );
        read(&netlist, LIBRARY)
    };
    assert_eq!(outputs(&with("a").unwrap(), "10"), "0010");
    assert_eq!(outputs(&with("$signed(a)").unwrap(), "10"), "1110");
    assert_refused(with("~a"), 2, "in different ways");
}

#[test]
fn a_module_with_a_cell_s_name_serves_the_instances_that_connect_its_own_ports() {
    let design = read(
        "module INV (input from, output to); buf (to, from); endmodule
         module BUF (Y, A, VDD, notifier); input A, VDD, notifier; output Y; assign Y = 1'b0; endmodule
         module top (input a, output by_name, by_position, of_library, modelled);
           INV u (.from(a), .to(by_name)), v (a, by_position), w (.A(a), .Y(of_library));
           BUF x (modelled, a, 1'b1, a);
         endmodule",
        LIBRARY,
    )
    .unwrap();
    assert_eq!(outputs(&design, "0 1"), "0010 1101");
    assert_warns(design.warnings(), "`u` is taken for the module `INV`");
}

#[test]
fn text_that_the_design_does_not_use_may_be_anything() {
    let unused = "module INV (A, Y); input A; output Y; assign Y = (A !== 1'bx) ? @ : `NEVER_DEFINED; endmodule
                  module INV (A, Y); input A; output Y; not #`DELAY (Y, A); endmodule
                  module BUF (interface.port bus); endmodule
                  primitive spare (q, d); output q; input d; table 0 : 1; endtable endprimitive\n";
    let top = r#"module top (input a, output y); INV u (.A(a), .Y(y)); \$check c (.ARGS({}), .EN(a));
                 defparam c.FORMAT = "a;\"b", c.WIDTH = -1, u.DELAY = 1.5; initial $sdf_annotate("top.sdf"); endmodule"#;
    assert_eq!(outputs(&read(&format!("{unused}{top}"), LIBRARY).unwrap(), "0 1"), "1 0");
    let twice =
        "module m (input a, output y); buf (y, a); endmodule\nmodule m (input a, output y); not (y, a); endmodule";
    assert_refused(
        read(&format!("{twice} module top (input a, output y); m u (a, y); endmodule"), LIBRARY),
        2,
        "defined again",
    );
}

#[test]
fn a_defparam_reaches_down_the_hierarchy_and_the_highest_wins() {
    let with = |setting: &str| {
        let netlist = format!(
            "module leaf (output [1:0] o); parameter K = 0; assign o = K; endmodule
             module middle (output [1:0] o, p); leaf #(3) one (o), two (p); defparam one.K = 1; endmodule
             module top (input a, output [1:0] y, z); middle m (y, z);\n{setting} endmodule"
        );
        read(&netlist, LIBRARY)
    };
    assert_eq!(outputs(&with("").unwrap(), "0"), "0111");
    assert_eq!(outputs(&with("defparam m.one.K = 2, top.m.two.K = 0;").unwrap(), "0"), "1000");
    assert_refused(with("defparam other.K = 2;"), 4, "names no instance");
}

#[test]
fn an_input_with_a_name_like_a_rail_s_has_the_level_that_the_patterns_give_it() {
    let design = read(
        "module top (input a, vddok, vssd1, output y, z); and (y, a, vddok); or (z, a, vssd1); endmodule",
        LIBRARY,
    )
    .unwrap();
    assert_eq!(outputs(&design, "11X 10X 01X"), "11 01 00");
    let stil = "STIL 1.0; Signals { a In; vddok In; y Out; z Out; }
        Timing { WaveformTable w { Waveforms { 'a + vddok' { 01 { '0ns' D/U; } } 'y + z' { LHX { '4ns' L/H/X; } } } } }
        Pattern p { W w; V { a=1; vddok=0; y=L; z=H; } V { vddok=1; y=H; } V { a=0; y=L; z=L; } }";
    let read = patterns(&design, stil).unwrap();
    assert_eq!((read.check().compared, read.check().mismatches, read.warnings()), (6, 0, &[][..]));
    written(&design, &read, &random_patterns(&read, 8));
}
