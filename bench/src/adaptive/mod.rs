//! The adaptive loop, with the simulator as the tester.

mod paper;
mod session;

use anyhow::Result;
use clap::ValueEnum;
use faultline_core::adaptive::AdaptOptions;
use faultline_core::{Evidence, Fault, Kind, inject};

use self::session::Session;
use crate::support::{Circuit, Clocking, draw_faults, log_of, mean, seeded, shown_faults, table};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The parts to run. By default, all.
    parts: Vec<Part>,
    /// These circuits in place of each part's own.
    #[arg(long, value_delimiter = ',')]
    circuits: Vec<String>,
    /// The dies for each circuit, kind and number of faults.
    #[arg(long, default_value_t = 10)]
    dies: usize,
    /// Draws other patterns and dies.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Describes every session on standard error.
    #[arg(long)]
    verbose: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// The three methods beside the figures of Lin, Lu and Cheng.
    Paper,
    /// Sessions that start from 32 random patterns, scored on 2,000 fresh ones.
    Weak,
    /// How far a session narrows the suspects of a broken chain or a bridge.
    Kinds,
    /// The time of a round on a million gates.
    Scale,
}

/// The families that the paper covers, with the patterns that show them.
const FAMILIES: [(&str, &[Kind], Clocking); 2] = [
    ("stuck-at", &[Kind::StuckAt0, Kind::StuckAt1], Clocking::Slow),
    ("transition", &[Kind::SlowToRise, Kind::SlowToFall], Clocking::Broadside),
];
const PAPER_CIRCUITS: &[&str] = &["s5378", "s13207", "s15850", "s35932", "s38417", "s38584"];

pub(crate) fn run(args: &Args) -> Result<()> {
    for part in if args.parts.is_empty() { Part::value_variants() } else { &args.parts } {
        match part {
            Part::Paper => paper::run(args)?,
            Part::Weak => weak(args)?,
            Part::Kinds => kinds(args)?,
            Part::Scale => scale(args)?,
        }
    }
    Ok(())
}

impl Args {
    fn circuits(&self, own: &[&str]) -> Result<Vec<(String, Circuit)>> {
        let given: Vec<&str> = self.circuits.iter().map(String::as_str).collect();
        let names = if given.is_empty() { own } else { &given };
        names.iter().map(|&name| Ok((name.to_owned(), Circuit::named(name)?))).collect()
    }

    fn session(&self, first: &Evidence, faults: &[Fault], options: &AdaptOptions) -> Result<Session> {
        let session = Session::run(first, faults, options)?;
        if self.verbose {
            eprintln!("{}", session.describe(first.patterns.netlist(), faults));
        }
        Ok(session)
    }
}

fn weak(args: &Args) -> Result<()> {
    table(
        "From 32 random patterns, with 2, 3 and 4 faults; scored on 2,000 fresh patterns",
        "faults | dies | exact at first | exact | found | settled | rounds | patterns | CPU s",
    );
    let circuits = args.circuits(PAPER_CIRCUITS)?;
    for ((name, kinds, clocking), clustered) in
        FAMILIES.into_iter().flat_map(|family| [(family, false), (family, true)])
    {
        let (mut sessions, mut exact, mut found, random) = (Vec::new(), Vec::new(), Vec::new(), &mut seeded(args.seed));
        for (_, circuit) in &circuits {
            let weak = circuit.random_patterns(32, clocking, args.seed)?;
            let fresh = circuit.random_patterns(2000, clocking, !args.seed)?;
            for count in (2..=4).flat_map(|count| vec![count; args.dies]) {
                let faults = draw_faults(&weak, random, kinds, count, clustered)?;
                let session = args.session(&log_of(&weak, &faults)?, &faults, &AdaptOptions::default())?;
                let truth = inject(&fresh, &faults)?;
                let predicts = |step| inject(&fresh, &session::answer(step)).is_ok_and(|log| log == truth);
                exact.push([&session.steps[0], session.last()].map(|step| f64::from(predicts(step))));
                if args.verbose && !predicts(session.last()) {
                    eprintln!("  wrong on the fresh patterns");
                }
                found.extend(shown_faults(&fresh, &faults)?.iter().map(|&fault| f64::from(session.lists(fault))));
                sessions.push(session);
            }
        }
        println!(
            "| {name}{} | {} | {:.3} | {:.3} | {:.3} | {} |",
            if clustered { ", clustered" } else { "" },
            sessions.len(),
            mean(exact.iter().map(|exact| exact[0])),
            mean(exact.iter().map(|exact| exact[1])),
            mean(found),
            costs(&sessions)
        );
    }
    Ok(())
}

fn kinds(args: &Args) -> Result<()> {
    table(
        "One defect, from 256 random patterns",
        "defect | circuit | suspects at first | at the end | found | settled | rounds | patterns | CPU s",
    );
    let cases: [(&str, &[Kind], Clocking); 2] = [
        ("chain", &[Kind::Chain0, Kind::Chain1], Clocking::Flushed),
        ("bridge", &[Kind::Dominant, Kind::WiredAnd, Kind::WiredOr], Clocking::Slow),
    ];
    for (defect, kinds, clocking) in cases {
        for (name, circuit) in args.circuits(&["s5378", "s13207", "s38417"])? {
            let (patterns, random) = (circuit.random_patterns(256, clocking, args.seed)?, &mut seeded(args.seed));
            let (mut sessions, mut found) = (Vec::new(), Vec::new());
            for _ in 0..2 * args.dies {
                let faults = draw_faults(&patterns, random, kinds, 1, false)?;
                let session = args.session(&log_of(&patterns, &faults)?, &faults, &AdaptOptions::default())?;
                found.push(f64::from(session.lists(faults[0])));
                sessions.push(session);
            }
            println!(
                "| {defect} | {name} | {:.2} | {:.2} | {:.2} | {} |",
                mean(sessions.iter().map(|session| session::suspects(&session.steps[0]).len() as f64)),
                mean(sessions.iter().map(|session| session::suspects(session.last()).len() as f64)),
                mean(found),
                costs(&sessions)
            );
        }
    }
    Ok(())
}

fn scale(args: &Args) -> Result<()> {
    table(
        "45 connected copies of s38417, from 2,048 random patterns",
        "faults | CPU s a round | slowest round | found | settled | rounds | patterns | CPU s",
    );
    let circuit = Circuit::tiled("s38417", 45)?;
    for (name, kinds, clocking) in FAMILIES {
        let (patterns, random) = (circuit.random_patterns(2048, clocking, args.seed)?, &mut seeded(args.seed));
        let (mut sessions, mut found) = (Vec::new(), Vec::new());
        for _ in 0..args.dies {
            let faults = draw_faults(&patterns, random, kinds, 4, false)?;
            let session = args.session(&log_of(&patterns, &faults)?, &faults, &AdaptOptions::default())?;
            found.extend(faults.iter().map(|&fault| f64::from(session.lists(fault))));
            sessions.push(session);
        }
        let steps = || sessions.iter().flat_map(|session| session.seconds.iter().copied());
        let slowest = steps().fold(0.0, f64::max);
        println!("| 4 {name} | {:.2} | {slowest:.2} | {:.2} | {} |", mean(steps()), mean(found), costs(&sessions));
    }
    Ok(())
}

/// The share of sessions that were settled, and their mean rounds, patterns and CPU seconds.
fn costs(sessions: &[Session]) -> String {
    let of = |figure: fn(&Session) -> f64| mean(sessions.iter().map(figure));
    format!(
        "{:.2} | {:.2} | {:.1} | {:.3}",
        of(|session| f64::from(session.is_settled())),
        of(|session| session.rounds.len() as f64),
        of(|session| session.patterns() as f64),
        of(Session::cpu)
    )
}
