//! Pattern generation: `atpg` and `sharpen`.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use faultline_core::{
    AtpgOptions, Cancel, FaultStatus, Launch, SharpenOptions, SharpenedDie, Sharpness, generate_tests, sharpen,
};
use faultline_formats::{Design, Patterns, Source};

use crate::support::{Circuit, cpu_timed, mean, shared, table};

const CHAINS: usize = 8;
const LAUNCHES: [(&str, Launch); 4] = [
    ("slow", Launch::Slow),
    ("broadside", Launch::Broadside),
    ("skewed", Launch::Skewed),
    ("at-speed", Launch::AtSpeed),
];

#[derive(clap::Args)]
pub(crate) struct AtpgArgs {
    /// Circuits of `data/bench`, or sets of `data/scan` as `scan/NAME`.
    #[arg(default_values = ["c6288", "c7552", "s5378", "s13207", "s35932", "s38417", "s38584", "b14", "b17"])]
    circuits: Vec<String>,
    #[arg(long, default_value = "slow", value_parser = LAUNCHES.map(|launch| launch.0))]
    timing: String,
    #[arg(long, default_value_t = 1)]
    detections: u32,
    #[arg(long, default_value_t = AtpgOptions::default().effort)]
    effort: u32,
}

/// What new patterns for a circuit must be like: full scan, or the protocol of a STIL file.
fn protocol(name: &str) -> Result<Patterns> {
    let Some(set) = name.strip_prefix("scan/") else {
        return Ok(Patterns::full_scan(&Circuit::named(name)?.design, CHAINS, 1)?);
    };
    let folder = shared()?.join("data/scan");
    let list = std::fs::read_to_string(folder.join("sets.tsv"))?;
    let mut rows = list.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let row = rows.find(|row| row[0] == set && row.len() > 3).with_context(|| format!("data/scan has no set {set}"))?;
    let [netlist, library, patterns] = [1, 2, 3].map(|column| std::fs::read(folder.join(row[column])));
    let design = Design::read(&[Source::new(row[1], &netlist?)], &[Source::new(row[2], &library?)], None)?;
    Ok(Patterns::read(&design, Source::new(row[3], &patterns?))?)
}

pub(crate) fn atpg(args: &AtpgArgs) -> Result<()> {
    let mut options = AtpgOptions::default();
    options.launch = LAUNCHES.iter().find(|launch| launch.0 == args.timing).context("no such timing")?.1;
    (options.detections, options.effort) = (args.detections, args.effort);
    table(
        format!("Test generation, {}", args.timing),
        "circuit | faults | detected | redundant | untestable | aborted | patterns | seconds | CPU seconds",
    );
    for name in &args.circuits {
        let (blank, start) = (protocol(name)?, Instant::now());
        let (tests, cpu) = cpu_timed(|| generate_tests(blank.set(), &options, &Cancel::default()));
        let (tests, seconds) = (tests?, start.elapsed().as_secs_f64());
        let [redundant, untestable, aborted] = [FaultStatus::Redundant, FaultStatus::Untestable, FaultStatus::Aborted]
            .map(|status| tests.faults.iter().filter(|row| row.1 == status).count());
        let (faults, patterns) = (tests.faults.len(), tests.patterns.len());
        let detected = faults - redundant - untestable - aborted;
        println!(
            "| {name} | {faults} | {detected} | {redundant} | {untestable} | {aborted} | {patterns} | {seconds:.2} | {cpu:.2} |"
        );
    }
    Ok(())
}

#[derive(clap::Args)]
pub(crate) struct SharpenArgs {
    #[arg(default_values = PAPER.map(|row| row.circuit))]
    circuits: Vec<String>,
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

/// From tables IV, VI and IX of Pomeranz, "New Targets for Diagnostic Test Generation". They give both figures only
/// for the dies that gained, so these are means over those. Each pair is before and after.
struct Published {
    circuit: &'static str,
    tests: [usize; 2],
    gained: usize,
    dies: usize,
    figures: [[f64; 2]; 3],
}

const PAPER: [Published; 4] = [
    Published {
        circuit: "s1423",
        tests: [169, 196],
        gained: 9,
        dies: 15,
        figures: [[2.73, 1.98], [0.36, 0.51], [0.95, 0.97]],
    },
    Published {
        circuit: "s5378",
        tests: [229, 237],
        gained: 5,
        dies: 20,
        figures: [[4.02, 2.32], [0.29, 0.54], [1.0, 1.0]],
    },
    Published {
        circuit: "b14",
        tests: [183, 209],
        gained: 15,
        dies: 20,
        figures: [[6.02, 3.99], [0.24, 0.34], [0.93, 0.87]],
    },
    Published {
        circuit: "b20",
        tests: [266, 276],
        gained: 8,
        dies: 10,
        figures: [[4.58, 2.26], [0.28, 0.56], [1.0, 0.93]],
    },
];

pub(crate) fn sharpening(args: &SharpenArgs) -> Result<()> {
    table(
        "Diagnostic patterns added to a detection set of broadside and skewed-load tests (after random ones instead)",
        "circuit | simulated dies | tests | excess | resolution | precision | CPU seconds",
    );
    let (mut atpg, mut options, cancel) = (AtpgOptions::default(), SharpenOptions::default(), Cancel::default());
    (atpg.launch, options.seed) = (Launch::AtSpeed, args.seed);
    for name in &args.circuits {
        let blank = protocol(name)?;
        let tests = generate_tests(blank.set(), &atpg, &cancel)?.patterns;
        let set = Arc::new(blank.set().with_patterns(tests.iter().map(|test| &test.pattern))?);
        let (made, cpu) = cpu_timed(|| sharpen(&set, &options, &cancel));
        let made = made?;
        if let Some(Published { tests, gained, dies, figures, .. }) = PAPER.iter().find(|row| row.circuit == name) {
            let figures = figures.map(|[before, after]| format!("{before:.2} → {after:.2}")).join(" | ");
            println!("| {name} | paper: {gained} of {dies} that gained | {} → {} | {figures} | |", tests[0], tests[1]);
        }
        let gained: Vec<_> = made.trained.iter().filter(|die| die.after.candidates < die.before.candidates).collect();
        let large: Vec<_> = made.unseen.iter().filter(|die| die.before.is_large()).collect();
        let (count, sizes) = (made.trained.len(), format!("{} → {}", set.len(), set.len() + made.added.len()));
        println!("| {name} | {} of {count} that gained | {sizes} | {} | {cpu:.1} |", gained.len(), figures(&gained));
        for (group, dies) in [
            ("trained on", made.trained.iter().collect()),
            ("unseen", made.unseen.iter().collect()),
            ("unseen and large", large),
        ] {
            println!("| | {} {group} | | {} | |", dies.len(), figures(&dies));
        }
    }
    Ok(())
}

fn figures(dies: &[&SharpenedDie]) -> String {
    let cell = |of: fn(Sharpness) -> f64| {
        let [before, after, random] =
            [0, 1, 2].map(|when| mean(dies.iter().map(|die| of([die.before, die.after, die.random][when]))));
        format!("{before:.2} → {after:.2} ({random:.2})")
    };
    [cell(Sharpness::excess), cell(Sharpness::resolution), cell(Sharpness::precision)].join(" | ")
}
