//! The readers of SPICE, CDL and UDFM, and the tables that they give.

use faultline_core::{CellDefects, DefectBehaviour, DefectSource, DefectTable, InternalDefect, Response};
use faultline_formats::{CellDefectFiles, Design, InputError, Source, read_cell_defects};

use crate::common::{assert_refused, assert_warns, bytes, gzip, shared};

pub(crate) const TRANSISTORS: &str = include_str!("cells/gates.sp");
const LIBRARY: &str = include_str!("cells/gates.lib");
const ONE_NAND: &str = "module top (input a, b, output y); NAND2 g (.A(a), .B(b), .Y(y)); endmodule";

pub(crate) fn gates() -> Design {
    design_of(include_str!("cells/gates.v"))
}

fn design_of(netlist: &str) -> Design {
    Design::read(&[Source::new("netlist", netlist)], &[Source::new("library", LIBRARY)], None).unwrap()
}

pub(crate) fn read(design: &Design, text: impl AsRef<[u8]>) -> Result<CellDefectFiles, InputError> {
    read_cell_defects(design, &[Source::new("cells", &text)])
}

pub(crate) fn source<'a>(defects: &'a CellDefects, cell: &str) -> &'a DefectSource {
    defects.sources().into_iter().find(|source| source.cell().name == cell).unwrap()
}

fn nand(text: impl AsRef<[u8]>) -> Result<DefectTable, InputError> {
    Ok(source(&read(&design_of(ONE_NAND), text)?.defects, "NAND2").table().clone())
}

fn defect<'a>(table: &'a DefectTable, name: &str) -> &'a InternalDefect {
    table.defects.iter().find(|defect| defect.name == name).unwrap_or_else(|| panic!("no {name}"))
}

fn likeliest<'a>(table: &'a DefectTable, name: &str) -> &'a DefectBehaviour {
    defect(table, name).behaviours.iter().max_by(|a, b| a.weight.total_cmp(&b.weight)).unwrap()
}

/// For BA = 00, 01, 10 and 11: `.` if the output is right, `W` if it is wrong, and `?` for either.
fn responses(behaviour: &DefectBehaviour, earlier: Option<usize>, at_speed: bool) -> String {
    let mark = |row| match behaviour.response(row, earlier, at_speed) {
        Response::Right => '.',
        Response::Either => '?',
        Response::Wrong => 'W',
    };
    (0..4).map(mark).collect()
}

#[test]
fn shorts_and_opens_of_a_nand_gate_do_what_the_textbook_says() {
    let table = nand(TRANSISTORS).unwrap();
    for (name, rows) in [("short Y VSS", "WWW."), ("short Y VDD", "...W"), ("short Y stack", "..W.")] {
        assert_eq!(responses(likeliest(&table, name), None, false), rows, "{name}");
    }
    // With only A low, nothing pulls the output up. It stays low after AB = 11, and high after any row that drives it.
    let open = likeliest(&table, "open Y VDD MPA");
    let after = [Some(3), Some(0), Some(2), None].map(|earlier| responses(open, earlier, false));
    assert_eq!(after, ["..W.", "....", "..?.", "..?."]);
    assert!((table.defects.iter().map(|defect| defect.weight).sum::<f64>() - 1.0).abs() < 1e-9);
    let is_only_late =
        |it: &DefectBehaviour| [false, true].map(|fast| responses(it, Some(3), fast)) == ["....", "???."];
    assert!(defect(&table, "short Y VSS").behaviours.iter().any(is_only_late));
}

#[test]
fn every_way_to_write_a_cell_gives_one_table() {
    let plain = nand(TRANSISTORS).unwrap();
    let cdl = "A title\n.PARAM\n.SUBCKT nand2 A B Y VDD VSS\n*.PININFO A:I B:I Y:O\nMNA Y A stack VSS N m=1 W = 0.65\n\
        * between\n\n+ L=0.15 $X=3\nMNB STACK b vss vss n w=650n l=0.15um ; below\nMPA y a vdd vdd P w=1e+06u l=150000u\n\
        MPB Y B VDD VDD pfet_01v8 w=1U l=.15U\nCload Y VSS 1f\nD1 VSS A antenna\n.ENDS NAND2\n.END";
    let extracted = ".model weak.1 pmos (level=54)\n.param short=0.15u\n.subckt NAND2 A B Y VDD VSS params: wide=1u\n\
        .param narrow='(wide + 0.3u) / 2'\nMNA Y:1 A stack VSS nmos w=narrow l=short\nR1 Y:1 Y 12.5\n\
        MNB stack B VSS VSS nmos w={narrow} l=short\nMPA Y A VDD VDD weak w=wide l=short\nR2 Y:2 Y:1 short\n\
        MPB Y:2 B VDD weak w=2*wide-1u l=short\n.ends";
    let windows = format!("\u{feff}{}", TRANSISTORS.replace('\n', "\r\n"));
    for text in [cdl.as_bytes(), extracted.as_bytes(), &gzip(windows.as_bytes())] {
        assert_eq!(nand(text).unwrap(), plain);
    }
}

#[test]
fn fingers_multipliers_and_calls_add_up() {
    let with_pull_up = |lines: &str| {
        let cell = TRANSISTORS.replace("MPB Y B VDD VDD pch w=1u l=0.15u", lines);
        nand(cell + ".subckt up d g s size=1u\nM1 d g s s pch w=size l=0.15u\n.ends").unwrap()
    };
    let multiplied = with_pull_up("MPB Y B VDD VDD pch w=3u l=0.15u m=2");
    assert_ne!(multiplied.defects[0].weight, nand(TRANSISTORS).unwrap().defects[0].weight);
    for (lines, name) in [
        ("MPB Y B VDD VDD pch w=6u l=0.15u nf=2", "MPB"),
        ("X1 Y B VDD VDD kit__pfet w=3u l=0.15u\nX2 VDD B Y VDD kit__pfet w=3u l=0.15u", "X1"),
        ("X1 Y B VDD / up size=3u m=2", "X1/M1"),
    ] {
        let mut table = with_pull_up(lines);
        table.defects.iter_mut().for_each(|defect| defect.name = defect.name.replace(name, "MPB"));
        assert_eq!(table, multiplied, "{lines}");
    }
}

#[test]
fn rails_need_no_known_names() {
    let table = nand(TRANSISTORS.replace("VDD", "top").replace("VSS", "bottom")).unwrap();
    assert_eq!(responses(likeliest(&table, "short Y bottom"), None, false), "WWW.");
}

#[test]
fn cells_that_cannot_be_used_are_left_with_the_line_and_the_cause() {
    let design = gates();
    let all = read(&design, TRANSISTORS).unwrap();
    assert_eq!((all.defects.type_count(), all.defects.left_count(), all.warnings.len()), (5, 1, 0));
    let pull_up = "MPB Y B VDD VDD pch w=1u l=0.15u";
    for (old, new, line, cause) in [
        ("NAND2 A B Y", "NAND2 A B2 Y", 8, "no pin `B`"),
        (pull_up, "", 8, "no steady output for A=1 B=0"),
        (
            "MNY Y picked VSS VSS nch w=0.65u l=0.15u\nMPY Y picked VDD VDD pch w=1u l=0.15u",
            "R1 Y picked 1",
            32,
            "give 0 for A=0 B=0 C=0",
        ),
        (pull_up, "MPB Y B VDD VDD mystery", 12, "add a `.model` line"),
        (pull_up, "MPB Y B VDD VDD pch w=1u", 12, "both `w` and `l`"),
        (pull_up, "MPB Y B VDD VDD pch w=1u l=0.15", 12, "check the units"),
        (pull_up, "MPB Y B VDD VDD pch w=1u l=0", 12, "more than 0"),
        (pull_up, ".param a=a+a\nMPB Y B VDD VDD pch w=a l=1u", 13, "`a` cannot be worked out"),
        (pull_up, "X1 Y B VDD other", 12, "`other` is not defined"),
        (pull_up, "X1 Y B BUF", 12, "2 nodes are given for a subcircuit with 4"),
        (pull_up, "X1 A B Y VDD VSS NAND2", 12, "more than 16 deep"),
        (pull_up, "R1 Y VDD 1meg", 12, "too large"),
        (pull_up, "Q1 Y B VDD pnp", 12, "`Q1` is no transistor"),
        ("subckt NAND2", "subckt NAND9", 0, "not described, such as `NAND2`"),
    ] {
        let files = read(&design, TRANSISTORS.replace(old, new)).unwrap();
        assert_eq!(files.defects.type_count(), 4, "{new}");
        assert_warns(&files.warnings, cause);
        assert_eq!(files.warnings[0].line.unwrap_or(0), line, "{cause}");
    }
}

#[test]
fn broken_and_foreign_files_are_refused() {
    assert_refused(nand("library (x) { }"), 0, "not SPICE, CDL or UDFM");
    assert_refused(nand(".subckt INV a y\n.ends"), 0, "not described, such as `NAND2`");
    assert_refused(nand("* cut\n.subckt NAND2 A B Y\nM1 Y A"), 2, "has no `.ends`");
    assert_refused(nand(".subckt a\n.ends b"), 2, "names `b`, and ends `a`");
    assert_refused(nand(".ends"), 1, "has no `.subckt`");
    let chain: String = (0..200).map(|link| format!("M{link} n{link} A n{} VSS nch\n", link + 1)).collect();
    assert_refused(nand(format!(".subckt NAND2 A B Y VSS\n{chain}.ends")), 1, "too large to characterise");
    assert_refused(nand("UDFM {\n Cell (\"NAND2\") {"), 2, "expected `}`, not the end of the file");
    assert_refused(nand(format!("UDFM {}", "{ a ".repeat(200))), 1, "nested more than");
    let with_test = |test: &str| nand(format!("Cell \"NAND2\" {{ Fault \"f\" {{\n{test} }} }}"));
    assert_refused(with_test(r#"Test { StaticFault "Q"=0; }"#), 2, "no pin `Q`");
    assert_refused(with_test(r#"Test { StaticFault "Y"=0; Condition "A"=2; }"#), 2, "not `2`");
    assert_refused(with_test(r#"Test { Condition "A"=1; }"#), 2, "needs one `StaticFault`");
    let mixed = r#"Test { StaticFault "Y"=0; Condition "A"=0; } Test { StaticFault "Y"=1; Condition "B"=0; }"#;
    assert_refused(with_test(mixed), 2, "gives the faulty level too");
}

#[test]
fn udfm_gives_the_tables_that_the_transistors_do() {
    let udfm = r#"// From an analogue flow.
        UDFM { version : 1; Properties { "made-by" : "hand" }
          UdfmType ("bridges") { Cell ("NAND2") {
            Fault ("short Y VSS") { Test { StaticFault { "Y": 0; } Conditions { } } }
            Fault ("short Y stack") { Test { StaticFault { "Y": 0; } Conditions { "A": 0; "B": 1; } } }
            Fault ("A high") { Test { StaticFault { "A": 1; } } } } }
          UdfmType ("opens") { Cell ("NAND2") { /* two cycles */
            Fault ("open Y VDD MPA") { Test { DelayFault { "Y": 0; } Conditions { "A": 10; "B": -1; } } } } } }"#;
    let listed = nand(udfm).unwrap();
    let solved = nand(TRANSISTORS).unwrap();
    for (name, twin) in [
        ("short Y VSS", "short Y VSS"),
        ("short Y stack", "short Y stack"),
        ("A high", "short Y stack"),
        ("open Y VDD MPA", "open Y VDD MPA"),
    ] {
        for earlier in [Some(0), Some(1), Some(3), None] {
            let expected = responses(likeliest(&solved, twin), earlier, true);
            assert_eq!(responses(likeliest(&listed, name), earlier, true), expected, "{name} after {earlier:?}");
        }
    }
    assert_eq!(responses(likeliest(&listed, "open Y VDD MPA"), Some(3), false), "....");

    // The older spelling, with the faulty level or with the good one.
    for level in [0, 1] {
        let old =
            format!(r#"Cell "nand2" {{ Fault "f" {{ test {{StaticFault "Y"={level}; Condition "A"=0, "B"=-}} }} }}"#);
        assert_eq!(responses(likeliest(&nand(old).unwrap(), "f"), None, false), "W.W.");
    }
    let both = read_cell_defects(&gates(), &[Source::new("sp", TRANSISTORS), Source::new("udfm", udfm)]).unwrap();
    assert_eq!((both.defects.type_count(), source(&both.defects, "NAND2").table()), (5, &listed));
}

/// A design with one of each cell of a Liberty file.
fn one_of_each(library: &[u8]) -> Design {
    let mut text = String::new();
    std::io::Read::read_to_string(&mut flate2::read::GzDecoder::new(library), &mut text).unwrap();
    let name_of = |group: &str| group[..group.find(')').unwrap()].trim_matches('"').to_owned();
    let mut ports = String::new();
    let mut body = String::new();
    for (index, cell) in text.split(" cell (").skip(1).enumerate() {
        let mut connections = Vec::new();
        for pin in cell.split(" pin (").skip(1) {
            let direction = pin.split("direction :").nth(1).unwrap().trim_start().trim_start_matches('"');
            let name = name_of(pin);
            if let Some(direction) = ["input", "output"].into_iter().find(|known| direction.starts_with(known)) {
                ports += &format!(", {direction} {name}_{index}");
                connections.push(format!(".{name}({name}_{index})"));
            }
        }
        body += &format!("{} u{index} ({});\n", name_of(cell), connections.join(", "));
    }
    let netlist = format!("module top (input unused{ports});\n{body}endmodule");
    Design::read(&[Source::new("netlist", &netlist)], &[Source::new("library", library)], None).unwrap()
}

#[test]
#[ignore = "needs ../shared"]
fn the_transistors_of_real_libraries_give_their_liberty_functions() {
    let data = shared().join("data");
    for (library, transistors, types) in [
        ("sky130_fd_sc_hd__tt_025C_1v80", &["sky130_fd_sc_hd.cdl", "sky130_fd_sc_hd.spice"][..], 300),
        ("sg13g2_stdcell_typ_1p20V_25C", &["sg13g2_stdcell.cdl"], 45),
    ] {
        let design = one_of_each(&bytes(data.join(format!("liberty/{library}.lib.gz"))));
        for name in transistors {
            let files = read(&design, bytes(data.join(format!("layout/{name}.gz")))).unwrap();
            // The extraction of one level shifter has lost a connection to ground.
            let broken =
                &["lsbuf_lh_isowell_4`: its transistors give no steady output"][..usize::from(name.ends_with("spice"))];
            assert_eq!(files.warnings.len(), broken.len(), "{name}: {:#?}", files.warnings);
            broken.iter().for_each(|cause| assert_warns(&files.warnings, cause));
            assert!(files.defects.type_count() >= types, "{name}: {}", files.defects.type_count());
        }
    }
}
