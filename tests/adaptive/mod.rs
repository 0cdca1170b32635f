//! Adaptive sessions: the service, the command and the example agent.

mod command;
mod service;

use faultline_client::{File, v1 as pb};
use faultline_formats::{Design, LogFormat, Patterns, Source, read_fault, write_log};

use crate::common::Circuit;

/// The defects of the die on the tester. The weak patterns show only some of them.
const FAULTS: [&str; 3] = ["c3 sa1", "b5->addend5 sa0", "half2 sa0"];

/// The example design, with so few patterns that a session has work to do.
fn weak_alu() -> Circuit {
    let alu = Circuit::alu();
    let patterns = alu.pattern_text.lines().take(8).map(|line| format!("{line}\n")).collect();
    Circuit::new("alu", alu.netlist, patterns)
}

/// The log of the example design with these defects, on this pattern file.
fn log_of(faults: &[&str], patterns: impl AsRef<[u8]>) -> String {
    let design = Design::read(&[Source::new("alu", include_str!("../../examples/alu.bench"))], &[], None).unwrap();
    let patterns = Patterns::read(&design, Source::new("patterns", &patterns)).unwrap();
    let faults: Vec<_> = faults.iter().map(|fault| read_fault(&design, fault).unwrap()).collect();
    let failures = faultline_core::inject(patterns.set(), &faults).unwrap();
    write_log(&patterns, &failures, LogFormat::Native).unwrap()
}

fn first_log() -> File {
    File::new("die.csv", format!("# lot: A\n# wafer: 1\n# x: 2\n# y: 3\n{}", log_of(&FAULTS, weak_alu().pattern_text)))
}

/// Checks that the first multiplet has just the injected defects.
#[track_caller]
fn assert_names_the_faults(diagnosis: &pb::Diagnosis) {
    let best = &diagnosis.report.as_ref().unwrap().multiplets[0];
    let lists = |fault: &str| {
        let mut suspects = best.defects.iter().flat_map(|defect| &defect.suspects);
        suspects.any(|suspect| format!("{} {}", suspect.site, suspect.kind) == fault)
    };
    assert!(best.exact && best.defects.len() == FAULTS.len() && FAULTS.into_iter().all(lists), "{best:?}");
}
