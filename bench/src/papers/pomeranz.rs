//! The candidate sets of output-by-output scoring, for 2 to 7 transition faults. Pomeranz lists only dies whose sets
//! are over twice too large, so her figures are the means of those rows, before any test is added.

use anyhow::Result;
use faultline_core::campaign::Tally;
use faultline_core::{Launch, Method};

use super::{Args, dies, measure};
use crate::support::table;

/// Excess, resolution and precision, from her tables IV, VI and IX.
const PAPER: [(&str, &str); 4] = [
    ("s1423", "2.64, 0.38, 0.96"),
    ("s5378", "4.02, 0.29, 1.00"),
    ("b14", "6.02, 0.24, 0.93"),
    ("b20", "4.58, 0.28, 1.00"),
];
const LARGE_EXCESS: f64 = 2.0;

pub(super) fn run(args: &Args) -> Result<()> {
    table(
        "Pomeranz: excess, resolution and precision",
        "circuit | paper: large sets | obo: large sets | share of dies | obo: all dies | auto: all dies | obo: s | auto: s",
    );
    for (name, paper) in PAPER.into_iter().filter(|row| args.wants(row.0)) {
        let set = args.patterns(name, Launch::AtSpeed, 1)?;
        let [mut large, mut obo, mut auto]: [Tally; 3] = Default::default();
        for size in 2..=7 {
            for die in dies(args.recipe("transition", size)?, &set).take(args.dies as usize) {
                let die = die?;
                let tally = measure(&die, Method::Obo)?;
                if tally.figures().excess > LARGE_EXCESS {
                    large += &tally;
                }
                obo += &tally;
                auto += &measure(&die, Method::Auto)?;
            }
        }
        let figures = [large, obo, auto].map(|tally| tally.figures());
        let share = figures[0].dies as f64 / figures[1].dies as f64;
        let [large, obo, auto] = figures
            .each_ref()
            .map(|it| format!("{:.2}, {:.2}, {:.2}", it.excess, it.candidate_resolution, it.precision));
        let [_, obo_time, auto_time] = figures.map(|it| it.seconds);
        println!("| {name} | {paper} | {large} | {share:.2} | {obo} | {auto} | {obo_time:.3} | {auto_time:.3} |");
    }
    Ok(())
}
