//! Defects on the clock, reset and scan-enable trees and in a compactor, against a model of a small chip that shares
//! nothing with the product, and against the independent tester.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use faultline_core::{Cancel, Diagnosis, Evidence, FailLog, FaultError, Options, Status, diagnose, inject_by_replay};
use faultline_formats::{Design, Patterns, Source, read_fault};
use rand::{Rng, SeedableRng};

use crate::common::{bytes, patterns, resolve, shared};
use crate::scan_chip::LIBRARY;
use crate::scan_support::{TestRandom, output_of, scratch, suspects};

const CHAINS: usize = 3;
const LENGTH: usize = 8;
const CELLS: usize = CHAINS * LENGTH;
/// The buffers of each tree. Each serves some cells of every chain, and no two trees group the cells alike.
const BRANCHES: usize = 4;
const PATTERNS: usize = 40;

fn clock_branch(cell: usize) -> usize {
    cell % LENGTH / 2
}

fn enable_branch(cell: usize) -> usize {
    cell % BRANCHES
}

fn reset_branch(cell: usize) -> usize {
    cell / 3 % BRANCHES
}

/// The two cells whose NAND a cell captures.
fn operands(cell: usize) -> [usize; 2] {
    [(5 * cell + 1) % CELLS, (7 * cell + 10) % CELLS]
}

/// Each scan-out shows the XOR of two chains, or with no compactor one chain.
fn netlist(is_compacted: bool) -> String {
    let mut text = "module chip (clk, se, rst_n, si0, si1, si2, so0, so1, so2);
        input clk, se, rst_n, si0, si1, si2; output so0, so1, so2;\n"
        .to_owned();
    for branch in 0..BRANCHES {
        for (tree, port) in [("clock", "clk"), ("enable", "se"), ("reset", "rst_n")] {
            writeln!(text, "BUF {tree}{branch} (.A({port}), .Y({port}_{branch}));").unwrap();
        }
    }
    for cell in 0..CELLS {
        let [a, b] = operands(cell);
        let before = if cell % LENGTH == 0 { format!("si{}", cell / LENGTH) } else { format!("q{}", cell - 1) };
        writeln!(
            text,
            "NAND2 g{cell} (.A(q{a}), .B(q{b}), .Y(d{cell}));
             SDFF r{cell} (.D(d{cell}), .SI({before}), .SE(se_{}), .CK(clk_{}), .RN(rst_n_{}), .SN(1'b1), .Q(q{cell}));",
            enable_branch(cell),
            clock_branch(cell),
            reset_branch(cell)
        )
        .unwrap();
    }
    for pin in 0..CHAINS {
        let own = last_cell(pin);
        if is_compacted && pin + 1 < CHAINS {
            writeln!(text, "XOR2 x{pin} (.A(q{own}), .B(q{}), .Y(so{pin}));", last_cell(pin + 1)).unwrap();
        } else {
            writeln!(text, "assign so{pin} = q{own};").unwrap();
        }
    }
    text + "endmodule\n"
}

fn last_cell(chain: usize) -> usize {
    (chain + 1) * LENGTH - 1
}

#[derive(Clone, Copy, PartialEq)]
enum ModelDefect {
    DeadClock(usize),
    EnableLow(usize),
    HeldReset(usize),
    /// The scan-out is stuck at 1.
    Compactor(usize),
    /// The cells of a clock branch miss every third shift, which no stuck-at fault does.
    SkippedPulses(usize),
    /// What the cell captures is stuck at 0.
    Logic(usize),
}

/// The bits of one scan operation, by shift and by pin.
type ScanBits = [[bool; CHAINS]; LENGTH];

#[derive(Clone, Copy)]
struct ModelStyle {
    is_compacted: bool,
    /// Whether the set-up pulses the reset. If not, the cells start at levels that the product does not know.
    is_reset_first: bool,
}

const PLAIN: ModelStyle = ModelStyle { is_compacted: false, is_reset_first: true };
const COMPACTED: ModelStyle = ModelStyle { is_compacted: true, is_reset_first: true };

struct ModelChip {
    style: ModelStyle,
    loads: Vec<ScanBits>,
    design: Design,
    patterns: Patterns,
}

impl ModelChip {
    /// The first pattern is a chain test.
    fn new(style: ModelStyle) -> ModelChip {
        let mut random = TestRandom::seed_from_u64(3);
        let loads: Vec<ScanBits> = (0..=PATTERNS).map(|_| random.random()).collect();
        let netlist = netlist(style.is_compacted);
        let design =
            Design::read(&[Source::new("chip.v", &netlist)], &[Source::new("cells.lib", LIBRARY)], None).unwrap();
        let patterns = patterns(&design, stil(style, &loads, &unloads(style, &loads, &[]))).unwrap();
        assert_eq!((patterns.check().mismatches, patterns.set().len()), (0, PATTERNS));
        ModelChip { style, loads, design, patterns }
    }

    fn log(&self, defects: &[ModelDefect]) -> FailLog {
        let good = unloads(self.style, &self.loads, &[]);
        let mut text = "pattern,pin,cell\n".to_owned();
        for (pattern, seen) in unloads(self.style, &self.loads, defects).iter().enumerate() {
            for (shift, pin) in (0..LENGTH).flat_map(|shift| (0..CHAINS).map(move |pin| (shift, pin))) {
                if seen[shift][pin] != good[pattern][shift][pin] {
                    writeln!(text, "{pattern},so{pin},{shift}").unwrap();
                }
            }
        }
        resolve(&self.patterns, text).unwrap().log
    }

    fn diagnosis(&self, defects: &[ModelDefect]) -> Diagnosis {
        brief_diagnosis(&self.patterns, self.log(defects), 2_000_000)
    }

    /// The suspects of the first multiplet, sorted.
    fn first_suspects(&self, found: &Diagnosis) -> Vec<String> {
        let faults = found.multiplets[0].defects.iter().flat_map(|defect| &defect.suspects);
        let mut names: Vec<String> = faults.map(|fault| fault.text(self.design.netlist())).collect();
        names.sort();
        names
    }
}

/// The search spends any budget on a broken shift, so a small one keeps the tests quick.
fn brief_diagnosis(patterns: &Patterns, log: FailLog, budget: u64) -> Diagnosis {
    let mut options = Options::default();
    options.budget = budget;
    diagnose(&[Evidence::new(patterns.set().clone(), log)], &options, &Cancel::default()).unwrap()
}

/// What each pattern unloads.
fn unloads(style: ModelStyle, loads: &[ScanBits], defects: &[ModelDefect]) -> Vec<ScanBits> {
    let has = |defect| defects.contains(&defect);
    let is_reset = |cell| has(ModelDefect::HeldReset(reset_branch(cell)));
    let mut random = TestRandom::seed_from_u64(5);
    let mut cells: [bool; CELLS] =
        std::array::from_fn(|cell| random.random::<bool>() && !is_reset(cell) && !style.is_reset_first);
    let pulse = |cells: [bool; CELLS], scan_ins: Option<[bool; CHAINS]>, may_skip: bool| {
        std::array::from_fn(|cell| {
            let branch = clock_branch(cell);
            let [a, b] = operands(cell);
            match scan_ins.filter(|_| !has(ModelDefect::EnableLow(enable_branch(cell)))) {
                _ if is_reset(cell) => false,
                _ if has(ModelDefect::DeadClock(branch)) => cells[cell],
                _ if may_skip && has(ModelDefect::SkippedPulses(branch)) => cells[cell],
                Some(bits) if cell % LENGTH == 0 => bits[cell / LENGTH],
                Some(_) => cells[cell - 1],
                None => !(cells[a] && cells[b] || has(ModelDefect::Logic(cell))),
            }
        })
    };
    let mut unloads = Vec::new();
    for (pattern, load) in loads.iter().enumerate() {
        let mut seen = ScanBits::default();
        for shift in 0..LENGTH {
            for (pin, level) in seen[shift].iter_mut().enumerate() {
                let other = style.is_compacted && pin + 1 < CHAINS && cells[last_cell(pin + 1)];
                *level = cells[last_cell(pin)] != other || has(ModelDefect::Compactor(pin));
            }
            cells = pulse(cells, Some(load[shift]), shift % 3 == 0);
        }
        if pattern > 0 {
            unloads.push(seen);
            cells = pulse(cells, None, false);
        }
    }
    unloads
}

fn stil(style: ModelStyle, loads: &[ScanBits], unloads: &[ScanBits]) -> String {
    let mut text = "STIL 1.0;
        Signals { clk In; se In; rst_n In; si0 In; si1 In; si2 In; so0 Out; so1 Out; so2 Out; }
        SignalGroups { ins = 'clk + se + rst_n + si0 + si1 + si2'; outs = 'so0 + so1 + so2'; }
        Timing { WaveformTable slow { Period '100ns'; Waveforms {
            ins { 01 { '0ns' D/U; } }
            clk { P { '0ns' D; '45ns' U; '65ns' D; } }
            outs { XHL { '0ns' X; '40ns' X/H/L; } }
        } } }
        PatternBurst all { PatList { tests; } }
        PatternExec { PatternBurst all; }
        Procedures { scan { W slow; V { ins = 011000; outs = XXX; }
            Shift { V { clk = P; si0 = #; si1 = #; si2 = #; so0 = #; so1 = #; so2 = #; } }
        } }
        Pattern tests { W slow;\n"
        .to_owned();
    if style.is_reset_first {
        text += "V { ins = 000000; outs = XXX; }\n";
    }
    text += "V { ins = 001000; outs = XXX; }\n";
    for (pattern, load) in loads.iter().enumerate() {
        write!(text, "\"pattern {pattern}\": Call scan {{").unwrap();
        for pin in 0..CHAINS {
            let spelled =
                |bits: &ScanBits, levels: [char; 2]| String::from_iter(bits.map(|it| levels[usize::from(it[pin])]));
            write!(text, " si{pin} = {};", spelled(load, ['0', '1'])).unwrap();
            if pattern > 0 {
                write!(text, " so{pin} = {};", spelled(&unloads[pattern - 1], ['L', 'H'])).unwrap();
            }
        }
        text += " }\n";
        if (1..PATTERNS).contains(&pattern) {
            text += "V { ins = P01000; outs = XXX; }\n";
        }
    }
    text + "}\n"
}

#[test]
fn a_stuck_enable_or_reset_is_named_at_its_buffer() {
    for style in [PLAIN, COMPACTED] {
        let chip = ModelChip::new(style);
        for branch in 0..BRANCHES {
            for (defect, tree) in
                [(ModelDefect::EnableLow(branch), "enable"), (ModelDefect::HeldReset(branch), "reset")]
            {
                let found = chip.diagnosis(&[defect]);
                assert_eq!(chip.first_suspects(&found), ["A", "Y"].map(|pin| format!("{tree}{branch}/{pin} sa0")));
                assert_eq!(found.status(), Status::Explained);
                let named = &found.multiplets[0].defects[0];
                assert_eq!(named.explains.len() as u64, found.failures);
                assert!(named.behaviour.as_ref().is_some_and(|words| words.contains("scan-enable, reset")));
            }
        }
    }
}

#[test]
fn a_dead_clock_is_named_at_its_buffer_whatever_its_cells_power_up_at() {
    for style in [PLAIN, COMPACTED] {
        let chip = ModelChip::new(ModelStyle { is_reset_first: false, ..style });
        for branch in 0..BRANCHES {
            let found = chip.diagnosis(&[ModelDefect::DeadClock(branch)]);
            let listed = suspects(&chip.design, &found);
            assert!(listed.contains(&format!("clock{branch}/Y sa0")), "{branch}: {listed:?}");
            let first = &found.multiplets[0].defects[0];
            assert!(first.behaviour.as_ref().is_some_and(|words| words.contains("clock network")), "{listed:?}");
        }
    }
}

#[test]
fn a_stuck_compactor_is_recognised() {
    let chip = ModelChip::new(COMPACTED);
    let found = chip.diagnosis(&[ModelDefect::Compactor(1)]);
    assert_eq!(chip.first_suspects(&found), ["so1 sa1", "x1/Y sa1"]);
    assert_eq!(found.multiplets[0].defects[0].behaviour.as_deref(), Some("stuck in the scan codec"));
}

#[test]
fn a_shift_that_no_fault_explains_gives_no_confident_defect() {
    for style in [PLAIN, COMPACTED] {
        let chip = ModelChip::new(style);
        for branch in 0..BRANCHES {
            let found = chip.diagnosis(&[ModelDefect::SkippedPulses(branch)]);
            let defects = found.multiplets.iter().flat_map(|multiplet| &multiplet.defects);
            assert!(found.failures > 100 && defects.clone().all(|defect| defect.confidence < 0.9), "{defects:?}");
        }
    }
}

#[test]
fn a_fault_in_the_logic_costs_no_replay() {
    let chip = ModelChip::new(PLAIN);
    let found = chip.diagnosis(&[ModelDefect::Logic(3), ModelDefect::Logic(12)]);
    assert_eq!(chip.first_suspects(&found), ["g12/Y sa0", "g3/Y sa0", "r12/D sa0", "r3/D sa0"]);
    assert!(found.work < chip.diagnosis(&[ModelDefect::HeldReset(0)]).work / 4);
}

#[test]
fn a_replay_gives_the_log_of_the_model() {
    let chip = ModelChip::new(COMPACTED);
    let replayed = |faults: &[&str]| {
        let faults: Vec<_> = faults.iter().map(|fault| read_fault(&chip.design, fault).unwrap()).collect();
        inject_by_replay(chip.patterns.set(), &faults)
    };
    let log = chip.log(&[ModelDefect::HeldReset(1), ModelDefect::Logic(7)]);
    assert_eq!(replayed(&["reset1/Y sa0", "g7/Y sa0"]), Ok(Some(log.failures)));
    assert_eq!(replayed(&["g7/Y sa0"]), Ok(None));
    assert_eq!(replayed(&["reset1/Y sa0", "g7/Y str"]), Ok(None));

    let dead_clock = replayed(&["clk_2 sa1"]).unwrap().unwrap();
    let listed = suspects(&chip.design, &brief_diagnosis(&chip.patterns, FailLog::new(dead_clock), 2_000_000));
    assert!(listed.contains(&"clock2/Y sa1".into()), "{listed:?}");
    assert_eq!(replayed(&["clock2/A sa1", "g7/Y str"]), Err(FaultError::ClockPin("clock2/A".into())));
    assert!(read_fault(&chip.design, "clock2/Y str").unwrap_err().cause.contains("pin of the clock network"));
}

fn scan_dies() -> Command {
    let mut command = Command::new("python3");
    command.arg("-B").arg(shared().join("tools/scan_dies.py"));
    command
}

fn sample_set(name: &str) -> (Design, Patterns) {
    let flags = output_of(scan_dies().args(["flags", name]));
    let files: Vec<Vec<u8>> = flags.split_whitespace().skip(1).step_by(2).map(bytes).collect();
    let design =
        Design::read(&[Source::new("netlist", &files[0])], &[Source::new("library", &files[1])], None).unwrap();
    let patterns = patterns(&design, &files[2]).unwrap();
    (design, patterns)
}

/// Each die of a folder that `scan_dies.py` has filled: its defects as `SITE KIND`, and its log.
fn sample_dies(patterns: &Patterns, folder: &Path) -> Vec<(Vec<String>, FailLog)> {
    let truth: serde_json::Value = serde_json::from_slice(&bytes(folder.join("truth.json"))).unwrap();
    let mut dies = Vec::new();
    for (name, faults) in truth.as_object().unwrap() {
        let text = |fault: &serde_json::Value| ["site", "kind"].map(|key| fault[key].as_str().unwrap()).join(" ");
        let log = resolve(patterns, bytes(folder.join(format!("{name}.cyc")))).unwrap().log;
        dies.push((faults.as_array().unwrap().iter().map(text).collect(), log));
    }
    dies
}

#[test]
#[ignore = "needs ../shared and Python"]
fn control_faults_of_the_independent_tester_are_located() {
    for name in ["dftmax", "two_clocks_dftmax"] {
        let (design, patterns) = sample_set(name);
        let folder = scratch("broken_shifts").join(name);
        output_of(scan_dies().args(["dies", name]).arg(&folder).args(["--where", "control", "--count", "5"]));
        for (faults, log) in sample_dies(&patterns, &folder) {
            let found = brief_diagnosis(&patterns, log, 10_000_000);
            let listed = suspects(&design, &found);
            assert!(found.status() == Status::Explained && listed.contains(&faults[0]), "{faults:?}: {listed:?}");
        }
    }
}

/// A reset that a flip-flop ends at a clock edge, a dead fast clock, and one that gives a single pulse. Each gives the
/// same log as something else: another pin of the multiplexer, logic in the controller, or many slow cells.
#[test]
#[ignore = "needs ../shared and Python"]
fn a_control_fault_is_listed_beside_those_that_give_the_same_log() {
    let (design, patterns) = sample_set("pll_dftmax");
    let stil = shared().join("data/vendor/fifo_occ/pll_compressed.stil.gz");
    for fault in ["sync_rst_r/U5/S sa0", "occ_rclk/U1/A2 sa1", "occ_rclk/fast_clk_clkgt/U2/A2 sa1"] {
        let text = output_of(scan_dies().args(["tester", "pll_dftmax", "--fault", fault]).arg(&stil));
        let found = brief_diagnosis(&patterns, resolve(&patterns, text).unwrap().log, 60_000_000);
        let listed = suspects(&design, &found);
        assert!(found.status() == Status::Explained && listed.contains(&fault.into()), "{fault}: {listed:?}");
    }
}
