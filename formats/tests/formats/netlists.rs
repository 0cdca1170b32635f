//! .bench and .ckt netlists, and the names of their sites.

use faultline_core::SiteId;
use faultline_formats::{Design, Source, read_candidates, read_fault};

use crate::common::*;

const ODD: &str = "\
OUTPUT(y)
output ( y )
OUTPUT(a)
INPUT(a)
INPUT(b)
y = and(n, b, n)  # reads n twice, before it is defined
n = BUFF(q)
q = DFF(a)
";

fn site_names(design: &Design) -> Vec<&str> {
    let netlist = design.netlist();
    let mut names: Vec<_> = (0..netlist.sites().len()).map(|site| netlist.site_name(SiteId::new(site))).collect();
    names.sort_unstable();
    names
}

#[test]
fn a_branch_is_a_site_only_where_its_net_has_several_readers() {
    let design = design(ODD).unwrap();
    assert_eq!(site_names(&design), ["a", "a->OUTPUT", "a->q", "b", "n", "n->y:1", "n->y:3", "q", "y"]);
    let netlist = design.netlist();
    for (alias, net) in [("b->y", "b"), ("q->n", "q"), ("y->OUTPUT", "y")] {
        assert_eq!(netlist.site_name(netlist.find_site(alias).unwrap()), net);
    }
    assert_eq!(netlist.outputs().len(), 2);
    let gate = netlist.sites()[netlist.find_site("n->y:3").unwrap().index()].instance.unwrap();
    assert_eq!((netlist.instance(gate).path, netlist.instance(gate).cell_type), ("y", "AND3"));
}

#[test]
fn a_ckt_branch_takes_its_gate_s_name() {
    let design = design("name T\ni 1(0)\no 2(1)\no 3(2)\ng1 not 1(0) ; 2(1)\ng2 eqv 1(0) 2(1) ; 3(2)\n").unwrap();
    assert_eq!(site_names(&design), ["1(0)", "1(0)->g1", "1(0)->g2", "2(1)", "2(1)->OUTPUT", "2(1)->g2", "3(2)"]);
}

#[test]
fn several_files_share_their_nets() {
    let files = [Source::new("a", "INPUT(a)\nOUTPUT(y)\n"), Source::new("b", "y = NOT(a)\n")];
    assert_eq!(site_names(&Design::read(&files, &[], None).unwrap()), ["a", "y"]);
}

#[test]
fn an_undriven_net_is_x() {
    let design = design("INPUT(a)\nOUTPUT(y)\ny = AND(a, loose)\n").unwrap();
    assert_eq!(design.warnings()[0].to_string(), "netlist:3: nothing drives `loose`, so it is X");
    assert_eq!(patterns(&design, "T'0'\nT'1'\n").unwrap().check().compared, 1);
}

#[test]
fn bad_netlists_are_refused_by_line() {
    let with = |body: &str| design(format!("INPUT(a)\nOUTPUT(y)\n{body}"));
    assert_refused(
        with("y = AND(a, z)\nz = NOT(y)\n"),
        3,
        "a loop of 2 gates with no flip-flop in it: `z` -> `y` -> `z`",
    );
    assert_refused(with("y = NOT(a)\ny = BUF(a)\n"), 4, "`y` is already driven, at netlist:3");
    assert_refused(with("y = NOT(a, a)\n"), 3, "NOT cannot have 2 inputs");
    assert_refused(with("y = DFF()\n"), 3, "DFF cannot have 0 inputs");
    assert_refused(with("y = AND(a, a"), 3, "neither a port nor a gate");
    assert_refused(with("g not a ; y\ng not a ; z\n"), 4, "is called `g` too");
    assert_refused(design(""), 0, "no outputs");
}

#[test]
fn depth_costs_no_stack() {
    let gates: String = (0..100_000).map(|n| format!("n{n} = NOT(n{})\n", n + 1)).collect();
    assert_eq!(design(format!("OUTPUT(n0)\nINPUT(n100000)\n{gates}")).unwrap().netlist().instance_count(), 100_000);
}

#[test]
fn faults_are_read_alone_or_from_a_file() {
    let design = design(ODD).unwrap();
    let file = "site,kind,other\n# from the lab\nb->y SA0\n\nn->y:1\tstr  # slow\nq,dom,b\nb sa0\n";
    let faults = read_candidates(&design, Source::new("list", file)).unwrap();
    let texts: Vec<_> = faults.iter().map(|fault| fault.text(design.netlist())).collect();
    assert_eq!(texts, ["b sa0", "n->y:1 str", "q dom b"]);
    assert_refused(read_candidates(&design, Source::new("list", "b sa0\nzz sa0\n")), 2, "no site named `zz`");
    assert_refused(read_candidates(&design, Source::new("list", "# none\n")), 0, "no candidates");
    assert_refused(read_fault(&design, "b"), 0, "SITE KIND [OTHER]");
    assert_refused(read_fault(&design, "b dom"), 0, "a second net");
}

#[test]
fn a_lut_has_its_first_input_as_the_lowest_bit_of_a_row() {
    for (inputs, table) in [(1, 0x1u64), (2, 0x4), (3, 0xca), (4, 0x0f10), (5, 0x6), (6, 0x9d2c_5680_0000_e4b1)] {
        let names: Vec<String> = (0..inputs).map(|input| format!("i{input}")).collect();
        let ports: String = names.iter().rev().map(|name| format!("INPUT({name})\n")).collect();
        let design = design(format!("{ports}OUTPUT(y)\ny   = LUT {table:#x} ( {} )\n", names.join(", "))).unwrap();
        let rows: Vec<String> = (0..1 << inputs).map(|row| format!("{row:0inputs$b}")).collect();
        let expected: Vec<String> = (0..rows.len()).map(|row| (table >> row & 1).to_string()).collect();
        assert_eq!(crate::verilog::outputs(&design, &rows.join(" ")), expected.join(" "), "{table:#x}");
    }
}

#[test]
fn a_lut_has_the_sites_of_any_gate() {
    let with = |body: &str| design(format!("INPUT(a)\nOUTPUT(y)\n{body}"));
    let lut = with("q = DFFRSE( a, gnd, gnd, gnd, gnd )\ny = LUT 0x6 ( a, q )\n").unwrap();
    assert_eq!(site_names(&lut), site_names(&with("q = DFF(a)\ny = XOR(a, q)\n").unwrap()));
    let applied = patterns(&lut, "chain c q\nslow 0 1\n").unwrap();
    let failures = rows(&applied, &inject(&lut, &applied, &["a->y sa0"]));
    assert_eq!(lines(&failures, LoggedRow::csv), "0,y,,1,0\n");
    assert_refused(with("y = LUT 0x16 ( a, a )\n"), 3, "no table of 2 inputs");
    assert_refused(with("y = LUT 0x6 ( a, y )\n"), 3, "`y` -> `y`");
}
