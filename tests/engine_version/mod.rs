//! `ENGINE_VERSION` must rise whenever a diagnosis changes.
//!
//! A stored diagnosis is keyed by that version, and workers take only the jobs of their own. If results changed under
//! one version, a server would give old answers for logs that it had seen and new answers for the rest.
//!
//! `digests.txt` holds a digest of the results of each case. One test holds the engine to it, and another holds the
//! file to its history, so that a changed result cannot be recorded under a version that was already used.

mod cases;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use faultline_core::ENGINE_VERSION;
use serde_json::Value;

use self::cases::{CASES, Case};
use crate::common::{Scratch, faultline, root, run};

const DIGESTS: &str = "tests/engine_version/digests.txt";
/// The fields that the engine decides, at any depth. A new field of the JSON changes no digest until it is added here.
const RESULT_FIELDS: &str = "status failures unused_failures looks_cut budget_spent multiplets exact defects suspects \
    site kind other confidence truncated proved_equivalent counts tfsf tfsp tpsf explains unexplained count ranking \
    rank score share mechanism";

#[test]
fn results_are_those_recorded_for_this_engine_version() {
    let file = std::fs::read_to_string(root().join(DIGESTS)).unwrap();
    let recorded = BTreeMap::from_iter(digests_of_this_version(&file));
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("engine-results");
    std::fs::create_dir_all(&folder).unwrap();

    let mut changed = Vec::new();
    let mut missing_lines = String::new();
    for case in CASES {
        let results = results_of(case);
        let digest = &blake3::hash(results.as_bytes()).to_hex()[..16];
        let is_changed = recorded.get(case.name).is_some_and(|&recorded| recorded != digest);
        let extension = if is_changed { "changed" } else { "txt" };
        std::fs::write(folder.join(case.name).with_extension(extension), &results).unwrap();
        if is_changed {
            changed.push(case.name);
        } else if !recorded.contains_key(case.name) {
            writeln!(missing_lines, "{ENGINE_VERSION} {} {digest}", case.name).unwrap();
        }
    }
    assert!(
        changed.is_empty(),
        "the results of {changed:?} have changed. If that is meant, raise ENGINE_VERSION and run this test again.\n\
         In {}, CASE.changed has the new results, and CASE.txt those of the last run in which the case was unchanged.",
        folder.display()
    );
    assert!(missing_lines.is_empty(), "add these lines to {DIGESTS}, and delete older versions':\n{missing_lines}");
    assert_eq!(recorded.len(), CASES.len(), "{DIGESTS} has a digest for a case that is no longer run");
}

#[test]
#[ignore = "needs git, and the repository's history"]
fn a_digest_is_never_replaced_within_an_engine_version() {
    let log = ["log", "--patch", "--no-color", "--format=", "--", DIGESTS];
    let patches = run(Command::new("git").args(log).current_dir(root())).ok().stdout;
    assert!(!patches.is_empty(), "git has no history of {DIGESTS}");
    let mut every_line = std::fs::read_to_string(root().join(DIGESTS)).unwrap();
    for added in patches.lines().filter_map(|line| line.strip_prefix('+')) {
        write!(every_line, "\n{added}").unwrap();
    }
    let mut first_seen = BTreeMap::new();
    for (case, digest) in digests_of_this_version(&every_line) {
        let first = *first_seen.entry(case).or_insert(digest);
        assert_eq!(first, digest, "{case} has had two digests in version {ENGINE_VERSION}: raise ENGINE_VERSION");
    }
}

/// The case and the digest of each line `VERSION CASE DIGEST` that has the present version.
fn digests_of_this_version(text: &str) -> impl Iterator<Item = (&str, &str)> {
    let version = format!("{ENGINE_VERSION} ");
    text.lines().filter_map(move |line| line.strip_prefix(&version)?.split_once(' '))
}

fn results_of(case: &Case) -> String {
    let scratch = Scratch::new();
    let patterns = scratch.write("patterns.txt", case.patterns.text());
    let design = ["--netlist", "examples/alu.bench", "--patterns", &patterns];
    let mut logs = Vec::new();
    for (number, defects) in case.dies.iter().enumerate() {
        logs.push(scratch.write(&format!("die{number}.csv"), case.tester.log_of(&design, defects)));
    }
    let mut text = String::new();
    for flags in case.runs {
        let mut diagnose = faultline(&["diagnose", "--json"]);
        let results = run(diagnose.args(design).args(flags.split_whitespace()).args(&logs)).ok().json_lines();
        for (log, defects) in logs.iter().zip(case.dies) {
            let result = results.iter().find(|result| result["log"] == **log).unwrap();
            assert_ne!(result["status"], "passing", "{}: `{defects}` gives the engine nothing to do", case.name);
            write!(text, "\n== {defects}; {flags}").unwrap();
            write_result(&mut text, result, 0);
        }
    }
    text
}

/// Writes the fields that the engine decides, one a line, so that two results can be compared with `diff`.
fn write_result(text: &mut String, value: &Value, depth: usize) {
    match value {
        Value::Object(object) => {
            for field in RESULT_FIELDS.split(' ').filter(|&field| object.contains_key(field)) {
                write!(text, "\n{:depth$}{field}", "").unwrap();
                write_result(text, &object[field], depth + 1);
            }
        }
        Value::Array(items) => {
            for item in items {
                write!(text, "\n{:depth$}-", "").unwrap();
                write_result(text, item, depth + 1);
            }
        }
        // The last digits of a logarithm differ between C libraries.
        Value::Number(number) => write!(text, " {}", (number.as_f64().unwrap() * 1e4).round() / 1e4).unwrap(),
        other => write!(text, " {other}").unwrap(),
    }
}
