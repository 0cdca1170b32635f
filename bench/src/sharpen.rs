//! Diagnostic patterns for multiple defects, beside Pomeranz, "New Targets for Diagnostic Test Generation".

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use faultline_core::{
    AtpgOptions, Cancel, Launch, PatternSet, ServedDie, SharpenOptions, SharpenedDie, Sharpness, generate_tests,
    sharpen, sharpen_as_published,
};

use crate::support::{MarkdownTable, cells, cpu_timed, mean, scan_protocol};

#[derive(clap::Args)]
pub(crate) struct SharpenBenchmark {
    /// Circuits of `data/bench`, or sets of `data/scan` as `scan/NAME`
    #[arg(default_values = PAPER.map(|row| row.circuit))]
    circuits: Vec<String>,
    /// Picks the dies and the steps of the search
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Repeats the paper's own procedure this many times, with other seeds, in place of `sharpen`
    #[arg(long)]
    published: Option<u64>,
}

/// From the paper's tables IV, VI and IX. They give the figures before and after only for the dies that gained, so
/// these are means over those.
struct PublishedSharpening {
    circuit: &'static str,
    gained: usize,
    dies: usize,
    tests_before: usize,
    tests_after: usize,
    excess: &'static str,
    resolution: &'static str,
    precision: &'static str,
}

const PAPER: [PublishedSharpening; 4] = [
    PublishedSharpening {
        circuit: "s1423",
        gained: 9,
        dies: 15,
        tests_before: 169,
        tests_after: 196,
        excess: "2.73 → 1.98",
        resolution: "0.36 → 0.51",
        precision: "0.95 → 0.97",
    },
    PublishedSharpening {
        circuit: "s5378",
        gained: 5,
        dies: 20,
        tests_before: 229,
        tests_after: 237,
        excess: "4.02 → 2.32",
        resolution: "0.29 → 0.54",
        precision: "1.00 → 1.00",
    },
    PublishedSharpening {
        circuit: "b14",
        gained: 15,
        dies: 20,
        tests_before: 183,
        tests_after: 209,
        excess: "6.02 → 3.99",
        resolution: "0.24 → 0.34",
        precision: "0.93 → 0.87",
    },
    PublishedSharpening {
        circuit: "b20",
        gained: 8,
        dies: 10,
        tests_before: 266,
        tests_after: 276,
        excess: "4.58 → 2.26",
        resolution: "0.28 → 0.56",
        precision: "1.00 → 0.93",
    },
];

pub(crate) fn run(args: &SharpenBenchmark) -> Result<()> {
    if let Some(runs) = args.published {
        return repeat_paper(args, runs);
    }
    let mut table = MarkdownTable::new(
        "Diagnostic patterns added to a detection set of broadside and skewed-load tests (after random ones instead)",
        ["circuit", "simulated dies", "tests", "excess", "resolution", "precision", "CPU seconds"],
    );
    for circuit in &args.circuits {
        if let Some(paper) = PAPER.iter().find(|row| row.circuit == circuit) {
            let dies = format!("paper: {} of {} that gained", paper.gained, paper.dies);
            let tests = format!("{} → {}", paper.tests_before, paper.tests_after);
            table.add_row(cells![circuit, dies, tests, paper.excess, paper.resolution, paper.precision, ""]);
        }
        measure(&mut table, circuit, args.seed)?;
    }
    table.print();
    Ok(())
}

/// The paper's experiment, on our detection set. Where that is over twice as long as the paper's, also on as many of its
/// tests as the paper has.
fn repeat_paper(args: &SharpenBenchmark, runs: u64) -> Result<()> {
    let mut table = MarkdownTable::new(
        "The published procedure, with every line's faults counted; means over the runs, of the dies that gained",
        ["circuit", "tests", "added", "dies that gained", "excess", "fall in excess (least to most)"],
    );
    for paper in PAPER.iter().filter(|row| args.circuits.iter().any(|circuit| circuit == row.circuit)) {
        table.add_row(cells![
            format!("{}, paper", paper.circuit),
            paper.tests_before,
            paper.tests_after - paper.tests_before,
            format!("{} of {}", paper.gained, paper.dies),
            paper.excess,
            "",
        ]);
        let whole = detection_set(paper.circuit)?;
        table.add_row(published_row(paper, &whole, args.seed..args.seed + runs)?);
        if whole.len() > 2 * paper.tests_before {
            let spread = (0..paper.tests_before).map(|test| whole.pattern(test * whole.len() / paper.tests_before));
            let thinned = Arc::new(whole.with_patterns(&Vec::from_iter(spread))?);
            table.add_row(published_row(paper, &thinned, args.seed..args.seed + runs)?);
        }
    }
    table.print();
    Ok(())
}

fn published_row(paper: &PublishedSharpening, set: &Arc<PatternSet>, seeds: Range<u64>) -> Result<Vec<String>> {
    let mut runs = Vec::new();
    for seed in seeds {
        let mut dies = sharpen_as_published(set, paper.dies, seed, &Cancel::default())?;
        dies.retain(|die| die.tests > 0);
        runs.push(dies);
    }
    let before = |dies: &Vec<ServedDie>| mean(dies.iter().map(|die| die.before.excess()));
    let after = |dies: &Vec<ServedDie>| mean(dies.iter().map(|die| die.after.excess()));
    let with_gain = || runs.iter().filter(|dies| !dies.is_empty());
    let falls = || with_gain().map(|dies| 100.0 * (1.0 - after(dies) / before(dies)));
    Ok(cells![
        paper.circuit,
        set.len(),
        format!("{:.1}", mean(runs.iter().map(|dies| dies.iter().map(|die| die.tests as f64).sum::<f64>()))),
        format!("{:.1} of {}", mean(runs.iter().map(|dies| dies.len() as f64)), paper.dies),
        format!("{:.2} → {:.2}", mean(with_gain().map(before)), mean(with_gain().map(after))),
        format!("{:.0}% ({:.0} to {:.0})", mean(falls()), falls().fold(100.0, f64::min), falls().fold(0.0, f64::max)),
    ])
}

fn detection_set(circuit: &str) -> Result<Arc<PatternSet>> {
    let protocol = scan_protocol(circuit)?;
    let mut atpg_options = AtpgOptions::default();
    atpg_options.launch = Launch::AtSpeed;
    let tests = generate_tests(protocol.set(), &atpg_options, &Cancel::default())?.patterns;
    Ok(Arc::new(protocol.set().with_patterns(tests.iter().map(|test| &test.pattern))?))
}

fn measure(table: &mut MarkdownTable, circuit: &str, seed: u64) -> Result<()> {
    let tests = detection_set(circuit)?;
    let mut options = SharpenOptions::default();
    options.seed = seed;
    let (sharpened, cpu_seconds) = cpu_timed(|| sharpen(&tests, &options, &Cancel::default()));
    let sharpened = sharpened?;

    let trained = Vec::from_iter(&sharpened.trained);
    let unseen = Vec::from_iter(&sharpened.unseen);
    let gained: Vec<_> = sharpened.trained.iter().filter(|die| die.after.candidates < die.before.candidates).collect();
    let large: Vec<_> = sharpened.unseen.iter().filter(|die| die.before.is_large()).collect();
    table.add_row(cells![
        circuit,
        format!("{} of {} that gained", gained.len(), trained.len()),
        format!("{} → {}", tests.len(), tests.len() + sharpened.added.len()),
        change(&gained, Sharpness::excess),
        change(&gained, Sharpness::resolution),
        change(&gained, Sharpness::precision),
        format!("{cpu_seconds:.1}"),
    ]);
    for (group, dies) in [("trained on", trained), ("unseen", unseen), ("unseen and large", large)] {
        table.add_row(cells![
            "",
            format!("{} {group}", dies.len()),
            "",
            change(&dies, Sharpness::excess),
            change(&dies, Sharpness::resolution),
            change(&dies, Sharpness::precision),
            "",
        ]);
    }
    Ok(())
}

/// A figure's mean before and after the new patterns, and in brackets after as many random ones.
fn change(dies: &[&SharpenedDie], figure: fn(Sharpness) -> f64) -> String {
    let before = mean(dies.iter().map(|die| figure(die.before)));
    let after = mean(dies.iter().map(|die| figure(die.after)));
    let after_random = mean(dies.iter().map(|die| figure(die.random)));
    format!("{before:.2} → {after:.2} ({after_random:.2})")
}
