//! Table I of Li, Wu and Liang, on their own patterns and 180 logs.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};
use faultline_core::campaign::{SimulatedDie, Tally};
use faultline_core::{Evidence, Method};
use faultline_formats::{Design, LogOptions, Patterns, Source, read_fault, read_logs};

use super::{Args, measure};
use crate::support::{mean, shared, table};

/// Accuracy, resolution and seconds.
const PAPER: [(&str, [f64; 3]); 9] = [
    ("c17", [1.0, 1.185, 0.0]),
    ("c432", [1.0, 1.05, 0.015]),
    ("c499", [0.935, 1.725, 5.965]),
    ("c880", [0.9875, 4.05, 1.87]),
    ("c1355", [1.0, 1.0, 2.265]),
    ("c2670", [0.928, 2.62, 79.3]),
    ("c3540", [1.0, 1.775, 22.38]),
    ("c6288", [0.8625, 1.68, 250.53]),
    ("c7552", [0.908, 2.2, 1194.84]),
];

pub(super) fn run(args: &Args) -> Result<()> {
    table("NTU: accuracy, resolution and seconds a log", "circuit | paper | dsie | auto");
    let (mut totals, mut published) = ([Tally::default(), Tally::default()], Vec::new());
    for (name, paper) in PAPER.into_iter().filter(|row| args.wants(row.0)) {
        let mut tallies = [Tally::default(), Tally::default()];
        for die in dies(&shared()?.join("data/ntu"), name)? {
            tallies[0] += &measure(&die, Method::Dsie)?;
            tallies[1] += &measure(&die, Method::Auto)?;
        }
        totals.iter_mut().zip(&tallies).for_each(|(total, tally)| *total += tally);
        published.push(paper);
        print_row(name, paper, &tallies);
    }
    print_row("all", [0, 1, 2].map(|figure| mean(published.iter().map(|row| row[figure]))), &totals);
    Ok(())
}

fn dies(folder: &Path, circuit: &str) -> Result<Vec<SimulatedDie>> {
    let read = |name: String| std::fs::read(folder.join(&name)).context(name);
    let design = Design::read(&[Source::new(circuit, &read(format!("circuits/{circuit}.ckt"))?)], &[], None)?;
    let patterns = Patterns::read(&design, Source::new(circuit, &read(format!("patterns/golden_{circuit}.ptn"))?))?;
    let truth: BTreeMap<String, Vec<BTreeMap<String, String>>> =
        serde_json::from_slice(&read(format!("truth/{circuit}.json"))?)?;
    let mut dies = Vec::new();
    for (name, faults) in truth {
        let faults = faults.iter().map(|fault| read_fault(&design, &format!("{} {}", fault["site"], fault["kind"])));
        let faults = faults.collect::<Result<_, _>>().map_err(|error| anyhow::anyhow!("{name}: {error}"))?;
        let logs = read_logs(Source::new(&name, &read(format!("faillogs/{name}.failLog"))?))?;
        let log = logs[0].resolve(&patterns, &LogOptions::default())?.log;
        dies.push(SimulatedDie::new(faults, vec![Evidence::new(patterns.set().clone(), log)]));
    }
    Ok(dies)
}

fn print_row(name: &str, paper: [f64; 3], tallies: &[Tally; 2]) {
    let [dsie, auto] = tallies.each_ref().map(Tally::figures).map(|it| [it.accuracy, it.resolution, it.seconds]);
    let cell = |[accuracy, resolution, seconds]: [f64; 3]| format!("{accuracy:.3}, {resolution:.2}, {seconds:.4}");
    println!("| {name} | {} | {} | {} |", cell(paper), cell(dsie), cell(auto));
}
