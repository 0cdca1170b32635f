//! Accuracy on sample logs and simulated dies, judged by the reference simulator in `../shared/tools`.
//!
//! The simulated dies are some of those behind the accuracy figures in the docs: `faultline-bench accuracy` draws the
//! same ones from the same seeds. Each bar is the lowest figure that the docs give for such dies, so when a test here
//! fails, either the engine or the docs must be corrected.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Map, Value};

use crate::common::{Scratch, faultline, run, shared};

#[test]
#[ignore = "needs ../shared"]
fn every_ntu_log_is_explained_exactly() {
    let folder = shared().join("data/ntu");
    let path = |name: String| folder.join(name).to_str().unwrap().to_owned();
    for circuit in ["c17", "c432", "c499", "c880", "c1355", "c2670", "c3540", "c6288", "c7552"] {
        let netlist = path(format!("circuits/{circuit}.ckt"));
        let patterns = path(format!("patterns/golden_{circuit}.ptn"));
        let logs = files(folder.join("faillogs"), &format!("{circuit}-"));
        assert_eq!(logs.len(), 20, "{circuit}");
        let figures = score(&netlist, &patterns, &path(format!("truth/{circuit}.json")), &logs);
        // The few patterns of c17 give some pairs of faults the very log of another fault.
        let found = if circuit == "c17" { 0.933 } else { 1.0 };
        assert_reaches(circuit, &figures, &[("exact", 1.0), ("found", found)], 21.5);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn stdf_parts_get_their_verdicts() {
    let shared = shared();
    let cases = ["failed-ftr", "no-verdict", "passing-retest", "two-tests-in-one-part"];
    let mut check = Command::new("python3");
    check.arg(shared.join("tools/cases.py")).arg(env!("CARGO_BIN_EXE_faultline"));
    let ran = run(check.args(cases.map(|case| shared.join(format!("cases/stdf-{case}")))));
    assert_eq!(ran.code, 0, "{}", ran.stdout);
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_on_stuck_at_faults() {
    STUCK_AT.assert_reaches(ALL_FOUND, 6.25);
    SimulatedLot { die_flags: "--clustered", ..STUCK_AT }.assert_reaches(&[("exact", 1.0), ("found", 0.957)], 7.05);
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_on_transition_faults() {
    let transition = SimulatedLot { die_flags: "--kind transition", ..STUCK_AT };
    SimulatedLot { pattern_flags: "--timing fast", ..transition }.assert_reaches(ALL_FOUND, 6.85);
    SimulatedLot { pattern_flags: "--timing skewed", ..transition }.assert_reaches(ALL_FOUND, 7.85);
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_behind_compactors() {
    let pattern_flags = "--chains 64 --ratio 32";
    let lot = SimulatedLot { circuit: "s38417", pattern_flags, defects: &[2, 3, 4], dies: 4, ..STUCK_AT };
    // The docs give 5.8 suspects a fault over 150 dies. The mean of these first twelve may stray from that.
    lot.assert_reaches(&[("exact", 1.0), ("found", 1.0), ("top_hit", 1.0)], 8.0);
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_on_bridges() {
    let lot = SimulatedLot { die_flags: "--kind bridge", defects: &[1, 2], dies: 50, ..STUCK_AT };
    lot.assert_reaches(&[("exact", 0.96), ("smallest", 0.94), ("found", 0.86), ("located", 0.98)], 18.45);
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_on_erratic_sites() {
    let lot = SimulatedLot { die_flags: "--kind erratic", defects: &[1, 2], dies: 50, ..STUCK_AT };
    lot.assert_reaches(&[("found", 0.94), ("located", 0.98)], 11.05);
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_on_mixed_defects() {
    let lot = SimulatedLot { die_flags: "--kind mixed", defects: &[3], dies: 50, ..STUCK_AT };
    lot.assert_reaches(&[("found", 0.893), ("located", 0.973)], 12.85);
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_on_broken_chains() {
    let lot = SimulatedLot { pattern_flags: "--flush", die_flags: "--kind chain", defects: &[1], dies: 50, ..STUCK_AT };
    lot.assert_reaches(ALL_FOUND, 3.05);
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_behind_dftmax_and_with_launch_on_shift() {
    assert_production_targets("--dies 2 --sets dftmax launch_on_shift --trials logic3 chain control adapt");
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_behind_masks_for_each_shift_and_a_clock_controller() {
    assert_production_targets("--dies 1 --sets mux pll_dftmax --trials logic1 adapt");
}

/// The dies of `scan_dies.py` are slow to make, so the tests take the first few of those behind the figures.
#[track_caller]
fn assert_production_targets(flags: &str) {
    let mut benchmark = Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("../bench/production.py"));
    benchmark.args(["--no-times", "--binary", env!("CARGO_BIN_EXE_faultline")]).env("FAULTLINE_SHARED", shared());
    let ran = run(benchmark.args(flags.split(' ')));
    assert_eq!(ran.code, 0, "{}{}", ran.stdout, ran.stderr);
}

#[test]
#[ignore = "needs ../shared"]
fn accuracy_on_defects_that_follow_no_model() {
    let mut benchmark = Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("../bench/silicon.py"));
    benchmark.args(["--no-times", "--binary", env!("CARGO_BIN_EXE_faultline")]).env("FAULTLINE_SHARED", shared());
    let ran = run(benchmark.args("--circuits s5378 --trials one --dies 13 --seed 77".split(' ')));
    assert_eq!(ran.code, 0, "{}{}", ran.stdout, ran.stderr);
}

const SEED: &str = "32";
const ALL_FOUND: &[(&str, f64)] = &[("exact", 1.0), ("found", 1.0)];
const STUCK_AT: SimulatedLot =
    SimulatedLot { circuit: "s5378", pattern_flags: "", die_flags: "", defects: &[1, 2, 3, 4], dies: 8 };

/// Dies that `reference.py` makes.
#[derive(Clone, Copy, Debug)]
struct SimulatedLot {
    circuit: &'static str,
    /// The flags of `reference.py patterns`.
    pattern_flags: &'static str,
    /// The flags of `reference.py dies`.
    die_flags: &'static str,
    /// The numbers of defects on a die.
    defects: &'static [usize],
    /// How many dies there are with each of those numbers.
    dies: usize,
}

impl SimulatedLot {
    #[track_caller]
    fn assert_reaches(self, bars: &[(&str, f64)], most_suspects: f64) {
        let scratch = Scratch::new();
        let netlist = shared().join(format!("data/bench/iscas89/{}.bench", self.circuit));
        let netlist = netlist.to_str().unwrap();
        let patterns = reference(&["patterns", netlist, "--seed", SEED], self.pattern_flags);
        let patterns = scratch.write("patterns.txt", patterns);

        let mut truth = Map::new();
        let mut logs = Vec::new();
        for defects in self.defects {
            let folder = scratch.path(&format!("with-{defects}"));
            let flags = format!("--count {} --faults {defects} --seed {SEED}{defects} {}", self.dies, self.die_flags);
            reference(&["dies", netlist, &patterns, &folder], &flags);
            let injected = fs::read(format!("{folder}/truth.json")).unwrap();
            // The scorer tells dies apart by their file names, which repeat from folder to folder.
            for (die, faults) in serde_json::from_slice::<Map<String, Value>>(&injected).unwrap() {
                let log = fs::read(format!("{folder}/{die}.csv")).unwrap();
                logs.push(scratch.write(&format!("{die}-{defects}.csv"), log).into());
                truth.insert(format!("{die}-{defects}"), faults);
            }
        }
        assert_eq!(logs.len(), self.dies * self.defects.len());

        let truth = scratch.write("truth.json", Value::from(truth).to_string());
        assert_reaches(&format!("{self:?}"), &score(netlist, &patterns, &truth, &logs), bars, most_suspects);
    }
}

/// The limit on suspects keeps an engine from reaching the bars by listing everything.
#[track_caller]
fn assert_reaches(dies: &str, figures: &Value, bars: &[(&str, f64)], most_suspects: f64) {
    println!("{dies}: {figures}");
    for &(name, bar) in bars {
        assert!(figures[name].as_f64().unwrap() >= bar, "{dies}: `{name}` is below {bar}: {figures}");
    }
    assert!(figures["suspects"].as_f64().unwrap() <= most_suspects, "{dies}: over {most_suspects} suspects: {figures}");
    assert_eq!(figures["false_claims"], 0, "{dies}: {figures}");
}

/// Diagnoses the logs, and returns the figures of `reference.py score`.
fn score(netlist: &str, patterns: &str, truth: &str, logs: &[PathBuf]) -> Value {
    let diagnosed = run(faultline(&["diagnose", "--netlist", netlist, "--patterns", patterns, "--json"]).args(logs));
    let scratch = Scratch::new();
    let results = scratch.write("results", diagnosed.ok().stdout);
    serde_json::from_str(&reference(&["score", netlist, patterns, truth, &results], "")).unwrap()
}

fn reference(args: &[&str], flags: &str) -> String {
    let script = shared().join("tools/reference.py");
    run(Command::new("python3").arg(script).args(args).args(flags.split_whitespace())).ok().stdout
}

fn files(folder: impl AsRef<Path>, prefix: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix)).map(|entry| entry.path()).collect()
}
