//! STIL whose shifts are written cycle by cycle must read as the same patterns do with a `Shift` block.

use std::fmt::Write;

use crate::common::{inject, patterns, resolve};
use crate::random_chip::{CELLS, RandomChip, cycle_of};
use crate::scan_support::{random_patterns, written};

#[derive(Clone, Copy, Debug)]
struct FlatStyle {
    /// What the file says of its scan pins.
    declaration: &'static str,
    /// A vector raises the scan enable before each load.
    has_first_vector: bool,
    has_labels: bool,
    /// Equal vectors in a row are one `Loop`.
    has_loops: bool,
}

const STRUCTURES: &str = "ScanStructures { ScanChain c { ScanIn si; ScanOut so; } }";
const ATTRIBUTES: &str = "SignalGroups { in = 'si' { ScanIn; } out = 'so' { ScanOut; } }";

fn value<'a>(call: &'a str, name: &str) -> &'a str {
    call.split_once(&format!(" {name}=")).unwrap().1.split_once(';').unwrap().0
}

fn flattened(stil: &str, style: FlatStyle) -> String {
    let mut text = format!("{}{}\nPattern p {{ W w;\n", stil.split_once("Procedures").unwrap().0, style.declaration);
    for (number, line) in stil.lines().filter(|line| line.starts_with("Call scan")).enumerate() {
        if style.has_labels {
            write!(text, "\"pattern {number}\": ").unwrap();
        }
        // Without a vector of its own, the load keeps the inputs that the capture left.
        text += if style.has_first_vector { "V { inputs=0100000; so=X; y=X; }\n" } else { "C { se=1; y=X; }\n" };
        let shifts: Vec<(char, char)> = value(line, "si").chars().zip(value(line, "so").chars()).collect();
        for same in shifts.chunk_by(|one, other| style.has_loops && one == other) {
            let vector = format!("V {{ ck=P; si={}; so={}; }}", same[0].0, same[0].1);
            text += &if same.len() > 1 { format!("Loop {} {{ {vector} }}\n", same.len()) } else { vector + "\n" };
        }
        if let Some((_, capture)) = line.split_once("Call capture") {
            writeln!(text, "V {{ se=0; si=0; so=X; data={}; y={}; }}", value(capture, "data"), value(capture, "y"))
                .unwrap();
        }
    }
    text.replace("{ W w;", "{ W w; C { inputs=0000000; }") + "}\n"
}

#[test]
fn flat_vectors_give_the_patterns_that_a_scan_procedure_does() {
    let chip = RandomChip::new();
    let (design, structured) = chip.read();
    let log = inject(&design, &structured, &["n40 sa1"]);
    assert!(!log.failures.is_empty());
    for (index, declaration) in [STRUCTURES, ATTRIBUTES, ""].into_iter().flat_map(|it| [it; 4]).enumerate() {
        let style = FlatStyle {
            declaration,
            has_first_vector: index % 2 == 0,
            has_labels: index % 4 < 2,
            has_loops: index % 3 == 0,
        };
        let flat = patterns(&design, flattened(&chip.stil, style)).unwrap_or_else(|error| panic!("{style:?} {error}"));
        assert_eq!((flat.check().compared, flat.warnings()), (structured.check().compared, &[][..]), "{style:?}");
        for position in 0..structured.set().len() {
            assert_eq!(flat.set().pattern(position).load, structured.set().pattern(position).load, "{style:?}");
            assert_eq!(flat.set().timings(position), structured.set().timings(position), "{style:?}");
        }

        let mut by_cycle = "# cycle_offset: 0\ncycle,pin\n".to_owned();
        for &failure in &log.failures {
            let (pin, cell) = structured.set().point_name(failure.point);
            let loads_before = failure.pattern + 1 + usize::from(cell.is_some());
            let cycle = cycle_of(&structured, failure) as usize + if style.has_first_vector { loads_before } else { 0 };
            writeln!(by_cycle, "{cycle},{}", if cell.is_some() { "so" } else { pin }).unwrap();
        }
        assert_eq!(resolve(&flat, by_cycle).unwrap().log.failures, log.failures, "{style:?}");

        let (text, _) = written(&design, &flat, &random_patterns(&flat, 3));
        assert!(!text.contains("Shift"), "{text}");
    }
}

#[test]
fn chain_tests_that_follow_one_another_are_told_apart() {
    let chip = RandomChip::new();
    let (design, structured) = chip.read();
    let load = "0011".repeat(CELLS / 4);
    let unload = load.replace('0', "L").replace('1', "H");
    let first_unload = format!("so={}", "X".repeat(CELLS));
    let with_chain_test = chip.stil.replace(&first_unload, &format!("so={unload}")).replacen(
        "\nCall scan",
        &format!("\nCall scan {{ si={load}; {first_unload}; }}\nCall scan"),
        1,
    );
    let style = FlatStyle { declaration: STRUCTURES, has_first_vector: false, has_labels: false, has_loops: true };
    let flat = patterns(&design, flattened(&with_chain_test, style)).unwrap();
    assert_eq!((flat.check().compared, flat.check().mismatches), (structured.check().compared + CELLS as u64, 0));
    assert!(flat.set().timings(0).is_empty() && flat.set().len() == structured.set().len() + 1);
}
