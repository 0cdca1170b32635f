//! The published methods, campaigns and sensitization, through the command line.

use std::process::Command;

use crate::common::{ALU, Ran, Scratch, faultline, run, shared};

fn on_alu(command: &str, flags: &str) -> Ran {
    run(faultline(&[command]).args(ALU).args(flags.split_whitespace()))
}

#[test]
#[ignore = "needs ../shared"]
fn a_campaign_agrees_with_the_reference_scorer() {
    let shared = shared();
    let scratch = Scratch::new();
    let reference = |args: &[&str]| run(Command::new("python3").arg(shared.join("tools/reference.py")).args(args)).ok();
    let netlist = shared.join("data/bench/iscas89/s1423.bench").to_str().unwrap().to_owned();
    let patterns =
        scratch.write("patterns", reference(&["patterns", &netlist, "--ratio", "4", "--count", "64"]).stdout);
    let design = ["--netlist", &netlist, "--patterns", &patterns];
    let dies = scratch.path("dies");
    let flags = ["--method", "all", "--dies", "10", "--kind", "stuck,bridge", "--json", "--output", &dies];
    let design = [&design[..], &["--budget", "3000000"]].concat();
    let summary = run(faultline(&["campaign"]).args(&design).args(flags)).ok().json_lines().remove(0);
    assert_eq!(summary["methods"].as_array().unwrap().len(), 5);
    for ours in summary["methods"].as_array().unwrap() {
        let logs = (0..10).map(|number| format!("{dies}/die{number:03}.csv"));
        let method = ["--json", "--method", ours["method"].as_str().unwrap()];
        let results =
            scratch.write("results", run(faultline(&["diagnose"]).args(&design).args(method).args(logs)).ok().stdout);
        let theirs = reference(&["score", &netlist, &patterns, &format!("{dies}/truth.json"), &results]).json_lines();
        for (name, figure) in theirs[0].as_object().unwrap() {
            assert!(
                (ours[name].as_f64().unwrap() - figure.as_f64().unwrap()).abs() < 1e-3,
                "{name}: {ours} {theirs:?}"
            );
        }
        assert_eq!(ours["false_claims"], 0);
    }
}

#[test]
fn broken_chains_need_no_chain_test_even_near_the_scan_in_or_behind_one_another() {
    let scratch = Scratch::new();
    let text = include_str!("../examples/alu.patterns");
    let patterns: String = text.split_inclusive('\n').filter(|line| !line.starts_with("flush")).collect();
    let design = ["campaign", "--netlist", ALU[1], "--patterns", &scratch.write("patterns", patterns), "--json"];
    for flags in ["--kind chain,chain_timing --faults 1 --dies 100", "--kind chain --faults 2 --dies 30 --clustered"] {
        let summary = run(faultline(&design).args(flags.split(' '))).ok().json_lines().remove(0);
        assert_eq!(summary["methods"][0]["smallest"], 1.0, "{flags}");
    }
}

#[test]
fn a_campaign_depends_on_its_seed_and_not_on_the_threads() {
    let faults = |flags: &str| {
        let lines = on_alu("campaign", &format!("--dies 6 --json --each {flags}")).ok().json_lines();
        lines[..6].iter().map(|die| (die["faults"].clone(), die["methods"][0]["found"].clone())).collect::<Vec<_>>()
    };
    assert_eq!(faults("--threads 1"), faults("--threads 3"));
    assert_ne!(faults(""), faults("--seed 2"));
    let table = on_alu("campaign", "--dies 3 --method auto,obo").ok().stdout;
    assert!(["obo", "top_hit", "misled", "mean confidence"].iter().all(|word| table.contains(word)), "{table}");
}

#[test]
fn cut_logs_of_several_pattern_sets_are_written_as_one_die() {
    let scratch = Scratch::new();
    let second = scratch.write("second.txt", run(&mut faultline(&["atpg", ALU[0], ALU[1]])).ok().stdout);
    let dies = scratch.path("dies");
    on_alu("campaign", &format!("--patterns {second} --dies 1 --failing-patterns 2 --output {dies}")).ok();
    let logs = format!("--patterns {second} --json {dies}/die000.1.csv {dies}/die000.2.csv");
    for result in on_alu("diagnose", &logs).ok().json_lines() {
        assert_eq!((result["status"].as_str(), result["logs"].as_array().unwrap().len()), (Some("explained"), 2));
    }
    on_alu("campaign", &format!("--output {dies}")).fails(1, "holds files already");
}

#[test]
fn a_campaign_that_cannot_run_says_why() {
    on_alu("campaign", "--kind rust").fails(2, "`rust` is no kind of defect");
    on_alu("campaign", "--drop 5").fails(2, "below 1");
    on_alu("campaign", "--faults 256").fails(1, "too few such defects");
}

#[test]
fn the_papers_examples_run_from_files() {
    let scratch = Scratch::new();
    let mux = "INPUT(a)\nINPUT(b)\nINPUT(c)\nOUTPUT(h)\nd = NOT(c)\nf = AND(b, d)\ng = AND(a, c)\nh = OR(f, g)\n";
    let netlist = scratch.write("mux.bench", mux);
    let patterns = scratch.write("mux.ptn", "T'111'\nT'010'\nT'011'\nT'100'\n");
    let on_mux = |args: &[&str]| run(faultline(args).args(["--netlist", &netlist, "--patterns", &patterns]));
    let found = on_mux(&["sensitize", "--json", "--pattern", "0"]).ok().json_lines();
    assert_eq!((found.len(), &found[0]["sets"]), (1, &serde_json::json!([["a"], ["b", "c"]])));
    assert!(on_mux(&["sensitize"]).ok().stdout.lines().last().unwrap().starts_with("mean"));
    on_mux(&["sensitize", "--pattern", "9"]).fails(1, "no scan pattern 9");

    let log = scratch.write("log", on_mux(&["inject", "--format", "ntu", "--fault", "c->g sa1"]).ok().stdout);
    for method in ["auto", "weighted", "obo", "dsie"] {
        let report = on_mux(&["diagnose", "--grouped", "--method", method, &log]).ok().stdout;
        // `auto` also ranks the erratic sites that could give this log.
        let mut stuck = report.lines().filter(|line| line.contains(" SA"));
        assert!(report.contains(" c g GI SA1,") && stuck.all(|line| line.contains("groupID=1,")), "{method}: {report}");
    }
}
