//! Diagnosis with a layout, through the product's binary: on the routed sample blocks, and on a block tiled many times.

use std::fs;
use std::io::Read;
use std::process::Command;

use anyhow::{Result, ensure};
use serde_json::{Map, Value};

use crate::support::{
    CommandOutput, DesignPaths, FaultlineBinary, MarkdownTable, Tiling, WorkFolder, cells, files_in, mean, output_of,
    shared,
};

const BLOCKS: [&str; 2] = ["mbist1", "glbl_cfg"];
const FIGURES: [&str; 6] = ["located", "boxed", "first", "inside", "misled", "area"];
/// By the number of defects, and in the order of [`FIGURES`]: the range that each must lie in.
const TARGETS: [[(f64, f64); 6]; 2] = [
    [(0.98, 1.0), (0.95, 1.0), (0.5, 1.0), (0.85, 1.0), (0.0, 0.02), (0.0, 2.0)],
    [(0.93, 1.0), (0.88, 1.0), (0.0, 1.0), (0.0, 1.0), (0.0, 0.05), (0.0, f64::INFINITY)],
];
/// More than the width and the height of the first block, in nanometres.
const TILE_STEP: i64 = 400_000;

#[derive(clap::Args)]
pub(crate) struct LayoutBenchmark {
    /// The dies for each block and number of defects
    #[arg(long, default_value_t = 100)]
    dies: usize,
    /// Picks the dies
    #[arg(long, default_value_t = 7)]
    seed: u64,
    /// The copies of mbist1 in the large design. 590 have a million nets
    #[arg(long, default_value_t = 590, value_parser = clap::value_parser!(u32).range(1..))]
    copies: u32,
}

pub(crate) fn run(args: &LayoutBenchmark) -> Result<()> {
    let binary = FaultlineBinary::release()?;
    let mut table = MarkdownTable::new(
        "Simulated dies at real places, scored by layout_dies.py",
        [&["block", "defects"][..], &FIGURES, &["ms a die", "missed"]].concat(),
    );
    let mut misses = 0;
    for block in BLOCKS {
        for (defects, targets) in (1..).zip(TARGETS) {
            let dies = BlockDies::simulate(block, defects, args)?;
            let flags = layout_flags(&data(&format!("layout/{block}/layout.def.gz"))?)?;
            let diagnosed = dies.diagnose(&binary, flags)?;
            let score = dies.score(&diagnosed)?;
            let figures = FIGURES.map(|name| score.get(name).and_then(Value::as_f64));
            let is_missed =
                |&place: &usize| figures[place].is_some_and(|it| it < targets[place].0 || it > targets[place].1);
            let missed = Vec::from_iter((0..FIGURES.len()).filter(is_missed).map(|place| FIGURES[place]));
            misses += missed.len();
            let mut row = cells![block, defects];
            row.extend(figures.map(|figure| figure.map_or("n/a".to_owned(), |figure| figure.to_string())));
            row.extend(cells![milliseconds_a_die(&diagnosed)?, missed.join(", ")]);
            table.add_row(row);
        }
    }
    table.print();
    measure_tiled(&binary, args)?;
    ensure!(misses == 0, "{misses} figures miss their targets");
    Ok(())
}

/// The dies are those of the first copy, which the block's own patterns test.
fn measure_tiled(binary: &FaultlineBinary, args: &LayoutBenchmark) -> Result<()> {
    let dies = BlockDies::simulate(BLOCKS[0], 1, args)?;
    let tiling = Tiling { copies: args.copies as usize, step: TILE_STEP };
    let top = dies.folder.write("top.v", &tiling.netlist(&unzipped(&dies.design.netlist)?)?)?;
    let (def, def_bytes) = tiling.def(&unzipped(&data(&format!("layout/{}/layout.def.gz", BLOCKS[0]))?)?)?;
    let def_path = dies.folder.path("tiled.def.gz");
    fs::write(&def_path, def)?;

    let title = format!("{} copies of {}, in {} MB of DEF", args.copies, BLOCKS[0], def_bytes / 1_000_000);
    let mut table = MarkdownTable::new(title, ["layout", "seconds for no die", "GiB", "ms a die"]);
    for (name, mut flags) in [("no", Vec::new()), ("yes", layout_flags(&def_path)?)] {
        flags.extend(["--netlist".to_owned(), top.clone()]);
        let checked = dies.run(binary, "check", flags.clone(), &[])?;
        let diagnosed = dies.diagnose(binary, flags)?;
        let [seconds, gib] = [checked.wall_seconds, diagnosed.peak_gib].map(|figure| format!("{figure:.1}"));
        table.add_row(cells![name, seconds, gib, milliseconds_a_die(&diagnosed)?]);
    }
    table.print();
    Ok(())
}

struct BlockDies {
    design: DesignPaths,
    folder: WorkFolder,
}

impl BlockDies {
    fn simulate(block: &str, defects: usize, args: &LayoutBenchmark) -> Result<BlockDies> {
        let block = data(&format!("layout/{block}"))?;
        let folder = WorkFolder::new()?;
        let counts =
            [format!("--count={}", args.dies), format!("--defects={defects}"), format!("--seed={}", args.seed)];
        output_of(layout_dies()?.args(["dies", &block, &folder.path("")]).args(counts))?;
        let design =
            DesignPaths { netlist: format!("{block}/netlist.v.gz"), patterns: format!("{block}/patterns.stil.gz") };
        Ok(BlockDies { design, folder })
    }

    fn diagnose(&self, binary: &FaultlineBinary, flags: Vec<String>) -> Result<CommandOutput> {
        self.run(binary, "diagnose", flags, &files_in(self.folder.path(""), "die")?)
    }

    fn run(
        &self,
        binary: &FaultlineBinary,
        verb: &str,
        mut flags: Vec<String>,
        logs: &[String],
    ) -> Result<CommandOutput> {
        flags.extend(["--library".to_owned(), data("liberty/sky130_fd_sc_hd__tt_025C_1v80.lib.gz")?]);
        binary.run(verb, &self.design, &Vec::from_iter(flags.iter().map(String::as_str)), logs)
    }

    fn score(&self, diagnosed: &CommandOutput) -> Result<Map<String, Value>> {
        let results = self.folder.write("results.jsonl", &diagnosed.stdout)?;
        let scored = output_of(layout_dies()?.args(["score", &self.folder.path("truth.json"), &results]))?;
        Ok(serde_json::from_str(&scored.stdout)?)
    }
}

fn layout_flags(def: &str) -> Result<Vec<String>> {
    Ok(vec![
        format!("--lef={}", data("layout/sky130hd.tlef")?),
        format!("--lef={}", data("layout/sky130_fd_sc_hd.lef.gz")?),
        format!("--spice={}", data("layout/sky130_fd_sc_hd.cdl.gz")?),
        format!("--def={def}"),
    ])
}

fn layout_dies() -> Result<Command> {
    let mut command = Command::new("python3");
    command.arg(shared()?.join("tools/layout_dies.py"));
    Ok(command)
}

fn data(name: &str) -> Result<String> {
    Ok(shared()?.join("data").join(name).to_string_lossy().into_owned())
}

fn unzipped(path: &str) -> Result<String> {
    let mut text = String::new();
    flate2::read::GzDecoder::new(fs::File::open(path)?).read_to_string(&mut text)?;
    Ok(text)
}

fn milliseconds_a_die(diagnosed: &CommandOutput) -> Result<String> {
    Ok(format!("{:.1}", 1e3 * mean(diagnosed.die_seconds()?)))
}
