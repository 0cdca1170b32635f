//! Tables II and III of Ye, Hu and Li, with stuck-at and transition faults averaged.

use anyhow::Result;
use faultline_core::campaign::Tally;
use faultline_core::{Launch, Method};

use super::{Args, dies, measure};
use crate::support::{mean, table};

const RATIOS: [u8; 5] = [2, 4, 8, 16, 32];
/// The percentage of hits with 2 to 4 faults at each ratio, that with 32 faults at 32:1, and the seconds for 2 to 4.
const PAPER: [(&str, [f64; 5], f64, f64); 9] = [
    ("s9234", [99.8, 99.8, 99.5, 98.5, 98.0], 89.0, 1.6),
    ("s13207", [100.0, 99.8, 100.0, 99.7, 99.2], 88.0, 9.6),
    ("s15850", [100.0, 99.8, 99.0, 98.7, 97.8], 93.0, 3.9),
    ("s35932", [100.0, 99.7, 99.3, 98.3, 97.7], 91.5, 4.8),
    ("s38417", [99.8, 99.8, 99.8, 99.7, 99.8], 98.0, 6.7),
    ("s38584", [100.0, 100.0, 100.0, 100.0, 99.8], 99.0, 21.5),
    ("b17", [99.7, 99.7, 98.8, 97.8, 96.5], 96.0, 127.7),
    ("b20", [100.0, 100.0, 99.8, 99.5, 99.3], 92.5, 35.3),
    ("b22", [100.0, 100.0, 100.0, 100.0, 99.7], 92.5, 56.8),
];
const FAMILIES: [(&str, Launch); 2] = [("stuck", Launch::Slow), ("transition", Launch::Broadside)];
const METHODS: [Method; 2] = [Method::Weighted, Method::Auto];

pub(super) fn run(args: &Args) -> Result<()> {
    for &ratio in &args.ratios {
        let column = RATIOS.iter().position(|&published| published == ratio);
        compare(args, ratio, &[2, 3, 4], |row| column.map(|column| (PAPER[row].1[column], PAPER[row].3)))?;
    }
    compare(args, 32, &[32], |row| Some((PAPER[row].2, f64::NAN)))
}

/// `paper` gives a circuit's hits and seconds.
fn compare(args: &Args, ratio: u8, sizes: &[usize], paper: impl Fn(usize) -> Option<(f64, f64)>) -> Result<()> {
    table(
        format!("Ye: top_hit in percent at {ratio}:1, with {sizes:?} faults"),
        "circuit | dies | paper | weighted | auto | paper: s at 32:1 | weighted: s | auto: s | auto: exact",
    );
    let count = if sizes == [32] { args.crowded_dies } else { args.dies };
    let (mut totals, mut published) = ([Tally::default(), Tally::default()], Vec::new());
    for (row, &(name, ..)) in PAPER.iter().enumerate().filter(|(_, row)| args.wants(row.0)) {
        let mut tallies = [Tally::default(), Tally::default()];
        for (kinds, launch) in FAMILIES {
            let set = args.patterns(name, launch, ratio.into())?;
            for &size in sizes {
                for die in dies(args.recipe(kinds, size)?, &set).take(count as usize) {
                    let die = die?;
                    for (tally, method) in tallies.iter_mut().zip(METHODS).take(if args.without_auto { 1 } else { 2 }) {
                        *tally += &measure(&die, method)?;
                    }
                }
            }
        }
        totals.iter_mut().zip(&tallies).for_each(|(total, tally)| *total += tally);
        published.push(paper(row).unwrap_or((f64::NAN, f64::NAN)));
        print_row(name, &published[published.len() - 1..], &tallies);
    }
    print_row("all", &published, &totals);
    Ok(())
}

fn print_row(name: &str, paper: &[(f64, f64)], tallies: &[Tally; 2]) {
    let figure = |value: f64| if value.is_nan() { "-".to_owned() } else { format!("{value:.1}") };
    let (hits, seconds) = (figure(mean(paper.iter().map(|it| it.0))), figure(mean(paper.iter().map(|it| it.1))));
    let figures = tallies.each_ref().map(Tally::figures);
    let [weighted, auto] = figures.each_ref().map(|it| match it.dies {
        0 => ["-"; 3].map(str::to_owned),
        _ => [figure(100.0 * it.top_hit), format!("{:.3}", it.seconds), format!("{:.2}", it.exact)],
    });
    let dies = figures[0].dies;
    println!(
        "| {name} | {dies} | {hits} | {} | {} | {seconds} | {} | {} | {} |",
        weighted[0], auto[0], weighted[1], auto[1], auto[2]
    );
}
