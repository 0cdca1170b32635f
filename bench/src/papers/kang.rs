//! Tables 3 to 5 of Kang, Seth and Mehta. They resynthesised their circuits, so the numbers of sites differ.

use anyhow::Result;
use faultline_core::campaign::{SimulatedDie, Tally};
use faultline_core::{Cancel, Launch, Method, Options, sensitize};

use super::{Args, dies, measure};
use crate::support::{cpu_timed, table};

/// The sites and the seconds for single faults, and for double ones.
const DIAGNOSIS: [(&str, [&str; 2]); 10] = [
    ("c2670", ["4.5 | 3.00", "23.4 | 7.27"]),
    ("c3540", ["5 | 5.98", "19.9 | 24.42"]),
    ("c5315", ["8.3 | 46.59", "25.7 | 60.50"]),
    ("c6288", ["3.6 | 97.58", "- | gave up"]),
    ("c7552", ["11.4 | 9.49", "48.6 | 28.24"]),
    ("s13207", ["3.7 | 131.00", "11.3 | 162.53"]),
    ("s15850", ["5.8 | 230.33", "10.5 | 272.01"]),
    ("s35932", ["3.9 | 67.49", "9.7 | 84.96"]),
    ("s38417", ["3.8 | 4239.14", "8.5 | 4171.91"]),
    ("s38584", ["3.8 | 4342.88", "9.7 | 4653.75"]),
];
/// The sets of one, two and three inputs, and the seconds.
const SENSITIZATION: [(&str, &str); 10] = [
    ("c432", "7.2, 3.2, 0.9 | 0.02"),
    ("c499", "33.7, 2.7, 1.2 | 0.03"),
    ("c880", "37.7, 2.8, 1.2 | 0.05"),
    ("c1355", "34.2, 0.6, 0 | 0.03"),
    ("c1908", "23.1, 1.8, 0.6 | 0.03"),
    ("c2670", "138.6, 3.6, 0.2 | 0.65"),
    ("c3540", "26.3, 2.1, 0 | 0.08"),
    ("c5315", "87.4, 4.2, 0.5 | 0.65"),
    ("c6288", "32, 0, 0 | 0.12"),
    ("c7552", "85.8, 36.5, 47.2 | 1.09"),
];
const FAILING_PATTERNS: usize = 10;
/// The most dies to draw in search of each that fails that often.
const DRAWS_A_DIE: usize = 1000;

pub(super) fn run(args: &Args) -> Result<()> {
    table(
        "Kang: model-free faults with 10 failing patterns",
        "circuit | faults | paper: sites | paper: s | sites | s | slowest s | located | budget spent",
    );
    for (name, paper) in DIAGNOSIS.into_iter().filter(|row| args.wants(row.0)) {
        let set = args.patterns(name, Launch::Slow, 1)?;
        for (faults, paper) in (1..).zip(paper) {
            let (mut recipe, mut tally) = (args.recipe("erratic", faults)?, Tally::default());
            recipe.failing_patterns = Some(FAILING_PATTERNS);
            let fails_enough = |die: &Result<SimulatedDie>| die.iter().all(|die| die.evidence[0].log.cut.is_some());
            let drawn = dies(recipe, &set).take(DRAWS_A_DIE * args.dies as usize).filter(fails_enough);
            for die in drawn.take(args.dies as usize) {
                tally += &measure(&die?, Method::Sat)?;
            }
            let it = tally.figures();
            println!(
                "| {name} | {faults} | {paper} | {:.1} | {:.3} | {:.2} | {:.2} | {:.2} |",
                it.candidates, it.seconds, it.slowest_seconds, it.located, it.budget_spent
            );
        }
    }
    table("Kang: irredundant sets of 1, 2 and 3 inputs, a pattern", "circuit | paper | paper: s | sets | s");
    for (name, paper) in SENSITIZATION.into_iter().filter(|row| args.wants(row.0)) {
        let set = args.patterns(name, Launch::Slow, 1)?;
        let (mut counts, mut seconds, share) = ([0.0; 3], 0.0, 1.0 / set.len() as f64);
        for position in 0..set.len() {
            let (found, time) =
                cpu_timed(|| sensitize(&set, position, 3, Options::default().budget, &Cancel::default()));
            found?.sets.iter().for_each(|inputs| counts[inputs.len() - 1] += share);
            seconds += time * share;
        }
        println!("| {name} | {paper} | {:.1}, {:.1}, {:.1} | {seconds:.4} |", counts[0], counts[1], counts[2]);
    }
    Ok(())
}
