//! What a die's logs are taken to say: passing, failing, cut short or unusable.

use serde_json::{Value, json};

use crate::common::{ALU, Circuit, Scratch, Server, faultline, run};

const HEADER: &str = "pattern,pin,cell\n";

/// Two wires, of which the patterns predict only `y`: `z` stands for the output of a black box.
fn half_known_design(scratch: &Scratch) -> [String; 4] {
    let netlist = scratch.write("wires.bench", "INPUT(a)\nINPUT(b)\nOUTPUT(y)\nOUTPUT(z)\ny = NOT(a)\nz = NOT(b)\n");
    let patterns = scratch.write("wires.txt", "slow - 0X\nslow - 1X\n".repeat(4));
    ["--netlist".into(), netlist, "--patterns".into(), patterns]
}

/// A log in which `y` is stuck at 0, if it `shows`, and `z` fails in that many patterns.
fn rows(shows: bool, masked: usize) -> String {
    let usable = (0..8).step_by(2).filter(|_| shows).map(|pattern| format!("{pattern},y,\n"));
    HEADER.to_owned() + &usable.chain((0..masked).map(|pattern| format!("{pattern},z,\n"))).collect::<String>()
}

#[test]
fn a_die_that_is_not_known_to_pass_is_an_error_and_no_yield() {
    let scratch = Scratch::new();
    let server = Server::start(&[]);
    let logs = [rows(false, 0), rows(false, 3), format!("# last_pattern: 2\n{HEADER}"), rows(true, 0)];
    let write =
        |(x, log)| scratch.write(&format!("die{x}.csv"), format!("# lot: A\n# wafer: 1\n# x: {x}\n# y: 0\n{log}"));
    let paths: Vec<String> = logs.iter().enumerate().map(write).collect();
    let ran = run(server.command(&["diagnose", "--json"]).args(half_known_design(&scratch)).args(&paths));
    let ran = ran.fails(1, "die1.csv: the die fails with no usable evidence").fails(1, "die2.csv: it is not known");
    let results = ran.json_lines();
    assert_eq!(Vec::from_iter(results.iter().map(|it| &it["status"])), ["passing", "error", "error", "explained"]);
    assert_eq!((&results[1]["unused_failures"], &results[1]["multiplets"]), (&json!(3), &json!([])));

    let answer =
        |query: &str| -> Value { run(&mut server.command(&["yield", query, "--json"])).ok().json_lines().remove(0) };
    let map = &answer("wafer-maps")["maps"][0];
    for counts in [&answer("pareto")["counts"], &answer("trend")["lots"][0]["counts"], &map["counts"]] {
        assert_eq!(["dies", "passing", "failing", "undecided"].map(|name| &counts[name]), [4, 1, 2, 1], "{counts}");
    }
    let drawn = run(&mut server.command(&["yield", "wafer-maps"])).ok().stdout;
    assert!(drawn.contains(". 1 ? 1"), "{drawn}");
}

#[test]
fn an_answer_from_a_small_part_of_the_rows_is_not_exact() {
    let scratch = Scratch::new();
    let design = half_known_design(&scratch);
    let [few, many] = [1, 8].map(|masked| scratch.write(&format!("{masked}.csv"), rows(true, masked)));
    let ran = run(faultline(&["diagnose", "--json", &few, &many]).args(&design)).fails(0, "only 4 of 12 failing rows");
    let outcome = |it: &Value| json!([it["status"], it["unused_failures"], it["multiplets"][0]["exact"]]);
    let outcomes: Vec<Value> = ran.json_lines().iter().map(outcome).collect();
    assert_eq!(outcomes, [json!(["explained", 1, true]), json!(["partial", 8, false])]);
    let text = run(faultline(&["diagnose", &many]).args(&design)).ok().stdout;
    assert!(text.contains("not used     8 of 12 failing rows"), "{text}");
}

#[test]
fn a_log_that_is_cut_in_silence_gets_the_same_suspects_and_a_warning() {
    let scratch = Scratch::new();
    let whole = Circuit::alu().log_of(&["b5->addend5 sa0"]);
    let whole = String::from_utf8(whole.data.to_vec()).unwrap();
    let cut = scratch.write("cut.csv", whole.split_inclusive('\n').take(1 + 12).collect::<String>());
    let result =
        |flags: &[&str]| run(faultline(&["diagnose", "--json"]).args(ALU).args(flags)).ok().json_lines().remove(0);
    let [told, untold] = [result(&["--fail-limit", "12", &cut]), result(&[&cut])];
    let suspects = |result: &Value| {
        let listed = result["multiplets"][0]["defects"][0]["suspects"].as_array().unwrap();
        Value::from_iter(listed.iter().map(|suspect| json!([suspect["site"], suspect["kind"]])))
    };
    assert!(suspects(&told).to_string().contains("b5->addend5") && suspects(&untold) == suspects(&told));
    assert_eq!(json!([told["status"], told["looks_cut"]]), json!(["explained", null]));
    assert_eq!(json!([untold["status"], untold["looks_cut"]]), json!(["partial", true]));
    assert!(untold["warnings"].to_string().contains("looks cut off at row 12"), "{untold}");

    let complete = result(&[&scratch.write("whole.csv", whole)]);
    assert_eq!(
        json!([complete["status"], complete["looks_cut"], complete["warnings"]]),
        json!(["explained", null, null])
    );
}
