//! The commands, with the service inside their own process.

use serde_json::{Value, json};

use crate::common::{ALU, Circuit, Process, Scratch, eventually, faultline, run};

const DIE: &str = include_str!("../examples/die.csv");

/// The suspects of each defect of the likeliest multiplet, as `SITE KIND`.
fn defects(result: &Value) -> Vec<Vec<String>> {
    let name = |suspect: &Value| format!("{} {}", suspect["site"].as_str().unwrap(), suspect["kind"].as_str().unwrap());
    let defects = result["multiplets"][0]["defects"].as_array().unwrap();
    defects.iter().map(|defect| defect["suspects"].as_array().unwrap().iter().map(name).collect()).collect()
}

#[test]
fn the_example_die_has_its_two_defects_named() {
    let text = run(faultline(&["diagnose", "examples/die.csv"]).args(ALU)).ok().stdout;
    for expected in
        ["(lot A113, wafer 7, x 12, y -3): explained: 2 defects", "c3 sa1", "b5->addend5 sa0", "TFSP 0, TPSF 0"]
    {
        assert!(text.contains(expected), "{expected} is not in {text}");
    }
    let result = &run(faultline(&["diagnose", "--json", "examples/die.csv"]).args(ALU)).ok().json_lines()[0];
    assert_eq!((&result["log"], &result["status"]), (&json!("examples/die.csv"), &json!("explained")));
    assert_eq!((&result["multiplets"][0]["exact"], &result["ranking"][0]["rank"]), (&json!(true), &json!(1)));
    let defects = defects(result);
    assert!(
        defects.len() == 2 && ["c3 sa1", "b5->addend5 sa0"].iter().all(|it| defects.concat().contains(&it.to_string()))
    );
}

#[test]
fn bad_logs_are_named_and_do_not_stop_the_others() {
    let scratch = Scratch::new();
    let header = "pattern,pin,cell,expected,observed\n";
    let logs = [
        (scratch.write("pin.csv", format!("{header}1,nowhere,,0,1\n")), "error", "pin.csv:2: "),
        (scratch.write("good.csv", DIE), "explained", ""),
        (scratch.write("pattern.csv", format!("{header}9999,state,4,0,1\n")), "error", "9999"),
        (scratch.path("missing.csv"), "error", "No such file"),
        (scratch.write("passing.csv", header), "passing", ""),
        (scratch.write("expected.csv", format!("{header}1,state,4,1,0\n")), "error", "expected.csv:2: "),
        (scratch.write("binary", [0, 159, 146, 150]), "error", "binary"),
        (scratch.write("empty", ""), "error", "empty"),
        (scratch.path("good.csv"), "explained", ""),
    ];
    let ran = run(faultline(&["diagnose", "--json"]).args(ALU).args(logs.iter().map(|log| &log.0))).fails(1, "nowhere");
    let results = ran.json_lines();
    assert_eq!(results.len(), logs.len());
    for (result, (path, status, message)) in results.iter().zip(&logs) {
        assert_eq!((&result["log"], &result["status"]), (&json!(path), &json!(status)), "{result}");
        assert!(result["message"].as_str().unwrap_or("").contains(message), "{result}");
    }
}

#[test]
fn bad_designs_and_wrong_usage_have_their_own_exit_status() {
    let scratch = Scratch::new();
    let info = |name, text| run(&mut faultline(&["info", "--netlist", &scratch.write(name, text)]));
    info("loop.bench", "INPUT(a)\nOUTPUT(y)\ny = AND(a, z)\nz = NOT(y)\n").fails(1, "loop");
    info("gate.bench", "INPUT(a)\nOUTPUT(y)\ny = FROB(a)\n").fails(1, "gate.bench:3: ");
    let narrow = scratch.write("narrow.txt", "slow 0 1\n");
    run(&mut faultline(&["check", ALU[0], ALU[1], "--patterns", &narrow])).fails(1, "narrow.txt:1: ");
    run(faultline(&["inject", "--fault", "nowhere sa0"]).args(ALU)).fails(1, "nowhere");
    run(faultline(&["inject", "--fault", "c3"]).args(ALU)).fails(2, "SITE KIND");
    run(faultline(&["diagnose", "--method", "guess", "examples/die.csv"]).args(ALU)).fails(2, "auto");
    run(&mut faultline(&["diagnose", ALU[0], ALU[1], "examples/die.csv"])).fails(2, "--patterns");
    run(&mut faultline(&["results"])).fails(2, "--server");
}

#[test]
fn inject_check_and_info_describe_the_example() {
    let log = run(faultline(&["inject", "--fault", "c3 sa1", "--fault", "b5->addend5 sa0"]).args(ALU)).ok().stdout;
    assert!(DIE.lines().filter(|line| !line.starts_with('#')).eq(log.lines()));
    let check = &run(faultline(&["check", "--json"]).args(ALU)).ok().json_lines()[0];
    // 96 patterns strobe 10 outputs and unload 20 cells, and the chain test unloads them once more.
    assert_eq!((&check["compared"], &check["mismatches"]), (&json!(96 * 30 + 20), &json!(0)));
    let info = &run(&mut faultline(&["info", "--json", ALU[0], ALU[1]])).ok().json_lines()[0];
    assert_eq!([&info["flip_flops"], &info["inputs"]["count"], &info["cell_types"]["DFF"]], [20, 11, 20]);
}

#[test]
fn a_dies_logs_from_two_pattern_sets_are_diagnosed_together() {
    // Each set tests one gate, so only the two logs together show both defects.
    let scratch = Scratch::new();
    let netlist = scratch.write("two.bench", "INPUT(a)\nINPUT(b)\nOUTPUT(y)\nOUTPUT(z)\ny = NOT(a)\nz = NOT(b)\n");
    let (first, second) = (scratch.write("first.txt", "slow - 01\n"), scratch.write("second.txt", "slow - 10\n"));
    let log = |name, x, set, pin| {
        scratch.write(name, format!("# lot: A\n# wafer: 1\n# x: {x}\n# y: 0\n{set}pattern,pin\n0,{pin}\n"))
    };
    let logs = [
        log("a.csv", 1, "# patterns: first.txt\n", "y"),
        log("other.csv", 2, "# patterns: first.txt\n", "y"),
        log("b.csv", 1, "# patterns: C:\\tester\\SECOND.TXT\n", "z"),
        log("unnamed.csv", 3, "", "y"),
    ];
    let design = ["--netlist", &netlist, "--patterns", &first, "--patterns", &second];
    let results =
        run(faultline(&["diagnose", "--json"]).args(design).args(&logs)).fails(1, "which pattern set").json_lines();
    assert_eq!(results[0]["id"], results[2]["id"]);
    assert_eq!([&results[0]["failures"], &results[1]["failures"]], [2, 1]);
    assert_eq!([defects(&results[0]).len(), defects(&results[1]).len()], [2, 1]);

    // One file that names no die. A pattern set that comes again is the next die's.
    let sections = [("first", "y"), ("second", "z"), ("first", "y")];
    let sections = sections.map(|(set, pin)| format!(".pattern_file_name {set}.txt\n0 {pin}\n"));
    let both = scratch.write("both.tmax", sections.concat());
    let results = run(faultline(&["diagnose", "--json", &both]).args(design)).ok().json_lines();
    assert_eq!(results.iter().map(|result| defects(result).len()).collect::<Vec<_>>(), [2, 2, 1]);
}

#[test]
fn a_cut_log_is_explained_when_its_limit_is_given() {
    let scratch = Scratch::new();
    let full = run(faultline(&["inject", "--fault", "c3 sa1"]).args(ALU)).ok().stdout;
    let cut = scratch.write("cut.csv", full.lines().take(7).map(|line| format!("{line}\n")).collect::<String>());
    let is_found = |flags: &[&str]| {
        let result = &run(faultline(&["diagnose", "--json", &cut]).args(ALU).args(flags)).ok().json_lines()[0];
        result["status"] == "explained" && defects(result)[0].contains(&"c3 sa1".to_owned())
    };
    assert_eq!([is_found(&[]), is_found(&["--fail-limit", "6"]), is_found(&["--incomplete"])], [false, true, true]);
    let renamed = scratch.write("renamed.csv", DIE.replace("state", "CH7"));
    run(faultline(&["diagnose", &renamed]).args(ALU)).fails(1, "CH7");
    run(faultline(&["diagnose", &renamed, "--pin-alias", "CH7=state"]).args(ALU)).ok();
}

#[test]
fn neighbours_narrow_a_bridges_aggressors() {
    let scratch = Scratch::new();
    let netlist = "INPUT(a)\nINPUT(b)\nOUTPUT(y)\nOUTPUT(p)\nOUTPUT(q)\ny = NOT(a)\np = NOT(b)\nq = NOT(b)\n";
    let design = [
        "--netlist",
        &scratch.write("n.bench", netlist),
        "--patterns",
        &scratch.write("p", "slow - 00\nslow - 01\nslow - 10\nslow - 11\n".repeat(8)),
    ];
    let log = scratch.write("log", run(faultline(&["inject", "--fault", "y dom p"]).args(design)).ok().stdout);
    let names_q = |flags: &[&str]| {
        let ran = run(faultline(&["diagnose", "--json", &log]).args(design).args(flags)).ok();
        assert!(ran.stdout.contains(r#""site":"y","kind":"dom","other":"p""#), "{}", ran.stdout);
        ran.stdout.contains(r#""other":"q""#)
    };
    assert_eq!([names_q(&[]), names_q(&["--neighbours", &scratch.write("pairs.csv", "y,p\n")])], [true, false]);
}

#[test]
fn results_keep_the_order_of_the_logs_whatever_the_threads() {
    let (scratch, alu) = (Scratch::new(), Circuit::alu());
    for number in 10..40 {
        scratch.write(&format!("logs/{number}.csv"), alu.die(number, 1 + number % 3).data);
    }
    let results = |threads| {
        let mut results =
            run(faultline(&["diagnose", "--json", "--threads", threads, &scratch.path("logs")]).args(ALU))
                .ok()
                .json_lines();
        results.iter_mut().for_each(|result| result["seconds"] = Value::Null);
        results
    };
    let one = results("1");
    assert!(one.len() == 30 && one.is_sorted_by_key(|result| result["log"].as_str()));
    assert_eq!(one, results("3"));
}

#[test]
fn names_cannot_steer_the_terminal() {
    let scratch = Scratch::new();
    let ran =
        run(faultline(&["diagnose", &scratch.write("\x1b[2J.csv", DIE), &scratch.path("\x1b[31m"), "--lot", "\x07"])
            .args(ALU));
    assert!(ran.stdout.contains("explained") && !(ran.stdout + &ran.stderr).contains(['\x1b', '\x07']));
}

#[tokio::test]
async fn the_throw_away_store_is_removed_even_on_a_signal() {
    let scratch = Scratch::new();
    let folder = scratch.path("tmp");
    std::fs::create_dir(&folder).unwrap();
    let stores = || std::fs::read_dir(&folder).unwrap().flatten().map(|entry| entry.path()).collect::<Vec<_>>();
    run(faultline(&["diagnose", "examples/die.csv"]).args(ALU).env("TMPDIR", &folder)).ok();
    assert!(stores().is_empty());
    let mut waiting = faultline(&["diagnose", "/dev/stdin"]);
    waiting.args(ALU).env("TMPDIR", &folder).stdin(std::process::Stdio::piped());
    let mut process = Process::spawn(&mut waiting, scratch.path("log"));
    let uploads = || std::fs::read_dir(stores().first()?.join("files")).ok().map(Iterator::count);
    eventually("the design is stored", async || uploads().filter(|&count| count == 2)).await;
    process.signal("TERM");
    assert_eq!((process.exit_code().await, stores().len()), (Some(143), 0));
}
