//! Suspects inside cells, on dies that the test simulates itself.

use std::sync::Arc;

use faultline_core::{Cancel, Defect, Diagnosis, Evidence, Kind, Mechanism, Options, diagnose};

use crate::cell_files::{TRANSISTORS, gates, read};
use crate::common::{patterns, resolve};

/// What a defective cell gives, from its inputs and its last output.
type CellRule = fn([bool; 3], bool) -> bool;

/// The cells of gates.v that reach the output `y`, and its multiplexer.
#[derive(Clone, Copy)]
struct ModelChip {
    nand2: CellRule,
    ao21: CellRule,
    mux2: CellRule,
}

const GOOD: ModelChip = ModelChip {
    nand2: |[a, b, _], _| !(a && b),
    ao21: |[a, b, c], _| a && b || c,
    mux2: |[a, b, c], _| !(if c { b } else { a }),
};

impl ModelChip {
    /// `y` and `z` after some cycles. Bit `k` of a cycle's number is the `k`th input.
    fn outputs(self, cycles: &[usize]) -> [bool; 2] {
        let mut n1 = false;
        let mut outputs = [false; 2];
        for inputs in cycles {
            let [a, b, c, d, e] = std::array::from_fn(|input| inputs >> input & 1 == 1);
            n1 = (self.nand2)([a, b, false], n1);
            outputs = [(self.ao21)([n1, c || d, e], outputs[0]), (self.mux2)([n1, d, c], outputs[1])];
        }
        outputs
    }
}

struct DiagnosedDie {
    diagnosis: Diagnosis,
    /// For each defect of the first multiplet, its suspects inside cells, as `SITE: INTERNAL`.
    inside: Vec<Vec<String>>,
}

fn diagnosed(chip: ModelChip, tests: &[Vec<usize>], transistors: Option<&str>) -> DiagnosedDie {
    let design = gates();
    let mut text = "inputs a b c d e\n".to_owned();
    let mut log = format!("# last_pattern: {}\npattern,pin\n", tests.len() - 1);
    for (number, cycles) in tests.iter().enumerate() {
        let bits = |inputs: &usize| format!(" {:05b}", (*inputs as u8).reverse_bits() >> 3);
        text += &format!("slow -{}\n", cycles.iter().map(bits).collect::<String>());
        for (output, pin) in ["y", "z"].into_iter().enumerate() {
            if chip.outputs(cycles)[output] != GOOD.outputs(cycles)[output] {
                log += &format!("{number},{pin}\n");
            }
        }
    }
    let patterns = patterns(&design, text).unwrap();
    let evidence = Evidence::new(patterns.set().clone(), resolve(&patterns, log).unwrap().log);
    let mut options = Options::default();
    options.cells = transistors.map(|text| Arc::new(read(&design, text).unwrap().defects));
    let diagnosis = diagnose(&[evidence], &options, &Cancel::default()).unwrap();
    let netlist = design.netlist();
    let names = |defect: &Defect| {
        let shares = Vec::from_iter(defect.inside.iter().map(|suspect| suspect.share));
        assert!(shares.is_sorted_by(|a, b| a >= b) && shares.iter().sum::<f64>() <= defect.confidence + 1e-9);
        assert!(defect.inside.iter().all(|it| netlist.sites()[it.site.index()].instance == Some(it.instance)));
        defect.inside.iter().map(|it| format!("{}: {}", netlist.site_name(it.site), it.internal)).collect()
    };
    DiagnosedDie { inside: diagnosis.multiplets[0].defects.iter().map(names).collect(), diagnosis }
}

/// Every combination of the inputs, four times.
fn one_cycle() -> Vec<Vec<usize>> {
    (0..128).map(|number| vec![number % 32]).collect()
}

#[test]
fn a_short_that_no_fault_imitates_is_named_first() {
    // The driver of A overpowers the gate, so that the output follows that input.
    let chip = ModelChip { nand2: |[a, _, _], _| a, ..GOOD };
    assert_eq!(diagnosed(chip, &one_cycle(), Some(TRANSISTORS)).inside[0][0], "nand2/Y: short A Y");
    assert!(diagnosed(chip, &one_cycle(), None).inside.concat().is_empty());
}

#[test]
fn a_short_that_looks_like_a_stuck_pin_is_named_beside_that_fault() {
    // With its NMOS transistor bridged, B seems always high.
    let die = diagnosed(ModelChip { ao21: |[a, _, c], _| a || c, ..GOOD }, &one_cycle(), Some(TRANSISTORS));
    let best = &die.diagnosis.multiplets[0];
    assert!(best.exact && best.defects[0].suspects[0].kind != Kind::Erratic);
    let is_named = |name: &str| die.inside[0].iter().any(|suspect| suspect == name);
    assert!(is_named("ao21/Y: short nstack VSS") && is_named("or2/Y: short low VSS"), "{:?}", die.inside);
    assert!(!is_named("ao21/Y: short low nstack") && !is_named("or2/Y: short low VDD"), "{:?}", die.inside);
}

#[test]
fn an_open_is_named_from_two_cycles() {
    // Only the PMOS transistor of A pulls up while A alone is low. The first cycle always drives the output.
    let chip = ModelChip { nand2: |[a, b, _], last| if !a && b { last } else { !(a && b) }, ..GOOD };
    let tests: Vec<_> = (0..32).flat_map(|second| [0, 1, 3].map(|first| vec![first, second])).collect();
    assert_eq!(diagnosed(chip, &tests, Some(TRANSISTORS)).inside[0][0], "nand2/Y: open Y VDD MPA");

    // The output floats on while the inputs stay, which needs no table to see.
    let held: Vec<_> = tests.iter().map(|cycles| vec![cycles[0], cycles[1], cycles[1]]).collect();
    let defects = &diagnosed(chip, &held, None).diagnosis.multiplets[0].defects;
    assert_eq!(Vec::from_iter(defects.iter().map(|it| &it.details[0].mechanism)), [&Mechanism::StuckOpen]);
}

#[test]
fn each_of_two_defects_gets_its_own_suspects() {
    let chip = ModelChip { ao21: |[_, _, c], _| !c, mux2: |[a, _, _], _| a, ..GOOD };
    let die = diagnosed(chip, &one_cycle(), Some(TRANSISTORS));
    let mut firsts = Vec::from_iter(die.inside.iter().map(|suspects| suspects[0].as_str()));
    firsts.sort_unstable();
    assert_eq!(firsts, ["ao21/Y: short C low", "mux2/Y: short A Y"]);
}
