//! The experiment of Lin, Lu and Cheng, "Multiple-Fault Diagnosis Based On Adaptive Diagnostic Test Pattern
//! Generation", tables I and II.

use std::sync::Arc;

use anyhow::Result;
use faultline_core::adaptive::{AdaptOptions, Purpose, Strategy, Verdict};
use faultline_core::{
    AtpgOptions, Cancel, Evidence, Fault, Kind, Launch, Options, PatternSet, diagnose, generate_tests,
};
use rand::seq::SliceRandom;

use super::session::Session;
use super::{Args, FAMILIES, PAPER_CIRCUITS};
use crate::support::{Circuit, Clocking, Random, draw_faults, log_of, mean, seeded, shown_faults, table};

const CANDIDATES_A_FAULT: usize = 3;

/// A column: its name, its value for a session, and the paper's means for 2, 3 and 4 faults of each family.
type Column = (&'static str, fn(&Session) -> f64, Option<[f64; 6]>);

const CANDIDATES: fn(&Session) -> f64 = |session| {
    let candidates = session.last().candidates.iter().enumerate();
    candidates.filter(|(index, candidate)| candidate.class == *index && candidate.verdict != Verdict::Absent).count()
        as f64
};
const MULTIPLETS: fn(&Session) -> f64 = |session| session.last().multiplets as f64;
const ROUNDS: fn(&Session) -> f64 = |session| session.rounds.len() as f64;
const PATTERNS: fn(&Session) -> f64 = |session| session.patterns() as f64;
const MC_AD: fn(&Session) -> f64 =
    |session| session.rounds.iter().flatten().filter(|&&purpose| purpose == Purpose::McAd).count() as f64;

const METHODS: [(Strategy, &[Column]); 3] = [
    (
        Strategy::SoSlat,
        &[
            ("candidates left", CANDIDATES, Some([2.25, 3.7, 4.83, 2.22, 3.32, 4.23])),
            ("rounds", ROUNDS, Some([1.75, 1.78, 2.22, 1.75, 1.88, 2.12])),
            ("patterns", PATTERNS, None),
            ("CPU s", Session::cpu, None),
        ],
    ),
    (
        Strategy::McAd,
        &[
            ("multiplets", MULTIPLETS, Some([1.05, 1.18, 1.4, 1.93, 1.28, 3.18])),
            ("rounds", ROUNDS, None),
            ("patterns", PATTERNS, Some([5.67, 11.95, 18.07, 10.05, 17.98, 28.65])),
            ("CPU s", Session::cpu, Some([30.9, 160.4, 380.7, 88.42, 268.72, 879.27])),
        ],
    ),
    (
        Strategy::Both,
        &[
            ("candidates left", CANDIDATES, Some([2.03, 3.08, 4.13, 2.02, 3.03, 4.1])),
            ("multiplets", MULTIPLETS, Some([1.03, 1.08, 1.38, 1.05, 1.05, 1.18])),
            ("rounds", ROUNDS, Some([2.75, 2.78, 3.22, 2.75, 2.88, 3.12])),
            ("MC-AD patterns", MC_AD, Some([3.48, 8.97, 11.38, 8.02, 14.58, 23.95])),
            ("all patterns", PATTERNS, None),
            ("CPU s", Session::cpu, Some([9.1, 91.5, 172.6, 24.26, 48.81, 153.7])),
        ],
    ),
];

/// The sessions of one method on one family and number of faults, and whether each shown fault was kept.
#[derive(Default)]
struct Row {
    sessions: Vec<Session>,
    kept: Vec<f64>,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let mut rows: [[Row; 6]; 3] = Default::default();
    for (_, circuit) in args.circuits(PAPER_CIRCUITS)? {
        for (family, (_, kinds, clocking)) in FAMILIES.into_iter().enumerate() {
            let (patterns, random) = (detection_set(&circuit, clocking, args.seed)?, &mut seeded(args.seed));
            for count in (2..=4).flat_map(|count| vec![count; args.dies]) {
                let faults = draw_faults(&patterns, random, kinds, count, false)?;
                let (log, mut options) = (log_of(&patterns, &faults)?, AdaptOptions::default());
                options.candidates = candidates(&log, &faults, kinds, random)?;
                for (rows, (strategy, _)) in rows.iter_mut().zip(METHODS) {
                    options.strategy = strategy;
                    let (mut session, row) =
                        (args.session(&log, &faults, &options)?, &mut rows[3 * family + count - 2]);
                    // The paper has no splitting or refuting rounds, so a method on its own is measured without them.
                    match strategy {
                        Strategy::SoSlat => session.cut_after(Purpose::SoSlat),
                        Strategy::McAd => session.cut_after(Purpose::McAd),
                        _ => {}
                    }
                    let is_kept = |fault: &Fault| {
                        let mut candidates = session.last().candidates.iter();
                        session.lists(*fault)
                            && candidates.any(|own| own.fault == *fault && own.verdict != Verdict::Absent)
                    };
                    row.kept.extend(shown_faults(&patterns, &faults)?.iter().map(|fault| f64::from(is_kept(fault))));
                    row.sessions.push(session);
                }
            }
        }
    }
    for (rows, (strategy, columns)) in rows.iter().zip(METHODS) {
        let names: Vec<&str> = columns.iter().map(|column| column.0).collect();
        table(
            format!("`{strategy}`, with the paper's figures in brackets"),
            &format!("faults | found | {}", names.join(" | ")),
        );
        for (index, row) in rows.iter().enumerate() {
            print!("| {} {} | {:.3} |", 2 + index % 3, FAMILIES[index / 3].0, mean(row.kept.iter().copied()));
            for (_, figure, paper) in columns {
                let paper = paper.map(|paper| format!(" ({})", paper[index])).unwrap_or_default();
                print!(" {:.2}{paper} |", mean(row.sessions.iter().map(figure)));
            }
            println!();
        }
    }
    Ok(())
}

fn detection_set(circuit: &Circuit, clocking: Clocking, seed: u64) -> Result<Arc<PatternSet>> {
    let (design, mut options) = (circuit.random_patterns(1, clocking, seed)?, AtpgOptions::default());
    options.launch = if clocking == Clocking::Broadside { Launch::Broadside } else { Launch::Slow };
    options.seed = seed;
    let tests = generate_tests(&design, &options, &Cancel::default())?;
    Ok(Arc::new(design.with_patterns(tests.patterns.iter().map(|generated| &generated.pattern))?))
}

/// The true faults and the best-ranked others of their family, in an order that does not give them away.
fn candidates(log: &Evidence, faults: &[Fault], kinds: &[Kind], random: &mut Random) -> Result<Vec<Fault>> {
    let ranking = diagnose(std::slice::from_ref(log), &Options::default(), &Cancel::default())?.ranking;
    let others = ranking
        .iter()
        .map(|ranked| ranked.fault)
        .filter(|fault| !faults.contains(fault) && kinds.contains(&fault.kind));
    let mut candidates: Vec<Fault> =
        faults.iter().copied().chain(others).take(CANDIDATES_A_FAULT * faults.len()).collect();
    candidates.shuffle(random);
    Ok(candidates)
}
