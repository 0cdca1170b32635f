//! The tables of shorts and opens, against ngspice.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::process::Command;

use faultline_core::{DefectBehaviour, DefectSource, Response};

use crate::cell_files::{TRANSISTORS, gates, read, source};
use crate::scan_support::{output_of, scratch};

const SUPPLY: f64 = 1.8;
/// BSIM3, set by us to about the oxide, thresholds and saturation currents that SkyWater publishes for its 1.8 V NMOS
/// and high-threshold PMOS transistors: 0.5 and 0.14 mA a micron.
const MODELS: &str = "\
.model nch nmos level=8 version=3.3 tox=4.1n vth0=0.66 k1=0.5 k2=0 k3=0 nlx=0 dvt0=0 eta0=0.01 u0=430 vsat=2e5 rdsw=50
.model pch pmos level=8 version=3.3 tox=4.1n vth0=-0.89 k1=0.5 k2=0 k3=0 nlx=0 dvt0=0 eta0=0.01 u0=175 vsat=1.7e5 rdsw=80
.subckt driver in out vdd size=1
mn out in 0 0 nch w={0.65u*size} l=0.15u
mp out in vdd vdd pch w={1u*size} l=0.15u
.ends
";
const CYCLE_NS: usize = 10;
/// Rows of two inputs, in which each follows each.
const ALL_PAIRS_OF_ROWS: [usize; 17] = [0, 0, 1, 0, 2, 0, 3, 1, 1, 2, 1, 3, 2, 2, 3, 3, 0];

/// A copy of a cell with a defect, between its own drivers and load.
struct DefectiveCopy {
    defect: String,
    devices: String,
    driver_size: usize,
}

/// The lines of a cell's transistors, as words.
fn transistors(cell: &str) -> Vec<Vec<&'static str>> {
    let lines = TRANSISTORS.lines().skip_while(|line| !line.starts_with(&format!(".subckt {cell} "))).skip(1);
    lines.take_while(|line| *line != ".ends").map(|line| line.split(' ').collect()).collect()
}

fn lines<'a>(transistors: impl IntoIterator<Item = &'a Vec<&'static str>>) -> String {
    transistors.into_iter().map(|words| words.join(" ") + "\n").collect()
}

fn node_pair(mut nodes: [&str; 2]) -> String {
    nodes.sort_by_key(|node| (node.starts_with('V'), *node));
    nodes.join(" ")
}

/// Each copy's output at each step of an analysis. `sources` drive `not0`, `not1` and so on with the inverted inputs.
fn simulate(source: &DefectSource, copies: &[DefectiveCopy], sources: &str, analysis: &str) -> Vec<Vec<f64>> {
    let cell = source.cell();
    let mut deck = format!("{}\n{MODELS}vdd vdd 0 {SUPPLY}\n{sources}", cell.name);
    for (index, copy) in copies.iter().enumerate() {
        writeln!(deck, ".subckt copy{index} not0 not1 not2 Y VDD VSS\n{}cload Y VSS 5f", copy.devices).unwrap();
        for (input, pin) in cell.inputs.iter().enumerate() {
            writeln!(deck, "x{pin} not{input} {pin} VDD driver size={}", copy.driver_size).unwrap();
        }
        writeln!(deck, ".ends\nx{index} not0 not1 not2 y{index} vdd 0 copy{index}").unwrap();
    }
    let name = format!("{}_{}", cell.name, analysis.split(' ').next().unwrap()).to_lowercase();
    let outputs: String = (0..copies.len()).map(|index| format!(" y{index}")).collect();
    // ngspice's threads wait by spinning, which takes minutes on a busy machine.
    let settings = "set num_threads=1\nset wr_singlescale";
    writeln!(deck, ".control\n{settings}\n{analysis}\nwrdata {name}.txt{outputs}\nquit\n.endc\n.end").unwrap();
    let folder = scratch("ngspice");
    let deck_path = folder.join(format!("{name}.sp"));
    std::fs::write(&deck_path, deck).unwrap();
    output_of(Command::new("ngspice").arg("-b").arg(deck_path).current_dir(&folder));
    let table = std::fs::read_to_string(folder.join(format!("{name}.txt"))).unwrap();
    let column =
        |index| table.lines().map(move |line| line.split_whitespace().nth(index + 1).unwrap().parse().unwrap());
    (0..copies.len()).map(|index| column(index).collect()).collect()
}

/// One cycle of a copy.
#[derive(Debug)]
struct SimulatedCycle {
    row: usize,
    earlier: Option<usize>,
    is_wrong: bool,
}

/// How well the tables know the copies that fail.
#[derive(Debug, Default)]
struct Agreement {
    failing: usize,
    /// Those for which some behaviour has every cycle just as ngspice does, with no "either".
    foretold: usize,
    excluded: Vec<String>,
}

impl Agreement {
    fn add(&mut self, source: &DefectSource, copy: &DefectiveCopy, cycles: &[SimulatedCycle]) {
        if !cycles.iter().any(|cycle| cycle.is_wrong) {
            return;
        }
        let defect = source.table().defects.iter().find(|defect| defect.name == copy.defect);
        let behaviours = defect.map_or(&[][..], |defect| &defect.behaviours);
        let fits = |behaviour: &DefectBehaviour, either_fits: bool| {
            cycles.iter().all(|cycle| match behaviour.response(cycle.row, cycle.earlier, false) {
                Response::Either => either_fits,
                response => (response == Response::Wrong) == cycle.is_wrong,
            })
        };
        self.failing += 1;
        self.foretold += usize::from(behaviours.iter().any(|behaviour| fits(behaviour, false)));
        if !behaviours.iter().any(|behaviour| fits(behaviour, true)) {
            self.excluded.push(format!("{} {}: {cycles:?}", source.cell().name, copy.defect));
        }
    }
}

#[test]
#[ignore = "needs ngspice"]
fn no_short_is_excluded_and_most_are_foretold() {
    let defects = read(&gates(), TRANSISTORS).unwrap().defects;
    let mut agreement = Agreement::default();
    for source in defects.sources() {
        let cell = source.cell();
        let transistors = transistors(&cell.name);
        let pairs =
            transistors.iter().flat_map(|words| [(1, 2), (2, 3), (1, 3)].map(|(a, b)| node_pair([words[a], words[b]])));
        let mut copies = Vec::new();
        for pair in BTreeSet::from_iter(pairs) {
            for (ohms, driver_size) in [(100, 1), (500, 4), (2000, 2)] {
                let devices = format!("{}rshort {pair} {ohms}\n", lines(&transistors));
                copies.push(DefectiveCopy { defect: format!("short {pair}"), devices, driver_size });
            }
        }
        let mut sources = "vrow row 0 0\n".to_owned();
        for input in 0..3 {
            let bit = format!("floor((v(row)+0.5)/{}) - 2*floor((v(row)+0.5)/{})", 1 << input, 2 << input);
            writeln!(sources, "b{input} not{input} 0 v={SUPPLY}*(1 - ({bit}))").unwrap();
        }
        let outputs = simulate(source, &copies, &sources, &format!("dc vrow 0 {} 1", cell.row_count() - 1));
        for (copy, volts) in copies.iter().zip(outputs) {
            let cycle = |row: usize| SimulatedCycle {
                row,
                earlier: None,
                is_wrong: (volts[row] > SUPPLY / 2.0) != cell.level(row),
            };
            agreement.add(source, copy, &Vec::from_iter((0..cell.row_count()).map(cycle)));
        }
    }
    assert!(agreement.excluded.is_empty(), "{agreement:#?}");
    assert!(agreement.failing > 150 && agreement.foretold * 10 >= agreement.failing * 9, "{agreement:#?}");
}

#[test]
#[ignore = "needs ngspice"]
fn opens_keep_the_charges_that_the_tables_say() {
    let defects = read(&gates(), TRANSISTORS).unwrap().defects;
    let mut sources = "vnot2 not2 0 0\n".to_owned();
    for input in 0..2 {
        let level = |(cycle, row): (usize, &usize)| {
            let volts = if row >> input & 1 == 1 { 0.0 } else { SUPPLY };
            format!(" {}.2n {volts} {}n {volts}", cycle * CYCLE_NS, (cycle + 1) * CYCLE_NS)
        };
        let points: String = ALL_PAIRS_OF_ROWS.iter().enumerate().map(level).collect();
        writeln!(sources, "vnot{input} not{input} 0 pwl({points})").unwrap();
    }
    let analysis = format!("tran 1n {}n\nlinearize", ALL_PAIRS_OF_ROWS.len() * CYCLE_NS);
    let mut agreement = Agreement::default();
    let mut sure_cycles = 0;
    for source in ["NAND2", "OR2"].map(|cell| source(&defects, cell)) {
        let transistors = transistors(&source.cell().name);
        let without = |cut: &Vec<&str>| DefectiveCopy {
            defect: format!("open {} {}", node_pair([cut[1], cut[3]]), cut[0]),
            devices: lines(transistors.iter().filter(|words| words[0] != cut[0])),
            driver_size: 1,
        };
        let copies = Vec::from_iter(transistors.iter().map(without));
        for (copy, volts) in copies.iter().zip(simulate(source, &copies, &sources, &analysis)) {
            let cycle = |cycle: usize| {
                let row = ALL_PAIRS_OF_ROWS[cycle];
                let is_high = volts[(cycle + 1) * CYCLE_NS - 1] > SUPPLY / 2.0;
                SimulatedCycle {
                    row,
                    earlier: Some(ALL_PAIRS_OF_ROWS[cycle - 1]),
                    is_wrong: is_high != source.cell().level(row),
                }
            };
            let cycles = Vec::from_iter((1..ALL_PAIRS_OF_ROWS.len()).map(cycle));
            agreement.add(source, copy, &cycles);

            // The first behaviour is that of a clean cut. Wherever it names the outcome, it must be ngspice's.
            let defect = source.table().defects.iter().find(|defect| defect.name == copy.defect).unwrap();
            for cycle in &cycles {
                let response = defect.behaviours[0].response(cycle.row, cycle.earlier, false);
                if response != Response::Either {
                    assert_eq!(response == Response::Wrong, cycle.is_wrong, "{} {cycle:?}", copy.defect);
                    sure_cycles += 1;
                }
            }
        }
    }
    assert!(agreement.excluded.is_empty() && agreement.failing == 10, "{agreement:#?}");
    assert!(sure_cycles >= 120, "{sure_cycles} of 160");
}
