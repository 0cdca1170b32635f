//! The published methods beside their papers' figures, and `auto` on the same dies.

mod kang;
mod ntu;
mod pomeranz;
mod ye;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::ValueEnum;
use faultline_core::campaign::{Recipe, SimulatedDie, Tally};
use faultline_core::{AtpgOptions, Cancel, Launch, Method, Options, Pattern, PatternSet, diagnose, generate_tests};
use faultline_formats::{Design, Patterns, Source};

use crate::support::{Circuit, Clocking, cpu_timed};

/// The chains of every circuit, so that one pin can show them all at 32:1.
const CHAINS: usize = 32;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The papers. By default, all.
    papers: Vec<Paper>,
    /// Only these of each paper's circuits.
    #[arg(long, value_delimiter = ',')]
    circuits: Vec<String>,
    /// The dies for each cell of a paper's table. The papers have 10 (Kang) and 100 (Ye).
    #[arg(long, default_value_t = 5)]
    dies: u64,
    /// The same for Ye's dies with 32 faults, on each of which auto takes seconds.
    #[arg(long, default_value_t = 3)]
    crowded_dies: u64,
    /// The compaction ratios for Ye's tables. The paper has 2,4,8,16,32.
    #[arg(long, value_delimiter = ',', default_value = "32", value_parser = clap::value_parser!(u8).range(1..=32))]
    ratios: Vec<u8>,
    /// Draws other dies.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Keeps the generated patterns in this folder, and uses those that it holds.
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// This many random patterns in place of generated ones, which take most of the time on the large circuits.
    #[arg(long, value_name = "N", conflicts_with = "keep")]
    random: Option<usize>,
    /// Leaves auto out of Ye's tables, where it takes far longer than weighted.
    #[arg(long)]
    without_auto: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Paper {
    /// `sat`, and input sensitization.
    Kang,
    /// `weighted`.
    Ye,
    /// `obo`.
    Pomeranz,
    /// `dsie`.
    Ntu,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    for paper in if args.papers.is_empty() { Paper::value_variants() } else { &args.papers } {
        match paper {
            Paper::Kang => kang::run(args)?,
            Paper::Ye => ye::run(args)?,
            Paper::Pomeranz => pomeranz::run(args)?,
            Paper::Ntu => ntu::run(args)?,
        }
    }
    Ok(())
}

impl Args {
    fn wants(&self, circuit: &str) -> bool {
        self.circuits.is_empty() || self.circuits.iter().any(|name| name == circuit)
    }

    /// A circuit's patterns, seen through compactors of that ratio.
    fn patterns(&self, name: &str, launch: Launch, ratio: usize) -> Result<Arc<PatternSet>> {
        let circuit = Circuit::named(name)?;
        let clocking = if launch == Launch::Slow { Clocking::Slow } else { Clocking::Broadside };
        let plain = match self.random {
            Some(count) => circuit.random_patterns(count, clocking, self.seed)?,
            None => self.generated(name, &circuit.design, launch)?,
        };
        let stimuli = (0..plain.len()).map(|position| plain.pattern(position));
        let stimuli: Vec<Pattern> = stimuli.map(|it| Pattern::new(it.number, it.load, it.frames)).collect();
        Ok(Arc::new(Patterns::full_scan(&circuit.design, CHAINS, ratio)?.set().with_patterns(&stimuli)?))
    }

    /// What `faultline atpg --chains 32` generates.
    fn generated(&self, name: &str, design: &Design, launch: Launch) -> Result<Arc<PatternSet>> {
        let kept = self.keep.as_ref().map(|folder| folder.join(format!("{name}-{launch:?}.txt").to_lowercase()));
        let text = match kept.as_ref().filter(|path| path.is_file()) {
            Some(path) => std::fs::read_to_string(path)?,
            None => {
                let (blank, mut options) = (Patterns::full_scan(design, CHAINS, 1)?, AtpgOptions::default());
                options.launch = launch;
                let text = blank.write(&generate_tests(blank.set(), &options, &Cancel::default())?.patterns);
                if let Some((folder, path)) = self.keep.as_ref().zip(kept) {
                    std::fs::create_dir_all(folder).and_then(|()| std::fs::write(path, &text))?;
                }
                text
            }
        };
        Ok(Patterns::read(design, Source::new(name, &text))?.set().clone())
    }

    fn recipe(&self, kinds: &str, defects: usize) -> Result<Recipe> {
        let mut recipe = Recipe::default();
        // Each size has a seed of its own, or its dies would be the smaller ones with a defect added.
        (recipe.kinds, recipe.defects, recipe.seed) = (kinds.parse()?, defects, self.seed << 16 | defects as u64);
        Ok(recipe)
    }
}

/// The dies of a recipe, without end.
fn dies(recipe: Recipe, set: &Arc<PatternSet>) -> impl Iterator<Item = Result<SimulatedDie>> {
    (0..).map(move |number| Ok(recipe.draw(std::slice::from_ref(set), None, number, &Cancel::default())?))
}

/// Diagnoses a die, with the default budget, and judges the answer.
fn measure(die: &SimulatedDie, method: Method) -> Result<Tally> {
    let mut options = Options::default();
    options.method = method;
    let (diagnosis, seconds) = cpu_timed(|| diagnose(&die.evidence, &options, &Cancel::default()));
    Ok(die.judge(method, &diagnosis?, seconds))
}
