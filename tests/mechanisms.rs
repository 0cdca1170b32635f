//! Defects that follow no fault model: each suspect's share and mechanism, wherever a result is shown.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

use crate::common::{ALU, Scratch, Server, faultline, run};

fn first_defects(result: &Value) -> &[Value] {
    result["multiplets"][0]["defects"].as_array().unwrap()
}

fn suspects(defect: &Value) -> &[Value] {
    defect["suspects"].as_array().unwrap()
}

#[test]
fn shares_and_mechanisms_are_the_same_in_json_the_store_the_export_and_the_report() {
    let mut server = Server::start(&[]);
    let dies = server.scratch.path("dies");
    let recipe = ["campaign", "--kind", "open,cell,intermittent", "--faults", "1", "--dies", "12", "--output", &dies];
    run(faultline(&recipe).args(ALU)).ok();
    std::fs::remove_file(format!("{dies}/truth.json")).unwrap();
    let diagnosed = run(server.command(&["diagnose", "--json", &dies]).args(ALU)).ok().json_lines();
    server.restart(&[]);
    assert_eq!(run(&mut server.command(&["results", "--json"])).ok().json_lines(), diagnosed);

    let table = run(&mut server.command(&["yield", "export"])).ok().stdout;
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let mut rows = reader.deserialize::<HashMap<String, String>>().map(Result::unwrap);
    let report = run(&mut server.command(&["results", "--full"])).ok().stdout;
    for defect in diagnosed.iter().flat_map(first_defects) {
        let mut total = 0.0;
        for suspect in suspects(defect) {
            let share = suspect["share"].as_f64().unwrap();
            total += share;
            let row = rows.next().unwrap();
            assert!((row["probability"].parse::<f64>().unwrap() - share).abs() < 1e-12);
            assert_eq!(suspect["mechanism"], row["mechanism"]);
            assert_eq!(defect["behaviour"].as_str().unwrap_or_default(), row["behaviour"]);
            let shown = [
                &format!("{} {}", suspect["site"].as_str().unwrap(), suspect["kind"].as_str().unwrap()),
                &format!("share {share:.2}"),
                suspect["behaviour"].as_str().unwrap_or_default(),
            ];
            assert!(report.lines().any(|line| shown.iter().all(|part| line.contains(part))), "{shown:?}\n{report}");
        }
        assert!((total - defect["confidence"].as_f64().unwrap()).abs() < 1e-9, "{defect}");
    }
    assert!(rows.next().is_none());

    let all: Vec<_> = diagnosed.iter().flat_map(first_defects).flat_map(suspects).collect();
    let mechanisms: BTreeSet<_> = all.iter().map(|suspect| suspect["mechanism"].as_str().unwrap()).collect();
    assert!(mechanisms.is_superset(&["open", "cell", "intermittent"].into()), "{mechanisms:?}");
    for suspect in all {
        assert_eq!(suspect["mechanism"] == "intermittent", suspect["rate"].is_number(), "{suspect}");
        assert!(suspect["mechanism"] != "open" || suspect["receivers"][0].is_string(), "{suspect}");
    }
}

#[test]
fn a_method_that_weighs_no_suspects_claims_no_share() {
    let result = run(faultline(&["diagnose", "--json", "--method", "sat", "examples/die.csv"]).args(ALU)).ok();
    assert!(result.stdout.contains("\"suspects\"") && !result.stdout.contains("\"share\""));
}

#[test]
fn a_campaign_names_the_places_of_its_physical_defects_and_shows_its_calibration() {
    let scratch = Scratch::new();
    let flags = ["campaign", "--kind", "physical", "--faults", "1", "--dies", "10", "--json", "--each", "--output"];
    let lines = run(faultline(&flags).arg(scratch.path("dies")).args(ALU)).ok().json_lines();
    let truth: Value = serde_json::from_slice(&std::fs::read(scratch.path("dies/truth.json")).unwrap()).unwrap();
    let (summary, dies) = lines.split_last().unwrap();
    for die in dies {
        assert_eq!(die["faults"], truth[die["die"].as_str().unwrap()]);
        assert!(die["faults"][0]["places"][0].is_string(), "{die}");
    }
    let auto = &summary["methods"][0];
    for figure in ["clean", "misled"] {
        let sum: f64 = dies.iter().map(|die| die["methods"][0][figure].as_f64().unwrap()).sum();
        assert!((auto[figure].as_f64().unwrap() - sum / 10.0).abs() < 1e-6, "{figure}");
    }
    let bins = auto["calibration"].as_array().unwrap();
    assert!(bins.iter().map(|bin| bin["defects"].as_u64().unwrap()).sum::<u64>() >= 10);
    assert!(bins.iter().all(|bin| bin["margin"].as_f64().unwrap() > 0.0));
}
