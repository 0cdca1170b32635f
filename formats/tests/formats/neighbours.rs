//! Lists of neighbouring nets.

use faultline_core::SiteId;
use faultline_formats::{Design, InputError, NeighbourList, Source, read_neighbours};

use crate::common::*;

const SPEF: &str = r#"/* extracted
   by hand */
*SPEF "IEEE 1481-1999"
*DIVIDER .
*DELIMITER :
*BUS_DELIMITER < >
*NAME_MAP
*1 bus<0>
*2 sub.n
*3 u\:1
*4 odd\$name
*PORTS
y O
*D_NET *1 0.3
*CONN
*P *1 I
*CAP
1 *1:1 0.1
2 *1:1 *3:A 0.1:0.2:0.3 // a pin of a net that comes later
3 *1 *4:7 0
4 *1:2 *1:3 0.2
*RES
1 *1:1 *4:1 5.0
*END
*D_NET *2 0.2
*CONN
*I *3:A I *D INV
*CAP
1 *3:A *1:1 0.2
2 *2:4 y 1e-3 *SC 1:0.1
3 *2:4 clock:2 0.1
*END
"#;

fn fixture() -> Design {
    design("INPUT(bus[0])\nOUTPUT(y)\nsub/n = NOT(bus[0])\nodd$name = NOT(sub/n)\ny = AND(sub/n, odd$name)\n").unwrap()
}

fn read(text: &str) -> Result<NeighbourList, InputError> {
    read_neighbours(&fixture(), Source::new("pairs", text))
}

fn pairs(list: &NeighbourList) -> Vec<String> {
    let design = fixture();
    let name = |site| design.netlist().site_name(site);
    let sites = (0..design.netlist().sites().len()).map(SiteId::new);
    let pairs = sites.flat_map(|a| list.neighbours.of(a).map(move |b| (name(a), name(b))));
    let mut pairs: Vec<_> = pairs.filter(|(a, b)| a < b).map(|(a, b)| format!("{a} {b}")).collect();
    pairs.sort();
    pairs
}

#[test]
fn spef_coupling_capacitors_join_nets() {
    let list = read(SPEF).unwrap();
    assert_eq!(pairs(&list), ["bus[0] sub/n", "sub/n y"]);
    assert_warns(&list.warnings, "1 of 5 pairs name a net that the design lacks, such as `clock`");
    assert_refused(read(SPEF.trim_end().trim_end_matches("*END")), 25, "cut off");
    assert_refused(read(&SPEF.replace("1 *1:1 0.1", "1 *1:1")), 18, "ID NODE [NODE] VALUE");
}

#[test]
fn a_table_may_have_a_title_a_header_and_any_separator() {
    for text in [
        "bus[0],sub/n\ny,sub/n\nsub/n,y\n",
        "Close nets\n\nnet a;net b;distance\n\"bus[0]\";sub/n;0,2\n;;\nsub/n->y;y;0,3\n",
        "gap,victim,aggressor\n0.2,bus[0],sub/n\n0.3,y,sub/n\n",
        "# pairs\nbus\\[0\\]   sub/n\nsub/n y",
    ] {
        let list = read(text).unwrap();
        assert_eq!((pairs(&list), list.warnings), (vec!["bus[0] sub/n".into(), "sub/n y".into()], vec![]));
    }
}

#[test]
fn a_list_for_another_design_is_refused() {
    assert_refused(read("y,sub/n\np,q\nr,y\n"), 2, "2 of 3 pairs name a net that the design lacks");
    assert_refused(read("y,sub/n\ny\n"), 2, "expected two nets");
    assert_refused(read(""), 0, "no pairs");
}

#[test]
fn a_comment_may_stand_anywhere_in_a_spef_file() {
    let commented = SPEF
        .replace("1 *1:1 0.1", "1 *1:1 0.1/* ground */ // and /* more")
        .replace("*2:4 y", "*2:4 /* a */ y /* b */")
        .replace("*RES", "/* 5 *1:1 y 0.5\n6 *1:1 y 0.5 */ *RES")
        .replace("*DIVIDER", "*DESIGN \"a /* b\"\n*DIVIDER");
    assert_eq!(pairs(&read(&commented).unwrap()), ["bus[0] sub/n", "sub/n y"]);
    assert_refused(read(&format!("{SPEF}/* cut")), 33, "never closed");
}

#[test]
fn a_clock_net_is_in_the_design_although_no_bridge_is_looked_for_on_it() {
    let netlist = "module top (input ck, a, output q); BUF b (.A(ck), .Y(tree)); not (n, a); DFF f (.CK(tree), .D(n), .Q(q)); endmodule";
    let design = crate::verilog::read(netlist, crate::scan_chip::LIBRARY).unwrap();
    let list = read_neighbours(&design, Source::new("pairs", "n,tree\nck,n\na,n\n")).unwrap();
    let beside_n: Vec<SiteId> = list.neighbours.of(design.netlist().find_site("n").unwrap()).collect();
    assert_eq!((beside_n, list.warnings), (vec![design.netlist().find_site("a").unwrap()], vec![]));
}
