//! Which mismatches between the good chip and a pattern file show that the model is wrong.

use std::ops::Range;

use faultline_core::TesterVerdict;

use crate::common::*;
use crate::random_chip::{CELLS, FIRST_GATE, GATES, RandomChip};

const LAST_GATE: usize = FIRST_GATE + GATES - 1;

/// The chip with a black box in place of each of these gates.
fn with_black_boxes(gates: Range<usize>) -> RandomChip {
    let mut chip = RandomChip::new();
    for net in gates {
        let gate = chip.netlist.lines().find(|line| line.contains(&format!(" g{net} "))).unwrap().to_owned();
        chip.netlist = chip.netlist.replace(&gate, &format!("PLL g{net} (.OUT(n{net}));"));
    }
    chip.netlist += "module PLL (output OUT); endmodule\n";
    chip
}

fn wrong_model(chip: &RandomChip) -> Option<String> {
    chip.read().1.check().wrong_model.clone()
}

#[test]
fn one_wrong_gate_is_a_wrong_model_and_is_named_even_beside_more_x() {
    assert_eq!(RandomChip::new().read().1.check().mismatches, 0);
    assert_eq!(wrong_model(&RandomChip::new()), None);
    for mut chip in [RandomChip::new(), with_black_boxes(LAST_GATE - 10..LAST_GATE)] {
        chip.netlist = chip.netlist.replace(&format!("nand g{LAST_GATE} "), &format!("xor g{LAST_GATE} "));
        let message = wrong_model(&chip).unwrap();
        assert!(message.contains("the opposite of") && message.contains("in front of `cell27` differs"), "{message}");
    }
}

#[test]
fn a_black_box_is_no_wrong_model_unless_next_to_nothing_is_left() {
    let (_, patterns) = with_black_boxes(LAST_GATE - CELLS / 2..LAST_GATE).read();
    assert!(patterns.check().unpredicted > 0);
    assert_eq!(patterns.check().causes.len(), 1, "{:?}", patterns.check().causes);
    assert_eq!(patterns.check().wrong_model, None);
    let message = wrong_model(&with_black_boxes(LAST_GATE + 1 - CELLS..LAST_GATE + 1)).unwrap();
    assert!(message.contains("X for 1152 of the 1200") && message.contains("black box"), "{message}");
}

#[test]
fn a_scan_out_that_atpg_did_not_simulate_in_captures_is_the_file_s_fault() {
    let mut chip = RandomChip::new();
    chip.stil = chip.stil.replace("so=X; }\n", "so=L; }\n");
    let (_, patterns) = chip.read();
    assert!(patterns.check().mismatches > 0 && patterns.check().causes[0].contains("always expects L on `so`"));
    assert_eq!(patterns.check().wrong_model, None);
    // With both levels in the file, its writer did simulate the pin.
    chip.stil = chip.stil.replacen("so=L; }\n", "so=H; }\n", 1);
    assert!(wrong_model(&chip).unwrap().contains("only the output `so` is wrong"));
    // No unload vouches for any other output.
    let mut chip = RandomChip::new();
    chip.stil = chip.stil.replace("y=H", "y=L");
    assert!(wrong_model(&chip).unwrap().contains("always expects L on `y`"));
    assert_eq!(chip.read().1.check().causes.len(), 1);
}

#[test]
fn a_die_that_fails_only_behind_a_black_box_does_not_pass() {
    let (_, patterns) = with_black_boxes(LAST_GATE..LAST_GATE + 1).read();
    let by_cycle = format!("cycle,pin\n{},so\n{},so\n", CELLS + 1, 2 * CELLS + 2);
    for text in ["pattern,pin,cell\n3,so,0\n5,so,0\n3,so,0\n", &by_cycle] {
        let resolved = resolve(&patterns, text).unwrap();
        assert_eq!((resolved.log.failures.len(), resolved.log.unusable_rows), (0, 2));
        assert!(!says_nothing_failed(&resolved.log) && resolved.log.tester_verdict == TesterVerdict::AsListed);
        assert_warns(&resolved.warnings, "masked");
    }
}
