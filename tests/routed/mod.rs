//! A design with a layout, transistors and delays. Its files are in this folder, and small enough to check by eye.

use std::collections::HashMap;
use std::process::Command;

use serde_json::{Value, json};

use crate::common::{Nats, Scratch, Server, faultline, root, run};

const LOGIC: &str = "--netlist rows.v --library cells.lib --patterns rows.patterns";
const LAYOUT: &str = "--lef cells.lef --def rows.def";
const EVERYTHING: &str = "--sdf rows.sdf --lef cells.lef --def rows.def --spice cells.sp";
const BRIDGE: &str = "g0/Y dom g2/Y";

/// Adds the design's logic and these flags, and runs the command among the design's files.
fn on_rows(mut command: Command, flags: &str) -> Command {
    command.args(LOGIC.split(' ')).args(flags.split_whitespace()).current_dir(root().join("tests/routed"));
    command
}

fn file(name: &str) -> String {
    std::fs::read_to_string(root().join("tests/routed").join(name)).unwrap()
}

/// Writes the log of a die with this defect, and returns its path.
fn log_of(scratch: &Scratch, fault: &str) -> String {
    let log = run(&mut on_rows(faultline(&["inject", "--fault", fault]), "")).ok().stdout;
    scratch.write(&format!("{}.csv", fault.replace(['/', ' '], "_")), log)
}

fn diagnose(log: &str, flags: &str) -> Value {
    run(&mut on_rows(faultline(&["diagnose", "--json", log]), flags)).ok().json_lines().remove(0)
}

fn report(log: &str, flags: &str) -> String {
    run(&mut on_rows(faultline(&["diagnose", "--full", log]), flags)).ok().stdout
}

fn suspects(result: &Value) -> Vec<&Value> {
    let defects = result["multiplets"][0]["defects"].as_array().unwrap();
    defects.iter().flat_map(|defect| defect["suspects"].as_array().unwrap()).collect()
}

fn locations(result: &Value) -> Vec<Value> {
    let lists = suspects(result).into_iter().filter_map(|suspect| suspect["locations"].as_array());
    lists.flatten().cloned().collect()
}

#[test]
fn check_and_info_say_how_the_files_match_the_netlist() {
    let checked = run(&mut on_rows(faultline(&["check", "--json"]), LAYOUT)).ok().json_lines().remove(0);
    let layout = json!({
        "top": "rows", "outline": [0.0, 0.0, 28.0, 16.0], "layers": ["met1", "via1", "met2"],
        "cells": 6, "placed_cells": 6, "nets": 11, "routed_nets": 10, "other_cells": 0,
    });
    assert_eq!(checked["layout"], layout);
    let counts = "6 of 6 cells placed, 10 of 11 nets routed";
    assert!(run(&mut on_rows(faultline(&["check"]), LAYOUT)).ok().stdout.contains(counts));
    let info = run(&mut on_rows(faultline(&["info"]), EVERYTHING)).ok().stdout;
    for expected in [counts, "rows, 28.00 by 16.00 µm", "6 cells, longest path 0.75 ns", "in 2 of 2 cell types"] {
        assert!(info.contains(expected), "{expected}\n{info}");
    }
}

#[test]
fn each_file_and_the_clock_period_make_another_revision() {
    let variants = ["", "--sdf rows.sdf", "--sdf rows.sdf --clock-period 1", LAYOUT, "--spice cells.sp"];
    let id = |flags| run(&mut on_rows(faultline(&["info", "--json"]), flags)).ok().json_lines()[0]["id"].to_string();
    assert_eq!(std::collections::BTreeSet::from(variants.map(id)).len(), variants.len());
}

#[test]
fn files_that_do_not_belong_together_are_refused() {
    let check = |flags: &str| run(&mut on_rows(faultline(&["check"]), flags));
    check("--def rows.def").fails(2, "--lef");
    check("--lef cells.lef").fails(2, "--def");
    check("--clock-period 1").fails(2, "--sdf");
    check("--sdf rows.sdf --clock-period nan").fails(2, "above 0");
    check("--sdf rows.def").fails(1, "rows.def");
    let scratch = Scratch::new();
    let rewired = file("rows.def").replace("( g1 A )", "( @ )").replace("( g3 A )", "( g1 A )").replace('@', "g3 A");
    check(&format!("--lef cells.lef --def {}", scratch.write("old.def", rewired))).fails(1, "old.def:");

    let server = Server::start(&[]);
    let netlist = "INPUT(a)\nOUTPUT(y)\ny = NOT(a)\n";
    let cases = [
        ("def=0:d", "LEF files"),
        ("lef=0:l&def=0:d&def=0:e", "one DEF file"),
        ("sdf=0:s&sdf=0:t", "one SDF file"),
        ("sdf=0:s&clock_period=-1", "above 0"),
        ("clock_period=2", "only with an SDF file"),
    ];
    for (parameters, cause) in cases {
        let (status, body) =
            server.http_post(&format!("/api/v1/designs?netlist={}:n&{parameters}", netlist.len()), netlist);
        assert!(status == 400 && body.contains(cause), "{parameters}: {body}");
    }
}

#[test]
fn a_bridge_is_placed_where_its_wires_face_each_other() {
    let scratch = Scratch::new();
    let log = log_of(&scratch, BRIDGE);
    let first = locations(&diagnose(&log, LAYOUT)).remove(0);
    let [x0, y0, x1, y1]: [f64; 4] = serde_json::from_value(first["box"].clone()).unwrap();
    // The gap is from 9.9 to 20.1 in x, and from 3.9 to 4.1 in y.
    assert!(first["layer"] == "met2" && x0 >= 9.8 && x1 <= 20.2 && x1 - x0 > 9.0, "{first}");
    assert!((3.7..=3.9).contains(&y0) && (4.1..=4.3).contains(&y1), "{first}");
    assert!(report(&log, LAYOUT).contains(&format!("met2  x {x0:.3} to {x1:.3}")));

    let without_layout = diagnose(&log, "").to_string();
    assert!(!without_layout.contains("locations") && !without_layout.contains("unrouted"));
}

#[test]
fn a_net_with_no_routing_keeps_its_suspects_and_the_result_says_so() {
    let scratch = Scratch::new();
    let result = diagnose(&log_of(&scratch, "g4/Y sa0"), LAYOUT);
    assert!(suspects(&result).iter().any(|suspect| suspect["site"] == "g4/Y"));
    for suspect in suspects(&result) {
        assert_eq!(suspect["unrouted"] == true, suspect["net"] == "u", "{suspect}");
    }
    assert!(result["warnings"].to_string().contains("no routing"), "{result}");
}

#[test]
fn a_short_inside_a_cell_is_named_and_does_not_count_as_a_further_site() {
    let server = Server::start(&[]);
    let log = log_of(&server.scratch, "g0/A sa1");
    let result =
        run(&mut on_rows(server.command(&["diagnose", "--json", &log]), EVERYTHING)).ok().json_lines().remove(0);
    let (inside, logical): (Vec<_>, Vec<_>) = suspects(&result).into_iter().partition(|it| it["internal"].is_string());
    assert!(!inside.is_empty(), "{result}");
    for suspect in &inside {
        assert_eq!([&suspect["site"], &suspect["instance"]], ["g0/Y", "g0"]);
        assert_eq!(suspect["locations"], json!([{"layer": "cell", "box": [2.0, 0.0, 4.0, 4.0]}]));
    }
    assert!(report(&log, EVERYTHING).contains(inside[0]["internal"].as_str().unwrap()));
    let dies = run(&mut server.command(&["yield", "dies", "--json"])).ok().json_lines().remove(0);
    assert_eq!(dies["defects"][0]["suspects"], logical.len(), "{dies}");
}

#[test]
fn a_slow_site_has_the_extra_delay_that_its_slack_calls_for() {
    let scratch = Scratch::new();
    let log = log_of(&scratch, "g0/Y str");
    let flags = "--sdf rows.sdf --clock-period 2";
    let delay = suspects(&diagnose(&log, flags))[0]["extra_delay"].clone();
    // Every path through it has 1.25 ns of slack by the SDF, and fails. A real die's paths may be somewhat slower.
    let least = delay["least_ns"].as_f64().unwrap();
    assert!((0.9..=1.25).contains(&least), "{delay}");
    assert_eq!(delay, json!({"least_ns": least, "clock_period_ns": 2.0, "clock_period_from": "stated"}));
    let words = format!("late by {least:.2} ns or more at a clock period of 2.00 ns (as stated)");
    assert!(report(&log, flags).contains(&words));
    assert_eq!(suspects(&diagnose(&log, "--sdf rows.sdf"))[0]["extra_delay"]["clock_period_from"], "longest_path");
    assert!(!diagnose(&log, "").to_string().contains("extra_delay"));
}

/// The multiplets of three dies that between them use every file of the design.
fn answers(server: &Server, mut command: Command) -> Vec<Value> {
    command.args([BRIDGE, "g0/Y str", "g0/A sa1"].map(|fault| log_of(&server.scratch, fault)));
    let answers: Vec<_> = run(&mut command).ok().json_lines().iter().map(|it| it["multiplets"].clone()).collect();
    let text = json!(answers).to_string();
    assert!(["locations", "\"stated\"", "internal"].iter().all(|field| text.contains(field)), "{text}");
    answers
}

fn upload_and_diagnose(server: &Server) -> Vec<Value> {
    answers(server, on_rows(server.command(&["diagnose", "--json", "--clock-period", "2"]), EVERYTHING))
}

#[test]
fn a_restored_backup_has_the_results_and_every_file_of_the_design() {
    let server = Server::start(&[]);
    let expected = upload_and_diagnose(&server);
    let scratch = Scratch::new();
    run(&mut server.command(&["backup", &scratch.path("backup.tar")])).ok();
    run(&mut faultline(&["restore", "--data", &scratch.path("data"), &scratch.path("backup.tar")])).ok();
    let restored = Server::start_in(scratch, &[]);
    let stored = run(&mut restored.command(&["results", "--json"])).ok().json_lines();
    assert_eq!(Vec::from_iter(stored.iter().map(|it| it["multiplets"].clone())), expected);
    // With another budget, the dies are diagnosed afresh.
    let again = restored.command(&["diagnose", "--json", "--design", "rows", "--budget", "199999999"]);
    assert_eq!(answers(&restored, again), expected);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_worker_gets_every_file_of_the_design() {
    let nats = Nats::start("").await;
    let _worker = nats.worker(&[]);
    assert_eq!(upload_and_diagnose(&Server::start(&[&nats.setting()])), upload_and_diagnose(&Server::start(&[])));
}

#[test]
fn the_table_of_locations_has_those_of_the_dies_asked_for() {
    let server = Server::start(&[]);
    let other = log_of(&server.scratch, "g3/Y sa0");
    run(&mut on_rows(server.command(&["diagnose", &other]), LAYOUT)).ok();
    let path = server.scratch.path("places.csv");
    let command = server.command(&["diagnose", "--json", "--locations", &path, &log_of(&server.scratch, BRIDGE)]);
    let result = run(&mut on_rows(command, LAYOUT)).ok().json_lines().remove(0);

    let table = std::fs::read_to_string(&path).unwrap();
    let mut listed = Vec::new();
    for row in csv::Reader::from_reader(table.as_bytes()).deserialize() {
        let row: HashMap<String, String> = row.unwrap();
        if !row["layer"].is_empty() {
            let edges = ["x0", "y0", "x1", "y1"].map(|edge| row[edge].parse::<f64>().unwrap());
            listed.push(json!({"layer": row["layer"], "box": edges}));
        }
    }
    assert!(!listed.is_empty() && listed == locations(&result), "{table}");

    let export = |query: &str| server.http("GET", &format!("/api/v1/yield/export?rows=locations&{query}"), "");
    let id = result["id"].as_str().unwrap();
    assert_eq!(export(&format!("diagnosis={id}&diagnosis={id}")), (200, table.clone()));
    assert!(export("").1.len() > table.len());
    assert_eq!([export(&format!("diagnosis={id}&lot=A")).0, export(&format!("diagnosis={id}0")).0], [400, 404]);
}

#[test]
#[ignore = "needs Python with klayout"]
fn klayout_opens_the_markers_and_names_stay_text() {
    let scratch = Scratch::new();
    let lot = r"<é&'\]]>";
    let layer = "m.2'<é";
    let [lef, def] = ["cells.lef", "rows.def"].map(|name| scratch.write(name, file(name).replace("met2", layer)));
    let markers = scratch.path("dies.lyrdb");
    let mut command = faultline(&["diagnose", "--json", "--lef", &lef, "--def", &def, "--locations", &markers]);
    command.args(["--lot", lot]).args([BRIDGE, "g0/A sa1"].map(|fault| log_of(&scratch, fault)));
    let results = run(&mut on_rows(command, "--spice cells.sp")).ok().json_lines();

    let opened = run(Command::new("python3").arg(root().join("tests/routed/read_markers.py")).arg(&markers)).ok();
    let database = opened.json_lines().remove(0);
    let markers = database["markers"].as_array().unwrap();
    let places: Vec<_> = markers.iter().map(|it| json!({"layer": it["layer"], "box": it["box"]})).collect();
    assert_eq!(places, results.iter().flat_map(locations).collect::<Vec<_>>());
    assert_eq!([&database["top"], &markers[0]["cell"], &markers[0]["layer"]], ["rows", "rows", layer]);
    assert!(markers[0]["die"].as_str().unwrap().starts_with(&format!("lot {lot}, ")), "{database}");
    assert!(markers[0]["text"].as_str().unwrap().starts_with("site g0/Y, kind dom, other g2/Y"), "{database}");
}

#[test]
fn a_window_of_the_layout_has_the_shapes_that_meet_it() {
    let server = Server::start(&[]);
    run(&mut on_rows(server.command(&["upload", "--design", "routed"]), LAYOUT)).ok();
    run(&mut on_rows(server.command(&["upload", "--design", "logic"]), "")).ok();
    let ask = |query: &str| server.http("GET", &format!("/api/v1/yield/layout?{query}"), "");
    let view: Value = serde_json::from_str(&ask("design=routed&window=14,3,15,5&site=g1/A").1).unwrap();
    let [n, m] = [json!([5.9, 3.7, 20.1, 3.9]), json!([9.9, 4.1, 22.1, 4.3])];
    assert_eq!(view["layers"][0], json!({"name": "met1", "wires": [], "site_wires": []}));
    let wires = view["layers"][2]["wires"].as_array().unwrap();
    assert!(wires.len() == 2 && wires.contains(&n) && wires.contains(&m), "{view}");
    assert_eq!([&view["layers"][2]["site_wires"], &view["cells"]], [&json!([n]), &json!([])]);
    let whole: Value = serde_json::from_str(&ask("design=routed").1).unwrap();
    assert_eq!(whole["cells"].as_array().unwrap().len(), 6);

    assert_eq!(ask("design=routed&window=-inf,-1e300,inf,1e300").0, 200);
    for bad in ["window=1,2,3", "window=5,0,1,1", "window=nan,0,1,1"] {
        assert_eq!(ask(&format!("design=routed&{bad}")).0, 400, "{bad}");
    }
    assert_eq!(ask("design=routed&site=none").0, 404);
    assert!(ask("design=logic").1.contains("no layout"));
}
